"""One medium, asked about many sets of charges."""

import copy
import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from ase import Atoms
from continuum import debye_kappa, kirkwood_energy, potential_outside_sphere
from ewald import COULOMB, ewald_at, relative_rms
from scipy.spatial.transform import Rotation

import maggs
from maggs import Cavity, Continuum, DielectricSlab, DielectricSphere, Electrolyte, MaggsCalculator

SURFACES = ["smooth", "molecular"]
SALT = {1: 0.4, -2: 0.2}
CELLS = {
    "open": ([0, 0, 0], False),
    "triclinic": ([9, 10, 11, 75, 100, 110], True),
    "slab": ([9, 10, 11, 90, 90, 110], (True, True, False)),
}
LINEAR_MEDIA = {
    "smooth": (Cavity(2.2), None),
    "molecular": (Cavity(2.2, surface="molecular"), None),
    "linear salt": (Cavity(2.2, surface="molecular"), Electrolyte(SALT, ion_radius=1, linear=True)),
    "sharp sphere": (DielectricSphere((1, 0.5, 0), 3.8, 4, 40), None),
    "smooth slab": (DielectricSlab(0, 4, 10, 40, width=1.5), None),
}
MEDIA = LINEAR_MEDIA | {"salt": (Cavity(2.2), Electrolyte(SALT, ion_radius=1))}
CHARGES = np.array([1.5, -0.8, 0.3])
POINTS = np.array([(0.4, -0.3, 0.5), (2.1, 0.9, -0.6), (-0.2, 1.5, 0.8), (1.0, 0.5, 0.0)])


def three_atoms(cell="open", charges=CHARGES):
    vectors, pbc = CELLS[cell]
    return Atoms("NOC", [(0, 0, 0), (1.9, 0.9, -0.9), (-0.43, 1.63, 0.9)], charges=charges, cell=vectors, pbc=pbc)


def small(atoms, medium, **options):
    return Continuum(atoms, *MEDIA[medium], spacing=0.6, padding=3, **options)


@pytest.mark.parametrize("cell", CELLS)
@pytest.mark.parametrize("medium", MEDIA)
def test_a_later_solve_is_a_fresh_one(medium, cell):
    used = small(three_atoms(cell), medium)
    unused = copy.deepcopy(used)
    first = used.solve()
    energy, potentials = first.energy, first.potential_at(POINTS)
    for charges, points in (([0.2, -1, 0.5, 0.1], POINTS), (CHARGES + 0.01, None), (-1e-3 * CHARGES, None)):
        later, fresh = (one.solve(charges, points) for one in (used, copy.deepcopy(unused)))
        assert later.energy == pytest.approx(fresh.energy, rel=1e-4)
        assert relative_rms(later.potentials, fresh.potentials) < 1e-4
    assert used.solve([0, 0, 0]).energy == pytest.approx(0, abs=1e-12)
    assert first.energy == energy and np.array_equal(first.potential_at(POINTS), potentials)


@pytest.mark.parametrize("cell", CELLS)
@pytest.mark.parametrize("medium", LINEAR_MEDIA)
def test_a_linear_medium_has_a_symmetric_response(medium, cell):
    continuum, charges = small(three_atoms(cell), medium, accuracy=1e-6), np.array([0.7, -1.1, 0.2, 0.9])
    matrix = np.array([continuum.solve(unit, POINTS).potentials for unit in np.eye(4)])
    response = continuum.solve(charges, POINTS)
    assert relative_rms(matrix, matrix.T) < 1e-5 and relative_rms(response.potentials, matrix @ charges) < 1e-5
    assert response.energy == pytest.approx(0.5 * charges @ response.potentials, rel=1e-5)
    # From one charge to the others, where the first's own energy plays no part.
    assert continuum.solve([1], POINTS[:1]).potential_at(POINTS[1:]) == pytest.approx(matrix[0, 1:], rel=1e-4, abs=1e-7)


@pytest.mark.parametrize(
    ("cell", "medium", "options"),
    [
        ("open", "salt", {}),
        ("triclinic", "smooth", {"applied_field": (0.02, -0.03, 0.04)}),
        ("slab", "smooth slab", {"applied_field": (0.02, -0.03, 0.04)}),
    ],
)
def test_potentials_and_gradients_match_finite_differences(cell, medium, options):
    rng = np.random.default_rng(0)
    # The last two charges are faint, and lie where an open lattice is graded.
    points = np.vstack([POINTS, (1, 2, 11.3), (-9.1, 7.7, -8.2)])
    charges = np.array([0.7, -1.1, 0.2, 0.9, 0.009, -0.009])
    response = small(three_atoms(cell), medium, **options).solve(charges, points)

    def slope(changes=0, point_moves=0, atom_moves=0):
        energies = []
        for step in (1e-4, -1e-4):
            atoms = three_atoms(cell)
            atoms.positions += step * atom_moves
            moved = small(atoms, medium, accuracy=1e-6, **options)
            energies.append(moved.solve(charges + step * changes, points + step * point_moves).energy)
        return (energies[0] - energies[1]) / 2e-4

    changes, point_moves, atom_moves = (rng.normal(size=shape) for shape in (6, (6, 3), (3, 3)))
    point_moves[4:] *= 50
    assert slope(changes=changes) == pytest.approx(response.potentials @ changes, rel=1e-4)
    assert slope(point_moves=point_moves) == pytest.approx((response.point_gradients * point_moves).sum(), rel=1e-4)
    assert slope(atom_moves=atom_moves) == pytest.approx(
        (response.atom_gradients * atom_moves).sum(), rel=1e-4, abs=1e-6
    )
    if medium != "smooth slab":  # where a charge's potential holds that of its own curvature term too
        assert response.potential_at(points) == pytest.approx(response.potentials, rel=1e-12)


def test_the_response_is_the_calculators_less_the_coulomb_sum():
    atoms, cavity, salt = three_atoms(), Cavity(surface_tension=0.003), Electrolyte(SALT)
    response = Continuum(atoms, cavity, salt, 0.5).solve()
    solvated, bare = MaggsCalculator(1e-4, cavity, None, salt, 0.5), MaggsCalculator(permittivity=2)
    assert response.energy == solvated.get_solvation_energy(atoms) == maggs.solvation_energy(atoms, cavity, salt, 0.5)
    assert response.potentials == pytest.approx(solvated.get_potentials(atoms) - bare.get_potentials(atoms))
    assert response.atom_gradients == pytest.approx(bare.get_forces(atoms) - solvated.get_forces(atoms))
    assert np.array_equal(response.maps.potential, solvated.get_maps().potential)
    polar = Continuum(atoms, Cavity(), salt, 0.5).solve().energy
    assert response.nonpolar_energy == pytest.approx(response.energy - polar) and response.nonpolar_energy > 0.3


@pytest.mark.parametrize("surface", SURFACES)
@pytest.mark.parametrize("radius", [4, 6.3])
def test_a_charge_off_every_atom_has_kirkwoods_energy(surface, radius):
    centre = np.array([0.1, -7.2, 30.3])
    medium = Continuum(Atoms("X", [centre]), Cavity(radius, surface=surface))
    for turn in Rotation.random(3, 0):
        for offset in radius - np.array([3, 1.5, 1]):
            energy = medium.solve([-2], [centre + turn.apply([offset, 0, 0])]).energy
            assert energy == pytest.approx(4 * kirkwood_energy(offset, radius, 2, 78.54), rel=0.01)


@pytest.mark.parametrize("surface", SURFACES)
@pytest.mark.parametrize("molar", [0, 0.02])
def test_the_potential_is_read_near_and_far(surface, molar):
    charges, places = [1.0, -0.6], np.array([(1.5, 0.3, -0.4), (-1, 1, 0.5)])
    salt = Electrolyte({1: molar, -1: molar}, linear=True)
    response = Continuum(Atoms("X"), Cavity(4.0, surface=surface), salt).solve(charges, places)
    directions = Rotation.random(20, 0).apply([1, 0, 0])
    for distance in (5.5, 8, 12, 18, 25, 50):
        points = distance * directions
        whole = potential_outside_sphere(points, places, charges, 4, 2, 78.54, debye_kappa(molar), 6)
        direct = COULOMB / 2 * (charges / np.linalg.norm(points[:, None] - places, axis=2)).sum(axis=1)
        assert relative_rms(response.potential_at(points), whole - direct) < 0.005
        if 18 <= distance <= 25:  # beyond the even part, the small rest that the solvent leaves is right too
            assert relative_rms(response.potential_at(points) + direct, whole) < 0.03


def test_the_molecular_surface_has_no_spikes_where_it_cuts_the_links():
    response = Continuum(Atoms("Na"), Cavity(3.2, surface="molecular")).solve([1])
    points = np.outer(3.2 + np.array([-0.2, -0.1, -1e-2, -1e-4, 0, 1e-3, 0.1, 0.2]), [1, 0, 0])
    exact = COULOMB * (1 / 78.54 - 1 / 2) / points[:, 0].clip(3.2)
    assert response.potential_at(points) == pytest.approx(exact, rel=0.05)


def test_a_wall_gives_the_potential_of_the_image():
    wall = DielectricSlab(-5e6, 1e7, 2, 78.54)
    response = Continuum(Atoms(), wall).solve([1], [(0.3, 0.1, 3)])
    points = np.array([(0.3, 0.1, 3), (4, -3, 1), (0, 0, 9), (15, 10, 8), (3, 3, 30), (15, 0, 0.75)])
    image = COULOMB * 76.54 / 80.54 / 78.54 / np.linalg.norm(points - (0.3, 0.1, -3), axis=1)
    assert response.potential_at(points) == pytest.approx(image, rel=0.02)


def test_a_periodic_cell_is_read_at_any_image():
    atoms = Atoms("Na", [(1, 2, 3)], cell=[16, 17, 18, 90, 90, 110], pbc=True)
    response = Continuum(atoms, Cavity(2.5, 2, 20)).solve([1])
    points = np.array([(8.0, 9, 3), (1, 2, 11), (5, 6, 12)])
    in_vacuum = COULOMB * ewald_at(points, atoms.positions, np.ones(1), atoms.cell[:])[0]
    found = response.potential_at(points + [[3, -40, 7]] @ atoms.cell[:])
    assert np.diff(found) == pytest.approx((1 / 20 - 1 / 2) * np.diff(in_vacuum), abs=0.003)


@pytest.mark.parametrize("surface", SURFACES)
def test_a_cloud_of_many_charges_acts_as_one(surface):
    """As on a grid of a density functional calculation, with a faint tail far outside the cavity."""
    rng = np.random.default_rng(0)
    half = np.vstack([rng.normal(0, 0.5, (50_000, 3)), rng.uniform(-15, 15, (5000, 3))])
    weights = np.tile(np.repeat([1e-5, 1e-10], [50_000, 5000]), 2)
    response = Continuum(Atoms("X"), Cavity(4.0, surface=surface)).solve(weights, np.vstack([half, -half]))
    assert response.energy == pytest.approx(COULOMB / 8 * (1 / 78.54 - 1 / 2), rel=0.002)
    assert response.energy == pytest.approx(0.5 * weights @ response.potentials, rel=1e-4)


@pytest.mark.parametrize("molar", [1e-4, 0.15])
def test_the_ions_excess_counts_all_space(molar):
    """At 1e-4 mol/L, nearly all of the cloud lies beyond the maps."""
    ion, cavity = Atoms("X", charges=[2]), Cavity(3.0, surface="molecular")
    linear = Continuum(ion, cavity, Electrolyte({1: molar, -1: molar}, linear=True)).solve()
    assert linear.ion_excess == pytest.approx({1: -1, -1: 1}, rel=1e-6)

    def response(factor):
        return Continuum(ion, cavity, Electrolyte({2: factor * molar, -1: 2 * factor * molar})).solve()

    excess = response(1).ion_excess
    assert 2 * excess[2] - excess[-1] == pytest.approx(-2)
    # Gibbs's adsorption equation.
    by_log_concentration = (response(1.1).energy - response(1 / 1.1).energy) / (2 * np.log(1.1))
    assert excess[2] + excess[-1] == pytest.approx(-by_log_concentration / 0.0256926, rel=0.01)


def test_counted_ions_are_all_excess():
    ion = Atoms("P", charges=[-3], cell=[12] * 3, pbc=True)
    assert Continuum(ion, 80, Electrolyte(counts={1: 3})).solve().ion_excess == pytest.approx({1: 3})
    assert Continuum(ion, Cavity(2.0), spacing=1).solve().ion_excess == {}


def test_the_default_lattice_follows_neither_the_salt_nor_the_charges():
    def water(charges):
        return Atoms("OHH", [(0, 0, 0), (0.96, 0, 0), (-0.24, 0.93, 0)], charges=charges)

    cavity, salt = (
        Cavity([1.77, 0.22, 0.22], surface="molecular"),
        Electrolyte(SALT, accessibility=lambda x, y, z: z < 5),
    )
    spacings = {
        Continuum(water(q), cavity, ions).spacing for q, ions in ((None, None), ([-2, 1, 1], None), (None, salt))
    }
    assert len(spacings) == 1 and spacings.pop() < 0.3


def test_later_edits_change_nothing():
    atoms, array, level = three_atoms("triclinic"), np.full((9, 10, 11), 20.0), 1.0
    array[:, :, 4:8] = 60
    atoms.new_array("radii", np.full(3, 2.0))
    salt = Electrolyte(SALT, ion_radius=0.5, accessibility=lambda x, y, z: level)
    medium, charges, points = Continuum(atoms, Cavity(solvent=array), salt, 0.7), CHARGES.copy(), POINTS[:3].copy()
    untouched, response = copy.deepcopy(medium), medium.solve(charges, points)
    expected = untouched.solve(CHARGES, POINTS[:3]).atom_gradients, untouched.solve().maps.concentrations[1]

    level = 0.5
    for values in (atoms.positions, atoms.cell.array, atoms.arrays["radii"], atoms.arrays["initial_charges"]):
        values *= 1.3
    for values in (array, charges, points):
        values *= 2
    atoms.pbc[2], salt.concentrations[1] = False, 5.0
    assert response.atom_gradients == pytest.approx(expected[0], rel=1e-9)
    assert medium.solve().maps.concentrations[1] == pytest.approx(expected[1], rel=1e-9)


def test_threads_may_share_a_medium():
    medium, charges = small(three_atoms(), "salt"), np.random.default_rng(0).normal(size=(12, 3))
    with ThreadPoolExecutor(3) as pool:
        energies = [response.energy for response in pool.map(medium.solve, charges)]
    assert energies == pytest.approx([medium.solve(row).energy for row in charges], rel=1e-6)


def test_a_failed_solve_changes_nothing(monkeypatch):
    medium = small(three_atoms(), "salt")
    medium.solve()
    untouched = pickle.loads(pickle.dumps(medium))

    def interrupt(*_):
        raise KeyboardInterrupt

    for place in ("solvers.newton.steps.damped_step", "media.energy.lists.FieldEnergy"):
        with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
            patch.setattr(f"maggs.{place}", interrupt)
            medium.solve([9, -4, 7])
    with pytest.raises(ValueError):
        medium.solve([1, 2])
    assert np.array_equal(medium.solve([1, 1, -1]).potentials, untouched.solve([1, 1, -1]).potentials)


@pytest.mark.parametrize(
    ("charges", "points", "message"),
    [
        ([1, 2], None, r"charges must hold one number for each of the 3 atoms, got shape \(2,\)"),
        ([[1, 2, 3]], None, r"charges must hold one number"),
        ([1], POINTS, r"charges must hold one number for each of the 4 points"),
        ([1, np.nan, 0], None, "charges must be finite"),
        ([1, 1e200, 0], None, "charges must be in e"),
        (np.ma.array([1, 1, 1], mask=[0, 1, 0]), None, "charges must have a value everywhere"),
        ("abc", None, "charges must hold real numbers"),
        (None, None, "charges must be given.*set_initial_charges"),
        ([1], [0, 0, 0], r"points must be rows of x, y and z.*got shape \(3,\)"),
        ([1], [(0, 0)], "points must be rows"),
        ([1], [(0, np.inf, 0)], "points must be finite"),
        ([1, 1], [(0, 0, 0), (0, -1e4, 0)], r"points must lie within the lattice.*\[0.0, 1.0, 0.0\], got point 1"),
    ],
)
def test_bad_input_is_named(charges, points, message):
    medium = Continuum(three_atoms(charges=None), Cavity(), spacing=1)
    with pytest.raises(ValueError, match=message):
        medium.solve(charges, points)
    if message.startswith("points"):
        with pytest.raises(ValueError, match=message):
            medium.solve(CHARGES).potential_at(points)


def test_what_cannot_be_given_is_refused_or_warned_of():
    with pytest.raises(ValueError, match="surface='smooth'"):
        _ = small(three_atoms(), "molecular").solve().atom_gradients
    with pytest.raises(ValueError, match="atoms must be ASE Atoms"):
        Continuum(POINTS, Cavity())
    with pytest.warns(RuntimeWarning, match="point 1 is outside the cavity") as caught:
        medium = small(three_atoms(), "smooth")
        for _ in range(2):
            medium.solve([1, 1], [(0, 0, 0), (5, 0, 0)])
    assert len(caught) == 2 and caught[0].filename == __file__
    with pytest.warns(RuntimeWarning, match="1 e in all lie outside the cavity"):
        medium.solve(np.full(200, 0.005), np.tile([5, 0, 0], (200, 1)))
    with pytest.warns(RuntimeWarning, match="point 0 is more than padding=3 Å"):
        small(three_atoms(), "sharp sphere").solve([1], [(14, 0, 0)])


@pytest.mark.parametrize("medium", ["molecular", "sharp sphere"])
def test_no_charges_get_no_response(medium):
    response = small(three_atoms(), medium).solve([], np.empty((0, 3)))
    assert response.energy == 0 and response.potentials.shape == (0,)
    assert not response.potential_at(10 * POINTS).any() and response.potential_at(np.empty((0, 3))).shape == (0,)
