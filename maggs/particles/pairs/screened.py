"""The near part of the Coulomb sum, over the neighbour lists."""

from typing import NamedTuple

import numpy as np

from maggs._runtime import (
    REGISTER_BYTES,
    gather_offsets,
    if_less,
    inverse_root,
    kernel,
    polynomial,
    run_threaded,
    total,
)
from maggs._types import Array
from maggs.particles.pairs.neighbours import Lists, NeighbourList
from maggs.particles.split import Split
from maggs.particles.sums import SAME_POINT, Sums


class _Form(NamedTuple):
    """A `Split`, in the table's precision."""

    cutoff: float
    scale: np.floating  # from the table's units to cutoffs
    same_point: np.floating  # squared
    potential: tuple[np.floating, ...]
    field: tuple[np.floating, ...]


def add_screened_pairs(near: NeighbourList, split: Split, cutoff: float, sums: Sums) -> None:
    """An atom is its own neighbour too, which takes its own smooth potential off the mesh's."""
    real, charges = near.dtype, near.table.view(near.dtype)
    polynomials = (tuple(map(real, terms)) for terms in (split.potential, split.field))
    form = _Form(cutoff, real(near.step / cutoff), real((SAME_POINT / cutoff) ** 2), *polynomials)
    virials = None if sums.virial is None else np.zeros((len(sums.values), 3, 3))
    on_top = np.zeros(len(near.lists))

    def add(start: int, stop: int) -> None:
        for part in range(start, stop):
            on_top[part] = _add_lists(near.lists[part], near.table, charges, form, sums.values, virials)

    run_threaded(add, len(near.lists), sum(len(lists.neighbours) for lists in near.lists))
    sums.coincident[0] += on_top.sum() / 2
    if sums.virial is not None and virials is not None:
        sums.virial[:] += virials.sum(axis=0)


@kernel
def _add_lists(lists: Lists, table: Array, charges: Array, form: _Form, values: Array, virials: Array | None) -> float:
    """Return how many other charges lie on a charge."""
    cutoff, scale, same_point, smooth_potential, smooth_field = form
    begin, on_top, lanes = 0, 0.0, REGISTER_BYTES // table.itemsize
    for target in range(len(lists.rows)):
        row, atom = lists.rows[target], np.uint64(lists.atoms[target])
        zero = if_less(0, 0, gather_offsets(table, row, lists.neighbours, begin)[3], 0)
        at = along_x = along_y = along_z = coincident = xx = xy = xz = yy = yz = zz = zero
        for place in range(begin, lists.ends[target], lanes):
            x, y, z, q = gather_offsets(table, row, lists.neighbours, place)
            x, y, z = x * scale, y * scale, z * scale
            square = x * x + y * y + z * z
            coincident = coincident + if_less(square, same_point, if_less(0, q * q, 1, 0), 0)
            inverse, q = if_less(square, same_point, 0, inverse_root(square)), if_less(square, 1, q, 0)
            t = if_less(square, 1, square, 1) * 2 - 1
            at = at + q * (inverse - polynomial(smooth_potential, t))
            field = q * (inverse * inverse * inverse + polynomial(smooth_field, t))
            along_x, along_y, along_z = along_x + field * x, along_y + field * y, along_z + field * z
            if virials is not None:
                xx, xy, xz = xx + field * x * x, xy + field * x * y, xz + field * x * z
                yy, yz, zz = yy + field * y * y, yz + field * y * z, zz + field * z * z
        begin = lists.ends[target]
        values[atom, 0] += total(at) / cutoff
        for axis, part in enumerate((total(along_x), total(along_y), total(along_z))):
            values[atom, axis + 1] += part / (cutoff * cutoff)
        on_top += total(coincident) - 1 if charges[row, 3] else 0.0
        if virials is not None:
            for entry, part in enumerate(
                (total(xx), total(xy), total(xz), total(xy), total(yy), total(yz), total(xz), total(yz), total(zz))
            ):
                virials[atom, entry // 3, entry % 3] = -0.5 * charges[row, 3] * part / cutoff
    return on_top
