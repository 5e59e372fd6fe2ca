"""Spline charges on a lattice, with their field and the corrections that make them interact by Coulomb's law."""

from functools import partial
from typing import NamedTuple

import numpy as np

from integrators.field.corrections import OWN_TERMS, Model, all_own_terms, empty_scratch
from integrators.field.currents import Splines
from integrators.field.flux import FOURTH_ORDER, Field
from integrators.field.forces import Sources, add_field_forces, correction_forces
from integrators.field.green import make_tables
from integrators.neighbours import fill_cells, make_cells
from maggs._runtime import check_grid_fits, run_threaded
from maggs._types import Array
from maggs.media import FixedMap, UserCell, cell_box, sample_permittivity
from maggs.particles import spline_table, spread

_BYTES_PER_NODE = 500
_MAP_SPACING = 1.0  # Å; what a function's interfaces get, unless the user knows better


class Smearing(NamedTuple):
    order: int
    reach: float  # of the pair correction, in spacings


def is_uniform(permittivity: FixedMap) -> bool:
    return not callable(permittivity) and permittivity.min() == permittivity.max()


def spacing_for_map(permittivity: FixedMap, lengths: Array) -> float:
    """The widest spacing that resolves a map."""
    if is_uniform(permittivity):
        return np.inf
    if callable(permittivity):
        return _MAP_SPACING
    varies = [np.ptp(permittivity, axis=axis).any() for axis in range(3)]
    return float((lengths / permittivity.shape)[varies].min())


def lattice_shape(lengths: Array, spacing: float, smearing: Smearing) -> tuple[int, ...]:
    """Node counts for at most this spacing, and enough that a pair correction meets one image only."""
    counts = np.ceil(lengths / min(spacing, lengths.min() / np.ceil(2 * smearing.reach + 1)) - 1e-6)
    check_grid_fits(counts.tolist(), _BYTES_PER_NODE, "use a wider spacing, a looser accuracy or a smaller cell")
    return tuple(int(n) for n in counts)


class LatticeCharges:
    """Positions are along the cell's own axes, and need not be wrapped."""

    def __init__(
        self, charges: Array, cell: UserCell, permittivity: FixedMap, shape: tuple[int, ...], smearing: Smearing
    ) -> None:
        box = cell_box(cell.vectors, shape)
        lengths = np.array(box.grid.lengths)
        nodes, links = sample_permittivity(permittivity, box, cell)
        if links.min() == links.max():
            nodes, links = nodes[:1, :1, :1], np.asarray(links.min())
        self.charges, self.field = charges, Field(box.grid, links, FOURTH_ORDER)
        tables = make_tables(box.grid.spacing, smearing.order, smearing.reach * max(box.grid.spacing))
        splines = Splines(spline_table(smearing.order), np.array(box.grid.spacing), np.array(shape))
        self.model = Model(splines, tables, nodes.ravel() ** -0.5, lengths)
        self.scratch = empty_scratch()
        self._cells = make_cells(lengths, tables.cutoff, len(charges))

    def node_charges(self, positions: Array) -> Array:
        return spread(
            positions / self.model.lengths, self.charges, self.field.grid.shape, len(self.model.splines.table)
        )

    def own_terms(self, positions: Array) -> Array:
        terms = np.empty((len(positions), OWN_TERMS))
        run_threaded(all_own_terms, len(terms), 300 * len(terms), self.model, positions, terms, scratch=empty_scratch)
        return terms

    def corrections(self, positions: Array) -> tuple[float, Array]:
        """Their energy and their forces."""
        count = len(positions)
        energies, forces = np.empty(count), np.empty((count, 3))
        fill_cells(self._cells, positions)
        arguments = (
            self.model,
            self._cells,
            Sources(positions, self.charges, self.own_terms(positions)),
            energies,
            forces,
        )
        run_threaded(correction_forces, count, 1000 * count, *arguments, scratch=partial(np.empty, count, np.int64))
        return float(energies.sum()), forces

    def forces(self, positions: Array, drops: Array) -> Array:
        forces = self.corrections(positions)[1]
        arguments = (self.model, positions, self.charges, drops, forces)
        run_threaded(add_field_forces, len(forces), 500 * len(forces), *arguments, scratch=empty_scratch)
        return forces
