"""The field that the integrators carry: a flux Φ on each link of the lattice, in e, with energies in eV.

A link leads from a node to the next one along an axis, and is indexed by that axis and by the node that it leaves. Its
flux is the displacement field times the area of the cell's face, so Gauss's law says that a node's outflow equals its
charge. As in a network of resistors, each link has a *resistance* r = 4πC × length/(ε × area), in V/e. The energy is

    ½ Φ·KΦ = ½ Σ r Φ² − ½ Σ m (Φ′ − Φ)²,

where Φ′ and Φ are the two links of one axis that meet at a node, and m is that node's *mixing*. With m = 0 it is the
plain energy that maggs.minimize takes. With m = r/12 the interaction is isotropic to fourth order, and moves stay
local.

K ties a link only to itself and to the links before and after it on its line, so it has three *bands*. KΦ is the *drop*
of the potential along each link, in V.
"""

import copy
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from integrators.field.least_energy import DirectMinimum, IteratedMinimum
from maggs._runtime import inlined, kernel, run_threaded
from maggs._types import Array
from maggs._units import COULOMB
from maggs.lattice import Grid, after, before, link_resistances, outflow

FOURTH_ORDER = 1 / 12  # the mixing, over the resistance
BEFORE, OWN, AFTER = range(3)  # the bands of K


class Links(NamedTuple):
    """The arrays of a `Field`, as kernels take them."""

    flux: Array  # (3, nx, ny, nz) in e
    bands: Array  # (3, 3, nx, ny, nz) in V/e: K by axis, band and node. nx or ny is 1 if K does not vary that way.


def resistances_for(grid: Grid, permittivity: Array) -> Array:
    """Return the links' resistances in V/e: (3, nx, ny, nz), or (3, 1, 1, 1) if the permittivity is one number.

    `permittivity` is relative, in any form that `maggs.minimize` takes.
    """
    if permittivity.ndim == 0:
        by_axis = 4 * np.pi * COULOMB / (permittivity * grid.node_volume) * np.square(grid.spacing)
        return by_axis.reshape(3, 1, 1, 1)
    return link_resistances(grid, permittivity / (4 * np.pi * COULOMB))


def fourth_order_mixing(resistances: Array) -> Array:
    """Return the mixing by axis and node: a twelfth of the harmonic mean of the two links that meet there.

    The harmonic mean keeps the energy positive at any contrast.
    """
    mixing = []
    for axis, leaving in enumerate(resistances):
        arriving = np.roll(leaving, 1, axis)
        mixing.append(2 * FOURTH_ORDER / (1 / leaving + 1 / arriving))
    return np.stack(mixing)


class Field:
    """The flux on a periodic lattice, and its energy. The flux starts at zero.

    Any flux is the sum of two parts, whose energies add. The *longitudinal* part is the flux of least energy for the
    same node charges: the electrostatic field. The *transverse* part is the rest, and has no outflow anywhere.

    Args:
        grid: the lattice.
        resistances, mixing: in V/e, by axis and node. They have one node along an axis if they do not vary that way.
    """

    def __init__(self, grid: Grid, resistances: Array, mixing: Array) -> None:
        self.grid = grid
        self.resistances = resistances
        mixing_at_end = np.stack([np.roll(part, -1, axis) for axis, part in enumerate(mixing)])
        bands = np.stack([mixing, resistances - mixing - mixing_at_end, mixing_at_end], axis=1)
        # Kernels read vectors along z, so the bands need all their nodes that way.
        bands = np.broadcast_to(bands, (*bands.shape[:-1], grid.shape[2])).copy()
        self.links = Links(np.zeros((3, *grid.shape)), bands)
        self._solvers: list[Callable[[Array], Array]] = []  # at most one, which all branches share

    def __getstate__(self) -> dict[str, object]:
        """Leave the solver out of a pickle or a copy. It is made again when it is needed."""
        return vars(self) | {"_solvers": []}

    def branch(self) -> "Field":
        """Return a field with a flux of its own, on the same lattice."""
        other = copy.copy(self)
        other.links = self.links._replace(flux=self.links.flux.copy())
        other._solvers = self._solvers
        return other

    def minimum(self, charge: Array) -> Array:
        """Return the flux of least energy for the node charges (e).

        A background of equal charge on each node neutralises them.
        """
        if not self._solvers:
            self._solvers.append(self._make_solver())
        return self._solvers[0](charge)

    def _make_solver(self) -> Callable[[Array], Array]:
        varying_shape = self.resistances.shape[1:]
        varying_axes = [axis for axis, count in enumerate(varying_shape) if count > 1]
        if len(varying_axes) <= 1:
            return DirectMinimum(self.grid, self.links.bands, varying_shape)
        return IteratedMinimum(self.grid, self.resistances, self.drops)

    def drops(self, flux: Array | None = None) -> Array:
        """Return KΦ, the potential's drop along each link in V, for the field's own flux or for a given one."""
        links = self.links if flux is None else self.links._replace(flux=flux)
        drops = np.empty_like(links.flux)
        planes = drops.shape[1]
        unused_voltages = np.empty((planes, 3))
        run_threaded(fill_drops, planes, drops.size, links, drops, unused_voltages)
        return drops

    def energy(self, flux: Array | None = None) -> float:
        """Return ½ Φ·KΦ in eV, for the field's own flux or for a given one."""
        flux = self.links.flux if flux is None else flux
        return 0.5 * float(np.einsum("aijk,aijk->", flux, self.drops(flux)))

    def gauss_residual(self, charge: Array) -> float:
        """Return the most that a node's outflow differs from its charge and its share of the background, in e."""
        return float(np.abs(outflow(self.links.flux) - (charge - charge.mean())).max())

    def restore_gauss_law(self, charge: Array) -> None:
        """Make the flux obey Gauss's law for these node charges (e), by changing its longitudinal part alone."""
        self.links.flux[:] += self.minimum(charge - outflow(self.links.flux))

    def transverse_part(self, flux: Array) -> Array:
        """Return the part of a flux that carries no charge."""
        return flux - self.minimum(outflow(flux))

    def potential(self, charge: Array) -> Array:
        """Return the potential (V) of node charges (e) on the nodes, with a mean of zero."""
        along_x, along_y, along_z = self.drops(self.minimum(charge))
        # Add up the drops on the way from the first node: along x, then along y, and then along z.
        legs = along_x[:, :1, :1], along_y[:, :, :1], along_z
        potential = np.zeros(self.grid.shape)
        for axis, drops in enumerate(legs):
            potential -= np.cumsum(drops, axis) - drops
        return potential - potential.mean()


@inlined
def line_drop(bands: Array, band: int, row: int, flux: Array, link: int, steps: tuple[int, int]) -> float:
    """Return KΦ on one link, in V.

    Both arrays are flat. `link` is the link's index in `flux`, and `steps` lead from there to the links before and
    after it. `row` is its index in the first of its `bands`, and `band` is the size of one band.
    """
    return (
        bands[np.uint64(row + BEFORE * band)] * flux[np.uint64(link + steps[0])]
        + bands[np.uint64(row + OWN * band)] * flux[np.uint64(link)]
        + bands[np.uint64(row + AFTER * band)] * flux[np.uint64(link + steps[1])]
    )


@inlined
def steps_round(index: int, count: int, stride: int) -> tuple[int, int]:
    """Return the steps in a flat array to the nodes before and after `index`, on a periodic axis of `count` nodes."""
    return (before(index, count) - index) * stride, (after(index, count) - index) * stride


@inlined
def plane_drops(links: Links, axis: int, i: int, drops: Array) -> float:
    """Write KΦ into `drops` for the links along `axis` that leave the i-th plane of nodes across x. Return its sum."""
    _, nx, ny, nz = links.flux.shape
    _, _, bands_x, bands_y, _ = links.bands.shape
    flux = links.flux.reshape(-1)
    bands = links.bands.reshape(-1)
    out = drops.reshape(-1)
    band = bands_x * bands_y * nz
    # Along z, the two ends of a line have a neighbour round the period. They are done apart, so the rest vectorises.
    margin = 1 if axis == 2 else 0
    voltage = 0.0
    for j in range(ny):
        line = ((axis * nx + i) * ny + j) * nz
        row = 3 * axis * band + (i % bands_x * bands_y + j % bands_y) * nz
        if axis == 0:
            steps = steps_round(i, nx, ny * nz)
        elif axis == 1:
            steps = steps_round(j, ny, nz)
        else:
            steps = (-1, 1)
        for k in range(margin, nz - margin):
            drop = line_drop(bands, band, row + k, flux, line + k, steps)
            out[np.uint64(line + k)] = drop
            voltage += drop
        if axis == 2:
            for k in range(0, nz, max(nz - 1, 1)):  # the first and the last, which may be the same
                drop = line_drop(bands, band, row + k, flux, line + k, steps_round(k, nz, 1))
                out[line + k] = drop
                voltage += drop
    return voltage


@kernel
def fill_drops(start: int, stop: int, links: Links, drops: Array, voltages: Array) -> None:
    """Write KΦ into `drops` for the planes across x from `start` to `stop`, and its sums into `voltages`: (nx, 3)."""
    for i in range(start, stop):
        for axis in range(3):
            voltages[i, axis] = plane_drops(links, axis, i, drops)
