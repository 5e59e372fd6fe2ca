"""The vectorised loops of the short-range sum, over a buffer of the atoms near one cluster.

The buffer is flat, with rows at fixed offsets, so that the compiler can see that they do not overlap.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from maggs._runtime import inlined, kernel, polynomial
from maggs._types import Array, Point
from maggs.particles.pairs.direct import inverse_distance

CAPACITY = 512
PADDING = 16
_ROW = CAPACITY + PADDING
# Position from the cluster's centre, and charge; then the potential and field that the cluster makes there.
X, Y, Z, CHARGE, POTENTIAL, FIELD_X, FIELD_Y, FIELD_Z, BUFFER_SIZE = (row * _ROW for row in range(9))
FAR_AWAY = 1e15

_Target = tuple[float, float, float, float]  # x, y, z and charge, in the buffer's precision


class PairForm(NamedTuple):
    """A `Screening`, in the buffer's precision."""

    cutoff_squared: np.floating
    scale: np.floating  # from r² to the polynomials' argument
    potential: tuple[np.floating, ...]
    field: tuple[np.floating, ...]


class Catchment(NamedTuple):
    """The space within the cutoff of a cluster's box."""

    shift: Point  # takes an image's positions to the box's centre
    half: Point  # of the box's sides
    cutoff: float


@inlined
def _pair_terms(square: float, form: PairForm, real: Callable[[float], float]) -> tuple[float, float, float]:
    """A unit charge's potential, its field over the distance, and the bare 1/r."""
    cutoff_squared, scale, smooth_potential, smooth_field = form
    inverse, t = inverse_distance(square, real), min(square * scale - real(1), real(1))
    potential, field = (
        inverse - polynomial(smooth_potential, t),
        inverse * inverse * inverse + polynomial(smooth_field, t),
    )
    inside = square < cutoff_squared
    return potential if inside else real(0), field if inside else real(0), inverse


@kernel
def interact(buffer: Array, count: int, target: _Target, form: PairForm, values: Array) -> float:
    """Add the terms between a target and the buffer to both. Return how many charges lie on the target."""
    real, (x, y, z, charge) = buffer.dtype.type, target
    total = total_x = total_y = total_z = on_top = real(0)
    for j in range(count):
        dx, dy, dz, source = x - buffer[X + j], y - buffer[Y + j], z - buffer[Z + j], buffer[CHARGE + j]
        potential, field, inverse = _pair_terms(dx * dx + dy * dy + dz * dz, form, real)
        theirs, ours = field * charge, field * source
        total, total_x, total_y, total_z = (
            total + potential * source,
            total_x + ours * dx,
            total_y + ours * dy,
            total_z + ours * dz,
        )
        buffer[POTENTIAL + j] += potential * charge
        buffer[FIELD_X + j] -= theirs * dx
        buffer[FIELD_Y + j] -= theirs * dy
        buffer[FIELD_Z + j] -= theirs * dz
        on_top += real(1) if (inverse == 0) & (source != 0) else real(0)
    for column, value in enumerate((total, total_x, total_y, total_z)):
        values[column] += value
    return on_top


@kernel
def add_virial(buffer: Array, count: int, target: _Target, form: PairForm, virial: Array) -> None:
    real, (x, y, z, charge) = buffer.dtype.type, target
    xx = xy = xz = yy = yz = zz = real(0)
    for j in range(count):
        dx, dy, dz = x - buffer[X + j], y - buffer[Y + j], z - buffer[Z + j]
        field = buffer[CHARGE + j] * _pair_terms(dx * dx + dy * dy + dz * dz, form, real)[1]
        xx, xy, xz = xx + field * dx * dx, xy + field * dx * dy, xz + field * dx * dz
        yy, yz, zz = yy + field * dy * dy, yz + field * dy * dz, zz + field * dz * dz
    for entry, value in enumerate((xx, xy, xz, xy, yy, yz, xz, yz, zz)):
        virial[entry // 3, entry % 3] -= charge * value


@inlined
def collect(sources: Array, first: int, last: int, window: Catchment, buffer: Array, slots: Array, filled: int) -> int:
    """Append the atoms within the cutoff of a cluster's box. Each is written, and kept by counting it."""
    (shift, half, cutoff), place = window, np.uint64(filled)
    for j in range(np.uint64(first), np.uint64(last)):
        x, y, z = sources[j, 0] + shift[0], sources[j, 1] + shift[1], sources[j, 2] + shift[2]
        buffer[np.uint64(X) + place], buffer[np.uint64(Y) + place], buffer[np.uint64(Z) + place] = x, y, z
        buffer[np.uint64(CHARGE) + place], slots[place] = sources[j, 3], j
        dx, dy, dz = max(abs(x), half[0]) - half[0], max(abs(y), half[1]) - half[1], max(abs(z), half[2]) - half[2]
        place += np.uint64(dx * dx + dy * dy + dz * dz < cutoff * cutoff)
    return int(np.int64(place))
