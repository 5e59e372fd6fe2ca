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


class Pull(NamedTuple):
    """What moving a surface does to the energy, in Cartesian components."""

    gradient: Array  # by each centre
    virial: Array  # by a strain of the centres and the lattice together

    def from_frame(self, frame: Array) -> "Pull":
        """From components along the rows of `frame`."""
        return Pull(np.einsum("ib,ba->ia", self.gradient, frame), frame.T @ self.virial @ frame)


class _Step(NamedTuple):
    radius: float
    inner_square: float  # where it starts
    outer: float  # where it ends
    steepness: float


def outside_share(box: Box, spheres: SoftSpheres, offset: Array) -> Array:
    """The share at the nodes, moved by `offset` steps."""
    share, moved = np.ones(box.grid.shape), spheres._replace(centres=spheres.centres - offset @ box.local_cell)
    run_threaded(_multiply_steps, len(share), _work(box, spheres), moved, box.local_cell, share)
    return share


def outside_pull(box: Box, spheres: SoftSpheres, offset: Array, weights: Array) -> Pull:
    """`weights` is the energy's derivative by the share's logarithm."""
    count, moved = len(spheres.radii), spheres._replace(centres=spheres.centres - offset @ box.local_cell)
    pulls = Pull(np.zeros((count, 3)), np.zeros((count, 3, 3)))
    run_threaded(_step_gradient, count, _work(box, spheres), moved, box.local_cell, weights, pulls)
    return Pull(pulls.gradient, pulls.virial.sum(axis=0)).from_frame(box.frame)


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
def _add_pull(at: Visit, given: tuple[_Step, Array, Array, Array]) -> None:
    step, weights, gradient, virial = given
    if weights[at.node] == 0 or at.square <= step.inner_square:
        return
    scaled = step.radius / math.sqrt(at.square)
    t = 0.5 + step.steepness * (1 - scaled)
    if t > 0:
        log_slope = 30 * (1 - t) ** 2 / (t * (10 + t * (6 * t - 15)))
        pull = weights[at.node] * log_slope * step.steepness * scaled / at.square
        for axis, along in enumerate((at.dx, at.dy, at.dz)):
            gradient[axis] -= pull * along
            virial[axis, 0] += pull * along * at.dx
            virial[axis, 1] += pull * along * at.dy
            virial[axis, 2] += pull * along * at.dz


@kernel
def _step_gradient(start: int, stop: int, spheres: SoftSpheres, h: Array, weights: Array, pulls: Pull) -> None:
    nodes, flat = Nodes(h, weights.shape, 0, len(weights)), weights.reshape(-1)
    for atom in range(start, stop):
        if spheres.radii[atom] > 0:
            step = _step(spheres.radii[atom], spheres.width)
            walk_sphere(
                nodes,
                spheres.centres[atom],
                step.outer,
                _add_pull,
                (step, flat, pulls.gradient[atom], pulls.virial[atom]),
            )
