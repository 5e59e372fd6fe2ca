"""The energy F_h = ½ Σ D²/ε and the links' mean ε (the paper, sections 3.1 and 3.2), as a network of resistors.

A link of length h carries the flux Φ = D × (face area) and has the resistance r = h / (ε × face area). Then the energy
is ½ Σ r Φ², Gauss's law says that the flux out of a node equals its charge, and no kernel needs a spacing.

A network always has three dimensions: a 2D grid gets a middle axis of one node, whose links carry nothing. So node
arrays have the shape (nx, ny, nz), and link arrays (families, nx, ny, nz). A family is the set of all links that make
the same step. Each link is stored at the node that it leaves.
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
    """A grid as kernels see it. The first three families of links run along the axes, and any others are diagonals."""

    axes: tuple[Axis, ...]  # x, y and z
    spacing: Array  # (3,): of the even part of each axis, in the grid's unit of length
    steps: tuple[Step, ...]  # one for each family
    weights: Array  # (families,): a link's conductance for ε = 1, face area / length, where the axes are even
    spans: Array  # (families,): a link's length there

    @property
    def shape(self) -> tuple[int, ...]:
        """The node counts (nx, ny, nz)."""
        return tuple(len(axis.widths) for axis in self.axes)

    @property
    def graded(self) -> bool:
        """Whether any axis is graded, and so open."""
        return any(axis.graded for axis in self.axes)

    @property
    def widths(self) -> list[Array]:
        """The widths of the nodes along each axis, in spacings. Their product is a node's relative volume."""
        return [axis.widths for axis in self.axes]

    def stretch(self, step: Step) -> list[Array]:
        """Return what the grading multiplies a family's conductances by, as a factor along each axis.

        Along the step the links get longer, and across it their faces get wider.
        """
        return [1 / axis.lengths if along else axis.widths for axis, along in zip(self.axes, step, strict=True)]


def network_of(grid: Grid) -> Network:
    """Return the grid's axes and its families of links."""
    if isinstance(grid, ShapedGrid):
        weights = np.array(list(link_weights(grid.node_cell).values()))
        spans = cell_lengths(grid.steps @ grid.node_cell)
        return Network(grid.axes, np.array(grid.spacing), grid.steps, weights, spans)

    axes = tuple(even_axis(count) for count in network_shape(grid))
    middle_spacing = grid.spacing[1] if grid.ndim == 3 else 1.0
    spacing = np.array([grid.spacing[0], middle_spacing, grid.spacing[-1]])
    return Network(axes, spacing, AXIS_STEPS, weights=grid.node_volume / spacing**2, spans=spacing)


def network_shape(grid: Grid) -> tuple[int, int, int]:
    """Return the grid's shape in three dimensions."""
    ny = grid.shape[1] if grid.ndim == 3 else 1
    return grid.shape[0], ny, grid.shape[-1]


def _own_families(grid: Grid) -> slice:
    """Return which of a network's families the grid itself has: all in 3D, and x and z in 2D."""
    return slice(None) if grid.ndim == 3 else slice(None, None, 2)


def scaled(
    values: Array, factors: Sequence[Array], constant: float = 1.0, out: Array | None = None, *, invert: bool = False
) -> Array:
    """Return values[i, j, k] × constant × x[i] × y[j] × z[k] for the `factors` x, y and z, or its reciprocal.

    The result is written to `out` if that is given, and it may be `values` itself.
    """
    if out is None:
        out = np.empty(values.shape)
    x, y, z = factors
    run_threaded(_scale, len(out), out.size, values, (constant * x, y, z), invert, out)
    return out


def add_scaled(total: Array, weight: float, addend: Array) -> None:
    """Add `weight` × `addend` to `total` in place, for contiguous node arrays."""
    planes = len(total)
    run_threaded(_add_scaled, planes, total.size, float(weight), addend.reshape(planes, -1), total.reshape(planes, -1))


def to_charge(grid: Grid, density: Array) -> Array:
    """Return the charge on each node, (nx, ny, nz), which is its density times its volume."""
    return scaled(density.reshape(network_shape(grid)), network_of(grid).widths, grid.node_volume)


def to_density(grid: Grid, charge: Array, out: Array | None = None) -> Array:
    """Return the charge on each node over its volume. Both arrays have the shape (nx, ny, nz)."""
    inverse_widths = [1 / widths for widths in network_of(grid).widths]
    return scaled(charge, inverse_widths, 1 / grid.node_volume, out)


def _times_face_areas(grid: Grid, links: Array, power: int, out: Array) -> Array:
    """Write to `out` each link's value times its face area to the `power` 1 or −1."""
    network = network_of(grid)
    for family, step in enumerate(network.steps):
        even_area = float(network.weights[family] * network.spans[family])
        # A face grows with the widths across the link, and not with that along it.
        factors = []
        for widths, along in zip(network.widths, step, strict=True):
            factors.append(np.ones_like(widths) if along else widths**power)
        scaled(links[family], factors, even_area**power, out[family])
    return out


def to_flux(grid: Grid, displacement: Array) -> Array:
    """Return the flux (families, nx, ny, nz) of a displacement that has the grid's own link shape."""
    shape = network_shape(grid)
    families = max(len(displacement), 3)
    flux = np.zeros((families, *shape))
    flux[_own_families(grid)] = displacement.reshape(-1, *shape)
    return _times_face_areas(grid, flux, 1, out=flux)


def to_displacement(grid: Grid, flux: Array, *, overwrite: bool = False) -> Array:
    """Return the displacement of a flux, in the grid's own link shape. With `overwrite`, it reuses `flux`'s memory."""
    out = flux if overwrite else np.empty_like(flux)
    displacement = _times_face_areas(grid, flux, -1, out)
    return np.ascontiguousarray(displacement[_own_families(grid)]).reshape(link_shape(grid))


def link_resistances(grid: Grid, permittivity: Array) -> Array:
    """Return the resistances (families, nx, ny, nz) for a permittivity that is one number, one a node or one a link.

    A link takes the arithmetic mean of its two nodes' values, as in the paper.
    """
    network = network_of(grid)
    shape = network_shape(grid)
    resistance = np.empty((len(network.steps), *shape))
    if permittivity.ndim == grid.ndim and not isinstance(grid, ShapedGrid):
        nodes = permittivity.reshape(shape)
        run_threaded(_resistances_from_nodes, shape[0], 4 * grid.size, nodes, 1 / network.weights, resistance)
        return resistance

    is_on_links = permittivity.ndim > grid.ndim
    families = range(len(network.steps))[_own_families(grid)]
    for index_in_grid, family in enumerate(families):
        step = network.steps[family]
        if is_on_links:
            links = permittivity[index_in_grid].reshape(shape)
        else:
            nodes = np.broadcast_to(permittivity, grid.shape).reshape(shape)
            links = 0.5 * (nodes + ahead(nodes, step))
        scaled(links, network.stretch(step), network.weights[family], resistance[family], invert=True)
    if grid.ndim == 2:
        resistance[1] = resistance[0]  # The middle axis carries nothing, so any positive value will do.
    return resistance


def link_fields(grid: Grid, resistance: Array, displacement: Array) -> Array:
    """Return the electric field D/ε on the links along the axes, (ndim, *grid.shape). It is r Φ over their length."""
    network = network_of(grid)
    fields = to_flux(grid, displacement)[:3] * resistance[:3]
    for index, axis in enumerate(network.axes):
        with_axis_last = np.moveaxis(fields[index], index, -1)
        with_axis_last /= network.spacing[index] * axis.lengths
    return fields[_own_families(grid)].reshape(grid.ndim, *grid.shape)


def ahead(values: Array, step: Step, times: int = 1) -> Array:
    """Return for each node the value at the node `times` steps on, wrapping round the ends."""
    return np.roll(values, [-times * along for along in step], (0, 1, 2))


def outflow(flux: Array, steps: Sequence[Step] = AXIS_STEPS) -> Array:
    """Return the net flux that leaves each node, (nx, ny, nz). By Gauss's law it is the node's charge."""
    total = flux.sum(axis=0)
    for family_flux, step in zip(flux, steps, strict=True):
        total -= ahead(family_flux, step, -1)
    return total


@inlined
def after(index: int, count: int) -> int:
    """Return the next index on a ring of `count`."""
    return index + 1 if index + 1 < count else 0


@inlined
def before(index: int, count: int) -> int:
    """Return the previous index on a ring of `count`."""
    return index - 1 if index > 0 else count - 1


@inlined
def wrap(index: int, count: int) -> int:
    """Return `index % count`, without the division where the index is in range already."""
    return index if 0 <= index < count else index % count


@kernel
def _resistances_from_nodes(start: int, stop: int, nodes: Array, unit_resistances: Array, resistance: Array) -> None:
    """Write each link's resistance: that for ε = 1 along its axis, over the mean permittivity of its two `nodes`."""
    nx, ny, nz = nodes.shape
    # The factor of two turns the sums below into means.
    x_scale = 2 * unit_resistances[0]
    y_scale = 2 * unit_resistances[1]
    z_scale = 2 * unit_resistances[2]
    for i in range(start, stop):
        for j in range(ny):
            here = nodes[i, j]
            next_x = nodes[after(i, nx), j]
            next_y = nodes[i, after(j, ny)]
            for k in range(nz):
                resistance[0, i, j, k] = x_scale / (here[k] + next_x[k])
                resistance[1, i, j, k] = y_scale / (here[k] + next_y[k])
            for k in range(nz - 1):
                resistance[2, i, j, k] = z_scale / (here[k] + here[k + 1])
            resistance[2, i, j, nz - 1] = z_scale / (here[nz - 1] + here[0])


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
