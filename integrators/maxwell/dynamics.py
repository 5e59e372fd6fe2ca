"""Molecular dynamics with a propagating field (Rottler and Maggs, Phys. Rev. Lett. 93, 170201)."""

import math

import numpy as np
from ase import Atoms, units

from integrators.base import LogTarget, Seed, TrajectoryTarget
from integrators.checkpoint import Checkpoint, Numbers
from integrators.field import LatticeCharges, Model, Plan, Window, acting_point, add_current, empty_window, trace
from integrators.maxwell.planning import plan_for_accuracy, plan_with
from integrators.maxwell.waves import COURANT, Waves
from integrators.spline_dynamics import SplineDynamics
from maggs._checks import finite_array, positive_array, positive_number
from maggs._runtime import kernel
from maggs._types import Array
from maggs._units import BOLTZMANN, COULOMB
from maggs.media import MapLike


class UnstableStepError(ValueError, RuntimeError):
    """The time step is too long for the forces or the speeds."""


class MaxwellDynamics(SplineDynamics):
    """Atoms and field propagated together, with no global solve after the start.

    Args:
        atoms: with initial charges, in a periodic orthorhombic cell. `atoms.calc`, if there is one, gives
            all forces but the electrostatic ones.
        timestep: in ASE's units.
        temperature_K: for a Langevin thermostat on the atoms. None conserves energy.
        permittivity: a number, a 3D array spanning the cell, or a function of (x, y, z).
        accuracy: the relative rms error of the starting forces, from 1e-4 to 0.1. It sets the lattice.
        rng: a numpy Generator, or a seed.
        friction: of the thermostat, in ASE's inverse time units.
        spacing: of the lattice, in Å, in place of `accuracy`.
        trajectory, logfile, loginterval, append_trajectory: as in ASE's dynamics.
    """

    def __init__(
        self,
        atoms: Atoms,
        timestep: float,
        temperature_K: float | None = None,
        permittivity: MapLike = 1.0,
        accuracy: float = 5e-3,
        rng: Seed = None,
        *,
        friction: float = 0.002 / units.fs,
        spacing: float | None = None,
        trajectory: TrajectoryTarget = None,
        logfile: LogTarget = None,
        loginterval: int = 1,
        append_trajectory: bool = False,
    ) -> None:
        particles = self._read_system(atoms, permittivity, rng)
        self._dt = positive_number("timestep", timestep)
        self._kT = (
            0.0 if temperature_K is None else BOLTZMANN * positive_number("temperature_K", temperature_K, or_zero=True)
        )
        self._friction = 0.0 if temperature_K is None else positive_number("friction", friction)
        if not 1e-4 <= positive_number("accuracy", accuracy) <= 0.1:
            raise ValueError(f"accuracy must lie between 1e-4 and 0.1, got {accuracy:g}; MaggsCalculator goes further")
        if any(
            type(part).__name__ == "MaggsCalculator"
            for part in getattr(getattr(atoms.calc, "mixer", None), "calcs", [atoms.calc])
        ):
            raise ValueError(
                "atoms.calc must give only the other forces, got a MaggsCalculator, which would count twice"
            )
        self._masses = positive_array("masses", atoms.get_masses())[:, None]
        self._read_surroundings(None, None, None)
        scene, spacing = self._scene(particles), None if spacing is None else positive_number("spacing", spacing)
        self._lay_lattice(plan_for_accuracy(scene, particles, accuracy, spacing), particles)
        self._check_timestep()
        self._field.links.flux[:] = self._field.minimum(self._node_charges())
        self._momenta = np.zeros((len(atoms), 3))
        self._follow_atoms()
        self._start(trajectory, logfile, loginterval, append_trajectory)

    @property
    def dt(self) -> float:
        return self._dt

    @property
    def acceptance(self) -> float:
        """Dynamics refuses no move."""
        return 1.0

    @property
    def substeps(self) -> int:
        """The field's sub-steps in one time step."""
        return self._waves.substeps

    @property
    def speed_of_light(self) -> float:
        """Of long waves, in Å per ASE's unit of time."""
        return 0.5 * COURANT * min(self.grid.spacing) * self.substeps / self.dt

    def get_time(self) -> float:
        return self.nsteps * self.dt

    def get_electrostatic_forces(self) -> Array:
        """The forces of the present field, in eV/Å."""
        self._follow_atoms()
        return self._cartesian(self._electrostatic_forces())

    def get_thermal_field_energy(self) -> float:
        """The energy of the waves, in eV. It is no part of the Coulomb energy."""
        return super().get_thermal_field_energy() + self._waves.kinetic_energy()

    def get_total_energy(self) -> float:
        """What a run without a thermostat conserves: the atoms' energy, the field's and the corrections', in eV."""
        self._follow_atoms()
        own = self._field.energy() + self._waves.kinetic_energy() + self._lattice.corrections()[0]
        other = 0.0 if self.atoms.calc is None else self.atoms.get_potential_energy()
        return float(own + other + self.atoms.get_kinetic_energy())

    def todict(self) -> dict[str, object]:
        return super().todict() | {"timestep": self.dt}

    def _check_timestep(self) -> None:
        charges = self._particles["charge"] * self._particles["scale"] * self._particles["mobile"]
        plasma = math.sqrt(4 * np.pi * COULOMB * (charges**2 / self._masses[:, 0]).sum() / self.grid.volume)
        if plasma * self.dt >= 2:
            raise UnstableStepError(
                f"timestep must be below {2 / plasma / units.fs:.3g} fs, where the plasma oscillation turns unstable, "
                f"got {self.dt / units.fs:.3g} fs; a tenth of the limit is usual"
            )

    def _follow_atoms(self) -> None:
        """Momenta that the user has set get their magnetic field too."""
        super()._follow_atoms()
        momenta = finite_array("momenta", self.atoms.get_momenta())
        change = self._particles["mobile"][:, None] * self._along_axes(momenta - self._momenta) / self._masses
        if change.any():
            instant = 1e-4 * min(self.grid.spacing) / np.abs(change).max()
            self._waves.follow(self._currents(self._displaced(instant * change)) / instant)
        self._momenta = momenta

    def _currents(self, moved: Array) -> Array:
        """What the flux gains when the atoms become the `moved` ones."""
        gained = np.zeros_like(self._waves.loops)
        _add_currents(self._lattice.model, self._particles, moved, gained, empty_window())
        return gained

    def _displaced(self, displacements: Array) -> Array:
        return self._lattice.described(self._particles, self._particles["position"] + displacements)

    def _lay_lattice(self, plan: Plan, particles: Array) -> None:
        self._lattice = LatticeCharges(self._scene(particles), plan, particles, self._excluded)
        self._waves = Waves(self._field, self.dt)
        self._forces: Array | None = None

    def _take_particles(self, particles: Array) -> None:
        self._lattice.particles, self._forces = self._lattice.described(particles), None

    def _electrostatic_forces(self) -> Array:
        if self._forces is None:
            self._waves.refresh()
            self._forces = self._lattice.corrections(drops=self._waves.drops)[1]
        return self._forces

    def _other_forces(self) -> Array | float:
        if self.atoms.calc is None:
            return 0.0
        return self._along_axes(finite_array("the forces of atoms.calc", self.atoms.get_forces()))

    def _advance(self) -> None:
        """Velocity Verlet, between two half steps of the thermostat."""
        momenta = self._thermostat(self._along_axes(self._momenta))
        momenta += 0.5 * self.dt * (self._electrostatic_forces() + self._other_forces())
        moved = self._displaced(self._checked(self.dt * self._particles["mobile"][:, None] * momenta / self._masses))
        self._waves.advance(self._currents(moved))
        self._lattice.particles = moved
        self._forces = self._lattice.corrections(drops=self._waves.drops)[1]
        self._publish()
        momenta += 0.5 * self.dt * (self._forces + self._other_forces())
        self.atoms.set_momenta(self._cartesian(self._thermostat(momenta)))
        self._momenta = self.atoms.get_momenta()

    def _thermostat(self, momenta: Array) -> Array:
        """Half a step of friction and noise."""
        if not self._friction:
            return momenta
        kept = math.exp(-0.5 * self._friction * self.dt)
        return kept * momenta + np.sqrt((1 - kept**2) * self._kT * self._masses) * self.rng.standard_normal(
            momenta.shape
        )

    def _checked(self, displacements: Array) -> Array:
        distances, limit = np.abs(displacements), min(self.grid.spacing)
        if not distances.max() < limit:
            raise UnstableStepError(
                f"step {self.nsteps} is unstable: atom {np.argmax(distances) // 3} would move {distances.max():.3g} Å, "
                f"and the limit is {limit:.3g} Å; use a shorter timestep, or remove overlaps"
            )
        return displacements

    def _settings(self) -> Numbers:
        own: Numbers = {
            "timestep": self.dt,
            "temperature": self._kT,
            "friction": self._friction,
            "masses": self._masses,
        }
        return own | self._atom_settings(self._particles) | super()._settings()

    def _state(self) -> Numbers:
        return {"momenta": self._momenta, "loops": self._waves.loops, "mean": self._waves.mean}

    def _restore(self, saved: Checkpoint) -> None:
        particles, arrays = self._particles.copy(), saved.arrays
        particles["position"] = arrays["positions"]
        if saved.version == 1:  # its lattice was even in any medium
            plan = plan_with(
                self._scene(particles), particles, float((self._lengths / saved.header["grid"]).max()), False
            )
        else:
            plan = self._saved_plan(saved)
        self._lay_lattice(plan, particles)
        self._take_flux(saved)
        if saved.version == 1:
            self._field.restore_gauss_law(self._node_charges())
        self._momenta = arrays["momenta"]
        self._waves.loops[:], self._waves.mean[:] = arrays["loops"], arrays["mean"]
        self.atoms.set_momenta(arrays["momenta"])

    def _log_columns(self) -> dict[str, float]:
        return {"total[eV]": self.get_total_energy(), "T[K]": self.atoms.get_temperature()}


@kernel
def _add_currents(model: Model, old: Array, new: Array, flux: Array, window: Window) -> None:
    for atom in range(len(old)):
        if old[atom].charge != 0:
            trace(model.splines, acting_point(model, old[atom]), acting_point(model, new[atom]), (0, 0), window)
            add_current(window, old[atom].charge, flux)
