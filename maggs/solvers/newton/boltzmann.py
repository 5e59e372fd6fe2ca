"""Boltzmann's distribution in the charge-conserved Poisson–Boltzmann equation (paper, sections 3.3 and 3.4)."""

import math
from typing import NamedTuple

import numpy as np

from maggs._runtime import kernel, run_threaded
from maggs._types import Array
from maggs.solvers.problem import SMALLEST_CONCENTRATION, Problem


class Equilibrium(NamedTuple):
    dual: float  # the ions' term of the functional that Newton's method lowers
    entropy: float  # their term of the energy
    magnitude: float  # of the terms in `dual`, for judging its round-off


class _Nodes(NamedTuple):
    """Node arrays, with each plane flat."""

    potential: Array
    open_share: Array
    weights: Array  # of each species: first Boltzmann's factors, and in the end the concentrations


class _PlaneSums(NamedTuple):
    """By species and plane. Each plane is scaled by its own largest term, so that nothing overflows."""

    peaks: Array  # the exponent of that term
    sums: Array
    moments: Array  # of the potential


class _Normalisation(NamedTuple):
    level: float  # to add to the potential
    ion_charges: Array  # on a node, for a unit of concentration
    scales: Array  # by species and plane
    floors: Array


class Boltzmann:
    """Keeps `concentrations` in equilibrium with the last potential, at exact amounts and zero net charge."""

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        shape = problem.charge.shape
        self._open = np.ones(shape) if problem.accessibility is None else problem.accessibility
        self._open_volume = float(self._open.sum()) * problem.node_volume
        self._valences = np.array([ion.charge for ion in problem.species])
        self._amounts = np.array([ion.amount or 0.0 for ion in problem.species])
        # What each reservoir holds in the box at zero potential.
        self._capacities = np.array([(ion.bulk or 0.0) * self._open_volume for ion in problem.species])
        self._buffering = (self._capacities > 0) & (self._valences != 0)
        self._net_charge = float(problem.charge.sum() + (self._valences * self._amounts).sum())
        self.concentrations = np.empty((len(problem.species), *shape))

    def equilibrate(self, potential: Array, charge: Array) -> Equilibrium:
        """Set the level of `potential`, update the concentrations, and write the total node charge."""
        return (self._linear if self._problem.linear else self._nonlinear)(potential, charge)

    def response(self, unit: float, screening: Array) -> list[Array]:
        """Write −∂charge/∂φ at each node, over `unit`. Return the part of each species of fixed amount."""
        weights = self._valences**2 * self._problem.node_volume / unit
        profiles = self.concentrations
        if self._problem.linear:
            weights = weights * (self._amounts + self._capacities) / self._open_volume
            profiles = self._open[None]

        def combine(chosen: Array, out: Array) -> Array:
            chosen = chosen.sum(keepdims=True) if self._problem.linear else chosen
            flat = profiles.reshape(len(profiles), len(out), -1)
            run_threaded(_combine, len(out), profiles.size, flat, chosen, out.reshape(len(out), -1))
            return out

        combine(weights, screening)
        fixed = np.flatnonzero(self._amounts * weights)
        parts = [combine(weights * (np.arange(len(weights)) == s), np.empty_like(screening)) for s in fixed]
        return [part for part in parts if part.any()]

    def _linear(self, potential: Array, charge: Array) -> Equilibrium:
        q, volume = self._valences, self._problem.node_volume
        mean = float((self._open * potential).sum()) * volume / self._open_volume
        variance = float((self._open * (potential - mean) ** 2).sum()) * volume / self._open_volume
        level = -float(potential.mean())
        if self._buffering.any():
            level = (self._net_charge + (q * self._capacities).sum()) / (q**2 * self._capacities).sum() - mean
        potential += level
        mean += level
        np.copyto(charge, self._problem.charge)
        for s, profile in enumerate(self.concentrations):
            reference = mean if self._amounts[s] else 0.0
            density = (self._amounts[s] + self._capacities[s]) / self._open_volume
            np.multiply(self._open, density * (1 + q[s] * reference) - density * q[s] * potential, out=profile)
            charge += q[s] * volume * profile
        quadratic = 0.5 * (q**2 * (self._amounts * variance + self._capacities * (variance + mean**2))).sum()
        work = mean * (q * (self._amounts + self._capacities)).sum()
        ideal = sum(n * math.log(n / self._open_volume) for n in self._amounts if n)
        return Equilibrium(quadratic - work - ideal, quadratic + ideal, quadratic + abs(work) + abs(ideal))

    def _nonlinear(self, potential: Array, charge: Array) -> Equilibrium:
        q, volume, planes = self._valences, self._problem.node_volume, len(potential)
        weights = self.concentrations.reshape(len(q), planes, -1)
        nodes = _Nodes(potential.reshape(planes, -1), self._open.reshape(planes, -1), weights)
        peaks, sums, moments = by_plane = _PlaneSums(*np.empty((3, len(q), planes)))
        run_threaded(_boltzmann_weights, planes, 4 * weights.size, nodes, q, by_plane)
        peak = peaks.max(axis=1)
        rescale = np.exp(peaks - peak[:, None])
        total = (rescale * sums).sum(axis=1)
        mean_potential = (rescale * moments).sum(axis=1) / total
        log_mean = peak + np.log(total * volume / self._open_volume)  # of exp(−qφ) over the open volume
        level = self._neutral_level(log_mean) if self._buffering.any() else -float(potential.mean())
        log_mean -= q * level
        mean_potential += level
        in_reservoir = self._capacities > 0
        amounts = self._amounts.copy()
        amounts[in_reservoir] = self._capacities[in_reservoir] * np.exp(log_mean[in_reservoir])
        scales = rescale * (amounts / (total * volume))[:, None]
        floors = np.where(self._amounts + self._capacities > 0, SMALLEST_CONCENTRATION, 0.0)
        charges = self._problem.charge.reshape(planes, -1), charge.reshape(planes, -1)
        normalisation = _Normalisation(level, q * volume, scales, floors)
        run_threaded(_normalise, planes, 2 * weights.size, nodes, normalisation, *charges)
        terms = [
            amounts[s] - self._capacities[s] if in_reservoir[s] else n * (log_mean[s] - math.log(n / self._open_volume))
            for s, n in enumerate(self._amounts)
            if in_reservoir[s] or n
        ]
        work = q * amounts * mean_potential
        magnitude = sum(map(abs, terms)) + np.abs(work).sum() + amounts.sum()
        return Equilibrium(float(sum(terms)), float(-sum(terms) - work.sum()), float(magnitude))

    def _neutral_level(self, log_mean: Array) -> float:
        """The constant to add to the potential so that the reservoirs neutralise the box."""
        q = self._valences[self._buffering]
        logs = np.log(np.abs(q) * self._capacities[self._buffering]) + log_mean[self._buffering]
        if self._net_charge:
            logs = np.append(logs, math.log(abs(self._net_charge)))
        positive = np.append(q > 0, self._net_charge > 0)[: len(logs)]
        q = np.append(q, 0.0)[: len(logs)]
        # log(positive charge / negative charge) falls with the level at a bounded slope.
        level, low, high = 0.0, -math.inf, math.inf
        for _ in range(200):
            exponents = logs - q * level
            plus, minus = (np.logaddexp.reduce(exponents[side]) for side in (positive, ~positive))
            slope = (np.abs(q) * np.exp(exponents - np.where(positive, plus, minus))).sum()
            step = (plus - minus) / max(slope, 1e-300)
            low, high = (level, high) if step > 0 else (low, level)
            if abs(step) <= 1e-10 * (1 + abs(level)):
                return float(level + step)
            level = level + step if low < level + step < high else 0.5 * (low + high)
        return float(level)


def _boltzmann_weights(start: int, stop: int, nodes: _Nodes, valences: Array, by_plane: _PlaneSums) -> None:
    """NumPy's exponential is vectorised and numba's is not, so it runs between two kernels, on what the cache holds."""
    step = 1 + 2**15 // nodes.potential.shape[1]
    for first in range(start, stop, step):
        last = min(first + step, stop)
        _exponents(first, last, nodes, valences, by_plane.peaks)
        np.exp(nodes.weights[:, first:last], out=nodes.weights[:, first:last])
        _weigh(first, last, nodes, by_plane)


@kernel
def _exponents(start: int, stop: int, nodes: _Nodes, valences: Array, peaks: Array) -> None:
    potential, open_share, out = nodes
    for i in range(start, stop):
        phi, share = potential[i], open_share[i]
        lowest, highest = np.inf, -np.inf
        for k in range(len(phi)):
            if share[k] > 0 and not lowest <= phi[k] <= highest:
                lowest, highest = min(lowest, phi[k]), max(highest, phi[k])
        for s, valence in enumerate(valences):
            peak = peaks[s, i] = -valence * (lowest if valence > 0 else highest) if lowest <= highest else -np.inf
            for k in range(len(phi)):
                out[s, i, k] = min(max(-valence * phi[k] - peak, -700.0), 0.0)


@kernel
def _weigh(start: int, stop: int, nodes: _Nodes, by_plane: _PlaneSums) -> None:
    potential, open_share, weights = nodes
    for i in range(start, stop):
        for s in range(len(weights)):
            total = moment = 0.0
            for k in range(potential.shape[1]):
                weight = weights[s, i, k] * open_share[i, k]
                weights[s, i, k] = weight
                total += weight
                moment += weight * potential[i, k]
            by_plane.sums[s, i], by_plane.moments[s, i] = total, moment


@kernel
def _normalise(start: int, stop: int, nodes: _Nodes, by: _Normalisation, fixed: Array, charge: Array) -> None:
    (potential, open_share, weights), (level, ion_charges, scales, floors) = nodes, by
    for i in range(start, stop):
        for k in range(charge.shape[1]):
            potential[i, k] += level
            charge[i, k] = fixed[i, k]
        for s, ion_charge in enumerate(ion_charges):
            scale, floor = scales[s, i], floors[s]
            for k in range(charge.shape[1]):
                concentration = max(weights[s, i, k] * scale, floor if open_share[i, k] > 0 else 0.0)
                weights[s, i, k] = concentration
                charge[i, k] += ion_charge * concentration


@kernel
def _combine(start: int, stop: int, profiles: Array, weights: Array, out: Array) -> None:
    for i in range(start, stop):
        out[i] = 0
        for s, weight in enumerate(weights):
            for k in range(out.shape[1]):
                term = weight * profiles[s, i, k]
                out[i, k] += term if term > 1e-20 else 0.0  # denormal numbers are slow
