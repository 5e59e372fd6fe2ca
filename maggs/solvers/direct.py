"""The direct minimiser for a uniform permittivity, in the Fourier basis (paper, section 3.1).

A graded axis has modes of its own in place of waves, and the operator is still diagonal in their products.
"""

from collections.abc import Iterator
from functools import cache

import numpy as np
import scipy.fft
from threadpoolctl import ThreadpoolController

from maggs._runtime import run_threaded
from maggs._types import Array
from maggs.lattice import Network
from maggs.solvers.certificate import certify_potential, charge_residual
from maggs.solvers.fft import forward_fft, inverse_fft
from maggs.solvers.problem import Problem, State

_libraries = cache(ThreadpoolController)


def laplacian_symbol(network: Network) -> Array:
    """The eigenvalues of the network's operator for ε = 1. The last periodic axis has only half its waves."""
    periodic = [index for index, axis in enumerate(network.axes) if not axis.graded]
    counts = [n // 2 + 1 if [index] == periodic[-1:] else n for index, n in enumerate(network.shape)]
    numbers, symbol = np.ix_(*map(np.arange, counts)), np.zeros(())
    for family, (step, weight) in enumerate(zip(network.steps, network.weights, strict=True)):
        if family < 3 and network.axes[family].graded:
            symbol = symbol + weight * network.axes[family].modes[0][numbers[family]]
        else:
            turns = sum(along * m / n for along, m, n in zip(step, numbers, network.shape, strict=True) if along)
            symbol = symbol + 4 * weight * np.sin(np.pi * turns) ** 2
    return symbol


def inverse_symbol(network: Network) -> Array:
    """Zero for the constant mode, which a uniform background takes."""
    symbol = laplacian_symbol(network)
    symbol[0, 0, 0] = np.inf
    return np.reciprocal(symbol, out=symbol)


def uniform_potential(network: Network, charge: Array) -> Array:
    """The zero-mean potential of node charges and their neutralising background, for ε = 1."""
    if not network.graded:
        spectrum = forward_fft(charge)
        spectrum *= inverse_symbol(network)
        return inverse_fft(spectrum, charge.shape)
    periodic = [index for index, axis in enumerate(network.axes) if not axis.graded]
    with _libraries().limit(limits=1, user_api="blas"):  # its threads would compete with ours
        spectrum = _transform(network, charge, forward=True)
        if periodic:
            spectrum = scipy.fft.rfftn(spectrum, axes=periodic)
        spectrum *= inverse_symbol(network)
        if periodic:
            spectrum = scipy.fft.irfftn(spectrum, [charge.shape[index] for index in periodic], periodic)
        return _transform(network, spectrum, forward=False)


def _transform(network: Network, values: Array, forward: bool) -> Array:
    """From charges to the modes of the graded axes, or from those to potentials."""
    given, spare = values, None
    for index, axis in enumerate(network.axes):
        if axis.graded:
            matrix, out = (
                axis.modes[1].T if forward else axis.modes[1],
                np.empty_like(values) if spare is None else spare,
            )
            run_threaded(_multiply, values.shape[1 if index == 0 else 0], values.size, matrix, index, values, out)
            values, spare = out, None if values is given else values
    return values


def _multiply(start: int, stop: int, matrix: Array, index: int, values: Array, out: Array) -> None:
    if index == 0:
        columns = slice(start * values.shape[2], stop * values.shape[2])
        np.matmul(matrix, values.reshape(len(values), -1)[:, columns], out=out.reshape(len(out), -1)[:, columns])
    elif index == 1:
        np.matmul(matrix, values[start:stop], out=out[start:stop])
    else:
        np.matmul(values[start:stop].reshape(-1, len(matrix)), matrix.T, out=out[start:stop].reshape(-1, len(matrix)))


def solve_directly(network: Network, resistance: Array, permittivity: float, problem: Problem) -> Iterator[State]:
    potential, remainder = np.zeros_like(problem.charge), problem.charge / permittivity
    residual, flux = np.empty_like(potential), np.empty_like(resistance)
    # The modes of a graded axis lose some digits, which a second and a third pass win back.
    for passes in range(1, 4 if network.graded else 2):
        potential += uniform_potential(network, remainder)
        charge_residual(network, resistance, potential, problem.charge, residual)
        energy, gap = certify_potential(network, resistance, potential, residual, flux)
        yield State(passes, flux, potential, np.empty((0, *potential.shape)), energy, 0.0, gap)
        remainder = residual / permittivity
