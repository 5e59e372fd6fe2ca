"""The outflow along the links that a skewed lattice has beside those along its axes."""

from collections.abc import Sequence

import numpy as np

from maggs._runtime import inlined, kernel, run_threaded
from maggs._types import Array
from maggs.lattice.network import wrap
from maggs.lattice.selling import Step


def add_diagonal_outflow(links: Array, steps: Sequence[Step], values: Array, out: Array, *, resistances: bool) -> float:
    """Add the outflow that the potential `values` drives, and return Σ flux × drop.

    `links` holds conductances. If it holds `resistances` instead, the outflow is subtracted, as a residual needs.
    """
    sums = np.zeros(len(values))
    if steps:
        work = len(steps) * values.size
        run_threaded(_add_outflow, len(values), work, links, np.array(steps), resistances, values, out, sums)
    return 0.5 * float(sums.sum())  # every link is met from both ends


@inlined
def _add_run(links: Array, resistances: bool, here: Array, there: Array, out: Array) -> float:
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
    nx, ny, nz = values.shape
    for i in range(start, stop):
        for family in range(len(steps)):
            for sign in (1, -1):
                p, shift = (i + sign * steps[family, 0]) % nx, sign * steps[family, 2] % nz
                rest, total = nz - shift, 0.0
                for j in range(ny):
                    q = wrap(j + sign * steps[family, 1], ny)
                    here, there, row = values[i, j], values[p, q], out[i, j]
                    # A link is stored at the node that it leaves.
                    own, theirs = links[family, i, j], links[family, p, q]
                    total += _add_run(own if sign > 0 else theirs[shift:], resistances, here, there[shift:], row)
                    if shift:
                        wrapped = own[rest:] if sign > 0 else theirs
                        total += _add_run(wrapped, resistances, here[rest:], there[:shift], row[rest:])
                sums[i] += total
