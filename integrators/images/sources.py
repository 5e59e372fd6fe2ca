"""What polarises the boundaries and never changes: buried charges, charged walls and an applied field."""

import math
from typing import NamedTuple

import numpy as np

from integrators.images.panels import PanelSystem
from integrators.obstacles import NO_PERIOD
from maggs._types import Array


class FixedSources(NamedTuple):
    """The sources, as they are in the plain solvent."""

    positions: Array  # (buried charges, 3), Å
    charges: Array  # (buried charges,), e
    sheets: Array  # (sheets, 3): charged walls, as rows of axis, place (Å) and e/Å²
    field: Array  # (3,), V/Å


class FixedPotential:
    """The sources' reaction potential, in a box with these `periods` (3,). `strength` is C/ε of the solvent.

    A mean field E along periodic axes puts the charge −E·∇ε/4π on the boundaries, which the lattice knows nothing of.
    So the direct potential of that charge is part of the answer too.
    """

    def __init__(self, system: PanelSystem, sources: FixedSources, periods: Array, strength: float) -> None:
        self._system = system
        points = system.surface.points
        is_periodic = periods < NO_PERIOD
        plain = system.on_panels(sources.positions, strength * sources.charges)
        plain += strength * _potential_of_sheets(sources.sheets, periods, points)
        plain -= points @ (sources.field * ~is_periodic)
        self._induced = -system.surface.jumps @ (sources.field * is_periodic) / (4 * math.pi)  # V Å
        if self._induced.any():
            plain += system.on_panels(points, self._induced, at_centres=True)
        self._on_panels = system.solve(plain - plain.mean())

    def at(self, points: Array, couplings: Array) -> Array:
        """Return it in V, at `points` (points, 3) in the solvent that have these `couplings` to the panels."""
        potentials = (couplings @ self._on_panels).astype(float)
        if self._induced.any():
            potentials += self._system.unit_potentials(points, self._system.surface.points) @ self._induced
        return potentials


def _potential_of_sheets(sheets: Array, periods: Array, points: Array) -> Array:
    """Return Σ 2πσ d (d/period − 1), in e/Å, at the distance d from each sheet of the charge density σ."""
    potential = np.zeros(len(points))
    for axis, place, density in sheets:
        period = periods[int(axis)]
        heights = points[:, int(axis)] - place
        distances = np.abs(heights - period * np.round(heights / period))
        potential += 2 * math.pi * density * distances * (distances / period - 1)
    return potential
