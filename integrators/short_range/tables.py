"""Users' functions as tables: a cubic on each of many intervals, fitted to that interval alone.

So a step or a pole spoils no more than its own interval.
"""

from typing import NamedTuple

import numpy as np

from integrators.panels import KNOTS, TO_CUBIC
from integrators.short_range.potentials import Potential
from maggs._runtime import inlined
from maggs._types import Array

INTERVALS = 4096


class Table(NamedTuple):
    """Intervals are even in x/(1 + bend × x). With a bend, a table can reach far and still be fine at small x."""

    cubics: Array  # infinite where the function cannot be followed
    end: float
    bend: float


class Tables(NamedTuple):
    cubics: Array
    scales: Array  # rows of the end, the bend, and the intervals per unit


def tabulate(name: str, function: Potential, end: float, bend: float = 0.0) -> Table:
    if not callable(function):
        raise ValueError(f"{name} must be a function, such as harmonic(k, rest) or wca(σ, ε), got {function!r:.60}")
    even = (np.arange(INTERVALS)[:, None] + np.append(KNOTS, 0.5)) * end / (INTERVALS * (1 + bend * end))
    places = (even / (1 - bend * even)).ravel()
    with np.errstate(all="ignore"):
        try:
            values = np.asarray(function(places.copy()), float)
        except (TypeError, ValueError) as error:
            raise ValueError(
                f"{name} must take a NumPy array from 0 to {end:g}, and return one of energies (inf where it has "
                f"none), got: {error}"
            ) from error
        if values.shape not in ((), places.shape):
            raise ValueError(f"{name} must return its argument's shape {places.shape}, got shape {values.shape}")
        values = np.broadcast_to(values, places.shape).reshape(even.shape)
        cubics = (values[:, :4] - values[:, :1]) @ TO_CUBIC.T
        cubics[:, 3] += values[:, 0]
        followed = np.abs(cubics @ 0.5 ** np.arange(3, -1, -1) - values[:, 4]) < 1 + 1e-3 * np.abs(values[:, 4])
    if not followed.any():
        raise ValueError(f"{name} must be finite somewhere between 0 and {end:g}, got {values[-1, -1]} throughout")
    cubics[~followed] = 0, 0, 0, np.inf
    return Table(cubics, end, bend)


def stacked(tables: list[Table]) -> Tables:
    scales = [(end, bend, INTERVALS * (1 + bend * end) / end) for _, end, bend in tables]
    return Tables(np.reshape([table.cubics for table in tables], (-1, INTERVALS, 4)), np.reshape(scales, (-1, 3)))


@inlined
def look_up(tables: Tables, table: int, x: float) -> tuple[float, float]:
    """The value and the slope. The value is infinite beyond the end."""
    row = np.uint64(table)
    if not x <= tables.scales[row, 0]:
        return np.inf, 0.0
    shrink = 1 / (1 + tables.scales[row, 1] * x) if tables.scales[row, 1] else 1.0
    place = x * shrink * tables.scales[row, 2]
    interval = min(int(place), INTERVALS - 1)
    t, cubic = place - interval, tables.cubics[row, np.uint64(interval)]
    slope = ((3 * cubic[0] * t + 2 * cubic[1]) * t + cubic[2]) * tables.scales[row, 2] * shrink * shrink
    return ((cubic[0] * t + cubic[1]) * t + cubic[2]) * t + cubic[3], slope
