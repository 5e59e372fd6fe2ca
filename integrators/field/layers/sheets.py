"""The potential of all that is uniform along the layers: charged walls, the background and an applied field.

Such a potential is simplest in the coordinate R = ∫ dz/ε, in which it is linear wherever there is no charge. A sheet
of the density σ (e/Å²) at z′ gives the potential 4πCσ (g(R − R′) + p(z) + p(z′)) at z, in V. Here g is the Green
function of the ring with a neutralising background that is uniform in R, and p turns that background into the true one.
"""

import numpy as np

from integrators.field.environment import Environment
from integrators.field.layers.planes import Planes
from integrators.field.layers.weights import PanelWeights
from maggs._types import Array
from maggs._units import COULOMB
from maggs.media import LayerProfile

_SAMPLES = 2**16  # heights over one period, on which the true background's potential is integrated


class Sheets:
    """The fixed potential in layers, as a function of height."""

    def __init__(self, environment: Environment, profile: LayerProfile) -> None:
        self._environment = environment
        self._profile = profile
        self._area = np.delete(environment.lengths, profile.axis).prod()
        _, self._wall_heights, self._wall_densities = environment.sheets.T

    @property
    def energy(self) -> float:
        """The energy of the charged walls with each other, in eV; and what metal walls add that no move changes."""
        of_walls = 0.5 * self._area * float(self._wall_densities @ self._potential_of_walls(self._wall_heights))
        plates = self._environment.plates
        if plates is None:
            return of_walls
        # The low wall is the potential's zero. The battery has also charged the empty capacitor.
        low = np.array([plates.low])
        at_low_wall = self._potential_of_applied_field(low) - self._environment.applied_field[plates.axis] * low
        of_battery = -0.5 * plates.empty_capacitance * plates.voltage**2
        return of_walls + of_battery - self._environment.net_charge * at_low_wall.item()

    def potential(self, heights: Array) -> Array:
        """Return the potential (V) of the charged walls and of the applied field, at these heights (Å).

        Along a periodic axis it lacks the applied field's mean, and so repeats.
        """
        return self._potential_of_walls(heights) + self._potential_of_applied_field(heights)

    def net_charge_term(self, planes: Planes, weights: PanelWeights) -> Array:
        """Return the potential (V) that a net charge adds, since the lattice's background is not the true one.

        The result is (panels, 4), for a charge at each knot of the weights' panels.

        The lattice's background puts an equal charge on each plane. So two of its planes i and j interact by
        G_ij − Ḡ_i − Ḡ_j + Ḡ, where G is the Green function between planes, Ḡ_i its mean over j, and Ḡ that over both.
        That has the form g + p + p′ too, with Ḡ/2 − Ḡ_i in place of p. G is g, less the node's mixing where i = j:
        the flux steps there, and the mixing takes ½ m × (step)² off the energy (see flux.py).

        Beyond the splines' reach, two sheets' exact energy therefore differs from the lattice's by f(z) + f(z′), with

            f = p − Σ weight × (Ḡ/2 − Ḡ_i) − (the weights' variance in R) / (2 × the ring's whole R).

        Over all pairs that sums to the net charge times Σ q f.
        """
        profile = self._profile
        heights = weights.panels.knots()
        turns, own_planes = np.divmod(weights.planes[:, None], len(planes.centres))
        plane_resistances = profile.resistance(planes.centres)

        # What the lattice has in place of p: on each plane, and then under a charge's weights.
        between_planes = self._ring_green(plane_resistances[:, None], plane_resistances) - np.diag(planes.mixing)
        with_background = between_planes.mean(axis=1)
        term_by_plane = with_background.mean() / 2 - with_background
        on_lattice = (weights.values * term_by_plane[own_planes]).sum(axis=-1)

        # g is a parabola, so spreading a sheet over planes adds its variance in R, times half of g's curvature.
        unwrapped_resistances = plane_resistances[own_planes] + turns * profile.total_resistance
        from_charge = unwrapped_resistances - profile.resistance(heights)[..., None]
        variance = (weights.values * from_charge**2).sum(axis=-1)

        difference = self._background_term(heights) - on_lattice - variance / (2 * profile.total_resistance)
        return 4 * np.pi * COULOMB * self._environment.net_charge / self._area * difference

    def _potential_of_walls(self, heights: Array) -> Array:
        if not len(self._wall_heights):
            return np.zeros(heights.shape)
        resistance = self._profile.resistance
        coupling = self._ring_green(resistance(heights)[..., None], resistance(self._wall_heights))
        coupling += self._background_term(heights)[..., None] + self._background_term(self._wall_heights)
        return 4 * np.pi * COULOMB * coupling @ self._wall_densities

    def _potential_of_applied_field(self, heights: Array) -> Array:
        """Return the potential (V) of the applied field across the layers. Its displacement εE is the same in each."""
        profile = self._profile
        field = self._environment.applied_field[profile.axis]
        resistance = self._resistance_from_origin(heights)
        if profile.is_open:  # the applied field is that far outside, on the side of the lower ε
            return -field * self._outer_permittivities().min() * resistance
        return field * (heights - resistance * profile.period / profile.total_resistance)

    def _resistance_from_origin(self, heights: Array) -> Array:
        """Return R counted from z = 0, or from the nearest height to that between the first and the last step."""
        profile = self._profile
        origin = np.zeros(1).clip(profile.edges[0], profile.edges[-2])
        return profile.resistance(heights) - profile.resistance(origin)

    def _outer_permittivities(self) -> Array:
        """Return ε at the low and at the high end of an open axis. The profile's last step is the seam."""
        return self._profile.values[[0, -2]]

    def _ring_green(self, first: Array, second: Array) -> Array:
        """Return g (Å) for sheets at these values of R: d (d/total − 1)/2, where d is the gap between them."""
        total = self._profile.total_resistance
        gap = np.abs(first - second)
        gap = np.where(gap > total, gap % total, gap)
        return gap * (gap / total - 1) / 2

    def _background_term(self, heights: Array) -> Array:
        """Return p (Å) at these heights.

        On a periodic axis the true background is uniform in z. On an open one there is none: the flux leaves through
        both ends, in proportion to their ε.
        """
        if self._profile.is_open:
            low, high = self._outer_permittivities()
            return (low - high) / (2 * (low + high)) * self._resistance_from_origin(heights)
        return self._periodic_background_term(heights)

    def _periodic_background_term(self, heights: Array) -> Array:
        """Return p on a periodic axis, by integrating (εp′)′ = 1/period − 1/(ε × total resistance) twice."""
        profile = self._profile
        z = np.union1d(profile.edges, np.linspace(profile.edges[0], profile.edges[-1], _SAMPLES))
        resistance = profile.resistance(z)
        steps = np.diff(resistance)
        slope = (z - z[0]) / profile.period - resistance / profile.total_resistance  # εp′, which is dp/dR
        slope = (slope[1:] + slope[:-1]) / 2
        slope -= slope @ steps / profile.total_resistance  # so that p repeats
        term = np.append(0, np.cumsum(slope * steps))

        # The constant makes a sheet's potential zero in the mean over z. The sheet is taken at the period's start.
        mean_term = np.trapezoid(term, z) / profile.period
        mean_green = np.trapezoid(self._ring_green(resistance, np.zeros(1)), z) / profile.period
        return np.interp(profile.wrapped(heights), z, term) - (mean_green + mean_term) / 2
