"""A solute's solvation energy and potential in a continuum, frame by frame."""

from functools import partial

import numpy as np
from MDAnalysis import AtomGroup
from MDAnalysis.analysis.align import rotation_matrix
from numpy.typing import ArrayLike

from maggs._runtime import check_grid_fits
from maggs._types import Array
from maggs.analysis import inputs
from maggs.analysis.base import FrameAnalysis
from maggs.analysis.conversion import plain_atoms
from maggs.analysis.whole import Assembly
from maggs.calculator import MaggsCalculator
from maggs.media import Cavity, Electrolyte, Medium, map_window, radii_of_atoms, read_atoms


class ImplicitSolvent(FrameAnalysis):
    """Each frame of a solute, made whole, in an endless continuum solvent.

    Args:
        atomgroup: the solute, a fixed selection.
        cavity: the default is `Cavity(surface="molecular")`. Radii that it leaves open come from the
            topology, or else by element.
        electrolyte: mobile ions.
        spacing: of the lattice, in Å. The default is chosen for the first frame, as the calculator does.
        superpose: fit every frame onto the first, so that tumbling does not blur the map. Otherwise
            frames are only moved onto its centre.
        padding: round the solute, in Å.
        charges: one for each atom of the group or of the universe, in place of the topology's.

    Results:
        energies (the solvation energy of each frame, in eV); the mean potential (V) and permittivity on
        the first frame's lattice, whose origin and cell are in Å; and positions, the first frame made whole.
    """

    def __init__(
        self,
        atomgroup: AtomGroup,
        cavity: Cavity | None = None,
        electrolyte: Electrolyte | None = None,
        spacing: float | None = None,
        *,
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
        self._padding = padding
        self._new_calculator = partial(MaggsCalculator, permittivity=cavity, electrolyte=electrolyte, padding=padding)
        self._new_medium = partial(Medium, cavity, electrolyte, spacing, padding)
        self._new_calculator(spacing=spacing)  # refuses bad settings now
        atoms = self._atoms = plain_atoms(self._group, inputs.universe_charges(self._group, charges))
        if "radii" not in atoms.arrays:
            real, radii = ~inputs.virtual_sites(self._group), np.zeros(len(atoms))
            if not isinstance(cavity.radii, np.ndarray):
                radii[real] = radii_of_atoms("radii", cavity.radii, atoms.numbers[real], None)
            atoms.new_array("radii", radii)
        self._radii = radii_of_atoms("radii", cavity.radii, atoms.numbers, atoms.arrays["radii"])[:, None]
        self._assembly, self._superpose = Assembly(self._group), superpose

    def _whole_positions(self) -> Array:
        ts, positions = self._trajectory.ts, inputs.frame_positions(self._group)
        return self._assembly.whole(positions, ts.dimensions) if inputs.has_box(ts) else positions

    def _begin(self) -> None:
        first = self._first = self._atoms.positions = self._whole_positions()
        self._spacing = float(self._new_medium().plan(read_atoms(self._atoms)).spacing[0])
        extent = (first - self._radii).min(axis=0), (first + self._radii).max(axis=0)
        self._low, high = map_window(*extent, self._padding, np.full(3, self._spacing))
        self._shape = high - self._low + 1
        check_grid_fits(self._shape.tolist(), 80, "use a wider spacing or less padding")

    def _prepare(self) -> None:
        self._sums = {name: np.zeros(self._shape) for name in ("potential", "permittivity", "frames")}

    def _single_frame(self) -> None:
        positions, centre = self._whole_positions(), self._first.mean(axis=0)
        positions -= positions.mean(axis=0)
        if self._superpose and len(positions) > 2 and not np.allclose(positions, self._first - centre, atol=1e-9):
            positions = np.einsum("ib,ab->ia", positions, rotation_matrix(positions, self._first - centre)[0])
        self._atoms.positions = positions + centre
        # A calculator of its own for each frame, so that no frame depends on which came before it.
        calculator = self._new_calculator(spacing=self._spacing)
        self._record(energies=calculator.get_solvation_energy(self._atoms))
        maps = calculator.get_maps(self._atoms)
        # All lattices have their nodes at multiples of the spacing, so they differ by whole nodes.
        offset = np.round(maps.origin / self._spacing).astype(int) - self._low
        low, high = np.maximum(offset, 0), np.minimum(offset + maps.potential.shape, self._shape)
        shared, own = (tuple(map(slice, low - start, high - start)) for start in (0, offset))
        self._sums["potential"][shared] += maps.potential[own]
        self._sums["permittivity"][shared] += maps.permittivity[own]
        self._sums["frames"][shared] += 1

    def _conclude(self) -> None:
        for name in ("potential", "permittivity"):
            self.results[name] = self._sums[name] / self._sums["frames"].clip(1)
        self.results.origin, self.results.cell = (
            self._low * float(self._spacing),
            np.diag(self._shape * float(self._spacing)),
        )
        self.results.positions = self._first
