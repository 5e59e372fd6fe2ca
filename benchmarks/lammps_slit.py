"""LAMMPS's boundary-element solver for ions in a dielectric slit, at its fastest settings for a force error.

It runs under MPI, with GMRES, which was faster than ICC. Lengths are in Å, and forces in e²/Å².
"""

import itertools
import json
import sys
import time

import numpy as np
from lammps import lammps

from benchmarks.measure import relative_rms

WATER, WALL = 78.5, 2.0


def _write_data(path: str, job: dict[str, np.ndarray], patches: int) -> None:
    """The ions, and then a square net of patches on each wall, with normals into the water."""
    side, period, gap = job["cell"][0], job["cell"][2], float(job["gap"])
    rows = [(1, q, *x, 0, 0, 1, 1, 0, WATER, WATER, 0) for q, x in zip(job["charges"], job["positions"], strict=True)]
    for height, normal in ((0, 1), (gap, -1)):
        for x, y in (np.indices((patches, patches)).reshape(2, -1).T + 0.5) * side / patches:
            rows.append(
                (2, 0, x, y, height, 0, 0, normal, (side / patches) ** 2, WATER - WALL, (WATER + WALL) / 2, 1, 0)
            )
    box = f"0 {side} xlo xhi\n0 {side} ylo yhi\n-1 {period - 1} zlo zhi"
    header = f"slit\n\n{len(rows)} atoms\n2 atom types\n{box}\n\nMasses\n\n1 1\n2 1\n\nAtoms\n"
    table = np.column_stack([np.arange(1, len(rows) + 1), np.zeros(len(rows)), rows])
    np.savetxt(path, table, "%.12g", header=header, comments="")


def main(folder: str, allowed: float) -> None:
    job, peer = dict(np.load(f"{folder}/job.npz")), lammps(cmdargs=["-log", "none", "-screen", "none"])
    found = []
    for patch, cutoff, mesh in itertools.product((3.0, 2.2, 1.8), (7.0, 10.0, 13.0), (1e-4, 1e-5, 2e-6)):
        if peer.extract_setting("world_rank") == 0:
            _write_data(f"{folder}/slit.data", job, round(job["cell"][0] / patch))
        peer.commands_string(f"""
            clear
            units lj
            newton off
            atom_style dielectric
            atom_modify map array
            read_data {folder}/slit.data
            group ions type 1
            group walls type 2
            pair_style coul/long/dielectric {cutoff}
            pair_coeff * *
            kspace_style pppm/dielectric {mesh}
            neighbor 1.0 bin
            fix polarise walls polarize/bem/gmres 1 1e-3
            fix_modify polarise itr_max 200
            velocity ions create 1.0 1
            timestep 0.005
            fix move ions nve
            run 0 post no
        """)
        forces = np.array(peer.gather_atoms("f", 1, 3)).reshape(-1, 3)[: len(job["charges"])]
        peer.command("run 2 pre no post no")
        began = time.perf_counter()
        peer.command("run 4 pre no post no")
        settings = f"patches of {patch} Å, cutoff {cutoff} Å, mesh for {mesh:g}"
        found.append(((time.perf_counter() - began) / 4, relative_rms(forces, job["forces"]), settings))
    if peer.extract_setting("world_rank") == 0:
        good = [entry for entry in found if entry[1] <= allowed]
        print(json.dumps(min(good) if good else min(found, key=lambda entry: entry[1])), flush=True)
    peer.finalize()


if __name__ == "__main__":
    main(sys.argv[1], float(sys.argv[2]))
