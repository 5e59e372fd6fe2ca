"""The smooth surface on the links: each link's share of solvent, and the gradient that follows from it."""

import numpy as np

from maggs._types import Array
from maggs.lattice import Step
from maggs.media.surfaces.crevices import Crevices
from maggs.media.surfaces.smooth import SoftSpheres, SurfaceGradient, outside_share, outside_share_gradient
from maggs.media.tiled_box import AnyBox

# A link's share is the mean of the values at its two Gauss–Legendre points, which lie this far along it.
_GAUSS_POINTS = 0.5 + np.array([-0.5, 0.5]) / np.sqrt(3)
_MOST_KEPT_NODES = 2**24  # On a larger lattice, the gradient samples the surface again, to spare the memory.


class SmoothLinks:
    """The solvent lies outside all `spheres`, and outside the crevices that are too narrow for the `probe` (Å)."""

    def __init__(self, box: AnyBox, spheres: SoftSpheres, probe: float) -> None:
        self._box = box
        self._spheres = spheres
        self._crevices = Crevices(box, spheres.centres, spheres.radii, probe) if probe else None
        self._kept_samples: dict[Step, list[Array]] = {}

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
        parts = []
        by_distance = np.zeros(self._box.node_shape)
        for step, derivative in zip(self._box.steps, by_share, strict=True):
            by_logs = [share * derivative for share in self._kept_samples.get(step) or self._sample_family(step)]
            for along, by_log in zip(_GAUSS_POINTS, by_logs, strict=True):
                parts.append(outside_share_gradient(self._box, self._spheres, along * np.array(step), by_log))
            if self._crevices:
                self._crevices.add_by_distance(by_logs, step, _GAUSS_POINTS, by_distance)
        if self._crevices:
            parts.append(self._crevices.gradient(by_distance))
        by_centre = np.sum([part.by_centre for part in parts], axis=0)
        by_strain = np.sum([part.by_strain for part in parts], axis=0)
        return SurfaceGradient(by_centre / len(_GAUSS_POINTS), by_strain / len(_GAUSS_POINTS))

    def _sample_family(self, step: Step) -> list[Array]:
        """The solvent's share at each of the two points, on every link of one family."""
        samples = [outside_share(self._box, self._spheres, along * np.array(step)) for along in _GAUSS_POINTS]
        if self._crevices:
            self._crevices.fill(samples, step, _GAUSS_POINTS)
        return samples


def _mean_share(samples: list[Array], out: Array | None = None) -> Array:
    first, second = samples
    mean = np.add(first, second, out=out)
    return np.multiply(mean, 0.5, out=mean)
