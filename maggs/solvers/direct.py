"""The direct minimiser for a uniform permittivity, in the Fourier basis (the paper, section 3.1).

The lattice's Laplacian is diagonal in plane waves, and its eigenvalues are called its symbol. So the potential is the
transform of the charge, divided by the symbol and transformed back.

A graded axis has modes of its own in place of waves, and the operator is still diagonal in their products. An axis is
called dense if it is transformed by the matrix of its modes and not by an FFT.
"""

from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager
from functools import cache, lru_cache

import numpy as np
import scipy  # loads scipy.fft on first use
from threadpoolctl import ThreadpoolController

from maggs._runtime import run_threaded
from maggs._types import Array
from maggs.lattice import Axis, Network, Step
from maggs.solvers.certificate import certify_potential, charge_residual
from maggs.solvers.fft import forward_fft, inverse_fft
from maggs.solvers.problem import Problem, State

_library_threads = cache(ThreadpoolController)
_LARGEST_KEPT = 1_500_000  # nodes of a lattice whose symbol is kept for the next solve
# A periodic axis is dense if it is shorter than this and its length has one of these factors, which slow an FFT.
_LONGEST_DENSE = 200
_SLOW_PRIMES = [n for n in range(17, _LONGEST_DENSE) if all(n % factor for factor in range(2, 15))]
_GRADED_PASSES = 3  # The modes of a graded axis lose some digits, which a second and a third pass win back.


def without_blas_threads() -> AbstractContextManager[object]:
    """Keep matrix products on the thread that calls them. The threads of BLAS would compete with ours."""
    return _library_threads().limit(limits=1, user_api="blas")


def solve_directly(network: Network, resistance: Array, permittivity: float, problem: Problem) -> Iterator[State]:
    """Yield the solution. On a graded lattice, go on to refine it by solving for the charge that it leaves over."""
    potential = np.zeros_like(problem.charge)
    source = problem.charge / permittivity
    residual = np.empty_like(potential)
    flux = np.empty_like(resistance)
    no_ions = np.empty((0, *potential.shape))
    passes = _GRADED_PASSES if network.graded else 1
    for iterations in range(1, passes + 1):
        potential += uniform_potential(network, source)
        charge_residual(network, resistance, potential, problem.charge, residual)
        energy, gap = certify_potential(network, resistance, potential, residual, flux)
        yield State(iterations, flux, potential, no_ions, field_energy=energy, ion_energy=0.0, gap=gap)
        source = residual / permittivity


def laplacian_symbol(network: Network, dense: Sequence[int] = ()) -> Array:
    """Return the eigenvalues of the network's operator for ε = 1, with one dimension for each axis.

    Graded and `dense` axes have their own modes. The others have waves, and the last of them only half, as in a real
    FFT. For the wave vector k, a family of links with the weight w and the step s adds 4 w sin²(k·s / 2).
    """
    wave_axes = [index for index, axis in enumerate(network.axes) if not (axis.graded or index in dense)]
    counts = list(network.shape)
    if wave_axes:
        halved = wave_axes[-1]
        counts[halved] = counts[halved] // 2 + 1
    mode_numbers = np.ix_(*map(np.arange, counts))

    symbol = np.zeros(())
    for family, (step, weight) in enumerate(zip(network.steps, network.weights, strict=True)):
        if family < 3 and family not in wave_axes:
            eigenvalues, _ = network.axes[family].modes
            symbol = symbol + weight * eigenvalues[mode_numbers[family]]
        else:
            # This is k·s / 2π.
            turns = sum(step[axis] * mode_numbers[axis] / network.shape[axis] for axis in range(3) if step[axis])
            symbol = symbol + 4 * weight * np.sin(np.pi * turns) ** 2
    return symbol


def inverse_symbol(network: Network, dense: Sequence[int] = ()) -> Array:
    """Return 1 / `laplacian_symbol`, with zero for the constant mode, which a uniform background takes."""
    symbol = laplacian_symbol(network, dense)
    symbol[0, 0, 0] = np.inf
    return np.reciprocal(symbol, out=symbol)


def uniform_potential(network: Network, charge: Array, strength: float = 1.0) -> Array:
    """Return the zero-mean potential of node charges and their neutralising background, for ε = 1 / `strength`.

    Both arrays have the shape (nx, ny, nz).
    """
    dense = _dense_axes(network)
    weights = tuple((network.weights / strength).tolist())
    find_inverse = _kept_inverse_symbol if charge.size < _LARGEST_KEPT else _inverse_symbol_of
    inverse = find_inverse(network.axes, network.steps, weights, dense)
    if not dense:
        spectrum = forward_fft(charge)
        spectrum *= inverse
        return inverse_fft(spectrum, charge.shape)

    wave_axes = [index for index in range(3) if index not in dense]
    wave_shape = [charge.shape[index] for index in wave_axes]
    with without_blas_threads():
        spectrum = _transform_dense_axes(network, dense, charge, forward=True)
        if wave_axes:
            spectrum = scipy.fft.rfftn(spectrum, axes=wave_axes)
        spectrum *= inverse
        if wave_axes:
            spectrum = scipy.fft.irfftn(spectrum, wave_shape, wave_axes)
        return _transform_dense_axes(network, dense, spectrum, forward=False)


def _dense_axes(network: Network) -> tuple[int, ...]:
    """Return the axes that go by a matrix: graded ones, and short ones whose length would slow an FFT."""
    dense = []
    for index, axis in enumerate(network.axes):
        # Only waves are modes of the diagonal links too, so an axis that those run along needs its FFT.
        has_diagonals = any(step[index] for step in network.steps[3:])
        if axis.graded or (not has_diagonals and _is_faster_by_matrix(len(axis.widths))):
            dense.append(index)
    return tuple(dense)


def _is_faster_by_matrix(nodes: int) -> bool:
    return nodes < _LONGEST_DENSE and any(nodes % prime == 0 for prime in _SLOW_PRIMES)


def _inverse_symbol_of(
    axes: tuple[Axis, ...], steps: tuple[Step, ...], weights: tuple[float, ...], dense: tuple[int, ...]
) -> Array:
    """Return `inverse_symbol` from just the parts of a network that it reads, in a form that a cache can hash."""
    network = Network(axes, spacing=np.ones(3), steps=steps, weights=np.array(weights), spans=np.ones(3))
    return inverse_symbol(network, dense)


_kept_inverse_symbol = lru_cache(maxsize=1)(_inverse_symbol_of)


def _transform_dense_axes(network: Network, dense: Sequence[int], values: Array, forward: bool) -> Array:
    """Go `forward` from charges to the modes of the dense axes, or back from those to potentials.

    The array that is given stays as it is. Up to two new ones take turns as input and output.
    """
    given = values
    spare = None
    for index in dense:
        _, eigenvectors = network.axes[index].modes
        matrix = eigenvectors.T if forward else eigenvectors
        out = np.empty_like(values) if spare is None else spare
        threaded_axis = 1 if index == 0 else 0
        run_threaded(_multiply_along_axis, values.shape[threaded_axis], values.size, matrix, index, values, out)
        if values is not given:
            spare = values
        values = out
    return values


def _multiply_along_axis(start: int, stop: int, matrix: Array, axis: int, values: Array, out: Array) -> None:
    """Apply `matrix` along one `axis` of `values`. `start` and `stop` are y indices if that axis is x, and else x."""
    nx, _, nz = values.shape
    if axis == 0:
        columns = slice(start * nz, stop * nz)
        np.matmul(matrix, values.reshape(nx, -1)[:, columns], out=out.reshape(nx, -1)[:, columns])
    elif axis == 1:
        np.matmul(matrix, values[start:stop], out=out[start:stop])
    else:
        np.matmul(values[start:stop].reshape(-1, nz), matrix.T, out=out[start:stop].reshape(-1, nz))
