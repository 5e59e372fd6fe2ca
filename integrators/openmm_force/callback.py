"""What OpenMM calls for the electrostatic energy and forces, and a watch on the force that has lost its charges."""

import math
import weakref
from typing import TYPE_CHECKING

import numpy as np
from ase import Atoms, units

from integrators.openmm_force.other_forces import refuse_own_electrostatics
from integrators.openmm_force.particles import without_units
from maggs import MaggsCalculator
from maggs._checks import finite_array
from maggs._types import Array
from maggs._units import KJ_PER_MOL
from maggs.lattice import cell_heights

if TYPE_CHECKING:
    import openmm

# What a charge that maggs has taken is set to. It equals zero, but can be told from the 0.0 of a user who later means
# to switch that charge off.
TAKEN = -0.0
_ROWS_PER_STEP = 10_000  # particles and exceptions that are looked at, at about 1 µs each

# The box has cut a slab in two if atoms touch through its face while a wide vacuum lies within it.
_TOUCHING_DISTANCE = 1.0  # Å
_LEAST_VACUUM = 10.0  # Å


class ElectrostaticsCallback:
    """The function of a `PythonForce`. It is pickled when the system is serialised, and then loses its `watch`."""

    def __init__(self, atoms: Atoms, calculator: MaggsCalculator, watch: "ChargeWatch | None") -> None:
        self._atoms = atoms
        self._calculator = calculator
        self._watch = watch

    def __call__(self, state: "openmm.State") -> tuple[float, Array]:
        """Return the energy in kJ/mol, and the forces (particles, 3) in kJ/mol/nm."""
        atoms = self._atoms.copy()
        positions = without_units(state.getPositions(asNumpy=True))
        atoms.positions = finite_array("positions", positions) * units.nm
        if atoms.pbc.any():
            atoms.cell = without_units(state.getPeriodicBoxVectors(asNumpy=True)) * units.nm
        if atoms.pbc.sum() == 2:
            _refuse_a_cut_slab(atoms)
        if self._watch is not None:
            last = self._calculator.atoms
            self._watch.look(at_all=last is None or np.array_equal(last.positions, atoms.positions))
        forces = self._calculator.get_forces(atoms)  # first, so that one calculation gives both
        energy = self._calculator.get_potential_energy(atoms)
        return energy / KJ_PER_MOL, forces * (units.nm / KJ_PER_MOL)

    def __getstate__(self) -> dict[str, object]:
        """Keep only the calculator's arguments, from which `__setstate__` makes a new one."""
        return {"atoms": self._atoms, "arguments": dict(self._calculator.parameters)}

    def __setstate__(self, state: dict[str, Atoms]) -> None:
        self._atoms = state["atoms"]
        self._calculator = MaggsCalculator(**state["arguments"])
        self._watch = None


class ChargeWatch:
    """Notices electrostatics that the user puts into a system after maggs has taken its charges.

    OpenMM tells a force nothing of such changes, so this must look. `charges` (particles,) and `products`
    (exceptions,) are what the `NonbondedForce` had.
    """

    def __init__(self, system: "openmm.System", charges: Array, products: Array) -> None:
        self._system = weakref.ref(system)  # The system owns this object, through C++, so a cycle would never be freed.
        self._was_charged = (np.append(charges, products) != 0).tolist()  # for each row: the particles come first
        self._particle_count = len(charges)
        self._next_row = 0

    def look(self, at_all: bool) -> None:
        """Raise an error if the system has changed. Of a large one, look at the next share of rows, unless `at_all`."""
        system = self._system()
        if system is None:
            return
        forces = system.getForces()
        refuse_own_electrostatics(forces)
        found = [force for force in forces if type(force).__name__ == "NonbondedForce"]
        if not found:
            return
        row_count = len(self._was_charged)
        force = found[0]
        if force.getNumParticles() + force.getNumExceptions() != row_count:
            _refuse("the number of its exceptions")
        if has_charge_offsets(force):
            _refuse("its parameter offsets")
        self._look_at_rows(force, row_count if at_all else min(row_count, _ROWS_PER_STEP))

    def _look_at_rows(self, force: "openmm.NonbondedForce", count: int) -> None:
        # The methods themselves attach units, which takes several times as long.
        from openmm._openmm import NonbondedForce_getExceptionParameters, NonbondedForce_getParticleParameters

        particle_count = self._particle_count
        rows = (self._next_row + np.arange(count)) % len(self._was_charged)
        for row in rows.tolist():
            if row < particle_count:
                charge = NonbondedForce_getParticleParameters(force, row)[0]
            else:
                charge = NonbondedForce_getExceptionParameters(force, row - particle_count)[2]
            is_switched_off = self._was_charged[row] and math.copysign(1, charge) > 0
            if charge or is_switched_off:
                self._next_row = row  # so that every later call fails too
                name = f"particle {row}" if row < particle_count else f"exception {row - particle_count}"
                _refuse(f"the charge of {name}")
        self._next_row = int(rows[-1]) + 1


def has_charge_offsets(force: "openmm.NonbondedForce") -> bool:
    """Say whether a global parameter can change a charge. Those that change only Lennard-Jones do no harm."""
    offsets = [force.getParticleParameterOffset(index) for index in range(force.getNumParticleParameterOffsets())]
    offsets += [force.getExceptionParameterOffset(index) for index in range(force.getNumExceptionParameterOffsets())]
    return any(charge_scale != 0 for _, _, charge_scale, *_ in offsets)


def _refuse(what: str) -> None:
    raise ValueError(
        f"the NonbondedForce must keep its charges as use_in_openmm left them, got a change of {what}, which maggs "
        "cannot follow; change a copy of the original system, and call use_in_openmm on that. To change only σ or ε, "
        "pass back the charge that the force gives you"
    )


def _refuse_a_cut_slab(atoms: Atoms) -> None:
    """Refuse atoms that are neighbours through the open faces of the box, and would be a box apart in the slab."""
    axis = int(np.argmin(atoms.pbc))
    height = cell_heights(atoms.cell.array)[axis]
    heights = atoms.positions @ np.linalg.inv(atoms.cell.array)[:, axis] * height
    if height - np.ptp(heights) < _TOUCHING_DISTANCE and np.diff(np.sort(heights)).max() > _LEAST_VACUUM:
        raise ValueError(
            f"a slab must be in one piece, got atoms {heights.argmin()} and {heights.argmax()} at the two faces of the "
            f"box along {'xyz'[axis]}, with a vacuum between; move the slab to the middle of a higher box"
        )
