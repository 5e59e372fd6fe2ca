"""What maps and profiles share: a group's Gaussian charges in each frame, placed in the region that is averaged."""

from typing import NamedTuple

import numpy as np
from ase.cell import Cell
from MDAnalysis import AtomGroup, Universe

from maggs._checks import positive_number, tell_user, whole_number
from maggs._types import Array
from maggs.analysis import inputs
from maggs.analysis.base import FrameAnalysis
from maggs.analysis.centring import Centring
from maggs.analysis.conditions import Conditions
from maggs.analysis.reading import Frame
from maggs.analysis.whole import molecules_in_cell
from maggs.lattice import cell_heights, cell_lengths

_OVERHANG = 0.05  # of the cell: atoms that lie further out along an open axis move the region


class Profile(NamedTuple):
    """Means over the planes that a cell vector crosses, or over spheres."""

    position: Array  # Å, along the planes' normal or from the centre
    potential: Array  # V
    error: Array | None  # the potential's standard error among blocks of frames; None for one frame
    charge_density: Array  # e / Å³


class Placed(NamedTuple):
    """The region spans the fractions from 0 to 1. No atom is wrapped."""

    atoms: Array  # their indices in the universe
    fractions: Array
    charges: Array
    cell: Array
    applied_energy: float  # in the applied field, in eV


class MeanAnalysis(FrameAnalysis):
    def __init__(
        self,
        group: AtomGroup,
        spacing: float,
        smearing: float,
        center: AtomGroup | None,
        center_axes: str | None,
        blocks: int,
        conditions: Conditions,
        verbose: bool,
    ) -> None:
        super().__init__(group.universe, verbose)
        self._group, self._conditions = group, conditions
        self._spacing, self._smearing = positive_number("spacing", spacing), positive_number("smearing", smearing)
        self._center = None if center is None else inputs.atom_group("center", center, group.universe)
        if center_axes is not None and (center is None or not center_axes or set(center_axes) - set("xyz")):
            raise ValueError(f"center_axes must be some of 'xyz', and needs center, got {center_axes!r}")
        self._center_axes, self._blocks = center_axes, whole_number("blocks", blocks, minimum=2)

    def structure(self) -> AtomGroup:
        """The first frame's atoms where they lie in the results, as a copy that can be written to a file.

        They are centred as the frames were, and stretched to the mean cell. Molecules are whole.
        """
        if "cell" not in self.results:
            raise ValueError("there is no structure yet; call run() first")
        frame, cell = self._conditions.apply(self._first_frame, with_sites=False), self.results.cell
        atoms = inputs.atoms_in(frame, self._universe.atoms)
        positions = (frame.positions[atoms] @ np.linalg.inv(frame.cell) + self._shift(frame)) @ cell
        bonds = inputs.local_bonds(self._universe.atoms[atoms])
        everywhere = np.zeros((1, len(frame.positions), 3))
        everywhere[0, atoms] = molecules_in_cell(positions, bonds, cell, self._pbc) + self.results.origin
        copy = Universe(self._universe._topology.copy(), to_guess=())
        return copy.load_new(everywhere, dimensions=Cell(cell).cellpar()).atoms[atoms]

    def _begin(self) -> None:
        self._conditions.begin(self._frame)
        first = self._conditions.apply(self._frame)
        self._pbc, self._start = self._periodic_axes(), np.zeros(3)
        self._centring = None if self._center is None else Centring(self._center, self._center_axes, first)
        fractions = self._placed().fractions
        if self._centring is None and len(fractions):
            low, high = fractions.min(axis=0), fractions.max(axis=0)
            is_outside = (low < -_OVERHANG) | (high > 1 + _OVERHANG) | ~self._frame.cell.any(axis=1)
            self._start = np.where(~self._pbc & is_outside, (low + high - 1) / 2, 0.0)
            if (~self._pbc & (high - low > 1 + 2 * _OVERHANG)).any():
                tell_user("the results span one cell, and charges lie beyond it along an open axis; give a longer box")
        self._first, self._first_frame = self._placed(), self._frame
        self._counts = np.ceil(cell_lengths(first.cell) / self._spacing - 1e-6).clip(1)

    def _periodic_axes(self) -> Array:
        return self._conditions.pbc

    def _shift(self, frame: Frame) -> Array:
        if self._centring is not None:
            return self._centring.shift(frame)
        # A slab that had to be joined may have come together on either side of the box.
        joined, inverse = self._conditions.joinable, np.linalg.inv(frame.cell)
        corner = self._corner(frame) @ inverse
        middle = (frame.positions @ inverse[:, joined]).mean(axis=0) - corner[joined]
        turns = np.zeros(3)
        turns[joined] = np.round(middle - self._start[joined] - 0.5) if self._start.any() else 0
        return -corner - self._start - turns

    def _corner(self, frame: Frame) -> Array:
        return np.zeros(3) if frame.corner is None or self._centring is not None else frame.corner

    def _placed(self) -> Placed:
        frame = self._conditions.apply(self._frame)
        assert frame.charges is not None
        atoms = inputs.atoms_in(frame, self._group)
        positions, charges, field = inputs.frame_positions(frame, atoms), frame.charges[atoms], self._conditions.field
        energy = -float(np.einsum("i,ia,a->", charges, positions, field)) if field.any() else 0.0
        return Placed(atoms, positions @ np.linalg.inv(frame.cell) + self._shift(frame), charges, frame.cell, energy)

    def _block(self) -> int:
        return int(self._block_of(self._place))

    def _block_of(self, place: Array) -> Array:
        return place * min(self._blocks, self._total_frames) // self._total_frames

    def _conclude(self) -> None:
        self.results.cell = self._sums["cell"] / self.n_frames
        self.results.origin = self._corner(self._first_frame) + self._start @ self.results.cell

    def _profile(self, position: Array, sums: Array, applied: Array | float) -> Profile:
        """From the sums of the potential and the density, in Gaussian units, by block."""
        sizes = np.bincount(self._block_of(np.arange(self.n_frames)))[:, None]
        blocks = self._conditions.strength * sums[: len(sizes), 0] / sizes
        mean = (sizes * blocks).sum(axis=0) / self.n_frames
        variance = (sizes * (blocks - mean) ** 2).sum(axis=0) / self.n_frames
        error = np.sqrt(variance / (len(sizes) - 1)) if len(sizes) > 1 else None
        return Profile(position, mean + applied, error, sums[:, 1].sum(axis=0) / self.n_frames)

    def _planar_profile(self, axis: int, sums: Array, with_field: bool = True) -> Profile:
        cell, steps = self.results.cell, np.arange(sums.shape[-1]) / sums.shape[-1]
        applied = -(self._conditions.field @ cell[axis]) * (steps - steps.mean()) * with_field
        start = self.results.origin @ np.linalg.inv(cell)[:, axis]
        return self._profile((steps + start) * cell_heights(cell)[axis], sums, applied)


def parse_axis(axis: int | str) -> int:
    if axis not in (0, 1, 2, "x", "y", "z"):
        raise ValueError(f"axis must be 0, 1, 2, 'x', 'y' or 'z', got {axis!r}")
    return "xyz".index(axis) if isinstance(axis, str) else int(axis)
