"""Chooses the lattice for a structure in a medium, and carries one over to a strained cell or to moved atoms."""

from dataclasses import dataclass, replace

import numpy as np

from maggs._runtime import check_grid_fits, machine_memory
from maggs._strays import naming_strays
from maggs._types import Array, TooLargeError
from maggs.lattice import Grid, ShapedGrid, cell_lengths, even_axis, link_weights
from maggs.media.box import Box
from maggs.media.extent import Extent
from maggs.media.fixed_maps import MapSurvey
from maggs.media.medium import Medium, Structure
from maggs.media.planning.memory import atoms_memory
from maggs.media.planning.open_axes import OpenAxis, open_region
from maggs.media.planning.periodic_axes import Tiling, choose_tiling
from maggs.media.planning.spacing import coarsest_spacing, wanted_spacing
from maggs.media.planning.tiles import can_be_composite, follow_atoms, lay_tiles, solute_depth, warn_of_lost_focus
from maggs.media.system import UserCell
from maggs.media.tiled_box import AnyBox, TiledBox

_BYTES_PER_NODE = 450  # with three families of links
# A composite lattice has tiles of its own to count. But the vacuum's potential needs the whole box round the atoms.
_BYTES_PER_BOX_NODE = 24
_MOST_PLAIN_NODES = 10**6  # A larger lattice is composite if it can be.
_ADVICE = "use a wider spacing or a smaller cell, or make the molecule whole"
# In a refusal, spacings are tried that are so many times the given one. A lattice that needs more is a mistake.
_WIDENINGS = (1.25, 1.5, 2.0, 2.5, 3.0, 4.0)
_WIDEST_ADVISED = 1000.0  # Å. Among atoms that lie further apart, even to survey a map takes much memory.
_SURVEY_HOLDS = 5.0  # Å that the atoms may move before the fixed maps are surveyed from their new place


@dataclass(frozen=True, eq=False)
class Lattice:
    """Where the nodes lie, and what was decided on the way there."""

    box: Box  # the plain lattice
    cell: UserCell  # that it fills
    spacing: Array  # (3,), Å: as wanted. Along a periodic axis the box's is finer, so that whole steps fill the cell.
    tiling: Tiling
    directions: Array  # (open axes, 3): unit vectors
    surveys: list[MapSurvey]  # of the medium's fixed maps; none in a periodic cell
    surveyed_from: Extent  # where the atoms were then
    tiles: TiledBox | None = None  # a composite lattice that takes the plain one's place

    @property
    def nodes(self) -> AnyBox:
        """Where the node arrays live."""
        return self.tiles or self.box

    @property
    def open_spacing(self) -> Array:
        """(open axes,), Å"""
        return self.spacing[~self.cell.pbc]

    @property
    def open_axes(self) -> list[OpenAxis]:
        return [OpenAxis(self.box.network.axes[axis], int(self.box.first[axis])) for axis in self.box.open_axes]

    def same_as(self, other: "Lattice") -> bool:
        """Whether a fixed map has the same values on both."""
        if not (self.cell.same_as(other.cell) and self.box.same_as(other.box)):
            return False
        return self.tiles.same_as(other.tiles) if self.tiles and other.tiles else self.tiles is other.tiles


def choose_lattice(medium: Medium, structure: Structure, room: float = 0.0) -> Lattice:
    """The lattice that these atoms get in this medium. It is even for at least `room` (Å) round them."""
    directions = structure.cell.open_directions(follow_cell=medium.has_array)
    with naming_strays(structure.positions, directions, np.maximum(structure.radii, structure.born_radii)):
        try:
            return _plan(medium, structure, room)
        except TooLargeError as error:
            wider = _spacing_that_fits(medium, structure, room)
            if wider is None:
                raise
            raise TooLargeError(f"{error}; a spacing of {wider:g} Å would fit") from None


def fits_in_memory(medium: Medium, structure: Structure, lattice: Lattice, finer: float) -> bool:
    """Whether there would be memory for a `finer` spacing (Å) than this lattice's."""
    # A plain lattice is the largest, and its size is known without planning one.
    most_nodes = lattice.box.grid.size * (lattice.spacing.max() / finer) ** 3
    if 2 * _BYTES_PER_NODE * most_nodes + atoms_memory(medium, structure) < machine_memory():
        return True
    return _can_be_planned(replace(medium, spacing=finer), structure, 0.0)


def _spacing_that_fits(medium: Medium, structure: Structure, room: float) -> float | None:
    """In Å, for a lattice that is too large as it is."""
    if len(structure.positions) and np.ptp(structure.positions, axis=0).max() > _WIDEST_ADVISED:
        return None
    given = coarsest_spacing(medium, structure.cell)
    spacings = (float(f"{given * widening:.2g}") for widening in _WIDENINGS)
    return next((wider for wider in spacings if _can_be_planned(replace(medium, spacing=wider), structure, room)), None)


def _can_be_planned(medium: Medium, structure: Structure, room: float) -> bool:
    try:
        _plan(medium, structure, room)
    except ValueError:  # It is too large, or an array does not allow that spacing.
        return False
    return True


def _plan(medium: Medium, structure: Structure, room: float) -> Lattice:
    cell = structure.cell
    directions = cell.open_directions(follow_cell=medium.has_array)
    for_atoms = atoms_memory(medium, structure)
    _refuse_before_surveys(medium, structure, directions)
    atoms, surveys = _survey(medium, structure, directions)
    spacing = wanted_spacing(medium, structure, atoms, surveys)
    open_spacing = spacing[~cell.pbc]
    open_steps = directions * open_spacing[:, None]

    tiling = choose_tiling(cell, spacing, open_steps)
    open_axes = _lay_open_axes(medium, cell, atoms, surveys, open_spacing, room)
    box = _make_box(medium, cell, tiling, open_steps, open_axes, for_atoms)
    tiles = _choose_tiles(medium, structure, box)
    return Lattice(box, cell, spacing, tiling, directions, surveys, atoms, tiles)


def without_tiles(lattice: Lattice) -> Lattice:
    """The plain lattice that a composite one stands for."""
    check_grid_fits(lattice.box.grid.shape, _BYTES_PER_NODE, _ADVICE)
    return replace(lattice, tiles=None)


def with_tiles_round(lattice: Lattice, medium: Medium, structure: Structure) -> Lattice:
    """Let a composite lattice follow atoms that have moved a little. A plain one stays plain."""
    if lattice.tiles is None:
        return lattice
    return replace(lattice, tiles=follow_atoms(lattice.tiles, medium, structure, lattice.box))


def default_spacing(lattice: Lattice, medium: Medium, structure: Structure) -> Array:
    """The `spacing` that a new lattice would have, for atoms that have moved a little since this one was chosen."""
    return wanted_spacing(medium, structure, structure.extent(lattice.directions), lattice.surveys)


def in_cell(lattice: Lattice, medium: Medium, cell: UserCell) -> Lattice:
    """The same nodes in a cell that is a little strained.

    Along periodic axes they follow the strain. Along open axes they stay, unless they lie on an array's entries.
    """
    if cell.same_as(lattice.cell):
        return lattice
    spacing = lattice.spacing
    if medium.spacing is None and medium.cavity is None:
        old = medium.permittivity.own_spacing(lattice.cell)
        new = medium.permittivity.own_spacing(cell)
        if old is not None and new is not None:
            spacing = spacing * new / old
    directions = cell.open_directions() if cell.pbc.any() else lattice.directions  # a slab's normal turns with it
    box = _make_box(medium, cell, lattice.tiling, directions * spacing[~cell.pbc, None], lattice.open_axes)
    return replace(lattice, box=box, cell=cell, spacing=spacing, directions=directions)


def holds(lattice: Lattice, medium: Medium, structure: Structure) -> bool:
    """Whether the lattice's open axes still serve, for atoms that have moved."""
    if lattice.cell.pbc.all():
        return True
    atoms = structure.extent(lattice.directions)
    if np.abs(np.subtract(atoms, lattice.surveyed_from)).max() > _SURVEY_HOLDS:
        return False
    region = open_region(medium, lattice.cell, atoms, lattice.surveys, lattice.open_spacing)
    return region.is_held_by(lattice.open_axes, lattice.open_spacing)


def with_new_open_axes(lattice: Lattice, medium: Medium, structure: Structure) -> Lattice:
    """Move the ends of the even part to where the atoms now are. The nodes within it stay at the same points."""
    atoms, surveys = _survey(medium, structure, lattice.directions)
    open_axes = _lay_open_axes(medium, lattice.cell, atoms, surveys, lattice.open_spacing)
    box = _make_box(medium, lattice.cell, lattice.tiling, lattice.directions * lattice.open_spacing[:, None], open_axes)
    return replace(lattice, box=box, surveys=surveys, surveyed_from=atoms)


def _choose_tiles(medium: Medium, structure: Structure, box: Box) -> TiledBox | None:
    if not can_be_composite(medium, structure.cell):
        if medium.focus is not None:
            warn_of_lost_focus()
        return None
    if medium.focus is None and box.grid.size <= _MOST_PLAIN_NODES:
        return None
    return lay_tiles(medium, structure, box)


def _check_fits(medium: Medium, cell: UserCell, counts: Array, families: int = 3, for_atoms: int = 0) -> None:
    """Refuse a lattice with these node counts (axes,) if it would not fit in memory, beside the bytes `for_atoms`."""
    if can_be_composite(medium, cell) and counts.prod(dtype=float) > _MOST_PLAIN_NODES:
        coarsening = 2 ** solute_depth(medium, coarsest_spacing(medium, cell))
        check_grid_fits((counts / coarsening).tolist(), _BYTES_PER_BOX_NODE, _ADVICE, for_atoms)
    else:
        check_grid_fits(counts.tolist(), _BYTES_PER_NODE * families // 3, _ADVICE, for_atoms)


def _refuse_before_surveys(medium: Medium, structure: Structure, directions: Array) -> None:
    """Refuse atoms that alone would need too large a lattice. The survey of a map among them might not fit either."""
    cell = structure.cell
    if cell.pbc.all() or not len(structure.positions):
        return
    sizes = np.append(cell_lengths(cell.compact_vectors()[cell.pbc]), structure.extent(directions).sizes)
    counts = np.maximum(sizes / coarsest_spacing(medium, cell), 1)
    _check_fits(medium, cell, counts, for_atoms=atoms_memory(medium, structure))


def _survey(medium: Medium, structure: Structure, directions: Array) -> tuple[Extent, list[MapSurvey]]:
    """How far the atoms and each fixed map reach along the open axes. Without atoms, the cell's origin stands in."""
    origin = np.zeros(len(directions))
    atoms = structure.extent(directions) if len(structure.positions) else Extent(origin, origin)
    if structure.cell.pbc.all():
        return atoms, []
    return atoms, [fixed_map.survey(structure.cell, directions, atoms) for fixed_map in medium.fixed_maps]


def _lay_open_axes(
    medium: Medium, cell: UserCell, atoms: Extent, surveys: list[MapSurvey], spacing: Array, room: float = 0.0
) -> list[OpenAxis]:
    if cell.pbc.all():
        return []
    region = open_region(medium, cell, atoms, surveys, spacing, room)
    _check_fits(medium, cell, region.even_counts(spacing))
    return region.lay_axes(spacing)


def _make_box(
    medium: Medium, cell: UserCell, tiling: Tiling, open_steps: Array, open_axes: list[OpenAxis], for_atoms: int = 0
) -> Box:
    """Put the periodic and the open axes together. A lattice that would not fit in memory is refused."""
    node_cell = tiling.node_cell(cell, open_steps)
    families = len(link_weights(node_cell))
    counts = np.empty(3)
    counts[cell.pbc] = tiling.counts
    counts[~cell.pbc] = [len(axis.nodes.widths) for axis in open_axes]
    _check_fits(medium, cell, counts, families, for_atoms)

    axes = [even_axis(int(count)) for count in counts]
    first = np.zeros(3, int)
    for index, axis in zip(np.flatnonzero(~cell.pbc), open_axes, strict=True):
        axes[index] = axis.nodes
        first[index] = axis.first
    is_plain = families == 3 and not open_axes
    grid = Grid(counts, cell_lengths(node_cell) * counts) if is_plain else ShapedGrid(node_cell, axes)
    return Box(grid, node_cell, cell.origin, first)
