"""The mean potential of a trajectory."""

import numpy as np
from MDAnalysis import AtomGroup
from numpy.typing import ArrayLike

from maggs._runtime import check_grid_fits
from maggs.analysis import inputs
from maggs.analysis.conditions import Conditions, Periodic
from maggs.analysis.layers import TAIL, isolation, plane_means, slab_gap
from maggs.analysis.means import MeanAnalysis, Placed, Profile, parse_axis
from maggs.analysis.spectra import QUANTITIES, add_frame, values_on_nodes
from maggs.lattice import cell_heights, cell_lengths, cell_volume

_BYTES_PER_NODE = 300
_ROOM = 0.2  # of the cell: how much further out atoms may go along an open axis than in the first frame


class PotentialMap(MeanAnalysis):
    """The mean potential of Gaussian charges, on a grid fixed in fractional coordinates.

    Args:
        atomgroup: the charges. In a periodic cell, a net charge gets a neutralising background.
        spacing: the most that nodes are apart in the first frame, in Å.
        smearing: each Gaussian's standard deviation, in Å.
        center: atoms to keep in the middle of the cell.
        center_axes: the cell vectors to centre along, such as "z". The default is those that `center` does not fill.
        charges: one for each atom of the group or of the universe, in place of the files'.
        blocks: how many runs of frames the profile's error bars come from.
        permittivity: the run's uniform one, such as Martini's 15.
        pbc: which axes are periodic: all, two or none. The default is what the file states, and else all.
        applied_field: the run's, as three Cartesian components in V/Å.
        tip4p: for water whose fourth site is not in the file, as in LAMMPS: its distance from the oxygen, in Å.

    Results:
        potential (V; its mean is zero, or round a cluster its value far away), field (V/Å, Cartesian components
        first), charge_density (e/Å³), origin and cell (the means, in Å), and energies (eV, one a frame, with each
        Gaussian's self-energy). See also `profile` and `structure`.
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
        permittivity: float = 1.0,
        pbc: Periodic = None,
        applied_field: ArrayLike | None = None,
        tip4p: float | None = None,
        verbose: bool = False,
    ) -> None:
        group = inputs.atom_group("atomgroup", atomgroup)
        conditions = Conditions(inputs.given_charges(group, charges), permittivity, pbc, applied_field, tip4p)
        super().__init__(group, spacing, smearing, center, center_axes, blocks, conditions, verbose)

    def profile(self, axis: int | str = "z") -> Profile:
        """The planar profile along a cell vector: 0, 1 or 2, or "x", "y" or "z"."""
        axis = parse_axis(axis)
        if "profiles" not in self.results:
            raise ValueError("there is no profile yet; call run() first")
        return self.results.profiles[axis]

    def _begin(self) -> None:
        """Along open axes the map is part of a larger periodic one, whose images are too far away to count."""
        super()._begin()
        _, fractions, _, cell, _ = self._first
        self._reach = np.array([fractions.min(axis=0, initial=0) - _ROOM, fractions.max(axis=0, initial=1) + _ROOM])
        spans, gap, self._truncation = np.ptp(self._reach, axis=0), 0.0, 0.0
        if self._pbc.sum() == 2:
            gap = slab_gap(cell[self._pbc], self._smearing)
        elif not self._pbc.any():  # Coulomb's law ends beyond the cluster, and short of its images
            diagonals = np.array([(1, 1, 1), (-1, 1, 1), (1, -1, 1), (1, 1, -1)]) * (spans - _ROOM) @ cell
            self._truncation = float(cell_lengths(diagonals).max()) + TAIL * self._smearing
            gap = self._truncation + TAIL * self._smearing
        padded = np.where(self._pbc, self._counts, np.ceil(self._counts * (spans + gap / cell_heights(cell))))
        check_grid_fits(padded.tolist(), _BYTES_PER_NODE, "use a wider spacing")
        self._shape, self._stretch = tuple(int(n) for n in padded), padded / self._counts

    def _prepare(self) -> None:
        self._sums = {"spectra": np.zeros((*self._shape, QUANTITIES), complex), "cell": np.zeros((3, 3))}
        self._sums |= {name: np.zeros((self._blocks, 2, int(n))) for name, n in zip("xyz", self._counts, strict=True)}
        self._sums["slab"] = np.zeros((4, int(self._counts[self._pbc.argmin()])))  # its potential and field

    def _single_frame(self) -> None:
        placed, sums = self._placed(), self._sums
        _, fractions, charges, cell, applied_energy = placed
        for axis in np.flatnonzero(~self._pbc).tolist():
            if ((fractions[:, axis] < self._reach[0, axis]) | (fractions[:, axis] > self._reach[1, axis])).any():
                raise ValueError(
                    f"atoms must stay near the box along the open axis {'xyz'[axis]}, got some far outside in frame "
                    f"{self._frame.number}; use center, a longer box (in the command, --box), or leave them out"
                )
        wrapped = fractions / self._stretch
        wrapped -= np.floor(wrapped)
        # Coulomb's law must end as far out in a cell that has grown.
        truncation = self._truncation * (cell_volume(cell) / cell_volume(self._first.cell)) ** (1 / 3)
        energy = add_frame(wrapped, charges, cell * self._stretch[:, None], self._smearing, truncation, sums["spectra"])
        if self._pbc.sum() == 2:
            energy += self._isolate_slab(placed)
        for axis, (name, count) in enumerate(zip("xyz", self._counts, strict=True)):
            means = plane_means(fractions, charges, cell, axis, self._pbc[axis], self._smearing, int(count))
            sums[name][self._block()] += means
        sums["cell"] += cell
        self._record(energies=self._conditions.strength * energy + applied_energy)

    def _isolate_slab(self, placed: Placed) -> float:
        """Add what the slab's images took from the planar mean, and return its energy."""
        axis, sums, smearing = self._pbc.argmin(), self._sums["slab"], self._smearing
        height = cell_heights(placed.cell)[axis]
        depths, planes = placed.fractions[:, axis] * height, np.arange(sums.shape[1]) * height / sums.shape[1]
        potential = isolation(
            depths, placed.charges, height * self._stretch[axis], cell_volume(placed.cell) / height, smearing
        )
        sums[0] += potential(planes)
        sums[1:] -= np.outer(height * np.linalg.inv(placed.cell)[:, axis], potential.deriv()(planes))
        return 0.5 * float((placed.charges * (potential(depths) + 0.5 * smearing**2 * potential.deriv(2)(0))).sum())

    def _conclude(self) -> None:
        super()._conclude()
        results, frames, applied = self.results, self.n_frames, self._conditions.field
        region = tuple(slice(int(count)) for count in self._counts)
        potential, density, *field = (values[region] for values in values_on_nodes(self._sums["spectra"]))
        slab = self._sums["slab"].reshape(4, *np.where(np.arange(3) == self._pbc.argmin(), -1, 1))
        scale = self._conditions.strength / frames
        results.potential = (potential + slab[0]) * scale
        results.field = (np.stack(field) + slab[1:]) * scale + applied[:, None, None, None]
        if self._pbc.any():
            results.potential -= results.potential.mean()  # modes as short as the spacing are constant on the nodes
        for axis, count in enumerate(potential.shape):
            steps = (np.arange(count) - (count - 1) / 2).reshape(np.where(np.arange(3) == axis, -1, 1))
            results.potential -= applied @ results.cell[axis] * steps / count
        results.charge_density = density / frames
        results.profiles = [self._planar_profile(axis, self._sums[name]) for axis, name in enumerate("xyz")]
