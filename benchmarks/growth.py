"""Time and memory as systems grow, and the multigrid's share of the memory bandwidth."""

from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np
from ase import Atoms

import maggs
from benchmarks.measure import Report, in_turns, peak_bytes, say, seconds
from benchmarks.systems import protein_problem, water, water_drift
from maggs.lattice import network_of
from maggs.solvers.newton.multigrid import Multigrid

# What one cycle must read and write for a node of the finest level, in float32 arrays: three conductances, the
# diagonal, the source and the result on the way down, and one more on the way up. Coarser levels add a seventh.
CYCLE_BYTES = 4 * (6 + 7) * 8 / 7
STEPS = 40  # enough to make the neighbour lists again


def run(report: Report) -> None:
    for repeats in (1, 2, 4, (7, 7, 8)):
        atoms, exclusions = water(repeats)
        _measure_atoms(report, "water", atoms, exclusions)
    for repeats in (1, 2, 4):
        atoms, exclusions = water(repeats)
        atoms.cell = atoms.cell * 4
        _measure_atoms(report, "1/64 of the cell filled", atoms, exclusions)
    for repeats in (1, 2, (4, 4, 3), 7):
        atoms, exclusions = water(repeats)
        atoms.pbc = False
        _measure_atoms(report, "an open cluster", atoms, exclusions)
    for n in (32, 64, 128, 256):
        problem = protein_problem(n)
        for method in ("newton", "multilevel"):
            solve = partial(maggs.minimize, *problem, method=method, tol=1e-6)
            memory, time = peak_bytes(solve), in_turns([solve], 3 if n < 256 else 1)[0]
            say(f"{method}, {n}³ nodes: {1e9 * time / n**3:.0f} ns and {memory / n**3:.0f} bytes a node")
            report.point("ns a node against nodes", method, n**3, 1e9 * time / n**3)
    _measure_bandwidth()


def _measure_atoms(report: Report, name: str, atoms: Atoms, exclusions: np.ndarray) -> None:
    def step() -> None:
        atoms.positions += drift
        atoms.get_forces()

    drift = water_drift(atoms)
    for _ in range(2):  # the first may compile
        atoms.calc = maggs.MaggsCalculator(exclusions=exclusions)
        memory = peak_bytes(step)
    time = 1e6 * seconds(lambda: [step() for _ in range(STEPS)]) / (STEPS * len(atoms))
    say(f"{name}, {len(atoms):,} atoms: {time:.2f} µs and {memory / len(atoms):.0f} bytes an atom")
    report.point("µs an atom against atoms", name, len(atoms), time)


def _measure_bandwidth(n: int = 256) -> None:
    threads = maggs.get_num_threads()
    blocks = [np.ones((3, 2**25)) for _ in range(threads)]
    multigrid = Multigrid(np.ones((3, n, n, n), np.float32), network_of(maggs.Grid((n, n, n), n)))
    arrays = np.random.default_rng(0).standard_normal((3, n, n, n), np.float32)
    with ThreadPoolExecutor(threads) as pool:
        stream, cycle = in_turns(
            [lambda: list(pool.map(lambda a: np.add(a[0], a[1], out=a[2]), blocks)), partial(multigrid.cycle, *arrays)],
            7,
        )
    machine, ours = threads * blocks[0].nbytes / stream, CYCLE_BYTES * n**3 / cycle
    say(f"a V-cycle on {n}³ nodes moves {ours / 1e9:.1f} GB/s: {ours / machine:.0%} of what c = a + b reaches")
