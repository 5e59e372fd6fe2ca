"""Charges that carry their current, and the corrections that make their interaction Coulomb's."""

from integrators.field.charges import LatticeCharges, Smearing, lattice_shape, spacing_for_map
from integrators.field.corrections import OWN_TERMS, SCALE, SELF, Model, Scratch, own_terms, pair_correction
from integrators.field.currents import Splines, Window, add_current, current_energy, trace
from integrators.field.flux import Field, Links, mixed_drop
