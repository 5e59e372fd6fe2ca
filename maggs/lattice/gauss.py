"""Fields with ∇_h·D = ρ, built by sums along lines: the paper's first field (sections 3.2 and 5.1)."""

from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from maggs._runtime import kernel, run_threaded
from maggs._types import Array
from maggs.lattice.grid import Grid, node_values
from maggs.lattice.network import Network, network_of, outflow, to_charge, to_displacement


class CrossSums(NamedTuple):
    """The line sums across x. Link (i, j, k) takes the share of its layers."""

    along_y: Array  # by (j, k), times x_shares[i]
    along_z: Array  # by k, times x_shares[i] y_shares[j]
    x_shares: Array
    y_shares: Array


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
    charge = to_charge(grid, node_values(grid, "rho", rho))
    check_neutral(charge.sum(), np.abs(charge).sum(), neutrality_tolerance(rho))
    return to_displacement(grid, initial_flux(network_of(grid), charge), overwrite=True)


def initial_flux(network: Network, charge: Array) -> Array:
    """The paper's first field: every line starts from zero, and then the mean of the component goes."""
    flux = np.zeros((len(network.steps), *charge.shape))
    restore_gauss_law(network, flux, charge)
    for axis, part in enumerate(() if network.graded else flux[:3]):  # no flux may be added across an open end
        part -= np.take(part, [0], axis)
        part -= part.mean()
    return flux


def restore_gauss_law(network: Network, flux: Array, charge: Array) -> None:
    """Add to `flux` the line sums of the charge that it does not yet account for."""
    along_x = np.empty_like(charge)
    sums = line_sums(network, charge - outflow(flux, network.steps), along_x)
    flux[0] += along_x
    flux[1] += np.multiply.outer(sums.x_shares, sums.along_y)
    flux[2] += np.multiply.outer(np.outer(sums.x_shares, sums.y_shares), sums.along_z)


def line_sums(network: Network, charge: Array, along_x: Array) -> CrossSums:
    """Fluxes whose outflow is `charge` less its mean density, and whose mean along every line is zero.

    The x part is written to `along_x`. It spreads each line's charge evenly, the y part then each plane's, and
    the z part the rest.
    """
    (x, y, z), lines = network.axes, np.zeros(charge.shape[1:])
    # The first moment of a line's charge gives the starting value that leaves its flux a zero mean.
    arms = np.cumsum(x.link_shares) - x.link_shares
    by_x, row = (x.node_shares, arms - x.node_shares @ arms), partial(np.zeros, charge.shape[2])
    run_threaded(_sum_along_x, len(lines), 2 * charge.size, charge, by_x, along_x, lines, scratch=row)
    planes = lines.sum(axis=0)
    along_y = np.cumsum(lines - np.outer(y.node_shares, planes), axis=0)
    along_z = np.cumsum(planes - z.node_shares * planes.sum())
    along_y -= np.einsum("j,jk->k", y.link_shares, along_y)
    return CrossSums(along_y, along_z - z.link_shares @ along_z, x.node_shares, y.node_shares)


@kernel
def _sum_along_x(
    start: int, stop: int, charge: Array, by_x: tuple[Array, Array], flux: Array, totals: Array, running: Array
) -> None:
    (nx, _, nz), (shares, arms) = charge.shape, by_x
    for j in range(start, stop):
        running[:] = 0.0
        for i in range(nx):
            for k in range(nz):
                totals[j, k] += charge[i, j, k]
                running[k] += charge[i, j, k] * arms[i]
        for i in range(nx):
            for k in range(nz):
                running[k] += charge[i, j, k] - totals[j, k] * shares[i]
                flux[i, j, k] = running[k]
