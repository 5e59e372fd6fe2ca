"""The exact solutions of the paper's three tests (section 6), and the lattice problems that they set.

The box is [0, 2]³, in the paper's reduced units. With C = cos πx cos πy cos πz:

1. ε = 1 and φ = −C.
2. ε = 3 − cos πx and φ = f(x) cos πy cos πz, where f is a smooth bump round x = 1.
3. ε = 3 − C and φ = −C, with ions of charge ±1 and concentration exp(∓φ).

Each test's charge is whatever makes its potential exact.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from maggs._types import Array
from maggs.lattice import Grid
from maggs.solvers import Solution, Species

CASES = {1: "uniform ε", 2: "varying ε", 3: "varying ε and ions"}
SIDE = 2.0  # of the box
# The trapezoidal rule converges exponentially on ∫ exp(−φ), so this many nodes a side give the ions' amounts.
_QUADRATURE_NODES = 24


class _ExactSolution(NamedTuple):
    """A test's exact functions at some points. Each array has the shape (n, n, n)."""

    permittivity: Array
    potential: Array
    field: list[Array]  # the three components of −∇φ
    total_charge: Array  # the density −∇·(ε∇φ), of fixed charges and ions together


def _cosine_solution(x: Array, y: Array, z: Array, *, uniform: bool) -> _ExactSolution:
    """Return φ = −C, in the `uniform` ε = 1 of test 1, or else in the ε = 3 − C of test 3."""
    cos_x, cos_y, cos_z = (np.cos(np.pi * coordinate) for coordinate in (x, y, z))
    sin_x, sin_y, sin_z = (np.sin(np.pi * coordinate) for coordinate in (x, y, z))
    potential = -cos_x * cos_y * cos_z
    field = [-np.pi * sin_x * cos_y * cos_z, -np.pi * cos_x * sin_y * cos_z, -np.pi * cos_x * cos_y * sin_z]
    if uniform:
        return _ExactSolution(np.ones_like(potential), potential, field, 3 * np.pi**2 * potential)

    # The charge is −ε∇²φ − ∇ε·∇φ, and here ∇ε = ∇φ.
    permittivity = 3 + potential
    field_square = sum(component**2 for component in field)
    charge = 3 * np.pi**2 * permittivity * potential - field_square
    return _ExactSolution(permittivity, potential, field, charge)


def _bump_solution(x: Array, y: Array, z: Array) -> _ExactSolution:
    """Return test 2: φ = f(x) cos πy cos πz, with the bump f = exp(1/u) and u = (x − 1)² − ¼."""
    cos_x, cos_y, cos_z = (np.cos(np.pi * coordinate) for coordinate in (x, y, z))
    sin_x, sin_y, sin_z = (np.sin(np.pi * coordinate) for coordinate in (x, y, z))
    # Outside the bump, u is held just below zero, where f underflows to zero.
    u = np.minimum((x - 1) ** 2 - 0.25, -1e-9)
    bump = np.exp(1 / u)
    log_slope = -2 * (x - 1) / u**2
    slope = bump * log_slope
    curvature = bump * (log_slope**2 - 2 / u**2 + 8 * (x - 1) ** 2 / u**3)

    permittivity = 3 - cos_x
    potential = bump * cos_y * cos_z
    field = [-slope * cos_y * cos_z, np.pi * bump * sin_y * cos_z, np.pi * bump * cos_y * sin_z]
    charge = -(permittivity * (curvature - 2 * np.pi**2 * bump) + np.pi * sin_x * slope) * cos_y * cos_z
    return _ExactSolution(np.broadcast_to(permittivity, potential.shape).copy(), potential, field, charge)


@dataclass(frozen=True)
class Case:
    """Test `number` on n nodes a side."""

    number: int
    n: int

    @cached_property
    def grid(self) -> Grid:
        return Grid((self.n, self.n, self.n), SIDE)

    def _exact_at(self, link_axis: int | None = None) -> _ExactSolution:
        """Return the exact solution at the nodes, or at the midpoints of the links along `link_axis`."""
        x, y, z = self.grid.coordinates(link_axis)
        # One line of each coordinate will do, since the formulas broadcast.
        lines = (x[:, :1, :1], y[:1, :, :1], z[:1, :1, :])
        if self.number == 2:
            return _bump_solution(*lines)
        return _cosine_solution(*lines, uniform=self.number == 1)

    @cached_property
    def _at_nodes(self) -> _ExactSolution:
        return self._exact_at()

    @cached_property
    def _displacement(self) -> Array:
        """The exact D = ε E along each link, at its midpoint, (3, n, n, n)."""
        return np.stack([self._displacement_along(axis) for axis in range(3)])

    def _displacement_along(self, axis: int) -> Array:
        exact = self._exact_at(link_axis=axis)
        return exact.permittivity * exact.field[axis]

    @property
    def permittivity(self) -> Array:
        """ε at the nodes, (n, n, n)."""
        return self._at_nodes.permittivity

    @property
    def species(self) -> list[Species]:
        """The mobile ions, which only test 3 has. Both species have the amount ∫ exp(−φ)."""
        if self.number != 3:
            return []
        potential = Case(3, _QUADRATURE_NODES)._at_nodes.potential
        amount = SIDE**3 * float(np.exp(-potential).mean())
        return [Species(1, amount=amount), Species(-1, amount=amount)]

    @cached_property
    def rho(self) -> Array:
        """The fixed charge density at the nodes, (n, n, n), less its mean so that the lattice is neutral."""
        rho = self._at_nodes.total_charge
        if self.number == 3:
            # The ions carry exp(−φ) − exp(φ) of the total.
            rho = rho + 2 * np.sinh(self._at_nodes.potential)
        return rho - rho.mean()

    def errors(self, solution: Solution) -> dict[str, float]:
        """Return the L² and maximum errors of D at the links' midpoints, and of E and the concentrations at the nodes.

        The keys are "D_l2", "D_max", "E_l2" and "E_max", and with ions the same for "c1" and "c2".
        """
        exact = self._at_nodes
        differences = {"D": solution.displacement - self._displacement, "E": solution.field - exact.field}
        for index, ion in enumerate(self.species):
            differences[f"c{index + 1}"] = solution.concentrations[index] - np.exp(-ion.charge * exact.potential)
        errors = {}
        for name, difference in differences.items():
            errors[f"{name}_l2"] = float(np.sqrt(self.grid.node_volume * (difference**2).sum()))
            errors[f"{name}_max"] = float(np.abs(difference).max())
        return errors
