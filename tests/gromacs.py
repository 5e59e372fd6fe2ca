"""Small systems for GROMACS, and what its own analysis makes of them."""

import itertools
import subprocess

import MDAnalysis
import numpy as np
from MDAnalysisTests.datafiles import Martini_membrane_gro


def gmx(folder, command, answer=""):
    subprocess.run(
        ["gmx", "-quiet", *command.split()], cwd=folder, input=answer, text=True, check=True, capture_output=True
    )


def membrane_run(folder):
    """One frame of a Martini bilayer, with the charges of its head groups."""
    atoms = MDAnalysis.Universe(Martini_membrane_gro).atoms
    text, charges = "[ defaults ]\n1 1\n[ atomtypes ]\nB 72 0 A 0 0\n", {"NC3": 1, "PO4": -1}
    for name, place in zip(*np.unique(atoms.residues.resnames, return_index=True), strict=True):
        beads = enumerate(atoms.residues[place].atoms.names, 1)
        text += f"[ moleculetype ]\n{name} 1\n[ atoms ]\n"
        text += "".join(f"{n} B 1 {name} {bead} {n} {charges.get(bead, 0)}\n" for n, bead in beads)
    runs = "".join(f"{name} {len(list(run))}\n" for name, run in itertools.groupby(atoms.residues.resnames))
    (folder / "topol.top").write_text(f"{text}[ system ]\nbilayer\n[ molecules ]\n{runs}")
    (folder / "grompp.mdp").write_text("nsteps = 0\n")
    atoms.write(folder / "conf.gro")
    atoms.write(folder / "traj.xtc")
    gmx(folder, "grompp -maxwarn 2")
    return folder / "topol.tpr", folder / "traj.xtc"


def water_slab_run(folder):
    """A picosecond of water between two vacua, polarised by a field, with the slab correction."""
    (folder / "topol.top").write_text(
        '#include "oplsaa.ff/forcefield.itp"\n#include "oplsaa.ff/spce.itp"\n[ system ]\nslab\n[ molecules ]\n'
    )
    (folder / "grompp.mdp").write_text(
        "nsteps = 500\ndt = 0.002\nnstxout-compressed = 50\ncoulombtype = pme\newald-geometry = 3dc\n"
        "rcoulomb = 0.9\nrvdw = 0.9\nelectric-field-z = 1 0 0 0\n"
        "tcoupl = v-rescale\ntc-grps = system\ntau-t = 0.1\nref-t = 300\nld-seed = 1\n"
    )
    gmx(folder, "solvate -cs spc216 -box 2.4 2.4 2.4 -p topol.top -o water.gro")
    gmx(folder, "editconf -f water.gro -box 2.4 2.4 8 -o slab.gro")
    # Unrelaxed, a molecule flies to the box's face, where gmx potential cuts it in two.
    (folder / "relax.mdp").write_text("integrator = steep\nnsteps = 100\ncoulombtype = pme\n")
    gmx(folder, "grompp -f relax.mdp -c slab.gro -o relax.tpr -maxwarn 2")
    gmx(folder, "mdrun -nt 1 -s relax.tpr -c conf.gro")
    gmx(folder, "grompp -maxwarn 2")
    gmx(folder, "mdrun -nt 1 -x traj.xtc")
    return folder / "topol.tpr", folder / "traj.xtc"


def potential_by_gmx(topology, trajectory, slices):
    """Heights in Å, and the potential in V."""
    gmx(topology.parent, "make_ndx -f topol.tpr", "q\n")
    gmx(topology.parent, f"potential -s {topology.name} -f {trajectory.name} -n index.ndx -sl {slices}", "0\n")
    heights, potential = np.loadtxt(topology.parent / "potential.xvg", comments=("#", "@")).T
    return 10 * heights, potential
