"""A region of low permittivity that the atoms carve out of a solvent."""

from dataclasses import dataclass

import numpy as np

from maggs._checks import finite_number, one_of, positive_number
from maggs._runtime import kernel, run_threaded
from maggs._types import Array
from maggs.lattice import Step
from maggs.media.box import Box
from maggs.media.fixed_map import MapLike, SampledMap, harmonic_links, parse_map
from maggs.media.radii import Radii, parse_radii
from maggs.media.surfaces import SmoothLinks, SoftSpheres, SurfaceGradient, accessible_area, cut_links


@dataclass(frozen=True, eq=False)
class Cavity:
    """The permittivity `solute` inside the atoms, and `solvent` outside.

    Args:
        radii: in Å: one number, one an atom, or a mapping from element symbols. The default is
            `atoms.arrays["radii"]`, and without that ASE's van der Waals radii.
        solute: the relative permittivity inside.
        solvent: the relative permittivity outside: a number, or a fixed map such as a membrane.
        surface: "smooth" has exact forces. "molecular" is the sharp solvent-excluded surface.
        probe: the radius of the solvent, which stays out of narrower crevices. Zero gives the van der Waals surface.
        width: half the thickness of the smooth surface, in Å; for each atom at most a third of its radius.
        surface_tension: the nonpolar energy for each Å² of solvent-accessible area, in eV.
    """

    radii: Radii = None
    solute: float = 2.0
    solvent: MapLike = 78.54
    surface: str = "smooth"
    probe: float = 1.4
    width: float = 0.4
    surface_tension: float = 0.0

    def __post_init__(self) -> None:
        one_of("surface", self.surface, ("smooth", "molecular"))
        object.__setattr__(self, "radii", parse_radii("radii", self.radii))
        solvent = parse_map("solvent", self.solvent)
        object.__setattr__(self, "solvent", solvent if callable(solvent) or solvent.ndim else float(solvent))
        object.__setattr__(self, "surface_tension", finite_number("surface_tension", self.surface_tension))
        for name in ("solute", "probe", "width"):
            object.__setattr__(self, name, positive_number(name, getattr(self, name), or_zero=name == "probe"))


def cavity_margin(cavity: Cavity) -> float:
    """How far beyond its radius an atom changes the permittivity."""
    return 1.5 * cavity.width if cavity.surface == "smooth" else 0.0


def solid_radii(cavity: Cavity, radii: Array) -> Array:
    """Within these, the permittivity is the solute's to a few per cent."""
    return radii - 0.6 * np.minimum(cavity.width, radii / 3) if cavity.surface == "smooth" else radii


class PlacedCavity:
    """A cavity round given atoms. Each link takes the harmonic mean of ε over its length."""

    def __init__(self, cavity: Cavity, box: Box, centres: Array, radii: Array, solvent: SampledMap) -> None:
        self._cavity, self._box, self._solvent = cavity, box, solvent
        self.spheres = SoftSpheres(centres, radii, cavity.width)
        if cavity.surface == "molecular":
            share, self.senses = cut_links(box, centres, radii, cavity.probe)
            self.solvent_share = np.subtract(1, share, out=share)
        else:
            self._smooth = SmoothLinks(box, self.spheres, cavity.probe)
            self.solvent_share = self._smooth.shares()

    def links(self) -> Array:
        """ε, made anew at each call: it is large, and seldom needed."""
        return self._mixed(self.solvent_share, self._solvent.links)

    def links_along(self, step: Step) -> Array:
        if step not in self._box.network.steps:
            return self._mixed(self._smooth.shares_along(step), harmonic_links(self._solvent.nodes, step))
        family = self._box.network.steps.index(step)
        return self._mixed(self.solvent_share[family], self._solvent_links(family))

    def bulk_share(self) -> Array:
        """For each link along the axes, a share that is 1 in the best solvent and falls to 0 as fast as ε falls."""
        share = self.solvent_share[:3]
        return share * self._mixed(share, self._solvent_links(slice(3))) / self._solvent.links.max()

    def pull(self, by_inverse_permittivity: Array, by_bulk_share: Array | None) -> SurfaceGradient:
        """From the energy's derivatives by each link's 1/ε and bulk share."""
        by_share = (1 / self._solvent.links - 1 / self._cavity.solute) * by_inverse_permittivity
        if by_bulk_share is not None:
            links = self._mixed(self.solvent_share[:3], self._solvent_links(slice(3)))
            by_share[:3] += links**2 / (self._cavity.solute * self._solvent.links.max()) * by_bulk_share
        return self._smooth.gradient(by_share)

    def area(self) -> tuple[float, SurfaceGradient]:
        return accessible_area(self._box, self.spheres.centres, self.spheres.radii, self._cavity.probe)

    def _solvent_links(self, families: int | slice) -> Array:
        return self._solvent.links[families] if self._solvent.links.ndim else self._solvent.links

    def _mixed(self, solvent_share: Array, solvent: Array) -> Array:
        if not solvent.ndim:
            mixed, rows = np.empty(solvent_share.shape), solvent_share.size // solvent_share.shape[-1]
            flat = solvent_share.reshape(rows, -1), mixed.reshape(rows, -1)
            run_threaded(_mix, rows, mixed.size, 1 / self._cavity.solute, 1 / float(solvent), *flat)
            return mixed
        inverse = np.multiply(solvent_share, 1 / solvent - 1 / self._cavity.solute, dtype=float)
        inverse += 1 / self._cavity.solute
        return np.reciprocal(inverse, out=inverse)


@kernel
def _mix(start: int, stop: int, inside: float, outside: float, shares: Array, mixed: Array) -> None:
    for row in range(start, stop):
        for k in range(mixed.shape[1]):
            mixed[row, k] = 1 / (inside + shares[row, k] * (outside - inside))
