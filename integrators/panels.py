"""Functions of one coordinate, as a cubic on each of a row of panels."""

import math
from typing import NamedTuple

import numpy as np

from maggs._runtime import inlined
from maggs._types import Array

# Lobatto's points, moved a hair inwards so that those at an interface lie on its proper side.
KNOTS = 0.5 + (0.5 - 1e-7) * np.array([-1, -(0.2**0.5), 0.2**0.5, 1])
TO_CUBIC = np.linalg.inv(np.vander(KNOTS))  # from values at the knots to coefficients, highest power first


class Panels(NamedTuple):
    edges: Array
    period: float

    def knots(self) -> Array:
        """Four heights in each panel."""
        return self.edges[:-1, None] + np.diff(self.edges)[:, None] * KNOTS

    def cubics(self, values: Array) -> Array:
        """From values by panel and knot, and any further axes."""
        return np.ascontiguousarray(np.einsum("ck,pk...->pc...", TO_CUBIC, values))

    def joined(self, cubics: Array, breaks: Array) -> Array:
        """Cubics with the same values at the edges, and there the mean of two panels' slopes, except at `breaks`."""
        widths = np.diff(self.edges)[:, None]
        a, b, c, d = cubics.swapaxes(0, 1)
        first, last, rise = c / widths, (3 * a + 2 * b + c) / widths, a + b + c
        smooth = np.flatnonzero(np.abs(self.edges[1:-1, None] - breaks).min(axis=1, initial=np.inf) > 1e-5)
        first[smooth + 1] = last[smooth] = (first[smooth + 1] + last[smooth]) / 2
        first, last = first * widths, last * widths
        return np.stack([first + last - 2 * rise, 3 * rise - 2 * first - last, first, d], axis=1)


NO_PANELS = Panels(np.zeros(2), 1.0)


@inlined
def find_panel(panels: Panels, height: float) -> tuple[int, int, float, float]:
    """The panel, the whole periods to it, how far along it the height is, and one over its width."""
    edges = panels.edges
    turns = math.floor((height - 0.5 * (edges[0] + edges[-1])) / panels.period + 0.5)
    height -= turns * panels.period
    panel, count = 0, len(edges) - 1
    while count > 1:
        half = count // 2
        panel, count = panel + half * (edges[np.uint64(panel + half)] <= height), count - half
    rate = 1 / (edges[panel + 1] - edges[panel])
    return panel, turns, (height - edges[panel]) * rate, rate


@inlined
def cubic_at(cubics: Array, panel: int, column: int, t: float) -> tuple[float, float]:
    """The value, and its slope by t."""
    a, b, c, d = cubics[panel, 0, column], cubics[panel, 1, column], cubics[panel, 2, column], cubics[panel, 3, column]
    return ((a * t + b) * t + c) * t + d, (3 * a * t + 2 * b) * t + c
