"""Leapfrog steps of Maxwell's equations for the field.

Each plaquette carries a circulating current, which plays the part of the magnetic field. Its inertia is
in proportion to the plaquette's resistance, so that light is equally fast in every medium. The mean of
each component gets such a current too, which makes the boundaries conducting.
"""

import numpy as np

from integrators.field import Field
from maggs._runtime import kernel, run_threaded
from maggs._types import Array
from maggs.lattice import after, before, network_of
from maggs.solvers import uniform_potential

# A lone plaquette's frequency times the sub-step. Every link lies in four plaquettes, so no mode is more
# than √(4 + ¼) times as fast, and the leapfrog's limit of 2 holds in any medium.
COURANT = 0.9
_PLANES = ((1, 2), (2, 0), (0, 1))


class Waves:
    def __init__(self, field: Field, timestep: float) -> None:
        # A wave that turned through a whole cycle in one time step would resonate with the atoms' kicks. The
        # fastest turns by 1.5 radians a sub-step on an even lattice, and by up to 2.4 on any other.
        self.substeps = 4 if field.resistances.max() < 1.21 * field.resistances.min() else 2
        self._field, self._substep = field, timestep / self.substeps
        r, frequency = np.broadcast_to(field.resistances, field.links.flux.shape), COURANT / self._substep
        loops = [r[b] + np.roll(r[b], -1, c) + r[c] + np.roll(r[c], -1, b) for b, c in _PLANES]
        self._mobility = frequency**2 / np.stack(loops)
        self._mean_mobility = (frequency / 2) ** 2 / r.sum(axis=(1, 2, 3))
        self.loops: Array = np.zeros(r.shape)
        self.mean = np.zeros(3)
        self.drops = field.drops()

    def kinetic_energy(self) -> float:
        return 0.5 * float((self.loops**2 / self._mobility).sum() + (self.mean**2 / self._mean_mobility).sum())

    def follow(self, rate: Array) -> None:
        """Add the magnetic field of steady currents, which add `rate` to the flux. Without it, they would radiate."""
        transverse = self._field.transverse_part(rate)
        self.mean -= transverse.mean(axis=(1, 2, 3))
        cubic = network_of(self._field.grid)._replace(weights=np.ones(3))
        potential = [uniform_potential(cubic, part) for part in transverse]
        for loops, (b, c) in zip(self.loops, _PLANES, strict=True):
            loops += np.roll(potential[b], -1, c) - potential[b] - np.roll(potential[c], -1, b) + potential[c]

    def refresh(self) -> None:
        """Bring `drops` up to date with the flux."""
        self._field.drops(out=self.drops)

    def advance(self, gained: Array) -> None:
        """Take one time step, over which the charges' currents add `gained` to the flux at a steady rate."""
        flux, dt, planes = self._field.links.flux, self._substep, self.loops.shape[1]
        for substep in range(self.substeps):
            self._kick(dt if substep else dt / 2)
            run_threaded(_flow, planes, flux.size, self.loops, self.mean, dt, gained, 1 / self.substeps, flux)
            self.refresh()
        self._kick(dt / 2)

    def _kick(self, dt: float) -> None:
        sums = np.zeros((self.loops.shape[1], 3))
        run_threaded(_kick, len(sums), self.loops.size, self.drops, self._mobility, dt, self.loops, sums)
        self.mean -= dt * self._mean_mobility * sums.sum(axis=0)


@kernel
def _kick(start: int, stop: int, drops: Array, mobility: Array, dt: float, loops: Array, sums: Array) -> None:
    _, nx, ny, nz = drops.shape
    for i in range(start, stop):
        for j in range(ny):
            i1, j1 = after(i, nx), after(j, ny)
            x, y, z = drops[0, i, j], drops[1, i, j], drops[2, i, j]
            for k in range(nz - 1):
                loops[0, i, j, k] -= dt * mobility[0, i, j, k] * (drops[2, i, j1, k] - z[k] - y[k + 1] + y[k])
            for k in range(nz - 1):
                loops[1, i, j, k] -= dt * mobility[1, i, j, k] * (x[k + 1] - x[k] - drops[2, i1, j, k] + z[k])
            last = nz - 1
            loops[0, i, j, last] -= dt * mobility[0, i, j, last] * (drops[2, i, j1, last] - z[last] - y[0] + y[last])
            loops[1, i, j, last] -= dt * mobility[1, i, j, last] * (x[0] - x[last] - drops[2, i1, j, last] + z[last])
            for k in range(nz):
                loops[2, i, j, k] -= dt * mobility[2, i, j, k] * (drops[1, i1, j, k] - y[k] - drops[0, i, j1, k] + x[k])
        for axis in range(3):
            plane, total = drops[axis, i].reshape(-1), 0.0
            for k in range(len(plane)):
                total += plane[k]
            sums[i, axis] = total


@kernel
def _flow(
    start: int, stop: int, loops: Array, mean: Array, dt: float, gained: Array, share: float, flux: Array
) -> None:
    _, nx, ny, nz = flux.shape
    for i in range(start, stop):
        for j in range(ny):
            i0, j0 = before(i, nx), before(j, ny)
            x, y, z = loops[0, i, j], loops[1, i, j], loops[2, i, j]
            for k in range(nz):
                flux[0, i, j, k] += share * gained[0, i, j, k] + dt * (mean[0] + z[k] - loops[2, i, j0, k] - y[k])
            for k in range(nz):
                flux[1, i, j, k] += share * gained[1, i, j, k] + dt * (mean[1] + x[k] - z[k] + loops[2, i0, j, k])
            for k in range(nz):
                circulating = y[k] - loops[1, i0, j, k] - x[k] + loops[0, i, j0, k]
                flux[2, i, j, k] += share * gained[2, i, j, k] + dt * (mean[2] + circulating)
            for k in range(nz - 1):
                flux[0, i, j, k + 1] += dt * y[k]
                flux[1, i, j, k + 1] -= dt * x[k]
            flux[0, i, j, 0] += dt * y[nz - 1]
            flux[1, i, j, 0] -= dt * x[nz - 1]
