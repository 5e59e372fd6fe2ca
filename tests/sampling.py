"""Error bars for correlated samples."""

import numpy as np


def mean_and_error(samples, blocks=16):
    samples = np.asarray(samples)
    means = np.array([block.mean(axis=0) for block in np.array_split(samples, blocks)])
    return means.mean(axis=0), means.std(axis=0, ddof=1) / np.sqrt(blocks)


def assert_within_error_bars(samples, expected, precision):
    """The mean is within four standard errors, and those are below `precision`, so that the check has teeth."""
    mean, error = mean_and_error(samples)
    assert np.all(error < precision), error
    assert np.all(np.abs(mean - expected) < 4 * error), (mean, expected, error)


def record(dynamics, steps, observe, interval=1):
    return [observe() for _ in dynamics.irun(steps) if dynamics.nsteps % interval == 0][1:]
