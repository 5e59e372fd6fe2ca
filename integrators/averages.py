"""The mean of correlated samples, in blocks of a bounded number. `maggs/_blocking.py` finds its error from those.

Each sample has a weight, and the mean is the sum of the values over that of the weights.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from maggs._blocking import blocked_error, merged_in_pairs
from maggs._types import Array

_MOST_BLOCKS = 512  # Then neighbours are merged, so memory does not grow with the run.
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
            blocks, size = tuple(merged_in_pairs(np.array(blocks))), 2 * size
        starts_a_block = self.samples % size == 0
        blocks = (*blocks, sample) if starts_a_block else (*blocks[:-1], blocks[-1] + sample)
        return Average(blocks, size, self.samples + 1, step)

    def total_weight(self) -> float:
        return float(sum(block[-1] for block in self.blocks))

    def mean(self) -> Array:
        sums = np.sum(self.blocks, axis=0)
        return sums[:-1] / sums[-1]

    def error(self) -> tuple[Array, Array]:
        """Return each value's standard error, and whether the run was long enough to find it."""
        mean = self.mean()
        whole_blocks = np.array(self.blocks)[: self.samples // self.block_size]
        # What each block has above its share of the mean, as a part of the mean over the whole run.
        excesses = (whole_blocks[:, :-1] - np.outer(whole_blocks[:, -1], mean)) / self.total_weight()
        return blocked_error(excesses)


def averages_to_save(averages: Mapping[str, Average]) -> tuple[dict[str, list[int]], dict[str, Array | float]]:
    """Return what a checkpoint's header and its arrays must hold of some averages, by their names."""
    counters = {name: [average.block_size, average.samples, average.last_step] for name, average in averages.items()}
    return counters, {_PREFIX + name: np.array(average.blocks) for name, average in averages.items()}


def saved_averages(counters: Mapping[str, list[int]], arrays: Mapping[str, Array]) -> dict[str, Average]:
    """Read back what `averages_to_save` returned."""
    return {name: Average(tuple(arrays[_PREFIX + name]), *numbers) for name, numbers in counters.items()}
