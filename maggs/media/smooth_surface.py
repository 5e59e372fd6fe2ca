"""The share of a point that lies outside all spheres, as a product of smooth steps, and its gradient.

A step is a quintic in 1/r, centred on 1/radius. Since Born's energy is linear in both 1/ε and 1/r,
a lone ion's energy then does not depend on the width.
"""

import math

import numpy as np

from maggs._compile import Array, inlined, kernel
from maggs._threads import run_threaded
from maggs.media.box import Box
from maggs.media.spheres import span, wrap


def outside_share(box: Box, centres: Array, radii: Array, width: float, offset: Array) -> Array:
    """The share at the nodes, moved by `offset` spacings."""
    share = np.ones(box.grid.shape)
    spheres = (centres - offset * box.spacing, radii, width, box.spacing)
    run_threaded(_multiply_steps, len(share), _work(box, radii), *spheres, share)
    return share


def outside_gradient(box: Box, centres: Array, radii: Array, width: float, offset: Array, weights: Array) -> Array:
    """The energy's gradient by the centres, where `weights` is its derivative by the share's logarithm."""
    gradient = np.zeros_like(centres)
    spheres = (centres - offset * box.spacing, radii, width, box.spacing)
    run_threaded(_step_gradient, len(centres), _work(box, radii), *spheres, weights, gradient)
    return gradient


def _work(box: Box, radii: Array) -> float:
    return 20 * float((radii**3).sum()) / box.grid.node_volume


@inlined
def _step_shape(radius: float, width: float) -> tuple[float, float, float]:
    """The squared radii where the step starts and ends, and its steepness."""
    ratio = min(width / radius, 1 / 3)
    return (radius / (1 + ratio)) ** 2, (radius / (1 - ratio)) ** 2, 0.5 / ratio


@kernel
def _multiply_steps(start: int, stop: int, centres: Array, radii: Array, width: float, h: Array, share: Array) -> None:
    nx, ny, nz = share.shape
    for atom, radius in enumerate(radii):
        if radius == 0:
            continue
        inner, outer, steepness = _step_shape(radius, width)
        x, y, z = centres[atom, 0], centres[atom, 1], centres[atom, 2]
        for i in span(x, outer, h[0]):
            if not start <= wrap(i, nx) < stop:
                continue
            for j in span(y, outer - (i * h[0] - x) ** 2, h[1]):
                row, across = share[wrap(i, nx), wrap(j, ny)], (i * h[0] - x) ** 2 + (j * h[1] - y) ** 2
                for k in span(z, outer - across, h[2]):
                    square, node = across + (k * h[2] - z) ** 2, wrap(k, nz)
                    if square <= inner:
                        row[node] = 0.0
                    elif row[node] != 0:
                        t = 0.5 + steepness * (1 - radius / math.sqrt(square))
                        row[node] *= min(max(t * t * t * (10 + t * (6 * t - 15)), 0.0), 1.0)


@kernel
def _step_gradient(
    start: int, stop: int, centres: Array, radii: Array, width: float, h: Array, weights: Array, gradient: Array
) -> None:
    nx, ny, nz = weights.shape
    for atom in range(start, stop):
        radius = radii[atom]
        if radius == 0:
            continue
        inner, outer, steepness = _step_shape(radius, width)
        x, y, z = centres[atom, 0], centres[atom, 1], centres[atom, 2]
        for i in span(x, outer, h[0]):
            for j in span(y, outer - (i * h[0] - x) ** 2, h[1]):
                row, dx, dy = weights[wrap(i, nx), wrap(j, ny)], i * h[0] - x, j * h[1] - y
                for k in span(z, outer - dx * dx - dy * dy, h[2]):
                    weight, dz = row[wrap(k, nz)], k * h[2] - z
                    square = dx * dx + dy * dy + dz * dz
                    if weight == 0 or square <= inner:
                        continue
                    scaled = radius / math.sqrt(square)
                    t = 0.5 + steepness * (1 - scaled)
                    if t > 0:
                        pull = weight * 30 * (1 - t) ** 2 / (t * (10 + t * (6 * t - 15))) * steepness * scaled / square
                        gradient[atom, 0] -= pull * dx
                        gradient[atom, 1] -= pull * dy
                        gradient[atom, 2] -= pull * dz
