"""The state of Maxwell dynamics: the charges, their momenta, their field and its waves. It knows nothing of ASE."""

import copy
from typing import Self

import numpy as np

from integrators.field import Field, LatticeCharges, Model, Window, acting_point, add_current, empty_window, trace
from integrators.maxwell.waves import Waves
from maggs._runtime import kernel
from maggs._types import Array

_PROBE_DISTANCE = 1e-4  # in spacings: the small move from which the steady current of a velocity is found


class UnstableStepError(ValueError, RuntimeError):
    """The time step is too long for the forces or the speeds."""


class Motion:
    """Charges that move with their field. It starts with atoms and waves at rest.

    Vectors run along the cell's own axes, except for the momenta.

    Attributes:
        lattice: the particles and their field.
        rounds: into how many a time step is cut.
        waves: the currents that move the field.
        momenta: (atoms, 3), Cartesian, in ASE's units.
        earlier_forces: (atoms, 3), Cartesian, in eV/Å: all but the electrostatic ones, one time step ago. It is None if
            the atoms did not come to their places by a step.
    """

    def __init__(self, lattice: LatticeCharges, timestep: float, rounds: int) -> None:
        self.lattice = lattice
        self.rounds = rounds
        self.waves = Waves(lattice.field, timestep / rounds)
        self.momenta: Array = np.zeros((len(lattice.particles), 3))
        self.earlier_forces: Array | None = None
        self._shares_work_arrays = False
        self._forces: Array | None = None  # None while they, and the waves' drops, are out of date

    @property
    def particles(self) -> Array:
        return self.lattice.particles

    @property
    def field(self) -> Field:
        return self.lattice.field

    def node_charges(self) -> Array:
        return self.lattice.node_charges()

    def branch(self) -> Self:
        """Return a copy that can go its own way."""
        other = self.backup()
        other.mend()
        return other

    def backup(self) -> Self:
        """Return a copy that shares the waves' work arrays, since copying those would slow every step."""
        other = copy.copy(self)
        other.lattice = self.lattice.branch()
        other.waves = self.waves.backup(other.lattice.field)
        other._shares_work_arrays = True
        return other

    def mend(self) -> None:
        if self._shares_work_arrays:
            self.waves.renew_work_arrays()
            self._shares_work_arrays = False

    def forces(self) -> Array:
        """Return the forces of the present field, waves included: (atoms, 3) in eV/Å."""
        if self._forces is None:
            self.waves.refresh()
            self._forces = self.lattice.corrections(drops=self.waves.drops)[1]
        return self._forces

    def current_waves(self) -> Waves:
        """Return the waves, with their drops up to date."""
        self.forces()
        return self.waves

    def move(self, displacements: Array, damping: float) -> float:
        """Move the charges steadily by `displacements` (Å) over one round, while the waves run on.

        `damping` is that of `Waves.advance`. Return the energy (eV) that it took.
        """
        moved = self._displaced(displacements)
        self._add_currents(moved)
        damped_energy = self.waves.advance(damping)
        self.lattice.particles = moved
        self._forces = self.lattice.corrections(drops=self.waves.drops)[1]
        return damped_energy

    def take_particles(self, particles: Array) -> None:
        """Put particles in new places at once. The caller must then make the flux obey Gauss's law."""
        self.lattice.particles = self.lattice.described(particles)
        self.earlier_forces = None
        self._forces = None

    def add_magnetic_field(self, velocities: Array) -> None:
        """Add the field that steady charges with these `velocities` carry along. Without it they would radiate."""
        instant = _PROBE_DISTANCE * min(self.field.grid.spacing) / np.abs(velocities).max()
        self._add_currents(self._displaced(instant * velocities))
        self.waves.add_steady_field(instant)

    def _displaced(self, displacements: Array) -> Array:
        """Return a described copy of the particles, moved by `displacements` (Å)."""
        return self.lattice.described(self.particles, self.particles["position"] + displacements)

    def _add_currents(self, moved: Array) -> None:
        """Add to the waves' `gained` what the flux gains when the particles become the `moved` ones."""
        atom = _add_all_currents(self.lattice.model, self.particles, moved, self.waves.gained, empty_window())
        if atom >= 0:
            raise UnstableStepError(
                f"the step is unstable: atom {atom} would cross too many layers; use a shorter timestep"
            )


@kernel
def _add_all_currents(model: Model, old: Array, new: Array, flux: Array, window: Window) -> int:
    """Add to `flux` the current of each charge's move from its `old` record to its `new` one.

    Stop at the first atom whose move does not fit a window, and return it. Return −1 if all fit.
    """
    no_blur = (0, 0)
    for atom in range(len(old)):
        if old[atom].charge != 0:
            start = acting_point(model, old[atom])
            end = acting_point(model, new[atom])
            if not trace(model.splines, start, end, no_blur, window):
                return atom
            add_current(window, old[atom].charge, flux)
    return -1
