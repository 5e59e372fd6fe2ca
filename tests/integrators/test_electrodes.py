"""Metal walls at a fixed voltage, against mirror images, an exact distribution, and each other."""

import pickle

import numpy as np
import pytest
from ase import Atoms, units
from ase.constraints import FixAtoms
from ewald import COULOMB, ewald
from sampling import assert_within_error_bars, mean_and_error, record
from scipy.spatial.transform import Rotation

import maggs
from integrators import Capacitance, MaxwellDynamics, MonteCarlo, Pressure, Reservoir, ShortRange, wca

KT = units.kB * 298.15


def energy_by_images(positions, charges, sides, gap, voltage, permittivity):
    """Between walls at z = 0 and `gap`. The charges and their mirror images form a crystal with twice the energy."""
    mirrored = Atoms(positions=[*positions, *positions * (1, 1, -1)], cell=[*sides, 2 * gap], pbc=True)
    mirrored.set_initial_charges([*charges, *-charges])
    empty = permittivity * np.prod(sides) / (4 * np.pi * COULOMB * gap)
    on_high_wall = empty * voltage - charges @ positions[:, 2] / gap
    return ewald(mirrored)[0] / (2 * permittivity) - on_high_wall * voltage + 0.5 * empty * voltage**2, on_high_wall


def salt(pairs, side, gap, extra=0, pbc=(True, True, False)):
    """Na⁺ and Cl⁻ on a shaken lattice between z = 0 and `gap`, with `extra` more cations."""
    rng, count = np.random.default_rng(0), 2 * pairs + extra
    across = int(np.ceil(count ** (1 / 3)))
    places = rng.permutation(np.indices((across,) * 3).reshape(3, -1).T)[:count] + rng.uniform(0.45, 0.55, (count, 3))
    positions = places * (side, side, gap - 4) / across + (0, 0, 2)
    charges = [1] * (pairs + extra) + [-1] * pairs
    return Atoms(f"Na{pairs + extra}Cl{pairs}", positions, charges=charges, cell=(side, side, gap), pbc=pbc)


@pytest.mark.parametrize(("extra", "pbc", "axis", "low"), [(0, True, 2, 0), (3, False, 2, -47.3), (2, True, 0, 8.1)])
def test_the_energy_and_the_charge_are_those_of_mirror_images(extra, pbc, axis, low):
    atoms = salt(5, 30.0, 22.0, extra)
    energy, charge = energy_by_images(atoms.positions, atoms.get_initial_charges(), (30, 30), 22, 0.7, 40)
    order = np.roll(np.arange(3), axis - 2)
    atoms.positions = (atoms.positions + np.array([0, 0, low]))[:, order]
    atoms.cell, atoms.pbc = atoms.cell.lengths()[order], np.array([True, True, pbc])[order]
    turn = Rotation.from_rotvec([0.3, -0.5, 0.4] if extra else [0, 0, 0]).as_matrix()
    atoms.set_cell(atoms.cell.array @ turn, scale_atoms=True)
    plates = {"walls": {axis: (low, low + 22)}, "voltage": {axis: 0.7}, "diameters": 3.0}
    for run in (MonteCarlo(atoms, 298.15, 40, **plates), MaxwellDynamics(atoms, units.fs, None, 40, **plates)):
        assert run.get_coulomb_energy() == pytest.approx(energy, abs=0.05 * KT)
        assert run.get_electrode_charge() == pytest.approx(charge, abs=1e-5)


def test_rock_salt_between_grounded_walls_has_madelungs_energy():
    sites = np.indices((12, 12, 12)).reshape(3, -1).T
    crystal = Atoms("X1728", sites + 0.5, charges=(-1) ** sites.sum(axis=1), cell=[12] * 3, pbc=(True, True, False))
    run = MonteCarlo(crystal, 298.15, 78.5, 0.9, walls={"z": (0, 12)}, voltage={"z": 0})
    assert -run.get_coulomb_energy() * 78.5 / (864 * COULOMB) == pytest.approx(1.747565, rel=1e-3)
    assert run.get_electrode_charge() == pytest.approx(0, abs=1e-9)


def test_a_stern_layer_and_born_shells_leave_the_charge_the_energys_slope():
    atoms = salt(4, 30.0, 24.0, extra=1)
    atoms.positions[0, 2] = 3.5
    water = maggs.DielectricSlab(center=12, thickness=18, inside=78.5, outside=10)
    plates = {"diameters": 3.0, "walls": {"z": (0, 24)}, "born_radii": 1.5}
    low, run, high = (MonteCarlo(atoms, 298.15, water, voltage={"z": volts}, **plates) for volts in (0.2, 0.3, 0.4))
    assert (low.get_coulomb_energy() - high.get_coulomb_energy()) / 0.2 == pytest.approx(
        run.get_electrode_charge(), abs=2e-4
    )


@pytest.mark.parametrize(("steps", "precision"), [(4000, 0.03), pytest.param(100_000, 0.008, marks=pytest.mark.slow)])
def test_one_ion_has_the_exact_distribution(steps, precision):
    heights = np.linspace(2, 14, 61)
    energies = [energy_by_images(np.array([[0, 0, z]]), np.ones(1), (50, 50), 16, 0.05, 78.5)[0] for z in heights]
    weights = np.exp(-(energies - min(energies)) / KT)
    shares = np.array([np.trapezoid(weights[start : start + 16]) for start in range(0, 60, 15)]) / np.trapezoid(weights)

    ion = Atoms("Na", [(3, 4, 8)], charges=[1], cell=(50, 50, 16), pbc=(True, True, False))
    run = MonteCarlo(ion, 298.15, 78.5, 4.0, rng=0, walls={"z": (0, 16)}, voltage={"z": 0.05})
    run.equilibrate(200)
    samples = record(run, steps, lambda: np.arange(4) == (ion.positions[0, 2] - 2) // 3)
    assert_within_error_bars(samples, shares, precision)


def charge_and_capacitance(run, steps, interval=1):
    capacitance = Capacitance(run, interval=interval)
    charge = mean_and_error(record(run, steps, run.get_electrode_charge, interval))
    return charge, (capacitance.mean, capacitance.error)


@pytest.mark.slow
@pytest.mark.parametrize("has_reservoir", [False, True])
def test_the_fluctuations_give_the_slope_of_the_charge(has_reservoir):
    found = []
    for seed, volts in enumerate((0.0, 0.05, 0.1)):
        moves = [Reservoir(Atoms("NaCl", charges=[1, -1]), 0.3, 3.0)] * has_reservoir
        run = MonteCarlo(
            salt(12, 50.0, 16.0), 298.15, 78.5, 3.0, seed, walls={"z": (0, 16)}, voltage={"z": volts}, moves=moves
        )
        run.equilibrate(200)
        found.append(charge_and_capacitance(run, 30_000))
    (charges, charge_errors), (capacitances, capacitance_errors) = np.transpose(found, (1, 2, 0))
    simpson = np.array([1, 4, 1]) / 6
    error = np.hypot(np.linalg.norm(charge_errors[[0, 2]]) / 0.1, np.linalg.norm(simpson * capacitance_errors))
    empty = 78.5 * 2500 / (4 * np.pi * COULOMB * 16)
    assert error < 0.05 * (simpson @ capacitances - empty)
    assert (charges[2] - charges[0]) / 0.1 == pytest.approx(simpson @ capacitances, abs=4 * error)


def test_the_capacitance_is_the_variance_and_the_empty_capacitors():
    run = MonteCarlo(salt(12, 50.0, 16.0), 298.15, 78.5, 3.0, 1, walls={"z": (0, 16)}, voltage={"z": 0.1})
    run.equilibrate(50)
    capacitance = Capacitance(run)
    charges = np.array([run.get_electrode_charge() for _ in run.irun(1500)])
    mean, error = mean_and_error((charges - charges.mean()) ** 2 / KT)
    assert capacitance.mean == pytest.approx(78.5 * 2500 / (4 * np.pi * COULOMB * 16) + mean, rel=1e-3)
    assert 0.5 * error < capacitance.error < 2 * error


def soft_salt():
    atoms = salt(3, 24.0, 11.0, extra=1)
    atoms.set_masses([10] * 7)
    atoms.calc = ShortRange(pairs=wca(3.5, KT))
    return atoms, {"permittivity": 60, "walls": {"z": (0, 11)}, "voltage": {"z": 0.05}, "diameters": 3.0}


def test_dynamics_conserves_its_energy():
    atoms, plates = soft_salt()
    atoms.set_momenta(np.random.default_rng(0).normal(size=(7, 3)) * np.sqrt(atoms.get_masses()[:, None] * KT))
    run = MaxwellDynamics(atoms, 4 * units.fs, **plates)
    total, coulomb = np.transpose(record(run, 600, lambda: (run.get_total_energy(), run.get_coulomb_energy()), 10))
    assert np.ptp(total) < 0.03 * np.ptp(coulomb)


@pytest.mark.slow
def test_dynamics_agrees_with_monte_carlo():
    atoms, plates = soft_salt()
    dynamics = MaxwellDynamics(atoms, 10 * units.fs, 298.15, rng=0, friction=0.001 / units.fs, **plates)
    dynamics.run(1000)
    by_dynamics = charge_and_capacitance(dynamics, 100_000, 10)
    atoms, plates = soft_salt()
    sampler = MonteCarlo(atoms, 298.15, rng=0, **plates)
    sampler.equilibrate(500)
    for (first, error), (second, other) in zip(by_dynamics, charge_and_capacitance(sampler, 80_000, 2), strict=True):
        assert np.hypot(error, other) < 0.04 * abs(second)
        assert first == pytest.approx(second, abs=3 * np.hypot(error, other))


def test_a_checkpoint_holds_the_voltage_and_the_capacitance(tmp_path):
    def start(voltage):
        atoms = salt(3, 24.0, 16.0) + Atoms("C", [(1, 1, -3)], charges=[0])
        atoms.set_constraint(FixAtoms([6]))
        return MonteCarlo(atoms, 298.15, 78.5, 3.0, rng=0, walls={"z": (0, 16)}, voltage=voltage)

    run, resumed = start({"z": 0.2}), start({"z": 0.2})
    observers = Capacitance(run), Capacitance(resumed)
    run.run(20)
    run.save_checkpoint(tmp_path / "state.npz")
    resumed.load_checkpoint(tmp_path / "state.npz")
    for one in (run, resumed):
        one.run(20)
    assert observers[0].mean == observers[1].mean
    assert run.get_electrode_charge() == resumed.get_electrode_charge()
    for other in ({"z": 0.3}, None):
        with pytest.raises(ValueError, match="saved with other voltage"):
            start(other).load_checkpoint(tmp_path / "state.npz")
    assert pickle.loads(pickle.dumps(start({"z": 0.2}))).get_coulomb_energy() == start({"z": 0.2}).get_coulomb_energy()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"voltage": 1.0}, "voltage must map one axis"),
        ({"voltage": {"z": (0, 1)}}, "voltage must be one number"),
        ({"voltage": {"x": 1}}, "got one along x and no walls"),
        ({"wall_charges": {"z": (0.01, 0)}}, "wall_charges must be left out"),
        ({"applied_field": (0, 0, 0.1)}, "applied_field must be left out"),
        ({"permittivity": maggs.DielectricSphere((5, 5, 8), 2)}, "varies along the walls"),
        ({"walls": {"z": (1, 16)}}, "fixed charges must lie between the metal walls.*atom 0"),
    ],
)
def test_a_voltage_that_makes_no_sense_is_refused(options, message):
    atoms = salt(3, 24.0, 16.0)
    atoms.positions[0, 2] = 0.5
    atoms.set_constraint(FixAtoms([0]))
    with pytest.raises(ValueError, match=message):
        MonteCarlo(atoms, 298.15, diameters=3.0, **{"walls": {"z": (0, 16)}, "voltage": {"z": 1}} | options)


def test_what_needs_metal_walls_or_cannot_have_them_says_so():
    atoms, plates = soft_salt()
    plain = MonteCarlo(atoms, 298.15, **plates | {"voltage": None})
    for call, message in [
        (plain.get_electrode_charge, "without a voltage"),
        (lambda: Capacitance(plain), "without a voltage"),
        (lambda: Capacitance(MaxwellDynamics(atoms, units.fs, **plates)), "without a thermostat"),
        (lambda: Pressure(MonteCarlo(atoms, 298.15, **plates)), "got metal walls"),
    ]:
        with pytest.raises(ValueError, match=message):
            call()
