"""Ready-made dielectric maps. In a periodic cell they repeat, so they may cross its faces."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from maggs._checks import finite_array, finite_number, positive_number
from maggs._types import Array

MapFunction = Callable[[Array, Array, Array], ArrayLike]  # of Cartesian x, y and z


def _blend(depth: Array, inside: float, outside: float, width: float) -> Array:
    """ε at a `depth` below the surface, in Å. It is 1/ε that varies smoothly, as Born's energy does."""
    inside_share = 0.5 * (1 + np.tanh(depth / width)) if width else np.heaviside(depth, 0.5)
    return 1 / (1 / outside + inside_share * (1 / inside - 1 / outside))


def _store_positive(shape: object, *names: str) -> None:
    """Check these fields of a frozen dataclass, and make them floats. Only a width or a pore may be zero."""
    for name in names:
        may_be_zero = name in ("width", "pore_radius")
        object.__setattr__(shape, name, positive_number(name, getattr(shape, name), or_zero=may_be_zero))


@dataclass(frozen=True)
class DielectricSlab:
    """A layer, such as a membrane, normal to the Cartesian `axis` (0, 1 or 2). Lengths are in Å.

    Its faces are sharp, or follow a tanh of the given `width`. With a `pore_radius`, a cylindrical hole runs through
    it, and is filled with what lies outside. `pore_center` holds the hole's other two coordinates, such as x and y.
    """

    center: float
    thickness: float
    inside: float = 2.0
    outside: float = 78.54
    axis: int = 2
    width: float = 0.0
    pore_radius: float = 0.0
    pore_center: tuple[float, float] = (0.0, 0.0)

    def __post_init__(self) -> None:
        if self.axis not in (0, 1, 2):
            raise ValueError(f"axis must be 0, 1 or 2, got {self.axis!r}")
        object.__setattr__(self, "axis", int(self.axis))
        object.__setattr__(self, "center", finite_number("center", self.center))
        _store_positive(self, "thickness", "inside", "outside", "width", "pore_radius")
        pore_center = finite_array("pore_center", self.pore_center)
        if pore_center.shape != (2,):
            raise ValueError(f"pore_center must hold the two coordinates along the slab, got {self.pore_center!r}")
        object.__setattr__(self, "pore_center", tuple(pore_center.tolist()))

    def __call__(self, x: ArrayLike, y: ArrayLike, z: ArrayLike) -> Array:
        """The relative permittivity at these Cartesian points."""
        height = np.asarray((x, y, z)[self.axis], float)
        depth = 0.5 * self.thickness - np.abs(height - self.center)
        if self.pore_radius:
            first, second = (np.asarray(part, float) for axis, part in enumerate((x, y, z)) if axis != self.axis)
            beyond_pore = np.hypot(first - self.pore_center[0], second - self.pore_center[1]) - self.pore_radius
            from_rim = np.hypot(np.minimum(depth, 0), np.minimum(beyond_pore, 0))
            depth = np.minimum(depth, beyond_pore).clip(0) - from_rim
        return _blend(depth, self.inside, self.outside, self.width)


@dataclass(frozen=True)
class DielectricSphere:
    """A ball round the point `center`. Lengths are in Å. Its surface is sharp, or follows a tanh of `width`."""

    center: tuple[float, float, float]
    radius: float
    inside: float = 2.0
    outside: float = 78.54
    width: float = 0.0

    def __post_init__(self) -> None:
        center = finite_array("center", self.center)
        if center.shape != (3,):
            raise ValueError(f"center must hold three coordinates, got {self.center!r}")
        object.__setattr__(self, "center", tuple(center.tolist()))
        _store_positive(self, "radius", "inside", "outside", "width")

    def __call__(self, x: ArrayLike, y: ArrayLike, z: ArrayLike) -> Array:
        """The relative permittivity at these Cartesian points."""
        dx, dy, dz = (np.asarray(part, float) - middle for part, middle in zip((x, y, z), self.center, strict=True))
        depth = self.radius - np.sqrt(dx**2 + dy**2 + dz**2)
        return _blend(depth, self.inside, self.outside, self.width)
