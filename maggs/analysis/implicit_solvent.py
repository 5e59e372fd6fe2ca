"""A solute's solvation energy and potential in a continuum, frame by frame."""

import numpy as np
from MDAnalysis import AtomGroup
from numpy.typing import ArrayLike

from maggs._runtime import check_grid_fits
from maggs._types import Array
from maggs.analysis import inputs
from maggs.analysis.base import FrameAnalysis
from maggs.analysis.conversion import plain_atoms
from maggs.analysis.fitting import FrameFit
from maggs.analysis.reading import Reading
from maggs.analysis.whole import whole_solute
from maggs.media import (
    BYTES_PER_MAP_NODE,
    Cavity,
    Electrolyte,
    Maps,
    choose_lattice,
    extent_along,
    radii_of_atoms,
    read_atoms,
    read_medium,
    structure_of,
)
from maggs.solvation import bind, check_cavity, partner_mask, solvate


class ImplicitSolvent(FrameAnalysis):
    """Each frame of a solute, made whole, in an endless continuum solvent.

    Args:
        atomgroup: the solute, a fixed selection.
        cavity: the default is `Cavity(surface="molecular")`. Radii that it leaves open come from the
            topology, or else by element.
        electrolyte: mobile ions.
        spacing: of the lattice, in Å. The default is chosen for the first frame, as the calculator does.
        part: one partner of a complex, as some of the solute's atoms, for the binding energy of each frame.
        superpose: fit every frame onto the first, so that tumbling does not blur the map. Otherwise
            frames are only moved onto its centre. In a membrane they keep their depth and their tilt, and in any
            other map of the solvent they stay where they are.
        padding: round the solute, in Å.
        charges: one for each atom of the group or of the universe, in place of the files'.

    Results:
        energies (the solvation energy of each frame, in eV); the mean potential (V) and permittivity on
        the first frame's lattice, whose origin and cell are in Å; and positions, the first frame made whole.
        With `part`, also binding_energies (eV), as `maggs.binding_energy` defines them.
    """

    def __init__(
        self,
        atomgroup: AtomGroup,
        cavity: Cavity | None = None,
        electrolyte: Electrolyte | None = None,
        spacing: float | None = None,
        *,
        part: AtomGroup | ArrayLike | None = None,
        superpose: bool = True,
        padding: float = 10.0,
        charges: ArrayLike | None = None,
        verbose: bool = False,
    ) -> None:
        self._group = inputs.atom_group("atomgroup", atomgroup)
        super().__init__(self._group.universe, verbose)
        if inputs.is_updating(atomgroup):
            raise ValueError("atomgroup must be the same atoms in every frame, got an updating selection")
        self._cavity = Cavity(surface="molecular") if cavity is None else cavity
        check_cavity(self._cavity)
        self._medium = read_medium(self._cavity, electrolyte, spacing, padding=padding)
        self._part = None if part is None else partner_mask(_places(part, self._group), len(self._group))
        self._fit = FrameFit(self._cavity.solvent, superpose)
        self._bonds = inputs.local_bonds(self._group)
        self._charges = inputs.given_charges(self._group, charges)

        reading = Reading(self._universe)
        frame = reading.current()
        self._atoms = plain_atoms(self._group, reading, frame, inputs.frame_charges(frame, self._charges))
        if "radii" not in self._atoms.arrays:
            self._atoms.new_array("radii", self._radii_by_element())
        self._radii = radii_of_atoms("radii", self._cavity.radii, self._atoms.numbers, self._atoms.arrays["radii"])

    def _radii_by_element(self) -> Array:
        """For a topology that has none, (atoms,), in Å. Virtual sites take no room."""
        radii = np.zeros(len(self._atoms))
        if not isinstance(self._cavity.radii, np.ndarray):  # which would stand in for all of them
            has_size = ~inputs.sizeless_sites(self._group, self._atoms.numbers)
            radii[has_size] = radii_of_atoms("radii", self._cavity.radii, self._atoms.numbers[has_size], None)
        return radii

    def _warn_of_cell(self) -> bool:
        """The box only serves to make the solute whole, which a fit of rotations has done already."""
        return False

    def _begin(self) -> None:
        """Choose the spacing and the extent of the mean maps, from the first frame."""
        self._first_positions = self._take_frame()
        self._atoms.positions = self._first_positions
        structure = structure_of(read_atoms(self._atoms), self._medium)
        self._spacing = float(choose_lattice(self._medium, structure).spacing[0])

        extent = extent_along(np.eye(3), self._first_positions, self._radii).widened(self._medium.padding)
        self._first_node, last_node = extent.node_range(np.full(3, self._spacing))
        self._shape = last_node - self._first_node + 1
        check_grid_fits(self._shape.tolist(), BYTES_PER_MAP_NODE, "use a wider spacing or less padding")

    def _prepare(self) -> None:
        self._sums = {name: np.zeros(self._shape) for name in ("potential", "permittivity", "frames")}

    def _single_frame(self) -> None:
        self._atoms.positions = self._fit.moved_onto(self._take_frame(), self._first_positions)
        response = solvate(self._atoms, self._cavity, self._medium.electrolyte, self._spacing, self._medium.padding)
        self._record(energies=response.energy)
        self._add_maps(response.maps)
        if self._part is not None:
            self._record(binding_energies=bind(response, self._part).energy)

    def _conclude(self) -> None:
        for name in ("potential", "permittivity"):
            self.results[name] = self._sums[name] / self._sums["frames"].clip(1)
        self.results.origin = self._first_node * self._spacing
        self.results.cell = np.diag(self._shape * self._spacing)
        self.results.positions = self._first_positions

    def _take_frame(self) -> Array:
        """Give the atoms the frame's charges, and return its positions (atoms, 3), made whole."""
        frame = self._frame
        positions = whole_solute(frame, self._group, self._bonds, self._periodic_axes(), self._fit)
        self._atoms.set_initial_charges(inputs.frame_charges(frame, self._charges)[self._group.ix])
        return positions

    def _add_maps(self, maps: Maps) -> None:
        """Add the part of one frame's maps that lies within the first frame's.

        All lattices have their nodes at multiples of the spacing, so they differ by whole nodes.
        """
        offset = np.round(maps.origin / self._spacing).astype(int) - self._first_node
        low = np.maximum(offset, 0)
        high = np.minimum(offset + maps.potential.shape, self._shape)
        if (high <= low).any():  # The solute has left the region of the first frame.
            return
        in_sums = tuple(map(slice, low, high))
        in_frame = tuple(map(slice, low - offset, high - offset))
        self._sums["potential"][in_sums] += maps.potential[in_frame]
        self._sums["permittivity"][in_sums] += maps.permittivity[in_frame]
        self._sums["frames"][in_sums] += 1


def _places(part: AtomGroup | ArrayLike, solute: AtomGroup) -> ArrayLike:
    """A group of atoms as a mask of the solute. Indices and masks stay as they are."""
    if not hasattr(part, "universe"):
        return part
    atoms = inputs.atom_group("part", part, solute.universe)
    if not atoms.issubset(solute):
        raise ValueError(f"part must lie within atomgroup, got {len(atoms - solute)} atoms outside it")
    return np.isin(solute.ix, atoms.ix)
