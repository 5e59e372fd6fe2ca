"""The energy F_h = ½ Σ D²/ε and the links' mean ε (paper, sections 3.1 and 3.2), as a network of resistors.

A link carries the flux Φ = D × (face area) and has the resistance r = h / (ε × face area). Then the
energy is ½ Σ r Φ², Gauss's law says that the flux out of a node equals its charge, and no kernel
needs a spacing. A 2D grid gets a middle axis of one node, whose links carry nothing.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from maggs._runtime import inlined, kernel, run_threaded
from maggs._types import Array
from maggs.lattice.axes import Axis, even_axis
from maggs.lattice.cells import cell_lengths
from maggs.lattice.grid import Grid, ShapedGrid, link_shape
from maggs.lattice.selling import AXIS_STEPS, Step, link_weights


class Network(NamedTuple):
    """A grid as kernels see it, always in three dimensions. The first three families of links run along the axes."""

    axes: tuple[Axis, ...]
    spacing: Array
    steps: tuple[Step, ...]
    weights: Array  # each family's conductance for ε = 1, where the axes are even
    spans: Array  # each family's length there

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(len(axis.widths) for axis in self.axes)

    @property
    def graded(self) -> bool:
        return any(axis.graded for axis in self.axes)

    @property
    def widths(self) -> list[Array]:
        return [axis.widths for axis in self.axes]

    def stretch(self, step: Step) -> list[Array]:
        """What the grading multiplies a family's conductances by, as a factor along each axis."""
        return [1 / axis.lengths if along else axis.widths for axis, along in zip(self.axes, step, strict=True)]


def network_of(grid: Grid) -> Network:
    if isinstance(grid, ShapedGrid):
        weights, spans = list(link_weights(grid.node_cell).values()), cell_lengths(grid.steps @ grid.node_cell)
        return Network(grid.axes, np.array(grid.spacing), grid.steps, np.array(weights), spans)
    spacing = np.array([grid.spacing[0], grid.spacing[1] if grid.ndim == 3 else 1.0, grid.spacing[-1]])
    return Network(
        tuple(map(even_axis, network_shape(grid))), spacing, AXIS_STEPS, grid.node_volume / spacing**2, spacing
    )


def network_shape(grid: Grid) -> tuple[int, int, int]:
    return grid.shape[0], grid.shape[1] if grid.ndim == 3 else 1, grid.shape[-1]


def _real_axes(grid: Grid) -> slice:
    return slice(None, None, 1 if grid.ndim == 3 else 2)


def scaled(
    values: Array, factors: Sequence[Array], constant: float = 1.0, out: Array | None = None, *, invert: bool = False
) -> Array:
    """Node values times a constant and a factor along each axis; or the reciprocal of that."""
    out, (x, y, z) = np.empty(values.shape) if out is None else out, factors
    run_threaded(_scale, len(out), out.size, values, (constant * x, y, z), invert, out)
    return out


def add_scaled(total: Array, weight: float, addend: Array) -> None:
    """total += weight × addend, for node arrays."""
    planes = len(total)
    run_threaded(_add_scaled, planes, total.size, float(weight), addend.reshape(planes, -1), total.reshape(planes, -1))


def to_charge(grid: Grid, density: Array) -> Array:
    return scaled(density.reshape(network_shape(grid)), network_of(grid).widths, grid.node_volume)


def to_density(grid: Grid, charge: Array, out: Array | None = None) -> Array:
    return scaled(charge, [1 / widths for widths in network_of(grid).widths], 1 / grid.node_volume, out)


def _times_face_areas(grid: Grid, links: Array, power: int, out: Array) -> Array:
    network = network_of(grid)
    for family, step in enumerate(network.steps):
        sides = [widths ** (0 if along else power) for widths, along in zip(network.widths, step, strict=True)]
        scaled(links[family], sides, float(network.weights[family] * network.spans[family]) ** power, out[family])
    return out


def to_flux(grid: Grid, displacement: Array) -> Array:
    flux = np.zeros((max(len(displacement), 3), *network_shape(grid)))
    flux[_real_axes(grid)] = displacement.reshape(-1, *network_shape(grid))
    return _times_face_areas(grid, flux, 1, flux)


def to_displacement(grid: Grid, flux: Array, *, overwrite: bool = False) -> Array:
    """In the grid's own shape."""
    links = _times_face_areas(grid, flux, -1, flux if overwrite else np.empty_like(flux))
    return np.ascontiguousarray(links[_real_axes(grid)]).reshape(link_shape(grid))


def link_resistances(grid: Grid, permittivity: Array) -> Array:
    """Resistances from one number, from node values (by the paper's arithmetic mean) or from link values."""
    network, shape = network_of(grid), network_shape(grid)
    resistance = np.empty((len(network.steps), *shape))
    if permittivity.ndim == grid.ndim and not isinstance(grid, ShapedGrid):
        nodes = permittivity.reshape(shape)
        run_threaded(_resistances_from_nodes, shape[0], 4 * grid.size, nodes, 1 / network.weights, resistance)
        return resistance
    for own, family in enumerate(range(len(resistance))[_real_axes(grid)]):
        step = network.steps[family]
        if permittivity.ndim > grid.ndim:
            links = permittivity[own].reshape(shape)
        else:
            nodes = np.broadcast_to(permittivity, grid.shape).reshape(shape)
            links = 0.5 * (nodes + ahead(nodes, step))
        scaled(links, network.stretch(step), network.weights[family], resistance[family], invert=True)
    if grid.ndim == 2:
        resistance[1] = resistance[0]
    return resistance


def link_fields(grid: Grid, resistance: Array, displacement: Array) -> Array:
    """D/ε on the links along the axes."""
    network, drops = network_of(grid), to_flux(grid, displacement)[:3] * resistance[:3]
    for index, axis in enumerate(network.axes):
        np.moveaxis(drops[index], index, -1)[...] /= network.spacing[index] * axis.lengths
    return drops[_real_axes(grid)].reshape(grid.ndim, *grid.shape)


def ahead(values: Array, step: Step, times: int = 1) -> Array:
    """For each node, the value `times` steps on."""
    return np.roll(values, [-times * along for along in step], (0, 1, 2))


def outflow(flux: Array, steps: Sequence[Step] = AXIS_STEPS) -> Array:
    """The flux that leaves each node."""
    total = flux.sum(axis=0)
    for family, step in zip(flux, steps, strict=True):
        total -= ahead(family, step, -1)
    return total


@inlined
def after(index: int, count: int) -> int:
    return index + 1 if index + 1 < count else 0


@inlined
def before(index: int, count: int) -> int:
    return index - 1 if index > 0 else count - 1


@inlined
def wrap(index: int, count: int) -> int:
    return index if 0 <= index < count else index % count


@kernel
def _resistances_from_nodes(start: int, stop: int, nodes: Array, geometry: Array, resistance: Array) -> None:
    nx, ny, nz = nodes.shape
    gx, gy, gz = 2 * geometry[0], 2 * geometry[1], 2 * geometry[2]
    for i in range(start, stop):
        for j in range(ny):
            here, next_x, next_y = nodes[i, j], nodes[after(i, nx), j], nodes[i, after(j, ny)]
            for k in range(nz):
                resistance[0, i, j, k] = gx / (here[k] + next_x[k])
                resistance[1, i, j, k] = gy / (here[k] + next_y[k])
            for k in range(nz - 1):
                resistance[2, i, j, k] = gz / (here[k] + here[k + 1])
            resistance[2, i, j, nz - 1] = gz / (here[nz - 1] + here[0])


@kernel
def _add_scaled(start: int, stop: int, weight: float, addend: Array, total: Array) -> None:
    for i in range(start, stop):
        for k in range(addend.shape[1]):
            total[i, k] += weight * addend[i, k]


@kernel
def _scale(start: int, stop: int, values: Array, factors: tuple[Array, ...], invert: bool, out: Array) -> None:
    x, y, z = factors
    for i in range(start, stop):
        for j in range(len(y)):
            for k in range(len(z)):
                value = values[i, j, k] * (x[i] * y[j]) * z[k]
                out[i, j, k] = 1 / value if invert else value
