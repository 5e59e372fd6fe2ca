import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from systems import direct_solution, gauss_residual, link_means, random_problem, sphere_packing

import maggs
from maggs.lattice import initial_displacement
from maggs.validation.cases import Case

ITERATIVE = ["local", "multilevel", "newton"]


@pytest.mark.parametrize("method", [*ITERATIVE, "fft", "auto"])
@pytest.mark.parametrize("shape", [(7, 11), (16, 3), (5, 7, 6), (2, 2, 2), (1, 9, 4), (13, 1, 1), (3, 2, 19)])
def test_methods_match_a_dense_solve(method, shape):
    grid, rho, permittivity = random_problem(shape)
    if method == "fft":
        permittivity = np.full(shape, 3.0)
    energy, potential, displacement = direct_solution(grid, rho, permittivity)
    solution = maggs.minimize(grid, rho, permittivity, method=method, tol=1e-11)
    assert solution.energy == pytest.approx(energy, rel=1e-12)
    assert np.allclose(solution.potential, potential, rtol=0, atol=1e-9)
    assert np.allclose(solution.displacement, displacement, rtol=0, atol=1e-9)
    means = [(part + np.roll(part, 1, axis)) / 2 for axis, part in enumerate(displacement)]
    assert np.allclose(solution.field, means / permittivity, rtol=0, atol=1e-9)


@given(
    st.lists(st.integers(2, 7), min_size=2, max_size=3),
    st.floats(1, 1e3),
    st.integers(0, 999),
    st.sampled_from(ITERATIVE),
)
def test_every_iterate_is_certified(shape, contrast, seed, method):
    grid, rho, permittivity = random_problem(tuple(shape), seed, contrast)
    minimum, _, exact = direct_solution(grid, rho, permittivity)
    iterates = []
    maggs.minimize(grid, rho, permittivity, method=method, tol=1e-5, callback=iterates.append)
    for iterate in iterates[:: 1 + len(iterates) // 30]:
        assert iterate.lower_bound <= minimum * (1 + 1e-11) and minimum <= iterate.energy * (1 + 1e-11)
        distance = 0.5 * grid.node_volume * ((iterate.displacement - exact) ** 2 / link_means(permittivity)).sum()
        assert np.sqrt(distance / iterate.energy) <= iterate.error + 1e-11


@pytest.mark.parametrize("method", ["local", "multilevel"])
@pytest.mark.parametrize("shape", [(9, 10, 7), (17, 12)])
def test_gauss_law_holds_and_the_energy_never_rises(method, shape):
    grid, rho, permittivity = random_problem(shape)
    iterates = []
    solution = maggs.minimize(grid, rho, permittivity, method=method, callback=iterates.append)
    assert len(iterates) == solution.iterations + 1 == len(solution.history) > 5
    assert max(gauss_residual(iterate, rho) for iterate in iterates) < 1e-12
    energies = [0.5 * grid.node_volume * (s.displacement**2 / link_means(permittivity)).sum() for s in iterates]
    assert np.allclose(energies, solution.history.energy, rtol=1e-13)
    assert (np.diff(energies) <= 1e-14 * energies[-1]).all()


def test_local_makes_the_papers_moves_in_the_papers_order():
    grid, rho, permittivity = random_problem((3, 4, 5))
    field, links, h = initial_displacement(grid, rho), link_means(permittivity), grid.spacing
    for _ in range(2):
        for node in np.ndindex(grid.shape):
            for a, b in ((1, 2), (2, 0), (0, 1)):
                next_a, next_b = (tuple((node + np.eye(3, dtype=int)[axis]) % grid.shape) for axis in (a, b))
                loop = {(a, *node): h[a], (b, *next_a): h[b], (a, *next_b): -h[a], (b, *node): -h[b]}
                eta = -sum(w * field[at] / links[at] for at, w in loop.items()) / sum(
                    w * w / links[at] for at, w in loop.items()
                )
                for at, weight in loop.items():
                    field[at] += eta * weight
    field -= (field / links).sum(axis=(1, 2, 3), keepdims=True) / (1 / links).sum(axis=(1, 2, 3), keepdims=True)
    with pytest.raises(maggs.ConvergenceError) as stopped:
        maggs.minimize(grid, rho, permittivity, method="local", sweeps_per_shift=2, max_iterations=2)
    assert np.allclose(stopped.value.solution.displacement, field, rtol=0, atol=1e-13)


def test_without_the_shift_a_varying_permittivity_converges_to_the_wrong_field():
    grid, rho, permittivity = random_problem((6, 6, 6))
    exact = direct_solution(grid, rho, permittivity)[2]
    with pytest.raises(maggs.ConvergenceError) as stopped:
        maggs.minimize(grid, rho, permittivity, method="local", shift=False, max_iterations=2000)
    wrong = stopped.value.solution
    assert wrong.history.energy[-1] == pytest.approx(wrong.history.energy[-500], rel=1e-13)
    assert np.abs(wrong.displacement - exact).max() > 1e-3
    uniform = maggs.minimize(grid, rho, 2.0, method="local", shift=False)
    assert uniform.energy == pytest.approx(direct_solution(grid, rho, np.full(grid.shape, 2.0))[0], rel=1e-12)


@pytest.mark.parametrize(("problem", "most"), [("case 2", 12), ("spheres", 30)])
def test_multilevel_cycles_stay_flat(problem, most):
    counts = []
    for n in (32, 64, 97, 128):
        case = Case(2, n)
        arguments = sphere_packing(n) if problem == "spheres" else (case.grid, case.rho, case.permittivity)
        counts.append(maggs.minimize(*arguments, method="multilevel", tol=1e-6).iterations)
    assert max(counts) <= most and max(counts) <= 1.25 * min(counts)


def test_newton_iterations_stay_flat():
    small, large = (maggs.minimize(*sphere_packing(n), method="newton").iterations for n in (32, 128))
    assert large <= 1.5 * small


@pytest.mark.parametrize("method", ["multilevel", "newton"])
def test_unequal_spacings_cost_little(method):
    _, rho, permittivity = random_problem((24, 24, 24), contrast=3)
    assert maggs.minimize(maggs.Grid(rho.shape, (1, 8, 30)), rho, permittivity, method=method).iterations < 45


@pytest.mark.parametrize("method", ITERATIVE)
def test_warm_start_and_reuse(method):
    grid, rho, permittivity = sphere_packing(12)
    other = rho + 1e-4 * sphere_packing(12, seed=1)[1]
    minimizer = maggs.Minimizer(grid, permittivity, method)
    first = minimizer.minimize(rho)
    kept = first.displacement.copy()
    warm, cold = (minimizer.minimize(other, initial=first), maggs.minimize(grid, other, permittivity, method=method))
    assert warm.iterations < 0.8 * cold.iterations
    assert warm.energy == pytest.approx(cold.energy, rel=1e-12)
    assert gauss_residual(warm, other) < 1e-12
    assert np.array_equal(first.displacement, kept)
    assert minimizer.minimize(0 * rho, initial=first).energy == 0


@pytest.mark.parametrize("method", ITERATIVE)
def test_running_out_raises_with_the_last_state(method):
    grid, rho, permittivity = sphere_packing(10)
    with pytest.raises(maggs.ConvergenceError, match="after 2 iterations") as stopped:
        maggs.minimize(grid, rho, permittivity, method=method, max_iterations=2)
    last = pickle.loads(pickle.dumps(stopped.value)).solution
    assert last.iterations == 2 and gauss_residual(last, rho) < 1e-12
    assert last.lower_bound < maggs.minimize(grid, rho, permittivity, initial=last).energy < last.energy


@pytest.mark.parametrize("method", ["multilevel", "newton", "fft"])
def test_a_tolerance_below_round_off_raises(method):
    grid, rho, _ = random_problem((6, 7, 8))
    with pytest.raises(maggs.ConvergenceError, match="did not converge"):
        maggs.minimize(grid, rho, method=method, tol=1e-19)


@pytest.mark.parametrize("method", ["multilevel", "newton"])
@pytest.mark.parametrize(("length", "epsilon", "charge"), [(1e-9, 8.85e-12, 1e8), (1e6, 1e9, 1e-30)])
def test_any_units_work(method, length, epsilon, charge):
    grid, rho, permittivity = sphere_packing(10)
    expected = maggs.minimize(grid, rho, permittivity).energy * charge**2 * length**5 / epsilon
    scaled = maggs.minimize(maggs.Grid(grid.shape, length), charge * rho, epsilon * permittivity, method=method)
    assert scaled.energy / expected == pytest.approx(1, rel=1e-12)


def test_extreme_contrast():
    grid, rho, permittivity = sphere_packing(10)
    permittivity = np.where(permittivity > 2, 1.0, 1e7)
    assert maggs.minimize(grid, rho, permittivity).energy == pytest.approx(
        direct_solution(grid, rho, permittivity)[0], rel=1e-5
    )


@pytest.mark.parametrize("method", ["multilevel", "newton"])
def test_results_do_not_depend_on_the_threads(method, threads):
    results = []
    for count in (1, 3):
        threads(count)
        results.append(maggs.minimize(*sphere_packing(71), method=method, tol=1e-4).displacement)
    assert np.array_equal(*results)


def test_inputs_of_any_kind_work_and_stay_unchanged():
    grid, rng = maggs.Grid((4, 5, 6), (1, 2, 3)), np.random.default_rng(0)
    rho, permittivity = rng.integers(-5, 5, grid.shape), rng.integers(1, 9, grid.shape)
    rho[0, 0, 0] -= rho.sum()
    expected = direct_solution(grid, rho, permittivity)[0]
    for convert in (
        np.array,
        np.float32,
        np.float64,
        np.ndarray.tolist,
        np.asfortranarray,
        lambda a: np.repeat(a, 2, 2)[..., ::2],
    ):
        for method in ITERATIVE:
            given_rho, given_permittivity = convert(rho), convert(permittivity)
            assert maggs.minimize(grid, given_rho, given_permittivity, method=method).energy == pytest.approx(expected)
            assert np.array_equal(given_rho, rho) and np.array_equal(given_permittivity, permittivity)
    assert maggs.minimize(grid, rho, link_means(permittivity)).energy == pytest.approx(expected)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"rho": np.ones((4, 4))}, "neutral.*net charge of 1"),
        ({"rho": np.full((4, 4), np.nan)}, "rho must be finite"),
        ({"rho": np.zeros((4, 5))}, r"shape \(4, 4\), got shape \(4, 5\)"),
        ({"rho": np.zeros((4, 4), complex)}, "real numbers"),
        ({"permittivity": 0}, "permittivity must be positive"),
        ({"permittivity": np.inf}, "permittivity must be finite"),
        ({"permittivity": np.ones((3, 4, 4))}, "permittivity must be a number, node values"),
        ({"permittivity": 1 + np.eye(4), "method": "fft"}, "uniform permittivity"),
        ({"method": "sor"}, "method must be one of"),
        ({"tol": 0}, "tol must be positive"),
        ({"shift": False}, "apply to method='local'"),
        ({"initial": np.zeros((2, 4, 4))}, "initial must be a Solution"),
    ],
)
def test_bad_input_is_named(change, message):
    with pytest.raises(ValueError, match=message):
        maggs.minimize(maggs.Grid((4, 4), 1), **{"rho": np.zeros((4, 4))} | change)


@pytest.mark.parametrize("shape", [(17, 4, 5), (6, 19, 3), (2, 17, 23), (34, 19)])
def test_the_direct_solve_takes_lengths_with_large_prime_factors(shape):
    grid, rho, _ = random_problem(shape)
    potential = direct_solution(grid, rho, np.full(shape, 3.0))[1]
    assert np.allclose(maggs.minimize(grid, rho, 3.0, method="fft").potential, potential, rtol=0, atol=1e-10)
