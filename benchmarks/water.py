"""Energy and forces of 21,480 atoms of TIP3P, against OpenMM and LAMMPS."""

import json
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path

import numpy as np
from ase import Atoms

import maggs
from benchmarks import openmm_peer
from benchmarks.measure import Entry, Report, in_turns, relative_rms, run_process
from benchmarks.systems import water, water_drift

ERRORS = (2e-4, 2e-5)
STEPS = 20


def run(report: Report) -> None:
    atoms, exclusions = water(2)
    exact = np.tile(openmm_peer.exact_sum(*water(1))[1], (8, 1))
    for error, lammps in zip(ERRORS, _lammps(atoms, exact), strict=True):
        peer, peer_error = openmm_peer.fastest(atoms, exclusions, exact, error)
        # Like the peers, maggs gets the loosest setting whose measured error is small enough.
        for accuracy in error * 0.93 ** np.arange(-30, 1):
            atoms.calc = maggs.MaggsCalculator(accuracy, exclusions=exclusions)
            if (our_error := relative_rms(atoms.get_forces(), exact)) <= error:
                break
        moving = atoms.copy()
        moving.calc = atoms.calc

        def ours(positions: np.ndarray, moving: Atoms = moving) -> None:
            moving.positions = positions
            moving.get_forces()
            moving.get_potential_energy()

        our_time, peer_time = in_turns([_drifting(ours, atoms), _drifting(peer.evaluate, atoms)], 5)
        report.compare(
            f"water to {error:.0e}",
            Entry("maggs", our_time / STEPS, our_error, f"accuracy={accuracy:.1e}"),
            Entry("OpenMM", peer_time / STEPS, peer_error, f"cutoff {peer.cutoff:g} Å, mesh {peer.shape[0]}³"),
            lammps,
        )


def _drifting(evaluate: Callable[[np.ndarray], object], atoms: Atoms) -> Callable[[], None]:
    positions, drift = atoms.get_positions(), water_drift(atoms)

    def steps() -> None:
        for _ in range(STEPS):
            np.add(positions, drift, out=positions)
            evaluate(positions)

    return steps


def _lammps(atoms: Atoms, exact: np.ndarray) -> list[Entry]:
    # The atoms are so heavy that they keep the drift that the others are given.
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
        prefix = Path(sys.prefix)
        command = [
            prefix / "bin/mpiexec",
            "-n",
            maggs.get_num_threads(),
            sys.executable,
            "-m",
            "benchmarks.lammps_peer",
            folder,
            *ERRORS,
        ]
        output = run_process(command, LD_LIBRARY_PATH=str(prefix / "lib"), OMP_NUM_THREADS="1")
    return [Entry("LAMMPS", *json.loads(line)) for line in output.splitlines() if line.startswith("[")]
