"""What a model of mobile ions gives. Potentials are in kT/e, and energies in kT."""

import operator
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from functools import reduce
from typing import NamedTuple

import numpy as np

from maggs._runtime import kernel, run_threaded
from maggs._types import Array
from maggs.solvers.problem import Problem, Species
from maggs.solvers.solution import Solution


class Equilibrium(NamedTuple):
    """What the ions add to the two bounds on the energy."""

    dual: float  # their term of the functional that Newton's method lowers
    entropy: float  # their term of the energy
    magnitude: float  # of the terms in `dual`, for judging its round-off


class Conserved(NamedTuple):
    """What a fixed amount takes off the ions' screening, since its ions can only move: part ⊗ part / total."""

    part: Array  # a node array
    total: float


class IonModel(ABC):
    """Keeps `concentrations` in equilibrium with the last potential, at exact amounts and zero net charge.

    `concentrations` has the shape (species, *lattice), and counts the ions on a node over `Problem.node_volume`.
    """

    def __init__(self, problem: Problem) -> None:
        species = problem.species
        shape = problem.charge.shape
        self._problem = problem
        self._fixed_charge = problem.charge
        self._fixed_total = float(problem.charge.sum())
        self._node_volume = problem.node_volume
        self._open_shares = np.ones((1, *shape)) if problem.accessibility is None else problem.accessibility
        self._room_sizes = self._open_shares.sum(axis=(1, 2, 3))  # in nodes
        self._open_volumes = np.broadcast_to(self._room_sizes * problem.node_volume, len(species))
        self._valences = np.array([ion.charge for ion in species])
        # Each species has one of the next two: its fixed amount, or what its reservoir puts there at zero potential.
        self._amounts = np.array([ion.amount or 0.0 for ion in species])
        self._capacities = np.array([ion.bulk or 0.0 for ion in species]) * self._open_volumes
        self._can_neutralise = (self._capacities > 0) & (self._valences != 0)
        self._net_charge = self._fixed_total + float(self._valences @ self._amounts)  # but for the reservoirs
        self.concentrations = np.empty((len(species), *shape))

    @abstractmethod
    def equilibrate(self, potential: Array, charge: Array) -> Equilibrium:
        """The density: update `concentrations`, and write the total charge on each node to `charge`.

        This adds a constant to `potential`: the one at which the reservoirs neutralise the box, or without a
        reservoir the one that gives it a mean of zero.
        """

    def dual_without_field(self) -> float:
        """The whole functional that Newton's method lowers, for a potential that is the same everywhere.

        The ions then feel only the total charge and the total volume, so one node can stand for the lattice.
        """
        charge = np.full((1, 1, 1), self._fixed_total)
        one_node = type(self)(
            replace(self._problem, charge=charge, accessibility=self._room_sizes.reshape(-1, 1, 1, 1))
        )
        potential = np.zeros((1, 1, 1))
        equilibrium = one_node.equilibrate(potential, np.empty((1, 1, 1)))
        return equilibrium.dual - self._fixed_total * potential.item()

    @abstractmethod
    def response(self, unit: float, screening: Array) -> list[Conserved]:
        """The density's slope: write −∂charge/∂φ at each node, over `unit`, to `screening`.

        Return what the species of fixed amount take off that.
        """

    @staticmethod
    @abstractmethod
    def excess_pressures(
        solution: Solution, species: Sequence[Species], accessibility: Array, site_volume: float
    ) -> Iterator[Array]:
        """The pressure: what each species adds to it at the edge of its room, less the same in the reservoir.

        Each is a new node array, in kT a unit of volume, and is multiplied by that species' `accessibility`.
        """


class IdealIons(IonModel):
    """Ions of no size, whose species do not notice each other."""

    def response(self, unit: float, screening: Array) -> list[Conserved]:
        weights = self._valences**2 * self._node_volume / unit
        self._weighted_slopes(weights, screening)
        conserved = []
        for species in np.flatnonzero(self._amounts * weights):
            part = np.empty_like(screening)
            self._weighted_slopes(np.where(np.arange(len(weights)) == species, weights, 0.0), part)
            if part.any():
                conserved.append(Conserved(part, float(part.sum(dtype=float))))
        return conserved

    @abstractmethod
    def _weighted_slopes(self, weights: Array, out: Array) -> None:
        """Write Σ weight × (−∂c/∂(qφ)) over the species, for `weights` of shape (species,)."""


def by_room(by_species: Iterable[Array], room_count: int) -> Array:
    """Stack one new array for each species, and sum those that share a room."""
    return reduce(operator.iadd, by_species)[None] if room_count == 1 else np.stack(list(by_species))


def write_weighted_sum(profiles: Array, weights: Array, out: Array) -> None:
    """out = Σ weights[s] × profiles[s], in the precision of `out`."""
    planes = len(out)
    flat_profiles = profiles.reshape(len(profiles), planes, -1)
    run_threaded(_weighted_sum, planes, profiles.size, flat_profiles, weights, out.reshape(planes, -1))


@kernel
def _weighted_sum(start: int, stop: int, profiles: Array, weights: Array, out: Array) -> None:
    for i in range(start, stop):
        out[i] = 0
        for s, weight in enumerate(weights):
            for k in range(out.shape[1]):
                term = weight * profiles[s, i, k]
                out[i, k] += term if term > 1e-20 else 0.0  # denormal numbers are slow
