"""Charges that carry their current, and the corrections that make their interaction Coulomb's."""

from integrators.field.charges import BYTES_PER_NODE, LatticeCharges, LatticePlan, as_point, node_spacing
from integrators.field.corrections import (
    Model,
    acting_point,
    acting_separation,
    describe,
    energy_alone,
    pair_correction,
    radial_corrections,
)
from integrators.field.currents import add_current, current_energy, trace
from integrators.field.environment import Environment, Smearing
from integrators.field.flux import (
    FOURTH_ORDER,
    OWN,
    Field,
    Links,
    fill_drops,
    line_drop,
    plane_drops,
    resistances_for,
    steps_round,
)
from integrators.field.forces import CLOSEST, kept_apart
from integrators.field.splines import LONGEST, Splines, Window, empty_window, interpolate, locate, place
from integrators.field.survey import MediumInReach, medium_in_reach
