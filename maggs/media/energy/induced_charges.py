"""Lets a molecular surface feel the charges' true potential, where the lattice gives it only a rough one.

A link with the flux Φ (in e) that leaves the solute at x carries the induced charge σ = Φ (1/ε_out − 1/ε_in) there.
The lattice's reaction energy is ½ Σ σ φ, with φ the charges' vacuum potential on the lattice, interpolated along the
link. With Coulomb's law for φ, it is the energy by induced charges (Rocchia and others, J. Comput. Chem. 23, 128).
The two err in opposite directions, so a blend is better than either:

    E = min over Φ of  ½ Σ Φ²/g + (blend / 2) Σ σ (φ_Coulomb − φ_lattice)(x)

Here g is a link's conductance. The second sum is Σ Φ V, as if each cut link held a battery of voltage V. It is
minimised with the rest, so derivatives stay exact. Completing the square gives

    Φ²/2g + ΦV = (Φ + gV)²/2g − gV²/2,

and Φ + gV is the flux of a plain lattice that has the further charges +gV and −gV at the link's two ends. So the solver
gets those charges, and this term is the −gV²/2. An applied potential that drops by d along the link adds its energy
gVd with them.

A charge that nearly touches a cut would see it as a point, and not as a piece of surface. It is left out of the
second sum.
"""

from functools import cached_property

import numpy as np

from maggs._types import Array
from maggs._units import COULOMB
from maggs.media.charges import Sites, SplineCharges
from maggs.media.discrete import DiscreteMedium, SolvedField, SurfaceCuts
from maggs.media.energy.term import Term
from maggs.particles import potentials_at

BLEND = 0.7  # the lattice's error is a little over twice that by induced charges: see calibration/surface_blend.py


def battery_voltages(cuts: SurfaceCuts, charges: SplineCharges, scaled_potential: Array) -> Array:
    """V in each cut link, (cuts,), in V. `scaled_potential` is the lattice's vacuum potential of ρ/√ε_solute."""
    medium = charges.medium
    values = np.where(cuts.is_too_near(charges.sites.indices), 0.0, charges.values)
    if not np.array_equal(values, charges.values):
        _, scaled_node_charges = charges.sites.spread(values)
        scaled_potential = medium.vacuum_potential(scaled_node_charges)
    on_lattice = cuts.interpolate(scaled_potential) / medium.scaling  # of ρ itself, without the 1/√ε
    exact = _coulomb_potential(medium, cuts.points(), charges.points[values != 0], values[values != 0])
    return 0.5 * BLEND * cuts.steps_in_inverse * (exact - on_lattice)


def add_battery_charges(cuts: SurfaceCuts, voltages: Array, node_charges: Array) -> None:
    """Add the charges that stand in for the batteries."""
    charges = cuts.conductances * voltages
    cuts.add_to_ends(node_charges, charges, -charges)


class InducedChargeCorrection(Term):
    """What the minimum for the stand-in charges lacks: Σ g V (d − V/2), with d the drop of an applied potential."""

    def __init__(self, cuts: SurfaceCuts, voltages: Array, charges: SplineCharges, field: SolvedField) -> None:
        self._cuts = cuts
        self._charges = charges
        self._medium = charges.medium
        applied_drops = self._applied_drops()
        self.energy = float((cuts.conductances * voltages * (applied_drops - 0.5 * voltages)).sum())
        fluxes = cuts.conductances * (field.unit * cuts.drops(field.solution.potential) + applied_drops - voltages)
        self._induced = 0.5 * BLEND * cuts.steps_in_inverse * fluxes  # e: σ × blend / 2

    def potentials(self) -> Array:
        return self.potential_at(self._charges.sites)

    def potential_at(self, sites: Sites) -> Array:
        exact = _coulomb_potential(self._medium, sites.points, self._cuts.points(), self._induced)
        on_lattice = sites.read(self._lattice_potential_of_induced).values
        return np.where(self._cuts.is_too_near(sites.indices), 0.0, exact - on_lattice)

    @cached_property
    def _lattice_potential_of_induced(self) -> Array:
        cuts = self._cuts
        node_charges = np.zeros(self._medium.nodes.node_shape)
        cuts.add_to_ends(node_charges, (1 - cuts.along) * self._induced, cuts.along * self._induced)
        return self._medium.vacuum_potential(node_charges)

    def _applied_drops(self) -> Array | float:
        """d on each cut link, (cuts,), in V."""
        applied_field = self._medium.surroundings.applied_field
        if applied_field is None:
            return 0.0
        first_nodes, families = self._cuts.first_nodes, self._cuts.families
        return np.concatenate([applied_field.drops(step).ravel()[first_nodes[rows]] for step, rows in families.items()])


def _coulomb_potential(medium: DiscreteMedium, points: Array, positions: Array, charges: Array) -> Array:
    """Of point charges in a vacuum, with their periodic images, at `points` (n, 3), in V."""
    cell = medium.structure.cell
    return COULOMB * potentials_at(points, positions, charges, cell.vectors, cell.pbc, medium.description.accuracy)
