"""Small complexes in the files of three programs, and OpenMM's energy between two partners."""

import MDAnalysis
import numpy as np
import openmm
from ase import units
from MDAnalysis.coordinates.memory import MemoryReader

from maggs.analysis import load_universe

KJ_PER_MOL = units.kJ / units.mol
KCAL_PER_MOL = units.kcal / units.mol

# A receptor of two residues, and a ligand: each atom's type, residue, charge and mass.
ATOMS = [("CT", 1, 0.4, 12.011), ("OX", 1, -0.9, 15.999), ("CT", 2, 0.1, 12.011), ("NX", 2, -0.6, 14.007)]
ATOMS += [("NX", 3, 0.7, 14.007), ("CT", 3, 0.3, 12.011)]
BONDS = [(1, 2), (1, 3), (3, 4), (5, 6)]
POSITIONS = np.array([[0, 0, 0], [1.2, 0.3, 0], [-1, 1.1, 0.2], [-0.9, 2.4, 0.7], [2.4, 2.3, 2.2], [3.3, 2.9, 3.1]])
_TYPES = {"CT": (6, 12.011, 0.34, 0.45), "OX": (8, 15.999, 0.296, 0.88), "NX": (7, 14.007, 0.325, 0.71)}  # σ, ε
_OWN_PAIR = (0.28, 2.5)  # for OX and NX, in nm and kJ/mol


def write_gromacs(path, rule=2):
    def numbers(sigma, epsilon):
        return f"{4 * epsilon * sigma**6} {4 * epsilon * sigma**12}" if rule == 1 else f"{sigma} {epsilon}"

    lines = ["[ defaults ]", f"1 {rule} yes 0.5 0.5", "[ atomtypes ]"]
    lines += [f"{name} {name} {number} {mass} 0 A {numbers(*well)}" for name, (number, mass, *well) in _TYPES.items()]
    lines += ["[ nonbond_params ]", f"NX OX 1 {numbers(*_OWN_PAIR)}"]
    for name, first, last in (("REC", 1, 4), ("LIG", 5, 6)):
        lines += ["[ moleculetype ]", f"{name} 3", "[ atoms ]"]
        for i, (kind, residue, charge, mass) in enumerate(ATOMS[first - 1 : last], 1):
            lines.append(f"{i} {kind} {residue} {name} {kind[0]}{i} {i} {charge} {mass}")
        lines += ["[ bonds ]", *(f"{i - first + 1} {j - first + 1} 1 0.14 1000" for i, j in BONDS if first <= i < last)]
    path.write_text("\n".join([*lines, "[ system ]", "pair", "[ molecules ]", "REC 1", "LIG 1", ""]))
    return path


def write_charmm(folder):
    """Return the PSF file and the parameter file."""
    lines = ["PSF EXT XPLOR", "", f"{1:10} !NTITLE", "* a pair", "", f"{len(ATOMS):10} !NATOM"]
    for i, (kind, residue, charge, mass) in enumerate(ATOMS, 1):
        name = "LIG" if residue == 3 else "REC"
        labels = f"{i:10} {name:8} {residue:<8} {name:8} {kind[0] + str(i):8} {kind:6}"
        lines.append(f"{labels} {charge:10.6f}    {mass:10.4f}           0")
    lines += ["", f"{len(BONDS):10} !NBOND: bonds", "".join(f"{i:10}{j:10}" for i, j in BONDS), ""]
    for section in ("NTHETA: angles", "NPHI: dihedrals", "NIMPHI: impropers", "NDON: donors", "NACC: acceptors"):
        lines += [f"{0:10} !{section}", "", ""]
    lines += [f"{0:10} !NNB", "", f"{0:10}" * len(ATOMS), "", f"{1:10}{0:10} !NGRP NST2", f"{0:10}" * 3, ""]
    (folder / "pair.psf").write_text("\n".join(lines) + "\n")

    def well(sigma, epsilon, share):
        return f"{-epsilon / 4.184} {share * 10 * sigma * 2 ** (1 / 6)}"

    lines = ["* a pair", "*", "", "ATOMS"]
    lines += [f"MASS {i} {name} {mass}" for i, (name, (_, mass, _, _)) in enumerate(_TYPES.items(), 1)]
    lines += ["BONDS", *(f"CT {name} 300 1.4" for name in _TYPES), "NONBONDED nbxmod 5"]
    lines += [f"{name} 0.0 {well(sigma, epsilon, 0.5)}" for name, (_, _, sigma, epsilon) in _TYPES.items()]
    (folder / "pair.prm").write_text("\n".join([*lines, "NBFIX", f"OX NX {well(*_OWN_PAIR, 1)}", "END", ""]))
    return folder / "pair.psf", folder / "pair.prm"


def jiggled(frames, seed=0):
    return POSITIONS + np.random.default_rng(seed).normal(0, 0.08, (frames, *POSITIONS.shape))


def write_run(topology, path, positions, box=None):
    """Write the frames `positions` (frames, atoms, 3) as a trajectory, and open it."""
    universe = MDAnalysis.Universe.empty(positions.shape[1])
    universe.load_new(np.asarray(positions, np.float32), format=MemoryReader, dimensions=box)
    with MDAnalysis.Writer(str(path), positions.shape[1]) as writer:
        for _ in universe.trajectory:
            writer.write(universe.atoms)
    return load_universe(topology, path)


def openmm_terms(system, positions, receptor, ligand):
    """The Coulomb and van der Waals energy (eV) that is lost when the ligand goes away. Other atoms are away too."""
    for index in reversed(range(system.getNumForces())):
        if not isinstance(system.getForce(index), openmm.NonbondedForce | openmm.CustomNonbondedForce):
            system.removeForce(index)

    def lost():
        context = openmm.Context(system, openmm.VerletIntegrator(1), openmm.Platform.getPlatformByName("Reference"))
        energies = []
        for distance in (0, 1e7):
            moved = np.array(positions, float) / 10 + [0, 1e7, 0]
            moved[receptor, 1] -= 1e7
            moved[ligand] += [distance, -1e7, 0]
            context.setPositions(moved)
            energies.append(context.getState(getEnergy=True).getPotentialEnergy()._value)
        return (energies[0] - energies[1]) * KJ_PER_MOL

    both = lost()
    (force,) = (force for force in system.getForces() if isinstance(force, openmm.NonbondedForce))
    for atom in range(force.getNumParticles()):
        force.setParticleParameters(atom, 0, *force.getParticleParameters(atom)[1:])
    van_der_waals = lost()
    return {"coulomb": both - van_der_waals, "van_der_waals": van_der_waals}
