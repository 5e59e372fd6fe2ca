"""Names for the types that every floor uses."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]  # the element type is left open: many kernels are compiled for several
FloatType = type[np.floating]  # numpy.float32 or numpy.float64
PerAtom = float | Sequence[float] | Array  # one number for all atoms, or one for each
Point = tuple[float, float, float]
Matrix = Array | tuple[tuple[float, ...], ...]


class TooLargeError(ValueError):
    """A lattice or a list of pairs would not fit in memory. Nothing large has been allocated yet."""
