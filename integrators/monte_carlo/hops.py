"""The lattice gas's move: a charge hops to the next node, and the link between them takes up its flux."""

import numpy as np

from integrators.field import OWN, Links
from maggs._runtime import allocating_kernel
from maggs._types import Array


@allocating_kernel
def hop_charges(
    links: Links, sites: Array, charges: Array, mobile: Array, dimensions: int, kT: float, rng: np.random.Generator
) -> int:
    """Try as many hops as there are mobile atoms, and return how many were accepted."""
    shape = links.flux.shape[1:]
    occupied = np.zeros(shape, np.bool_)
    for atom in range(len(sites)):
        occupied[sites[atom, 0] % shape[0], sites[atom, 1] % shape[1], sites[atom, 2] % shape[2]] = True
    accepted = 0
    for _ in range(len(mobile)):
        atom, direction = mobile[int(rng.random() * len(mobile))], int(rng.random() * 2 * dimensions)
        axis, sign = direction // 2, 1 - 2 * (direction % 2)
        i, j, k = sites[atom, 0], sites[atom, 1], sites[atom, 2]
        here = (i % shape[0], j % shape[1], k % shape[2])
        there = (
            (i + sign * (axis == 0)) % shape[0],
            (j + sign * (axis == 1)) % shape[1],
            (k + sign * (axis == 2)) % shape[2],
        )
        tail = here if sign > 0 else there
        link, change = (axis, tail[0], tail[1], tail[2]), -sign * charges[atom]
        cost = links.bands[axis, OWN, tail[0], tail[1], tail[2]] * change * (links.flux[link] + 0.5 * change)
        if not occupied[there] and cost < kT * rng.standard_exponential():
            links.flux[link] += change
            occupied[here], occupied[there] = False, True
            sites[atom, axis] += sign
            accepted += 1
    return accepted
