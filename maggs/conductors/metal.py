"""All conductors of given atoms, as arrays with one entry for each of their atoms."""

from collections.abc import Mapping, Sequence

import numpy as np
from ase.data import chemical_symbols

from maggs._checks import atom_mask
from maggs._types import Array
from maggs.conductors.conductor import Conductor


class Metal:
    """The atoms whose charges respond, which are called its *sites*. It never changes.

    Charge flows among the sites of one *circuit*. Each conductor of fixed charge is a circuit of its own. All those at
    a fixed potential form one more, the last, since a battery joins them. With a reservoir of ions that circuit is
    *grounded*: it may take up any charge, which the ions then screen. Every other circuit keeps its total.

    Attributes:
        atoms: (sites,): the index of each site among all atoms.
        conductors: (sites,): the index of its conductor.
        circuits: (sites,): the index of its circuit.
        grounded: the index of the grounded circuit, or None.
        widths (Å), hardness (eV/e²), electronegativity (eV/e): each (sites,).
        applied_potentials: (sites,), in V; zero on a conductor of fixed charge.
        all_widths: (atoms,), in Å; zero for an atom that is no site.
    """

    def __init__(self, conductors: Sequence[Conductor], numbers: Array, has_reservoir: bool) -> None:
        self.numbers = numbers
        members = [_atoms_of(conductor, index, len(numbers)) for index, conductor in enumerate(conductors)]
        self.atoms = np.concatenate(members)
        self.conductors = np.repeat(np.arange(len(conductors)), list(map(len, members)))
        self._refuse_shared_atoms()

        self.widths = _values_on_sites("width", conductors, members, numbers)
        self.hardness = _values_on_sites("hardness", conductors, members, numbers)
        self.electronegativity = _values_on_sites("electronegativity", conductors, members, numbers)
        self.applied_potentials = np.array([conductor.potential or 0.0 for conductor in conductors])[self.conductors]
        self.all_widths = np.zeros(len(numbers))
        self.all_widths[self.atoms] = self.widths

        is_isolated = np.array([conductor.charge is not None for conductor in conductors])
        self._given_totals = np.array([conductor.charge for conductor in conductors if conductor.charge is not None])
        battery = len(self._given_totals)
        self.circuits = np.where(is_isolated, np.cumsum(is_isolated) - 1, battery)[self.conductors]
        self._circuit_sizes = np.bincount(self.circuits)
        self._has_battery = not is_isolated.all()
        self.grounded = battery if self._has_battery and has_reservoir else None

    def responds_as(self, other: "Metal") -> bool:
        """Whether both have the same energy's second derivatives. Their potentials and total charges may differ."""
        own = self.numbers, self.atoms, self.circuits, self.widths, self.hardness
        theirs = other.numbers, other.atoms, other.circuits, other.widths, other.hardness
        return self.grounded == other.grounded and all(map(np.array_equal, own, theirs))

    def with_right_totals(self, charges: Array, initial_charges: Array) -> Array:
        """Shift the sites' `charges` evenly within each circuit, so that it has its total.

        The battery's circuit has whatever gives the system the sum of its `initial_charges` (atoms,).
        """
        totals = self._given_totals
        if self._has_battery:
            totals = np.append(totals, initial_charges[self.atoms].sum() - totals.sum())
        return self.balanced(charges) + self._spread_evenly(totals)

    def balanced(self, values: Array) -> Array:
        """`values` (sites,) less their mean in each circuit that keeps its total."""
        return values - self._spread_evenly(np.bincount(self.circuits, values))

    def own_potentials(self, charges: Array) -> Array:
        """χ + J q, (sites,), in V: what each site adds to the electrostatic potential."""
        return self.electronegativity + self.hardness * charges

    def own_energies(self, charges: Array) -> Array:
        """χ q + ½ J q² − V q, (sites,), in eV."""
        return charges * (self.electronegativity + 0.5 * self.hardness * charges - self.applied_potentials)

    def name_of(self, site: int) -> str:
        """For messages."""
        atom = self.atoms[site]
        return (
            f"conductors[{self.conductors[site]}], whose atom {atom} ({chemical_symbols[self.numbers[atom]]}) has "
            f"width={self.widths[site]:g} Å and hardness={self.hardness[site]:g} eV/e²"
        )

    def _spread_evenly(self, totals: Array) -> Array:
        """Each site's equal share of its circuit's total. The grounded circuit gets none."""
        shares = totals / self._circuit_sizes
        if self.grounded is not None:
            shares[self.grounded] = 0.0
        return shares[self.circuits]

    def _refuse_shared_atoms(self) -> None:
        shared = np.flatnonzero(np.bincount(self.atoms) > 1)
        if len(shared):
            first, second = self.conductors[self.atoms == shared[0]][:2]
            raise ValueError(
                f"conductors must not share an atom, got atom {shared[0]} in both conductors[{first}] and "
                f"conductors[{second}]"
            )


def _atoms_of(conductor: Conductor, index: int, count: int) -> Array:
    """The indices of its atoms among all `count`, in the user's order."""
    name = f"the indices of conductors[{index}]"
    given = conductor.indices
    if isinstance(given, np.ndarray) and _are_plain_indices(given, count):
        return given.astype(np.int64)  # without a pass over all atoms, since each molecule may be a conductor
    if not atom_mask(name, given, count).any():
        raise ValueError(f"{name} must hold some of the {count} atoms, got none")
    return np.arange(count)[given]  # type: ignore[index]


def _are_plain_indices(given: Array, count: int) -> bool:
    """Whether there are some, all different, and from 0 up to below `count`."""
    if given.dtype.kind == "b" or not len(given):
        return False
    return bool(given.min() >= 0 and given.max() < count) and len(np.unique(given)) == len(given)


def _values_on_sites(name: str, conductors: Sequence[Conductor], members: list[Array], numbers: Array) -> Array:
    """The argument `name` of each conductor, for each of its `members`, as one array (sites,)."""
    parts = []
    for index, (conductor, atoms) in enumerate(zip(conductors, members, strict=True)):
        given = getattr(conductor, name)
        if isinstance(given, Mapping):
            parts.append(_by_element(f"the {name} of conductors[{index}]", given, numbers[atoms]))
        elif np.shape(given) in ((), atoms.shape):
            parts.append(np.broadcast_to(given, atoms.shape))
        elif np.shape(given) == numbers.shape:
            parts.append(given[atoms])
        else:
            raise ValueError(
                f"the {name} of conductors[{index}] must hold one number for each of its {len(atoms)} atoms, "
                f"got {len(given)}"
            )
    return np.concatenate(parts)


def _by_element(name: str, given: Mapping[str, float], numbers: Array) -> Array:
    elements, kinds = np.unique(numbers, return_inverse=True)
    symbols = [chemical_symbols[element] for element in elements]
    missing = [symbol for symbol in symbols if symbol not in given]
    if missing:
        raise ValueError(f"{name} must be given for {', '.join(missing)} too, got {given!r:.80}")
    return np.array([given[symbol] for symbol in symbols])[kinds]
