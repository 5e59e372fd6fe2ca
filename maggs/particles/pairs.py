"""Sums over pairs: screened ones in a periodic cell, and bare ones in open space.

There is no neighbour list. For each cluster of atoms, the charges within reach are copied into a
short buffer, relative to the cluster, and every atom of the cluster runs one vectorised loop over it.
Each pair is met from both ends, so that a thread writes only to its own atoms.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from maggs._compile import Array, FloatType, inlined, kernel
from maggs._threads import run_threaded
from maggs.particles.binning import SortedAtoms
from maggs.particles.cells import cell_lengths, times
from maggs.particles.intrinsics import polynomial
from maggs.particles.screening import Screening

SAME_POINT = 1e-5  # Å; closer charges count as coincident
_BUFFER = 1024
_PADDING = 32


class Sums(NamedTuple):
    """What the terms of a Coulomb sum add to, in Gaussian units."""

    values: Array  # the potential and the three components of the field, one row an atom
    coincident: Array  # how many charges lie on each atom, its own included
    virial: Array | None  # the energy's derivative by strain


def empty_sums(count: int, with_virial: bool) -> Sums:
    return Sums(np.zeros((count, 4)), np.zeros(count), np.zeros((3, 3)) if with_virial else None)


def add_screened_pairs(
    atoms: SortedAtoms, cell: Array, screening: Screening, dtype: FloatType, wanted: Array, sums: Sums
) -> None:
    """Add the short-range terms at the `wanted` atoms. An atom's own term removes its smooth self-potential."""
    cutoff, clusters = screening.cutoff, len(atoms.cluster_starts) - 1
    polynomials = (tuple(map(dtype, terms)) for terms in (screening.potential, screening.field))
    form = (dtype(cutoff**2), dtype(2 / cutoff**2), *polynomials)
    reach = cutoff * cell_lengths(np.linalg.inv(cell).T)
    virials = None if sums.virial is None else np.zeros((clusters, 3, 3))
    buffer = np.zeros((4, _BUFFER + _PADDING), dtype)
    arguments = (atoms, cell, cutoff, reach, form, wanted, sums.values, sums.coincident, virials)
    run_threaded(_screened_pairs, clusters, 600 * len(wanted), *arguments, scratch=buffer)
    if sums.virial is not None and virials is not None:
        sums.virial[:] += virials.sum(axis=0)


def add_bare_pairs(positions: Array, charges: Array, sums: Sums) -> None:
    """Add 1/r between all atoms."""
    count = len(charges)
    sources = np.ascontiguousarray(np.vstack([positions.T, charges]))
    run_threaded(_bare_pairs, count, count * count, sources, sums.values, sums.coincident)
    if sums.virial is not None and count:
        forces = charges[:, None] * sums.values[:, 1:]
        sums.virial[:] -= np.einsum("ia,ib->ab", forces, positions - positions.mean(axis=0))


@inlined
def _pair_terms(square: Any, charge: Any, form: Any, real: Any) -> tuple[Any, Any, Any]:
    """A charge's potential, its field over the distance, and whether it sits on the target."""
    cutoff_squared, scale, smooth_potential, smooth_field = form
    apart = square > real(SAME_POINT**2)
    inverse = real(1) / np.sqrt(square) if apart else real(0)
    t = min(square * scale - real(1), real(1))
    charge = charge if square < cutoff_squared else real(0)
    field = charge * (inverse * inverse * inverse + polynomial(smooth_field, t))
    return (charge * (inverse - polynomial(smooth_potential, t)), field, real(0) if apart or charge == 0 else real(1))


@inlined
def _add_sources(sources: Array, count: int, x: Any, y: Any, z: Any, form: Any, values: Array) -> float:
    real = sources.dtype.type
    potential = field_x = field_y = field_z = coincident = real(0)
    for j in range(count):
        dx, dy, dz = x - sources[0, j], y - sources[1, j], z - sources[2, j]
        term, field, on_top = _pair_terms(dx * dx + dy * dy + dz * dz, sources[3, j], form, real)
        potential += term
        field_x += field * dx
        field_y += field * dy
        field_z += field * dz
        coincident += on_top
    for column, value in enumerate((potential, field_x, field_y, field_z)):
        values[column] += value
    return coincident


@inlined
def _add_virial(sources: Array, count: int, x: Any, y: Any, z: Any, form: Any, weight: float, virial: Array) -> None:
    real = sources.dtype.type
    xx = xy = xz = yy = yz = zz = real(0)
    for j in range(count):
        dx, dy, dz = x - sources[0, j], y - sources[1, j], z - sources[2, j]
        field = _pair_terms(dx * dx + dy * dy + dz * dz, sources[3, j], form, real)[1]
        xx, xy, xz = xx + field * dx * dx, xy + field * dx * dy, xz + field * dx * dz
        yy, yz, zz = yy + field * dy * dy, yz + field * dy * dz, zz + field * dz * dz
    for entry, value in enumerate((xx, xy, xz, xy, yy, yz, xz, yz, zz)):
        virial[entry // 3, entry % 3] -= weight * value


@kernel
def _bare_pairs(start: int, stop: int, sources: Array, values: Array, coincident: Array) -> None:
    form = (np.inf, 0.0, (0.0,), (0.0,))
    for i in range(start, stop):
        coincident[i] += _add_sources(
            sources, len(values), sources[0, i], sources[1, i], sources[2, i], form, values[i]
        )


@inlined
def _bounds(rows: Array, first: int, last: int, column: int) -> tuple[float, float]:
    """The middle and half the extent of some rows' values."""
    low = high = rows[first, column]
    for row in range(first + 1, last):
        low, high = min(low, rows[row, column]), max(high, rows[row, column])
    return 0.5 * (low + high), 0.5 * (high - low)


@inlined
def _bins_in_reach(atoms: SortedAtoms, first: int, last: int, reach: Array, axis: int) -> tuple[int, int]:
    middle, half = _bounds(atoms.fractions, first, last, axis)
    count, half = atoms.bin_counts[axis], half + reach[axis]
    return math.floor((middle - half) * count), math.floor((middle + half) * count) + 1


@inlined
def _collect(
    sources: Array, shift: tuple[float, float, float], half: tuple[float, float, float], cutoff: float,
    buffer: Array, filled: int,
) -> int:  # fmt: skip
    """Append the charges within the cutoff of a cluster's box. Each is written, and kept by counting it."""
    slot = np.uint64(filled)
    for j in range(len(sources)):
        x, y, z, charge = (sources[j, 0] + shift[0], sources[j, 1] + shift[1], sources[j, 2] + shift[2], sources[j, 3])
        buffer[0, slot], buffer[1, slot], buffer[2, slot], buffer[3, slot] = x, y, z, charge
        dx, dy, dz = (max(abs(x), half[0]) - half[0], max(abs(y), half[1]) - half[1], max(abs(z), half[2]) - half[2])
        slot += np.uint64((dx * dx + dy * dy + dz * dz < cutoff * cutoff) & (charge != 0))
    return int(np.int64(slot))


@kernel
def _flush(
    atoms: SortedAtoms, cluster: int, centre: tuple[float, float, float], buffer: Array, filled: int, form: Any,
    wanted: Array, values: Array, coincident: Array, virials: Array | None,
) -> None:  # fmt: skip
    real = buffer.dtype.type
    count = (filled + _PADDING - 1) // _PADDING * _PADDING
    for j in range(filled, count):
        buffer[3, j] = 0
    for slot in range(atoms.cluster_starts[cluster], atoms.cluster_starts[cluster + 1]):
        atom, own = atoms.order[slot], atoms.sources[slot]
        if wanted[atom]:
            x, y, z = real(own[0] - centre[0]), real(own[1] - centre[1]), real(own[2] - centre[2])
            coincident[atom] += _add_sources(buffer, count, x, y, z, form, values[atom])
            if virials is not None:
                _add_virial(buffer, count, x, y, z, form, 0.5 * own[3], virials[cluster])


@kernel
def _screened_pairs(
    start: int, stop: int, atoms: SortedAtoms, cell: Array, cutoff: float, reach: Array, form: Any, wanted: Array,
    values: Array, coincident: Array, virials: Array | None, buffer: Array,
) -> None:  # fmt: skip
    na, nb, nc = atoms.bin_counts[0], atoms.bin_counts[1], atoms.bin_counts[2]
    for cluster in range(start, stop):
        first, last = atoms.cluster_starts[cluster], atoms.cluster_starts[cluster + 1]
        needed = False
        for slot in range(first, last):
            needed |= wanted[atoms.order[slot]]
        if not needed:
            continue
        x, half_x = _bounds(atoms.sources, first, last, 0)
        y, half_y = _bounds(atoms.sources, first, last, 1)
        z, half_z = _bounds(atoms.sources, first, last, 2)
        low_a, high_a = _bins_in_reach(atoms, first, last, reach, 0)
        low_b, high_b = _bins_in_reach(atoms, first, last, reach, 1)
        low_c, high_c = _bins_in_reach(atoms, first, last, reach, 2)
        filled = int(np.int64(0))  # a literal would compile each helper twice
        for image_c in range(low_c // nc, (high_c - 1) // nc + 1):
            bottom, top = max(low_c - image_c * nc, 0), min(high_c - image_c * nc, nc)
            for a in range(low_a, high_a):
                for b in range(low_b, high_b):
                    column = (a % na * nb + b % nb) * nc
                    j, end = atoms.bin_starts[column + bottom], atoms.bin_starts[column + top]
                    dx, dy, dz = times(a // na, b // nb, image_c, cell)
                    while j < end:
                        if filled > _BUFFER - _PADDING:
                            _flush(atoms, cluster, (x, y, z), buffer, filled, form, wanted, values, coincident, virials)
                            filled = 0
                        some = atoms.sources[j : min(end, j + _BUFFER - filled)]
                        filled = _collect(
                            some, (dx - x, dy - y, dz - z), (half_x, half_y, half_z), cutoff, buffer, filled
                        )
                        j += len(some)
        _flush(atoms, cluster, (x, y, z), buffer, filled, form, wanted, values, coincident, virials)
