"""Chooses the cutoff, the split, the mesh and the window that reach an error at the least cost.

Each bandwidth, window and mesh is tried. The error falls as the cutoff grows, so each such trial has a shortest cutoff
that is accurate enough, and with it a cost. Errors are root-mean-square fields on a charge among charges at random
places, in Gaussian units (e/Å²).
"""

import math
from typing import NamedTuple

import numpy as np
import scipy  # loads scipy.fft on first use

from maggs._runtime import check_grid_fits, check_pairs_fit
from maggs._types import Array, FloatType
from maggs.lattice import cell_lengths, local_density, wrapped_fractions
from maggs.particles.errors import COARSENESS, mesh_errors
from maggs.particles.mesh import MeshWindow
from maggs.particles.pairs import SKIN
from maggs.particles.split import band_and_tail, polynomial_terms

LARGEST_STRETCH = 1.025  # of the cell, that the mesh is made fine enough for
_PROLATE_WINDOWS = [MeshWindow(nodes, fill) for nodes in (5, 6, 7, 8) for fill in (0.72, 0.85)]
_WINDOWS = (*_PROLATE_WINDOWS, MeshWindow(nodes=8, fill=0.0))

# Measured costs in float32, in nanoseconds on one thread. Only their ratios matter. The mesh's are
# doubled, because it is shared less well among threads.
_PAIR_COST = 1.35  # of one entry of a neighbour list, with polynomials of ten terms
_ROW_COST = 4.0  # of one row of nodes in a charge's window
# The iterative methods cost far more than this, but whoever asks for one wants the lattice to do the work.
_NODE_COST = {"fft": 26.0, "newton": 40.0, "multilevel": 40.0, "local": 100.0}
# In float64, pairs and mesh cost this many times as much.
_DOUBLE_PAIR_FACTOR = 2.2
_DOUBLE_MESH_FACTOR = 1.5
# The tail's error is known best, so let it be a good part: then little more is delivered than asked. Where it is below
# this share of the error allowed, the pairs are counted as this many times as costly.
_SMALL_TAIL_SHARE = 0.5
_SMALL_TAIL_PENALTY = 2.5

_BYTES_PER_NODE = 48
_BYTES_PER_PLANE = 25_000  # of nodes: the transform of the window is found by quadrature for each
_UNIT_SPHERE_VOLUME = 4.19
# A mesh that no cutoff makes accurate enough is given this coarseness, and so an absurdly long cutoff.
_HOPELESS_COARSENESS = 1e-60
_HOPELESS_CUTOFF = 1e50


class EwaldParameters(NamedTuple):
    """How the sum is split between the pairs and the mesh."""

    cutoff: float  # Å: where the near part of 1/r ends
    bandwidth: float  # of the split's prolate function, in units of 1 / cutoff
    window: MeshWindow
    shape: tuple[int, int, int]  # the mesh's node counts
    dtype: FloatType  # of the pairs' and the mesh's arithmetic


class ChargeStatistics(NamedTuple):
    """What the error and the cost depend on."""

    sources: int  # how many atoms are charged
    targets: int  # how many atoms' fields are wanted, or as many as would cost the same
    density: float  # 1/Å³: of charged atoms, round a typical one
    typical: float  # e: √⟨q²⟩
    heavy: float  # e: √(⟨q⁴⟩ / ⟨q²⟩), which sets the error from a charge's force on itself

    @property
    def field_scale(self) -> float:
        """The field of a typical charge at a typical distance, in e/Å²."""
        return float(self.typical * self.density ** (2 / 3))


class _Candidate(NamedTuple):
    """The cheapest mesh for one bandwidth and window. Candidates sort by their cost."""

    cost: float  # ns
    cutoff: float  # Å
    bandwidth: float
    window: MeshWindow
    mesh_index: int


def charge_statistics(positions: Array, charges: Array, cell: Array, sites: Array | None) -> ChargeStatistics:
    """Summarise the charges (atoms,) in a periodic `cell`. A mask of `sites` marks the only atoms that need a field."""
    is_charged = charges != 0
    squares = charges[is_charged] ** 2 if is_charged.any() else np.ones(1)
    density = local_density(wrapped_fractions(positions[is_charged], cell), cell)
    typical = math.sqrt(squares.mean())
    heavy = typical * math.sqrt(((squares / typical**2) ** 2).mean())
    targets = len(charges)
    if sites is not None:
        # A site costs more than an atom, since its list serves only once.
        targets = 3 * int(sites.sum()) + len(charges) // 50
    return ChargeStatistics(len(squares), targets, density, typical, heavy)


def choose_parameters(
    charges: ChargeStatistics, cell: Array, error: float, spacing: float | None, method: str, dtype: FloatType
) -> EwaldParameters:
    """Return the cheapest parameters whose estimated error is at most `error`. A `spacing` in Å fixes the mesh."""
    lengths = cell_lengths(cell)
    shapes = _mesh_shapes(lengths, charges.density ** (-1 / 3), spacing)
    check_grid_fits(shapes[0].tolist(), _BYTES_PER_NODE, "use a smaller cell or a wider spacing")
    widest_spacings = (lengths / shapes).max(axis=1) * LARGEST_STRETCH
    node_costs = shapes.prod(axis=1) * _NODE_COST[method]

    candidates = []
    for bandwidth in _bandwidths(error / charges.field_scale):
        for window in _WINDOWS:
            cutoffs = _shortest_cutoffs(charges, bandwidth, window, widest_spacings, error)
            pair_costs = _pair_costs(charges, bandwidth, cutoffs, error)
            # Whoever gives a spacing wants a lattice that resolves as much as it can, whatever its window costs.
            window_cost = charges.sources * window.nodes**2 * _ROW_COST if spacing is None else 0.0
            mesh_costs = node_costs + window_cost
            if dtype is np.float32:
                costs = pair_costs + mesh_costs
            else:
                costs = _DOUBLE_PAIR_FACTOR * pair_costs + _DOUBLE_MESH_FACTOR * mesh_costs
            index = int(np.argmin(costs))
            candidates.append(_Candidate(costs[index], float(cutoffs[index]), float(bandwidth), window, index))

    best = min(candidates)
    if best.cutoff > _HOPELESS_CUTOFF:
        raise ValueError(f"no cutoff reaches this accuracy with spacing={spacing}; leave spacing=None")
    shape = shapes[best.mesh_index]
    check_grid_fits(shape.tolist(), _BYTES_PER_NODE, "use a smaller cell, a looser accuracy or a wider spacing")
    check_grid_fits([shape.max()], _BYTES_PER_PLANE, "use a cell or a slab that is less long")
    listed_pairs = charges.targets * charges.density * _UNIT_SPHERE_VOLUME * (SKIN * best.cutoff) ** 3
    check_pairs_fit(listed_pairs, "use a looser accuracy or a finer spacing")
    nx, ny, nz = map(int, shape)
    return EwaldParameters(best.cutoff, best.bandwidth, best.window, (nx, ny, nz), dtype)


def _mesh_shapes(lengths: Array, typical_distance: float, spacing: float | None) -> Array:
    """Return the meshes to try, as rows of node counts (meshes, 3), from the coarsest up.

    Without a `spacing`, they have from 0.15 to 25 nodes in the typical distance between charges, and each count is
    raised to one that suits an FFT. The counts are floats, so that their products cannot overflow.
    """
    if spacing is not None:
        counts = np.maximum(np.ceil(lengths / spacing - 1e-9), 2)
        return counts[None]
    nodes_per_length = np.geomspace(0.15, 25, 100) / typical_distance
    counts = np.ceil(np.outer(nodes_per_length, lengths)).clip(2, 1e6).astype(int)
    shapes = []
    for row in counts.tolist():
        shapes.append([scipy.fft.next_fast_len(count, real=True) for count in row])
    return np.unique(shapes, axis=0).astype(float)


def _bandwidths(relative_error: float) -> Array:
    """Return the bandwidths to try, in steps of a half round a first guess."""
    # The tail of the split's spectrum falls by about e for each unit of bandwidth.
    guess = 2.4 - math.log(relative_error)
    guess = min(max(guess, 6), 32)
    middle = round(2 * guess) / 2
    return middle + np.arange(-2, 1.6, 0.5)


def _shortest_cutoffs(
    charges: ChargeStatistics, bandwidth: float, window: MeshWindow, spacings: Array, error: float
) -> Array:
    """Return for each of the meshes' `spacings` the shortest cutoff that meets `error`, in Å.

    Three errors add in squares: the split's tail, the mesh's error between charges, and that of a charge on itself.
    """
    band, tail = band_and_tail(bandwidth)
    pair_error, self_error = mesh_errors(bandwidth, window)
    cutoffs = np.outer(spacings, band / (np.pi * COARSENESS))  # (meshes, coarseness)
    from_others = _variance_scale(charges, cutoffs) * (tail**2 + pair_error**2)
    from_itself = (charges.heavy * self_error / cutoffs**2) ** 2
    errors = np.sqrt(from_others + from_itself)
    return spacings * band / (np.pi * _largest_coarseness(errors, error))


def _variance_scale(charges: ChargeStatistics, cutoffs: Array) -> Array:
    """Return the factor on a squared error that is tabulated for unit charges, unit density and a unit cutoff."""
    return charges.typical**2 * charges.density / cutoffs


def _largest_coarseness(errors: Array, allowed: float) -> Array:
    """Return for each row of `errors` (meshes, coarseness) the coarseness at which it first exceeds `allowed`.

    Between two columns, the error is taken as a straight line on a log–log plot.
    """
    is_good_so_far = np.maximum.accumulate(errors, axis=1) <= allowed
    first_bad = np.clip(is_good_so_far.sum(axis=1), 1, len(COARSENESS) - 1)
    last_good = first_bad - 1
    rows = np.arange(len(errors))
    log_good = np.log(errors[rows, last_good])
    log_bad = np.log(errors[rows, first_bad])
    fraction = np.clip((math.log(allowed) - log_good) / np.maximum(log_bad - log_good, 1e-9), 0, 1)
    coarseness = COARSENESS[last_good] * (COARSENESS[1] / COARSENESS[0]) ** fraction
    return np.where(errors[:, 0] <= allowed, coarseness, _HOPELESS_COARSENESS)


def _pair_costs(charges: ChargeStatistics, bandwidth: float, cutoffs: Array, error: float) -> Array:
    """Return the cost of the near pairs for each of the `cutoffs`, in nanoseconds in float32."""
    neighbours = charges.density * _UNIT_SPHERE_VOLUME * (SKIN * cutoffs) ** 3
    # The rest of a pair's work counts as much as twenty terms of its polynomials.
    costs = charges.targets * neighbours * _PAIR_COST * (polynomial_terms(bandwidth) + 20) / 30
    _, tail = band_and_tail(bandwidth)
    has_small_tail = _variance_scale(charges, cutoffs) * tail**2 < (_SMALL_TAIL_SHARE * error) ** 2
    costs[has_small_tail] *= _SMALL_TAIL_PENALTY
    return costs
