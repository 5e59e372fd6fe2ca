"""The one place that asks what kind of map a user gave."""

from maggs._checks import positive_array
from maggs.media.fixed_maps.arrays import ArrayMap, UniformMap
from maggs.media.fixed_maps.fixed_map import FixedMap, MapLike
from maggs.media.fixed_maps.functions import FunctionMap
from maggs.media.fixed_maps.ready_made import PoreMap, SlabMap, SphereMap
from maggs.media.shapes import DielectricSlab, DielectricSphere


def as_fixed_map(name: str, value: MapLike, *, or_zero: bool = False) -> FixedMap:
    """Check the user's argument `name`, whose values must be positive, and wrap it. An array is copied."""
    if isinstance(value, type):
        raise ValueError(f"{name} must be a number, an array or a function, got a class; write {value.__name__}(...)")
    if isinstance(value, DielectricSlab):
        return PoreMap(name, value, or_zero) if value.pore_radius else SlabMap(name, value, or_zero)
    if isinstance(value, DielectricSphere):
        return SphereMap(name, value, or_zero)
    if callable(value):
        return FunctionMap(name, value, or_zero)
    array = positive_array(name, value, or_zero=or_zero)
    if array.ndim == 0:
        return UniformMap(name, float(array))
    if array.ndim != 3 or not array.size:
        raise ValueError(
            f"{name} must be a number, a function or a 3D array spanning the cell, got shape {array.shape}"
        )
    return ArrayMap(name, array.copy())
