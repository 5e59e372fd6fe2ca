"""How fine the tables of a layered medium are: the panels across the layers, and the waves along them."""

import numpy as np

from integrators.field.layers.lattice import LayeredLattice
from integrators.panels import Panels
from maggs._types import Array

_FINEST = 0.2  # Å: the least `finest`. Images that are nearer than about this are blurred.
_COARSEST = 1.0  # Å: the greatest `finest`

# Wave numbers, times the width of the lattice's cells.
_LOWEST_WAVE = 1e-5
HIGHEST_LATTICE_WAVE = 8  # up to which the interaction of two splines is summed
# Wave numbers, times `finest`: where the sum over the images' waves ends, and how much sooner its taper is 1/e.
_HIGHEST_IMAGE_WAVE = 7.2
_TAPER = 1.8

_WIDEST_PANEL = 1.2  # in cells, for cubic splines. It falls as one over the root of their order.
_LOG_CHANGE = 0.5  # the change of ln ε that a panel may span
_PANEL_GRADING = 0.7  # how much wider a panel may be for each Å from a steep change of ε
_SAME_HEIGHT = 1e-6  # Å: edges that are closer than this count as one


class TableResolution:
    """Chooses the panels and the range of waves for the tables of one lattice.

    Args:
        lattice: the lattice that the tables are for.
        clearance: the least radius of a mobile charge, in Å. Larger ions stay further from their images, and so need
            less detail.

    Attributes:
        finest: the smallest detail that is resolved, in Å. It is the width that a panel may have at an interface.
        lowest_wave, highest_wave: the range of wave numbers, in 1/Å.
    """

    def __init__(self, lattice: LayeredLattice, clearance: float) -> None:
        self._lattice = lattice
        self.finest = float(np.clip(clearance / 2, _FINEST, _COARSEST))
        self.lowest_wave = _LOWEST_WAVE / lattice.width
        self.highest_wave = HIGHEST_LATTICE_WAVE / lattice.width
        permittivity_varies = len(lattice.profile.samples[0]) > 1
        if permittivity_varies:
            self.highest_wave = max(self.highest_wave, _HIGHEST_IMAGE_WAVE / self.finest)

    def taper(self, numbers: Array) -> Array:
        """Return the factor that ends the sum over waves smoothly: 1 for long waves, and nearly 0 at the highest."""
        return np.exp(-((numbers * _TAPER / self.highest_wave) ** 4))

    def own_taper(self, numbers: Array) -> Array:
        """Return the taper for a point charge's own energy.

        Where ε is curved, the waves beyond k hold a share ∝ 1/k of that energy. Richardson's rule adds it, if the
        profile has no sharp interface.
        """
        if len(self._lattice.profile.jumps):
            return self.taper(numbers)
        return 2 * self.taper(numbers) - self.taper(2 * numbers)

    def panels(self, breaks: Array, fineness: float) -> Panels:
        """Return panels that cover the lattice's `extent`, and have an edge at each of the `breaks` (Å) within it.

        Panels are halved until each is narrow beside its distance from interfaces and steep slopes. A `fineness` of 2
        allows them half the usual width.
        """
        lattice = self._lattice
        low, high = lattice.extent
        inner_breaks = breaks[(breaks > low + _SAME_HEIGHT) & (breaks < high - _SAME_HEIGHT)]
        edges = np.sort(np.append(inner_breaks, [low, high]))
        edges = edges[np.diff(edges, prepend=-np.inf) > _SAME_HEIGHT]

        steep_heights, steep_widths = self._steep_changes()
        widest = _WIDEST_PANEL * lattice.width * (4 / lattice.order) ** 0.5
        while True:
            distances = np.maximum(edges[:-1, None] - steep_heights, steep_heights - edges[1:, None]).clip(0)
            allowed = (steep_widths + _PANEL_GRADING * distances).min(axis=1, initial=widest)
            too_wide = np.diff(edges) > allowed / fineness
            if not too_wide.any():
                return Panels(edges, lattice.profile.period)
            middles = (edges[1:] + edges[:-1]) / 2
            edges = np.sort(np.append(edges, middles[too_wide]))

    def _steep_changes(self) -> tuple[Array, Array]:
        """Return the heights near the `extent` at which a panel must be narrower than a cell, and its width there."""
        lattice = self._lattice
        heights, values = lattice.profile.samples
        with np.errstate(divide="ignore"):
            widths = _LOG_CHANGE * np.diff(heights) / np.abs(np.diff(np.log(values)))
        widths = np.maximum(widths, self.finest)
        is_steep = widths < lattice.width

        steep_heights = lattice.profile.repeated(heights[1:][is_steep])
        steep_widths = np.resize(widths[is_steep], len(steep_heights))  # the same again in each period
        low, high = lattice.extent
        is_near = np.abs(steep_heights - (low + high) / 2) < (high - low) / 2 + 2 * lattice.width
        return steep_heights[is_near], steep_widths[is_near]
