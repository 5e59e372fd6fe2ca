"""The images of one run: planned at once, worked out when they are first needed, and kept in its checkpoints."""

from collections.abc import Mapping
from typing import Self

import numpy as np

from integrators.images.fitting import tabulate
from integrators.images.problem import ImageProblem
from integrators.images.tables import ImageTables
from maggs._checks import tell_user, warn_user
from maggs._types import Array

_PREFIX = "images_"  # of the names in a checkpoint
_NOTABLE_ERROR = 0.15  # kT


class Images:
    """It never changes, apart from making its tables. A run that loads a checkpoint first never has to make them.

    Attributes:
        solvent: the permittivity where the ions are, which the lattice holds everywhere.
        plain_field: (3,), V/Å: the applied field that the lattice is to have.
        buried: the indices of the atoms whose images are in the tables' fixed potential.
        needs: the numbers that it was planned for. Other charges may need other images.
        kT: in eV, for messages.
    """

    def __init__(
        self, solvent: float, plain_field: Array, buried: Array, needs: Array, kT: float, problem: ImageProblem | None
    ) -> None:
        self.solvent = solvent
        self.plain_field = plain_field
        self.buried = buried
        self.needs = needs
        self.kT = kT
        self._problem = problem
        self._solution: tuple[ImageTables, float] | None = None

    @property
    def tables(self) -> ImageTables:
        return self._solved()[0]

    @property
    def error(self) -> float:
        """An estimate for the largest charges at a boundary, in eV."""
        return self._solved()[1]

    def _solved(self) -> tuple[ImageTables, float]:
        if self._solution is None:
            assert self._problem is not None
            self._solution = tabulate(self._problem)
            self._problem = None
            self._report(self._solution[1] / self.kT)
        return self._solution

    def _report(self, error_in_kT: float) -> None:
        if error_in_kT > _NOTABLE_ERROR:
            warn_user(
                f"the image charges may put the energy of an ion at the dielectric boundary off by {error_in_kT:.2g} "
                "kT; keep the ions further from it, or make the boundary smaller or rounder"
            )
        else:
            tell_user(f"worked out the image charges, with an estimated error of {error_in_kT:.1g} kT at the boundary")

    def arrays_to_save(self) -> dict[str, Array | float]:
        """Return what `read_images` needs."""
        arrays = self.tables._asdict()
        for name in ("solvent", "plain_field", "buried", "needs", "kT", "error"):
            arrays[name] = getattr(self, name)
        return {_PREFIX + name: value for name, value in arrays.items()}

    def __deepcopy__(self, memo: dict[int, object]) -> Self:
        return self


def read_images(arrays: Mapping[str, Array]) -> Images | None:
    """Return the images among the arrays of a checkpoint, or None if its run had none."""
    saved = {name.removeprefix(_PREFIX): value for name, value in arrays.items() if name.startswith(_PREFIX)}
    if not saved:
        return None
    tables = ImageTables(**{name: np.asarray(saved[name]) for name in ImageTables._fields})  # type: ignore[arg-type]
    solvent, kT = float(saved["solvent"]), float(saved["kT"])
    images = Images(solvent, saved["plain_field"], saved["buried"], saved["needs"], kT, problem=None)
    images._solution = (tables._replace(blend=float(tables.blend)), float(saved["error"]))
    return images
