"""Which tiles a composite lattice has: fine ones round the atoms or round a focus, inside ever coarser ones."""

import math

import numpy as np

from maggs._checks import atom_mask, warn_user
from maggs._runtime import check_nodes_fit
from maggs._types import Array
from maggs.lattice import OUTERMOST_TILES, TILE, TILE_NODES, CompositeLattice, Tiles, tiles_round
from maggs.media.box import Box
from maggs.media.cavity import cavity_margin
from maggs.media.electrolyte import ion_margin
from maggs.media.medium import Medium, Structure
from maggs.media.planning.memory import atoms_memory
from maggs.media.planning.open_axes import debye_length
from maggs.media.system import UserCell
from maggs.media.tiled_box import TiledBox, in_steps_of_level

# The joins lie in the solvent, which screens their error. It is 2e-5 of the energy at 40 : 1, and 1e-3 at 2 : 1.
_LEAST_CONTRAST = 3.0
_TIGHTEST_ACCURACY = 1e-6  # Its conductances have single precision.
_COARSEST_SOLUTE = 1.25  # Å: the widest spacing that the atoms get away from a focus
FOCUS_REACH = 5.0  # Å beyond the spheres of the focus's atoms
_SPARE_NODES = 2  # between a surface and a join
_LEAST_MARGIN = 2.6  # Å. It is what the usual ions need, so that a salt's effect is not mixed with a change of tiles.
_SLACK = 0.4  # Å, for atoms that have forces to move into
_MOST_TILES = 1.25  # An earlier lattice serves while it has at most this many times the tiles of a new one.
# The outermost level reaches this many times as far as the maps. Its ends send back a third of a dipole's potential,
# which is then about 1% of it at the maps' edge.
_REACH_OVER_MAPS = 3.0
_DEBYE_LENGTHS = 5.0  # that it reaches beyond the atoms
_BYTES_PER_NODE, _BYTES_PER_NODE_FOR_IONS = 66, 14
_BYTES_PER_SITE = 24  # for each node, if the ions have a size
_ADVICE = "use a wider spacing, or a focus"


def can_be_composite(medium: Medium, cell: UserCell) -> bool:
    """A composite lattice needs a cavity in a plain solvent that has no end."""
    if cell.pbc.any() or medium.cavity is None or medium.permittivity.number is None:
        return False
    if medium.accessibility is not None or medium.has_counts or medium.applied_field.any():
        return False
    if medium.method not in ("auto", "newton") or medium.accuracy < _TIGHTEST_ACCURACY:
        return False
    return medium.permittivity.number >= _LEAST_CONTRAST * medium.cavity.solute


def warn_of_lost_focus() -> None:
    warn_user(
        "focus needs a Cavity in a uniform solvent of at least three times the solute's permittivity, open boundaries, "
        "method='auto', an accuracy of 1e-6 or looser, and no applied_field or accessibility; so it is ignored"
    )


def solute_depth(medium: Medium, spacing: float) -> int:
    """The coarsest level that atoms lie on."""
    if medium.focus is None:
        return 0
    return max(math.floor(math.log2(_COARSEST_SOLUTE / spacing)), 0)


def lay_tiles(medium: Medium, structure: Structure, box: Box) -> TiledBox:
    """The finest nodes lie where those of the plain lattice `box` do."""
    spacing = float(box.node_cell[0, 0])
    middle = 0.5 * (structure.positions.min(axis=0) + structure.positions.max(axis=0))
    tile_side = TILE * spacing
    origin = box.anchor + tile_side * np.round((middle - box.anchor) / tile_side)
    slack = 0.0 if medium.has_molecular_surface else _SLACK
    return _nested(medium, structure, _needed_tiles(medium, structure, origin, spacing, slack), origin, spacing)


def follow_atoms(tiles: TiledBox, medium: Medium, structure: Structure, box: Box) -> TiledBox:
    """For atoms that have moved a little. Tiles are added where they have gone, and none is dropped until many can be.

    So a molecule that only vibrates soon has a lattice that never changes again.
    """
    levels = tiles.lattice.levels
    needed = _needed_tiles(medium, structure, tiles.origin, tiles.spacing, 0.0)
    reaches_far_enough = tiles.lattice.outermost >= _least_depth(medium, structure, tiles.origin, tiles.spacing)
    if reaches_far_enough and all(map(Tiles.holds, levels, needed)):
        return tiles
    wanted = _needed_tiles(medium, structure, tiles.origin, tiles.spacing, _SLACK)
    grown = list(map(Tiles.joined, wanted, levels))
    if len(grown[0]) > _MOST_TILES * len(wanted[0]):
        return lay_tiles(medium, structure, box)
    return _nested(medium, structure, grown, tiles.origin, tiles.spacing)


def _needed_tiles(medium: Medium, structure: Structure, origin: Array, spacing: float, slack: float) -> list[Tiles]:
    """For each level that atoms lie on, from the finest on."""
    coarsest = solute_depth(medium, spacing)
    places = (structure.positions - origin) / spacing
    in_focus = None if medium.focus is None else atom_mask("focus", medium.focus, len(places))
    levels = []
    for depth in range(coarsest + 1):
        step = 2**depth * spacing
        centres = in_steps_of_level(places, depth)
        tiles = tiles_round(centres, (structure.radii + _margin(medium, step) + slack) / step)
        if in_focus is not None and depth < coarsest:
            reaches = structure.radii[in_focus] + FOCUS_REACH + slack
            tiles = tiles.shared_with(tiles_round(centres[in_focus], reaches / step))
        levels.append(tiles)
    return levels


def _margin(medium: Medium, step: float) -> float:
    """How far beyond its radius an atom needs the nodes of a level that has this spacing, in Å."""
    assert medium.cavity is not None
    of_solute = max(medium.cavity.probe, cavity_margin(medium.cavity)) + _SPARE_NODES * step
    of_ions = ion_margin(medium.electrolyte) if medium.electrolyte else 0.0
    return max(of_solute, of_ions, _LEAST_MARGIN)


def _nested(medium: Medium, structure: Structure, of_solute: list[Tiles], origin: Array, spacing: float) -> TiledBox:
    """Let each level hold the last with nodes to spare, and add levels of plain solvent until they reach far enough."""
    levels = [of_solute[0]]
    for tiles in of_solute[1:]:
        levels.append(tiles.joined(levels[-1].widened().coarsened()))
    least_depth = max(_least_depth(medium, structure, origin, spacing), len(of_solute))
    while len(levels) <= least_depth or not OUTERMOST_TILES.holds(levels[-1]):
        levels.append(levels[-1].widened().coarsened())
    levels[-1] = OUTERMOST_TILES

    bytes_per_node = _BYTES_PER_NODE
    if medium.species:
        bytes_per_node += _BYTES_PER_NODE_FOR_IONS * len(medium.ion_radii) + _BYTES_PER_SITE * bool(medium.site_volume)
    check_nodes_fit(TILE_NODES * sum(map(len, levels)), bytes_per_node, _ADVICE, atoms_memory(medium, structure))
    return TiledBox(CompositeLattice(levels), spacing, origin, len(of_solute) - 1)


def _least_depth(medium: Medium, structure: Structure, origin: Array, spacing: float) -> int:
    """Of an outermost level that holds the maps and the ions, and at whose ends only a net charge is felt."""
    size = float((np.abs(structure.positions - origin) + structure.radii[:, None]).max())
    reach = _REACH_OVER_MAPS * (size + medium.padding)
    if medium.has_reservoir:
        assert medium.permittivity.number is not None
        reach = max(reach, size + _DEBYE_LENGTHS * debye_length(medium, medium.permittivity.number))
    return math.ceil(math.log2(reach / (-OUTERMOST_TILES.first_node[0] * spacing)))
