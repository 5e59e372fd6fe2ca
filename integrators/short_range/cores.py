"""What keeps Monte Carlo particles apart: hard or Lennard-Jones cores."""

from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from integrators.short_range.walls import Walls, read_walls
from maggs._checks import one_of, positive_array, positive_number
from maggs._runtime import inlined
from maggs._types import Array, PerAtom

_SOFT_OVERLAP = 0.5  # of σ; closer than this, a soft core counts as overlapping


class Cores(NamedTuple):
    radii: Array
    root_depths: Array  # √ε of each atom's soft core; empty for hard ones
    reach: float  # in units of a pair's σ
    walls: Array  # the low and the high wall along each axis, or ∓∞


def make_cores(
    charges: Array,
    lengths: Array,
    diameters: PerAtom | None,
    potential: str,
    epsilon: PerAtom | None,
    cutoff: float,
    walls: Walls,
) -> Cores:
    def per_atom(name: str, value: PerAtom | None, or_zero: bool) -> Array:
        values = positive_array(name, value, or_zero=or_zero)
        if values.shape not in ((), charges.shape):
            raise ValueError(
                f"{name} must be one number or one for each of the {len(charges)} atoms, got shape {values.shape}"
            )
        return np.array(np.broadcast_to(values, charges.shape))

    hard = one_of("potential", potential, ("hard", "lj", "wca")) == "hard"
    if hard != (epsilon is None):
        raise ValueError(f"epsilon, in eV, goes with potential='lj' or 'wca' only, got {potential=} and {epsilon=}")
    radii = 0.5 * per_atom("diameters", 0.0 if diameters is None else diameters, or_zero=hard)
    if (charges[radii == 0] > 0).any() and (charges[radii == 0] < 0).any():
        raise ValueError(
            "diameters must keep opposite charges apart, or they collapse; got none or zero for both signs"
        )
    reach = {"hard": 1.0, "wca": 2 ** (1 / 6), "lj": positive_number("cutoff", cutoff)}[potential]
    if 4 * reach * radii.max() > lengths.min():
        raise ValueError(
            f"the cores must reach at most half the cell's shortest side, {lengths.min() / 2:g} Å, "
            f"got {2 * reach * radii.max():g} Å; use a larger cell, smaller diameters or a shorter cutoff"
        )
    return Cores(
        radii, np.empty(0) if hard else np.sqrt(per_atom("epsilon", epsilon, True)), reach, read_walls(walls, lengths)
    )


def allowed_positions(cores: Cores, positions: Array, mobile: Array, lengths: Array) -> Array:
    """The positions, with mobile atoms at their images between the walls. Refuse overlaps."""
    positions = positions.copy()
    for axis in np.flatnonzero(np.isfinite(cores.walls[:, 0])):
        (low, high), column = cores.walls[axis], positions[:, axis]
        column -= mobile * lengths[axis] * np.floor((column - low) / lengths[axis])
        for atom in np.flatnonzero(mobile & ((column < low + cores.radii) | (column > high - cores.radii)))[:1]:
            raise ValueError(
                f"atom {atom} overlaps a wall: along {'xyz'[axis]} its centre must lie between "
                f"{low + cores.radii[atom]:g} and {high - cores.radii[atom]:g}, got {column[atom]:g}"
            )
    share = _SOFT_OVERLAP if len(cores.root_depths) else 1 - 1e-12
    wrapped = positions % lengths % lengths  # twice, since a tiny negative number wraps to the length itself
    i, j = KDTree(wrapped, boxsize=lengths).query_pairs(2 * share * cores.radii.max() + 1e-9, output_type="ndarray").T
    offsets = wrapped[i] - wrapped[j]
    distances = np.linalg.norm(offsets - lengths * np.round(offsets / lengths), axis=1)
    least = np.maximum(share * (cores.radii[i] + cores.radii[j]), 1e-9)
    for pair in np.flatnonzero((distances < least) & (mobile[i] | mobile[j] | (distances < 1e-9)))[:1]:
        raise ValueError(
            f"the cores of atoms {i[pair]} and {j[pair]} overlap: they must be at least {least[pair]:g} Å apart, "
            f"got {distances[pair]:g} Å; start from a lattice"
        )
    return positions


@inlined
def core_energy(cores: Cores, atom: int, other: int, square: float) -> float:
    """For a squared distance. Soft cores mix by Lorentz and Berthelot's rules, and are zero at their reach."""
    sigma_squared = (cores.radii[atom] + cores.radii[other]) ** 2
    if square >= sigma_squared * cores.reach**2:
        return 0.0
    if len(cores.root_depths) == 0:
        return np.inf
    sixth, last = (sigma_squared / square) ** 3, 1 / cores.reach**6
    return 4 * cores.root_depths[atom] * cores.root_depths[other] * (sixth * (sixth - 1) - last * (last - 1))
