"""The last of the three values: a medium's response to one set of charges."""

from __future__ import annotations  # keeps the signatures short in help()

from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from maggs._types import Array
from maggs._units import COULOMB
from maggs.media.charges import sites_in
from maggs.media.discrete import CompositeMedium
from maggs.media.energy import DirectCoulomb, Gradients, Reaction, TermSum, UniformFieldEnergy, whole_virial
from maggs.media.far_field import far_potential, is_far
from maggs.media.maps import Maps
from maggs.media.points import checked_points
from maggs.media.tiled_maps import TiledMaps
from maggs.particles import CoulombSum, Exclusions

_BATCH = 2**18  # points that are read at once, which bounds the memory that their weights take


class Response:
    """What `Continuum.solve` returns. Later solves do not change it.

    It holds the whole field, which is large for a protein. Of many responses, keep only what you need.

    It holds what the medium *adds* to the charges' direct Coulomb interaction in a reference medium. For a cavity, the
    reference is a uniform medium of the solute's permittivity. For a fixed map, it is the permittivity where the
    charges are: two of them interact directly as q q′ / (√(ε ε′) r).

    Attributes:
        energy: in eV. For a cavity it is the solvation energy. With linear ions or none, it is
            ½ Σ charges × potentials, apart from a nonpolar term, counted ions and an applied field.
    """

    def __init__(self, reaction: Reaction, has_warned: bool) -> None:
        self._reaction = reaction
        self._medium = reaction.charges.medium
        self._has_warned = has_warned  # of a charge that the lattice cannot resolve
        self.energy = reaction.terms.energy

    def __repr__(self) -> str:
        return f"<maggs.Response to {len(self._reaction.charges.values)} charges: {self.energy:.6g} eV>"

    @cached_property
    def potentials(self) -> Array:
        """The reaction potential at each charge, (charges,), in V: the derivative of `energy` by that charge.

        With Born radii, it includes each ion's Born term.
        """
        return np.asarray(self._reaction.terms.potentials())

    def potential_at(self, points: ArrayLike) -> Array:
        """The reaction potential at any `points` (n, 3), in Å. It has the shape (n,), and is in V.

        It is what a small point charge there would add to `energy`. The whole potential is in `maps`. At a sharp
        interface of a fixed map the reference medium jumps, and so does this: within a spacing, it mixes both sides.
        """
        points = checked_points(points, self._medium.box)
        potentials = np.empty(len(points))
        for start in range(0, len(points), _BATCH):
            batch = np.arange(start, min(start + _BATCH, len(points)))
            far = is_far(points[batch], self._reaction)
            if far.any():
                potentials[batch[far]] = far_potential(points[batch[far]], self._reaction)
            if not far.all():
                near = batch[~far]
                potentials[near] = self._reaction.terms.potential_at(sites_in(self._medium, points[near]))
        return potentials

    @property
    def point_gradients(self) -> Array:
        """The derivative of `energy` by each charge's position, with the medium held still, (charges, 3), in eV/Å."""
        return np.array(self._gradients.by_point)

    @property
    def atom_gradients(self) -> Array:
        """The derivative of `energy` by each atom's position, (atoms, 3), in eV/Å. The force is minus this.

        An atom moves the medium's surfaces. Unless the solve was given `points`, it moves its own charge too.
        """
        gradients = np.zeros(self._medium.structure.positions.shape) + self._gradients.by_atom
        return gradients + self._gradients.by_point if self._reaction.charges.are_on_atoms else gradients

    @property
    def nonpolar_energy(self) -> float:
        """The part of `energy` that is a cavity's surface tension times its area, in eV."""
        return self._reaction.nonpolar_energy

    @cached_property
    def maps(self) -> Maps:
        """The whole potential, the field, the permittivity and the ions' concentrations, on an even grid."""
        if isinstance(self._medium, CompositeMedium):
            return TiledMaps(self._medium, self._reaction.field)
        return Maps(self._medium, self._reaction.field)

    @cached_property
    def ion_excess(self) -> dict[float, float]:
        """By valence, how many more ions there are than the bulk's concentration would put where ions can go.

        It counts all space, or one cell of a periodic system. Fixed counts of ions are all excess.
        """
        medium = self._medium
        excess: dict[float, float] = {}
        if medium.accessibility is None:
            return excess
        counts = medium.ion_excess(self._reaction.field, float(self._reaction.charges.values.sum()))
        for ion, count in zip(medium.description.species, counts, strict=True):
            excess[ion.charge] = excess.get(ion.charge, 0.0) + count
        return excess

    @cached_property
    def _gradients(self) -> Gradients:
        if self._medium.description.has_molecular_surface:
            raise ValueError("gradients need a Cavity with surface='smooth', got the molecular surface")
        return self._reaction.terms.gradients(with_strain=False)


class TotalEnergy:
    """A response to charges on the atoms, together with their direct terms. This is the calculator's energy.

    Args:
        response: what the medium adds.
        coulomb: from `direct_coulomb_sum`.
        with_strain: whether the virial will be asked for.
    """

    def __init__(self, response: Response, coulomb: CoulombSum, with_strain: bool = False) -> None:
        charges = response._reaction.charges
        self._medium = charges.medium
        self._with_strain = with_strain
        direct = DirectCoulomb(charges, coulomb, with_strain)
        in_field = UniformFieldEnergy(self._medium.description.applied_field, charges.points, charges.values)
        self._terms = TermSum([response._reaction.terms, direct, in_field])
        self.energy = self._terms.energy  # eV

    def potentials(self) -> Array:
        """The derivative by each charge, (atoms,), in V."""
        return np.asarray(self._terms.potentials())

    def forces_and_virial(self) -> tuple[Array, Array | None]:
        """The forces (atoms, 3) in eV/Å, and `with_strain` the derivative by strain (3, 3) in eV."""
        gradients = self._terms.gradients(self._with_strain)
        by_position = np.asarray(gradients.by_point + gradients.by_atom)
        if not self._with_strain:
            return -by_position, None
        positions = self._medium.structure.positions
        return -by_position, whole_virial(self._medium.box, positions, by_position, gradients.by_strain)


def nonpolar_energies(response: Response) -> Array:
    """Each atom's share of the `nonpolar_energy`, (atoms,), in eV: the surface tension times its own area."""
    cavity = response._medium.cavity
    if cavity is None or not cavity.description.surface_tension:
        return np.zeros(len(response._medium.structure.positions))
    return cavity.description.surface_tension * cavity.area[0]


def direct_coulomb_sum(accuracy: float, exclusions: Exclusions) -> CoulombSum:
    """For `TotalEnergy`: in a vacuum, since it is given the scaled charges."""
    return CoulombSum(accuracy, COULOMB, exclusions, precision="double")
