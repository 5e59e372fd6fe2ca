"""What a method is given and hands back, and the condition of charge neutrality (the paper, section 3.3).

The solvers work in the paper's reduced units, in which Gauss's law is ∇·D = ρ. With mobile ions, energies are in kT
and potentials in kT/e. Node arrays have the shape (nx, ny, nz), and link arrays (families, nx, ny, nz), as
`maggs.lattice.network` explains.
"""

import itertools
from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from maggs._checks import finite_array, finite_number, positive_number
from maggs._runtime import kernel
from maggs._types import Array
from maggs.lattice import Grid, check_neutral, network_of, neutrality_tolerance, node_values, scaled, to_charge

# This is about exp(−690). A concentration that would underflow stays here, so that it is always positive.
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
        given = "amount" if self.bulk is None else "bulk"
        value = positive_number(given, getattr(self, given), or_zero=True)
        object.__setattr__(self, given, value)


@dataclass(frozen=True)
class Problem:
    """The fixed charges and the mobile ions of one solve, after they have been checked."""

    charge: Array  # (nx, ny, nz): the fixed charge on each node, not its density
    gross_charge: float  # Σ |charge|
    node_volume: float  # of a node where the lattice is even
    species: tuple[Species, ...]
    # (1 or species, nx, ny, nz): the volume that is open to ions at each node, over `node_volume`. None stands for 1.
    accessibility: Array | None
    linear: bool  # whether the ions obey the linearised Poisson–Boltzmann equation
    site_volume: float = 0.0  # of the sites that ions of a finite size take, or zero


class WarmStart(NamedTuple):
    """An earlier solution to start from. Methods copy what they use."""

    displacement: Array  # D on the links, in the grid's own shape
    potential: Array  # (nx, ny, nz)
    concentrations: Array  # (species, nx, ny, nz)


class State(NamedTuple):
    """One iterate. The arrays are the method's own, and change when it goes on."""

    iterations: int
    flux: Array  # (families, nx, ny, nz): it obeys Gauss's law
    potential: Array  # (nx, ny, nz)
    concentrations: Array  # (species, nx, ny, nz): the amount at each node, over `Problem.node_volume`
    field_energy: float  # ½ Σ resistance × flux²
    ion_energy: float  # the ions' entropy term
    gap: float  # the sum of the two energies lies at most this far above the minimum


def make_problem(
    grid: Grid,
    rho: ArrayLike,
    species: Iterable[Species],
    accessibility: ArrayLike | None,
    linear: bool,
    ion_size: float | None = None,
) -> Problem:
    """Check a user's charge density and ions, and put them in the form that the methods take."""
    ions = _checked_species(species)
    charge = to_charge(grid, node_values(grid, "rho", rho))
    net, gross = _net_and_gross(charge.reshape(-1))
    if gross > 1e100:
        raise ValueError(f"rho must sum in magnitude to less than 1e100, got {gross:g}; rescale the units")

    tolerance = neutrality_tolerance(rho)
    if ions:
        _check_ions_can_neutralise(net, gross, ions, linear, tolerance)
    else:
        check_neutral(net, gross, tolerance)

    site_volume = site_volume_for(ion_size, grid.ndim, sum(ion.bulk or 0.0 for ion in ions), linear)
    open_shares = None
    if accessibility is not None:
        open_shares = _checked_accessibility(grid, accessibility, len(ions)).reshape(-1, *charge.shape)
        if site_volume:
            _check_nested(open_shares)
    if not ions:
        return Problem(charge, gross, grid.node_volume, species=(), accessibility=None, linear=False)

    network = network_of(grid)
    if network.graded:
        # The wider nodes of a graded axis have more room for ions.
        rooms = np.ones((1, *charge.shape)) if open_shares is None else open_shares
        open_shares = np.empty(rooms.shape)
        for room, out in zip(rooms, open_shares, strict=True):
            scaled(room, network.widths, out=out)
    return Problem(charge, gross, grid.node_volume, ions, open_shares, bool(linear), site_volume)


def site_volume_for(ion_size: float | None, dimensions: int, bulk: float, linear: bool) -> float:
    """Check the argument `ion_size` against the reservoir's total concentration, and return a site's volume."""
    size = 0.0 if ion_size is None else positive_number("ion_size", ion_size, or_zero=True)
    if size and linear:
        raise ValueError(f"ion_size needs the nonlinear equation, got ion_size={size:g} with linear=True")
    volume = size**dimensions
    if volume * bulk >= 1:
        raise ValueError(
            f"the ions overfill their sites: ion_size must be below {bulk ** (-1 / dimensions):.3g} at these "
            f"concentrations, got {size:g}"
        )
    return volume


def _checked_species(species: Iterable[Species]) -> tuple[Species, ...]:
    """Return the species as a tuple. A single one need not come in a list."""
    ions = tuple(species) if isinstance(species, Iterable) else (species,)
    for ion in ions:
        if not isinstance(ion, Species):
            raise ValueError(f"species must hold maggs.Species objects, got {ion!r}")
    return ions


def _checked_accessibility(grid: Grid, accessibility: ArrayLike, species_count: int) -> Array:
    """Return the share of each node's volume that is open to ions, of shape (1 or species, *grid.shape)."""
    shares = finite_array("accessibility", accessibility)
    if shares.shape not in ((1, *grid.shape), (species_count, *grid.shape)):
        shares = node_values(grid, "accessibility", shares)[None]
    for share in shares:
        lowest = share.min()
        highest = share.max()
        if lowest < 0 or not 0 < highest <= 1:
            raise ValueError(
                "accessibility must lie between 0 and 1 and leave the ions some room, "
                f"got values from {lowest:g} to {highest:g}"
            )
    return shares


def _check_nested(open_shares: Array) -> None:
    """Refuse rooms (rooms, nx, ny, nz) unless each lies within the next larger, as ions that share sites need."""
    order = np.argsort(open_shares.sum(axis=(1, 2, 3)))
    for smaller, larger in itertools.pairwise(order):
        if (open_shares[smaller] > open_shares[larger] + 1e-9).any():
            raise ValueError(
                "with ion_size, the accessibility of one species must lie within that of the next, got species "
                f"{smaller} and {larger}, of which each can go where the other cannot"
            )


@kernel
def _net_and_gross(charges: Array) -> tuple[float, float]:
    """Return Σ q and Σ |q| of a flat array, in one pass."""
    net = 0.0
    gross = 0.0
    for node in range(len(charges)):
        net += charges[node]
        gross += abs(charges[node])
    return net, gross


def _check_ions_can_neutralise(
    fixed_net: float, fixed_gross: float, species: tuple[Species, ...], linear: bool, tolerance: float
) -> None:
    """Refuse ions that cannot make the periodic box neutral.

    Species of fixed amount bring a known charge, and reservoirs must supply the rest. A reservoir with ions of only
    one sign always adds some charge of that sign, so the rest must have the other. The linearised equation is
    exempt from that, since its concentrations may be negative.
    """
    carried = [ion.charge * ion.amount for ion in species if ion.amount]
    net = fixed_net + sum(carried)
    round_off = tolerance * (fixed_gross + sum(map(abs, carried)))
    reservoir_signs = {np.sign(ion.charge) for ion in species if ion.bulk and ion.charge}

    if not reservoir_signs and abs(net) > round_off:
        raise ValueError(
            f"rho and the amounts of the species must be neutral together, got a net charge of {net:g}; "
            "change an amount, or give a reservoir with bulk="
        )
    if len(reservoir_signs) == 1 and not linear:
        (sign,) = reservoir_signs
        if net * sign >= -round_off:
            raise ValueError(
                f"species cannot neutralise a net charge of {net:g}: the reservoir holds only "
                f"{'positive' if sign > 0 else 'negative'} ions; add a species of the other sign"
            )
