"""Debye and Hückel's ions: Boltzmann's distribution to first order in the potential.

A species of valence q has the concentration c = c₀ (1 − u) wherever it can go. For a reservoir, u = qφ and c₀ is the
bulk's concentration. For a fixed amount, u = q (φ − ⟨φ⟩) and c₀ is the mean, both over the volume that is open to ions.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from maggs._runtime import kernel, run_threaded
from maggs._types import Array
from maggs.lattice import network_of, scaled
from maggs.solvers.ions.model import Equilibrium, IdealIons, by_room, write_weighted_sum
from maggs.solvers.problem import Species
from maggs.solvers.solution import Solution


class _LinearPlanes(NamedTuple):
    """Node arrays, with each plane flat."""

    potential: Array  # (planes, nodes)
    open_shares: Array  # (rooms, planes, nodes)


class _LinearLaw(NamedTuple):
    """c = intercept − slope × φ, once the `level` has been added to φ. The arrays have the shape (species,)."""

    level: float
    intercepts: Array
    slopes: Array
    ion_charges: Array  # on a node, for a unit of concentration


class LinearIons(IdealIons):
    """The ions of the linearised Poisson–Boltzmann equation."""

    def equilibrate(self, potential: Array, charge: Array) -> Equilibrium:
        q = self._valences
        planes = len(potential)
        open_shares = self._open_shares.reshape(len(self._open_shares), planes, -1)
        nodes = _LinearPlanes(potential.reshape(planes, -1), open_shares)
        means, variances = np.transpose([_mean_and_variance(nodes.potential, share) for share in open_shares])
        if self._can_neutralise.any():
            charge_left = self._net_charge + (q * self._capacities * (1 - q * means)).sum()
            level = charge_left / (q**2 * self._capacities).sum()
        else:
            level = -float(potential.mean())
        means += level

        references = np.where(self._amounts > 0, means, 0.0)
        law = _LinearLaw(level, self._densities * (1 + q * references), self._densities * q, q * self._node_volume)
        concentrations = self.concentrations.reshape(len(q), planes, -1)
        charges = self._fixed_charge.reshape(planes, -1), charge.reshape(planes, -1)
        run_threaded(_fill_densities, planes, 2 * concentrations.size, nodes, law, concentrations, *charges)

        # ½ ∫ c₀ u², ∫ c₀ qφ, and the entropy term of the fixed amounts when they are spread evenly.
        quadratic = 0.5 * (q**2 * (self._amounts * variances + self._capacities * (variances + means**2))).sum()
        work = (means * q * (self._amounts + self._capacities)).sum()
        is_counted = self._amounts > 0
        ideal = (self._amounts[is_counted] * np.log(self._densities[is_counted])).sum()
        return Equilibrium(quadratic - work - ideal, quadratic + ideal, quadratic + abs(work) + abs(ideal))

    @staticmethod
    def excess_pressures(
        solution: Solution, species: Sequence[Species], accessibility: Array, site_volume: float
    ) -> Iterator[Array]:
        """To second order in u, as the energy is: c₀ (½u² − u) for a reservoir, and c₀ (1 − u + ½ (u² − ⟨u²⟩)) else."""
        for index, ion in enumerate(species):
            room = accessibility[index % len(accessibility)]
            u = ion.charge * solution.potential
            if ion.amount is None:
                yield (ion.bulk or 0.0) * room * (0.5 * u**2 - u)
                continue
            open_shares = scaled(room, network_of(solution.grid).widths)
            weights = open_shares / open_shares.sum()
            u -= (weights * u).sum()
            density = ion.amount / (solution.grid.node_volume * open_shares.sum())
            yield density * room * (1 - u + 0.5 * (u**2 - (weights * u**2).sum()))

    @property
    def _densities(self) -> Array:
        """c₀ of each species."""
        return (self._amounts + self._capacities) / self._open_volumes

    def _weighted_slopes(self, weights: Array, out: Array) -> None:
        write_weighted_sum(self._open_shares, by_room(weights * self._densities, len(self._open_shares)), out)


def _mean_and_variance(potential: Array, open_share: Array) -> tuple[float, float]:
    """Of the potential (planes, nodes) over one room. Each plane is summed about its own mean, for the digits."""
    moments = np.empty((3, len(potential)))
    run_threaded(_plane_moments, len(potential), 2 * potential.size, potential, open_share, moments)
    shares, means, squares = moments
    mean = float(shares @ means / shares.sum())
    return mean, float((squares.sum() + shares @ (means - mean) ** 2) / shares.sum())


@kernel
def _plane_moments(start: int, stop: int, potential: Array, open_share: Array, moments: Array) -> None:
    """For each plane: its total open share, the potential's mean by that, and its summed squares about that mean."""
    for i in range(start, stop):
        total = weighted = squares = 0.0
        for k in range(potential.shape[1]):
            total += open_share[i, k]
            weighted += open_share[i, k] * potential[i, k]
        mean = weighted / total if total > 0 else 0.0
        for k in range(potential.shape[1]):
            squares += open_share[i, k] * (potential[i, k] - mean) ** 2
        moments[0, i], moments[1, i], moments[2, i] = total, mean, squares


@kernel
def _fill_densities(
    start: int, stop: int, nodes: _LinearPlanes, law: _LinearLaw, concentrations: Array, fixed: Array, charge: Array
) -> None:
    """Shift the potential, write the concentrations, and add the ions' charge to the `fixed` one."""
    potential, open_shares = nodes
    for i in range(start, stop):
        for k in range(charge.shape[1]):
            potential[i, k] += law.level
            charge[i, k] = fixed[i, k]
        for s, ion_charge in enumerate(law.ion_charges):
            intercept, slope = law.intercepts[s], law.slopes[s]
            open_share = open_shares[s % len(open_shares)]
            for k in range(charge.shape[1]):
                concentration = open_share[i, k] * (intercept - slope * potential[i, k])
                concentrations[s, i, k] = concentration
                charge[i, k] += ion_charge * concentration
