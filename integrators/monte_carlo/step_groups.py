"""Sorts the atoms into *step groups*, which are alike and so share a step size, and chooses and tunes those sizes.

A step size is the largest displacement along each axis, in Å.
"""

import math
from typing import NamedTuple

import numpy as np

from integrators.conditions import Conditions
from integrators.field import LatticeCharges
from integrators.monte_carlo.species import SpeciesTable
from integrators.obstacles import gaps_to_nearest
from integrators.particles import joined
from integrators.short_range import Terms, contact_distance
from maggs._types import Array
from maggs._units import COULOMB

_CONTACT_ENERGY = 3  # kT: two atoms count as touching where their pair term rises above this

# Charges and radii are sorted into bins of round(4 ln(x + 0.1)), so that those that agree to about 20% count as alike.
_BINS_PER_E_FOLD = 4
_BIN_OFFSET = 0.1  # e or Å. It keeps the logarithm of zero finite.

_FIRST_TRAIL = 1.5  # kT: about what the trail of transverse field costs, for a step of the first size
_SHORTEST_STEP = 1e-6  # Å
_LONGEST_STEP = 2.5  # lattice spacings
_TARGET_ACCEPTANCE = 0.35
_TRIALS_FOR_FULL_GAIN = 10  # in the first sweep of tuning. The n-th sweep needs n times as many.


class StepGroups(NamedTuple):
    """What the planning needs to know of each step group. Each array has the shape (groups,)."""

    charges: Array  # e: the largest that a member may have, without the sign
    radii: Array  # Å: the least, with the size that the pair terms give an atom
    counts: Array  # how many members are expected
    mobile: Array  # whether any member can move
    born_radii: Array  # Å: the least
    bonded: Array  # whether the members have bonds


def assign_step_groups(
    particles: Array, species: SpeciesTable, volumes: Array, conditions: Conditions, terms: Terms, kT: float
) -> StepGroups:
    """Set the `step_group` of the particles and of the species' templates, and describe the groups.

    `volumes` (species,) are those that the ions can reach, in Å³.
    """
    kinds = joined(species.protonated(particles), species.templates)  # a record for every atom that there may be
    charges = _largest_charges(kinds, species.sites)
    counts = np.append(np.ones(len(particles)), _expected_new_ions(particles, species, volumes))
    radii = _effective_radii(kinds, terms, kT)
    depths = -gaps_to_nearest(conditions.obstacles, kinds["position"]).widths
    radii = np.where(kinds["mobile"], radii, np.maximum(radii, depths))  # An obstacle is a core to an atom within it.
    shell_radii = conditions.born_radii[kinds["shell"]]
    is_bonded = np.isin(np.arange(len(kinds)), terms.bonded[:, 1:])

    labels = _label_alike(charges, radii, is_bonded)
    particles["step_group"] = labels[: len(particles)]
    species.templates["step_group"] = labels[len(particles) :]

    # A counter-ion that no move brings keeps its group, but has no say in the plans.
    never_arriving = len(particles) + np.flatnonzero(~species.is_exchanged)
    kinds["mobile"][never_arriving] = False
    charges[never_arriving] = 0
    counts[never_arriving] = 0

    masks = [labels == group for group in range(labels.max() + 1)]
    return StepGroups(
        charges=np.array([charges[members].max() for members in masks]),
        radii=np.array([radii[members].min() for members in masks]),
        counts=np.array([counts[members].sum() for members in masks]),
        mobile=np.array([kinds["mobile"][members].any() for members in masks]),
        born_radii=np.array([shell_radii[members].min() for members in masks]),
        bonded=np.array([is_bonded[members].any() for members in masks]),
    )


def _largest_charges(protonated: Array, sites: Array) -> Array:
    """Return the largest |charge| that each record can have, in e. That of a site may be without its proton."""
    charges = np.abs(protonated["charge"])
    deprotonated = np.abs(protonated["charge"][sites] - 1)
    charges[sites] = np.maximum(charges[sites], deprotonated)
    return charges


def _expected_new_ions(particles: Array, species: SpeciesTable, volumes: Array) -> Array:
    """Estimate how many ions of each species will join those that are there.

    The estimate takes the solution as ideal, half of the sites as deprotonated, and at least two ions of each species.
    """
    expected = species.activities * volumes
    for exchange in species.exchanges:
        expected[exchange.partners] += len(exchange.sites) / 2
    is_removable = particles["species"] >= 0
    present = np.bincount(particles["species"][is_removable], minlength=len(volumes))
    return (np.maximum(expected, 2) - present).clip(0)


def _effective_radii(kinds: Array, terms: Terms, kT: float) -> Array:
    """Return each record's radius in Å: that of its core, or half its element's contact distance if that is more."""
    elements, element_of_kind = np.unique(kinds["element"], return_inverse=True)
    diameters = np.array([contact_distance(terms, element, element, _CONTACT_ENERGY * kT) for element in elements])
    return np.maximum(kinds["radius"], diameters[element_of_kind] / 2)


def _label_alike(charges: Array, radii: Array, is_bonded: Array) -> Array:
    """Number the groups of records that have about one charge and one radius, and are all bonded or all free."""
    bins = np.round(_BINS_PER_E_FOLD * np.log(np.column_stack([charges, radii]) + _BIN_OFFSET))
    _, labels = np.unique(np.column_stack([bins, is_bonded]), axis=0, return_inverse=True)
    return labels.ravel()


def first_steps(lattice: LatticeCharges, groups: StepGroups, kT: float) -> Array:
    """Return the step size of each group before any tuning.

    A charge q that moves by s leaves a trail of transverse field. Its energy is estimated as COULOMB q² s² / (2 ε v),
    for the volume v of a lattice cell, and s is chosen to make that `_FIRST_TRAIL`.
    """
    model = lattice.model
    node_volume = math.prod(model.splines.spacing)
    screened_charges = (model.home_scale * groups.charges).clip(1e-12)  # q/√ε
    return math.sqrt(2 * _FIRST_TRAIL * kT * node_volume / COULOMB) / screened_charges


def tuned_steps(steps: Array, accepted: Array, tried: Array, sweeps_done: int) -> Array:
    """Return the step sizes after one more sweep of tuning, in which each group had so many moves accepted and tried.

    A step grows if more than the target share was accepted, and shrinks otherwise. It changes less if the group had
    few trials, and less as the tuning goes on.
    """
    surplus = accepted / tried.clip(1) - _TARGET_ACCEPTANCE
    gain = np.sqrt(tried / (_TRIALS_FOR_FULL_GAIN * (sweeps_done + 1))).clip(0, 1)
    return steps * np.exp(gain * surplus)


def limited_steps(steps: Array, lattice: LatticeCharges) -> Array:
    """Keep step sizes above zero, and within a few spacings of this lattice."""
    return steps.clip(_SHORTEST_STEP, _LONGEST_STEP * min(lattice.model.splines.spacing))
