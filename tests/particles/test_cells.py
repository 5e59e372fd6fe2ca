import numpy as np
import pytest
from ase import Atoms
from ase.calculators.fd import calculate_numerical_stress
from ewald import COULOMB, ewald, relative_rms, slab_energy
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation
from systems import numerical_forces, random_ions

from maggs import MaggsCalculator

TRICLINIC = np.array([[6.0, 0, 0], [2.0, 7.0, 0], [-1.5, 2.5, 5.0]])
CELLS = {
    "triclinic": TRICLINIC,
    "left-handed": TRICLINIC[[1, 0, 2]],
    "rotated": Rotation.from_rotvec([0.3, 1.0, -0.6]).apply(TRICLINIC),
    "tiny": 0.2 * TRICLINIC,
    "needle": np.diag([2.0, 2.5, 60.0]),
}


@pytest.mark.parametrize("net", [0, 1.5])
@pytest.mark.parametrize("name", CELLS)
def test_any_cell_matches_ewald(name, net):
    atoms = random_ions(9, CELLS[name], net=net)
    energy, forces, potentials = ewald(atoms)
    atoms.calc = MaggsCalculator(1e-7)
    assert atoms.get_potential_energy() == pytest.approx(energy, rel=1e-6)
    assert atoms.get_potential_energies().sum() == pytest.approx(energy, rel=1e-6)
    assert relative_rms(atoms.get_forces(), forces) < 1e-7
    assert relative_rms(atoms.calc.get_potentials(), potentials) < 1e-6


@given(st.lists(st.integers(-40, 40), min_size=3, max_size=3), st.integers(0, 999))
def test_a_skewed_basis_and_far_images_change_nothing(shears, seed):
    atoms = random_ions(5, TRICLINIC, seed)
    energy, forces, _ = ewald(atoms)
    atoms.set_cell(np.array([[1, 0, 0], [shears[0], 1, 0], [*shears[1:], 1]]) @ TRICLINIC)
    atoms.positions += np.random.default_rng(seed).integers(-500, 500, (5, 3)) @ TRICLINIC
    atoms.calc = MaggsCalculator(1e-6)
    assert relative_rms(atoms.get_forces(), forces) < 1e-6
    assert atoms.get_potential_energy() == pytest.approx(energy, abs=1e-5)


def test_atoms_on_nodes_and_faces():
    positions = [(0, 0, 0), (8, 4, 2), (-1e-17, 8, 5), (4, 4, np.nextafter(8, 0))]
    atoms = Atoms("NaClNaCl", positions, charges=[1, -1, 1, -1], cell=[8, 8, 8], pbc=True)
    assert relative_rms(MaggsCalculator(1e-6, spacing=0.5).get_forces(atoms), ewald(atoms)[1]) < 1e-6


@pytest.mark.parametrize("pbc", [True, False, (True, False, True)])
@pytest.mark.parametrize("net", [0, -2])
def test_forces_and_stress_match_finite_differences(pbc, net):
    atoms = random_ions(6, CELLS["rotated"], net=net, pbc=pbc)
    atoms.calc = MaggsCalculator(permittivity=2, exclusions=[(0, 1), (2, 5, 0.5)])
    assert relative_rms(atoms.get_forces(), numerical_forces(atoms)) < 1e-6
    # A slab's working cell keeps its height under strain, which matters only within the accuracy.
    tolerance = 1e-6 if pbc in (True, False) else 1e-4
    assert relative_rms(atoms.get_stress(), calculate_numerical_stress(atoms, 1e-5)) < tolerance


def test_the_energy_is_smooth_through_small_strains():
    atoms, energies = random_ions(20, TRICLINIC), []
    atoms.calc = MaggsCalculator(1e-3)
    atoms.get_potential_energy()
    for scale in np.linspace(0.98, 1.02, 81):
        atoms.set_cell(scale * TRICLINIC, scale_atoms=True)
        energies.append(atoms.get_potential_energy() * scale)  # constant for the exact sum
    assert np.abs(np.diff(energies, 2)).max() < 1e-7 * abs(energies[0])


def test_parameters_follow_a_large_change():
    atoms = random_ions(20, TRICLINIC)
    atoms.calc = MaggsCalculator(1e-5)
    for stretch in ([1, 1, 1], [3, 1, 1], [0.3, 0.4, 0.5]):
        atoms.set_cell(TRICLINIC * stretch, scale_atoms=True)
        assert relative_rms(atoms.get_forces(), ewald(atoms)[1]) < 1e-5


@pytest.mark.parametrize("net", [0, 2])
@pytest.mark.parametrize("open_axis", [0, 1, 2])
@pytest.mark.parametrize("third_vector", [(0, 0, 0), (0, 0, 3), (4, -2, 90)])
def test_slabs_match_parrys_sum_whatever_the_vacuum(net, open_axis, third_vector):
    atoms = random_ions(8, TRICLINIC, net=net)
    expected = slab_energy(atoms.positions, atoms.get_initial_charges(), TRICLINIC[:2])
    atoms.set_cell(np.insert(TRICLINIC[:2], open_axis, third_vector, axis=0))
    atoms.pbc = np.arange(3) != open_axis
    atoms.rotate(40, (1, 2, 3), rotate_cell=True)
    assert MaggsCalculator(1e-8).get_potential_energy(atoms) == pytest.approx(expected, abs=1e-6)


def test_an_atom_may_leave_a_slab():
    atoms = random_ions(4, TRICLINIC, pbc=(True, True, False))
    atoms.calc = MaggsCalculator(1e-8)
    for height in (0, 9, 70):
        atoms.positions[0, 2] = height
        expected = slab_energy(atoms.positions, atoms.get_initial_charges(), TRICLINIC[:2])
        assert atoms.get_potential_energy() == pytest.approx(expected, abs=1e-5)


@pytest.mark.parametrize("cell", [None, [1, 1, 1]])
def test_open_boundaries_are_a_direct_sum(cell):
    atoms = random_ions(50, TRICLINIC, net=3, pbc=False)
    atoms.cell, q, (i, j) = cell, atoms.get_initial_charges(), np.triu_indices(50, 1)
    terms = COULOMB * q[i] * q[j] / atoms.get_all_distances()[i, j]
    energy = MaggsCalculator(exclusions=[(1, 0, 0.25)]).get_potential_energy(atoms)
    assert energy == pytest.approx(terms.sum() - 0.75 * terms[0], rel=1e-12)


def test_exclusions_go_by_minimum_image():
    atoms = random_ions(12, TRICLINIC)
    atoms.positions[::2] += np.array([3, -2, 1]) @ TRICLINIC
    exclusions = [(i, j, (i + j) % 3 / 2.4) for i in range(12) for j in range(i)]
    energy, forces, _ = ewald(atoms, exclusions)
    atoms.calc = MaggsCalculator(1e-7, exclusions=[*exclusions, *((j, i, scale) for i, j, scale in exclusions)])
    assert relative_rms(atoms.get_forces(), forces) < 1e-7
    assert atoms.get_potential_energy() == pytest.approx(energy, abs=1e-6)


def test_an_excluded_pair_may_coincide():
    merged = Atoms("NaCl", [(1, 1, 1), (3, 2, 1)], charges=[1, -1], cell=TRICLINIC, pbc=True)
    split = Atoms("NaNaCl", merged.positions[[0, 0, 1]], charges=[3, -2, -1], cell=TRICLINIC, pbc=True)
    assert MaggsCalculator(1e-8, exclusions=[(0, 1)]).get_potential_energy(split) == pytest.approx(ewald(merged)[0])
