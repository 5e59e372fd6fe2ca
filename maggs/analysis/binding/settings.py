"""Puts a solvent into words, by which a checkpoint can tell whether it is the same."""

import dataclasses
from collections.abc import Mapping

import numpy as np

from maggs._types import Array
from maggs.analysis.binding.journal import fingerprint
from maggs.media import Cavity, Electrolyte, points_filling_a_cube

_MAP_POINTS, _MAP_SIDE = 4096, 400.0  # A function is known by its values at so many points, in a cube of this side (Å).
_NEAR_POINTS, _NEAR = 2**16, 5.0  # In each frame it is read at these too, up to this far from the atoms (Å).


def solvent_settings(cavity: Cavity, electrolyte: Electrolyte | None) -> dict[str, str]:
    """By the names of their arguments. The cavity's radii are left out."""
    settings = {field.name: getattr(cavity, field.name) for field in dataclasses.fields(cavity)}
    del settings["radii"]
    settings["electrolyte"] = "none" if electrolyte is None else "present"
    if electrolyte is not None:
        settings |= {field.name: getattr(electrolyte, field.name) for field in dataclasses.fields(electrolyte)}
    return {name: _in_words(value) for name, value in settings.items()}


def map_values_round(cavity: Cavity, electrolyte: Electrolyte | None, positions: Array) -> list[Array]:
    """Those of each map that is a function, among these atoms (atoms, 3). A small feature there changes the energy."""
    maps = (cavity.solvent, electrolyte.accessibility if electrolyte else None)
    low, high = positions.min(axis=0) - _NEAR, positions.max(axis=0) + _NEAR
    functions = [given for given in maps if callable(given) and not dataclasses.is_dataclass(given)]
    return [np.asarray(given(*(low + (high - low) * points_filling_a_cube(_NEAR_POINTS)).T)) for given in functions]


def _in_words(value: object) -> str:
    if isinstance(value, Mapping):
        return str({float(key): entry for key, entry in sorted(value.items())})
    if callable(value) and not dataclasses.is_dataclass(value):
        value = np.asarray(value(*(_MAP_SIDE * (points_filling_a_cube(_MAP_POINTS) - 0.5)).T))
    return f"a map with the checksum {fingerprint(value)}" if isinstance(value, np.ndarray) else str(value)
