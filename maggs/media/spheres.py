"""Helpers for kernels that visit the lattice points inside spheres. Indices are not yet wrapped."""

import math

from maggs._compile import inlined


@inlined
def span(centre: float, square: float, spacing: float) -> range:
    """The indices along an axis whose squared distance from `centre` is at most `square`."""
    if square < 0:
        return range(0)
    half = math.sqrt(square)
    return range(math.ceil((centre - half) / spacing), math.floor((centre + half) / spacing) + 1)


@inlined
def wrap(index: int, count: int) -> int:
    return index if 0 <= index < count else index % count
