"""Lets maggs do the electrostatics of an OpenMM system.

OpenMM works in nm and kJ/mol, and maggs in Å and eV. OpenMM is optional, so it is imported only when it is used.
"""

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np
from ase import Atoms, units
from ase.data import atomic_masses, vdw_radii

from maggs import Cavity, MaggsCalculator
from maggs._checks import finite_array
from maggs._types import Array
from maggs._units import KJ_PER_MOL
from maggs.media import Radii, radii_of_atoms

if TYPE_CHECKING:
    import openmm

_FORCE_NAME = "maggs"
# Forces with electrostatics of their own, which would know nothing of the medium.
_REFUSED_FORCES = (
    "GBSAOBCForce",
    "CustomGBForce",
    "AmoebaGeneralizedKirkwoodForce",
    "AmoebaMultipoleForce",
    "HippoNonbondedForce",
    "ConstantPotentialForce",
    "ATMForce",
)
_HYDROGEN_MASS = atomic_masses[1]  # amu
_HEAVIEST_HYDROGEN = 4.5  # amu, with mass moved onto it from the atom that it is bonded to
_MASS_TOLERANCE = 0.1  # amu: how near a mass must be to an element's


def use_in_openmm(system: "openmm.System", **calculator_arguments: object) -> MaggsCalculator:
    """Move the charges and exceptions of the system's `NonbondedForce` to a `MaggsCalculator`, and return that.

    Lennard-Jones stays where it was. Call this before you make a `Context`. A system that is refused stays as it was.

    Args:
        system: an `openmm.System`. It is changed in place.
        calculator_arguments: any of `MaggsCalculator`'s but `exclusions`, in its own units of Å, eV and V.
    """
    try:
        import openmm
    except ImportError as error:
        raise ImportError("use_in_openmm needs OpenMM 8.6 or later; pip install 'maggs[openmm]'") from error
    if not isinstance(system, openmm.System):
        raise ValueError(f"system must be an openmm.System, got {type(system).__name__}")
    if "exclusions" in calculator_arguments:
        raise ValueError("exclusions must be the exceptions of the NonbondedForce, got them as an argument")

    # Each particle is (charge, σ, ε), and each exception is (i, j, charge product, σ, ε).
    nonbonded = _nonbonded_force(system)
    particles = [nonbonded.getParticleParameters(index) for index in range(nonbonded.getNumParticles())]
    exceptions = [nonbonded.getExceptionParameters(index) for index in range(nonbonded.getNumExceptions())]
    charges = np.array([_without_units(charge) for charge, *_ in particles])
    charge_products = np.reshape([(i, j, _without_units(product)) for i, j, product, *_ in exceptions], (-1, 3))

    atoms = _atoms_of(system, charges, nonbonded.usesPeriodicBoundaryConditions())
    calculator = MaggsCalculator(exclusions=_exclusions(charge_products, charges))
    calculator.set(**calculator_arguments)
    _check_medium(calculator, atoms)
    force = openmm.PythonForce(_Electrostatics(atoms, calculator))
    force.setName(_FORCE_NAME)
    force.setForceGroup(nonbonded.getForceGroup())
    force.setUsesPeriodicBoundaryConditions(bool(atoms.pbc.all()))

    # Nothing can be refused from here on, so the system may change.
    for index, (_, *lennard_jones) in enumerate(particles):
        nonbonded.setParticleParameters(index, 0.0, *lennard_jones)
    for index, (i, j, _, *lennard_jones) in enumerate(exceptions):
        nonbonded.setExceptionParameters(index, i, j, 0.0, *lennard_jones)
    if nonbonded.getNonbondedMethod() in (nonbonded.PME, nonbonded.Ewald):
        nonbonded.setNonbondedMethod(nonbonded.CutoffPeriodic)  # Its mesh would now sum nothing.
    system.addForce(force)
    return calculator


class _Electrostatics:
    """The function that OpenMM calls for the energy and the forces. It is pickled when the system is serialised."""

    def __init__(self, atoms: Atoms, calculator: MaggsCalculator) -> None:
        self._atoms = atoms
        self._calculator = calculator

    def __call__(self, state: "openmm.State") -> tuple[float, Array]:
        """Return the energy in kJ/mol, and the forces (particles, 3) in kJ/mol/nm."""
        atoms = self._atoms.copy()
        positions = _without_units(state.getPositions(asNumpy=True))
        atoms.positions = finite_array("positions", positions) * units.nm
        if atoms.pbc.all():
            atoms.cell = _without_units(state.getPeriodicBoxVectors(asNumpy=True)) * units.nm
        forces = self._calculator.get_forces(atoms)  # first, so that one calculation gives both
        energy = self._calculator.get_potential_energy(atoms)
        return energy / KJ_PER_MOL, forces * (units.nm / KJ_PER_MOL)

    def __getstate__(self) -> dict[str, object]:
        """Keep only the calculator's arguments, from which `__setstate__` makes a new one."""
        return {"atoms": self._atoms, "arguments": dict(self._calculator.parameters)}

    def __setstate__(self, state: dict[str, Atoms]) -> None:
        self._atoms = state["atoms"]
        self._calculator = MaggsCalculator(**state["arguments"])


def _without_units(quantity: "openmm.unit.Quantity") -> Array:
    """Return a quantity's value in OpenMM's own units: nm, amu, e and kJ/mol."""
    from openmm.unit import md_unit_system

    return np.asarray(quantity.value_in_unit_system(md_unit_system), float)


def _nonbonded_force(system: "openmm.System") -> "openmm.NonbondedForce":
    """Return the system's one `NonbondedForce`. Refuse a system whose electrostatics is not all there, and fixed."""
    forces = system.getForces()
    for force in forces:
        name = type(force).__name__
        if name in _REFUSED_FORCES:
            raise ValueError(
                f"system must leave all electrostatics to its NonbondedForce, got a {name}; make it without one"
            )
    if any(force.getName() == _FORCE_NAME for force in forces):
        raise ValueError("system must still have its charges, got one that use_in_openmm has changed already")
    found = [force for force in forces if type(force).__name__ == "NonbondedForce"]
    if len(found) != 1 or found[0].getNumParticles() != system.getNumParticles():
        raise ValueError(f"system must have one NonbondedForce with all its particles, got {len(found)} such forces")
    nonbonded = found[0]
    if nonbonded.getNumParticleParameterOffsets() or nonbonded.getNumExceptionParameterOffsets():
        raise ValueError("the NonbondedForce must have fixed charges, got parameter offsets")
    if not nonbonded.getIncludeDirectSpace():
        raise ValueError("the NonbondedForce must include direct space, got one that leaves it to another force")
    return nonbonded


def _exclusions(charge_products: Array, charges: Array) -> Array:
    """Turn OpenMM's exceptions, as rows (i, j, charge product), into maggs's exclusions, as rows (i, j, scale).

    The scale is the exception's charge product over the product of its particles' own charges.
    """
    pairs = charge_products[:, :2].astype(int)
    wanted = charge_products[:, 2]
    unscaled = charges[pairs].prod(axis=1)
    impossible = np.flatnonzero((unscaled == 0) & (wanted != 0))
    if len(impossible):
        row = impossible[0]
        raise ValueError(
            f"each exception must scale its particles' charges, got a charge product of {wanted[row]:g} for "
            f"{pairs[row].tolist()}, of which one has no charge"
        )
    scales = wanted / np.where(unscaled == 0, 1, unscaled)
    return np.column_stack([pairs, scales])


def _atoms_of(system: "openmm.System", charges: Array, is_periodic: bool) -> Atoms:
    """Return ASE atoms for the system's particles, as yet without positions.

    A system has no elements, so they come from the masses. If it has virtual sites, those get a radius of zero, and the
    other atoms that of their element, provided that each has one.
    """
    count = len(charges)
    masses = np.array([_without_units(system.getParticleMass(index)) for index in range(count)])
    numbers = _elements_by_mass(_natural_masses(masses, _bonds_of(system)))
    cell = None
    if is_periodic:
        cell = [_without_units(vector) * units.nm for vector in system.getDefaultPeriodicBoxVectors()]
    atoms = Atoms(numbers, charges=charges, cell=cell, pbc=is_periodic)

    is_virtual = np.array([system.isVirtualSite(index) for index in range(count)])
    if is_virtual.any():
        radii = np.where(is_virtual, 0, vdw_radii[numbers])
        if np.isfinite(radii).all():
            atoms.arrays["radii"] = radii
    return atoms


def _bonds_of(system: "openmm.System") -> list[list[int]]:
    """Return the two particles of each constraint, and then of each harmonic bond. A pair may be among both."""
    bonds = [system.getConstraintParameters(index)[:2] for index in range(system.getNumConstraints())]
    for force in system.getForces():
        if type(force).__name__ == "HarmonicBondForce":
            bonds += [force.getBondParameters(index)[:2] for index in range(force.getNumBonds())]
    return bonds


def _natural_masses(masses: Array, bonds: list[list[int]]) -> Array:
    """Undo hydrogen mass repartitioning: give each hydrogen's extra mass back to the atom that it is bonded to."""
    distinct_bonds = np.unique(np.sort(np.reshape(bonds, (-1, 2))), axis=0).astype(int)
    bond_counts = np.bincount(distinct_bonds.ravel(), minlength=len(masses))
    # A methyl's carbon may have given away so much that it is lighter than its hydrogens. Its bonds tell it from them.
    is_hydrogen = (masses > 0) & (masses < _HEAVIEST_HYDROGEN) & (bond_counts < 3)

    heavy_atom_of = {}
    for i, j in reversed(bonds):  # so that a hydrogen's first bond to a heavy atom is the one that stays
        if is_hydrogen[i] and not is_hydrogen[j]:
            heavy_atom_of[i] = j
        elif is_hydrogen[j] and not is_hydrogen[i]:
            heavy_atom_of[j] = i

    natural = masses.copy()
    for hydrogen, heavy_atom in heavy_atom_of.items():
        natural[heavy_atom] += masses[hydrogen] - _HYDROGEN_MASS
        natural[hydrogen] = _HYDROGEN_MASS
    return natural


def _elements_by_mass(masses: Array) -> Array:
    """Return the atomic number that fits each mass, or zero, which is ASE's "X", where none does."""
    element_masses = atomic_masses[1 : len(vdw_radii)]
    misfits = np.abs(masses[:, None] - element_masses)
    nearest = 1 + misfits.argmin(axis=1)
    return np.where(misfits.min(axis=1) < _MASS_TOLERANCE, nearest, 0)


def _check_medium(calculator: MaggsCalculator, atoms: Atoms) -> None:
    """Raise now the errors about the medium that would otherwise come at the first step."""
    medium = calculator.parameters["permittivity"]
    if isinstance(medium, Cavity):
        if medium.surface != "smooth":
            raise ValueError(f"the Cavity must have surface='smooth', which gives forces, got {medium.surface!r}")
        _check_radii("the Cavity's radii", medium.radii, atoms)
    born_radii = calculator.parameters["born_radii"]
    if born_radii is not None:
        _check_radii("born_radii", born_radii, atoms)


def _check_radii(name: str, rule: Radii, atoms: Atoms) -> None:
    """Refuse a rule that leaves some particle without a radius, above all one whose element is unknown."""
    unknown = np.flatnonzero(atoms.numbers == 0)
    needs_elements = rule is None or (isinstance(rule, Mapping) and "X" not in rule)
    if needs_elements and len(unknown) and "radii" not in atoms.arrays:
        raise ValueError(
            f"{name} must be one number a particle, in Å, since the masses of {len(unknown)} are no element's, such as "
            f"that of particle {unknown[0]}; got {rule!r:.60}"
        )
    radii_of_atoms(name, rule, atoms.numbers, atoms.arrays.get("radii"))  # only for its errors
