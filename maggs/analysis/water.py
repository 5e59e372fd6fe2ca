"""Four-site water, such as TIP4P, in files that hold only its three atoms.

Such a model has its negative charge on a fourth site, on the bisector of the H-O-H angle. LAMMPS writes no such
site, and lists its charge as the oxygen's.
"""

import numpy as np

from maggs._checks import warn_user
from maggs._types import Array
from maggs.lattice import cell_lengths

# By the charge of the fourth site in e: the model, and that site's distance from the oxygen in Å.
_FOUR_SITE_MODELS = {
    -1.04: "TIP4P (0.15)",
    -1.0484: "TIP4P/Ew (0.125)",
    -1.1128: "TIP4P/2005 (0.1546)",
    -1.1794: "TIP4P/Ice (0.1577)",
    -1.3583: "OPC (0.1594)",
}
_MODEL_TOLERANCE = 3e-4  # e: an oxygen's charge this near to a model's is that model's

# What it takes for three atoms in a row to count as a water:
_HIGHEST_OXYGEN_CHARGE = -0.6  # e
_CHARGE_TOLERANCE = 1e-3  # e, for the net charge and the difference between the hydrogens together
_FOURTH_SITE_REACH = 0.3  # Å: a charge this near to the atom before it is a fourth site already
_LEAST_BOND_PRODUCT = 0.5  # Å², the product of the two O-H lengths
_GREATEST_BOND_PRODUCT = 1.3  # Å²
_LEAST_COSINE = -0.42  # of the H-O-H angle, which is then 115°


def find_water_oxygens(positions: Array, cell: Array, charges: Array) -> Array:
    """The indices of the oxygens of three-atom waters. As in LAMMPS, the two hydrogens must follow each.

    Waters are known by their charges (e) and their shape (positions and cell in Å), since atoms may have no names.
    """
    first = charges[:-2]
    second = charges[1:-1]
    third = charges[2:]
    mismatch = np.abs(second - third) + np.abs(first + 2 * second)
    oxygens = np.flatnonzero((first < _HIGHEST_OXYGEN_CHARGE) & (mismatch < _CHARGE_TOLERANCE))
    to_atom_before = _vectors_between(positions, cell, oxygens, oxygens - 1)
    oxygens = oxygens[cell_lengths(to_atom_before) > _FOURTH_SITE_REACH]
    if not len(oxygens):
        return oxygens

    # An amide's NH₂ may be neutral too, but is rarer, and flatter.
    values, counts = np.unique(charges[oxygens], return_counts=True)
    oxygens = oxygens[charges[oxygens] == values[counts.argmax()]]
    return oxygens if _have_shape_of_water(positions, cell, oxygens) else oxygens[:0]


def offsets_to_fourth_sites(positions: Array, cell: Array, oxygens: Array, distance: float) -> Array:
    """The vector from each oxygen to its fourth site, which lies `distance` Å along the bisector; (waters, 3)."""
    first_bonds, second_bonds = _bond_vectors(positions, cell, oxygens)
    bisectors = first_bonds + second_bonds
    return distance * bisectors / cell_lengths(bisectors)[:, None]


def warn_of_four_site_models(oxygen_charges: Array) -> None:
    """Warn if waters of three atoms have the charges of a model with four sites."""
    for charge, model in _FOUR_SITE_MODELS.items():
        if (np.abs(oxygen_charges - charge) < _MODEL_TOLERANCE).any():
            warn_user(
                f"the water has the charges of {model}, but no fourth site; give that distance in Å as tip4p= "
                "(in the command, --tip4p), or 0 to keep the charge on the oxygen"
            )


def _have_shape_of_water(positions: Array, cell: Array, oxygens: Array) -> bool:
    """Whether the median bond lengths and the median angle are those of water."""
    first_bonds, second_bonds = _bond_vectors(positions, cell, oxygens)
    length_products = cell_lengths(first_bonds) * cell_lengths(second_bonds)
    if not _LEAST_BOND_PRODUCT < np.median(length_products) < _GREATEST_BOND_PRODUCT:
        return False
    cosines = (first_bonds * second_bonds).sum(axis=1) / length_products
    return bool(np.median(cosines) > _LEAST_COSINE)


def _bond_vectors(positions: Array, cell: Array, oxygens: Array) -> tuple[Array, Array]:
    """The vectors from each oxygen to its first hydrogen, and to its second; each (waters, 3), in Å."""
    first = _vectors_between(positions, cell, oxygens, oxygens + 1)
    second = _vectors_between(positions, cell, oxygens, oxygens + 2)
    return first, second


def _vectors_between(positions: Array, cell: Array, starts: Array, ends: Array) -> Array:
    """The vectors from the atoms `starts` to the nearest images of the atoms `ends`."""
    vectors = positions[ends] - positions[starts]
    return vectors - np.round(vectors @ np.linalg.inv(cell)) @ cell
