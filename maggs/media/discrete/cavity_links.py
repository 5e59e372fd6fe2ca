"""A cavity on the links of a lattice.

A link that has the share f of its length in the solvent takes the harmonic mean 1/ε = f/ε_solvent + (1 − f)/ε_solute.
"""

from functools import cached_property

import numpy as np

from maggs._runtime import kernel, run_threaded
from maggs._types import Array, FloatType
from maggs.lattice import Step
from maggs.media.cavity import Cavity
from maggs.media.discrete.cuts import SurfaceCuts
from maggs.media.fixed_maps import SampledPermittivity, harmonic_links
from maggs.media.surfaces import SmoothLinks, SoftSpheres, SurfaceGradient, accessible_area, cut_links
from maggs.media.tiled_box import AnyBox

_AXES = slice(3)  # the families of links along the axes
_MOST_KEPT_LINKS = 2**25  # of a smooth surface, by `free_memory`


class CavityLinks:
    """The cavity of atoms at `centres` (atoms, 3), in the box's own frame, with `radii` (atoms,), in Å.

    Attributes:
        description: the user's `Cavity`.
        cuts: the links that a molecular surface cuts; None for a smooth one.
    """

    def __init__(self, cavity: Cavity, box: AnyBox, centres: Array, radii: Array, solvent: SampledPermittivity) -> None:
        self.description = cavity
        self._box = box
        self._solvent = solvent
        self._spheres = SoftSpheres(centres, radii, cavity.width)
        self.cuts = None
        if cavity.surface == "molecular":
            self.solvent_shares, senses = self._cut()
            self.cuts = SurfaceCuts(box, senses, self.solvent_shares, cavity.solute, solvent.links)

    @cached_property
    def solvent_shares(self) -> Array:
        """f, of shape (families, *lattice)."""
        return self._smooth.shares() if self.cuts is None else self._cut()[0]

    def free_memory(self) -> None:
        """Drop the link arrays that no force needs, or that are very large. They are made again if needed."""
        if self.cuts is not None or self.solvent_shares.size > _MOST_KEPT_LINKS:
            vars(self).pop("solvent_shares", None)
            vars(self).pop("_smooth", None)

    def links(self, dtype: FloatType = np.float64) -> Array:
        """ε, of shape (families, *lattice). It is made anew at each call, since it is large and seldom needed."""
        return self._mixed(self.solvent_shares, self._solvent.links, dtype)

    def links_along(self, step: Step) -> Array:
        """ε on one family of links. On a smooth surface, the lattice need not have it."""
        if step not in self._box.steps:
            return self._mixed(self._smooth.shares_along(step), harmonic_links(self._solvent.nodes, step))
        family = self._box.steps.index(step)
        return self._mixed(self.solvent_shares[family], self._solvent_links(family))

    @cached_property
    def solvent_at_nodes(self) -> Array:
        """f, averaged over each node's six links along the axes."""
        return self._mean_at_nodes(self.solvent_shares)

    def permittivity_at_nodes(self) -> Array:
        """The harmonic mean over each node's six links along the axes."""
        return 1 / self._mean_at_nodes(1 / self.links())

    def background_weights(self) -> Array:
        """For each node, the mean of f ε / ε_max over its links: 1 in the best solvent, and falling as fast as ε."""
        shares = self.solvent_shares[_AXES]
        on_links = shares * self._mixed(shares, self._solvent_links(_AXES)) / self._solvent.links.max()
        return self._mean_at_nodes(on_links)

    def gradient(self, by_inverse_permittivity: Array, by_background_link: Array | None) -> SurfaceGradient:
        """An energy's derivatives by the atoms, on a smooth surface.

        They follow from those by each link's 1/ε, and by its f ε / ε_max, whose slope in f is ε² / (ε_solute ε_max).
        """
        by_share = (1 / self._solvent.links - 1 / self.description.solute) * by_inverse_permittivity
        if by_background_link is not None:
            links = self._mixed(self.solvent_shares[_AXES], self._solvent_links(_AXES))
            by_share[_AXES] += links**2 / (self.description.solute * self._solvent.links.max()) * by_background_link
        return self.gradient_by_shares(by_share)

    def gradient_by_shares(self, by_share: Array) -> SurfaceGradient:
        """The same, from an energy's derivative by each value of `solvent_shares`."""
        return self._smooth.gradient(by_share)

    @cached_property
    def area(self) -> tuple[Array, SurfaceGradient]:
        """Each atom's solvent-accessible area, in Å², and the derivatives of their sum."""
        return accessible_area(self._box, self._spheres.centres, self._spheres.radii, self.description.probe)

    @cached_property
    def _smooth(self) -> SmoothLinks:
        return SmoothLinks(self._box, self._spheres, self.description.probe)

    def _cut(self) -> tuple[Array, Array]:
        """The molecular surface's f, and the senses in which it cuts the links."""
        solute_shares, senses = cut_links(self._box, self._spheres.centres, self._spheres.radii, self.description.probe)
        return np.subtract(1, solute_shares, out=solute_shares), senses

    def _mean_at_nodes(self, on_links: Array) -> Array:
        total = np.zeros(on_links.shape[1:])
        for values, step in zip(on_links[_AXES], self._box.steps[_AXES], strict=True):
            total += values
            total += self._box.ahead(values, step, -1)
        return np.divide(total, 6, out=total)

    def _solvent_links(self, families: int | slice) -> Array:
        return self._solvent.links[families] if self._solvent.varies else self._solvent.links

    def _mixed(self, shares: Array, solvent: Array, dtype: FloatType = np.float64) -> Array:
        """The harmonic mean. `solvent` is one number, or has the shape of `shares`."""
        if solvent.ndim:
            inverse = np.multiply(shares, 1 / solvent - 1 / self.description.solute, dtype=float)
            inverse += 1 / self.description.solute
            return np.reciprocal(inverse, out=inverse).astype(dtype, copy=False)
        mixed = np.empty(shares.shape, dtype)
        rows = shares.shape[0] * shares.shape[1]
        inverses = 1 / self.description.solute, 1 / float(solvent)
        run_threaded(_mix, rows, mixed.size, *inverses, shares.reshape(rows, -1), mixed.reshape(rows, -1))
        return mixed


@kernel
def _mix(start: int, stop: int, inverse_solute: float, inverse_solvent: float, shares: Array, mixed: Array) -> None:
    for row in range(start, stop):
        for k in range(mixed.shape[1]):
            mixed[row, k] = 1 / (inverse_solute + shares[row, k] * (inverse_solvent - inverse_solute))
