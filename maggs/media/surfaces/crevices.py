"""Keeps the smooth surface's solvent out of the crevices where no probe fits.

Let A be the smooth share of each node where a probe's centre fits. Blur it with a Gaussian of width σ. Beside a
flat region the result is Φ(−d/σ), with Φ the normal distribution and d the distance from the region, so
d = −σ Φ⁻¹(blurred) is a distance that is smooth in the atoms' positions. The solvent ends where d is a probe's radius.
"""

from collections.abc import Sequence

import numpy as np
import scipy  # loads scipy.special on first use

from maggs._runtime import inlined, kernel, run_threaded
from maggs._types import Array
from maggs.lattice import Step, cell_lengths
from maggs.media.surfaces.blur import FourierBlur, TileBlur
from maggs.media.surfaces.smooth import SoftSpheres, SurfaceGradient, outside_share, outside_share_gradient
from maggs.media.tiled_box import AnyBox, TiledBox

# How much further than a probe's radius the solvent reaches, in Å. It makes the solvation energies of proteins match
# those on the molecular surface: see calibration/crevice_offset.py.
OFFSET = 0.25
_BLUR = 0.4  # Å: σ, unless the probe is large
_HALF_WIDTH = 0.3  # Å: of the step in A, and of the step in which the solvent ends
_FAINTEST = 1e-10  # added to the blurred share, so that d is finite deep within the solute
_ROUNDING = 1e-15  # of the FFT. A blurred share below this is taken as zero.
_DEEPEST = 4.9  # the d/σ by which the solvent must have ended: well short of that of the faintest share


class Crevices:
    """The distance d at each node of `box`, for spheres in the box's own frame and a probe's radius, all in Å."""

    def __init__(self, box: AnyBox, centres: Array, radii: Array, probe: float) -> None:
        self._box = box
        self._end = probe + OFFSET + _HALF_WIDTH  # the distance at which no solvent is left
        self._sigma = max(_BLUR, self._end / _DEEPEST)
        # No link on which the solvent ends has a node with less than this. Lesser distances are raised to it.
        longest_link = max(cell_lengths(np.array(box.steps) @ layout.cell).max() for layout in box.layouts)
        self._least_distance = max(self._end - 2 * _HALF_WIDTH - 2 * longest_link, -_DEEPEST * self._sigma)
        self._blur: TileBlur | FourierBlur
        if isinstance(box, TiledBox):
            self._blur = TileBlur(box, self._sigma)
        else:
            self._blur = FourierBlur(box, centres, radii + probe, self._sigma)

        probe_radii = np.where(radii > 0, radii + probe, 0.0)
        self._spheres = SoftSpheres(centres - self._blur.corner, probe_radii, _HALF_WIDTH)
        self._probe_fits = outside_share(self._blur.box, self._spheres, np.zeros(3))  # A
        self._distance = self._distance_from_probes()

    def fill(self, shares: Sequence[Array], step: Step, alongs: Array) -> None:
        """Take the solvent out of the crevices, in place. Each of the `shares` is sampled so far along the links."""
        ends = self._distance.ravel(), self._box.ahead(self._distance, step).ravel()
        for share, along in zip(shares, alongs, strict=True):
            run_threaded(_fill, share.size, share.size, *ends, along, self._end, share.ravel())

    def add_by_distance(self, by_log_shares: Sequence[Array], step: Step, alongs: Array, by_distance: Array) -> None:
        """Turn an energy's derivatives by the logarithms of those shares into that by d, and add it."""
        ends = self._distance.ravel(), self._box.ahead(self._distance, step).ravel()
        by_ahead = np.zeros(by_distance.size)
        for by_log, along in zip(by_log_shares, alongs, strict=True):
            given = *ends, along, self._end, by_log.ravel(), by_distance.ravel(), by_ahead
            run_threaded(_add_by_distance, by_log.size, by_log.size, *given)
        first = np.flatnonzero(by_ahead != 0)
        np.add.at(by_distance.ravel(), self._box.nodes_ahead(first, step), by_ahead[first])

    def gradient(self, by_distance: Array) -> SurfaceGradient:
        """The rest of the chain rule, back from d through the blur and A to the spheres. It overwrites its argument."""
        on_edges = np.flatnonzero(by_distance != 0)
        in_sigmas = self._distance.ravel()[on_edges] / self._sigma
        by_blurred = by_distance
        slopes = -self._sigma * np.sqrt(2 * np.pi) * np.exp(0.5 * in_sigmas**2)  # of d = −σ Φ⁻¹(blurred)
        by_blurred.ravel()[on_edges] *= np.where(self._distance.ravel()[on_edges] > self._least_distance, slopes, 0.0)

        by_fit, through_gaussian = self._blur.gradient(self._probe_fits, by_blurred)
        by_log_fit = np.multiply(by_fit, self._probe_fits, out=by_fit)
        by_centre, by_strain = outside_share_gradient(self._blur.box, self._spheres, np.zeros(3), by_log_fit)
        return SurfaceGradient(by_centre, by_strain + through_gaussian)

    def _distance_from_probes(self) -> Array:
        """d at each node, in Å. Φ⁻¹ is slow, so it is spared the many nodes where d is at its least or its most."""
        blurred = self._blur.blurred(self._probe_fits)
        is_near = blurred >= scipy.special.ndtr(-self._least_distance / self._sigma)
        between = np.flatnonzero(~is_near & (blurred > _ROUNDING))
        depths = -scipy.special.ndtri(_FAINTEST + (1 - 2 * _FAINTEST) * blurred.ravel()[between])
        distance = np.where(is_near, self._least_distance, -self._sigma * scipy.special.ndtri(_FAINTEST))
        distance.ravel()[between] = self._sigma * depths
        return distance


@inlined
def _solvent_left(first: float, second: float, along: float, end: float) -> float:
    """The t of the step in smooth.py, from d at a link's two nodes. It falls from 1 to 0 as d nears `end`."""
    t = (end - (1 - along) * first - along * second) / (2 * _HALF_WIDTH)
    return 0.0 if t < 0 else t if t < 1 else 1.0


@kernel
def _fill(start: int, stop: int, first: Array, second: Array, along: float, end: float, share: Array) -> None:
    for link in range(np.uint64(start), np.uint64(stop)):
        t = _solvent_left(first[link], second[link], along, end)
        share[link] *= t * t * t * (10 + t * (6 * t - 15))


@kernel
def _add_by_distance(
    start: int,
    stop: int,
    first: Array,
    second: Array,
    along: float,
    end: float,
    by_log: Array,
    by_first: Array,
    by_second: Array,
) -> None:
    for link in range(np.uint64(start), np.uint64(stop)):
        if by_log[link] == 0:
            continue
        t = _solvent_left(first[link], second[link], along, end)
        if 0 < t < 1:
            log_slope = 30 * (1 - t) ** 2 / (t * (10 + t * (6 * t - 15)))  # S′/S of the step
            by_distance = -by_log[link] * log_slope / (2 * _HALF_WIDTH)
            by_first[link] += (1 - along) * by_distance
            by_second[link] += along * by_distance
