"""Fields with ∇_h·D = ρ, built by sums along lines: the paper's first field (sections 3.2 and 5.1).

In one dimension, the running sum of the charge is a flux that obeys Gauss's law. In three, it takes three such sums. A
flux along x spreads the charge of each x line evenly over that line. A flux along y then spreads that of each xy plane
over the plane, and a flux along z carries what the planes have left.

Charges have the shape (nx, ny, nz), and fluxes (families, nx, ny, nz).
"""

from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from maggs._runtime import kernel, run_threaded
from maggs._types import Array
from maggs.lattice.grid import Grid, node_values
from maggs.lattice.network import Network, network_of, outflow, to_charge, to_displacement


class CrossSums(NamedTuple):
    """The fluxes of the line sums along y and z, in a compact form. Each link takes the share of its layers."""

    along_y: Array  # (ny, nz): the y link of node (i, j, k) carries along_y[j, k] × x_shares[i]
    along_z: Array  # (nz,): its z link carries along_z[k] × x_shares[i] × y_shares[j]
    x_shares: Array  # (nx,): each node's share of the axis's width
    y_shares: Array  # (ny,)


def neutrality_tolerance(rho: ArrayLike) -> float:
    """Return the share of the gross charge that may be left over by rounding, in the precision that `rho` came in."""
    is_single = getattr(rho, "dtype", None) == np.float32
    return 1e-6 if is_single else 1e-9


def check_neutral(net: float, gross: float, tolerance: float) -> None:
    """Refuse a `net` charge Σ q that exceeds the share `tolerance` of the `gross` charge Σ |q|."""
    if abs(net) > tolerance * gross:
        raise ValueError(
            f"rho must be neutral in a periodic box, got a net charge of {net:g}; "
            "subtract rho.mean() for a neutralising background"
        )


def initial_displacement(grid: Grid, rho: ArrayLike) -> Array:
    """Return the paper's first field, on the links. It has the divergence `rho`, and each component has zero mean."""
    charge = to_charge(grid, node_values(grid, "rho", rho))
    check_neutral(charge.sum(), np.abs(charge).sum(), neutrality_tolerance(rho))
    flux = initial_flux(network_of(grid), charge)
    return to_displacement(grid, flux, overwrite=True)


def initial_flux(network: Network, charge: Array) -> Array:
    """Return the flux of the paper's first field: every line starts from zero, and then each component's mean goes."""
    flux = np.zeros((len(network.steps), *charge.shape))
    restore_gauss_law(network, flux, charge)
    if network.graded:
        return flux  # No flux may be added across an open end.
    for axis in range(3):
        component = flux[axis]
        component -= np.take(component, [0], axis)
        component -= component.mean()
    return flux


def restore_gauss_law(network: Network, flux: Array, charge: Array) -> None:
    """Add to `flux` the line sums of the charge that it does not yet account for."""
    along_x = np.empty_like(charge)
    sums = line_sums(network, charge - outflow(flux, network.steps), along_x)
    flux[0] += along_x
    flux[1] += np.multiply.outer(sums.x_shares, sums.along_y)
    flux[2] += np.multiply.outer(np.outer(sums.x_shares, sums.y_shares), sums.along_z)


def line_sums(network: Network, charge: Array, along_x: Array) -> CrossSums:
    """Find fluxes whose outflow is `charge` less its mean density, and whose mean along every line is zero.

    The x part is written to `along_x` (nx, ny, nz), and the y and z parts are returned.
    """
    x, y, z = network.axes
    _, ny, nz = charge.shape

    # The first moment of a line's charge gives the starting value that leaves its flux a zero mean.
    places = np.cumsum(x.link_shares) - x.link_shares
    arms = places - x.node_shares @ places
    line_charges = np.zeros((ny, nz))
    make_row = partial(np.zeros, nz)
    run_threaded(
        _sum_along_x, ny, 2 * charge.size, charge, (x.node_shares, arms), along_x, line_charges, scratch=make_row
    )

    plane_charges = line_charges.sum(axis=0)
    along_y = np.cumsum(line_charges - np.outer(y.node_shares, plane_charges), axis=0)
    along_y -= np.einsum("j,jk->k", y.link_shares, along_y)

    along_z = np.cumsum(plane_charges - z.node_shares * plane_charges.sum())
    along_z -= z.link_shares @ along_z
    return CrossSums(along_y, along_z, x.node_shares, y.node_shares)


@kernel
def _sum_along_x(
    start: int, stop: int, charge: Array, x_axis: tuple[Array, Array], flux: Array, line_charges: Array, running: Array
) -> None:
    """Write the x flux and add up the charge of the x lines whose y index runs from `start` to `stop`.

    `x_axis` holds each node's share of the width, and its arm from the line's centre as a share of the length.
    """
    nx, _, nz = charge.shape
    shares, arms = x_axis
    for j in range(start, stop):
        running[:] = 0.0
        for i in range(nx):
            for k in range(nz):
                line_charges[j, k] += charge[i, j, k]
                running[k] += charge[i, j, k] * arms[i]
        for i in range(nx):
            for k in range(nz):
                running[k] += charge[i, j, k] - line_charges[j, k] * shares[i]
                flux[i, j, k] = running[k]
