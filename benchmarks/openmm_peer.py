"""OpenMM's PME, and the search for its fastest settings."""

import itertools
import math

import numpy as np
import openmm
from ase import Atoms, units
from scipy.fft import next_fast_len

import maggs
from benchmarks.measure import ewald_trials, in_turns, relative_rms

KJ = units.kJ / units.mol


class OpenMM:
    def __init__(self, atoms: Atoms, exclusions: np.ndarray, cutoff: float, platform: str = "CPU") -> None:
        self._system, self._force = openmm.System(), openmm.NonbondedForce()
        self._system.setDefaultPeriodicBoxVectors(*(atoms.cell.array / 10))
        for charge in atoms.get_initial_charges():
            self._system.addParticle(1.0)
            self._force.addParticle(charge, 0.1, 0.0)
        for i, j in exclusions[:, :2].astype(int).tolist():
            self._force.addException(i, j, 0.0, 0.1, 0.0)
        self._force.setNonbondedMethod(openmm.NonbondedForce.PME)
        self._force.setCutoffDistance(cutoff / 10)
        self._force.setUseDispersionCorrection(False)
        self._force.setExceptionsUsePeriodicBoundaryConditions(True)
        self._system.addForce(self._force)
        self._platform, self._lengths, self.cutoff = platform, atoms.cell.lengths(), cutoff

    def set_mesh(self, alpha: float, spacing: float) -> "OpenMM":
        self.shape = [next_fast_len(math.ceil(length / spacing - 1e-6), real=True) for length in self._lengths]
        self._force.setPMEParameters(10 * alpha, *self.shape)
        properties = {"Threads": str(maggs.get_num_threads())} if self._platform == "CPU" else {}
        platform = openmm.Platform.getPlatformByName(self._platform)
        self._context = openmm.Context(self._system, openmm.VerletIntegrator(0.001), platform, properties)
        return self

    def evaluate(self, positions: np.ndarray) -> tuple[float, np.ndarray]:
        self._context.setPositions(positions / 10)
        state = self._context.getState(getEnergy=True, getForces=True)
        return state.getPotentialEnergy()._value * KJ, state.getForces(asNumpy=True)._value * (KJ / 10)


def exact_sum(atoms: Atoms, exclusions: np.ndarray) -> tuple[float, np.ndarray]:
    """OpenMM's own double-precision code, with forces converged to about 1e-7."""
    return OpenMM(atoms, exclusions, 14.9, "Reference").set_mesh(0.27, 0.3).evaluate(atoms.positions)


def fastest(atoms: Atoms, exclusions: np.ndarray, exact: np.ndarray, error: float) -> tuple[OpenMM, float]:
    """For each cutoff, the coarsest mesh that meets the error; then the fastest of these, and its error."""
    found, side = [], atoms.cell.lengths().max()
    for cutoff in (5.0, 6.0, 7.0, 8.0, 9.0, 10.0):
        peer = OpenMM(atoms, exclusions, cutoff)
        for alpha, count in ewald_trials(side, cutoff, error, coarsest=0.44):
            measured = relative_rms(peer.set_mesh(alpha, side / count).evaluate(atoms.positions)[1], exact)
            if measured <= error:
                found.append((peer, measured))
                break
    shifts = itertools.count()
    times = in_turns([lambda peer=peer: peer.evaluate(atoms.positions + 1e-5 * next(shifts)) for peer, _ in found], 15)
    return found[int(np.argmin(times))]
