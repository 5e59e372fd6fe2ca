"""Molecular dynamics with a propagating field (Rottler and Maggs, Phys. Rev. Lett. 93, 170201)."""

import math
from functools import partial

import numpy as np
from ase import Atoms, units
from ase.calculators.calculator import BaseCalculator
from numpy.typing import ArrayLike

from integrators.base import Seed
from integrators.born_watch import BornWatch
from integrators.checkpoint import Checkpoint, Contents, Numbers, plan_header
from integrators.conditions import Conditions, read_conditions
from integrators.curved_media import Population, wants_images, with_first_images, with_renewed_images
from integrators.field import LatticeCharges, medium_in_reach
from integrators.maxwell.bounces import allowed_positions, half_impulses
from integrators.maxwell.constraints import (
    allowed_displacements,
    allowed_momenta,
    other_energy,
    other_forces,
    redistributed,
)
from integrators.maxwell.inertia import rounds_for
from integrators.maxwell.motion import Motion, UnstableStepError
from integrators.maxwell.planning import environment_of, plan_for_accuracy, warn_about_sharp_boundaries
from integrators.maxwell.saving import require_temperature, saved_motion, saved_temperatures, state_to_save
from integrators.maxwell.thermostat import langevin_momenta, warmed_momenta, wave_damping
from integrators.maxwell.waves import speed_of_light
from integrators.observed import LogTarget, TrajectoryTarget
from integrators.obstacles import Shapes
from integrators.plates import Voltage
from integrators.short_range import NO_TERMS, ShortRange, Walls, per_atom, terms_of, weighted_parts
from integrators.spline_dynamics import Moment, SplineDynamics
from maggs import MaggsCalculator
from maggs._checks import finite_array, positive_array, positive_number
from maggs._types import Array, PerAtom
from maggs._units import BOLTZMANN, COULOMB
from maggs.media import MapLike, Radii
from maggs.particles import ExclusionRows

_ROOM_TEMPERATURE = 298.15  # K: images are planned for at least this one
_STABILITY_LIMIT = 2  # of velocity Verlet: an oscillation's frequency times the time step


class MaxwellDynamics(SplineDynamics[Motion]):
    """Atoms and field propagated together, with no global solve after the start.

    Args:
        atoms: with initial charges, in an orthorhombic cell. One axis may be open, if it has walls. `atoms.calc`, if
            there is one, gives all forces but the electrostatic ones. ASE's constraints hold.
        timestep: in ASE's units.
        temperature_K: for a Langevin thermostat on the atoms. None conserves energy.
        permittivity: a number, a 3D array spanning the cell, or a function of (x, y, z).
        accuracy: the relative rms error of the starting forces, from 1e-4 to 0.1. It sets the lattice.
        rng: a numpy Generator, or a seed.
        friction: of the thermostat, in ASE's inverse time units.
        spacing: of the lattice, in Å, in place of `accuracy`.
        walls, wall_charges, voltage, obstacles, images: as in `MonteCarlo`. Atoms bounce off hard surfaces elastically.
        diameters: in Å, one number or one an atom: the atoms' size at walls and obstacles, and nowhere else.
        born_radii, exclusions, applied_field: as in `MaggsCalculator`.
        trajectory, logfile, loginterval, append_trajectory: as in ASE's dynamics.
    """

    _kT: float  # eV: the thermostat's, now
    _first_kT: float  # eV: the one that it started with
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
        walls: Walls = None,
        wall_charges: Walls = None,
        voltage: Voltage = None,
        obstacles: Shapes = None,
        diameters: PerAtom | None = None,
        images: bool = True,
        born_radii: Radii = None,
        exclusions: ExclusionRows = None,
        applied_field: ArrayLike | None = None,
        trajectory: TrajectoryTarget = None,
        logfile: LogTarget = None,
        loginterval: int = 1,
        append_trajectory: bool = False,
    ) -> None:
        particles = self._read_system(atoms, permittivity, rng, has_walls=True)
        self._dt = positive_number("timestep", timestep)
        self._read_thermostat(temperature_K, friction)
        _check_accuracy(accuracy)
        _check_calculator(atoms)
        self._masses = positive_array("masses", atoms.get_masses())[:, None]
        conditions = read_conditions(
            self._space,
            atoms,
            particles,
            born_radii,
            exclusions,
            applied_field,
            walls,
            wall_charges,
            obstacles,
            voltage,
        )
        particles["radius"] = _read_radii(diameters, conditions, len(atoms))
        particles["position"] = allowed_positions(conditions, particles)
        if spacing is not None:
            spacing = positive_number("spacing", spacing)
        if wants_images(images):
            population = self._population(particles)
            conditions = with_first_images(conditions, population, is_smooth=True, has_own_spacing=spacing is not None)
        self._own_conditions = conditions
        self._calculator = atoms.calc  # to notice when the user attaches another

        environment = environment_of(conditions, particles)
        medium = medium_in_reach(environment)
        plan = plan_for_accuracy(environment, medium, particles, conditions.exclusion_rows(), accuracy, spacing)
        lattice = LatticeCharges(environment, plan, particles, conditions.excluded)
        if images:
            warn_about_sharp_boundaries(medium, lattice)
        _check_timestep(self.dt, lattice, self._masses[:, 0])
        mobilities = particles["mobile"] / self._masses[:, 0]
        rounds = rounds_for(lattice, mobilities, self.dt, is_damped=self._friction > 0)
        if not lattice.is_uniform:
            self._born_watch = BornWatch(medium.solvent)

        # Start from the static field of atoms at rest. `_follow_atoms` then takes up the momenta that they really have.
        lattice.field.links.flux[:] = lattice.field.minimum(lattice.node_charges())
        self._state = Motion(lattice, self.dt, rounds)
        self._follow_atoms()
        self._open_outputs(trajectory, logfile, loginterval, append_trajectory)
        if conditions.has_hard_surfaces:  # Atoms may have been taken to their images between the walls.
            self._publish()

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
        return self._state.rounds * self._state.waves.substeps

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
        return self._space.cartesian(self._state.forces())

    def get_thermal_field_energy(self) -> float:
        """Return the energy of the waves, in eV. It is no part of the Coulomb energy."""
        return super().get_thermal_field_energy() + self._state.current_waves().kinetic_energy()

    def get_total_energy(self) -> float:
        """Return what a run without a thermostat conserves, in eV.

        That is the energy of the field and its corrections, of the other forces, and of the atoms' motion.
        """
        self._follow_atoms()
        field_energy = self._field.energy() + self._state.current_waves().kinetic_energy()
        electrostatic_energy = field_energy + self._lattice.corrections()[0]
        return float(electrostatic_energy + other_energy(self.atoms) + self.atoms.get_kinetic_energy())

    def todict(self) -> dict[str, object]:
        return super().todict() | {"timestep": self.dt}

    @property
    def _conditions(self) -> Conditions:
        return self._own_conditions

    @property
    def _other_calculator(self) -> BaseCalculator | None:
        return self.atoms.calc

    def _moment(self) -> Moment:
        particles = self._particles
        thermal_energies = self._space.along_axes(self._state.momenta) ** 2 * self._mobilities[:, None]
        return Moment(
            self.atoms, particles, particles[:0], self._conditions, self._kT, thermal_energies, None, NO_TERMS.excluded
        )

    def _population(self, particles: Array) -> Population:
        """Describe the charges. Of the other forces, only a `ShortRange` is known to keep them from fixed atoms."""
        parts = weighted_parts(self.atoms.calc)
        found = [terms_of(part) for part, weight in parts if isinstance(part, ShortRange) and weight >= 1]
        kT = max(self._kT, BOLTZMANN * _ROOM_TEMPERATURE)
        terms = found[0] if found else NO_TERMS
        return Population(particles, particles[:0], np.zeros(0, int), np.zeros(0), None, terms, kT)

    def _read_thermostat(self, temperature_K: float | None, friction: float) -> None:
        """Check and keep the thermostat's settings. Without a temperature, the friction is ignored."""
        if temperature_K is None:
            self._kT = 0.0
            self._friction = 0.0
        else:
            self._kT = BOLTZMANN * positive_number("temperature_K", temperature_K, or_zero=True)
            self._friction = positive_number("friction", friction)
        self._first_kT = self._kT

    # One time step. Momenta, forces and displacements are Cartesian.

    def _advance(self) -> None:
        """Take one step of velocity Verlet, between two half steps of the thermostat.

        The electrostatic forces are found in every round, and the other forces once a step. If those gave one kick at
        each end of the step, the velocities would jump once a step. That drives the waves whose period is one step, in
        resonance, and the energy rises steadily. So a guess of the other forces at the step's middle acts steadily in
        all rounds, and the two kicks give only the small rest. Without electrostatics, the atoms would end up exactly
        as in plain velocity Verlet, whatever the guess.
        """
        _check_calculator(self.atoms)  # The user may have attached another.
        motion = self._state
        forces = other_forces(self.atoms)
        earlier_forces = forces if motion.earlier_forces is None else motion.earlier_forces
        steady_forces = forces + 0.5 * (forces - earlier_forces)
        motion.earlier_forces = forces

        momenta = self._half_step_of_thermostat(motion.momenta)
        momenta = momenta + 0.5 * self.dt * (forces - steady_forces)
        damped_energy = 0.0
        for _ in range(motion.rounds):
            momenta, energy = self._take_round(momenta, steady_forces, self.dt / motion.rounds)
            damped_energy += energy
        momenta = momenta + 0.5 * self.dt * (other_forces(self.atoms) - steady_forces)
        momenta = allowed_momenta(self.atoms, self._mobilities, momenta)
        if damped_energy and self._kT:
            momenta = warmed_momenta(momenta, self._masses, damped_energy, self._friction, self.dt)
        motion.momenta = self._half_step_of_thermostat(momenta)
        self.atoms.set_momenta(motion.momenta, apply_constraint=False)
        self._watch_points(self._kT)

    def _take_round(self, momenta: Array, steady_forces: Array, time: float) -> tuple[Array, float]:
        """Move the atoms and the waves for some `time`, by velocity Verlet under the electrostatic and steady forces.

        Return the new momenta, and the energy (eV) that damping took from the waves.
        """
        momenta = momenta + 0.5 * time * (self._field_forces() + steady_forces)
        impulses: Array | float = 0.0
        if self._conditions.has_hard_surfaces:
            impulses = half_impulses(self._conditions, self._particles, self.atoms, self._mobilities, momenta, time)
        wanted = time * (momenta + impulses) * self._mobilities[:, None]
        self._check_displacements(wanted)
        displacements = allowed_displacements(self.atoms, self._mobilities, wanted)
        self._check_displacements(displacements)

        damped_energy = self._state.move(self._space.along_axes(displacements), wave_damping(self._friction, time))
        self._publish()

        momenta = displacements * self._masses / time  # so they include the constraints' impulses
        return momenta + impulses + 0.5 * time * (self._field_forces() + steady_forces), damped_energy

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

    def _field_forces(self) -> Array:
        """Return the electrostatic forces (eV/Å), as the constraints pass them on."""
        return redistributed(self.atoms, self._space.cartesian(self._state.forces()))

    @property
    def _mobilities(self) -> Array:
        """One over each atom's mass, and zero for a fixed atom: (atoms,)."""
        return self._particles["mobile"] / self._masses[:, 0]

    # What the user changes between steps

    def _require_same_system(self) -> None:
        if len(self.atoms) == len(self._masses) and not np.array_equal(self.atoms.get_masses(), self._masses[:, 0]):
            raise ValueError("the masses must stay as they were; make a new integrator")
        super()._require_same_system()

    def _follow_atoms(self) -> None:
        """Take up the positions and the momenta that the user has set."""
        super()._follow_atoms()
        if self._conditions.images is not None and self.atoms.calc is not self._calculator:
            self._all_or_nothing(partial(self._move_to, self._particles.copy()))  # It may let the ions come closer.
            self._calculator = self.atoms.calc
        momenta = finite_array("momenta", self.atoms.get_momenta())
        if not np.array_equal(momenta, self._state.momenta):
            self._all_or_nothing(partial(self._take_momenta, momenta))

    def _take_momenta(self, momenta: Array) -> None:
        """New momenta get their magnetic field too, which can be found only in a periodic cell."""
        motion = self._state
        gained_velocities = self._space.along_axes(momenta - motion.momenta) * self._mobilities[:, None]
        if gained_velocities.any() and self._space.cell.pbc.all() and self._conditions.plates is None:
            motion.add_magnetic_field(gained_velocities)
        motion.momenta = momenta

    def _take_particles(self, particles: Array) -> None:
        """Take atoms that the user has moved, fixed or freed. Changed fixed atoms may call for a new lattice."""
        particles["position"] = allowed_positions(self._conditions, particles)
        conditions = self._conditions
        if conditions.images is not None:
            conditions = with_renewed_images(conditions, self._population(particles), is_smooth=True)
        old = self._lattice
        low, high = conditions.bounds(particles).T
        is_out_of_bounds = (low < old.bounds[:, 0]).any() or (high > old.bounds[:, 1]).any()
        if conditions.images is old.images and not is_out_of_bounds:
            self._state.take_particles(particles)
            return
        self._own_conditions = conditions
        lattice = LatticeCharges(environment_of(conditions, particles), old.plan, particles, conditions.excluded)
        lattice.field.links.flux[:] = lattice.field.minimum(lattice.node_charges())
        self._state = Motion(lattice, self.dt, self._state.rounds)

    def _check_constraint(self, constraint: object) -> None:
        if not hasattr(constraint, "adjust_positions"):
            raise ValueError(f"constraints must be ASE's, with adjust_positions, got {type(constraint).__name__}")

    # Checkpoints and logs

    def _settings(self) -> Numbers:
        """Return all settings but the temperature, which may change during a run."""
        own: Numbers = {"timestep": self.dt, "friction": self._friction, "masses": self._masses}
        if self._conditions.has_hard_surfaces:
            own |= {"walls": self._conditions.walls, "diameters": 2 * self._particles["radius"]}
        else:
            own |= {"walls": np.zeros(0)}  # as in the versions that had none
        return own | self._conditions.settings(self._particles)

    def _own_contents(self) -> Contents:
        settings = self._settings() | {"temperature": self._first_kT}
        state = state_to_save(self._state, self._kT) | self._conditions.state_to_save()
        return Contents(plan_header(self._lattice.plan), state, settings)

    def _require_settings(self, saved: Checkpoint) -> None:
        require_temperature(saved, self._first_kT, self._kT)
        saved.require(self._settings())

    def _restore(self, saved: Checkpoint) -> None:
        self._own_conditions = self._conditions.of_saved_run(saved, self._space)
        self._state = saved_motion(saved, self._conditions, self._particles, self.dt)
        self._first_kT, self._kT = saved_temperatures(saved)
        self.atoms.set_momenta(self._state.momenta, apply_constraint=False)

    def _own_log_columns(self) -> dict[str, float]:
        return {"total[eV]": self.get_total_energy(), "T[K]": self.atoms.get_temperature()}


def _check_accuracy(accuracy: float) -> None:
    if not 1e-4 <= positive_number("accuracy", accuracy) <= 0.1:
        raise ValueError(f"accuracy must lie between 1e-4 and 0.1, got {accuracy:g}; MaggsCalculator goes further")


def _read_radii(diameters: PerAtom | None, conditions: Conditions, count: int) -> Array:
    """Return the radii (count,) with which atoms meet walls and obstacles, in Å."""
    if diameters is None:
        return np.zeros(count)
    if not conditions.has_hard_surfaces:
        raise ValueError(
            "diameters act only at walls and obstacles, got neither; a ShortRange in atoms.calc keeps atoms apart"
        )
    return per_atom("diameters", diameters, count) / 2


def _check_calculator(atoms: Atoms) -> None:
    """Refuse a calculator that has the electrostatic forces too, alone or as part of a sum."""
    if any(isinstance(part, MaggsCalculator) for part, _ in weighted_parts(atoms.calc)):
        raise ValueError("atoms.calc must give only the other forces, got a MaggsCalculator, which would count twice")


def _check_timestep(timestep: float, lattice: LatticeCharges, masses: Array) -> None:
    """Refuse a time step at which the charges' collective oscillation would grow without bound.

    The mobile charges have the angular frequency ω, with ω² = (4πC/volume) Σ q²/εm.
    """
    particles = lattice.particles
    screened_charges = particles["charge"] * particles["scale"] * particles["mobile"]
    frequency = math.sqrt(4 * np.pi * COULOMB * (screened_charges**2 / masses).sum() / lattice.field.grid.volume)
    if frequency * timestep >= _STABILITY_LIMIT:
        limit = _STABILITY_LIMIT / frequency
        raise UnstableStepError(
            f"timestep must be below {limit / units.fs:.3g} fs, where the plasma oscillation turns unstable, "
            f"got {timestep / units.fs:.3g} fs; a tenth of the limit is usual"
        )
