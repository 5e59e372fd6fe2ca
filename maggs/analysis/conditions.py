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
from maggs.analysis.water import find_water_oxygens, offsets_to_fourth_sites, warn_of_four_site_models
from maggs.lattice import cell_heights, cell_volume
from maggs.media import parse_field
from maggs.particles import check_periodicity

Periodic = bool | tuple[bool, bool, bool] | list[bool] | Array | None

_PADDING = 10.0  # Å round the atoms, along an open axis that has no length
# The box has cut a slab in two if atoms touch through a face while a wide vacuum lies within the box.
_TOUCHING_DISTANCE = 1.0  # Å
_LEAST_VACUUM = 10.0  # Å


class RunConditions:
    """The settings of a run that the user gives, and what they change in its frames.

    Call `begin` with the first frame, and then `apply` with each frame. The arguments are those of `PotentialMap`,
    except that `charges` has one for every atom of the universe.

    Attributes:
        coulomb_constant: Coulomb's constant over the permittivity, in eV Å / e². It turns a potential in Gaussian
            units (e/Å) into volts.
        applied_field: (3,), in V/Å.
        pbc: which cell vectors are periodic, as three booleans. `begin` sets it.
        joinable_axes: the indices of the open axes along which the box may have cut a slab. `begin` sets it.
    """

    def __init__(
        self,
        charges: Array | None,
        permittivity: float,
        pbc: Periodic,
        applied_field: ArrayLike | None,
        tip4p: float | None,
    ) -> None:
        self.coulomb_constant = COULOMB / positive_number("permittivity", permittivity)
        self.applied_field = parse_field(applied_field)
        self._given_charges = charges
        self._given_pbc = _parse_pbc(pbc)
        self._tip4p = None if tip4p is None else positive_number("tip4p", tip4p, or_zero=True)

    def begin(self, first: Frame) -> None:
        """Settle the axes by the first frame, and warn of what its file cannot say."""
        self.pbc = self._choose_pbc(first)
        self._check_box(first)
        self._fallback_cell = _cell_round_atoms(first)

        # The engine of a file that states no open axis may have wrapped the atoms along it.
        may_be_wrapped = ~self.pbc & first.cell.any(axis=1)
        if first.pbc is not None:
            may_be_wrapped &= first.pbc
        self.joinable_axes = np.flatnonzero(may_be_wrapped)
        joined = self.apply(first, move_to_fourth_sites=False)
        if not np.array_equal(joined.positions, first.positions, equal_nan=True):
            warn_user(
                "atoms touch through the face of an open axis, so the box is taken to have cut them, and they are "
                "joined there; if they do belong at its two ends, give a longer box"
            )
        self._check_water_model(first)

    def apply(self, frame: Frame, move_to_fourth_sites: bool = True) -> Frame:
        """The frame with its periodic axes, three cell vectors and its charges, and with the charges where they act.

        So a slab that the box has cut is joined, and with `tip4p` each water's oxygen stands at its fourth site.
        """
        self._check_box(frame)
        charges = inputs.frame_charges(frame, self._given_charges)
        frame = frame._replace(cell=self._complete_cell(frame), pbc=self.pbc, charges=charges)
        positions = frame.positions
        for axis in self.joinable_axes.tolist():
            positions = positions + np.outer(_shifts_that_join(frame, axis), frame.cell[axis])
        if self._tip4p and move_to_fourth_sites:
            oxygens = find_water_oxygens(frame.positions, frame.cell, charges)
            positions = positions.copy()
            positions[oxygens] += offsets_to_fourth_sites(frame.positions, frame.cell, oxygens, self._tip4p)
        return frame._replace(positions=positions)

    def _choose_pbc(self, first: Frame) -> Array:
        """The user's periodic axes, or else the file's, or else all three."""
        pbc = first.pbc if self._given_pbc is None else self._given_pbc
        if pbc is None:
            return np.ones(3, bool)
        if pbc.sum() == 1:
            warn_user("a run with one periodic axis is solved as if all three were; set pbc= (in the command, --pbc)")
            return np.ones(3, bool)
        return pbc

    def _complete_cell(self, frame: Frame) -> Array:
        """The frame's cell, with a vector that spans the first frame's atoms wherever it has none."""
        has_vector = frame.cell.any(axis=1, keepdims=True)
        return np.where(has_vector, frame.cell, self._fallback_cell)

    def _check_box(self, frame: Frame) -> None:
        """Refuse a frame that lacks a cell vector for a periodic axis."""
        has_periodic_vectors = frame.cell[self.pbc].any(axis=1).all()
        if not has_periodic_vectors or (self.pbc.all() and not cell_volume(frame.cell)):
            raise ValueError(
                f"frame {frame.number} needs a periodic box, got none; give one with load_universe(box=) (in the "
                "command, --box), or for a cluster in open space pass pbc=False (--pbc none). A LAMMPS box in large "
                "units needs lammps_units= (--lammps-units)"
            )
        check_periodicity(frame.cell, self.pbc)

    def _check_water_model(self, first: Frame) -> None:
        """Refuse `tip4p` where there is no water for it, and warn where it seems to have been forgotten."""
        charges = inputs.frame_charges(first, self._given_charges)
        oxygens = find_water_oxygens(first.positions, self._complete_cell(first), charges)
        if self._tip4p is None:
            warn_of_four_site_models(charges[oxygens])
        elif self._tip4p and not len(oxygens):
            raise ValueError("tip4p needs waters of three atoms, in the order O, H, H, got none")


def _present_atoms(frame: Frame) -> Array:
    """The indices of the atoms that the frame has."""
    return np.arange(len(frame.positions)) if frame.present is None else np.flatnonzero(frame.present)


def _cell_round_atoms(frame: Frame) -> Array:
    """A cell, (3, 3) in Å, of which only the rows that the frame's cell lacks are of use.

    Those are at right angles to the others, and span the atoms with some padding on both sides.
    """
    positions = inputs.frame_positions(frame, _present_atoms(frame))
    cell = Cell(frame.cell).complete().array  # the missing rows become unit vectors
    extent = np.ptp(positions @ np.linalg.inv(cell), axis=0) if len(positions) else np.zeros(3)
    return cell * (extent + 2 * _PADDING)[:, None]


def _shifts_that_join(frame: Frame, axis: int) -> Array:
    """How many whole cell vectors to move each atom by, so that a slab is in one piece along an open axis.

    All are zero, unless the slab lies across the faces of the box and the vacuum lies within it.
    """
    fractions = frame.positions @ np.linalg.inv(frame.cell)[:, axis]
    height = cell_heights(frame.cell)[axis]
    present = _present_atoms(frame)
    no_shifts = np.zeros(len(fractions))
    if not len(present):
        return no_shifts
    distance_through_face = (1 - np.ptp(fractions[present])) * height
    if distance_through_face > _TOUCHING_DISTANCE:
        return no_shifts
    vacuum_middle, vacuum_width = widest_gap(fractions[present])
    if vacuum_width * height < _LEAST_VACUUM:
        return no_shifts
    shifts = -np.floor(fractions - vacuum_middle)
    return shifts - np.round(np.median(shifts[present]))  # so that most atoms stay where they are


def _parse_pbc(pbc: Periodic) -> Array | None:
    """Check the user's `pbc`, and return it as three booleans, or None if it is not given."""
    if pbc is None:
        return None
    axes = np.asarray(pbc)
    if axes.shape not in ((), (3,)) or axes.dtype.kind not in "bi" or not np.isin(axes, (0, 1)).all():
        raise ValueError(f"pbc must be True, False or three of them, got {pbc!r}")
    axes = np.broadcast_to(axes, 3).astype(bool)
    check_periodicity(np.eye(3), axes)
    return axes
