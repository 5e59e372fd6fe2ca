"""What is uniform along the layers: charged walls, the background and an applied field. Potentials are in V."""

import numpy as np

from integrators.field.environment import Environment
from integrators.field.layers.planes import Planes
from integrators.field.layers.profile import LayerProfile
from maggs._types import Array
from maggs._units import COULOMB


class Sheets:
    def __init__(self, environment: Environment, profile: LayerProfile) -> None:
        self._environment, self._profile = environment, profile
        self._area = np.delete(environment.lengths, profile.axis).prod()
        _, self._places, self._densities = environment.sheets.T

    @property
    def energy(self) -> float:
        """Of the walls with each other."""
        return 0.5 * self._area * float(self._densities @ self._of_walls(self._places))

    def potential(self, heights: Array) -> Array:
        """Along a periodic axis it lacks the applied field's mean, and so repeats."""
        profile, field = self._profile, self._environment.applied_field[self._profile.axis]
        drop = profile.resistance(heights) - profile.resistance(np.zeros(1).clip(*profile.edges[[0, -2]]))
        if profile.is_open:
            return self._of_walls(heights) - field * profile.values[[0, -2]].min() * drop
        return self._of_walls(heights) + field * (heights - drop * profile.period / profile.total_resistance)

    def net_charge_term(self, planes: Planes, heights: Array, nodes: Array, weights: Array) -> Array:
        """What a charge on these planes (not wrapped) gains, for the lattice's background is not the true one.

        Beyond the splines' reach, two sheets' exact energy differs from the lattice's by f(z) + f(z′). Over all pairs
        that sums to the net charge times Σ q f.
        """
        profile, count = self._profile, len(planes.centres)
        places = profile.resistance(planes.centres)
        to_background = (self._between(places[:, None], places) - np.diag(planes.mixing)).mean(axis=1)
        on_lattice = (weights * (to_background.mean() / 2 - to_background)[nodes % count]).sum(axis=-1)
        distances = places[nodes % count] + nodes // count * profile.total_resistance
        spread = (weights * (distances - profile.resistance(heights)[..., None]) ** 2).sum(axis=-1)
        difference = self._with_background(heights) - on_lattice - spread / (2 * profile.total_resistance)
        return 4 * np.pi * COULOMB * self._environment.net_charge / self._area * difference

    def _between(self, first: Array, second: Array) -> Array:
        """For sheets at these values of R, and a background that is uniform in R."""
        gap = np.abs(first - second)
        gap = np.where(gap > self._profile.total_resistance, gap % self._profile.total_resistance, gap)
        return gap * (gap / self._profile.total_resistance - 1) / 2

    def _with_background(self, heights: Array) -> Array:
        """The p(z) that turns `_between` into the energy with the true background, as `_between` + p(z) + p(z′)."""
        profile = self._profile
        if profile.is_open:  # the flux leaves through both ends, in proportion to their ε
            low, high = profile.values[[0, -2]]
            origin = profile.resistance(np.zeros(1).clip(*profile.edges[[0, -2]]))
            return (low - high) / (2 * (low + high)) * (profile.resistance(heights) - origin)
        # With the mean taken over z and not over R, (εp′)′ is 1/period less 1/(ε × total resistance).
        z = np.union1d(profile.edges, np.linspace(profile.edges[0], profile.edges[-1], 2**16))
        resistance = profile.resistance(z)
        flux, steps = (z - z[0]) / profile.period - resistance / profile.total_resistance, np.diff(resistance)
        flux = (flux[1:] + flux[:-1]) / 2
        flux -= flux @ steps / profile.total_resistance
        potential = np.append(0, np.cumsum(flux * steps))
        mean, at_start = (
            np.trapezoid(part, z) / profile.period for part in (potential, self._between(resistance, z[:1] * 0))
        )
        return np.interp(profile.wrapped(heights), z, potential) - (at_start + mean) / 2

    def _of_walls(self, heights: Array) -> Array:
        if not len(self._places):
            return np.zeros(heights.shape)
        coupling = self._between(self._profile.resistance(heights)[..., None], self._profile.resistance(self._places))
        coupling += self._with_background(heights)[..., None] + self._with_background(self._places)
        return 4 * np.pi * COULOMB * coupling @ self._densities
