"""Ions of a finite size, as a gas on sites that each hold at most one (Bikerman, Philos. Mag. 33, 384).

A species of valence q has the *fugacity* f. At the potential φ, in kT/e, a site has the partition function

    Z = 1 + Σ f exp(−qφ),

and holds an ion of that species with the probability f exp(−qφ) / Z. The pressure is ln Z over a site's volume v. A
reservoir of the concentrations b has f = v b / (1 − v Σ b).

The volume that is accessible to a species is its *room*. Rooms may differ, if each lies within the next. A node's
volume then falls into *shells*: one that is open to all species, one that is open to all but the largest,
and so on. Each has its own Z.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from maggs._types import Array
from maggs.solvers.problem import Species

_NODES_AT_ONCE = 2**14  # which the cache holds


class Shell(NamedTuple):
    """The part of the lattice that is open to some species, and to no other."""

    species: Array  # their indices
    nodes: Array  # flat indices
    sites: Array  # how many each of those nodes has


class Filling(NamedTuple):
    """The state of some nodes of one shell."""

    species: Array  # (k,): indices
    nodes: Array  # (n,): flat indices
    sites: Array  # (n,)
    log_partition: Array  # (n,): ln Z, less its value in the reservoir's ions at zero potential
    occupancy: Array  # (k, n)


class Sites:
    """The sites on a lattice whose nodes have these `open_volumes`, of shape (1 or species, *lattice).

    Attributes:
        valences: (species,).
        bulk_log_fugacities: (species,): ln f of the reservoir's species, and −∞ for the others.
        shells: those that are not empty.
    """

    def __init__(self, species: Sequence[Species], open_volumes: Array, site_volume: float) -> None:
        self.valences = np.array([ion.charge for ion in species])
        self.bulk_log_fugacities = bulk_log_fugacities(species, site_volume)
        self.shells = []
        order = widest_room_first(open_volumes, len(species))
        rooms = np.broadcast_to(open_volumes.reshape(len(open_volumes), -1), (len(species), open_volumes[0].size))
        for count, narrowest in enumerate(order, 1):
            volumes = rooms[narrowest].astype(float)
            if count < len(order):
                volumes -= rooms[order[count]]
            nodes = np.flatnonzero(volumes > 0)
            if len(nodes):
                self.shells.append(Shell(order[:count], nodes, volumes[nodes] / site_volume))

    def fill(self, potential: Array, log_fugacities: Array) -> Iterator[Filling]:
        """Go through all shells, for a `potential` on the lattice and these ln f (species,)."""
        for species, nodes, sites in self.shells:
            in_bulk = np.log1p(np.exp(self.bulk_log_fugacities[species]).sum())
            for start in range(0, len(nodes), _NODES_AT_ONCE):
                some = slice(start, start + _NODES_AT_ONCE)
                at_nodes = potential.ravel()[nodes[some]]
                log_partition, occupancy = site_state(self.valences[species], log_fugacities[species], at_nodes)
                yield Filling(species, nodes[some], sites[some], log_partition - in_bulk, occupancy)


def site_state(valences: Array, log_fugacities: Array, potential: Array) -> tuple[Array, Array]:
    """Return ln Z (n,) and each species' occupancy (k, n), at the potentials (n,).

    Z is divided by its largest term, so that nothing overflows, and the 1 in it is kept apart, for dilute ions' digits.
    """
    exponents = log_fugacities[:, None] - valences[:, None] * potential
    largest = exponents.max(axis=0, initial=0.0)
    terms = np.exp(exponents - largest)
    beyond_one = np.expm1(-largest) + terms.sum(axis=0)
    return largest + np.log1p(beyond_one), terms / (1 + beyond_one)


def bulk_log_fugacities(species: Sequence[Species], site_volume: float) -> Array:
    """Return ln f (species,) of the reservoir. It is −∞ for a species that has no bulk."""
    shares = site_volume * np.array([ion.bulk or 0.0 for ion in species])
    with np.errstate(divide="ignore"):
        return np.log(shares / (1 - shares.sum()))


def widest_room_first(rooms: Array, species_count: int) -> Array:
    """Return the species' indices in that order. `rooms` has the shape (1 or species, ...)."""
    sizes = rooms.reshape(len(rooms), -1).sum(axis=1, dtype=float)
    return np.argsort(-np.broadcast_to(sizes, species_count), kind="stable")


def pressure_steps(
    species: Sequence[Species], log_fugacities: Array, site_volume: float, order: Array, potential: Array
) -> Array:
    """Return (species, n): the excess pressure on the edge of each species' room, at the potentials (n,).

    It is what that species adds to the pressure of those before it in the `order` of `widest_room_first`.
    """
    valences = np.array([ion.charge for ion in species])
    in_bulk = np.exp(bulk_log_fugacities(species, site_volume))
    steps = np.empty((len(species), len(potential)))
    last: Array | float = 0.0
    for count, narrowest in enumerate(order, 1):
        present = order[:count]
        log_partition, _ = site_state(valences[present], log_fugacities[present], potential)
        pressure = (log_partition - np.log1p(in_bulk[present].sum())) / site_volume
        steps[narrowest] = pressure - last
        last = pressure
    return steps
