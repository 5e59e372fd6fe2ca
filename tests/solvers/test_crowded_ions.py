"""Ions of a finite size, and species with rooms of their own, against a direct minimisation of the free energy."""

import numpy as np
import pytest
from scipy.optimize import minimize
from scipy.special import xlogy
from systems import dense_operator, gauss_residual, random_problem

import maggs
from maggs import Species

SIZE = 0.5
MIXTURES = {
    "reservoir": [Species(2, bulk=0.3), Species(-1, bulk=0.6)],
    "counted": [Species(2, amount=0.3), Species(-1, amount=1.4)],
    "both": [Species(1, bulk=0.3), Species(-1, bulk=0.3), Species(-2, amount=0.2), Species(3, bulk=0)],
}


def problem():
    """A net charge of 0.8, which is so uneven that some sites fill."""
    grid, rho, permittivity = random_problem((3, 4), contrast=3)
    return grid, 20 * rho + 0.8 / grid.volume, 0.2 * permittivity


def least_free_energy(grid, rho, permittivity, species):
    """Over the occupancies of the sites, with the entropy of a lattice gas."""
    species = [ion for ion in species if ion.amount or ion.bulk]
    volume, sites = SIZE**2, grid.node_volume / SIZE**2
    green = np.linalg.pinv(dense_operator(grid, permittivity))
    valences = np.array([ion.charge for ion in species])
    empty_in_bulk = 1 - volume * sum(ion.bulk or 0 for ion in species)
    # Against the reservoir, or for a counted species against ∫ c ln c.
    costs = np.array(
        [1 - np.log(volume) if ion.amount else np.log(empty_in_bulk / (volume * ion.bulk)) for ion in species]
    )

    def occupancies(logits):
        weights = np.exp(logits.reshape(len(species), -1))
        return weights / (1 + weights.sum(axis=0))

    def density(logits):
        return rho.ravel() + valences @ occupancies(logits) / volume

    def free_energy(logits):
        full = occupancies(logits)
        empty = 1 - full.sum(axis=0)
        of_sites = xlogy(full, full).sum(axis=0) + xlogy(empty, empty) + costs @ full - np.log(empty_in_bulk)
        return 0.5 * grid.node_volume * density(logits) @ green @ density(logits) + sites * of_sites.sum()

    def misses(logits):
        amounts = sites * occupancies(logits).sum(axis=1)
        counted = [amount - ion.amount for amount, ion in zip(amounts, species, strict=True) if ion.amount]
        return counted if len(counted) == len(species) else [*counted, density(logits).sum()]

    start = np.full(len(species) * grid.size, -2.0)
    options = {"ftol": 1e-13, "maxiter": 2000}
    return minimize(free_energy, start, constraints={"type": "eq", "fun": misses}, options=options).fun


@pytest.mark.parametrize("mixture", MIXTURES)
@pytest.mark.slow
def test_the_bounds_hold_the_least_free_energy_between_them(mixture):
    grid, rho, permittivity = problem()
    species = MIXTURES[mixture]
    solution = maggs.minimize(grid, rho, permittivity, species, ion_size=SIZE)
    least = least_free_energy(grid, rho, permittivity, species)
    assert solution.energy == pytest.approx(least, abs=1e-5)
    assert len(solution.history) > 3
    assert (solution.history.lower_bound <= least + 1e-5).all() and (solution.history.energy >= least - 1e-5).all()
    assert gauss_residual(solution, rho, species) < 1e-10
    assert 0.7 < SIZE**2 * solution.concentrations.sum(axis=0).max() < 1


@pytest.mark.parametrize("mixture", MIXTURES)
@pytest.mark.parametrize("has_rooms", [False, True])
def test_small_ions_are_boltzmanns(mixture, has_rooms):
    grid, rho, permittivity = problem()
    species = MIXTURES[mixture]
    room = np.random.default_rng(1).uniform(-0.2, 1.5, grid.shape).clip(0, 1)
    rooms = np.array([room ** (1 + index) for index in range(len(species))]) if has_rooms else None
    points = maggs.minimize(grid, rho, permittivity, species, accessibility=rooms)
    small = maggs.minimize(grid, rho, permittivity, species, accessibility=rooms, ion_size=1e-5)
    assert small.energy == pytest.approx(points.energy, abs=1e-6)
    assert small.concentrations == pytest.approx(points.concentrations, rel=1e-5, abs=1e-8)


@pytest.mark.parametrize("linear", [False, True])
def test_each_species_keeps_to_its_own_room(linear):
    grid, rho, permittivity = problem()
    rooms = np.random.default_rng(1).uniform(-0.5, 1.5, (2, *grid.shape)).clip(0, 1)
    species = MIXTURES["reservoir"]
    solution = maggs.minimize(grid, 0.1 * rho, permittivity, species, accessibility=rooms, linear=linear)
    for ion, room, concentration in zip(species, rooms, solution.concentrations, strict=True):
        energy = ion.charge * solution.potential
        assert concentration == pytest.approx(ion.bulk * room * (1 - energy if linear else np.exp(-energy)))
    assert gauss_residual(solution, 0.1 * rho, species) < 1e-10
    assert solution.energy - solution.lower_bound < 1e-12


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"ion_size": 1.1}, "overfill their sites: ion_size must be below 1.05"),
        (
            {"species": MIXTURES["counted"], "ion_size": 5},
            "overfill their sites: .* 25 leaves room for.*smaller ion_size",
        ),
        (
            {"species": [Species(1, bulk=1e-3), Species(-1, bulk=1e-3)], "ion_size": 9},
            "would overfill.*smaller ion_size",
        ),
        ({"ion_size": 0.5, "linear": True}, "ion_size needs the nonlinear equation"),
        ({"ion_size": -1}, "ion_size must be zero or positive"),
        ({"ion_size": 0.5, "accessibility": np.random.default_rng(0).random((2, 3, 4))}, "must lie within that of"),
    ],
)
def test_ions_that_do_not_fit_are_refused(options, message):
    grid, rho, permittivity = problem()
    with pytest.raises(ValueError, match=message):
        maggs.minimize(grid, rho, permittivity, **{"species": MIXTURES["reservoir"]} | options)
