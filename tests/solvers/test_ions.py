import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, special
from systems import dense_operator, gauss_residual, random_problem, sphere_packing

import maggs
from maggs import Species
from maggs.solvers.flux_moves.ion_moves import move_ions


def dual_minimum(grid, rho, permittivity, species, accessibility=1.0):
    """The minimum energy, from a general-purpose optimiser on the dual functional."""
    matrix, volume, share = (
        dense_operator(grid, permittivity),
        grid.node_volume,
        np.broadcast_to(accessibility, grid.shape).ravel(),
    )

    def dual(phi):
        value, slope = (volume * (0.5 * phi @ matrix @ phi - rho.ravel() @ phi), volume * (matrix @ phi - rho.ravel()))
        for ion in (ion for ion in species if ion.amount != 0):
            weights = volume * share * np.exp(-ion.charge * phi)
            if ion.amount is None:
                value, amounts = value + ion.bulk * (weights.sum() - volume * share.sum()), ion.bulk * weights
            else:
                value, amounts = (
                    value + ion.amount * np.log(weights.sum() / ion.amount),
                    ion.amount * weights / weights.sum(),
                )
            slope -= ion.charge * amounts
        return value, slope

    return -optimize.minimize(dual, np.zeros(grid.size), jac=True, method="BFGS", tol=1e-10).fun


@given(
    st.floats(-60, 5), st.floats(-60, 5), st.floats(-300, 300), st.floats(-3, 3), st.sampled_from([-3, -1, 0, 0.5, 2])
)
def test_an_ion_move_conserves_and_lowers_the_energy(log_tail, log_head, flux, log_resistance, valence):
    tail, head, resistance, volume = np.exp(log_tail), np.exp(log_head), np.exp(log_resistance), 0.3

    def energy(tail, head, flux):
        return 0.5 * resistance * flux**2 + volume * (special.xlogy(tail, tail) + special.xlogy(head, head))

    new_tail, new_head, new_flux = moved = move_ions(tail, head, flux, resistance, float(valence), volume)
    assert new_tail > 0 and new_head > 0
    assert new_tail + new_head == pytest.approx(tail + head, rel=1e-14, abs=0)
    assert new_flux - flux == pytest.approx(valence * volume * (new_tail - tail), abs=1e-12)
    trials = [
        energy(tail - t, head + t, flux - valence * volume * t) for t in np.append(np.linspace(-head, tail, 50), 0)
    ]
    assert energy(*moved) <= min(trials) + 1e-13 * (1 + abs(min(trials)))


def test_every_local_sweep_conserves_and_lowers_the_energy():
    grid, rho, permittivity = random_problem((5, 6, 4))
    species, iterates = [Species(2, amount=3), Species(-1, amount=6)], []
    solution = maggs.minimize(grid, 20 * rho, permittivity, species, "local", callback=iterates.append)
    for iterate in iterates:
        assert gauss_residual(iterate, 20 * rho, species) < 1e-11 and iterate.concentrations.min() > 0
        assert np.allclose(iterate.concentrations.sum(axis=(1, 2, 3)) * grid.node_volume, [3, 6], rtol=1e-13)
    assert (np.diff(solution.history.energy) < 1e-13 * abs(solution.energy)).all()


@given(
    st.lists(st.integers(2, 5), min_size=2, max_size=3),
    st.floats(1, 1e3),
    st.lists(st.tuples(st.sampled_from([-2, -1, 1, 3]), st.floats(0.1, 5)), min_size=1, max_size=3),
    st.integers(0, 999),
)
def test_methods_agree_and_their_bounds_enclose_the_minimum(shape, contrast, ions, seed):
    grid, rho, permittivity = random_problem(tuple(shape), seed, contrast)
    species = [Species(charge, amount=amount) for charge, amount in ions]
    rho = 5 * rho - sum(charge * amount for charge, amount in ions) / grid.volume
    minimum = dual_minimum(grid, rho, permittivity, species)
    local, newton = (maggs.minimize(grid, rho, permittivity, species, method) for method in ("local", "newton"))
    assert np.allclose(local.concentrations, newton.concentrations, rtol=1e-5)
    for solution in (local, newton):
        assert solution.energy == pytest.approx(minimum, abs=1e-8)
        assert (solution.history.lower_bound < minimum + 1e-8).all() and (
            solution.history.energy > minimum - 1e-8
        ).all()
        assert gauss_residual(solution, rho, species) < 1e-10


@pytest.mark.parametrize(
    "species",
    [
        [Species(1, bulk=0.5), Species(-2, bulk=0.25)],
        [Species(-1, bulk=1e-9)],
        [Species(1, amount=2), Species(-1, bulk=0.3), Species(0, bulk=1), Species(2, amount=0)],
    ],
)
def test_reservoirs_and_accessibility(species):
    grid, rho, permittivity = random_problem((4, 5, 3))
    accessibility = np.random.default_rng(1).uniform(-0.5, 1.5, grid.shape).clip(0, 1)
    solution = maggs.minimize(grid, rho + 0.4, permittivity, species, accessibility=accessibility)
    assert solution.energy == pytest.approx(
        dual_minimum(grid, rho + 0.4, permittivity, species, accessibility), abs=1e-7
    )
    assert gauss_residual(solution, rho + 0.4, species) < 1e-12
    for ion, c in zip(species, solution.concentrations, strict=True):
        boltzmann = accessibility * np.exp(-ion.charge * solution.potential)
        assert np.allclose(
            c, boltzmann * (ion.bulk or ion.amount / (grid.node_volume * boltzmann.sum())), rtol=1e-11, atol=0
        )


@pytest.mark.parametrize("kind", ["amount", "bulk"])
def test_the_linear_equation_is_the_weak_limit(kind):
    grid, rho, permittivity = random_problem((6, 5, 4))
    species, accessibility = [Species(2, **{kind: 3}), Species(-1, **{kind: 6})], permittivity > 2
    linear, full = (
        maggs.minimize(grid, 1e-3 * rho, permittivity, species, accessibility=accessibility, linear=flag)
        for flag in (True, False)
    )
    assert np.allclose(linear.potential, full.potential, rtol=0, atol=1e-4 * np.abs(full.potential).max())
    empty = maggs.minimize(grid, 0 * rho, permittivity, species, accessibility=accessibility)
    assert linear.energy - empty.energy == pytest.approx(full.energy - empty.energy, rel=1e-4)
    assert gauss_residual(linear, 1e-3 * rho, species) < 1e-12


def charged_plane(n, length, sigma, species, **options):
    grid = maggs.Grid((n, 2), (length, 1.0))
    rho = np.zeros(grid.shape)
    rho[0] = sigma / grid.spacing[0]
    return grid.coordinates()[0][:, 0], maggs.minimize(grid, rho, 1.0, species, tol=1e-9, **options)


def assert_second_order(errors, largest):
    assert np.allclose(np.log2(np.divide(errors[:-1], errors[1:])), 2, atol=0.1) and errors[-1] < largest


@pytest.mark.parametrize("method", ["local", "newton"])
def test_counter_ions_between_planes(method):
    k, errors = optimize.brentq(lambda k: 4 * k * np.tan(k) - 4, 0.1, 1.5), []
    for n in (16, 32, 64):
        x, solution = charged_plane(n, 2.0, -4.0, [Species(1, amount=4.0)], method=method)
        errors.append(np.abs(solution.concentrations[0, :, 0] - 2 * k**2 / np.cos(k * (x - 1)) ** 2).max())
    assert_second_order(errors, 2e-3)


def test_gouy_chapman_layer():
    gamma, errors = np.tanh(2 * np.arcsinh(6 / 4) / 4), []
    for n in (400, 800, 1600):
        x, solution = charged_plane(n, 40.0, 6.0, [Species(1, bulk=0.5), Species(-1, bulk=0.5)])
        errors.append(np.abs(solution.potential[:, 0] - 4 * np.arctanh(gamma * np.exp(-np.minimum(x, 40 - x)))).max())
    assert_second_order(errors, 1e-3)


def test_debye_hueckel_screening_of_a_gaussian():
    kappa, width, errors = 2.5, 0.6, []
    for n in (24, 48, 96):
        grid = maggs.Grid((n,) * 3, 9.0)
        r = np.sqrt(sum((x - 4.5) ** 2 for x in grid.coordinates())).clip(1e-5)
        rho = np.exp(-0.5 * (r / width) ** 2) / (2 * np.pi * width**2) ** 1.5
        inner, outer = (
            np.exp(s * kappa * r) * special.erfc((kappa * width + s * r / width) / np.sqrt(2)) for s in (-1, 1)
        )
        exact = np.exp(0.5 * (kappa * width) ** 2) * (inner - outer) / (8 * np.pi * r)
        salt = [Species(q, bulk=kappa**2 / 2) for q in (1, -1)]
        errors.append(np.abs(maggs.minimize(grid, rho, 1.0, salt, linear=True).potential - exact).max())
    assert_second_order(errors, 1e-4)


@pytest.mark.parametrize("kind", ["amount", "bulk"])
@pytest.mark.parametrize("excluded", [False, True])
def test_potentials_of_hundreds_of_kt(kind, excluded):
    grid, rho, permittivity = sphere_packing(16)
    species = [Species(1, **{kind: 40}), Species(-2, **{kind: 20})]
    accessibility = permittivity > 2 if excluded else np.ones(grid.shape)
    rho = rho * (1e6 if excluded or kind == "amount" else 1e9)
    solution = maggs.minimize(grid, rho, permittivity, species, accessibility=accessibility)
    assert np.ptp(solution.potential) > (300 if excluded or kind == "amount" else 20) and len(solution.history) < 60
    assert solution.concentrations[:, accessibility > 0].min() > 0
    assert gauss_residual(solution, rho, species) < 1e-12 * np.abs(rho).max()


def test_local_moves_at_hundreds_of_kt():
    species = [Species(1, amount=1.0), Species(-1, amount=1.0)]
    grid = maggs.Grid((12, 4), 1.0)
    rho = 1e4 * np.cos(2 * np.pi * grid.coordinates()[0])
    local, newton = (maggs.minimize(grid, rho, 1.0, species, method) for method in ("local", "newton"))
    assert np.ptp(local.potential) > 400 and local.concentrations.min() > 0
    assert local.energy == pytest.approx(newton.energy, rel=1e-12)


@pytest.mark.parametrize("method", ["local", "newton"])
def test_ions_without_fixed_charge_stay_uniform(method):
    grid = maggs.Grid((5, 6, 7), 1.3)
    solution = maggs.minimize(
        grid, np.zeros(grid.shape), 2.0, [Species(3, amount=0.7), Species(-1, amount=2.1)], method
    )
    assert solution.energy == pytest.approx(sum(n * np.log(n / grid.volume) for n in (0.7, 2.1)))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"species": [Species(1, amount=1)]}, "neutral together.*net charge of 2"),
        ({"species": [Species(1, bulk=1)]}, "only positive ions"),
        ({"species": [(1, 2)]}, "maggs.Species"),
        ({"species": [Species(-1, bulk=1)], "method": "local"}, "fixed amount"),
        ({"species": [Species(-1, amount=1)], "method": "multilevel"}, "takes no species"),
        ({"species": [Species(-1, amount=1)], "accessibility": np.zeros((4, 4))}, "leave the ions some room"),
        ({"species": [Species(-1, amount=1)], "accessibility": np.full((4, 4), 2)}, "between 0 and 1"),
    ],
)
def test_bad_ions_are_named(options, message):
    with pytest.raises(ValueError, match=message):
        maggs.minimize(maggs.Grid((4, 4), 1), np.ones((4, 4)), **options)


@pytest.mark.parametrize(
    ("amounts", "message"),
    [
        ({"amount": -1}, "amount must be zero or positive"),
        ({}, "exactly one"),
        ({"amount": 1, "bulk": 1}, "exactly one"),
    ],
)
def test_bad_species_are_named(amounts, message):
    with pytest.raises(ValueError, match=message):
        Species(1, **amounts)
