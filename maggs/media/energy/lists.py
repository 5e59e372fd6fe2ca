"""Which terms make up what a medium adds to the energy: one list for a cavity, and one for a fixed map."""

from collections.abc import Callable
from typing import NamedTuple

from maggs._types import Array
from maggs.media.charges import SplineCharges
from maggs.media.discrete import CavityLinks, CompositeMedium, SolvedField
from maggs.media.energy.applied import AppliedFieldEnergy
from maggs.media.energy.field import CompositeFieldEnergy, FieldEnergy, IdealGasReference
from maggs.media.energy.induced_charges import InducedChargeCorrection, add_battery_charges, battery_voltages
from maggs.media.energy.nonpolar import NonpolarEnergy
from maggs.media.energy.reference import ReferenceEnergy
from maggs.media.energy.self_energy import BornEnergy, CurvatureCorrection
from maggs.media.energy.term import Term, TermSum

# Finds the medium's field for charges on the nodes. The second array, if there is one, is a potential in V that follows
# the charges closely, and helps to guess the field. Both are overwritten.
Solve = Callable[[Array, Array | None], SolvedField]


class Reaction(NamedTuple):
    """How a medium has answered one set of charges."""

    charges: SplineCharges
    field: SolvedField
    reference: ReferenceEnergy  # one of the terms
    terms: TermSum
    nonpolar_energy: float = 0.0  # eV: of the terms that do not depend on the charges


def reaction_of(charges: SplineCharges, solve: Solve) -> Reaction:
    """Solve once, and gather the terms."""
    cavity = charges.medium.cavity
    return _in_fixed_map(charges, solve) if cavity is None else _in_cavity(charges, cavity, solve)


def _in_cavity(charges: SplineCharges, cavity: CavityLinks, solve: Solve) -> Reaction:
    node_charges, reference = _spread(charges)
    terms: list[Term] = []
    if cavity.cuts is None:
        field = solve(node_charges, None)
    else:
        voltages = battery_voltages(cavity.cuts, charges, reference.vacuum_potential())
        add_battery_charges(cavity.cuts, voltages, node_charges)
        reference.free_memory()  # this surface is the one for the largest systems
        field = solve(node_charges, None)
        terms.append(InducedChargeCorrection(cavity.cuts, voltages, charges, field))
    nonpolar_terms = [NonpolarEnergy(cavity)] if cavity.description.surface_tension else []
    reaction = _with_common_terms(charges, field, reference, [*terms, *nonpolar_terms])
    return reaction._replace(nonpolar_energy=TermSum(nonpolar_terms).energy)


def _in_fixed_map(charges: SplineCharges, solve: Solve) -> Reaction:
    node_charges, reference = _spread(charges)
    # Near each charge, the medium's potential is the reference's.
    field = solve(node_charges, reference.vacuum_potential() * charges.medium.scaling)
    terms: list[Term] = []
    if charges.born_radii.any():
        terms.append(BornEnergy(charges))
    if charges.medium.surroundings.permittivity.varies and len(charges.bare):
        terms.append(CurvatureCorrection(charges))
    return _with_common_terms(charges, field, reference, terms)


def _spread(charges: SplineCharges) -> tuple[Array, ReferenceEnergy]:
    """ρ on the nodes, and the term that needs no more than that."""
    node_charges, scaled_node_charges = charges.sites.spread(charges.site_charges)
    return node_charges, ReferenceEnergy(charges, scaled_node_charges)


def _with_common_terms(
    charges: SplineCharges, field: SolvedField, reference: ReferenceEnergy, own_terms: list[Term]
) -> Reaction:
    field_energy = CompositeFieldEnergy if isinstance(charges.medium, CompositeMedium) else FieldEnergy
    terms = [field_energy(charges, field), reference, *own_terms]
    if charges.medium.description.has_counts:
        terms.append(IdealGasReference(charges))
    applied_field = charges.medium.surroundings.applied_field
    if applied_field is not None:
        terms.append(AppliedFieldEnergy(charges, applied_field))
    return Reaction(charges, field, reference, TermSum(terms))
