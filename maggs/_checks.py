"""Checks of users' arguments. Each error names the argument, what was expected and what came."""

import math
import numbers
import os
from collections.abc import Collection, Sequence
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from maggs._compile import Array


def finite_array(name: str, value: Any) -> Array:
    """`value` as a contiguous float64 array. It may be the caller's own, so never write to it."""
    try:
        array = np.asarray(value)
    except ValueError as error:
        raise ValueError(f"{name} must be a regular array of numbers, got ragged rows") from error
    if array.dtype.kind not in "biuf":
        came = repr(value) if array.ndim == 0 else f"an array of {array.dtype}"
        raise ValueError(f"{name} must hold real numbers, got {came}")
    # A read-only array is another type to numba, and would compile every kernel again.
    array = np.require(array, np.float64, ["C", "W", "A"])
    if not np.isfinite(array).all():
        index = tuple(int(i) for i in np.argwhere(~np.isfinite(array))[0])
        where = f" at index {index}" if index else ""
        raise ValueError(f"{name} must be finite, with no NaN or infinite value, got {array[index]}{where}")
    return array


def positive_array(name: str, value: Any, *, or_zero: bool = False) -> Array:
    array = finite_array(name, value)
    if array.size and (array.min() < 0 if or_zero else array.min() <= 0):
        raise ValueError(f"{name} must be {'zero or ' if or_zero else ''}positive, got {array.min():g}")
    return array


def finite_number(name: str, value: Any) -> float:
    array = finite_array(name, value)
    if array.ndim:
        raise ValueError(f"{name} must be one number, got an array of shape {array.shape}")
    return float(array)


def positive_number(name: str, value: Any, *, or_zero: bool = False) -> float:
    return float(positive_array(name, finite_number(name, value), or_zero=or_zero))


def whole_number(name: str, value: Any, *, minimum: int = 0) -> int:
    is_number = isinstance(value, numbers.Real) and not isinstance(value, bool)
    if not (is_number and math.isfinite(value) and value == int(value) and value >= minimum):
        raise ValueError(f"{name} must be a whole number of at least {minimum}, got {value!r}")
    return int(value)


def one_of(name: str, value: Any, choices: Collection[str]) -> str:
    if not isinstance(value, str) or value not in choices:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, choices))}, got {value!r}")
    return value


@cache
def machine_memory() -> int:
    """Bytes of physical memory, or the container's limit where that is lower."""
    limits = [os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES") if hasattr(os, "sysconf") else 2**35]
    for path in ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes"):
        try:
            limits.append(int(Path(path).read_text()))
        except (OSError, ValueError):
            continue
    return min(limits)


def check_grid_fits(shape: Sequence[float], bytes_per_node: int, advice: str) -> None:
    """Refuse a grid whose working arrays would not fit in memory."""
    limit = machine_memory() // bytes_per_node
    if math.prod(map(float, shape)) > limit:
        raise ValueError(
            f"a grid of {' x '.join(f'{n:.0f}' for n in shape)} nodes is too large for memory: at "
            f"{bytes_per_node} bytes a node the limit is {limit:,} nodes in this machine's "
            f"{machine_memory() / 2**30:.1f} GiB; {advice}"
        )
