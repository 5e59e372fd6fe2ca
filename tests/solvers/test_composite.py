"""The solver of the composite lattice, against a sparse matrix of the same network and against known potentials."""

import numpy as np
import pytest
from scipy import sparse, special
from scipy.sparse.linalg import cg

from maggs import Species
from maggs.lattice import OUTERMOST_TILES, CompositeLattice, tiles_at
from maggs.solvers import CompositeNetwork, EndlessVacuum, Reservoir, minimize_on_composite
from maggs.solvers.composite.certificate import fill_mismatch
from maggs.solvers.endless import endless_potential

WATSON = 1.516386059 / 6  # a unit charge's potential at its own node of an endless cubic lattice


@pytest.fixture(scope="module")
def lattice():
    """Its finest level has an inner corner, and a tile that touches the rest only by an edge."""
    finest = tiles_at(np.array([(0, 0, 0), (-1, 0, 0), (0, -1, 0), (0, 0, -1), (1, 1, 0)]))
    return CompositeLattice([finest, finest.widened().coarsened(), OUTERMOST_TILES])


def leaves(lattice):
    volumes = np.ones(lattice.shape, np.float32)
    lattice.weigh_nodes(volumes)
    return volumes


def places(lattice):
    depths, indices = lattice.depths_and_indices(np.arange(lattice.size))
    return (indices + 0.5) * 2.0 ** depths[:, None] - 0.5


def rough_network(lattice):
    permittivity = np.random.default_rng(0).choice(np.float32([1, 1, 40]), (3, *lattice.shape))
    return CompositeNetwork(lattice, permittivity)


def edges(network):
    """The two ends, the conductance and the place in a link array of every link. Node 0 is the ground."""
    lattice = network.lattice
    links = np.flatnonzero(network.links)
    axes, first = np.divmod(links, lattice.size)
    depths, indices = lattice.depths_and_indices(first)
    second = np.zeros_like(first)
    for depth in range(lattice.outermost + 1):
        second[depths == depth] = lattice.nodes_at(depth, (indices + np.eye(3, dtype=int)[axes])[depths == depth])
    fine, coarse, conductances = network.joins
    return (
        np.append(first, fine),
        np.append(second, np.repeat(coarse, 4)),
        np.append(network.links.ravel()[links], np.repeat(conductances, 4)).astype(float),
        np.append(links, np.repeat(network.join_links, 4)),
    )


def few_charges(lattice):
    rng = np.random.default_rng(1)
    charges = np.zeros(lattice.shape)
    charges.ravel()[rng.choice(np.arange(lattice.spans[0].start * 512, lattice.size), 20)] = rng.normal(0.5, 1, 20)
    return charges


def test_a_uniform_field_passes_the_joins_exactly(lattice):
    network = CompositeNetwork(lattice, np.ones((3, *lattice.shape), np.float32))
    potential = (places(lattice) @ [0.3, -0.7, 1.1]).reshape(lattice.shape)
    potential[0] = 0
    charges = np.zeros(lattice.shape)
    network.subtract_outflow(potential, charges)
    charges.ravel()[lattice.joins.fine[lattice.join_spans[-1]]] = 0  # The field does not go on to infinity.
    assert np.abs(charges).max() < 1e-5


def test_the_mismatch_obeys_gausss_law_at_every_leaf(lattice):
    residual = np.random.default_rng(2).normal(0.1, 1, lattice.shape) * (leaves(lattice) > 0)
    mismatch = np.full((3, *lattice.shape), np.nan, np.float32)
    fill_mismatch(lattice, residual.copy(), 1.0, mismatch)

    first, second, _, links = edges(rough_network(lattice))
    flux = mismatch.ravel()[links].astype(float)
    in_joins = slice(-lattice.joins.fine.size, None)
    axes = links[in_joins] // lattice.size
    where = places(lattice)
    outwards = where[second[in_joins], axes] - where[first[in_joins], axes]
    flux[in_joins] *= np.where(second[in_joins] == 0, 1, np.sign(outwards)) / 4
    outflow = np.bincount(first, flux, lattice.size) - np.bincount(second, flux, lattice.size)
    assert outflow[1:] == pytest.approx(residual.ravel()[1:], abs=1e-4)


@pytest.mark.parametrize("screening", [0.0, 0.02])
def test_the_certificate_brackets_the_minimum_of_a_sparse_solve(lattice, screening):
    network, charges, volumes = rough_network(lattice), few_charges(lattice), leaves(lattice)
    first, second, conductances, _ = edges(network)
    rows = np.arange(len(first))
    drops = sparse.coo_array((np.repeat([1, -1], len(rows)), (np.tile(rows, 2), np.append(first, second))))
    is_leaf = volumes.ravel() > 0
    drops = drops.tocsc()[:, np.flatnonzero(is_leaf)]
    matrix = drops.T @ sparse.diags_array(conductances) @ drops + sparse.diags_array(
        screening * volumes.ravel()[is_leaf].astype(float)
    )
    exact, failed = cg(matrix, charges.ravel()[is_leaf], rtol=1e-9, M=sparse.diags_array(1 / matrix.diagonal()))
    minimum = 0.5 * exact @ charges.ravel()[is_leaf]

    ions = Reservoir([Species(1, bulk=screening / 2), Species(-1, bulk=screening / 2)], volumes, True)
    for tol in (1e-1, 1e-4):
        solution = minimize_on_composite(network, 1.0, charges.copy(), ions if screening else None, tol, None)
        assert not failed and solution.error <= tol
        assert solution.energy <= minimum * (1 + 1e-12) and minimum <= (solution.energy + solution.gap) * (1 + 1e-12)
    assert solution.potential.ravel()[is_leaf] == pytest.approx(exact, abs=1e-4)


def test_a_point_charge_has_the_potential_of_endless_space(lattice):
    node = lattice.nodes_at(0, np.array([2, 3, 1]))
    charges = np.zeros(lattice.shape)
    charges.ravel()[node] = 1
    network = CompositeNetwork(lattice, np.ones((3, *lattice.shape), np.float32))
    solved = minimize_on_composite(network, 1.0, charges.copy(), None, 1e-6, None).potential.ravel()
    assert solved[node] == pytest.approx(WATSON, rel=2e-3)
    distances = np.linalg.norm(places(lattice) - [2, 3, 1], axis=1)
    far = (leaves(lattice).ravel() > 0) & (distances > 8)
    assert solved[far] == pytest.approx(1 / (4 * np.pi * distances[far]), rel=0.05)

    assert EndlessVacuum(lattice, 0, 1e-6).potential(charges.copy(), 1.0).ravel()[node] == pytest.approx(
        WATSON, rel=1e-5
    )
    assert EndlessVacuum(lattice, 1, 1e-6).potential(charges, 1.0).ravel()[node] == pytest.approx(WATSON, rel=2e-3)


@pytest.mark.parametrize("shape", [(8, 8, 8), (8, 120, 16)])
def test_the_endless_potential_is_the_lattices_green_function_right_up_to_the_corners(shape):
    charges = np.zeros(shape)
    charges[0, 0, 0] = 1
    potential = endless_potential(charges, 1.0)
    times = np.exp(np.arange(-25, 20, 0.1))
    for node in [(0, 0, 0), (1, 0, 2), tuple(np.subtract(shape, 1))]:
        heat_kernel = special.ive(np.array(node)[:, None], 2 * times).prod(axis=0)
        tail = 2 * (4 * np.pi) ** -1.5 / np.exp(19.95 / 2)
        assert potential[node] == pytest.approx(0.1 * times @ heat_kernel + tail, rel=2e-5)
