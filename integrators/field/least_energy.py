"""The flux of least energy for given node charges: the one global solve that the integrators need.

The energy is ½ Φ·KΦ, as in flux.py, and the flux must obey Gauss's law. At the minimum, KΦ is the drop of a potential
along each link. Both solvers take node charges (nx, ny, nz) in e, neutralise them with an equal charge on each node,
and return the flux (3, nx, ny, nz) in e.
"""

from collections.abc import Callable

import numpy as np
import scipy

from maggs._types import Array
from maggs.lattice import Grid, outflow, to_flux
from maggs.solvers import Minimizer

_TOLERANCE = 1e-8  # of the iterated flux, relative, in the norm √(Σ r Φ²)
_ROUGHEST_TOLERANCE = 0.1  # of the solve within one of its corrections
# K lies between r/3 and r, and nearly always above 2r/3. So a step of this length leaves about a fifth of the error.
_STEP_LENGTH = 1.2


def ring_modes(before: Array, own: Array, after: Array, masses: Array) -> tuple[Array, Array, Array]:
    """Return the modes of the potential on a ring of n nodes, such as a line of them across layers.

    `before`, `own` and `after` are the bands of K on the ring's links. The nodes conduct sideways in proportion to
    their `masses` M. All four are (n,). With D the matrix that turns potentials into drops, the modes u solve

        Dᵀ K⁻¹ D u = λ M u,  with uᵀ M u = 1.

    Return the eigenvalues λ (n,) in rising order, the potentials u (nodes, modes), and their fluxes K⁻¹ D u
    (links, modes).
    """
    identity = np.eye(len(own))
    next_node = np.roll(identity, 1, axis=1)
    stiffness = np.diag(own) + after[:, None] * next_node + before[:, None] * next_node.T
    to_drops = identity - next_node

    # Resistances differ by many orders of magnitude, so K is scaled to a unit diagonal for the solve.
    balance = own**-0.5
    balanced_stiffness = balance[:, None] * stiffness * balance
    to_fluxes = balance[:, None] * np.linalg.solve(balanced_stiffness, balance[:, None] * to_drops)
    to_outflows = to_fluxes - np.roll(to_fluxes, 1, axis=0)

    weights = masses**-0.5  # which make it an ordinary symmetric eigenproblem
    eigenvalues, vectors = np.linalg.eigh(weights[:, None] * to_outflows * weights)
    eigenvalues[0] = 0.0  # a constant potential, which round-off would leave a little off
    modes = weights[:, None] * vectors
    return eigenvalues.clip(0), modes, to_fluxes @ modes


class DirectMinimum:
    """The solver for a medium that varies along one axis at most.

    It expands the potential in Fourier waves along the layers, whose two axes are the *sides*, and in `ring_modes`
    across them. These do not couple, so each amplitude takes one division.

    Args:
        grid: the lattice.
        bands: those of K, as in `Links`.
        varying_shape: the shape of one axis's resistances, which is 1 along each axis on which they do not vary.
    """

    def __init__(self, grid: Grid, bands: Array, varying_shape: tuple[int, ...]) -> None:
        if max(varying_shape) > 1:
            self._axis = int(np.argmax(varying_shape))
        else:  # any axis will do, and the shortest has the fewest modes
            self._axis = int(np.argmin(grid.shape))
        self._sides = [axis for axis in range(3) if axis != self._axis]
        self._side_shape = [grid.shape[axis] for axis in self._sides]

        # The bands on one line of nodes across the layers, by the links' axis, band and plane. They sum to r.
        all_bands = np.broadcast_to(bands, (3, 3, *grid.shape))
        line = np.moveaxis(all_bands, 2 + self._axis, -1)[:, :, 0, 0]
        self._resistances = line[self._axis].sum(axis=0)
        self._masses = 1 / line[self._sides[0]].sum(axis=0)
        before, own, after = line[self._axis]
        eigenvalues, self._modes, self._mode_fluxes = ring_modes(before, own, after, self._masses)

        # Along the sides, the planes differ only by their masses. So the first plane speaks for all.
        bands_per_mass = line[self._sides, :, 0] * self._masses[0]
        self._conductances, symbol = _side_waves(bands_per_mass, self._side_shape)
        charge_per_potential = symbol[..., None] + eigenvalues
        self._potential_per_charge = np.divide(
            1, charge_per_potential, out=np.zeros_like(charge_per_potential), where=charge_per_potential > 0
        )
        self._potential_per_charge[0, 0] = 0  # what is uniform along the layers is left to `_mean_flux`

    def __call__(self, charge: Array) -> Array:
        flux = self._solve(charge)
        return flux + self._solve(charge - outflow(flux))  # what a high contrast has lost to rounding

    def _solve(self, charge: Array) -> Array:
        """Return the flux of least energy, but for round-off."""
        rho = np.moveaxis(charge - charge.mean(), self._axis, -1)
        potential = scipy.fft.rfft2(rho @ self._modes, axes=(0, 1)) * self._potential_per_charge
        waves = np.stack([potential, *(potential * conductance for conductance in self._conductances)])
        # These go by the node along each side, and by the mode.
        amplitudes, *side_fluxes = scipy.fft.irfft2(waves, self._side_shape, axes=(1, 2))

        flux = np.empty((3, *charge.shape))
        planes_last = np.moveaxis(flux, 1 + self._axis, -1)  # a view
        planes_last[self._axis] = amplitudes @ self._mode_fluxes.T + self._mean_flux(rho)
        for side, side_flux in zip(self._sides, side_fluxes, strict=True):
            planes_last[side] = side_flux @ self._modes.T * self._masses
        return flux

    def _mean_flux(self, rho: Array) -> Array:
        """Return the mean flux from each plane to the next, for neutral node charges whose last axis is the planes'.

        Gauss's law gives it but for a constant, which must leave no voltage round the ring.
        """
        mean = np.cumsum(rho.mean(axis=(0, 1)))
        mean -= mean[self._resistances.argmax()]  # so that a huge resistance does not magnify round-off
        mean -= mean @ self._resistances / self._resistances.sum()
        return mean


def _side_waves(bands: Array, shape: list[int]) -> tuple[list[Array], Array]:
    """Return how a plane of unit mass conducts each Fourier wave of the potential, in the order of `rfft2`.

    `bands` is (2, 3): those of K along the plane's two axes, which have `shape` nodes. For a wave of unit amplitude,
    return the flux along each axis, with a last dimension of 1 for the modes, and the outflow that both give together.
    """
    phases = np.ix_(2 * np.pi * np.fft.fftfreq(shape[0]), 2 * np.pi * np.fft.rfftfreq(shape[1]))
    conductances = []
    symbol = np.zeros(1)
    for (before, own, after), phase in zip(bands, phases, strict=True):
        drop = 1 - np.exp(1j * phase)
        conductance = drop / (own + (before + after) * np.cos(phase))
        symbol = symbol + (conductance * (1 - np.exp(-1j * phase))).real
        conductances.append(conductance[..., None])
    return conductances, symbol


class IteratedMinimum:
    """The solver for any medium.

    `maggs.Minimizer` knows only the energy without mixing, ½ Σ r Φ². Its minimum is the start. Each correction then
    goes down the gradient of the true energy, and takes one rough solve to keep Gauss's law.

    Args:
        grid: the lattice.
        resistances: the links' r, in V/e.
        drops: the function that returns KΦ for a flux Φ.
    """

    def __init__(self, grid: Grid, resistances: Array, drops: Callable[[Array], Array]) -> None:
        self._grid = grid
        self._resistances = resistances
        self._drops = drops
        permittivity = np.square(grid.spacing).reshape(3, 1, 1, 1) / (grid.node_volume * resistances)
        self._minimizer = Minimizer(grid, np.broadcast_to(permittivity, (3, *grid.shape)))

    def __call__(self, charge: Array) -> Array:
        change = self._without_mixing(charge, _TOLERANCE)
        flux = change.copy()
        allowed = _TOLERANCE * self._norm(change)
        while True:
            # Each change is the transverse part of −step × KΦ/r. That is linear in Φ, so it follows from the last one.
            change = change - _STEP_LENGTH * self._drops(change) / self._resistances
            size = self._norm(change)
            if not size > allowed:
                return flux
            change -= self._without_mixing(outflow(change), min(_ROUGHEST_TOLERANCE, allowed / size))
            flux += change

    def _norm(self, flux: Array) -> float:
        return float(np.sqrt((self._resistances * flux * flux).sum()))

    def _without_mixing(self, charge: Array, tolerance: float) -> Array:
        """Return the flux that minimises ½ Σ r Φ² for these node charges, to a relative `tolerance`."""
        rho = charge - charge.mean()
        rho -= rho.mean()  # twice, for a charge that is all background
        solution = self._minimizer.minimize(rho / self._grid.node_volume, tol=tolerance)
        return to_flux(self._grid, solution.displacement)
