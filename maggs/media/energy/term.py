"""What each term of the energy gives."""

from collections.abc import Sequence
from dataclasses import dataclass

from maggs._types import Array
from maggs.media.charges import Sites


@dataclass(frozen=True)
class Gradients:
    """An energy's derivatives by the geometry. What it does not depend on is the number zero.

    A strain keeps the nodes' indices and changes their spacing. So `by_strain` holds all that follows from that, such
    as the change of the links' conductances and of each node's volume.
    """

    by_point: Array | float = 0.0  # (charges, 3), eV/Å: by the charges' positions, with the surfaces held still
    by_atom: Array | float = 0.0  # (atoms, 3), eV/Å: by the atoms that make the surfaces, with the charges held still
    by_strain: Array | float = 0.0  # (3, 3), eV: by a strain of all these and the lattice together

    def __add__(self, other: "Gradients") -> "Gradients":
        return Gradients(self.by_point + other.by_point, self.by_atom + other.by_atom, self.by_strain + other.by_strain)


class Term:
    """One term, for one set of charges. Its derivatives are worked out when they are asked for.

    A term overrides those that are not zero.
    """

    energy: float  # eV

    def potentials(self) -> Array | float:
        """The derivative by each charge, (charges,), in V."""
        return 0.0

    def potential_at(self, sites: Sites) -> Array | float:
        """The derivative by a further, vanishing point charge at each of the `sites`, (sites,), in V."""
        return 0.0

    def gradients(self, with_strain: bool) -> Gradients:
        """The derivatives by the geometry. Unless `with_strain`, a term may leave that part incomplete."""
        return Gradients()


class TermSum(Term):
    """Several terms as one."""

    def __init__(self, terms: Sequence[Term]) -> None:
        self._terms = terms
        self.energy = float(sum(term.energy for term in terms))

    def potentials(self) -> Array | float:
        return sum(term.potentials() for term in self._terms)

    def potential_at(self, sites: Sites) -> Array | float:
        return sum(term.potential_at(sites) for term in self._terms)

    def gradients(self, with_strain: bool) -> Gradients:
        return sum((term.gradients(with_strain) for term in self._terms), Gradients())
