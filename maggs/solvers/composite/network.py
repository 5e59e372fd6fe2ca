"""A composite lattice with its permittivity: a network of conductances, and the flux that a potential drives in it."""

from typing import NamedTuple

import numpy as np

from maggs._runtime import kernel, load, picked, run_threaded, store, total
from maggs._types import Array
from maggs.lattice import HALF, TILE, TILE_NODES, CompositeLattice
from maggs.solvers.composite.rows import ONE_ON, PLANE, inflow, row_at, zeros_like


class JoinLinks(NamedTuple):
    """The joins as kernels take them; see `maggs.lattice.Joins`."""

    fine: Array  # (joins, 4)
    coarse: Array  # (joins,)
    conductances: Array  # (joins,): of each of the four links


class CompositeNetwork:
    """From the `permittivity` of every link, as a float32 link array, which it takes over. It never changes.

    The links of a join have the permittivity of the coarser level's own link through the same face. Half of
    the joins to infinity have no such link, and read tile 0's, so that must hold the solvent's permittivity too.

    Attributes:
        links: the conductances, (3, nodes); zero where a link is not between two leaves of one level.
        joins: all of them, from the finest level on.
        join_spans: for each level that has leaves, which of the `joins` lie round it.
        join_links: for each join, the link whose permittivity it has, as an index in a flat link array.
        coarse_links: the conductances (3, coarse nodes) that each coarse level has on its own, covered nodes included.
    """

    def __init__(self, lattice: CompositeLattice, permittivity: Array) -> None:
        self.lattice = lattice
        fine, coarse, self.join_links, weights = lattice.joins
        self.joins = JoinLinks(fine, coarse, weights * permittivity.ravel()[self.join_links])
        self.join_spans = lattice.join_spans
        lattice.weigh_links(permittivity)
        self.links = permittivity.reshape(3, -1)
        self.coarse_links = self._coarsened()

    def subtract_outflow(self, potential: Array, charge: Array) -> float:
        """Take off each node's `charge` the flux that `potential` drives out of it. Return the energy of that flux."""
        tiles = len(potential)
        sums = np.empty(tiles)
        given = self.lattice.neighbours, self.links, potential.reshape(-1), charge.reshape(-1), sums
        run_threaded(_subtract_outflow, tiles, potential.size, *given)
        in_joins = _add_join_outflow(*self.joins, potential.reshape(-1), -1.0, charge.reshape(-1))
        charge[0] = 0  # what went to infinity
        return 0.5 * (float(sums.sum()) + in_joins)

    def apply(self, screening: Array, values: Array, image: Array) -> float:
        """Write to `image` the outflow that `values` drive, plus `screening` × `values`. Return Σ values × image.

        All are float32 node arrays, but without ions `screening` is empty.
        """
        tiles = len(values)
        sums = np.empty(tiles)
        given = self.lattice.neighbours, self.links, screening.reshape(-1), values.reshape(-1), image.reshape(-1), sums
        run_threaded(_apply, tiles, values.size, *given)
        in_joins = _add_join_outflow(*self.joins, values.reshape(-1), 1.0, image.reshape(-1))
        image[0] = 0
        return float(sums.sum()) + in_joins

    def link_energies(self, potential: Array) -> Array:
        """Return ½ × conductance × drop² as a link array."""
        energies = np.empty((3, *potential.shape))
        given = self.lattice.neighbours, self.links, potential.reshape(-1), energies.reshape(3, -1)
        run_threaded(_link_energies, len(potential), 2 * potential.size, *given)
        return energies

    def join_energies(self, potential: Array) -> Array:
        """Return ½ Σ conductance × drop² over the four links of each join."""
        flat = potential.ravel()
        drops = flat[self.joins.fine] - flat[self.joins.coarse, None]
        return 0.5 * self.joins.conductances * np.einsum("nf,nf->n", drops, drops)

    def _coarsened(self) -> Array:
        """Between covered nodes, add up the links that cross their face, and double the length."""
        lattice = self.lattice
        coarse = self.links[:, : lattice.coarse_tiles.stop * TILE_NODES].copy()
        for depth, span in enumerate(lattice.spans[:-1]):
            count = span.stop - span.start
            given = span.start, lattice.parents, coarse if depth else self.links, coarse
            run_threaded(_coarsen, count, count * TILE_NODES, *given)
            if depth < lattice.outermost:
                joins = self.join_spans[depth]
                axes, nodes = np.divmod(self.join_links[joins], lattice.size)
                coarse[axes, nodes] = 3 * self.joins.conductances[joins]  # four links, and ⁴⁄₃ of their length
        return coarse


@kernel
def _subtract_outflow(
    start: int, stop: int, neighbours: Array, links: Array, potential: Array, charge: Array, sums: Array
) -> None:
    for tile in range(start, stop):
        twice_the_energy = zeros_like(potential)
        for i in range(TILE):
            for j in range(TILE):
                row = row_at(neighbours, tile, i, j)
                own = load(potential, row.here)
                gained = inflow(links, potential, row, own)
                store(charge, row.here, load(charge, row.here) + gained)
                twice_the_energy = twice_the_energy - own * gained
        sums[tile] = total(twice_the_energy)


@kernel
def _apply(
    start: int, stop: int, neighbours: Array, links: Array, screening: Array, values: Array, image: Array, sums: Array
) -> None:
    zeros = zeros_like(values)
    for tile in range(start, stop):
        products = zeros
        for i in range(TILE):
            for j in range(TILE):
                row = row_at(neighbours, tile, i, j)
                own = load(values, row.here)
                to_ground = own * load(screening, row.here) if len(screening) else zeros
                lost = to_ground - inflow(links, values, row, own)
                store(image, row.here, lost)
                products = products + own * lost
        sums[tile] = total(products)


@kernel
def _add_join_outflow(fine: Array, coarse: Array, conductances: Array, values: Array, sign: float, out: Array) -> float:
    """Add `sign` × the outflow through the joins to `out`, and return Σ flux × drop."""
    products = 0.0
    for join in range(len(coarse)):
        outside = values[coarse[join]]
        through_join = 0.0
        for link in range(4):
            drop = values[fine[join, link]] - outside
            flux = conductances[join] * drop
            out[fine[join, link]] += sign * flux
            through_join += flux
            products += flux * drop
        out[coarse[join]] -= sign * through_join
    return products


@kernel
def _link_energies(start: int, stop: int, neighbours: Array, links: Array, potential: Array, energies: Array) -> None:
    size = links.shape[1]
    for tile in range(start, stop):
        for i in range(TILE):
            for j in range(TILE):
                row = row_at(neighbours, tile, i, j)
                own = load(potential, row.here)
                z_ahead = picked(own, load(potential, row.z_ahead), ONE_ON)
                for axis, ahead in enumerate((load(potential, row.x_ahead), load(potential, row.y_ahead), z_ahead)):
                    link = axis * size + row.here
                    store(energies, link, (own - ahead) * (own - ahead) * load(links, link) * 0.5)


@kernel
def _coarsen(start: int, stop: int, first: int, parents: Array, links: Array, coarse: Array) -> None:
    """The links that leave a parent along an axis start at those of its children that lie ahead along that axis."""
    for tile in range(first + start, first + stop):
        for axis, (ahead, aside, above) in enumerate(((PLANE, TILE, 1), (TILE, PLANE, 1), (1, PLANE, TILE))):
            own = links[axis]
            for i in range(HALF):
                for j in range(HALF):
                    for k in range(HALF):
                        in_octant = i * PLANE + j * TILE + k
                        link = tile * TILE_NODES + 2 * in_octant + ahead
                        crossing = own[np.uint64(link)] + own[np.uint64(link + aside)]
                        crossing += own[np.uint64(link + above)] + own[np.uint64(link + aside + above)]
                        coarse[axis, np.uint64(parents[tile] + in_octant)] = 0.5 * crossing
