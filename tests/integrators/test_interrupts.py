"""A run that is broken off anywhere stands at a whole step, and goes on as an unbroken one does."""

import contextlib
import copy
import io
import pickle
import signal
import timeit
from functools import partial
from unittest import mock

import ase.io
import numpy as np
import pytest
from ase import Atoms, units
from ase.constraints import FixBondLengths
from chains import NACL, bead_chain, salt_between
from interrupts import interrupted, random_lines

import maggs
from integrators import (
    LatticeMonteCarlo,
    MaxwellDynamics,
    MonteCarlo,
    Reservoir,
    ShortRange,
    Titration,
    UnstableStepError,
    fene,
    wca,
)
from maggs._runtime import limited_threads

CELL = (15, 16, 18)
# Python drops an interrupt that comes while it frees an object, and says so.
pytestmark = pytest.mark.filterwarnings("ignore::pytest.PytestUnraisableExceptionWarning")


def lattice_gas(**options):
    return LatticeMonteCarlo(salt_between(CELL, (2, 16), 2), (4, 4, 4), 3000, 80, 0, **options)


def every_move(**options):
    chain, bonds = bead_chain(5, 3.2, start=(1, 8, 9))
    atoms = chain + salt_between(CELL, (2, 16), 2)
    atoms.cell, atoms.pbc = CELL, True
    atoms.set_tags(range(13))
    atoms.calc = ShortRange(wca(3.0, 0.02), bonds=[(fene(0.07, 5), bonds)])
    moves = [Titration(range(5), 4, 4.5), Reservoir(NACL, 0.5, 2.0)]
    return MonteCarlo(atoms, 600, 80, 2.0, 0, moves=moves, **options)


def rigid_pairs(**options):
    atoms, pairs = salt_between(CELL, (2, 16), 2), [(0, 1), (2, 3), (4, 5), (6, 7)]
    atoms.positions[1::2] = atoms.positions[::2] + np.array([0, 0, 2.5])
    atoms.set_masses([1, 16] * 4)
    atoms.constraints, atoms.calc = FixBondLengths(pairs), ShortRange(wca(3, 0.02), exclusions=pairs)
    return MaxwellDynamics(atoms, 6 * units.fs, 600, 8, rng=0, spacing=1.5, exclusions=pairs, **options)


MAKERS = [lattice_gas, every_move, rigid_pairs]


def assert_same(run, twin):
    """The twin was never broken off. `ShortRange` may have listed its pairs in another order, which is round-off."""
    assert run.nsteps == twin.nsteps and run.acceptance == twin.acceptance
    assert run.atoms.arrays.keys() == twin.atoms.arrays.keys()
    assert all(values == pytest.approx(twin.atoms.arrays[name], abs=1e-8) for name, values in run.atoms.arrays.items())
    assert run.get_gauss_residual() < 1e-11 and np.abs(run._field.links.flux - twin._field.links.flux).max() < 1e-8


@pytest.mark.parametrize("make", MAKERS)
def test_a_run_broken_off_at_any_line_is_the_unbroken_one(make, tmp_path):
    run, twin, resumed = make(), make(), make()
    for count, line in enumerate(random_lines(partial(run.run, 1), 300, np.random.default_rng(0))):
        interrupted(partial(run.run, 2), line)
        twin.run(run.nsteps - twin.nsteps + 1)
        if count % 10 == 0:
            run.save_checkpoint(tmp_path / "state")
            resumed.load_checkpoint(tmp_path / "state")
            resumed.run(1)
            assert resumed.atoms.positions == pytest.approx(twin.atoms.positions, abs=1e-8)
        run.run(1)
        assert_same(run, twin)
    assert make is not every_move or (
        run.acceptance_by_move == twin.acceptance_by_move and len(run.acceptance_by_move) == 8
    )
    assert make is not rigid_pairs or run.substeps > 4


@contextlib.contextmanager
def ctrl_c_after(seconds):
    """A real signal, which can also come within NumPy, numba and ASE."""
    usual = signal.signal(signal.SIGALRM, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            signal.setitimer(signal.ITIMER_REAL, seconds)
            yield
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0)
        signal.signal(signal.SIGALRM, usual)


@pytest.mark.parametrize("make", MAKERS)
def test_signals_on_several_threads_lose_no_step_and_no_frame(make, tmp_path, monkeypatch):
    monkeypatch.setattr("maggs._runtime.threads._WORK_PER_THREAD", 100)
    with limited_threads(2):
        run, twin = make(trajectory=tmp_path / "run.traj"), make()
        run.run(1)
        one_step = min(timeit.repeat(partial(run.run, 1), number=1, repeat=3))
        for seconds in np.random.default_rng(0).uniform(1e-3, max(6e-3, 3 * one_step), 100):
            with ctrl_c_after(seconds):
                run.run(50)
                raise KeyboardInterrupt  # if the signal was dropped
        run.run(1)
        positions = [twin.atoms.get_positions() for _ in twin.irun(run.nsteps)]
    assert_same(run, twin)
    frames = ase.io.read(tmp_path / "run.traj", ":")
    assert len(frames) == len(positions) > 10
    assert all(
        np.allclose(frame.positions, expected, rtol=0, atol=1e-8)
        for frame, expected in zip(frames, positions, strict=True)
    )


@pytest.mark.parametrize("make", MAKERS)
def test_moving_the_atoms_or_loading_happens_whole_or_not_at_all(make, tmp_path):
    rng, run, twin = np.random.default_rng(0), make(), make()
    twin.run(5)
    twin.save_checkpoint(tmp_path / "later")
    run.save_checkpoint(tmp_path / "start")
    for line in random_lines(partial(make().load_checkpoint, tmp_path / "later"), 25, rng):
        interrupted(partial(run.load_checkpoint, tmp_path / "later"), line)
        run.run(5 - run.nsteps)
        assert (
            np.allclose(run.atoms.positions, twin.atoms.positions, rtol=0, atol=1e-8)
            and run.get_gauss_residual() < 1e-11
        )
        run.load_checkpoint(tmp_path / "start")

    def move_and_ask():
        run.atoms.positions += (3.75, 0, 0)
        run.atoms.set_momenta(1.01 * run.atoms.get_momenta(), apply_constraint=False)
        run.get_coulomb_energy()

    run.run(1)
    for line in random_lines(move_and_ask, 40, rng):
        expected = run.atoms.positions + np.array([3.75, 0, 0])
        interrupted(move_and_ask, line)
        assert run.get_gauss_residual() < 1e-11 and run.atoms.positions == pytest.approx(expected, abs=1e-9)


def test_equilibration_and_insertion_can_be_broken_off():
    sampler = every_move()

    def work():
        sampler.equilibrate(1)
        sampler.get_excess_chemical_potential(NACL, 2.0, 100)

    for line in random_lines(work, 60, np.random.default_rng(0)):
        interrupted(work, line)
        assert sampler.get_gauss_residual() < 1e-11 and not sampler.atoms.get_initial_charges().sum()
        assert not sampler.acceptance_by_move


def test_a_fine_lattice_keeps_its_thermal_field():
    """Its flux is not copied before a sweep."""
    sampler = MonteCarlo(salt_between((50, 50, 50), (2, 48), 2), 300, 80, 3.0, 0, spacing=1.0)
    thermal_energy = sampler.get_thermal_field_energy()
    for line in random_lines(partial(sampler.run, 1), 8, np.random.default_rng(0)):
        steps, positions = sampler.nsteps, sampler.atoms.get_positions()
        interrupted(partial(sampler.run, 1), line)
        assert sampler.nsteps > steps or np.array_equal(sampler.atoms.positions, positions)
        assert sampler.get_gauss_residual() < 1e-11
        assert sampler.get_thermal_field_energy() == pytest.approx(thermal_energy, rel=0.05)


def test_an_unstable_step_is_taken_back():
    run, twin = rigid_pairs(), rigid_pairs()
    assert run.run(3) and twin.run(3)
    calculator = run.atoms.calc
    run.atoms.calc = ShortRange(wca(9, 1e3), cutoff=10)
    with pytest.raises(UnstableStepError):
        run.run(1)
    run.atoms.calc = calculator
    assert run.run(3) and twin.run(3)
    assert_same(run, twin)


def test_an_observer_that_stops_the_run_is_not_called_again_but_the_later_ones_are():
    log, seen = io.StringIO(), []
    run = lattice_gas(logfile=log)

    def stop():
        if run.nsteps == 2:
            raise TimeoutError

    run.insert_observer(stop)
    run.attach(lambda: seen.append(run.nsteps))
    with pytest.raises(TimeoutError):
        run.run(5)
    assert run.run(2) and seen == [0, 1, 2, 3, 4] and len(log.getvalue().splitlines()) == 6


def test_long_work_is_cut_into_parts_that_change_nothing(monkeypatch):
    run, twin = every_move(), every_move()
    twin.run(10)
    monkeypatch.setattr("maggs._runtime.threads._WORK_PER_PART", 100)
    monkeypatch.setattr("integrators.monte_carlo.sweeps._ATOMS_MOVED_PER_CALL", 10**6)
    run.run(10)
    assert run.atoms.positions == pytest.approx(twin.atoms.positions, abs=1e-9)
    monkeypatch.setattr("integrators.monte_carlo.sweeps._ATOMS_MOVED_PER_CALL", 7)
    assert run.run(10) and run.get_gauss_residual() < 1e-11 and run._state.tallies[4:6, 1].sum() == 20 * 30


@pytest.mark.parametrize("make", MAKERS)
@pytest.mark.parametrize("duplicate", [copy.deepcopy, lambda run: pickle.loads(pickle.dumps(run))])
def test_a_deep_copy_or_a_pickle_goes_its_own_way(make, duplicate):
    run = make()
    run.run(3)
    other = duplicate(run)
    assert other.run(5) and run.nsteps == 3 and run.run(5)
    assert_same(other, run)


@pytest.mark.parametrize("make", [lattice_gas, rigid_pairs])
def test_a_shallow_copy_shares_the_atoms_and_has_its_own_field_and_log(make):
    log = io.StringIO()
    run = make(logfile=log)
    other = copy.copy(run)
    assert other.run(3) and other.atoms is run.atoms and log.getvalue().splitlines()[-1].split()[0] == "3"
    assert run.run(2) and max(run.get_gauss_residual(), other.get_gauss_residual()) < 1e-11


def test_a_copy_says_that_it_shares_the_trajectory(tmp_path):
    with pytest.warns(RuntimeWarning, match="to the same trajectory"):
        copy.deepcopy(lattice_gas(trajectory=tmp_path / "run.traj"))


def test_changes_that_cannot_be_followed_are_refused():
    atoms = Atoms("NaCl", [(2, 2, 6), (8, 8, 12)], charges=[1, -1], cell=CELL, pbc=True)
    atoms.arrays["radii"] = np.array([1.5, 2.0])
    slab = maggs.DielectricSlab(0, 4, 40, 80, width=1)
    run = MaxwellDynamics(atoms, units.fs, permittivity=slab, spacing=1.5, born_radii={"Na": 1.0})
    atoms.arrays["radii"][1] = 2.5
    with pytest.raises(ValueError, match=r"got 2\.5 Å in place of 2 Å for atom 1"):
        run.run(1)
    atoms.arrays["radii"][1] = 2.0
    atoms.set_celldisp([0, 0, 3])
    with pytest.raises(ValueError, match="celldisp"):
        run.run(1)
    atoms.set_celldisp([0, 0, 0])
    atoms.calc = maggs.MaggsCalculator()
    with pytest.raises(ValueError, match="count twice"):
        run.run(1)
    atoms.calc = None
    atoms.positions[1, 0] = 1e12
    with pytest.raises(ValueError, match="atom 1 at"):
        run.run(1)
    assert run.nsteps == 0


@pytest.mark.parametrize("first_kelvin", [600, 350])
def test_an_annealed_run_resumes(first_kelvin, tmp_path):
    def make(kelvin):
        return MaxwellDynamics(salt_between(CELL, (2, 16), 2), units.fs, kelvin, 80, rng=0, spacing=1.5)

    run, resumed = make(600), make(first_kelvin)
    run.run(2)
    run.set_temperature(350)
    run.run(2)
    run.save_checkpoint(tmp_path / "state")
    resumed.load_checkpoint(tmp_path / "state")
    assert run.run(5) and resumed.run(5) and np.array_equal(resumed.atoms.get_momenta(), run.atoms.get_momenta())
    with pytest.raises(ValueError, match=r"other temperature \(600 K, and this run has 500 K\)"):
        make(500).load_checkpoint(tmp_path / "state")


@pytest.mark.parametrize("make", MAKERS)
def test_a_checkpoint_from_within_a_step_holds_the_step_before(make, tmp_path):
    """As a handler of SIGTERM would save it."""
    run, twin, resumed = make(), make(), make()
    publish = run._publish
    run._publish = lambda: (publish(), run.save_checkpoint(tmp_path / "state"))
    assert run.run(3) and twin.run(3)
    resumed.load_checkpoint(tmp_path / "state")
    assert resumed.nsteps == 2 and resumed.run(1)
    assert_same(run, twin)
    assert resumed.atoms.positions == pytest.approx(twin.atoms.positions, abs=1e-8)


def test_the_start_is_observed_once_if_the_first_step_is_broken_off():
    run, seen = lattice_gas(), []
    run.attach(lambda: seen.append(run.nsteps))
    with mock.patch.object(run, "_advance", side_effect=KeyboardInterrupt), pytest.raises(KeyboardInterrupt):
        run.run(2)
    assert run.run(2) and seen == [0, 1, 2]


def test_a_run_makes_the_sweeps_that_single_steps_do_and_stops_for_each_observer():
    run, twin = (MonteCarlo(salt_between(CELL, (2, 16), 2), 300, 80, 3.0, rng=0) for _ in range(2))
    seen = {}
    for interval in (7, -10):
        run.attach(lambda: seen.update({run.nsteps: run.atoms.get_positions()}), interval)
    run.run(23)
    assert sorted(seen) == [0, 7, 10, 14, 21]
    for count in range(1, 24):
        twin.step()
        assert count not in seen or np.array_equal(seen[count], twin.atoms.positions)
    assert np.array_equal(run.atoms.positions, twin.atoms.positions)
