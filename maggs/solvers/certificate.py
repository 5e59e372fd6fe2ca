"""The error certificate, from the duality min F_h = −min I_h (paper, sections 3.2 and 3.4).

A flux Φ that obeys Gauss's law bounds the minimum energy from above, and any potential φ bounds it
from below. The gap between the bounds is ½ Σ r m², where the mismatch m = Φ − (drop of φ) / r, plus
the ions' relative entropy. It is summed from these non-negative terms: the difference of the two
energies would be lost in round-off.
"""

import numpy as np

from maggs._runtime import inlined, kernel, run_threaded
from maggs._types import Array
from maggs.lattice import Axis, CrossSums, Grid, Network, add_diagonal_outflow, after, before, line_sums, wrap
from maggs.solvers.problem import Problem


def round_off_gap(grid: Grid, problem: Problem, lowest_permittivity: float) -> float:
    """The gap that rounding alone can leave where mobile ions cancel each other or the fixed charge."""
    if not problem.species:
        return 0.0
    amounts = [ion.amount or (ion.bulk or 0.0) * grid.volume for ion in problem.species]
    mobile = sum(abs(ion.charge) * amount for ion, amount in zip(problem.species, amounts, strict=True))
    displacement = (problem.gross_charge + mobile) / grid.volume * max(grid.lengths)
    return 1e-28 * (displacement**2 * grid.volume / lowest_permittivity + sum(amounts))


def certify_flux(
    network: Network, resistance: Array, flux: Array, potential: Array, mismatch: Array
) -> tuple[float, float]:
    """Fill in a potential for `flux`, and its mismatch. Return the field energy and the gap."""
    (nx, ny, _), (x, y, z), work = potential.shape, network.axes, 3 * potential.size
    # The transpose of the line sums: integrate along z lines, then their means along y, then along x.
    drops = np.empty((2, nx, ny))
    run_threaded(_mean_drops, nx, work, resistance, flux, z.node_shares, drops)
    levels = _integrate(drops[1], y) + _integrate(np.einsum("ij,j->i", drops[0], y.node_shares), x)[:, None]
    run_threaded(_integrate_along_z, nx, work, resistance, flux, (z.node_shares, z.link_shares), levels, potential)
    sums = np.zeros((nx, 2))
    run_threaded(_mismatch, nx, work, resistance, flux, potential, mismatch, sums)
    energy, gap = 0.5 * sums.sum(axis=0)
    return float(energy), float(gap)


def certify_potential(
    network: Network, resistance: Array, potential: Array, residual: Array, flux: Array
) -> tuple[float, float]:
    """Fill in the flux of `potential` plus the line sums of its residual. Return the field energy and the gap."""
    across, sums = line_sums(network, residual, flux[0]), np.zeros((len(potential), 2))
    run_threaded(_add_potential_flux, len(potential), 4 * potential.size, resistance, potential, across, flux, sums)
    for family, step in enumerate(network.steps[3:], 3):
        diagonal = (resistance[family], np.array(step), potential, flux[family], sums)
        run_threaded(_diagonal_flux, len(potential), potential.size, *diagonal)
    energy, gap = 0.5 * sums.sum(axis=0)
    return float(energy), float(gap)


def charge_residual(network: Network, resistance: Array, potential: Array, charge: Array, residual: Array) -> float:
    """Write the charge that the flux of `potential` leaves unexplained. Return the energy of that flux."""
    sums = np.zeros(len(potential))
    run_threaded(_residual, len(potential), 4 * potential.size, resistance, potential, charge, residual, sums)
    diagonal = add_diagonal_outflow(resistance[3:], network.steps[3:], potential, residual, resistances=True)
    return 0.5 * (float(sums.sum()) + diagonal)


def _integrate(drops: Array, axis: Axis) -> Array:
    """The zero-mean potential round closed lines, with what the drops fail to close spread evenly."""
    drops = drops - axis.link_shares * drops.sum(axis=-1, keepdims=True)
    potential = drops - np.cumsum(drops, axis=-1)
    return potential - (axis.node_shares * potential).sum(axis=-1, keepdims=True)


@inlined
def _dot(first: Array, second: Array) -> float:
    total = 0.0
    for k in range(len(first)):
        total += first[k] * second[k]
    return total


@kernel
def _mean_drops(start: int, stop: int, resistance: Array, flux: Array, shares: Array, drops: Array) -> None:
    for axis in range(2):
        for i in range(start, stop):
            for j in range(flux.shape[2]):
                r, along, mean = resistance[axis, i, j], flux[axis, i, j], 0.0
                for k in range(len(shares)):
                    mean += r[k] * along[k] * shares[k]
                drops[axis, i, j] = mean


@kernel
def _integrate_along_z(
    start: int, stop: int, resistance: Array, flux: Array, shares: tuple[Array, Array], levels: Array, potential: Array
) -> None:
    (_, ny, nz), (of_nodes, of_links) = potential.shape, shares
    for i in range(start, stop):
        for j in range(ny):
            r, along, line = resistance[2, i, j], flux[2, i, j], potential[i, j]
            unclosed = _dot(r, along)
            value = total = 0.0
            for k in range(nz):
                line[k] = value
                total += value * of_nodes[k]
                value -= r[k] * along[k] - unclosed * of_links[k]
            offset = levels[i, j] - total
            for k in range(nz):
                line[k] += offset


@inlined
def _mismatch_row(r: Array, flux: Array, here: Array, there: Array, mismatch: Array, sums: Array) -> None:
    energy = gap = 0.0
    for k in range(len(there)):
        excess = flux[k] - (here[k] - there[k]) / r[k]
        mismatch[k] = excess
        energy += r[k] * flux[k] * flux[k]
        gap += r[k] * excess * excess
    sums[0] += energy
    sums[1] += gap


@kernel
def _mismatch(
    start: int, stop: int, resistance: Array, flux: Array, potential: Array, mismatch: Array, sums: Array
) -> None:
    nx, ny, _ = potential.shape
    for i in range(start, stop):
        for j in range(ny):
            here = potential[i, j]
            for axis, there in enumerate((potential[after(i, nx), j], potential[i, after(j, ny)], here[1:])):
                _mismatch_row(resistance[axis, i, j], flux[axis, i, j], here, there, mismatch[axis, i, j], sums[i])
            r, along, excess = resistance[2, i, j], flux[2, i, j], mismatch[2, i, j]
            _mismatch_row(r[-1:], along[-1:], here[-1:], here[:1], excess[-1:], sums[i])


@inlined
def _add_flux_row(r: Array, here: Array, there: Array, flux: Array, sums: Array) -> None:
    energy = gap = 0.0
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
    start: int, stop: int, resistance: Array, potential: Array, across: CrossSums, flux: Array, sums: Array
) -> None:
    along_y, along_z, x_shares, y_shares = across
    nx, ny, nz = potential.shape
    for i in range(start, stop):
        for j in range(ny):
            for k in range(nz):
                flux[1, i, j, k] = along_y[j, k] * x_shares[i]
                flux[2, i, j, k] = along_z[k] * (x_shares[i] * y_shares[j])
            here = potential[i, j]
            for axis, there in enumerate((potential[after(i, nx), j], potential[i, after(j, ny)], here[1:])):
                _add_flux_row(resistance[axis, i, j], here, there, flux[axis, i, j], sums[i])
            _add_flux_row(resistance[2, i, j][-1:], here[-1:], here[:1], flux[2, i, j][-1:], sums[i])


@kernel
def _diagonal_flux(start: int, stop: int, r: Array, step: Array, potential: Array, flux: Array, sums: Array) -> None:
    nx, ny, nz = potential.shape
    shift = step[2] % nz
    for i in range(start, stop):
        for j in range(ny):
            here, there, out = potential[i, j], potential[wrap(i + step[0], nx), wrap(j + step[1], ny)], flux[i, j]
            out[:] = 0.0
            _add_flux_row(r[i, j], here, there[shift:], out, sums[i])
            _add_flux_row(r[i, j, nz - shift :], here[nz - shift :], there[:shift], out[nz - shift :], sums[i])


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
def _residual(
    start: int, stop: int, resistance: Array, potential: Array, charge: Array, residual: Array, sums: Array
) -> None:
    nx, ny, nz = potential.shape
    for i in range(start, stop):
        for j in range(ny):
            here, out, rz = potential[i, j], residual[i, j], resistance[2, i, j]
            for k in range(nz):
                out[k] = charge[i, j, k]
            i0, j0 = before(i, nx), before(j, ny)
            twice = 0.0  # every link is met from both ends
            for r, own, other, target in (
                (resistance[0, i, j], here, potential[after(i, nx), j], out),
                (resistance[0, i0, j], here, potential[i0, j], out),
                (resistance[1, i, j], here, potential[i, after(j, ny)], out),
                (resistance[1, i, j0], here, potential[i, j0], out),
                (rz, here, here[1:], out),
                (rz, here[1:], here[:-1], out[1:]),
                (rz[-1:], here[-1:], here[:1], out[-1:]),
                (rz[-1:], here, here[-1:], out),
            ):
                twice += _subtract_outflow(r, own, other, target)
            sums[i] += 0.5 * twice
