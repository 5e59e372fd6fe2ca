"""Small capacitors and molecules, and a slow, obvious solve for their charges that shares no code with the package."""

import numpy as np
from ase import Atoms
from ewald import COULOMB, ewald_at, lattice_points
from scipy.special import erfc


def capacitor(side=4, ions=12, seed=0, pbc=True, height=30.0, net=0.0):
    """Two rough sheets of side² carbons at z = 3 and 17 Å, and some ions between them. The sheets come first."""
    rng = np.random.default_rng(seed)
    sheet = np.indices((side, side, 1)).reshape(3, -1).T * 2.5
    carbons = np.vstack([np.add(sheet, (0, 0, 3)), np.add(sheet, (0, 0, 17))]) + rng.normal(0, 0.15, (2 * side**2, 3))
    places = np.indices((side, side, 5)).reshape(3, -1).T * 2.5 + [1.2, 1.2, 5]
    between = rng.permutation(places)[:ions] + rng.normal(0, 0.2, (ions, 3))
    charges = np.append(np.zeros(len(carbons)), 0.5 * (-1.0) ** np.arange(ions))
    charges[-1] += net
    cell = [2.5 * side, 2.5 * side, height]
    atoms = Atoms(f"C{len(carbons)}Na{ions}", np.vstack([carbons, between]), charges=charges, cell=cell, pbc=pbc)
    return atoms, range(side**2), range(side**2, 2 * side**2)


def oxide(counts, seed=0, pbc=True):
    """Silicon and oxygen at random on a shaken lattice of 2 Å, without charges."""
    rng = np.random.default_rng(seed)
    places = 2.0 * np.indices(counts).reshape(3, -1).T
    numbers = rng.choice([8, 14], len(places), p=[2 / 3, 1 / 3])
    return Atoms(numbers, places + rng.normal(0, 0.2, places.shape), cell=2.0 * np.array(counts), pbc=pbc)


def cloud_matrix(atoms, widths, exclusions=()):
    """The potential (V) at each atom of a unit charge on each, in a crystal or a cluster."""
    count = len(atoms)
    offsets = atoms.positions[:, None] - atoms.positions
    images = np.zeros((1, 3))
    if atoms.pbc.all():
        images = lattice_points(atoms.cell.array, 8 * widths.max() + np.abs(offsets).max() * 2)
        columns = [ewald_at(atoms.positions, place[None], np.ones(1), atoms.cell.array)[0] for place in atoms.positions]
        matrix = np.array(columns)
    else:
        matrix = 1 / (np.linalg.norm(offsets, axis=2) + np.diag([np.inf] * count))
    joint = np.hypot.outer(widths, widths).clip(1e-9)
    for image in images:
        distances = np.linalg.norm(offsets + image, axis=2)
        distances[distances == 0] = np.inf
        matrix -= erfc(distances / joint) / distances
    for i, j, scale in exclusions:
        distance = atoms.get_distance(i, j, mic=True)
        matrix[[i, j], [j, i]] -= (1 - scale) * (1 - erfc(distance / joint[i, j])) / distance
    matrix[widths > 0, widths > 0] += np.sqrt(2 / np.pi) / widths[widths > 0]
    return COULOMB * matrix


def least_charges(matrix, linear, circuits, fixed):
    """The charges that minimise ½ q·matrix·q + linear·q, and that energy.

    `circuits` are pairs of some atoms and their total charge. Atoms in none keep their `fixed` charges.
    """
    count = len(linear)
    rows = [np.isin(np.arange(count), members) for members, _ in circuits]
    held = np.flatnonzero(~np.any(rows, axis=0))
    constraints = np.vstack([rows, np.eye(count)[held]])
    values = np.append([total for _, total in circuits], fixed[held])
    system = np.block([[matrix, constraints.T], [constraints, np.zeros((len(values),) * 2)]])
    charges = np.linalg.solve(system, np.append(-linear, values))[:count]
    return charges, 0.5 * charges @ matrix @ charges + linear @ charges
