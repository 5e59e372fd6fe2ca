"""Chooses the lattice for a Monte Carlo run, and the size of its exchanges of ions.

The lattice is as coarse as the density of the charges and the permittivity map allow, since charges move more freely
on a coarse one. Two errors limit it:

- The *roughness* is how much the energy of a pair of charges depends on where it sits in the lattice. Splines of a
  higher order make it smaller.
- The *image error* is that of a charge's images in an interface that is not flat. A finer spacing makes it smaller.
"""

import math

import numpy as np

from integrators.field import LONGEST, Environment, LatticeCharges, LatticePlan, MediumInReach, Smearing, node_spacing
from integrators.monte_carlo.exchanges import ON_SITES, Exchange, ExchangedIons
from integrators.monte_carlo.group_moves import BLURS
from integrators.monte_carlo.step_groups import StepGroups
from maggs._checks import warn_user
from maggs._types import Array
from maggs._units import COULOMB

# The splines to choose from, each with its roughness in units of a pair's energy at a distance of one spacing.
SMEARINGS = {
    Smearing(4, 3.0): 4e-3,
    Smearing(6, 4.2): 4e-4,
    Smearing(8, 5.2): 5e-5,
    Smearing(10, 6.1): 7e-6,
    Smearing(12, 7.0): 1.3e-6,
    Smearing(14, 7.8): 3e-7,
}
_TARGET_ROUGHNESS = 0.02  # kT: what a charge may feel of the lattice, in the rms
_NOTABLE_ROUGHNESS = 10 * _TARGET_ROUGHNESS
_ROUGHNESS_AT_A_WALL = 3.0  # how many times as much a pair feels there, with its images

_TARGET_IMAGE_ERROR = 0.05  # kT
_NOTABLE_IMAGE_ERROR = 3 * _TARGET_IMAGE_ERROR
_IMAGE_ERROR_FACTOR = 0.055  # from a comparison with Kirkwood's series
_CORE_ERROR_FACTOR = 2.5  # from the same, for a charged ball
_SHARP_CONTRAST = 0.5  # An interface whose images are stronger than this may put Born shells off by 1 kT.

# Spacings in the bulk, in units of the distance between charges. Wide splines leave a weak trail, so they move freely,
# but they have more neighbours. Those are cheapest for cubic splines without layers, which get the wider spacing.
_SPACING = 0.55
_WIDE_SPACING = 0.72

# The default lattice for a map is never finer than these limits allow. Where ions come nearer to a change of the
# permittivity than _LEAST_RESOLVED_DISTANCE, the coarser of the two spacings is the limit.
_MOST_NODES = 128**3
_FINEST_SPACING = 0.4  # Å
_FINEST_SPACING_UNRESOLVED = 1.0  # Å
_LEAST_RESOLVED_DISTANCE = 0.75  # Å

_NEW_ION_TRAIL = 3.0  # kT: what the trail of a new ion may cost
_FEWEST_TRIALS = 30  # of an exchange. Fewer would take less time than starting them does.
_TRIALS_PER_ION = 0.25  # of a reservoir in one sweep, for each ion that is expected

# The radius of an exchange's ball is at least the first of these, and else at most the next two. The last always holds.
_BALL_IN_CONTACTS = 1.5  # in units of the distance at which a partner touches the anchor
_BALL_IN_DISTANCES = 0.9  # in units of the mean distance between partners
_BALL_IN_WIDTHS = 4  # in units of the width of a widened charge
_BALL_IN_CELLS = 0.49  # in units of the cell's shortest side, so that the ball holds only one image of an ion


def plan_lattice(
    environment: Environment, medium: MediumInReach, groups: StepGroups, spacing: float | None, kT: float
) -> LatticePlan:
    """Choose the lowest order of splines that is smooth enough, and a spacing in Å unless the user gave one.

    Errors that remain large get a warning.
    """
    is_moving_charge = groups.mobile & (groups.charges > 0)
    largest_charge = groups.charges[is_moving_charge].max(initial=0)
    # This is how near a charge comes to a change of ε. A Born shell feels an interface before its centre is near.
    approach = max(medium.nearest_change, groups.born_radii[is_moving_charge].min(initial=np.inf))
    # The image error is this many kT, times (spacing/approach)².
    image_coefficient = (
        _IMAGE_ERROR_FACTOR * COULOMB * largest_charge**2 * medium.contrast / (medium.typical * approach * kT)
    )
    # A colloid's own field is far stronger than any image's, and a lattice that blurs the boundary distorts that too.
    colloid_coefficient = image_coefficient * _fixed_over_image_field(groups, approach, largest_charge)
    map_spacing = _spacing_for_map(environment, approach, image_coefficient)
    distance = _distance_between_charges(environment, groups)

    # If no smearing is smooth enough, the last one stays.
    for smearing, relative_roughness in SMEARINGS.items():
        has_cheap_neighbours = smearing.order == 4 and not medium.layered
        bulk_spacing = distance * (_WIDE_SPACING if has_cheap_neighbours else _SPACING)
        plan = LatticePlan(float(spacing or min(bulk_spacing, map_spacing)), smearing, medium.layered)
        actual_spacing = float(node_spacing(environment, plan).max())
        roughness = relative_roughness * _strongest_coupling(groups, actual_spacing)
        if medium.layered:
            roughness *= _ROUGHNESS_AT_A_WALL
        roughness /= medium.typical * kT
        if roughness < _TARGET_ROUGHNESS:
            break

    if roughness > _NOTABLE_ROUGHNESS:
        warn_user(
            f"charges this large feel the lattice by about {roughness:.1g} kT; "
            f"use a spacing below {actual_spacing:.3g} Å"
        )
    _warn_about_curved_interfaces(medium, approach, image_coefficient + colloid_coefficient, actual_spacing)
    return plan


def _distance_between_charges(environment: Environment, groups: StepGroups) -> float:
    """Return the cube root of the volume per charge between the walls, in Å."""
    between_walls = np.diff(environment.walls).ravel()
    volume = np.minimum(between_walls, environment.lengths).prod()
    charge_count = groups.counts[groups.charges > 0].sum()
    return (volume / max(charge_count, 1)) ** (1 / 3)


def _fixed_over_image_field(groups: StepGroups, approach: float, largest_charge: float) -> float:
    """Return how many times the error of an ion's own image, at a fixed core, the core's charge adds to that.

    The two errors go as the fields at contact: Q/(radius + approach)² of the core, and q/(2 approach)² of the image.
    """
    is_core = ~groups.mobile & (groups.radii > 0)
    if not (is_core.any() and largest_charge and np.isfinite(approach)):
        return 0.0
    of_cores = groups.charges[is_core] / (groups.radii[is_core] + approach) ** 2
    return _CORE_ERROR_FACTOR * float(of_cores.max()) * (2 * approach) ** 2 / largest_charge


def _spacing_for_map(environment: Environment, approach: float, image_coefficient: float) -> float:
    """Return the spacing that meets the target image error, in Å, within the limits on a lattice's size.

    It aims at no more than half of `approach`, which is infinite in a uniform medium and in flat layers.
    """
    sides = np.where(environment.cell.pbc, environment.lengths, np.diff(environment.bounds).ravel())
    finest_by_size = (sides.prod() / _MOST_NODES) ** (1 / 3)
    finest = _FINEST_SPACING if approach > _LEAST_RESOLVED_DISTANCE else _FINEST_SPACING_UNRESOLVED
    share_of_approach = min(0.5, math.sqrt(_TARGET_IMAGE_ERROR / max(image_coefficient, 1e-12)))
    return max(approach * share_of_approach, finest, finest_by_size)


def _strongest_coupling(groups: StepGroups, spacing: float) -> float:
    """Return the most that a charge has at stake with its neighbours of one group, in eV for ε = 1.

    For a charge q among n neighbours q′, this is COULOMB q q′ √n / spacing, since their errors add at random. It is
    less where their cores keep them over two spacings apart. The arrays go by the charge's group and the neighbours'.
    """
    charges = groups.charges
    # A charge holds about enough neighbours to neutralise it, if there are so many.
    neutralising = (charges[:, None] / charges.clip(1e-9)).clip(1)
    available = (groups.counts - np.eye(len(charges))).clip(0)
    neighbours = np.minimum(neutralising, available)
    contacts = np.add.outer(groups.radii, groups.radii).clip(1e-9)
    falloff = np.minimum(1, (2 * spacing / contacts) ** 5)
    couplings = np.outer(charges, charges) * np.sqrt(neighbours) * falloff
    return float(couplings.max() * COULOMB / spacing)


def _warn_about_curved_interfaces(
    medium: MediumInReach, approach: float, image_coefficient: float, spacing: float
) -> None:
    """Warn if this spacing leaves a large image error, or else if Born shells can lie across a sharp interface."""
    image_error = image_coefficient * (spacing / approach) ** 2
    if image_error > _NOTABLE_IMAGE_ERROR:
        warn_user(
            f"ions come within {approach:.2g} Å of a change of the permittivity that is not flat, where a spacing of "
            f"{spacing:.2g} Å may put their energy off by {min(image_error, 10):.1g} kT; keep them further away with a "
            "fixed core, obstacles or born_radii, smooth the map, or use a finer spacing"
        )
    elif medium.nearest_change < approach / 2 and medium.contrast > _SHARP_CONTRAST:
        warn_user(
            "Born shells can lie across a sharp interface that is not flat, where their energy may be off by 1 kT; "
            "keep them off it with a fixed core, or smooth the map"
        )


def plan_exchange(
    exchange: Exchange, ions: ExchangedIons, lattice: LatticeCharges, groups: StepGroups, kT: float
) -> Exchange:
    """Return the exchange with its `trials`, `radius` and `stages` chosen.

    Its ball should hold a few partners, and yet be so small that the trail of field behind a new one is cheap.
    """
    expected_counts = np.maximum(ions.activities * ions.volumes, len(exchange.sites) / 2)  # by species
    trials = _trials_per_sweep(exchange, expected_counts)
    if not len(exchange.partners):
        return exchange._replace(trials=trials)

    partners = ions.templates[exchange.partners]
    is_titration = exchange.anchor == ON_SITES
    anchors = lattice.particles[exchange.sites] if is_titration else ions.templates[[exchange.anchor]]
    contact = groups.radii[anchors["step_group"]].max() + groups.radii[partners["step_group"]].max()
    volume_per_ion = ions.volumes / expected_counts.clip(1)
    distance = volume_per_ion[exchange.partners].max() ** (1 / 3)

    least_radius = _BALL_IN_CONTACTS * contact
    stages, width, cheap_radius = _plan_widening(lattice, partners["charge"], least_radius, kT)
    radius = min(_BALL_IN_DISTANCES * distance, cheap_radius, _BALL_IN_WIDTHS * width)
    radius = max(radius, least_radius)
    radius = min(radius, _BALL_IN_CELLS * min(lattice.model.lengths))
    if radius <= contact:
        raise ValueError(
            f"the cell must be over twice as wide as an ion in contact with its partner, {contact:g} Å apart"
        )
    return exchange._replace(radius=float(radius), stages=stages, trials=trials)


def _trials_per_sweep(exchange: Exchange, expected_counts: Array) -> int:
    """Return one trial for each site of a titration, or one for every few ions that a reservoir should bring."""
    if exchange.anchor == ON_SITES:
        trials = len(exchange.sites)
    else:
        expected_ions = expected_counts[exchange.anchor] * (1 + len(exchange.partners))
        trials = math.ceil(_TRIALS_PER_ION * expected_ions)
    return max(_FEWEST_TRIALS, trials)


def _plan_widening(lattice: LatticeCharges, charges: Array, least_radius: float, kT: float) -> tuple[int, float, float]:
    """Choose the fewest stages of `BLURS` with which new ions of these charges can go `least_radius` cheaply.

    Their trails over a distance R are estimated to cost COULOMB Σq² R² / (2 ε w³), for charges of the width w. Return
    the stages, that width, and the R that costs `_NEW_ION_TRAIL`, both in Å. If none do, take the widest that fits.
    """
    splines = lattice.model.splines
    coupling = 0.5 * COULOMB * lattice.model.home_scale**2 * (charges**2).sum() / kT
    window_nodes = min(LONGEST, *splines.shape)
    for stages, blur in enumerate(BLURS):
        # A spline's variance is order/12 squared spacings, and each pass of [1, 2, 1]/4 adds a half.
        width = min(splines.spacing) * math.sqrt(1 + 6 * blur / splines.order)
        cheap_radius = math.sqrt(_NEW_ION_TRAIL * width**3 / max(coupling, 1e-12))
        next_fits = stages + 1 < len(BLURS) and splines.order + 2 * BLURS[stages + 1] + 3 <= window_nodes
        if cheap_radius > least_radius or not next_fits:
            break
    return stages, width, cheap_radius
