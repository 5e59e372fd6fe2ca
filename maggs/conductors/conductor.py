"""A conductor, as the user describes it."""

from collections.abc import Iterable, Mapping, Set
from contextlib import suppress
from dataclasses import KW_ONLY, dataclass, replace

import numpy as np
from ase.data import atomic_numbers
from numpy.typing import ArrayLike

from maggs._checks import finite_array, finite_number, positive_array
from maggs._types import Array, PerAtom

# What users pass: one number, one an atom, or a mapping from element symbols.
AtomValues = PerAtom | Mapping[str, float]


@dataclass(frozen=True, eq=False)
class Conductor:
    """Atoms among which charge flows freely: an electrode, a metal particle, or a molecule under charge equilibration.

    Give either its `potential` or its total `charge`. Each atom is a Gaussian cloud, exp(−r²/width²), and adds
    electronegativity × q + ½ hardness × q² to the energy. Those three are each one number, one for each atom, or a
    mapping from element symbols.

    Args:
        indices: its atoms, as indices, a slice or a mask.
        potential: in V. Without a reservoir of ions, only its difference from other conductors' potentials counts.
        charge: in e.
        width: in Å.
        hardness: in eV/e², beyond the cloud's own Coulomb energy. Thomas–Fermi screening of the length l, in a metal
            with the volume v for each atom, is a hardness of 4π × 14.4 eV Å × l²/v.
        electronegativity: in eV/e.

    Example:
        >>> anode = Conductor(range(100), potential=1.0)
        >>> molecule = Conductor(slice(None), charge=0, width=0.8, electronegativity={"H": 4.53, "O": 8.74})
    """

    indices: ArrayLike | slice
    _: KW_ONLY
    potential: float | None = None
    charge: float | None = None
    width: AtomValues = 0.55
    hardness: AtomValues = 0.0
    electronegativity: AtomValues = 0.0

    def __post_init__(self) -> None:
        if (self.potential is None) == (self.charge is None):
            raise ValueError(
                "a Conductor takes exactly one of potential (V) and charge (e), "
                f"got potential={self.potential!r} and charge={self.charge!r}"
            )
        fixed = "potential" if self.charge is None else "charge"
        checked: dict[str, object] = {
            "indices": _parse_indices(self.indices),
            fixed: finite_number(fixed, getattr(self, fixed)),
            "width": _parse_values("width", self.width, must_be_positive=True),
            "hardness": _parse_values("hardness", self.hardness),
            "electronegativity": _parse_values("electronegativity", self.electronegativity),
        }
        for name, value in checked.items():
            object.__setattr__(self, name, value)  # the class is frozen


Conductors = Iterable[Conductor] | Conductor | None


def parse_conductors(conductors: Conductors) -> tuple[Conductor, ...]:
    """Private copies of the user's conductors. A single one need not come in a list."""
    if conductors is None:
        return ()
    given = tuple(conductors) if isinstance(conductors, Iterable) else (conductors,)
    for conductor in given:
        if not isinstance(conductor, Conductor):
            raise ValueError(f"conductors must be a list of maggs.Conductor, got {conductor!r:.60}")
    return tuple(map(replace, given))


def _parse_indices(indices: ArrayLike | slice) -> Array | slice:
    """A private copy. It is checked against the atoms once those are known."""
    if isinstance(indices, slice):
        return indices
    with suppress(ValueError):  # ragged rows
        given = np.array(sorted(indices) if isinstance(indices, Set) else indices, ndmin=1)
        if not given.size or (given.dtype.kind == "b" and not given.any()):
            return given.astype(int)[:0]
        if given.ndim == 1 and given.dtype.kind in "biu":
            return given
    raise ValueError(f"a Conductor's indices must be those of atoms, or a mask of them, got {indices!r:.60}")


def _parse_values(name: str, values: AtomValues, must_be_positive: bool = False) -> AtomValues:
    """A checked, private copy of the argument `name`."""
    name = f"a Conductor's {name}"
    check = positive_array if must_be_positive else finite_array
    if isinstance(values, Mapping):
        strangers = [symbol for symbol in values if symbol not in atomic_numbers]
        if strangers:
            raise ValueError(f"{name} must map element symbols to numbers, got the key {strangers[0]!r}")
        return {symbol: finite_number(name, check(name, value)) for symbol, value in values.items()}
    array = check(name, values)
    if array.ndim > 1:
        raise ValueError(f"{name} must be one number or one an atom, got an array of shape {array.shape}")
    return array.copy() if array.ndim else float(array)
