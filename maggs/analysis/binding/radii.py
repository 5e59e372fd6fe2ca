"""Named sets of the radii that make the dielectric boundary."""

import numpy as np
from ase.data import atomic_numbers, chemical_symbols

from maggs._checks import one_of, tell_user
from maggs._types import Array
from maggs.analysis.binding.lennard_jones import LennardJones

RADIUS_SETS = ("mbondi2", "parse", "rmin")

# Å. Onufriev, Bashford and Case, Proteins 55, 383, as AMBER's tleap assigns them.
_MBONDI2 = {"H": 1.2, "C": 1.7, "N": 1.55, "O": 1.5, "F": 1.5, "Si": 2.1, "P": 1.85, "S": 1.8, "Cl": 1.7}
_MBONDI2_OF_OTHERS = 1.5
_MBONDI2_OF_HYDROGEN_ON_NITROGEN = 1.3
# Å. Sitkoff, Sharp and Honig, J. Phys. Chem. 98, 1978.
_PARSE = {"H": 1.0, "C": 1.7, "N": 1.5, "O": 1.4, "S": 1.85}


def named_radii(name: str, numbers: Array, bonds: Array, lennard_jones: LennardJones | None) -> Array:
    """The radii (atoms,), in Å, for these atomic `numbers` and `bonds` (bonds, 2). The number 0 gets no radius."""
    name = one_of("radii", name.lower() if isinstance(name, str) else name, RADIUS_SETS)
    if name == "rmin":
        if lennard_jones is None:
            raise ValueError("radii='rmin' needs Lennard-Jones parameters, got files without; give parameters")
        return lennard_jones.half_well_distances()

    radii = _by_element(_MBONDI2, numbers, np.where(numbers > 0, _MBONDI2_OF_OTHERS, 0.0))
    if name == "parse":
        others = sorted({chemical_symbols[number] for number in set(numbers.tolist()) - {0}} - _PARSE.keys())
        if others:
            tell_user(f"PARSE has no radius for {', '.join(others)}, so that of mbondi2 stands in")
        return _by_element(_PARSE, numbers, radii)
    both_ways = np.vstack([bonds, bonds[:, ::-1]])
    is_on_nitrogen = (numbers[both_ways] == (1, 7)).all(axis=1)
    radii[both_ways[is_on_nitrogen, 0]] = _MBONDI2_OF_HYDROGEN_ON_NITROGEN
    return radii


def _by_element(table: dict[str, float], numbers: Array, radii: Array) -> Array:
    """Overwrite the `radii` of the elements in the table."""
    for symbol, radius in table.items():
        radii[numbers == atomic_numbers[symbol]] = radius
    return radii
