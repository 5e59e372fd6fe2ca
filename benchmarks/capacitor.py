"""Water between two electrodes of three graphene layers each, at 2 V, and frames of its real motion."""

from pathlib import Path
from typing import NamedTuple

import numpy as np
import openmm
from ase import Atoms
from openmm import app, unit

import maggs

VOLTAGE, WIDTH = 2.0, 0.55
_SIDE, _WATER_HEIGHT, _LAYER_GAP, _VACUUM = 30.0, 60.0, 3.35, 10.0  # Å


class Capacitor(NamedTuple):
    atoms: Atoms  # the water first, then the low electrode, then the high one
    exclusions: np.ndarray
    low: np.ndarray
    high: np.ndarray
    frames: np.ndarray  # (steps, atoms, 3), Å, in steps of 2 fs

    def calculator(self, accuracy: float) -> maggs.MaggsCalculator:
        plates = [
            maggs.Conductor(self.low, potential=0, width=WIDTH),
            maggs.Conductor(self.high, potential=VOLTAGE, width=WIDTH),
        ]
        return maggs.MaggsCalculator(accuracy, exclusions=self.exclusions, conductors=plates)


def water_capacitor(steps: int) -> Capacitor:
    """The cell is periodic, since OpenMM's must be. The frames come from its dynamics between uncharged electrodes."""
    box = app.PDBFile(str(Path(app.__file__).parent / "data" / "tip3p.pdb"))
    model = app.Modeller(box.topology, box.positions)
    model.add(box.topology, [place + openmm.Vec3(0, 0, 3) * unit.nanometer for place in box.positions])
    water = np.array(model.positions.value_in_unit(unit.angstrom))
    water[:, 2] -= np.repeat(_WATER_HEIGHT * np.floor(water[::3, 2] / _WATER_HEIGHT), 3)
    heights = 2.2 + _LAYER_GAP * np.arange(3)
    carbons = np.vstack([_graphene(z, layer) for layer, z in enumerate([*-heights, *_WATER_HEIGHT + heights])])
    cell = np.diag([_SIDE, _SIDE, np.ptp(carbons[:, 2]) + _VACUUM])

    count = len(water) // 3
    charges = [-0.834, 0.417, 0.417] * count + [0] * len(carbons)
    atoms = Atoms("OHH" * count + f"C{len(carbons)}", np.vstack([water, carbons]), charges=charges, cell=cell, pbc=True)
    frames = _frames(model.topology, atoms, steps)
    atoms.positions = frames[0]
    exclusions = (np.arange(0, len(water), 3)[:, None, None] + [(0, 1), (0, 2), (1, 2)]).reshape(-1, 2)
    return Capacitor(atoms, exclusions, *np.split(np.arange(len(water), len(atoms)), 2), frames)


def _graphene(height: float, layer: int) -> np.ndarray:
    """One layer of 336 atoms, strained by 2% to fit the cell. Every other layer is shifted, as in graphite."""
    basis = np.add([(0, 0), (0.5, 1 / 6), (0.5, 0.5), (0, 2 / 3)], (0, layer % 2 / 3))
    in_plane = (np.indices((12, 7)).reshape(2, -1, 1).T + basis[:, None]).reshape(-1, 2) * _SIDE / np.array([12, 7])
    return np.column_stack([in_plane, np.full(len(in_plane), height)])


def _frames(water: app.Topology, atoms: Atoms, steps: int) -> np.ndarray:
    water.setPeriodicBoxVectors(atoms.cell.array / 10)
    system = app.ForceField("tip3p.xml").createSystem(water, app.PME, 0.9)
    (nonbonded,) = (force for force in system.getForces() if isinstance(force, openmm.NonbondedForce))
    for _ in range(water.getNumAtoms(), len(atoms)):
        system.addParticle(0.0)  # which keeps it fixed
        nonbonded.addParticle(0.0, 0.337, 0.23)
    integrator = openmm.LangevinMiddleIntegrator(300, 2, 0.002)
    integrator.setRandomNumberSeed(1)
    context = openmm.Context(system, integrator)
    context.setPositions(atoms.positions / 10)
    openmm.LocalEnergyMinimizer.minimize(context, maxIterations=100)
    context.setVelocitiesToTemperature(300, 1)
    integrator.step(1000)
    integrator.setFriction(0.5)
    frames = np.tile(atoms.positions, (steps, 1, 1))
    for frame in frames:
        integrator.step(1)
        positions = context.getState(getPositions=True).getPositions(asNumpy=True).value_in_unit(unit.angstrom)
        frame[: water.getNumAtoms()] = positions[: water.getNumAtoms()]
    return frames
