import numpy as np
import pytest
from systems import difference_matrices, random_problem

import maggs
from maggs.lattice import curl, divergence, gradient, initial_displacement

SHAPES = [(5, 7), (4, 6, 5), (1, 3, 2)]


@pytest.mark.parametrize("shape", SHAPES)
def test_operators_match_sparse_matrices(shape):
    grid, values, _ = random_problem(shape)
    matrices = difference_matrices(grid)
    slopes = gradient(grid, values)
    assert np.allclose(slopes.reshape(grid.ndim, -1), [d @ values.ravel() for d in matrices])
    assert np.allclose(divergence(grid, slopes).ravel(), sum(-d.T @ d @ values.ravel() for d in matrices))
    assert np.allclose(curl(grid, slopes), 0)


def test_curl_of_a_shear():
    grid = maggs.Grid((200, 4, 4), 2 * np.pi)
    shear = np.zeros((3, *grid.shape))
    shear[1] = np.sin(grid.coordinates(1)[0])
    assert np.allclose(curl(grid, shear)[2], np.cos(grid.coordinates(0)[0]), atol=1e-4)


@pytest.mark.parametrize("shape", SHAPES)
def test_initial_field_obeys_gauss_law(shape):
    grid, rho, _ = random_problem(shape)
    assert np.allclose(divergence(grid, initial_displacement(grid, rho)), rho, atol=1e-13)


def test_initial_field_is_the_papers():
    grid, rho, _ = random_problem((4, 6, 5))
    planes = rho.mean(axis=(0, 1), keepdims=True)
    lines = rho.mean(axis=0, keepdims=True) - planes
    for axis, source in enumerate((rho - planes - lines, lines, planes)):
        part = np.cumsum(source, axis) - np.take(source, [0], axis)
        assert np.allclose(initial_displacement(grid, rho)[axis], grid.spacing[axis] * (part - part.mean()))


@pytest.mark.parametrize(
    ("shape", "lengths", "message"),
    [
        ((8,), 1, "2 or 3 node counts"),
        ((8, 0), 1, "shape"),
        ((8, 2.5), 1, "whole number"),
        ((8, 8), (1, 1, 1), "one side for each axis"),
        ((8, 8), (1, -1), "lengths must be positive"),
        ((8, 8), (1, np.nan), "lengths must be finite"),
        ((10**5,) * 3, 1, "too large for memory.*limit is"),
    ],
)
def test_bad_grids_are_refused(shape, lengths, message):
    with pytest.raises(ValueError, match=message):
        maggs.Grid(shape, lengths)
