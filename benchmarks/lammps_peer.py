"""LAMMPS's PPPM at its fastest settings. This runs under mpiexec, and prints one line of JSON for each error."""

import json
import sys
import time

import numpy as np
from ase import units
from lammps import lammps

from benchmarks.measure import ewald_trials, relative_rms

STEPS = 100
SIDE = 60.0


def main(folder: str, errors: list[float]) -> None:
    exact = np.load(f"{folder}/exact.npy")
    peer = lammps(cmdargs=["-log", "none", "-screen", "none"])

    def start(cutoff: float, alpha: float, count: int) -> float:
        peer.commands_string(f"""
            clear
            units real
            atom_style full
            read_data {folder}/water.data
            bond_style zero
            bond_coeff *
            special_bonds lj/coul 0 0 0
            pair_style coul/long {cutoff}
            pair_coeff * *
            pair_modify table 14
            kspace_style pppm 1e-4
            kspace_modify order 7 diff ad gewald {alpha} mesh {count} {count} {count}
            neighbor 1.0 bin
            neigh_modify every 1 delay 0 check yes one 4000
            fix move all nve
            thermo_style custom step pe
            thermo 1
            run 0 post no
        """)
        forces = np.array(peer.gather_atoms("f", 1, 3)).reshape(-1, 3) * (units.kcal / units.mol)
        return relative_rms(forces, exact)

    def time_steps(steps: int) -> float:
        began = time.perf_counter()
        peer.command(f"run {steps} pre no post no")
        return (time.perf_counter() - began) / steps

    for error in errors:
        found = []
        for cutoff in (5.5, 6.0, 7.0, 8.0):
            for alpha, count in ewald_trials(SIDE, cutoff, error, coarsest=0.52):
                if (measured := start(cutoff, alpha, count)) <= error:
                    found.append((time_steps(10), cutoff, alpha, count, measured))
                    break
        # Every rank must choose alike, so the first one's choice goes through a file; `run 0` is the barrier.
        choice = f"{folder}/choice.json"
        if peer.extract_setting("world_rank") == 0:
            with open(choice, "w") as file:
                json.dump(min(found), file)
        peer.command("run 0 post no")
        with open(choice) as file:
            _, cutoff, alpha, count, measured = json.load(file)
        start(cutoff, alpha, count)
        step = time_steps(STEPS)
        if peer.extract_setting("world_rank") == 0:
            print(json.dumps([step, measured, f"cutoff {cutoff:g} Å, mesh {count}³"]), flush=True)
    peer.close()
    peer.finalize()


if __name__ == "__main__":
    main(sys.argv[1], [float(error) for error in sys.argv[2:]])
