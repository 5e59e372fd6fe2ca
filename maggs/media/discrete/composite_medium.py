"""A cavity and its ions on a composite lattice, and the solver for their field."""

import math

import numpy as np

from maggs._runtime import keep_freed_memory, rehearsing_beside
from maggs._types import Array
from maggs._units import COULOMB
from maggs.lattice import TILE, tiles_at
from maggs.media.discrete.background import Background
from maggs.media.discrete.discrete_medium import DiscreteMedium
from maggs.media.discrete.solver import AnySolution, SolvedField, failure_to_converge, field_tolerance, is_accurate
from maggs.media.discrete.surroundings import Surroundings
from maggs.media.medium import Medium, Structure
from maggs.media.tiled_box import TiledBox
from maggs.solvers import CompositeNetwork, CrowdedReservoir, Reservoir, minimize_on_composite, rehearse_composite_solve

_NO_BACKGROUND = Background(0.0)  # The outermost joins take a net charge's flux to infinity.
_BYTES_TO_KEEP = 100  # for each node


class CompositeSolver:
    """Finds the field of least energy for charges on a composite lattice. Each solve has working arrays of its own."""

    def __init__(self, medium: Medium, spacing: float, network: CompositeNetwork, ions: Reservoir | None) -> None:
        self._medium = medium
        self._network = network
        self._ions = ions
        self._unit_conductance = spacing * medium.energy_unit / (4 * math.pi * COULOMB)

    def solve(
        self, charges: Array, background: Background, accessibility: Array | None, start: AnySolution | None = None
    ) -> SolvedField:
        """For `charges` on the leaves, in e, which it overwrites.

        There is never a `background` to add, and the reservoir has the `accessibility` already.
        """
        tolerance = field_tolerance(self._medium)
        guess = None if start is None else start.potential
        solution = minimize_on_composite(self._network, self._unit_conductance, charges, self._ions, tolerance, guess)
        if not is_accurate(self._medium, solution.error, solution.gap):
            raise failure_to_converge(self._medium, solution)
        return SolvedField(solution, background, self._medium.energy_unit, 0.0)


class CompositeMedium(DiscreteMedium):
    """Its node arrays and link arrays are those of `nodes`. The plain `box` only says how far the medium reaches.

    Attributes:
        network: the conductances, for ε = 1 in units of the finest spacing.
        ions: the reservoir with its room on each leaf, or None.
    """

    nodes: TiledBox

    def __init__(self, surroundings: Surroundings, structure: Structure) -> None:
        assert surroundings.lattice.tiles is not None
        keep_freed_memory(_BYTES_TO_KEEP * surroundings.lattice.tiles.lattice.size)
        with rehearsing_beside(rehearse_composite_solve):
            super().__init__(surroundings, structure)
            assert self.cavity is not None
            permittivity = self.cavity.links(np.float32)
        self.cavity.free_memory()
        lattice = self.nodes.lattice
        self.network = CompositeNetwork(lattice, permittivity)
        self.ions = None
        if self.accessibility is not None:
            self.accessibility = self.accessibility.astype(np.float32)
            open_volumes = self.accessibility * np.float32(self.nodes.spacing**3)
            for room in open_volumes:
                lattice.weigh_nodes(room)
            self.ions = _reservoir(self.description, open_volumes)

    def make_solver(self) -> CompositeSolver:
        return CompositeSolver(self.description, self.nodes.spacing, self.network, self.ions)

    def background_for(self, net_charge: float) -> Background:
        return _NO_BACKGROUND

    def vacuum_potential(self, node_charges: Array, only_near: Array | None = None) -> Array:
        within = None
        if only_near is not None and len(only_near):
            reach = self.spline_order / 2
            ends = np.floor([only_near.min(axis=0) - reach + 1, only_near.max(axis=0) + reach])
            within = tiles_at(ends.astype(int) // TILE)
        link_resistance = 4 * math.pi * COULOMB / self.nodes.spacing
        return self.surroundings.endless_vacuum.potential(node_charges, link_resistance, within)

    def ion_excess(self, field: SolvedField, net_charge: float) -> list[float]:
        """The faint rest of the cloud lies beyond the outermost level. Each species' share of it goes as zc."""
        if self.ions is None:
            return []
        valences = np.array([ion.charge for ion in self.description.species])
        bulk = np.array([ion.bulk for ion in self.description.species])
        volumes = self.ions.open_volumes
        counts = np.array([surplus.sum() for surplus in self.ions.surpluses(volumes, field.solution.potential)])
        if valences.any():
            unscreened = net_charge + valences @ counts + self.ions.bulk_charge[1].sum()
            counts -= unscreened * valences * bulk / (valences**2 @ bulk)
        return counts.tolist()


def _reservoir(medium: Medium, open_volumes: Array) -> Reservoir:
    if medium.site_volume:
        return CrowdedReservoir(medium.species, open_volumes, medium.site_volume)
    return Reservoir(medium.species, open_volumes, medium.has_linear_ions)
