"""Binding energies of three ligands with `focus`, against lattices that are fine all over."""

from functools import partial
from unittest import mock

from ase import Atoms, units

import maggs
from benchmarks.binding import EXAMPLES
from benchmarks.measure import Report, in_turns, say

KCAL_PER_MOL = units.kcal / units.mol
COMPLEXES = {
    "FKBP and DMSO": ("FKBP/dmso-min.pqr", "FKBP/1d7h-min.pqr"),
    "carbonic anhydrase and acetazolamide": ("hca-bind/acet.pqr", "hca-bind/hca.pqr"),
    "protein kinase A and balanol": ("pka-lig/bx6_7_lig_apbs.pqr", "pka-lig/bx6_7_apo_apbs.pqr"),
}


def run(report: Report) -> None:
    if not EXAMPLES.is_dir():
        raise RuntimeError("this part needs the examples of Debian's package apbs, or their folder in APBS_EXAMPLES")
    for name, files in COMPLEXES.items():
        ligand, receptor = (maggs.read_pqr(EXAMPLES / file) for file in files)
        for spacing in (0.5, 0.3):
            bind = partial(_binding_energy, ligand + receptor, range(len(ligand)), spacing)
            calls = {"focus": partial(bind, True), "no focus": partial(bind, False), "plain": partial(_plain, bind)}
            energies = [call() for call in calls.values()]
            times = in_turns(list(calls.values()), 3 if spacing == 0.5 else 1)
            say(f"{name}, at {spacing} Å")
            for kind, energy, time in zip(calls, energies, times, strict=True):
                say(f"  {kind:<10}{energy:8.2f} kcal/mol{time:7.2f} s{time / times[0]:6.1f}×")


def _binding_energy(atoms: Atoms, ligand: range, spacing: float, with_focus: bool) -> float:
    cavity, salt = maggs.Cavity(surface="molecular"), maggs.Electrolyte({1: 0.15, -1: 0.15})
    focus = ligand if with_focus else None
    return maggs.binding_energy(atoms, ligand, cavity, salt, spacing, focus=focus) / KCAL_PER_MOL


def _plain(bind: partial) -> float:
    """On the uniformly fine lattice, which only small systems get of their own accord."""
    with mock.patch("maggs.media.planning.lattice._MOST_PLAIN_NODES", 10**12):
        return bind(False)
