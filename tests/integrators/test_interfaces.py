"""The energy that Monte Carlo samples, at interfaces and round large charges."""

import numpy as np
import pytest
from ase import Atoms, units
from ase.constraints import FixAtoms
from chains import salt_between
from ewald import COULOMB
from layers import layered_energy
from sampling import assert_within_error_bars, record

from integrators import MonteCarlo
from maggs import DielectricSlab, DielectricSphere, MaggsCalculator

KT = units.kB * 298.15


def sampled(sampler, positions):
    sampler.atoms.positions = positions
    sampler.run(0)
    return sampler._lattice.coulomb_energy() / KT


@pytest.mark.parametrize("outside", [2, 40, 800, 1e6])
@pytest.mark.parametrize(("thickness", "pbc"), [(6.0, True), (0.7, True), (13.3, False)])
@pytest.mark.parametrize(("axis", "diameter", "charge"), [(2, 2.0, 1), (0, 4.0, 2)])
def test_ions_at_contact_match_the_image_series(outside, thickness, pbc, axis, diameter, charge):
    low, high, sides, turn = 1.37, 18.1, (21.0, 26.0), np.roll(np.arange(3), axis + 1)
    rng, period, gap = np.random.default_rng(axis), high - low + thickness, diameter / 2 + 1e-6
    cell, periodic = np.array([*sides, period])[turn], np.array([True, True, pbc])[turn]
    slab = DielectricSlab(low - thickness / 2, thickness, outside, 78.5, axis=axis)
    places = np.array([(2, 3, low + gap), (2 + diameter + 0.1, 3, low + gap), (12, 9, high - gap), (15, 20, 9)])
    atoms = Atoms("NaClNaCl", places[:, turn], charges=charge * np.array([1, -1, 1, -1]), cell=cell, pbc=periodic)
    sampler = MonteCarlo(atoms, 298.15, slab, diameter, 0, walls={axis: (low, high)})
    edges, values = [low - thickness, low, high], [outside, 78.5]
    if not pbc:
        edges, values = [low - 30, *edges[:2], high + 30], [78.5, *values]
    for _ in range(3):
        places += [*rng.uniform(0, 9, 2), 0]
        places[:, 2] = low + high - places[:, 2]
        exact = layered_energy(places, atoms.get_initial_charges(), sides, edges, values, pbc) / KT
        assert sampled(sampler, places[:, turn]) == pytest.approx(exact, abs=0.05)


@pytest.mark.parametrize(("outside", "pbc"), [(2, True), (1e4, True), (2, False)])
def test_a_small_ion_finds_its_boltzmann_share_at_the_walls(outside, pbc):
    atoms = Atoms("Na", [(0, 0, 6)], charges=[1], cell=[18] * 3, pbc=(1, 1, pbc))
    medium = DielectricSlab(15, 6, outside, 78.5) if pbc else DielectricSlab(6, 12, 78.5, outside)
    sheets = [] if pbc else [(0, -0.7 / 18**2), (12, -0.3 / 18**2)]
    layers = ([0, 12, 18], [78.5, outside]) if pbc else ([-9, 0, 12, 21], [outside, 78.5, outside])
    charges = None if pbc else {"z": [density for _, density in sheets]}
    sampler = MonteCarlo(atoms, 298.15, medium, 2.0, 0, walls={"z": (0, 12)}, wall_charges=charges)
    heights = np.arange(1.05, 11, 0.1)
    weights = np.exp([-layered_energy([(0, 0, z)], [1], (18, 18), *layers, pbc, sheets) / KT for z in heights])
    exact = weights[:10].sum() / weights.sum(), weights[-10:].sum() / weights.sum()
    sampler.equilibrate(300)
    shares = record(sampler, 15_000, lambda: (atoms.positions[0, 2] < 2, atoms.positions[0, 2] > 10))
    assert_within_error_bars(np.array(shares, float), exact, 0.15 * np.array(exact))


@pytest.mark.parametrize("pbc", [True, False])
def test_an_applied_field_gives_the_barometric_law(pbc):
    atoms = Atoms("Na", [(0, 0, 6)], charges=[0.01], cell=[18] * 3, pbc=(1, 1, pbc))
    atoms.rotate(40, (1, 2, 0), rotate_cell=True)
    normal = atoms.cell[2] / 18
    sampler = MonteCarlo(atoms, 298.15, 78.5, rng=0, walls={"z": (0, 12)}, applied_field=-20 * KT * normal)
    exact = 5 - 12 / np.expm1(12 / 5)
    assert_within_error_bars(record(sampler, 8000, lambda: atoms.positions[0] @ normal), exact, 0.1)


@pytest.mark.parametrize("width", [0, 2])
def test_born_shells_cross_a_membrane_as_in_the_calculator(width):
    membrane, atoms = (
        DielectricSlab(0.3, 10, 10, 78.5, width=width),
        Atoms("Na", charges=[1], cell=(20, 20, 30), pbc=True),
    )
    sampler = MonteCarlo(atoms, 298.15, membrane, born_radii=2.0)
    calculator = MaggsCalculator(permittivity=membrane, born_radii=2.0, spacing=0.35)
    for height in (14, 8, 6.5, 5, 3.8, 0):
        energy = sampled(sampler, [(1, 2, height)])
        assert energy == pytest.approx(calculator.get_potential_energy(atoms) / KT, abs=0.12)


def test_salt_stays_out_of_a_membrane_or_there_is_a_warning():
    atoms, membrane = salt_between((30, 30, 36), (7, 29), 4), DielectricSlab(0, 10, 2, 78.5, width=2)
    with pytest.warns(RuntimeWarning, match="without paying Born's energy"):
        MonteCarlo(atoms, 298.15, membrane, 4.0)
    sampler = MonteCarlo(atoms, 298.15, membrane, 4.0, 0, born_radii=2.0)
    sampler.equilibrate(100)
    inside = record(sampler, 500, lambda: np.mean(np.abs((atoms.positions[:, 2] + 18) % 36 - 18) < 4))
    assert np.mean(inside) < 0.005 and sampler.acceptance > 0.2


def kirkwood(distance, radius, inside):
    """A unit charge's energy outside a sphere in water, in kT."""
    n = np.arange(1, 400)
    terms = (78.5 - inside) * n / (inside * n + 78.5 * (n + 1)) * (radius / distance) ** (2 * n + 1)
    return COULOMB / (2 * 78.5 * distance * KT) * terms.sum()


@pytest.mark.parametrize(("charge", "inside", "born_radii"), [(1, 2, None), (2, 2, [0, 2]), (1, 1e4, None)])
@pytest.mark.parametrize("images", [True, pytest.param(False, marks=pytest.mark.slow)])
def test_the_default_lattice_resolves_a_colloids_images(charge, inside, born_radii, images):
    centre = np.array([20.3, 19.8, 20.1])
    atoms = Atoms("AuNa", [centre, centre + 12], charges=[0, charge], cell=[40] * 3, pbc=True, constraint=FixAtoms([0]))
    sampler = MonteCarlo(
        atoms, 298.15, DielectricSphere(centre, 8, inside, 78.5), [16, 4], born_radii=born_radii, images=images
    )
    for direction in np.array([(1, 0, 0), (0.6, 0.48, 0.64)]):
        near, far = (sampled(sampler, [centre, centre + r * direction]) for r in (10.001, 13))
        assert near - far == pytest.approx(charge**2 * (kirkwood(10, 8, inside) - kirkwood(13, 8, inside)), abs=0.07)


def test_born_shells_enter_a_smooth_sphere_as_in_the_calculator():
    sphere, atoms = (
        DielectricSphere((15, 15, 15), 7, 20, 78.5, width=2),
        Atoms("Na", charges=[1], cell=[30] * 3, pbc=True),
    )
    sampler = MonteCarlo(atoms, 298.15, sphere, born_radii=2.0)
    calculator = MaggsCalculator(permittivity=sphere, born_radii=2.0)
    for distance in (13, 9, 7, 5, 0):
        energy = sampled(sampler, [15 + distance * np.array([0.6, 0.48, 0.64])])
        assert energy == pytest.approx(calculator.get_potential_energy(atoms) / KT, abs=0.07)


@pytest.mark.parametrize(
    ("medium", "options", "message"),
    [
        (DielectricSphere((9, 9, 9), 4, 60, 78.5), {"spacing": 2}, "not flat, where a spacing"),
        (DielectricSphere((9, 9, 9), 4, 2, 78.5), {"born_radii": 2}, "across a sharp interface"),
        (DielectricSlab(15, 6, 1e4, 78.5), {"walls": {"z": (0, 12)}}, "attract them without bound"),
    ],
)
def test_what_the_lattice_cannot_follow_gets_a_warning(medium, options, message):
    with pytest.warns(RuntimeWarning, match=message):
        MonteCarlo(Atoms("Na", [(0, 0, 6)], charges=[1], cell=[18] * 3, pbc=True), 298.15, medium, **options)


@pytest.mark.parametrize(("charge", "valence", "side"), [(60, 3, 158.7), (40, 2, 300.0), (200, 10, 200.0)])
def test_a_colloid_does_not_feel_the_lattice(charge, valence, side):
    up = 1 - (2 * np.arange(20) + 1) / 20
    angles, rng = 2.4 * np.arange(20), np.random.default_rng(0)
    shell = 23 * np.column_stack([np.sqrt(1 - up**2) * np.cos(angles), np.sqrt(1 - up**2) * np.sin(angles), up])
    positions = np.vstack([[0, 0, 0], shell])
    atoms = Atoms("AuLa20", positions, cell=[side] * 3, pbc=True, charges=[-charge] + [valence] * 20)
    sampler = MonteCarlo(atoms, 298.15, 78.5, [40] + [4] * 20, 0)
    assert np.ptp([sampled(sampler, positions + rng.uniform(0, side, 3)) for _ in range(8)]) < 0.1


def test_the_energy_in_a_map_is_found_on_the_samplers_own_lattice():
    atoms = salt_between((400, 400, 400), (0, 400), 8)
    wall = DielectricSlab(center=0, thickness=20, inside=2, outside=78.5)
    sampler = MonteCarlo(atoms, 298.15, wall, 4.0, 0, walls={"z": (10, 390)}, spacing=8.0)
    madelung = -256 * 1.7476 * COULOMB / (78.5 * 50)
    assert sampler.get_coulomb_energy() == pytest.approx(madelung, rel=0.15)


def test_walls_keep_the_lattice_of_the_bulk():
    media = 78.5, DielectricSlab(-5, 10, 2, 78.5), DielectricSlab(-5, 10, 1e5, 78.5)
    atoms = salt_between((90, 90, 70), (0, 60), 6)
    plain, *others = (MonteCarlo(atoms, 298.15, medium, 2.0, walls={"z": (0, 60)}).grid for medium in media)
    assert all(grid.size < 2.5 * plain.size and grid.spacing[0] > 6 for grid in others)


@pytest.mark.parametrize("gap", [4.0, 4.01])
def test_a_monolayer_moves_freely_along_its_walls(gap):
    atoms = salt_between((40, 40, 30), (0, 4), 2)[::2]
    atoms.positions[:, 2] = 2
    sampler, start = MonteCarlo(atoms, 298.15, 78.5, 4.0, 0, walls={"z": (0, gap)}), atoms.positions.copy()
    sampler.equilibrate(200)
    assert np.mean((atoms.positions - start)[:, :2] ** 2) > 50


def test_a_fixed_charge_can_be_moved_behind_a_wall():
    atoms = Atoms(
        "NaCl", [(3, 3, 5), (3, 4, 9)], charges=[1, -1], cell=(20, 20, 0), pbc=(1, 1, 0), constraint=FixAtoms([1])
    )
    sampler = MonteCarlo(atoms, 298.15, 78.5, 3.0, 0, walls={"z": (0, 12)})
    places = np.array([(3, 3, 5), (3, 4, -25)])
    assert sampled(sampler, places) == pytest.approx(
        layered_energy(places, [1, -1], (20, 20), [-60, 60], [78.5], False) / KT, abs=0.02
    )
    assert sampler.run(20) and sampler.get_gauss_residual() < 1e-11
