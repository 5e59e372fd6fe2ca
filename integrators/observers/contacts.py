"""The forces between the cores of Monte Carlo's spheres.

Two hard spheres repel each other with the force kT δ(r − σ), in the mean. No sample ever has them exactly in contact.
So the pairs in a thin shell beyond contact stand in, with weights that carry their number on to contact along a
parabola. Over t from 0 to 1 across the shell, the weight is 9 − 36t + 30t².
"""

import itertools
from typing import NamedTuple

import numpy as np

from integrators.images import PeriodicTree
from integrators.spline_dynamics import Moment
from maggs._types import Array
from maggs._units import COULOMB

_SHELL = 0.2  # in units of σ. A pair's number changes little over that, unless Coulomb's force is strong.
_MOST_SMALL_RADII = 4  # Round a colloid it changes over the small ions' size, so σ counts as at most so many radii.


class CoreForces(NamedTuple):
    """The pairs of cores that push or pull each other. Vectors run along the cell's own axes."""

    first: Array  # (pairs,): atoms' indices
    second: Array  # (pairs,)
    vectors: Array  # (pairs, 3), Å: from the second to the first. For hard spheres it is cut to the length σ.
    forces: Array  # (pairs, 3), eV/Å: on the first

    def on_atoms(self, count: int) -> Array:
        """Return the force on each of so many atoms: (atoms, 3) in eV/Å."""
        forces = np.zeros((count, 3))
        np.add.at(forces, self.first, self.forces)
        np.add.at(forces, self.second, -self.forces)
        return forces


def core_forces(moment: Moment) -> CoreForces:
    """Return those of one moment. Dynamics has none, for its atoms have no cores."""
    cores = moment.cores
    if cores is None or not cores.largest:
        return CoreForces(*np.zeros((2, 0), int), *np.zeros((2, 0, 3)))
    particles = moment.particles
    periods = moment.periods
    first, second = _pairs_within(particles, periods, 1 + _SHELL if cores.hard else cores.reach)
    shares = _shares_kept(moment, first, second)
    one, other = particles[first], particles[second]
    vectors = one["position"] - other["position"]
    vectors -= periods * np.round(vectors / periods)
    distances = np.linalg.norm(vectors, axis=1)
    directions = vectors / distances.clip(1e-12)[:, None]
    sigmas = one["radius"] + other["radius"]

    if cores.hard:
        t = (distances - sigmas) / (widths := _shell_widths(one, other, moment.kT, periods.min()))
        weights = np.where((t < 1) & (shares > 0), 9 - 36 * t + 30 * t**2, 0.0)
        sizes = moment.kT * weights / widths * (sigmas / distances.clip(1e-12)) ** 2  # as if at the area of contact
        vectors = directions * sigmas[:, None]
    else:
        sixth = np.where((distances < cores.reach * sigmas) & (shares > 0), (sigmas / distances.clip(1e-12)) ** 6, 0.0)
        sizes = shares * 24 * one["root_depth"] * other["root_depth"] * sixth * (2 * sixth - 1) / distances.clip(1e-12)
    return CoreForces(first, second, vectors, sizes[:, None] * directions)


def _shell_widths(one: Array, other: Array, kT: float, period: float) -> Array:
    """Return (pairs,), in Å. Over a shell, the pair's Coulomb energy changes by at most kT."""
    sigmas = one["radius"] + other["radius"]
    smaller = np.minimum(one["radius"], other["radius"])
    scales = np.where(smaller > 0, np.minimum(sigmas, _MOST_SMALL_RADII * smaller), sigmas)
    coulomb_forces = COULOMB * np.abs(one["charge"] * one["scale"] * other["charge"] * other["scale"]) / sigmas**2
    widths = np.minimum(_SHELL * scales, kT / coulomb_forces.clip(1e-300))
    return np.minimum(widths, period / 2 - sigmas).clip(1e-12)


def _pairs_within(particles: Array, periods: Array, reach: float) -> tuple[Array, Array]:
    """Return the two indices of each pair that may lie within `reach` times its σ, and that has a mobile atom.

    Atoms are searched by size, so that one colloid does not widen the search among all the small ions.
    """
    radii = particles["radius"]
    sizes = np.floor(np.log2(radii.clip(1e-3)))
    groups = [np.flatnonzero(sizes == size) for size in np.unique(sizes)]
    trees = [PeriodicTree(particles["position"][group], periods).tree for group in groups]
    pairs = [np.zeros((2, 0), int)]
    for a, b in itertools.combinations_with_replacement(range(len(groups)), 2):
        furthest = reach * (radii[groups[a]].max() + radii[groups[b]].max())
        near = trees[a].sparse_distance_matrix(trees[b], furthest, output_type="ndarray")
        first, second = groups[a][near["i"]], groups[b][near["j"]]
        pairs.append(np.stack([first, second])[:, (first < second) | (a != b)])
    first, second = np.hstack(pairs)
    counts = (particles["mobile"][first] | particles["mobile"][second]) & (radii[first] + radii[second] > 0)
    return first[counts], second[counts]


def _shares_kept(moment: Moment, first: Array, second: Array) -> Array:
    """Return the share of each pair's interaction that the exclusions of a `ShortRange` leave."""
    excluded = moment.excluded_cores
    count = len(moment.particles)
    scales = dict(zip((excluded.owners * count + excluded.entries).tolist(), excluded.scales.tolist(), strict=True))
    if not scales:
        return np.ones(len(first))
    return np.array([scales.get(pair, 1.0) for pair in (first * count + second).tolist()])
