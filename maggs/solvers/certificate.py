"""The error certificate, from the duality min F_h = −min I_h (the paper, sections 3.2 and 3.4).

A flux Φ that obeys Gauss's law bounds the minimum energy from above, and any potential φ bounds it from below. On a
link of resistance r, the potential drives the flux (drop of φ) / r. What Φ has beyond that is the mismatch,

    m = Φ − (drop of φ) / r.

The gap between the bounds is ½ Σ r m², plus the ions' relative entropy. It is summed from these non-negative terms:
the difference of the two energies would be lost in round-off.

A method that moves the flux calls `certify_flux`, which finds a potential to go with it. A method that moves the
potential calls `charge_residual` and then `certify_potential`, which finds a flux. Potentials, charges and residuals
have the shape (nx, ny, nz), and resistances, fluxes and mismatches (families, nx, ny, nz).

The kernels work on one row of nodes along z at a time. `here` is the potential of such a row, and `there` that at the
other ends of its links.
"""

import numpy as np

from maggs._runtime import inlined, kernel, run_threaded
from maggs._types import Array
from maggs.lattice import Axis, CrossSums, Grid, Network, add_diagonal_outflow, after, before, line_sums, wrap
from maggs.solvers.problem import Problem

_RELATIVE_ROUND_OFF = 1e-28  # of an energy, which goes as the square of a field that is good to 1e-14


def round_off_gap(grid: Grid, problem: Problem, lowest_permittivity: float) -> float:
    """Return the gap that rounding alone can leave where mobile ions cancel each other or the fixed charge."""
    if not problem.species:
        return 0.0
    total_amount = 0.0
    mobile_charge = 0.0
    for ion in problem.species:
        amount = ion.amount or (ion.bulk or 0.0) * grid.volume
        total_amount += amount
        mobile_charge += abs(ion.charge) * amount

    # This is the size that the field would have if no charges cancelled.
    displacement = (problem.gross_charge + mobile_charge) / grid.volume * max(grid.lengths)
    field_energy = displacement**2 * grid.volume / lowest_permittivity
    return _RELATIVE_ROUND_OFF * (field_energy + total_amount)


def certify_flux(
    network: Network, resistance: Array, flux: Array, potential: Array, mismatch: Array
) -> tuple[float, float]:
    """Write a `potential` that goes with `flux`, and their `mismatch`. Return the field energy and the gap.

    The potential is the transpose of the line sums of `maggs.lattice.gauss`. The drops r Φ are integrated along each
    z line, then their means along y, and then the means of those along x.
    """
    nx, ny, _ = potential.shape
    x, y, z = network.axes
    work = 3 * potential.size

    drops = np.empty((2, nx, ny))
    run_threaded(_mean_drops, nx, work, resistance, flux, z.node_shares, drops)
    x_drops, y_drops = drops
    plane_drops = np.einsum("ij,j->i", x_drops, y.node_shares)
    plane_levels = _integrate_drops(plane_drops, x)
    line_levels = _integrate_drops(y_drops, y) + plane_levels[:, None]
    z_shares = (z.node_shares, z.link_shares)
    run_threaded(_integrate_along_z, nx, work, resistance, flux, z_shares, line_levels, potential)

    sums = np.zeros((nx, 2))
    run_threaded(_fill_mismatch, nx, work, resistance, flux, potential, mismatch, sums)
    return _energy_and_gap(sums)


def certify_potential(
    network: Network, resistance: Array, potential: Array, residual: Array, flux: Array
) -> tuple[float, float]:
    """Write a `flux` that goes with `potential`. Return the field energy and the gap.

    The flux is the one that the potential drives, plus the line sums of the `residual` charge, which restore Gauss's
    law. Those line sums are therefore the mismatch.
    """
    nx = len(potential)
    cross_sums = line_sums(network, residual, flux[0])
    sums = np.zeros((nx, 2))
    run_threaded(_add_potential_flux, nx, 4 * potential.size, resistance, potential, cross_sums, flux, sums)
    for family in range(3, len(network.steps)):
        step = np.array(network.steps[family])
        run_threaded(_fill_diagonal_flux, nx, potential.size, resistance[family], step, potential, flux[family], sums)
    return _energy_and_gap(sums)


def charge_residual(network: Network, resistance: Array, potential: Array, charge: Array, residual: Array) -> float:
    """Write the `residual`: the charge less the outflow that `potential` drives. Return the energy of that flux.

    `charge` and `residual` may be the same array.
    """
    nx = len(potential)
    sums = np.zeros(nx)
    run_threaded(_fill_residual, nx, 4 * potential.size, resistance, potential, charge, residual, sums)
    on_diagonals = add_diagonal_outflow(resistance[3:], network.steps[3:], potential, residual, resistances=True)
    return 0.5 * (float(sums.sum()) + on_diagonals)


def _energy_and_gap(sums: Array) -> tuple[float, float]:
    """Total the sums (nx, 2), which hold Σ r Φ² and Σ r m² for each plane."""
    energy, gap = 0.5 * sums.sum(axis=0)
    return float(energy), float(gap)


def _integrate_drops(drops: Array, axis: Axis) -> Array:
    """Return the zero-mean potential that has these `drops` along its last dimension.

    The lines are closed, so their drops should sum to zero. What they fail to close is spread evenly along them.
    """
    unclosed = drops.sum(axis=-1, keepdims=True)
    drops = drops - axis.link_shares * unclosed
    potential = drops - np.cumsum(drops, axis=-1)
    mean = (axis.node_shares * potential).sum(axis=-1, keepdims=True)
    return potential - mean


@inlined
def _dot(first: Array, second: Array) -> float:
    total = 0.0
    for k in range(len(first)):
        total += first[k] * second[k]
    return total


@kernel
def _mean_drops(start: int, stop: int, resistance: Array, flux: Array, z_shares: Array, drops: Array) -> None:
    """Write to `drops` (2, nx, ny) the mean along z of the drop r Φ, on the x links and on the y links."""
    for axis in range(2):
        for i in range(start, stop):
            for j in range(flux.shape[2]):
                r = resistance[axis, i, j]
                row_flux = flux[axis, i, j]
                mean = 0.0
                for k in range(len(z_shares)):
                    mean += r[k] * row_flux[k] * z_shares[k]
                drops[axis, i, j] = mean


@kernel
def _integrate_along_z(
    start: int, stop: int, resistance: Array, flux: Array, shares: tuple[Array, Array], levels: Array, potential: Array
) -> None:
    """Do as `_integrate_drops` does on each z line, but give the line the mean potential `levels[i, j]`."""
    _, ny, nz = potential.shape
    node_shares, link_shares = shares
    for i in range(start, stop):
        for j in range(ny):
            r = resistance[2, i, j]
            row_flux = flux[2, i, j]
            line = potential[i, j]
            unclosed = _dot(r, row_flux)
            value = 0.0
            mean = 0.0
            for k in range(nz):
                line[k] = value
                mean += value * node_shares[k]
                value -= r[k] * row_flux[k] - unclosed * link_shares[k]
            offset = levels[i, j] - mean
            for k in range(nz):
                line[k] += offset


@inlined
def _mismatch_row(r: Array, flux: Array, here: Array, there: Array, mismatch: Array, sums: Array) -> None:
    """Write the mismatch of as many links as `there` is long, and add their Σ r Φ² and Σ r m² to `sums`."""
    energy = 0.0
    gap = 0.0
    for k in range(len(there)):
        excess = flux[k] - (here[k] - there[k]) / r[k]
        mismatch[k] = excess
        energy += r[k] * flux[k] * flux[k]
        gap += r[k] * excess * excess
    sums[0] += energy
    sums[1] += gap


@kernel
def _fill_mismatch(
    start: int, stop: int, resistance: Array, flux: Array, potential: Array, mismatch: Array, sums: Array
) -> None:
    """Write the mismatch of every link, and add each plane's Σ r Φ² and Σ r m² to `sums` (nx, 2)."""
    nx, ny, _ = potential.shape
    for i in range(start, stop):
        for j in range(ny):
            here = potential[i, j]
            next_x = potential[after(i, nx), j]
            next_y = potential[i, after(j, ny)]
            next_z = here[1:]
            for axis, there in enumerate((next_x, next_y, next_z)):
                _mismatch_row(resistance[axis, i, j], flux[axis, i, j], here, there, mismatch[axis, i, j], sums[i])

            # The row's last z link wraps round to its first node.
            z_resistance = resistance[2, i, j]
            z_flux = flux[2, i, j]
            z_mismatch = mismatch[2, i, j]
            _mismatch_row(z_resistance[-1:], z_flux[-1:], here[-1:], here[:1], z_mismatch[-1:], sums[i])


@inlined
def _add_flux_row(r: Array, here: Array, there: Array, flux: Array, sums: Array) -> None:
    """Add the flux that the potential drives to as many links as `there` is long.

    On entry `flux` holds the mismatch. The links' Σ r Φ² and Σ r m² are added to `sums`.
    """
    energy = 0.0
    gap = 0.0
    for k in range(len(there)):
        excess = flux[k]
        total = excess + (here[k] - there[k]) / r[k]
        flux[k] = total
        energy += r[k] * total * total
        gap += r[k] * excess * excess
    sums[0] += energy
    sums[1] += gap


@kernel
def _add_potential_flux(
    start: int, stop: int, resistance: Array, potential: Array, cross_sums: CrossSums, flux: Array, sums: Array
) -> None:
    """Complete the flux along the axes, and add each plane's Σ r Φ² and Σ r m² to `sums` (nx, 2).

    The x links hold their line sums already. The y and z links get theirs here, and then all get the potential's flux.
    """
    along_y, along_z, x_shares, y_shares = cross_sums
    nx, ny, nz = potential.shape
    for i in range(start, stop):
        for j in range(ny):
            for k in range(nz):
                flux[1, i, j, k] = along_y[j, k] * x_shares[i]
                flux[2, i, j, k] = along_z[k] * (x_shares[i] * y_shares[j])

            here = potential[i, j]
            next_x = potential[after(i, nx), j]
            next_y = potential[i, after(j, ny)]
            next_z = here[1:]
            for axis, there in enumerate((next_x, next_y, next_z)):
                _add_flux_row(resistance[axis, i, j], here, there, flux[axis, i, j], sums[i])
            # The row's last z link wraps round to its first node.
            _add_flux_row(resistance[2, i, j][-1:], here[-1:], here[:1], flux[2, i, j][-1:], sums[i])


@kernel
def _fill_diagonal_flux(
    start: int, stop: int, resistance: Array, step: Array, potential: Array, flux: Array, sums: Array
) -> None:
    """Write the flux of one family of diagonal links, and add its Σ r Φ² to `sums`. These links have no mismatch."""
    nx, ny, nz = potential.shape
    shift = step[2] % nz
    wraps = nz - shift  # From this node of a row on, the links wrap round.
    for i in range(start, stop):
        for j in range(ny):
            here = potential[i, j]
            there = potential[wrap(i + step[0], nx), wrap(j + step[1], ny)]
            row_flux = flux[i, j]
            row_flux[:] = 0.0
            _add_flux_row(resistance[i, j], here, there[shift:], row_flux, sums[i])
            _add_flux_row(resistance[i, j, wraps:], here[wraps:], there[:shift], row_flux[wraps:], sums[i])


@inlined
def _subtract_outflow(r: Array, here: Array, there: Array, residual: Array) -> float:
    """Take off the flux to one neighbour of each node in a row, and return Σ r Φ² on those links."""
    energy = 0.0
    for k in range(len(there)):
        drop = here[k] - there[k]
        flux = drop / r[k]
        residual[k] -= flux
        energy += flux * drop
    return energy


@kernel
def _fill_residual(
    start: int, stop: int, resistance: Array, potential: Array, charge: Array, residual: Array, sums: Array
) -> None:
    """Write the charge less its outflow along the axes, and add each plane's Σ r Φ² to `sums` (nx,)."""
    nx, ny, nz = potential.shape
    for i in range(start, stop):
        for j in range(ny):
            here = potential[i, j]
            out = residual[i, j]
            z_resistance = resistance[2, i, j]
            for k in range(nz):
                out[k] = charge[i, j, k]

            i_before = before(i, nx)
            j_before = before(j, ny)
            neighbours = (
                (resistance[0, i, j], here, potential[after(i, nx), j], out),  # +x
                (resistance[0, i_before, j], here, potential[i_before, j], out),  # −x
                (resistance[1, i, j], here, potential[i, after(j, ny)], out),  # +y
                (resistance[1, i, j_before], here, potential[i, j_before], out),  # −y
                (z_resistance, here, here[1:], out),  # +z, for all nodes but the last
                (z_resistance, here[1:], here[:-1], out[1:]),  # −z, for all nodes but the first
                (z_resistance[-1:], here[-1:], here[:1], out[-1:]),  # +z, for the last node
                (z_resistance[-1:], here, here[-1:], out),  # −z, for the first node
            )
            counted_twice = 0.0  # Every link is met from both ends.
            for r, own, other, target in neighbours:
                counted_twice += _subtract_outflow(r, own, other, target)
            sums[i] += 0.5 * counted_twice
