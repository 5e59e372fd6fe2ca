"""Reservoirs, titration and test insertion."""

import ase.io
import numpy as np
import pytest
from ase import Atoms, units
from ase.constraints import FixAtoms
from chains import NACL, bead_chain
from electrolytes import salt_on_a_lattice
from ewald import COULOMB
from sampling import assert_within_error_bars, mean_and_error, record
from scipy.special import gammaln

from integrators import MonteCarlo, Reservoir, ShortRange, Titration, harmonic
from maggs import DielectricSlab

KT, MOLAR = units.kB * 298.15, units.mol * 1e-27
CACL2 = Atoms("ClCaCl", charges=[-1, 2, -1])
IDEAL = 1e9  # a permittivity
# Hard spheres of 4.25 Å: the Gibbs–Duhem integral of the osmotic coefficients of Rasaiah, Card and Valleau
# (J. Chem. Phys. 56, 248), good to 0.02.
LOG_GAMMAS = [(0.00911, -0.097), (0.10376, -0.231), (1.0001, -0.126)]


def empty(*cell, pbc=True):
    return Atoms(cell=cell, pbc=pbc)


def insertions(sampler, salt, diameters, trials, calls=16, sweeps=10):
    """In kT, with its error."""
    values = record(
        sampler, calls * sweeps, lambda: sampler.get_excess_chemical_potential(salt, diameters, trials), sweeps
    )
    mean, error = mean_and_error(np.exp(-np.array(values) / KT))
    return -np.log(mean), error / mean


@pytest.mark.parametrize(("molar", "log_gamma"), LOG_GAMMAS)
def test_activity_coefficients_by_insertion(molar, log_gamma):
    sampler = MonteCarlo(salt_on_a_lattice(6, molar), 298.15, 78.5, 4.25, rng=0)
    sampler.equilibrate(100)
    pair, error = insertions(sampler, NACL, 4.25, 10_000)
    assert pair / 2 == pytest.approx(log_gamma, abs=0.02) and error / 2 < 0.007


@pytest.mark.parametrize(("molar", "log_gamma"), LOG_GAMMAS)
def test_activity_coefficients_by_a_reservoir(molar, log_gamma):
    atoms, activity = empty(*salt_on_a_lattice(6, molar).cell.lengths()), molar * np.exp(log_gamma)
    sampler = MonteCarlo(atoms, 298.15, 78.5, 4.25, rng=0, moves=[Reservoir(NACL, activity, 4.25)])
    sampler.equilibrate(300)
    ions, error = mean_and_error(record(sampler, 4000, lambda: len(atoms)))
    assert np.log(2 * activity * MOLAR * atoms.get_volume() / ions) == pytest.approx(log_gamma, abs=0.02)
    assert error < 0.007 * ions and sampler.get_gauss_residual() < 1e-10 and not atoms.get_initial_charges().sum()


@pytest.mark.parametrize(("molar", "pair"), [(0.01, -0.219), (0.03, -0.326), (0.1, -0.510)])
def test_soft_ions_match_espresso(molar, pair):
    """From the grand-canonical tutorial of ESPResSo, each good to 0.004 kT."""
    sampler = MonteCarlo(
        salt_on_a_lattice(8, molar), 298.15, COULOMB / (7.1 * KT), 3.55, 0, potential="wca", epsilon=KT
    )
    sampler.equilibrate(100)
    ours, error = insertions(sampler, NACL, 3.55, 12_000)
    assert abs(ours - pair) < 3 * np.hypot(error, 0.004) and error < 0.004


@pytest.mark.parametrize(("salt", "counts"), [(CACL2, (1, 2)), (Atoms("Al2S3", charges=[3, 3, -2, -2, -2]), (2, 3))])
def test_an_ideal_reservoir_gives_the_exact_distribution(salt, counts):
    atoms, units_ = empty(20, 23, 0, pbc=(1, 1, 0)), np.arange(40)
    sampler = MonteCarlo(atoms, 298.15, IDEAL, rng=0, walls={"z": (3, 20)}, moves=[Reservoir(salt, 0.4, 1e-3)])
    logs = sum(n * units_ * np.log(n * 0.4 * MOLAR * 20 * 23 * 17) - gammaln(n * units_ + 1) for n in counts)
    exact = np.exp(logs) / np.exp(logs).sum()
    assert_within_error_bars(record(sampler, 8000, lambda: len(atoms) / len(salt) == units_[1:4]), exact[1:4], 0.015)


@pytest.mark.slow
def test_a_divalent_reservoir_agrees_with_insertion():
    atoms = empty(80, 90, 100)
    sampler = MonteCarlo(atoms, 298.15, 78.5, rng=0, moves=[Reservoir(CACL2, 0.06, [4, 5, 4])])
    sampler.equilibrate(500)
    ions, error = mean_and_error(record(sampler, 6000, lambda: len(atoms)))
    while len(atoms) != 3 * round(ions / 3):
        sampler.step()
    closed = MonteCarlo(atoms.copy(), 298.15, 78.5, np.where(atoms.numbers == 20, 5, 4), rng=1)
    excess, excess_error = insertions(closed, CACL2, [4, 5, 4], 10_000)
    expected = 3 * np.log(0.06 * MOLAR * atoms.get_volume() / (ions / 3 + 5 / 6))  # for one more unit than there are
    assert abs(excess - expected) < 4 * np.hypot(excess_error, 3 * error / ions) < 0.15 and excess < -1.5


def test_two_reservoirs_mix_as_an_ideal_solution_would():
    atoms, moves = empty(50, 50, 60), [Reservoir(NACL, 0.3, 1e-3), Reservoir(CACL2, 0.2, 1e-3)]
    sampler = MonteCarlo(atoms, 298.15, IDEAL, rng=0, moves=moves)
    sampler.equilibrate(100)
    counts = record(sampler, 2500, lambda: [(atoms.numbers == number).sum() for number in (11, 20, 17)])
    assert np.mean(counts, axis=0) == pytest.approx(np.array([0.3, 0.2, 0.7]) * MOLAR * atoms.get_volume(), rel=0.03)


@pytest.mark.parametrize("ph", [3.5, 4.9])
def test_henderson_hasselbalch(ph):
    atoms, pkas = salt_on_a_lattice(2, 0.1), np.array([4.0, 4.5] * 4)
    atoms.numbers[:], atoms.constraints = 6, FixAtoms([0, 1])
    atoms.set_initial_charges([0, 1] * 4)
    sampler = MonteCarlo(atoms, 298.15, IDEAL, 1e-3, rng=0, moves=[Titration(range(8), pkas, ph, "K", 1e-3)])
    shares = record(sampler, 5000, lambda: ([0, 1] * 4 - atoms.get_initial_charges()[:8]).reshape(4, 2).mean(axis=0))
    assert_within_error_bars(shares, 1 / (1 + 10 ** (pkas[:2] - ph)), 0.01)


@pytest.mark.slow
@pytest.mark.parametrize("pbc", [(1, 1, 0), True])
def test_the_contact_theorem(pbc):
    """The ions' density at a wall is P/kT + 2πℓσ². The pressure is Rasaiah, Card and Valleau's."""
    places = np.indices((7, 7, 2)).reshape(3, -1).T * (15, 15, 50) + (0, 0, 7)
    atoms, density = Atoms("Na98", places, charges=[1] * 98, cell=(110, 110, 130), pbc=pbc), -49 / 110**2
    walls, bath = {"walls": {"z": (0, 64)}, "wall_charges": {"z": (density, density)}}, Reservoir(NACL, 0.0824, 4.25)
    sampler = MonteCarlo(atoms, 298.15, 78.5, 4.25, rng=0, moves=[bath], **walls)
    sampler.equilibrate(300)

    def at_contact():
        t = (32 - 2.125 - np.abs(atoms.positions[:, 2] - 32)) / 2  # a parabola through the first 2 Å
        return ((9 - 36 * t + 30 * t**2) * (t < 1)).sum() / (2 * 2 * 110**2)

    exact = 0.9445 * 2 * 0.10376 * MOLAR + 2 * np.pi * COULOMB / (78.5 * KT) * density**2
    assert_within_error_bars(record(sampler, 12_000, at_contact), exact, 0.025 * exact)


@pytest.mark.slow
def test_insertion_and_a_reservoir_agree_between_dielectric_walls():
    atoms, options = empty(70, 75, 24), {"permittivity": DielectricSlab(-4, 8, 2, 78.5), "walls": {"z": (0, 16)}}
    sampler = MonteCarlo(atoms, 298.15, rng=0, moves=[Reservoir(NACL, 1.0, 4.25)], **options)
    sampler.equilibrate(300)
    ions, error = mean_and_error(record(sampler, 4000, lambda: len(atoms)))
    while len(atoms) != 2 * round(ions / 2):
        sampler.step()
    # Waves of charge along the slit last some 30 sweeps, so many configurations count for more than many trials.
    closed = MonteCarlo(atoms.copy(), 298.15, diameters=4.25, rng=1, **options)
    excess, excess_error = insertions(closed, NACL, 4.25, 400, calls=200, sweeps=40)
    expected = 2 * np.log(MOLAR * 70 * 75 * 11.75 / (ions / 2 + 0.75))
    assert abs(excess - expected) < 4 * np.hypot(excess_error, 2 * error / ions) < 0.2


def test_insertion_leaves_the_run_as_it_was():
    samplers = [MonteCarlo(salt_on_a_lattice(4, 1.0), 300, 80, 4, 0, born_radii={"K": 2.2}) for _ in range(2)]
    first, second = (samplers[0].get_excess_chemical_potential(Atoms("KCl", charges=[1, -1]), 4, 2000) for _ in "12")
    assert first != second and all(sampler.run(5) for sampler in samplers)
    assert np.array_equal(samplers[0].atoms.positions, samplers[1].atoms.positions)


def test_a_buried_site_needs_a_born_radius_and_then_keeps_its_proton():
    atoms = Atoms("O", [(5, 5, -1)], charges=[0], cell=(30, 30, 40), pbc=True, constraint=FixAtoms([0]))
    options = {"walls": {"z": (0, 30)}, "moves": [Titration([0], 4, 5, diameter=4)], "diameters": 2, "rng": 0}
    with pytest.warns(RuntimeWarning, match="site 0 lies in a low permittivity"):
        MonteCarlo(atoms, 298.15, DielectricSlab(-5, 10), **options)
    sampler = MonteCarlo(atoms, 298.15, DielectricSlab(-5, 10), born_radii=1, **options)
    assert record(sampler, 50, lambda: len(atoms)) == [1] * 50


def test_charged_walls_without_their_counter_ions_get_a_warning():
    walls = {"walls": {"z": (0, 30)}, "wall_charges": {"z": (-0.01, 0)}}
    with pytest.warns(RuntimeWarning, match="net charge of -9 e"):
        MonteCarlo(empty(30, 30, 0, pbc=(1, 1, 0)), 298.15, 78.5, moves=[Reservoir(NACL, 0.1, 4)], **walls)


def mixed_up():
    """Counter-ions come first, so the chain must move to the front."""
    chain, bonds = bead_chain(4, 4.5, start=(1, 9, 9))
    atoms = Atoms("NaCl", [(5, 20, 20), (15, 20, 20)], charges=[1, -1], cell=[30] * 3, pbc=True) + chain
    atoms.set_tags(range(1, 7))
    atoms.set_masses([23, 35, 1, 2, 3, 4])
    atoms.constraints, atoms.calc = FixAtoms([2]), ShortRange(bonds=[(harmonic(1.0, 4.5), bonds + 2)])
    return atoms, [Reservoir(NACL, 0.5, 4), Titration(np.arange(6) > 2, 4, 4.5, diameter=4)]


def test_atoms_grow_and_shrink_in_place(tmp_path):
    (atoms, moves), sizes = mixed_up(), []
    with MonteCarlo(atoms, 300, 80, 4, 0, moves=moves, trajectory=tmp_path / "run.traj") as sampler:
        for _ in sampler.irun(60):
            sizes.append(len(atoms))
            assert atoms.get_tags()[:4].tolist() == [3, 4, 5, 6] and atoms.get_masses()[:4].tolist() == [1, 2, 3, 4]
            assert np.array_equal(atoms.get_initial_charges()[4:], np.where(atoms.numbers[4:] == 11, 1, -1))
            assert atoms.get_masses()[4:].min(initial=23) > 22 and not atoms.get_initial_charges().sum()
    assert atoms.positions[0].tolist() == [1, 9, 9] and atoms.get_potential_energy() < 0.3
    assert [len(frame) for frame in ase.io.read(tmp_path / "run.traj", ":")] == sizes and len(set(sizes)) > 5


def test_a_later_sampler_knows_which_sites_have_lost_their_protons(tmp_path):
    atoms, _ = mixed_up()
    MonteCarlo(atoms, 300, 80, 4, 0, moves=[Titration([3, 4, 5], 4, 12, diameter=4)]).run(100)
    ase.io.write(tmp_path / "last.traj", atoms)
    atoms = ase.io.read(tmp_path / "last.traj")
    sites = np.flatnonzero(atoms.get_tags() > 3)
    assert atoms.get_initial_charges()[sites].tolist() == [-1] * 3
    MonteCarlo(atoms, 300, 80, 4, 0, moves=[Titration(sites, 4, -3, diameter=4)]).run(300)
    assert not atoms.get_initial_charges()[sites].any() and len(atoms) == 6


def test_a_resumed_run_is_bit_identical(tmp_path):
    def make(seed, ph=4.5):
        atoms, (salt, _) = mixed_up()
        atoms.pbc, moves = (1, 1, 0), [salt, Titration([3, 4, 5], 4, ph, diameter=4)]
        return MonteCarlo(
            atoms, 300, DielectricSlab(0, 6, 2, 80), 4, seed, walls={"z": (0, 30)}, born_radii=2, moves=moves
        )

    unbroken, resumed = make(0), make(1)
    unbroken.equilibrate(20)
    unbroken.run(9)
    unbroken.save_checkpoint(tmp_path / "state")
    resumed.load_checkpoint(tmp_path / "state")
    assert unbroken.run(20) and resumed.run(20) and resumed.acceptance_by_move == unbroken.acceptance_by_move
    assert resumed.atoms == unbroken.atoms and resumed.get_thermal_field_energy() == unbroken.get_thermal_field_energy()
    with pytest.raises(ValueError, match="other moves"):
        make(0, ph=5).load_checkpoint(tmp_path / "state")


@pytest.mark.parametrize(
    ("moves", "message"),
    [
        (lambda: [Reservoir("NaCl", 0.1, 4)], "salt must be ASE Atoms"),
        (lambda: [Reservoir(Atoms("NaCl"), 0.1, 4)], "salt must have charges"),
        (lambda: [Reservoir(Atoms("NaCl", charges=[2, -1]), 0.1, 4)], "salt must be neutral"),
        (lambda: [Reservoir(NACL, -0.1, 4)], "activity must be positive"),
        (lambda: [Reservoir(NACL, 0.1, 3)], "diameters must agree"),
        (lambda: [Reservoir(NACL, 1e9, 4)], "too large for memory"),
        (lambda: [Reservoir(Atoms("KF", charges=[1, -1]), 0.1)], "keep opposite charges apart"),
        (lambda: [Reservoir(NACL, 0.1, 4), Titration([3], 4, 4, diameter=3)], "one diameter"),
        (lambda: [Titration([6], 4, 4, diameter=4)], "sites must index the 6 atoms"),
        (lambda: [Titration([3, 3], 4, 4, diameter=4)], "each atom once"),
        (lambda: [Titration([3], [4, 5], 4)], "pKa must be one number"),
        (lambda: [Titration([3], 4, 4, "Na+")], "counter_ion must be"),
        (lambda: ["NaCl"], "moves must be a list"),
    ],
)
def test_bad_moves_are_named_and_change_nothing(moves, message):
    atoms, _ = mixed_up()
    with pytest.raises(ValueError, match=message):
        MonteCarlo(atoms, 300, 80, 4, moves=moves())
    assert atoms == mixed_up()[0]
