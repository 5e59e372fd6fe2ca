"""Mobile ions in the solvent."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from maggs._checks import finite_number, positive_number
from maggs._units import MOLAR
from maggs.media.fixed_maps import MapLike, as_fixed_map
from maggs.media.surfaces import STEP_REACH
from maggs.solvers import Species, site_volume_for

ION_SURFACE_WIDTH = 0.4  # Å: half the thickness of the smooth step that keeps the ions from an atom


@dataclass(frozen=True, eq=False)
class Electrolyte:
    """Poisson–Boltzmann ions, kept from each atom by its radius plus `ion_radius`.

    Args:
        concentrations: a reservoir, as a mapping from valence to mol/L.
        temperature_K: the temperature of the ions.
        ion_radius: in Å: one number, or a mapping from valence.
        linear: use the linearised equation.
        counts: fixed numbers of ions in a periodic cell or a slab, as a mapping from valence to count.
        accessibility: an array spanning the cell, or a function of (x, y, z), from 0 to 1, that also
            keeps the ions out of fixed regions, such as a membrane.
        ion_size: in Å, for Bikerman's model: each ion takes a site of this edge, so the ions cannot pack more densely
            than one in ion_size³. By default they are points.
    """

    concentrations: Mapping[float, float] = field(default_factory=dict)
    temperature_K: float = 298.15
    ion_radius: float | Mapping[float, float] = 2.0
    linear: bool = False
    counts: Mapping[float, float] = field(default_factory=dict)
    accessibility: MapLike | None = None
    ion_size: float | None = None

    def __post_init__(self) -> None:
        if isinstance(self.linear, str):
            raise ValueError(f"linear must be True or False, got {self.linear!r}")
        checked: dict[str, object] = {
            "concentrations": _by_valence("concentrations", self.concentrations),
            "counts": _by_valence("counts", self.counts),
            "temperature_K": positive_number("temperature_K", self.temperature_K),
            "ion_radius": _parse_ion_radius(self.ion_radius),
        }
        if self.accessibility is not None:
            checked["accessibility"] = as_fixed_map("accessibility", self.accessibility, or_zero=True).source
        for name, value in checked.items():
            object.__setattr__(self, name, value)  # the class is frozen

        if not self.concentrations and not self.counts:
            raise ValueError("an Electrolyte needs concentrations or counts, such as {+1: 0.15, -1: 0.15}; got neither")
        charges = [valence * molar for valence, molar in self.concentrations.items()]
        if abs(sum(charges)) > 1e-9 * sum(map(abs, charges)):
            raise ValueError(
                f"concentrations must make a neutral reservoir, got a net charge of {sum(charges):g} mol/L; "
                "for counter-ions alone use counts"
            )
        if isinstance(self.ion_radius, Mapping):
            missing = [ion.charge for ion in lattice_species(self) if ion.charge not in self.ion_radius]
            if missing:
                raise ValueError(f"ion_radius must be given for the valence {missing[0]:+g} too, got {self.ion_radius}")
        site_volume(self)  # only for its errors


def lattice_species(electrolyte: Electrolyte) -> tuple[Species, ...]:
    """The ions that are present, as the solver takes them: a reservoir's concentration is in ions per Å³."""
    reservoir = [Species(valence, bulk=MOLAR * molar) for valence, molar in electrolyte.concentrations.items() if molar]
    counted = [Species(valence, amount=count) for valence, count in electrolyte.counts.items() if count]
    return (*reservoir, *counted)


def ion_radii(electrolyte: Electrolyte) -> list[float]:
    """The radius of each of `lattice_species`, in Å; or just one, if they all have the same."""
    if not isinstance(electrolyte.ion_radius, Mapping):
        return [electrolyte.ion_radius]
    radii = [electrolyte.ion_radius[ion.charge] for ion in lattice_species(electrolyte)]
    return radii if len(set(radii)) > 1 else [max(radii, default=0.0)]


def site_volume(electrolyte: Electrolyte) -> float:
    """What one ion takes, in Å³. It is zero for points."""
    bulk = MOLAR * sum(electrolyte.concentrations.values())
    return site_volume_for(electrolyte.ion_size, 3, bulk, electrolyte.linear)


def ion_margin(electrolyte: Electrolyte) -> float:
    """How far beyond its radius an atom changes the room for the ions, in Å."""
    return max(ion_radii(electrolyte)) + STEP_REACH * ION_SURFACE_WIDTH


def _parse_ion_radius(given: float | Mapping[float, float]) -> float | dict[float, float]:
    if isinstance(given, Mapping):
        return _by_valence("ion_radius", given)
    return positive_number("ion_radius", given, or_zero=True)


def _by_valence(name: str, given: Mapping[float, float] | None) -> dict[float, float]:
    """A checked, private copy of the argument `name`."""
    if given is None:
        return {}
    if not isinstance(given, Mapping):
        raise ValueError(
            f"{name} must be a mapping from valence to amount, such as {{+1: 0.15, -1: 0.15}}, got {given!r}"
        )
    for valence in given:
        finite_number(f"each valence in {name}", valence)
    return {valence: positive_number(name, amount, or_zero=True) for valence, amount in given.items()}
