"""LAMMPS's ELECTRODE package on the water capacitor, if the program `lmp` on the PATH has it."""

import re
import shutil
import tempfile
from pathlib import Path

import numpy as np
from ase import units

import maggs
from benchmarks.capacitor import VOLTAGE, WIDTH, Capacitor
from benchmarks.measure import Entry, relative_rms, run_process
from benchmarks.systems import water_drift

_STEPS = 40
_SCRIPT = """
units real
atom_style full
processors * * 1
read_data capacitor.data
pair_style coul/long {cutoff}
pair_coeff * *
bond_style zero
bond_coeff *
special_bonds coul 0 0 0
kspace_style {mesh} {tolerance}
neigh_modify delay 0 every 1 check yes
group water type 1
group low type 2
group high type 3
fix drift water nve/noforce
{electrodes}
timestep 1
run 0 post no
write_dump all custom forces.txt id fx fy fz modify sort id format float %.10g
run {steps}
"""
_ELECTRODES = f"fix plates low electrode/conp 0 {1 / WIDTH} couple high {VOLTAGE} symm on"


def fastest_lammps(capacitor: Capacitor, charges: np.ndarray, exact: np.ndarray, error: float) -> Entry | None:
    """For each cutoff the loosest mesh that meets the error at the first frame, and the fastest of those.

    Its matrix takes most of a minute to make, so each mesh is first tried with the right `charges` held fixed. It
    cannot be fed frames, so each molecule drifts by 0.01 Å a step. That spares it some neighbour lists.
    """
    program = shutil.which("lmp")
    if program is None or "ELECTRODE" not in run_process([program, "-h"]):
        return None
    command = [Path(program).with_name("mpiexec"), "-n", maggs.get_num_threads(), program, "-in", "input"]
    as_root = {"OMPI_ALLOW_RUN_AS_ROOT": "1", "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1", "OMP_NUM_THREADS": "1"}

    def trial(folder: Path, cutoff: float, tolerance: float, **solver: object) -> Entry:
        (folder / "input").write_text(_SCRIPT.format(cutoff=cutoff, tolerance=tolerance, **solver))
        log = run_process(command, folder, **as_root)
        forces = np.loadtxt(folder / "forces.txt", skiprows=9)[:, 1:] * units.kcal / units.mol
        seconds = float(re.findall(r"Loop time of (\S+)", log)[-1]) / _STEPS
        return Entry(
            "LAMMPS", seconds, relative_rms(forces, exact), f"matrix, cutoff {cutoff:g} Å, PPPM {tolerance:.0e}"
        )

    found = []
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "capacitor.data").write_text(_data_file(capacitor, charges))
        for cutoff in (8.0, 10.0, 12.0):
            for tolerance in 0.4 * error / 1.5 ** np.arange(12):
                if trial(folder, cutoff, tolerance, mesh="pppm", electrodes="", steps=0).error > error:
                    continue
                entry = trial(folder, cutoff, tolerance, mesh="pppm/electrode", electrodes=_ELECTRODES, steps=_STEPS)
                if entry.error <= error:
                    found.append(entry)
                    break
    return min(found, key=lambda entry: entry.seconds, default=None)


def _data_file(capacitor: Capacitor, charges: np.ndarray) -> str:
    atoms, bonds = capacitor.atoms, capacitor.exclusions
    kinds = np.ones(len(atoms), int)
    kinds[capacitor.low], kinds[capacitor.high] = 2, 3
    lines = ["capacitor", "", f"{len(atoms)} atoms", f"{len(bonds)} bonds", "3 atom types", "1 bond types"]
    lines += [f"0 {length} {axis}lo {axis}hi" for axis, length in zip("xyz", atoms.cell.lengths(), strict=True)]
    lines += ["", "Masses", "", "1 1", "2 1", "3 1", "", "Atoms", ""]
    for index, (kind, charge, (x, y, z)) in enumerate(zip(kinds, charges, atoms.positions, strict=True)):
        lines.append(f"{index + 1} 1 {kind} {charge} {x} {y} {z}")
    lines += ["", "Velocities", ""]
    lines += [f"{index + 1} {x} {y} {z}" for index, (x, y, z) in enumerate(water_drift(atoms))]
    lines += ["", "Bonds", ""]
    lines += [f"{index + 1} 1 {i + 1} {j + 1}" for index, (i, j) in enumerate(bonds)]
    return "\n".join(lines) + "\n"
