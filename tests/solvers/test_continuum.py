"""The three tests of Li, Yin and Zhou, against a separate solver of the same discrete equations."""

import numpy as np
import pytest

import maggs
from maggs.validation.cases import Case
from maggs.validation.study import applies

# (test, n): the energy, then the L² and maximum errors of D, of E and of the positive ions
REFERENCE = {
    (1, 10): (15.3012186684, 0.0905489, 0.0522784, 0.180204, 0.0989486),
    (1, 20): (14.9267711951, 0.0224414, 0.0127971, 0.0448275, 0.0258812),
    (1, 40): (14.8348845336, 0.00559824, 0.00322218, 0.011193, 0.0064623),
    (1, 80): (14.8120190346, 0.0013988, 0.000806978, 0.00279739, 0.00161508),
    (1, 160): (14.8063092696, 0.000349654, 0.000201834, 0.000699295, 0.000403738),
    (2, 10): (0.00893240374157, 0.0499829, 0.0388374, 0.0272591, 0.0313265),
    (2, 20): (0.00822099177244, 0.00890762, 0.013311, 0.00463009, 0.00647731),
    (2, 40): (0.00801026184472, 0.00176503, 0.00308352, 0.00107719, 0.00151775),
    (2, 80): (0.00795887412599, 0.000432397, 0.000688544, 0.00026697, 0.000481497),
    (2, 160): (0.0079461771739, 0.000107646, 0.000179092, 6.65966e-05, 0.000119599),
    (3, 10): (48.0547030581, 0.293044, 0.220697, 0.189953, 0.130158, 0.028387, 0.0246511),
    (3, 20): (46.9254474456, 0.0723019, 0.0537098, 0.0471698, 0.0321625, 0.00710288, 0.00654354),
    (3, 40): (46.6494362924, 0.0180172, 0.0135399, 0.0117729, 0.00817621, 0.00177588, 0.00165775),
    (3, 80): (46.5808181193, 0.00450068, 0.00338395, 0.00294201, 0.00204252, 0.000443975, 0.000415826),
    (3, 160): (46.5636874739, 0.00112494, 0.000845883, 0.000735427, 0.000510534, 0.000110994, 0.000104043),
}
RUNS = [
    (number, n, method)
    for number, n in REFERENCE
    for method in ("local", "multilevel", "newton", "fft")
    if applies(method, number) and (method != "local" or n <= (20 if number == 3 else 40))
]


def solve(number, n, method):
    case = Case(number, n)
    solution = maggs.minimize(case.grid, case.rho, case.permittivity, case.species, method)
    return solution.energy, list(case.errors(solution).values())


@pytest.mark.parametrize(("number", "n", "method"), RUNS)
def test_reference_values(number, n, method):
    energy, errors = solve(number, n, method)
    expected_energy, *expected_errors = REFERENCE[number, n]
    assert energy == pytest.approx(expected_energy, rel=1e-9)
    assert errors[: len(expected_errors)] == pytest.approx(expected_errors, rel=2e-4)


def test_orders_are_two_with_ions():
    coarse, fine = (solve(3, n, "newton")[1] for n in (24, 48))
    assert len(fine) == 8 and np.allclose(np.log2(np.divide(coarse, fine)), 2, atol=0.05)
