"""The electrostatics that a run had: its permittivity, open axes, applied field and water model."""

import numpy as np
from ase.cell import Cell
from numpy.typing import ArrayLike

from maggs._checks import positive_number, warn_user
from maggs._types import Array
from maggs._units import COULOMB
from maggs.analysis import inputs
from maggs.analysis.centring import widest_gap
from maggs.analysis.reading import Frame
from maggs.lattice import cell_heights, cell_lengths, cell_volume
from maggs.media import parse_field
from maggs.particles import check_periodicity

Periodic = bool | tuple[bool, bool, bool] | list[bool] | Array | None
_PADDING = 10.0  # Å round the atoms, along an open axis that has no length
_TOUCHING, _VACUUM = 1.0, 10.0  # Å
_FLATTEST = -0.42  # the cosine of 115°
# The charge of the fourth site, the model, and that site's distance from the oxygen in Å.
_FOUR_SITE_WATERS = {
    -1.04: "TIP4P (0.15)",
    -1.0484: "TIP4P/Ew (0.125)",
    -1.1128: "TIP4P/2005 (0.1546)",
    -1.1794: "TIP4P/Ice (0.1577)",
    -1.3583: "OPC (0.1594)",
}


class Conditions:
    def __init__(
        self,
        charges: Array | None,
        permittivity: float,
        pbc: Periodic,
        applied_field: ArrayLike | None,
        tip4p: float | None,
    ) -> None:
        self.strength, self.field = COULOMB / positive_number("permittivity", permittivity), parse_field(applied_field)
        self._charges, self._given_pbc = charges, _parse_pbc(pbc)
        self._tip4p = None if tip4p is None else positive_number("tip4p", tip4p, or_zero=True)

    def begin(self, first: Frame) -> None:
        """Settle the axes by the first frame, and warn of what its file cannot say."""
        pbc = first.pbc if self._given_pbc is None else self._given_pbc
        if pbc is not None and pbc.sum() == 1:
            warn_user("a run with one periodic axis is solved as if all three were; set pbc= (in the command, --pbc)")
        self.pbc: Array = np.ones(3, bool) if pbc is None or pbc.sum() == 1 else pbc
        self._check_box(first)
        positions = inputs.frame_positions(first, _present(first))
        self._spare = Cell(first.cell).complete().array
        extent = np.ptp(positions @ np.linalg.inv(self._spare), axis=0) if len(positions) else np.zeros(3)
        self._spare *= (extent + 2 * _PADDING)[:, None]
        # The engine of a file that states no open axis may have wrapped the atoms along it.
        self.joinable = np.flatnonzero(~self.pbc & first.cell.any(axis=1) & (True if first.pbc is None else first.pbc))
        if not np.array_equal(self.apply(first, False).positions, first.positions, equal_nan=True):
            warn_user(
                "atoms touch through the face of an open axis, so the box is taken to have cut them, and they are "
                "joined there; if they do belong at its two ends, give a longer box"
            )
        charges = inputs.frame_charges(first, self._charges)
        oxygens = charges[self._waters(first._replace(cell=self._cell(first)), charges)]
        if self._tip4p and not len(oxygens):
            raise ValueError("tip4p needs waters of three atoms, in the order O, H, H, got none")
        for charge, model in _FOUR_SITE_WATERS.items() if self._tip4p is None else ():
            if (np.abs(oxygens - charge) < 3e-4).any():
                warn_user(
                    f"the water has the charges of {model}, but no fourth site; give that distance in Å as tip4p= "
                    "(in the command, --tip4p), or 0 to keep the charge on the oxygen"
                )

    def apply(self, frame: Frame, with_sites: bool = True) -> Frame:
        """With its axes, three cell vectors, its charges, and these where they act."""
        self._check_box(frame)
        charges, positions = inputs.frame_charges(frame, self._charges), frame.positions
        frame = frame._replace(cell=self._cell(frame), pbc=self.pbc, charges=charges)
        for axis in self.joinable.tolist():
            positions = positions + np.outer(_turns_that_join(frame, axis), frame.cell[axis])
        if self._tip4p and with_sites:
            positions, oxygens = positions.copy(), self._waters(frame, charges)
            arms = [self._offsets(frame, oxygens, step) for step in (1, 2)]
            positions[oxygens] += self._tip4p * sum(arms) / cell_lengths(arms[0] + arms[1])[:, None]
        return frame._replace(positions=positions)

    def _cell(self, frame: Frame) -> Array:
        return np.where(frame.cell.any(axis=1, keepdims=True), frame.cell, self._spare)

    def _check_box(self, frame: Frame) -> None:
        if not (frame.cell[self.pbc].any(axis=1).all() and (cell_volume(frame.cell) or not self.pbc.all())):
            raise ValueError(
                f"frame {frame.number} needs a periodic box, got none; give one with load_universe(box=) (in the "
                "command, --box), or for a cluster in open space pass pbc=False (--pbc none). A LAMMPS box in large "
                "units needs lammps_units= (--lammps-units)"
            )
        check_periodicity(frame.cell, self.pbc)

    def _waters(self, frame: Frame, charges: Array) -> Array:
        """Their oxygens. As in LAMMPS, the two hydrogens follow each."""
        first, second, third = charges[:-2], charges[1:-1], charges[2:]
        found = np.flatnonzero((first < -0.6) & (np.abs(second - third) + np.abs(first + 2 * second) < 1e-3))
        found = found[cell_lengths(self._offsets(frame, found, -1)) > 0.3]  # else it is a fourth site already
        if not len(found):
            return found
        # An amide's NH₂ may be neutral too, but is rarer, and flatter.
        values, counts = np.unique(first[found], return_counts=True)
        found = found[first[found] == values[counts.argmax()]]
        arms = [self._offsets(frame, found, step) for step in (1, 2)]
        lengths = cell_lengths(arms[0]) * cell_lengths(arms[1])
        is_water = 0.5 < np.median(lengths) < 1.3 and np.median((arms[0] * arms[1]).sum(axis=1) / lengths) > _FLATTEST
        return found if is_water else found[:0]

    def _offsets(self, frame: Frame, atoms: Array, step: int) -> Array:
        offsets = frame.positions[atoms + step] - frame.positions[atoms]
        return offsets - np.round(offsets @ np.linalg.inv(frame.cell)) @ frame.cell


def _present(frame: Frame) -> Array:
    return np.arange(len(frame.positions)) if frame.present is None else np.flatnonzero(frame.present)


def _turns_that_join(frame: Frame, axis: int) -> Array:
    """Whole cell vectors for each atom, if a slab lies across the faces of the box and the vacuum within it."""
    fractions, height = frame.positions @ np.linalg.inv(frame.cell)[:, axis], cell_heights(frame.cell)[axis]
    present = fractions[_present(frame)]
    if (
        not len(present)
        or (1 - np.ptp(present)) * height > _TOUCHING
        or (gap := widest_gap(present))[1] * height < _VACUUM
    ):
        return np.zeros(len(fractions))
    turns = -np.floor(fractions - gap[0])
    return turns - np.round(np.median(turns[_present(frame)]))


def _parse_pbc(pbc: Periodic) -> Array | None:
    if pbc is None:
        return None
    axes = np.asarray(pbc)
    if axes.shape not in ((), (3,)) or axes.dtype.kind not in "bi" or not np.isin(axes, (0, 1)).all():
        raise ValueError(f"pbc must be True, False or three of them, got {pbc!r}")
    axes = np.broadcast_to(axes, 3).astype(bool)
    check_periodicity(np.eye(3), axes)
    return axes
