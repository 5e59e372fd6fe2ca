"""The exact potential in layers, one wave along them at a time.

G(k; z, z′) solves −(εG′)′ + εk²G = δ(z − z′) round the ring. Two unit charges a distance ρ apart along the layers
have the energy 2C ∫ G J₀(kρ) k dk, with Coulomb's constant C. In a uniform medium G = exp(−k|z − z′|)/2εk.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import j0

from integrators.field.layers.profile import LayerProfile
from maggs._types import Array
from maggs._units import COULOMB

_RINGS, _DEGREES = np.polynomial.legendre.leggauss(20), 24


class Waves(NamedTuple):
    numbers: Array
    weights: Array  # for 2C ∫ … k dk


def waves_between(lowest: float, highest: float, step: float) -> Waves:
    """Six Gauss points in each range of k. These ranges triple at first, up to a width of `step`.

    G has a pole at k = 0, which the lattice shares. So all sums that are compared must have the same `lowest`.
    """
    edges = np.geomspace(lowest, step, int(np.log(step / lowest) / np.log(3)) + 2)
    edges = np.append(edges, np.arange(2 * step, highest + step, step))
    points, weights = np.polynomial.legendre.leggauss(6)
    numbers = (edges[:-1, None] + np.diff(edges)[:, None] * (points + 1) / 2).ravel()
    return Waves(numbers, COULOMB * numbers * (np.diff(edges)[:, None] * weights).ravel())


class Solutions(NamedTuple):
    """At some heights, for each wave, in the endless repetition of the ring."""

    heights: Array
    own: Array  # G(z, z)
    growth: Array  # ln φ of the solution that grows upwards
    scale: Array  # 1/√ε


class ExactLayers:
    def __init__(self, profile: LayerProfile, waves: Waves) -> None:
        self.profile, self.waves = profile, waves
        widths = np.diff(profile.edges)
        self._below, self._growth = self._sweep(widths, profile.values)
        self._above = self._sweep(widths[::-1], profile.values[::-1])[0][::-1]

    def _cross(self, admittance: Array, width: Array, value: Array) -> tuple[Array, Array]:
        """From εφ′/φ at one face of a uniform step: that at the other, and the gain in ln φ."""
        depth, own = self.waves.numbers * width, self.waves.numbers * value
        tanh = np.tanh(depth)
        gain = 1 + admittance / own * tanh
        return (admittance + own * tanh) / gain, depth + np.log(gain / (1 + tanh))

    def _sweep(self, widths: Array, values: Array) -> tuple[Array, Array]:
        """At each edge, εφ′/φ and ln φ of the solution that grows along the steps, and so repeats but for a factor."""
        k = self.waves.numbers
        (a, b), (c, d) = np.eye(2)[..., None] + 0 * k  # one period maps εφ′/φ = Y to (aY + b)/(cY + d)
        for width, value in zip(widths, values, strict=True):
            tanh = np.tanh(k * width)
            shunt, series = value * k * tanh, tanh / (value * k)
            a, b, c, d = a + shunt * c, b + shunt * d, c + series * a, d + series * b
            a, b, c, d = np.array([a, b, c, d]) / (a + d)
        root = np.sqrt((a - d) ** 2 + 4 * b * c) + np.abs(a - d)
        admittances, growth = np.zeros((2, len(widths) + 1, len(k)))
        admittances[0] = np.where(a > d, root / (2 * c), 2 * b / root)
        for edge, (width, value) in enumerate(zip(widths, values, strict=True)):
            admittances[edge + 1], gain = self._cross(admittances[edge], width, value)
            growth[edge + 1] = growth[edge] + gain
        return admittances, growth

    def at(self, heights: Array) -> Solutions:
        profile = self.profile
        wrapped = profile.wrapped(heights)
        step = (np.searchsorted(profile.edges, wrapped, "right") - 1).clip(0, len(profile.values) - 1)
        values = profile.values[step, None]
        below, gain = self._cross(self._below[step], (wrapped - profile.edges[step])[..., None], values)
        above = self._cross(self._above[step + 1], (profile.edges[step + 1] - wrapped)[..., None], values)[0]
        return Solutions(heights, 1 / (below + above), self._growth[step] + gain, profile.at(heights) ** -0.5)

    def excess(self, first: Solutions, second: Solutions) -> Array:
        """G between each of the first heights and each of the second, less that of a medium of √(εε′)."""
        k, turn = self.waves.numbers, self._growth[-1]
        rise = second.growth - first.growth[:, None]
        upwards = (self.profile.wrapped(second.heights) >= self.profile.wrapped(first.heights)[:, None])[..., None]
        one_way = second.own * np.exp(-np.where(upwards, rise, rise + turn))
        other_way = first.own[:, None] * np.exp(np.where(upwards, rise - turn, rise))
        distances = np.abs(second.heights - first.heights[:, None])[..., None]
        direct = np.outer(first.scale, second.scale)[..., None] * np.exp(-k * distances) / (2 * k)
        return (one_way + other_way) / -np.expm1(-turn) - direct

    def point_energy(self, heights: Array, taper: Callable[[Array], Array]) -> Array:
        """Of a unit charge in the field of its images.

        The steps that stand for a smooth change have images too, which cancel only in the middle of each. So there
        the energy is a cubic through the four nearest middles.
        """
        edges, wrapped = self.profile.edges, self.profile.wrapped(heights)
        middles, widths = (edges[1:] + edges[:-1]) / 2, np.diff(edges)
        steps = (np.searchsorted(middles, wrapped)[..., None] + np.arange(-2, 2)) % len(middles)
        width, energies = widths[steps].max(axis=-1), self._point_energy(heights, taper)
        from_jumps = np.abs(wrapped[..., None] - self.profile.repeated(self.profile.jumps)).min(-1, initial=np.inf)
        smooth = (np.ptp(widths[steps], axis=-1) < 1e-6 * width) & (from_jumps > 3 * width) & (len(middles) > 4)
        t = (wrapped - middles[steps[..., 1]])[smooth] % self.profile.period / width[smooth]
        weights = np.vander(t, 4) @ np.linalg.inv(np.vander([-1.0, 0.0, 1.0, 2.0]))
        energies[smooth] = (weights * self._point_energy(middles[steps[smooth]], taper)).sum(axis=1)
        return energies

    def _point_energy(self, heights: Array, taper: Callable[[Array], Array]) -> Array:
        k, solutions = self.waves.numbers, self.at(heights)
        excess = solutions.own / np.tanh(self._growth[-1] / 2) - solutions.scale[..., None] ** 2 / (2 * k)
        return 0.5 * (excess * taper(k)) @ self.waves.weights

    def shell_energy(self, height: float, radius: float) -> float:
        """Of a uniform shell of unit charge, as a stack of rings. It includes Born's energy C/2aε."""
        cosines, shares = shell_rings(self.profile, height, radius)
        rings = self.at(height + radius * cosines)
        forms = shares[:, None] * j0(np.outer(radius * np.sqrt(1 - cosines**2), self.waves.numbers))
        excess = np.einsum("ak,abk,bk->k", forms, self.excess(rings, rings), forms) @ self.waves.weights
        # On a sphere, 1/r between two points is Σ P(cos θ) P(cos θ′)/a over Legendre's polynomials.
        moments = (shares * rings.scale) @ np.polynomial.legendre.legvander(cosines, _DEGREES)
        return 0.5 * float(excess + COULOMB * moments @ moments / radius)


def shell_rings(profile: LayerProfile, height: float, radius: float) -> tuple[Array, Array]:
    """The cosines of Gauss points between the interfaces that cut a shell, and their shares of it."""
    jumps = (profile.repeated(profile.jumps) - height) / radius
    cuts = np.concatenate([[-1], jumps[np.abs(jumps) < 1], [1]])
    halves = np.diff(cuts)[:, None] / 2
    return (cuts[:-1, None] + halves * (_RINGS[0] + 1)).ravel(), (halves * _RINGS[1] / 2).ravel()
