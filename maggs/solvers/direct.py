"""The direct minimiser for a uniform permittivity, in the Fourier basis (paper, section 3.1).

A graded axis has modes of its own in place of waves, and the operator is still diagonal in their products.
"""

from collections.abc import Iterator, Sequence
from functools import cache, lru_cache

import numpy as np
import scipy.fft
from threadpoolctl import ThreadpoolController

from maggs._runtime import run_threaded
from maggs._types import Array
from maggs.lattice import Axis, Network, Step
from maggs.solvers.certificate import certify_potential, charge_residual
from maggs.solvers.fft import forward_fft, inverse_fft
from maggs.solvers.problem import Problem, State

_libraries = cache(ThreadpoolController)
_LARGEST_KEPT = 1_500_000  # nodes of a lattice whose symbol is kept for the next solve
_LONGEST_DENSE = 200
_SLOW_PRIMES = [n for n in range(17, _LONGEST_DENSE) if all(n % factor for factor in range(2, 15))]


def laplacian_symbol(network: Network, dense: Sequence[int] = ()) -> Array:
    """The eigenvalues of the network's operator for ε = 1.

    Graded and `dense` axes have their own modes. The others have waves, and the last of them only half.
    """
    periodic = [index for index, axis in enumerate(network.axes) if not (axis.graded or index in dense)]
    counts = [n // 2 + 1 if [index] == periodic[-1:] else n for index, n in enumerate(network.shape)]
    numbers, symbol = np.ix_(*map(np.arange, counts)), np.zeros(())
    for family, (step, weight) in enumerate(zip(network.steps, network.weights, strict=True)):
        if family < 3 and family not in periodic:
            symbol = symbol + weight * network.axes[family].modes[0][numbers[family]]
        else:
            turns = sum(along * m / n for along, m, n in zip(step, numbers, network.shape, strict=True) if along)
            symbol = symbol + 4 * weight * np.sin(np.pi * turns) ** 2
    return symbol


def inverse_symbol(network: Network, dense: Sequence[int] = ()) -> Array:
    """Zero for the constant mode, which a uniform background takes."""
    symbol = laplacian_symbol(network, dense)
    symbol[0, 0, 0] = np.inf
    return np.reciprocal(symbol, out=symbol)


def uniform_potential(network: Network, charge: Array, strength: float = 1.0) -> Array:
    """The zero-mean potential of node charges and their neutralising background, for ε = 1 / `strength`."""
    dense = _dense_axes(network)
    find = _kept_symbol if charge.size < _LARGEST_KEPT else _kept_symbol.__wrapped__
    symbol = find(network.axes, network.steps, tuple((network.weights / strength).tolist()), dense)
    if not dense:
        spectrum = forward_fft(charge)
        spectrum *= symbol
        return inverse_fft(spectrum, charge.shape)
    waves = [index for index in range(3) if index not in dense]
    with _libraries().limit(limits=1, user_api="blas"):  # its threads would compete with ours
        spectrum = _transform(network, dense, charge, forward=True)
        if waves:
            spectrum = scipy.fft.rfftn(spectrum, axes=waves)
        spectrum *= symbol
        if waves:
            spectrum = scipy.fft.irfftn(spectrum, [charge.shape[index] for index in waves], waves)
        return _transform(network, dense, spectrum, forward=False)


def _dense_axes(network: Network) -> tuple[int, ...]:
    """Those that go by a matrix: graded ones, and short ones whose length has a prime factor that slows an FFT."""
    return tuple(
        index
        for index, (axis, count) in enumerate(zip(network.axes, network.shape, strict=True))
        if axis.graded
        or (
            count < _LONGEST_DENSE
            and not any(step[index] for step in network.steps[3:])
            and any(count % prime == 0 for prime in _SLOW_PRIMES)
        )
    )


@lru_cache(maxsize=1)
def _kept_symbol(
    axes: tuple[Axis, ...], steps: tuple[Step, ...], weights: tuple[float, ...], dense: tuple[int, ...]
) -> Array:
    return inverse_symbol(Network(axes, np.ones(3), steps, np.array(weights), np.ones(3)), dense)


def _transform(network: Network, dense: Sequence[int], values: Array, forward: bool) -> Array:
    """From charges to the modes of the dense axes, or from those to potentials."""
    given, spare = values, None
    for index, axis in enumerate(network.axes):
        if index in dense:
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
