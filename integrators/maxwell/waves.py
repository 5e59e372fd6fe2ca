"""Leapfrog steps of Maxwell's equations for the field.

A *plaquette* is a square of four links. Each carries a circulating current, its *loop*, which plays the part of the
magnetic field. A loop changes the flux on its four links, but no node's outflow, so Gauss's law holds whatever the
loops do:

    d(flux)/dt = the loops through the link + the mean current + what the moving charges bring
    d(loop)/dt = −mobility × the voltage round the plaquette

A loop's inertia, which is one over its mobility, is in proportion to the plaquette's resistance, so that light is
equally fast in every medium. The mean of each component of the flux gets such a current too, which makes the boundaries
conducting.
"""

import copy
import math

import numpy as np

from integrators.field import Field, fill_drops
from integrators.maxwell.passes import Substep, WaveArrays, finish_seams, kick_planes, sweep_planes
from maggs._runtime import run_threaded, threads_for
from maggs._types import Array
from maggs.lattice import Grid, network_of
from maggs.solvers import uniform_potential

# A lone plaquette's frequency times the sub-step. Every link lies in four plaquettes, so no mode is more
# than √(4 + ¼) times as fast, and the leapfrog's limit of 2 holds in any medium.
COURANT = 0.9
_PLAQUETTE_AXES = ((1, 2), (2, 0), (0, 1))  # the two axes that span a plaquette, by its normal
_EVEN_CONTRAST = 1.21  # the ratio of resistances below which a lattice counts as even
_THINNEST_SLAB = 3  # planes, for one thread
_WORK_PER_LINK = 2  # the rough cost of a sub-step, in ns


def substeps_for(field: Field) -> int:
    """Return the number of the field's sub-steps in one round.

    A wave that turned through a whole cycle between the atoms' kicks would resonate with them, and heat them even if it
    is damped. The fastest turns by 1.5 radians a sub-step on an even lattice, and by up to 2.4 on any other.
    """
    is_even = field.resistances.max() < _EVEN_CONTRAST * field.resistances.min()
    return 4 if is_even else 2


def speed_of_light(grid: Grid, substep: float) -> float:
    """Return the speed of long waves, in Å per unit of time, for sub-steps of this duration."""
    return float(0.5 * COURANT * min(grid.spacing) / substep)


class Waves:
    """The currents that move a field's flux, and the steps that advance both. The currents start at zero.

    Between rounds, `loops` and `mean` lack the last half kick, which goes into the next round's first pass.

    Args:
        field: whose flux is changed in place.
        timestep: the duration of one round.

    Attributes:
        substeps: how many there are in a round.
        loops: (3, nx, ny, nz), the current round each plaquette, in e per unit of time.
        mean: (3,), the current that all links along an axis share, in the same unit.
        owed: the time of the kick that those two lack.
        gained: (3, nx, ny, nz), what the charges' currents will add to the flux in the next round, in e.
        drops: (3, nx, ny, nz), KΦ in V. `advance` keeps them up to date. After any other change, call `refresh`.
        voltages: (nx, 3), the sums of the drops by plane and axis.
    """

    def __init__(self, field: Field, timestep: float) -> None:
        self._field = field
        self.substeps = substeps_for(field)
        self._substep = timestep / self.substeps

        shape = field.links.flux.shape
        frequency = COURANT / self._substep
        mobility = frequency**2 / _plaquette_resistances(field.resistances)
        self._mobility = np.broadcast_to(mobility, (*mobility.shape[:3], shape[3])).copy()  # with all nodes along z
        total_resistances = field.resistances.mean(axis=(1, 2, 3)) * field.grid.size
        self._mean_mobility = (frequency / 2) ** 2 / total_resistances

        self.loops: Array = np.zeros(shape)
        self.mean: Array = np.zeros(3)
        self.owed = 0.0
        self.gained: Array = np.zeros(shape)
        self.drops: Array = np.zeros(shape)
        self.voltages: Array = np.zeros((shape[1], 3))

    def backup(self, field: Field) -> "Waves":
        """Return a copy that moves `field`, a branch of this one's. It needs `renew_work_arrays` before it is used."""
        other = copy.copy(self)
        other._field = field
        other.loops = self.loops.copy()
        other.mean = self.mean.copy()
        other.voltages = self.voltages.copy()
        return other

    def renew_work_arrays(self) -> None:
        """Make `gained` and `drops` anew, as they are between rounds. They follow from the rest."""
        self.gained = np.zeros(self.loops.shape)
        self.drops = self._field.drops()

    def advance(self, damping: float) -> float:
        """Take one round, over which the flux gains `gained` at a steady rate. That is then zero again.

        The loops fall by the factor exp(−`damping`). Return the energy (eV) that this took.
        """
        dt = self._substep
        arrays = self._arrays()
        planes = len(self.voltages)
        work = _WORK_PER_LINK * self.drops.size
        slabs = min(threads_for(work), planes // _THINNEST_SLAB)
        cuts = np.arange(slabs + 1) * planes // slabs
        kept = math.exp(-damping / self.substeps)

        energy_taken = 0.0
        for substep in range(self.substeps):
            rate = self._mean_rate()
            self.mean += (self.owed + dt / 2) * rate
            # The mean is damped through its field, and not its current, which would be a drag on conduction.
            x, y, z = dt * (self.mean + damping * dt * rate)
            step = Substep(
                time=dt,
                first_kick=self.owed,
                kept=kept,
                second_kick=dt / 2,
                share=1 / self.substeps,
                is_last=substep == self.substeps - 1,
                shift=(x, y, z),
            )
            kick_planes(arrays, cuts[1:] - 1, step)
            run_threaded(sweep_planes, slabs, work, arrays, cuts, step)
            finish_seams(arrays, cuts)
            self.owed = dt / 2
            energy_taken += (1 - kept**2) * arrays.energies.sum()
        return energy_taken

    def kinetic_energy(self) -> float:
        """Return the magnetic energy (eV): ½ Σ current²/mobility. `drops` must be up to date.

        Copies of the currents get the kick that they lack, so that they belong to the same time as the flux.
        """
        loops = self.loops.copy()
        owed_kick = Substep(
            time=self._substep,
            first_kick=self.owed,
            kept=1.0,
            second_kick=0.0,
            share=0.0,
            is_last=False,
            shift=(0.0, 0.0, 0.0),
        )
        kick_planes(self._arrays()._replace(loops=loops), np.arange(len(self.voltages)), owed_kick)
        mean = self.mean + self.owed * self._mean_rate()
        return 0.5 * float((loops**2 / self._mobility).sum() + (mean**2 / self._mean_mobility).sum())

    def add_steady_field(self, duration: float) -> None:
        """Add the magnetic field of the steady currents that would bring `gained` in this time, and clear `gained`.

        Without that field, those currents would radiate. The new loops and mean cancel their transverse part, so that
        only the longitudinal flux changes as the charges move.
        """
        transverse = self._field.transverse_part(self.gained / duration)
        self.gained[:] = 0
        self.mean -= transverse.mean(axis=(1, 2, 3))
        # The loops are minus the curl of a vector potential, each of whose components solves Poisson's equation.
        cubic_network = network_of(self._field.grid)._replace(weights=np.ones(3))
        potential = [uniform_potential(cubic_network, component) for component in transverse]
        for loops, (b, c) in zip(self.loops, _PLAQUETTE_AXES, strict=True):
            loops += np.roll(potential[b], -1, c) - potential[b] - np.roll(potential[c], -1, b) + potential[c]

    def refresh(self) -> None:
        """Bring `drops` and `voltages` up to date with the flux."""
        run_threaded(fill_drops, len(self.voltages), self.drops.size, self._field.links, self.drops, self.voltages)

    def _mean_rate(self) -> Array:
        """Return the rate of change of the mean current, which the sum of all drops along each axis drives."""
        return -self._mean_mobility * self.voltages.sum(axis=0)

    def _arrays(self) -> WaveArrays:
        links = self._field.links
        energies = np.zeros(len(self.voltages))
        return WaveArrays(links, self.drops, self.loops, self._mobility, self.gained, self.voltages, energies)


def _plaquette_resistances(r: Array) -> Array:
    """Return the sum of the links' resistances `r` round each plaquette, in the same shape."""
    return np.stack([r[b] + np.roll(r[b], -1, c) + r[c] + np.roll(r[c], -1, b) for b, c in _PLAQUETTE_AXES])
