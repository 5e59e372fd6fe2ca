"""Nonlinear Poisson–Boltzmann for adenylate kinase, from file to potential, against APBS."""

import re
import shutil
import sys
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
from ase import units
from MDAnalysisTests.datafiles import PQR

import maggs
from benchmarks.measure import ROOT, Entry, Report, in_turns, run_process, say, seconds
from benchmarks.systems import boxed_protein

# What a user's own script would hold.
SCRIPT = f"""
import maggs
atoms = maggs.read_pqr({PQR!r})
atoms.cell, atoms.pbc = [80, 80, 80], True
atoms.center()
salt = maggs.Electrolyte({{1: 0.15, -1: 0.15}})
calculator = maggs.MaggsCalculator(permittivity=maggs.Cavity(surface="molecular"), electrolyte=salt, spacing=0.625)
potential = calculator.get_maps(atoms).potential
"""
SOLVE = """
elec mg-manual dime 129 129 129 grid 0.625 0.625 0.625 gcent mol 1 mol 1 {equation} bcfl sdh
    {ions} pdie 2 sdie {solvent} srfm smol srad 1.4 sdens 10 swin 0.3 chgm spl0 temp 298.15
    calcenergy {energy} calcforce no
end
"""
SALT = {
    "equation": "npbe",
    "ions": "ion charge 1 conc 0.15 radius 2 ion charge -1 conc 0.15 radius 2",
    "solvent": 78.54,
}
# A small parent, since a child's peak counts what it was forked from.
PEAK = "import resource, subprocess, sys; subprocess.run(sys.argv[1:], capture_output=True, check=True); "
PEAK += "print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"


def run(report: Report) -> None:
    if shutil.which("apbs") is None:
        raise RuntimeError("this part needs the program apbs, from Debian's package of that name")
    exec(SCRIPT, {})
    salt = maggs.Electrolyte({1: 0.15, -1: 0.15})
    fine, fine_open = (
        maggs.solvation_energy(atoms, maggs.Cavity(surface="molecular"), salt, 80 / 256) / (units.kJ / units.mol)
        for atoms in (boxed_protein(), maggs.read_pqr(PQR))
    )
    with tempfile.TemporaryDirectory() as name:
        folder, head = Path(name), "read mol pqr protein.pqr end"
        shutil.copy(PQR, folder / "protein.pqr")
        (folder / "timed.in").write_text(head + SOLVE.format(**SALT, energy="no") + "quit\n")
        reference = SOLVE.format(equation="lpbe", ions="", solvent=2, energy="total")
        (folder / "energy.in").write_text(
            f"{head}{SOLVE.format(**SALT, energy='total')}{reference}print elecEnergy 1 - 2 end\nquit\n"
        )
        peer_energy = float(
            re.findall(r"Global net ELEC energy = (\S+)", run_process(["apbs", "energy.in"], folder))[0]
        )
        our_time, peer_time = in_turns([lambda: exec(SCRIPT, {}), lambda: run_process(["apbs", "timed.in"], folder)], 5)
        # The whole job: from the file to the solvation energy, for which APBS solves twice.
        solve = [sys.executable, "-m", "maggs", "solve", PQR, "--salt", 0.15, "--spacing", 0.625]
        commands = (solve, ROOT), ([*solve, "--cell", 80], ROOT), (["apbs", "energy.in"], folder)
        printed = [run_process(*command) for command in commands[:2]]
        job_times = in_turns([partial(run_process, *command) for command in commands], 5)
        first_runs = [seconds(partial(run_process, solve, NUMBA_CACHE_DIR=f"{folder}/{run}")) for run in range(3)]
        peaks = [int(run_process([sys.executable, "-c", PEAK, *command], where)) / 1024 for command, where in commands]
    energies = [float(re.findall(r"energy: (\S+) kJ", text)[0]) for text in printed] + [peer_energy]
    errors = np.abs(np.array(energies) / [fine_open, fine, fine_open] - 1)
    in_open, in_cell, peer = (
        Entry(name, time, error, f"{energy:.0f} kJ/mol, {peak:.0f} MiB")
        for name, time, error, energy, peak in zip(
            ("maggs", "maggs", "APBS"), job_times, errors, energies, peaks, strict=True
        )
    )
    report.compare("maggs solve, the whole job", in_open, peer)
    first_time = np.median(first_runs)
    say(f"the first time on a machine: {first_time:.1f} s, which is {first_time / peer.seconds:.1f} times APBS's time")
    report.compare("the same with --cell 80", in_cell, peer)
    report.compare(
        "nonlinear PB, one warm solve", Entry("maggs", our_time, errors[1]), Entry("APBS", peer_time, errors[2])
    )
    say(f"errors are of the solvation energy, against maggs at half the spacing: {fine_open:.0f} kJ/mol in the open")
