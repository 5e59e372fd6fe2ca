"""The state of a medium on its lattice, in physical units."""

from dataclasses import dataclass
from dataclasses import field as dataclass_field
from functools import cached_property

import numpy as np

from maggs._compile import Array
from maggs._units import COULOMB, MOLAR
from maggs.lattice.operators import node_average
from maggs.media.box import Box
from maggs.solvers import Solution, Species


@dataclass(frozen=True, eq=False)
class Maps:
    """Node values. Node (i, j, k) lies at origin + (i, j, k) / shape @ cell, in Å."""

    origin: Array
    cell: Array
    _box: Box = dataclass_field(repr=False)
    _solution: Solution = dataclass_field(repr=False)  # in units of `_energy_unit` eV, Å and e
    _energy_unit: float = dataclass_field(repr=False)
    _level: float = dataclass_field(repr=False)
    _links: Array = dataclass_field(repr=False)
    _nodes: Array | None = dataclass_field(repr=False)
    _species: list[Species] = dataclass_field(repr=False)

    @cached_property
    def potential(self) -> Array:
        """In V."""
        return self._solution.potential * self._energy_unit + self._level

    @cached_property
    def field(self) -> Array:
        """In V/Å, with the Cartesian components first."""
        along_axes = node_average(self._solution.displacement / self._links) * (4 * np.pi * COULOMB)
        return np.einsum("b...,ba->a...", along_axes, self._box.axes)

    @cached_property
    def permittivity(self) -> Array:
        """Relative to the vacuum."""
        return 1 / node_average(1 / self._links).mean(axis=0) if self._nodes is None else self._nodes.copy()

    @cached_property
    def concentrations(self) -> dict[float, Array]:
        """In mol/L, by valence."""
        profiles: dict[float, Array] = {}
        for ion, profile in zip(self._species, self._solution.concentrations, strict=True):
            # With open boundaries, a reservoir answers to the potential against infinity.
            correction = np.exp(-ion.charge * self._level / self._energy_unit) if ion.bulk else 1.0
            profiles[ion.charge] = profiles.get(ion.charge, 0.0) + profile * (correction / MOLAR)
        return profiles
