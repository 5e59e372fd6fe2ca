"""Chooses the cutoff, the mesh and the spline order that reach an error at the least cost.

Errors are root-mean-square fields on a charge among charges at random places, in Gaussian units.
"""

import math
from functools import cache
from typing import NamedTuple

import numpy as np
import scipy.fft

from maggs._runtime import check_grid_fits
from maggs._types import Array, FloatType
from maggs.lattice import cell_lengths
from maggs.particles.pairs import cluster_side, polynomial_terms

LARGEST_STRETCH = 1.04  # of the cell, that the mesh is made fine enough for
_ORDERS = (4, 6, 8)  # each compiles its own kernels
_FINENESS = np.geomspace(0.004, 0.9, 60)  # α × spacing

# Measured costs in float32, in nanoseconds on one thread. Only their ratios matter.
_PAIR_COST = 1.2
_ROW_COST = 3.0
# The iterative methods cost far more than this, but whoever asks for one wants the lattice to do the work.
_NODE_COST = {"fft": 26.0, "newton": 40.0, "multilevel": 40.0, "local": 100.0}
_BYTES_PER_NODE = 48


class Parameters(NamedTuple):
    alpha: float
    cutoff: float
    order: int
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
    lengths, share = cell_lengths(cell), error / math.sqrt(2)
    disorder = charges.typical * math.sqrt(charges.density)
    distance = charges.density ** (-1 / 3)
    alphas = np.geomspace(0.02, 2.5, 72) / distance
    if spacing is not None:
        alphas = np.concatenate([alphas, _FINENESS / spacing])
    # Kolafa and Perram's estimate of the truncation, doubled in variance by the bend at the cutoff.
    reach = np.full_like(alphas, 3.0)
    for _ in range(3):
        reach = np.sqrt(np.log(np.maximum(2 * math.sqrt(2) * disorder * np.sqrt(alphas / reach) / share, 20.0)))
    neighbours = charges.density * 4.19 * (reach / alphas + 0.7 * cluster_side(charges.density)) ** 3
    terms = np.array([polynomial_terms(value) for value in reach])
    pair_cost = charges.targets * neighbours * _PAIR_COST * (terms + 14) / 28 * (1 if dtype is np.float32 else 2)
    options = []
    for order in _ORDERS:
        between, own = _mesh_errors(order)
        errors = np.hypot(np.outer(disorder * np.sqrt(alphas), between), np.outer(charges.heavy * alphas**2, own))
        widest = _widest_fineness(errors, share) / (alphas * LARGEST_STRETCH)
        usable = widest > (0 if spacing is None else spacing)
        steps = np.where(usable, widest, 1.0) if spacing is None else np.full_like(alphas, spacing)
        counts = np.maximum(np.ceil(lengths / steps[:, None] - 1e-9), 2)
        mesh_cost = counts.prod(axis=1) * _NODE_COST[method] + charges.sources * order**2 * _ROW_COST
        cost = np.where(usable, pair_cost + mesh_cost * (1 if dtype is np.float32 else 1.5), np.inf)
        best = int(np.argmin(cost))
        options.append((cost[best], order, best, counts[best]))
    cost, order, best, counts = min(options, key=lambda option: option[0])
    if not math.isfinite(cost):
        raise ValueError(f"no cutoff reaches this accuracy with spacing={spacing}; leave spacing=None")
    check_grid_fits(counts, _BYTES_PER_NODE, "use a smaller cell, a looser accuracy or a wider spacing")
    nx, ny, nz = (int(n) if spacing else scipy.fft.next_fast_len(int(n), real=True) for n in counts)
    return Parameters(float(alphas[best]), float(reach[best] / alphas[best]), order, (nx, ny, nz), dtype)


def _widest_fineness(errors: Array, allowed: float) -> Array:
    """For each row of errors against `_FINENESS`, where it first exceeds `allowed`; zero if at once."""
    above = np.clip((np.maximum.accumulate(errors, axis=1) <= allowed).sum(axis=1), 1, len(_FINENESS) - 1)
    low, high = (np.log(errors[np.arange(len(errors)), column]) for column in (above - 1, above))
    part = np.clip((math.log(allowed) - low) / np.maximum(high - low, 1e-9), 0, 1)
    return np.where(errors[:, 0] <= allowed, _FINENESS[above - 1] * (_FINENESS[1] / _FINENESS[0]) ** part, 0.0)


@cache
def _mesh_errors(order: int) -> tuple[Array, Array]:
    """The mesh's errors against `_FINENESS`, for α = 1: between charges at unit density, and on a charge itself.

    These are Hockney and Eastwood's integrals over the first aliases along one axis, times three.
    """
    radius, cosine = (np.arange(48)[:, None] + 0.5) / 4, (np.arange(32) + 0.5) / 16 - 1
    measure = radius**2 / (4 * np.pi**2) / (4 * 16)
    potential = 4 * np.pi * np.exp(-(radius**2) / 4) / radius**2
    along, period = radius * cosine, 2 * np.pi / _FINENESS[:, None, None]
    resolved = np.abs(along) < period / 2
    alias = np.where(resolved, along / np.where(resolved, along - period, 1.0), 1.0) ** order
    strength = np.where(resolved, 2 * alias**2 * (2 * radius**2 - along**2 + (along - period) ** 2), 2 * radius**2)
    between = np.sqrt(3 * (measure * potential**2 * strength).sum(axis=(1, 2)))
    own = math.sqrt(6) * period[:, 0, 0] * np.abs((measure * potential * alias).sum(axis=(1, 2)))
    return between, own
