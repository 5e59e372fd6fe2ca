"""One set of charges, as splines on a medium's lattice."""

import numpy as np

from maggs._types import Array
from maggs.media.charges.sites import Samples
from maggs.media.charges.tiled_sites import sites_in
from maggs.media.discrete import DiscreteMedium
from maggs.media.shells import shell_directions, shell_size


class SplineCharges:
    """Charges with `values` (charges,) in e, at `points` (charges, 3) or else on the atoms.

    A charge has one site. Only where ε_ref varies does an atom with a Born radius need a shell of sites, which share
    its charge equally. The sites of the point charges come first, and then those of one shell after another.

    Attributes:
        born_radii: (charges,), in Å; zero for a charge that has none, as all have that are not on the atoms.
        bare, shelled: the indices of the charges that have one site, and of those that have a shell.
        site_charges: (sites,), in e.
    """

    def __init__(self, medium: DiscreteMedium, values: Array, points: Array | None) -> None:
        self.medium = medium
        self.values = values
        self.are_on_atoms = points is None
        self.points = medium.structure.positions if points is None else points
        self.born_radii = medium.structure.born_radii if points is None else np.zeros(len(values))

        has_shell = (self.born_radii > 0) & (medium.scaling.ndim > 0)
        self.bare = np.flatnonzero(~has_shell)
        self.shelled = np.flatnonzero(has_shell)
        self._owners = self.bare  # the charge that each site belongs to
        self._shares = np.ones(len(self.bare))  # of that charge
        self._offsets = np.zeros((len(self.bare), 3))  # from its centre
        if has_shell.any():
            self._add_shells()
        self.sites = sites_in(medium, self.points[self._owners] + self._offsets, point_count=len(self.bare))
        self.site_charges = values[self._owners] * self._shares

    def scaled(self) -> Array:
        """The scaled charges q̃ = q Σ w/√ε_ref, (charges,), whose Coulomb energy in a vacuum is the direct one."""
        return self._summed(self.site_charges * self.sites.scales.values)

    def on_sites(self, values: Array) -> Array:
        """Give each site the value of its charge, from `values` (charges,)."""
        return values[self._owners]

    def potentials(self, at_sites: Samples) -> Array:
        """An energy's derivative by each charge, (charges,), from that by the charge on each site."""
        return self._summed(self._shares * at_sites.values)

    def gradients(self, at_sites: Samples) -> tuple[Array, Array]:
        """From the same: its derivatives by the charges' positions, (charges, 3), and by a strain, (3, 3).

        The latter is for a strain of the lattice and the centres together, which does not stretch a shell.
        """
        by_site = self.site_charges[:, None] * at_sites.gradients
        by_point = np.column_stack([self._summed(component) for component in by_site.T])
        return by_point, -np.einsum("ia,ib->ab", self._offsets, by_site)

    def _add_shells(self) -> None:
        count = shell_size(self.born_radii.max(), max(self.medium.box.grid.spacing))
        offsets = self.born_radii[self.shelled, None, None] * shell_directions(count)
        self._owners = np.append(self._owners, np.repeat(self.shelled, count))
        self._shares = np.append(self._shares, np.full(count * len(self.shelled), 1 / count))
        self._offsets = np.vstack([self._offsets, offsets.reshape(-1, 3)])

    def _summed(self, values: Array) -> Array:
        """Over each charge's sites."""
        return np.bincount(self._owners, values, len(self.values)).astype(float, copy=False)
