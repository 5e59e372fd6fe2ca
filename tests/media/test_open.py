"""Open boundaries."""

import numpy as np
import pytest
from ase import Atoms
from continuum import KJ, debye_kappa, map_points, potential_outside_sphere
from ewald import COULOMB, relative_rms
from scipy import integrate

import maggs
from maggs import Cavity, Electrolyte, MaggsCalculator, solvation_energy
from maggs.lattice import divergence

SOLUTES = {
    "ion": (3.0, [(0, 0, 0)], [1], None),
    "dipole": (15.0, [(5, 0, 0), (-5, 0, 0)], [5, -5], 1.0),
    "off-centre charge": (8.0, [(2, -3, 1)], [-2], None),
}


@pytest.mark.parametrize("molar", [0, 1e-4, 0.01, 0.2])
@pytest.mark.parametrize("name", SOLUTES)
def test_maps_match_kirkwoods_series_to_ten_angstroms(name, molar):
    radius, positions, charges, spacing = SOLUTES[name]
    centre = np.array([0.2, -7.1, 30.3])
    atoms = Atoms(positions=np.vstack([(0, 0, 0), positions]) + centre, charges=[0, *charges])
    cavity = Cavity([radius] + [0] * len(charges), surface="molecular")
    salt = Electrolyte({1: molar, -1: molar}, linear=True)
    maps = MaggsCalculator(permittivity=cavity, electrolyte=salt, spacing=spacing).get_maps(atoms)
    points = map_points(maps)[::3, ::3, ::3] - centre
    depth = np.linalg.norm(points, axis=-1) - radius
    assert (maps.origin <= centre - radius - 10).all() and (map_points(maps)[-1, -1, -1] >= centre + radius + 10).all()
    for start in range(1, 10):
        shell = (start < depth) & (depth <= start + 1)
        sphere = (radius, 2, 78.54, debye_kappa(molar), radius + 2)
        exact = potential_outside_sphere(points[shell], np.array(positions, float), charges, *sphere)
        assert np.abs(maps.potential[::3, ::3, ::3][shell] - exact).max() < 0.03 * np.abs(exact).max()


def test_maps_in_a_vacuum_reach_as_far_as_the_padding():
    pair = Atoms("NaCl", [(0, 0, 0), (2, 1, 0)], charges=[1, -0.4])
    maps = MaggsCalculator(padding=30).get_maps(pair)
    points = map_points(maps)[::7, ::7, ::7].reshape(-1, 3)
    offsets = points[:, None] - pair.positions
    distances = np.linalg.norm(offsets, axis=2)
    far, strengths = distances.min(axis=1) > 4, COULOMB * pair.get_initial_charges() / distances.clip(1)
    assert np.allclose(maps.origin, -30) and np.allclose(maps.cell, np.diag([62.5, 61.5, 60.5]))
    assert maps.potential[::7, ::7, ::7].ravel()[far] == pytest.approx(strengths.sum(axis=1)[far], rel=0.01)
    fields = np.einsum("pi,pia->pa", strengths / distances.clip(1) ** 2, offsets)[far]
    errors = np.linalg.norm(maps.field[:, ::7, ::7, ::7].reshape(3, -1).T[far] - fields, axis=1)
    assert (errors < 0.06 * np.linalg.norm(fields, axis=1)).all()


def test_a_rod_does_not_depend_on_the_padding_and_matches_a_wide_periodic_cell():
    rod = Atoms("P24", [(0, 0, 1.7 * i) for i in range(24)], charges=-np.ones(24))
    cavity, salt = Cavity(8.0, surface="molecular"), Electrolyte({1: 0.025, -1: 0.025})
    default, wide = (solvation_energy(rod, cavity, salt, 1.0, padding=padding) for padding in (10, 40))
    assert abs(default - wide) < 0.2 * KJ
    vacuum = MaggsCalculator(permittivity=2).get_potential_energy(rod)
    rod.cell, rod.pbc = [144, 144, 180], True  # the images are screened by six Debye lengths
    even = MaggsCalculator(1e-6, cavity, None, salt, 1.0).get_potential_energy(rod)
    assert abs(default + vacuum - even) < 1 * KJ


@pytest.mark.parametrize("molar", [1e-3, 1e-7, 1e-11])
def test_the_salts_term_vanishes_as_the_root_of_the_concentration(molar):
    ion, cavity, kappa = Atoms("X", charges=[10]), Cavity(3.0, surface="molecular"), debye_kappa(molar)
    added = solvation_energy(ion, cavity, Electrolyte({1: molar, -1: molar}, linear=True)) - solvation_energy(
        ion, cavity
    )
    assert added == pytest.approx(-100 * COULOMB * kappa / (2 * 78.54 * (1 + 5 * kappa)), rel=0.01, abs=2e-4)


def test_ions_that_are_confined_to_a_drop_screen_only_in_part():
    """Linear ions between the radii a and b, at the potential of infinity."""
    kappa, a, b = debye_kappa(0.2), 5.0, 9.0
    salt = Electrolyte({1: 0.2, -1: 0.2}, linear=True, accessibility=lambda x, y, z: x * x + y * y + z * z < b * b)
    ion, cavity = Atoms("X", charges=[2]), Cavity(3.0, surface="molecular")
    added = solvation_energy(ion, cavity, salt, padding=3) - solvation_energy(ion, cavity)
    # rφ goes as cosh κ(b − r), which meets a potential of 1/r at b.
    at_a = 1 / (a * (1 + kappa * a * np.tanh(kappa * (b - a))))
    assert added == pytest.approx(4 * COULOMB / (2 * 78.54) * (at_a - 1 / a), rel=0.02)


@pytest.mark.parametrize(
    ("host", "layer", "thickness", "height"),
    [
        (78.54, 2, np.inf, 4),
        (78.54, 2, 20, 4),
        (1, 78.54, 6, 4),
        (78.54, 2, 30, 60),
        (1, 78.54, 4, 40),
        (1, 1e4, np.inf, 3),
    ],
)
def test_an_ion_over_an_endless_layer(host, layer, thickness, height):
    reflection = (host - layer) / (host + layer)

    def by_wave_number(k):
        back = np.exp(-2 * k * thickness)
        return reflection * (1 - back) / (1 - reflection**2 * back) * np.exp(-2 * k * height)

    exact = COULOMB / (2 * host) * integrate.quad(by_wave_number, 0, 5, points=[1e-3, 1e-2, 0.1])[0]
    slab = maggs.DielectricSlab(-min(thickness, 1e7) / 2, min(thickness, 1e7), layer, host)
    ion = Atoms("Na", [(0.1, 0.2, height)], charges=[1])
    assert MaggsCalculator(permittivity=slab).get_potential_energy(ion) == pytest.approx(exact, rel=0.01)


@pytest.mark.parametrize("method", ["local", "multilevel", "newton"])
def test_every_minimiser_keeps_gauss_law_on_a_graded_lattice(method):
    pair = Atoms("NaCl", [(0, 0, 0), (2, 1, 0)], charges=[1, -0.4])
    calculator, reference = (
        MaggsCalculator(1e-2, Cavity(solvent=10), spacing=1, method=m, padding=2) for m in (method, "auto")
    )
    assert relative_rms(calculator.get_forces(pair), reference.get_forces(pair)) < 1e-2
    solution, other = calculator.get_lattice_solution(), reference.get_lattice_solution()
    assert solution.method == method and solution.lower_bound <= other.energy and other.lower_bound <= solution.energy
    charge, expected = (divergence(s.grid, s.displacement) for s in (solution, other))
    assert np.abs(charge - expected).max() < 1e-12 and charge[10:-10, 10:-10, 10:-10].sum() == pytest.approx(0.6)


def test_the_energy_hardly_moves_with_the_lattices_middle():
    """A bystander of no size or charge makes the even part longer."""
    ion = Atoms("OH", [(0, 0, 0), (0.97, 0, 0)], charges=[-1.3, 0.3])
    energies = [
        solvation_energy(ion + Atoms("X", [place]), Cavity([1.52, 1.2, 0]), spacing=0.5)
        for place in ((0, 0, 0), (9, -7, 5))
    ]
    assert abs(energies[0] - energies[1]) < 2e-4
