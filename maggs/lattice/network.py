"""The energy F_h = ½ Σ D²/ε and the links' mean ε (paper, sections 3.1 and 3.2), as a network of resistors.

A link carries the flux Φ = D × (face area) and has the resistance r = h / (ε × face area). Then the
energy is ½ Σ r Φ², Gauss's law says that the flux out of a node equals its charge, and no kernel
needs a spacing. A 2D grid gets a middle axis of one node, whose links carry nothing.
"""

import numpy as np

from maggs._runtime import inlined, kernel, run_threaded
from maggs._types import Array
from maggs.lattice.grid import Grid


def network_shape(grid: Grid) -> tuple[int, int, int]:
    return grid.shape[0], grid.shape[1] if grid.ndim == 3 else 1, grid.shape[-1]


def network_spacing(grid: Grid) -> Array:
    return np.array([grid.spacing[0], grid.spacing[1] if grid.ndim == 3 else 1.0, grid.spacing[-1]])


def _real_axes(grid: Grid) -> slice:
    return slice(None, None, 1 if grid.ndim == 3 else 2)


def _face_areas(grid: Grid) -> Array:
    return (grid.node_volume / network_spacing(grid)).reshape(3, 1, 1, 1)


def to_flux(grid: Grid, displacement: Array) -> Array:
    flux = np.zeros((3, *network_shape(grid)))
    flux[_real_axes(grid)] = displacement.reshape(grid.ndim, *network_shape(grid))
    flux *= _face_areas(grid)
    return flux


def to_grid_links(grid: Grid, links: Array) -> Array:
    """A network's link array in the grid's own shape."""
    return np.ascontiguousarray(links[_real_axes(grid)]).reshape(grid.ndim, *grid.shape)


def to_displacement(grid: Grid, flux: Array, *, overwrite: bool = False) -> Array:
    return to_grid_links(grid, np.multiply(flux, 1 / _face_areas(grid), out=flux if overwrite else None))


def link_resistances(grid: Grid, permittivity: Array) -> Array:
    """Resistances from one number, from node values (by the paper's arithmetic mean) or from link values."""
    shape = network_shape(grid)
    geometry = network_spacing(grid) ** 2 / grid.node_volume
    resistance = np.empty((3, *shape))
    if permittivity.ndim == grid.ndim:
        nodes = permittivity.reshape(shape)
        run_threaded(_resistances_from_nodes, shape[0], 4 * grid.size, nodes, geometry, resistance)
        return resistance
    links = permittivity.reshape(grid.ndim, *shape) if permittivity.ndim else permittivity
    real = _real_axes(grid)
    np.divide(geometry.reshape(3, 1, 1, 1)[real], links, out=resistance[real])
    if grid.ndim == 2:
        resistance[1] = resistance[0]
    return resistance


def link_permittivities(grid: Grid, resistance: Array) -> Array:
    return to_grid_links(grid, network_spacing(grid).reshape(3, 1, 1, 1) / (_face_areas(grid) * resistance))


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


def outflow(flux: Array) -> Array:
    """The flux that leaves each node."""
    total = flux.sum(axis=0)
    for axis in range(3):
        total -= np.roll(flux[axis], 1, axis)
    return total
