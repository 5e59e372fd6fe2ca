"""Monte Carlo of a 1 M electrolyte against incremental Ewald, and a Maxwell step against a calculator step."""

from collections.abc import Callable
from functools import partial

import numpy as np
from ase import Atoms, units
from ase.md.verlet import VelocityVerlet

import maggs
from benchmarks.ewald_monte_carlo import EwaldMonteCarlo
from benchmarks.measure import Report, in_turns, relative_rms, say
from examples.electrolytes import salt_on_a_lattice
from examples.tosi_fumi import molten_salt
from integrators import MaxwellDynamics, MonteCarlo

KT = units.kB * 298.15
BJERRUM = units.Hartree * units.Bohr / (78.5 * KT)
DIAMETER = 4.25


def run(report: Report) -> None:
    # The sweeps that a sample takes are a local matter, so they are measured once, on 512 ions.
    sampler = _ours(8)
    our_sweeps = _sweeps_per_sample("maggs", sampler.step, sampler.atoms, lambda: sampler.atoms.positions)
    peer = _peer(sampler.atoms)
    peer_sweeps, step = min(
        (
            _sweeps_per_sample(
                f"Ewald, step {step:g} Å", partial(peer.sweep, step), sampler.atoms, lambda: peer.positions
            ),
            step,
        )
        for step in (6.0, 12.0, 24.0)
    )
    sizes, leads = [], []
    for side in (6, 10, 16, 26, 46):
        sampler = _ours(side)
        count, peer = len(sampler.atoms), _peer(sampler.atoms)
        ours, theirs = in_turns([sampler.step, partial(peer.sweep, step)], 3 + 20_000 // count)
        rates = 1 / (ours * our_sweeps), 1 / (theirs * peer_sweeps)
        say(f"{count:>6} ions: {1e6 * ours / count:.1f} µs an ion and sweep, {rates[0]:.3g} samples/s; "
            f"Ewald {1e6 * theirs / count:.1f} µs, {rates[1]:.3g} samples/s")  # fmt: skip
        for name, rate in zip(("maggs", "Ewald"), rates, strict=True):
            report.point("energy samples a second against ions", name, count, rate)
        sizes.append(np.log(count))
        leads.append(np.log(rates[0] / rates[1]))
    slope, intercept = np.polyfit(sizes, leads, 1)
    say(f"by a power-law fit, maggs overtakes Ewald at about {float(f'{np.exp(-intercept / slope):.1g}'):,.0f} ions")
    for repeats in (1, 4):
        _compare_dynamics(molten_salt() * repeats)


def _ours(side: int) -> MonteCarlo:
    sampler = MonteCarlo(salt_on_a_lattice(side, 1.0), 298.15, 78.5, DIAMETER, rng=0)
    sampler.equilibrate(30 + 50_000 // side**3)
    return sampler


def _peer(atoms: Atoms) -> EwaldMonteCarlo:
    """With the fastest of several cutoffs."""
    side, charges = atoms.cell[0, 0], atoms.get_initial_charges()
    cutoffs = {min(factor * len(atoms) ** (1 / 6), side / 2) for factor in (7.0, 9.0, 11.0)}
    peers = [EwaldMonteCarlo(atoms.positions, charges, side, BJERRUM, DIAMETER, cutoff) for cutoff in cutoffs]
    return peers[int(np.argmin(in_turns([partial(peer.sweep, 12.0) for peer in peers], 1 + 10_000 // len(atoms))))]


def _sweeps_per_sample(
    name: str, sweep: Callable[[], object], template: Atoms, positions: Callable[[], np.ndarray]
) -> float:
    """The statistical inefficiency of the Coulomb energy, with Sokal's window."""
    atoms, calculator, energies = template.copy(), maggs.MaggsCalculator(1e-2, 78.5), []
    for _ in range(4000):
        sweep()
        atoms.positions = positions()
        energies.append(calculator.get_potential_energy(atoms) / (KT * len(atoms)))
    centred = np.array(energies) - np.mean(energies)
    sums = 2 * np.cumsum(np.correlate(centred, centred, "full")[len(centred) - 1 :]) / (centred @ centred) - 1
    sweeps = float(sums[np.argmax(np.arange(len(sums)) > 3 * sums)])
    say(f"{name}: U/NkT = {np.mean(energies):.4f}, one independent sample in {sweeps:.1f} sweeps")
    return sweeps


def _compare_dynamics(atoms: Atoms) -> None:
    exact, twin = maggs.MaggsCalculator(1e-6).get_forces(atoms), atoms.copy()
    maxwell = MaxwellDynamics(atoms, units.fs)
    twin.calc = maggs.MaggsCalculator(5e-3)
    errors = [relative_rms(forces, exact) for forces in (maxwell.get_electrostatic_forces(), twin.get_forces())]
    # Without cores the ions would fall together in time, so take few steps.
    ours, theirs = in_turns([maxwell.step, VelocityVerlet(twin, units.fs).step], 15)
    say(f"{len(atoms)} ions of molten salt: a Maxwell step takes {1e3 * ours:.1f} ms (error {errors[0]:.0e}), "
        f"a step with the calculator {1e3 * theirs:.1f} ms (error {errors[1]:.0e})")  # fmt: skip
