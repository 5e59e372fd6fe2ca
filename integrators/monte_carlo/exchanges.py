"""Moves that make or remove ions: a neutral unit of salt, or the counter-ion of a site that gives up its proton.

New ions start on an *anchor*, where they have no field, and are carried to random places in a ball round it. The
anchor is the salt's first ion, at a random place, or the site. The ions in the ball are its *partners*. The reverse
move picks its partners at random among the ions in that ball.

With the ball's volume v, and n ions of that species in it once the new one is there, each partner of activity z adds
a factor z v/n to Metropolis's ratio. A salt's anchor adds z V/N, for the volume V between the walls and all N ions
that can be removed. A site adds 10^(pH − pKa). These factors are those for adding ions: removal takes their inverse.

A multivalent cation takes the place of several protons at once. The anchor then has *companions*: sites near it, which
must have their protons or lack them as it does, and whose charge runs to it.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from integrators.field import acting_point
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
from integrators.neighbours import atoms_near, join_cell, leave_cell
from integrators.particles import Particle, centre, dot, move_to, plus, point_of, separation
from maggs._runtime import inlined, kernel, subroutine
from maggs._types import Array, Point

ON_SITES = -1  # in place of the anchor's species, in a titration
MOST_PROTONS = 4  # that one move takes from as many sites
_COMPANIONS_TO_CHOOSE_FROM = 6  # the nearest sites

# The columns of a trial: its threshold in kT, whether it adds or removes, and which site or ion it picks.
# From _PLACES on, the anchor and each partner have three columns for their position. A site needs no position, so
# its three hold the numbers of its companions.
_THRESHOLD, _DIRECTION, _PICK, _PLACES = range(4)
_ADDING_ROW, _REMOVING_ROW = range(2)  # of the tallies


class Exchange(NamedTuple):
    """One `Reservoir` or `Titration`, in the form that kernels take. `plan_exchange` chooses the last three fields."""

    anchor: int  # the anchor's species, or ON_SITES
    partners: Array  # (partners,): the species of each ion in the ball
    sites: Array  # (sites,): the atoms that can give up a proton. A reservoir has none.
    protonated_charges: Array  # (sites,), e
    log_constants: Array  # (sites,): ln 10 × (pH − pKa)
    protons: int = 1  # how many sites change in one move
    radius: float = 0.0  # of the ball, in Å
    stages: int = 0  # of `BLURS`, by which a partner widens on its way
    trials: int = 0  # in each sweep


class ExchangedIons(NamedTuple):
    """The species of ion that come and go, and the room that they have."""

    templates: Array  # (species,): the record that a new ion starts from
    activities: Array  # (species,), 1/Å³. It is zero without a reservoir, and the ions' own density then stands in.
    volumes: Array  # (species,), Å³: the volume that an ion's centre can reach
    corner: Point  # Å: the low corner of the box between the walls
    sides: Point  # Å: the sides of that box
    permanent: int  # how many atoms no move can remove. They come first among the particles.


def draw_exchange_trials(exchange: Exchange, particles: Array, lengths: Point, rng: np.random.Generator) -> Array:
    """Draw a row of random numbers for each trial of a sweep. All but the threshold are uniform from 0 to 1."""
    ions = 1 + len(exchange.partners)
    trials = rng.random((exchange.trials, _PLACES + 3 * ions))
    trials[:, _THRESHOLD] = rng.standard_exponential(exchange.trials)
    if exchange.protons > 1:
        anchors = (trials[:, _PICK] * len(exchange.sites)).astype(int)
        nearest = _nearest_sites(particles["position"][exchange.sites], anchors, np.array(lengths))
        companions = rng.permuted(nearest, axis=1)[:, : exchange.protons - 1]
        trials[:, _PLACES : _PLACES + exchange.protons - 1] = companions
    return trials


def _nearest_sites(positions: Array, anchors: Array, lengths: Array) -> Array:
    """Return (anchors, n): the nearest sites. No exchange moves a site, so the reverse move finds the same."""
    wrapped = positions % lengths % lengths  # twice, since a tiny negative number wraps to the length itself
    count = min(_COMPANIONS_TO_CHOOSE_FROM + 1, len(positions))
    _, nearest = KDTree(wrapped, boxsize=lengths).query(wrapped[anchors], count)
    return nearest[:, 1:]


@inlined
def _point_in_ball(numbers: Point, radius: float) -> Point:
    """Turn three uniform numbers from 0 to 1 into a point that is uniform in a ball round the origin."""
    distance = radius * numbers[0] ** (1 / 3)
    cos_polar = 2 * numbers[1] - 1
    azimuth = 2 * math.pi * numbers[2]
    from_axis = distance * math.sqrt(1 - cos_polar * cos_polar)
    return from_axis * math.cos(azimuth), from_axis * math.sin(azimuth), distance * cos_polar


@inlined
def _image_near(point: Point, other: Point, configuration: Configuration) -> Point:
    """Return the periodic image of `other` that is nearest to `point`, but not across a wall."""
    walls = configuration.force_field.walls
    nearest = plus(point, separation(other, point, configuration.model.lengths), 1.0)
    x = nearest[0] if walls[0, 1] == np.inf else other[0]
    y = nearest[1] if walls[1, 1] == np.inf else other[1]
    z = nearest[2] if walls[2, 1] == np.inf else other[2]
    return x, y, z


@subroutine
def _list_ions_in_ball(
    configuration: Configuration, point: Point, radius: float, species: int, move: GroupMove, found: Array
) -> int:
    """List in `found` the ions of a species within `radius` of a point that are not leaving yet. Return how many."""
    count = 0
    for slot in range(atoms_near(configuration.cells, point, radius, found)):
        atom = found[slot]
        particle = configuration.particles[atom]
        vector = plus(_image_near(point, centre(particle), configuration), point, -1.0)
        is_candidate = particle.species == species and dot(vector, vector) < radius**2
        for taken in range(move.counts[LEAVING]):
            if move.atoms[LEAVING, taken] == atom:
                is_candidate = False
        if is_candidate:
            found[count] = atom
            count += 1
    return count


@inlined
def _ball_centre(configuration: Configuration, anchor: Particle) -> Point:
    """Return the anchor's position, as the image that is nearest to the room between the walls.

    A mobile atom is there already, but a fixed site may have been given as any of its images.
    """
    walls = configuration.force_field.walls
    lengths = configuration.model.lengths
    shift = (0.0, 0.0, 0.0)
    for axis in range(3):
        if walls[axis, 1] < np.inf and not anchor.mobile:
            middle = 0.5 * (walls[axis, 0] + walls[axis, 1])
            periods = np.rint((anchor.position[axis] - middle) / lengths[axis])
            unit_vector = (1.0 if axis == 0 else 0.0, 1.0 if axis == 1 else 0.0, 1.0 if axis == 2 else 0.0)
            shift = plus(shift, unit_vector, lengths[axis] * periods)
    return plus(centre(anchor), shift, -1.0)


@inlined
def _propose_partners(
    configuration: Configuration,
    ions: ExchangedIons,
    exchange: Exchange,
    trial: Array,
    anchor: Particle,
    adding: bool,
    populations: Array,
    move: GroupMove,
    scratch: Scratch,
) -> float:
    """Add the anchor's partners to the move, each with the path of its charge from the anchor.

    Return Σ ln(z v/n) over the partners, or ∞ if the ball holds no ion to remove.
    """
    model = configuration.model
    ball_centre = _ball_centre(configuration, anchor)
    # Near a flat interface, a charge acts on the lattice at a point that is shifted from its atom's centre.
    anchor_shift = plus(acting_point(model, anchor), centre(anchor), -1.0)
    start = plus(ball_centre, anchor_shift, 1.0)
    log_ratio = 0.0
    for partner, species in enumerate(exchange.partners):
        numbers = point_of(trial[_PLACES:].reshape(-1, 3), 1 + partner)
        in_ball = _list_ions_in_ball(configuration, ball_centre, exchange.radius, species, move, scratch.neighbours)
        population = populations[species]
        if adding:
            # The counts are those of the reverse move, which will find this ion and the earlier partners there.
            population += 1
            for earlier in range(partner + 1):
                if exchange.partners[earlier] == species:
                    in_ball += 1
            index = ions.permanent + populations.sum() + partner
            if exchange.anchor != ON_SITES:
                index += 1  # The new anchor has taken the first spare record.
            ion = add_atom(move, ARRIVING, index, ions.templates[species])
            move_to(ion, plus(ball_centre, _point_in_ball(numbers, exchange.radius), 1.0))
            describe_arrival(model, ion, scratch.window)
        elif in_ball:
            index = scratch.neighbours[int(numbers[0] * in_ball)]
            ion = add_atom(move, LEAVING, index, configuration.particles[index])
        else:
            return np.inf

        ion_shift = plus(acting_point(model, ion), centre(ion), -1.0)
        end = plus(_image_near(ball_centre, centre(ion), configuration), ion_shift, 1.0)
        add_path(move, start, end, ion.charge if adding else -ion.charge)

        activity = ions.activities[species]
        if activity == 0:
            activity = population / ions.volumes[species]
        log_ratio += math.log(activity * 4 / 3 * math.pi * exchange.radius**3 / in_ball)
    return log_ratio


@inlined
def _propose_companion(
    configuration: Configuration, exchange: Exchange, site: int, anchor: Particle, adding: bool, move: GroupMove
) -> bool:
    """Let one more site lose its proton if ions are added, or else take it back. Return whether it can."""
    model = configuration.model
    atom = exchange.sites[site]
    protonated_charge = exchange.protonated_charges[site]
    old = add_atom(move, LEAVING, atom, configuration.particles[atom])
    new = add_atom(move, ARRIVING, atom, configuration.particles[atom])
    new.charge = protonated_charge - 1 if adding else protonated_charge

    ball_centre = _ball_centre(configuration, anchor)
    place = _image_near(ball_centre, _ball_centre(configuration, old), configuration)
    start = plus(place, plus(acting_point(model, old), centre(old), -1.0), 1.0)
    end = plus(ball_centre, plus(acting_point(model, anchor), centre(anchor), -1.0), 1.0)
    add_path(move, start, end, old.charge - new.charge)
    return abs(old.charge - new.charge) > 0.5 and atom != move.atoms[LEAVING, 0]


@inlined
def _count_and_fill_gaps(
    configuration: Configuration, ions: ExchangedIons, move: GroupMove, populations: Array
) -> None:
    """After an accepted move, update the `populations`, and move the last ions into the records that fell empty."""
    particles = configuration.particles
    count_before = ions.permanent + populations.sum()
    for side in range(2):
        for slot in range(move.counts[side]):
            species = move.records[side, slot].species
            if species >= 0:  # A site belongs to no species.
                populations[species] += 1 if side == ARRIVING else -1
    count_after = ions.permanent + populations.sum()

    last = count_before
    for slot in range(move.counts[LEAVING]):
        gap = move.atoms[LEAVING, slot]
        if ions.permanent <= gap < count_after:
            last -= 1
            while particles[last].lifted:
                last -= 1
            leave_cell(configuration.cells, last, centre(particles[last]))
            particles[gap] = particles[last]
            join_cell(configuration.cells, gap, centre(particles[gap]))


@kernel
def exchange_ions(
    first: int,
    configuration: Configuration,
    ions: ExchangedIons,
    exchange: Exchange,
    trials: Array,
    kT: float,
    populations: Array,
    tallies: Array,
    move: GroupMove,
    scratch: Scratch,
) -> int:
    """Make the trials from `first` on. Return the first for which the cell lists have no room, or else their number.

    The particles must end in enough spare records for all new ions. `populations` (species,) counts the ions of each
    species, and is kept up to date. The first two rows of `tallies` count the trials that add and that remove ions.
    """
    particles = configuration.particles
    volume = ions.sides[0] * ions.sides[1] * ions.sides[2]
    for number in range(first, len(trials)):
        trial = trials[number]
        removable = populations.sum()
        move.counts[:] = 0
        is_possible = True

        if exchange.anchor == ON_SITES:
            # A site that has its proton gives it up, and one without takes it back.
            site = int(trial[_PICK] * len(exchange.sites))
            atom = exchange.sites[site]
            protonated_charge = exchange.protonated_charges[site]
            adding = particles[atom].charge > protonated_charge - 0.5
            add_atom(move, LEAVING, atom, particles[atom])
            anchor = add_atom(move, ARRIVING, atom, particles[atom])
            anchor.charge = protonated_charge - 1 if adding else protonated_charge
            log_ratio = exchange.log_constants[site]
            for column in range(_PLACES, _PLACES + exchange.protons - 1):
                companion = int(trial[column])
                is_possible &= _propose_companion(configuration, exchange, companion, anchor, adding, move)
                log_ratio += exchange.log_constants[companion]
        elif trial[_DIRECTION] < 0.5:
            # Insert salt, with its anchor anywhere between the walls.
            adding = True
            anchor = add_atom(move, ARRIVING, ions.permanent + removable, ions.templates[exchange.anchor])
            for axis in range(3):
                anchor.position[axis] = ions.corner[axis] + trial[_PLACES + axis] * ions.sides[axis]
            describe_arrival(configuration.model, anchor, scratch.window)
            removable_after = removable + 1 + len(exchange.partners)
            log_ratio = math.log(ions.activities[exchange.anchor] * volume / removable_after)
        else:
            # Delete salt. The pick is among all removable ions, and fails unless it hits the anchor's species.
            adding = False
            atom = ions.permanent + int(trial[_PICK] * removable)
            anchor = add_atom(move, LEAVING, atom, particles[atom])
            is_possible = removable > 0 and anchor.species == exchange.anchor
            log_ratio = math.log(ions.activities[exchange.anchor] * volume / max(removable, 1))

        outcome = REFUSED
        if is_possible:
            log_ratio += _propose_partners(
                configuration, ions, exchange, trial, anchor, adding, populations, move, scratch
            )
            if log_ratio < np.inf:
                bias = log_ratio if adding else -log_ratio
                threshold = kT * (trial[_THRESHOLD] + bias)
                outcome = attempt(configuration, move, exchange.stages, threshold, scratch)
        if outcome == NO_ROOM:
            return number

        row = _ADDING_ROW if adding else _REMOVING_ROW
        if outcome == ACCEPTED:
            _count_and_fill_gaps(configuration, ions, move, populations)
            tallies[row, ACCEPTED_COLUMN] += 1
        tallies[row, TRIED_COLUMN] += 1
    return len(trials)
