"""Maxwell dynamics with a thermostat, molecules, constraints and walls."""

import numpy as np
import pytest
from ase import Atoms, units
from ase.build import molecule
from ase.calculators.mixing import SumCalculator
from ase.constraints import FixAtoms, FixBondLengths, FixCom, FixedPlane, Hookean
from ase.md.langevin import Langevin
from chains import bead_chain, salt_between
from ewald import relative_rms
from sampling import assert_within_error_bars, mean_and_error, record
from tosi_fumi import TosiFumi, molten_salt

from integrators import MaxwellDynamics, MonteCarlo, ShortRange, harmonic, lennard_jones, wca
from maggs import DielectricSlab, DielectricSphere, MaggsCalculator
from maggs._runtime import limited_threads

KT = units.kB * 298.15
THERMOSTAT = {"temperature_K": 1200, "friction": 0.01 / units.fs}


def bump(x, y, z):
    return 50 + 20 * np.sin(2 * np.pi * x / 24) * np.cos(2 * np.pi * z / 30)


@pytest.mark.parametrize(
    "permittivity",
    [
        40,
        DielectricSlab(0.3, 7, 2, 78.5),
        DielectricSlab(4, 9, 20, 78.5, width=1, axis=0),
        bump,
        DielectricSphere((0, 0, 0), 4, 20, 78.5, 2),
    ],
)
@pytest.mark.parametrize("born_radii", [None, 2.0])
def test_forces_match_the_energys_slope_and_the_calculator(permittivity, born_radii):
    atoms, rng = salt_between((24, 22, 30), (2.8, 26), 2), np.random.default_rng(0)
    atoms.positions += rng.uniform(-3, 3, (8, 3))
    atoms.positions[:2] = (7, 2, 5.2), (8.2, 2.5, 6)
    options = {"born_radii": born_radii, "exclusions": [(0, 1, 0.2)], "applied_field": (0, 2e-3, 1e-4)}
    dynamics = MaxwellDynamics(atoms, units.fs, permittivity=permittivity, **options)
    forces, direction, energies = dynamics.get_electrostatic_forces(), rng.normal(size=(8, 3)), []
    is_curved = permittivity is bump or getattr(permittivity, "width", 0) > 0
    spacing = 0.175 if is_curved and not born_radii else 0.35
    exact = MaggsCalculator(permittivity=permittivity, spacing=spacing, **options).get_forces(atoms)
    # A shell that lies across a sharp layer acts on its neighbours as a point, which is right only from afar.
    is_cut = born_radii and isinstance(permittivity, DielectricSlab) and not is_curved
    assert relative_rms(forces[2:], exact[2:]) < (0.1 if is_cut else 0.05)
    for step in (1e-4, -2e-4):
        atoms.positions += step * direction
        energies.append(dynamics.get_total_energy())
    assert (energies[1] - energies[0]) / 2e-4 == pytest.approx((forces * direction).sum(), rel=1e-4)


def test_shells_beside_a_sharp_layer_have_the_calculators_forces():
    atoms = salt_between((24, 22, 30), (2.8, 26), 2)
    atoms.positions[:3] = (7, 2, 6.5), (8.2, 2.5, 7.3), (11, 5, 6.6)
    options = {"permittivity": DielectricSlab(0.3, 7, 2, 78.5), "born_radii": 2.0, "exclusions": [(0, 1, 0.2)]}
    forces = MaxwellDynamics(atoms, units.fs, **options).get_electrostatic_forces()
    assert relative_rms(forces, MaggsCalculator(spacing=0.35, **options).get_forces(atoms)) < 5e-3


def test_the_force_of_a_smooth_layer_is_smooth():
    atoms, forces = Atoms("Na", charges=[1], cell=[12.7] * 3, pbc=True), []
    dynamics = MaxwellDynamics(atoms, units.fs, permittivity=DielectricSlab(3, 5, 1, 6, width=1), spacing=1)
    for height in np.arange(4, 8, 0.01):
        atoms.positions[0, 2] = height
        forces.append(dynamics.get_electrostatic_forces()[0, 2])
    assert np.abs(np.diff(forces, 2)).max() < 3e-3 * np.abs(forces).max()


@pytest.mark.parametrize(
    ("femtoseconds", "steps", "tolerance"),
    [(2, 2500, 0.015), *(pytest.param(dt, 20_000 // dt, 0.01, marks=pytest.mark.slow) for dt in (2, 4))],
)
@pytest.mark.slow
def test_waves_stay_cold_under_a_thermostat(femtoseconds, steps, tolerance):
    atoms, calculator = molten_salt(), MaggsCalculator()
    atoms.calc = TosiFumi()
    dynamics = MaxwellDynamics(atoms, femtoseconds * units.fs, rng=0, **THERMOSTAT)
    assert np.mean(record(dynamics, steps, atoms.get_temperature)) == pytest.approx(1200, rel=tolerance)
    assert relative_rms(dynamics.get_electrostatic_forces(), calculator.get_forces(atoms)) < 0.05


@pytest.mark.slow
def test_diffusion_and_conduction_match_langevin_dynamics():
    """From the spread, over 0.2 ps, of each ion and of the total dipole."""
    results = []
    for with_field in (True, False):
        atoms, options = molten_salt(), THERMOSTAT | {"timestep": 4 * units.fs, "rng": np.random.default_rng(0)}
        atoms.calc = TosiFumi() if with_field else SumCalculator([TosiFumi(), MaggsCalculator(1e-3)])
        dynamics = (
            MaxwellDynamics(atoms, accuracy=0.02, **options) if with_field else Langevin(atoms, fixcm=False, **options)
        )
        path = np.array(record(dynamics, 50_000, atoms.get_positions, 10))
        spreads = []
        for lag in (3, 8):
            moves = (path[lag:] - path[:-lag])[: len(path) - 8]
            spreads.append([(moves**2).mean(axis=(1, 2)), ((atoms.get_initial_charges() @ moves) ** 2).mean(axis=1)])
        results.append(mean_and_error(np.diff(spreads, axis=0)[0].T))
    (ours, our_error), (theirs, their_error) = results
    assert (np.abs(ours - theirs) < 3 * np.hypot(our_error, their_error)).all()
    assert (our_error < 0.05 * ours).all() and (their_error < 0.05 * theirs).all()


def rigid_water():
    atoms, rng = Atoms(cell=[9.4, 6.3, 9.4], pbc=True), np.random.default_rng(0)
    for site in np.ndindex(3, 2, 3):
        water = molecule("H2O", charges=[-0.834, 0.417, 0.417])
        water.rotate(rng.uniform(0, 360), rng.normal(size=3))
        water.translate(3.13 * np.array(site) - water.positions[0])
        atoms += water
    pairs = [(oxygen + i, oxygen + j) for oxygen in range(0, 54, 3) for i, j in ((0, 1), (0, 2), (1, 2))]
    atoms.calc, atoms.constraints = ShortRange({("O", "O"): lennard_jones(3.15, 0.0066)}, 9.0), FixBondLengths(pairs)
    return atoms, pairs


@pytest.mark.slow
def test_water_turns_as_hot_as_it_moves():
    """Drag on the hydrogens' field would cool the turning by an eighth, and warm the rest as much."""
    atoms, pairs = rigid_water()
    MaxwellDynamics(atoms, 0.5 * units.fs, 300, exclusions=pairs, rng=0, friction=0.05 / units.fs).run(600)

    def temperatures():
        moving = (atoms.get_momenta().reshape(18, 3, 3).sum(axis=1) ** 2).sum() / (2 * atoms.get_masses()[:3].sum())
        return np.array([moving, atoms.get_kinetic_energy() - moving]) / (1.5 * 18 * units.kB)

    dynamics = MaxwellDynamics(atoms, 2 * units.fs, 300, exclusions=pairs, rng=1, friction=0.005 / units.fs)
    assert_within_error_bars(record(dynamics, 9000, temperatures), 300, 7)


@pytest.mark.parametrize("options", [{}, {"accuracy": 1e-3}])
def test_a_light_atom_keeps_its_inertia(options):
    atoms = Atoms("HCl", [(4.95, 5, 5), (6.27, 5, 5)], charges=[0.4, -0.4], cell=[12] * 3, pbc=True)
    atoms.calc = ShortRange(bonds=[(harmonic(1, 1.27), [(0, 1)])])
    dynamics = MaxwellDynamics(atoms, 2 * units.fs, exclusions=[(0, 1)], **options)
    stretch = np.array(record(dynamics, 100, lambda: atoms.get_distance(0, 1) - 1.27))
    rises = np.flatnonzero((stretch[:-1] < 0) & (stretch[1:] >= 0))
    period = np.diff(rises - stretch[rises] / np.diff(stretch)[rises]).mean() * dynamics.dt
    assert period == pytest.approx(2 * np.pi / np.sqrt((1 / atoms.get_masses()).sum()), rel=0.02)
    with pytest.warns(RuntimeWarning, match="to the mass of atom 0; use a timestep below"):
        MaxwellDynamics(atoms, 8 * units.fs, spacing=0.25)


def test_the_temperature_can_change_but_not_the_masses():
    atoms = salt_between((30, 30, 30), (0, 30), 2)
    dynamics = MaxwellDynamics(atoms, 2 * units.fs, 300, 78.5, rng=0, friction=0.1 / units.fs)
    dynamics.set_temperature(900)
    assert_within_error_bars(record(dynamics, 1000, atoms.get_temperature), 900, 40)
    atoms.set_masses([200] * 8)
    with pytest.raises(ValueError, match="masses must stay"):
        dynamics.run(1)


def test_rigid_water_conserves_energy():
    atoms, pairs = rigid_water()
    lengths = [atoms.get_distance(*pair) for pair in pairs]
    dynamics = MaxwellDynamics(atoms, 0.5 * units.fs, exclusions=pairs)
    assert relative_rms(dynamics.get_electrostatic_forces(), MaggsCalculator(exclusions=pairs).get_forces(atoms)) < 5e-3
    total, kinetic = np.transpose(
        record(dynamics, 200, lambda: (dynamics.get_total_energy(), atoms.get_kinetic_energy()), 5)
    )
    assert np.ptp(total) < 0.005 * kinetic.max() and dynamics.get_gauss_residual() < 1e-11
    assert [atoms.get_distance(*pair) for pair in pairs] == pytest.approx(lengths, abs=1e-9)


def test_springs_planes_and_a_field_conserve_energy_in_a_turned_cell():
    atoms = salt_between((20, 22, 24), (0, 24), 2)
    atoms.rotate(35, (1, 1, 0), rotate_cell=True)
    atoms.set_momenta(np.random.default_rng(0).normal(size=(8, 3)))
    atoms.calc, start = ShortRange(wca(3.5, KT)), atoms.positions.copy()
    # Half a cell away the spring would jump to another image, and its force with it.
    atoms.positions[2] = atoms.positions[1] + (4, 4, 3)
    atoms.constraints = [FixedPlane([0], (0, 0, 1)), Hookean(1, 2, k=0.2, rt=5), FixAtoms([3])]
    options = {"born_radii": 2.0, "applied_field": 2e-4 * atoms.cell[0]}
    atoms.set_momenta(atoms.get_momenta())
    dynamics = MaxwellDynamics(atoms, 2 * units.fs, permittivity=20, **options)
    total, kinetic = np.transpose(
        record(dynamics, 600, lambda: (dynamics.get_total_energy(), atoms.get_kinetic_energy()), 20)
    )
    assert np.ptp(total) < 0.005 * np.ptp(kinetic)
    assert atoms.positions[0, 2] == pytest.approx(start[0, 2]) and np.array_equal(atoms.positions[3], start[3])


def test_a_constrained_thermostat_has_the_temperature():
    atoms = salt_between((30, 30, 30), (0, 30), 2)
    atoms.calc, atoms.constraints = ShortRange(wca(3.5, KT)), FixCom()
    dynamics = MaxwellDynamics(atoms, 10 * units.fs, 300, 78.5, rng=0, friction=0.02 / units.fs)
    centre = atoms.get_center_of_mass()
    assert np.mean(record(dynamics, 3000, atoms.get_temperature)) == pytest.approx(300, rel=0.04)
    assert atoms.get_center_of_mass() == pytest.approx(centre)


def test_the_run_does_not_depend_on_the_threads(monkeypatch):
    monkeypatch.setattr("maggs._runtime.threads._WORK_PER_THREAD", 1000)
    results = []
    for threads in (1, 3):
        with limited_threads(threads):
            atoms = molten_salt()
            MaxwellDynamics(atoms, units.fs, permittivity=lambda x, y, z: 50 + 0 * x, rng=0, **THERMOSTAT).run(10)
            results.append(atoms.positions)
    assert results[0] == pytest.approx(results[1], abs=1e-11)


def test_an_ion_that_strays_into_a_membrane_gets_a_warning():
    atoms = Atoms("Na", [(0, 0, 0.5)], charges=[1], cell=[20] * 3, pbc=True)
    with pytest.warns(RuntimeWarning, match="without paying Born's energy"):
        MaxwellDynamics(atoms, units.fs, 300, DielectricSlab(0, 8, 2, 78.5, width=1)).run(2)


def chain_in_a_slit():
    """The walls are a plane of fixed beads in a membrane."""
    chain, bonds = bead_chain(6, 4.0, start=(0, 3, 12), charge=-1)
    wall = Atoms("He64", np.indices((8, 8, 1)).reshape(3, -1).T * 3.5, charges=[0] * 64)
    atoms = chain + Atoms("Na6", chain.positions + np.array([0, 9, 2]), charges=[1] * 6) + wall
    atoms.cell, atoms.pbc, atoms.constraints = (28, 28, 24), True, FixAtoms(range(12, 76))
    pairs = {pair: wca(3.5, KT) for pair in [("C", "C"), ("C", "Na"), ("Na", "Na")]}
    pairs |= {(symbol, "He"): wca(5.0, KT) for symbol in ("C", "Na")}
    atoms.calc = ShortRange(pairs, bonds=[(harmonic(2 * KT, 4.0), bonds)])
    atoms.set_masses([20] * 76)
    return atoms


@pytest.mark.slow
def test_dynamics_and_monte_carlo_agree_between_dielectric_walls():
    def observe(atoms):
        heights = 12 - np.abs(atoms.positions[6:12, 2] - 12)
        return [atoms.positions[:6].var(axis=0).sum(), *np.histogram(heights, [0, 6, 8, 10, 12])[0]]

    membrane, results = DielectricSlab(0, 6, 2, 78.5), []
    faces = {"z": (3, 21)}  # a jump over the beads would find the pole of a point's energy, just inside the layer
    for make, steps in (
        (
            lambda atoms: MaxwellDynamics(atoms, 20 * units.fs, 298.15, membrane, 0.02, 0, friction=5e-4 / units.fs),
            200_000,
        ),
        (lambda atoms: MonteCarlo(atoms, 298.15, membrane, rng=0, walls=faces), 40_000),
        (lambda atoms: MonteCarlo(atoms, 298.15, 78.5, rng=0), 20_000),
    ):
        run = make(atoms := chain_in_a_slit())
        run.equilibrate(500) if isinstance(run, MonteCarlo) else run.run(2000)
        results.append(mean_and_error(record(run, steps, lambda atoms=atoms: observe(atoms), 5)))
    (moved, moved_error), (sampled, sampled_error), (plain, _) = results
    errors = np.hypot(moved_error, sampled_error)
    assert (np.abs(moved - sampled) < 4 * errors).all() and (errors < 0.04 * sampled).all()
    assert plain[1] - sampled[1] > 6 * errors[1]  # the images matter


@pytest.mark.parametrize("steps", [2500, pytest.param(25_000, marks=pytest.mark.slow)])
@pytest.mark.slow
def test_rigid_water_does_not_drift_at_the_usual_time_step(steps):
    """Kicks of the other forces at the ends of a step alone would add several kT to a molecule in a ns."""
    atoms, pairs = rigid_water()
    MaxwellDynamics(atoms, units.fs, 300, exclusions=pairs, rng=0, friction=0.05 / units.fs).run(300)
    dynamics = MaxwellDynamics(atoms, 2 * units.fs, exclusions=pairs)
    energies = np.array(record(dynamics, steps, dynamics.get_total_energy, 10)) / (18 * KT)
    nanoseconds = 2e-5 * np.arange(len(energies))
    assert dynamics.substeps > 4 and abs(np.polyfit(nanoseconds, energies, 1)[0]) < 0.5
