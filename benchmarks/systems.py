"""The inputs."""

from pathlib import Path

import numpy as np
from ase import Atoms
from MDAnalysisTests.datafiles import PQR

import maggs


def water(repeats: int | tuple[int, int, int]) -> tuple[Atoms, np.ndarray]:
    """OpenMM's box of 895 TIP3P molecules, repeated along each axis, and its exclusions."""
    from openmm import app, unit

    positions = app.PDBFile(str(Path(app.__file__).parent / "data" / "tip3p.pdb")).getPositions(asNumpy=True)
    count = len(positions) // 3
    atoms = Atoms(
        "OHH" * count,
        positions.value_in_unit(unit.angstrom),
        charges=[-0.834, 0.417, 0.417] * count,
        cell=[30] * 3,
        pbc=True,
    )
    atoms *= repeats
    return atoms, (np.arange(0, len(atoms), 3)[:, None, None] + [(0, 1), (0, 2), (1, 2)]).reshape(-1, 2)


def water_frames(atoms: Atoms, count: int) -> np.ndarray:
    """Positions (count, atoms, 3) of that water in Å, in steps of OpenMM's rigid dynamics at 2 fs and 300 K."""
    import openmm
    from openmm import app, unit

    box = app.PDBFile(str(Path(app.__file__).parent / "data" / "tip3p.pdb"))
    model = app.Modeller(app.Topology(), [])
    for _ in range(len(atoms) // len(box.positions)):
        model.add(box.topology, box.positions)
    model.topology.setPeriodicBoxVectors(atoms.cell.array / 10)
    system = app.ForceField("tip3p.xml").createSystem(model.topology, app.PME, 0.9)
    integrator = openmm.LangevinMiddleIntegrator(300, 1, 0.002)
    integrator.setRandomNumberSeed(1)
    context = openmm.Context(system, integrator)
    context.setPositions(atoms.positions / 10)
    context.setVelocitiesToTemperature(300, 1)
    integrator.step(100)
    frames = np.empty((count, len(atoms), 3))
    for frame in frames:
        integrator.step(1)
        frame[:] = context.getState(getPositions=True).getPositions(asNumpy=True).value_in_unit(unit.angstrom)
    return frames


def water_drift(atoms: Atoms) -> np.ndarray:
    """One step for the peers that cannot be fed frames: each molecule moves by 0.01 Å in a direction of its own."""
    directions = np.random.default_rng(0).normal(size=(len(atoms) // 3, 3))
    return np.repeat(0.01 * directions / np.linalg.norm(directions, axis=1)[:, None], 3, axis=0)


def boxed_protein(side: float = 80.0) -> Atoms:
    """Adenylate kinase, read from its file, in the middle of a periodic cube."""
    atoms = maggs.read_pqr(PQR)
    atoms.cell, atoms.pbc = [side] * 3, True
    atoms.center()
    return atoms


def protein_problem(n: int) -> tuple[maggs.Grid, np.ndarray, np.ndarray]:
    """Its charges on the nearest nodes, with ε = 2 within 0.7 Å of an atom's sphere and 78.5 elsewhere."""
    atoms, grid = boxed_protein(), maggs.Grid((n,) * 3, 80.0)
    h, rho, permittivity = grid.spacing[0], np.zeros(grid.shape), np.full(grid.shape, 78.5)
    np.add.at(rho, tuple(np.round(atoms.positions / h).astype(int).T), atoms.get_initial_charges() / h**3)
    for centre, radius in zip(atoms.positions, atoms.arrays["radii"] + 0.7, strict=True):
        near = np.ix_(*(np.arange(int((x - radius) / h), int((x + radius) / h) + 1) for x in centre))
        inside = sum((index * h - x) ** 2 for index, x in zip(near, centre, strict=True)) < radius**2
        permittivity[near] = np.where(inside, 2.0, permittivity[near])
    return grid, rho - rho.mean(), permittivity


def ions_beside_a_membrane() -> tuple[Atoms, maggs.DielectricSlab]:
    """1,000 of them, in a cube that has 94³ nodes at 0.5 Å."""
    rng, sites = np.random.default_rng(0), np.indices((10, 10, 10)).reshape(3, -1).T
    positions = (sites + rng.normal(0.5, 0.15, sites.shape)) * [4.7, 4.7, 3.3] + [0, 0, 7]
    ions = Atoms("Na1000", positions, charges=(-1) ** sites.sum(axis=1), cell=[47] * 3, pbc=True)
    return ions, maggs.DielectricSlab(0, 8, 2, 78.5, width=1)
