"""Lists the lanes of a vector that a comparison has marked, without a branch."""

import numpy as np

from maggs._runtime.compilation import inlined
from maggs._runtime.intrinsics import LANES
from maggs._runtime.vectors import load, store
from maggs._types import Array

# For each set of eight marks: the marked lanes, moved to the front, and how many there are.
_MARKS = np.arange(2**LANES)[:, None] >> np.arange(LANES) & 1
_MARKED, _COUNTS = np.argsort(-_MARKS, kind="stable").astype(np.int32).ravel(), _MARKS.sum(axis=1)


@inlined
def append_marked(out: Array, filled: int, marks: int, first: int) -> int:
    """Append `first` + lane for each marked lane, and return the new length. `out` is int32, with LANES to spare."""
    store(out, filled, load(_MARKED, marks * LANES) + first)
    return filled + _COUNTS[np.uint64(marks)]
