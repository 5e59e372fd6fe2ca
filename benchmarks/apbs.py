"""Nonlinear Poisson–Boltzmann for adenylate kinase, from file to potential, against APBS."""

import re
import shutil
import sys
import tempfile
from pathlib import Path

import numpy as np
from ase import units
from MDAnalysisTests.datafiles import PQR

import maggs
from benchmarks.measure import ROOT, Entry, Report, in_turns, run_process, say
from benchmarks.systems import boxed_protein

# What a user's own script would hold. It also runs in a process of its own, for the memory.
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
    ours: dict = {}
    exec(SCRIPT, ours)
    our_energy = ours.pop("calculator").get_solvation_energy() / (units.kJ / units.mol)
    salt = maggs.Electrolyte({1: 0.15, -1: 0.15})
    fine = maggs.solvation_energy(boxed_protein(), maggs.Cavity(surface="molecular"), salt, 80 / 256) / (
        units.kJ / units.mol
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
        commands = ([sys.executable, "-c", SCRIPT], ROOT), (["apbs", "timed.in"], folder)
        our_peak, peer_peak = (
            int(run_process([sys.executable, "-c", PEAK, *command], where)) / 1024 for command, where in commands
        )
    our_error, peer_error = np.abs(np.array([our_energy, peer_energy]) / fine - 1)
    report.compare(
        "nonlinear PB, 128³",
        Entry("maggs", our_time, our_error, f"{our_energy:.0f} kJ/mol, {our_peak:.0f} MiB with the interpreter"),
        Entry("APBS", peer_time, peer_error, f"{peer_energy:.0f} kJ/mol, {peer_peak:.0f} MiB"),
    )
    say(f"errors are of the solvation energy, against {fine:.0f} kJ/mol from maggs at half the spacing")
