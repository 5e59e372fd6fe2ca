import contextlib

import numpy as np
import pytest
from ase import Atoms, units
from ase.constraints import FixAtoms
from electrolytes import salt_on_a_lattice
from ewald import COULOMB, ewald_at
from sampling import assert_within_error_bars, mean_and_error, record

import maggs
from integrators import MonteCarlo, monte_carlo

KT = units.kB * 298.15


def sampled_energy(sampler):
    """What is left of the sampled Hamiltonian once the transverse field has dropped out."""
    sampler.run(0)
    return sampler._lattice.coulomb_energy()


@pytest.mark.parametrize("sweeps", [2500, pytest.param(40_000, marks=pytest.mark.slow)])
@pytest.mark.parametrize(("molar", "published"), [(0.42502, 0.4341), (1.0001, 0.5516)])
def test_restricted_primitive_model(molar, published, sweeps):
    """Rasaiah, Card and Valleau, J. Chem. Phys. 56, 248 (1972)."""
    atoms = salt_on_a_lattice(6, molar)
    sampler = MonteCarlo(atoms, 298.15, 78.5, 4.25, np.random.default_rng(0))
    sampler.equilibrate(200)
    step = sampler.step_size
    mean, error = mean_and_error(record(sampler, sweeps, sampler.get_coulomb_energy, 5))
    assert -mean / (len(atoms) * KT) == pytest.approx(published, rel=0.015) and error < -0.005 * mean
    assert sampler.step_size == step and sampler.get_gauss_residual() < 1e-10


@pytest.mark.parametrize("counts", [(1, 1, 1), (2, 2, 1)])
def test_an_ion_round_a_fixed_one(counts, monkeypatch):
    def lay_blocks(splines, nodes, distance, fixed_axis, rng):
        """One colour each, since blocks this small must be done in turn."""
        numbers = np.arange(np.prod(counts)).reshape(counts)
        offsets = tuple(rng.integers(splines.shape).tolist())
        return monte_carlo.blocks.Checkerboard(counts, offsets, numbers, numbers.size)

    monkeypatch.setattr(monte_carlo.sweeps, "lay_blocks", lay_blocks)
    cell, centre = np.array([20.0, 22, 24]), np.array([3.0, 4, 5])
    points = (np.indices((50,) * 3).reshape(3, -1).T + 0.5) / 50 * cell / 2
    points = points[np.linalg.norm(points, axis=1) > 4.25][::23]
    weights = np.exp(
        2 * COULOMB / (78.5 * KT) * ewald_at(points, np.zeros((1, 3)), np.ones(1), np.diag(cell), reach=3.5)[0]
    )
    atoms = Atoms("MgO", [centre, centre + 5], charges=[2, -1], cell=cell, pbc=True, constraint=FixAtoms([0]))
    sampler = MonteCarlo(atoms, 298.15, 78.5, 4.25, rng=3, spacing=3)
    offsets = np.array(record(sampler, 20_000, lambda: atoms.positions[1] - centre))
    distances = np.linalg.norm(offsets - cell * np.round(offsets / cell), axis=1)
    assert_within_error_bars(distances, np.average(np.linalg.norm(points, axis=1), weights=weights), 0.25)
    assert distances.min() >= 4.25 and np.array_equal(atoms.positions[0], centre)


def test_a_lone_ion_is_uniform_within_a_cell():
    atoms = Atoms("Al", charges=[3], cell=[9, 9, 9], pbc=True)
    sampler = MonteCarlo(atoms, 298.15, 78.5, rng=0)
    phases = 2 * np.pi * np.array(record(sampler, 20_000, lambda: atoms.positions[0] / sampler.grid.spacing))
    assert_within_error_bars(np.cos(phases).mean(axis=1), 0, 0.02)
    energies, bare = [], []
    for shift in np.linspace(0, 0.5, 4):
        atoms.positions[:] = shift * np.array(sampler.grid.spacing)
        bare.append(-sampler.get_thermal_field_energy() + sampler._field.energy())
        energies.append(sampled_energy(sampler))
    assert np.ptp(energies) < 2e-3 * KT and np.ptp(bare) > 0.1 * KT


@pytest.mark.parametrize(
    ("sweeps", "precision"), [(25_000, 0.076), pytest.param(300_000, 0.04, marks=pytest.mark.slow)]
)
def test_an_ion_avoids_a_wall_of_low_permittivity(sweeps, precision):
    wall, heights = maggs.DielectricSlab(center=-3, thickness=6), np.linspace(2, 5, 13)
    atoms = Atoms("Mg", [(1, 2, 3)], charges=[2], cell=[12, 12, 20], pbc=True)
    sampler = MonteCarlo(atoms, 298.15, wall, 4, rng=0, walls={"z": (0, 7)})
    calculator, expected, sampled = maggs.MaggsCalculator(permittivity=wall), [], []
    for height in heights.clip(2 + 1e-9, 5 - 1e-9):
        atoms.positions[0, 2] = height
        sampler.run(0)
        expected.append(calculator.get_potential_energy(atoms) / KT)
        sampled.append(sampled_energy(sampler) / KT)
    assert np.ptp(np.subtract(sampled, expected)) < 0.03 * np.ptp(expected)
    weights = np.exp(min(expected) - np.array(expected))
    mean_height = np.trapezoid(weights * heights) / np.trapezoid(weights)
    assert mean_height > 3.9
    assert_within_error_bars(record(sampler, sweeps, lambda: atoms.positions[0, 2]), mean_height, precision)


@pytest.mark.parametrize(("potential", "reach"), [("lj", 2.5), ("wca", 2 ** (1 / 6))])
@pytest.mark.parametrize(
    "permittivity", [40, 40 + 10 * np.sin(np.arange(24) * np.pi / 12)[:, None, None] + np.zeros((12, 12))]
)
def test_moves_pay_the_true_change_of_energy(potential, reach, permittivity):
    atoms, rng = salt_on_a_lattice(4, 2.0), np.random.default_rng(0)
    atoms.set_cell([30, 33, 27], scale_atoms=True)
    atoms.set_initial_charges(rng.integers(-2, 3, 64))
    atoms.rotate(25, (1, 1, 1), rotate_cell=True)
    sigma, depth, (i, j) = rng.uniform(3, 5, 64), rng.uniform(0.01, 0.03, 64), np.triu_indices(64, 1)
    with pytest.warns(RuntimeWarning, match="Born's energy") if np.ndim(permittivity) else contextlib.nullcontext():
        sampler = MonteCarlo(atoms, 298.15, permittivity, sigma, rng, potential=potential, epsilon=depth, spacing=2.5)

    def total():
        sampler._publish()
        x = np.minimum(atoms.get_all_distances(mic=True)[i, j] / (0.5 * (sigma[i] + sigma[j])), reach)
        cores = (4 * np.sqrt(depth[i] * depth[j]) * (x**-12 - x**-6 - reach**-12 + reach**-6)).sum()
        return cores + sampler._field.energy() + sampler._lattice.corrections()[0]

    before, errors, calculator = total(), [], maggs.MaggsCalculator(permittivity=permittivity, spacing=0.25)
    assert sum(sampler._state.displace(rng)[2] for _ in range(10)) == pytest.approx(total() - before, abs=1e-9)
    for _ in range(8):
        sampler.run(20)
        errors.append((sampled_energy(sampler) - calculator.get_potential_energy(atoms)) / KT)
    assert np.std(errors) < 0.005 * len(atoms)


def test_gauss_law_after_a_million_moves_of_divalent_ions():
    atoms = salt_on_a_lattice(10, 0.5, valence=2)[:-3]  # with a net charge
    sampler = MonteCarlo(atoms, 298.15, 78.5, 4.25, rng=0)
    sampler.equilibrate(50)
    sampler.run(1004)
    assert sampler.get_gauss_residual() < 1e-10
    assert sampler.acceptance > 0.3 and sampler.step_size > 2
    assert sampler.get_thermal_field_energy() == pytest.approx(
        sampler.grid.size * KT, rel=4 / np.sqrt(sampler.grid.size)
    )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"diameters": 9.5}, "cores of atoms .* overlap"),
        ({"diameters": None}, "keep opposite charges apart"),
        ({"diameters": [4, 4]}, "each of the 64 atoms"),
        ({"potential": "lj"}, "epsilon"),
        ({"potential": "lj", "epsilon": 0.01, "cutoff": 9}, "half the cell"),
        ({"walls": {"z": (4, 30)}}, "overlaps a wall"),
        ({"walls": (0, 30)}, "walls must map axes"),
        ({"temperature_K": 0}, "temperature_K must be positive"),
        ({"spacing": 0.001}, "too large for memory"),
        ({"rng": np.random.RandomState(0)}, "numpy Generator"),
    ],
)
def test_bad_input_is_named(options, message):
    with pytest.raises(ValueError, match=message):
        MonteCarlo(salt_on_a_lattice(4, 1.0), **{"temperature_K": 300, "permittivity": 80, "diameters": 4} | options)


def test_a_macroion_gets_a_step_of_its_own():
    atoms = salt_on_a_lattice(4, 0.02)
    atoms.set_initial_charges([-63] + [1] * 63)
    sampler = MonteCarlo(atoms, 298.15, 78.5, [40] + [4] * 63, rng=0)
    sampler.equilibrate(200)
    assert len(set(record(sampler, 200, lambda: atoms.positions[0, 0]))) > 40
