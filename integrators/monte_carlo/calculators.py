"""What Monte Carlo takes from `atoms.calc`."""

import numpy as np
from ase import Atoms
from ase.calculators.singlepoint import SinglePointCalculator

from integrators.checkpoint import fingerprint
from integrators.short_range import ShortRange, Terms, weighted_parts
from maggs import MaggsCalculator
from maggs._checks import warn_user
from maggs._types import Array


def find_short_range(atoms: Atoms) -> ShortRange | None:
    """Warn of all that will be ignored, but for the Coulomb energy itself and results that were read from a file."""
    parts = weighted_parts(atoms.calc)
    known = ShortRange | MaggsCalculator | SinglePointCalculator
    if ignored := [type(part).__name__ for part, _ in parts if not isinstance(part, known)]:
        warn_user(
            f"MonteCarlo ignores the {', '.join(ignored)} in atoms.calc, since it cannot give the energy of one atom's "
            "move; describe those terms with integrators.ShortRange"
        )
    found = [(part, weight) for part, weight in parts if isinstance(part, ShortRange)]
    if [weight for _, weight in found] not in ([], [1]):
        raise ValueError(f"atoms.calc must hold one ShortRange, of weight 1, got the weights {[w for _, w in found]}")
    return found[0][0] if found else None


def terms_mark(terms: Terms) -> Array:
    """For checkpoints. It is empty without any terms."""
    values = np.arctan(terms.tables.cubics[..., 3])
    parts = values, terms.tables.scales, terms.bonded, terms.excluded.entries, terms.excluded.scales
    marks = [fingerprint(part + 2.0) for part in parts if part.size]
    return np.concatenate([*marks, fingerprint(terms.pair_tables + 2.0)]) if marks else np.zeros(0)
