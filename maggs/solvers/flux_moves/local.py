"""The paper's local algorithm: the plaquette update η and the shift of the whole field (section 5.1)."""

import itertools
from collections.abc import Iterator

import numpy as np

from maggs._runtime import inlined, kernel
from maggs._types import Array
from maggs.lattice import Grid, after, initial_flux, network_of, restore_gauss_law, to_flux
from maggs.solvers.certificate import certify_flux
from maggs.solvers.flux_moves.ion_moves import entropy_terms, initial_concentrations, sweep_ions
from maggs.solvers.problem import Problem, Start, State


def starting_flux(grid: Grid, charge: Array, start: Start | None) -> Array:
    """The paper's first field, or an earlier one mended to fit the new charges."""
    if start is None or not charge.any():
        return initial_flux(network_of(grid), charge)
    flux = to_flux(grid, start.displacement)
    restore_gauss_law(network_of(grid), flux, charge)
    return flux


def iterate_local(
    grid: Grid, resistance: Array, problem: Problem, start: Start | None, sweeps_per_shift: int | None
) -> Iterator[State]:
    """Yield the first field, and then the state after each sweep."""
    valences = np.array([ion.charge for ion in problem.species])
    concentrations = initial_concentrations(problem, start)
    charge = problem.charge + problem.node_volume * np.einsum("s,s...->...", valences, concentrations)
    flux = starting_flux(grid, charge, start)
    potential, mismatch = np.empty_like(charge), np.empty_like(flux)
    network = network_of(grid)
    for sweeps in itertools.count():
        energy, gap = certify_flux(network, resistance, flux, potential, mismatch)
        entropy, excess = entropy_terms(problem, concentrations, potential)
        yield State(sweeps, flux, potential, concentrations, energy, entropy, gap + excess)
        sweep_plaquettes(resistance, flux)
        if sweeps_per_shift and (sweeps + 1) % sweeps_per_shift == 0:
            shift_field(resistance, flux)
        if problem.species:
            sweep_ions(resistance, flux, concentrations, valences, problem.node_volume)


@inlined
def _relax_plaquette(r: Array, flux: Array, out: int, across: int, back: int, home: int) -> None:
    """Add the circulating flux that minimises the energy of four links; the last two are walked backwards."""
    circulation = r[out] * flux[out] + r[across] * flux[across] - r[back] * flux[back] - r[home] * flux[home]
    change = circulation / (r[out] + r[across] + r[back] + r[home])
    flux[out] -= change
    flux[across] -= change
    flux[back] += change
    flux[home] += change


def sweep_plaquettes(resistance: Array, flux: Array) -> None:
    _sweep_plaquettes(resistance.reshape(-1), flux.reshape(-1), *flux.shape[1:])


@kernel
def _sweep_plaquettes(r: Array, flux: Array, nx: int, ny: int, nz: int) -> None:
    nodes = nx * ny * nz
    for i in range(nx):
        step_x = (after(i, nx) - i) * ny * nz
        for j in range(ny):
            step_y = (after(j, ny) - j) * nz
            for k in range(nz):
                step_z = after(k, nz) - k
                x = (i * ny + j) * nz + k
                y, z = x + nodes, x + 2 * nodes
                if step_y and step_z:
                    _relax_plaquette(r, flux, y, z + step_y, y + step_z, z)
                if step_z and step_x:
                    _relax_plaquette(r, flux, z, x + step_z, z + step_x, x)
                if step_x and step_y:
                    _relax_plaquette(r, flux, x, y + step_x, x + step_y, y)


def shift_field(resistance: Array, flux: Array) -> None:
    """Add to each component the constant that minimises the energy."""
    _shift_field(resistance.reshape(3, -1), flux.reshape(3, -1))


@kernel
def _shift_field(resistance: Array, flux: Array) -> None:
    for axis in range(3):
        drop = total = 0.0
        for link in range(flux.shape[1]):
            drop += resistance[axis, link] * flux[axis, link]
            total += resistance[axis, link]
        for link in range(flux.shape[1]):
            flux[axis, link] -= drop / total
