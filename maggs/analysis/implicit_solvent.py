"""A solute's solvation energy and potential in a continuum, frame by frame."""

import numpy as np
from ase.cell import Cell
from MDAnalysis import AtomGroup
from MDAnalysis.analysis.align import rotation_matrix
from numpy.typing import ArrayLike

from maggs._runtime import check_grid_fits
from maggs._types import Array
from maggs.analysis import inputs
from maggs.analysis.base import FrameAnalysis
from maggs.analysis.conversion import plain_atoms
from maggs.analysis.reading import Reading
from maggs.analysis.whole import whole_complex
from maggs.media import Cavity, Electrolyte, Medium, map_window, radii_of_atoms, read_atoms
from maggs.solvation import Solvent, partner_mask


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
            frames are only moved onto its centre.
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
        if hasattr(atomgroup, "update_selection"):
            raise ValueError("atomgroup must be the same atoms in every frame, got an updating selection")
        cavity = Cavity(surface="molecular") if cavity is None else cavity
        if not isinstance(cavity, Cavity):
            raise ValueError(f"cavity must be a maggs.Cavity, got {type(cavity).__name__}")
        self._cavity, self._electrolyte, self._given_spacing, self._padding = cavity, electrolyte, spacing, padding
        self._new_solvent(spacing)  # refuses bad settings now
        self._part = None if part is None else partner_mask(_places(part, self._group), len(self._group))
        self._charges, frame = inputs.given_charges(self._group, charges), Reading(self._universe).current()
        atoms = self._atoms = plain_atoms(self._group, frame, inputs.frame_charges(frame, self._charges))
        if "radii" not in atoms.arrays:
            real, radii = ~inputs.sizeless_sites(self._group), np.zeros(len(atoms))
            if not isinstance(cavity.radii, np.ndarray):
                radii[real] = radii_of_atoms("radii", cavity.radii, atoms.numbers[real], None)
            atoms.new_array("radii", radii)
        self._radii = radii_of_atoms("radii", cavity.radii, atoms.numbers, atoms.arrays["radii"])[:, None]
        self._bonds, self._superpose = inputs.local_bonds(self._group), superpose

    def _new_solvent(self, spacing: float | None) -> Solvent:
        return Solvent(self._cavity, self._electrolyte, spacing, self._padding)

    def _take_frame(self) -> Array:
        """Give the atoms its charges, and return its positions, made whole."""
        frame, pbc = self._frame, self._periodic_axes() & self._frame.cell.any(axis=1)
        if len(inputs.atoms_in(frame, self._group)) < len(self._group):
            raise ValueError(
                f"atomgroup must be the same atoms in every frame, got some that frame {frame.number} lacks"
            )
        self._atoms.set_initial_charges(inputs.frame_charges(frame, self._charges)[self._group.ix])
        positions = inputs.frame_positions(frame, self._group.ix)
        return whole_complex(positions, self._bonds, Cell(frame.cell).complete().array, pbc) if pbc.any() else positions

    def _warn_of_cell(self) -> bool:
        """The box only serves to make the solute whole, which a fit of rotations has done already."""
        return False

    def _begin(self) -> None:
        first = self._first = self._atoms.positions = self._take_frame()
        medium = Medium(self._cavity, self._electrolyte, self._given_spacing, self._padding)
        self._spacing = float(medium.plan(read_atoms(self._atoms)).spacing[0])
        extent = (first - self._radii).min(axis=0), (first + self._radii).max(axis=0)
        self._low, high = map_window(*extent, self._padding, np.full(3, self._spacing))
        self._shape = high - self._low + 1
        check_grid_fits(self._shape.tolist(), 80, "use a wider spacing or less padding")

    def _prepare(self) -> None:
        self._sums = {name: np.zeros(self._shape) for name in ("potential", "permittivity", "frames")}

    def _single_frame(self) -> None:
        positions, centre = self._take_frame(), self._first.mean(axis=0)
        positions -= positions.mean(axis=0)
        if self._superpose and len(positions) > 2 and not np.allclose(positions, self._first - centre, atol=1e-9):
            positions = np.einsum("ib,ab->ia", positions, rotation_matrix(positions, self._first - centre)[0])
        self._atoms.positions = positions + centre
        # A solvent of its own for each frame, so that no frame depends on which came before it.
        solvent, system = self._new_solvent(self._spacing), read_atoms(self._atoms)
        solvated = solvent.solvate(system)
        self._record(energies=solvated.reaction_energy)
        maps = solvated.maps
        # All lattices have their nodes at multiples of the spacing, so they differ by whole nodes.
        offset = np.round(maps.origin / self._spacing).astype(int) - self._low
        low, high = np.maximum(offset, 0), np.minimum(offset + maps.potential.shape, self._shape)
        shared, own = (tuple(map(slice, low - start, high - start)) for start in (0, offset))
        self._sums["potential"][shared] += maps.potential[own]
        self._sums["permittivity"][shared] += maps.permittivity[own]
        self._sums["frames"][shared] += 1
        if self._part is not None:
            self._record(binding_energies=solvent.bind(system, solvated, self._part).energy)

    def _conclude(self) -> None:
        for name in ("potential", "permittivity"):
            self.results[name] = self._sums[name] / self._sums["frames"].clip(1)
        self.results.origin, self.results.cell = (
            self._low * float(self._spacing),
            np.diag(self._shape * float(self._spacing)),
        )
        self.results.positions = self._first


def _places(part: AtomGroup | ArrayLike, solute: AtomGroup) -> ArrayLike:
    if not hasattr(part, "universe"):
        return part
    atoms = inputs.atom_group("part", part, solute.universe)
    if not atoms.issubset(solute):
        raise ValueError(f"part must lie within atomgroup, got {len(atoms - solute)} atoms outside it")
    return np.isin(solute.ix, atoms.ix)
