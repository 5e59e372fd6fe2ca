"""Titration and Donnan's equilibrium in any bath, against the exact sums for ideal ions."""

import numpy as np
import pytest
from ase import Atoms, units
from chains import NACL
from sampling import assert_within_error_bars, record
from scipy.stats import binom, poisson

from integrators import MaxwellDynamics, MonteCarlo, Reservoir, ShortRange, Titration, wca
from integrators.monte_carlo.bath import missing_salts
from maggs import DielectricSlab

KCL, KBR = Atoms("KCl", charges=[1, -1]), Atoms("KBr", charges=[1, -1])
CACL2, MGSO4 = Atoms("CaCl2", charges=[2, -1, -1]), Atoms("MgS", charges=[2, -2])
IDEAL, SITES, SIDE = 1e9, 8, 30.0
IONS_PER_MOLAR = units.mol * 1e-27 * SIDE**3


def gel():
    places = np.indices((2, 2, 2)).reshape(3, -1).T * SIDE / 2
    return Atoms("C8", places, charges=[0] * SITES, cell=[SIDE] * 3, pbc=True)


def exact_means(ions, ionised):
    """Each kind of ion is Poisson's, and so many sites are `ionised` with these weights, but the cell is neutral.

    `ions` holds rows of valence and mol/L. Return the mean number of ionised sites, and of each kind of ion.
    """
    numbers = np.ix_(np.arange(SITES + 1), *[np.arange(22)] * len(ions))
    weights, charge = ionised[numbers[0]], -numbers[0]
    for (valence, molar), number in zip(ions, numbers[1:], strict=True):
        weights = weights * poisson.pmf(number, molar * IONS_PER_MOLAR)
        charge = charge + valence * number
    weights = weights * (charge == 0)
    return [(weights * number).sum() / weights.sum() for number in numbers]


@pytest.mark.parametrize(
    ("salts", "counter_ion", "ions"),
    [
        ([(KCL, 0.1)], None, {"K": (1, 0.1), "Cl": (-1, 0.1)}),
        ([(CACL2, 0.05)], "Ca", {"Ca": (2, 0.05), "Cl": (-1, 0.1)}),
        ([(CACL2, 0.05), (KCL, 0.04)], None, {"Ca": (2, 0.05), "K": (1, 0.04), "Cl": (-1, 0.14)}),
        ([(NACL, 0.05), (KBR, 0.1)], None, {"Na": (1, 0.05), "Cl": (-1, 0.05), "K": (1, 0.1), "Br": (-1, 0.1)}),
    ],
)
def test_an_acid_has_its_donnan_shift(salts, counter_ion, ions):
    atoms, baths = gel(), [Reservoir(salt, activity, 1e-3) for salt, activity in salts]
    sampler = MonteCarlo(atoms, 300, IDEAL, 1e-3, 0, moves=[Titration(range(SITES), 4, 4.5, counter_ion), *baths])
    sampler.equilibrate(50)

    def counts():
        return [-atoms.get_initial_charges()[:SITES].sum(), *((atoms.symbols == name).sum() for name in ions)]

    ionised = binom.pmf(np.arange(SITES + 1), SITES, 1 / (1 + 10**-0.5))
    assert_within_error_bars(record(sampler, 4000, counts), exact_means(list(ions.values()), ionised), 0.1)
    assert all(ion.charge == ions[ion.symbol][0] for ion in atoms[SITES:])


def test_divalent_ions_titrate_an_acid_though_monovalent_ones_are_rare():
    atoms, baths = gel(), [Reservoir(MGSO4, 0.03, 1e-3), Reservoir(KCL, 1e-4, 1e-3)]
    sampler = MonteCarlo(atoms, 300, IDEAL, 1e-3, 0, moves=[Titration(range(SITES), 4, 4.5), *baths])
    ionised = binom.pmf(np.arange(SITES + 1), SITES, 1 / (1 + 10**-0.5))
    exact = exact_means([(2, 0.03), (-2, 0.03), (1, 1e-4), (-1, 1e-4)], ionised)[0]
    assert_within_error_bars(record(sampler, 1000, lambda: -atoms.get_initial_charges()[:SITES].sum()), exact, 0.1)
    assert sampler.get_gauss_residual() < 1e-10


@pytest.mark.parametrize("salt", [KCL, CACL2])
def test_sites_without_a_size_take_the_diameters_of_the_bath(salt):
    atoms = gel()
    sampler = MonteCarlo(atoms, 300, 80, rng=0, moves=[Titration(range(SITES), 4, 6), Reservoir(salt, 0.05, 4)])
    sampler.run(20)
    assert atoms.get_initial_charges()[:SITES].sum() < 0
    assert sampler.get_gauss_residual() < 1e-10


def test_a_bath_that_cannot_stand_in_for_one_proton_is_refused():
    with pytest.raises(ValueError, match="add a Reservoir of a little monovalent salt"):
        MonteCarlo(gel(), 300, 80, 4, moves=[Titration([0], 4, 5), Reservoir(MGSO4, 0.1, 4)])


@pytest.mark.parametrize(
    ("extra", "moves", "message"),
    [
        (Atoms(), [Titration([0], 4, 5, "Li", 4), Reservoir(KCL, 0.1, 4)], "the bath holds no Li"),
        (Atoms(), [Titration([0], 4, 5, "Ca", 4)], r"Ca gets a charge of \+1 e"),
        (Atoms("Na", [(5, 5, 5)], charges=[1]), [Titration([0], 4, 5, diameter=4), Reservoir(KCL, 0.1, 4)], "1 Na"),
    ],
)
def test_counter_ions_that_do_not_fit_get_a_warning(extra, moves, message):
    with pytest.warns(RuntimeWarning, match=message):
        MonteCarlo(gel() + extra, 300, 80, 4, moves=moves)


@pytest.mark.parametrize("width", [0, 0.5])
def test_ions_beside_a_metal_are_at_home_in_any_solvent(width):
    atoms = Atoms("KBr", [(5, 5, 20), (15, 15, 25)], charges=[1, -1], cell=(30, 30, 50), pbc=True)
    atoms.calc = ShortRange(wca(5, 0.04))
    metal = DielectricSlab(0, 9, inside=1e5, outside=2, width=width)
    assert MaxwellDynamics(atoms, 0.5, 450, metal, rng=0).run(3)  # A warning would be an error.


def test_an_ion_in_oil_is_warned_of_beside_a_metal_and_after_heating():
    def metal_water_and_oil(x, y, z):
        return np.select([z % 50 < 5, z % 50 < 40], [1e5, 78.5], 2.0)

    atoms = Atoms("K", [(5, 5, 45)], charges=[1], cell=(30, 30, 50), pbc=True)
    dynamics = MaxwellDynamics(atoms, 0.1, 0, metal_water_and_oil, rng=0)
    dynamics.run(1)
    dynamics.set_temperature(300)
    with pytest.warns(RuntimeWarning, match="permittivity of 2 without paying"):
        dynamics.run(1)


@pytest.mark.parametrize(
    ("charges", "salts", "expected"),
    [
        ([1, -1, 2], [[0, 1], [2, 1, 1]], []),
        ([1, -1, 1, -1], [[0, 1], [2, 3]], [[0, 3]]),
        ([3, -2, 1], [[0, 0, 1, 1, 1], [1, 2, 2]], [[0, 1, 1, 2]]),  # or the number of La would stay odd or even
    ],
)
def test_a_bath_gets_just_the_salts_that_it_lacks(charges, salts, expected):
    assert missing_salts(salts, np.array(charges, float), np.ones(len(charges))) == expected
