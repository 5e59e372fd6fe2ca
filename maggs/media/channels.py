"""Finds the channel through a protein in a membrane, and says if the membrane's pore is not on it.

The membrane fills all room that the atoms leave, except within its pore. So a channel that the pore misses is filled
with lipid, and a pore that reaches beyond the protein is a hole full of water in the lipid.
"""

from typing import NamedTuple

import numpy as np
import scipy  # loads scipy.ndimage on first use

from maggs._types import Array
from maggs.media.shapes import DielectricSlab

_PIXEL = 0.5  # Å, unless that gives more pixels than these along a side:
_MOST_PIXELS = 600
_DEPTHS = (-0.3, -0.15, 0.0, 0.15, 0.3)  # of the cross-sections, as shares of the thickness, from its middle
_LEAST_LUMEN = 2.0  # Å², of the area that the probe's centre can reach
_MOST_SPILL = 0.2  # of the pore's area, that may lie outside the protein


class _Section(NamedTuple):
    """One plane through the membrane that has a lumen: room for the solvent, with the protein all round it."""

    centre: Array  # (2,), Å: of the widest lumen
    is_covered: bool  # whether most of some lumen lies in the pore
    spill: float  # the share of the pore that lies outside the protein


def missed_channel(membrane: DielectricSlab, positions: Array, radii: Array, probe: float) -> tuple[str, Array] | None:
    """Say how the pore misses the channel, with the place (2,) of that channel in Å. None if it does not, or none is.

    The atoms have `positions` (atoms, 3) and `radii` (atoms,), in Å.
    """
    found = [_section(membrane, positions, radii + probe, depth) for depth in _DEPTHS]
    sections = [section for section in found if section is not None]
    has_both_mouths = found[0] is not None and found[-1] is not None
    # A pocket shows in only a few sections. A channel shows in nearly all, or at both ends if a ligand plugs it.
    if len(sections) < len(_DEPTHS) - 1 and not has_both_mouths:
        return None
    centre = np.median([section.centre for section in sections], axis=0)
    if not membrane.pore_radius:
        return "the membrane has no pore, so lipid fills the channel", centre
    if np.mean([section.is_covered for section in sections]) < 0.5:
        return "the membrane's pore misses the channel, so lipid fills it", centre
    if np.median([section.spill for section in sections]) > _MOST_SPILL:
        return (
            "the membrane's pore reaches beyond the protein, and leaves water in the lipid beside the channel",
            centre,
        )
    return None


def _section(membrane: DielectricSlab, positions: Array, reaches: Array, depth: float) -> _Section | None:
    """Paint the atoms' discs, of the radii `reaches`, on a plane, and look at the room that they leave."""
    heights = positions[:, membrane.axis] - membrane.center - depth * membrane.thickness
    is_cut = np.abs(heights) < reaches
    if not is_cut.any():
        return None
    centres = np.delete(positions[is_cut], membrane.axis, axis=1)
    disc_radii = np.sqrt(reaches[is_cut] ** 2 - heights[is_cut] ** 2)
    pixel = max(_PIXEL, np.ptp(centres, axis=0).max() / _MOST_PIXELS)
    margin = disc_radii.max() + 2 * pixel
    x, y = (np.arange(along.min() - margin, along.max() + margin, pixel) for along in centres.T)

    is_free = np.ones((len(x), len(y)), bool)
    for (centre_x, centre_y), radius in zip(centres, disc_radii, strict=True):
        near = np.ix_(np.abs(x - centre_x) < radius, np.abs(y - centre_y) < radius)
        is_free[near] &= np.hypot(x[near[0]] - centre_x, y[near[1]] - centre_y) >= radius
    regions, _ = scipy.ndimage.label(is_free)
    is_outside = regions == regions[0, 0]
    areas = np.bincount(regions.ravel(), (is_free & ~is_outside).ravel()) * pixel**2
    if areas.max() < _LEAST_LUMEN:
        return None

    in_pore = np.hypot(x[:, None] - membrane.pore_center[0], y - membrane.pore_center[1]) < membrane.pore_radius
    areas_in_pore = np.bincount(regions.ravel(), in_pore.ravel()) * pixel**2
    is_covered = ((areas >= _LEAST_LUMEN) & (areas_in_pore > 0.5 * areas)).any()
    pore_area = np.pi * membrane.pore_radius**2
    spill = 1 - np.count_nonzero(in_pore & ~is_outside) * pixel**2 / pore_area if pore_area else 0.0
    rows, columns = np.nonzero(regions == areas.argmax())
    return _Section(np.array([x[rows].mean(), y[columns].mean()]), bool(is_covered), spill)
