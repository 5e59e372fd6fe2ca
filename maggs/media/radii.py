"""Per-atom radii, from the forms that users give them in."""

from collections.abc import Mapping

import numpy as np
from ase.data import atomic_numbers, chemical_symbols, vdw_radii

from maggs._checks import positive_array, positive_number
from maggs._types import Array, PerAtom

# What users pass, in Å: one number, one an atom, or a mapping from element symbols.
Radii = PerAtom | Mapping[str, float] | None


def parse_radii(name: str, radii: Radii, *, or_zero: bool = True) -> Radii:
    """A checked, private copy of the user's argument `name`."""
    if radii is None:
        return None
    if isinstance(radii, Mapping):
        strangers = [symbol for symbol in radii if symbol not in atomic_numbers]
        if strangers:
            raise ValueError(f"{name} must map element symbols to radii, got the key {strangers[0]!r}")
        return {symbol: positive_number(name, radius, or_zero=or_zero) for symbol, radius in radii.items()}
    values = positive_array(name, radii, or_zero=or_zero).copy()
    if values.ndim > 1:
        raise ValueError(f"{name} must be one number or one an atom, got an array of shape {values.shape}")
    values.flags.writeable = False
    return values


def radii_of_atoms(name: str, radii: Radii, numbers: Array, stored: Array | None) -> Array:
    """Each atom's radius, (atoms,), in Å, for atoms with these atomic `numbers`.

    Atoms that `radii` leaves open take their `stored` radii, or else ASE's van der Waals radii.
    """
    if radii is not None and not isinstance(radii, Mapping):
        radii = np.asarray(radii)
        if radii.shape not in ((), numbers.shape):
            raise ValueError(f"{name} must hold one number for each of the {len(numbers)} atoms, got {len(radii)}")
        return np.array(np.broadcast_to(radii, numbers.shape))

    if stored is None:
        values = _van_der_waals_radii(numbers)
    else:
        values = positive_array("arrays['radii']", stored, or_zero=True).copy()
    for symbol, radius in (radii or {}).items():
        values[numbers == atomic_numbers[symbol]] = radius
    if np.isnan(values).any():
        missing = sorted({chemical_symbols[number] for number in numbers[np.isnan(values)]})
        raise ValueError(
            f"{name} must be given for {', '.join(missing)}, for which ASE has no van der Waals radius; "
            f"pass a mapping such as {{{missing[0]!r}: 1.8}}, or set atoms.arrays['radii']"
        )
    return values


def _van_der_waals_radii(numbers: Array) -> Array:
    """NaN where ASE has none."""
    by_element = np.full(len(chemical_symbols), np.nan)
    by_element[: len(vdw_radii)] = vdw_radii
    return by_element[numbers]
