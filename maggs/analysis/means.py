"""What maps and profiles share: placing each frame's charges in the region that is averaged, and error bars.

The region is one cell. It is fixed in fractional coordinates, so it follows a cell that changes from frame to frame.
"""

from typing import NamedTuple

import numpy as np
from ase.cell import Cell
from MDAnalysis import AtomGroup, Universe

from maggs._checks import positive_number, tell_user, whole_number
from maggs._types import Array
from maggs.analysis import inputs
from maggs.analysis.base import FrameAnalysis
from maggs.analysis.centring import Centring
from maggs.analysis.conditions import RunConditions
from maggs.analysis.reading import Frame
from maggs.analysis.whole import molecules_in_cell
from maggs.lattice import cell_heights, cell_lengths

_OVERHANG = 0.05  # of the cell: atoms that lie further out along an open axis move the region
_ROUND_OFF = 1e-6  # of a spacing: a length that exceeds a whole number of spacings by less gets no further node


class Profile(NamedTuple):
    """Means over the planes that a cell vector crosses, or over spheres. Each array has one value for each."""

    position: Array  # Å, along the planes' normal or from the centre
    potential: Array  # V
    error: Array | None  # V: the potential's standard error among blocks of frames; None for one frame
    charge_density: Array  # e / Å³


class PlacedCharges(NamedTuple):
    """One frame's charges in the region, which spans the fractional coordinates from 0 to 1. No atom is wrapped."""

    atoms: Array  # (atoms,), their indices in the universe
    fractions: Array  # (atoms, 3), their fractional coordinates
    charges: Array  # (atoms,), in e
    cell: Array  # (3, 3), in Å
    applied_energy: float  # eV: the charges' energy in the applied field


class MeanAnalysis(FrameAnalysis):
    """The base of the analyses that average the potential of Gaussian charges over frames.

    A subclass gets each frame's charges from `_place_charges`, and adds each frame's cell to `_sums["cell"]`. For
    error bars the frames are cut into consecutive blocks, and a profile is summed for each block apart. The arguments
    are those of `PotentialMap`.
    """

    def __init__(
        self,
        group: AtomGroup,
        spacing: float,
        smearing: float,
        center: AtomGroup | None,
        center_axes: str | None,
        blocks: int,
        conditions: RunConditions,
        verbose: bool,
    ) -> None:
        super().__init__(group.universe, verbose)
        self._group = group
        self._conditions = conditions
        self._spacing = positive_number("spacing", spacing)
        self._smearing = positive_number("smearing", smearing)
        self._center = None if center is None else inputs.atom_group("center", center, group.universe)
        if center_axes is not None and (center is None or not center_axes or set(center_axes) - set("xyz")):
            raise ValueError(f"center_axes must be some of 'xyz', and needs center, got {center_axes!r}")
        self._center_axes = center_axes
        self._blocks = whole_number("blocks", blocks, minimum=2)

    def structure(self) -> AtomGroup:
        """The first frame's atoms where they lie in the results, as a copy that can be written to a file.

        They are centred as the frames were, and stretched to the mean cell. Molecules are whole.
        """
        if "cell" not in self.results:
            raise ValueError("there is no structure yet; call run() first")
        frame = self._conditions.apply(self._first_frame, move_to_fourth_sites=False)
        mean_cell = self.results.cell
        atoms = inputs.atoms_in(frame, self._universe.atoms)
        fractions = frame.positions[atoms] @ np.linalg.inv(frame.cell) + self._shift_into_region(frame)
        bonds = inputs.local_bonds(self._universe.atoms[atoms])
        positions = molecules_in_cell(fractions @ mean_cell, bonds, mean_cell, self._pbc)

        one_frame = np.zeros((1, len(frame.positions), 3))
        one_frame[0, atoms] = positions + self.results.origin
        copy = Universe(self._universe._topology.copy(), to_guess=())
        copy.load_new(one_frame, dimensions=Cell(mean_cell).cellpar())
        return copy.atoms[atoms]

    def _begin(self) -> None:
        """Fix the periodic axes, the centring, the region and the numbers of nodes by the first frame."""
        self._conditions.begin(self._frame)
        first = self._conditions.apply(self._frame)
        self._pbc = self._periodic_axes()
        self._centring = None if self._center is None else Centring(self._center, self._center_axes, first)

        # Where the region starts, in fractions of the cell vectors from the cell's corner.
        self._region_start = np.zeros(3)
        fractions = self._place_charges().fractions
        if self._centring is None and len(fractions):
            self._region_start = self._choose_region_start(fractions)

        self._first_charges = self._place_charges()
        self._first_frame = self._frame
        # Three whole numbers, kept as floats until they are known to fit in memory.
        self._node_counts = np.ceil(cell_lengths(first.cell) / self._spacing - _ROUND_OFF).clip(1)

    def _choose_region_start(self, fractions: Array) -> Array:
        """Centre the region on the charges along each open axis where they stick out of the cell, or it has none."""
        low = fractions.min(axis=0)
        high = fractions.max(axis=0)
        is_open = ~self._pbc
        if (is_open & (high - low > 1 + 2 * _OVERHANG)).any():
            tell_user("the results span one cell, and charges lie beyond it along an open axis; give a longer box")
        sticks_out = (low < -_OVERHANG) | (high > 1 + _OVERHANG)
        has_no_vector = ~self._frame.cell.any(axis=1)
        return np.where(is_open & (sticks_out | has_no_vector), (low + high - 1) / 2, 0.0)

    def _periodic_axes(self) -> Array:
        return self._conditions.pbc

    def _place_charges(self) -> PlacedCharges:
        """The group's charges in the current frame, placed in the region."""
        frame = self._conditions.apply(self._frame)
        assert frame.charges is not None
        atoms = inputs.atoms_in(frame, self._group)
        positions = inputs.frame_positions(frame, atoms)
        charges = frame.charges[atoms]
        field = self._conditions.applied_field
        applied_energy = -float(np.einsum("i,ia,a->", charges, positions, field)) if field.any() else 0.0
        fractions = positions @ np.linalg.inv(frame.cell) + self._shift_into_region(frame)
        return PlacedCharges(atoms, fractions, charges, frame.cell, applied_energy)

    def _shift_into_region(self, frame: Frame) -> Array:
        """What to add to the frame's fractional coordinates to get those in the region; shape (3,)."""
        if self._centring is not None:
            return self._centring.shift(frame)
        inverse = np.linalg.inv(frame.cell)
        corner = self._corner(frame) @ inverse
        whole_cells = np.zeros(3)
        if self._region_start.any():
            # A slab that had to be joined may have come together on either side of the box.
            axes = self._conditions.joinable_axes
            middle = (frame.positions @ inverse[:, axes]).mean(axis=0) - corner[axes]
            whole_cells[axes] = np.round(middle - self._region_start[axes] - 0.5)
        return -corner - self._region_start - whole_cells

    def _corner(self, frame: Frame) -> Array:
        """The cell's corner in Å. It is the origin if the file states none, or if the frames are centred."""
        if frame.corner is None or self._centring is not None:
            return np.zeros(3)
        return frame.corner

    def _current_block(self) -> int:
        return int(self._block_of(self._place_in_run))

    def _block_of(self, places: Array) -> Array:
        """The block of each frame, by its place among the chosen frames. No block is empty."""
        block_count = min(self._blocks, self._total_frames)
        return places * block_count // self._total_frames

    def _conclude(self) -> None:
        """Set the mean cell and the region's origin."""
        self.results.cell = self._sums["cell"] / self.n_frames
        self.results.origin = self._corner(self._first_frame) + self._region_start @ self.results.cell

    def _profile(self, position: Array, sums: Array, applied_potential: Array | float) -> Profile:
        """The mean profile, with the standard error among its blocks.

        `sums` has shape (blocks, 2, points): the potential and the density in Gaussian units, each summed over a
        block's frames. `applied_potential` is in V, and is added to the mean.
        """
        block_sizes = np.bincount(self._block_of(np.arange(self.n_frames)))[:, None]
        block_count = len(block_sizes)
        block_means = self._conditions.coulomb_constant * sums[:block_count, 0] / block_sizes
        mean = (block_sizes * block_means).sum(axis=0) / self.n_frames
        variance = (block_sizes * (block_means - mean) ** 2).sum(axis=0) / self.n_frames
        error = np.sqrt(variance / (block_count - 1)) if block_count > 1 else None
        density = sums[:, 1].sum(axis=0) / self.n_frames
        return Profile(position, mean + applied_potential, error, density)

    def _planar_profile(self, axis: int, sums: Array, with_applied_field: bool = True) -> Profile:
        """The `_profile` of evenly spaced planes across a cell vector."""
        cell = self.results.cell
        plane_count = sums.shape[-1]
        fractions = np.arange(plane_count) / plane_count
        start = self.results.origin @ np.linalg.inv(cell)[:, axis]
        position = (fractions + start) * cell_heights(cell)[axis]
        if not with_applied_field:
            return self._profile(position, sums, 0.0)
        voltage_drop = self._conditions.applied_field @ cell[axis]
        return self._profile(position, sums, -voltage_drop * (fractions - fractions.mean()))


def parse_axis(axis: int | str) -> int:
    """Check the user's name or index of a cell vector, and return its index."""
    if axis not in (0, 1, 2, "x", "y", "z"):
        raise ValueError(f"axis must be 0, 1, 2, 'x', 'y' or 'z', got {axis!r}")
    return "xyz".index(axis) if isinstance(axis, str) else int(axis)
