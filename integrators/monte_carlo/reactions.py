"""What users pass as `moves`: the ways in which ions come and go.

These classes only check and hold their arguments. species.py turns them into the moves of exchanges.py.
"""

from collections.abc import Sequence

import numpy as np
from ase import Atoms
from ase.data import atomic_numbers
from numpy.typing import ArrayLike

from integrators.short_range import per_atom
from maggs._checks import finite_array, finite_number, positive_number
from maggs._types import Array, PerAtom

_NEUTRAL_WITHIN = 1e-9  # e


def read_salt(salt: Atoms, diameters: PerAtom | None) -> tuple[Atoms, Array]:
    """Check one neutral formula unit. Return a private copy of it, and the diameter of each of its ions in Å."""
    if not isinstance(salt, Atoms) or not len(salt):
        raise ValueError(
            f"salt must be ASE Atoms of one formula unit, such as Atoms('NaCl', charges=[1, -1]), got {salt!r:.60}"
        )
    if not salt.has("initial_charges"):
        raise ValueError(
            f"salt must have charges, as in Atoms('NaCl', charges=[1, -1]), got {salt.symbols} without any"
        )
    charges = finite_array("the charges of salt", salt.get_initial_charges())
    if abs(charges.sum()) > _NEUTRAL_WITHIN:
        raise ValueError(f"salt must be neutral, got the charges {charges.tolist()}")
    if diameters is None:
        diameters = 0.0
    return salt.copy(), per_atom("the diameters of salt", diameters, len(salt))


class Reservoir:
    """A bath of salt, with which `MonteCarlo` exchanges whole formula units.

    Args:
        salt: the ions of one neutral formula unit, with their charges. Their positions play no part.
        activity: the concentration that an ideal solution would have, in mol/L of formula units.
        diameters: of its ions, in Å: one number, or one an ion.
    """

    def __init__(self, salt: Atoms, activity: float, diameters: PerAtom | None = None) -> None:
        self.salt, self.diameters = read_salt(salt, diameters)
        self.activity = positive_number("activity", activity)

    def __repr__(self) -> str:
        return f"Reservoir({self.salt.symbols}, activity={self.activity:g}, diameters={self.diameters.tolist()})"


class Titration:
    """Sites that give up a proton or take it back, at a fixed pH.

    Each site starts with its proton. On giving it up, it loses 1 e, and ions of +1 e in all appear. With a `Reservoir`
    they are ions of the bath, and the pH is that of the bath. Without one, a counter-ion of +1 e appears.

    Args:
        sites: the indices of those atoms, or a mask.
        pKa: of a site on its own: one number, or one a site.
        pH: of the solution.
        counter_ion: its element. By default it is Na, or what the bath has.
        diameter: of the counter-ion, in Å. The ions of a bath have the diameters of their `Reservoir`.
    """

    def __init__(
        self,
        sites: Sequence[int] | ArrayLike,
        pKa: PerAtom,
        pH: float,
        counter_ion: str | None = None,
        diameter: float | None = None,
    ) -> None:
        self.sites = _read_sites(sites)
        self.pKa = _read_pKa(pKa, len(self.sites))
        self._names_counter_ion = counter_ion is not None
        if counter_ion is None:
            counter_ion = "Na"
        if not (isinstance(counter_ion, str) and counter_ion in atomic_numbers):
            raise ValueError(f"counter_ion must be an element's symbol, such as 'Na', got {counter_ion!r:.60}")
        self.pH = finite_number("pH", pH)
        self.counter_ion = counter_ion
        self.diameter = 0.0 if diameter is None else positive_number("diameter", diameter, or_zero=True)

    def __repr__(self) -> str:
        return f"Titration({len(self.sites)} sites, pH={self.pH:g}, counter_ion={self.counter_ion!r})"


def named_counter_ion(titration: Titration) -> str | None:
    """Return the counter-ion's element if the user gave one."""
    return titration.counter_ion if titration._names_counter_ion else None


Move = Reservoir | Titration


def _read_sites(sites: Sequence[int] | ArrayLike) -> Array:
    """Return the indices of the sites, which may have been given as a mask."""
    indices = np.asarray(sites)
    if indices.dtype == bool and indices.ndim == 1:
        indices = np.flatnonzero(indices)
    is_list_of_integers = indices.ndim == 1 and indices.dtype.kind in "iu"
    if not is_list_of_integers or not len(indices) or indices.min() < 0:
        raise ValueError(f"sites must be one or more atom indices from 0 up, or a mask, got {sites!r:.60}")
    return indices.astype(np.int64)


def _read_pKa(pKa: PerAtom, count: int) -> Array:
    """Return one pKa for each of `count` sites."""
    values = finite_array("pKa", pKa)
    if values.shape not in ((), (count,)):
        raise ValueError(f"pKa must be one number or one for each of the {count} sites, got shape {values.shape}")
    return np.array(np.broadcast_to(values, count))
