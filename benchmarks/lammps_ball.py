"""LAMMPS's boundary-element solver for ions round a dielectric ball, at its fastest settings for a force error.

It runs under MPI. Lengths are in Å, and forces in e²/Å².
"""

import itertools
import json
import sys
import time

import numpy as np
from lammps import lammps

from benchmarks.measure import relative_rms

WATER, OIL = 78.5, 2.0


def _write_data(path: str, job: dict[str, np.ndarray], patch: float) -> None:
    """The ions, and then patches on a Fibonacci spiral, with normals into the water."""
    side, radius = float(job["side"]), float(job["radius"])
    ions = zip(job["charges"], job["positions"], strict=True)
    rows = [(1, charge, *position, 0, 0, 1, 1, 0, WATER, WATER, 0) for charge, position in ions]
    count = round(4 * np.pi * radius**2 / patch**2)
    up, angles = 1 - (2 * np.arange(count) + 1) / count, np.pi * (3 - np.sqrt(5)) * np.arange(count)
    normals = np.column_stack([np.sqrt(1 - up**2) * np.cos(angles), np.sqrt(1 - up**2) * np.sin(angles), up])
    area = 4 * np.pi * radius**2 / count
    for normal in normals:
        rows.append((2, 0, *side / 2 + radius * normal, *normal, area, WATER - OIL, (WATER + OIL) / 2, 1, 1 / radius))
    box = "\n".join(f"0 {side} {axis}lo {axis}hi" for axis in "xyz")
    header = f"ball\n\n{len(rows)} atoms\n2 atom types\n{box}\n\nMasses\n\n1 1\n2 1\n\nAtoms\n"
    table = np.column_stack([np.arange(1, len(rows) + 1), np.zeros(len(rows)), rows])
    np.savetxt(path, table, "%.12g", header=header, comments="")


def main(folder: str, allowed: float) -> None:
    job, peer = dict(np.load(f"{folder}/job.npz")), lammps(cmdargs=["-log", "none", "-screen", "none"])
    found = []
    for patch, cutoff, mesh in itertools.product((4.0, 3.0, 2.2), (10.0, 16.0, 22.0), (1e-4, 1e-5)):
        if peer.extract_setting("world_rank") == 0:
            _write_data(f"{folder}/ball.data", job, patch)
        peer.commands_string(f"""
            clear
            units lj
            newton off
            atom_style dielectric
            atom_modify map array
            read_data {folder}/ball.data
            group ions type 1
            group ball type 2
            pair_style coul/long/dielectric {cutoff}
            pair_coeff * *
            kspace_style pppm/dielectric {mesh}
            neighbor 1.0 bin
            fix polarise ball polarize/bem/gmres 1 1e-3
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


if __name__ == "__main__":
    main(sys.argv[1], float(sys.argv[2]))
