"""Fourier transforms of real meshes, on the package's threads.

A threaded transform has two passes. One transforms each plane of constant x, and the other each line along x.
"""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
import scipy  # loads scipy.fft on first use

from maggs._runtime import run_threaded, threads_for
from maggs._types import Array

# This is far below the true nanoseconds a node: these jobs run Python, so threads repay only on large meshes.
_WORK_PER_NODE = 0.2
_BATCH_BYTES = 2**19  # Planes are transformed in batches of as many as the cache holds.


def forward_fft(values: Array) -> Array:
    """Return `scipy.fft.rfftn` of an array (nx, ny, nz), which has the shape (nx, ny, nz // 2 + 1).

    It runs on the package's own threads, which are awake while SciPy's are not.
    """
    work = _WORK_PER_NODE * values.size
    if threads_for(work) == 1:
        return scipy.fft.rfftn(values)
    nx, ny, nz = values.shape
    spectrum = np.empty((nx, ny, nz // 2 + 1), np.result_type(values, np.complex64))
    run_threaded(_transform_planes, nx, work, scipy.fft.rfft2, values, spectrum)
    run_threaded(_transform_along_x, ny, work, scipy.fft.fft, spectrum)
    return spectrum


def inverse_fft(spectrum: Array, shape: Sequence[int]) -> Array:
    """Return the real array of this `shape` whose `forward_fft` is `spectrum`. This overwrites `spectrum`."""
    values = np.empty(shape, spectrum.real.dtype)
    work = _WORK_PER_NODE * values.size
    invert_planes = partial(scipy.fft.irfft2, s=shape[1:])
    run_threaded(_transform_along_x, shape[1], work, scipy.fft.ifft, spectrum)
    run_threaded(_transform_planes, shape[0], work, invert_planes, spectrum, values)
    return values


def _transform_planes(start: int, stop: int, transform: Callable[[Array], Array], source: Array, target: Array) -> None:
    """Write to `target` the two-dimensional transforms of the planes of `source` from `start` to `stop`."""
    batch = 1 + _BATCH_BYTES // source[0].nbytes
    for first in range(start, stop, batch):
        planes = slice(first, min(first + batch, stop))
        target[planes] = transform(source[planes])


def _transform_along_x(start: int, stop: int, transform: Callable[..., Array], spectrum: Array) -> None:
    """Transform in place the lines along x whose y index runs from `start` to `stop`."""
    lines = spectrum[:, start:stop]
    result = transform(lines, axis=0, overwrite_x=True)
    if not np.may_share_memory(result, lines):  # SciPy works in place, but does not promise to.
        lines[:] = result
