"""The share of a point that lies outside all spheres, as a product of smooth steps, and its gradient.

A step is a quintic in 1/r, centred on 1/radius. Since Born's energy is linear in both 1/ε and 1/r,
a lone ion's energy then does not depend on the width.
"""

import math
from typing import NamedTuple

import numpy as np

from maggs._runtime import inlined, kernel, run_threaded
from maggs._types import Array
from maggs.media.box import Box
from maggs.media.surfaces.spheres import Nodes, Visit, walk_sphere


class SoftSpheres(NamedTuple):
    centres: Array  # in the box's own coordinates
    radii: Array
    width: float  # half the thickness of a step


class _Step(NamedTuple):
    radius: float
    inner_square: float  # where it starts
    outer: float  # where it ends
    steepness: float


def outside_share(box: Box, spheres: SoftSpheres, offset: Array) -> Array:
    """The share at the nodes, moved by `offset` spacings."""
    share, moved = np.ones(box.grid.shape), spheres._replace(centres=spheres.centres - offset * box.spacing)
    run_threaded(_multiply_steps, len(share), _work(box, spheres), moved, box.spacing, share)
    return share


def outside_gradient(box: Box, spheres: SoftSpheres, offset: Array, weights: Array) -> Array:
    """The energy's gradient by the centres, where `weights` is its derivative by the share's logarithm."""
    gradient, moved = np.zeros_like(spheres.centres), spheres._replace(centres=spheres.centres - offset * box.spacing)
    run_threaded(_step_gradient, len(gradient), _work(box, spheres), moved, box.spacing, weights, gradient)
    return gradient


def _work(box: Box, spheres: SoftSpheres) -> float:
    return 20 * float((spheres.radii**3).sum()) / box.grid.node_volume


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
        share[at.node] *= min(max(t * t * t * (10 + t * (6 * t - 15)), 0.0), 1.0)


@kernel
def _multiply_steps(start: int, stop: int, spheres: SoftSpheres, h: Array, share: Array) -> None:
    nodes, flat = Nodes(h, share.shape, start, stop), share.reshape(-1)
    for atom, radius in enumerate(spheres.radii):
        if radius > 0:
            step = _step(radius, spheres.width)
            walk_sphere(nodes, spheres.centres[atom], step.outer, _multiply_step, (step, flat))


@inlined
def _add_pull(at: Visit, given: tuple[_Step, Array, Array]) -> None:
    step, weights, gradient = given
    if weights[at.node] == 0 or at.square <= step.inner_square:
        return
    scaled = step.radius / math.sqrt(at.square)
    t = 0.5 + step.steepness * (1 - scaled)
    if t > 0:
        log_slope = 30 * (1 - t) ** 2 / (t * (10 + t * (6 * t - 15)))
        pull = weights[at.node] * log_slope * step.steepness * scaled / at.square
        gradient[0] -= pull * at.dx
        gradient[1] -= pull * at.dy
        gradient[2] -= pull * at.dz


@kernel
def _step_gradient(start: int, stop: int, spheres: SoftSpheres, h: Array, weights: Array, gradient: Array) -> None:
    nodes, flat = Nodes(h, weights.shape, 0, len(weights)), weights.reshape(-1)
    for atom in range(start, stop):
        if spheres.radii[atom] > 0:
            step = _step(spheres.radii[atom], spheres.width)
            walk_sphere(nodes, spheres.centres[atom], step.outer, _add_pull, (step, flat, gradient[atom]))
