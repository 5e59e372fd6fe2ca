"""Adenylate kinase in water (47,681 atoms, a dodecahedral cell), against OpenMM."""

import itertools

import MDAnalysis
from MDAnalysisTests.datafiles import TPR, XTC

import maggs
from benchmarks import openmm_peer
from benchmarks.measure import Entry, Report, in_turns, relative_rms, say
from maggs.analysis import to_atoms


def run(report: Report) -> None:
    atoms, exclusions = to_atoms(MDAnalysis.Universe(TPR, XTC).atoms)
    cell = atoms.cell.array.copy()
    for row, column in ((2, 0), (2, 1)):  # OpenMM wants these at most half a side, which float32 rounding spoils
        cell[row, column] = min(cell[row, column], 0.5 * cell[column, column] - 1e-9)
    atoms.cell = cell
    energy, forces = openmm_peer.exact_sum(atoms, exclusions)
    atoms.calc = maggs.MaggsCalculator(exclusions=exclusions)
    error = relative_rms(atoms.get_forces(), forces)
    say(f"energy: {atoms.get_potential_energy():.3f} eV; OpenMM's converged PME gives {energy:.3f} eV")
    peer, peer_error = openmm_peer.fastest(atoms, exclusions, forces, error)
    start, shifts = atoms.get_positions(), itertools.count()

    def ours() -> None:
        atoms.positions = start + 1e-5 * next(shifts)
        atoms.get_forces()

    our_time, peer_time = in_turns([ours, lambda: peer.evaluate(start + 1e-5 * next(shifts))], 15)
    report.compare(
        "solvated protein",
        Entry("maggs", our_time, error, "default settings"),
        Entry("OpenMM", peer_time, peer_error, f"cutoff {peer.cutoff:g} Å, mesh {peer.shape[0]}³"),
    )
