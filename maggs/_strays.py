"""Names the atom that makes a job too large: one that has flown away, or whose radius is in the wrong unit."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from maggs._types import Array, TooLargeError

_FAR = 10  # A stray lies this many times as far from the middle as nine atoms in ten do.
_LEAST_STRAY_DISTANCE = 100.0  # Å
_LARGEST_ATOM = 10.0  # Å: a larger radius is that of a colloid, or is in another unit


@contextmanager
def naming_strays(positions: Array, open_directions: Array, radii: Array | None = None) -> Iterator[None]:
    """Add to an error about memory which atom is the likely cause, if one is.

    Only distances along the unit vectors `open_directions` (open axes, 3) count, since the others wrap round.
    """
    try:
        yield
    except TooLargeError as error:
        cause = _stray_atom(positions @ open_directions.T) or _huge_atom(radii)
        if cause is None:
            raise
        raise ValueError(f"{cause} As it is, {error}") from None


def _stray_atom(coordinates: Array) -> str | None:
    if not coordinates.size:
        return None
    middle = np.quantile(coordinates, 0.5, axis=0, method="lower")
    distances = np.linalg.norm(coordinates - middle, axis=1)
    usual = np.quantile(distances, 0.9, method="lower")
    atom = distances.argmax()
    if distances[atom] < max(_FAR * usual, _LEAST_STRAY_DISTANCE):
        return None
    return f"atom {atom} lies {distances[atom]:.3g} Å from the others; has it flown away?"


def _huge_atom(radii: Array | None) -> str | None:
    if radii is None or radii.max(initial=0) < _LARGEST_ATOM:
        return None
    return f"atom {radii.argmax()} has a radius of {radii.max():g} Å; are the radii in Å?"
