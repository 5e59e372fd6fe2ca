"""Molecular dynamics with a propagating field (Rottler and Maggs, Phys. Rev. Lett. 93, 170201)."""

import math

import numpy as np
from ase import Atoms, units
from numpy.typing import ArrayLike

from integrators.base import LogTarget, Seed, TrajectoryTarget
from integrators.checkpoint import Checkpoint, Numbers
from integrators.field import LatticeCharges, LatticePlan, Model, Window, acting_point, add_current, empty_window, trace
from integrators.maxwell.constraints import (
    allowed_displacements,
    allowed_momenta,
    other_energy,
    other_forces,
    redistributed,
)
from integrators.maxwell.inertia import rounds_for
from integrators.maxwell.planning import plan_for_accuracy, plan_with
from integrators.maxwell.waves import Waves, speed_of_light
from integrators.short_range import weighted_parts
from integrators.spline_dynamics import SplineDynamics
from maggs import MaggsCalculator
from maggs._checks import finite_array, positive_array, positive_number
from maggs._runtime import kernel
from maggs._types import Array
from maggs._units import BOLTZMANN, COULOMB
from maggs.media import MapLike, Radii
from maggs.particles import ExclusionRows

# A thermostat's kicks radiate waves, whose forces are noise. So the waves are damped: at this many times the friction,
# but by no more than this a round, beyond which the drag is the larger noise.
_DAMPING, _MOST_DAMPING = 10.0, 0.15


class UnstableStepError(ValueError, RuntimeError):
    """The time step is too long for the forces or the speeds."""


class MaxwellDynamics(SplineDynamics):
    """Atoms and field propagated together, with no global solve after the start.

    Args:
        atoms: with initial charges, in a periodic orthorhombic cell. `atoms.calc`, if there is one, gives
            all forces but the electrostatic ones. ASE's constraints hold.
        timestep: in ASE's units.
        temperature_K: for a Langevin thermostat on the atoms. None conserves energy.
        permittivity: a number, a 3D array spanning the cell, or a function of (x, y, z).
        accuracy: the relative rms error of the starting forces, from 1e-4 to 0.1. It sets the lattice.
        rng: a numpy Generator, or a seed.
        friction: of the thermostat, in ASE's inverse time units.
        spacing: of the lattice, in Å, in place of `accuracy`.
        born_radii, exclusions, applied_field: as in `MaggsCalculator`.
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
        born_radii: Radii = None,
        exclusions: ExclusionRows = None,
        applied_field: ArrayLike | None = None,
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
        if any(isinstance(part, MaggsCalculator) for part, _ in weighted_parts(atoms.calc)):
            raise ValueError(
                "atoms.calc must give only the other forces, got a MaggsCalculator, which would count twice"
            )
        self._masses = positive_array("masses", atoms.get_masses())[:, None]
        self._give_shells(particles, self._read_surroundings(born_radii, exclusions, applied_field))
        environment, spacing = (
            self._environment(particles),
            None if spacing is None else positive_number("spacing", spacing),
        )
        self._lay_lattice(
            plan_for_accuracy(environment, particles, self._exclusion_rows(), accuracy, spacing), particles
        )
        self._check_timestep()
        self._make_waves(rounds_for(self._lattice, self._mobilities, self.dt, self._friction > 0))
        self._field.links.flux[:] = self._field.minimum(self._node_charges())
        self._momenta = np.zeros((len(atoms), 3))
        self._watches_points = self._kT > 0 and not self._lattice.is_uniform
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
        return self._rounds * self._waves.substeps

    @property
    def speed_of_light(self) -> float:
        """Of long waves, in Å per ASE's unit of time."""
        return speed_of_light(self.grid, self.dt / self.substeps)

    def set_temperature(self, temperature_K: float) -> None:
        if not self._friction:
            raise ValueError("temperature_K must be given at the start for a thermostat, got a run without one")
        self._kT = BOLTZMANN * positive_number("temperature_K", temperature_K, or_zero=True)

    def get_time(self) -> float:
        return self.nsteps * self.dt

    def get_electrostatic_forces(self) -> Array:
        """The forces of the present field, in eV/Å."""
        self._follow_atoms()
        return self._cartesian(self._electrostatic_forces())

    def get_thermal_field_energy(self) -> float:
        """The energy of the waves, in eV. It is no part of the Coulomb energy."""
        return super().get_thermal_field_energy() + self._current_waves().kinetic_energy()

    def get_total_energy(self) -> float:
        """What a run without a thermostat conserves: the atoms' energy, the field's and the corrections', in eV."""
        self._follow_atoms()
        own = self._field.energy() + self._current_waves().kinetic_energy() + self._lattice.corrections()[0]
        return float(own + other_energy(self.atoms) + self.atoms.get_kinetic_energy())

    def todict(self) -> dict[str, object]:
        return super().todict() | {"timestep": self.dt}

    def _plasma_frequency(self) -> float:
        charges = self._particles["charge"] * self._particles["scale"] * self._particles["mobile"]
        return math.sqrt(4 * np.pi * COULOMB * (charges**2 / self._masses[:, 0]).sum() / self.grid.volume)

    def _check_timestep(self) -> None:
        if (plasma := self._plasma_frequency()) * self.dt >= 2:
            raise UnstableStepError(
                f"timestep must be below {2 / plasma / units.fs:.3g} fs, where the plasma oscillation turns unstable, "
                f"got {self.dt / units.fs:.3g} fs; a tenth of the limit is usual"
            )

    def _follow_atoms(self) -> None:
        """Momenta that the user has set get their magnetic field too."""
        if len(self.atoms) == len(self._masses) and not np.array_equal(self.atoms.get_masses(), self._masses[:, 0]):
            raise ValueError("the masses must stay as they were; make a new integrator")
        super()._follow_atoms()
        momenta = finite_array("momenta", self.atoms.get_momenta())
        change = self._particles["mobile"][:, None] * self._along_axes(momenta - self._momenta) / self._masses
        if change.any():
            instant = 1e-4 * min(self.grid.spacing) / np.abs(change).max()
            self._add_currents(self._displaced(instant * change))
            self._waves.follow(instant)
        self._momenta = momenta

    def _check_constraint(self, constraint: object) -> None:
        if not hasattr(constraint, "adjust_positions"):
            raise ValueError(f"constraints must be ASE's, with adjust_positions, got {type(constraint).__name__}")

    def _add_currents(self, moved: Array) -> None:
        """Note what the flux gains when the atoms become the `moved` ones."""
        if (
            atom := _add_currents(self._lattice.model, self._particles, moved, self._waves.gained, empty_window())
        ) >= 0:
            self._waves.gained[:] = 0
            raise UnstableStepError(
                f"step {self.nsteps} is unstable: atom {atom} would cross too many layers; use a shorter timestep"
            )

    def _displaced(self, displacements: Array) -> Array:
        return self._lattice.described(self._particles, self._particles["position"] + displacements)

    def _lay_lattice(self, plan: LatticePlan, particles: Array) -> None:
        self._lattice = LatticeCharges(self._environment(particles), plan, particles, self._excluded)
        self._forces: Array | None = None

    def _make_waves(self, rounds: int) -> None:
        self._rounds, self._waves = rounds, Waves(self._field, self.dt / rounds)

    def _take_particles(self, particles: Array) -> None:
        self._lattice.particles, self._forces = self._lattice.described(particles), None

    def _electrostatic_forces(self) -> Array:
        if self._forces is None:
            self._waves.refresh()
            self._forces = self._lattice.corrections(drops=self._waves.drops)[1]
        return self._forces

    def _current_waves(self) -> Waves:
        self._electrostatic_forces()
        return self._waves

    @property
    def _mobilities(self) -> Array:
        return self._particles["mobile"] / self._masses[:, 0]

    def _advance(self) -> None:
        """Velocity Verlet, between two half steps of the thermostat. Only the field's forces act in every round."""
        momenta, taken = self._thermostat(self._momenta) + 0.5 * self.dt * other_forces(self.atoms), 0.0
        for _ in range(self._rounds):
            momenta, energy = self._take_round(momenta, self.dt / self._rounds)
            taken += energy
        momenta = allowed_momenta(self.atoms, self._mobilities, momenta + 0.5 * self.dt * other_forces(self.atoms))
        self._momenta = self._thermostat(self._warmed(momenta, taken))
        self.atoms.set_momenta(self._momenta, apply_constraint=False)
        self._watch_points(self._kT)

    def _take_round(self, momenta: Array, time: float) -> tuple[Array, float]:
        """Return the new momenta, and the energy that damping took from the waves."""
        wanted = self._checked(time * (momenta + 0.5 * time * self._field_forces()) * self._mobilities[:, None])
        displacements = self._checked(allowed_displacements(self.atoms, self._mobilities, wanted))
        moved = self._displaced(self._along_axes(displacements))
        self._add_currents(moved)
        taken = self._waves.advance(min(_DAMPING * self._friction * time, _MOST_DAMPING))
        self._lattice.particles = moved
        self._forces = self._lattice.corrections(drops=self._waves.drops)[1]
        self._publish()
        return displacements * self._masses / time + 0.5 * time * self._field_forces(), taken

    def _field_forces(self) -> Array:
        return redistributed(self.atoms, self._cartesian(self._electrostatic_forces()))

    def _warmed(self, momenta: Array, energy: float) -> Array:
        """Give the atoms back what damping took from the waves, so that it neither cools nor slows them."""
        if not (energy and self._kT):
            return momenta
        kinetic = 0.5 * (momenta**2 / self._masses).sum()
        # Never faster than friction takes it, for the waves may hold more than the atoms do.
        return momenta * math.sqrt(1 + min(energy / max(kinetic, 1e-300), self._friction * self.dt))

    def _thermostat(self, momenta: Array) -> Array:
        """Half a step of friction and noise."""
        if not self._friction:
            return momenta
        kept = math.exp(-0.5 * self._friction * self.dt)
        noise = np.sqrt((1 - kept**2) * self._kT * self._masses) * self.rng.standard_normal(momenta.shape)
        return allowed_momenta(self.atoms, self._mobilities, kept * momenta + noise)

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
        return {
            "momenta": self._momenta,
            "loops": self._waves.loops,
            "mean": self._waves.mean,
            "owed": self._waves.owed,
            "voltages": self._current_waves().voltages,  # summed anew, they would differ in the last bit
            "rounds": self._rounds,
        }

    def _restore(self, saved: Checkpoint) -> None:
        particles, arrays = self._particles.copy(), saved.arrays
        particles["position"] = arrays["positions"]
        if saved.version == 1:  # its lattice was even in any medium
            plan = plan_with(
                self._environment(particles), particles, float((self._lengths / saved.header["grid"]).max()), False
            )
        else:
            plan = self._saved_plan(saved)
        self._lay_lattice(plan, particles)
        self._make_waves(int(arrays["rounds"]) if saved.version > 1 else 1)
        self._take_flux(saved)
        if saved.version == 1:
            self._field.restore_gauss_law(self._node_charges())
        self._momenta = arrays["momenta"]
        self._waves.loops[:], self._waves.mean[:] = arrays["loops"], arrays["mean"]
        if saved.version > 1:
            self._waves.owed, self._current_waves().voltages[:] = float(arrays["owed"]), arrays["voltages"]
        self.atoms.set_momenta(arrays["momenta"], apply_constraint=False)

    def _log_columns(self) -> dict[str, float]:
        return {"total[eV]": self.get_total_energy(), "T[K]": self.atoms.get_temperature()}


@kernel
def _add_currents(model: Model, old: Array, new: Array, flux: Array, window: Window) -> int:
    """Return the first atom whose move does not fit a window, or −1."""
    for atom in range(len(old)):
        if old[atom].charge != 0:
            if not trace(model.splines, acting_point(model, old[atom]), acting_point(model, new[atom]), (0, 0), window):
                return atom
            add_current(window, old[atom].charge, flux)
    return -1
