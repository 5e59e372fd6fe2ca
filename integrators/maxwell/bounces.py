"""Elastic bounces off hard walls and obstacles.

An atom that would cross a wall during a round keeps its distance from it for that round, and its velocity towards the
wall is reversed. It gets half of that impulse before it moves, and half afterwards. That conserves the energy even
under a steady force towards the wall. Where an atom or a rigid molecule meets several surfaces at once, the half
impulses are those that leave it the least kinetic energy, and their doubles again conserve it.
"""

from collections.abc import Iterator

import numpy as np
from ase import Atoms
from ase.constraints import FixAtoms
from scipy.optimize import nnls

from integrators.conditions import Conditions
from integrators.maxwell.constraints import allowed_momenta
from integrators.obstacles import gaps_to_nearest, refuse_atoms_inside
from integrators.short_range import within_walls
from maggs._types import Array

_ALLOWED_OVERLAP = 0.02  # Å. An atom that slides along a curved wall, or that a constraint turns, overlaps by less.
_MOST_PASSES = 3  # A bounce off one surface may turn an atom towards another.

Contact = tuple[int, int]  # an atom, and the number of a wall or an obstacle


def allowed_positions(conditions: Conditions, particles: Array) -> Array:
    """Return the positions with each mobile atom at its image between the walls. Overlaps are refused."""
    space = conditions.space
    refuse_atoms_inside(conditions.obstacles, particles, _ALLOWED_OVERLAP)
    return within_walls(conditions.walls, particles, space.lengths * space.cell.pbc, _ALLOWED_OVERLAP)


def half_impulses(
    conditions: Conditions, particles: Array, atoms: Atoms, mobilities: Array, momenta: Array, time: float
) -> Array:
    """Return half the impulses (atoms, 3) that atoms with these `momenta` get in a round of this `time`.

    Momenta and impulses are Cartesian. `mobilities` (atoms,) are one over the masses, and zero for fixed atoms.
    """
    space = conditions.space
    impulses = np.zeros_like(momenta)
    normals: dict[Contact, Array] = {}
    for _ in range(_MOST_PASSES):
        targets = particles["position"] + time * space.along_axes((momenta + impulses) * mobilities[:, None])
        found = {contact: normal @ space.axes for contact, normal in _overlaps(conditions, particles, targets)}
        if found.keys() <= normals.keys():
            break
        normals = found | normals
        impulses = _stopping_impulses(atoms, mobilities, momenta, normals)
    return impulses


def _stopping_impulses(atoms: Atoms, mobilities: Array, momenta: Array, normals: dict[Contact, Array]) -> Array:
    """Return the pushes along the contacts' Cartesian `normals` that stop all motion into the surfaces."""
    impulses = np.zeros_like(momenta)
    if all(isinstance(constraint, FixAtoms) for constraint in atoms.constraints):
        for atom in {atom for atom, _ in normals}:
            directions = np.array([normal for (other, _), normal in normals.items() if other == atom])
            impulses[atom] = nnls(directions.T, -momenta[atom])[0] @ directions
        return impulses

    # A constraint shares a push among the atoms of a molecule.
    pushes = np.zeros((len(normals), *momenta.shape))
    for push, ((atom, _), normal) in zip(pushes, normals.items(), strict=True):
        push[atom] = normal
        push[:] = allowed_momenta(atoms, mobilities, push)
    pushed = np.flatnonzero(pushes.any(axis=(0, 2)))
    if not len(pushed):
        return impulses
    weights = np.sqrt(mobilities[pushed, None])
    sizes, _ = nnls((weights * pushes[:, pushed]).reshape(len(pushes), -1).T, -(weights * momenta[pushed]).ravel())
    return np.tensordot(sizes, pushes, 1)


def _overlaps(conditions: Conditions, particles: Array, targets: Array) -> Iterator[tuple[Contact, Array]]:
    """Yield each overlap that a mobile atom would have at its target, with the normal that points out of it."""
    radii = np.where(particles["mobile"], particles["radius"], -np.inf)
    for axis in np.flatnonzero(np.isfinite(conditions.walls[:, 0])).tolist():
        for end, side in enumerate((1, -1)):
            for atom in np.flatnonzero(side * (targets[:, axis] - conditions.walls[axis, end]) < radii).tolist():
                yield (atom, 2 * axis + end), side * np.eye(3)[axis]
    obstacles = conditions.obstacles
    for body in range(len(obstacles.rows)):
        gaps = gaps_to_nearest(obstacles._replace(rows=obstacles.rows[[body]]), targets)
        for atom in np.flatnonzero(gaps.widths < radii).tolist():
            yield (atom, conditions.walls.size + body), gaps.normals[atom]
