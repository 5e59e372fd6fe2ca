"""Molecules in Monte Carlo."""

import numpy as np
import pytest
from ase import Atoms, units
from ase.calculators.mixing import SumCalculator
from ase.calculators.morse import MorsePotential
from ase.constraints import FixAtoms
from chains import bead_chain
from ewald import COULOMB
from ewald_sampler import image_table, sample_chain
from sampling import assert_within_error_bars, mean_and_error, record

from integrators import MonteCarlo, ShortRange, Titration, fene, harmonic, wca
from maggs import MaggsCalculator

KT = units.kB * 298.15


def springy_chain(beads, side, charge=0.0):
    atoms, bonds = bead_chain(beads, 5.0, charge=charge)
    atoms.cell, atoms.pbc, atoms.calc = [side] * 3, True, ShortRange(bonds=[(harmonic(KT, 5.0), bonds)])
    return atoms


def assert_agree(ours, theirs, precision):
    (mean, error), (other, other_error) = mean_and_error(ours), mean_and_error(theirs)
    assert np.all(np.abs(mean - other) < 4 * np.hypot(error, other_error)), (mean, other, error, other_error)
    assert np.all(np.hypot(error, other_error) < np.multiply(precision, other)), (error / other, other_error / other)


@pytest.fixture(scope="module")
def model():
    return image_table(50.0), 50.0, COULOMB / (78.5 * KT), 4.0, 1.0, 5.0


@pytest.mark.slow
def test_a_charged_chain_has_the_size_that_an_ewald_sampler_gives(model):
    atoms = springy_chain(10, 50, charge=-1)
    atoms += Atoms("Na10", atoms.positions + 12, charges=[1] * 10)
    sampler = MonteCarlo(atoms, 298.15, 78.5, 4.0, rng=0)
    sampler.equilibrate(300)
    sizes = record(sampler, 10_000, lambda: atoms.positions[:10].var(axis=0).sum())
    assert_agree(sizes, sample_chain(10, model, 50.0, 300_000, np.random.default_rng(0))[5000:, 0], 0.015)
    assert np.mean(sizes) > 1.25 * sample_chain(10, model, -50.0, 100_000, np.random.default_rng(0))[:, 0].mean()


@pytest.mark.slow
def test_a_charged_chain_holds_on_to_its_protons(model):
    atoms = springy_chain(10, 50)
    sampler = MonteCarlo(atoms, 298.15, 78.5, 4.0, rng=0, moves=[Titration(range(10), 4.0, 4.7, "Na", 4.0)])
    sampler.equilibrate(300)
    rows = record(sampler, 8000, lambda: (atoms.positions[:10].var(axis=0).sum(), len(atoms) / 10 - 1))
    assert_agree(
        rows, sample_chain(10, model, 0.7 * np.log(10), 300_000, np.random.default_rng(0))[5000:], (0.02, 0.01)
    )
    assert np.mean(rows, axis=0)[1] < 1 / (1 + 10**-0.7) - 0.08  # Henderson and Hasselbalch's share


@pytest.mark.parametrize("grafted", [pytest.param(False, marks=pytest.mark.slow), True])
def test_a_stiff_ideal_chain_has_its_exact_size(grafted):
    """Its bonds are independent, so ⟨bᵢ·bⱼ⟩ = ⟨b⟩² ⟨cos θ⟩^|i−j|. It is longer than its cell."""
    (atoms, bonds), spring, bend = bead_chain(24, 2.0), fene(30 * KT / 9, 3.0), harmonic(3 * KT, np.pi)
    angles = np.column_stack([bonds[:-1], bonds[1:, 1]])
    atoms.cell, atoms.pbc, atoms.constraints = (14, 15, 17), True, FixAtoms([0] if grafted else [])
    atoms.calc = ShortRange(bonds=[(spring, bonds)], angles=[(bend, angles)])
    r, angle = np.linspace(0, 3, 2001)[1:-1], np.linspace(0, np.pi, 2001)
    weights, apart = r**2 * np.exp(-spring(r) / KT), np.abs(np.subtract.outer(range(23), range(23)))
    cosine = np.average(-np.cos(angle), weights=np.sin(angle) * np.exp(-bend(angle) / KT))
    exact = (
        23 * np.average(r**2, weights=weights) + np.average(r, weights=weights) ** 2 * (cosine**apart)[apart > 0].sum()
    )
    sampler = MonteCarlo(atoms, 298.15, rng=0)
    sampler.equilibrate(300)
    assert_within_error_bars(record(sampler, 10_000, lambda: atoms.get_distance(0, 23) ** 2), exact, 0.04 * exact)
    assert ("translation" in sampler.acceptance_by_move) != grafted


def test_exclusions_and_pair_terms_give_a_dimer_its_exact_length():
    pair, spring = wca(3.0, KT), harmonic(KT, 3.0)
    atoms = Atoms("NaCl", [(0, 0, 0), (3.5, 0, 0)], charges=[2, -2], cell=[200] * 3, pbc=True)
    atoms.calc = SumCalculator([ShortRange({("Na", "Cl"): pair}, bonds=[(spring, [(0, 1)])]), MaggsCalculator()])
    sampler, r = MonteCarlo(atoms, 298.15, 78.5, rng=0, exclusions=[(0, 1, 0.5)]), np.linspace(2, 9, 2001)
    sampler.equilibrate(300)
    weights = r**2 * np.exp((2 * COULOMB / (78.5 * r) - pair(r) - spring(r)) / KT)
    assert_within_error_bars(
        record(sampler, 8000, lambda: atoms.get_distance(0, 1)), np.average(r, weights=weights), 0.02
    )


def test_other_calculators_are_ignored_with_a_warning():
    atoms = springy_chain(3, 30)
    own, atoms.calc = atoms.calc, MorsePotential()
    with pytest.warns(RuntimeWarning, match="ignores the MorsePotential"):
        sampler = MonteCarlo(atoms, 300, rng=0)
    atoms.calc = own
    with pytest.raises(ValueError, match="when the sampler is made"):
        sampler.run(1)


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        ({"bonds": [(fene(1, 4), [(1, 2)])]}, r"atoms 1 \(C\) and 2 \(C\)"),
        ({"bonds": [(fene(1, 9), [(1, 3)])]}, "index the 3 atoms"),
        ({"pairs": wca(15, 1e-9)}, "half the cell"),
    ],
)
def test_terms_that_do_not_fit_are_refused(terms, message):
    atoms = springy_chain(3, 30)
    atoms.calc = ShortRange(**terms)
    with pytest.raises(ValueError, match=message):
        MonteCarlo(atoms, 300)
