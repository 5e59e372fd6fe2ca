"""What keeps Monte Carlo particles apart: hard or Lennard-Jones cores."""

from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from integrators.particles import Particle
from integrators.partners import Partners
from maggs._checks import one_of, positive_array, positive_number
from maggs._runtime import inlined
from maggs._types import Array, PerAtom

_SOFT_OVERLAP = 0.5  # of σ; closer than this, a soft core counts as overlapping


class Cores(NamedTuple):
    hard: bool
    reach: float  # in units of a pair's σ
    largest: float  # radius


def per_atom(name: str, value: PerAtom | None, count: int, or_zero: bool = True) -> Array:
    values = positive_array(name, value, or_zero=or_zero)
    if values.shape not in ((), (count,)):
        raise ValueError(f"{name} must be one number or one for each of the {count} atoms, got shape {values.shape}")
    return np.array(np.broadcast_to(values, count))


def read_cores(
    particles: Array, diameters: PerAtom | None, potential: str, epsilon: PerAtom | None, cutoff: float
) -> Cores:
    """Also give the particles their radii and depths."""
    hard = one_of("potential", potential, ("hard", "lj", "wca")) == "hard"
    if hard != (epsilon is None):
        raise ValueError(f"epsilon, in eV, goes with potential='lj' or 'wca' only, got {potential=} and {epsilon=}")
    particles["radius"] = 0.5 * per_atom("diameters", 0.0 if diameters is None else diameters, len(particles), hard)
    particles["root_depth"] = 0.0 if hard else np.sqrt(per_atom("epsilon", epsilon, len(particles)))
    return Cores(hard, {"hard": 1.0, "wca": 2 ** (1 / 6), "lj": positive_number("cutoff", cutoff)}[potential], 0.0)


def cores_for(cores: Cores, kinds: Array, lengths: Array, has_pair_terms: bool) -> Cores:
    """For all the `kinds` of particle that there may be."""
    points = kinds["charge"][kinds["radius"] == 0]
    if (points > 0).any() and (points < 0).any() and not has_pair_terms:
        raise ValueError(
            "diameters must keep opposite charges apart, or they collapse; got none or zero for both signs, and no "
            "ShortRange with pairs in atoms.calc"
        )
    largest = float(kinds["radius"].max())
    if 4 * cores.reach * largest > lengths.min():
        raise ValueError(
            f"the cores must reach at most half the cell's shortest side, {lengths.min() / 2:g} Å, "
            f"got {2 * cores.reach * largest:g} Å; use a larger cell, smaller diameters or a shorter cutoff"
        )
    return cores._replace(largest=largest)


def refuse_overlaps(cores: Cores, particles: Array, excluded: Partners, lengths: Array) -> None:
    """Messages name atoms by their `source`."""
    share, radii, mobile = 1 - 1e-12 if cores.hard else _SOFT_OVERLAP, particles["radius"], particles["mobile"]
    wrapped = (
        particles["position"] % lengths % lengths
    )  # twice, since a tiny negative number wraps to the length itself
    i, j = KDTree(wrapped, boxsize=lengths).query_pairs(2 * share * cores.largest + 1e-9, output_type="ndarray").T
    offsets = wrapped[i] - wrapped[j]
    distances = np.linalg.norm(offsets - lengths * np.round(offsets / lengths), axis=1)
    least = np.maximum(share * (radii[i] + radii[j]), 1e-9)
    wrong = np.flatnonzero((distances < least) & (mobile[i] | mobile[j] | (distances < 1e-9)))
    exempt = (excluded.owners * len(radii) + excluded.entries)[excluded.scales == 0]
    for pair in wrong[~np.isin(i[wrong] * len(radii) + j[wrong], exempt)][:1]:
        first, second = particles["source"][[i[pair], j[pair]]]
        raise ValueError(
            f"the cores of atoms {first} and {second} overlap: they must be at least {least[pair]:g} Å apart, "
            f"got {distances[pair]:g} Å; start from a lattice"
        )


@inlined
def core_energy(cores: Cores, one: Particle, other: Particle, square: float) -> float:
    """For a squared distance. Soft cores mix by Lorentz and Berthelot's rules, and are zero at their reach."""
    sigma_squared = (one.radius + other.radius) ** 2
    if square >= sigma_squared * cores.reach**2 or not (one.mobile or other.mobile):
        return 0.0
    if cores.hard:
        return np.inf
    sixth, last = (sigma_squared / square) ** 3, 1 / cores.reach**6
    return 4 * one.root_depth * other.root_depth * (sixth * (sixth - 1) - last * (last - 1))
