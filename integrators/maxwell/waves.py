"""Leapfrog steps of Maxwell's equations for the field.

Each plaquette carries a circulating current, which plays the part of the magnetic field. Its inertia is
in proportion to the plaquette's resistance, so that light is equally fast in every medium. The mean of
each component gets such a current too, which makes the boundaries conducting.
"""

import copy
import math

import numpy as np

from integrators.field import Field, fill_drops
from integrators.maxwell.passes import Lattice, Substep, finish_seams, kick_planes, sweep_planes
from maggs._runtime import run_threaded, threads_for
from maggs._types import Array
from maggs.lattice import Grid, network_of
from maggs.solvers import uniform_potential

# A lone plaquette's frequency times the sub-step. Every link lies in four plaquettes, so no mode is more
# than √(4 + ¼) times as fast, and the leapfrog's limit of 2 holds in any medium.
COURANT = 0.9
_PLANES = ((1, 2), (2, 0), (0, 1))


def substeps_for(field: Field) -> int:
    """A wave that turned through a whole cycle between the atoms' kicks would resonate with them, and heat them even
    if it is damped. The fastest turns by 1.5 radians a sub-step on an even lattice, and by up to 2.4 on any other.
    """
    return 4 if field.resistances.max() < 1.21 * field.resistances.min() else 2


def speed_of_light(grid: Grid, substep: float) -> float:
    return float(0.5 * COURANT * min(grid.spacing) / substep)


class Waves:
    """Between steps, `loops` and `mean` lack the last half kick, which goes into the next step's first pass."""

    def __init__(self, field: Field, timestep: float) -> None:
        r, shape, self.substeps = field.resistances, field.links.flux.shape, substeps_for(field)
        self._field, self._substep = field, timestep / self.substeps
        frequency = COURANT / self._substep
        loops = np.stack([r[b] + np.roll(r[b], -1, c) + r[c] + np.roll(r[c], -1, b) for b, c in _PLANES])
        self._mobility = np.broadcast_to(frequency**2 / loops, (*r.shape[:3], shape[3])).copy()
        self._mean_mobility = (frequency / 2) ** 2 / (r.mean(axis=(1, 2, 3)) * field.grid.size)
        self.loops: Array = np.zeros(shape)
        self.gained: Array = np.zeros(shape)  # what the charges' currents will add to the flux in the next step
        self.drops: Array = np.zeros(shape)
        self.mean, self.voltages = np.zeros(3), np.zeros((shape[1], 3))
        self.owed = 0.0  # the time of the kick that is lacking

    def kinetic_energy(self) -> float:
        """`drops` must be up to date."""
        now = copy.copy(self)
        now.loops, planes = self.loops.copy(), np.arange(len(self.voltages))
        kick_planes(now._lattice(), planes, Substep(self._substep, self.owed, 1.0, 0.0, 0.0, False, (0.0, 0.0, 0.0)))
        mean = self.mean + self.owed * self._mean_rate()
        return 0.5 * float((now.loops**2 / self._mobility).sum() + (mean**2 / self._mean_mobility).sum())

    def follow(self, duration: float) -> None:
        """Add the magnetic field of the steady currents that bring `gained` in this time, which would else radiate."""
        transverse = self._field.transverse_part(self.gained / duration)
        self.gained[:] = 0
        self.mean -= transverse.mean(axis=(1, 2, 3))
        cubic = network_of(self._field.grid)._replace(weights=np.ones(3))
        potential = [uniform_potential(cubic, part) for part in transverse]
        for loops, (b, c) in zip(self.loops, _PLANES, strict=True):
            loops += np.roll(potential[b], -1, c) - potential[b] - np.roll(potential[c], -1, b) + potential[c]

    def refresh(self) -> None:
        """Bring `drops` up to date with the flux."""
        run_threaded(fill_drops, len(self.voltages), self.drops.size, self._field.links, self.drops, self.voltages)

    def advance(self, damping: float) -> float:
        """Take one time step, over which the flux gains `gained` at a steady rate. That is then zero again.

        The circulating currents fall by the factor exp(−`damping`). Return the energy that this took.
        """
        dt, lattice, planes = self._substep, self._lattice(), len(self.voltages)
        slabs = min(threads_for(2 * self.drops.size), planes // 3)
        cuts, taken = np.arange(slabs + 1) * planes // slabs, 0.0
        kept = math.exp(-damping / self.substeps)
        for substep in range(self.substeps):
            rate = self._mean_rate()
            self.mean += (self.owed + dt / 2) * rate
            # The mean is damped through its field, and not its current, which would be a drag on conduction.
            x, y, z = dt * (self.mean + damping * dt * rate)
            step = Substep(dt, self.owed, kept, dt / 2, 1 / self.substeps, substep == self.substeps - 1, (x, y, z))
            kick_planes(lattice, cuts[1:] - 1, step)
            run_threaded(sweep_planes, slabs, 2 * self.drops.size, lattice, cuts, step)
            finish_seams(lattice, cuts)
            self.owed, taken = dt / 2, taken + (1 - kept**2) * lattice.energies.sum()
        return taken

    def _mean_rate(self) -> Array:
        return -self._mean_mobility * self.voltages.sum(axis=0)

    def _lattice(self) -> Lattice:
        energies = np.zeros(len(self.voltages))
        return Lattice(self._field.links, self.drops, self.loops, self._mobility, self.gained, self.voltages, energies)
