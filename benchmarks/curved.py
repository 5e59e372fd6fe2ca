"""Ions at curved dielectric boundaries: against the same system without them, and against LAMMPS's induced charges."""

import importlib.util
import json
import tempfile
from typing import NamedTuple

import numpy as np
from ase import Atoms, units
from ase.constraints import FixAtoms

import maggs
from benchmarks.measure import Entry, Report, in_turns, run_under_mpi, say, seconds
from examples.electrolytes import scattered_ions
from integrators import MaxwellDynamics, MonteCarlo
from maggs._runtime import limited_threads

KT = units.kB * 298.15
WATER, OIL, DIAMETER = 78.5, 2.0, 4.0
_SWEEPS, _LAG = 3000, 50


class System(NamedTuple):
    atoms: Atoms
    medium: object
    obstacles: list


def run(report: Report) -> None:
    small = _one_ball(1, radius=4)
    MonteCarlo(small.atoms, 298.15, small.medium, DIAMETER, obstacles=small.obstacles).run(1)  # to load the kernels
    systems = {
        "one ball": _one_ball(1),
        "one ball, trivalent ions": _one_ball(3),
        "two balls as a function": _two_balls(),
        "a pore": _pore(),
    }
    for name, system in systems.items():
        _against_no_contrast(report, name, system)
    if importlib.util.find_spec("lammps"):
        _against_lammps(report)


def _with_ions(colloids: Atoms, valence: int, bodies: list) -> Atoms:
    """Add counter-ions and 100 pairs of salt, outside the bodies."""
    counter_ions = round(-colloids.get_initial_charges().sum() / valence)
    colloids.constraints = FixAtoms(range(len(colloids)))
    return colloids + scattered_ions([valence] * counter_ions + [1, -1] * 100, colloids.cell, DIAMETER, bodies)


def _one_ball(valence: int, radius: float = 15.0, charge: int = -36) -> System:
    ball = maggs.DielectricSphere((40, 40, 40), radius, OIL, WATER)
    colloid = Atoms("Au", [ball.center], charges=[charge], cell=[80] * 3, pbc=True)
    return System(_with_ions(colloid, valence, [ball]), ball, [ball])


def _two_balls() -> System:
    balls = [maggs.DielectricSphere((x, 40, 40), 12, OIL, WATER) for x in (25, 55)]

    def medium(x: np.ndarray, y: np.ndarray, z: np.ndarray) -> np.ndarray:
        return np.minimum(*(ball(x, y, z) for ball in balls))

    colloids = Atoms("Au2", [ball.center for ball in balls], charges=[-18] * 2, cell=[80] * 3, pbc=True)
    return System(_with_ions(colloids, 1, balls), medium, balls)


def _pore() -> System:
    membrane = maggs.DielectricSlab(45, 30, OIL, WATER, pore_radius=10, pore_center=(30, 30))
    return System(scattered_ions([1, -1] * 100, np.diag([60, 60, 90]), DIAMETER, [membrane]), membrane, [membrane])


def _against_no_contrast(report: Report, name: str, system: System) -> None:
    samplers = []

    def set_up(medium: object) -> None:
        samplers.append(MonteCarlo(system.atoms.copy(), 298.15, medium, DIAMETER, rng=0, obstacles=system.obstacles))
        samplers[-1].step()

    setup_seconds = seconds(lambda: set_up(system.medium))
    set_up(WATER)
    say(f"{name}: set-up {setup_seconds:.1f} s, estimated error {samplers[0].image_error / KT:.2f} kT")
    with limited_threads(1):
        spreads = [_spread_per_sweep(sampler) for sampler in samplers]
        times = in_turns([sampler.step for sampler in samplers], 500)
    entries = [
        Entry(label, 1e4 * time / spread)
        for label, time, spread in zip(("images", "no contrast"), times, spreads, strict=True)
    ]
    say(f"a sweep takes {1e3 * times[0]:.2f} ms, and {1e3 * times[1]:.2f} ms without the contrast")
    say(f"ions diffuse {entries[0].seconds / entries[1].seconds:.2f} times as slowly, per second")
    report.compare(f"{name}: ions spread by 100 Å", *entries)


def _spread_per_sweep(sampler: MonteCarlo) -> float:
    """The mobile ions' mean squared displacement, in Å²."""
    sampler.equilibrate(300)
    is_ion = ~(sampler.atoms.symbols == "Au")
    path = [sampler.atoms.positions[is_ion] for _ in sampler.irun(_SWEEPS) if sampler.nsteps % _LAG == 0]
    return float((np.diff(path, axis=0) ** 2).sum(axis=-1).mean()) / _LAG


def _against_lammps(report: Report) -> None:
    """A step of dynamics. The forces are compared with Ewald's sum plus Kirkwood's series for a lone ball."""
    system = _one_ball(1, charge=0)
    atoms = system.atoms
    sampler = MonteCarlo(atoms, 298.15, system.medium, DIAMETER, rng=0, obstacles=system.obstacles)
    sampler.equilibrate(300)
    atoms.wrap()
    atoms.calc = None
    options = {"obstacles": system.obstacles, "diameters": DIAMETER, "rng": 0}
    dynamics = MaxwellDynamics(atoms, units.fs, 298.15, system.medium, **options)
    charges, positions = atoms.get_initial_charges(), atoms.positions.copy()
    exact = maggs.MaggsCalculator(1e-7, WATER).get_forces(atoms)[1:] + _kirkwood_forces(positions[1:] - 40, charges[1:])
    error = np.linalg.norm(dynamics.get_electrostatic_forces()[1:] - exact) / np.linalg.norm(exact)
    dynamics.run(5)
    ours = Entry("maggs", in_turns([dynamics.step], 50)[0], error)
    with tempfile.TemporaryDirectory() as folder:
        forces = exact / (units.Hartree * units.Bohr)
        np.savez(
            f"{folder}/job.npz", positions=positions[1:], charges=charges[1:], forces=forces, side=80.0, radius=15.0
        )
        found = json.loads(run_under_mpi("benchmarks.lammps_ball", folder, max(2 * error, 0.01)).splitlines()[-1])
    report.compare(f"a step of dynamics for {len(atoms) - 1} ions round a ball", ours, Entry("LAMMPS", *found))


def _kirkwood_forces(positions: np.ndarray, charges: np.ndarray, radius: float = 15.0) -> np.ndarray:
    """In eV/Å, by finite differences of the reaction potential of a lone ball at the origin."""

    def potentials(points: np.ndarray) -> np.ndarray:
        products = np.outer(np.linalg.norm(points, axis=1), np.linalg.norm(positions, axis=1))
        cosines, ratio = points @ positions.T / products, OIL / WATER
        total, before, legendre = np.zeros(products.shape), np.zeros(products.shape), np.ones(products.shape)
        for n in range(100):
            total += n * (1 - ratio) / (n * ratio + n + 1) * (radius**2 / products) ** (n + 1) * legendre
            before, legendre = legendre, ((2 * n + 1) * cosines * legendre - n * before) / (n + 1)
        return units.Hartree * units.Bohr / (WATER * radius) * total @ charges

    slopes = [(potentials(positions + step) - potentials(positions - step)) / 2e-4 for step in 1e-4 * np.eye(3)]
    return -charges[:, None] * np.transpose(slopes)
