"""Time and memory for two charges among ever more neutral atoms."""

from functools import partial

import numpy as np
from ase import Atoms

import maggs
from benchmarks.measure import Report, in_turns, peak_bytes, say
from integrators import MonteCarlo

SIDES = (30, 65)  # in atoms, so that the second system has ten times as many
DISTANCE = 3.1  # Å between neighbours


def run(report: Report) -> None:
    jobs = {
        "forces in a periodic cell": lambda atoms: maggs.MaggsCalculator().get_forces(atoms),
        "forces in a slab": lambda atoms: maggs.MaggsCalculator().get_forces(Atoms(atoms, pbc=(True, True, False))),
        "forces in open space": lambda atoms: maggs.MaggsCalculator().get_forces(Atoms(atoms, pbc=False)),
        "three Monte Carlo sweeps": lambda atoms: MonteCarlo(atoms.copy(), 300, 78.5, 2.0, rng=0).run(3),
    }
    small, large = map(_two_charges, SIDES)
    say(f"from {len(small):,} atoms to {len(large):,}, with the set-up:")
    for name, job in jobs.items():
        calls = [partial(job, small), partial(job, large)]
        times = in_turns(calls, 5)
        memories = [peak_bytes(call) for call in calls]
        say(
            f"{name}: {times[1] / times[0]:.1f} times the time ({times[1]:.2f} s), "
            f"and {memories[1] / memories[0]:.1f} times the memory ({memories[1] / 2**20:.0f} MiB)"
        )


def _two_charges(side: int) -> Atoms:
    sites = np.indices((side,) * 3).reshape(3, -1).T
    positions = DISTANCE * (sites + np.random.default_rng(0).uniform(0.4, 0.6, sites.shape))
    charges = np.zeros(len(sites))
    charges[:2] = 1, -1
    return Atoms(np.full(len(sites), 18), positions, charges=charges, cell=[DISTANCE * side] * 3, pbc=True)
