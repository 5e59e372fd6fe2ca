"""Debye and Hückel's ions: Boltzmann's distribution to first order in the potential.

A species of valence q has the concentration c = c₀ (1 − u) wherever it can go. For a reservoir, u = qφ and c₀ is the
bulk's concentration. For a fixed amount, u = q (φ − ⟨φ⟩) and c₀ is the mean, both over the volume that is open to ions.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from maggs._runtime import kernel, run_threaded
from maggs._types import Array
from maggs.lattice import network_of, scaled
from maggs.solvers.ions.model import Equilibrium, IonModel, write_weighted_sum
from maggs.solvers.problem import Species
from maggs.solvers.solution import Solution


class _LinearPlanes(NamedTuple):
    """Node arrays of shape (planes, nodes)."""

    potential: Array
    open_share: Array


class _LinearLaw(NamedTuple):
    """c = intercept − slope × φ, once the `level` has been added to φ. The arrays have the shape (species,)."""

    level: float
    intercepts: Array
    slopes: Array
    ion_charges: Array  # on a node, for a unit of concentration


class LinearIons(IonModel):
    """The ions of the linearised Poisson–Boltzmann equation."""

    def equilibrate(self, potential: Array, charge: Array) -> Equilibrium:
        q = self._valences
        planes = len(potential)
        nodes = _LinearPlanes(potential.reshape(planes, -1), self._open_share.reshape(planes, -1))
        mean, variance = self._mean_and_variance(nodes)
        if self._can_neutralise.any():
            neutral_mean = (self._net_charge + (q * self._capacities).sum()) / (q**2 * self._capacities).sum()
            level = neutral_mean - mean
        else:
            level = -float(potential.mean())
        mean += level

        references = np.where(self._amounts > 0, mean, 0.0)
        law = _LinearLaw(level, self._densities * (1 + q * references), self._densities * q, q * self._node_volume)
        concentrations = self.concentrations.reshape(len(q), planes, -1)
        charges = self._fixed_charge.reshape(planes, -1), charge.reshape(planes, -1)
        run_threaded(_fill_densities, planes, 2 * concentrations.size, nodes, law, concentrations, *charges)

        # ½ ∫ c₀ u², ∫ c₀ qφ, and the entropy term of the fixed amounts when they are spread evenly.
        quadratic = 0.5 * (q**2 * (self._amounts * variance + self._capacities * (variance + mean**2))).sum()
        work = mean * (q * (self._amounts + self._capacities)).sum()
        ideal = sum(amount * math.log(amount / self._open_volume) for amount in self._amounts if amount)
        return Equilibrium(quadratic - work - ideal, quadratic + ideal, quadratic + abs(work) + abs(ideal))

    @staticmethod
    def excess_pressure(solution: Solution, species: Sequence[Species], accessibility: Array) -> Array:
        """To second order in u, as the energy is: c₀ (½u² − u) for a reservoir, and c₀ (1 − u + ½ (u² − ⟨u²⟩)) else."""
        pressure = np.zeros_like(accessibility)
        for ion in species:
            u = ion.charge * solution.potential
            if ion.amount is None:
                pressure += (ion.bulk or 0.0) * accessibility * (0.5 * u**2 - u)
                continue
            open_shares = scaled(accessibility, network_of(solution.grid).widths)
            weights = open_shares / open_shares.sum()
            u -= (weights * u).sum()
            density = ion.amount / (solution.grid.node_volume * open_shares.sum())
            pressure += density * accessibility * (1 - u + 0.5 * (u**2 - (weights * u**2).sum()))
        return pressure

    @property
    def _densities(self) -> Array:
        """c₀ of each species."""
        return (self._amounts + self._capacities) / self._open_volume

    def _mean_and_variance(self, nodes: _LinearPlanes) -> tuple[float, float]:
        """Of the potential, over the open volume. Each plane is summed about its own mean, which keeps the digits."""
        planes = len(nodes.potential)
        moments = np.empty((3, planes))
        run_threaded(_plane_moments, planes, 2 * nodes.potential.size, nodes, moments)
        shares, means, squares = moments
        mean = float(shares @ means / shares.sum())
        return mean, float((squares.sum() + shares @ (means - mean) ** 2) / shares.sum())

    def _weighted_slopes(self, weights: Array, out: Array) -> None:
        write_weighted_sum(self._open_share[None], (weights * self._densities).sum(keepdims=True), out)


@kernel
def _plane_moments(start: int, stop: int, nodes: _LinearPlanes, moments: Array) -> None:
    """For each plane: its total open share, the potential's mean by that, and its summed squares about that mean."""
    potential, open_share = nodes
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
    potential, open_share = nodes
    for i in range(start, stop):
        for k in range(charge.shape[1]):
            potential[i, k] += law.level
            charge[i, k] = fixed[i, k]
        for s, ion_charge in enumerate(law.ion_charges):
            intercept, slope = law.intercepts[s], law.slopes[s]
            for k in range(charge.shape[1]):
                concentration = open_share[i, k] * (intercept - slope * potential[i, k])
                concentrations[s, i, k] = concentration
                charge[i, k] += ion_charge * concentration
