"""Elastic bounces off hard walls and obstacles.

An atom that would cross a wall during a round keeps its distance from it for that round, and its velocity towards the
wall is reversed. It gets half of that impulse before it moves, and half afterwards. This can be run backwards in time,
and conserves the energy even under a steady force towards the wall.
"""

from collections.abc import Iterator

import numpy as np
from ase import Atoms
from ase.constraints import FixAtoms

from integrators.conditions import Conditions
from integrators.maxwell.constraints import allowed_momenta
from integrators.obstacles import gaps_to_nearest, refuse_atoms_inside
from integrators.short_range import within_walls
from maggs._types import Array

_SLACK = (
    0.02  # Å. An atom that slides along a curved wall, or that a constraint turns, can overlap it by less than this.
)


def allowed_positions(conditions: Conditions, particles: Array) -> Array:
    """Return the positions with each mobile atom at its image between the walls. Overlaps are refused."""
    space = conditions.space
    refuse_atoms_inside(conditions.obstacles, particles, _SLACK)
    return within_walls(conditions.walls, particles, space.lengths * space.cell.pbc, _SLACK)


def half_impulses(
    conditions: Conditions, particles: Array, atoms: Atoms, mobilities: Array, momenta: Array, time: float
) -> Array:
    """Return half the impulses (atoms, 3) that atoms with these `momenta` get in a round of this `time`.

    Momenta and impulses are Cartesian. `mobilities` (atoms,) are one over the masses, and zero for fixed atoms.
    """
    space = conditions.space
    impulses = np.zeros_like(momenta)
    is_constrained = not all(isinstance(constraint, FixAtoms) for constraint in atoms.constraints)
    targets = particles["position"] + time * space.along_axes(momenta * mobilities[:, None])
    for atom, own_normal in _overlaps(conditions, particles, targets):
        normal = space.cartesian(own_normal[None])[0]
        # A constraint shares a push among the atoms of a molecule.
        push = np.zeros_like(momenta)
        push[atom] = normal
        if is_constrained:
            push = allowed_momenta(atoms, mobilities, push)
        speed = np.einsum("i,ia,ia->", mobilities, push, momenta + impulses)  # away from the wall
        if speed < 0:
            impulses -= speed / (mobilities[atom] * push[atom] @ normal) * push
    return impulses


def _overlaps(conditions: Conditions, particles: Array, targets: Array) -> Iterator[tuple[int, Array]]:
    """Yield each mobile atom that would overlap something at its target, with the normal that points away from that."""
    radii = np.where(particles["mobile"], particles["radius"], -np.inf)
    for axis in np.flatnonzero(np.isfinite(conditions.walls[:, 0])):
        for wall, side in zip(conditions.walls[axis], (1, -1), strict=True):
            for atom in np.flatnonzero(side * (targets[:, axis] - wall) < radii):
                yield int(atom), side * np.eye(3)[axis]
    if len(conditions.obstacles.rows):
        gaps = gaps_to_nearest(conditions.obstacles, targets)
        for atom in np.flatnonzero(gaps.widths < radii):
            yield int(atom), gaps.normals[atom]
