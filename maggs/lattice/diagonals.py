"""The outflow along the links that a skewed lattice has beside those along its axes."""

from collections.abc import Sequence

import numpy as np

from maggs._runtime import inlined, kernel, run_threaded
from maggs._types import Array
from maggs.lattice.network import wrap
from maggs.lattice.selling import Step


def add_diagonal_outflow(links: Array, steps: Sequence[Step], values: Array, out: Array, *, resistances: bool) -> float:
    """Add to `out` the flux that the potential `values` drives out of each node, and return Σ flux × drop.

    `values` and `out` have the shape (nx, ny, nz). `links` (steps, nx, ny, nz) holds the conductances of the diagonal
    families. If it holds `resistances` instead, the outflow is subtracted, as a residual needs.
    """
    if not steps:
        return 0.0
    nx = len(values)
    sums = np.zeros(nx)
    work = len(steps) * values.size
    run_threaded(_add_outflow, nx, work, links, np.array(steps), resistances, values, out, sums)
    return 0.5 * float(sums.sum())  # Every link is met from both ends.


@inlined
def _add_row_outflow(links: Array, resistances: bool, here: Array, there: Array, out: Array) -> float:
    """Handle the links from the potentials `here` to those `there`, as many as `there` is long."""
    total = out.dtype.type(0)
    if resistances:
        for k in range(len(there)):
            flux = (here[k] - there[k]) / links[k]
            out[k] -= flux
            total += flux * (here[k] - there[k])
    else:
        for k in range(len(there)):
            flux = (here[k] - there[k]) * links[k]
            out[k] += flux
            total += flux * (here[k] - there[k])
    return total


@kernel
def _add_outflow(
    start: int, stop: int, links: Array, steps: Array, resistances: bool, values: Array, out: Array, sums: Array
) -> None:
    """Each node looks both ways along each step, so a thread writes only to its own planes."""
    nx, ny, nz = values.shape
    for i in range(start, stop):
        for family in range(len(steps)):
            for sign in (1, -1):
                other_i = (i + sign * steps[family, 0]) % nx
                shift = (sign * steps[family, 2]) % nz
                wraps = nz - shift  # From this node of a row on, the links wrap round.
                total = 0.0
                for j in range(ny):
                    other_j = wrap(j + sign * steps[family, 1], ny)
                    here = values[i, j]
                    there = values[other_i, other_j]
                    row = out[i, j]
                    # A link is stored at the node that it leaves, which is the other one when looking backwards.
                    own_links = links[family, i, j]
                    their_links = links[family, other_i, other_j]
                    straight = own_links if sign > 0 else their_links[shift:]
                    total += _add_row_outflow(straight, resistances, here, there[shift:], row)
                    if shift:
                        wrapped = own_links[wraps:] if sign > 0 else their_links
                        total += _add_row_outflow(wrapped, resistances, here[wraps:], there[:shift], row[wraps:])
                sums[i] += total
