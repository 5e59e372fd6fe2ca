"""Finds the electrostatics that an OpenMM system holds outside its `NonbondedForce`, which maggs does not take over.

Such terms know nothing of the medium. They stay right in two cases:

- In a plain vacuum, where maggs only sums the same energy in another way.
- If they merely correct near pairs of the charges that maggs has, and the permittivity there is 1. Drude's screened
  dipoles do that, and so do 1-4 terms in a `CustomBondForce`.
"""

import re
from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from integrators.openmm_force.particles import without_units

if TYPE_CHECKING:
    import openmm

# Forces that bring a solvent or a Coulomb sum of their own. They are refused in any medium.
_WHOLE_ELECTROSTATICS = (
    "GBSAOBCForce",
    "CustomGBForce",
    "AmoebaGeneralizedKirkwoodForce",
    "AmoebaMultipoleForce",
    "HippoNonbondedForce",
    "ConstantPotentialForce",
    "ATMForce",
)
_OF_NEAR_PAIRS = ("DrudeForce", "CustomBondForce")
_THOLE_SCREENING = "exp(-1.0*screen*r)"  # in the terms that OpenMM's builder makes for CHARMM's Drude model

# Coulomb's constant in kJ nm/mol, kJ Å/mol and kcal Å/mol, and the usual names for it and for charges.
_SIGNS_OF_COULOMB = re.compile(
    r"(?<![\d.])(138\.9|1389\.|332\.0|1\.389\d*e\+?0?2)|4_?pi_?eps|coulomb|charge|chg|\berfc\b", re.IGNORECASE
)
_NAME_OF_A_CHARGE = re.compile(r"q(q|prod|_?[ij\d]*)", re.IGNORECASE)
_FAR = 1e4  # nm: the size of the cloud over which the particles are spread, to see how an energy falls off
_SAMPLED_PARTICLES = 200


def refuse_own_electrostatics(forces: list["openmm.Force"]) -> None:
    """Refuse a force that has a solvent or a Coulomb sum of its own, even as a collective variable of another."""
    for force in forces:
        for part in _parts_of(force):
            kind = type(part).__name__
            if kind in _WHOLE_ELECTROSTATICS:
                raise ValueError(
                    f"system must leave all electrostatics to its NonbondedForce, got a {kind}; make it without one"
                )


def refuse_unscreened_terms(system: "openmm.System", has_medium: bool, inner_permittivity: float | None) -> None:
    """Refuse the terms that would be wrong in this medium. `inner_permittivity` is ε between near atoms, if known."""
    if not has_medium:
        return
    for force in system.getForces():
        for part in _parts_of(force):
            is_taken_over = part is force and type(part).__name__ == "NonbondedForce"
            if is_taken_over or not _is_electrostatic(part, system.getNumParticles()):
                continue
            remedy = "put its charges into the NonbondedForce and its exceptions, or give a field as applied_field"
            if _corrects_near_pairs(part):
                if inner_permittivity == 1:
                    continue
                remedy = "it is right only where the permittivity is 1, so use Cavity(solute=1)"
            raise ValueError(
                f"system must leave all electrostatics to its NonbondedForce, got a {type(part).__name__} "
                f"({part.getName()!r}) with a Coulomb term that would ignore the medium; {remedy}. If that force has "
                "no electrostatics, add it after use_in_openmm"
            )


def refuse_slab_corrections(system: "openmm.System") -> None:
    """Refuse a collective variable of the charges, such as the total dipole, since maggs corrects a slab itself."""
    for force in system.getForces():
        variables = list(_parts_of(force))[1:]
        if any(_is_electrostatic(variable, system.getNumParticles()) for variable in variables):
            raise ValueError(
                f"a slab must have no correction of its own, got a CustomCVForce ({force.getName()!r}) of the charges; "
                "make the system without it, or if it is something else, add it after use_in_openmm"
            )


def _parts_of(force: "openmm.Force") -> Iterator["openmm.Force"]:
    """Yield the force, and then the collective variables within it."""
    yield force
    if type(force).__name__ == "CustomCVForce":
        for index in range(force.getNumCollectiveVariables()):
            yield from _parts_of(force.getCollectiveVariable(index))


def _corrects_near_pairs(force: "openmm.Force") -> bool:
    kind = type(force).__name__
    return kind in _OF_NEAR_PAIRS or (kind == "CustomNonbondedForce" and _THOLE_SCREENING in force.getEnergyFunction())


def _is_electrostatic(force: "openmm.Force", particle_count: int) -> bool:
    """Judge a force by its kind, by the words in its formula, or by whether its energy falls off as 1/r."""
    kind = type(force).__name__
    if kind == "NonbondedForce":
        charges = (force.getParticleParameters(index)[0] for index in range(force.getNumParticles()))
        return any(map(without_units, charges))
    if kind == "DrudeForce":
        return bool(force.getNumScreenedPairs())
    if not hasattr(force, "getEnergyFunction"):
        return False
    if _SIGNS_OF_COULOMB.search(force.getEnergyFunction()):
        return True
    if any(map(_NAME_OF_A_CHARGE.fullmatch, _own_parameters(force))):
        return True
    return kind in ("CustomBondForce", "CustomNonbondedForce") and _falls_off_as_coulomb(force, particle_count)


def _own_parameters(force: "openmm.Force") -> Iterator[str]:
    """Yield the names of the parameters that each particle or each bond has."""
    for owner in ("Particle", "Bond", "Donor", "Acceptor"):
        if hasattr(force, f"getNumPer{owner}Parameters"):
            count = getattr(force, f"getNumPer{owner}Parameters")()
            yield from map(getattr(force, f"getPer{owner}ParameterName"), range(count))


def _falls_off_as_coulomb(force: "openmm.Force", particle_count: int) -> bool:
    """Say whether a copy of the force, on its own, loses half its energy when far particles move twice as far apart."""
    import openmm

    rng = np.random.default_rng(0)
    probe = openmm.XmlSerializer.clone(force)
    if isinstance(probe, openmm.CustomNonbondedForce):
        probe.setNonbondedMethod(probe.NoCutoff)
        probe.setUseSwitchingFunction(False)
        probe.setUseLongRangeCorrection(False)
        if not probe.getNumInteractionGroups():  # All pairs would take too long.
            sample = rng.permutation(particle_count)[:_SAMPLED_PARTICLES].tolist()
            probe.addInteractionGroup(sample, sample)
    else:
        probe.setUsesPeriodicBoundaryConditions(False)
    for index in range(probe.getNumGlobalParameters()):
        if probe.getGlobalParameterDefaultValue(index) == 0:  # It may switch the term on later.
            probe.setGlobalParameterDefaultValue(index, 0.5)

    system = openmm.System()
    for _ in range(particle_count):
        system.addParticle(1.0)
    system.addForce(probe)
    context = openmm.Context(system, openmm.VerletIntegrator(1e-3), openmm.Platform.getPlatformByName("Reference"))
    positions = _FAR * rng.random((particle_count, 3))
    energies = []
    for stretch in (1, 2):
        context.setPositions(stretch * positions)
        energies.append(float(without_units(context.getState(energy=True).getPotentialEnergy())))
    near, far = energies
    return far != 0 and abs(near / far - 2) < 0.1
