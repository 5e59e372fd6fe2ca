"""The near part of the Coulomb sum, over the neighbour lists."""

from functools import partial
from typing import NamedTuple

import numpy as np

from maggs._runtime import REGISTER_BYTES, gather_offsets, if_less, inverse_root, kernel, lanes_less, polynomial, total
from maggs._types import Array
from maggs.particles.pairs.neighbours import Lists, NeighbourList
from maggs.particles.split import Split
from maggs.particles.sums import SAME_POINT


class _Form(NamedTuple):
    """A `Split`, in the table's precision."""

    cutoff: float
    scale: np.floating  # from the table's units to cutoffs
    same_point: np.floating  # squared
    potential: tuple[np.floating, ...]
    field: tuple[np.floating, ...]


class ScreenedPairs:
    """Jobs that fill `values`, in the sorted order. An atom is its own neighbour too, which takes its own smooth
    potential off the mesh's."""

    def __init__(self, near: NeighbourList, split: Split, with_virial: bool) -> None:
        real, count = near.dtype, len(near.order)
        polynomials = (tuple(map(real, terms)) for terms in (split.potential, split.field))
        form = _Form(near.cutoff, real(near.step / near.cutoff), real((SAME_POINT / near.cutoff) ** 2), *polynomials)
        self.values, self.on_top = np.zeros((count, 4)), np.zeros((len(near.lists), 1))
        self.virials = np.zeros((count, 3, 3)) if with_virial else None
        self.work = sum(len(lists.neighbours) for lists in near.lists) * near.table.itemsize / 3
        self.jobs = [
            partial(_sum_lists, lists, near.table, near.table.view(real), form, self.values, on_top, self.virials)
            for lists, on_top in zip(near.lists, self.on_top, strict=True)
        ]


@kernel
def _sum_lists(
    lists: Lists, table: Array, charges: Array, form: _Form, values: Array, on_top: Array, virials: Array | None
) -> None:
    """`on_top` counts the other charges that lie on a charge."""
    cutoff, scale, same_point, smooth_potential, smooth_field = form
    begin, lanes, inverse_cutoff = 0, REGISTER_BYTES // table.itemsize, 1 / cutoff
    zero = gather_offsets(table, 0, lists.neighbours, 0)[3] * 0
    for target in range(len(lists.rows)):
        row, slot, close = lists.rows[target], np.uint64(lists.slots[target]), 0
        at = along_x = along_y = along_z = xx = xy = xz = yy = yz = zz = zero
        for place in range(begin, lists.ends[target], lanes):
            x, y, z, q = gather_offsets(table, row, lists.neighbours, place)
            x, y, z = x * scale, y * scale, z * scale
            square = x * x + y * y + z * z
            marks = lanes_less(square, same_point)
            close += (marks != 0) + (marks & (marks - 1))
            inverse, t = if_less(square, same_point, 0, inverse_root(square)), square * 2 - 1
            at = if_less(square, 1, at + q * (inverse - polynomial(smooth_potential, t)), at)
            field = if_less(square, 1, q * (inverse * inverse * inverse + polynomial(smooth_field, t)), 0)
            along_x, along_y, along_z = along_x + field * x, along_y + field * y, along_z + field * z
            if virials is not None:
                xx, xy, xz = xx + field * x * x, xy + field * x * y, xz + field * x * z
                yy, yz, zz = yy + field * y * y, yz + field * y * z, zz + field * z * z
        if close > 1 and charges[row, 3]:  # more than the atom itself
            on_top[0] -= 1
            for place in range(begin, lists.ends[target], lanes):
                x, y, z, q = gather_offsets(table, row, lists.neighbours, place)
                x, y, z = x * scale, y * scale, z * scale
                on_top[0] += total(if_less(x * x + y * y + z * z, same_point, if_less(0, q * q, 1, 0), 0))
        begin = lists.ends[target]
        values[slot, 0] = total(at) * inverse_cutoff
        for axis, part in enumerate((total(along_x), total(along_y), total(along_z))):
            values[slot, axis + 1] = part * (inverse_cutoff * inverse_cutoff)
        if virials is not None:
            parts = total(xx), total(xy), total(xz), total(xy), total(yy), total(yz), total(xz), total(yz), total(zz)
            for entry, part in enumerate(parts):
                virials[slot, entry // 3, entry % 3] = -0.5 * charges[row, 3] * part * inverse_cutoff
