"""Lists the lanes of a vector that a comparison has marked, without a branch."""

import numpy as np

from maggs._runtime.compilation import inlined
from maggs._runtime.intrinsics import LANES
from maggs._runtime.vectors import load, store
from maggs._types import Array

# A set of marks is a number with one bit for each lane. These tables have one row for each such number.
_IS_MARKED = (np.arange(2**LANES)[:, None] >> np.arange(LANES)) & 1
_MARKED_FIRST = np.argsort(-_IS_MARKED, kind="stable").astype(np.int32).ravel()  # the lanes, with the marked in front
_MARKED_COUNTS = _IS_MARKED.sum(axis=1)


@inlined
def append_marked(out: Array, filled: int, marks: int, first: int) -> int:
    """Append `first` + lane for each marked lane to the `filled` entries of `out`, and return their new number.

    A whole vector is written, whatever the marks. So `out`, which is int32, must have LANES entries to spare.
    """
    lanes = load(_MARKED_FIRST, marks * LANES)
    store(out, filled, lanes + first)
    return filled + _MARKED_COUNTS[np.uint64(marks)]
