"""The exact solutions of the paper's three tests (section 6), and the lattice problems that they set."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from maggs._types import Array
from maggs.lattice import Grid
from maggs.solvers import Solution, Species

CASES = {1: "uniform ε", 2: "varying ε", 3: "varying ε and ions"}


class _Exact(NamedTuple):
    permittivity: Array
    potential: Array
    field: list[Array]
    total_charge: Array  # −∇·(ε∇φ)


def _exact(number: int, x: Array, y: Array, z: Array) -> _Exact:
    (cx, cy, cz), (sx, sy, sz) = ([function(np.pi * t) for t in (x, y, z)] for function in (np.cos, np.sin))
    if number == 2:
        # φ = f(x) cos πy cos πz, with the bump f = exp(1/u) and u = (x − 1)² − ¼
        u = np.minimum((x - 1) ** 2 - 0.25, -1e-9)
        f, rate = np.exp(1 / u), -2 * (x - 1) / u**2
        slope, curvature = f * rate, f * (rate**2 - 2 / u**2 + 8 * (x - 1) ** 2 / u**3)
        field = [-slope * cy * cz, np.pi * f * sy * cz, np.pi * f * cy * sz]
        charge = -((3 - cx) * (curvature - 2 * np.pi**2 * f) + np.pi * sx * slope) * cy * cz
        return _Exact(3 - cx + 0 * cy * cz, f * cy * cz, field, charge)
    potential = -cx * cy * cz
    field = [-np.pi * sx * cy * cz, -np.pi * cx * sy * cz, -np.pi * cx * cy * sz]
    if number == 1:
        return _Exact(np.ones_like(potential), potential, field, 3 * np.pi**2 * potential)
    charge = 3 * np.pi**2 * (3 + potential) * potential - sum(part**2 for part in field)
    return _Exact(3 + potential, potential, field, charge)


@dataclass(frozen=True)
class Case:
    """Test `number` on n nodes a side."""

    number: int
    n: int

    @cached_property
    def grid(self) -> Grid:
        return Grid((self.n,) * 3, 2.0)

    def _exact_at(self, link_axis: int | None = None) -> _Exact:
        x, y, z = self.grid.coordinates(link_axis)
        return _exact(self.number, x[:, :1, :1], y[:1, :, :1], z[:1, :1, :])

    @cached_property
    def _nodes(self) -> _Exact:
        return self._exact_at()

    @cached_property
    def _displacement(self) -> Array:
        links = (self._exact_at(axis) for axis in range(3))
        return np.stack([exact.permittivity * exact.field[axis] for axis, exact in enumerate(links)])

    @property
    def permittivity(self) -> Array:
        return self._nodes.permittivity

    @property
    def species(self) -> list[Species]:
        if self.number != 3:
            return []
        # The trapezoidal rule converges exponentially on ∫ exp(−φ).
        amount = 8 * float(np.exp(-Case(3, 24)._nodes.potential).mean())
        return [Species(1, amount=amount), Species(-1, amount=amount)]

    @cached_property
    def rho(self) -> Array:
        rho = self._nodes.total_charge + (2 * np.sinh(self._nodes.potential) if self.number == 3 else 0)
        return rho - rho.mean()

    def errors(self, solution: Solution) -> dict[str, float]:
        """The L² and maximum errors of D at the links' midpoints, and of E and the concentrations at the nodes."""
        differences = {"D": solution.displacement - self._displacement, "E": solution.field - self._nodes.field}
        for index, ion in enumerate(self.species):
            differences[f"c{index + 1}"] = solution.concentrations[index] - np.exp(-ion.charge * self._nodes.potential)
        errors = {}
        for name, difference in differences.items():
            errors[f"{name}_l2"] = float(np.sqrt(self.grid.node_volume * (difference**2).sum()))
            errors[f"{name}_max"] = float(np.abs(difference).max())
        return errors
