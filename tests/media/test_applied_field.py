import numpy as np
import pytest
from ase import Atoms
from continuum import debye_kappa, map_points
from ewald import COULOMB, relative_rms
from systems import numerical_forces, random_ions

import maggs
from maggs import Cavity, DielectricSlab, Electrolyte, MaggsCalculator

FIELD = np.array([0.01, -0.02, 0.03])
SLAB = (True, True, False)


@pytest.mark.parametrize("pbc", [True, SLAB, False])
@pytest.mark.parametrize("permittivity", [4.0, lambda x, y, z: 4.0, Cavity(1.0, 4, 4)], ids=["number", "map", "cavity"])
def test_a_uniform_medium_adds_q_times_the_field(permittivity, pbc):
    atoms = random_ions(4, [7, 8, 9, 90, 90, 100], net=0.5, pbc=pbc)
    atoms.positions[0] += (21, 0, 0)  # unwrapped, as in dynamics
    driven, plain = (MaggsCalculator(permittivity=permittivity, applied_field=f, padding=3) for f in (FIELD, None))
    q = atoms.get_initial_charges()
    assert driven.get_forces(atoms) - plain.get_forces(atoms) == pytest.approx(np.outer(q, FIELD), abs=1e-6)
    assert driven.get_potential_energy(atoms) - plain.get_potential_energy(atoms) == pytest.approx(
        -q @ atoms.positions @ FIELD
    )
    assert driven.get_potential_energies(atoms).sum() == pytest.approx(driven.get_potential_energy(atoms))
    assert driven.get_dipole_moment(atoms) == pytest.approx(q @ atoms.positions) and np.array_equal(
        driven.get_charges(atoms), q
    )
    with_field, without = driven.get_maps(atoms), plain.get_maps(atoms)
    assert np.allclose(with_field.potential - without.potential, -map_points(without) @ FIELD, atol=1e-4)
    assert np.allclose((with_field.field - without.field).T, FIELD, atol=1e-4)


def test_a_sphere_in_the_open_has_onsagers_cavity_field():
    probe = Atoms("X", [(0.3, 0.1, 0.2)], charges=[1e-4])
    inside = 3 * 20 / (2 * 20 + 2) * FIELD
    fixed = MaggsCalculator(permittivity=maggs.DielectricSphere((0, 0, 0), 6, 2, 20), applied_field=FIELD)
    assert fixed.get_forces(probe)[0] / 1e-4 == pytest.approx(inside, rel=0.02)
    probe.set_initial_charges([0])
    assert fixed.get_potential_energy(probe) == pytest.approx(0, abs=1e-10)
    # An empty cavity that moves with its atom has the energy −½ α E², and α < 0.
    polarisability = 20 * 6**3 * (2 - 20) / (2 + 2 * 20) / COULOMB
    # A field from outside goes round the staircase of the lattice, so this is of first order in the spacing.
    for spacing, error in ((0.5, 0.04), (0.25, 0.02)):
        moving = MaggsCalculator(permittivity=Cavity(6.0, 2, 20, "molecular"), applied_field=FIELD, spacing=spacing)
        assert moving.get_potential_energy(probe) == pytest.approx(-0.5 * polarisability * FIELD @ FIELD, rel=error)


@pytest.mark.parametrize("pbc", [True, SLAB, False])
def test_a_membrane_takes_most_of_the_drop(pbc):
    probes = Atoms("XX", [(1, 1, 0), (1, 1, 9)], charges=[1e-6, 1e-6], cell=[6, 6, 30, 90, 90, 120], pbc=pbc)
    forces = MaggsCalculator(permittivity=DielectricSlab(0, 10, 2, 80), applied_field=FIELD).get_forces(probes) / 1e-6
    # D is the same in both layers. In a periodic cell the mean of E is given, and otherwise its value outside.
    outside = FIELD[2] * (30 / (20 + 10 * 40) if pbc is True else 1)
    assert forces == pytest.approx(np.array([[*FIELD[:2], 40 * outside], [*FIELD[:2], outside]]), rel=2e-3)


def test_the_field_is_that_on_the_vacuum_side():
    probes = Atoms("XX", [(1, 1, -4), (1, 1, 4)], charges=[1e-7, -1e-7], cell=[6, 6, 0], pbc=SLAB)
    water = {"permittivity": lambda x, y, z: np.where(z < 0, 1, 78.54), "applied_field": (0, 0, 0.1)}
    assert MaggsCalculator(**water).get_forces(probes)[:, 2] / 1e-7 == pytest.approx([0.1, -0.1 / 78.54], rel=1e-3)
    salt = Electrolyte({1: 0.1, -1: 0.1}, ion_radius=0, linear=True, accessibility=lambda x, y, z: np.heaviside(z, 0.5))
    probes.new_array("radii", np.zeros(2))
    screened = MaggsCalculator(**water, electrolyte=salt)
    expected = [0.1, -0.1 / 78.54 * np.exp(-4 * debye_kappa(0.1))]
    assert screened.get_forces(probes)[:, 2] / 1e-7 == pytest.approx(expected, rel=0.01)
    assert screened.get_maps().far_potentials == (np.inf, 0)


def outside_membrane(x, y, z):
    return np.heaviside(np.abs(z - 60) - 10, 0.5)


def test_salt_puts_the_whole_voltage_across_a_membrane():
    """The membrane in series with two double layers."""
    probe = Atoms("H", [(1, 1, 60)], charges=[1e-6], cell=[4, 4, 120], pbc=True)
    salt = Electrolyte({1: 0.15, -1: 0.15}, accessibility=outside_membrane)
    calculator = MaggsCalculator(permittivity=DielectricSlab(60, 20), electrolyte=salt, applied_field=(0, 0, 0.1 / 120))
    inside = 0.1 / (20 + 2 * 2 / (78.54 * debye_kappa(0.15)))
    assert calculator.get_forces(probe)[0, 2] / 1e-6 == pytest.approx(inside, rel=1e-3)
    z, potential, _, ions = calculator.get_maps().planar_mean()
    assert potential[0] - potential[-1] == pytest.approx(0.1, rel=1e-3) and ions[1][z == 49] > 0.15 > ions[1][z == 71]


def test_forces_with_salt_and_a_field_are_the_energys_gradient():
    atoms = Atoms("NO", [(1, 1, 50.5), (2, 2.5, 60.1)], charges=[0.5, -0.8], cell=[8, 8, 80, 90, 90, 120], pbc=True)
    salt = Electrolyte({1: 0.15, -1: 0.15}, accessibility=outside_membrane)
    atoms.calc = MaggsCalculator(permittivity=Cavity(), electrolyte=salt, applied_field=(0, 0, 0.002), spacing=0.7)
    assert relative_rms(atoms.get_forces(), numerical_forces(atoms)) < 1e-5


@pytest.mark.parametrize("pbc", [True, SLAB, False])
def test_a_field_that_would_drive_a_current_is_refused(pbc):
    ion = Atoms("Na", charges=[1], cell=[12, 12, 12], pbc=pbc)
    with pytest.raises(ValueError, match="must not drive a current"):
        MaggsCalculator(
            permittivity=Cavity(), electrolyte=Electrolyte({1: 0.1, -1: 0.1}), applied_field=(0, 0, 0.01)
        ).get_forces(ion)
