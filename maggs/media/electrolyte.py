"""Mobile ions in the solvent."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field

from maggs._checks import finite_number, positive_number
from maggs._units import MOLAR
from maggs.media.fixed_map import MapLike, parse_map
from maggs.solvers import Species


@dataclass(frozen=True, eq=False)
class Electrolyte:
    """Poisson–Boltzmann ions, kept from each atom by its radius plus `ion_radius`.

    Args:
        concentrations: a reservoir, as a mapping from valence to mol/L.
        temperature_K: the temperature of the ions.
        ion_radius: in Å.
        linear: use the linearised equation.
        counts: fixed numbers of ions in a periodic cell or a slab, as a mapping from valence to count.
        accessibility: an array spanning the cell, or a function of (x, y, z), from 0 to 1, that also
            keeps the ions out of fixed regions, such as a membrane.
    """

    concentrations: Mapping[float, float] = field(default_factory=dict)
    temperature_K: float = 298.15
    ion_radius: float = 2.0
    linear: bool = False
    counts: Mapping[float, float] = field(default_factory=dict)
    accessibility: MapLike | None = None

    def __post_init__(self) -> None:
        for name in ("concentrations", "counts"):
            object.__setattr__(self, name, _by_valence(name, getattr(self, name)))
        for name in ("temperature_K", "ion_radius"):
            object.__setattr__(self, name, positive_number(name, getattr(self, name), or_zero=name == "ion_radius"))
        if self.accessibility is not None:
            object.__setattr__(self, "accessibility", parse_map("accessibility", self.accessibility, or_zero=True))
        if not self.concentrations and not self.counts:
            raise ValueError("an Electrolyte needs concentrations or counts, such as {+1: 0.15, -1: 0.15}; got neither")
        charges = [valence * molar for valence, molar in self.concentrations.items()]
        if abs(sum(charges)) > 1e-9 * sum(map(abs, charges)):
            raise ValueError(
                f"concentrations must make a neutral reservoir, got a net charge of {sum(charges):g} mol/L; "
                "for counter-ions alone use counts"
            )


def _by_valence(name: str, given: Mapping[float, float] | None) -> dict[float, float]:
    if given is not None and not isinstance(given, Mapping):
        raise ValueError(
            f"{name} must be a mapping from valence to amount, such as {{+1: 0.15, -1: 0.15}}, got {given!r}"
        )
    for valence in given or {}:
        finite_number(f"each valence in {name}", valence)
    return {valence: positive_number(name, amount, or_zero=True) for valence, amount in (given or {}).items()}


def lattice_species(electrolyte: Electrolyte) -> list[Species]:
    """The ions that are present, for a lattice in Å."""
    reservoir = [Species(valence, bulk=MOLAR * molar) for valence, molar in electrolyte.concentrations.items() if molar]
    return reservoir + [Species(valence, amount=count) for valence, count in electrolyte.counts.items() if count]


def ideal_gas_energy(species: list[Species], volume: float) -> float:
    """The entropy term, in kT, that fixed amounts have in an empty cell."""
    return sum(ion.amount * math.log(ion.amount / volume) for ion in species if ion.amount)
