"""What all observers share: they attach themselves to a run, and keep their average in it."""

import zlib

import numpy as np

from integrators.averages import Average
from integrators.spline_dynamics import Moment, SplineDynamics, averages_of, moment_of, store_average
from maggs._checks import warn_user, whole_number
from maggs._types import Array

_MOST_UNSURE = 0.25  # the share of a profile's bins whose errors may be unsure, without a warning


class Observer:
    """Takes a sample every `interval` steps of a run. The sweeps of `equilibrate` are not sampled.

    The run holds the average, under a name that stands for the observer's kind and `settings`. So its checkpoints hold
    it too, and an observer that is made in the same way after a restart finds it there.
    """

    _is_number = False  # or else an array

    def __init__(self, run: SplineDynamics, interval: int, settings: object) -> None:
        interval = whole_number("interval", interval, minimum=1)
        self._run = run
        self._kind = f"{type(self).__name__}_{zlib.crc32(repr((interval, settings)).encode()):08x}"
        owners = [getattr(function, "__self__", None) for function, *_ in run.observers]
        twins = sum(isinstance(owner, Observer) and owner._kind == self._kind for owner in owners)
        self._name = f"{self._kind}_{twins}"
        # It goes first, so that a checkpoint that is saved at the same step has its sample.
        run.insert_observer(self._take_sample, 0, interval)

    @property
    def samples(self) -> int:
        """How many have been taken."""
        return self._average.samples

    @property
    def mean(self) -> Array | float:
        """The mean over all samples."""
        return self._shaped(self._filled_average().mean())

    @property
    def error(self) -> Array | float:
        """The standard error of `mean`, which allows for correlation. It warns if the run is too short to tell it."""
        errors, is_found = self._filled_average().error()
        varies = errors > 0
        if np.count_nonzero(~is_found) > _MOST_UNSURE * np.count_nonzero(varies):
            warn_user(
                f"the run is too short for the error of this {type(self).__name__}: its {self.samples} samples are too "
                "few, or too strongly correlated, so the true error may be larger; run for longer"
            )
        return self._shaped(errors)

    def reset(self) -> None:
        """Forget all samples, such as those of a run that was not yet in equilibrium."""
        store_average(self._run, self._name, Average(last_step=self._average.last_step))

    @property
    def _average(self) -> Average:
        return averages_of(self._run).get(self._name, Average())

    def _filled_average(self) -> Average:
        average = self._average
        name = type(self).__name__
        if not average.samples:
            raise ValueError(
                f"this {name} has no samples yet; call run or irun after making it, for equilibrate takes none"
            )
        if not average.total_weight():
            raise ValueError(f"this {name} has no samples with any of its atoms in them; check which atoms it selects")
        return average

    def _shaped(self, values: Array) -> Array | float:
        return float(values[0]) if self._is_number else values

    def _take_sample(self) -> None:
        average = self._average
        step = self._run.nsteps
        if step != average.last_step:  # A run that resumes at step 0 calls its observers again.
            values, weight = self._measure(moment_of(self._run))
            store_average(self._run, self._name, average.with_sample(np.ravel(values), weight, step))

    def _measure(self, moment: Moment) -> tuple[Array | float, float]:
        """Return the values of one sample, and its weight."""
        raise NotImplementedError


def first_moment(run: object) -> Moment:
    """Check the argument `run`, and return its present state."""
    if not isinstance(run, SplineDynamics):
        raise ValueError(f"run must be a MonteCarlo or a MaxwellDynamics, got {type(run).__name__}")
    return moment_of(run)
