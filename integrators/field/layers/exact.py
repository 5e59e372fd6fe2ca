"""The exact potential in layers, one wave along them at a time.

G(k; z, z′) solves −(εG′)′ + εk²G = δ(z − z′) round the ring. Two unit charges a distance ρ apart along the layers
have the energy 2C ∫ G J₀(kρ) k dk, with Coulomb's constant C. In a uniform medium G = exp(−k|z − z′|)/2εk.

G is built from the two solutions φ of the same equation without a source: one that grows upwards, and one that grows
downwards. They grow exponentially, so each is kept as ln φ and as its *admittance* εφ′/φ, taken in the direction in
which it grows. Both are continuous at an interface.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre
from scipy.special import j0

from maggs._types import Array
from maggs._units import COULOMB
from maggs.media import LayerProfile

_POINTS_PER_RANGE = 6  # Gauss points in each range of wave numbers
_RING_POINTS, _RING_WEIGHTS = legendre.leggauss(20)  # for each part of a shell between two interfaces
_HIGHEST_DEGREE = 24  # of the Legendre polynomials in a shell's own energy

Taper = Callable[[Array], Array]  # gives the factor with which each wave number counts


class WaveQuadrature(NamedTuple):
    """A rule for integrals over the waves along the layers: 2C ∫ f(k) k dk is f(numbers) @ weights."""

    numbers: Array  # (waves,) in 1/Å
    weights: Array  # (waves,) in eV/Å, for unit charges


def waves_between(lowest: float, highest: float, step: float) -> WaveQuadrature:
    """Return a Gauss rule for the wave numbers from `lowest` to at least `highest`, in 1/Å.

    It is made of ranges of k, which triple at first, up to a width of `step`. G has a pole at k = 0, which the lattice
    shares. So all sums that are compared must have the same `lowest`.
    """
    triplings = int(np.log(step / lowest) / np.log(3))
    edges = np.append(np.geomspace(lowest, step, triplings + 2), np.arange(2 * step, highest + step, step))
    widths = np.diff(edges)[:, None]
    points, weights = legendre.leggauss(_POINTS_PER_RANGE)  # on (−1, 1), so the weights hold the factor 2
    numbers = (edges[:-1, None] + widths * (points + 1) / 2).ravel()
    return WaveQuadrature(numbers, COULOMB * numbers * (widths * weights).ravel())


class WaveSolutions(NamedTuple):
    """What G is built from, at some heights and for each wave.

    The ring is unrolled into an endless repetition of its layers, so none of this includes a source's periodic images.
    """

    heights: Array  # (...) in Å
    own: Array  # (..., waves) in Å: G(z, z)
    growth: Array  # (..., waves): ln φ of the solution that grows upwards, from the start of the period
    scale: Array  # (...): 1/√ε

    def row(self, index: int) -> "WaveSolutions":
        """Return the solutions at `heights[index]`."""
        return WaveSolutions(self.heights[index], self.own[index], self.growth[index], self.scale[index])


class ExactLayers:
    """The Green function G of a profile of steps, for each wave of a quadrature, and the energies that follow."""

    def __init__(self, profile: LayerProfile, waves: WaveQuadrature) -> None:
        self.profile = profile
        self.waves = waves
        widths = np.diff(profile.edges)
        # These are (edges, waves). The admittances are those of the layers below each edge, and of those above it.
        self._below, self._growth = self._growing_solution(widths, profile.values)
        from_the_top, _ = self._growing_solution(widths[::-1], profile.values[::-1])
        self._above = from_the_top[::-1]

    def at(self, heights: Array) -> WaveSolutions:
        """Return the solutions at heights (Å) of any shape."""
        profile = self.profile
        wrapped = profile.wrapped(heights)
        step = (np.searchsorted(profile.edges, wrapped, "right") - 1).clip(0, len(profile.values) - 1)
        permittivity = profile.values[step, None]
        from_bottom = (wrapped - profile.edges[step])[..., None]
        from_top = (profile.edges[step + 1] - wrapped)[..., None]
        below, gain = self._cross_step(self._below[step], from_bottom, permittivity)
        above, _ = self._cross_step(self._above[step + 1], from_top, permittivity)
        return WaveSolutions(heights, 1 / (below + above), self._growth[step] + gain, profile.at(heights) ** -0.5)

    def excess(self, first: WaveSolutions, second: WaveSolutions) -> Array:
        """Return G on the ring less that of an endless uniform medium of √(εε′): (first, second, waves) in Å.

        Below a source at z′, G is G(z′, z′) φ(z)/φ(z′), with the φ that grows upwards. On a ring the wave gets from one
        height to the other both ways round, and after any number of further turns, which form a geometric series.
        """
        k = self.waves.numbers
        turn = self._growth[-1]  # the gain in ln φ over one period
        rise = second.growth - first.growth[:, None]
        second_is_higher = self.profile.wrapped(second.heights) >= self.profile.wrapped(first.heights)[:, None]
        second_is_higher = second_is_higher[..., None]
        down_from_second = second.own * np.exp(-np.where(second_is_higher, rise, rise + turn))
        down_from_first = first.own[:, None] * np.exp(np.where(second_is_higher, rise - turn, rise))
        on_ring = (down_from_second + down_from_first) / -np.expm1(-turn)

        distances = np.abs(second.heights - first.heights[:, None])[..., None]
        uniform = np.outer(first.scale, second.scale)[..., None] * np.exp(-k * distances) / (2 * k)
        return on_ring - uniform

    def point_energy(self, heights: Array, taper: Taper) -> Array:
        """Return the energy (eV) of a unit point charge in the field of its images, at each height.

        The steps that stand for a smooth change of ε have images too, which cancel only in the middle of each. So there
        the energy is a cubic through the four nearest middles.
        """
        profile = self.profile
        energies = self._energy_among_steps(heights, taper)

        wrapped = profile.wrapped(heights)
        middles = (profile.edges[1:] + profile.edges[:-1]) / 2
        nearest = (np.searchsorted(middles, wrapped)[..., None] + np.arange(-2, 2)) % len(middles)
        widths = np.diff(profile.edges)[nearest]
        width = widths.max(axis=-1)

        # A smooth change is one of equally wide steps, away from the sharp interfaces.
        are_equally_wide = np.ptp(widths, axis=-1) < 1e-6 * width
        from_jumps = np.abs(wrapped[..., None] - profile.repeated(profile.jumps)).min(-1, initial=np.inf)
        smooth = are_equally_wide & (from_jumps > 3 * width) & (len(middles) > 4)

        # In widths from the second middle, the four lie at −1, 0, 1 and 2.
        place = (wrapped - middles[nearest[..., 1]])[smooth] % profile.period / width[smooth]
        weights = np.vander(place, 4) @ np.linalg.inv(np.vander([-1.0, 0.0, 1.0, 2.0]))
        energies[smooth] = (weights * self._energy_among_steps(middles[nearest[smooth]], taper)).sum(axis=1)
        return energies

    def shell_energy(self, height: float, radius: float) -> float:
        """Return the energy (eV) of a uniform spherical shell of unit charge, whose centre is at `height`.

        The shell is taken as a stack of rings. The result includes Born's energy C/2aε for the radius a.
        """
        cosines, shares = shell_rings(self.profile, height, radius)
        rings = self.at(height + radius * cosines)
        ring_radii = radius * np.sqrt(1 - cosines**2)
        form_factors = shares[:, None] * j0(np.outer(ring_radii, self.waves.numbers))
        excess = np.einsum("ak,abk,bk->k", form_factors, self.excess(rings, rings), form_factors) @ self.waves.weights

        # That lacks C/(r √(εε′)). Between two rings of a sphere, the mean of 1/r is Σ P(cos θ) P(cos θ′)/a over
        # Legendre's polynomials P.
        moments = (shares * rings.scale) @ legendre.legvander(cosines, _HIGHEST_DEGREE)
        return 0.5 * float(excess + COULOMB * moments @ moments / radius)

    def _energy_among_steps(self, heights: Array, taper: Taper) -> Array:
        """Return a point charge's energy (eV) with the images of every step: C ∫ (G(z, z) − 1/2εk) k dk, tapered."""
        k = self.waves.numbers
        solutions = self.at(heights)
        on_ring = solutions.own / np.tanh(self._growth[-1] / 2)
        uniform = solutions.scale[..., None] ** 2 / (2 * k)
        return 0.5 * ((on_ring - uniform) * taper(k)) @ self.waves.weights

    def _cross_step(self, admittance: Array, width: Array, permittivity: Array) -> tuple[Array, Array]:
        """From the admittance at one face of a uniform step, return that at the other, and the gain in ln φ.

        Within the step, φ is in proportion to cosh kz + (admittance/εk) sinh kz.
        """
        depth = self.waves.numbers * width
        bulk_admittance = self.waves.numbers * permittivity
        tanh = np.tanh(depth)
        gain_over_cosh = 1 + admittance / bulk_admittance * tanh
        log_gain = depth + np.log(gain_over_cosh / (1 + tanh))  # cosh x = exp x/(1 + tanh x), which cannot overflow
        return (admittance + bulk_admittance * tanh) / gain_over_cosh, log_gain

    def _growing_solution(self, widths: Array, values: Array) -> tuple[Array, Array]:
        """Return the admittance and ln φ, both (edges, waves), of the solution that grows along these steps."""
        admittances, growth = np.zeros((2, len(widths) + 1, len(self.waves.numbers)))
        admittances[0] = _periodic_admittance(self.waves.numbers, widths, values)
        for edge, (width, permittivity) in enumerate(zip(widths, values, strict=True)):
            admittances[edge + 1], gain = self._cross_step(admittances[edge], width, permittivity)
            growth[edge + 1] = growth[edge] + gain
        return admittances, growth


def _periodic_admittance(k: Array, widths: Array, values: Array) -> Array:
    """Return, for each wave, the admittance at the first edge that comes back after one period of these steps.

    It is that of the growing solution, which repeats but for a factor. A period maps an admittance Y to
    (aY + b)/(cY + d), where the matrix is the product of one for each step. So Y is the positive root of a quadratic.
    """
    a, d = np.ones((2, len(k)))
    b, c = np.zeros((2, len(k)))
    for width, permittivity in zip(widths, values, strict=True):
        tanh = np.tanh(k * width)
        shunt = permittivity * k * tanh
        series = tanh / (permittivity * k)
        product = np.array([a + shunt * c, b + shunt * d, c + series * a, d + series * b])
        a, b, c, d = product / (product[0] + product[3])  # a common factor does not count, and would overflow
    # Of the two forms of the root, take the one in which nothing cancels.
    root = np.sqrt((a - d) ** 2 + 4 * b * c) + np.abs(a - d)
    return np.where(a > d, root / (2 * c), 2 * b / root)


def shell_rings(profile: LayerProfile, height: float, radius: float) -> tuple[Array, Array]:
    """Cut a spherical shell into rings, and return the cosines of their polar angles and their shares of its area.

    The rings are Gauss points in each part of the shell that lies between two sharp interfaces.
    """
    jumps = (profile.repeated(profile.jumps) - height) / radius
    cuts = np.concatenate([[-1], jumps[np.abs(jumps) < 1], [1]])
    half_widths = np.diff(cuts)[:, None] / 2
    cosines = cuts[:-1, None] + half_widths * (_RING_POINTS + 1)
    shares = half_widths * _RING_WEIGHTS / 2
    return cosines.ravel(), shares.ravel()
