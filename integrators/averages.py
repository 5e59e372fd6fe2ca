"""The mean of correlated samples, and its standard error by blocking.

Successive samples are summed into *blocks*. Once these are much longer than the correlation time, their means are
independent, and their scatter gives the error (Flyvbjerg and Petersen, J. Chem. Phys. 91, 461). Blocks of B times the
shortest length count as long enough if B³ > 2 n (σ_B/σ₁)⁴, where n is the number of the shortest blocks and σ_B is the
error that the longer ones give (Lee and others, Phys. Rev. E 83, 066706).

Each sample has a weight, and the mean is the sum of the values over that of the weights.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from maggs._types import Array

_MOST_BLOCKS = 512  # Then neighbours are merged, so memory does not grow with the run.
_FEWEST_BLOCKS = 8  # from which an error is worth stating
_PREFIX = "average_"  # of the names in a checkpoint


class Average(NamedTuple):
    """All that is kept of some samples. It never changes: adding one returns a new average."""

    blocks: tuple[Array, ...] = ()  # for each: the sums of the values, and last that of the weights
    block_size: int = 1  # in samples. The last block may have fewer.
    samples: int = 0
    last_step: int = -1  # of the run, at which a sample was taken

    def with_sample(self, values: Array, weight: float, step: int) -> "Average":
        """Return the average with one more sample, whose `values` are a flat array."""
        blocks, size = self.blocks, self.block_size
        sample = np.append(values, weight)
        if self.samples == _MOST_BLOCKS * size:
            blocks, size = tuple(_merged(np.array(blocks))), 2 * size
        starts_a_block = self.samples % size == 0
        blocks = (*blocks, sample) if starts_a_block else (*blocks[:-1], blocks[-1] + sample)
        return Average(blocks, size, self.samples + 1, step)

    def total_weight(self) -> float:
        return float(sum(block[-1] for block in self.blocks))

    def mean(self) -> Array:
        sums = np.sum(self.blocks, axis=0)
        return sums[:-1] / sums[-1]

    def error(self) -> tuple[Array, Array]:
        """Return each value's standard error, and whether the run was long enough to find it.

        Where it was not, the error is the greatest that any blocks give, and likely too small. One sample has ∞.
        """
        mean = self.mean()
        whole_blocks = np.array(self.blocks[: self.samples // self.block_size])
        if len(whole_blocks) < 2:
            return np.full(len(mean), np.inf), np.zeros(len(mean), bool)
        # What each block has above its share of the mean, as a part of the mean over the whole run.
        excesses = (whole_blocks[:, :-1] - np.outer(whole_blocks[:, -1], mean)) / self.total_weight()
        count = len(excesses)
        shortest = excesses.std(axis=0, ddof=1) * np.sqrt(count)

        errors = shortest.copy()
        is_found = np.zeros(len(mean), bool)
        length = 1
        while len(excesses) >= _FEWEST_BLOCKS:
            of_these = excesses.std(axis=0, ddof=1) * np.sqrt(count / length)
            is_long_enough = length**3 * shortest**4 >= 2 * count * of_these**4
            errors = np.where(is_found, errors, np.where(is_long_enough, of_these, np.maximum(errors, of_these)))
            is_found |= is_long_enough
            excesses = _merged(excesses)
            length *= 2
        return errors, is_found


def _merged(blocks: Array) -> Array:
    """Add up every two neighbouring rows. An odd one at the end is dropped."""
    pairs = len(blocks) // 2
    return blocks[: 2 * pairs : 2] + blocks[1 : 2 * pairs : 2]


def averages_to_save(averages: Mapping[str, Average]) -> tuple[dict[str, list[int]], dict[str, Array | float]]:
    """Return what a checkpoint's header and its arrays must hold of some averages, by their names."""
    counters = {name: [average.block_size, average.samples, average.last_step] for name, average in averages.items()}
    return counters, {_PREFIX + name: np.array(average.blocks) for name, average in averages.items()}


def saved_averages(counters: Mapping[str, list[int]], arrays: Mapping[str, Array]) -> dict[str, Average]:
    """Read back what `averages_to_save` returned."""
    return {name: Average(tuple(arrays[_PREFIX + name]), *numbers) for name, numbers in counters.items()}
