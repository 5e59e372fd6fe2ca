"""The potential and field of point charges at chosen atoms or points."""

import numpy as np
from ase.geometry import find_mic
from MDAnalysis import AtomGroup, Universe
from numpy.typing import ArrayLike

from maggs._checks import finite_array
from maggs._types import Array
from maggs.analysis import inputs
from maggs.analysis.base import FrameAnalysis
from maggs.analysis.conditions import Periodic, RunConditions
from maggs.analysis.reading import Frame
from maggs.particles import CoulombSum, check_accuracy


class SiteField(FrameAnalysis):
    """The potential and field of the `sources` at the `sites`, in each frame.

    Args:
        sources: the charges. A site that is a source feels all the others, and its own periodic images.
        sites: a fixed AtomGroup, or points in Å of shape (n, 3).
        bonds: pairs (i, j) of indices into `sites`, to project the field on.
        accuracy: the relative rms error of the field.
        charges: one for each source or for each atom of the universe, in place of the files'.
        permittivity, pbc, applied_field, tip4p: the run's own electrostatics, as in `PotentialMap`.

    Results:
        potentials: (frames, sites), in V.
        fields: (frames, sites, 3), in V/Å. 1 V/Å is 100 MV/cm.
        projections: (frames, bonds), in V/Å: the mean of the fields at i and j, along the direction from i to j.
    """

    def __init__(
        self,
        sources: AtomGroup,
        sites: AtomGroup | ArrayLike,
        bonds: ArrayLike = (),
        accuracy: float = 1e-5,
        *,
        charges: ArrayLike | None = None,
        permittivity: float = 1.0,
        pbc: Periodic = None,
        applied_field: ArrayLike | None = None,
        tip4p: float | None = None,
        verbose: bool = False,
    ) -> None:
        self._sources = inputs.atom_group("sources", sources)
        super().__init__(self._sources.universe, verbose)
        given_charges = inputs.given_charges(self._sources, charges)
        self._conditions = RunConditions(given_charges, permittivity, pbc, applied_field, tip4p)
        self._accuracy = check_accuracy(accuracy)
        self._sites = _parse_sites(sites, self._sources.universe)
        self._bonds = _parse_bonds(bonds, len(self._sites))

    def _begin(self) -> None:
        self._conditions.begin(self._frame)

    def _periodic_axes(self) -> Array:
        return self._conditions.pbc

    def _single_frame(self) -> None:
        frame = self._conditions.apply(self._frame)
        sources = inputs.atoms_in(frame, self._sources)
        points = self._site_positions(frame)

        # Sites join as atoms without charge. The sum leaves out a charge that lies exactly on its target.
        positions = np.vstack([points, inputs.frame_positions(frame, sources)])
        charges = np.concatenate([np.zeros(len(points)), np.asarray(frame.charges)[sources]])
        is_site = np.arange(len(charges)) < len(points)
        # A sum of its own for each frame, so that no frame depends on which came before it.
        coulomb = CoulombSum(self._accuracy, self._conditions.coulomb_constant, precision="double")
        result = coulomb.evaluate(positions, charges, frame.cell, self._periodic_axes(), sites=is_site)

        applied_field = self._conditions.applied_field
        potentials = result.potentials[is_site] - points @ applied_field
        fields = result.fields[is_site] + applied_field
        projections = self._project_on_bonds(fields, points, frame.cell)
        self._record(potentials=potentials, fields=fields, projections=projections)

    def _site_positions(self, frame: Frame) -> Array:
        """Where the sites are in this frame; (sites, 3), in Å."""
        if not isinstance(self._sites, AtomGroup):
            return self._sites
        if len(inputs.atoms_in(frame, self._sites)) < len(self._sites):
            raise ValueError(f"sites must be in every frame, got some that frame {frame.number} lacks")
        return inputs.frame_positions(frame, self._sites.ix)

    def _project_on_bonds(self, fields: Array, points: Array, cell: Array) -> Array:
        """For each bond, the mean of the fields at its two ends along its direction, by the minimum image."""
        if not len(self._bonds):
            return np.empty(0)
        tails, heads = self._bonds.T
        vectors, lengths = find_mic(points[heads] - points[tails], cell, self._periodic_axes())
        if not lengths.all():
            raise ValueError(f"bonds must have a length, got two sites at one point in frame {self._ts.frame}")
        mean_fields = 0.5 * (fields[tails] + fields[heads])
        return (mean_fields * vectors).sum(axis=1) / lengths


def _parse_sites(sites: AtomGroup | ArrayLike, universe: Universe) -> AtomGroup | Array:
    """Check the user's sites, and return them as a group of the universe's atoms or as points of shape (n, 3)."""
    if inputs.is_updating(sites):
        raise ValueError("sites must be the same atoms in every frame, got an updating selection")
    items = sites if isinstance(sites, list | tuple) else [sites]
    if any(hasattr(item, "universe") for item in items):
        return inputs.atom_group("sites", sites, universe)
    points = np.array(finite_array("sites", sites), ndmin=2)
    if points.shape[1:] != (3,) or not len(points):
        raise ValueError(f"sites must be an AtomGroup or points of shape (n, 3), got shape {np.shape(sites)}")
    return points


def _parse_bonds(bonds: ArrayLike, site_count: int) -> Array:
    """Check the user's bonds, and return them as indices of shape (bonds, 2)."""
    if not np.size(bonds):
        return np.empty((0, 2), int)
    pairs = np.array(finite_array("bonds", bonds), ndmin=2)
    are_pairs_of_sites = pairs.shape[1:] == (2,) and np.isin(pairs, range(site_count)).all()
    if not are_pairs_of_sites or (pairs[:, 0] == pairs[:, 1]).any():
        raise ValueError(f"bonds must be pairs of different places among the {site_count} sites, got {bonds!r:.60}")
    return pairs.astype(int)
