"""Moves the charges of an OpenMM system from its `NonbondedForce` to a `MaggsCalculator`."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np
from ase import Atoms

from integrators.openmm_force.callback import TAKEN, ChargeWatch, ElectrostaticsCallback, has_charge_offsets
from integrators.openmm_force.other_forces import (
    refuse_own_electrostatics,
    refuse_slab_corrections,
    refuse_unscreened_terms,
)
from integrators.openmm_force.particles import atoms_of, without_units
from maggs import Cavity, MaggsCalculator
from maggs._checks import tell_user
from maggs._types import Array
from maggs.conductors import Metal
from maggs.media import Radii, as_fixed_map, radii_of_atoms

if TYPE_CHECKING:
    import openmm

_FORCE_NAME = "maggs"


def use_in_openmm(
    system: "openmm.System", *, pbc: Sequence[bool] | None = None, **calculator_arguments: object
) -> MaggsCalculator:
    """Move the charges and exceptions of the system's `NonbondedForce` to a `MaggsCalculator`, and return that.

    Lennard-Jones stays where it was. Call this before you make a `Context`. A system that is refused stays as it was.

    Args:
        system: an `openmm.System`. It is changed in place.
        pbc: the periodic axes of the electrostatics. (True, True, False) makes a periodic system a slab.
        calculator_arguments: any of `MaggsCalculator`'s but `exclusions`, in its own units of Å, eV and V. With
            `conductors`, the calculator's `get_charges()` gives the last step's charges.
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
    charges = np.array([without_units(charge) for charge, *_ in particles])
    charge_products = np.reshape([(i, j, without_units(product)) for i, j, product, *_ in exceptions], (-1, 3))

    atoms = atoms_of(system, charges, _read_pbc(pbc, nonbonded.usesPeriodicBoundaryConditions()))
    calculator = MaggsCalculator()
    calculator.set(**calculator_arguments)
    calculator.set(exclusions=_outside_conductors(_exclusions(charge_products, charges), calculator, atoms))
    _check_medium(calculator, atoms)
    _check_other_forces(system, calculator, atoms)
    watch = ChargeWatch(system, charges, charge_products[:, 2])
    force = openmm.PythonForce(ElectrostaticsCallback(atoms, calculator, watch))
    force.setName(_FORCE_NAME)
    force.setForceGroup(nonbonded.getForceGroup())
    force.setUsesPeriodicBoundaryConditions(bool(atoms.pbc.any()))

    # Nothing can be refused from here on, so the system may change.
    for index, (_, *lennard_jones) in enumerate(particles):
        nonbonded.setParticleParameters(index, TAKEN, *lennard_jones)
    for index, (i, j, _, *lennard_jones) in enumerate(exceptions):
        nonbonded.setExceptionParameters(index, i, j, TAKEN, *lennard_jones)
    if nonbonded.getNonbondedMethod() in (nonbonded.PME, nonbonded.Ewald):
        nonbonded.setNonbondedMethod(nonbonded.CutoffPeriodic)  # Its mesh would now sum nothing.
    system.addForce(force)
    return calculator


def _read_pbc(pbc: Sequence[bool] | None, is_periodic: bool) -> Array:
    """Return the periodic axes, (3,), for a system whose `NonbondedForce` is periodic or not."""
    if pbc is None:
        return np.full(3, is_periodic)
    axes = np.asarray(pbc)
    if axes.shape not in ((), (3,)) or axes.dtype.kind not in "bi" or not np.isin(axes, (0, 1)).all():
        raise ValueError(f"pbc must be three of True and False, such as (True, True, False), got {pbc!r:.60}")
    axes = np.broadcast_to(axes, 3).astype(bool)
    if is_periodic and axes.sum() < 2:
        raise ValueError(f"pbc must have two or three periodic axes, since the system is periodic, got {pbc!r}")
    if not is_periodic and axes.any():
        raise ValueError(f"pbc={pbc!r} needs a periodic system, got one that is not; make it with nonbondedMethod=PME")
    return axes


def _check_other_forces(system: "openmm.System", calculator: MaggsCalculator, atoms: Atoms) -> None:
    """Refuse electrostatics in the other forces, unless it stays right in the calculator's medium."""
    settings = calculator.parameters
    medium = settings["permittivity"]
    inner = medium.solute if isinstance(medium, Cavity) else as_fixed_map("permittivity", medium).constant_value
    is_vacuum = inner == 1 and not isinstance(medium, Cavity)
    has_more = any(settings[name] is not None for name in ("electrolyte", "applied_field", "conductors"))
    refuse_unscreened_terms(system, has_more or not is_vacuum, inner)
    if atoms.pbc.sum() == 2:
        refuse_slab_corrections(system)


def _nonbonded_force(system: "openmm.System") -> "openmm.NonbondedForce":
    """Return the system's one `NonbondedForce`. Refuse a system whose electrostatics is not all there, and fixed."""
    forces = system.getForces()
    refuse_own_electrostatics(forces)
    if any(force.getName() == _FORCE_NAME for force in forces):
        raise ValueError("system must still have its charges, got one that use_in_openmm has changed already")
    found = [force for force in forces if type(force).__name__ == "NonbondedForce"]
    if len(found) != 1 or found[0].getNumParticles() != system.getNumParticles():
        raise ValueError(f"system must have one NonbondedForce with all its particles, got {len(found)} such forces")
    nonbonded = found[0]
    if has_charge_offsets(nonbonded):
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


def _outside_conductors(exclusions: Array, calculator: MaggsCalculator, atoms: Atoms) -> Array:
    """Leave out the rows (i, j, scale) that lie within one conductor, and raise any error about the conductors now.

    A force field excludes bonded atoms because its bonds stand for their fixed charges. No bond stands for charges
    that flow, and a metal whose neighbours do not repel each other screens wrongly.
    """
    conductors = calculator.parameters["conductors"]
    if conductors is None:
        return exclusions
    metal = Metal(conductors, atoms.numbers, has_reservoir=False)
    owners = np.full(len(atoms), -1)
    owners[metal.atoms] = metal.conductors
    first, second = owners[exclusions[:, :2].astype(int)].T
    is_within = (first == second) & (first >= 0)
    if is_within.any():
        tell_user(f"{is_within.sum()} exceptions lie within a conductor, so their charges interact in full")
    return exclusions[~is_within]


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
