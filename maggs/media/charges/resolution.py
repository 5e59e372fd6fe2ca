"""Finds the charges that the lattice cannot resolve, and says what to do about them."""

from typing import NamedTuple

import numpy as np
from ase.data import chemical_symbols

from maggs._types import Array
from maggs._units import COULOMB
from maggs.media.cavity import solid_radii
from maggs.media.charges.folding import straddling_splines
from maggs.media.charges.splines import SplineCharges
from maggs.media.discrete import CavityLinks
from maggs.media.planning import DEPTH_IN_SPACINGS, fits_in_memory
from maggs.media.surfaces import depths_within

_FAINT_CHARGE = 0.01  # e; a smaller one has too little energy to matter
_OUTLYING_CHARGE = 0.5  # e; but this much does, if faint charges outside a cavity add up to it
# The share of a spline that lies in its own medium one spacing from an interface: along the lattice's planes, and at
# a slant.
_FLAT_SHARE, _SLANTED_SHARE = 0.82, 0.93
_RESOLVED_BORN_RADIUS = 1.9  # in spacings; a smaller shell counts as a point
# Ions that are held more strongly than this (kT) gather in a thin layer. If they also come within so many spacings of
# the charge, what they add to its energy is off by several per cent or more.
_STRONG_ATTRACTION = 3.0
_RESOLVED_ION_DISTANCE = 2.0
_FINEST_ADVICE = 0.05  # Å


class _Unresolved(NamedTuple):
    charges: Array  # their indices, the worst first
    where: str
    remedy: str


def unresolved_charges(charges: SplineCharges) -> str | None:
    """A warning's text, if any charge's energy depends on the spacing."""
    medium = charges.medium
    notable = np.flatnonzero(np.abs(charges.values) > _FAINT_CHARGE)
    if medium.cavity:
        found = _near_cavity_surface(charges, notable, medium.cavity)
    else:
        found = _near_sharp_interface(charges, notable) or _beyond_padding(charges, notable)
    found = found or _touched_by_ions(charges, notable)
    if found is None:
        return _outlying_cloud(charges, medium.cavity) if medium.cavity else None
    first = int(found.charges[0])
    name = f"point {first}"
    if charges.are_on_atoms:
        name = f"atom {first} ({chemical_symbols[medium.structure.numbers[first]]})"
    if len(found.charges) > 1:
        name += f", like {len(found.charges) - 1} more,"
    return (
        f"a charge lies where the lattice cannot resolve it: {name} is {found.where}, so its energy depends on the "
        f"spacing; {found.remedy}"
    )


def _or_finer_spacing(charges: SplineCharges, wanted: float) -> str:
    """The end of a remedy: the `wanted` spacing (Å), or what to do if there is no memory for it."""
    if wanted <= _FINEST_ADVICE:
        return ""
    medium = charges.medium
    finer = float(f"{wanted:.1g}")
    if fits_in_memory(medium.description, medium.structure, medium.surroundings.lattice, finer):
        return f", or use spacing={finer:g} in place of {max(medium.box.grid.spacing):.2g}"
    return f"; {finer:g} Å would resolve it, which fits in memory only with a focus, or for a part of the system"


def _outlying_cloud(charges: SplineCharges, cavity: CavityLinks) -> str | None:
    """The warning for a density that is given as many faint charges, if much of it lies in the solvent."""
    faint = np.where(np.abs(charges.values) > _FAINT_CHARGE, 0.0, np.abs(charges.values))
    if charges.are_on_atoms or faint.sum() < _OUTLYING_CHARGE:
        return None
    outside = float((faint * charges.sites.read(cavity.solvent_at_nodes).values).sum())
    if outside < _OUTLYING_CHARGE:
        return None
    return (
        f"charges of {outside:.2g} e in all lie outside the cavity, where the solvent screens them and their energy "
        "depends on the spacing; give the atoms larger radii"
    )


def _near_cavity_surface(charges: SplineCharges, notable: Array, cavity: CavityLinks) -> _Unresolved | None:
    """Those that lie less than a spacing deep."""
    structure = charges.medium.structure
    spacing = max(charges.medium.box.grid.spacing)
    radii = solid_radii(cavity.description, structure.radii)
    suspects = notable[radii[notable] < spacing] if charges.are_on_atoms else notable
    depths = depths_within(charges.points[suspects], structure.positions, radii, structure.cell)
    is_shallow = depths < spacing
    if is_shallow.any():  # a filled crevice may cover what no sphere does
        is_shallow &= charges.sites.read(cavity.solvent_at_nodes).values[suspects] > 1e-4
    if not is_shallow.any():
        return None

    shallow, depths = suspects[is_shallow], depths[is_shallow]
    remedy = "give it a larger radius" if charges.are_on_atoms else "move it inwards or give the atoms larger radii"
    if not depths.all():
        return _Unresolved(shallow[depths == 0], "outside the cavity or in its surface", remedy)
    remedy += _or_finer_spacing(charges, depths.min() / DEPTH_IN_SPACINGS)
    return _Unresolved(
        shallow[np.argsort(depths, kind="stable")], "less than a spacing below the cavity's surface", remedy
    )


def _near_sharp_interface(charges: SplineCharges, notable: Array) -> _Unresolved | None:
    """On a sharp interface a point charge falls towards its own image, and only the lattice stops it."""
    surroundings = charges.medium.surroundings
    if not surroundings.permittivity.varies:
        return None
    spacing = max(surroundings.box.grid.spacing)
    small = notable[charges.born_radii[notable] < _RESOLVED_BORN_RADIUS * spacing]
    indices = surroundings.box.even_indices(charges.points[small])
    is_even = ~surroundings.box.is_beyond_even_part(indices)
    splines = straddling_splines(indices[is_even], surroundings)

    # Where the variance of 1/√ε over a spline passes a quarter of its squared mean, it changes by its own size
    # within a spacing.
    weights = splines.weights[..., 0]
    mean_square = (weights / splines.permittivities).sum(axis=1)
    mean = (weights / np.sqrt(splines.permittivities)).sum(axis=1)
    is_steep = mean_square > 1.25 * mean**2
    least_share = _FLAT_SHARE if surroundings.permittivity.is_layered else _SLANTED_SHARE
    is_close = splines.own_share[:, 0] < least_share
    found = small[is_even][splines.sites[is_close & (is_steep | splines.is_sharp())]]
    if not len(found):
        return None

    born_radius = charges.born_radii[found[0]]
    if born_radius:
        remedy = f"its Born radius needs spacing={born_radius / 2.5:.1g} in place of {spacing:.2g}"
    elif charges.are_on_atoms:
        remedy = "give it a size with born_radii, keep it further off, or use a finer spacing"
    else:
        remedy = "keep it further off, or use a finer spacing"
    return _Unresolved(found, "within a spacing of a sharp interface", remedy)


def _touched_by_ions(charges: SplineCharges, notable: Array) -> _Unresolved | None:
    """Nonlinear ions of no size fall onto a charge that nothing keeps them from, and only the lattice stops them."""
    medium = charges.medium
    description = medium.description
    ions = medium.surroundings.ions
    if ions is None or description.has_linear_ions or description.site_volume:
        return None
    structure = medium.structure
    spacing = max(medium.box.grid.spacing)
    least_distance = _RESOLVED_ION_DISTANCE * spacing
    reaches = structure.radii + min(description.ion_radii)
    suspects = notable[reaches[notable] < least_distance] if charges.are_on_atoms else notable
    if ions.accessibility is not None and len(suspects):
        suspects = suspects[charges.sites.read(ions.accessibility).values[suspects] > 0]
    if not len(suspects):
        return None

    distances = depths_within(charges.points[suspects], structure.positions, reaches, structure.cell)
    valences = np.array([ion.charge for ion in description.species])
    couplings = -np.outer(charges.values[suspects], valences).min(axis=1)  # with the ions that are drawn in most
    permittivity = medium.surroundings.permittivity.nodes
    if np.ndim(permittivity):
        permittivity = charges.sites.read(permittivity).values[suspects]
    attractions = COULOMB * couplings / (permittivity * np.maximum(distances, spacing / 2) * description.energy_unit)
    is_touched = (distances < least_distance) & (attractions > _STRONG_ATTRACTION)
    if not is_touched.any():
        return None

    worst_first = np.argsort(-attractions[is_touched], kind="stable")
    nearest = distances[is_touched].min()
    remedy = "give the electrolyte a larger ion_radius" if charges.are_on_atoms else "give it an atom with a radius"
    remedy += _or_finer_spacing(charges, nearest / 3)
    return _Unresolved(suspects[is_touched][worst_first], "within two spacings of the electrolyte's ions", remedy)


def _beyond_padding(charges: SplineCharges, notable: Array) -> _Unresolved | None:
    """Only charges that are not on the atoms can lie there, and each of those has one site."""
    if charges.are_on_atoms:
        return None
    found = notable[charges.sites.is_far[notable]]
    if not len(found):
        return None
    where = f"more than padding={charges.medium.description.padding:g} Å from the atoms, where the lattice is coarse"
    return _Unresolved(found, where, "use more padding")
