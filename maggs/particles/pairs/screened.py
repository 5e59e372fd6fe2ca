"""The near part of the Coulomb sum, over the neighbour lists, in Gaussian units.

The near part is 1/r less the smooth part of `split.py`. An atom is its own neighbour too. There the 1/r is left out,
and the rest takes the atom's own smooth potential off what the mesh gives it.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from maggs._runtime import REGISTER_BYTES, gather_offsets, if_less, inverse_root, kernel, lanes_less, polynomial, total
from maggs._types import Array
from maggs.particles.pairs.neighbours import Lists, NeighbourList
from maggs.particles.split import Split
from maggs.particles.sums import SAME_POINT


class _NearLaw(NamedTuple):
    """A `Split` and its cutoff, in the precision of the neighbours' table."""

    cutoff: float  # Å
    scale: np.floating  # from the table's unit of length to cutoffs
    same_point: np.floating  # the square of the distance below which charges coincide, in cutoffs
    potential: tuple[np.floating, ...]  # as in `Split`
    field: tuple[np.floating, ...]


class ScreenedPairs:
    """The jobs that sum the near pairs once, and the arrays that they fill. Atoms come in the lists' sorted order.

    Attributes:
        jobs: functions without arguments, which may run side by side.
        work: roughly how long they all take, in ns.
        values: (atoms, 4), the potential and the field.
        virials: (atoms, 3, 3), each atom's half of its pairs' virial, or None if that is not wanted.
        coincident: (jobs, 1), how often a charge has another at the same point. Each such pair counts twice.
    """

    def __init__(self, near: NeighbourList, split: Split, with_virial: bool) -> None:
        real = near.dtype
        law = _NearLaw(
            cutoff=near.cutoff,
            scale=real(near.step / near.cutoff),
            same_point=real((SAME_POINT / near.cutoff) ** 2),
            potential=tuple(map(real, split.potential)),
            field=tuple(map(real, split.field)),
        )
        count = len(near.order)
        self.values = np.zeros((count, 4))
        self.virials = np.zeros((count, 3, 3)) if with_virial else None
        self.coincident = np.zeros((len(near.lists), 1))

        entries = sum(len(lists.neighbours) for lists in near.lists)
        self.work = entries * near.table.itemsize / 3
        table_charges = near.table.view(real)
        self.jobs = [
            partial(_sum_lists, lists, near.table, table_charges, law, self.values, coincident, self.virials)
            for lists, coincident in zip(near.lists, self.coincident, strict=True)
        ]


@kernel
def _sum_lists(
    lists: Lists,
    table: Array,
    table_charges: Array,
    law: _NearLaw,
    values: Array,
    coincident: Array,
    virials: Array | None,
) -> None:
    """Write the potential, the field and perhaps the virial of one job's atoms, and count the charges on them.

    The inner loop works on vectors, with one neighbour in each lane and with lengths in cutoffs. The lanes are added up
    at the end of each atom's list. `table_charges` is the memory of `table`, read as floating-point numbers.
    """
    cutoff, scale, same_point, smooth_potential, smooth_field = law
    lanes = REGISTER_BYTES // table.itemsize
    inverse_cutoff = 1 / cutoff
    zero = gather_offsets(table, 0, lists.neighbours, 0)[3] * 0  # a vector of the right type
    begin = 0
    for target in range(len(lists.rows)):
        row = lists.rows[target]
        slot = np.uint64(lists.slots[target])
        at_same_point = 0
        potential = field_x = field_y = field_z = zero
        xx = xy = xz = yy = yz = zz = zero  # the virial's six components
        for place in range(begin, lists.ends[target], lanes):
            x, y, z, charge = gather_offsets(table, row, lists.neighbours, place)
            x = x * scale
            y = y * scale
            z = z * scale
            square = x * x + y * y + z * z

            # This is a cheap test without a branch: the count passes 1 as soon as two lanes in all have been marked.
            marks = lanes_less(square, same_point)
            marks_but_one = marks & (marks - 1)
            at_same_point += (marks != 0) + marks_but_one

            inverse = if_less(square, same_point, 0, inverse_root(square))
            t = square * 2 - 1
            near_potential = inverse - polynomial(smooth_potential, t)
            potential = if_less(square, 1, potential + charge * near_potential, potential)
            near_field = inverse * inverse * inverse + polynomial(smooth_field, t)
            field_over_r = if_less(square, 1, charge * near_field, 0)
            field_x = field_x + field_over_r * x
            field_y = field_y + field_over_r * y
            field_z = field_z + field_over_r * z
            if virials is not None:
                xx = xx + field_over_r * x * x
                xy = xy + field_over_r * x * y
                xz = xz + field_over_r * x * z
                yy = yy + field_over_r * y * y
                yz = yz + field_over_r * y * z
                zz = zz + field_over_r * z * z

        if at_same_point > 1 and table_charges[row, 3]:
            # More than this charge itself lies here, which is rare. Go through the list again to count the charges.
            coincident[0] -= 1
            for place in range(begin, lists.ends[target], lanes):
                x, y, z, charge = gather_offsets(table, row, lists.neighbours, place)
                x = x * scale
                y = y * scale
                z = z * scale
                is_charged = if_less(0, charge * charge, 1, 0)
                coincident[0] += total(if_less(x * x + y * y + z * z, same_point, is_charged, 0))
        begin = lists.ends[target]

        values[slot, 0] = total(potential) * inverse_cutoff
        field = (total(field_x), total(field_y), total(field_z))
        for axis, component in enumerate(field):
            values[slot, axis + 1] = component * (inverse_cutoff * inverse_cutoff)
        if virials is not None:
            tensor = (total(xx), total(xy), total(xz), total(xy), total(yy), total(yz), total(xz), total(yz), total(zz))
            for entry, component in enumerate(tensor):
                virials[slot, entry // 3, entry % 3] = -0.5 * table_charges[row, 3] * component * inverse_cutoff
