"""A step of ions in a map; and what skewed cells and open boundaries cost, beside a rectangular cell."""

import itertools
from functools import partial

import numpy as np
from ase.cell import Cell

import maggs
from benchmarks.measure import Report, in_turns, say
from benchmarks.systems import boxed_protein, ions_beside_a_membrane

ANGLES = {"rectangular": (90, 90, 90), "hexagonal": (90, 90, 120), "fcc": (60, 60, 60), "triclinic": (70, 105, 80)}


def _steps_in_a_map() -> None:
    """The ions swing at thermal speeds, or else jump as far at random."""
    (ions, membrane), rng = ions_beside_a_membrane(), np.random.default_rng(1)
    start, ions.calc = ions.positions.copy(), maggs.MaggsCalculator(permittivity=membrane)
    phases, clock = rng.uniform(0, 2 * np.pi, start.shape), itertools.count()

    def step(swinging: bool) -> None:
        if swinging:
            ions.positions = start + 0.2 * np.sin(phases + 0.05 * next(clock))
        else:
            ions.positions += rng.normal(0, 0.007, start.shape)
        ions.get_forces()

    for name, swinging in (("along a path", True), ("at random", False)):
        say(f"a step of 1,000 ions in a 94³ map, {name}: {1e3 * in_turns([partial(step, swinging)], 40)[0]:.0f} ms")


def run(report: Report) -> None:
    _steps_in_a_map()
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
