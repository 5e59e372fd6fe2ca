"""The smooth surface on the links: each link's share of solvent, and the gradient that follows from it."""

from typing import NamedTuple

import numpy as np

from maggs._types import Array
from maggs.lattice import Step
from maggs.media.surfaces.crevices import Crevices, SolventEdge
from maggs.media.surfaces.smooth import SoftSpheres, SurfaceGradient, outside_share, outside_share_gradient
from maggs.media.tiled_box import AnyBox

# A link's share is the mean of the values at its two Gauss–Legendre points, which lie this far along it.
_GAUSS_POINTS = 0.5 + np.array([-0.5, 0.5]) / np.sqrt(3)
_MOST_KEPT_NODES = 2**24  # On a larger lattice, the gradient samples the surface again, to spare the memory.


class _Sample(NamedTuple):
    """The solvent at one of those points, on each link of one family."""

    offset: Array  # (3,): from a link's first node to the point, in steps
    share: Array  # of the lattice's shape
    edge: SolventEdge | None  # None without a probe


class SmoothLinks:
    """The solvent lies outside all `spheres`, and outside the crevices that are too narrow for the `probe` (Å)."""

    def __init__(self, box: AnyBox, spheres: SoftSpheres, probe: float) -> None:
        self._box = box
        self._spheres = spheres
        self._crevices = Crevices(box, spheres.centres, spheres.radii, probe) if probe else None
        self._kept_samples: dict[Step, list[_Sample]] = {}

    def shares(self) -> Array:
        """Each link's share of solvent, from 0 to 1, of shape (families, *lattice)."""
        shares = np.empty((len(self._box.steps), *self._box.node_shape))
        for step, of_family in zip(self._box.steps, shares, strict=True):
            samples = self._sample_family(step)
            if of_family.size <= _MOST_KEPT_NODES:
                self._kept_samples[step] = samples
            _mean_share(samples, out=of_family)
            del samples  # before the next ones are made
        return shares

    def shares_along(self, step: Step) -> Array:
        """The same for one family of links that the lattice does not have."""
        return _mean_share(self._sample_family(step))

    def gradient(self, by_share: Array) -> SurfaceGradient:
        """An energy's derivatives by the spheres, from those by each value of `shares`."""
        parts, edges, by_log_on_edges = [], [], []
        for step, derivative in zip(self._box.steps, by_share, strict=True):
            for sample in self._kept_samples.get(step) or self._sample_family(step):
                by_log = sample.share * derivative
                parts.append(outside_share_gradient(self._box, self._spheres, sample.offset, by_log))
                if sample.edge is not None:
                    edges.append(sample.edge)
                    by_log_on_edges.append(by_log.ravel()[sample.edge.first_nodes])
        if self._crevices:
            parts.append(self._crevices.gradient(edges, by_log_on_edges))
        by_centre = np.sum([part.by_centre for part in parts], axis=0)
        by_strain = np.sum([part.by_strain for part in parts], axis=0)
        return SurfaceGradient(by_centre / len(_GAUSS_POINTS), by_strain / len(_GAUSS_POINTS))

    def _sample_family(self, step: Step) -> list[_Sample]:
        samples = []
        for along in _GAUSS_POINTS:
            offset = along * np.array(step)
            share = outside_share(self._box, self._spheres, offset)
            edge = self._crevices.fill(share, step, along) if self._crevices else None
            samples.append(_Sample(offset, share, edge))
        return samples


def _mean_share(samples: list[_Sample], out: Array | None = None) -> Array:
    first, second = samples
    mean = np.add(first.share, second.share, out=out)
    return np.multiply(mean, 0.5, out=mean)
