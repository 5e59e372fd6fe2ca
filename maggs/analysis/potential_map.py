"""The mean potential of a trajectory."""

from typing import NamedTuple

import numpy as np
from MDAnalysis import AtomGroup
from numpy.typing import ArrayLike

from maggs._checks import positive_number, whole_number
from maggs._runtime import check_grid_fits
from maggs._types import Array
from maggs._units import COULOMB
from maggs.analysis import inputs
from maggs.analysis.base import FrameAnalysis
from maggs.analysis.spectra import QUANTITIES, add_frame, values_on_nodes
from maggs.lattice import cell_lengths, wrapped_fractions

_BYTES_PER_NODE = 300
_LEAST_ORDER = 0.2  # |⟨exp(2πi s)⟩| of a selection that has a centre along an axis


class Profile(NamedTuple):
    """Means over the lattice planes that a cell vector crosses."""

    position: Array  # Å, along the planes' normal
    potential: Array  # V
    error: Array | None  # the potential's standard error among blocks of frames; None for one frame
    charge_density: Array  # e / Å³


class PotentialMap(FrameAnalysis):
    """The mean potential of Gaussian charges, on a grid fixed in fractional coordinates.

    Args:
        atomgroup: the charges. A net charge gets a neutralising background.
        spacing: the most that nodes are apart in the first frame, in Å.
        smearing: each Gaussian's standard deviation, in Å.
        center: atoms to keep in the middle of the cell.
        center_axes: the cell vectors to centre along, such as "z". The default is those that `center` does not fill.
        charges: one for each atom of the group or of the universe, in place of the topology's.
        blocks: how many runs of frames the profile's error bars come from.

    Results:
        potential (V, zero mean), field (V/Å, Cartesian components first), charge_density (e/Å³), cell (the
        mean, in Å), and energies (eV, one a frame, with each Gaussian's self-energy). See also `profile`.
    """

    def __init__(
        self,
        atomgroup: AtomGroup,
        spacing: float = 1.0,
        smearing: float = 1.0,
        *,
        center: AtomGroup | None = None,
        center_axes: str | None = None,
        charges: ArrayLike | None = None,
        blocks: int = 5,
        verbose: bool = False,
    ) -> None:
        self._group = inputs.atom_group("atomgroup", atomgroup)
        super().__init__(self._group.universe, verbose)
        self._charges = inputs.universe_charges(self._group, charges)
        self._spacing, self._smearing = (positive_number("spacing", spacing), positive_number("smearing", smearing))
        self._center = None if center is None else inputs.atom_group("center", center, self._group.universe)
        if center_axes is not None and (center is None or not center_axes or set(center_axes) - set("xyz")):
            raise ValueError(f"center_axes must be some of 'xyz', and needs center, got {center_axes!r}")
        self._center_axes = center_axes
        self._blocks = whole_number("blocks", blocks, minimum=2)

    def profile(self, axis: int | str = "z") -> Profile:
        """The planar profile along a cell vector: 0, 1 or 2, or "x", "y" or "z"."""
        if axis not in (0, 1, 2, "x", "y", "z"):
            raise ValueError(f"axis must be 0, 1, 2, 'x', 'y' or 'z', got {axis!r}")
        if "profiles" not in self.results:
            raise ValueError("there is no profile yet; call run() first")
        return self.results.profiles["xyz".index(axis) if isinstance(axis, str) else axis]

    def _begin(self) -> None:
        cell = inputs.frame_cell(self._trajectory.ts)
        counts = np.ceil(cell_lengths(cell) / self._spacing - 1e-6).clip(1)
        check_grid_fits(counts.tolist(), _BYTES_PER_NODE, "use a wider spacing")
        self._shape = tuple(int(n) for n in counts)
        if self._center is not None:
            order = np.abs(_mean_phase(wrapped_fractions(inputs.frame_positions(self._center), cell)))
            self._centred = np.isin(list("xyz"), list(self._center_axes)) if self._center_axes else order > _LEAST_ORDER
            if not self._centred.any():
                raise ValueError(
                    "center must be compact along some axis, got atoms that fill the cell; set center_axes"
                )

    def _prepare(self) -> None:
        self._sums = {"spectra": np.zeros((*self._shape, QUANTITIES), complex), "cell": np.zeros((3, 3))}
        self._sums |= {name: np.zeros((self._blocks, n)) for name, n in zip("xyz", self._shape, strict=True)}

    def _single_frame(self) -> None:
        cell, positions = inputs.frame_cell(self._ts), inputs.frame_positions(self._group)
        if self._center is not None:
            middle = _periodic_mean(wrapped_fractions(inputs.frame_positions(self._center), cell))
            positions += np.where(self._centred, 0.5 - middle, 0.0) @ cell
        fractions, charges = wrapped_fractions(positions, cell), self._charges[self._group.ix]
        energy, lines = add_frame(fractions, charges, cell, self._smearing, self._sums["spectra"])
        for name, line in zip("xyz", lines, strict=True):
            self._sums[name][self._block_of(self._place)] += line
        self._sums["cell"] += cell
        self._record(energies=COULOMB * energy)

    def _block_of(self, place: Array) -> Array:
        return place * min(self._blocks, self._total_frames) // self._total_frames

    def _conclude(self) -> None:
        results, frames = self.results, self.n_frames
        potential, density, *field = values_on_nodes(self._sums["spectra"])
        results.potential, results.field = (potential * (COULOMB / frames), np.stack(field) * (COULOMB / frames))
        results.potential -= results.potential.mean()  # modes as short as the spacing are constant on the nodes
        results.charge_density, results.cell = density / frames, self._sums["cell"] / frames
        sizes = np.bincount(self._block_of(np.arange(frames)))[:, None]
        heights, results.profiles = 1 / cell_lengths(np.linalg.inv(results.cell).T), []
        for axis, n in enumerate(self._shape):
            blocks = COULOMB * self._sums["xyz"[axis]][: len(sizes)] / sizes
            mean = (sizes * blocks).sum(axis=0) / frames
            variance = (sizes * (blocks - mean) ** 2).sum(axis=0) / frames
            error = np.sqrt(variance / (len(sizes) - 1)) if len(sizes) > 1 else None
            layers = np.moveaxis(results.charge_density, axis, 0).mean(axis=(1, 2))
            results.profiles.append(Profile(np.arange(n) * heights[axis] / n, mean, error, layers))


def _mean_phase(fractions: Array) -> Array:
    return np.exp(2j * np.pi * fractions).mean(axis=0)


def _periodic_mean(fractions: Array) -> Array:
    """The mean of points that may lie across the boundary: the circular mean picks each point's image."""
    rough = np.angle(_mean_phase(fractions)) / (2 * np.pi)
    return rough + ((fractions - rough + 0.5) % 1 - 0.5).mean(axis=0)
