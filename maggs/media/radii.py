"""Per-atom radii, from the forms that users give them in."""

from collections.abc import Mapping

import numpy as np
from ase.data import atomic_numbers, chemical_symbols, vdw_radii

from maggs._checks import positive_array, positive_number
from maggs._types import Array, PerAtom

# What users pass: one number, one an atom, or a mapping from element symbols.
Radii = PerAtom | Mapping[str, float] | None


def parse_radii(name: str, radii: Radii, *, or_zero: bool = True) -> Radii:
    """A private copy of one number, one number an atom, or a mapping from element symbols."""
    if radii is None:
        return None
    if isinstance(radii, Mapping):
        for symbol in set(radii) - set(atomic_numbers):
            raise ValueError(f"{name} must map element symbols to radii, got the key {symbol!r}")
        return {symbol: positive_number(name, radius, or_zero=or_zero) for symbol, radius in radii.items()}
    values = positive_array(name, radii, or_zero=or_zero).copy()
    if values.ndim > 1:
        raise ValueError(f"{name} must be one number or one an atom, got an array of shape {values.shape}")
    values.flags.writeable = False
    return values


def radii_of_atoms(name: str, radii: Radii, numbers: Array, stored: Array | None) -> Array:
    """Atoms that `radii` leaves open take their `stored` radii, or else ASE's van der Waals radii."""
    if radii is not None and not isinstance(radii, Mapping):
        radii = np.asarray(radii)
        if radii.shape not in ((), numbers.shape):
            raise ValueError(f"{name} must hold one number for each of the {len(numbers)} atoms, got {len(radii)}")
        return np.array(np.broadcast_to(radii, numbers.shape))
    known = np.full(len(chemical_symbols), np.nan)
    known[: len(vdw_radii)] = vdw_radii
    values = known[numbers] if stored is None else positive_array("arrays['radii']", stored, or_zero=True).copy()
    for symbol, radius in (radii or {}).items():
        values[numbers == atomic_numbers[symbol]] = radius
    if np.isnan(values).any():
        missing = sorted({chemical_symbols[number] for number in numbers[np.isnan(values)]})
        raise ValueError(
            f"{name} must be given for {', '.join(missing)}, for which ASE has no van der Waals radius; "
            f"pass a mapping such as {{{missing[0]!r}: 1.8}}, or set atoms.arrays['radii']"
        )
    return values
