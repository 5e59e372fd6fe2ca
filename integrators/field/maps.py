"""A lattice that is fine enough to follow any medium, and the tables that a charge reads from its nodes.

The medium is put on the lattice as the calculator does it, with the same open ends and the same applied field (see
maggs/media/discrete/). Only the solves are the integrators' own, since their field mixes neighbouring links.
"""

import math
from typing import NamedTuple

import numpy as np

from integrators.field.curvature import missing_own_energy
from integrators.field.environment import Environment
from integrators.field.flux import Field, fourth_order_mixing, resistances_for
from integrators.field.shells import shell_maps
from maggs._types import Array
from maggs.lattice import AXIS_STEPS, Axis, Grid, ShapedGrid, even_axis, open_axis, outflow
from maggs.media import AppliedField, Box, plain_background, sample_permittivity
from maggs.particles import spread

_GROWTH = 1.4  # from plane to plane beyond the charges on an open axis. Checkpoints hold a flux for these planes.
# K lies between r/3 and r, and nearly always above 2r/3. So this over-relaxation soon solves KΦ = drops.
_RELAXATION, _RELAXATION_STEPS = 1.2, 30


class NodeMaps(NamedTuple):
    """Tables on the nodes. Each is empty where it is not needed."""

    log_permittivity: Array  # (nx, ny, nz)
    potential: Array  # (nx, ny, nz), V: of charged walls, an open axis's background and an applied field
    shells: Array  # (Born radii, 2, nx, ny, nz): those of `shell_maps`
    own: Array  # (nx, ny, nz), eV/e²: what a point charge's spline misses of its own energy


NO_MAPS = NodeMaps(np.zeros((0, 0, 0)), np.zeros((0, 0, 0)), np.zeros((0, 0, 0, 0, 0)), np.zeros((0, 0, 0)))


def even_lines(environment: Environment, spacing: Array, margin: int) -> list[Array]:
    """Return coordinates at whole multiples of the `spacing`, along each axis, in Å.

    They span one period, or the bounds of an open axis and `margin` more nodes on each side.
    """
    lines = [np.arange(round(length / step)) * step for length, step in zip(environment.lengths, spacing, strict=True)]
    axis = environment.open_axis
    if axis is not None:
        low, high = np.floor(environment.bounds[axis] / spacing[axis])
        lines[axis] = np.arange(low - margin, high + margin + 2) * spacing[axis]
    return lines


class SampledMedium:
    """The medium on a lattice of this `spacing` (3,), for splines of this `order`.

    Kernels find a node from its coordinate over the spacing, modulo the node count. So along an open axis the arrays
    that they get are *rolled*, until the plane at the coordinate zero has the index zero.

    Attributes:
        field: with no flux yet.
        maps: the tables.
        home_permittivity: the greatest that the charges can reach.
        constant: the energy that depends on no atom's position, in eV.
    """

    def __init__(self, environment: Environment, spacing: Array, order: int, mends_curvature: bool) -> None:
        self._environment = environment
        self._spacing = spacing
        self._order = order
        margin = order + math.ceil(environment.born_radii.max() / spacing.min())
        lines = even_lines(environment, spacing, margin)
        self._box = box = _box_round(lines, environment, spacing)

        sampled = sample_permittivity(environment.permittivity, box, environment.cell)
        self._nodes = np.broadcast_to(sampled.nodes, box.grid.shape)
        self._links = np.broadcast_to(sampled.links, (3, *box.grid.shape)).copy()
        resistances = self._rolled(resistances_for(box.grid, self._links))
        grid = Grid(box.grid.shape, box.grid.shape * spacing)
        self.field = Field(grid, resistances, fourth_order_mixing(resistances))

        first, last = box.even_part
        even_nodes = self._nodes[tuple(map(slice, first, last + 1))]
        reached = even_nodes[environment.reachable(lines)]
        self.home_permittivity = float(reached.max() if reached.size else even_nodes.max())

        shells = NO_MAPS.shells
        if len(environment.born_radii) > 1 and reached.size and np.ptp(reached) > 0:
            shells = self._shell_maps()
        potential = NO_MAPS.potential
        self.constant = 0.0
        has_far_field = environment.open_axis is not None and environment.net_charge
        if len(environment.sheets) or has_far_field or environment.applied_field.any():
            potential, self.constant = self._of_fixed_charges()
            potential += self._of_applied_field()
        logs = self._rolled(np.log(self._nodes))
        own = missing_own_energy(logs, spacing, order) if mends_curvature else NO_MAPS.own
        self.maps = NodeMaps(logs, potential, shells, own)

    def _rolled(self, values: Array) -> Array:
        """Return node or link values in the order of the kernels, from that of the box."""
        return np.roll(values, self._box.first, axis=(-3, -2, -1))

    def _coordinates(self, axis: int) -> Array:
        """Return those of the planes of nodes across an axis, in Å, in the order of the box."""
        return (self._box.network.axes[axis].positions + self._box.first[axis]) * self._spacing[axis]

    def _shell_maps(self) -> Array:
        """Return `shell_maps` for each Born radius, from the medium's means over eight points round each node."""
        lines = [np.roll(self._coordinates(axis), self._box.first[axis]) for axis in range(3)]
        means = np.zeros(self.field.grid.shape)
        logs = np.zeros(self.field.grid.shape)
        for corner in np.ndindex(2, 2, 2):
            offset = (np.array(corner) - 0.5) * self._spacing / 2
            values = self._environment.permittivity_at(*np.ix_(*map(np.add, lines, offset)))
            means += values / 8
            logs += np.log(values) / 8
        radii = self._environment.born_radii[1:]
        return np.stack([shell_maps(self.field.grid, self._order, radius, means, logs) for radius in radii])

    def _of_fixed_charges(self) -> tuple[Array, float]:
        """Return the potential (V) and the energy (eV) of the walls' charges, and of an open axis's background."""
        environment, grid = self._environment, self.field.grid
        charge = np.zeros(grid.shape)
        for axis, place, density in environment.sheets:
            shape = [count if along == axis else 1 for along, count in enumerate(grid.shape)]  # of one line of nodes
            on_one_line = density * np.delete(self._spacing, int(axis)).prod()
            charge += spread(np.full((1, 3), place) / grid.lengths, np.array([on_one_line]), shape, self._order)

        outside_energy = 0.0
        if environment.open_axis is not None:
            background = plain_background(self._box, self._nodes, environment.net_charge + charge.sum())
            on_ends = np.zeros(grid.shape)
            background.add_to(on_ends)
            charge += self._rolled(on_ends)
            outside_energy = background.outside_energy
        potential = self.field.potential(charge)
        return potential, outside_energy + 0.5 * float((charge * potential).sum())

    def _of_applied_field(self) -> Array:
        """Return the potential (V) of the applied field in the medium, less its mean along the periodic axes."""
        environment, field = self._environment, self.field
        if not environment.applied_field.any():
            return np.zeros(field.grid.shape)
        applied = AppliedField(environment.applied_field @ environment.axes, self._box, self._links)
        drops = self._rolled(np.stack([applied.drops(step) for step in AXIS_STEPS]))
        flux = np.zeros(drops.shape)
        for _ in range(_RELAXATION_STEPS):
            flux += _RELAXATION * (drops - field.drops(flux)) / field.resistances
        unbalanced_charge = self._rolled(applied.charge_at_ends()) - outflow(flux)
        potential = self._rolled(applied.repeating_potential()) + field.potential(unbalanced_charge)

        axis = environment.open_axis
        if axis is not None:  # As in flat layers, its mean over the plane at the coordinate zero is zero.
            means = np.roll(np.moveaxis(potential, axis, 0).mean(axis=(1, 2)), -self._box.first[axis])
            potential -= np.interp(0, self._coordinates(axis), means)
        return potential


def _box_round(lines: list[Array], environment: Environment, spacing: Array) -> Box:
    """Return the lattice whose even part has these `lines`, with ever thicker layers beyond them on an open axis."""
    node_cell = environment.axes * spacing[:, None]
    counts = np.array([len(line) for line in lines])
    first = np.zeros(3, int)
    axis = environment.open_axis
    if axis is None:
        return Box(Grid(counts, counts * spacing), node_cell, np.zeros(3), first)
    axes = [even_axis(int(count)) for count in counts]
    axes[axis] = _growing_axis(int(counts[axis]), environment.open_reach / spacing[axis])
    first[axis] = round(lines[axis][0] / spacing[axis]) - axes[axis].graded
    return Box(ShapedGrid(np.diag(spacing), axes), node_cell, np.zeros(3), first)


def _growing_axis(even: int, reach: float) -> Axis:
    """Return an open axis whose links grow by `_GROWTH`, until they have gone `reach` steps beyond the even part."""
    layers = math.ceil(math.log(1 + reach * (_GROWTH - 1), _GROWTH))
    lengths = _GROWTH ** np.arange(layers)
    widths = (lengths + np.append(lengths[1:], 1.0)) / 2  # The outermost node reaches half a step beyond itself.
    return open_axis(even, lengths, widths)
