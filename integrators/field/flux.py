"""The field that the integrators carry: link fluxes in e, with energies in eV.

The energy is ½ Σ Φ·KΦ with K = √r M √r. M mixes each link with its two neighbours along its own axis, by
the weights (mixing, 1 − 2 mixing, mixing). Zero is the paper's energy. With 1/12 the interaction is
isotropic to fourth order, and moves stay local.
"""

from typing import NamedTuple

import numpy as np

from maggs._runtime import inlined, kernel, run_threaded
from maggs._types import Array
from maggs._units import COULOMB
from maggs.lattice import Grid, after, before, link_resistances, outflow, to_flux
from maggs.solvers import Minimizer

FOURTH_ORDER = 1 / 12


class Links(NamedTuple):
    """What kernels take."""

    flux: Array
    root: Array  # √r
    mixing: float


class Field:
    def __init__(self, grid: Grid, permittivity: Array, mixing: float) -> None:
        """`permittivity` is relative, in any form that `maggs.minimize` takes."""
        self.grid = grid
        absolute = np.asarray(permittivity / (4 * np.pi * COULOMB))
        root = np.sqrt(link_resistances(grid, absolute))
        self.links = Links(np.zeros_like(root), root, mixing)
        self.drops_of_shift = self.drops(np.ones_like(root))
        self._minimizer = Minimizer(grid, absolute)

    def drops(self, flux: Array | None = None, out: Array | None = None) -> Array:
        """KΦ: the potential's drop along each link."""
        links = self.links if flux is None else self.links._replace(flux=flux)
        out = np.empty_like(links.flux) if out is None else out
        run_threaded(_drops, out.shape[1], out.size, links, out)
        return out

    def energy(self, flux: Array | None = None) -> float:
        flux = self.links.flux if flux is None else flux
        return 0.5 * float(np.einsum("aijk,aijk->", flux, self.drops(flux)))

    def gauss_residual(self, charge: Array) -> float:
        """The most that a node's outflow differs from its charge and its share of the background, in e."""
        return float(np.abs(outflow(self.links.flux) - (charge - charge.mean())).max())

    def minimum(self, charge: Array) -> Array:
        """The flux of least energy for these node charges."""
        flux = self._plain_minimum(charge)
        # K lies between ⅔ r and r, so each projected step of this length leaves a fifth of the error.
        for _ in range(11 if self.links.mixing else 0):
            flux -= 1.2 * self.transverse_part(self.drops(flux) / self.links.root**2)
        return flux

    def transverse_part(self, flux: Array) -> Array:
        return flux - self._plain_minimum(outflow(flux))

    def _plain_minimum(self, charge: Array) -> Array:
        rho = charge - charge.mean()
        rho -= rho.mean()  # twice, for a charge that is all background
        return to_flux(self.grid, self._minimizer.minimize(rho / self.grid.node_volume, tol=1e-9).displacement)


@inlined
def mixed_drop(flux: Array, root: Array, mixing: float, previous: int, link: int, following: int) -> float:
    """KΦ on one link of flat arrays."""
    sides = root[previous] * flux[previous] + root[following] * flux[following]
    return root[link] * ((1 - 2 * mixing) * root[link] * flux[link] + mixing * sides)


@kernel
def _drops(start: int, stop: int, links: Links, drops: Array) -> None:
    flux, root, mixing = links
    _, nx, ny, nz = flux.shape
    for i in range(start, stop):
        for j in range(ny):
            for axis, (i0, j0, i1, j1) in enumerate(
                ((before(i, nx), j, after(i, nx), j), (i, before(j, ny), i, after(j, ny)))
            ):
                for k in range(nz):
                    sides = (
                        root[axis, i0, j0, k] * flux[axis, i0, j0, k] + root[axis, i1, j1, k] * flux[axis, i1, j1, k]
                    )
                    own = root[axis, i, j, k]
                    drops[axis, i, j, k] = own * ((1 - 2 * mixing) * own * flux[axis, i, j, k] + mixing * sides)
            line, roots, out = flux[2, i, j], root[2, i, j], drops[2, i, j]
            for k in range(nz - 2):
                out[k + 1] = mixed_drop(line, roots, mixing, k, k + 1, k + 2)
            for k in (0, nz - 1):
                out[k] = mixed_drop(line, roots, mixing, before(k, nz), k, after(k, nz))
