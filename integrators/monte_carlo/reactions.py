"""What users pass as `moves`: the ways in which ions come and go."""

from collections.abc import Sequence

import numpy as np
from ase import Atoms
from ase.data import atomic_numbers
from numpy.typing import ArrayLike

from integrators.short_range import per_atom
from maggs._checks import finite_array, finite_number, positive_number
from maggs._types import Array, PerAtom


def read_salt(salt: Atoms, diameters: PerAtom | None) -> tuple[Atoms, Array]:
    """A private copy of one formula unit, and its diameters."""
    if not isinstance(salt, Atoms) or not len(salt):
        raise ValueError(
            f"salt must be ASE Atoms of one formula unit, such as Atoms('NaCl', charges=[1, -1]), got {salt!r:.60}"
        )
    if not salt.has("initial_charges"):
        raise ValueError(
            f"salt must have charges, as in Atoms('NaCl', charges=[1, -1]), got {salt.symbols} without any"
        )
    if abs((charges := finite_array("the charges of salt", salt.get_initial_charges())).sum()) > 1e-9:
        raise ValueError(f"salt must be neutral, got the charges {charges.tolist()}")
    return salt.copy(), per_atom("the diameters of salt", 0.0 if diameters is None else diameters, len(salt))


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

    Each site starts with its proton. On giving it up, it loses 1 e, and a counter-ion of +1 e appears.

    Args:
        sites: the indices of those atoms, or a mask.
        pKa: of a site on its own: one number, or one a site.
        pH: of the solution.
        counter_ion: its element.
        diameter: of the counter-ion, in Å.
    """

    def __init__(
        self,
        sites: Sequence[int] | ArrayLike,
        pKa: PerAtom,
        pH: float,
        counter_ion: str = "Na",
        diameter: float | None = None,
    ) -> None:
        given = np.asarray(sites)
        indices = np.flatnonzero(given) if given.dtype == bool and given.ndim == 1 else given
        if indices.ndim != 1 or indices.dtype.kind not in "iu" or not len(indices) or indices.min() < 0:
            raise ValueError(f"sites must be one or more atom indices from 0 up, or a mask, got {sites!r:.60}")
        values = finite_array("pKa", pKa)
        if values.shape not in ((), indices.shape):
            raise ValueError(
                f"pKa must be one number or one for each of the {len(indices)} sites, got shape {values.shape}"
            )
        if not (isinstance(counter_ion, str) and counter_ion in atomic_numbers):
            raise ValueError(f"counter_ion must be an element's symbol, such as 'Na', got {counter_ion!r:.60}")
        self.sites, self.pKa = indices.astype(np.int64), np.array(np.broadcast_to(values, indices.shape))
        self.pH, self.counter_ion = finite_number("pH", pH), counter_ion
        self.diameter = 0.0 if diameter is None else positive_number("diameter", diameter, or_zero=True)

    def __repr__(self) -> str:
        return f"Titration({len(self.sites)} sites, pH={self.pH:g}, counter_ion={self.counter_ion!r})"


Move = Reservoir | Titration
