import itertools

import numpy as np
import pytest
from ase import Atoms, units
from ewald import COULOMB
from sampling import assert_within_error_bars, record
from systems import dense_operator

import maggs
from integrators import LatticeMonteCarlo

CELL = (6.0, 7.0, 8.0)


@pytest.mark.parametrize(
    ("sweeps", "precision"), [(12_000, 0.023), pytest.param(300_000, 0.007, marks=pytest.mark.slow)]
)
@pytest.mark.parametrize("varying", [False, True])
@pytest.mark.parametrize(
    ("shape", "charges", "kelvin"), [((3, 4), (1, 1, -1, -1), 9000), ((3, 2, 3), (1, -1, 0.8), 21_000)]
)
def test_exact_enumeration(shape, charges, kelvin, varying, sweeps, precision):
    grid, q = maggs.Grid(shape, CELL[: len(shape)]), np.array(charges)
    permittivity = np.random.default_rng(0).uniform(2, 9, shape) if varying else np.full(shape, 4.0)
    green = (
        np.linalg.pinv(dense_operator(grid, permittivity), hermitian=True)
        * 4
        * np.pi
        * COULOMB
        * grid.size
        / np.prod(CELL)
    )

    def observables(nodes):
        energy = (
            0.5 * np.einsum("i,j,...ij", q, q, green[nodes[..., :, None], nodes[..., None, :]]) / (units.kB * kelvin)
        )
        return np.stack([energy, np.log(permittivity.ravel()[nodes[..., 0]]) + nodes[..., 0] % 2], axis=-1)

    table = observables(np.array(list(itertools.permutations(range(grid.size), len(q)))))
    exact = np.average(table, axis=0, weights=np.exp(-table[:, 0]))
    atoms = Atoms(f"H{len(q)}", charges=q, cell=CELL, pbc=True)
    atoms.positions[:, : grid.ndim] = np.transpose(np.unravel_index(range(len(q)), shape)) * grid.spacing
    sampler = LatticeMonteCarlo(atoms, shape, kelvin, permittivity, np.random.default_rng(1))

    def nodes():
        return np.ravel_multi_index(
            np.round(atoms.positions[:, : grid.ndim] / grid.spacing).astype(int).T, shape, "wrap"
        )

    assert_within_error_bars(observables(np.array(record(sampler, sweeps, nodes))), exact, precision)
    assert abs(exact[0] - table[:, 0].mean()) > 0.05  # several error bars from an ideal gas
    assert sampler.get_coulomb_energy() == pytest.approx(observables(nodes())[0] * units.kB * kelvin)


def test_gauss_law_after_a_million_hops():
    sites = np.random.default_rng(0).permutation(np.indices((16,) * 3).reshape(3, -1).T)[:1000]
    atoms = Atoms("H1000", 5.0 * sites, charges=[0.7, -0.3] * 500, cell=[80] * 3, pbc=True)
    sampler = LatticeMonteCarlo(atoms, (16,) * 3, 300, 80, rng=0)
    sampler.run(1000)
    assert sampler.get_gauss_residual() < 1e-10 and sampler.acceptance > 0.1
    assert len(np.unique(np.round(atoms.positions / 5) % 16, axis=0)) == 1000
    # Two transverse modes a node, each with ½ kT.
    assert sampler.get_thermal_field_energy() == pytest.approx(16**3 * units.kB * 300, rel=4 / 16**1.5)


def test_two_atoms_on_a_node_are_refused():
    with pytest.raises(ValueError, match=r"node of its own.*\[0, 1\]"):
        LatticeMonteCarlo(Atoms("H2", [(0, 0, 0), (5.9, 0, 0)], charges=[1, -1], cell=CELL, pbc=True), (3, 3, 3), 300)
