"""What acts between particles beside electrostatics: cores, walls, and tabulated pair, bond and angle terms.

cores.py and walls.py are the hard or soft spheres and the hard walls of Monte Carlo. The other files make up
`ShortRange`: potentials.py has ready-made functions, tables.py tabulates any function, terms.py says which atoms each
table acts on, sums.py adds up energies and forces, and calculator.py is the ASE calculator.
"""

from integrators.short_range.calculator import ShortRange, terms_of, weighted_parts, with_terms
from integrators.short_range.cores import (
    Cores,
    core_contact,
    core_energy,
    cores_for,
    per_atom,
    read_cores,
    refuse_overlaps,
)
from integrators.short_range.geometry import TINY, angle_between, cross
from integrators.short_range.potentials import fene, harmonic, lennard_jones, wca
from integrators.short_range.tables import CONSTANT_TERM, TABLE_END, look_up
from integrators.short_range.terms import (
    NO_ATOM,
    NO_TABLE,
    NO_TERMS,
    Terms,
    angle_atoms,
    bond_atoms,
    check_indices,
    contact_distance,
    renumbered,
)
from integrators.short_range.walls import Walls, between_walls, read_wall_charges, read_walls, within_walls
