"""`ShortRange` as an ASE calculator."""

import pickle

import numpy as np
import openmm
import pytest
from ase import Atoms, units
from ase.build import bulk
from ase.calculators.fd import calculate_numerical_forces, calculate_numerical_stress
from ase.calculators.lj import LennardJones
from chains import bead_chain

from integrators import ShortRange, fene, harmonic, lennard_jones, wca

SKEWED = [(11, 0, 0), (9, 10, 0), (-3, 4, 12)]


@pytest.mark.parametrize("pbc", [True, False, (1, 1, 0), (0, 1, 0)])
@pytest.mark.parametrize("repeats", [1, 4, (7, 1, 2)])
def test_it_matches_ases_lennard_jones(pbc, repeats):
    """Also in cells that are smaller than the cutoff, and while its lists grow old."""
    atoms = bulk("Ar", a=5.3) * repeats
    atoms.rotate(31, (1, 2, 3), rotate_cell=True)
    atoms.pbc, ours, theirs = (
        pbc,
        ShortRange(lennard_jones(3.4, 0.01), 8.0),
        LennardJones(sigma=3.4, epsilon=0.01, rc=8.0),
    )
    for seed in range(4):
        atoms.rattle(0.08, seed)
        atoms.positions[0] += atoms.pbc @ atoms.cell
        atoms.set_cell(1.003 * atoms.cell.array, scale_atoms=True)
        for name in ("energy", "energies", "forces", "stress"):
            expected = theirs.get_property(name, atoms)
            assert ours.get_property(name, atoms) == pytest.approx(expected, abs=1e-6 * np.abs(expected).max() + 1e-12)


def molecule():
    atoms, bonds = bead_chain(12, 2.9)
    atoms.symbols[::3] = "O"
    atoms.positions[:, 1:] += np.outer(np.arange(12), (0.5, 0.9))
    atoms.rattle(0.1, 1)
    angles, excluded = np.column_stack([bonds[:-1], bonds[1:, 1]]), [*map(tuple, bonds), (0, 2, 0.5)]
    pairs = {("C", "C"): lennard_jones(3.0, 0.01), ("O", "C"): wca(3.2, 0.02)}
    springs = [(harmonic(2.0, 2.8), bonds[:6]), (fene(0.3, 4.5), bonds[6:])]
    atoms.calc = ShortRange(pairs, 7.0, springs, [(harmonic(0.5, 2.0), angles)], excluded)
    return atoms, bonds, angles


def test_it_matches_openmms_terms():
    (atoms, bonds, angles), system = molecule(), openmm.System()  # OpenMM has no units of its own, so it gets ours
    springs, bends = openmm.HarmonicBondForce(), openmm.HarmonicAngleForce()
    limited = openmm.CustomBondForce("-0.5 * 0.3 * 4.5^2 * log(1 - (r/4.5)^2)")
    pairs = openmm.CustomBondForce("step(c - r) * 4 * e * ((s/r)^12 - (s/r)^6 - (s/c)^12 + (s/c)^6)")
    for name in "sec":
        pairs.addPerBondParameter(name)
    for i, j in np.transpose(np.triu_indices(12, 2)).tolist():
        if (oxygens := (i % 3 == 0) + (j % 3 == 0)) < 2:
            sigma, depth, cutoff = (3.2, 0.02, 3.2 * 2 ** (1 / 6)) if oxygens else (3.0, 0.01, 7.0)
            pairs.addBond(i, j, [sigma, depth * (0.5 if (i, j) == (0, 2) else 1), cutoff])
    for i, j in bonds.tolist():
        springs.addBond(i, j, 2.8, 2.0) if i < 6 else limited.addBond(i, j)
    for row in angles.tolist():
        bends.addAngle(*row, 2.0, 0.5)
    for _ in atoms:
        system.addParticle(1)
    for force in (springs, bends, limited, pairs):
        system.addForce(force)
    context = openmm.Context(system, openmm.VerletIntegrator(1), openmm.Platform.getPlatformByName("Reference"))
    context.setPositions(atoms.positions)
    state = context.getState(energy=True, forces=True)
    assert atoms.get_potential_energy() == pytest.approx(state.getPotentialEnergy()._value, rel=1e-6)
    assert atoms.get_forces() == pytest.approx(state.getForces(asNumpy=True)._value, abs=1e-6)


def test_forces_and_stress_are_the_energys_slopes():
    atoms = molecule()[0]
    atoms.cell, atoms.pbc = 1.4 * np.array(SKEWED), True
    atoms.wrap()
    assert atoms.get_forces() == pytest.approx(calculate_numerical_forces(atoms, 1e-5), rel=1e-6, abs=1e-6)
    assert atoms.get_stress() == pytest.approx(calculate_numerical_stress(atoms, 1e-6), rel=1e-6, abs=1e-9)
    assert pickle.loads(pickle.dumps(atoms)).get_potential_energy() == pytest.approx(atoms.get_potential_energy())


def test_a_broken_bond_names_its_atoms():
    atoms = molecule()[0]
    atoms.positions[8:] += (3, 0, 0)
    with pytest.raises(ValueError, match=r"atoms 7 \(C\) and 8 \(C\) must stay where"):
        atoms.get_forces()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"pairs": lennard_jones(3, 1)}, "cutoff must be given"),
        ({"pairs": {"NaCl": wca(3, 1)}}, "keys of two element symbols"),
        ({"pairs": lambda r: float(r) ** -12, "cutoff": 5}, "take a NumPy array"),
        ({"pairs": lambda r: np.sqrt(1 - r), "cutoff": 5}, "finite at the cutoff"),
        ({"bonds": [(0, 1)]}, r"list of \(function, rows"),
        ({"angles": [(harmonic(1, 2), [(0, 1)])]}, "rows of 3 atom indices"),
        ({"angles": [(harmonic(1, 104.5), [(0, 1, 2)])]}, "in radians"),
        ({"bonds": [(harmonic(1, 2), [(1, 1)])]}, "different atom indices"),
        ({"exclusions": [(0, 5)]}, "index the 2 atoms"),
    ],
)
def test_bad_terms_are_named(arguments, message):
    with pytest.raises(ValueError, match=message):
        ShortRange(**arguments).get_potential_energy(Atoms("H2", [(0, 0, 0), (0, 0, units.Bohr)]))
