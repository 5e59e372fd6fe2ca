"""The boundary-element method: the potential on the panels, and from that the reaction potential in the solvent.

Poisson's equation ∇·ε∇φ = −4πρ can be written as ∇²(εφ) = ∇·(φ∇ε) − 4πρ. So εφ is the potential in a vacuum of the
charges and of a layer of dipoles φ∇ε on the boundaries. In the solvent, and on a boundary as seen from the solvent,

    φ(r) = φ₀(r) + Σ_x k(r, x) φ(x),   with the *coupling* k(r, x) = jump(x) · ∇ₓG(x − r) / 4π.

Here φ₀ is the potential in the plain solvent, x runs over the panels, and the sum is the reaction potential. On the
panels themselves this is a dense linear system for φ(x).

A uniform potential on a body has no effect outside it. So a body's couplings must add up to the same number for every
r, by Gauss's theorem on solid angles. What a row lacks of that is given to the body's nearest panel. This takes the
place of a panel's singular integral over itself, and keeps even a metal accurate.
"""

import math

import numpy as np
from scipy import linalg

from integrators.images.green import Green, field_of_unit, potential_of_unit
from integrators.images.reach import PeriodicTree
from integrators.images.surface import Surface
from integrators.particles import dot, point_of, separation
from maggs._runtime import kernel, run_threaded
from maggs._types import Array

# These are in units of the panels' spacing.
_DIPOLE_CORE = 0.6  # Two panels' centres may nearly coincide, so their coupling is softened within this.
_CHARGE_CORE = 0.06  # The same for a charge and a crossing, about a quarter of the distance between crossings
_NEAR = 2.5  # A charge that is nearer than this to a panel has its potential averaged over the panel's crossings.

# A charge at a panel's centre sits midway between crossings, which then miss part of its 1/r. So it is taken as
# (r² + c δ²)/(r² + δ²)^(3/2). For c = 2 that has the same integral over a plane, and the rest of c makes up for the
# panels beyond _NEAR, whose centres miss 0.1 spacing of it.
_SOFTNESS, _SOFT_NUMERATOR = 0.15, 2.11

_NEEDS_DOUBLE = 30  # A jump of ε above this, over the solvent's, costs single precision too many digits.
_SAMPLES_FOR_TOTALS = 200
_NANOSECONDS_PER_PAIR = 10
_CHARGES_AT_ONCE = 500


class PanelSystem:
    """The linear system of a surface, factorised. `in_solvent` (points, 3) are any places where charges may be."""

    def __init__(self, surface: Surface, green: Green, in_solvent: Array) -> None:
        self.surface = surface
        self._green = green
        strongest_jump = np.abs(surface.jumps).max() / surface.spacing**2
        self._dtype = np.float64 if strongest_jump > _NEEDS_DOUBLE else np.float32

        self._totals = np.zeros(0)  # Without these, the couplings are as they come.
        samples = in_solvent[:: math.ceil(len(in_solvent) / _SAMPLES_FOR_TOTALS)]
        sums = np.add.reduceat(self.couplings(samples).astype(float), surface.body_starts[:-1], axis=1)
        self._totals = np.median(sums, axis=0)

        matrix = self.couplings(surface.points)
        matrix *= -1
        matrix[np.diag_indices_from(matrix)] += 1
        self._factors = linalg.lu_factor(matrix.T, overwrite_a=True, check_finite=False)  # LAPACK's order needs no copy

    def solve(self, plain_potentials: Array) -> Array:
        """Return φ on the panels for φ₀ on them. Both are (panels, sources)."""
        return linalg.lu_solve(self._factors, plain_potentials.astype(self._dtype), trans=1, check_finite=False)

    def couplings(self, points: Array) -> Array:
        """Return k (points, panels). Times φ on the panels, it gives the reaction potential at the `points`."""
        surface = self.surface
        out = np.empty((len(points), len(surface.points)), self._dtype)
        arguments = (self._green, surface.points, surface.jumps, surface.body_starts, self._totals)
        core = _DIPOLE_CORE * surface.spacing
        run_threaded(_couple, len(points), _NANOSECONDS_PER_PAIR * out.size, *arguments, core, points, out)
        return out

    def unit_potentials(self, points: Array, sources: Array) -> Array:
        """Return G (points, sources), in 1/Å, for unit charges at the `sources` (sources, 3)."""
        out = np.empty((len(points), len(sources)))
        arguments = (self._green, points, np.ascontiguousarray(sources), _CHARGE_CORE * self.surface.spacing, out)
        run_threaded(_unit_potentials, len(points), _NANOSECONDS_PER_PAIR * out.size, *arguments)
        return out

    def on_panels(self, sources: Array, charges: Array, *, at_centres: bool = False) -> Array:
        """Return Σ q G (panels,), in e/Å, for charges that may lie anywhere, or that lie `at_centres` of panels."""
        potentials = np.zeros(len(self.surface.points))
        tree = PeriodicTree(self.surface.points, np.array(self._green.periods))
        for start in range(0, len(sources), _CHARGES_AT_ONCE):
            some = slice(start, start + _CHARGES_AT_ONCE)
            potentials += self.unit_potentials(self.surface.points, sources[some]) @ charges[some]
        is_near = tree.distances(sources) < _NEAR * self.surface.spacing
        _average_near_charges(self._green, self.surface, sources[is_near], charges[is_near], at_centres, potentials)
        return potentials


@kernel
def _couple(
    start: int,
    stop: int,
    green: Green,
    panels: Array,
    jumps: Array,
    body_starts: Array,
    totals: Array,
    core: float,
    points: Array,
    out: Array,
) -> None:
    """Write the rows from `start` to `stop` of the couplings. `totals` (bodies,) are what they must add up to."""
    for row in range(start, stop):
        point = point_of(points, row)
        for body in range(len(body_starts) - 1):
            first = body_starts[body]
            last = body_starts[body + 1]
            total = 0.0
            nearest = first
            least_square = np.inf
            for panel in range(first, last):
                offset = separation(point_of(panels, panel), point, green.periods)
                coupling = -dot(point_of(jumps, panel), field_of_unit(green, offset, core)) / (4 * math.pi)
                out[row, panel] = coupling
                total += coupling
                if dot(offset, offset) < least_square:
                    least_square = dot(offset, offset)
                    nearest = panel
            if len(totals):
                out[row, nearest] += totals[body] - total
                # The same is taken off every row. That only shifts the potential's zero, to about its mean.
                for panel in range(first, last):
                    out[row, panel] -= totals[body] / (last - first)


@kernel
def _unit_potentials(
    start: int, stop: int, green: Green, points: Array, sources: Array, core: float, out: Array
) -> None:
    for row in range(start, stop):
        for column in range(len(sources)):
            offset = separation(point_of(points, row), point_of(sources, column), green.periods)
            out[row, column] = potential_of_unit(green, offset, core)


@kernel
def _average_near_charges(
    green: Green, surface: Surface, sources: Array, charges: Array, at_centres: bool, potentials: Array
) -> None:
    """For each charge near a panel, replace its 1/r at the panel's centre by the mean over the panel's crossings."""
    crossings = surface.crossings
    core = _CHARGE_CORE * surface.spacing
    soft_square = (_SOFTNESS * surface.spacing) ** 2
    for source in range(len(sources)):
        place = point_of(sources, source)
        for crossing in range(len(crossings.points)):
            panel = crossings.panels[crossing]
            to_centre = separation(point_of(surface.points, panel), place, green.periods)
            if dot(to_centre, to_centre) < (_NEAR * surface.spacing) ** 2:
                to_crossing = separation(point_of(crossings.points, crossing), place, green.periods)
                square = dot(to_crossing, to_crossing)
                at_crossing = 1 / max(math.sqrt(square), core)
                if at_centres:
                    at_crossing = (square + _SOFT_NUMERATOR * soft_square) / (square + soft_square) ** 1.5
                at_centre = 1 / max(math.sqrt(dot(to_centre, to_centre)), core)
                potentials[panel] += charges[source] * crossings.shares[crossing] * (at_crossing - at_centre)
