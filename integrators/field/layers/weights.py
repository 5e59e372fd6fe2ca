"""A charge's weights on the planes of nodes, which take the place of a B-spline across the layers.

In a uniform medium, a spline is a hat between nodes, averaged over shifts s with a spline of two orders less. The mean
of the shifts by +s and −s is the operator cos(s √−L), with L = (1/ε) d/dz ε d/dz: it is what a wave that starts at rest
becomes in the time s. That holds in any layers, where the wave is partly reflected, and so folds the spline as images
demand.

A potential with the wave number k along the layers has Lφ = k²φ. So in every layer, a spline of variance σ² across the
layers multiplies it by 1 + ½σ²k² + …, and those along the layers multiply it by 1 − ½σ²k² + …. To second order, the
charge then feels the potential at its centre.

So the weights are found by running the wave equation on a fine grid, starting from each plane's hat.
"""

from typing import NamedTuple, TypeAlias

import numpy as np
import scipy

from integrators.field.layers.lattice import LayeredLattice
from integrators.field.layers.planes import Planes
from integrators.field.splines import WIDEST, Splines, even_splines
from integrators.panels import Panels
from maggs._types import Array
from maggs.media import LayerProfile

_FINE = 48  # steps of the fine grid in one cell
_SPARE_STEPS = 8  # by which that grid goes further than the waves do
_PERIODS = 3  # on each side of the ring's own, whose planes a charge may reach
_NEGLIGIBLE = 1e-6  # a weight

_Sparse: TypeAlias = "scipy.sparse.csr_array"


class PanelWeights(NamedTuple):
    """The weights of a charge at the four knots of each panel, on a run of planes that is the same for the panel."""

    panels: Panels
    values: Array  # (panels, 4, WIDEST): they sum to 1 over the last axis, and are zero beyond the panel's planes
    extents: Array  # (panels, 2): the first plane, not wrapped into the ring, and the number of planes

    @property
    def planes(self) -> Array:
        """The plane of each value, not wrapped into the ring: (panels, WIDEST)."""
        return self.extents[:, :1] + np.arange(WIDEST)


def weights_on_panels(lattice: LayeredLattice, panels: Panels) -> PanelWeights:
    """Return the weights at the knots of these panels. Refuse layers so thin that a charge covers too many planes."""
    first_plane, weights = _plane_weights(lattice.profile, lattice.planes, panels.knots().ravel(), lattice.order)
    most_planes = min(WIDEST, len(lattice.planes.centres) - 1)
    count = len(panels.edges) - 1
    values = np.zeros((count, 4, WIDEST))
    extents = np.zeros((count, 2), int)
    for panel in range(count):
        at_knots = weights[4 * panel : 4 * panel + 4].toarray()
        start, last = np.flatnonzero(np.abs(at_knots).max(axis=0) > _NEGLIGIBLE)[[0, -1]]
        size = last - start + 1
        if size > most_planes:
            raise ValueError(
                f"permittivity must have fewer sharp layers within a spline's reach, got {size} cells "
                f"near {panels.edges[panel]:g} Å; use a spacing below {lattice.width:.3g} Å"
            )
        values[panel, :, :size] = at_knots[:, start : last + 1]
        extents[panel] = first_plane + start, size
    values /= values.sum(axis=2, keepdims=True)
    return PanelWeights(panels, values, extents)


def layered_splines(lattice: LayeredLattice, weights: PanelWeights) -> Splines:
    """Return splines that are B-splines along the layers, and cubics through the `weights` across them."""
    grid = lattice.field.grid
    across = lattice.profile.axis
    x, y, z = (lattice.width if axis == across else grid.spacing[axis] for axis in range(3))
    even = even_splines(lattice.order, (x, y, z), grid.shape, lattice.width)
    # All pieces have as many coefficients as a B-spline, so the cubics get zeros for the higher powers.
    cubics = np.pad(weights.panels.cubics(weights.values), ((0, 0), (lattice.order - 4, 0), (0, 0)))
    return even._replace(
        pieces=np.concatenate([even.pieces, cubics]),
        extents=np.concatenate([even.extents, weights.extents]),
        layered_axis=across,
        panels=weights.panels,
    )


def _plane_weights(profile: LayerProfile, planes: Planes, heights: Array, order: int) -> tuple[int, _Sparse]:
    """Return the weights of charges at these heights (Å), after the plane that their first column stands for.

    The weights are (heights, planes). On a periodic axis the planes run through several periods, and are not wrapped.
    """
    step = planes.width / _FINE
    passes = (order - 2) // 2  # each is an average with a hat, which adds two orders
    margin = passes * planes.width + _SPARE_STEPS * step
    low = heights.min() - margin
    high = heights.max() + margin
    if profile.is_open:
        low = max(low, planes.centres[0])
        high = min(high, planes.centres[-1])
        turns = np.zeros(1, int)
    else:
        turns = np.arange(-_PERIODS, _PERIODS + 1)
    fine = np.linspace(low, high, int((high - low) / step) + 1)
    centres = np.add.outer(profile.period * turns, planes.centres).ravel()

    kick = _leapfrog_kick(profile, fine, step)
    on_fine_grid = _hats(profile, centres, fine)
    for _ in range(passes):
        on_fine_grid = _averaged_over_shifts(on_fine_grid, kick)
    first_plane = int(turns[0]) * len(planes.centres)
    return first_plane, (_hats(profile, fine, heights) @ on_fine_grid).tocsr()


def _leapfrog_kick(profile: LayerProfile, fine: Array, step: float) -> _Sparse:
    """Return L Δt² as a matrix on the `fine` heights, with Δt = step/2: half of the longest that is stable."""
    for_lower_point, for_upper_point = profile.shares(fine)
    masses = np.append(for_lower_point, 0) + np.append(0, for_upper_point)
    rates = scipy.sparse.diags_array(-0.25 * step**2 / masses)
    conductances = scipy.sparse.diags_array(1 / np.diff(profile.resistance(fine)))
    differences = scipy.sparse.diags_array([-1.0, 1.0], offsets=[0, 1], shape=(len(fine) - 1, len(fine)))
    return (rates @ differences.T @ conductances @ differences).tocsr()


def _averaged_over_shifts(functions: _Sparse, kick: _Sparse) -> _Sparse:
    """Average each column over shifts of up to one cell both ways, weighted by a hat.

    Each column starts as a wave at rest, and takes leapfrog steps for as long as it needs to cross one cell.
    """
    steps = 2 * _FINE
    before = functions
    now = functions + 0.5 * kick @ functions
    total = 0.5 * functions  # every later time stands for two shifts, and this one for one
    for time in range(1, steps):
        total = total + (1 - time / steps) * now
        following = 2 * now - before + kick @ now
        before = now
        now = following
    return total / _FINE  # the sum of those weights is steps/2


def _hats(profile: LayerProfile, points: Array, heights: Array) -> _Sparse:
    """Return the matrix (heights, points) that interpolates from sorted points to heights, linearly in R = ∫ dz/ε."""
    gap = (np.searchsorted(points, heights, "right") - 1).clip(0, len(points) - 2)
    at_points = profile.resistance(points)
    across_gap = np.diff(at_points)[gap].clip(1e-300)
    upper_share = ((profile.resistance(heights) - at_points[gap]) / across_gap).clip(0, 1)
    shares = np.append(1 - upper_share, upper_share)
    rows = np.tile(np.arange(len(heights)), 2)
    columns = np.append(gap, gap + 1)
    return scipy.sparse.csr_array((shares, (rows, columns)), (len(heights), len(points)))
