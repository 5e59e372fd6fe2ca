"""The search for the fastest settings of LAMMPS's boundary-element solver, at a given force error.

It runs under MPI, with GMRES, which was faster than ICC. Lengths are in Å, and forces in e²/Å².
"""

import json
import time
from collections.abc import Callable, Iterable

import numpy as np
from lammps import lammps

from benchmarks.measure import relative_rms

WATER = 78.5
Job = dict[str, np.ndarray]
# From a job and the side of a patch: the patches' rows of a data file, and the low and high end of each axis.
Surface = Callable[[Job, float], tuple[list[tuple], list[tuple[float, float]]]]


def print_fastest(folder: str, allowed: float, surface: Surface, trials: Iterable[tuple[float, float, float]]) -> None:
    """Each trial is a patch's side, a cutoff and the mesh's error. If none is good enough, print the most accurate."""
    job, peer = dict(np.load(f"{folder}/job.npz")), lammps(cmdargs=["-log", "none", "-screen", "none"])
    found = []
    for patch, cutoff, mesh in trials:
        if peer.extract_setting("world_rank") == 0:
            _write_data(f"{folder}/job.data", job, *surface(job, patch))
        peer.commands_string(f"""
            clear
            units lj
            newton off
            atom_style dielectric
            atom_modify map array
            read_data {folder}/job.data
            group ions type 1
            group surface type 2
            pair_style coul/long/dielectric {cutoff}
            pair_coeff * *
            kspace_style pppm/dielectric {mesh}
            neighbor 1.0 bin
            fix polarise surface polarize/bem/gmres 1 1e-3
            fix_modify polarise itr_max 200
            velocity ions create 1.0 1
            timestep 0.005
            fix move ions nve
            run 0 post no
        """)
        forces = np.array(peer.gather_atoms("f", 1, 3)).reshape(-1, 3)[: len(job["forces"])]
        peer.command("run 2 pre no post no")
        began = time.perf_counter()
        peer.command("run 4 pre no post no")
        settings = f"patches of {patch} Å, cutoff {cutoff} Å, mesh for {mesh:g}"
        found.append(((time.perf_counter() - began) / 4, relative_rms(forces, job["forces"]), settings))
    if peer.extract_setting("world_rank") == 0:
        good = [entry for entry in found if entry[1] <= allowed]
        print(json.dumps(min(good) if good else min(found, key=lambda entry: entry[1])), flush=True)
    peer.finalize()


def _write_data(path: str, job: Job, patches: list[tuple], bounds: list[tuple[float, float]]) -> None:
    ions = zip(job["charges"], job["positions"], strict=True)
    rows = [(1, charge, *position, 0, 0, 1, 1, 0, WATER, WATER, 0) for charge, position in ions] + patches
    box = "\n".join(f"{low} {high} {axis}lo {axis}hi" for (low, high), axis in zip(bounds, "xyz", strict=True))
    header = f"ions\n\n{len(rows)} atoms\n2 atom types\n{box}\n\nMasses\n\n1 1\n2 1\n\nAtoms\n"
    table = np.column_stack([np.arange(1, len(rows) + 1), np.zeros(len(rows)), rows])
    np.savetxt(path, table, "%.12g", header=header, comments="")
