"""Finds the modes of the reaction potential.

A unit charge is put on each of many *probes*, which lie densely near the boundaries, and the panels' system is solved
for it. With the eigenvalues λ and the eigenvectors v of R between the probes y, the modes are

    u_k(r) = Σ_y R(r, y) v_k(y) / √|λ_k|,   and their signs are those of λ.

That is Nyström's method (Williams and Seeger, NIPS 13, 682). All the modes together give a charge's own energy. Only
the strongest are kept for the pairs, which cannot come as close to each other's images.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import linalg

from integrators.images.panels import PanelSystem
from integrators.images.problem import ImageProblem
from integrators.images.reach import PeriodicTree
from maggs._types import Array

_NEAREST_PROBE = 0.95  # of the ions' closest approach, so that the probes enclose all places that ions reach
_SPARE_SPACING = 0.55  # of the probes' own: that of the places at which more are put if they are needed
_WEAKEST_MODE = 1e-3  # The least |λ|, over the usual R(y, y). Weaker modes hold little but the panels' errors.
# What all the modes may leave out of R(r, r), and what those for the pairs may, both in tolerances.
_ALL_MAY_LACK = 1.0
_PAIRS_MAY_LACK = 1.5
_PLACES_AT_ONCE = 500


class Modes(NamedTuple):
    """The modes from the strongest to the weakest."""

    on_panels: Array  # (panels, modes): the potential φ whose reaction potential is the mode
    offsets: Array  # (modes,): what is to be added to that
    signs: Array  # (modes,)
    kept: int  # how many serve the pairs
    tails: Array  # (kept,): the greatest Σ u² at any probe, over the kept modes from each one on

    def values(self, couplings: Array) -> Array:
        """Return u (points, modes), in √eV/e, at points that have these `couplings` to the panels."""
        return couplings @ self.on_panels + self.offsets


def spread_probes(problem: ImageProblem, spacing: float) -> Array:
    """Pick places (places, 3) among the blocks' samples.

    They are `spacing` (Å) apart at the ions' closest approach, and further in proportion to their distance.
    """
    distances = problem.blocks.distances.ravel()
    may_serve = np.flatnonzero(distances >= _NEAREST_PROBE * problem.approach)
    may_serve = may_serve[np.argsort(distances[may_serve], kind="stable")]
    points = problem.blocks.points().reshape(-1, 3)[may_serve]
    spacings = spacing * distances[may_serve] / problem.approach

    tree = PeriodicTree(points, problem.periods).tree
    is_covered = np.zeros(len(points), bool)
    chosen = []
    for index in range(len(points)):
        if not is_covered[index]:
            chosen.append(index)
            is_covered[tree.query_ball_point(tree.data[index], spacings[index])] = True
    return points[chosen]


def find_modes(problem: ImageProblem, system: PanelSystem, probes: Array) -> Modes:
    """Return the modes of these probes, and of further ones wherever those fall short, as they do in a narrow pore."""
    modes = _modes_of(problem, system, probes)
    spares = spread_probes(problem, _SPARE_SPACING * problem.probe_spacing)
    parts = np.array_split(spares, math.ceil(len(spares) / _PLACES_AT_ONCE))
    lacking = np.concatenate(_lacking_reactions(problem, system, modes, probes, parts))
    needed = spares[np.abs(lacking) > _ALL_MAY_LACK * problem.tolerance]
    return _modes_of(problem, system, np.vstack([probes, needed])) if len(needed) else modes


def reaction_among(system: PanelSystem, points: Array, strength: float) -> tuple[Array, Array, Array]:
    """Return R (points, points) in eV/e², and φ (panels, points) and the offset (points,) for each as the source.

    A periodic potential is fixed only up to a constant for each source. The offsets are those that make R symmetric.
    """
    on_panels = system.solve(strength * system.unit_potentials(system.surface.points, points))
    reaction = (system.couplings(points) @ on_panels).astype(float)
    offsets = reaction.mean(axis=1) - reaction.mean(axis=0)
    return reaction + offsets, on_panels, offsets


def tail_sums(squares: Array) -> Array:
    """For `squares` (..., points, modes), return (..., modes): their sum from each mode on, at the worst point."""
    return np.cumsum(squares[..., ::-1], axis=-1)[..., ::-1].max(axis=-2)


def _modes_of(problem: ImageProblem, system: PanelSystem, probes: Array) -> Modes:
    reaction, on_panels, offsets = reaction_among(system, probes, problem.strength)
    values, vectors = linalg.eigh((reaction + reaction.T) / 2, driver="evd")
    strongest_first = np.argsort(-np.abs(values))
    weakest = _WEAKEST_MODE * np.median(np.abs(reaction.diagonal()))
    sound = strongest_first[: max(int(np.count_nonzero(np.abs(values) > weakest)), 1)]
    values, vectors = values[sound], vectors[:, sound]

    squares = vectors**2 * np.abs(values)  # u² at the probes
    kept = max(int(np.count_nonzero(tail_sums(squares) > _PAIRS_MAY_LACK * problem.tolerance)), 1)
    weights = vectors / np.sqrt(np.abs(values))
    on_panels = on_panels @ weights.astype(on_panels.dtype)
    return Modes(on_panels, offsets @ weights, np.sign(values), kept, tail_sums(squares[:, :kept]))


def _lacking_reactions(
    problem: ImageProblem, system: PanelSystem, modes: Modes, probes: Array, parts: list[Array]
) -> list[Array]:
    """For each array of places, return how much of R(r, r) the modes of the `probes` leave out, in eV/e²."""
    panels = system.surface.points
    # The offset of a source is its mean potential from the probes, less theirs from it.
    to_probes = system.couplings(probes).mean(axis=0)
    from_probes = system.solve(problem.strength * system.unit_potentials(panels, probes).mean(axis=1))
    lacking = []
    for places in parts:
        couplings = system.couplings(places)
        on_panels = system.solve(problem.strength * system.unit_potentials(panels, places))
        offsets = couplings @ from_probes - to_probes @ on_panels
        exact = np.einsum("px,xp->p", couplings, on_panels) + offsets
        lacking.append(exact - modes.values(couplings) ** 2 @ modes.signs)
    return lacking
