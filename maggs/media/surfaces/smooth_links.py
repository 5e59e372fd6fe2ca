"""The smooth surface on the links: each link's share of solvent, and the pull that follows from it."""

import numpy as np

from maggs._types import Array
from maggs.lattice import Step
from maggs.media.box import Box
from maggs.media.surfaces.crevices import Crevices, Edge
from maggs.media.surfaces.smooth import Pull, SoftSpheres, outside_pull, outside_share

# Where a link samples the surface: the two Gauss–Legendre points.
_POINTS = 0.5 + np.array([-0.5, 0.5]) / np.sqrt(3)


class SmoothLinks:
    def __init__(self, box: Box, spheres: SoftSpheres, probe: float) -> None:
        self._box, self._spheres = box, spheres
        self._crevices = Crevices(box, spheres.centres, spheres.radii, probe) if probe else None
        self._samples = [[self._sample(step, point) for point in _POINTS] for step in box.network.steps]

    def shares(self) -> Array:
        return np.stack([0.5 * (first + second) for (first, _), (second, _) in self._samples])

    def shares_along(self, step: Step) -> Array:
        """For a family of links that the lattice does not have."""
        return 0.5 * np.add(*(self._sample(step, point)[0] for point in _POINTS))

    def pull(self, by_share: Array) -> Pull:
        parts, edges, by_edge = [], [], []
        for step, samples, derivative in zip(self._box.network.steps, self._samples, by_share, strict=True):
            for point, (share, edge) in zip(_POINTS, samples, strict=True):
                by_log = share * derivative
                parts.append(outside_pull(self._box, self._spheres, point * np.array(step), by_log))
                if edge is not None:
                    edges.append(edge)
                    by_edge.append(by_log.ravel()[edge.ends[0]])
        if self._crevices:
            parts.append(self._crevices.pull(edges, by_edge))
        return Pull(*(np.sum(part, axis=0) / len(_POINTS) for part in zip(*parts, strict=True)))

    def _sample(self, step: Step, point: float) -> tuple[Array, Edge | None]:
        share = outside_share(self._box, self._spheres, point * np.array(step))
        return share, self._crevices.close(share, step, point) if self._crevices else None
