"""Monte Carlo of a 1 M electrolyte, in independent samples a second: against Ewald sums, on threads, between walls."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np
from ase import Atoms, units

import maggs
from benchmarks import curved, faunus
from benchmarks.ewald_monte_carlo import EwaldMonteCarlo
from benchmarks.measure import Entry, Report, in_turns, say
from examples.electrolytes import salt_on_a_lattice
from integrators import MonteCarlo
from maggs._runtime import limited_threads

KT = units.kB * 298.15
BJERRUM = units.Hartree * units.Bohr / (78.5 * KT)
DIAMETER = 4.25
_SWEEPS = 8000  # for an autocorrelation time to about 7%


def run(report: Report) -> None:
    with limited_threads(1):
        _against_ewald(report)
        _between_walls(report)
    _on_threads()
    curved.run(report)


def _on_threads() -> None:
    """Beside two samplers that share nothing, which show what the machine's two cores can give."""
    for side in (22, 46):
        sampler, other = _ours(side), _ours(side)
        with ThreadPoolExecutor(2) as pool:
            calls = [partial(_sweep_on, sampler, threads) for threads in (1, 2)]
            one, two, both = in_turns([*calls, partial(_sweep_both, pool, sampler, other)], 15)
        say(f"{side**3:>6} ions: two threads {one / two:.2f}× as fast as one; two lone samplers {2 * one / both:.2f}×")


def _against_ewald(report: Report) -> None:
    # The sweeps that a sample takes are a local matter. Ours also depend on whether the cell is cut into blocks.
    whole, blocked = (_our_sweeps(_ours(side), sweeps) for side, sweeps in ((10, _SWEEPS), (22, _SWEEPS // 2)))
    peer_sweeps, step = min((_peer_sweeps(step), step) for step in (12.0, 24.0))
    faunus_sweeps, faunus_step = (
        min((_faunus_sweeps(step), step) for step in (24.0, 40.0)) if faunus.PROGRAM else (0, 0)
    )
    for side in (6, 10, 16, 22, 46):
        sampler = _ours(side)
        count, peer = len(sampler.atoms), _peer(sampler.atoms)
        sweeps = 1 + 10_000 // count
        calls = [partial(sampler.run, sweeps), partial(_sweep_peer, peer, step, sweeps)]
        ours, theirs = np.divide(in_turns(calls, 3 + 100_000 // (count * sweeps)), sweeps)
        costs = {"maggs": ours * (whole if side < 22 else blocked), "Ewald": theirs * peer_sweeps}
        if faunus.PROGRAM and count < 5000:
            costs["Faunus"] = _faunus_seconds(sampler.atoms, faunus_step) * faunus_sweeps
        say(f"{count:>6} ions: {1e6 * ours / count:.1f} µs an ion and sweep; Ewald {1e6 * theirs / count:.1f} µs")
        report.compare(f"an independent sample of {count} ions", *(Entry(*item) for item in costs.items()))
        for name, cost in costs.items():
            report.point("energy samples a second against ions", name, count, 1 / cost)


def _between_walls(report: Report) -> None:
    """A slit 28 Å wide, with 10 Å of wall in each period."""
    atoms = salt_on_a_lattice(4, 1.0) * (4, 4, 1)
    atoms.positions[:, 2] *= 28 / atoms.cell[2, 2]
    media = {
        "ε = 2": maggs.DielectricSlab(-5, 10, 2, 78.5),
        "metal": maggs.DielectricSlab(-5, 10, 1e5, 78.5),
        "plain": 78.5,
    }
    atoms.cell[2, 2], samplers = 38, []
    for medium in media.values():
        samplers.append(MonteCarlo(atoms.copy(), 298.15, medium, DIAMETER, rng=0, walls={"z": (0, 28)}))
        samplers[-1].equilibrate(200)
    times, costs = in_turns([sampler.step for sampler in samplers], 100), {}
    for name, sampler, time in zip(media, samplers, times, strict=True):
        start = sampler.atoms.positions.copy()
        costs[name] = time * _our_sweeps(sampler, _SWEEPS // 2)
        spread = np.mean((sampler.atoms.positions - start)[:, :2] ** 2) / (time * _SWEEPS / 2)
        say(f"{name} walls: lattice {sampler.grid.shape}, ions spread along them by {spread:.3g} Å² a second")
    for name in ("ε = 2", "metal"):
        report.compare(f"a sample of {len(atoms)} ions between walls", *(Entry(n, costs[n]) for n in (name, "plain")))


def _ours(side: int) -> MonteCarlo:
    sampler = MonteCarlo(salt_on_a_lattice(side, 1.0), 298.15, 78.5, DIAMETER, rng=0)
    sampler.equilibrate(30 + 50_000 // side**3)
    return sampler


def _sweep_on(sampler: MonteCarlo, threads: int) -> None:
    with limited_threads(threads):
        sampler.run(1 + 200_000 // len(sampler.atoms))


def _sweep_both(pool: ThreadPoolExecutor, *samplers: MonteCarlo) -> None:
    list(pool.map(partial(_sweep_on, threads=1), samplers))


def _sweep_peer(peer: EwaldMonteCarlo, step: float, sweeps: int) -> None:
    for _ in range(sweeps):
        peer.sweep(step)


def _peer(atoms: Atoms) -> EwaldMonteCarlo:
    """With the fastest of several cutoffs."""
    side, charges = atoms.cell[0, 0], atoms.get_initial_charges()
    cutoffs = {min(factor * len(atoms) ** (1 / 6), side / 2) for factor in (6.0, 7.0, 8.0, 9.5)}
    peers = [EwaldMonteCarlo(atoms.positions, charges, side, BJERRUM, DIAMETER, cutoff) for cutoff in cutoffs]
    return peers[int(np.argmin(in_turns([partial(peer.sweep, 24.0) for peer in peers], 1 + 20_000 // len(atoms))))]


def _our_sweeps(sampler: MonteCarlo, sweeps: int) -> float:
    energy = sampler.get_coulomb_energy
    if sampler._lattice.is_plain:
        energy = partial(maggs.MaggsCalculator(1e-2, 78.5).get_potential_energy, sampler.atoms)
    return _inefficiency("maggs", _series(sampler.step, energy, sweeps), len(sampler.atoms))


def _peer_sweeps(step: float) -> float:
    atoms, calculator = _ours(8).atoms, maggs.MaggsCalculator(1e-2, 78.5)
    peer = _peer(atoms)

    def energy() -> float:
        atoms.positions = peer.positions
        return calculator.get_potential_energy(atoms)

    return _inefficiency(f"Ewald, step {step:g} Å", _series(partial(peer.sweep, step), energy, _SWEEPS), len(atoms))


def _faunus_sweeps(step: float) -> float:
    atoms = _ours(6).atoms
    energies = faunus.run_faunus(atoms, DIAMETER, faunus.Settings(0.49 * atoms.cell[0, 0], step), _SWEEPS // 2, True)[1]
    return _inefficiency(f"Faunus, step {step:g} Å", energies, len(atoms))


def _faunus_seconds(atoms: Atoms, step: float) -> float:
    """Of a sweep at the best of several cutoffs, without the start-up."""
    sweeps, times = 1 + 6000 // len(atoms), []
    for share in (0.3, 0.4, 0.49):
        settings = faunus.Settings(share * atoms.cell[0, 0], step)
        short, long = (faunus.run_faunus(atoms, DIAMETER, settings, count, False)[0] for count in (1, 1 + sweeps))
        times.append((long - short) / sweeps)
    return min(times)


def _series(sweep: Callable[[], object], energy: Callable[[], float], sweeps: int) -> np.ndarray:
    return np.array([(sweep(), energy())[1] for _ in range(sweeps)])


def _inefficiency(name: str, energies: np.ndarray, ions: int) -> float:
    """The sweeps that an independent sample of the Coulomb energy takes, with Sokal's window."""
    centred = energies - energies.mean()
    sums = 2 * np.cumsum(np.correlate(centred, centred, "full")[len(centred) - 1 :]) / (centred @ centred) - 1
    sweeps = float(sums[np.argmax(np.arange(len(sums)) > 3 * sums)])
    say(f"{name}, {ions} ions: U/NkT = {energies.mean() / (ions * KT):.4f}, a sample in {sweeps:.1f} sweeps")
    return sweeps
