"""Decides whether images can stand in for a map, and how finely they must be resolved."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from integrators.images.blocks import Distances, lay_blocks
from integrators.images.images import Images
from integrators.images.problem import ImageProblem
from integrators.images.reach import PeriodicTree, Reach
from integrators.images.sources import FixedSources
from integrators.images.surface import Contrast, Region, Scan, Surface, least_scan_step
from maggs._checks import warn_user
from maggs._types import Array
from maggs._units import COULOMB
from maggs.media import points_filling_a_cube

_SAME_SOLVENT = 0.005  # An ε within this share of the solvent's counts as the solvent's.
_GREATEST_CONTRAST = 1000  # More than this is as good as a metal, to 0.2%.
_GREATEST_IN_A_FIELD = (
    30  # with a mean applied field, whose charge on a metal would be a small difference of large terms
)
_SURVEY_POINTS = 2**14 - 1
_FIRST_SPACING = 1.5  # Å: of the panels from which the boundaries' area and the ions' closest approach are found
_LEAST_APPROACH = 0.75  # Å. The images of ions that come closer are too sharp.
_NEAREST_SHARE = 0.95  # of the closest approach: fixed charges and Born shells may come so near

_TOLERANCE = 0.04  # kT: the error that is aimed at, for the largest charges at contact
# The *coupling* is the energy of the largest charge at contact with the image of another, in kT. Up to the usual one,
# the panels' spacing is the usual share of the closest approach. Beyond, it falls as coupling^−0.18, to the finest.
_USUAL_SPACING, _FINEST_SPACING, _COARSEST_SPACING = 0.72, 0.42, 1.0
_USUAL_COUPLING = 1.8  # kT
_SPACING_EXPONENT = 0.18
_BLOCK_SIDE, _PROBE_SPACING = 2.6, 1.9  # in units of that spacing
_FEWEST_PANELS = 1000  # so that small bodies keep their shape
MOST_PANELS = 12_000  # Their matrix takes 0.6 GB, and twice that with a metal.
_LINES = 4  # along each side of a cube, that measure a panel
_MOST_FINE_NODES = 128**3  # of a lattice that could take the place of images that are too large
_BLEND = 0.08


class Scenery(NamedTuple):
    """The medium, and the charges in it that are no atoms."""

    permittivity: Callable[[Array, Array, Array], Array]  # at x, y and z, which broadcast
    region: Region  # One period along each axis. Along an open one, it reaches as far as the ions' fields vary.
    sheets: Array  # (sheets, 3): charged walls, as rows of axis, place (Å) and e/Å²
    applied_field: Array  # (3,), V/Å
    net_charge: float  # e: of the atoms


class ImageNeeds(NamedTuple):
    """What the images must know of the atoms."""

    reach: Reach
    largest_charge: float  # e: of those that move or change, without its sign
    largest_shell: float  # Å: the greatest Born radius among those
    fixed: Array  # the `PARTICLE` records of the fixed atoms that have a charge or may gain one
    indices: Array  # (fixed,): where those are among all atoms
    is_active: Array  # (fixed,): whether one titrates, or is excluded from a mobile charge, and so cannot be buried

    def numbers(self) -> Array:
        """Return all of it as one flat array. The charges of active atoms are left out, since they may change."""
        steady_charges = np.where(self.is_active, 0.0, self.fixed["charge"])
        limits = [self.reach.clearance, self.largest_charge, self.largest_shell]
        return np.hstack([limits, self.reach.cores.ravel(), self.fixed["position"].ravel(), steady_charges])


def plan_images(
    scenery: Scenery, needs: ImageNeeds, kT: float, *, is_smooth: bool, has_own_spacing: bool
) -> Images | None:
    """Return the images, whose tables are yet to be made, or None if only a fine lattice can hold this medium.

    That is so if charges can touch or enter a boundary. `is_smooth` asks for an energy without any steps, for dynamics.
    Boundaries that are too large are refused, unless a fine lattice is possible or the user `has_own_spacing`.
    """
    solvent = _only_permittivity_in_reach(scenery, needs.reach)
    if solvent is None or not needs.largest_charge:
        return None
    contrast = _contrast_with(scenery.permittivity, solvent)
    region = scenery.region
    scan = Scan(contrast, region, max(_FIRST_SPACING, least_scan_step(region)))
    if not _is_tractable(scan, scenery):
        return None
    rough = scan.surface(lines=1)
    approach = _closest_approach(rough, contrast, needs)
    if approach < _LEAST_APPROACH or _NEAREST_SHARE * needs.largest_shell > approach:
        return None

    strength = COULOMB / solvent
    periods = needs.reach.periods
    largest_charge = _largest_charge_at_contact(rough, contrast, needs, approach)
    coupling = strength * largest_charge**2 / (2 * approach * kT)
    fineness = max(_USUAL_SPACING * min(_USUAL_COUPLING / coupling, 1) ** _SPACING_EXPONENT, _FINEST_SPACING)
    surface = _surface_for(contrast, region, scan, fineness * approach, _COARSEST_SPACING * approach)
    if surface is None:
        _give_up(region, approach, has_own_spacing)
        return None
    spacing = max(fineness * approach, surface.spacing)

    distances_of = _signed_distances(surface.points, contrast, periods)
    room = _room_between_walls(region, needs.reach.walls)
    blocks = lay_blocks(room, distances_of, approach, _BLOCK_SIDE * spacing, periods.min())

    positions = needs.fixed["position"]
    is_free = (distances_of(positions) >= _NEAREST_SHARE * approach) & (needs.reach.gaps_to_walls(positions) >= 0)
    is_buried = ~(is_free | needs.is_active)
    plain_field = _plain_field(scenery, solvent)
    problem = ImageProblem(
        surface=surface,
        coarse_surface=Scan(contrast, region, math.sqrt(2) * surface.spacing).surface(_LINES),
        blocks=blocks,
        sources=FixedSources(positions[is_buried], needs.fixed["charge"][is_buried], scenery.sheets, plain_field),
        periods=periods,
        open_span=float(region.sides[~region.pbc].sum() + 4 * spacing),
        strength=strength,
        approach=approach,
        probe_spacing=_PROBE_SPACING * spacing,
        largest_charge=largest_charge,
        tolerance=_TOLERANCE * kT / largest_charge**2,
        blend=_BLEND if is_smooth else 0.0,
    )
    return Images(solvent, plain_field, needs.indices[is_buried], needs.numbers(), kT, problem)


def _only_permittivity_in_reach(scenery: Scenery, reach: Reach) -> float | None:
    """Return the solvent's ε, or None if the charges can reach others too."""
    room = _room_between_walls(scenery.region, reach.walls)
    points = room.corner + room.sides * points_filling_a_cube(_SURVEY_POINTS)
    values = scenery.permittivity(*points[reach.depths(points) <= 0].T)
    if not len(values):
        return None
    solvent = float(np.median(values))
    return solvent if np.abs(values / solvent - 1).max() <= _SAME_SOLVENT else None


def _room_between_walls(region: Region, walls: Array) -> Region:
    has_walls = np.isfinite(walls[:, 0])
    corner = np.where(has_walls, walls[:, 0], region.corner)
    return Region(corner, np.where(has_walls, np.diff(walls)[:, 0], region.sides), ~has_walls)


def _contrast_with(permittivity: Callable[[Array, Array, Array], Array], solvent: float) -> Contrast:
    """Return ε over the solvent's, without the faint tails of a smooth edge."""

    def contrast(x: Array, y: Array, z: Array) -> Array:
        ratios = permittivity(x, y, z) / solvent
        return np.where(np.abs(ratios - 1) <= _SAME_SOLVENT, 1.0, ratios.clip(max=_GREATEST_CONTRAST))

    return contrast


def _is_tractable(scan: Scan, scenery: Scenery) -> bool:
    """Say whether the boundaries are closed, and the walls and the field are of a kind that the images can hold."""
    pbc = scenery.region.pbc
    for axis in np.flatnonzero(~pbc):
        ends = np.moveaxis(scan.values, axis, 0)[[0, -1]]
        if np.ptp(ends, axis=(1, 2)).any() or (scenery.sheets[:, 0] != axis).any():
            return False
    has_metal_in_a_field = scenery.applied_field[pbc].any() and scan.values.max() > _GREATEST_IN_A_FIELD
    return bool(scan.is_mixed.any() and not has_metal_in_a_field)


def _closest_approach(surface: Surface, contrast: Contrast, needs: ImageNeeds) -> float:
    """Return how near to a boundary (Å) the charges that move or change can be."""
    reach = needs.reach
    points = surface.crossings.points
    if not len(points):
        return 0.0
    active = needs.fixed["position"][needs.is_active]
    if (reach.gaps_to_walls(active) < 0).any():
        return 0.0
    of_active = _signed_distances(points, contrast, reach.periods)(active)
    return float(min(reach.depths(points).min(), of_active.min(initial=np.inf)))


def _largest_charge_at_contact(surface: Surface, contrast: Contrast, needs: ImageNeeds, approach: float) -> float:
    """Return the charge (e) that the images must be fine enough for. A fixed one counts less the further off it is."""
    reach = needs.reach
    positions = needs.fixed["position"]
    distances = _signed_distances(surface.crossings.points, contrast, reach.periods)(positions)
    is_free = (distances >= _NEAREST_SHARE * approach) & (reach.gaps_to_walls(positions) >= 0)
    as_if_at_contact = np.abs(needs.fixed["charge"][is_free]) * np.minimum(approach / distances[is_free], 1) ** 2
    return float(as_if_at_contact.max(initial=needs.largest_charge))


def _signed_distances(on_surface: Array, contrast: Contrast, periods: Array) -> Distances:
    tree = PeriodicTree(on_surface, periods)

    def distances_of(points: Array) -> Array:
        is_solvent = np.abs(contrast(*np.moveaxis(points, -1, 0)) - 1) < 10 * _SAME_SOLVENT
        return np.where(is_solvent, 1, -1) * tree.distances(points)

    return distances_of


def _surface_for(contrast: Contrast, region: Region, rough: Scan, wanted: float, coarsest: float) -> Surface | None:
    """Return panels of the `wanted` spacing (Å), or coarser ones if those are too many, or else None."""
    area = np.count_nonzero(rough.is_mixed) * region.sides.prod() ** (2 / 3) / rough.is_mixed.size ** (2 / 3)
    spacing = min(wanted, math.sqrt(area / _FEWEST_PANELS))
    spacing = max(spacing, math.sqrt(area / MOST_PANELS))
    while spacing <= coarsest:
        surface = Scan(contrast, region, spacing).surface(_LINES)
        if len(surface.points) <= MOST_PANELS:
            return surface
        spacing *= 1.03 * math.sqrt(len(surface.points) / MOST_PANELS)
    return None


def _give_up(region: Region, approach: float, has_own_spacing: bool) -> None:
    """Refuse boundaries that are too large for images, or warn if a fine lattice can take over."""
    trouble = (
        f"the dielectric boundaries are too large for their image charges to be worked out: with ions that come within "
        f"{approach:.2g} Å, they need over {MOST_PANELS:,} panels"
    )
    fine_nodes = region.sides.prod() / (approach / 2) ** 3
    if fine_nodes > _MOST_FINE_NODES and not has_own_spacing:
        raise ValueError(
            f"{trouble}; make them smaller, keep the ions further away, or give images=False for a fine, slow lattice"
        )
    warn_user(f"{trouble}; a fine and slow lattice takes their place, as with images=False")


def _plain_field(scenery: Scenery, solvent: float) -> Array:
    """Return the uniform field (V/Å) that the plain solvent needs, to have the medium's flux along an open axis.

    The applied field is that far outside, at the end of the lower ε. A net charge's flux leaves through the two ends in
    proportion to their ε, whereas in the plain solvent it leaves in equal parts.
    """
    region = scenery.region
    field = scenery.applied_field.copy()
    for axis in np.flatnonzero(~region.pbc):
        ends = region.corner + np.outer([0, 1], region.sides * np.eye(3)[axis])
        low, high = scenery.permittivity(*ends.T)
        density = scenery.net_charge / region.sides[region.pbc].prod() + scenery.sheets[:, 2].sum()
        displacement = min(low, high) * field[axis] + 2 * math.pi * COULOMB * density * (high - low) / (high + low)
        field[axis] = displacement / solvent
    return field
