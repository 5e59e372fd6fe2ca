"""Lets maggs do the electrostatics of an OpenMM system."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np
from ase import Atoms, units
from ase.data import atomic_masses, vdw_radii

from maggs import Cavity, MaggsCalculator
from maggs._checks import finite_array
from maggs._types import Array
from maggs.media import Radii, radii_of_atoms

if TYPE_CHECKING:
    import openmm

_NAME = "maggs"
_KJ_PER_MOL = units.kJ / units.mol
# Forces with electrostatics of their own, which would know nothing of the medium.
_REFUSED = (
    "GBSAOBCForce",
    "CustomGBForce",
    "AmoebaGeneralizedKirkwoodForce",
    "AmoebaMultipoleForce",
    "HippoNonbondedForce",
    "ConstantPotentialForce",
    "ATMForce",
)
_HYDROGEN, _HEAVIEST_HYDROGEN = atomic_masses[1], 4.5  # with mass moved onto it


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
    nonbonded = _nonbonded_force(system)
    particles = [nonbonded.getParticleParameters(index) for index in range(nonbonded.getNumParticles())]
    exceptions = [nonbonded.getExceptionParameters(index) for index in range(nonbonded.getNumExceptions())]
    atoms = _atoms_of(
        system, np.array([_plain(row[0]) for row in particles]), nonbonded.usesPeriodicBoundaryConditions()
    )
    rows = np.reshape([(i, j, _plain(product)) for i, j, product, *_ in exceptions], (-1, 3))
    calculator = MaggsCalculator(exclusions=_exclusions(rows, atoms.get_initial_charges()))
    calculator.set(**calculator_arguments)
    _check_medium(calculator, atoms)
    force = openmm.PythonForce(_Electrostatics(atoms, calculator))

    force.setName(_NAME)
    force.setForceGroup(nonbonded.getForceGroup())
    force.setUsesPeriodicBoundaryConditions(bool(atoms.pbc.all()))
    for index, (_, *lennard_jones) in enumerate(particles):
        nonbonded.setParticleParameters(index, 0.0, *lennard_jones)
    for index, (i, j, _, *lennard_jones) in enumerate(exceptions):
        nonbonded.setExceptionParameters(index, i, j, 0.0, *lennard_jones)
    if nonbonded.getNonbondedMethod() in (nonbonded.PME, nonbonded.Ewald):
        nonbonded.setNonbondedMethod(nonbonded.CutoffPeriodic)  # its mesh would now sum nothing
    system.addForce(force)
    return calculator


class _Electrostatics:
    """What OpenMM calls, in nm and kJ/mol. It is pickled when the system is serialised."""

    def __init__(self, atoms: Atoms, calculator: MaggsCalculator) -> None:
        self._atoms, self._calculator = atoms, calculator

    def __call__(self, state: "openmm.State") -> tuple[float, Array]:
        atoms = self._atoms.copy()
        atoms.positions = finite_array("positions", _plain(state.getPositions(asNumpy=True))) * units.nm
        if atoms.pbc.all():
            atoms.cell = _plain(state.getPeriodicBoxVectors(asNumpy=True)) * units.nm
        forces = self._calculator.get_forces(atoms)
        return self._calculator.get_potential_energy(atoms) / _KJ_PER_MOL, forces * (units.nm / _KJ_PER_MOL)

    def __getstate__(self) -> dict[str, object]:
        return {"atoms": self._atoms, "arguments": dict(self._calculator.parameters)}

    def __setstate__(self, state: dict[str, Atoms]) -> None:
        self._atoms, self._calculator = state["atoms"], MaggsCalculator(**state["arguments"])


def _plain(quantity: "openmm.unit.Quantity") -> Array:
    from openmm.unit import md_unit_system

    return np.asarray(quantity.value_in_unit_system(md_unit_system), float)


def _nonbonded_force(system: "openmm.System") -> "openmm.NonbondedForce":
    forces = system.getForces()
    for name in {type(force).__name__ for force in forces} & set(_REFUSED):
        raise ValueError(
            f"system must leave all electrostatics to its NonbondedForce, got a {name}; make it without one"
        )
    if any(force.getName() == _NAME for force in forces):
        raise ValueError("system must still have its charges, got one that use_in_openmm has changed already")
    found = [force for force in forces if type(force).__name__ == "NonbondedForce"]
    if len(found) != 1 or found[0].getNumParticles() != system.getNumParticles():
        raise ValueError(f"system must have one NonbondedForce with all its particles, got {len(found)} such forces")
    if found[0].getNumParticleParameterOffsets() or found[0].getNumExceptionParameterOffsets():
        raise ValueError("the NonbondedForce must have fixed charges, got parameter offsets")
    if not found[0].getIncludeDirectSpace():
        raise ValueError("the NonbondedForce must include direct space, got one that leaves it to another force")
    return found[0]


def _exclusions(exceptions: Array, charges: Array) -> Array:
    """From rows of two particles and their charge product."""
    pairs, kept = exceptions[:, :2].astype(int), exceptions[:, 2]
    whole = charges[pairs].prod(axis=1)
    for row in np.flatnonzero((whole == 0) & (kept != 0))[:1]:
        raise ValueError(
            f"each exception must scale its particles' charges, got a charge product of {kept[row]:g} for "
            f"{pairs[row].tolist()}, of which one has no charge"
        )
    return np.column_stack([pairs, kept / np.where(whole == 0, 1, whole)])


def _atoms_of(system: "openmm.System", charges: Array, is_periodic: bool) -> Atoms:
    """A system has no elements, so they come from the masses. Virtual sites get no radius."""
    masses = np.array([_plain(system.getParticleMass(index)) for index in range(len(charges))])
    bonds = [system.getConstraintParameters(index)[:2] for index in range(system.getNumConstraints())]
    for force in system.getForces():
        if type(force).__name__ == "HarmonicBondForce":
            bonds += [force.getBondParameters(index)[:2] for index in range(force.getNumBonds())]
    partners = np.bincount(
        np.unique(np.sort(np.reshape(bonds, (-1, 2))), axis=0).astype(int).ravel(), minlength=len(masses)
    )
    # A methyl's carbon may have given away so much that it is lighter than its hydrogens.
    light, own = (masses > 0) & (masses < _HEAVIEST_HYDROGEN) & (partners < 3), masses.copy()
    for hydrogen, heavy in {
        i if light[i] else j: j if light[i] else i for i, j in bonds[::-1] if light[i] != light[j]
    }.items():
        own[heavy], own[hydrogen] = own[heavy] + masses[hydrogen] - _HYDROGEN, _HYDROGEN
    misfits = np.abs(own[:, None] - atomic_masses[1 : len(vdw_radii)])
    numbers = np.where(misfits.min(axis=1) < 0.1, 1 + misfits.argmin(axis=1), 0)
    cell = [_plain(vector) * units.nm for vector in system.getDefaultPeriodicBoxVectors()] if is_periodic else None
    atoms = Atoms(numbers, charges=charges, cell=cell, pbc=is_periodic)
    virtual = np.array([system.isVirtualSite(index) for index in range(len(charges))])
    if virtual.any() and np.isfinite(radii := np.where(virtual, 0, vdw_radii[numbers])).all():
        atoms.arrays["radii"] = radii
    return atoms


def _check_medium(calculator: MaggsCalculator, atoms: Atoms) -> None:
    """Raise now what would otherwise come at the first step."""
    medium, born_radii = calculator.parameters["permittivity"], calculator.parameters["born_radii"]
    if isinstance(medium, Cavity):
        if medium.surface != "smooth":
            raise ValueError(f"the Cavity must have surface='smooth', which gives forces, got {medium.surface!r}")
        _check_radii("the Cavity's radii", medium.radii, atoms)
    if born_radii is not None:
        _check_radii("born_radii", born_radii, atoms)


def _check_radii(name: str, rule: Radii, atoms: Atoms) -> None:
    unknown = np.flatnonzero(atoms.numbers == 0)
    needs_elements = rule is None or (isinstance(rule, Mapping) and "X" not in rule)
    if needs_elements and len(unknown) and "radii" not in atoms.arrays:
        raise ValueError(
            f"{name} must be one number a particle, in Å, since the masses of {len(unknown)} are no element's, such as "
            f"that of particle {unknown[0]}; got {rule!r:.60}"
        )
    radii_of_atoms(name, rule, atoms.numbers, atoms.arrays.get("radii"))
