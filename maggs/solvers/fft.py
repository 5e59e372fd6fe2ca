"""Fourier transforms of real meshes, on the package's threads."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
import scipy.fft

from maggs._runtime import run_threaded, threads_for
from maggs._types import Array

# Far below the true nanoseconds a node: these jobs run Python, so threads repay only on large meshes.
_WORK = 0.2


def forward_fft(values: Array) -> Array:
    """`scipy.fft.rfftn`, on the package's own threads, which are awake while SciPy's are not."""
    if threads_for(_WORK * values.size) == 1:
        return scipy.fft.rfftn(values)
    nx, ny, nz = values.shape
    spectrum = np.empty((nx, ny, nz // 2 + 1), np.result_type(values, np.complex64))
    run_threaded(_by_planes, nx, _WORK * values.size, scipy.fft.rfft2, values, spectrum)
    run_threaded(_along_x, ny, _WORK * values.size, scipy.fft.fft, spectrum)
    return spectrum


def inverse_fft(spectrum: Array, shape: Sequence[int]) -> Array:
    """The inverse of `forward_fft`. It overwrites `spectrum`."""
    values = np.empty(shape, spectrum.real.dtype)
    run_threaded(_along_x, shape[1], _WORK * values.size, scipy.fft.ifft, spectrum)
    run_threaded(_by_planes, shape[0], _WORK * values.size, partial(scipy.fft.irfft2, s=shape[1:]), spectrum, values)
    return values


def _by_planes(start: int, stop: int, transform: Callable[[Array], Array], source: Array, target: Array) -> None:
    step = 1 + 2**19 // source[0].nbytes  # as many as the cache holds
    for first in range(start, stop, step):
        planes = slice(first, min(first + step, stop))
        target[planes] = transform(source[planes])


def _along_x(start: int, stop: int, transform: Callable[..., Array], spectrum: Array) -> None:
    lines = spectrum[:, start:stop]
    result = transform(lines, axis=0, overwrite_x=True)
    if not np.may_share_memory(result, lines):  # SciPy works in place, but does not promise to
        lines[:] = result
