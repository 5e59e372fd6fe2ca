"""What Monte Carlo takes from `atoms.calc`."""

import numpy as np
from ase import Atoms
from ase.calculators.singlepoint import SinglePointCalculator

from integrators.checkpoint import fingerprint
from integrators.short_range import CONSTANT_TERM, ShortRange, Terms, weighted_parts
from maggs import MaggsCalculator
from maggs._checks import warn_user
from maggs._types import Array

# This is added to every entry, and lifts those of −1 and of −π/2 above zero. Saved checkpoints depend on it.
_FINGERPRINT_OFFSET = 2.0


def find_short_range(atoms: Atoms) -> ShortRange | None:
    """Return the `ShortRange` in `atoms.calc`, which may be a sum of calculators, or None if there is none.

    Every other calculator is ignored. That gets a warning, except for the Coulomb energy itself and for results that
    were read from a file.
    """
    parts = weighted_parts(atoms.calc)
    expected = ShortRange | MaggsCalculator | SinglePointCalculator
    ignored = [type(part).__name__ for part, _ in parts if not isinstance(part, expected)]
    if ignored:
        warn_user(
            f"MonteCarlo ignores the {', '.join(ignored)} in atoms.calc, since it cannot give the energy of one atom's "
            "move; describe those terms with integrators.ShortRange"
        )
    found = [part for part, _ in parts if isinstance(part, ShortRange)]
    if not found:
        return None
    weights = [weight for part, weight in parts if isinstance(part, ShortRange)]
    if weights != [1]:
        raise ValueError(f"atoms.calc must hold one ShortRange, of weight 1, got the weights {weights}")
    return found[0]


def terms_fingerprint(terms: Terms) -> Array:
    """Return a few numbers by which a checkpoint recognises these terms. The array is empty without any terms."""
    energies = np.arctan(terms.tables.cubics[..., CONSTANT_TERM])  # The arc tangent keeps infinite ones finite.
    arrays = [energies, terms.tables.scales, terms.bonded, terms.excluded.entries, terms.excluded.scales]
    filled = [array for array in arrays if array.size]
    if not filled:
        return np.zeros(0)
    return np.concatenate([fingerprint(array + _FINGERPRINT_OFFSET) for array in [*filled, terms.pair_tables]])
