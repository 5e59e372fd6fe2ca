"""A region of low permittivity that the atoms carve out of a solvent."""

from dataclasses import dataclass

import numpy as np

from maggs._checks import one_of, positive_number
from maggs._types import Array
from maggs.lattice import Step
from maggs.media.box import Box
from maggs.media.radii import Radii, parse_radii
from maggs.media.surfaces import Pull, SoftSpheres, outside_pull, outside_share, solute_link_fractions

# Where a link samples the smooth surface: the two Gauss–Legendre points.
_LINK_POINTS = 0.5 + np.array([-0.5, 0.5]) / np.sqrt(3)


@dataclass(frozen=True, eq=False)
class Cavity:
    """The permittivity `solute` inside the atoms, and `solvent` outside.

    Args:
        radii: in Å: one number, one an atom, or a mapping from element symbols. The default is
            `atoms.arrays["radii"]`, and without that ASE's van der Waals radii.
        solute: the relative permittivity inside.
        solvent: the relative permittivity outside.
        surface: "smooth" has exact forces. "molecular" is the sharp solvent-excluded surface.
        probe: the radius of the solvent, for the molecular surface. Zero gives the van der Waals surface.
        width: half the thickness of the smooth surface, in Å; for each atom at most a third of its radius.
    """

    radii: Radii = None
    solute: float = 2.0
    solvent: float = 78.54
    surface: str = "smooth"
    probe: float = 1.4
    width: float = 0.4

    def __post_init__(self) -> None:
        one_of("surface", self.surface, ("smooth", "molecular"))
        object.__setattr__(self, "radii", parse_radii("radii", self.radii))
        for name in ("solute", "solvent", "probe", "width"):
            object.__setattr__(self, name, positive_number(name, getattr(self, name), or_zero=name == "probe"))


def cavity_margin(cavity: Cavity) -> float:
    """How far beyond its radius an atom changes the permittivity."""
    return 1.5 * cavity.width if cavity.surface == "smooth" else 0.0


class PlacedCavity:
    """A cavity round given atoms. Each link takes the harmonic mean of ε over its length."""

    def __init__(self, cavity: Cavity, box: Box, centres: Array, radii: Array) -> None:
        self._cavity, self._box, self._spheres = cavity, box, SoftSpheres(centres, radii, cavity.width)
        self._contrast = 1 / cavity.solvent - 1 / cavity.solute
        if cavity.surface == "molecular":
            share = solute_link_fractions(box, centres, radii, cavity.probe)
            self._solvent_share = np.subtract(1, share, out=share)
        else:
            self._samples = [self._sample(step) for step in box.network.steps]
            self._solvent_share = np.stack([0.5 * (first + second) for first, second in self._samples])

    def links(self) -> Array:
        """ε, made anew at each call: it is large, and seldom needed."""
        return self._mixed(self._solvent_share)

    def links_along(self, step: Step) -> Array:
        if step in self._box.network.steps:
            return self._mixed(self._solvent_share[self._box.network.steps.index(step)])
        return self._mixed(0.5 * np.add(*self._sample(step)))

    def bulk_share(self) -> Array:
        """For each link along the axes, a share that is 1 in the solvent and falls to 0 as fast as ε falls."""
        return self._solvent_share[:3] * self._mixed(self._solvent_share[:3]) / self._cavity.solvent

    def pull(self, by_inverse_permittivity: Array, by_bulk_share: Array | None) -> Pull:
        """From the energy's derivatives by each link's 1/ε and bulk share."""
        by_share = 0.5 * self._contrast * by_inverse_permittivity
        if by_bulk_share is not None:
            bulk_slope = self._mixed(self._solvent_share[:3]) ** 2 / (self._cavity.solute * self._cavity.solvent)
            by_share[:3] += 0.5 * bulk_slope * by_bulk_share
        parts = [
            outside_pull(self._box, self._spheres, point * np.array(step), sample * derivative)
            for step, samples, derivative in zip(self._box.network.steps, self._samples, by_share, strict=True)
            for point, sample in zip(_LINK_POINTS, samples, strict=True)
        ]
        return Pull(*(np.sum(part, axis=0) for part in zip(*parts, strict=True)))

    def _sample(self, step: Step) -> list[Array]:
        return [outside_share(self._box, self._spheres, point * np.array(step)) for point in _LINK_POINTS]

    def _mixed(self, solvent_share: Array) -> Array:
        inverse = np.multiply(solvent_share, self._contrast, dtype=float)
        inverse += 1 / self._cavity.solute
        return np.reciprocal(inverse, out=inverse)
