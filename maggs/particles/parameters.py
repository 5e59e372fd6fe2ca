"""Chooses the cutoff, the split, the mesh and the window that reach an error at the least cost.

Errors are root-mean-square fields on a charge among charges at random places, in Gaussian units.
"""

import math
from functools import cache
from typing import NamedTuple

import numpy as np
import scipy.fft

from maggs._runtime import check_grid_fits, check_pairs_fit
from maggs._types import Array, FloatType
from maggs.lattice import cell_lengths
from maggs.particles.mesh import Window, aliases
from maggs.particles.pairs import SKIN
from maggs.particles.prolate import prolate, transform
from maggs.particles.split import band_and_tail, polynomial_terms

LARGEST_STRETCH = 1.025  # of the cell, that the mesh is made fine enough for
_WINDOWS = (*(Window(nodes, fill) for nodes in (5, 6, 7, 8) for fill in (0.72, 0.85)), Window(8, 0.0))
_FINENESS = np.geomspace(0.004, 1.25, 64)  # the split's band, over the highest wave number that the mesh holds
_WAVES = (np.arange(64) + 0.5) / 64  # along one axis, in units of the band

# Measured costs in float32, in nanoseconds on one thread. Only their ratios matter. The mesh's are
# doubled, because it is shared less well among threads.
_PAIR_COST = 1.35
_ROW_COST = 4.0
# The iterative methods cost far more than this, but whoever asks for one wants the lattice to do the work.
_NODE_COST = {"fft": 26.0, "newton": 40.0, "multilevel": 40.0, "local": 100.0}
_BYTES_PER_NODE = 48


class Parameters(NamedTuple):
    cutoff: float
    bandwidth: float
    window: Window
    shape: tuple[int, int, int]
    dtype: FloatType


class Charges(NamedTuple):
    """What the error and the cost depend on."""

    sources: int
    targets: int  # how many atoms' fields are wanted
    density: float  # of charged atoms, round a typical one
    typical: float  # √⟨q²⟩
    heavy: float  # √(⟨q⁴⟩ / ⟨q²⟩)

    @property
    def field_scale(self) -> float:
        """The field of a typical charge at a typical distance."""
        return float(self.typical * self.density ** (2 / 3))


def choose_parameters(
    charges: Charges, cell: Array, error: float, spacing: float | None, method: str, dtype: FloatType
) -> Parameters:
    """The cheapest parameters whose estimated error is at most `error`."""
    lengths, distance = cell_lengths(cell), charges.density ** (-1 / 3)
    shapes = _shapes(lengths, distance, spacing)
    check_grid_fits(shapes[0].tolist(), _BYTES_PER_NODE, "use a smaller cell or a wider spacing")
    steps = (lengths / shapes).max(axis=1) * LARGEST_STRETCH
    # The tail of the split's spectrum falls by about e for each unit of bandwidth.
    middle = round(2 * min(max(2.4 - math.log(error / charges.field_scale), 6), 32)) / 2
    options = []
    for bandwidth in middle + np.arange(-2, 1.6, 0.5):
        band, tail = band_and_tail(bandwidth)
        cutoffs = np.outer(steps, band / (np.pi * _FINENESS))  # a row for each mesh
        disorder = charges.typical**2 * charges.density / cutoffs
        for window in _WINDOWS:
            between, own = _mesh_errors(bandwidth, window)
            errors = np.sqrt(disorder * (tail**2 + between**2) + (charges.heavy * own / cutoffs**2) ** 2)
            cutoff = steps * band / (np.pi * _widest_fineness(errors, error))
            neighbours = charges.density * 4.19 * (SKIN * cutoff) ** 3
            pairs = charges.targets * neighbours * _PAIR_COST * (polynomial_terms(bandwidth) + 20) / 30
            # Whoever gives a spacing wants a lattice that resolves as much as it can, whatever its window costs.
            rows = charges.sources * window.nodes**2 * _ROW_COST if spacing is None else 0.0
            mesh = shapes.prod(axis=1) * _NODE_COST[method] + rows
            # The tail's error is known best, so let it be a good part: then little more is delivered than asked.
            pairs[charges.typical**2 * charges.density / cutoff * tail**2 < (0.5 * error) ** 2] *= 2.5
            cost = pairs + mesh if dtype is np.float32 else 2.2 * pairs + 1.5 * mesh
            best = int(np.argmin(cost))
            options.append((cost[best], float(cutoff[best]), float(bandwidth), window, best))
    cost, cutoff, bandwidth, window, best = min(options)
    if cutoff > 1e50:
        raise ValueError(f"no cutoff reaches this accuracy with spacing={spacing}; leave spacing=None")
    check_grid_fits(shapes[best].tolist(), _BYTES_PER_NODE, "use a smaller cell, a looser accuracy or a wider spacing")
    listed = charges.targets * charges.density * 4.19 * (SKIN * cutoff) ** 3
    check_pairs_fit(listed, "use a looser accuracy or a finer spacing")
    nx, ny, nz = map(int, shapes[best])
    return Parameters(cutoff, bandwidth, window, (nx, ny, nz), dtype)


def _shapes(lengths: Array, distance: float, spacing: float | None) -> Array:
    """The meshes to try, as rows of node counts."""
    if spacing is not None:
        return np.maximum(np.ceil(lengths / spacing - 1e-9), 2)[None]
    counts = np.ceil(np.outer(np.geomspace(0.15, 25, 100) / distance, lengths)).clip(2, 1e6).astype(int)
    return np.unique([[scipy.fft.next_fast_len(n, real=True) for n in row] for row in counts.tolist()], axis=0).astype(
        float
    )


def _widest_fineness(errors: Array, allowed: float) -> Array:
    """For each row of errors against `_FINENESS`, where it first exceeds `allowed`; nearly zero if at once."""
    above = np.clip((np.maximum.accumulate(errors, axis=1) <= allowed).sum(axis=1), 1, len(_FINENESS) - 1)
    low, high = (np.log(errors[np.arange(len(errors)), column]) for column in (above - 1, above))
    part = np.clip((math.log(allowed) - low) / np.maximum(high - low, 1e-9), 0, 1)
    return np.where(errors[:, 0] <= allowed, _FINENESS[above - 1] * (_FINENESS[1] / _FINENESS[0]) ** part, 1e-60)


@cache
def _mesh_errors(bandwidth: float, window: Window) -> tuple[Array, Array]:
    """Against `_FINENESS`, for a unit cutoff: between charges at unit density, and on a charge itself.

    These are Hockney and Eastwood's integrals over the aliases along one axis, times three.
    """
    (band, kernel, square, field_square), (missed, shifted, beat) = _over_planes(bandwidth), _aliasing(window)
    measure, period = 2 * band / len(_WAVES) / (2 * np.pi) ** 3, 2 * band / _FINENESS
    between = 3 * measure * (missed * field_square + shifted * period[:, None] ** 2 * square).sum(axis=1)
    return np.sqrt(between.clip(0)), math.sqrt(6) * period * measure * np.abs((beat * kernel).sum(axis=1))


@cache
def _over_planes(bandwidth: float) -> tuple[float, Array, Array, Array]:
    """The band; and the integrals of G, G² and k² G² over the planes at `_WAVES`, for the mesh's kernel G."""
    band = band_and_tail(bandwidth)[0]
    waves = band * _WAVES
    kernel = 4 * np.pi * transform(prolate(bandwidth, polynomial_terms(bandwidth)), waves) / waves**2
    rings = 2 * np.pi * waves * band / len(waves) * np.array([kernel, kernel**2, (waves * kernel) ** 2])
    plain, square, field_square = np.cumsum(rings[:, ::-1], axis=1)[:, ::-1] - rings / 2
    return band, plain, square, field_square


@cache
def _aliasing(window: Window) -> tuple[Array, Array, Array]:
    """For each fineness and wave: the error's weights on k² G², on (period × G)², and on G for the own force."""
    turns = np.geomspace(1e-4, 0.5, 60)
    values = aliases(window, turns)
    numbers, shares = np.arange(len(values))[:, None] - len(values) // 2, values**2 / (values**2).sum(axis=0)
    own, others = shares[len(values) // 2], shares * (numbers != 0)
    parts = (
        others.sum(axis=0) * (1 + own),
        own**2 * (others * numbers * (numbers + 2 * turns)).sum(axis=0),
        own * np.abs((values[1:] * values[:-1]).sum(axis=0)) / (values**2).sum(axis=0),
    )
    places = np.log(np.outer(_FINENESS / 2, _WAVES))
    missed, shifted, beat = (np.exp(np.interp(places, np.log(turns), np.log(np.abs(part) + 1e-300))) for part in parts)
    return missed, shifted, beat
