"""Puts a membrane and its pore where some atoms of each frame are."""

from dataclasses import replace

import numpy as np
from MDAnalysis import AtomGroup

from maggs._types import Array
from maggs.analysis import inputs
from maggs.analysis.centring import Centring
from maggs.analysis.reading import Frame
from maggs.media import DielectricSlab, MapLike


class MembranePlace:
    """The `solvent` of a cavity, which may be a membrane that follows the `lipids`, with a pore that follows `lining`.

    Attributes:
        lipids: indices in the universe, or None.
        lining: a mask of the atoms of the `solute`, or None.
    """

    def __init__(self, solvent: MapLike, solute: AtomGroup, lipids: AtomGroup | None, lining: AtomGroup | None) -> None:
        self._solvent = solvent
        self._universe = solute.universe
        self._centring: Centring | None = None
        self.lipids = None if lipids is None else inputs.atom_group("membrane_atoms", lipids, solute.universe).ix
        self.lining = None
        if lining is not None:
            atoms = inputs.atom_group("pore_atoms", lining, solute.universe)
            if not atoms.issubset(solute):
                raise ValueError(f"pore_atoms must belong to the partners, got {len(atoms - solute)} that do not")
            self.lining = np.isin(solute.ix, atoms.ix)
        if lipids is not None and not isinstance(solvent, DielectricSlab):
            raise ValueError("membrane_atoms need a cavity whose solvent is a DielectricSlab, got one without")
        if lining is not None and not (isinstance(solvent, DielectricSlab) and solvent.pore_radius):
            raise ValueError("pore_atoms need a cavity whose solvent is a DielectricSlab with a pore_radius, got none")

    def layer_in(self, frame: Frame, pbc: Array) -> MapLike:
        """The solvent, with its membrane at the lipids' mean height. A pore that follows atoms is left out as yet."""
        slab = self._solvent
        if not isinstance(slab, DielectricSlab):
            return slab
        if self.lining is not None:
            slab = replace(slab, pore_radius=0.0)
        if self.lipids is None:
            return slab
        if not pbc[slab.axis]:
            return replace(slab, center=inputs.frame_positions(frame, self.lipids)[:, slab.axis].mean())
        # The cell's face may cut the membrane, and head groups alone do not tell the lipid from the water.
        frame = frame._replace(pbc=pbc)
        self._centring = self._centring or Centring(self._universe.atoms[self.lipids], "xyz"[slab.axis], frame)
        middle = 0.5 - self._centring.shift(frame)[slab.axis]
        return replace(slab, center=middle % 1 * frame.cell[slab.axis, slab.axis])

    def with_pore(self, layer: MapLike, positions: Array) -> MapLike:
        """Give the result of `layer_in` its pore, for a solute at these `positions` (atoms, 3), made whole."""
        slab = self._solvent
        if self.lining is None or not (isinstance(slab, DielectricSlab) and isinstance(layer, DielectricSlab)):
            return layer
        centre = np.delete(positions[self.lining].mean(axis=0), slab.axis)
        return replace(layer, pore_radius=slab.pore_radius, pore_center=tuple(centre))
