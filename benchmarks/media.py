"""What a skewed cell and open boundaries cost, beside a rectangular cell."""

from functools import partial

import numpy as np
from ase.cell import Cell

import maggs
from benchmarks.measure import Report, in_turns, say
from benchmarks.systems import boxed_protein

ANGLES = {"rectangular": (90, 90, 90), "hexagonal": (90, 90, 120), "fcc": (60, 60, 60), "triclinic": (70, 105, 80)}


def run(report: Report) -> None:
    salt = maggs.Electrolyte({1: 0.15, -1: 0.15})
    systems = {name: boxed_protein() for name in (*ANGLES, "open")}
    for name, angles in ANGLES.items():
        systems[name].cell = Cell.fromcellpar([80, 80, 80, *angles])
    systems["open"].pbc = False
    for surface in ("molecular", "smooth"):
        cavity = maggs.Cavity(surface=surface)
        calls = [partial(maggs.solvation_energy, atoms, cavity, salt, 0.5) for atoms in systems.values()]
        in_turns(calls, 1)
        for name, time in zip(systems, times := np.array(in_turns(calls, 3)), strict=True):
            say(f"{surface} surface, {name}: {time:.2f} s, {time / times[0]:.1f} times the rectangular cell")
