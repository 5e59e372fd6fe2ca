"""The direct minimiser for a uniform permittivity."""

from collections.abc import Iterator, Sequence

import numpy as np
import scipy.fft

from maggs._compile import Array
from maggs._threads import threads_for
from maggs.solvers.certificate import certify_potential, charge_residual
from maggs.solvers.problem import Problem, State


def forward_fft(values: Array) -> Array:
    return scipy.fft.rfftn(values, workers=threads_for(2 * values.size))


def inverse_fft(spectrum: Array, shape: Sequence[int]) -> Array:
    """The inverse of `forward_fft`. It overwrites `spectrum`."""
    workers = threads_for(4 * spectrum.size)
    # In two steps, because irfftn copies its whole input first.
    spectrum = scipy.fft.ifftn(spectrum, axes=(0, 1), overwrite_x=True, workers=workers)
    return scipy.fft.irfft(spectrum, shape[2], workers=workers)


def laplacian_symbol(shape: Sequence[int], conductances: Array) -> Array:
    """The eigenvalues of the 7-point operator, on the modes of `forward_fft`."""
    x, y, z = (4 * c * np.sin(np.pi * np.arange(n) / n) ** 2 for n, c in zip(shape, conductances, strict=True))
    return x[:, None, None] + y[:, None] + z[: shape[2] // 2 + 1]


def uniform_potential(charge: Array, conductances: Array) -> Array:
    """The zero-mean potential of node charges and their neutralising background."""
    symbol = laplacian_symbol(charge.shape, conductances)
    symbol[0, 0, 0] = np.inf
    spectrum = forward_fft(charge)
    spectrum *= np.reciprocal(symbol, out=symbol)
    return inverse_fft(spectrum, charge.shape)


def solve_by_fft(resistance: Array, problem: Problem) -> Iterator[State]:
    potential = uniform_potential(problem.charge, 1 / resistance[:, 0, 0, 0])
    residual, flux = np.empty_like(potential), np.empty_like(resistance)
    charge_residual(resistance, potential, problem.charge, residual)
    energy, gap = certify_potential(resistance, potential, residual, flux)
    yield State(1, flux, potential, np.empty((0, *potential.shape)), energy, 0.0, gap)
