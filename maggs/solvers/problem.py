"""What a method is given and hands back, and the condition of charge neutrality (paper, section 3.3)."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from maggs._checks import finite_number, positive_number
from maggs._runtime import kernel
from maggs._types import Array
from maggs.lattice import Grid, check_neutral, network_of, neutrality_tolerance, node_values, scaled, to_charge

# exp(−690): a concentration that would underflow stays here, so that it is always positive.
SMALLEST_CONCENTRATION = 1e-300


@dataclass(frozen=True)
class Species:
    """Mobile ions of one `charge`: a fixed total `amount`, or a reservoir of concentration `bulk`."""

    charge: float
    amount: float | None = None
    bulk: float | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "charge", finite_number("charge", self.charge))
        if (self.amount is None) == (self.bulk is None):
            raise ValueError(
                f"a Species takes exactly one of amount and bulk, got amount={self.amount}, bulk={self.bulk}"
            )
        name = "amount" if self.bulk is None else "bulk"
        object.__setattr__(self, name, positive_number(name, getattr(self, name), or_zero=True))


@dataclass(frozen=True)
class Problem:
    charge: Array  # fixed charge on each node
    gross_charge: float  # Σ |charge|
    node_volume: float
    species: tuple[Species, ...]
    accessibility: Array | None  # the volume that is open to ions at each node, over `node_volume`
    linear: bool


class Start(NamedTuple):
    """An earlier solution to start from. Methods copy what they use."""

    displacement: Array
    potential: Array
    concentrations: Array


class State(NamedTuple):
    """One iterate. The arrays are the method's own, and change when it goes on."""

    iterations: int
    flux: Array
    potential: Array
    concentrations: Array
    field_energy: float
    ion_energy: float
    gap: float


def make_problem(
    grid: Grid, rho: ArrayLike, species: Iterable[Species], accessibility: ArrayLike | None, linear: bool
) -> Problem:
    """Check the charges and the ions."""
    ions = tuple(species) if isinstance(species, Iterable) else (species,)
    for ion in ions:
        if not isinstance(ion, Species):
            raise ValueError(f"species must hold maggs.Species objects, got {ion!r}")
    charge = to_charge(grid, node_values(grid, "rho", rho))
    net, gross = _totals(charge.reshape(-1))
    if gross > 1e100:
        raise ValueError(f"rho must sum in magnitude to less than 1e100, got {gross:g}; rescale the units")
    _check_neutralisable(net, gross, ions, linear, neutrality_tolerance(rho))
    open_share = None
    if accessibility is not None:
        open_share = node_values(grid, "accessibility", accessibility).reshape(charge.shape)
        lowest, highest = open_share.min(), open_share.max()
        if lowest < 0 or not 0 < highest <= 1:
            raise ValueError(
                "accessibility must lie between 0 and 1 and leave the ions some room, "
                f"got values from {lowest:g} to {highest:g}"
            )
    if ions and (network := network_of(grid)).graded:
        open_share = scaled(np.ones_like(charge) if open_share is None else open_share, network.widths)
    return Problem(charge, gross, grid.node_volume, ions, open_share if ions else None, bool(linear and ions))


@kernel
def _totals(values: Array) -> tuple[float, float]:
    net = gross = 0.0
    for node in range(len(values)):
        net, gross = net + values[node], gross + abs(values[node])
    return net, gross


def _check_neutralisable(
    net: float, gross: float, species: tuple[Species, ...], linear: bool, tolerance: float
) -> None:
    if not species:
        check_neutral(net, gross, tolerance)
        return
    carried = [ion.charge * ion.amount for ion in species if ion.amount]
    net, slack = net + sum(carried), tolerance * (gross + sum(map(abs, carried)))
    signs = {np.sign(ion.charge) for ion in species if ion.bulk and ion.charge}
    if not signs and abs(net) > slack:
        raise ValueError(
            f"rho and the amounts of the species must be neutral together, got a net charge of {net:g}; "
            "change an amount, or give a reservoir with bulk="
        )
    if len(signs) == 1 and not linear and net * min(signs) >= -slack:
        raise ValueError(
            f"species cannot neutralise a net charge of {net:g}: the reservoir holds only "
            f"{'positive' if min(signs) > 0 else 'negative'} ions; add a species of the other sign"
        )
