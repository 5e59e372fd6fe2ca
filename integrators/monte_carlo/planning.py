"""Chooses the lattice, the first steps and the size of the exchanges, and says where the model will mislead."""

import math
from typing import NamedTuple

import numpy as np
from integrators.monte_carlo.groups import BLURS

from integrators.field import LONGEST, Environment, LatticeCharges, LatticePlan, MediumInReach, Smearing, node_spacing
from integrators.monte_carlo.exchanges import Exchange, Ions
from integrators.short_range import Terms, contact_distance
from integrators.spline_dynamics import NOTABLE_BORN_ENERGY, USUAL_RADIUS, WATER_PERMITTIVITY
from maggs._checks import warn_user
from maggs._types import Array
from maggs._units import COULOMB

# With each, how much a pair's energy depends on where it sits in the lattice, in units of its energy at one spacing.
SMEARINGS = {
    Smearing(4, 3.0): 4e-3,
    Smearing(6, 4.2): 4e-4,
    Smearing(8, 5.2): 5e-5,
    Smearing(10, 6.1): 7e-6,
    Smearing(12, 7.0): 1.3e-6,
    Smearing(14, 7.8): 3e-7,
}
_ROUGHNESS = 0.02  # kT: what a charge may feel of the lattice, in the rms
_WITH_IMAGES = 3.0  # how much more a pair feels at a wall
_BLUR = 0.05  # kT: the error of its images in a map that is not flat
# In units of the distance between charges. Wide splines leave a weak trail, so they move freely, but they have more
# neighbours. Those are cheapest for cubic splines without layers.
_SPACING, _WIDE_SPACING = 0.55, 0.72
_MOST_NODES = 128**3  # that a map gets by default
_TRAIL = 3.0  # kT: what the trail of a new ion may cost
_FEWEST_TRIALS = 30  # of an exchange. Fewer would take less time than starting them does.
LONGEST_STEP = 2.5  # spacings


class Groups(NamedTuple):
    """Of atoms that are alike, and so share a step size."""

    charges: Array  # the most that each may have, without the sign
    radii: Array  # with what the pair terms add
    counts: Array  # that are expected
    mobile: Array
    born_radii: Array  # the least


def find_groups(kinds: Array, charges: Array, counts: Array, born_radii: Array, terms: Terms, kT: float) -> Groups:
    """Also give the `kinds` of particle their step group. Charges and sizes that agree to about 20% count as alike."""
    elements, members = np.unique(kinds["element"], return_inverse=True)
    contacts = np.array([[contact_distance(terms, a, b, 3 * kT) for a in elements] for b in elements])
    radii = np.maximum(kinds["radius"], np.where(contacts.any(axis=1), contacts.diagonal(), 0)[members] / 2)
    bonded = np.isin(np.arange(len(kinds)), terms.bonded[:, 1:])
    traits = np.column_stack([np.round(4 * np.log(np.column_stack([charges, radii]) + 0.1)), bonded])
    kinds["step_group"] = groups = np.unique(traits, axis=0, return_inverse=True)[1].ravel()
    masks = [groups == group for group in range(groups.max() + 1)]
    rows = [
        (charges[m].max(), radii[m].min(), counts[m].sum(), kinds["mobile"][m].any(), born_radii[m].min())
        for m in masks
    ]
    return Groups(*map(np.array, zip(*rows, strict=True)))


def plan_lattice(
    environment: Environment, medium: MediumInReach, groups: Groups, spacing: float | None, kT: float
) -> LatticePlan:
    moving = groups.mobile & (groups.charges > 0)
    # A shell feels an interface before its centre is near.
    detail = max(medium.detail, groups.born_radii[moving].min(initial=np.inf))
    # On a lattice, the images in a curved interface are off by this times (spacing/detail)², by Kirkwood's series.
    blur = (
        0.055 * COULOMB * groups.charges[moving].max(initial=0) ** 2 * medium.contrast / (medium.typical * detail * kT)
    )
    volume = np.minimum(np.diff(environment.walls).ravel(), environment.lengths).prod()
    distance = (volume / max(groups.counts[groups.charges > 0].sum(), 1)) ** (1 / 3)
    whole = np.where(environment.cell.pbc, environment.lengths, np.diff(environment.bounds).ravel()).prod()
    finest = max(0.4 if detail > 0.75 else 1.0, (whole / _MOST_NODES) ** (1 / 3))
    resolving = max(detail * min(0.5, math.sqrt(_BLUR / max(blur, 1e-12))), finest)
    for smearing, roughness in SMEARINGS.items():
        bulk = distance * (_WIDE_SPACING if smearing.order == 4 and not medium.layered else _SPACING)
        plan = LatticePlan(float(spacing or min(bulk, resolving)), smearing, medium.layered)
        step = float(node_spacing(environment, plan).max())
        error = roughness * _coupling(groups, step) * _WITH_IMAGES**medium.layered / (medium.typical * kT)
        if error < _ROUGHNESS:
            break
    if error > 10 * _ROUGHNESS:
        warn_user(f"charges this large feel the lattice by about {error:.1g} kT; use a spacing below {step:.3g} Å")
    if (error := blur * (step / detail) ** 2) > 3 * _BLUR:
        warn_user(
            f"ions come within {detail:.2g} Å of a change of the permittivity that is not flat, where a spacing of "
            f"{step:.2g} Å may put their energy off by {min(error, 10):.1g} kT; keep them further away with a fixed "
            "core or born_radii, smooth the map, or use a finer spacing"
        )
    elif medium.detail < detail / 2 and medium.contrast > 0.5:
        warn_user(
            "Born shells can lie across a sharp interface that is not flat, where their energy may be off by 1 kT; "
            "keep them off it with a fixed core, or smooth the map"
        )
    return plan


def _coupling(groups: Groups, spacing: float) -> float:
    """The most that a charge has at stake with its neighbours of one group, for ε = 1."""
    charges, counts = groups.charges, groups.counts
    # It holds about enough of them to neutralise it, and their errors add at random.
    neighbours = np.minimum((charges[:, None] / charges.clip(1e-9)).clip(1), (counts - np.eye(len(counts))).clip(0))
    apart = np.minimum(1, (2 * spacing / np.add.outer(groups.radii, groups.radii).clip(1e-9)) ** 5)
    return float((np.outer(charges, charges) * np.sqrt(neighbours) * apart).max() * COULOMB / spacing)


def warn_about_points(medium: MediumInReach, groups: Groups, kT: float) -> None:
    """A point has no Born energy, so nothing keeps it out of a medium of low permittivity."""
    points = groups.mobile & (groups.charges > 0) & (groups.born_radii == 0)
    strength = (groups.charges**2 / np.where(groups.radii > 0, groups.radii, USUAL_RADIUS))[points].max(initial=0)
    if (missing := COULOMB * strength / 2 * (1 / medium.least - 1 / medium.greatest) / kT) > NOTABLE_BORN_ENERGY:
        warn_user(
            f"ions can go from a permittivity of {medium.greatest:.3g} to one of {medium.least:.3g} without paying "
            f"Born's energy of about {missing:.2g} kT, and will gather there; give born_radii, or keep them out"
        )
    elif medium.touches_images and points.any():
        warn_user("ions can touch an interface whose images attract them without bound; give diameters or born_radii")


def warn_about_exchanges(
    environment: Environment, lattice: LatticeCharges, exchanges: list[Exchange], kT: float
) -> None:
    axes, _, densities = environment.sheets.T
    on_walls = densities @ (environment.lengths.prod() / environment.lengths[axes.astype(int)])
    if (
        len(axes)
        and abs(net := environment.net_charge + on_walls) > 0.5
        and any(move.anchor >= 0 for move in exchanges)
    ):
        warn_user(
            f"the atoms and the walls have a net charge of {net:.3g} e, which a Reservoir cannot change, for it adds "
            "neutral salt; start with the walls' counter-ions"
        )
    for move in exchanges:
        sites = lattice.particles[move.sites]
        missing = COULOMB / (2 * USUAL_RADIUS) * (sites["scale"] ** 2 - max(lattice.model.home_scale**2, 1 / WATER_PERMITTIVITY))
        wrong = (missing > NOTABLE_BORN_ENERGY * kT) | (np.abs(sites["own"]) > 5 * kT)
        for site in sites["source"][wrong & (sites["shell"] == 0)][:1]:
            warn_user(
                f"site {site} lies in a low permittivity or on its edge, where a point's pKa has no meaning; "
                "give born_radii, or move it into the solvent"
            )


def first_steps(lattice: LatticeCharges, groups: Groups, kT: float) -> Array:
    """Those whose trail of transverse field costs about 1.5 kT."""
    model = lattice.model
    return math.sqrt(3 * kT * math.prod(model.splines.spacing) / COULOMB) / (model.home_scale * groups.charges).clip(
        1e-12
    )


def plan_exchange(exchange: Exchange, ions: Ions, lattice: LatticeCharges, groups: Groups, kT: float) -> Exchange:
    """Its ball should hold a few partners, and yet be so small that a new one's trail is cheap."""
    model, partners, sites = lattice.model, ions.templates[exchange.partners], exchange.sites
    anchors = lattice.particles[sites] if exchange.anchor < 0 else ions.templates[[exchange.anchor]]
    expected = np.maximum(ions.activities * ions.volumes, len(sites) / 2)
    trials = max(
        _FEWEST_TRIALS, math.ceil(len(sites) if len(sites) else expected[exchange.anchor] * (1 + len(partners)) / 4)
    )
    if not len(partners):
        return exchange._replace(trials=trials)
    contact = groups.radii[anchors["step_group"]].max() + groups.radii[partners["step_group"]].max()
    distance = (ions.volumes / expected.clip(1))[exchange.partners].max() ** (1 / 3)
    coupling = 0.5 * COULOMB * model.home_scale**2 * (partners["charge"] ** 2).sum() / kT
    order, room = model.splines.order, min(LONGEST, *model.splines.shape)
    for stages in (stages for stages, blur in enumerate(BLURS) if not blur or order + 2 * blur + 3 <= room):
        width = min(model.splines.spacing) * math.sqrt(1 + 6 * BLURS[stages] / order)
        if (cheap := math.sqrt(_TRAIL * width**3 / max(coupling, 1e-12))) > 1.5 * contact:
            break
    radius = min(max(1.5 * contact, min(0.9 * distance, cheap, 4 * width)), 0.49 * min(model.lengths))
    if radius <= contact:
        raise ValueError(
            f"the cell must be over twice as wide as an ion in contact with its partner, {contact:g} Å apart"
        )
    return exchange._replace(radius=float(radius), stages=stages, trials=trials)
