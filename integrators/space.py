"""The space that a run takes place in: an orthorhombic cell in any pose, and the permittivity that fills it."""

import pickle
from typing import NoReturn, Self

import numpy as np
from ase import Atoms

from maggs._types import Array
from maggs.lattice import cell_lengths, is_orthorhombic
from maggs.media import Cavity, MapLike, UserCell, as_fixed_map


class Space:
    """The cell and its permittivity. It never changes.

    The user's vectors are Cartesian, and those of the kernels run along the cell's own axes. This converts them.

    Attributes:
        cell: a copy of the atoms' cell.
        permittivity: the user's, as a `FixedMap`.
        lengths: (3,), in Å: the cell's sides.
        axes: (3, 3): the cell's unit vectors, as Cartesian rows.
    """

    def __init__(self, atoms: Atoms, permittivity: MapLike) -> None:
        vectors = atoms.cell.complete().array  # An open axis may lack a vector of its own.
        if not is_orthorhombic(vectors):
            raise ValueError(
                f"the integrators need an orthorhombic cell, got the skewed cell {atoms.cell.array.round(4).tolist()}"
            )
        if isinstance(permittivity, Cavity):
            raise ValueError(
                "permittivity must be fixed in space, got a Cavity: a medium that moves with the atoms would add a "
                "spurious thermal attraction; use MaggsCalculator with ASE's dynamics"
            )
        self.permittivity = as_fixed_map("permittivity", permittivity)
        self._celldisp = atoms.get_celldisp().reshape(3)
        self.cell = UserCell(atoms.cell.array.copy(), atoms.pbc.copy(), self._celldisp)
        self.lengths = cell_lengths(vectors)
        self.axes = vectors / self.lengths[:, None]
        self._is_upright = np.array_equal(self.axes, np.eye(3))

    def along_axes(self, vectors: Array) -> Array:
        """Return a new array (n, 3) of Cartesian vectors' components along the cell's own axes."""
        return vectors.copy() if self._is_upright else np.einsum("ia,ba->ib", vectors, self.axes)

    def cartesian(self, vectors: Array) -> Array:
        """Return a new array (n, 3) of Cartesian vectors, from their components along the cell's own axes."""
        return vectors.copy() if self._is_upright else np.einsum("ib,ba->ia", vectors, self.axes)

    def is_that_of(self, atoms: Atoms) -> bool:
        """Say whether the atoms still have this cell. Its corner counts only if there is a map to be placed."""
        if not (np.array_equal(atoms.cell.array, self.cell.vectors) and np.array_equal(atoms.pbc, self.cell.pbc)):
            return False
        is_uniform = self.permittivity.constant_value is not None
        return is_uniform or np.array_equal(atoms.get_celldisp().ravel(), self._celldisp)

    def at_origin(self) -> Self:
        """Return a space whose map is read as if the cell's corner lay at the origin."""
        other = object.__new__(type(self))
        vars(other).update(vars(self), cell=self.cell._replace(origin=np.zeros(3)))
        return other

    def __deepcopy__(self, memo: dict[int, object]) -> Self:
        return self

    def __getstate__(self) -> dict[str, object]:
        """Leave a function behind if it cannot be pickled. The lattice holds what a run needs of it."""
        if self.permittivity.is_function and not _can_be_pickled(self.permittivity):
            return vars(self) | {"permittivity": as_fixed_map("permittivity", _lost_map)}
        return vars(self)


def _can_be_pickled(value: object) -> bool:
    try:
        pickle.dumps(value)
    except (pickle.PicklingError, AttributeError, TypeError):
        return False
    return True


def _lost_map(x: Array, y: Array, z: Array) -> NoReturn:
    """Stand in for a permittivity function that a pickle had to leave behind."""
    raise RuntimeError(
        "this needs a new lattice, and so the permittivity function, which could not be pickled; "
        "define it at the top level of a module"
    )
