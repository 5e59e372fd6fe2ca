"""Functions of one coordinate, kept as a cubic on each of a row of intervals, the *panels*.

Within a panel, a height is given by its *offset*, which runs from 0 at the lower edge to 1 at the upper one. A cubic is
a polynomial in that offset, highest power first. It is fixed by its values at four *knots*.
"""

import math
from typing import NamedTuple

import numpy as np

from maggs._runtime import inlined
from maggs._types import Array

# The knots' offsets are Lobatto's points, moved a hair inwards so that those at an interface lie on its proper side.
KNOTS = 0.5 + (0.5 - 1e-7) * np.array([-1, -(0.2**0.5), 0.2**0.5, 1])
TO_CUBIC = np.linalg.inv(np.vander(KNOTS))  # from values at the knots to coefficients, highest power first
_AT_A_BREAK = 1e-5  # Å: how near to a break an edge must be to count as one


class Panels(NamedTuple):
    """A row of panels along a periodic axis. They need not fill the period."""

    edges: Array  # (panels + 1,) in Å, rising
    period: float  # Å

    def knots(self) -> Array:
        """Return the heights (Å) of the knots: (panels, 4)."""
        return self.edges[:-1, None] + np.diff(self.edges)[:, None] * KNOTS

    def cubics(self, values: Array) -> Array:
        """Return the coefficients (panels, 4, ...) of the cubics through the `values` (panels, 4, ...) at the knots."""
        return np.ascontiguousarray(np.einsum("ck,pk...->pc...", TO_CUBIC, values))

    def joined(self, cubics: Array, breaks: Array) -> Array:
        """Return cubics (panels, 4, columns) like these, but whose slopes are continuous except at the `breaks` (Å).

        The values at the edges stay. Where two panels meet, both get the mean of their two slopes by the height.
        """
        widths = np.diff(self.edges)[:, None]
        a, b, c, start_value = cubics.swapaxes(0, 1)
        rise = a + b + c
        start_slope = c / widths
        end_slope = (3 * a + 2 * b + c) / widths

        from_breaks = np.abs(self.edges[1:-1, None] - breaks).min(axis=1, initial=np.inf)
        lower = np.flatnonzero(from_breaks > _AT_A_BREAK)  # the panels that join the next one smoothly
        mean_slope = (start_slope[lower + 1] + end_slope[lower]) / 2
        end_slope[lower] = mean_slope
        start_slope[lower + 1] = mean_slope

        # Hermite's cubic, from the slopes by the offset.
        start = start_slope * widths
        end = end_slope * widths
        return np.stack([start + end - 2 * rise, 3 * rise - 2 * start - end, start, start_value], axis=1)


NO_PANELS = Panels(np.zeros(2), 1.0)


@inlined
def find_panel(panels: Panels, height: float) -> tuple[int, int, float, float]:
    """Find the panel that holds the image of a height (Å) that is nearest to the middle of the row.

    Return the panel, the whole periods by which the height lies above that image, the offset, and one over the panel's
    width. A height beyond the row gets the panel at that end, and an offset below 0 or above 1.
    """
    edges = panels.edges
    middle = 0.5 * (edges[0] + edges[-1])
    turns = math.floor((height - middle) / panels.period + 0.5)
    height -= turns * panels.period

    panel = 0
    count = len(edges) - 1
    while count > 1:  # a bisection, which multiplies by the comparison so as to need no branch
        half = count // 2
        panel += half * (edges[np.uint64(panel + half)] <= height)
        count -= half
    rate = 1 / (edges[panel + 1] - edges[panel])
    return panel, turns, (height - edges[panel]) * rate, rate


@inlined
def cubic_at(cubics: Array, panel: int, column: int, t: float) -> tuple[float, float]:
    """Return the value of one of the `cubics` (panels, 4, columns) at the offset `t`, and its slope by the offset."""
    a = cubics[panel, 0, column]
    b = cubics[panel, 1, column]
    c = cubics[panel, 2, column]
    d = cubics[panel, 3, column]
    value = ((a * t + b) * t + c) * t + d
    slope = (3 * a * t + 2 * b) * t + c
    return value, slope
