"""With open boundaries: what takes off the images of the padded box."""

import numpy as np

from maggs._types import Array
from maggs._units import COULOMB
from maggs.media.energy.charges import AtAtoms, CompactCharges
from maggs.media.energy.far_field import FarField
from maggs.media.energy.term import Term
from maggs.media.medium import Medium, PlacedMedium
from maggs.particles import CoulombSum


def boundary_term(
    medium: Medium, placed: PlacedMedium, positions: Array, charges: CompactCharges, far: FarField, images: CoulombSum
) -> Term:
    """The reference took off the images of q̃, so put them back; then take off those of q in the solvent."""
    strength, unit = -far.background_share / medium.far_permittivity(placed), medium.energy_unit
    scaled = _of_images(images, positions, charges.scaled, placed.box.cell)
    if medium.cavity:
        bare = AtAtoms(*(part * medium.cavity.solute**0.5 for part in scaled))
    else:
        bare = _of_images(images, positions, charges.values, placed.box.cell)
    weighted = strength * charges.values
    return Term(
        0.5 * float((charges.scaled * scaled.values + weighted * bare.values).sum()) + unit * far.energy,
        strength * bare.values + unit * far.energy_by_charge,
        scaled.values,
        charges.scaled[:, None] * scaled.gradients + weighted[:, None] * bare.gradients,
    )


def _of_images(images: CoulombSum, positions: Array, charges: Array, cell: Array) -> AtAtoms:
    """The potential of the periodic images at each atom, in a vacuum."""
    periodic, direct = (
        coulomb.evaluate(positions, charges, cell, np.full(3, pbc), may_coincide=True)
        for coulomb, pbc in ((images, True), (CoulombSum(0.1, COULOMB), False))
    )
    return AtAtoms(periodic.potentials - direct.potentials, direct.fields - periodic.fields)
