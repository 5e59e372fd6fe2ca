"""A lattice that is fine enough to follow any medium, and what a charge reads from its nodes."""

import math
from typing import NamedTuple

import numpy as np

from integrators.field.environment import Environment
from integrators.field.flux import Field, fourth_order_mixing, resistances_for
from integrators.field.shells import shell_maps
from maggs._types import Array
from maggs._units import COULOMB
from maggs.lattice import Grid, outflow
from maggs.media import Box, sample_permittivity
from maggs.particles import spread

_SEAM = 1e7  # its resistance, over that of all else
_GROWTH = 1.4  # from plane to plane, beyond the charges on an open axis


class NodeMaps(NamedTuple):
    """Each is empty where it is not needed."""

    log_permittivity: Array
    potential: Array
    shells: Array  # those of `shell_maps`, for each Born radius


NO_MAPS = NodeMaps(np.zeros((0, 0, 0)), np.zeros((0, 0, 0)), np.zeros((0, 0, 0, 0, 0)))


def even_lines(environment: Environment, spacing: Array, margin: int) -> list[Array]:
    """Nodes at whole multiples of the spacing: over one period, or over the bounds of an open axis and a margin."""
    lines = [np.arange(round(length / step)) * step for length, step in zip(environment.lengths, spacing, strict=True)]
    if (axis := environment.open_axis) is not None:
        low, high = np.floor(environment.bounds[axis] / spacing[axis])
        lines[axis] = np.arange(low - margin, high + margin + 2) * spacing[axis]
    return lines


class SampledMedium:
    """Offers `field`, `maps` and `constant`, as `Model` describes them.

    On an open axis, the planes that no charge reaches stand for ever thicker layers, and an insulating seam parts
    the two sides.
    """

    def __init__(self, environment: Environment, spacing: Array, order: int) -> None:
        self._environment, self._spacing, self._order = environment, spacing, order
        self._lines = lines = even_lines(
            environment, spacing, order + math.ceil(environment.born_radii.max() / spacing.min())
        )
        counts, corner = np.array([len(line) for line in lines]), np.array([line[0] for line in lines])
        box = Box(
            Grid(counts, counts * spacing),
            environment.axes * spacing[:, None],
            corner @ environment.axes,
            np.zeros(3, int),
        )
        sampled = sample_permittivity(environment.permittivity, box, environment.cell)
        nodes = np.broadcast_to(sampled.nodes, box.grid.shape).copy()
        links = np.broadcast_to(sampled.links, (3, *box.grid.shape)).copy()
        reached = nodes[environment.reachable(lines)]
        self.home_permittivity = float(reached.max() if reached.size else nodes.max())
        has_shells = len(environment.born_radii) > 1 and reached.size and np.ptp(reached) > 0
        if (axis := environment.open_axis) is not None:
            nodes, links = self._with_outer_planes(axis, nodes, links)
        grid = Grid(nodes.shape, nodes.shape * spacing)
        resistances = resistances_for(grid, links)
        self.field, self._nodes = Field(grid, resistances, fourth_order_mixing(resistances)), nodes
        logs, self.constant = np.log(nodes), 0.0
        shells = self._shell_maps() if has_shells else NO_MAPS.shells
        has_potential = (
            len(environment.sheets) or environment.applied_field.any() or (axis is not None and environment.net_charge)
        )
        potential = self._fixed_potential() + self._driven_potential() if has_potential else NO_MAPS.potential
        self.maps = NodeMaps(logs, potential, shells)

    def _with_outer_planes(self, axis: int, nodes: Array, links: Array) -> tuple[Array, Array]:
        step, even = self._spacing[axis], self._lines[axis]
        reach = self._environment.open_reach / step
        outer = step * np.cumsum(_GROWTH ** np.arange(math.ceil(math.log(1 + reach * (_GROWTH - 1), _GROWTH))))
        line = self._lines[axis] = np.concatenate([even[0] - outer[::-1], even, even[-1] + outer])
        planes = np.moveaxis(self._environment.permittivity_at(*np.ix_(*self._lines)), axis, -1)
        gaps, inner = np.append(np.diff(line), step) / step, slice(len(outer), len(outer) + len(even) - 1)
        graded = np.stack([planes * (gaps + np.roll(gaps, 1)) / 2] * 3)
        graded[axis] = 2 / (gaps * (1 / planes + 1 / np.roll(planes, -1, -1)))
        graded[..., inner] = np.moveaxis(links, 1 + axis, -1)[..., :-1]
        graded[axis, ..., -1] = 1 / (_SEAM * (1 / graded[axis]).sum(axis=-1).max())
        # So that a node's index is its place over the spacing, give or take the number of planes.
        turn = round(even[0] / step) - len(outer)
        self._lines[axis] = np.roll(line, turn)
        nodes, links = (
            np.moveaxis(np.roll(planes, turn, -1), -1, axis),
            np.moveaxis(np.roll(graded, turn, -1), -1, 1 + axis),
        )
        return np.ascontiguousarray(nodes), np.ascontiguousarray(links)

    def _shell_maps(self) -> Array:
        samples = (
            self._environment.permittivity_at(
                *np.ix_(*map(np.add, self._lines, (np.array(corner) - 0.5) * self._spacing / 2))
            )
            for corner in np.ndindex(2, 2, 2)
        )
        means, logs = sum(np.stack([values, np.log(values)]) for values in samples) / np.array(8)
        return np.stack(
            [shell_maps(self.field.grid, self._order, a, means, logs) for a in self._environment.born_radii[1:]]
        )

    def _ends(self, axis: int) -> Array:
        """ε on the lowest and on the highest plane of an open axis, and zero elsewhere."""
        line = self._lines[axis].reshape([-1 if along == axis else 1 for along in range(3)])
        return np.stack([self._nodes * (line == end) for end in (line.min(), line.max())])

    def _fixed_potential(self) -> Array:
        """Of the walls' charges; and on an open axis, of what sends the net charge's flux through the ends."""
        environment, grid = self._environment, self.field.grid
        charge = np.zeros(grid.shape)
        for axis, place, density in environment.sheets:
            shape = [count if along == axis else 1 for along, count in enumerate(grid.shape)]
            area = np.delete(self._spacing, int(axis)).prod()
            charge += spread(np.full((1, 3), place) / grid.lengths, np.array([density * area]), shape, self._order)
        if (axis := environment.open_axis) is not None:
            ends, net = self._ends(axis), environment.net_charge + charge.sum()
            charge -= net * ends.sum(axis=0) / ends.sum()
            # A lone sheet at the origin has no energy.
            heights = np.array([-self._lines[axis].min(), self._lines[axis].max()])
            stored = heights @ ends.sum(axis=(1, 2, 3)) / (ends.sum() ** 2 * np.delete(self._spacing, axis).prod())
            self.constant -= 2 * np.pi * COULOMB * net**2 * stored
        potential = self.field.potential(charge)
        self.constant += 0.5 * float((charge * potential).sum())
        return potential

    def _driven_potential(self) -> Array:
        """Of the applied field, less its mean along periodic axes."""
        environment, field = self._environment, self.field
        if not environment.applied_field.any():
            return np.zeros(field.grid.shape)
        drops, flux = (
            (environment.applied_field * environment.cell.pbc * self._spacing).reshape(3, 1, 1, 1),
            0 * field.links.flux,
        )
        for _ in range(30):
            flux += 1.2 * (drops - field.drops(flux)) / field.resistances
        charge = -outflow(flux)
        if (axis := environment.open_axis) is None:
            return field.potential(charge)
        low, high = self._ends(axis)
        through = environment.applied_field[axis] * min(low.sum(), high.sum()) * np.delete(self._spacing, axis).prod()
        potential = field.potential(charge + through / (4 * np.pi * COULOMB) * (low / low.sum() - high / high.sum()))
        order, means = np.argsort(self._lines[axis]), np.moveaxis(potential, axis, 0).mean(axis=(1, 2))
        return potential - np.interp(0, self._lines[axis][order], means[order])
