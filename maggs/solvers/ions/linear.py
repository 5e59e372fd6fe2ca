"""Debye and Hückel's ions: Boltzmann's distribution to first order in the potential.

A species of valence q has the concentration c = c₀ (1 − u) wherever it can go. For a reservoir, u = qφ and c₀ is the
bulk's concentration. For a fixed amount, u = q (φ − ⟨φ⟩) and c₀ is the mean, both over the volume that is open to ions.
"""

import math
from collections.abc import Sequence

import numpy as np

from maggs._types import Array
from maggs.lattice import network_of, scaled
from maggs.solvers.ions.model import Equilibrium, IonModel, write_weighted_sum
from maggs.solvers.problem import Species
from maggs.solvers.solution import Solution


class LinearIons(IonModel):
    """The ions of the linearised Poisson–Boltzmann equation."""

    def equilibrate(self, potential: Array, charge: Array) -> Equilibrium:
        q = self._valences
        mean = self._open_mean(potential)
        variance = self._open_mean((potential - mean) ** 2)
        if self._can_neutralise.any():
            neutral_mean = (self._net_charge + (q * self._capacities).sum()) / (q**2 * self._capacities).sum()
            level = neutral_mean - mean
        else:
            level = -float(potential.mean())
        potential += level
        mean += level

        np.copyto(charge, self._fixed_charge)
        for s, (profile, density) in enumerate(zip(self.concentrations, self._densities, strict=True)):
            reference = mean if self._amounts[s] else 0.0
            np.multiply(self._open_share, density * (1 + q[s] * reference) - density * q[s] * potential, out=profile)
            charge += q[s] * self._node_volume * profile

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

    def _open_mean(self, values: Array) -> float:
        return float((self._open_share * values).sum()) * self._node_volume / self._open_volume

    def _weighted_slopes(self, weights: Array, out: Array) -> None:
        write_weighted_sum(self._open_share[None], (weights * self._densities).sum(keepdims=True), out)
