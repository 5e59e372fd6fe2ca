"""Obstacles and pores, walls in dynamics, and colloids that carry their ions."""

import numpy as np
import pytest
from ase import Atoms, units
from ase.constraints import FixBondLengths
from colloid import KT
from sampling import assert_within_error_bars, record
from scipy.spatial.transform import Rotation

from integrators import MaxwellDynamics, MonteCarlo, Reservoir, ShortRange, wca
from maggs import DielectricSlab, DielectricSphere, MaggsCalculator

CELL = (20.0, 24.0, 30.0)
PORE = DielectricSlab(1, 8, axis=1, pore_radius=6, pore_center=(19, 2))


def test_a_reservoir_fills_just_the_room_that_obstacles_leave():
    """The cell is turned about the slab's normal, and both bodies cross its faces."""
    turn = Rotation.from_rotvec((0, 0.7, 0))
    atoms = Atoms(charges=[], cell=turn.apply(np.diag(CELL)), pbc=True)
    bath = Reservoir(Atoms("He", charges=[0]), 0.02, 2.0)
    sampler = MonteCarlo(atoms, 298.15, rng=0, obstacles=[PORE, DielectricSphere((0, 13, 0), 5)], moves=[bath])
    # The rim is rounded: a quarter of a disc of the ion's radius is turned about the pore's axis.
    rims = 2 * 2 * np.pi * (6 * np.pi / 4 - 1 / 3)
    slab = (20 * 30 - np.pi * 6**2) * 10 + np.pi * (6**2 - 5**2) * 8 + rims
    room = np.prod(CELL) - slab - 4 / 3 * np.pi * 6**3
    exact = 0.02 * units.mol * 1e-27 * room
    assert_within_error_bars(record(sampler, 6000, lambda: len(atoms)), exact, 0.05 * exact)


@pytest.mark.parametrize("kind", [MonteCarlo, MaxwellDynamics])
@pytest.mark.parametrize(
    ("obstacles", "message"),
    [
        ([PORE, DielectricSphere((10, 12, 44), 3)], "atom 0 is inside obstacle 1: its centre must lie at least 1 Å"),
        ([DielectricSlab(1, 4, pore_radius=10.5)], "the pore is wider than the cell"),
        ([lambda x, y, z: x < 1], "obstacles must be a list of DielectricSphere and DielectricSlab"),
    ],
)
def test_bad_obstacles_are_named(kind, obstacles, message):
    atoms = Atoms("Na", [(10, 12, 15)], charges=[1], cell=CELL, pbc=True)
    with pytest.raises(ValueError, match=message):
        kind(atoms, 1.0, diameters=2, obstacles=obstacles)


def test_the_calculator_takes_a_pore_in_any_image_and_refuses_a_wide_one():
    def by_hand(x, y, z):
        return np.where((np.abs(z - 15) < 5) & (np.hypot(x - 10, y - 12) > 4), 2, 78.54)

    atoms = Atoms("Na", [(10.5, 12, 14)], charges=[1], cell=CELL, pbc=True)
    pore = DielectricSlab(-15, 10, pore_radius=4, pore_center=(-10, 36))
    ours, theirs, water = (
        MaggsCalculator(permittivity=medium, spacing=0.7).get_potential_energy(atoms)
        for medium in (pore, by_hand, 78.54)
    )
    assert ours == pytest.approx(theirs, abs=1e-6) and ours - water > KT
    with pytest.raises(ValueError, match="the pore is wider than the cell: pore_radius must be at most 10"):
        MaggsCalculator(permittivity=DielectricSlab(0, 10, pore_radius=11)).get_potential_energy(atoms)


@pytest.mark.parametrize(
    ("pbc", "options", "is_rigid"),
    [
        ((1, 1, 0), {"walls": {"z": (9, 21)}, "wall_charges": {"z": (2e-3, -2e-3)}}, False),
        ((1, 1, 0), {"walls": {"z": (9, 21)}, "permittivity": DielectricSlab(15, 12, 40, 2)}, False),
        (True, {"walls": {"z": (9, 21)}, "applied_field": (0, 0, 5e-3)}, True),
        (True, {"obstacles": [PORE, DielectricSphere((0, 13, 0), 5)]}, False),
    ],
)
def test_atoms_bounce_and_conserve_energy(pbc, options, is_rigid, tmp_path):
    def make():
        places = [(5, 9, 12), (5, 9, 17), (14, 16, 13), (14, 11, 13)]
        atoms = Atoms("NaClNaCl", places, charges=[1, -1, 1, -1], cell=CELL, pbc=pbc)
        atoms.calc, atoms.constraints = ShortRange(wca(4, KT)), [FixBondLengths([(0, 1), (2, 3)])] * is_rigid
        atoms.set_momenta(np.sqrt(60 * KT) * np.random.default_rng(0).normal(size=(4, 3)))
        return MaxwellDynamics(atoms, 8 * units.fs, **{"permittivity": 40, "diameters": 3} | options)

    dynamics = make()
    depths, totals = [], []
    for _ in dynamics.irun(1500):
        totals.append(dynamics.get_total_energy())
        z = dynamics.atoms.positions[:, 2]
        from_ball = np.linalg.norm(
            (dynamics.atoms.positions - (0, 13, 0) + np.divide(CELL, 2)) % CELL - np.divide(CELL, 2), axis=1
        )
        depths.append((np.abs(z - 15) - 4.5).max() if "walls" in options else (6.5 - from_ball).max())
    assert -0.1 < max(depths) < 0.005
    assert np.ptp(totals) < 0.1 * KT and dynamics.get_gauss_residual() < 1e-10

    dynamics.save_checkpoint(tmp_path / "state.npz")
    resumed = make()
    resumed.load_checkpoint(tmp_path / "state.npz")
    assert dynamics.run(50) and resumed.run(50)
    assert resumed.atoms.positions == pytest.approx(dynamics.atoms.positions, abs=1e-8)


def test_atoms_bounce_in_a_wedge_and_start_without_waves():
    """The ball touches the wall, and the field presses the ions into the gap between them."""
    atoms = Atoms("Na2", [(4.5, 12, 1.2), (15.5, 11, 1.3)], charges=[1, 1], cell=CELL, pbc=(1, 1, 0))
    atoms.set_velocities([(0.08, 0, -0.01), (-0.08, 0.01, 0)])
    options = {"walls": {"z": (0, 9)}, "obstacles": [DielectricSphere((10, 12, 4), 4)], "diameters": 1}
    dynamics = MaxwellDynamics(atoms, 4 * units.fs, None, 78.5, applied_field=(0, 0, -2e-3), **options)
    assert dynamics.get_thermal_field_energy() < 0.03 * atoms.get_kinetic_energy()
    rows = [
        (
            dynamics.get_total_energy(),
            np.linalg.norm(atoms.positions - (10, 12, 4), axis=1).min(),
            atoms.positions[:, 2].min(),
        )
        for _ in dynamics.irun(400)
    ]
    totals, from_ball, heights = np.transpose(rows)
    assert np.ptp(totals) < 0.02 * KT and 4.499 < from_ball.min() < 4.55 and heights.min() >= 0.5


def test_points_that_can_touch_a_sharp_body_get_a_warning():
    atoms, ball = Atoms("Na", [(1, 1, 1)], charges=[1], cell=[16] * 3, pbc=True), DielectricSphere((8, 8, 8), 4)
    with pytest.warns(RuntimeWarning, match="obstacles and diameters"):
        MaxwellDynamics(atoms, units.fs, 298.15, ball, obstacles=[ball])


def test_dynamics_between_charged_dielectric_walls_has_the_energy_of_monte_carlo():
    options = {"permittivity": DielectricSlab(15, 12, 40, 2), "diameters": 3, "temperature_K": 298.15}
    options |= {"walls": {"z": (9, 21)}, "wall_charges": {"z": (-1e-3, -3e-3)}}
    atoms = Atoms("Na2", [(5, 9, 10.6), (8, 9, 17)], charges=[1, 1], cell=CELL, pbc=(1, 1, 0))
    sampler, dynamics = MonteCarlo(atoms.copy(), **options), MaxwellDynamics(atoms, units.fs, **options)
    assert dynamics.get_coulomb_energy() == pytest.approx(sampler.get_coulomb_energy(), abs=0.03 * KT)


def colloid_with_ions():
    places = [(0, 0, 0), *9.1 * np.vstack([np.eye(3), -np.eye(3)])]
    atoms = Atoms("AuLa6", places, charges=[-18] + [3] * 6, cell=[60] * 3, pbc=True)
    sampler = MonteCarlo(atoms, 298.15, 78.5, [14] + [4] * 6, rng=0)
    return atoms, sampler


def test_a_colloid_carries_its_ions_and_pays_the_true_energy():
    travelled = []
    for has_clusters in (True, False):
        atoms, sampler = colloid_with_ions()
        if not has_clusters:
            sampler._state.clusters.contacts[:] = 0
        sampler.equilibrate(100)
        path = np.array(record(sampler, 1000, lambda atoms=atoms: atoms.positions[0].copy(), interval=20))
        travelled.append((np.diff(path, axis=0) ** 2).sum())
    assert travelled[0] > 10 * travelled[1]

    _, sampler = colloid_with_ions()
    before = sampler._field.energy() + sampler._lattice.corrections()[0]
    added = sum(sampler._state.move_clusters(sampler.rng) for _ in range(100))
    assert added == pytest.approx(sampler._field.energy() + sampler._lattice.corrections()[0] - before, abs=1e-8)
    assert sampler.acceptance_by_move["cluster"] > 0.1


def test_cluster_moves_keep_the_exact_distribution():
    """All but neutral, each small sphere lies evenly outside the colloid. Only the colloid's moves change that."""
    places = [(0, 0, 0), (9, 0, 0), (0, 12, 0), (0, 9, 9)]
    atoms = Atoms("AuNa3", places, charges=[-3, 1, 1, 1], cell=[30] * 3, pbc=True)
    sampler = MonteCarlo(atoms, 298.15, 1e9, [12, 0.01, 0.01, 0.01], rng=0, step_size=3)

    def near_the_colloid():
        for _ in range(5):
            sampler._state.move_clusters(sampler.rng)
        sampler._publish()
        return np.count_nonzero(atoms.get_distances(0, [1, 2, 3], mic=True) < 11)

    core, ball = 4 / 3 * np.pi * np.array([6.005, 11]) ** 3
    assert_within_error_bars(record(sampler, 3000, near_the_colloid), 3 * (ball - core) / (30**3 - core), 0.03)
