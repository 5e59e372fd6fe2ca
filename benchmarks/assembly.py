"""The solvation energy of 130 copies of adenylate kinase, 434,330 atoms, at the default settings."""

import resource
import sys
import time

import numpy as np
from MDAnalysisTests.datafiles import PQR

import maggs
from benchmarks.measure import Report, run_process, say

_COPIES = 130
_GAP = 2.0  # Å, between the boxes round the centres of neighbouring copies


def run(report: Report) -> None:
    for surface in ("molecular", "smooth"):
        say(run_process([sys.executable, "-m", "benchmarks.assembly", surface]).strip())


def solve(surface: str) -> None:
    """In a process of its own, for its peak memory."""
    protein = maggs.read_pqr(PQR)
    protein.cell = np.ptp(protein.positions, axis=0) + _GAP
    atoms = (protein * (6, 5, 5))[: _COPIES * len(protein)]
    start = time.perf_counter()
    energy = maggs.solvation_energy(atoms, maggs.Cavity(surface=surface))
    peak = 1024 * resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    print(f"{surface} surface: {energy:.1f} eV in {time.perf_counter() - start:.0f} s, with {peak / 1e9:.1f} GB")


if __name__ == "__main__":
    solve(sys.argv[1])
