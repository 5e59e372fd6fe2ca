"""Curved dielectric boundaries at the lattice of the bulk: against Kirkwood's series, and against the calculator."""

import copy
import pickle

import numpy as np
import pytest
from ase import Atoms, units
from ase.constraints import FixAtoms
from chains import NACL
from colloid import KT, WATER, counter_ion_distances, image_energy
from sampling import mean_and_error
from scipy.spatial.transform import Rotation

from integrators import DensityProfile, MaxwellDynamics, MeanForce, MonteCarlo, Reservoir, ShortRange, Titration, wca
from integrators.images import images as images_module
from maggs import DielectricSlab, DielectricSphere, MaggsCalculator

PORE = DielectricSlab(14, 12, 2, WATER, pore_radius=5, pore_center=(9.7, 10.4))
IN_A_PORE = [  # of two ions: far from it, on its axis, at its wall, on its rim, and both inside
    [(4, 4, 2.5), (14, 14, 27)],
    [(9.7, 10.4, 14), (3, 3, 26)],
    [(12.69, 10.4, 14), (3, 3, 26)],
    [(13.2, 10.4, 21.35), (3, 3, 22.01)],
    [(9.7, 10.4, 9), (9.7, 11, 15)],
]


def energies(run, configurations):
    """In kT, counted from the first."""
    found = []
    for positions in configurations:
        run.atoms.positions = positions
        found.append(run.get_coulomb_energy() / KT)
    return np.array(found[1:]) - found[0]


def calculated(atoms, configurations, **options):
    atoms, calculator, found = atoms.copy(), MaggsCalculator(**options), []
    for positions in configurations:
        atoms.positions = positions
        found.append(calculator.get_potential_energy(atoms) / KT)
    return np.array(found[1:]) - found[0]


def pairs_round_a_ball(radius, count=6):
    """Two ions that touch each other, and touch the ball or lie a little off it. The first pair lies far away."""
    pairs = [np.array([(radius + 20, 0, 0), (0, -radius - 20, 0)], float)]
    for index, turn in enumerate(Rotation.random(count, rng=0)):
        distance = radius + (2.001 if index % 3 else 3.2)
        angle = 2.001 / distance * 1.03
        pairs.append(turn.apply(distance * np.array([(np.cos(angle), side * np.sin(angle), 0) for side in (1, -1)])))
    return pairs


def check_against_kirkwood(buried, valences, radius, inside, turn, fractions, medium=None, tolerance=0.1):
    """`buried` holds rows of a fixed charge and its offset. The first lies at the centre, and has the ball's core."""
    cell = Rotation.from_rotvec(turn).apply(np.diag([150.0, 160, 170]))
    centre = np.array(fractions) @ cell
    charges = [*(row[0] for row in buried), *valences]
    offsets = [np.vstack([[row[1:] for row in buried], pair]) for pair in pairs_round_a_ball(radius)]
    atoms = Atoms(f"C{len(charges)}", centre + offsets[0], charges=charges, cell=cell, pbc=True)
    atoms.constraints = FixAtoms(range(len(buried)))
    diameters = [2 * radius, *[0.1] * (len(buried) - 1), 4, 4]
    medium = DielectricSphere(centre, radius, inside, WATER) if medium is None else medium(centre)
    sampler = MonteCarlo(atoms, 298.15, medium, diameters)

    images = np.array([image_energy(positions, charges, radius, inside) for positions in offsets])
    configurations = [centre + positions for positions in offsets]
    exact = calculated(atoms, configurations, accuracy=1e-7, permittivity=WATER) + images[1:] - images[0]
    errors = np.abs(energies(sampler, configurations) - exact)
    assert errors.max() < tolerance
    assert errors.max() / 10 < sampler.image_error / KT < 0.1
    assert min(sampler.grid.spacing) > 5


@pytest.mark.parametrize(
    ("turn", "fractions", "valences"),
    [
        ((0.3, -0.8, 0.5), (0.01, 0.52, 0.98), (3, -3)),
        pytest.param((0, 0, 0), (0.5, 0.5, 0.5), (3, 3), marks=pytest.mark.slow),
        pytest.param((0, 0, 0), (0, 0, 0), (3, -3), marks=pytest.mark.slow),
        pytest.param((2, 1, 0), (0.27, 0.61, 0.13), (3, 3), marks=pytest.mark.slow),
    ],
)
def test_trivalent_ions_at_a_charged_ball_match_kirkwoods_series(turn, fractions, valences):
    check_against_kirkwood([(-30, 0, 0, 0)], valences, 7, 2, turn, fractions)


@pytest.mark.parametrize("inside", [2, *(pytest.param(value, marks=pytest.mark.slow) for value in (20, 1e5))])
def test_charges_in_a_ball_and_just_under_its_surface(inside):
    buried = [(0, 0, 0, 0), (-3, 1, 2, -2), (2, 0, 3, 3.9), (-1, 4.9, 0, 0)]
    check_against_kirkwood(buried, (1, 1), 5, inside, (0, 0, 0), (0.4, 0.5, 0.6))


@pytest.mark.slow
def test_a_ball_that_is_given_as_a_function():
    def medium(centre):
        return lambda x, y, z: np.where(
            (x - centre[0]) ** 2 + (y - centre[1]) ** 2 + (z - centre[2]) ** 2 < 36, 2, WATER
        )

    check_against_kirkwood([(-10, 0, 0, 0)], (1, -1), 6, 2, (0, 0, 0), (0.3, 0.4, 0.5), medium, 0.06)


def ball_as_an_array():
    distances = np.linalg.norm(np.indices((60, 60, 60)) / 2 - 15, axis=0)
    return 2 + (WATER - 2) * ((distances - 5) / 0.8 + 0.5).clip(0, 1)


def ball_and_metal(x, y, z):
    oil, metal = ((x - middle) ** 2 + (y - 15) ** 2 + (z - 15) ** 2 < 9 for middle in (11.8, 18.2))
    return np.select([oil, metal], [2, 1e4], WATER)


def ball_on_a_wall(x, y, z):
    return np.where((z < 6) | ((x - 15) ** 2 + (y - 15) ** 2 + (z - 15) ** 2 < 25), 2, WATER)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*lattice cannot resolve")
@pytest.mark.parametrize(
    ("medium", "pbc", "options"),
    [
        (ball_as_an_array(), True, {}),
        (DielectricSphere((15, 15, 15), 4.5, 10, WATER, width=0.4), True, {}),
        (ball_and_metal, True, {}),
        (ball_on_a_wall, True, {"walls": {"z": (6, 30)}, "applied_field": (0, 0, 2e-2)}),
        (ball_on_a_wall, (1, 1, 0), {"walls": {"z": (6, 30)}, "applied_field": (0, 0, 5e-2)}),
    ],
    ids=["array", "smooth", "two bodies", "wall", "open wall"],
)
def test_other_maps_match_the_calculator(medium, pbc, options):
    configurations = [
        [(2, 2, 20), (28, 3, 26)],
        [(15, 23.3, 15), (28, 3, 26)],
        [(6.7, 15, 15), (15, 15, 23.3)],
        [(23.3, 15, 15), (22, 19.5, 15)],
        [(15, 21, 9), (2, 2, 8.01)],
    ]
    atoms = Atoms("NaCl", configurations[0], charges=[1, -1], cell=[30] * 3, pbc=pbc)
    sampler = MonteCarlo(atoms, 298.15, medium, 4, obstacles=[DielectricSphere((15, 15, 15), 6.25)], **options)
    field = options.get("applied_field")
    exact = calculated(atoms, configurations, permittivity=medium, spacing=0.3, applied_field=field)
    assert sampler.image_error is not None
    assert energies(sampler, configurations) == pytest.approx(exact, abs=0.06)


@pytest.mark.parametrize("pbc", [True, pytest.param((1, 1, 0), marks=pytest.mark.slow)])
def test_a_pore_matches_the_calculator(pbc):
    atoms = Atoms("NaCl", IN_A_PORE[0], charges=[1, -1], cell=[20, 21, 30], pbc=pbc)
    walls, field = (None if pbc is True else {"z": (0, 30)}), (1e-3, 0, 1e-3)
    sampler = MonteCarlo(atoms, 298.15, PORE, 4, obstacles=[PORE], walls=walls, applied_field=field)
    exact = calculated(atoms, IN_A_PORE, permittivity=PORE, spacing=0.4, applied_field=field)
    # Along an open axis, all the field's flux must pass the pore, and its rim's panels err by a few per cent of that.
    assert energies(sampler, IN_A_PORE) == pytest.approx(exact, abs=0.07, rel=0 if pbc is True else 0.035)


@pytest.mark.slow
@pytest.mark.parametrize("pbc", [True, (1, 1, 0)])
def test_charged_dielectric_walls_are_those_of_flat_layers(pbc):
    """A speck that is too small to matter makes the map count as curved. The ions have a net charge."""

    def walls(x, y, z):
        return np.where(z < 0.5, 2, np.where(z > 20.5, 2 if pbc is True else 30, WATER))

    def with_a_speck(x, y, z):
        return np.where((x - 9) ** 2 + (y - 9) ** 2 + (z - 23) ** 2 < 2, 1.05, 1) * walls(x, y, z)

    configurations = [[(1, 1, 10), (9, 9, 12)], [(1, 1, 2.51), (9, 9, 12)], [(1, 1, 18.49), (4, 4, 18.4)]]
    atoms = Atoms("Na2", configurations[0], charges=[1, 1], cell=[22, 24, 28], pbc=pbc)
    options = {"walls": {"z": (0.5, 20.5)}, "wall_charges": {"z": (-2e-3, -1e-3)}}
    flat, curved = (MonteCarlo(atoms.copy(), 298.15, medium, 4, **options) for medium in (walls, with_a_speck))
    assert flat.image_error is None and curved.image_error is not None
    assert energies(curved, configurations) == pytest.approx(energies(flat, configurations), abs=0.06)


SIDE, RADIUS, CONTACT = 50.0, 8.0, 10.0
START = 12 * np.vstack([np.eye(3), -np.eye(3)])


@pytest.mark.parametrize(
    ("kind", "steps", "precision"),
    [
        pytest.param(MonteCarlo, 30_000, 0.045, marks=pytest.mark.slow),
        pytest.param(MaxwellDynamics, 40_000, 0.12, marks=pytest.mark.slow),
    ],
)
@pytest.mark.filterwarnings("ignore:the run is too short")
def test_the_profile_round_a_colloid_matches_an_independent_sampler(kind, steps, precision):
    centre, edges = np.array([3.0, 20, 31]), np.array([CONTACT, 11, 13, 17, 25])
    atoms = Atoms("AuCa6", [centre, *centre + START], charges=[-12] + [2] * 6, cell=[SIDE] * 3, pbc=True)
    atoms.constraints = FixAtoms([0])
    medium, hard = DielectricSphere(centre, RADIUS, 2, WATER), [DielectricSphere(centre, CONTACT)]
    options = {} if kind is MonteCarlo else {"timestep": 40 * units.fs, "friction": 3e-4 / units.fs}
    run = kind(atoms, temperature_K=298.15, permittivity=medium, obstacles=hard, rng=0, **options)
    run.equilibrate(200) if kind is MonteCarlo else run.run(2000)
    profile = DensityProfile(run, center=0, bins=edges, interval=1 if kind is MonteCarlo else 10)
    run.run(steps)

    volumes = 4 / 3 * np.pi * np.diff(edges**3)
    distances = counter_ion_distances(START, 2, SIDE, RADIUS, 2.0, CONTACT, 15_000)
    counts = np.diff((distances[..., None] < edges).sum(axis=1), axis=1)
    exact, exact_error = mean_and_error(counts)
    errors = np.hypot(profile.error * volumes, exact_error)
    assert errors.max() < precision
    assert np.all(np.abs(profile.mean * volumes - exact) < 3.5 * errors)
    assert run.get_gauss_residual() < 1e-9


def small_colloid(charge=-2):
    places = [(12, 12, 12), (12, 12, 18.2), (6, 12, 13), (12, 19, 14)]
    return Atoms(
        "AuNa3", places, charges=[charge, 1, 1, -charge - 2], cell=[26] * 3, pbc=True, constraint=FixAtoms([0])
    )


BALL = DielectricSphere((12, 12, 12), 4, 2, WATER)
SIZES = [8, 4, 4, 4]


def test_forces_are_the_energys_slope_and_conserve_it():
    atoms, rng = small_colloid(-3), np.random.default_rng(0)
    atoms.calc = ShortRange({("Na", "Au"): wca(7, 0.03)})
    dynamics = MaxwellDynamics(atoms, 2 * units.fs, permittivity=BALL, applied_field=(0, 3e-3, 0))
    assert dynamics.image_error is not None
    start = atoms.positions.copy()
    for _ in range(12):  # so many that some lie where two blocks are blended
        middle, direction = start.copy(), np.zeros((4, 3))
        middle[1:] = 12 + Rotation.random(rng=rng).apply(start[1:] - 12)
        direction[1:] = rng.normal(size=(3, 3))
        below, above = (dynamics._lattice.corrections(middle + step * direction)[0] for step in (-1e-5, 1e-5))
        forces = dynamics._lattice.corrections(middle)[1]
        assert (below - above) / 2e-5 == pytest.approx((forces * direction).sum(), rel=1e-5, abs=1e-8)
    atoms.set_momenta(np.sqrt(23 * KT) * rng.normal(size=(4, 3)))
    totals = [dynamics.get_total_energy() for _ in dynamics.irun(1000)]
    assert np.ptp(totals) < 0.03 * KT
    atoms.calc = ShortRange({("Na", "Au"): wca(4, 0.03)})
    with pytest.raises(ValueError, match="got some that can reach one"):
        dynamics.run(1)


def test_a_run_resumes_without_setting_up_and_can_be_copied(tmp_path, monkeypatch):
    def make():
        return MonteCarlo(small_colloid(-3), 298.15, BALL, SIZES, rng=0, moves=[Reservoir(NACL, 0.3, 4)])

    sampler = make()
    sampler.run(20)
    sampler.save_checkpoint(tmp_path / "state.npz")
    monkeypatch.delattr(images_module, "tabulate")
    resumed = make()
    resumed.load_checkpoint(tmp_path / "state.npz")
    others = [resumed, copy.deepcopy(sampler), pickle.loads(pickle.dumps(sampler))]
    for run in (sampler, *others):
        run.run(20)
        assert np.array_equal(run.atoms.positions, sampler.atoms.positions)
    assert resumed.image_error == sampler.image_error
    assert np.isfinite(resumed.get_excess_chemical_potential(NACL, 4, trials=200))


@pytest.mark.slow
def test_a_buried_charge_may_be_moved():
    atoms = small_colloid(-3) + Atoms("O", [(12, 12, 15)], charges=[-1])
    atoms.constraints = FixAtoms([0, 4])
    used = MonteCarlo(atoms, 298.15, BALL, [*SIZES, 0.1], rng=0)
    used.run(2)
    atoms.positions[4] = 9, 12, 12
    new = MonteCarlo(atoms.copy(), 298.15, BALL, [*SIZES, 0.1])
    assert used.get_coulomb_energy() == pytest.approx(new.get_coulomb_energy(), abs=1e-6)
    with pytest.raises(ValueError, match="atom 4, which lies in or on a dielectric body"):
        MeanForce(used, 4)
    atoms.positions[0] = 20, 3, 3  # which leaves the ball without its core
    with pytest.raises(ValueError, match="images=False"):
        used.run(1)


def test_sites_that_titrate_add_no_field_to_a_neutral_slab():
    atoms = Atoms("C2", [(2, 2, 25), (9, 2, 25)], charges=[0, 0], cell=[30] * 3, pbc=(1, 1, 0))
    options = {"walls": {"z": (6, 30)}, "obstacles": [DielectricSphere((15, 15, 15), 5)]}
    sampler = MonteCarlo(atoms, 298.15, ball_on_a_wall, 4, moves=[Titration([0, 1], 4, 4, diameter=4)], **options)
    assert not sampler._lattice.images.plain_field.any()


def test_a_fixed_ion_of_a_higher_charge_feels_its_image():
    atoms = Atoms("CaCl", [(12, 12, 18.05), (62, 62, 62)], charges=[2, -1], cell=[100] * 3, pbc=True)
    atoms.constraints = FixAtoms([0])
    sampler = MonteCarlo(atoms, 298.15, BALL, 4, obstacles=[BALL])
    force = MeanForce(sampler, 0)
    sampler.run(0)
    below, above = (image_energy(np.array([(0, 0, 6.05 + step)]), [2], 4, 2) for step in (-0.01, 0.01))
    assert force.mean[2] / KT == pytest.approx((below - above) / 0.02, rel=0.15)


@pytest.mark.slow
def test_insertion_and_a_reservoir_agree_in_a_pore():
    """Both give the odds of one pair of ions against none."""
    options = {"permittivity": PORE, "obstacles": [PORE], "diameters": 4, "rng": 0}
    atoms = Atoms(charges=[], cell=[20, 21, 30], pbc=True)
    sampler = MonteCarlo(atoms, 298.15, moves=[Reservoir(NACL, 0.25, 4)], **options)
    counts = np.array([len(atoms) for _ in sampler.irun(20_000)])
    pair = MonteCarlo(
        Atoms("He", [(9.7, 10.4, 14)], charges=[0], cell=atoms.cell, pbc=True),
        298.15,
        PORE,
        0,
        0,
        obstacles=[PORE],
        moves=[Reservoir(NACL, 1e-9, 4)],
    )
    excess = np.array([pair.get_excess_chemical_potential(NACL, 4, 100) for _ in range(1500)]) / KT
    odds = (0.25 * units.mol * 1e-27 * atoms.get_volume()) ** 2 * np.exp(-excess).mean()
    assert (counts == 2).sum() / (counts == 0).sum() == pytest.approx(odds, rel=0.07)


@pytest.mark.parametrize(
    "options",
    [
        {"images": False, "diameters": SIZES},
        {"diameters": [8, 4, 4, 4], "born_radii": [0, 3, 3, 3]},
        {"diameters": [3, 4, 4, 4], "born_radii": 2},
        {"diameters": SIZES, "moves": [Titration([0], 4, 4, diameter=4)], "born_radii": 2},
    ],
    ids=["on request", "wide shells", "small core", "buried site"],
)
@pytest.mark.filterwarnings("ignore:Born shells can lie", "ignore:ions come within")
def test_a_fine_lattice_serves_where_charges_reach_the_boundary(options):
    sampler = MonteCarlo(small_colloid(-3), 298.15, BALL, **options)
    assert sampler.image_error is None and max(sampler.grid.spacing) < 2


def test_a_boundary_that_is_too_large_is_refused():
    atoms = Atoms("Na", [(1, 1, 1)], charges=[1], cell=[400] * 3, pbc=True)
    ball = DielectricSphere((200, 200, 200), 120, 2, WATER)
    with pytest.raises(ValueError, match=r"over 12,000 panels; make them smaller.* images=False"):
        MonteCarlo(atoms, 298.15, ball, 4, obstacles=[ball])


def test_the_fine_lattices_warning_counts_a_colloids_own_charge():
    atoms = Atoms("AuNa", [(24, 24, 24), (44, 24, 24)], charges=[-60, 1], cell=[48] * 3, pbc=True)
    atoms.constraints = FixAtoms([0])
    with pytest.warns(RuntimeWarning, match="off by") as caught:
        ball = DielectricSphere((24, 24, 24), 12, 2, WATER)
        sampler = MonteCarlo(atoms, 298.15, ball, [24, 4], spacing=2.0, images=False)
    stated = float(str(caught[-1].message).split("off by ")[1].split()[0])
    offsets = [np.array([(0, 0, 0), place]) for place in (np.full(3, 12.7), (9.907, 9.907, 0))]
    far, near = (image_energy(positions, [-60, 1], 12, 2) for positions in offsets)
    exact = calculated(atoms, 24 + np.array(offsets), accuracy=1e-7, permittivity=WATER) + near - far
    assert stated / 5 < abs(energies(sampler, 24 + np.array(offsets)) - exact)[0] < 2 * stated
