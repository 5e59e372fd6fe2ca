"""A medium that varies along one axis alone. Its exact interaction is tabulated, so the lattice can stay coarse.

A *height* z is a coordinate across the layers, and ρ is a distance along them. The two axes along the layers are the
*sides*. The axis across them is always a *ring*: it is periodic, or else open and closed by an insulating seam. The
*resistance* R(z) = ∫ dz/ε measures heights as a potential that is uniform along the layers sees them.

How the energy is put together
------------------------------
The terms are those of integrators/field/__init__.py. In layers, the interaction of two charges depends only on z, z′
and ρ, and separates into waves along the layers. For each wave it can be found exactly, and also as the lattice has
it. So each correction is "exact less lattice", and is worked out before the run:

    term           exact                          less the lattice's      kept in
    own energy     of a point or a Born shell     `lattice_own`           `LayerTables.shells`, and `Model.green`
    near pairs     with all images                its mean for the pair   `LayerTables.pairs`
    potential      walls, field and background    its own background      `LayerTables.curves`

All functions of height are cubics on *panels*, which end at the interfaces and are narrow near them.

Which file holds what
---------------------
Start with tables.py. Its `tabulate_layers` calls the others in about this order.

    profile.py         finds out whether a medium is layered, and reads it as steps of ε
    planes.py          where the planes of nodes lie across the layers
    lattice.py         the whole lattice, with its `Field`
    resolution.py      how fine the tables are: their panels, and the waves that they hold
    weights.py         a charge's weights on the planes, which take the place of a B-spline
    exact.py           the exact interaction, one wave at a time
    modes.py           the lattice's interaction, one wave and one mode across the layers at a time
    sheets.py          the potential of all that is uniform along the layers
    shell_table.py     the table of a charge's true own energy, and of the point from which it acts
    pair_table.py      the table of the pair correction
    lookup.py          the layout of the tables, and the kernel that reads a pair from them

A new potential that depends on height alone goes into `Sheets.potential`. It then reaches the energy and the forces
through `LayerTables.curves`, with no change to a kernel.
"""

from integrators.field.layers.lookup import NO_LAYERS, OWN_ENERGY, POTENTIAL, SCALE, SHIFT, LayerTables, layered_pair
from integrators.field.layers.profile import find_profile, is_curved
from integrators.field.layers.tables import tabulate_layers
