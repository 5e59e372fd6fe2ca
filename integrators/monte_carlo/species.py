"""Sorts the atoms into those that stay and the species of ion that come and go, and keeps ASE's arrays in step."""

import math
from collections.abc import Iterable, Mapping

import numpy as np
from ase import Atoms
from ase.data import chemical_symbols

from integrators.monte_carlo.exchanges import Exchange, Ions
from integrators.monte_carlo.reactions import Move, Reservoir, Titration
from integrators.particles import joined, make_particles
from maggs._types import Array
from maggs._units import MOLAR
from maggs.media import Radii, radii_of_atoms

# In `atoms.info`, which trajectories keep: by this, a later sampler knows which sites have lost a proton.
PROTONATED = "protonated_charges"


def ion_records(ions: Atoms, diameters: Array) -> Array:
    records = make_particles(np.zeros((len(ions), 3)), ions.get_initial_charges())
    records["element"], records["radius"], records["source"] = ions.numbers, diameters / 2, -1
    return records


def _alike(particles: Array, ion: Array) -> Array:
    return (particles["element"] == ion["element"]) & (np.abs(particles["charge"] - ion["charge"]) < 1e-9)


def inherited(name: str, ions: Array, particles: Array, values: Array) -> Array:
    """What new `ions` have of something that was given as `values`, one an atom: that of their like among the atoms."""
    found = []
    for ion in ions:
        like = np.unique(values[_alike(particles, ion)] if _alike(particles, ion).any() else values)
        if len(like) != 1:
            raise ValueError(
                f"{name} must say what new {chemical_symbols[ion['element']]} ions get: give one number, or let atoms "
                f"hold such ions, all with one value; got {len(like)} values"
            )
        found.append(like[0])
    return np.array(found)


def born_radii_of(ions: Array, rule: Radii, particles: Array, radii: Array) -> Array:
    """For new ions, by the user's `rule`, or else from the `radii` of the atoms."""
    if rule is None:
        return np.zeros(len(ions))
    if not isinstance(rule, Mapping) and np.ndim(rule):
        return inherited("born_radii", ions, particles, radii)
    like = [radii[_alike(particles, ion)] for ion in ions]
    return np.array(
        [
            own[0] if len(own) else radii_of_atoms("born_radii", rule, ion["element"][None], None)[0]
            for ion, own in zip(ions, like, strict=True)
        ]
    )


class Species:
    """Offers a template and an activity for each, and the `exchanges`, whose sizes are still to be planned."""

    def __init__(self, moves: Iterable[Move] | Move | None, atoms: Atoms) -> None:
        listed = list(moves) if isinstance(moves, Iterable) else [] if moves is None else [moves]
        self.templates, self.activities, self._examples = ion_records(Atoms(), np.zeros(0)), np.zeros(0), Atoms()
        self.exchanges: list[Exchange] = []
        for move in listed:
            if not isinstance(move, Reservoir | Titration):
                raise ValueError(f"moves must be a list of Reservoir and Titration, got {move!r:.60}")
            self.exchanges.append(self._for_salt(move) if isinstance(move, Reservoir) else self._for_sites(move, atoms))
        if len(repeated := np.flatnonzero(np.bincount(self.sites) > 1)):
            raise ValueError(f"sites must name each atom once, got atom {repeated[0]} more often")

    @property
    def sites(self) -> Array:
        return np.concatenate([np.zeros(0, np.int64), *(exchange.sites for exchange in self.exchanges)])

    def protonated(self, particles: Array) -> Array:
        """A copy in which every site has its proton."""
        particles = particles.copy()
        for exchange in self.exchanges:
            particles["charge"][exchange.sites] = exchange.start_charges
        return particles

    def sort(self, particles: Array, tied: Array) -> Array:
        """Mark the atoms that can be removed, and return an order in which they come last. `tied` ones must stay."""
        free = particles["mobile"].copy()
        free[np.append(tied, self.sites)] = False
        for species, template in enumerate(self.templates):
            members = free & _alike(particles, template)
            for atom in np.flatnonzero(members & ~np.isclose(particles["radius"], template["radius"], rtol=1e-9))[:1]:
                raise ValueError(
                    f"diameters must agree with those in moves, which give {chemical_symbols[template['element']]} "
                    f"{2 * template['radius']:g} Å, got {2 * particles['radius'][atom]:g} Å for atom {atom}"
                )
            particles["species"][members] = species
        order = np.argsort(particles["species"] >= 0, kind="stable")
        self.exchanges = [exchange._replace(sites=np.argsort(order)[exchange.sites]) for exchange in self.exchanges]
        return order

    def ions(self, walls: Array, lengths: Array, permanent: int) -> Ions:
        corner, sides = room_for(0.0, walls, lengths)
        volumes = np.array([room_for(radius, walls, lengths)[1].prod() for radius in self.templates["radius"]])
        return Ions(self.templates, self.activities, volumes, tuple(corner), tuple(sides), permanent)

    def marks(self) -> Array:
        """All that a checkpoint must agree on."""
        columns = [self.templates[name] for name in ("element", "charge", "radius", "root_depth", "shell")]
        parts = [np.hstack([move.anchor, move.partners, move.sites, move.log_constants]) for move in self.exchanges]
        return np.concatenate([*columns, self.activities, *parts])

    def update(self, atoms: Atoms, particles: Array) -> None:
        """Rebuild each array of `atoms` for the particles that there now are. Positions are left to the caller."""
        sources, new = particles["source"], particles["source"] < 0
        for name, array in atoms.arrays.items():
            rows = np.zeros((len(particles), *array.shape[1:]), array.dtype)
            rows[~new] = array[sources[~new]]
            examples = self._examples.get_masses() if name == "masses" else self._examples.arrays.get(name)
            if examples is not None and examples.shape[1:] == array.shape[1:]:
                rows[new] = examples[particles["species"][new]]
            atoms.arrays[name] = rows
        atoms.arrays["initial_charges"] = particles["charge"].copy()
        if len(sites := self.sites):
            atoms.info[PROTONATED] = np.column_stack([sites, self.protonated(particles)["charge"][sites]])
        particles["source"] = np.arange(len(particles))

    def _number(self, ion: Atoms, diameter: float) -> int:
        record = ion_records(ion, np.array([diameter]))
        for species in np.flatnonzero(_alike(self.templates, record[0])):
            if not math.isclose(known := 2 * self.templates["radius"][species], diameter):
                raise ValueError(f"moves must give {ion.symbols} one diameter, got {known:g} and {diameter:g} Å")
            return int(species)
        record["species"] = len(self.templates)
        self.templates, self.activities = joined(self.templates, record), np.append(self.activities, 0.0)
        self._examples += ion
        return len(self.templates) - 1

    def _for_salt(self, reservoir: Reservoir) -> Exchange:
        """The ion of the highest charge is the anchor, which need not be carried anywhere."""
        order = np.argsort(-np.abs(reservoir.salt.get_initial_charges()), kind="stable")
        species = np.array([self._number(reservoir.salt[[ion]], reservoir.diameters[ion]) for ion in order])
        np.add.at(self.activities, species, reservoir.activity * MOLAR)
        return Exchange(int(species[0]), species[1:], np.zeros(0, np.int64), np.zeros(0), np.zeros(0), 0.0, 0, 0)

    def _for_sites(self, titration: Titration, atoms: Atoms) -> Exchange:
        sites = titration.sites
        if sites.max() >= len(atoms):
            raise ValueError(f"sites must index the {len(atoms)} atoms, got index {sites.max()}")
        charges = atoms.get_initial_charges()[sites]
        known = dict(np.reshape(atoms.info.get(PROTONATED, []), (-1, 2)).tolist())
        remembered = np.array([known.get(site, np.nan) for site in sites.tolist()])
        start = np.where(np.abs(remembered - 1 - charges) < 1e-6, remembered, charges)
        partner = self._number(Atoms(titration.counter_ion, charges=[1.0]), titration.diameter)
        return Exchange(-1, np.array([partner]), sites, start, math.log(10) * (titration.pH - titration.pKa), 0.0, 0, 0)


def room_for(radius: float, walls: Array, lengths: Array) -> tuple[Array, Array]:
    """The corner and the sides of the box that an ion's centre can reach."""
    walled = np.isfinite(walls[:, 0])
    sides = np.where(walled, walls[:, 1] - walls[:, 0] - 2 * radius, lengths)
    if sides.min() <= 0:
        raise ValueError(f"each new ion must fit between the walls, got a diameter of {2 * radius:g} Å")
    return np.where(walled, walls[:, 0] + radius, 0.0), sides
