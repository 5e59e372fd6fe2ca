"""Checks of users' arguments. Each error names the argument, what was expected and what came."""

import logging
import math
import numbers
import sys
import warnings
from collections.abc import Collection

import numpy as np

from maggs._types import Array

# An atom this far out (Å) has left any simulation. Up to here, float64 holds a position to 1e-7 Å or better.
FURTHEST_COORDINATE = 1e9


def finite_array(name: str, value: object) -> Array:
    """`value` as a contiguous float64 array. It may be the caller's own, so never write to it."""
    if isinstance(value, np.ndarray) and np.any(getattr(value, "mask", False)):
        raise ValueError(f"{name} must have a value everywhere, got a masked array; fill it, or leave those out")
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


def atom_positions(value: object) -> Array:
    """The positions (atoms, 3) as `finite_array` gives them. An atom that has flown away is refused by its index."""
    positions = finite_array("positions", value)
    if positions.size and max(positions.max(), -positions.min()) > FURTHEST_COORDINATE:
        atom = int(np.abs(positions).max(axis=1).argmax())
        place = ", ".join(f"{coordinate:.3g}" for coordinate in positions[atom])
        raise ValueError(
            f"positions must lie within {FURTHEST_COORDINATE:.0e} Å of the origin, got atom {atom} at ({place}) Å; "
            "has the run blown up? Look for an overlap, or shorten the time step"
        )
    return positions


def positive_array(name: str, value: object, *, or_zero: bool = False) -> Array:
    array = finite_array(name, value)
    if array.size and (array.min() < 0 if or_zero else array.min() <= 0):
        raise ValueError(f"{name} must be {'zero or ' if or_zero else ''}positive, got {array.min():g}")
    return array


def finite_number(name: str, value: object) -> float:
    array = finite_array(name, value)
    if array.ndim:
        raise ValueError(f"{name} must be one number, got an array of shape {array.shape}")
    return float(array)


def positive_number(name: str, value: object, *, or_zero: bool = False) -> float:
    return float(positive_array(name, finite_number(name, value), or_zero=or_zero))


def whole_number(name: str, value: object, *, minimum: int = 0) -> int:
    if isinstance(value, numbers.Real) and not isinstance(value, bool) and math.isfinite(value):
        whole = math.floor(value)
        if whole == value and int(whole) >= minimum:
            return int(whole)
    raise ValueError(f"{name} must be a whole number of at least {minimum}, got {value!r}")


def atom_mask(name: str, atoms: object, count: int) -> Array:
    """A mask of `count` atoms, from indices, a slice or a mask."""
    given = np.arange(count)[atoms] if isinstance(atoms, slice) else np.asarray(atoms)
    is_mask = given.dtype.kind == "b" and given.shape == (count,)
    are_indices = given.dtype.kind in "iu" and given.ndim <= 1 and ((-count <= given) & (given < count)).all()
    if given.size and not (is_mask or are_indices):
        raise ValueError(f"{name} must be indices of the {count} atoms, or a mask of that length, got {atoms!r:.60}")
    mask = np.zeros(count, bool)
    if given.size:
        mask[given] = True
    if are_indices and mask.sum() < given.size:
        raise ValueError(f"{name} must name each atom once, got {atoms!r:.60}; a mask must hold True and False")
    return mask


def warn_user(message: str) -> None:
    """A `RuntimeWarning` that points at the caller's own line, however deep inside it arises."""
    frame, level = sys._getframe(1), 2
    while frame.f_back and frame.f_globals.get("__name__", "").partition(".")[0] in ("maggs", "integrators", "ase"):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, RuntimeWarning, stacklevel=level)


def tell_user(message: str) -> None:
    """Of something that was done for them, through the logger `maggs`."""
    logging.getLogger("maggs").warning("maggs: %s", message)


def one_of(name: str, value: object, choices: Collection[str]) -> str:
    if not isinstance(value, str) or value not in choices:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, choices))}, got {value!r}")
    return value
