"""The share of a point that lies outside all spheres, as a product of smooth steps, and its gradient.

At the distance r from the centre of a sphere of radius R, its step is

    S(t) = 10t³ − 15t⁴ + 6t⁵,      t = ½ + (1 − R/r) R / (2 × width),

which rises from 0 at t = 0 to 1 at t = 1. It is centred on the radius in 1/r, and not in r. Since Born's energy is
linear in both 1/ε and 1/r, a lone ion's energy then does not depend on the width.
"""

import math
from typing import NamedTuple

import numpy as np

from maggs._runtime import inlined, kernel, run_threaded
from maggs._types import Array
from maggs.media.box import Layout
from maggs.media.surfaces.spheres import Visit, walk_sphere
from maggs.media.tiled_box import AnyBox

# A step ends at R / (1 − width/R), and width/R is at most ⅓. So it reaches at most this many widths beyond the radius.
STEP_REACH = 1.5


class SoftSpheres(NamedTuple):
    """Spheres whose surfaces are smooth steps. One of radius zero is not there."""

    centres: Array  # (spheres, 3), Å, in the box's own frame
    radii: Array  # (spheres,), Å
    width: float  # Å: half the thickness of a step, but for each sphere at most a third of its radius


class SurfaceGradient(NamedTuple):
    """The derivatives of a quantity that depends on a surface. For an energy they are in eV/Å and in eV."""

    by_centre: Array  # (spheres, 3)
    by_strain: Array  # (3, 3), for a strain of the centres and the lattice together

    def from_frame(self, frame: Array) -> "SurfaceGradient":
        """In Cartesian components, from components along the rows of `frame`."""
        return SurfaceGradient(np.einsum("ib,ba->ia", self.by_centre, frame), frame.T @ self.by_strain @ frame)


class _Step(NamedTuple):
    radius: float  # Å
    inner_square: float  # Å²: r² where the step starts
    outer: float  # Å: r where it ends
    steepness: float  # R / (2 × width)


def outside_share(box: AnyBox, spheres: SoftSpheres, offset: Array) -> Array:
    """The product of all steps, as a node array, at the points that lie `offset` (3,) steps from the nodes."""
    share = np.ones(box.node_shape)
    for layout in box.layouts:
        moved = _moved(layout, offset)
        run_threaded(_multiply_steps, layout.shape[0], _work(layout, spheres), spheres, moved, share.ravel())
    return share


def outside_share_gradient(box: AnyBox, spheres: SoftSpheres, offset: Array, by_log_share: Array) -> SurfaceGradient:
    """An energy's derivatives by the spheres, from those by the logarithm of each value of `outside_share`.

    The logarithm of a product is a sum, so each sphere needs only its own step.
    """
    count = len(spheres.radii)
    each = SurfaceGradient(np.zeros((count, 3)), np.zeros((count, 3, 3)))  # a strain term a sphere, for the threads
    for layout in box.layouts:
        moved = _moved(layout, offset)
        run_threaded(_step_gradients, count, _work(layout, spheres), spheres, moved, by_log_share.ravel(), each)
    return SurfaceGradient(each.by_centre, each.by_strain.sum(axis=0)).from_frame(box.frame)


def _moved(layout: Layout, offset: Array) -> Layout:
    return layout._replace(corner=layout.corner + offset @ layout.cell)


def _work(layout: Layout, spheres: SoftSpheres) -> float:
    """Roughly, in ns."""
    return 20 * float((spheres.radii**3).sum()) / layout.node_volume


@inlined
def _step(radius: float, width: float) -> _Step:
    ratio = min(width / radius, 1 / 3)
    return _Step(radius, (radius / (1 + ratio)) ** 2, radius / (1 - ratio), 0.5 / ratio)


@inlined
def _multiply_step(at: Visit, given: tuple[_Step, Array]) -> None:
    step, share = given
    if at.square <= step.inner_square:
        share[at.node] = 0.0
    elif share[at.node] != 0:
        t = 0.5 + step.steepness * (1 - step.radius / math.sqrt(at.square))
        value = t * t * t * (10 + t * (6 * t - 15))
        share[at.node] *= min(max(value, 0.0), 1.0)


@kernel
def _multiply_steps(start: int, stop: int, spheres: SoftSpheres, layout: Layout, share: Array) -> None:
    """Multiply every sphere's step into the planes of the flat `share` from `start` to `stop`."""
    for sphere, radius in enumerate(spheres.radii):
        if radius > 0:
            step = _step(radius, spheres.width)
            walk_sphere(layout, (start, stop), spheres.centres[sphere], step.outer, _multiply_step, (step, share))


@inlined
def _add_step_gradient(at: Visit, given: tuple[_Step, Array, Array, Array]) -> None:
    step, by_log_share, by_centre, by_strain = given
    if by_log_share[at.node] == 0 or at.square <= step.inner_square:
        return
    radius_over_r = step.radius / math.sqrt(at.square)
    t = 0.5 + step.steepness * (1 - radius_over_r)
    if t > 0:
        log_slope = 30 * (1 - t) ** 2 / (t * (10 + t * (6 * t - 15)))  # S′/S
        slope_over_r = by_log_share[at.node] * log_slope * step.steepness * radius_over_r / at.square  # (dE/dr) / r
        for axis, along in enumerate((at.dx, at.dy, at.dz)):
            by_centre[axis] -= slope_over_r * along
            by_strain[axis, 0] += slope_over_r * along * at.dx
            by_strain[axis, 1] += slope_over_r * along * at.dy
            by_strain[axis, 2] += slope_over_r * along * at.dz


@kernel
def _step_gradients(
    start: int, stop: int, spheres: SoftSpheres, layout: Layout, by_log_share: Array, each: SurfaceGradient
) -> None:
    """Fill the rows of `each` for the spheres from `start` to `stop`."""
    all_planes = 0, layout.shape[0]
    for sphere in range(start, stop):
        if spheres.radii[sphere] > 0:
            step = _step(spheres.radii[sphere], spheres.width)
            given = step, by_log_share, each.by_centre[sphere], each.by_strain[sphere]
            walk_sphere(layout, all_planes, spheres.centres[sphere], step.outer, _add_step_gradient, given)
