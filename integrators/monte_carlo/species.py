"""Sorts the atoms into those that stay and the species of ion that come and go, and keeps ASE's arrays in step.

A *species* is an element with a charge, which some `Reservoir` or `Titration` can add or remove. Its *template* is the
`PARTICLE` record that each new ion of that species starts from.
"""

import math
from collections.abc import Iterable, Mapping

import numpy as np
from ase import Atoms
from ase.data import chemical_symbols

from integrators.monte_carlo.exchanges import ON_SITES, Exchange, ExchangedIons
from integrators.monte_carlo.reactions import Move, Reservoir, Titration
from integrators.particles import joined, make_particles
from maggs._types import Array
from maggs._units import MOLAR
from maggs.media import Radii, radii_of_atoms

# The key in `atoms.info`, which trajectories keep, of rows of a site and its charge with the proton. By these, a later
# sampler knows which sites have lost a proton.
PROTONATED = "protonated_charges"

_SAME_CHARGE = 1e-9  # e: ions of one element whose charges differ by less are of one species
_SAME_SITE_CHARGE = 1e-6  # e: the same, for a site's charge against the one in `atoms.info`


class SpeciesTable:
    """The species that the user's `moves` exchange.

    Attributes:
        templates: (species,): the record that a new ion starts from.
        activities: (species,), in 1/Å³, summed over all reservoirs.
        exchanges: one for each move. Their balls and their numbers of trials are still to be planned.
    """

    def __init__(self, moves: Iterable[Move] | Move | None, atoms: Atoms) -> None:
        self.templates = ion_records(Atoms(), np.zeros(0))
        self.activities = np.zeros(0)
        self._examples = Atoms()  # one ion of each species, from which new ions take their entries in ASE's arrays
        self.exchanges: list[Exchange] = []
        for move in _as_list(moves):
            if isinstance(move, Reservoir):
                self.exchanges.append(self._read_reservoir(move))
            elif isinstance(move, Titration):
                self.exchanges.append(self._read_titration(move, atoms))
            else:
                raise ValueError(f"moves must be a list of Reservoir and Titration, got {move!r:.60}")
        repeated = np.flatnonzero(np.bincount(self.sites) > 1)
        if len(repeated):
            raise ValueError(f"sites must name each atom once, got atom {repeated[0]} more often")

    @property
    def sites(self) -> Array:
        """The indices of the sites of all titrations."""
        sites = [exchange.sites for exchange in self.exchanges]
        return np.concatenate([np.zeros(0, np.int64), *sites])

    def protonated(self, particles: Array) -> Array:
        """Return a copy of the particles in which every site has its proton."""
        particles = particles.copy()
        for exchange in self.exchanges:
            particles["charge"][exchange.sites] = exchange.protonated_charges
        return particles

    def sort(self, particles: Array, tied: Array) -> Array:
        """Give the atoms that can be removed their species, and return an order in which they come last.

        Fixed atoms and sites must stay, and so must those whose indices are in `tied`. From now on, the sites of
        `exchanges` are numbered in the new order.
        """
        is_free = particles["mobile"].copy()
        is_free[np.append(tied, self.sites)] = False
        for species, template in enumerate(self.templates):
            is_member = is_free & _is_same_ion(particles, template)
            _check_diameters(particles, is_member, template)
            particles["species"][is_member] = species
        is_removable = particles["species"] >= 0
        order = np.argsort(is_removable, kind="stable")
        new_indices = np.argsort(order)
        self.exchanges = [exchange._replace(sites=new_indices[exchange.sites]) for exchange in self.exchanges]
        return order

    def volumes(self, walls: Array, lengths: Array) -> Array:
        """Return (species,): the volume that the centre of an ion can reach, in Å³."""
        volumes = []
        for radius in self.templates["radius"]:
            _, sides = reachable_box(radius, walls, lengths)
            volumes.append(sides.prod())
        return np.array(volumes)

    def for_kernels(self, walls: Array, lengths: Array, permanent: int) -> ExchangedIons:
        """Return what `exchange_ions` needs to know of the species, in a system with so many `permanent` atoms."""
        corner, sides = reachable_box(0.0, walls, lengths)
        volumes = self.volumes(walls, lengths)
        return ExchangedIons(self.templates, self.activities, volumes, tuple(corner), tuple(sides), permanent)

    def settings(self) -> Array:
        """Return all that a checkpoint must agree on, as one flat array."""
        parts = [self.templates[name] for name in ("element", "charge", "radius", "root_depth", "shell")]
        parts.append(self.activities)
        for exchange in self.exchanges:
            parts.append(np.hstack([exchange.anchor, exchange.partners, exchange.sites, exchange.log_constants]))
        return np.concatenate(parts)

    def update_atoms(self, atoms: Atoms, particles: Array) -> None:
        """Rebuild each array of `atoms` for the particles that there now are. Positions are left to the caller.

        A particle's `source` is its index in `atoms`, or −1 if it is new. Afterwards the two are in the same order.
        """
        for name, array in atoms.arrays.items():
            atoms.arrays[name] = self._rebuilt_array(name, array, particles)
        atoms.arrays["initial_charges"] = particles["charge"].copy()
        sites = self.sites
        if len(sites):
            protonated_charges = self.protonated(particles)["charge"][sites]
            atoms.info[PROTONATED] = np.column_stack([sites, protonated_charges])
        particles["source"] = np.arange(len(particles))

    def _rebuilt_array(self, name: str, array: Array, particles: Array) -> Array:
        """Return one of ASE's arrays with a row for each particle. New ions get the row of their species, or zeros."""
        sources = particles["source"]
        is_new = sources < 0
        rows = np.zeros((len(particles), *array.shape[1:]), array.dtype)
        rows[~is_new] = array[sources[~is_new]]
        examples = self._examples.get_masses() if name == "masses" else self._examples.arrays.get(name)
        if examples is not None and examples.shape[1:] == array.shape[1:]:
            rows[is_new] = examples[particles["species"][is_new]]
        return rows

    def _find_or_add(self, ion: Atoms, diameter: float) -> int:
        """Return the species of one ion, which joins the table if it is the first of its kind."""
        record = ion_records(ion, np.array([diameter]))
        matches = np.flatnonzero(_is_same_ion(self.templates, record[0]))
        if len(matches):
            species = int(matches[0])
            known = 2 * self.templates["radius"][species]
            if not math.isclose(known, diameter):
                raise ValueError(f"moves must give {ion.symbols} one diameter, got {known:g} and {diameter:g} Å")
            return species
        species = len(self.templates)
        record["species"] = species
        self.templates = joined(self.templates, record)
        self.activities = np.append(self.activities, 0.0)
        self._examples += ion
        return species

    def _read_reservoir(self, reservoir: Reservoir) -> Exchange:
        """Add a salt's ions to the table, and return its exchange.

        The ion of the highest charge is the anchor, which need not be carried anywhere.
        """
        charges = reservoir.salt.get_initial_charges()
        highest_first = np.argsort(-np.abs(charges), kind="stable")
        species = [self._find_or_add(reservoir.salt[[ion]], reservoir.diameters[ion]) for ion in highest_first]
        np.add.at(self.activities, species, reservoir.activity * MOLAR)
        return Exchange(
            anchor=species[0],
            partners=np.array(species[1:], np.int64),
            sites=np.zeros(0, np.int64),
            protonated_charges=np.zeros(0),
            log_constants=np.zeros(0),
        )

    def _read_titration(self, titration: Titration, atoms: Atoms) -> Exchange:
        """Add a titration's counter-ion to the table, and return its exchange."""
        sites = titration.sites
        if sites.max() >= len(atoms):
            raise ValueError(f"sites must index the {len(atoms)} atoms, got index {sites.max()}")
        protonated_charges = _protonated_charges(atoms, sites)
        counter_ion = self._find_or_add(Atoms(titration.counter_ion, charges=[1.0]), titration.diameter)
        return Exchange(
            anchor=ON_SITES,
            partners=np.array([counter_ion]),
            sites=sites,
            protonated_charges=protonated_charges,
            log_constants=math.log(10) * (titration.pH - titration.pKa),
        )


def _as_list(moves: Iterable[Move] | Move | None) -> list[Move]:
    if moves is None:
        return []
    return list(moves) if isinstance(moves, Iterable) else [moves]


def _protonated_charges(atoms: Atoms, sites: Array) -> Array:
    """Return each site's charge with its proton, in e.

    That is its present charge, unless this lies 1 e below the charge that an earlier sampler left in `atoms.info`.
    """
    charges = atoms.get_initial_charges()[sites]
    rows = np.reshape(atoms.info.get(PROTONATED, []), (-1, 2))
    by_site = dict(rows.tolist())
    remembered = np.array([by_site.get(site, np.nan) for site in sites.tolist()])
    has_lost_proton = np.abs(remembered - 1 - charges) < _SAME_SITE_CHARGE
    return np.where(has_lost_proton, remembered, charges)


def _is_same_ion(particles: Array, ion: Array) -> Array:
    """Return a mask of the particles that have the element and the charge of the record `ion`."""
    same_element = particles["element"] == ion["element"]
    same_charge = np.abs(particles["charge"] - ion["charge"]) < _SAME_CHARGE
    return same_element & same_charge


def _check_diameters(particles: Array, is_member: Array, template: Array) -> None:
    """Refuse members of a species whose size is not that of its template."""
    is_wrong = is_member & ~np.isclose(particles["radius"], template["radius"], rtol=1e-9)
    if is_wrong.any():
        atom = np.flatnonzero(is_wrong)[0]
        raise ValueError(
            f"diameters must agree with those in moves, which give {chemical_symbols[template['element']]} "
            f"{2 * template['radius']:g} Å, got {2 * particles['radius'][atom]:g} Å for atom {atom}"
        )


def ion_records(ions: Atoms, diameters: Array) -> Array:
    """Return `PARTICLE` records, at the origin, for ions that are not among the user's atoms. Diameters are in Å."""
    records = make_particles(np.zeros((len(ions), 3)), ions.get_initial_charges())
    records["element"] = ions.numbers
    records["radius"] = diameters / 2
    records["source"] = -1
    return records


def inherited_values(name: str, ions: Array, particles: Array, values: Array) -> Array:
    """Return a value for each new ion, where the argument `name` gave `values` for the `particles` alone.

    An ion takes the value of the atoms of its element and charge. If there are none, it takes that of all atoms.
    Those atoms must agree on one value.
    """
    inherited = []
    for ion in ions:
        is_same = _is_same_ion(particles, ion)
        choices = np.unique(values[is_same] if is_same.any() else values)
        if len(choices) != 1:
            raise ValueError(
                f"{name} must say what new {chemical_symbols[ion['element']]} ions get: give one number, or let atoms "
                f"hold such ions, all with one value; got {len(choices)} values"
            )
        inherited.append(choices[0])
    return np.array(inherited)


def born_radii_of(ions: Array, rule: Radii, particles: Array, radii: Array) -> Array:
    """Return the Born radius of each new ion, in Å, given the user's `rule` and the `radii` of the `particles`.

    An ion takes the radius of the atoms of its element and charge. If there are none, the rule decides.
    """
    if rule is None:
        return np.zeros(len(ions))
    is_one_per_atom = not isinstance(rule, Mapping) and np.ndim(rule) > 0
    if is_one_per_atom:
        return inherited_values("born_radii", ions, particles, radii)
    ion_radii = []
    for ion in ions:
        choices = radii[_is_same_ion(particles, ion)]
        if not len(choices):
            choices = radii_of_atoms("born_radii", rule, ion["element"][None], None)
        ion_radii.append(choices[0])
    return np.array(ion_radii)


def reachable_box(radius: float, walls: Array, lengths: Array) -> tuple[Array, Array]:
    """Return the low corner and the sides of the box that the centre of an ion of this radius can reach, in Å."""
    has_walls = np.isfinite(walls[:, 0])
    sides = np.where(has_walls, walls[:, 1] - walls[:, 0] - 2 * radius, lengths)
    if sides.min() <= 0:
        raise ValueError(f"each new ion must fit between the walls, got a diameter of {2 * radius:g} Å")
    corner = np.where(has_walls, walls[:, 0] + radius, 0.0)
    return corner, sides
