"""The potential and field of point charges at chosen atoms or points."""

import numpy as np
from ase.geometry import find_mic
from MDAnalysis import AtomGroup
from numpy.typing import ArrayLike

from maggs._checks import finite_array
from maggs._types import Array
from maggs.analysis import inputs
from maggs.analysis.base import FrameAnalysis
from maggs.analysis.conditions import Conditions, Periodic
from maggs.particles import CoulombSum, check_accuracy


class SiteField(FrameAnalysis):
    """The potential and field of the `sources` at the `sites`, in each frame.

    Args:
        sources: the charges. A site that is a source feels all the others, and its own periodic images.
        sites: a fixed AtomGroup, or points in Å of shape (n, 3).
        bonds: pairs (i, j) of places in `sites`, to project the field on.
        accuracy: the relative rms error of the field.
        charges: one for each source or for each atom of the universe, in place of the files'.
        permittivity, pbc, applied_field, tip4p: the run's own electrostatics, as in `PotentialMap`.

    Results:
        potentials (V; frames × sites), fields (V/Å; frames × sites × 3), and projections (V/Å; frames ×
        bonds): the mean of the fields at i and j, along the direction from i to j. 1 V/Å is 100 MV/cm.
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
        self._conditions = Conditions(
            inputs.given_charges(self._sources, charges), permittivity, pbc, applied_field, tip4p
        )
        self._accuracy = check_accuracy(accuracy)
        if hasattr(sites, "update_selection"):
            raise ValueError("sites must be the same atoms in every frame, got an updating selection")
        if any(hasattr(part, "universe") for part in (sites if isinstance(sites, list | tuple) else [sites])):
            self._sites = inputs.atom_group("sites", sites, self._sources.universe)
        else:
            self._sites = np.array(finite_array("sites", sites), ndmin=2)
            if self._sites.shape[1:] != (3,) or not len(self._sites):
                raise ValueError(f"sites must be an AtomGroup or points of shape (n, 3), got shape {np.shape(sites)}")
        pairs = np.array(finite_array("bonds", bonds), ndmin=2) if np.size(bonds) else np.empty((0, 2))
        if (
            pairs.shape[1:] != (2,)
            or not np.isin(pairs, range(len(self._sites))).all()
            or (pairs[:, 0] == pairs[:, 1]).any()
        ):
            raise ValueError(
                f"bonds must be pairs of different places among the {len(self._sites)} sites, got {bonds!r:.60}"
            )
        self._bonds = pairs.astype(int)

    def _begin(self) -> None:
        self._conditions.begin(self._frame)

    def _periodic_axes(self) -> Array:
        return self._conditions.pbc

    def _single_frame(self) -> None:
        frame, applied = self._conditions.apply(self._frame), self._conditions.field
        sources, points = inputs.atoms_in(frame, self._sources), self._sites
        if isinstance(points, AtomGroup):
            if len(inputs.atoms_in(frame, points)) < len(points):
                raise ValueError(f"sites must be in every frame, got some that frame {frame.number} lacks")
            points = inputs.frame_positions(frame, points.ix)
        # Sites join as atoms without charge. The sum leaves out a charge that lies exactly on its target.
        positions = np.vstack([points, inputs.frame_positions(frame, sources)])
        charges = np.concatenate([np.zeros(len(points)), np.asarray(frame.charges)[sources]])
        # A sum of its own for each frame, so that no frame depends on which came before it.
        coulomb = CoulombSum(self._accuracy, self._conditions.strength, precision="double")
        are_sites = np.arange(len(charges)) < len(points)
        result = coulomb.evaluate(positions, charges, frame.cell, self._periodic_axes(), sites=are_sites)
        fields, potentials = result.fields[are_sites] + applied, result.potentials[are_sites] - points @ applied
        self._record(potentials=potentials, fields=fields, projections=self._project(fields, points, frame.cell))

    def _project(self, fields: Array, points: Array, cell: Array) -> Array:
        if not len(self._bonds):
            return np.empty(0)
        tails, heads = self._bonds.T
        vectors, lengths = find_mic(points[heads] - points[tails], cell, self._periodic_axes())
        if not lengths.all():
            raise ValueError(f"bonds must have a length, got two sites at one point in frame {self._ts.frame}")
        return 0.5 * ((fields[tails] + fields[heads]) * vectors).sum(axis=1) / lengths
