"""The mean potential of a trajectory, as a map in three dimensions.

Each frame is solved in Fourier space by `spectra.py`, which needs a periodic cell. Along open axes the map is
therefore part of a larger periodic one, the padded cell, whose images are too far away to count:

- Between a slab and its images lies a vacuum in which the waves along the slab die out. The planar mean does not die
  out, and gets a correction of its own.
- For a cluster, Coulomb's law is cut off at a distance that is beyond the cluster, and short of its images.
"""

import numpy as np
from MDAnalysis import AtomGroup
from numpy.typing import ArrayLike

from maggs._runtime import check_grid_fits
from maggs._types import Array
from maggs.analysis import inputs
from maggs.analysis.conditions import Periodic, RunConditions
from maggs.analysis.gaussians import TAIL
from maggs.analysis.means import MeanAnalysis, PlacedCharges, Profile, parse_axis
from maggs.analysis.planar_means import ProfilePlanes, plane_means, slab_correction, slab_gap
from maggs.analysis.spectra import QUANTITIES, add_frame, values_on_nodes
from maggs.lattice import cell_heights, cell_lengths, cell_volume

_BYTES_PER_NODE = 300
_MARGIN = 0.2  # of the cell: how much further out atoms may go along an open axis than in the first frame
_BODY_DIAGONALS = np.array([(1, 1, 1), (-1, 1, 1), (1, -1, 1), (1, 1, -1)])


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
        potential: (nx, ny, nz), in V. Its mean is zero, or round a cluster its value far away.
        field: (3, nx, ny, nz), Cartesian components in V/Å.
        charge_density: (nx, ny, nz), in e/Å³.
        origin, cell: the means, in Å. Node (i, j, k) lies at origin + (i, j, k) / shape @ cell.
        energies: one for each frame, in eV, with each Gaussian's self-energy.

    See also `profile` and `structure`.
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
        conditions = RunConditions(inputs.given_charges(group, charges), permittivity, pbc, applied_field, tip4p)
        super().__init__(group, spacing, smearing, center, center_axes, blocks, conditions, verbose)

    def profile(self, axis: int | str = "z") -> Profile:
        """The planar profile along a cell vector: 0, 1 or 2, or "x", "y" or "z"."""
        axis = parse_axis(axis)
        if "profiles" not in self.results:
            raise ValueError("there is no profile yet; call run() first")
        return self.results.profiles[axis]

    def _begin(self) -> None:
        """Choose the padded cell, and the cutoff of Coulomb's law for a cluster."""
        super()._begin()
        fractions = self._first_charges.fractions
        cell = self._first_charges.cell
        self._lowest_fractions = fractions.min(axis=0, initial=0) - _MARGIN
        self._highest_fractions = fractions.max(axis=0, initial=1) + _MARGIN
        spans = self._highest_fractions - self._lowest_fractions

        self._cutoff = 0.0  # Å; zero stands for none
        if self._pbc.all():
            gap = 0.0
        elif self._pbc.any():
            gap = slab_gap(cell[self._pbc], self._smearing)
        else:
            diagonals = _BODY_DIAGONALS * (spans - _MARGIN) @ cell
            self._cutoff = float(cell_lengths(diagonals).max()) + TAIL * self._smearing
            gap = self._cutoff + TAIL * self._smearing

        counts_if_open = np.ceil(self._node_counts * (spans + gap / cell_heights(cell)))
        padded_counts = np.where(self._pbc, self._node_counts, counts_if_open)
        check_grid_fits(padded_counts.tolist(), _BYTES_PER_NODE, "use a wider spacing")
        self._padded_shape = tuple(int(count) for count in padded_counts)
        self._stretch = padded_counts / self._node_counts  # from each cell vector to the padded cell's

    def _prepare(self) -> None:
        """Start the sums of the spectra, the cell, the profiles "x", "y" and "z", and a slab's correction."""
        self._sums = {"spectra": np.zeros((*self._padded_shape, QUANTITIES), complex), "cell": np.zeros((3, 3))}
        for name, count in zip("xyz", self._node_counts, strict=True):
            self._sums[name] = np.zeros((self._blocks, 2, int(count)))
        # On each plane across the open axis: the potential, and the field's three components.
        self._sums["slab"] = np.zeros((4, int(self._node_counts[self._slab_axis()])))

    def _single_frame(self) -> None:
        placed = self._place_charges()
        self._check_within_margins(placed.fractions)
        energy = self._add_spectra(placed)
        if self._pbc.sum() == 2:
            energy += self._add_slab_correction(placed)
        self._add_profiles(placed)
        self._sums["cell"] += placed.cell
        self._record(energies=self._conditions.coulomb_constant * energy + placed.applied_energy)

    def _slab_axis(self) -> int:
        """The open axis of a slab. For any other system it is some axis, along which the correction stays zero."""
        return int(self._pbc.argmin())

    def _check_within_margins(self, fractions: Array) -> None:
        """Refuse atoms that have gone further along an open axis than the padded cell has room for."""
        for axis in np.flatnonzero(~self._pbc).tolist():
            along_axis = fractions[:, axis]
            if (along_axis < self._lowest_fractions[axis]).any() or (along_axis > self._highest_fractions[axis]).any():
                raise ValueError(
                    f"atoms must stay near the box along the open axis {'xyz'[axis]}, got some far outside in frame "
                    f"{self._frame.number}; use center, a longer box (in the command, --box), or leave them out"
                )

    def _add_spectra(self, placed: PlacedCharges) -> float:
        """Solve the frame in the padded cell, add its spectra to the sums, and return its energy in e²/Å."""
        padded_cell = placed.cell * self._stretch[:, None]
        wrapped = placed.fractions / self._stretch
        wrapped -= np.floor(wrapped)
        # Coulomb's law must end as far out in a cell that has grown.
        growth = (cell_volume(placed.cell) / cell_volume(self._first_charges.cell)) ** (1 / 3)
        cutoff = self._cutoff * growth
        return add_frame(wrapped, placed.charges, padded_cell, self._smearing, cutoff, self._sums["spectra"])

    def _add_slab_correction(self, placed: PlacedCharges) -> float:
        """Add what the slab's images took from the planar mean, and return the energy of that in e²/Å."""
        axis = self._slab_axis()
        height = cell_heights(placed.cell)[axis]
        area = cell_volume(placed.cell) / height
        normal = height * np.linalg.inv(placed.cell)[:, axis]
        depths = placed.fractions[:, axis] * height
        potential = slab_correction(depths, placed.charges, height * self._stretch[axis], area, self._smearing)

        sums = self._sums["slab"]
        plane_count = sums.shape[1]
        plane_depths = np.arange(plane_count) * height / plane_count
        sums[0] += potential(plane_depths)
        sums[1:] -= np.outer(normal, potential.deriv()(plane_depths))

        # The mean of a parabola over a Gaussian is its value at the centre, plus σ²/2 times its second derivative.
        at_charges = potential(depths) + 0.5 * self._smearing**2 * potential.deriv(2)(0)
        return 0.5 * float((placed.charges * at_charges).sum())

    def _add_profiles(self, placed: PlacedCharges) -> None:
        """Add the planar means along each cell vector to the sums of the current block."""
        for axis, name in enumerate("xyz"):
            planes = ProfilePlanes(axis, self._pbc[axis], int(self._node_counts[axis]))
            means = plane_means(placed.fractions, placed.charges, placed.cell, planes, self._smearing)
            self._sums[name][self._current_block()] += means

    def _conclude(self) -> None:
        """Transform the summed spectra back, cut the map out of the padded cell, and turn sums into means."""
        super()._conclude()
        results = self.results
        region = tuple(slice(int(count)) for count in self._node_counts)
        potential, density, *field = (values[region] for values in values_on_nodes(self._sums["spectra"]))
        slab = self._sums["slab"].reshape(4, *_shape_along(self._slab_axis()))
        to_mean_volts = self._conditions.coulomb_constant / self.n_frames
        applied_field = self._conditions.applied_field

        results.potential = (potential + slab[0]) * to_mean_volts
        if self._pbc.any():
            results.potential -= results.potential.mean()  # modes as short as the spacing are constant on the nodes
        _add_applied_potential(results.potential, applied_field, results.cell)
        results.field = (np.stack(field) + slab[1:]) * to_mean_volts + applied_field[:, None, None, None]
        results.charge_density = density / self.n_frames
        results.profiles = [self._planar_profile(axis, self._sums[name]) for axis, name in enumerate("xyz")]


def _shape_along(axis: int) -> list[int]:
    """The shape that lays a row of values along one axis of a map, so that it broadcasts over the other two."""
    shape = [1, 1, 1]
    shape[axis] = -1
    return shape


def _add_applied_potential(potential: Array, applied_field: Array, cell: Array) -> None:
    """Add to a map, in place, the potential −E·r of a uniform field, with r measured from the middle of the nodes."""
    for axis, count in enumerate(potential.shape):
        steps_from_middle = np.arange(count) - (count - 1) / 2
        voltage_drop = applied_field @ cell[axis]
        potential -= voltage_drop * steps_from_middle.reshape(_shape_along(axis)) / count
