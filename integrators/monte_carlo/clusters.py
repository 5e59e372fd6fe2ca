"""The move of a colloid together with the small ions round it, which would otherwise hold it in place.

All ions within a ball round the colloid are shifted with it (Lobaskin and Linse, J. Chem. Phys. 111, 4300). The move is
refused if another ion would then lie within that ball, since the reverse move would carry that one too. Each trial
draws its ball and its shift from a wide range, so nothing needs tuning.
"""

from typing import NamedTuple

import numpy as np

from integrators.field import Model, acting_point
from integrators.monte_carlo.configuration import Configuration, Scratch
from integrators.monte_carlo.group_moves import (
    ACCEPTED,
    ACCEPTED_COLUMN,
    ARRIVING,
    LEAVING,
    NO_ROOM,
    REFUSED,
    TRIED_COLUMN,
    GroupMove,
    add_atom,
    add_path,
    attempt,
    describe_arrival,
)
from integrators.monte_carlo.step_groups import StepGroups
from integrators.neighbours import atoms_near
from integrators.particles import centre, dot, move_to, plus, point_of, separation
from maggs._runtime import inlined, kernel
from maggs._types import Array, Point

# A colloid has at least so many times the radius and the charge of the smallest mobile ions.
_COLLOID_RADIUS = 2.0
_COLLOID_CHARGE = 3.0
_SHELLS = (0.15, 1.5)  # the range of the ball's reach beyond contact, in units of the contact distance
_SHIFTS = (0.03, 1.0)  # the range of a shift's length, in the same units
_BALL_IN_CELLS = 0.49  # at most, in units of the cell's shortest side
_COLLOID, _RADIUS, _THRESHOLD, _SHIFT = range(4)  # the columns of a trial. The shift takes three.


class ClusterPlan(NamedTuple):
    """Which atoms take part. Both arrays go by step group."""

    contacts: Array  # Å: how near a small ion comes to the centre of a colloid. It is zero for all other atoms.
    is_carried: Array  # whether they are small ions


def plan_clusters(groups: StepGroups) -> ClusterPlan:
    """Find the colloids and the small ions, among the atoms that have no bonds."""
    is_free_ion = (groups.charges > 0) & ~groups.bonded
    is_mobile_ion = is_free_ion & groups.mobile
    least_radius = groups.radii[is_mobile_ion].min(initial=np.inf)
    least_charge = groups.charges[is_mobile_ion].min(initial=np.inf)
    is_large = (groups.radii >= _COLLOID_RADIUS * least_radius) & (groups.radii > 0)
    is_colloid = is_free_ion & is_large & (groups.charges >= _COLLOID_CHARGE * least_charge)
    return ClusterPlan(np.where(is_colloid, groups.radii + least_radius, 0.0), is_free_ion & ~is_colloid)


def draw_cluster_trials(
    plan: ClusterPlan, particles: Array, model: Model, kT: float, rng: np.random.Generator
) -> Array:
    """Draw as many trials as there are mobile colloids, each for one at random.

    A row of the result (trials, 6) holds the colloid, the ball's radius (Å), the most that the move may cost (eV), and
    the shift (Å).
    """
    colloids = np.flatnonzero((plan.contacts[particles["step_group"]] > 0) & particles["mobile"])
    count = len(colloids)
    if not count:
        return np.zeros((0, _SHIFT + 3))
    chosen = rng.choice(colloids, count)
    contacts = plan.contacts[particles["step_group"][chosen]]
    shells = contacts * _log_uniform(_SHELLS, count, rng)
    lengths = contacts * _log_uniform(_SHIFTS, count, rng)
    radii = np.minimum(contacts + shells, _BALL_IN_CELLS * min(model.lengths))
    directions = rng.standard_normal((count, 3))
    shifts = directions * (lengths / np.linalg.norm(directions, axis=1))[:, None]
    return np.column_stack([chosen, radii, kT * rng.standard_exponential(count), shifts])


def _log_uniform(limits: tuple[float, float], count: int, rng: np.random.Generator) -> Array:
    low, high = limits
    return low * (high / low) ** rng.random(count)


@inlined
def _is_carried(configuration: Configuration, plan: ClusterPlan, atom: int, middle: Point, radius: float) -> bool:
    """Say whether an atom is a mobile small ion within the ball round `middle`."""
    particle = configuration.particles[atom]
    vector = separation(centre(particle), middle, configuration.model.lengths)
    return particle.mobile and plan.is_carried[particle.step_group] and dot(vector, vector) < radius**2


@kernel
def move_clusters(
    first: int,
    configuration: Configuration,
    plan: ClusterPlan,
    trials: Array,
    tally: Array,
    move: GroupMove,
    scratch: Scratch,
) -> int:
    """Make the trials from `first` on. Return the first for which the cell lists have no room, or else their number."""
    model = configuration.model
    particles = configuration.particles
    found = scratch.neighbours
    for trial in range(first, len(trials)):
        colloid = int(trials[trial, _COLLOID])
        radius = trials[trial, _RADIUS]
        shift = point_of(trials[:, _SHIFT:], trial)
        start = centre(particles[colloid])
        end = plus(start, shift, 1.0)

        would_gain_an_ion = False
        for slot in range(atoms_near(configuration.cells, end, radius, found)):
            if _is_carried(configuration, plan, found[slot], end, radius):
                would_gain_an_ion |= not _is_carried(configuration, plan, found[slot], start, radius)

        outcome = REFUSED
        if not would_gain_an_ion:
            move.counts[:] = 0
            for slot in range(atoms_near(configuration.cells, start, radius, found)):
                atom = found[slot]
                if atom == colloid or _is_carried(configuration, plan, atom, start, radius):
                    old = add_atom(move, LEAVING, atom, particles[atom])
                    new = add_atom(move, ARRIVING, atom, particles[atom])
                    move_to(new, plus(centre(old), shift, 1.0))
                    describe_arrival(model, new, scratch.window)
                    add_path(move, acting_point(model, old), acting_point(model, new), old.charge)
            outcome = attempt(configuration, move, 0, trials[trial, _THRESHOLD], scratch)
        if outcome == NO_ROOM:
            return trial
        if outcome == ACCEPTED:
            tally[ACCEPTED_COLUMN] += 1
        tally[TRIED_COLUMN] += 1
    return len(trials)
