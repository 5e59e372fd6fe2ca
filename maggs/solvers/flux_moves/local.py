"""The paper's local algorithm: the plaquette update η and the shift of the whole field (section 5.1).

Two kinds of move change the flux and no node's charge: a flux that circulates round a plaquette, which is a square of
four links, and a constant that is added to all links along one axis. Each move takes the amount that lowers the energy
½ Σ r Φ² most. Resistances and fluxes have the shape (3, nx, ny, nz).
"""

import itertools
from collections.abc import Iterator

import numpy as np

from maggs._runtime import inlined, kernel
from maggs._types import Array
from maggs.lattice import Grid, after, initial_flux, network_of, restore_gauss_law, to_flux
from maggs.solvers.certificate import certify_flux
from maggs.solvers.flux_moves.ion_moves import entropy_terms, initial_concentrations, sweep_ions
from maggs.solvers.problem import Problem, State, WarmStart


def starting_flux(grid: Grid, charge: Array, start: WarmStart | None) -> Array:
    """Return the paper's first field, or an earlier field that is mended to fit the new charges."""
    network = network_of(grid)
    if start is None or not charge.any():
        return initial_flux(network, charge)
    flux = to_flux(grid, start.displacement)
    restore_gauss_law(network, flux, charge)
    return flux


def iterate_local(
    grid: Grid, resistance: Array, problem: Problem, start: WarmStart | None, sweeps_per_shift: int | None
) -> Iterator[State]:
    """Yield the first field, and then the state after each sweep. With `sweeps_per_shift` None, never shift."""
    network = network_of(grid)
    valences = np.array([ion.charge for ion in problem.species])
    concentrations = initial_concentrations(problem, start)
    total_charge = problem.charge + problem.node_volume * np.einsum("s,s...->...", valences, concentrations)
    flux = starting_flux(grid, total_charge, start)
    potential = np.empty_like(total_charge)
    mismatch = np.empty_like(flux)

    for sweeps in itertools.count():
        energy, gap = certify_flux(network, resistance, flux, potential, mismatch)
        entropy, relative_entropy = entropy_terms(problem, concentrations, potential)
        yield State(sweeps, flux, potential, concentrations, energy, entropy, gap + relative_entropy)

        sweep_plaquettes(resistance, flux)
        if sweeps_per_shift and (sweeps + 1) % sweeps_per_shift == 0:
            shift_field(resistance, flux)
        if problem.species:
            sweep_ions(resistance, flux, concentrations, valences, problem.node_volume)


@inlined
def _relax_plaquette(r: Array, flux: Array, out: int, across: int, back: int, home: int) -> None:
    """Add the circulating flux that minimises the energy of four links, which is −Σ ±r Φ / Σ r.

    The links are flat indices, in order round the plaquette. The last two are walked backwards.
    """
    circulation = r[out] * flux[out] + r[across] * flux[across] - r[back] * flux[back] - r[home] * flux[home]
    change = circulation / (r[out] + r[across] + r[back] + r[home])
    flux[out] -= change
    flux[across] -= change
    flux[back] += change
    flux[home] += change


def sweep_plaquettes(resistance: Array, flux: Array) -> None:
    """Relax every plaquette once, in the paper's order: node by node, and at each node yz, zx and xy."""
    _, nx, ny, nz = flux.shape
    _sweep_plaquettes(resistance.reshape(-1), flux.reshape(-1), nx, ny, nz)


@kernel
def _sweep_plaquettes(resistance: Array, flux: Array, nx: int, ny: int, nz: int) -> None:
    """The arrays come flat. A step along an axis of one node is zero, and such an axis has no plaquettes."""
    nodes = nx * ny * nz
    for i in range(nx):
        step_x = (after(i, nx) - i) * ny * nz
        for j in range(ny):
            step_y = (after(j, ny) - j) * nz
            for k in range(nz):
                step_z = after(k, nz) - k
                x_link = (i * ny + j) * nz + k
                y_link = x_link + nodes
                z_link = x_link + 2 * nodes
                if step_y and step_z:
                    _relax_plaquette(resistance, flux, y_link, z_link + step_y, y_link + step_z, z_link)
                if step_z and step_x:
                    _relax_plaquette(resistance, flux, z_link, x_link + step_z, z_link + step_x, x_link)
                if step_x and step_y:
                    _relax_plaquette(resistance, flux, x_link, y_link + step_x, x_link + step_y, y_link)


def shift_field(resistance: Array, flux: Array) -> None:
    """Add to each component of the flux the constant that minimises the energy, which is −Σ r Φ / Σ r."""
    _shift_field(resistance.reshape(3, -1), flux.reshape(3, -1))


@kernel
def _shift_field(resistance: Array, flux: Array) -> None:
    for axis in range(3):
        total_drop = 0.0
        total_resistance = 0.0
        for link in range(flux.shape[1]):
            total_drop += resistance[axis, link] * flux[axis, link]
            total_resistance += resistance[axis, link]
        for link in range(flux.shape[1]):
            flux[axis, link] -= total_drop / total_resistance
