"""The mean potential along one direction, without a map."""

from collections.abc import Mapping

import numpy as np
from MDAnalysis import AtomGroup
from numpy.typing import ArrayLike

from maggs._checks import positive_number
from maggs._runtime import check_grid_fits
from maggs._types import Array
from maggs.analysis import inputs
from maggs.analysis.conditions import Conditions, Periodic
from maggs.analysis.layers import (
    BINS_PER_SIGMA,
    TAIL,
    distances_from_middle,
    plane_means,
    ring_excess,
    share_out,
    shell_kernels,
)
from maggs.analysis.means import MeanAnalysis, Placed, Profile, parse_axis
from maggs.lattice import cell_heights, cell_lengths, cell_volume, reduction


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
        profile, groups (a `Profile` for each name, without the applied field), origin and cell. The potential's mean
        is zero over whole planes. On spheres it is zero at the last one, or round a cluster far away.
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
        conditions = Conditions(inputs.given_charges(group, charges), permittivity, pbc, applied_field, tip4p)
        self._axis = None if axis == "r" else parse_axis(axis)
        self._radii = (
            0.0 if beyond is None else positive_number("beyond", beyond, or_zero=True),
            np.inf if within is None else positive_number("within", within),
        )
        self._is_partial = self._radii != (0.0, np.inf)
        if self._radii[0] >= self._radii[1]:
            raise ValueError(f"beyond must be less than within, got {beyond} and {within}")
        if self._axis is None and (center is None or self._is_partial):
            raise ValueError("a radial profile needs center, and takes neither within nor beyond")
        if groups is not None and not isinstance(groups, Mapping):
            raise ValueError(f"groups must map names to AtomGroups, got {type(groups).__name__}")
        self._groups = {
            name: inputs.atom_group(f"groups[{name!r}]", atoms, group.universe)
            for name, atoms in (groups or {}).items()
        }
        for name, atoms in self._groups.items():
            is_fixed = not any(hasattr(each, "update_selection") for each in (group, atoms))
            if is_fixed and not np.isin(atoms.ix, group.ix).any():
                raise ValueError(f"groups[{name!r}] must hold some of the selected charges, got none of them")
        if center is not None and center_axes is None and (self._axis is None or self._is_partial):
            center_axes = "xyz"
        smearing = spacing if smearing is None else smearing
        super().__init__(group, spacing, smearing, center, center_axes, blocks, conditions, verbose)

    def _begin(self) -> None:
        super()._begin()
        cell, axis = self._first.cell, self._axis
        if axis is None:
            spans = (
                cell_lengths(reduction(cell[self._pbc]) @ cell[self._pbc]) if self._pbc.any() else cell_heights(cell)
            )
            self._spheres = np.arange(0, spans.min() / 2 + 1e-6, self._spacing)
            self._bin = self._smearing / BINS_PER_SIGMA
            self._count = int((self._spheres[-1] + TAIL * self._smearing) / self._bin) + 3
        else:
            self._count = int(self._counts[axis])
        check_grid_fits([self._blocks * (len(self._groups) + 1), self._count], 64, "use a wider spacing and smearing")
        if axis is not None and self._is_partial:
            if not np.delete(self._pbc, axis).all():
                raise ValueError(f"within and beyond need planes that are periodic, got pbc={self._pbc.tolist()}")
            plane = np.delete(cell, axis, axis=0)
            limit, radius = cell_lengths(reduction(plane) @ plane).min() / 2, max({*self._radii} - {np.inf})
            if radius > limit:
                raise ValueError(
                    f"within and beyond must be at most half the cell's width, {limit:.3g} Å, got {radius:g}"
                )

    def _prepare(self) -> None:
        self._sums = {
            "means": np.zeros((1 + len(self._groups), self._blocks, 2, self._count)),
            "cell": np.zeros((3, 3)),
        }

    def _single_frame(self) -> None:
        placed = self._placed()
        shares = [
            np.ones(len(placed.atoms), bool),
            *(np.isin(placed.atoms, group.ix) for group in self._groups.values()),
        ]
        for sums, share in zip(self._sums["means"][:, self._block()], shares, strict=True):
            own = placed._replace(fractions=placed.fractions[share], charges=placed.charges[share])
            if self._axis is None:
                self._add_shells(own, sums)
                continue
            arguments = (
                own.fractions,
                own.charges,
                own.cell,
                self._axis,
                self._pbc[self._axis],
                self._smearing,
                self._count,
            )
            sums += plane_means(*arguments) + (ring_excess(*arguments, self._radii) if self._is_partial else 0)
        self._sums["cell"] += placed.cell

    def _add_shells(self, placed: Placed, sums: Array) -> None:
        """The first row counts charge by distance. The second starts with the potential of the charge beyond those
        bins, which is uniform, and the density of the background."""
        reach = (self._count - 2) * self._bin
        distances, atoms = distances_from_middle(placed.fractions, placed.cell, self._pbc, reach)
        near, charges = distances < reach, placed.charges[atoms]
        share_out(distances[near] / self._bin, charges[near], sums[0])
        sums[1, 0] += (charges[~near] / distances[~near]).sum()
        sums[1, 1] += placed.charges.sum() / cell_volume(placed.cell) * self._pbc.all()

    def _radial_profile(self, sums: Array) -> Profile:
        radii, distances = self._spheres, np.arange(self._count) * self._bin
        means = np.concatenate(
            [
                np.einsum("bd,qdr->bqr", sums[:, 0], shell_kernels(some, distances, self._smearing))
                for some in np.array_split(radii, 1 + len(radii) * self._count // 10**6)
                if len(some)
            ],
            axis=2,
        )
        means[:, 0] += sums[:, 1, :1] + 2 * np.pi / 3 * sums[:, 1, 1:2] * radii**2
        means[:, 0] -= means[:, 0, -1:] * self._pbc.any()
        return self._profile(radii, means, 0.0)

    def _conclude(self) -> None:
        super()._conclude()
        self.results.profile, *shares = (
            self._radial_profile(sums) if self._axis is None else self._planar_profile(self._axis, sums, not place)
            for place, sums in enumerate(self._sums["means"])
        )
        self.results.groups = dict(zip(self._groups, shares, strict=True))
