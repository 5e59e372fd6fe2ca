"""Fields with ∇_h·D = ρ, built by sums along lines: the paper's first field (sections 3.2 and 5.1)."""

from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from maggs._runtime import kernel, run_threaded
from maggs._types import Array
from maggs.lattice.grid import Grid, node_values
from maggs.lattice.network import network_shape, outflow, to_displacement


def neutrality_tolerance(rho: ArrayLike) -> float:
    """The share of the gross charge that may be left over by rounding, in the precision that `rho` came in."""
    return 1e-6 if getattr(rho, "dtype", None) == np.float32 else 1e-9


def check_neutral(net: float, gross: float, tolerance: float) -> None:
    if abs(net) > tolerance * gross:
        raise ValueError(
            f"rho must be neutral in a periodic box, got a net charge of {net:g}; "
            "subtract rho.mean() for a neutralising background"
        )


def initial_displacement(grid: Grid, rho: ArrayLike) -> Array:
    """The paper's first field: it has the divergence `rho`, and each component has zero mean."""
    charge = node_values(grid, "rho", rho).reshape(network_shape(grid)) * grid.node_volume
    check_neutral(charge.sum(), np.abs(charge).sum(), neutrality_tolerance(rho))
    return to_displacement(grid, initial_flux(charge), overwrite=True)


def initial_flux(charge: Array) -> Array:
    """The paper's first field: every line starts from zero, and then the mean of the component goes."""
    along_x, along_y, along_z = line_sums(charge, np.empty_like(charge))
    flux = np.empty((3, *charge.shape))
    for axis, part in enumerate((along_x - along_x[0], along_y - along_y[0], along_z)):
        flux[axis] = part - part.mean()
    return flux


def restore_gauss_law(flux: Array, charge: Array) -> None:
    """Add to `flux` the line sums of the charge that it does not yet account for."""
    for axis, part in enumerate(line_sums(charge - outflow(flux), np.empty_like(charge))):
        flux[axis] += part


def line_sums(charge: Array, along_x: Array) -> tuple[Array, Array, Array]:
    """Fluxes along x, y and z whose outflow is `charge` less its mean, with zero mean on every line.

    The x part is written to `along_x`. The y part does not vary with x, and the z part varies with z
    alone; they come back as arrays of shape (ny, nz) and (nz,).
    """
    _, ny, nz = charge.shape
    line_means = np.zeros((ny, nz))
    run_threaded(_sum_along_x, ny, 2 * charge.size, charge, along_x, line_means, scratch=partial(np.zeros, nz))
    plane_means = line_means.mean(axis=0)
    along_y = np.cumsum(line_means - plane_means, axis=0)
    along_z = np.cumsum(plane_means - plane_means.mean())
    return along_x, along_y - along_y.mean(axis=0), along_z - along_z.mean()


@kernel
def _sum_along_x(start: int, stop: int, charge: Array, flux: Array, means: Array, running: Array) -> None:
    nx, _, nz = charge.shape
    for j in range(start, stop):
        # The first moment of a line's charge gives the starting value that leaves its flux a zero mean.
        running[:] = 0.0
        for i in range(nx):
            for k in range(nz):
                means[j, k] += charge[i, j, k] / nx
                running[k] += charge[i, j, k] * ((i - 0.5 * (nx - 1)) / nx)
        for i in range(nx):
            for k in range(nz):
                running[k] += charge[i, j, k] - means[j, k]
                flux[i, j, k] = running[k]
