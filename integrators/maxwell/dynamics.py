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
from integrators.maxwell.thermostat import langevin_momenta, warmed_momenta, wave_damping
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

_STABILITY_LIMIT = 2  # of velocity Verlet: an oscillation's frequency times the time step
_PROBE_DISTANCE = 1e-4  # in spacings: the small move from which the steady current of a velocity is found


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

    _kT: float  # eV
    _friction: float  # zero in a run without a thermostat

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
        self._read_thermostat(temperature_K, friction)
        _check_accuracy(accuracy)
        _check_calculator(atoms)
        self._masses = positive_array("masses", atoms.get_masses())[:, None]
        radii = self._read_surroundings(born_radii, exclusions, applied_field)
        self._give_shells(particles, radii)

        environment = self._environment(particles)
        if spacing is not None:
            spacing = positive_number("spacing", spacing)
        plan = plan_for_accuracy(environment, particles, self._exclusion_rows(), accuracy, spacing)
        self._lay_lattice(plan, particles)
        self._check_timestep()
        self._make_waves(rounds_for(self._lattice, self._mobilities, self.dt, is_damped=self._friction > 0))

        # Start from the static field of atoms at rest. `_follow_atoms` then takes up the momenta that they really have.
        self._field.links.flux[:] = self._field.minimum(self._node_charges())
        self._momenta = np.zeros((len(atoms), 3))
        self._watches_points = self._kT > 0 and not self._lattice.is_uniform
        self._follow_atoms()
        self._start(trajectory, logfile, loginterval, append_trajectory)

    @property
    def dt(self) -> float:
        """The time step, in ASE's units."""
        return self._dt

    @property
    def acceptance(self) -> float:
        """Always 1, since dynamics refuses no move."""
        return 1.0

    @property
    def substeps(self) -> int:
        """The number of the field's sub-steps in one time step."""
        return self._rounds * self._waves.substeps

    @property
    def speed_of_light(self) -> float:
        """The speed of long waves, in Å per ASE's unit of time."""
        return speed_of_light(self.grid, self.dt / self.substeps)

    def set_temperature(self, temperature_K: float) -> None:
        """Change the temperature of the thermostat. The run must have been started with one."""
        if not self._friction:
            raise ValueError("temperature_K must be given at the start for a thermostat, got a run without one")
        self._kT = BOLTZMANN * positive_number("temperature_K", temperature_K, or_zero=True)

    def get_time(self) -> float:
        """Return the time that has been simulated, in ASE's units."""
        return self.nsteps * self.dt

    def get_electrostatic_forces(self) -> Array:
        """Return the forces of the present field, waves included: (atoms, 3) in eV/Å."""
        self._follow_atoms()
        return self._cartesian(self._electrostatic_forces())

    def get_thermal_field_energy(self) -> float:
        """Return the energy of the waves, in eV. It is no part of the Coulomb energy."""
        return super().get_thermal_field_energy() + self._current_waves().kinetic_energy()

    def get_total_energy(self) -> float:
        """Return what a run without a thermostat conserves, in eV.

        That is the energy of the field and its corrections, of the other forces, and of the atoms' motion.
        """
        self._follow_atoms()
        field_energy = self._field.energy() + self._current_waves().kinetic_energy()
        electrostatic_energy = field_energy + self._lattice.corrections()[0]
        return float(electrostatic_energy + other_energy(self.atoms) + self.atoms.get_kinetic_energy())

    def todict(self) -> dict[str, object]:
        return super().todict() | {"timestep": self.dt}

    # Setting up

    def _read_thermostat(self, temperature_K: float | None, friction: float) -> None:
        """Check and keep the thermostat's settings. Without a temperature, the friction is ignored."""
        if temperature_K is None:
            self._kT = 0.0
            self._friction = 0.0
        else:
            self._kT = BOLTZMANN * positive_number("temperature_K", temperature_K, or_zero=True)
            self._friction = positive_number("friction", friction)

    def _lay_lattice(self, plan: LatticePlan, particles: Array) -> None:
        """Put the particles on a new lattice, which has no flux yet."""
        self._lattice = LatticeCharges(self._environment(particles), plan, particles, self._excluded)
        self._forces: Array | None = None  # None while they, and the waves' drops, are out of date

    def _make_waves(self, rounds: int) -> None:
        """Give the field waves at rest, for time steps of so many rounds."""
        self._rounds = rounds
        self._waves = Waves(self._field, self.dt / rounds)

    def _check_timestep(self) -> None:
        """Refuse a time step at which the charges' collective oscillation would grow without bound."""
        frequency = self._plasma_frequency()
        if frequency * self.dt >= _STABILITY_LIMIT:
            limit = _STABILITY_LIMIT / frequency
            raise UnstableStepError(
                f"timestep must be below {limit / units.fs:.3g} fs, where the plasma oscillation turns unstable, "
                f"got {self.dt / units.fs:.3g} fs; a tenth of the limit is usual"
            )

    def _plasma_frequency(self) -> float:
        """Return the angular frequency ω of the mobile charges: ω² = (4πC/volume) Σ q²/εm."""
        screened_charges = self._particles["charge"] * self._particles["scale"] * self._particles["mobile"]
        return math.sqrt(4 * np.pi * COULOMB * (screened_charges**2 / self._masses[:, 0]).sum() / self.grid.volume)

    # One time step. Momenta, forces and displacements are Cartesian, unless a docstring says otherwise.

    def _advance(self) -> None:
        """Take one step of velocity Verlet, between two half steps of the thermostat.

        The other forces give one half kick at each end. Only the electrostatic ones act in every round.
        """
        momenta = self._half_step_of_thermostat(self._momenta)
        momenta = momenta + 0.5 * self.dt * other_forces(self.atoms)
        damped_energy = 0.0
        for _ in range(self._rounds):
            momenta, energy = self._take_round(momenta, self.dt / self._rounds)
            damped_energy += energy
        momenta = momenta + 0.5 * self.dt * other_forces(self.atoms)
        momenta = allowed_momenta(self.atoms, self._mobilities, momenta)
        if damped_energy and self._kT:
            momenta = warmed_momenta(momenta, self._masses, damped_energy, self._friction, self.dt)
        self._momenta = self._half_step_of_thermostat(momenta)
        self.atoms.set_momenta(self._momenta, apply_constraint=False)
        self._watch_points(self._kT)

    def _take_round(self, momenta: Array, time: float) -> tuple[Array, float]:
        """Move the atoms and the waves for some `time`, by velocity Verlet under the electrostatic forces.

        Return the new momenta, and the energy (eV) that damping took from the waves.
        """
        momenta = momenta + 0.5 * time * self._field_forces()
        wanted = time * momenta * self._mobilities[:, None]
        self._check_displacements(wanted)
        displacements = allowed_displacements(self.atoms, self._mobilities, wanted)
        self._check_displacements(displacements)

        moved = self._displaced(self._along_axes(displacements))
        self._add_currents(moved)
        damped_energy = self._waves.advance(wave_damping(self._friction, time))
        self._lattice.particles = moved
        self._forces = self._lattice.corrections(drops=self._waves.drops)[1]
        self._publish()

        momenta = displacements * self._masses / time  # so they include the constraints' impulses
        return momenta + 0.5 * time * self._field_forces(), damped_energy

    def _half_step_of_thermostat(self, momenta: Array) -> Array:
        """Return the momenta after half a time step of friction and noise, if there is a thermostat."""
        if not self._friction:
            return momenta
        momenta = langevin_momenta(momenta, self._masses, self._kT, self._friction, 0.5 * self.dt, self.rng)
        return allowed_momenta(self.atoms, self._mobilities, momenta)

    def _check_displacements(self, displacements: Array) -> None:
        """Refuse a round in which any atom would move by a lattice spacing along an axis, or by NaN."""
        distances = np.abs(displacements)
        limit = min(self.grid.spacing)
        if not distances.max() < limit:
            raise UnstableStepError(
                f"step {self.nsteps} is unstable: atom {np.argmax(distances) // 3} would move {distances.max():.3g} Å, "
                f"and the limit is {limit:.3g} Å; use a shorter timestep, or remove overlaps"
            )

    def _displaced(self, displacements: Array) -> Array:
        """Return a described copy of the particles, moved by `displacements` (Å) along the cell's own axes."""
        return self._lattice.described(self._particles, self._particles["position"] + displacements)

    def _add_currents(self, moved: Array) -> None:
        """Add to the waves' `gained` what the flux gains when the particles become the `moved` ones."""
        atom = _add_all_currents(self._lattice.model, self._particles, moved, self._waves.gained, empty_window())
        if atom >= 0:
            self._waves.gained[:] = 0
            raise UnstableStepError(
                f"step {self.nsteps} is unstable: atom {atom} would cross too many layers; use a shorter timestep"
            )

    def _electrostatic_forces(self) -> Array:
        """Return the forces (eV/Å) along the cell's own axes. They and the drops are found anew if they are stale."""
        if self._forces is None:
            self._waves.refresh()
            self._forces = self._lattice.corrections(drops=self._waves.drops)[1]
        return self._forces

    def _field_forces(self) -> Array:
        """Return the electrostatic forces (eV/Å), as the constraints pass them on."""
        return redistributed(self.atoms, self._cartesian(self._electrostatic_forces()))

    def _current_waves(self) -> Waves:
        """Return the waves, with their drops up to date."""
        self._electrostatic_forces()
        return self._waves

    @property
    def _mobilities(self) -> Array:
        """One over each atom's mass, and zero for a fixed atom: (atoms,)."""
        return self._particles["mobile"] / self._masses[:, 0]

    # What the user changes between steps

    def _follow_atoms(self) -> None:
        """Take up the positions and the momenta that the user has set. New momenta get their magnetic field too."""
        if len(self.atoms) == len(self._masses) and not np.array_equal(self.atoms.get_masses(), self._masses[:, 0]):
            raise ValueError("the masses must stay as they were; make a new integrator")
        super()._follow_atoms()
        momenta = finite_array("momenta", self.atoms.get_momenta())
        gained_velocities = (
            self._particles["mobile"][:, None] * self._along_axes(momenta - self._momenta) / self._masses
        )
        if gained_velocities.any():
            instant = _PROBE_DISTANCE * min(self.grid.spacing) / np.abs(gained_velocities).max()
            self._add_currents(self._displaced(instant * gained_velocities))
            self._waves.add_steady_field(instant)
        self._momenta = momenta

    def _take_particles(self, particles: Array) -> None:
        self._lattice.particles = self._lattice.described(particles)
        self._forces = None

    def _check_constraint(self, constraint: object) -> None:
        if not hasattr(constraint, "adjust_positions"):
            raise ValueError(f"constraints must be ASE's, with adjust_positions, got {type(constraint).__name__}")

    # Checkpoints and logs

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
        """Take back the particles, the lattice, the flux and the waves of a checkpoint, into new objects."""
        particles = self._particles.copy()
        particles["position"] = saved.arrays["positions"]
        if saved.version == 1:
            self._restore_field_of_version_1(saved, particles)
        else:
            self._lay_lattice(self._saved_plan(saved), particles)
            self._make_waves(int(saved.arrays["rounds"]))
            self._take_flux(saved)

        self._momenta = saved.arrays["momenta"]
        self._waves.loops[:] = saved.arrays["loops"]
        self._waves.mean[:] = saved.arrays["mean"]
        if saved.version > 1:
            self._waves.owed = float(saved.arrays["owed"])
            self._current_waves().voltages[:] = saved.arrays["voltages"]
        self.atoms.set_momenta(self._momenta, apply_constraint=False)

    def _restore_field_of_version_1(self, saved: Checkpoint, particles: Array) -> None:
        """Take back the flux of a file of version 1, and make it obey Gauss's law for today's splines.

        Its lattice was even in any medium, and its time step was one round.
        """
        spacing = float((self._lengths / saved.header["grid"]).max())
        plan = plan_with(self._environment(particles), particles, spacing, layered=False)
        self._lay_lattice(plan, particles)
        self._make_waves(rounds=1)
        self._take_flux(saved)
        self._field.restore_gauss_law(self._node_charges())

    def _log_columns(self) -> dict[str, float]:
        return {"total[eV]": self.get_total_energy(), "T[K]": self.atoms.get_temperature()}


def _check_accuracy(accuracy: float) -> None:
    if not 1e-4 <= positive_number("accuracy", accuracy) <= 0.1:
        raise ValueError(f"accuracy must lie between 1e-4 and 0.1, got {accuracy:g}; MaggsCalculator goes further")


def _check_calculator(atoms: Atoms) -> None:
    """Refuse a calculator that has the electrostatic forces too, alone or as part of a sum."""
    if any(isinstance(part, MaggsCalculator) for part, _ in weighted_parts(atoms.calc)):
        raise ValueError("atoms.calc must give only the other forces, got a MaggsCalculator, which would count twice")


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
