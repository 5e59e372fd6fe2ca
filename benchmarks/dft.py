"""A self-consistent solvent, against PySCF's IEF-PCM and GPAW's own model."""

import importlib.util
import os
import sys

from ase import units
from ase.collections import s22
from pyscf import gto, scf

import maggs
from benchmarks.measure import Entry, Report, run_process, say, seconds

KCAL_PER_MOL = units.kcal / units.mol
WATER = 78.3553


def _solvated_pair(gas: scf.hf.SCF) -> dict[str, scf.hf.SCF]:
    theirs = gas.copy().PCM()
    theirs.with_solvent.set(method="IEF-PCM", eps=WATER)
    return {"maggs": maggs.dft.use_in_pyscf(gas, WATER), "IEF-PCM": theirs}


def _in_pyscf(report: Report) -> None:
    """A small basis is hardest for maggs, whose solve takes the same time in any."""
    atoms = s22["Adenine-thymine_Watson-Crick_complex"]
    pairs = list(zip(atoms.symbols, atoms.positions, strict=True))
    maggs.dft.use_in_pyscf(gto.M(atom="Li", charge=1, verbose=0).RHF(), WATER).kernel()  # compiles the kernels

    mol = gto.M(atom=pairs, basis="sto-3g", verbose=0)
    gas = scf.RHF(mol)
    say(f"the gas phase takes {seconds(gas.kernel):.1f} s, in {gas.cycles} cycles")
    entries = []
    for name, field in _solvated_pair(scf.RHF(mol)).items():
        time = seconds(field.kernel)
        solvation = (field.e_tot - gas.e_tot) * units.Hartree / KCAL_PER_MOL
        entries.append(Entry(name, time, None, f"{solvation:.2f} kcal/mol, {field.cycles} cycles"))
    report.compare("adenine and thymine, 30 atoms, Hartree–Fock in STO-3G", *entries)


def _in_gpaw(report: Report) -> None:
    python = os.environ.get("GPAW_PYTHON") or (sys.executable if importlib.util.find_spec("gpaw") else None)
    if python is None:
        say("GPAW is skipped: install it, or set GPAW_PYTHON to a Python that has it and maggs")
        return

    def run_water(kind: str) -> list[float]:
        """GPAW has one core, and so has maggs."""
        printed = run_process([python, "-m", "benchmarks.gpaw_water", kind], OMP_NUM_THREADS="1")
        return [float(word) for word in printed.split()]

    run_water("maggs")  # compiles the kernels
    gas, cycles, time = run_water("gas")
    say(f"the gas phase takes {time:.1f} s, in {cycles:.0f} cycles")
    entries = []
    for name, kind in {"maggs": "maggs", "GPAW's own": "own"}.items():
        energy, cycles, time = run_water(kind)
        entries.append(Entry(name, time, None, f"{(energy - gas) / KCAL_PER_MOL:.2f} kcal/mol, {cycles:.0f} cycles"))
    report.compare("water in GPAW, PBE at 0.2 Å, on one core", *entries)


def run(report: Report) -> None:
    _in_pyscf(report)
    _in_gpaw(report)
