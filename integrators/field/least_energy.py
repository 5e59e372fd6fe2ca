"""The flux of least energy for given node charges: the one global solve that the integrators need."""

from collections.abc import Callable

import numpy as np
import scipy

from maggs._types import Array
from maggs.lattice import Grid, outflow, to_flux
from maggs.solvers import Minimizer

_TOLERANCE = 1e-8


def ring_modes(before: Array, own: Array, after: Array, masses: Array) -> tuple[Array, Array, Array]:
    """For a ring of links with these bands of K, and nodes that conduct sideways in proportion to `masses`.

    Return the eigenvalues and the potentials u of Dᵀ K⁻¹ D u = λ M u, with uᵀMu = 1, and the fluxes K⁻¹ D u.
    """
    identity = np.eye(len(own))
    following = np.roll(identity, 1, axis=1)
    stiffness = np.diag(own) + after[:, None] * following + before[:, None] * following.T
    balance = own**-0.5  # resistances differ by many orders of magnitude
    to_fluxes = balance[:, None] * np.linalg.solve(
        balance[:, None] * stiffness * balance, balance[:, None] * (identity - following)
    )
    weights = masses**-0.5
    values, vectors = np.linalg.eigh(weights[:, None] * (to_fluxes - np.roll(to_fluxes, 1, axis=0)) * weights)
    values[0], modes = 0.0, weights[:, None] * vectors
    return values.clip(0), modes, to_fluxes @ modes


class DirectMinimum:
    """For a medium that varies along one axis at most: Fourier waves along the layers, and modes across them."""

    def __init__(self, grid: Grid, bands: Array, varying_shape: tuple[int, ...]) -> None:
        self._axis = int(np.argmax(varying_shape) if max(varying_shape) > 1 else np.argmin(grid.shape))
        self._sides = [axis for axis in range(3) if axis != self._axis]
        self._shape = [grid.shape[axis] for axis in self._sides]
        lines = np.moveaxis(np.broadcast_to(bands, (3, 3, *grid.shape)), 2 + self._axis, -1)[:, :, 0, 0]
        self._masses = 1 / lines[self._sides[0]].sum(axis=0)
        before, own, after = lines[self._axis]
        values, self._modes, self._fluxes = ring_modes(before, own, after, self._masses)
        phases = np.ix_(2 * np.pi * np.fft.fftfreq(self._shape[0]), 2 * np.pi * np.fft.rfftfreq(self._shape[1]))
        self._conductances, symbol = [], np.zeros(1)
        for side, phase in zip(self._sides, phases, strict=True):
            before, own, after = lines[side, :, 0] * self._masses[0]
            conductance = (1 - np.exp(1j * phase)) / (own + (before + after) * np.cos(phase))
            symbol = symbol + (conductance * (1 - np.exp(-1j * phase))).real
            self._conductances.append(conductance[..., None])
        total = symbol[..., None] + values
        self._inverse = np.divide(1, total, out=np.zeros_like(total), where=total > 0)
        self._inverse[0, 0] = 0
        self._resistances = lines[self._axis].sum(axis=0)

    def __call__(self, charge: Array) -> Array:
        flux = self._solve(charge)
        return flux + self._solve(charge - outflow(flux))  # what a high contrast has lost to rounding

    def _solve(self, charge: Array) -> Array:
        rho = np.moveaxis(charge - charge.mean(), self._axis, -1)
        amplitudes = scipy.fft.rfft2(rho @ self._modes, axes=(0, 1)) * self._inverse
        waves = np.stack([amplitudes, *(amplitudes * conductance for conductance in self._conductances)])
        across, *along = scipy.fft.irfft2(waves, self._shape, axes=(1, 2))
        # Gauss's law gives the planes' mean flux but for a constant, which must leave no voltage round the ring.
        mean = np.cumsum(rho.mean(axis=(0, 1)))
        mean -= mean[self._resistances.argmax()]
        mean -= mean @ self._resistances / self._resistances.sum()
        flux = np.empty((3, *charge.shape))
        np.moveaxis(flux[self._axis], self._axis, -1)[...] = across @ self._fluxes.T + mean
        for side, part in zip(self._sides, along, strict=True):
            np.moveaxis(flux[side], self._axis, -1)[...] = part @ self._modes.T * self._masses
        return flux


class IteratedMinimum:
    """For any medium: the minimum without mixing, and then corrections that each take one rough solve."""

    def __init__(self, grid: Grid, resistances: Array, drops: Callable[[Array], Array]) -> None:
        self._grid, self._resistances, self._drops = grid, resistances, drops
        permittivity = np.square(grid.spacing).reshape(3, 1, 1, 1) / (grid.node_volume * resistances)
        self._minimizer = Minimizer(grid, np.broadcast_to(permittivity, (3, *grid.shape)))

    def __call__(self, charge: Array) -> Array:
        change = self._without_mixing(charge, _TOLERANCE)
        flux, allowed = change.copy(), _TOLERANCE * self._norm(change)
        # K lies between r/3 and r, and nearly always above 2r/3, so a step leaves about a fifth of the error.
        while (size := self._norm(change := change - 1.2 * self._drops(change) / self._resistances)) > allowed:
            change -= self._without_mixing(outflow(change), min(0.1, allowed / size))
            flux += change
        return flux

    def _norm(self, flux: Array) -> float:
        return float(np.sqrt((self._resistances * flux * flux).sum()))

    def _without_mixing(self, charge: Array, tolerance: float) -> Array:
        rho = charge - charge.mean()
        rho -= rho.mean()  # twice, for a charge that is all background
        return to_flux(self._grid, self._minimizer.minimize(rho / self._grid.node_volume, tol=tolerance).displacement)
