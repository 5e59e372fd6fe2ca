"""GROMACS's PME for a box of water, and the search for its fastest settings.

It cannot be fed frames without searching for neighbours at each. So it is timed in two ways: with Coulomb's law alone
on a slow drift, and in a real run, with its own choice of lists and without the time for moving the atoms.
"""

import math
import os
import re
import shutil
from pathlib import Path
from typing import NamedTuple

import numpy as np
from ase import Atoms, units
from MDAnalysis.lib.formats.libmdaxdr import TRRFile

import maggs
from benchmarks.measure import ewald_trials, relative_rms, run_process
from benchmarks.systems import water_drift

GMX = os.environ.get("GMX", "gmx")
_HOW_TO_GET_IT = "run `micromamba create -p ./gromacs -c conda-forge gromacs`, and set GMX=$PWD/gromacs/bin/gmx"

# No Lennard-Jones term; and the atoms are so heavy that they keep their drift.
TOPOLOGY = """
[ defaults ]
1 1
[ atomtypes ]
X 1e12 0 A 0 0
[ moleculetype ]
SOL 2
[ atoms ]
1 X 1 SOL O 1 -0.834
2 X 1 SOL H1 1 0.417
3 X 1 SOL H2 1 0.417
[ bonds ]
1 2 5
1 3 5
[ system ]
water
[ molecules ]
SOL {molecules}
"""
REAL_TOPOLOGY = """
[ defaults ]
1 2
[ atomtypes ]
OW 15.999 0 A 0.315061 0.636386
HW 1.008 0 A 0 0
[ moleculetype ]
SOL 2
[ atoms ]
1 OW 1 SOL O 1 -0.834
2 HW 1 SOL H1 1 0.417
3 HW 1 SOL H2 1 0.417
[ settles ]
1 1 0.09572 0.15139
[ exclusions ]
1 2 3
2 1 3
3 1 2
[ system ]
water
[ molecules ]
SOL {molecules}
"""
DRIFTING = """
dt = 0.001
continuation = yes
rlist = {reach}
nstlist = 20
verlet-buffer-tolerance = -1
"""
REAL = """
dt = 0.002
gen-vel = yes
gen-temp = 300
gen-seed = 1
tcoupl = v-rescale
tc-grps = System
tau-t = 0.1
ref-t = 300
"""
PARAMETERS = """
nsteps = {steps}
nstfout = {forces}
nstcalcenergy = 1
nstlog = 0
nstenergy = 0
comm-mode = none
coulombtype = pme
rcoulomb = {cutoff}
rvdw = {cutoff}
ewald-rtol = {tolerance}
pme-order = {order}
fourier-nx = {nodes}
fourier-ny = {nodes}
fourier-nz = {nodes}
"""
BUFFER = 0.4  # Å; two molecules close in by this much between two lists
STEPS = 100


class Settings(NamedTuple):
    cutoff: float
    alpha: float
    order: int
    nodes: int


# From a finer search, for the benchmark's water at errors of 2e-4 and 2e-5.
KNOWN_GOOD = (Settings(7.5, 0.39496, 5, 64), Settings(9.0, 0.36991, 6, 72))


def check_gromacs() -> str:
    """Its version. A build without AVX, such as Debian's, would be no fair peer."""
    if shutil.which(GMX) is None:
        raise RuntimeError(f"this part needs GROMACS: {_HOW_TO_GET_IT}")
    about = run_process([GMX, "--version"])
    version, vectors = (
        re.findall(rf"{title}:\s+(\S+)", about)[0] for title in ("GROMACS version", "SIMD instructions")
    )
    if vectors.startswith("SSE"):
        raise RuntimeError(f"this GROMACS is built for {vectors}, which is slow: {_HOW_TO_GET_IT}")
    return f"GROMACS {version}, for {vectors}"


class Gromacs:
    def __init__(self, atoms: Atoms, folder: Path) -> None:
        self._folder, self._side = folder, atoms.cell.lengths().max()
        self._molecules = len(atoms) // 3
        names = [f"{n // 3 + 1:5d} SOL   {('O', 'H1', 'H2')[n % 3]:5s}{n + 1:7d}" for n in range(len(atoms))]
        blocks = {
            "POSITION": zip(names, atoms.positions / 10, strict=True),
            "VELOCITY": zip(names, 100 * water_drift(atoms), strict=True),
            "BOX": [("", atoms.cell.lengths() / 10)],
        }
        with open(folder / "conf.g96", "w") as file:
            file.write("TITLE\nwater\nEND\n")
            for title, rows in blocks.items():
                lines = "".join(f"{name}{x:15.9f}{y:15.9f}{z:15.9f}\n" for name, (x, y, z) in rows)
                file.write(f"{title}\n{lines}END\n")

    def forces(self, settings: Settings) -> np.ndarray:
        self._run(settings, 0)
        with TRRFile(str(self._folder / "traj.trr")) as trajectory:
            return trajectory.read().f * (units.kJ / units.mol / 10)

    def step_time(self, settings: Settings) -> float:
        """By its own clock, over the second half of a run."""
        self._run(settings, 2 * STEPS, "-resethway")
        per_day = float(re.findall(r"Performance:\s+(\S+)", (self._folder / "md.log").read_text())[0])
        return 86_400 * 1e-6 / per_day

    def real_step_time(self, settings: Settings) -> float:
        """Its searches for neighbours and its forces, which here include the oxygens' Lennard-Jones term."""
        self._run(settings, 2 * STEPS, "-resethway", is_real=True)
        rows = r"(?m)^ (?:Neighbor search|Force|PME mesh|NB X/F buffer ops\.) +\d+ +\d+ +\d+ +(\S+)"
        return sum(map(float, re.findall(rows, (self._folder / "md.log").read_text()))) / (STEPS + 1)

    def fastest(self, exact: np.ndarray, error: float) -> tuple[Settings, float]:
        """For each cutoff and order, the coarsest mesh that meets the error; then the fastest, and its error."""
        found = [
            (known, measured) for known in KNOWN_GOOD if (measured := relative_rms(self.forces(known), exact)) <= error
        ]
        for cutoff in (6.5, 7.5, 9.0, 10.5):
            for order, coarsest in ((4, 0.33), (5, 0.5), (6, 0.58)):
                for alpha, nodes in ewald_trials(self._side, cutoff, error, coarsest):
                    settings = Settings(cutoff, alpha, order, nodes)
                    if nodes > 100:
                        break
                    if (measured := relative_rms(self.forces(settings), exact)) <= error:
                        found.append((settings, measured))
                        break
        # One run of each is noisy, so the best three run again.
        found.sort(key=lambda option: self.step_time(option[0]))
        return min(found[:3], key=lambda option: min(self.step_time(option[0]) for _ in range(2)))

    def _run(self, settings: Settings, steps: int, *flags: str, is_real: bool = False) -> None:
        cutoff, alpha, order, nodes = settings
        topology, motion = (REAL_TOPOLOGY, REAL) if is_real else (TOPOLOGY, DRIFTING)
        (self._folder / "topol.top").write_text(topology.format(molecules=self._molecules))
        text = (motion + PARAMETERS).format(
            steps=steps,
            forces=int(steps == 0),
            cutoff=cutoff / 10,
            reach=(cutoff + BUFFER) / 10,
            tolerance=math.erfc(alpha * cutoff),
            order=order,
            nodes=nodes,
        )
        (self._folder / "grompp.mdp").write_text(text)
        run_process([GMX, "-nobackup", "grompp", "-c", "conf.g96", "-maxwarn", 5], self._folder)
        threads = ["-ntmpi", 1, "-ntomp", maggs.get_num_threads()]
        run_process([GMX, "-nobackup", "mdrun", *threads, "-notunepme", "-noconfout", *flags], self._folder)
