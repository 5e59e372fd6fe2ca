"""The field that the integrators carry: link fluxes Φ in e, with energies in eV.

The energy is ½ Φ·KΦ = ½ Σ r Φ² − ½ Σ m (Φ′ − Φ)², where Φ′ and Φ are the two links of one axis that meet at a node.
With m = 0 it is the paper's energy. With m = r/12 the interaction is isotropic to fourth order, and moves stay local.
"""

from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from integrators.field.least_energy import DirectMinimum, IteratedMinimum
from maggs._runtime import inlined, kernel, run_threaded
from maggs._types import Array
from maggs._units import COULOMB
from maggs.lattice import Grid, after, before, link_resistances, outflow

FOURTH_ORDER = 1 / 12
BEFORE, OWN, AFTER = range(3)


class Links(NamedTuple):
    """What kernels take."""

    flux: Array
    bands: Array  # of K, by axis, band and node. Along x or y there is one node if K does not vary that way.


def resistances_for(grid: Grid, permittivity: Array) -> Array:
    """`permittivity` is relative, in any form that `maggs.minimize` takes."""
    if permittivity.ndim == 0:
        return (4 * np.pi * COULOMB / (permittivity * grid.node_volume) * np.square(grid.spacing)).reshape(3, 1, 1, 1)
    return link_resistances(grid, permittivity / (4 * np.pi * COULOMB))


def fourth_order_mixing(resistances: Array) -> Array:
    """The harmonic mean of a node's two links keeps the energy positive at any contrast."""
    return np.stack([2 * FOURTH_ORDER / (1 / r + 1 / np.roll(r, 1, axis)) for axis, r in enumerate(resistances)])


class Field:
    def __init__(self, grid: Grid, resistances: Array, mixing: Array) -> None:
        """Both arrays go by axis and node, and have one node along an axis if they do not vary that way."""
        self.grid, self.resistances = grid, resistances
        following = np.stack([np.roll(part, -1, axis) for axis, part in enumerate(mixing)])
        bands = np.stack([mixing, resistances - mixing - following, following], axis=1)
        bands = np.broadcast_to(bands, (*bands.shape[:-1], grid.shape[2])).copy()
        self.links = Links(np.zeros((3, *grid.shape)), bands)

    def __getstate__(self) -> dict[str, object]:
        return {name: value for name, value in vars(self).items() if name != "minimum"}

    @cached_property
    def minimum(self) -> Callable[[Array], Array]:
        """The flux of least energy for node charges, which a background of equal charge on each node neutralises."""
        if sum(count > 1 for count in self.resistances.shape[1:]) <= 1:
            return DirectMinimum(self.grid, self.links.bands, self.resistances.shape[1:])
        return IteratedMinimum(self.grid, self.resistances, self.drops)

    def drops(self, flux: Array | None = None) -> Array:
        """KΦ: the potential's drop along each link."""
        links = self.links if flux is None else self.links._replace(flux=flux)
        out = np.empty_like(links.flux)
        run_threaded(fill_drops, out.shape[1], out.size, links, out, np.empty((out.shape[1], 3)))
        return out

    def energy(self, flux: Array | None = None) -> float:
        flux = self.links.flux if flux is None else flux
        return 0.5 * float(np.einsum("aijk,aijk->", flux, self.drops(flux)))

    def gauss_residual(self, charge: Array) -> float:
        """The most that a node's outflow differs from its charge and its share of the background, in e."""
        return float(np.abs(outflow(self.links.flux) - (charge - charge.mean())).max())

    def restore_gauss_law(self, charge: Array) -> None:
        """Change the longitudinal part alone."""
        self.links.flux[:] += self.minimum(charge - outflow(self.links.flux))

    def transverse_part(self, flux: Array) -> Array:
        return flux - self.minimum(outflow(flux))

    def potential(self, charge: Array) -> Array:
        """On the nodes, with a mean of zero."""
        x, y, z = self.drops(self.minimum(charge))
        potential = np.zeros(self.grid.shape)
        for axis, drops in enumerate((x[:, :1, :1], y[:, :, :1], z)):
            potential -= np.cumsum(drops, axis) - drops
        return potential - potential.mean()


@inlined
def line_drop(bands: Array, band: int, row: int, flux: Array, link: int, steps: tuple[int, int]) -> float:
    """KΦ on one link. All arrays are flat; `band` is the size of one, and `steps` lead to the link's neighbours."""
    return (
        bands[np.uint64(row + BEFORE * band)] * flux[np.uint64(link + steps[0])]
        + bands[np.uint64(row + OWN * band)] * flux[np.uint64(link)]
        + bands[np.uint64(row + AFTER * band)] * flux[np.uint64(link + steps[1])]
    )


@inlined
def steps_round(index: int, count: int, stride: int) -> tuple[int, int]:
    return (before(index, count) - index) * stride, (after(index, count) - index) * stride


@inlined
def plane_drops(links: Links, axis: int, i: int, drops: Array) -> float:
    """Write KΦ on the links along an axis that leave one plane of nodes across x, and return its sum."""
    (_, nx, ny, nz), (_, _, bands_x, bands_y, _) = links.flux.shape, links.bands.shape
    flux, bands, out, band = links.flux.reshape(-1), links.bands.reshape(-1), drops.reshape(-1), bands_x * bands_y * nz
    voltage = 0.0
    for j in range(ny):
        line, row = ((axis * nx + i) * ny + j) * nz, 3 * axis * band + (i % bands_x * bands_y + j % bands_y) * nz
        steps = steps_round(i, nx, ny * nz) if axis == 0 else steps_round(j, ny, nz) if axis == 1 else (-1, 1)
        for k in range(axis == 2, nz - (axis == 2)):
            drop = out[np.uint64(line + k)] = line_drop(bands, band, row + k, flux, line + k, steps)
            voltage += drop
        for k in range(0, nz * (axis == 2), max(nz - 1, 1)):
            drop = out[line + k] = line_drop(bands, band, row + k, flux, line + k, steps_round(k, nz, 1))
            voltage += drop
    return voltage


@kernel
def fill_drops(start: int, stop: int, links: Links, drops: Array, voltages: Array) -> None:
    for i in range(start, stop):
        for axis in range(3):
            voltages[i, axis] = plane_drops(links, axis, i, drops)
