"""What keeps Monte Carlo particles apart: hard or Lennard-Jones cores.

Each particle's record holds its own `radius` and `root_depth`, which is √ε. Pairs mix by Lorentz and Berthelot's rules:
σ is the sum of the two radii, and the depth ε is the product of the two roots.
"""

from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from integrators.particles import Particle
from integrators.partners import Partners
from maggs._checks import one_of, positive_array, positive_number
from maggs._runtime import inlined
from maggs._types import Array, PerAtom

# In a starting configuration, two cores count as overlapping if they are closer than this share of their σ.
_HARD_OVERLAP = 1 - 1e-12  # so that spheres in contact pass, whatever the round-off
_SOFT_OVERLAP = 0.5
_COINCIDENT = 1e-9  # Å: atoms closer than this overlap even if they are points, or both fixed


class Cores(NamedTuple):
    """What the cores of all particles share."""

    hard: bool  # or else they are Lennard-Jones spheres
    reach: float  # the distance at which a pair stops interacting, in units of its σ
    largest: float  # Å: the largest radius that any particle may have


def per_atom(name: str, value: PerAtom | None, count: int, or_zero: bool = True) -> Array:
    """Return (count,) positive values, from an argument that is one number or one an atom. `or_zero` allows zeros."""
    values = positive_array(name, value, or_zero=or_zero)
    if values.shape not in ((), (count,)):
        raise ValueError(f"{name} must be one number or one for each of the {count} atoms, got shape {values.shape}")
    return np.array(np.broadcast_to(values, count))


def read_cores(
    particles: Array, diameters: PerAtom | None, potential: str, epsilon: PerAtom | None, cutoff: float
) -> Cores:
    """Check these arguments of `MonteCarlo`, and give the particles their radii and depths.

    The largest radius is left at zero, for `cores_for` to find.
    """
    hard = one_of("potential", potential, ("hard", "lj", "wca")) == "hard"
    if hard != (epsilon is None):
        raise ValueError(f"epsilon, in eV, goes with potential='lj' or 'wca' only, got {potential=} and {epsilon=}")
    if diameters is None:
        diameters = 0.0
    particles["radius"] = 0.5 * per_atom("diameters", diameters, len(particles), or_zero=hard)
    particles["root_depth"] = 0.0 if hard else np.sqrt(per_atom("epsilon", epsilon, len(particles)))
    reaches = {"hard": 1.0, "wca": 2 ** (1 / 6), "lj": positive_number("cutoff", cutoff)}
    return Cores(hard, reaches[potential], largest=0.0)


def cores_for(cores: Cores, kinds: Array, lengths: Array, has_pair_terms: bool) -> Cores:
    """Return the cores with their largest radius, for records of all the `kinds` of particle that there may be.

    This refuses opposite charges that nothing keeps apart, and cores too large for a cell with these sides.
    """
    point_charges = kinds["charge"][kinds["radius"] == 0]
    if (point_charges > 0).any() and (point_charges < 0).any() and not has_pair_terms:
        raise ValueError(
            "diameters must keep opposite charges apart, or they collapse; got none or zero for both signs, and no "
            "ShortRange with pairs in atoms.calc"
        )
    largest = float(kinds["radius"].max())
    longest_reach = 2 * cores.reach * largest
    if 2 * longest_reach > lengths.min():
        raise ValueError(
            f"the cores must reach at most half the cell's shortest side, {lengths.min() / 2:g} Å, "
            f"got {longest_reach:g} Å; use a larger cell, smaller diameters or a shorter cutoff"
        )
    return cores._replace(largest=largest)


def refuse_overlaps(cores: Cores, particles: Array, excluded: Partners, lengths: Array) -> None:
    """Raise an error for the first two cores that overlap, which names the atoms by their `source`.

    Two fixed atoms may overlap, and so may a pair that is wholly excluded.
    """
    share = _HARD_OVERLAP if cores.hard else _SOFT_OVERLAP
    radii = particles["radius"]
    mobile = particles["mobile"]
    i, j, distances = _pairs_within(2 * share * cores.largest + _COINCIDENT, particles["position"], lengths)
    least_distances = np.maximum(share * (radii[i] + radii[j]), _COINCIDENT)
    must_keep_apart = mobile[i] | mobile[j] | (distances < _COINCIDENT)
    overlaps = np.flatnonzero((distances < least_distances) & must_keep_apart)

    # One number stands for each pair, so that `isin` can compare pairs.
    count = len(particles)
    exempt = (excluded.owners * count + excluded.entries)[excluded.scales == 0]
    overlaps = overlaps[~np.isin(i[overlaps] * count + j[overlaps], exempt)]
    if len(overlaps):
        pair = overlaps[0]
        first, second = particles["source"][[i[pair], j[pair]]]
        raise ValueError(
            f"the cores of atoms {first} and {second} overlap: they must be at least {least_distances[pair]:g} Å "
            f"apart, got {distances[pair]:g} Å; start from a lattice"
        )


def core_contact(cores: Cores, particles: Array, other: Particle, energy: float) -> Array:
    """Return the distances (particles,), in Å, at which the core of `other` repels each by this `energy` (eV)."""
    sigmas = particles["radius"] + other["radius"]
    if cores.hard:
        return sigmas
    depths = particles["root_depth"] * other["root_depth"]
    # 4ε s (s − 1) = energy, for s = (σ/r)⁶. Without a depth, the distance is zero.
    return sigmas * (2 * np.sqrt(depths) / (np.sqrt(depths) + np.sqrt(depths + energy))) ** (1 / 6)


def _pairs_within(reach: float, positions: Array, lengths: Array) -> tuple[Array, Array, Array]:
    """Return the two indices and the distance of each pair within `reach`, in a periodic box with these sides."""
    wrapped = positions % lengths % lengths  # twice, since a tiny negative number wraps to the length itself
    i, j = KDTree(wrapped, boxsize=lengths).query_pairs(reach, output_type="ndarray").T
    vectors = wrapped[i] - wrapped[j]
    vectors -= lengths * np.round(vectors / lengths)
    return i, j, np.linalg.norm(vectors, axis=1)


@inlined
def core_energy(cores: Cores, one: Particle, other: Particle, square: float) -> float:
    """Return the energy of two cores in eV, at the squared distance `square`. Two fixed atoms have none.

    Hard cores that overlap give ∞. Soft ones give 4ε [(σ/r)¹² − (σ/r)⁶], shifted to zero at their reach.
    """
    sigma_squared = (one.radius + other.radius) ** 2
    if square >= sigma_squared * cores.reach**2 or not (one.mobile or other.mobile):
        return 0.0
    if cores.hard:
        return np.inf
    sixth = (sigma_squared / square) ** 3  # (σ/r)⁶
    sixth_at_reach = 1 / cores.reach**6
    return 4 * one.root_depth * other.root_depth * (sixth * (sixth - 1) - sixth_at_reach * (sixth_at_reach - 1))
