"""What each term of the energy returns."""

from dataclasses import dataclass, fields

from maggs._types import Array


@dataclass(frozen=True)
class Term:
    """An energy in eV, and its derivatives. What it does not depend on stays zero."""

    energy: float = 0.0
    by_charge: Array | float = 0.0  # at fixed scaled charges
    by_scaled_charge: Array | float = 0.0
    by_position: Array | float = 0.0  # Cartesian, at fixed charges of both kinds
    by_strain: Array | float = 0.0  # of the atoms and the lattice together; only along periodic axes, and if asked for

    def __neg__(self) -> "Term":
        return Term(*(-getattr(self, part.name) for part in fields(self)))

    def __add__(self, other: "Term") -> "Term":
        return Term(*(getattr(self, part.name) + getattr(other, part.name) for part in fields(self)))
