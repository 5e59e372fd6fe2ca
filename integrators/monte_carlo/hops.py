"""The lattice gas's move: a charge hops to the next node, and the link between them takes up its flux."""

import numpy as np

from integrators.field import OWN, Links
from maggs._runtime import allocating_kernel
from maggs._types import Array


@allocating_kernel
def hop_charges(
    links: Links, sites: Array, charges: Array, mobile: Array, dimensions: int, kT: float, rng: np.random.Generator
) -> int:
    """Try as many hops as there are mobile atoms, and return how many were accepted.

    A charge q that hops forwards along a link changes that link's flux Φ by δ = −q, which keeps Gauss's law. This
    costs r δ (Φ + δ/2), for the link's resistance r. A hop onto an occupied node is refused.

    Args:
        sites: (atoms, 3): the node of each atom, not wrapped into the lattice. They are updated in place.
        charges: (atoms,), in e.
        mobile: the indices of the atoms that may hop.
        dimensions: 2 or 3. Hops run along the first so many axes.
        kT: in eV.
    """
    nx, ny, nz = links.flux.shape[1:]
    occupied = np.zeros((nx, ny, nz), np.bool_)
    for atom in range(len(sites)):
        occupied[sites[atom, 0] % nx, sites[atom, 1] % ny, sites[atom, 2] % nz] = True

    accepted = 0
    for _ in range(len(mobile)):
        atom = mobile[int(rng.random() * len(mobile))]
        direction = int(rng.random() * 2 * dimensions)
        axis = direction // 2
        sign = 1 if direction % 2 == 0 else -1

        i = sites[atom, 0]
        j = sites[atom, 1]
        k = sites[atom, 2]
        here = (i % nx, j % ny, k % nz)
        if axis == 0:
            i += sign
        elif axis == 1:
            j += sign
        else:
            k += sign
        there = (i % nx, j % ny, k % nz)

        tail = here if sign > 0 else there  # A link is indexed by the node at its low end.
        link = (axis, tail[0], tail[1], tail[2])
        resistance = links.bands[axis, OWN, tail[0], tail[1], tail[2]]
        change = -sign * charges[atom]
        cost = resistance * change * (links.flux[link] + 0.5 * change)
        if not occupied[there] and cost < kT * rng.standard_exponential():
            links.flux[link] += change
            occupied[here] = False
            occupied[there] = True
            sites[atom, axis] += sign
            accepted += 1
    return accepted
