"""Molecular dynamics with a propagating field (Rottler and Maggs, Phys. Rev. Lett. 93, 170201)."""

import math

import numpy as np
from ase import Atoms, units

from integrators.base import FieldDynamics, LogTarget, Seed, TrajectoryTarget
from integrators.field import (
    SCALE,
    LatticeCharges,
    Smearing,
    Splines,
    Window,
    add_current,
    lattice_shape,
    spacing_for_map,
    trace,
)
from integrators.maxwell.waves import COURANT, Waves
from integrators.neighbours import point_of
from maggs._checks import finite_array, positive_array, positive_number
from maggs._runtime import kernel
from maggs._types import Array
from maggs._units import BOLTZMANN, COULOMB
from maggs.lattice import local_density, wrapped_fractions
from maggs.media import FixedMap, MapLike
from maggs.particles import CoulombSum

_SMEARING = Smearing(order=6, reach=5.0)
_WEAKEST_FORCE = 0.1  # of that between typical neighbours; the forces in a crystal vanish


class UnstableStepError(ValueError, RuntimeError):
    """The time step is too long for the forces or the speeds."""


class MaxwellDynamics(FieldDynamics):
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
        self._read_system(atoms, permittivity, rng)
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
        exact = CoulombSum(accuracy / 30, COULOMB).evaluate(
            self._positions, self._charges, np.diag(self._lengths), atoms.pbc
        )
        if spacing is None:
            spacing = min(self._spacing_for(accuracy, exact.fields), spacing_for_map(self._permittivity, self._lengths))
        self._build(lattice_shape(self._lengths, positive_number("spacing", spacing), _SMEARING))
        self._check_timestep()
        self._field.links.flux[:] = self._field.minimum(self._node_charges())
        self._momenta = np.zeros_like(self._positions)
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
        own = self._field.energy() + self._waves.kinetic_energy() + self._lattice.corrections(self._positions)[0]
        other = 0.0 if self.atoms.calc is None else self.atoms.get_potential_energy()
        return float(own + other + self.atoms.get_kinetic_energy())

    def todict(self) -> dict[str, object]:
        return super().todict() | {"timestep": self.dt}

    def _spacing_for(self, accuracy: float, exact_fields: Array) -> float:
        """Refine the lattice until the forces on these atoms, in a uniform medium, match an Ewald sum."""
        charges, cell = self._charges, np.diag(self._lengths)
        density = local_density(wrapped_fractions(self._positions[charges != 0], cell), cell)
        exact = charges[:, None] * exact_fields
        typical = COULOMB * density ** (2 / 3) * math.sqrt((charges**4).sum())
        allowed = 0.8 * accuracy * max(float(np.linalg.norm(exact)), _WEAKEST_FORCE * typical)
        spacing = min(0.55, 0.3 * (accuracy / 5e-3) ** 0.2) * density ** (-1 / 3)
        while True:
            trial = self._make_lattice(np.array(1.0), lattice_shape(self._lengths, spacing, _SMEARING))
            drops = trial.field.drops(trial.field.minimum(trial.node_charges(self._positions)))
            error = float(np.linalg.norm(trial.forces(self._positions, drops) - exact))
            if error <= allowed:
                return spacing
            spacing = max(trial.field.grid.spacing) * min(max((allowed / error) ** 0.2, 0.75), 0.95)

    def _check_timestep(self) -> None:
        charges = self._charges * self._lattice.own_terms(self._positions)[:, SCALE] * self._mobile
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
        change = self._mobile[:, None] * self._along_axes(momenta - self._momenta) / self._masses
        if change.any():
            instant = 1e-4 * min(self.grid.spacing) / np.abs(change).max()
            self._waves.follow(self._currents(self._positions + instant * change) / instant)
        self._momenta = momenta

    def _currents(self, moved: Array) -> Array:
        """What the flux gains when the atoms go to `moved`."""
        gained, lattice = np.zeros_like(self._waves.loops), self._lattice
        _add_currents(lattice.model.splines, self._positions, moved, self._charges, gained, lattice.scratch.window)
        return gained

    def _make_lattice(self, permittivity: FixedMap, shape: tuple[int, ...]) -> LatticeCharges:
        # On a fine lattice, correct the nearest shells of neighbours all the same: the anisotropy falls only as r⁻⁶.
        distance = (self._lengths.prod() / max(np.count_nonzero(self._charges), 1)) ** (1 / 3)
        spacings = min(1.7 * distance, 0.499 * self._lengths.min()) / (self._lengths / shape).max()
        smearing = _SMEARING._replace(reach=min(max(spacings, _SMEARING.reach), 12.0))
        return LatticeCharges(self._charges, self._map_cell, permittivity, shape, smearing)

    def _build(self, shape: tuple[int, ...]) -> None:
        self._lattice = self._make_lattice(self._permittivity, shape)
        self._field = self._lattice.field
        self._waves = Waves(self._field, self.dt)
        self._forces: Array | None = None

    def _take_positions(self, positions: Array) -> None:
        self._positions, self._forces = positions, None

    def _node_charges(self) -> Array:
        return self._lattice.node_charges(self._positions)

    def _electrostatic_forces(self) -> Array:
        if self._forces is None:
            self._waves.refresh()
            self._forces = self._lattice.forces(self._positions, self._waves.drops)
        return self._forces

    def _other_forces(self) -> Array | float:
        if self.atoms.calc is None:
            return 0.0
        return self._along_axes(finite_array("the forces of atoms.calc", self.atoms.get_forces()))

    def _advance(self) -> None:
        """Velocity Verlet, between two half steps of the thermostat."""
        momenta = self._thermostat(self._along_axes(self._momenta))
        momenta += 0.5 * self.dt * (self._electrostatic_forces() + self._other_forces())
        moved = self._positions + self._checked(self.dt * self._mobile[:, None] * momenta / self._masses)
        self._waves.advance(self._currents(moved))
        self._positions, self._forces = moved, self._lattice.forces(moved, self._waves.drops)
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

    def _settings(self) -> dict[str, Array | float]:
        return {"timestep": self.dt, "temperature": self._kT, "friction": self._friction, "masses": self._masses}

    def _state(self) -> dict[str, Array | float]:
        return {"momenta": self._momenta, "loops": self._waves.loops, "mean": self._waves.mean}

    def _restore(self, arrays: dict[str, Array]) -> None:
        self._momenta = arrays["momenta"]
        self._waves.loops[:], self._waves.mean[:] = arrays["loops"], arrays["mean"]
        self.atoms.set_momenta(arrays["momenta"])

    def _log_columns(self) -> dict[str, float]:
        return {"total[eV]": self.get_total_energy(), "T[K]": self.atoms.get_temperature()}


@kernel
def _add_currents(splines: Splines, old: Array, new: Array, charges: Array, flux: Array, window: Window) -> None:
    for atom, charge in enumerate(charges):
        if charge != 0:
            trace(splines, point_of(old, atom), point_of(new, atom), window)
            add_current(window, charge, flux)
