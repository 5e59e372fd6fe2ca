import numpy as np
import pytest
from ase import Atoms
from ase.build import bulk
from ewald import COULOMB, ewald, relative_rms
from scipy.interpolate import BSpline
from systems import random_ions, water
from tosi_fumi import molten_salt

from maggs import MaggsCalculator
from maggs.particles.mesh.splines import interpolate, spread


def crystal(formula, structure, cubic):
    atoms = bulk(formula, structure, a=5.0, cubic=cubic)
    atoms.set_initial_charges(np.where(atoms.numbers == atoms.numbers[0], 1, -1))
    return atoms


@pytest.mark.parametrize("cubic", [False, True])
@pytest.mark.parametrize(
    ("formula", "structure", "distance", "madelung"),
    [
        ("NaCl", "rocksalt", 2.5, 1.747564594633),
        ("CsCl", "cesiumchloride", 2.5 * np.sqrt(3), 1.762674773071),
        ("ZnS", "zincblende", 1.25 * np.sqrt(3), 1.6380550533),
    ],
)
def test_madelung_constants(formula, structure, distance, madelung, cubic):
    atoms = crystal(formula, structure, cubic)
    atoms.calc = MaggsCalculator(accuracy=1e-8)
    assert -atoms.get_potential_energy() / (len(atoms) / 2) * distance / COULOMB == pytest.approx(madelung, abs=1e-7)
    assert np.allclose(atoms.calc.get_potentials() * atoms.get_initial_charges(), -COULOMB * madelung / distance)
    assert np.abs(atoms.get_forces()).max() < 1e-8


@pytest.mark.parametrize("cubic", [False, True])
def test_one_component_plasma(cubic):
    atoms = crystal("Na", "bcc", cubic)
    radius = (3 * atoms.get_volume() / len(atoms) / (4 * np.pi)) ** (1 / 3)
    energy = MaggsCalculator(accuracy=1e-8).get_potential_energy(atoms)
    assert -energy / len(atoms) * radius / COULOMB == pytest.approx(0.895929255682, abs=1e-7)


def test_one_charge_in_a_cube():
    atoms = Atoms("Na", [(0.3, 1.1, 2.0)], charges=[2], cell=[7, 7, 7], pbc=True)
    energy = MaggsCalculator(accuracy=1e-8, permittivity=3).get_potential_energy(atoms)
    assert -energy * 2 * 7 * 3 / (4 * COULOMB) == pytest.approx(2.837297479481, abs=1e-7)


def rattled_crystal():
    atoms = crystal("NaCl", "rocksalt", True) * 2
    atoms.rattle(0.02)
    return atoms


def droplet():
    atoms, exclusions = water(4)
    atoms.set_cell([70, 60, 80])
    return atoms, exclusions


SYSTEMS = {
    "water": water,
    "molten salt": lambda: (molten_salt(), ()),
    "dilute gas": lambda: (random_ions(40, [150] * 3), ()),
    "distant pair": lambda: (Atoms("NaCl", [(1, 2, 3), (44, 39, 48)], charges=[1, -1], cell=[100] * 3, pbc=True), ()),
    "rattled crystal": lambda: (rattled_crystal(), ()),
    "droplet": droplet,
}


@pytest.mark.parametrize("name", SYSTEMS)
def test_the_force_error_is_within_the_accuracy(name):
    atoms, exclusions = SYSTEMS[name]()
    energy, forces, _ = ewald(atoms, exclusions)
    for accuracy in (1e-3, 1e-4, 1e-5, 1e-6, 1e-7):
        atoms.calc = MaggsCalculator(accuracy, exclusions=exclusions)
        assert relative_rms(atoms.get_forces(), forces) <= accuracy
        assert atoms.get_potential_energy() == pytest.approx(
            energy, abs=accuracy * np.linalg.norm(forces) * len(atoms) + accuracy * abs(energy)
        )


@pytest.mark.parametrize("name", ["water", "molten salt"])
def test_a_liquid_gets_little_more_than_it_asks_for(name):
    atoms, exclusions = SYSTEMS[name]()
    forces = ewald(atoms, exclusions)[1]
    for accuracy in np.geomspace(1e-3, 1e-7, 13):
        error = relative_rms(MaggsCalculator(accuracy, exclusions=exclusions).get_forces(atoms), forces)
        assert accuracy / 3 <= error <= accuracy


@pytest.mark.parametrize("name", ["hot crystal", "charged slab", "thin cell"])
def test_ordered_and_thin_systems_get_what_they_ask_for(name):
    """Their errors add up, where those of random charges partly cancel."""
    atoms = random_ions(300, [80, 80, 1], seed=2)
    if name == "hot crystal":
        atoms = bulk("CsCl", "cesiumchloride", a=4.12) * 6
        atoms.set_initial_charges([1, -1] * 216)
    elif name == "charged slab":
        atoms = bulk("NaCl", "rocksalt", a=5.64) * (12, 12, 2)
        atoms.set_initial_charges(np.ones(len(atoms)))
        atoms.pbc = True, True, False
    atoms.rattle(0.07, seed=2)
    forces = ewald(atoms)[1] if name == "hot crystal" else MaggsCalculator(1e-10).get_forces(atoms)
    for accuracy in (1e-3, 3e-4, 1e-4, 3e-5, 1e-5, 1e-7):
        assert relative_rms(MaggsCalculator(accuracy).get_forces(atoms), forces) <= accuracy


@pytest.mark.parametrize("precision", ["auto", "double"])
def test_neighbour_lists_follow_moves_strains_and_jumps(precision):
    """One calculator, against fresh ones that are a hundred times as accurate."""
    (atoms, exclusions), rng = water(12), np.random.default_rng(0)
    atoms.calc = MaggsCalculator(2e-5, exclusions=exclusions, precision=precision)
    drift = np.repeat(rng.normal(0, 0.015, (len(atoms) // 3, 3)), 3, axis=0)
    for step in range(12):
        atoms.positions += drift
        atoms.set_cell(atoms.cell @ (np.array([[0.994, 0.004, 0], [0, 1.002, 0], [0, 0, 0.995]])), scale_atoms=True)
        if step == 8:
            atoms.wrap()
        exact = MaggsCalculator(2e-7, exclusions=exclusions).get_forces(atoms)
        assert relative_rms(atoms.get_forces(), exact) < 2e-5


@pytest.mark.parametrize("accuracy", [1e-3, 1e-4, 2e-5])
def test_a_system_large_enough_for_float32(accuracy, threads):
    small, _ = water(4)
    energy, forces, _ = ewald(small, water(4)[1])
    atoms, exclusions, results = small * 3, water(12)[1], []
    atoms.positions += 3000  # the sum must not lose digits to where the atoms are
    for count in (1, 3):
        threads(count)
        atoms.calc = MaggsCalculator(accuracy, exclusions=exclusions)
        results.append(atoms.get_forces())
    assert relative_rms(results[0], np.tile(forces, (27, 1))) <= accuracy
    assert atoms.get_potential_energy() == pytest.approx(27 * energy, abs=accuracy * len(atoms))
    assert np.allclose(*results, rtol=0, atol=1e-13)


def test_close_excluded_pairs_keep_the_accuracy():
    atoms, exclusions = water(12)
    atoms.positions[1::3] = atoms.positions[::3] + 0.01  # as for Drude particles
    exact, rough = (MaggsCalculator(accuracy, exclusions=exclusions).get_forces(atoms) for accuracy in (1e-7, 1e-4))
    assert relative_rms(rough, exact) < 1e-4


@pytest.mark.parametrize("spacing", [0.4, 2.5])
def test_a_given_spacing_is_used_and_keeps_the_accuracy(spacing):
    atoms = random_ions(30, [10, 12, 14])
    atoms.calc = MaggsCalculator(1e-5, spacing=spacing)
    assert relative_rms(atoms.get_forces(), ewald(atoms)[1]) <= 1e-5
    assert atoms.calc.get_lattice_solution().grid.shape == tuple(np.ceil(np.array([10, 12, 14]) / spacing))


@pytest.mark.parametrize("order", range(2, 9))
def test_splines_match_scipy(order):
    rng, shape = np.random.default_rng(order), (9, 3, 5)
    points, charges, mesh = rng.random((6, 3)), rng.normal(size=6), rng.normal(size=shape)
    spline = BSpline.basis_element(np.arange(order + 1) - order / 2, extrapolate=False)

    def weights(axis, derivative=0):
        n = shape[axis]
        distances = points[:, axis, None, None] * n - np.arange(n)[:, None] + n * np.arange(-3, 4)
        return np.nansum(spline(distances, derivative), axis=2) * n**derivative

    assert np.allclose(
        spread(points, charges, shape, order), np.einsum("p,pi,pj,pk->ijk", charges, *map(weights, range(3)))
    )
    for column, values in enumerate(interpolate(mesh, points, order).T):
        assert np.allclose(
            values, np.einsum("ijk,pi,pj,pk->p", mesh, *(weights(a, int(a == column - 1)) for a in range(3)))
        )


@pytest.mark.parametrize("accuracy", [1e-3, 1e-6])
@pytest.mark.parametrize(("shape", "count"), [((60, 60, 60), 9000), ((40, 45, 200), 20_000)])
def test_a_large_open_cluster_matches_the_direct_sum(shape, count, accuracy):
    atoms = random_ions(count, shape, net=40, pbc=False)
    q, some = atoms.get_initial_charges(), np.arange(0, count, count // 300)
    atoms.calc = MaggsCalculator(accuracy, exclusions=[(0, 1)])
    for _ in range(2):
        offsets = atoms.positions[some, None] - atoms.positions
        distances = np.linalg.norm(offsets, axis=2)
        distances[np.arange(len(some)), some] = distances[0, 1] = np.inf
        forces = COULOMB * q[some, None] * np.einsum("ij,ija->ia", q / distances**3, offsets)
        assert 1e-13 < relative_rms(atoms.get_forces()[some], forces) < accuracy
        assert relative_rms(atoms.calc.get_potentials()[some], COULOMB * (q / distances).sum(axis=1)) < accuracy
        atoms.positions[:100] += 30  # it outgrows its box


@pytest.mark.parametrize("motion", ["thermal", "a phonon", "one pair"])
def test_kept_lists_keep_the_accuracy_as_atoms_move(motion):
    """In single precision the lists may miss a pair at the cutoff. These motions bring in as many as can be."""
    rng = np.random.default_rng(0)
    atoms = crystal("NaCl", "rocksalt", cubic=True) * 8
    atoms.rattle(0.15, rng=rng)
    step = rng.normal(0, 0.03, (len(atoms), 3))
    if motion == "a phonon":
        step = np.outer(atoms.get_initial_charges(), [0.04, 0.02, 0.01])
    atoms.calc, finer = MaggsCalculator(3e-4), MaggsCalculator(1e-6)
    atoms.get_forces()
    near = atoms.calc._route.coulomb._plan.near
    if motion == "one pair":
        vectors = atoms.get_distances(0, range(len(atoms)), mic=True, vector=True)
        distances = np.linalg.norm(vectors, axis=1)
        other = np.where(distances > 1.101 * near.cutoff, distances, np.inf).argmin()
        step[:] = 0
        step[[0, other]] = np.outer([0.09, -0.09], vectors[other] / distances[other])

    lists, steps_kept = near.lists, 0
    while near.lists is lists:
        assert relative_rms(atoms.get_forces(), finer.get_forces(atoms)) < 3e-4
        atoms.positions += step
        atoms.get_forces()
        steps_kept += 1
    assert near.dtype is np.float32 and steps_kept * np.linalg.norm(step, axis=1).max() > 0.06 * near.cutoff
