"""Energy and forces of 21,480 atoms of TIP3P along a real run, against GROMACS, OpenMM and LAMMPS."""

import json
import tempfile
from collections.abc import Callable
from pathlib import Path

import numpy as np
from ase import Atoms

import maggs
from benchmarks import openmm_peer
from benchmarks.gromacs_peer import Gromacs, check_gromacs
from benchmarks.measure import Entry, Report, relative_rms, run_under_mpi, say, seconds
from benchmarks.systems import water, water_drift, water_frames

ERRORS = (2e-4, 2e-5)
STEPS = 100


def run(report: Report) -> None:
    say(check_gromacs())
    atoms, exclusions = water(2)
    frames = water_frames(atoms, STEPS)
    exact = np.tile(openmm_peer.exact_sum(*water(1))[1], (8, 1))
    for error, lammps in zip(ERRORS, _lammps(atoms, exact), strict=True):
        openmm, openmm_error = openmm_peer.fastest(atoms, exclusions, exact, error)
        # Like the peers, maggs gets the loosest setting whose measured error is small enough.
        for accuracy in error * 0.93 ** np.arange(-20, 1):
            tuned, our_error = _ours(atoms, exclusions, exact, accuracy)
            if our_error <= error:
                break
        as_asked, asked_error = _ours(atoms, exclusions, exact, error)
        calls = [_playing(evaluate, frames) for evaluate in (tuned, as_asked, openmm.evaluate)]
        with tempfile.TemporaryDirectory() as folder:
            gromacs = Gromacs(atoms, Path(folder))
            best, gromacs_error = gromacs.fastest(exact, error)
            rounds = [
                [*(seconds(call) / STEPS for call in calls), gromacs.step_time(best), gromacs.real_step_time(best)]
                for _ in range(7)
            ]
        our_time, asked_time, openmm_time, drifting_time, real_time = np.median(rounds, axis=0)
        gromacs_time = min(drifting_time, real_time)
        say(f"GROMACS takes {1e3 * drifting_time:.1f} ms on a drift, and {1e3 * real_time:.1f} ms in a real run")
        report.compare(
            f"water to {error:.0e}",
            Entry("maggs", our_time, our_error, f"accuracy={accuracy:.1e}"),
            Entry(
                "GROMACS",
                gromacs_time,
                gromacs_error,
                f"cutoff {best.cutoff:g} Å, mesh {best.nodes}³, order {best.order}",
            ),
            Entry("OpenMM", openmm_time, openmm_error, f"cutoff {openmm.cutoff:g} Å, mesh {openmm.shape[0]}³"),
            lammps,
        )
        say(
            f"with accuracy={error:.0e}: {1e3 * asked_time:.1f} ms, error {asked_error:.1e}, "
            f"{gromacs_time / asked_time:.1f}× GROMACS"
        )


def _ours(atoms: Atoms, exclusions: np.ndarray, exact: np.ndarray, accuracy: float) -> tuple[Callable, float]:
    moving = atoms.copy()
    moving.calc = maggs.MaggsCalculator(accuracy, exclusions=exclusions)

    def evaluate(positions: np.ndarray) -> None:
        moving.positions = positions
        moving.get_forces()
        moving.get_potential_energy()

    return evaluate, relative_rms(moving.get_forces(), exact)


def _playing(evaluate: Callable[[np.ndarray], object], frames: np.ndarray) -> Callable[[], None]:
    """Each call goes through the frames, forwards and backwards in turn. Backwards they are real dynamics too."""

    def steps() -> None:
        nonlocal frames
        for positions in frames:
            evaluate(positions)
        frames = frames[::-1]

    return steps


def _lammps(atoms: Atoms, exact: np.ndarray) -> list[Entry]:
    # The atoms are so heavy that they keep their drift, which is kinder than real motion.
    count, ids = len(atoms), np.arange(1, len(atoms) + 1)
    with tempfile.TemporaryDirectory() as folder, open(f"{folder}/water.data", "w") as file:
        bounds = "".join(
            f"0 {side} {axis}lo {axis}hi\n" for side, axis in zip(atoms.cell.lengths(), "xyz", strict=True)
        )
        file.write(
            f"water\n\n{count} atoms\n{2 * count // 3} bonds\n1 atom types\n1 bond types\n{bounds}\nMasses\n\n1 1e12\n"
        )
        sections = {
            "Atoms": [
                ids,
                (ids + 2) // 3,
                np.ones(count),
                atoms.get_initial_charges(),
                *atoms.get_positions(wrap=True).T,
            ],
            "Velocities": [ids, *water_drift(atoms).T],
            "Bonds": [ids[: 2 * count // 3], np.ones(2 * count // 3), np.repeat(ids[::3], 2), ids[ids % 3 != 1]],
        }
        for name, columns in sections.items():
            np.savetxt(file, np.column_stack(columns), "%.12g", header=f"\n{name}\n", comments="")
        file.flush()
        np.save(f"{folder}/exact.npy", exact)
        output = run_under_mpi("benchmarks.lammps_peer", folder, *ERRORS)
    return [Entry("LAMMPS", *json.loads(line)) for line in output.splitlines() if line.startswith("[")]
