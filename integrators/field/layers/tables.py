"""Lays a lattice over layers, and tabulates how it differs from the exact interaction."""

import math

import numpy as np
import scipy
from scipy.special import j0

from integrators.field.environment import Environment, Smearing
from integrators.field.flux import FOURTH_ORDER, Field
from integrators.field.green import lattice_symbol
from integrators.field.layers.exact import ExactLayers, Solutions, shell_rings, waves_between
from integrators.field.layers.lookup import BEND, LayerTables
from integrators.field.layers.planes import make_planes, plane_weights
from integrators.field.layers.profile import LayerProfile
from integrators.field.layers.sheets import Sheets
from integrators.field.least_energy import ring_modes
from integrators.field.splines import WIDEST, broadening, even_splines, mean_overlaps
from integrators.panels import TO_CUBIC, Panels
from maggs._runtime import check_grid_fits
from maggs._types import Array, Point
from maggs._units import COULOMB
from maggs.lattice import Grid

_FINEST = 0.2  # Å: the narrowest panel. Images that are nearer than about this are blurred.
_NEGLIGIBLE = 1e-6  # weight
_MOST_PLANES = 4000  # their modes take a dense eigenproblem


class Layers:
    """Offers `field`, `splines`, `green`, `tables`, `cutoff` and `constant`, as `Model` describes them."""

    def __init__(self, environment: Environment, profile: LayerProfile, spacing: float, smearing: Smearing) -> None:
        self._environment, self._profile, self._order = environment, profile, smearing.order
        self._sides = [(profile.axis + 1) % 3, (profile.axis + 2) % 3]
        self._finest = float(np.clip(environment.clearance / 2, _FINEST, 1.0))
        low, high = environment.span(profile.axis)
        heights = np.linspace(low, high, 1001)
        values = profile.at(heights[1:-1])
        at_home = heights[1:-1][values >= 0.999 * values.max()]
        self.home_permittivity = float(values.max())
        # A shell that lies across an interface acts from up to its radius away.
        margin = environment.born_radii.max() if np.isfinite(environment.bounds[profile.axis, 0]) else 0.0
        margin = margin if profile.is_open else min(margin, (profile.period - high + low) / 2)
        self._range = low - margin, high + margin
        self._lay_lattice(spacing, smearing, at_home[len(at_home) // 2])

        self._exact = ExactLayers(
            profile, waves_between(self._lowest_wave, self._highest_wave, 2 * np.pi / self.cutoff)
        )
        self._lay_splines()
        values, modes, _ = ring_modes(*self._bands(), self._planes.masses)
        self._eigenvalues = values
        self._amplitudes = np.einsum("pkn,pnm->pkm", self._weights, modes[self._nodes % len(modes)])
        self.green = self._own_lattice_terms()

        sheets, knots = Sheets(environment, profile), self._panels.knots()
        potential = sheets.potential(knots)
        if environment.net_charge:
            potential += sheets.net_charge_term(self._planes, knots, self._nodes[:, None], self._weights)
        self.constant = sheets.energy
        curves = self._panels.cubics(np.stack([profile.at(knots) ** -0.5, potential], axis=-1))
        shell_panels, shells = self._shell_tables()
        self.tables = LayerTables(curves, shell_panels, shells, *self._pair_tables())

    @property
    def _lowest_wave(self) -> float:
        return 1e-5 / self.width

    @property
    def _highest_wave(self) -> float:
        sharpest = 7.2 / self._finest if len(self._profile.samples[0]) > 1 else 0.0
        return max(sharpest, 8 / self.width)

    def _taper(self, numbers: Array) -> Array:
        return np.exp(-((numbers * 1.8 / self._highest_wave) ** 4))

    def _own_taper(self, numbers: Array) -> Array:
        """Where ε is curved, the waves beyond k hold a share ∝ 1/k of a point's energy. Richardson's rule adds it."""
        taper = self._taper(numbers)
        return taper if len(self._profile.jumps) else 2 * taper - self._taper(2 * numbers)

    def _lay_lattice(self, spacing: float, smearing: Smearing, home: float) -> None:
        environment, profile = self._environment, self._profile
        widest = environment.lengths[environment.cell.pbc].min() / smearing.fewest_nodes
        spacing = min(spacing, widest)
        estimate = np.append(environment.lengths[self._sides], np.diff(self._range)) / spacing
        check_grid_fits(estimate.tolist(), 200, "use a wider spacing or a smaller cell")
        if estimate[2] > _MOST_PLANES:
            raise ValueError(
                f"spacing must give at most {_MOST_PLANES} planes of nodes across the layers, got {estimate[2]:.0f} "
                f"at {spacing:g} Å; use a wider spacing or a shorter cell"
            )
        while True:
            reached = self._range[0] - spacing * self._order / 2, self._range[1] + spacing * self._order / 2
            self._planes = planes = make_planes(profile, reached, home, spacing, widest)
            if len(planes.centres) >= self._order + 4:
                break
            spacing *= 0.9
        self.width = planes.width
        lengths, counts = environment.lengths.copy(), np.round(environment.lengths / planes.width).astype(int)
        lengths[profile.axis], counts[profile.axis] = profile.period, len(planes.centres)
        grid = Grid(counts, lengths)
        self._steps = np.array(grid.spacing)[self._sides]
        self.cutoff = smearing.reach * planes.width
        along = np.outer(self._steps**2, 1 / planes.masses)
        resistances, mixing = np.empty((2, 3, len(planes.centres)))
        resistances[self._sides], resistances[profile.axis] = along, planes.resistances
        mixing[self._sides], mixing[profile.axis] = FOURTH_ORDER * along, planes.mixing
        shape = [3, *(-1 if axis == profile.axis else 1 for axis in range(3))]
        unit = 4 * np.pi * COULOMB / self._steps.prod()
        self.field = Field(grid, unit * resistances.reshape(shape), unit * mixing.reshape(shape))

    def _bands(self) -> tuple[Array, Array, Array]:
        before, after = self._planes.mixing, np.roll(self._planes.mixing, -1)
        return before, self._planes.resistances - before - after, after

    def _refined(self, breaks: Array, fineness: float) -> Panels:
        """Halve panels until each is narrow beside its distance from interfaces and steep slopes."""
        profile, (low, high) = self._profile, self._range
        heights, values = profile.samples
        with np.errstate(divide="ignore"):
            widths = np.maximum(0.5 * np.diff(heights) / np.abs(np.diff(np.log(values))), self._finest)
        places, widths = profile.repeated(heights[1:][widths < self.width]), np.tile(widths[widths < self.width], 5)
        near = np.abs(places - (low + high) / 2) < (high - low) / 2 + 2 * self.width
        places, widths = places[near], widths[near]
        edges = np.sort(np.append(breaks[(breaks > low + 1e-6) & (breaks < high - 1e-6)], [low, high]))
        edges = edges[np.diff(edges, prepend=-np.inf) > 1e-6]
        while True:
            distances = np.maximum(edges[:-1, None] - places, places - edges[1:, None]).clip(0)
            allowed = (widths + 0.7 * distances).min(axis=1, initial=1.2 * self.width * (4 / self._order) ** 0.5)
            if not (wide := np.diff(edges) > allowed / fineness).any():
                return Panels(edges, profile.period)
            edges = np.sort(np.append(edges, (edges[1:] + edges[:-1])[wide] / 2))

    def _lay_splines(self) -> None:
        profile, grid = self._profile, self.field.grid
        breaks = np.concatenate([profile.jumps, self._planes.centres, self._environment.sheets[:, 1]])
        self._panels = panels = self._refined(profile.repeated(breaks), 1.0)
        first, weights = plane_weights(profile, self._planes, panels.knots().ravel(), self._order)
        self._nodes = np.zeros((len(panels.edges) - 1, WIDEST), int)
        self._weights, extents = np.zeros((len(self._nodes), 4, WIDEST)), np.zeros((len(self._nodes), 2), int)
        for panel, own in enumerate(self._weights):
            rows = weights[4 * panel : 4 * panel + 4].toarray()
            start, last = np.flatnonzero(np.abs(rows).max(axis=0) > _NEGLIGIBLE)[[0, -1]]
            if last - start >= min(WIDEST, len(self._planes.centres) - 1):
                raise ValueError(
                    f"permittivity must have fewer sharp layers within a spline's reach, got {last - start + 1} cells "
                    f"near {panels.edges[panel]:g} Å; use a spacing below {self.width:.3g} Å"
                )
            own[:, : last - start + 1] = rows[:, start : last + 1]
            extents[panel], self._nodes[panel] = (first + start, last - start + 1), first + start + np.arange(WIDEST)
        self._weights /= self._weights.sum(axis=2, keepdims=True)
        x, y, z = (self.width if axis == profile.axis else grid.spacing[axis] for axis in range(3))
        spacing: Point = x, y, z
        even = even_splines(self._order, spacing, grid.shape, self.width)
        pieces = np.pad(panels.cubics(self._weights), ((0, 0), (self._order - 4, 0), (0, 0)))
        self.splines = even._replace(
            pieces=np.concatenate([even.pieces, pieces]),
            extents=np.concatenate([even.extents, extents]),
            layered_axis=profile.axis,
            panels=panels,
        )

    def _mode_transforms(self, distances: Array) -> Array:
        """For each mode across the layers, the mean energy of two splines this far apart along them."""
        numbers, weights = (part[self._exact.waves.numbers < 8 / self.width] for part in self._exact.waves)
        response = np.zeros((len(self._eigenvalues), len(numbers)))
        angles = (np.arange(12) + 0.5) * np.pi / 24
        for direction in np.column_stack([np.cos(angles), np.sin(angles)]):
            form, symbol = np.ones(len(numbers)), np.zeros(len(numbers))
            for part, step in zip(direction, self._steps, strict=True):
                phase = part * numbers * step
                form *= np.sinc(phase / (2 * np.pi)) ** self._order
                form *= 1 - broadening(self._order, step, self.width) * phase**2
                symbol += lattice_symbol(phase, step)
            response += form**2 / (symbol + self._eigenvalues[:, None]) / len(angles)
        return (response * weights) @ j0(np.outer(numbers, distances))

    def _own_lattice_terms(self) -> Array:
        """By panel and power of the offset: half the potential between a charge's own lines of nodes."""
        phases = (np.arange(24) + 0.5) * np.pi / 24
        first, second = (lattice_symbol(phases, step) for step in self._steps)
        cosines = np.cos(np.outer(phases, np.arange(self._order))) / len(phases)
        green = cosines.T @ (1 / (first[:, None] + second + self._eigenvalues[:, None, None])) @ cosines
        green *= 4 * np.pi * COULOMB / self._steps.prod()
        # That sum gives how the energy varies over a cell. Its mean must hold the same pole as the exact energy.
        first, second = mean_overlaps(self.splines)[self._sides]
        green += (self._mode_transforms(np.zeros(1))[:, 0] - first @ green @ second)[:, None, None]
        cubics = self._panels.cubics(self._amplitudes)
        terms = np.zeros((len(cubics), 7, self._order, WIDEST))
        for a, b in np.ndindex(4, 4):
            terms[:, a + b, :, : self._order] += 0.5 * np.tensordot(cubics[:, a] * cubics[:, b], green, 1)
        return terms

    def _pair_tables(self) -> tuple[Array, Array, float]:
        edges, period = self._panels
        count, waves = len(edges) - 1, self._exact.waves
        points_per_root = max(3.5 / self._finest, 8 / math.sqrt(self.width))
        points = math.ceil((math.sqrt(self.cutoff + BEND) - math.sqrt(BEND)) * points_per_root)
        places = np.arange(-2, points + 3)
        distances = (math.sqrt(BEND) + places / points_per_root) ** 2 - BEND
        to_spline = scipy.interpolate.make_interp_spline(places, np.eye(len(places)))
        # A uniform cubic B-spline's coefficient is the value, less a sixth of the curvature.
        to_spline = (to_spline(places) - to_spline(places, 2) / 6)[1:]
        tapered = (waves.weights * self._taper(waves.numbers))[:, None] * j0(np.outer(waves.numbers, distances))
        exact, lattice = tapered @ to_spline.T, self._mode_transforms(distances) @ to_spline.T

        lows, highs = (np.add.outer(period * np.arange(-1, 2), ends).ravel() for ends in (edges[:-1], edges[1:]))
        firsts, lasts = np.searchsorted(highs, edges[:-1] - self.cutoff), np.searchsorted(lows, edges[1:] + self.cutoff)
        rows = np.cumsum(lasts - firsts) - lasts + count
        pairs = np.empty(((lasts - firsts).sum(), len(to_spline), 4, 4))
        solutions = self._exact.at(self._panels.knots())
        for panel in range(count):
            own = Solutions(*(part[panel] for part in solutions))
            for other in range(panel, lasts[panel] - count):
                turns, home = divmod(other, count)
                theirs = Solutions(*(part[home] for part in solutions))
                values = self._exact.excess(own, theirs._replace(heights=theirs.heights + turns * period)) @ exact
                values -= (self._amplitudes[panel][:, None] * self._amplitudes[home]) @ lattice
                block = TO_CUBIC @ np.moveaxis(values, 2, 0) @ TO_CUBIC.T
                pairs[rows[panel] + other] = block
                if panel - turns * count + count >= firsts[home]:
                    mirrored = block.swapaxes(1, 2)
                    pairs[rows[home] + panel - turns * count] = (block + mirrored) / 2 if other == panel else mirrored
        return rows, pairs, points_per_root

    def _shell_tables(self) -> tuple[Panels, Array]:
        """A shell acts on others as a point does where R has its mean over the shell: exactly so from afar.

        Its own energy is exact, and is taken relative to Born's in the medium at home.
        """
        profile, radii = self._profile, self._environment.born_radii
        breaks = [profile.jumps, *(np.add.outer(profile.jumps, np.linspace(-a, a, 9)).ravel() for a in radii[1:])]
        for radius in radii[1:]:  # where the place that it acts from crosses an interface
            for jump in profile.jumps:
                heights = jump + np.linspace(-radius, radius, 65)
                breaks.append(np.interp([jump], [self._acting_height(z, radius) for z in heights], heights))
        kinks = profile.repeated(np.concatenate(breaks))
        panels = self._refined(kinks, 2.0)
        knots = panels.knots()
        values = np.zeros((*knots.shape, len(radii), 2))
        values[..., 0] = self._exact.point_energy(knots, self._own_taper)[..., None]
        for kind, radius in list(enumerate(radii))[1:]:
            least, most = profile.range_within(knots, radius)
            values[..., kind, 0] += COULOMB / (2 * radius * most)
            if (crossing := np.argwhere(most > (1 + 1e-4) * least)).size:
                exact = ExactLayers(profile, waves_between(self._lowest_wave, 24 / radius, 2 / radius))
                for panel, knot in crossing:
                    z = knots[panel, knot]
                    values[panel, knot, kind] = exact.shell_energy(z, radius), self._acting_height(z, radius) - z
            values[..., kind, 0] -= COULOMB / (2 * radius * self.home_permittivity)
        # A force that jumped from panel to panel would not conserve energy.
        return panels, panels.joined(panels.cubics(values.reshape(*knots.shape, -1)), kinks)

    def _acting_height(self, height: float, radius: float) -> float:
        cosines, shares = shell_rings(self._profile, height, radius)
        return float(self._profile.height_of(shares @ self._profile.resistance(height + radius * cosines)))
