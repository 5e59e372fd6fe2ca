"""What acts between particles beside electrostatics: cores, walls, and tabulated pair, bond and angle terms."""

from integrators.short_range.calculator import ShortRange, terms_of, weighted_parts, with_terms
from integrators.short_range.cores import Cores, core_energy, cores_for, per_atom, read_cores, refuse_overlaps
from integrators.short_range.potentials import fene, harmonic, lennard_jones, wca
from integrators.short_range.tables import look_up
from integrators.short_range.terms import NO_TERMS, Terms, angle_between, check_indices, contact_distance, renumbered
from integrators.short_range.walls import Walls, between_walls, read_wall_charges, read_walls, within_walls
