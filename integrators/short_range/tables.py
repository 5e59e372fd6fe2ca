"""Users' functions as tables: a cubic on each of many intervals, fitted to that interval alone.

So a step or a pole spoils no more than its own interval. The argument x is a distance in Å or an angle in radians, and
the values are in eV. The intervals are of equal width in u = x/(1 + bend × x). With a bend above zero, a table can
reach far and still be fine at small x.
"""

from typing import NamedTuple

import numpy as np

from integrators.panels import KNOTS, TO_CUBIC
from integrators.short_range.potentials import Potential
from maggs._runtime import inlined
from maggs._types import Array

INTERVALS = 4096
CONSTANT_TERM = 3  # the last of a cubic's coefficients, which is its value at the start of the interval
TABLE_END, _BEND, _INTERVALS_PER_UNIT = range(3)  # the columns of `Tables.scales`

# A cubic must meet the function in the middle of its interval, to within the sum of these.
_ABSOLUTE_TOLERANCE = 1  # eV
_RELATIVE_TOLERANCE = 1e-3


class Table(NamedTuple):
    """One function, from x = 0 to `end`."""

    # (INTERVALS, 4), eV: the coefficients of t³, t², t and 1, where t runs from 0 to 1 over an interval.
    # The constant term is infinite where a cubic cannot follow the function.
    cubics: Array
    end: float  # Å or radians
    bend: float  # 1/Å


class Tables(NamedTuple):
    """Several functions, in the form that kernels take."""

    cubics: Array  # (tables, INTERVALS, 4), as in `Table`
    scales: Array  # (tables, 3): the end, the bend, and the intervals per unit of u


def tabulate(name: str, function: Potential, end: float, bend: float = 0.0) -> Table:
    """Fit a cubic through four points of each interval, and test it at a fifth. Errors call the function `name`."""
    if not callable(function):
        raise ValueError(f"{name} must be a function, such as harmonic(k, rest) or wca(σ, ε), got {function!r:.60}")
    t = np.append(KNOTS, 0.5)  # the four knots, and then the middle
    u = (np.arange(INTERVALS)[:, None] + t) * end / (INTERVALS * (1 + bend * end))
    x = u / (1 - bend * u)
    with np.errstate(all="ignore"):  # The function may well be infinite, at zero for one.
        values = _evaluate(name, function, x, end)
        at_knots = values[:, :4]
        at_middle = values[:, 4]
        # Fit the differences from the first knot, and then add its value back.
        cubics = (at_knots - at_knots[:, :1]) @ TO_CUBIC.T
        cubics[:, CONSTANT_TERM] += at_knots[:, 0]
        powers_at_middle = 0.5 ** np.arange(3, -1, -1)
        errors = np.abs(cubics @ powers_at_middle - at_middle)
        is_followed = errors < _ABSOLUTE_TOLERANCE + _RELATIVE_TOLERANCE * np.abs(at_middle)
    if not is_followed.any():
        raise ValueError(f"{name} must be finite somewhere between 0 and {end:g}, got {at_middle[-1]} throughout")
    cubics[~is_followed] = (0, 0, 0, np.inf)
    return Table(cubics, end, bend)


def _evaluate(name: str, function: Potential, x: Array, end: float) -> Array:
    """Call the user's function on a flat copy of `x`, and return its values in the shape of `x`."""
    flat_shape = (x.size,)
    try:
        values = np.asarray(function(x.flatten()), float)
    except (TypeError, ValueError) as error:
        raise ValueError(
            f"{name} must take a NumPy array from 0 to {end:g}, and return one of energies (inf where it has "
            f"none), got: {error}"
        ) from error
    if values.shape not in ((), flat_shape):
        raise ValueError(f"{name} must return its argument's shape {flat_shape}, got shape {values.shape}")
    return np.broadcast_to(values, flat_shape).reshape(x.shape)


def stacked(tables: list[Table]) -> Tables:
    """Join any number of tables, or none, into one set of arrays."""
    cubics = [table.cubics for table in tables]
    scales = [(end, bend, INTERVALS * (1 + bend * end) / end) for _, end, bend in tables]
    return Tables(np.reshape(cubics, (-1, INTERVALS, 4)), np.reshape(scales, (-1, 3)))


@inlined
def look_up(tables: Tables, table: int, x: float) -> tuple[float, float]:
    """Return a table's value at x, and its slope by x. The value is infinite beyond the table's end."""
    row = np.uint64(table)
    if not x <= tables.scales[row, TABLE_END]:  # Written so, it catches NaN too.
        return np.inf, 0.0
    bend = tables.scales[row, _BEND]
    intervals_per_unit = tables.scales[row, _INTERVALS_PER_UNIT]
    shrink = 1 / (1 + bend * x) if bend else 1.0  # u = shrink × x, and du/dx = shrink²
    place = x * shrink * intervals_per_unit
    interval = min(int(place), INTERVALS - 1)
    t = place - interval
    cubic = tables.cubics[row, np.uint64(interval)]
    value = ((cubic[0] * t + cubic[1]) * t + cubic[2]) * t + cubic[3]
    slope_by_t = (3 * cubic[0] * t + 2 * cubic[1]) * t + cubic[2]
    return value, slope_by_t * intervals_per_unit * shrink * shrink
