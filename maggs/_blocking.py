"""The standard error of a mean of correlated samples, by blocking.

Successive samples are summed into *blocks*. Once these are much longer than the correlation time, their means are
independent, and their scatter gives the error (Flyvbjerg and Petersen, J. Chem. Phys. 91, 461). Blocks of B times the
shortest length count as long enough if B³ > 2 n (σ_B/σ₁)⁴, where n is the number of the shortest blocks and σ_B is the
error that the longer ones give (Lee and others, Phys. Rev. E 83, 066706).
"""

import numpy as np

from maggs._types import Array

_FEWEST_BLOCKS = 8  # from which an error is worth stating


def blocked_error(excesses: Array) -> tuple[Array, Array]:
    """Return the standard errors (values,), and whether the run was long enough to find each.

    `excesses` (blocks, values) is what each of the shortest blocks adds to the whole run's mean, beyond its share.
    Where the run was too short, the error is the greatest that any blocks give, and likely too small. One block has ∞.
    """
    count, width = excesses.shape
    is_found = np.zeros(width, bool)
    if count < 2:
        return np.full(width, np.inf), is_found
    shortest = excesses.std(axis=0, ddof=1) * np.sqrt(count)
    errors = shortest.copy()
    length = 1
    while len(excesses) >= _FEWEST_BLOCKS:
        of_these = excesses.std(axis=0, ddof=1) * np.sqrt(count / length)
        is_long_enough = length**3 * shortest**4 >= 2 * count * of_these**4
        errors = np.where(is_found, errors, np.where(is_long_enough, of_these, np.maximum(errors, of_these)))
        is_found |= is_long_enough
        excesses = merged_in_pairs(excesses)
        length *= 2
    return errors, is_found


def merged_in_pairs(blocks: Array) -> Array:
    """Add up every two neighbouring rows. An odd one at the end is dropped."""
    pairs = len(blocks) // 2
    return blocks[: 2 * pairs : 2] + blocks[1 : 2 * pairs : 2]
