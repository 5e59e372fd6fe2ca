"""Finds where a fixed map varies along the open axes, so that the lattice can be even there."""

import itertools
from typing import NamedTuple

import numpy as np

from maggs._types import Array
from maggs.media.fixed_map import FixedMap, map_values
from maggs.media.shapes import DielectricSlab, DielectricSphere, MapFunction
from maggs.media.system import UserCell

# How far from the atoms a function is looked at, in Å: for layers, and for shapes that need all three axes even.
_LAYER_HORIZON, _HORIZON = 200.0, 30.0
_STEP = 0.1  # Å, along the lines of sight
_LINES = 12  # along each periodic vector


class Survey(NamedTuple):
    low: Array  # along each open direction, from the cell's origin; ∞ where nothing varies
    high: Array
    least: float  # of the map's values
    most: float


def survey(name: str, source: FixedMap, cell: UserCell, directions: Array, low: Array, high: Array) -> Survey:
    """The atoms reach from `low` to `high` along the `directions`."""
    nowhere = np.full(len(directions), np.inf)
    if not callable(source):
        corners = np.array(list(itertools.product((0, 1), repeat=3))) @ cell.vectors @ directions.T
        extent = (corners.min(axis=0), corners.max(axis=0)) if source.ndim else (nowhere, -nowhere)
        return Survey(extent[0], extent[1], float(source.min()), float(source.max()))
    if isinstance(source, DielectricSphere):
        centre, size = directions @ (source.center - cell.origin), source.radius + 3 * source.width
        return Survey(centre - size, centre + size, *sorted((source.inside, source.outside)))
    found = _look(name, source, cell, directions, (low, high), _LAYER_HORIZON)
    if np.isfinite(found.low).sum() > 1:
        found = _look(name, source, cell, directions, (low, high), _HORIZON)
    if isinstance(source, DielectricSlab):  # it may lie further off still
        return Survey(found.low, found.high, *sorted((source.inside, source.outside)))
    return found


def _look(
    name: str, source: MapFunction, cell: UserCell, directions: Array, atoms: tuple[Array, Array], horizon: float
) -> Survey:
    """Along lines of sight through the middle of the atoms."""
    (low, high), values = atoms, []
    first, last, middle = np.full(len(low), np.inf), np.full(len(low), -np.inf), 0.5 * (low + high)
    across = np.array(list(itertools.product(np.arange(_LINES) / _LINES, repeat=int(cell.pbc.sum()))))
    for row, direction in enumerate(directions):
        along = _STEP * np.arange((low[row] - horizon) // _STEP, (high[row] + horizon) // _STEP)
        starts = cell.origin + across @ cell.vectors[cell.pbc] + middle @ directions - middle[row] * direction
        lines = map_values(name, source, list(np.moveaxis(starts[:, None] + np.outer(along, direction), -1, 0)), cell)
        changes = np.flatnonzero((np.abs(np.diff(lines)) > 2e-4 * lines[:, 1:] + 2e-6).any(axis=0))
        if len(changes):
            first[row], last[row] = along[changes[0]], along[changes[-1] + 1]
        values += [float(lines.min()), float(lines.max())]
    return Survey(first, last, min(values), max(values))
