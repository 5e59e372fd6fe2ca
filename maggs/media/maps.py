"""The state of a medium on its lattice, in physical units."""

from functools import cached_property

import numpy as np

from maggs._types import Array
from maggs._units import COULOMB, MOLAR
from maggs.lattice import node_average
from maggs.media.medium import Medium, PlacedMedium
from maggs.solvers import Solution


class Maps:
    """What `MaggsCalculator.get_maps` returns. Node (i, j, k) lies at origin + (i, j, k) / shape @ cell, in Å.

    With open boundaries the values hold near the molecule. Towards the faces of the box, its images distort them.
    """

    def __init__(self, medium: Medium, placed: PlacedMedium, solution: Solution, level: float) -> None:
        self.origin, self.cell = placed.box.cartesian(placed.box.corner), placed.box.cell
        self._medium, self._placed, self._solution, self._level = medium, placed, solution, level

    @cached_property
    def potential(self) -> Array:
        """In V."""
        return self._solution.potential * self._medium.energy_unit + self._level

    @cached_property
    def field(self) -> Array:
        """In V/Å, with the Cartesian components first."""
        along_axes = node_average(self._solution.displacement / self._placed.links()) * (4 * np.pi * COULOMB)
        return np.einsum("b...,ba->a...", along_axes, self._placed.box.axes)

    @cached_property
    def permittivity(self) -> Array:
        """Relative to the vacuum."""
        nodes = self._placed.nodes
        return 1 / node_average(1 / self._placed.links()).mean(axis=0) if nodes is None else nodes.copy()

    @cached_property
    def concentrations(self) -> dict[float, Array]:
        """In mol/L, by valence."""
        profiles: dict[float, Array] = {}
        for ion, profile in zip(self._medium.species, self._solution.concentrations, strict=True):
            if ion.bulk:  # with open boundaries, a reservoir answers to the potential against infinity
                work, bulk = (
                    ion.charge * self._level / self._medium.energy_unit,
                    ion.bulk * np.asarray(self._placed.accessibility),
                )
                profile = profile - work * bulk if self._medium.linear else profile * np.exp(-work)
            profiles[ion.charge] = profiles.get(ion.charge, 0.0) + profile / MOLAR
        return profiles
