"""What `intrinsics` does, with NumPy's arrays as vectors, for debugging with NUMBA_DISABLE_JIT."""

from collections.abc import Sequence

import numpy as np

from maggs._runtime.intrinsics import LANES, REGISTER_BYTES
from maggs._types import Array


def load(array: Array, offset: int) -> Array:
    return array.reshape(-1)[int(offset) : int(offset) + LANES].copy()


def store(array: Array, offset: int, vector: Array) -> None:
    array.reshape(-1)[int(offset) : int(offset) + LANES] = vector


def lane(vector: Array, index: int) -> float:
    return vector[index]


def picked(first: Array, second: Array, lanes: Sequence[int]) -> Array:
    return np.concatenate([first, second])[list(lanes)]


def total(vector: Array) -> float:
    return vector.sum()


def polynomial(coefficients: Sequence[float], argument: Array) -> Array:
    with np.errstate(all="ignore"):  # in lanes that are then dropped
        return np.polyval(coefficients, argument)


def if_less(a: Array | float, b: Array | float, then: Array | float, otherwise: Array | float) -> Array:
    return np.where(np.less(a, b), then, otherwise)


def lanes_less(vector: Array, limit: float) -> int:
    bits = 1 << np.arange(len(vector))
    return int(bits[vector < limit].sum())


def inverse_root(vector: Array) -> Array:
    with np.errstate(divide="ignore"):
        return 1 / np.sqrt(vector)


def gather_offsets(table: Array, own: int, rows: Array, start: int) -> tuple[Array, ...]:
    lanes = REGISTER_BYTES // table.itemsize
    real = np.dtype(f"f{table.itemsize}")
    theirs = table[rows[start : start + lanes]]
    x, y, z = (table[own, :3] - theirs[:, :3]).astype(real).T
    return x, y, z, theirs.view(real)[:, 3]
