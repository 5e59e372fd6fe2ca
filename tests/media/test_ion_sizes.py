"""Bikerman's ions at a charged plane, and ions whose radius depends on their valence."""

import numpy as np
import pytest
from ase import Atoms, units
from ewald import COULOMB, relative_rms
from scipy.integrate import solve_bvp

import maggs
from maggs import Cavity, Electrolyte

KT, MOLAR = units.kB * 298.15, units.mol * 1e-27
MICROCOULOMB_PER_CM2 = 1e-6 * units.C / 1e16
NEAREST = 4.25  # Å from the sheet, midway between two planes of nodes


def at_a_sheet(density, salt, **options):
    """The planar means above a sheet with this charge (e/Å²) on each side, and the potential at the ions."""
    sheet = Atoms("X", charges=[2 * density * 4], cell=[2, 2, 0], pbc=(True, True, False))
    sheet.arrays["radii"] = np.zeros(1)
    ions = Electrolyte(salt, accessibility=lambda x, y, z: 1.0 * (np.abs(z) > NEAREST), **options)
    z, potential, _, concentrations = maggs.Continuum(sheet, 78.5, ions, padding=30).solve().maps.planar_mean()
    at_ions = np.interp(3, z, potential) - 4 * np.pi * COULOMB * density / 78.5 * (NEAREST - 3)
    beyond = z > NEAREST
    return at_ions, potential[beyond], {valence: values[beyond] for valence, values in concentrations.items()}


@pytest.mark.parametrize(("voltage", "charge"), [(0.05, 4.104), (0.1, 10.642), (0.2, 25.585), (0.5, 50.984)])
def test_the_charge_of_bikermans_double_layer(voltage, charge):
    """The charges, in µC/cm², follow from σ² = (εkT / 2πk a³) ln(1 + 4 a³ b sinh²(eψ/2kT))."""
    at_ions, _, _ = at_a_sheet(charge * MICROCOULOMB_PER_CM2, {1: 0.1, -1: 0.1}, ion_size=7)
    assert at_ions == pytest.approx(voltage, rel=0.01)


@pytest.mark.parametrize("density", [-0.03, 0.02])
def test_a_two_to_one_salt_follows_bikermans_density(density):
    salt, volume = {2: 0.1, -1: 0.2}, 7.0**3 * MOLAR

    def crowding(potential):
        return 1 + volume * sum(bulk * np.expm1(-valence * potential / KT) for valence, bulk in salt.items())

    at_ions, potential, concentrations = at_a_sheet(density, salt, ion_size=7)
    for valence, bulk in salt.items():
        expected = bulk * np.exp(-valence * potential / KT) / crowding(potential)
        assert relative_rms(concentrations[valence], expected) < 0.01
    assert volume * max(values.max() for values in concentrations.values()) > 0.95
    pressure = KT * np.log(crowding(at_ions)) / 7**3
    assert np.sqrt(78.5 * pressure / (2 * np.pi * COULOMB)) == pytest.approx(abs(density), rel=0.01)


def radial_potential(charge, radii, salt, size):
    """What the ions add at the centre of a ball in water, in V. Each species stays beyond its own of the `radii`."""
    inner, outer = sorted(radii.values())
    strength, volume = 4 * np.pi * COULOMB / 78.54, (size or 0) ** 3 * MOLAR
    empty = 1 - volume * sum(salt.values())

    def density(potential, least_radius):
        weights = {
            q: bulk / empty * np.exp(-q * potential / KT) for q, bulk in salt.items() if radii[q] <= least_radius
        }
        return MOLAR * sum(q * weight for q, weight in weights.items()) / (1 + volume * sum(weights.values()))

    def slopes(t, y):  # y holds rφ and its slope, in the shell and then beyond it
        shell, beyond = inner + t * (outer - inner), outer + 80 * t
        in_shell = (outer - inner) * np.array([y[1], -strength * shell * density(y[0] / shell, inner)])
        return np.vstack([in_shell, 80 * y[3], -80 * strength * beyond * density(y[2] / beyond, outer)])

    def conditions(start, end):
        return [start[0] - inner * start[1] - strength * charge / (4 * np.pi), *(end[:2] - start[2:]), end[2]]

    solution = solve_bvp(slopes, conditions, np.linspace(0, 1, 200), np.zeros((4, 200)), tol=1e-6, max_nodes=10**5)
    return solution.y[1, 0]


@pytest.mark.parametrize("focus", [None, [0]], ids=["plain", "composite"])
@pytest.mark.parametrize(("radii", "size"), [({2: 3.0, -1: 1.0}, None), ({2: 1.0, -1: 2.5}, 8.0)])
def test_each_valence_keeps_its_own_distance(radii, size, focus):
    salt, ball = {2: 0.1, -1: 0.2}, Atoms("Cl", [(0.1, 0.2, 0.3)], charges=[-3])
    cavity, electrolyte = Cavity(3.0), Electrolyte(salt, ion_radius=radii, ion_size=size)
    response, without = (maggs.Continuum(ball, cavity, ions, 0.5, focus=focus).solve() for ions in (electrolyte, None))
    expected = radial_potential(-3, {valence: 3 + radius for valence, radius in radii.items()}, salt, size)
    # A composite lattice is coarse where most ions are, and errs as much with one radius of 3 Å.
    assert response.potentials[0] - without.potentials[0] == pytest.approx(expected, rel=0.035 if focus else 0.01)

    maps = response.maps
    distances = np.linalg.norm(np.moveaxis(np.indices(maps.shape), 0, -1) * 0.5 + maps.origin - ball.positions, axis=3)
    for valence, radius in radii.items():
        assert distances[maps.concentrations[valence] > 1e-9].min() == pytest.approx(3 + radius - 0.35, abs=0.1)
    # Against the bulk's concentration in each one's own room, the excess misses the bulk's charge between the radii.
    shell = 4 / 3 * np.pi * ((3 + radii[-1]) ** 3 - (3 + radii[2]) ** 3) * 0.2 * MOLAR
    assert 2 * response.ion_excess[2] - response.ion_excess[-1] + shell == pytest.approx(3, abs=0.005)


@pytest.mark.parametrize("options", [{"ion_size": 8}, {"linear": True}])
def test_forces_on_a_composite_lattice(options):
    atoms = Atoms("NO", [(0, 0.1, 0.2), (2.1, 1.2, 0.7)], charges=[-1, -1.5])
    ions = Electrolyte({2: 0.3, -1: 0.6}, ion_radius={2: 0.6, -1: 1.5}, **options)
    without, within = (maggs.MaggsCalculator(1e-6, Cavity(), None, salt, 0.5, focus=[0]) for salt in (None, ions))
    force = within.get_forces(atoms)[1, 0] - without.get_forces(atoms)[1, 0]
    energies = []
    for step in (2e-3, -4e-3):
        atoms.positions[1, 0] += step
        energies.append(within.get_potential_energy(atoms) - without.get_potential_energy(atoms))
    assert (energies[1] - energies[0]) / 4e-3 == pytest.approx(force, rel=0.02)


def test_equal_radii_and_no_size_change_nothing():
    ion, salt = Atoms("Na", charges=[2]), {1: 0.1, -1: 0.1}
    forms = [{"ion_radius": 1.5}, {"ion_radius": {1: 1.5, -1: 1.5, 2: 9}, "ion_size": 0}]
    first, second = (maggs.solvation_energy(ion, Cavity(), Electrolyte(salt, **form), 0.5) for form in forms)
    assert first == second


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"ion_radius": {1: 2}}, "ion_radius must be given for the valence -1"),
        ({"ion_radius": {1: 2, -1: -1}}, "ion_radius must be zero or positive"),
        ({"ion_size": 10}, r"overfill their sites: ion_size must be below 9\.4"),
    ],
)
def test_bad_sizes_are_named(options, message):
    with pytest.raises(ValueError, match=message):
        Electrolyte({1: 1.0, -1: 1.0}, **options)
