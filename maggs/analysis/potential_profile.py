"""The mean potential of a trajectory along one direction, without a map."""

from collections.abc import Mapping

import numpy as np
from MDAnalysis import AtomGroup
from numpy.typing import ArrayLike

from maggs._checks import positive_number
from maggs._runtime import check_grid_fits
from maggs._types import Array
from maggs.analysis import inputs
from maggs.analysis.conditions import Periodic, RunConditions
from maggs.analysis.means import MeanAnalysis, Profile, parse_axis
from maggs.analysis.planar_means import ProfilePlanes, plane_means, ring_excess
from maggs.analysis.radial_means import RadialBins
from maggs.lattice import cell_heights, cell_lengths, reduction

_WHOLE_PLANE = (0.0, np.inf)  # the inner and the outer radius of a ring that leaves nothing out
_BYTES_PER_BIN = 64
_ROUND_OFF = 1e-6  # Å: so that a sphere which just touches its images is kept


class PotentialProfile(MeanAnalysis):
    """The mean potential and charge density of Gaussian charges over planes or spheres, as finely as you like.

    Args:
        atomgroup: the charges.
        axis: the cell vector that the planes lie across: "x", "y" or "z". Or "r", for spheres round `center`.
        spacing: between the planes or spheres, at most, in Å.
        smearing: each Gaussian's standard deviation, in Å. The default is the spacing.
        groups: named selections. Each gets the profile of its own share of the charges.
        within, beyond: in Å. Average only the part of each plane that lies so near to its middle, or so far from it.
        center, center_axes, charges, blocks, permittivity, pbc, applied_field, tip4p: as in `PotentialMap`.

    Results:
        profile: a `Profile`. The potential's mean is zero over whole planes. On spheres it is zero at the last one,
            or round a cluster far away.
        groups: a `Profile` for each name, without the applied field.
        origin, cell: the means, in Å.
    """

    def __init__(
        self,
        atomgroup: AtomGroup,
        axis: int | str = "z",
        spacing: float = 0.25,
        smearing: float | None = None,
        *,
        groups: Mapping[str, AtomGroup] | None = None,
        within: float | None = None,
        beyond: float | None = None,
        center: AtomGroup | None = None,
        center_axes: str | None = None,
        charges: ArrayLike | None = None,
        blocks: int = 5,
        permittivity: float = 1.0,
        pbc: Periodic = None,
        applied_field: ArrayLike | None = None,
        tip4p: float | None = None,
        verbose: bool = False,
    ) -> None:
        group = inputs.atom_group("atomgroup", atomgroup)
        conditions = RunConditions(inputs.given_charges(group, charges), permittivity, pbc, applied_field, tip4p)
        self._axis = None if axis == "r" else parse_axis(axis)  # None stands for spheres
        self._ring_radii = _parse_ring(beyond, within)
        self._has_ring = self._ring_radii != _WHOLE_PLANE
        if self._axis is None and (center is None or self._has_ring):
            raise ValueError("a radial profile needs center, and takes neither within nor beyond")
        self._groups = _parse_groups(groups, group)
        if center is not None and center_axes is None and (self._axis is None or self._has_ring):
            center_axes = "xyz"  # spheres and rings lie round the middle of the cell
        if smearing is None:
            smearing = spacing
        super().__init__(group, spacing, smearing, center, center_axes, blocks, conditions, verbose)

    def _begin(self) -> None:
        """Lay out the planes or the spheres in the first frame's cell."""
        super()._begin()
        cell = self._first_charges.cell
        if self._axis is None:
            width = _shortest_period(cell[self._pbc]) if self._pbc.any() else cell_heights(cell).min()
            radii = np.arange(0, width / 2 + _ROUND_OFF, self._spacing)
            self._radial_bins = RadialBins(radii, self._smearing, self._pbc)
            self._bin_count = self._radial_bins.count
        else:
            self._bin_count = int(self._node_counts[self._axis])
        row_count = self._blocks * (len(self._groups) + 1)
        check_grid_fits([row_count, self._bin_count], _BYTES_PER_BIN, "use a wider spacing and smearing")
        if self._axis is not None and self._has_ring:
            self._check_ring_fits(cell, self._axis)

    def _check_ring_fits(self, cell: Array, axis: int) -> None:
        """Refuse a ring in a plane that is not periodic, or one that would overlap its own images."""
        if not np.delete(self._pbc, axis).all():
            raise ValueError(f"within and beyond need planes that are periodic, got pbc={self._pbc.tolist()}")
        limit = _shortest_period(np.delete(cell, axis, axis=0)) / 2
        inner, outer = self._ring_radii
        radius = inner if outer == np.inf else outer
        if radius > limit:
            raise ValueError(f"within and beyond must be at most half the cell's width, {limit:.3g} Å, got {radius:g}")

    def _prepare(self) -> None:
        """Start the sums. The first entry of "means" is for all the charges, and one follows for each group."""
        shape = (1 + len(self._groups), self._blocks, 2, self._bin_count)
        self._sums = {"means": np.zeros(shape), "cell": np.zeros((3, 3))}

    def _single_frame(self) -> None:
        placed = self._place_charges()
        masks = [np.ones(len(placed.atoms), bool)]
        for group in self._groups.values():
            masks.append(np.isin(placed.atoms, group.ix))
        block_sums = self._sums["means"][:, self._current_block()]
        for sums, mask in zip(block_sums, masks, strict=True):
            self._add_charges(placed.fractions[mask], placed.charges[mask], placed.cell, sums)
        self._sums["cell"] += placed.cell

    def _add_charges(self, fractions: Array, charges: Array, cell: Array, sums: Array) -> None:
        """Add what these charges give to one profile's sums, of shape (2, bins)."""
        if self._axis is None:
            self._radial_bins.add(fractions, charges, cell, sums)
            return
        planes = ProfilePlanes(self._axis, self._pbc[self._axis], self._bin_count)
        means = plane_means(fractions, charges, cell, planes, self._smearing)
        if self._has_ring:
            means += ring_excess(fractions, charges, cell, planes, self._smearing, self._ring_radii)
        sums += means

    def _conclude(self) -> None:
        super()._conclude()
        sums_of_all, *sums_of_groups = self._sums["means"]
        self.results.profile = self._profile_of(sums_of_all, with_applied_field=True)
        self.results.groups = {}
        for name, sums in zip(self._groups, sums_of_groups, strict=True):
            self.results.groups[name] = self._profile_of(sums, with_applied_field=False)

    def _profile_of(self, sums: Array, with_applied_field: bool) -> Profile:
        """The profile from sums of shape (blocks, 2, bins). A uniform field adds nothing to the mean over a sphere."""
        if self._axis is None:
            return self._profile(self._radial_bins.radii, self._radial_bins.sphere_means(sums), 0.0)
        return self._planar_profile(self._axis, sums, with_applied_field)


def _shortest_period(vectors: Array) -> float:
    """The least distance in Å between periodic images, in the lattice of two or three cell vectors."""
    return cell_lengths(reduction(vectors) @ vectors).min()


def _parse_ring(beyond: float | None, within: float | None) -> tuple[float, float]:
    """Check these arguments, and return the inner and the outer radius of the ring to average over."""
    inner = 0.0 if beyond is None else positive_number("beyond", beyond, or_zero=True)
    outer = np.inf if within is None else positive_number("within", within)
    if inner >= outer:
        raise ValueError(f"beyond must be less than within, got {beyond} and {within}")
    return inner, outer


def _parse_groups(groups: Mapping[str, AtomGroup] | None, charged: AtomGroup) -> dict[str, AtomGroup]:
    """Check the named selections. Each must overlap with the `charged` atoms, unless either of them may change."""
    if groups is None:
        return {}
    if not isinstance(groups, Mapping):
        raise ValueError(f"groups must map names to AtomGroups, got {type(groups).__name__}")
    checked = {}
    for name, atoms in groups.items():
        checked[name] = inputs.atom_group(f"groups[{name!r}]", atoms, charged.universe)
    for name, atoms in checked.items():
        may_change = inputs.is_updating(charged) or inputs.is_updating(atoms)
        if not may_change and not np.isin(atoms.ix, charged.ix).any():
            raise ValueError(f"groups[{name!r}] must hold some of the selected charges, got none of them")
    return checked
