"""Boltzmann's distribution in the charge-conserved Poisson–Boltzmann equation (paper, sections 3.3 and 3.4).

A species of valence q has the concentration c ∝ exp(−qφ) wherever it can go. The factor is the bulk's concentration
for a reservoir, and else the one that gives the species its amount.
"""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from maggs._runtime import kernel, run_threaded
from maggs._types import Array
from maggs.solvers.ions.model import Equilibrium, IdealIons, write_weighted_sum
from maggs.solvers.problem import SMALLEST_CONCENTRATION, Species
from maggs.solvers.solution import Solution

_LEAST_EXPONENT = -700.0  # whose exponential is still a normal number
_NODES_IN_CACHE = 2**15


class _Planes(NamedTuple):
    """Node arrays, with each plane flat."""

    potential: Array  # (planes, nodes)
    open_shares: Array  # (rooms, planes, nodes)
    weights: Array  # (species, planes, nodes): first Boltzmann's factors, and in the end the concentrations


class _PlaneSums(NamedTuple):
    """All of shape (species, planes). Each plane is scaled by its own largest term, so that nothing overflows."""

    peaks: Array  # the exponent of that term
    sums: Array  # of the weights
    moments: Array  # of the weights times the potential


class _Normalisation(NamedTuple):
    """What turns the weights into concentrations."""

    level: float  # to add to the potential
    ion_charges: Array  # (species,): on a node, for a unit of concentration
    scales: Array  # (species, planes)
    floors: Array  # (species,): the least concentration


class BoltzmannIons(IdealIons):
    """The ions of the nonlinear Poisson–Boltzmann equation."""

    def equilibrate(self, potential: Array, charge: Array) -> Equilibrium:
        q = self._valences
        count = len(potential)
        weights = self.concentrations.reshape(len(q), count, -1)
        open_shares = self._open_shares.reshape(len(self._open_shares), count, -1)
        planes = _Planes(potential.reshape(count, -1), open_shares, weights)

        # Boltzmann's factors, and their sums over the open volume.
        by_plane = _PlaneSums(*np.empty((3, len(q), count)))
        run_threaded(_boltzmann_weights, count, 4 * weights.size, planes, q, by_plane)
        peak = by_plane.peaks.max(axis=1)
        plane_scales = np.exp(by_plane.peaks - peak[:, None])
        total = (plane_scales * by_plane.sums).sum(axis=1)
        mean_potential = (plane_scales * by_plane.moments).sum(axis=1) / total  # that each species' ions feel
        log_mean = peak + np.log(total * self._node_volume / self._open_volumes)  # ln⟨exp(−qφ)⟩

        # The potential's level, and the amounts that the reservoirs then supply.
        level = self._neutral_level(log_mean) if self._can_neutralise.any() else -float(potential.mean())
        log_mean -= q * level
        mean_potential += level
        from_reservoir = self._capacities > 0
        amounts = self._amounts.copy()
        amounts[from_reservoir] = self._capacities[from_reservoir] * np.exp(log_mean[from_reservoir])

        scales = plane_scales * (amounts / (total * self._node_volume))[:, None]
        floors = np.where(self._amounts + self._capacities > 0, SMALLEST_CONCENTRATION, 0.0)
        normalisation = _Normalisation(level, q * self._node_volume, scales, floors)
        fixed = self._fixed_charge.reshape(count, -1)
        run_threaded(_normalise, count, 2 * weights.size, planes, normalisation, fixed, charge.reshape(count, -1))
        return self._energies(amounts, log_mean, mean_potential)

    @staticmethod
    def excess_pressures(
        solution: Solution, species: Sequence[Species], accessibility: Array, site_volume: float
    ) -> Iterator[Array]:
        """That of an ideal gas: c − c_bulk."""
        for index, (ion, concentration) in enumerate(zip(species, solution.concentrations, strict=True)):
            yield concentration - (ion.bulk or 0.0) * accessibility[index % len(accessibility)]

    def _weighted_slopes(self, weights: Array, out: Array) -> None:
        write_weighted_sum(self.concentrations, weights, out)

    def _energies(self, amounts: Array, log_mean: Array, mean_potential: Array) -> Equilibrium:
        """In the dual, a reservoir has N − N₀, and a fixed amount has N (ln⟨exp(−qφ)⟩ − ln(N/V))."""
        terms = []
        for s, amount in enumerate(amounts):
            if self._capacities[s] > 0:
                terms.append(amount - self._capacities[s])
            elif amount:
                terms.append(amount * (log_mean[s] - math.log(amount / self._open_volumes[s])))
        work = self._valences * amounts * mean_potential
        magnitude = sum(map(abs, terms)) + np.abs(work).sum() + amounts.sum()
        return Equilibrium(float(sum(terms)), float(-sum(terms) - work.sum()), float(magnitude))

    def _neutral_level(self, log_mean: Array) -> float:
        """The constant to add to the potential so that the reservoirs neutralise the box.

        ln(positive charge / negative charge) falls with the level at a bounded slope. So Newton's method finds its
        zero, with bisection as a guard.
        """
        q = self._valences[self._can_neutralise]
        log_charges = np.log(np.abs(q) * self._capacities[self._can_neutralise]) + log_mean[self._can_neutralise]
        is_positive = q > 0
        if self._net_charge:  # one more charge, which does not answer to the level
            log_charges = np.append(log_charges, math.log(abs(self._net_charge)))
            is_positive = np.append(is_positive, self._net_charge > 0)
            q = np.append(q, 0.0)

        level, low, high = 0.0, -math.inf, math.inf
        for _ in range(200):
            exponents = log_charges - q * level
            log_positive = np.logaddexp.reduce(exponents[is_positive])
            log_negative = np.logaddexp.reduce(exponents[~is_positive])
            shares = np.exp(exponents - np.where(is_positive, log_positive, log_negative))
            step = (log_positive - log_negative) / max((np.abs(q) * shares).sum(), 1e-300)
            if abs(step) <= 1e-10 * (1 + abs(level)):
                return float(level + step)
            if step > 0:
                low = level
            else:
                high = level
            level = level + step if low < level + step < high else 0.5 * (low + high)
        return float(level)


def _boltzmann_weights(start: int, stop: int, planes: _Planes, valences: Array, by_plane: _PlaneSums) -> None:
    """Fill in the weights and their sums for the planes from `start` to `stop`.

    NumPy's exponential is vectorised and numba's is not, so it runs between two kernels, on what the cache holds.
    """
    batch = 1 + _NODES_IN_CACHE // planes.potential.shape[1]
    for first in range(start, stop, batch):
        last = min(first + batch, stop)
        _exponents(first, last, planes, valences, by_plane.peaks)
        np.exp(planes.weights[:, first:last], out=planes.weights[:, first:last])
        _weigh(first, last, planes, by_plane)


@kernel
def _exponents(start: int, stop: int, planes: _Planes, valences: Array, peaks: Array) -> None:
    """Write −qφ, less its greatest value among the plane's open nodes, which goes to `peaks`."""
    potential, open_shares, out = planes
    for i in range(start, stop):
        phi = potential[i]
        lowest, highest = np.inf, -np.inf
        for s, valence in enumerate(valences):
            if s < len(open_shares):  # or else it shares the first species' room
                share = open_shares[s, i]
                lowest, highest = np.inf, -np.inf
                for k in range(len(phi)):
                    if share[k] > 0 and not lowest <= phi[k] <= highest:
                        lowest, highest = min(lowest, phi[k]), max(highest, phi[k])
            peak = -np.inf  # for a plane that is closed
            if lowest <= highest:
                peak = -valence * (lowest if valence > 0 else highest)
            peaks[s, i] = peak
            for k in range(len(phi)):
                out[s, i, k] = min(max(-valence * phi[k] - peak, _LEAST_EXPONENT), 0.0)


@kernel
def _weigh(start: int, stop: int, planes: _Planes, by_plane: _PlaneSums) -> None:
    """Multiply Boltzmann's factors by the open share, and sum them."""
    potential, open_shares, weights = planes
    for i in range(start, stop):
        for s in range(len(weights)):
            open_share = open_shares[s % len(open_shares)]
            total = moment = 0.0
            for k in range(potential.shape[1]):
                weight = weights[s, i, k] * open_share[i, k]
                weights[s, i, k] = weight
                total += weight
                moment += weight * potential[i, k]
            by_plane.sums[s, i] = total
            by_plane.moments[s, i] = moment


@kernel
def _normalise(start: int, stop: int, planes: _Planes, by: _Normalisation, fixed: Array, charge: Array) -> None:
    """Shift the potential, turn the weights into concentrations, and add the ions' charge to the `fixed` one."""
    potential, open_shares, weights = planes
    level, ion_charges, scales, floors = by
    for i in range(start, stop):
        for k in range(charge.shape[1]):
            potential[i, k] += level
            charge[i, k] = fixed[i, k]
        for s, ion_charge in enumerate(ion_charges):
            scale, floor = scales[s, i], floors[s]
            open_share = open_shares[s % len(open_shares)]
            for k in range(charge.shape[1]):
                concentration = max(weights[s, i, k] * scale, floor if open_share[i, k] > 0 else 0.0)
                weights[s, i, k] = concentration
                charge[i, k] += ion_charge * concentration
