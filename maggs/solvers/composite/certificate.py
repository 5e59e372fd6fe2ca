"""The error certificate on a composite lattice. `maggs.solvers.certificate` gives the reasoning.

The flux that a potential drives leaves a residual charge on each leaf. The *mismatch* is a further flux that carries
just that charge away, so that the sum of the two obeys Gauss's law exactly. The energy then lies at most
½ Σ mismatch² / conductance above the functional's value, and the minimum lies between them.

The mismatch is built from the coarsest level down. There, eight nodes send all that lies within them to infinity. Each
parent then shares the flux through each of its faces among the four children behind that face, and balances its
children against each other along the twelve links between them.
"""

import numpy as np

from maggs._runtime import inlined, kernel, run_threaded
from maggs._types import Array
from maggs.lattice import HALF, TILE, TILE_NODES, CompositeLattice
from maggs.solvers.composite.network import CompositeNetwork
from maggs.solvers.composite.rows import PLANE


def fill_mismatch(lattice: CompositeLattice, residual: Array, scale: float, mismatch: Array) -> None:
    """Write to a float32 link array the flux that takes `scale` × `residual` out of each leaf.

    Every face of every level gets its flux. Each link of a join carries a quarter of that on the coarser level's link.
    This overwrites the residual of the covered nodes.
    """
    lattice.fill_parents(residual, 1.0)
    _send_to_infinity(lattice, residual, scale, mismatch)
    flat = residual.reshape(-1), scale, mismatch.reshape(3, -1)
    for span in reversed(lattice.spans[:-1]):
        count = span.stop - span.start
        run_threaded(
            _share_among_children, count, 3 * count * TILE_NODES, span.start, lattice.neighbours, lattice.parents, *flat
        )
    residual[lattice.coarse_tiles] *= lattice.is_coarse_leaf


def mismatch_energy(network: CompositeNetwork, mismatch: Array) -> float:
    """Return ½ Σ mismatch² / conductance, over the links and the joins."""
    rows = 3 * mismatch.shape[1]
    sums = np.empty(rows)
    run_threaded(_sum_squares, rows, mismatch.size, network.links.reshape(rows, -1), mismatch.reshape(rows, -1), sums)
    through_joins = mismatch.ravel()[network.join_links].astype(float)
    in_joins = (through_joins**2 / (4 * network.joins.conductances)).sum()
    return 0.5 * float(sums.sum() + in_joins)


def _send_to_infinity(lattice: CompositeLattice, residual: Array, scale: float, mismatch: Array) -> None:
    """Each of the eight covered nodes of the coarsest level sends a third of its charge ahead along each axis.

    None goes the other way, because the joins there have no link to carry it.
    """
    depth = len(lattice.levels) - 1
    mismatch[:, : lattice.spans[depth].stop] = 0
    nodes = lattice.nodes_at(depth, np.moveaxis(np.indices((2, 2, 2)), 0, -1) - 1)
    thirds = scale / 3 * residual.ravel()[nodes]
    for axis in range(3):
        mismatch[axis].ravel()[nodes] = thirds.cumsum(axis)


@inlined
def _node_behind(neighbours: Array, node: int, axis: int, stride: int) -> int:
    tile = node // TILE_NODES
    in_tile = node - tile * TILE_NODES
    is_on_side = in_tile & (stride * (TILE - 1)) == 0
    return neighbours[tile, axis, 0] + in_tile + (TILE - 1) * stride if is_on_side else node - stride


@kernel
def _share_among_children(
    start: int, stop: int, first: int, neighbours: Array, parents: Array, residual: Array, scale: float, flux: Array
) -> None:
    """With the mean of its parent's two faces, each inner link would take an eighth of the parent's charge from each
    child. So it also carries what evens out the children: first in pairs along x, then those along y, and then along z.

    So an inner link carries ½ (ahead + behind + Δq), with a quarter of the flux through each of the parent's two faces
    and the difference Δq between the charges at its ends.
    """
    for tile in range(first + start, first + stop):
        for number in range(HALF**3):  # The tile's parents fill an octant of a coarser tile.
            i, j, k = number // HALF**2, number // HALF % HALF, number % HALF
            in_octant = i * PLANE + j * TILE + k
            parent = parents[tile] + in_octant
            corner = tile * TILE_NODES + 2 * in_octant
            for axis, (along, aside, above) in enumerate(((PLANE, TILE, 1), (TILE, PLANE, 1), (1, PLANE, TILE))):
                ahead = 0.25 * flux[axis, np.uint64(parent)]
                behind = 0.25 * flux[axis, np.uint64(_node_behind(neighbours, parent, axis, along))]
                starts = corner, corner + aside, corner + above, corner + aside + above
                first_step = residual[np.uint64(starts[0])] - residual[np.uint64(starts[0] + along)]
                second_step = residual[np.uint64(starts[1])] - residual[np.uint64(starts[1] + along)]
                third_step = residual[np.uint64(starts[2])] - residual[np.uint64(starts[2] + along)]
                fourth_step = residual[np.uint64(starts[3])] - residual[np.uint64(starts[3] + along)]
                if axis > 0:  # The pairs along x are even by now.
                    first_step = second_step = 0.5 * (first_step + second_step)
                    third_step = fourth_step = 0.5 * (third_step + fourth_step)
                if axis > 1:  # And so are those along y.
                    first_step = second_step = third_step = fourth_step = 0.5 * (first_step + third_step)
                for link, step in enumerate((first_step, second_step, third_step, fourth_step)):
                    flux[axis, np.uint64(starts[link])] = 0.5 * (ahead + behind + scale * step)
                    flux[axis, np.uint64(starts[link] + along)] = ahead


@kernel
def _sum_squares(start: int, stop: int, conductances: Array, flux: Array, sums: Array) -> None:
    for row in range(start, stop):
        squares = np.float64(0)
        for link in range(flux.shape[1]):
            square = flux[row, link] * flux[row, link]
            squares += square / conductances[row, link] if conductances[row, link] > 0 else np.float32(0)
        sums[row] = squares
