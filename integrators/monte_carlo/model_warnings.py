"""Warns of systems that Monte Carlo will sample correctly, but in which the model itself will mislead.

Most concern *point charges*: those without a Born radius, which pay nothing to enter a medium of low permittivity.
A real ion of radius a pays Born's energy, COULOMB q²/(2a) × the change of 1/ε.
"""

import numpy as np
from ase.data import chemical_symbols

from integrators.born_watch import NOTABLE_BORN_ENERGY, USUAL_RADIUS, missing_born_energy
from integrators.field import Environment, LatticeCharges, MediumInReach
from integrators.monte_carlo.exchanges import ON_SITES, Exchange
from integrators.monte_carlo.species import SpeciesTable
from integrators.monte_carlo.step_groups import StepGroups
from maggs._checks import warn_user
from maggs._types import Array

_NOTABLE_NET_CHARGE = 0.5  # e
_NOTABLE_IMAGE_ENERGY = 5  # kT: of a unit charge at a site, in its own reaction field


def warn_about_point_charges(medium: MediumInReach, groups: StepGroups, kT: float) -> None:
    """Warn if point charges can reach a much lower permittivity, or touch an interface that attracts them."""
    is_point = groups.mobile & (groups.charges > 0) & (groups.born_radii == 0)
    radii = np.where(groups.radii > 0, groups.radii, USUAL_RADIUS)
    missing = missing_born_energy(groups.charges, radii, medium.least, medium.greatest)[is_point].max(initial=0) / kT
    if missing > NOTABLE_BORN_ENERGY:
        warn_user(
            f"ions can go from a permittivity of {medium.greatest:.3g} to one of {medium.least:.3g} without paying "
            f"Born's energy of about {missing:.2g} kT, and will gather there; give born_radii, or keep them out"
        )
    elif medium.touches_images and is_point.any():
        warn_user("ions can touch an interface whose images attract them without bound; give diameters or born_radii")


def warn_about_net_charge(environment: Environment, exchanges: list[Exchange]) -> None:
    """Warn if charged walls lack their counter-ions, which a reservoir of neutral salt will never bring."""
    has_reservoir = any(exchange.anchor != ON_SITES for exchange in exchanges)
    if not (has_reservoir and len(environment.sheets)):
        return
    axes, _, densities = environment.sheets.T
    areas = environment.lengths.prod() / environment.lengths[axes.astype(int)]
    net_charge = environment.net_charge + densities @ areas
    if abs(net_charge) > _NOTABLE_NET_CHARGE:
        warn_user(
            f"the atoms and the walls have a net charge of {net_charge:.3g} e, which a Reservoir cannot change, for it "
            "adds neutral salt; start with the walls' counter-ions"
        )


def warn_about_stranded_ions(particles: Array, species: SpeciesTable) -> None:
    """Warn of counter-ions that no move can remove, since the bath has none of their kind."""
    removable = particles[particles["species"] >= 0]
    stranded = removable[~species.is_exchanged[removable["species"]]]
    if len(stranded):
        warn_user(
            f"the cell holds {len(stranded)} {chemical_symbols[stranded['element'][0]]}(+1) counter-ions, which stay "
            "there, since the bath has none; start without them, or add a Reservoir that holds them"
        )


def warn_about_buried_sites(lattice: LatticeCharges, exchanges: list[Exchange], solvent: float, kT: float) -> None:
    """Name each titration's first site that is a point charge in an ε far below the `solvent`'s, or on its edge."""
    for exchange in exchanges:
        sites = lattice.particles[exchange.sites]
        missing = missing_born_energy(1.0, USUAL_RADIUS, sites["scale"] ** -2, solvent)
        is_inside = missing > NOTABLE_BORN_ENERGY * kT
        is_on_edge = np.abs(sites["own"]) > _NOTABLE_IMAGE_ENERGY * kT
        is_point = sites["shell"] == 0
        buried = sites["source"][(is_inside | is_on_edge) & is_point]
        if len(buried):
            warn_user(
                f"site {buried[0]} lies in a low permittivity or on its edge, where a point's pKa has no meaning; "
                "give born_radii, or move it into the solvent"
            )
