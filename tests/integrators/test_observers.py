"""The observers and their error bars, against exact and published values."""

import warnings

import numpy as np
import pytest
from ase import Atoms, units
from ase.constraints import FixAtoms, FixBondLengths
from chains import NACL
from colloid import BJERRUM, KT
from electrolytes import salt_on_a_lattice
from scipy.signal import lfilter
from scipy.spatial.transform import Rotation

from integrators import (
    DensityProfile,
    MaxwellDynamics,
    MeanForce,
    MonteCarlo,
    PairDistribution,
    Pressure,
    Reservoir,
    ShortRange,
    harmonic,
    wca,
)
from integrators.averages import Average
from maggs import DielectricSlab, DielectricSphere

MOLAR = units.mol * 1e-27


def assert_agrees(observer, exact, precision, slack=0.0):
    assert np.all(observer.error < precision), observer.error
    assert np.all(np.abs(observer.mean - exact) < 3.5 * observer.error + slack), (observer.mean, exact, observer.error)


def gas(count, cell=(20, 24, 30), pbc=True):
    places = (0.3 + 0.4 * np.random.default_rng(0).random((count, 3))) * cell
    return Atoms(f"He{count}", places, charges=[0] * count, cell=cell, pbc=pbc)


@pytest.mark.parametrize("memory", [0.0, 0.9])
def test_two_thirds_of_means_lie_within_one_error(memory):
    """Each of 600 columns is a series of its own, with the mean zero."""
    series = lfilter([1], [1, -memory], np.random.default_rng(0).normal(size=(5200, 600)), axis=0)[200:]
    average = Average()
    for step, values in enumerate(series):
        average = average.with_sample(values, 1.0, step)
    errors, is_found = average.error()
    assert average.mean() == pytest.approx(series.mean(axis=0)) and is_found.all() and len(average.blocks) <= 512
    assert np.mean(np.abs(average.mean()) < errors) == pytest.approx(0.67, abs=0.06)


@pytest.mark.slow
def test_two_thirds_of_seeds_have_the_exact_force_within_one_error():
    """An atom on a spring, between walls that keep it from the spring's anchor. Its steps are short, so it is slow."""
    heights = np.linspace(1, 4, 3001)
    weights = np.exp(-0.5 * 0.01 * heights**2 / KT)
    exact, hits = 0.01 * np.trapezoid(heights * weights) / np.trapezoid(weights), []
    for seed in range(100):
        atoms = Atoms("He2", [(0, 0, 0), (0, 0, 2)], charges=[0, 0], cell=[40] * 3, pbc=True, constraint=FixAtoms([0]))
        atoms.calc = ShortRange(bonds=[(harmonic(0.01, 0), [(0, 1)])])
        sampler = MonteCarlo(atoms, 298.15, rng=seed, walls={"z": (1, 4)}, step_size=1.0)
        sampler.run(30)
        force = MeanForce(sampler, 0, interval=2)
        sampler.run(800)
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "the run is too short")
            hits.append(abs(force.mean[2] - exact) < force.error[2])
    assert np.mean(hits) == pytest.approx(0.67, abs=0.12)


@pytest.mark.parametrize(
    ("molar", "coefficient", "sweeps", "precision"),
    [
        (1.0001, 1.094, 1500, 0.012),
        pytest.param(1.0001, 1.094, 10_000, 0.005, marks=pytest.mark.slow),
        pytest.param(0.10376, 0.9445, 6000, 0.003, marks=pytest.mark.slow),
        pytest.param(0.00911, 0.9701, 6000, 0.003, marks=pytest.mark.slow),
    ],
)
def test_osmotic_coefficients(molar, coefficient, sweeps, precision):
    """Rasaiah, Card and Valleau's, J. Chem. Phys. 56, 248, whose own errors are about 0.003."""
    sampler = MonteCarlo(salt_on_a_lattice(6, molar), 298.15, 78.5, 4.25, rng=0)
    sampler.equilibrate(100)
    pressure = Pressure(sampler)
    sampler.run(sweeps)
    ideal = 2 * molar * MOLAR * KT
    assert_agrees(pressure, coefficient * ideal, precision * ideal, slack=0.003 * ideal)


@pytest.mark.parametrize("kind", [MonteCarlo, pytest.param(MaxwellDynamics, marks=pytest.mark.slow)])
@pytest.mark.parametrize("pbc", [(1, 1, 0), pytest.param(True, marks=pytest.mark.slow)])
@pytest.mark.filterwarnings("ignore:the run is too short")
def test_the_contact_theorem(kind, pbc):
    """The density at a wall is P/kT + 2πℓσ². The profile counts ions, and the pressure adds up forces."""
    places = np.indices((6, 6, 1)).reshape(3, -1).T * 15 + (0, 0, 12)
    atoms, density = Atoms("Na36", places, charges=[1] * 36, cell=(90, 90, 70), pbc=pbc), -18 / 90**2
    options = {"walls": {"z": (1, 25)}, "wall_charges": {"z": (density, density)}, "diameters": 2, "rng": 0}
    if kind is MaxwellDynamics:
        options |= {"timestep": 50 * units.fs, "friction": 3e-4 / units.fs}
    run = kind(atoms, temperature_K=298.15, permittivity=78.5, **options)
    run.equilibrate(200) if kind is MonteCarlo else run.run(1000)
    pressure, profile = Pressure(run, interval=10), DensityProfile(run, range=(2, 24), bins=22)
    run.run(3000 if kind is MonteCarlo else 30_000)
    both_sides = (profile.mean + profile.mean[::-1]) / 2
    at_contact = np.exp(np.polyfit(profile.centers[:8] - 2, np.log(both_sides[:8]), 2)[-1])
    assert pressure.error / KT < 0.01 * at_contact
    assert at_contact == pytest.approx(pressure.mean / KT + 2 * np.pi * BJERRUM * density**2, rel=0.05)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:the run is too short")
def test_soft_spheres_have_one_pressure_and_structure_in_every_way():
    found = []
    for way in ("cores", "terms", "dynamics"):
        atoms = salt_on_a_lattice(4, 3.0)
        if way != "cores":
            atoms.calc = ShortRange(wca(4, KT))
        if way == "dynamics":
            run = MaxwellDynamics(atoms, 15 * units.fs, 298.15, 78.5, rng=0, friction=1e-3 / units.fs)
        else:
            cores = {"diameters": 4, "potential": "wca", "epsilon": KT} if way == "cores" else {}
            run = MonteCarlo(atoms, 298.15, 78.5, rng=0, **cores)
        run.run(1000)
        found.append((Pressure(run, interval=5), PairDistribution(run, "Na", "Cl", bins=[3.5, 4.5, 6, 9], interval=5)))
        run.run(20_000)
    for observers in zip(*found, strict=True):
        first = observers[0]
        for other in observers[1:]:
            assert np.all(np.abs(other.mean - first.mean) < 3.5 * np.hypot(other.error, first.error))
            assert np.all(other.error < 0.02 * other.mean)


@pytest.mark.slow
def test_two_weak_colloids_repel_by_the_screened_coulomb_law():
    """Each has the strength Z exp(κa)/(1 + κa) of Derjaguin, Landau, Verwey and Overbeek."""
    side, apart, charge, contact = 110.0, 16.0, 4, 5.0
    turn = Rotation.from_rotvec((0.4, 0.2, -0.7))
    salt = salt_on_a_lattice(4, 32 / (MOLAR * side**3))
    salt.set_initial_charges(np.where(np.arange(64) < 28, 1, -1))
    atoms = Atoms("Au2", [(0, 0, 0), (apart, 0, 0)], charges=[charge] * 2) + salt
    atoms.set_cell(turn.apply(side * np.eye(3)))
    atoms.positions, atoms.pbc, atoms.constraints = turn.apply(atoms.positions), True, FixAtoms([0, 1])
    sampler = MonteCarlo(atoms, 298.15, 4 * 78.5, [7, 7] + [3] * 64, rng=0)
    sampler.equilibrate(200)
    force = MeanForce(sampler, 1)
    sampler.run(24_000)
    bjerrum = BJERRUM / 4
    kappa = np.sqrt(4 * np.pi * bjerrum * 64 / side**3)
    strength = KT * bjerrum * (charge * np.exp(kappa * contact) / (1 + kappa * contact)) ** 2
    exact = strength * np.exp(-kappa * apart) * (1 + kappa * apart) / apart**2
    assert_agrees(force, turn.apply([exact, 0, 0]), 0.05 * exact, slack=0.02 * exact)


@pytest.mark.slow
def test_hard_spheres_push_two_colloids_together():
    """One small sphere is kept from the lens where the two colloids' shells overlap: Asakura and Oosawa's force."""
    places = [(0, 0, 0), (6.2, 0, 0), (3, 8, 8)]
    atoms = Atoms("Au2He", places, charges=[0] * 3, cell=[17, 16, 16], pbc=True, constraint=FixAtoms([0, 1]))
    sampler = MonteCarlo(atoms, 298.15, diameters=[6, 6, 4], rng=0, step_size=5)
    force = MeanForce(sampler, 1)
    sampler.run(6000)
    lens = np.pi / 12 * (4 * 5 + 6.2) * (10 - 6.2) ** 2
    exact = -KT * np.pi * (25 - 3.1**2) / (atoms.get_volume() - 2 * 4 / 3 * np.pi * 125 + lens)
    assert_agrees(force, [exact, 0, 0], 0.6 * abs(exact))


def test_an_ideal_gas_from_a_reservoir_is_uniform_in_every_profile():
    atoms = gas(0)
    atoms.set_cell(Rotation.from_rotvec((1, 2, 3)).apply(atoms.cell))
    sampler = MonteCarlo(atoms, 298.15, rng=0, moves=[Reservoir(Atoms("He", charges=[0]), 1.0)])
    sampler.equilibrate(20)
    profiles = [
        DensityProfile(sampler, axis="y", bins=3),
        DensityProfile(sampler, "He", center=(1, 2, 3), bins=[3, 7, 10]),
        DensityProfile(sampler, lambda atoms: atoms.numbers == 2, center=(1, 2, 3), axis=0, bins=2, between=(-4, 9)),
    ]
    pairs, pressure = PairDistribution(sampler, bins=2), Pressure(sampler, interval=3)
    sampler.run(2000)
    for profile in profiles:
        assert_agrees(profile, MOLAR, 0.04 * MOLAR)
    assert_agrees(pairs, 1, 0.03)
    assert_agrees(pressure, MOLAR * KT, 0.02 * MOLAR * KT)


def test_observers_go_on_after_a_restart(tmp_path):
    def make():
        return MonteCarlo(salt_on_a_lattice(2, 1.0), 298.15, 78.5, 4, rng=0, moves=[Reservoir(NACL, 0.9, 4)])

    def observers(run):
        return Pressure(run, interval=7), DensityProfile(run, "Na", bins=4), DensityProfile(run, "Cl", bins=4)

    whole = make()
    whole.attach(lambda: whole.save_checkpoint(tmp_path / "state.npz"), -560)
    expected = observers(whole)
    whole.run(700)
    for are_made_first in (True, False):
        resumed = make()
        early = observers(resumed) if are_made_first else None
        resumed.load_checkpoint(tmp_path / "state.npz")
        found = early or observers(resumed)
        resumed.run(140)
        for one, other in zip(found, expected, strict=True):
            assert one.samples == other.samples and one.mean == pytest.approx(other.mean, rel=1e-5)
    assert Pressure(resumed, interval=7).samples == 0
    found[0].reset()
    assert found[0].samples == 0 and found[1].samples == 701


def test_a_restart_tells_nameless_functions_apart(tmp_path):
    sampler = MonteCarlo(gas(6), 298.15, rng=0)
    _, second = DensityProfile(sampler, lambda atoms: [0]), DensityProfile(sampler, lambda atoms: [1])
    sampler.run(5)
    sampler.save_checkpoint(tmp_path / "state.npz")
    resumed = MonteCarlo(gas(6), 298.15)
    resumed.load_checkpoint(tmp_path / "state.npz")
    assert DensityProfile(resumed, lambda atoms: [1]).mean == pytest.approx(second.mean)


def test_a_short_run_gets_a_warning_and_none_an_error():
    sampler = MonteCarlo(gas(40), 298.15, rng=0, step_size=0.3)
    profile = DensityProfile(sampler, bins=6)
    sampler.equilibrate(1)
    with pytest.raises(ValueError, match="DensityProfile has no samples yet"):
        _ = profile.mean
    sampler.run(300)
    with pytest.warns(RuntimeWarning, match="too short"):
        assert profile.error.max() > 0


@pytest.mark.parametrize(
    ("observer", "arguments", "message"),
    [
        (DensityProfile, {"select": "Na"}, "select must name elements that the run holds"),
        (DensityProfile, {"select": [5]}, "mask of the 2 atoms"),
        (DensityProfile, {"axis": "r"}, "axis must be"),
        (DensityProfile, {"range": (0, 31)}, "at most the cell, 30"),
        (DensityProfile, {"center": 0, "range": (0, 11)}, "half the cell, 10"),
        (DensityProfile, {"between": (0, 1)}, "round a line"),
        (PairDistribution, {"bins": [3, 2]}, "rising edges"),
        (MeanForce, {"index": 2}, "one of the 2 atoms"),
        (Pressure, {"interval": 0}, "interval"),
    ],
)
def test_bad_arguments_are_named_and_attach_nothing(observer, arguments, message):
    sampler = MonteCarlo(gas(2), 298.15)
    with pytest.raises(ValueError, match=message):
        observer(sampler, **arguments)
    assert sampler.observers == []


def test_a_pressure_that_would_be_incomplete_is_refused():
    rigid = gas(2)
    rigid.constraints = FixBondLengths([(0, 1)])
    anchored = gas(2)
    anchored.constraints = FixAtoms([0])
    runs = {
        "fixed atoms": MonteCarlo(anchored, 298.15, walls={"z": (0, 30)}),
        "permittivity that varies": MonteCarlo(gas(2), 298.15, DielectricSlab(0, 4)),
        "obstacles": MonteCarlo(gas(2), 298.15, obstacles=[DielectricSphere((0, 0, 0), 2)]),
        "FixBondLengths": MaxwellDynamics(rigid, units.fs, spacing=2),
    }
    for message, run in runs.items():
        with pytest.raises(ValueError, match=message):
            Pressure(run)
