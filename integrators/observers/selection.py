"""Which atoms an observer counts, in a run whose ions may come and go."""

from collections.abc import Callable, Iterable
from numbers import Integral

import numpy as np
from ase import Atoms
from ase.data import atomic_numbers
from numpy.typing import ArrayLike

from integrators.spline_dynamics import Moment
from maggs._types import Array

# What users pass: elements, indices or a mask, a function from the atoms to those, or None for all mobile atoms.
AtomChoice = str | Iterable[str] | ArrayLike | Callable[[Atoms], ArrayLike] | None


class Selection:
    """A checked `AtomChoice`, which was given as the argument `name`. Its `label` is the same after a restart."""

    def __init__(self, name: str, choice: AtomChoice, moment: Moment) -> None:
        self._name = name
        self._function = choice if callable(choice) else None
        self._elements: list[int] | None = None
        self._indices: Array | None = None
        self.label: object = None
        if self._function is not None:
            self.label = _label_of(self._function)
            self.indices(moment)
        elif choice is not None:
            is_several = isinstance(choice, Iterable) and not isinstance(choice, str)
            listed = np.array(list(choice) if is_several else [choice])  # type: ignore[arg-type]
            self.label = listed.tolist()
            if listed.dtype.kind == "U":
                self._elements = self._read_elements(listed.tolist(), moment)
            else:
                self._indices = permanent_indices(name, self._as_indices(listed, moment), moment)

    def indices(self, moment: Moment) -> Array:
        """Return those of the chosen atoms at this moment."""
        if self._function is not None:
            return self._as_indices(np.atleast_1d(self._function(moment.atoms)), moment)
        if self._elements is not None:
            return np.flatnonzero(np.isin(moment.particles["element"], self._elements))
        return np.flatnonzero(moment.particles["mobile"]) if self._indices is None else self._indices

    def _read_elements(self, symbols: list[str], moment: Moment) -> list[int]:
        possible = {*moment.particles["element"].tolist(), *moment.newcomers["element"].tolist()}
        for symbol in symbols:
            if atomic_numbers.get(symbol) not in possible:
                raise ValueError(f"{self._name} must name elements that the run holds or can gain, got {symbol!r}")
        return [atomic_numbers[symbol] for symbol in symbols]

    def _as_indices(self, chosen: Array, moment: Moment) -> Array:
        count = len(moment.particles)
        if chosen.dtype == bool and chosen.shape == (count,):
            return np.flatnonzero(chosen)
        is_whole = chosen.dtype.kind in "iu" or not chosen.size
        if not (chosen.ndim == 1 and is_whole and ((-count <= chosen) & (chosen < count)).all()):
            raise ValueError(
                f"{self._name} must be elements, or indices or a mask of the {count} atoms, got {chosen.tolist()!r:.60}"
            )
        return np.unique(chosen.astype(int) % max(count, 1))


def _label_of(function: object) -> list[object]:
    """Tell functions apart, even those without a name, by the names, the numbers and the texts that they use."""
    code = getattr(function, "__code__", None)
    if code is None:
        return [type(function).__name__]
    enclosed = [cell.cell_contents for cell in getattr(function, "__closure__", None) or ()]
    values = [*code.co_consts, *(getattr(function, "__defaults__", None) or ()), *enclosed]
    plain_values = [value for value in values if isinstance(value, str | int | float)]
    return [code.co_name, code.co_code, *code.co_names, *plain_values]


def permanent_indices(name: str, indices: Array, moment: Moment) -> Array:
    """Return the `indices`, unless one is that of an ion that may leave, and so may come to mean another."""
    removable = indices[moment.particles["species"][indices] >= 0]
    if len(removable) or not len(indices):
        got = f"atom {removable[0]}, which a move can remove; choose such ions by element" if len(removable) else "none"
        raise ValueError(f"{name} must index atoms that stay in the run, got {got}")
    return indices


def one_index(name: str, index: object, moment: Moment) -> int:
    """Check the index of one atom that stays in the run."""
    count = len(moment.particles)
    if not (isinstance(index, Integral) and -count <= int(index) < count):
        raise ValueError(f"{name} must be the index of one of the {count} atoms, got {index!r}")
    return int(permanent_indices(name, np.array([int(index) % count]), moment)[0])
