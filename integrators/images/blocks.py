"""Cuts the solvent into blocks, in each of which the images are a polynomial, and picks the points to fit it at.

The box is first cut into equal *cells*. A block is one cell near a boundary, and a box of many further away.
"""

from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from integrators.images.surface import Region
from integrators.images.tables import NO_BLOCK
from maggs._types import Array

# Takes points (..., 3) to their distances (...) from the nearest boundary, in Å. They are negative outside the solvent.
Distances = Callable[[Array], Array]

SAMPLES = 64  # in each block
_CANDIDATES_PER_AXIS = 6
_WIDEST_GAP = 0.62  # between neighbouring candidates, in half sides
_MARGIN = 0.8  # The polynomials hold down to this share of the ions' closest approach.
_MOST_OF_A_PERIOD = 0.3  # that one block may span


class Blocks(NamedTuple):
    """Lengths are in Å."""

    region: Region  # the box that the cells fill
    cells: Array  # (nx, ny, nz): the block of each cell, or NO_BLOCK deep within a body
    centres: Array  # (blocks, 3): of the part of each block that lies in the solvent
    half_sides: Array  # (blocks, 3): of that part
    samples: Array  # (blocks, SAMPLES, 3): the points to fit at, from −1 to 1 across that part
    distances: Array  # (blocks, SAMPLES): of those from the nearest boundary. It is NaN for a sample that is unused.

    def points(self, some: Array | slice = slice(None)) -> Array:
        """Return the samples' positions in `some` blocks, or in all: (blocks, SAMPLES, 3)."""
        return self.centres[some, None] + self.samples[some] * self.half_sides[some, None]


def lay_blocks(region: Region, distances_of: Distances, approach: float, side: float, period: float) -> Blocks:
    """Cover all solvent that is at least `approach` from a boundary, with blocks of about `side` at that distance.

    `period` is the cell's shortest.
    """
    counts = np.ceil(region.sides / min(side, _MOST_OF_A_PERIOD * period)).astype(int)
    cell_sides = region.sides / counts
    lows, highs = _bisect(region, counts, distances_of, approach, side, period)
    centres = region.corner + (lows + highs) / 2 * cell_sides
    half_sides = (highs - lows) / 2 * cell_sides

    least_distance = _MARGIN * approach
    distances = distances_of(centres[:, None] + _candidates() * half_sides[:, None])

    # Where a boundary cuts a block, too few candidates may be left. So they are drawn in round the part that counts.
    is_valid = distances >= least_distance
    is_cut = is_valid.any(axis=1) & ~is_valid.all(axis=1)
    low, high = _extent_of(is_valid[is_cut])
    centres[is_cut] += (low + high) / 2 * half_sides[is_cut]
    half_sides[is_cut] *= (high - low) / 2
    distances[is_cut] = distances_of(centres[is_cut, None] + _candidates() * half_sides[is_cut, None])

    is_kept = (distances >= least_distance).any(axis=1)
    distances = np.where(distances >= least_distance, distances, np.nan)[is_kept]
    chosen = np.argsort(np.isnan(distances), axis=1, kind="stable")[:, :SAMPLES]
    return Blocks(
        region=region,
        cells=_number_cells(counts, lows[is_kept], highs[is_kept], region.pbc),
        centres=centres[is_kept],
        half_sides=half_sides[is_kept],
        samples=_candidates()[chosen],
        distances=np.take_along_axis(distances, chosen, axis=1),
    )


def _bisect(
    region: Region, counts: Array, distances_of: Distances, approach: float, side: float, period: float
) -> tuple[Array, Array]:
    """Halve the box until each part is small for its distance from the boundaries.

    Return each part's first cell and the one beyond its last, both (blocks, 3).
    """
    cell_sides = region.sides / counts
    lows, highs = np.zeros((1, 3), int), counts[None]
    done = []
    while len(lows):
        sides = (highs - lows) * cell_sides
        longest = sides.max(axis=1)
        distances = distances_of(region.corner + (lows + highs) / 2 * cell_sides)
        may_hold_solvent = distances + np.linalg.norm(sides, axis=1) / 2 > 0
        allowed = np.minimum(side * (distances - longest / 2) / approach, _MOST_OF_A_PERIOD * period)
        is_final = (longest <= allowed) | (highs - lows == 1).all(axis=1)
        done.append(np.stack([lows, highs])[:, may_hold_solvent & is_final])

        lows, highs, sides = (part[may_hold_solvent & ~is_final] for part in (lows, highs, sides))
        is_cut_axis = np.arange(3) == (sides * (highs - lows > 1)).argmax(axis=1)[:, None]
        middles = (lows + highs) // 2
        lows, highs = (
            np.vstack([lows, np.where(is_cut_axis, middles, lows)]),
            np.vstack([np.where(is_cut_axis, middles, highs), highs]),
        )
    lows, highs = np.concatenate(done, axis=1)
    return lows, highs


@cache
def _candidates() -> Array:
    """Return a Chebyshev grid (candidates, 3) from −1 to 1, ordered so that each is the furthest from those before."""
    line = np.cos(np.linspace(0, np.pi, _CANDIDATES_PER_AXIS))
    steps = np.indices((_CANDIDATES_PER_AXIS,) * 3).reshape(3, -1).T
    squares = np.full(len(steps), np.inf)
    order = []
    for _ in steps:
        order.append(int(squares.argmax()))
        squares = np.minimum(squares, ((steps - steps[order[-1]]) ** 2).sum(axis=1))
    return line[steps[order]]


def _extent_of(is_valid: Array) -> tuple[Array, Array]:
    """Return the corners (blocks, 3), from −1 to 1, of a box round the valid candidates (blocks, candidates)."""
    valid = np.where(is_valid[..., None], _candidates(), np.nan)
    low = np.nanmin(valid, axis=1) - _WIDEST_GAP
    high = np.nanmax(valid, axis=1) + _WIDEST_GAP
    return low.clip(-1), high.clip(max=1)


def _number_cells(counts: Array, lows: Array, highs: Array, pbc: Array) -> Array:
    """Return the block of each cell. A cell that has none borrows a neighbour's, in case a sliver of it was missed."""
    cells = np.full(counts, NO_BLOCK, np.int32)
    for block, (low, high) in enumerate(zip(lows, highs, strict=True)):
        cells[tuple(map(slice, low, high))] = block
    padded = cells
    for axis, is_periodic in enumerate(pbc):
        widths = np.outer(np.arange(3) == axis, [1, 1])
        padded = np.pad(padded, widths, "wrap" if is_periodic else "edge")
    for steps_away in (1, 2, 3):  # across a face, an edge, and a corner
        footprint = ndimage.generate_binary_structure(3, steps_away)
        borrowed = ndimage.maximum_filter(padded, footprint=footprint)[1:-1, 1:-1, 1:-1]
        cells = np.where(cells == NO_BLOCK, borrowed, cells)
    return cells
