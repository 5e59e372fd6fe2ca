"""Systems and checks that several test files use."""

import itertools

import numpy as np
from ase import Atoms
from ase.calculators.calculator import Calculator
from scipy import sparse
from scipy.spatial.transform import Rotation

import maggs


def water(side=6, seed=0):
    """TIP3P molecules at the liquid's density, shaken and turned at random, with their exclusions."""
    rng = np.random.default_rng(seed)
    molecule = np.array([[0, 0, 0], [0.757, 0.586, 0], [-0.757, 0.586, 0]])
    sites = 3.1 * np.array(list(itertools.product(range(side), repeat=3))) + rng.normal(0, 0.2, (side**3, 3))
    positions = [site + turn.apply(molecule) for site, turn in zip(sites, Rotation.random(side**3, rng), strict=True)]
    charges = [-0.834, 0.417, 0.417] * side**3
    atoms = Atoms("OHH" * side**3, np.vstack(positions), charges=charges, cell=[3.1 * side] * 3, pbc=True)
    return atoms, [(o + i, o + j) for o in range(0, len(atoms), 3) for i, j in ((0, 1), (0, 2), (1, 2))]


class Springs(Calculator):
    """Holds pairs of atoms near their present distances."""

    implemented_properties = ("energy", "forces")

    def __init__(self, atoms, pairs, stiffness):
        super().__init__()
        self.pairs, self.stiffness, self.rest = pairs, stiffness, atoms.get_all_distances()[*pairs.T]

    def calculate(self, atoms, properties, changes):
        super().calculate(atoms)
        offsets, forces = np.diff(atoms.positions[self.pairs], axis=1)[:, 0], np.zeros((len(atoms), 3))
        lengths = np.linalg.norm(offsets, axis=1)
        pulls = (self.stiffness * (1 - self.rest / lengths))[:, None] * offsets
        np.add.at(forces, self.pairs, np.stack([pulls, -pulls], axis=1))
        self.results = {"energy": 0.5 * self.stiffness * ((lengths - self.rest) ** 2).sum(), "forces": forces}


def random_ions(count, cell, seed=0, net=0.0, pbc=True):
    rng = np.random.default_rng(seed)
    charges = rng.normal(size=count)
    charges += (net - charges.sum()) / count
    return Atoms(f"Na{count}", scaled_positions=rng.random((count, 3)), charges=charges, cell=cell, pbc=pbc)


def sphere_packing(n, seed=0):
    """A grid, a charge density, and ε = 2 inside 40 random spheres and 80 outside."""
    grid, rng = maggs.Grid((n,) * 3, 1.0), np.random.default_rng(seed)
    permittivity, rho = np.full(grid.shape, 80.0), np.zeros(grid.shape)
    for centre in rng.random((40, 3)):
        x, y, z = ((np.arange(n) / n - centre[:, None] + 0.5) % 1 - 0.5) ** 2
        permittivity[x[:, None, None] + y[:, None] + z < 0.12**2] = 2.0
        rho += rng.normal() * np.einsum("i,j,k->ijk", *(np.exp(-part / 0.002) for part in (x, y, z)))
    return grid, rho - rho.mean(), permittivity


def random_problem(shape, seed=0, contrast=20.0):
    rng = np.random.default_rng(seed)
    rho = rng.normal(size=shape)
    return (
        maggs.Grid(shape, np.array(shape) * rng.uniform(0.3, 0.6, len(shape))),
        rho - rho.mean(),
        contrast ** rng.random(shape),
    )


def difference_matrices(grid):
    """The forward difference along each axis, as a sparse matrix."""
    nodes, identity = np.arange(grid.size).reshape(grid.shape), sparse.eye_array(grid.size, format="csr")
    return [(identity[np.roll(nodes, -1, axis).ravel()] - identity) / h for axis, h in enumerate(grid.spacing)]


def link_means(permittivity):
    return np.stack([(permittivity + np.roll(permittivity, -1, axis)) / 2 for axis in range(permittivity.ndim)])


def dense_operator(grid, permittivity):
    pairs = zip(difference_matrices(grid), link_means(permittivity), strict=True)
    return sum(d.T @ sparse.diags_array(links.ravel()) @ d for d, links in pairs).toarray()


def direct_solution(grid, rho, permittivity):
    """The energy, potential and displacement, by dense linear algebra."""
    potential = np.linalg.solve(dense_operator(grid, permittivity) + 1 / grid.size, rho.ravel())
    slopes = np.stack([(d @ potential).reshape(grid.shape) for d in difference_matrices(grid)])
    return (
        0.5 * grid.node_volume * rho.ravel() @ potential,
        potential.reshape(grid.shape),
        -link_means(permittivity) * slopes,
    )


def gauss_residual(solution, rho, species=()):
    grid = solution.grid
    charge = rho + sum(ion.charge * c for ion, c in zip(species, solution.concentrations, strict=True))
    outflow = sum(-d.T @ part.ravel() for d, part in zip(difference_matrices(grid), solution.displacement, strict=True))
    return np.abs(outflow - charge.ravel()).max()


def numerical_stress(atoms, step=1e-5):
    """In Voigt's order, from central differences of the energy."""
    stress = []
    for a, b in ((0, 0), (1, 1), (2, 2), (1, 2), (0, 2), (0, 1)):
        energies, strain = [], np.zeros((3, 3))
        strain[a, b] += step / 2
        strain[b, a] += step / 2
        for sign in (1, -1):
            strained = atoms.copy()
            strained.set_cell(atoms.cell @ (np.eye(3) + sign * strain), scale_atoms=True)
            energies.append(atoms.calc.get_potential_energy(strained))
        stress.append((energies[0] - energies[1]) / (2 * step * atoms.get_volume()))
    return np.array(stress)


def numerical_forces(atoms, indices=None, step=1e-4):
    forces, start = [], atoms.positions.copy()
    for atom, axis in itertools.product(range(len(atoms)) if indices is None else indices, range(3)):
        energies = []
        for sign in (1, -1):
            atoms.positions[atom, axis] = start[atom, axis] + sign * step
            energies.append(atoms.get_potential_energy())
        atoms.positions = start
        forces.append((energies[1] - energies[0]) / (2 * step))
    return np.reshape(forces, (-1, 3))
