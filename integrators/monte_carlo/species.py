"""Sorts the atoms into those that stay and the species of ion that come and go, and keeps ASE's arrays in step.

A *species* is an element with a charge, which some `Reservoir` or `Titration` can add or remove. Its *template* is the
`PARTICLE` record that each new ion of that species starts from.
"""

import math
from collections.abc import Iterable, Mapping

import numpy as np
from ase import Atoms
from ase.data import atomic_numbers, chemical_symbols
from ase.symbols import string2symbols

from integrators.monte_carlo.bath import SAME_CHARGE, group_in_place_of_a_proton, missing_salts
from integrators.monte_carlo.exchanges import MOST_PROTONS, ON_SITES, Exchange, ExchangedIons
from integrators.monte_carlo.reactions import Move, Reservoir, Titration, named_counter_ion
from integrators.particles import joined, make_particles
from maggs._checks import warn_user
from maggs._types import Array
from maggs._units import MOLAR
from maggs.media import Radii, radii_of_atoms

# The key in `atoms.info`, which trajectories keep, of rows of a site and its charge with the proton. By these, a later
# sampler knows which sites have lost a proton.
PROTONATED = "protonated_charges"

_SAME_SITE_CHARGE = 1e-6  # e: how far a site's charge may differ from the one in `atoms.info`
# Elements whose usual ion has another charge than +1 e.
_NOT_MONOVALENT_CATIONS = set(string2symbols("BeMgCaSrBaMnFeCoNiZnCdAlLaFClBrI"))


class SpeciesTable:
    """The species that the user's `moves` exchange.

    Attributes:
        templates: (species,): the record that a new ion starts from.
        activities: (species,), in 1/Å³, summed over all reservoirs.
        exchanges: one for each move, and then those that the bath calls for too. Their balls and their numbers of
            trials are still to be planned.
    """

    def __init__(self, moves: Iterable[Move] | Move | None, atoms: Atoms) -> None:
        self.templates = ion_records(Atoms(), np.zeros(0))
        self.activities = np.zeros(0)
        self._examples = Atoms()  # one ion of each species, from which new ions take their entries in ASE's arrays
        moves = _as_list(moves)
        self._as_given: list[Exchange] = []  # each move taken to the letter, as if there were no other
        for move in moves:
            if isinstance(move, Reservoir):
                self._as_given.append(self._read_reservoir(move))
            elif isinstance(move, Titration):
                self._as_given.append(self._read_titration(move, atoms, moves))
            else:
                raise ValueError(f"moves must be a list of Reservoir and Titration, got {move!r:.60}")
        self.exchanges = self._exchanges_with_the_bath(moves)
        repeated = np.flatnonzero(np.bincount(self.sites) > 1)
        if len(repeated):
            raise ValueError(f"sites must name each atom once, got atom {repeated[0]} more often")

    @property
    def sites(self) -> Array:
        """The indices of the sites of all titrations."""
        sites = [exchange.sites for exchange in self._as_given]
        return np.concatenate([np.zeros(0, np.int64), *sites])

    @property
    def is_exchanged(self) -> Array:
        """A mask (species,) of those that some move adds. It lacks a titration's counter-ion if the bath lacks it."""
        mask = self.activities > 0
        for exchange in self.exchanges:
            mask[exchange.partners] = True
        return mask

    @property
    def are_moves_as_given(self) -> bool:
        """Whether the bath called for no further move, and for no other counter-ion."""
        given = [exchange.partners.tolist() for exchange in self._as_given]
        return given == [exchange.partners.tolist() for exchange in self.exchanges]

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
        self._as_given = [exchange._replace(sites=new_indices[exchange.sites]) for exchange in self._as_given]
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
        for exchange in self._as_given:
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
        """Add a salt's ions to the table, those of the highest charge first, and return its exchange."""
        charges = reservoir.salt.get_initial_charges()
        highest_first = np.argsort(-np.abs(charges), kind="stable")
        species = [self._find_or_add(reservoir.salt[[ion]], reservoir.diameters[ion]) for ion in highest_first]
        np.add.at(self.activities, species, reservoir.activity * MOLAR)
        return self._salt_exchange(species)

    def _read_titration(self, titration: Titration, atoms: Atoms, moves: list[Move]) -> Exchange:
        """Add a titration's counter-ion to the table, and return its exchange."""
        sites = titration.sites
        if sites.max() >= len(atoms):
            raise ValueError(f"sites must index the {len(atoms)} atoms, got index {sites.max()}")
        protonated_charges = _protonated_charges(atoms, sites)
        diameter = titration.diameter or _diameter_in_bath(titration.counter_ion, moves)
        counter_ion = self._find_or_add(Atoms(titration.counter_ion, charges=[1.0]), diameter)
        return Exchange(
            anchor=ON_SITES,
            partners=np.array([counter_ion]),
            sites=sites,
            protonated_charges=protonated_charges,
            log_constants=math.log(10) * (titration.pH - titration.pKa),
        )

    def _salt_exchange(self, salt: list[int]) -> Exchange:
        """Return the exchange of a salt, given as the species of each of its ions.

        The ion of the highest charge is the anchor, which need not be carried anywhere.
        """
        anchor, *partners = sorted(salt, key=lambda species: -abs(self.templates["charge"][species]))
        return Exchange(
            anchor=anchor,
            partners=np.array(partners, np.int64),
            sites=np.zeros(0, np.int64),
            protonated_charges=np.zeros(0),
            log_constants=np.zeros(0),
        )

    def _exchanges_with_the_bath(self, moves: list[Move]) -> list[Exchange]:
        """Return the exchanges that put the cell in equilibrium with all reservoirs together."""
        exchanges = []
        salts = []
        for move, exchange in zip(moves, self._as_given, strict=True):
            if isinstance(move, Titration):
                exchange = exchange._replace(partners=np.array(self._counter_ions(move, exchange.partners[0])))
            else:
                salts.append([exchange.anchor, *exchange.partners])
            exchanges.append(exchange)
        further_salts = missing_salts(salts, self.templates["charge"], self.activities)
        return exchanges + [self._salt_exchange(salt) for salt in further_salts] + self._joint_titrations()

    def _joint_titrations(self) -> list[Exchange]:
        """Return the moves in which one cation of the bath takes the place of several protons, such as Mg²⁺ of two.

        Without them, it could come only by way of the monovalent ions, which may be too rare.
        """
        exchanges = []
        for titration in self._as_given:
            for valence in range(2, min(len(titration.sites), MOST_PROTONS) + 1):
                has_valence = np.abs(self.templates["charge"] - valence) < SAME_CHARGE
                for species in np.flatnonzero(has_valence & (self.activities > 0)):
                    exchanges.append(titration._replace(partners=np.array([species]), protons=valence))
        return exchanges

    def _counter_ions(self, titration: Titration, own_species: int) -> list[int]:
        """Return the species of the ions that take the place of a site's proton."""
        named = named_counter_ion(titration)
        charges = self.templates["charge"]
        bath = self.templates[(self.activities > 0) & (charges != 0)]
        if not len(bath) and named in _NOT_MONOVALENT_CATIONS:
            warn_user(
                f"without a bath, the counter_ion {named} gets a charge of +1 e; for its usual charge, add a Reservoir "
                "of one of its salts"
            )
        if not len(bath) or self.activities[own_species] > 0:
            return [own_species]

        group = group_in_place_of_a_proton(charges, self.activities)
        if group is None:
            raise ValueError(
                f"a Titration needs ions in the bath whose charges add up to +1 e, got the charges "
                f"{bath['charge'].tolist()}; add a Reservoir of a little monovalent salt"
            )
        if named is not None and atomic_numbers[named] not in bath["element"]:
            warn_user(f"the bath holds no {named}, so its own ions take the place of that counter_ion")
        return group


def _diameter_in_bath(element: str, moves: list[Move]) -> float:
    """Return the diameter (Å) that a reservoir gives this element's ion of +1 e, or zero if none holds it."""
    for move in moves:
        if isinstance(move, Reservoir):
            for ion, diameter in zip(move.salt, move.diameters, strict=True):
                if ion.symbol == element and abs(ion.charge - 1) < SAME_CHARGE:
                    return float(diameter)
    return 0.0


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
    same_charge = np.abs(particles["charge"] - ion["charge"]) < SAME_CHARGE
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
