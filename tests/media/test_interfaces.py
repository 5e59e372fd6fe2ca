"""Charges at the sharp interfaces of fixed maps."""

import numpy as np
import pytest
from ase import Atoms
from continuum import kirkwood_energy
from ewald import COULOMB, relative_rms
from scipy import integrate, special
from systems import numerical_forces, numerical_stress

from maggs import DielectricSlab, DielectricSphere, MaggsCalculator

CONTRASTS = [(78.5, 2), (2, 78.5), (10, 4)]


def half_space(face, host, other):
    return DielectricSlab(face - 5e6, 1e7, other, host)


@pytest.mark.parametrize(("host", "other"), CONTRASTS)
@pytest.mark.parametrize("face", [0, 0.12, 0.25, 0.3, 0.45])
def test_a_point_charge_has_its_image_from_one_spacing_off_a_wall(host, other, face):
    calculator, rng = MaggsCalculator(permittivity=half_space(face, host, other)), np.random.default_rng(0)
    for height in (0.5, 0.65, 0.8, 1.0, 1.5):
        ion = Atoms("H", [(*rng.random(2), face + height)], charges=[1])
        energy = COULOMB / (4 * host * height) * (host - other) / (host + other)
        assert calculator.get_potential_energy(ion) == pytest.approx(energy, rel=0.05)
        assert np.linalg.norm(calculator.get_forces(ion)[0] - [0, 0, energy / height]) < 0.13 * abs(energy / height)


@pytest.mark.parametrize("cell", [[14, 14, 30, 90, 90, 90], [14, 14, 30, 90, 90, 120]], ids=["square", "hexagonal"])
@pytest.mark.parametrize("kind", ["function", "array"])
def test_any_map_of_a_flat_wall_repels_as_its_image_does(kind, cell):
    def wall(x, y, z):
        return np.where(z < 10.25, 2, 78.5)

    permittivity = wall if kind == "function" else wall(0, 0, np.arange(60) / 2).reshape(1, 1, -1)
    for height in (0.5, 0.8):
        ion = Atoms("H", [(0.1, 0.2, 10.25 + height)], charges=[1], cell=cell, pbc=(True, True, False))
        exact = COULOMB / (4 * 78.5 * height**2) * 76.5 / 80.5
        assert MaggsCalculator(permittivity=permittivity).get_forces(ion)[0, 2] == pytest.approx(exact, rel=0.13)


def sphere_energy(distance, radius, inside, outside):
    if distance < radius:
        return kirkwood_energy(distance, radius, inside, outside)
    n = np.arange(400)
    terms = n * (outside - inside) / (n * inside + (n + 1) * outside) * (radius / distance) ** (2 * n + 2)
    return COULOMB / (2 * outside * radius) * terms.sum()


@pytest.mark.parametrize(("inside", "outside"), CONTRASTS)
@pytest.mark.parametrize("side", [1, -1])
def test_a_point_charge_has_its_images_near_a_sphere(inside, outside, side):
    centre, directions = np.array([0.1, 0.2, 0.33]), np.random.default_rng(0).normal(size=(3, 3))
    calculator = MaggsCalculator(permittivity=DielectricSphere(centre, 6, inside, outside))
    for direction in directions / np.linalg.norm(directions, axis=1)[:, None]:
        for distance in 6 + side * np.array([0.7, 1.5]):
            ion = Atoms("H", [centre + distance * direction], charges=[1])
            energy, beyond = (sphere_energy(distance + step, 6, inside, outside) for step in (0, 1e-5))
            assert calculator.get_potential_energy(ion) == pytest.approx(energy, rel=0.08)
            assert calculator.get_forces(ion)[0] @ direction == pytest.approx((energy - beyond) / 1e-5, rel=0.2)


@pytest.mark.parametrize(("host", "other"), CONTRASTS)
def test_a_charge_that_is_nearer_is_named_once(host, other):
    ions = Atoms("NaCl", [(0, 0, 3), (2, 0, 0.2)], charges=[1, -1], cell=[9, 9, 0], pbc=(True, True, False))
    ions.calc = MaggsCalculator(permittivity=half_space(0, host, other))
    with pytest.warns(RuntimeWarning, match=r"atom 1 \(Cl\) is within a spacing.*born_radii") as caught:
        for _ in range(2):
            ions.rattle(0.01)
            ions.get_forces()
    assert len(caught) == 1


@pytest.mark.filterwarnings("ignore:a charge lies where")
@pytest.mark.parametrize("angles", [(90, 90, 90), (75, 100, 115)])
def test_derivatives_are_exact_for_points_and_shells_on_an_interface(angles):
    heights = [0.28, 0.37, 0.6, -0.45, 0.1]
    atoms = Atoms("H5", charges=[1, -0.7, 0.5, 0.4, -1], cell=[8, 8, 10, *angles], pbc=True)
    atoms.set_scaled_positions(np.column_stack([np.random.default_rng(0).random((5, 2)), np.add(heights, 4.75) / 10]))
    atoms.new_array("radii", np.array([0, 0, 0, 0, 1.5]))
    steps = np.tile(np.repeat([3.0, 60], 10), (16, 16, 1))
    steps[:5, :5] = 3
    atoms.calc = MaggsCalculator(1e-6, steps, born_radii={})
    assert relative_rms(atoms.get_forces(), numerical_forces(atoms, step=1e-5)) < 1e-5
    assert relative_rms(atoms.get_stress(), numerical_stress(atoms)) < 1e-3


def test_the_energy_has_no_jump_as_a_charge_crosses():
    ion = Atoms("H", charges=[1], cell=[5, 5, 8], pbc=True)
    ion.calc, heights, results = (
        MaggsCalculator(permittivity=DielectricSlab(2.1, 4, 5, 20)),
        np.linspace(-1, 1, 201),
        [],
    )
    with pytest.warns(RuntimeWarning, match="within a spacing"):
        for ion.positions[0, 2] in heights:
            results.append((ion.get_potential_energy(), ion.get_forces()[0, 2]))
    energies, forces = np.transpose(results)
    work = integrate.cumulative_trapezoid(forces, heights, initial=0)
    assert np.abs(energies - energies[0] + work).max() < 0.01 * np.ptp(energies)


def shell_energy(height, radius, host, other):
    """A charged shell across a flat interface, with its centre in the host: the sum over rings and their images."""
    z = height + radius * (np.arange(400) + 0.5) / 200 - radius
    permittivity, across = np.where(z > 0, host, other), np.sqrt(radius**2 - (z - height) ** 2)

    def rings(dz):
        sums = (across[:, None] + across) ** 2 + dz**2
        return 2 / np.pi * special.ellipk(np.minimum(4 * np.outer(across, across) / sums, 1 - 1e-15)) / np.sqrt(sums)

    direct = rings(z[:, None] - z)
    np.fill_diagonal(direct, 0)
    np.fill_diagonal(direct, len(z) / radius - direct.sum(axis=1))
    reflection = (2 * permittivity / (host + other) - 1)[:, None]
    same = (direct + reflection * rings(z[:, None] + z)) / permittivity[:, None]
    pairs = np.where(permittivity[:, None] == permittivity, same, 2 * direct / (host + other))
    return 0.5 * COULOMB * (pairs.mean() - 1 / radius)


@pytest.mark.parametrize("face", [0, 0.17])
def test_an_ion_crosses_a_sharp_interface_as_a_charged_shell(face):
    heights, barrier = [-6, -2.5, -1.5, -0.5, 0, 0.5, 1.5, 2.5, 6], COULOMB / 4 * (1 / 2 - 1 / 78.54)
    exact = [shell_energy(height, 2.0, 78.54, 2) for height in heights]
    for spacing in (None, 0.25):
        calculator = MaggsCalculator(permittivity=half_space(face, 78.54, 2), born_radii=2.0, spacing=spacing)
        energies = [calculator.get_potential_energy(Atoms("K", [(0.1, 0.2, face + z)], charges=[1])) for z in heights]
        assert energies == pytest.approx(exact, abs=0.008 * barrier) and (np.diff(energies) < 0).all()


def test_far_from_interfaces_a_born_radius_adds_only_borns_energy():
    ions = Atoms("NaCl", [(0, 0, 5), (1.1, 2.0, 5.6)], charges=[1, -1], cell=[12, 12, 24], pbc=True)
    points, shells = (MaggsCalculator(permittivity=DielectricSlab(-4, 8), born_radii=a) for a in (None, [1.8, 2.2]))
    born = COULOMB / 2 * (1 / 78.54 - 1) * (1 / 1.8 + 1 / 2.2)
    assert shells.get_potential_energy(ions) == pytest.approx(points.get_potential_energy(ions) + born, abs=2e-5)
    assert relative_rms(shells.get_forces(ions), points.get_forces(ions)) < 1e-3


@pytest.mark.parametrize("thickness", [0.15, 0.45])
def test_a_layer_between_two_planes_of_nodes_is_found(thickness):
    def by_wave_number(k):
        reflection, back = 76.54 / 80.54, np.exp(-2 * k * thickness)
        return reflection * (1 - back) / (1 - reflection**2 * back) * np.exp(-4 * k)

    calculator = MaggsCalculator(permittivity=lambda x, y, z: np.where((z < 0) & (z > -thickness), 2, 78.54))
    exact = COULOMB / (2 * 78.54) * integrate.quad(by_wave_number, 0, 10)[0]
    assert calculator.get_potential_energy(Atoms("K", [(0, 0, 2)], charges=[1])) == pytest.approx(exact, rel=0.02)


def test_a_profiles_lattice_stays_under_a_small_strain():
    ion = Atoms("K", [(1, 1, 1.5)], charges=[1], cell=[8, 8, 9], pbc=True)
    ion.calc = MaggsCalculator(permittivity=np.where(np.arange(20) < 8, 2, 40.0).reshape(1, 1, -1))
    assert relative_rms(ion.get_stress(), numerical_stress(ion, 1e-4)) < 1e-3
