"""Gives a run the images of its curved dielectric boundaries, wherever they can take the place of a fine lattice."""

import dataclasses
from typing import NamedTuple

import numpy as np

from integrators.conditions import Conditions
from integrators.field import Environment, is_curved
from integrators.images import ImageNeeds, Reach, Region, Scenery, plan_images
from integrators.particles import joined
from integrators.partners import Partners
from integrators.short_range import Cores, Terms, contact_distance, core_contact
from maggs._types import Array

_BARRIER = 20  # kT: a soft repulsion is taken to stop ions where it has risen to this


class Population(NamedTuple):
    """The charges of a run, and what keeps them from its fixed atoms."""

    particles: Array  # (atoms,): the `PARTICLE` records
    newcomers: Array  # one record for each kind of ion that may be added
    sites: Array  # the indices of the atoms that titrate
    site_charges: Array  # (sites,), e: the larger of each one's two charges, without its sign
    cores: Cores | None  # None if the particles' radii act only at walls and obstacles
    terms: Terms
    kT: float  # eV


def wants_images(images: object) -> bool:
    """Check the argument `images`."""
    if not isinstance(images, bool | np.bool_):
        raise ValueError(f"images must be True or False, got {images!r}")
    return bool(images)


def with_first_images(
    conditions: Conditions, population: Population, *, is_smooth: bool, has_own_spacing: bool
) -> Conditions:
    """Return conditions with images, if the medium is curved and the charges keep away from its boundaries.

    The keywords are those of `plan_images`.
    """
    conditions = dataclasses.replace(conditions, images=None)
    environment = conditions.environment(population.particles)
    if not is_curved(environment):
        return conditions
    needs = _needs_of(population, conditions)
    scenery = _scenery_of(environment)
    images = plan_images(scenery, needs, population.kT, is_smooth=is_smooth, has_own_spacing=has_own_spacing)
    return dataclasses.replace(conditions, images=images)


def with_renewed_images(conditions: Conditions, population: Population, *, is_smooth: bool) -> Conditions:
    """Return conditions whose images suit a population that has changed. They are the same ones if theirs still do."""
    images = conditions.images
    if images is None:
        return conditions
    population = population._replace(kT=images.kT)
    needs = _needs_of(population, conditions).numbers()
    if needs.shape == images.needs.shape and np.allclose(needs, images.needs, rtol=0, atol=1e-9):
        return conditions
    renewed = with_first_images(conditions, population, is_smooth=is_smooth, has_own_spacing=False)
    if renewed.images is None:
        raise ValueError(
            "charges must keep away from the dielectric boundaries, as they did when the run was made, got some that "
            "can reach one; make a new integrator with images=False"
        )
    return renewed


def _scenery_of(environment: Environment) -> Scenery:
    corner = np.zeros(3)
    sides = environment.lengths.copy()
    axis = environment.open_axis
    if axis is not None:
        corner[axis] = environment.bounds[axis, 0] - environment.open_reach
        sides[axis] = np.ptp(environment.bounds[axis]) + 2 * environment.open_reach
    region = Region(corner, sides, environment.cell.pbc)
    return Scenery(
        environment.permittivity_at, region, environment.sheets, environment.applied_field, environment.net_charge
    )


def _needs_of(population: Population, conditions: Conditions) -> ImageNeeds:
    particles = population.particles.copy()
    particles["charge"][population.sites] = population.site_charges
    is_site = np.isin(np.arange(len(particles)), population.sites)
    kinds = joined(particles, population.newcomers)
    is_charged = kinds["charge"] != 0
    movers = kinds[is_charged & kinds["mobile"]]

    is_fixed_charge = is_charged[: len(particles)] & ~particles["mobile"]
    is_active = is_site | _is_tied_to_a_mobile_atom(conditions.excluded, particles)
    changing = joined(movers, particles[is_fixed_charge & is_active])

    clearance = float(movers["radius"].min(initial=np.inf))
    reach = Reach(conditions.walls, conditions.obstacles, clearance, _fixed_cores(population, movers))
    return ImageNeeds(
        reach=reach,
        largest_charge=float(np.abs(changing["charge"]).max(initial=0)),
        largest_shell=float(conditions.born_radii[changing["shell"]].max(initial=0)),
        fixed=particles[is_fixed_charge],
        indices=np.flatnonzero(is_fixed_charge),
        is_active=is_active[is_fixed_charge],
    )


def _fixed_cores(population: Population, movers: Array) -> Array:
    """Return (fixed atoms, 4): each one's position, and the least distance to which any of the `movers` can come."""
    particles, _, _, _, cores, terms, kT = population
    is_fixed = ~particles["mobile"]
    fixed = particles[is_fixed]
    contacts = np.full(len(fixed), np.inf)
    _, one_of_each_kind = np.unique([movers["element"], movers["radius"], movers["root_depth"]], True, axis=1)
    for mover in movers[one_of_each_kind]:
        by_kind = np.zeros(len(fixed)) if cores is None else core_contact(cores, fixed, mover, _BARRIER * kT)
        for element in np.unique(fixed["element"]):
            contact = contact_distance(terms, element, mover["element"], _BARRIER * kT)
            by_kind[fixed["element"] == element] = by_kind[fixed["element"] == element].clip(contact)
        contacts = np.minimum(contacts, by_kind)
    contacts[_is_tied_to_a_mobile_atom(terms.excluded, particles)[is_fixed] | np.isinf(contacts)] = 0.0
    return np.column_stack([fixed["position"], contacts])


def _is_tied_to_a_mobile_atom(excluded: Partners, particles: Array) -> Array:
    """Return a mask of the atoms that have a mobile one among their `excluded` partners."""
    return np.isin(np.arange(len(particles)), excluded.owners[particles["mobile"][excluded.entries]])
