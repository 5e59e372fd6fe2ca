"""Short-range terms against ASE's, and a Maxwell step against the calculator's and LAMMPS's."""

import json
import tempfile
from collections.abc import Callable
from functools import partial

import numpy as np
from ase import Atoms, units
from ase.build import bulk
from ase.calculators.lj import LennardJones
from ase.md.verlet import VelocityVerlet

import maggs
from benchmarks.measure import Entry, Report, in_turns, relative_rms, run_under_mpi
from benchmarks.systems import ions_beside_a_membrane
from examples.electrolytes import salt_on_a_lattice
from examples.tosi_fumi import molten_salt
from integrators import MaxwellDynamics, MonteCarlo, ShortRange, lennard_jones


def run(report: Report) -> None:
    _short_range(report)
    _compare_steps(report, "13,824 ions of molten salt", molten_salt() * 4, 1.0, None)
    atoms, membrane = ions_beside_a_membrane()
    _compare_steps(report, "1,000 ions in a 94³ map", atoms, membrane, 0.5)
    _compare_steps(report, "the same, on the default lattices", atoms, membrane, None)
    _slit(report)


def _short_range(report: Report) -> None:
    """The atoms wander as in a liquid, so that both make new neighbour lists as often as in a run."""
    start, rng = bulk("Ar", a=5.7, cubic=True) * (13, 14, 14), np.random.default_rng(0)
    velocities = rng.normal(0, 0.007, start.positions.shape)
    calculators = ShortRange(lennard_jones(3.4, 0.01), 8.5), LennardJones(sigma=3.4, epsilon=0.01, rc=8.5)
    start.rattle(0.05)
    error = relative_rms(*(calculator.get_forces(start) for calculator in calculators))

    def steps(calculator: ShortRange | LennardJones, atoms: Atoms, count: int) -> None:
        for _ in range(count):
            atoms.positions += velocities
            calculator.get_forces(atoms)

    ours, theirs = in_turns([partial(steps, calculator, start.copy(), 15) for calculator in calculators], 3)
    report.compare(
        f"Lennard-Jones forces on {len(start)} atoms", Entry("maggs", ours / 15, error), Entry("ASE", theirs / 15)
    )


def _compare_steps(
    report: Report,
    name: str,
    atoms: Atoms,
    permittivity: float | Callable[..., np.ndarray],
    spacing: float | None,
    *peers: Entry,
) -> None:
    twin, exact = atoms.copy(), _exact_forces(atoms, permittivity)
    maxwell = MaxwellDynamics(atoms.copy(), units.fs, permittivity=permittivity, spacing=spacing)
    twin.calc = maggs.MaggsCalculator(5e-3, permittivity, spacing=spacing)
    errors = [relative_rms(forces, exact) for forces in (maxwell.get_electrostatic_forces(), twin.get_forces())]
    # Without cores the ions would fall together in time, so take few steps.
    ours, theirs = in_turns([maxwell.step, VelocityVerlet(twin, units.fs).step], 15)
    ours = Entry("Maxwell", ours, errors[0], f"lattice {maxwell.grid.shape}")
    report.compare(f"a step of {name}", ours, Entry("calculator", theirs, errors[1]), *peers)


def _exact_forces(atoms: Atoms, permittivity: float | Callable[..., np.ndarray]) -> np.ndarray:
    if callable(permittivity):  # layers, whose images the integrators have exactly
        return MaxwellDynamics(
            atoms.copy(), units.fs, permittivity=permittivity, accuracy=3e-4
        ).get_electrostatic_forces()
    return maggs.MaggsCalculator(1e-6, permittivity).get_forces(atoms)


def _slit(report: Report) -> None:
    atoms, gap, slab = salt_on_a_lattice(4, 1.0) * (2, 2, 1), 28.0, maggs.DielectricSlab(-5, 10, 2, 78.5)
    atoms.positions[:, 2] *= gap / atoms.cell[2, 2]
    atoms.cell[2, 2] = gap + 10
    MonteCarlo(atoms, 298.15, slab, 4.25, rng=0, walls={"z": (0, gap)}).equilibrate(100)
    atoms.wrap()
    with tempfile.TemporaryDirectory() as folder:
        job = {"positions": atoms.positions, "charges": atoms.get_initial_charges(), "cell": atoms.cell.lengths()}
        np.savez(f"{folder}/job.npz", gap=gap, forces=_exact_forces(atoms, slab) / (units.Hartree * units.Bohr), **job)
        lines = run_under_mpi("benchmarks.lammps_slit", folder, 1.5e-2).splitlines()
    peer = Entry("LAMMPS", *json.loads(next(line for line in lines if line.startswith("["))))
    _compare_steps(report, f"{len(atoms)} ions in a slit", atoms, slab, None, peer)
