"""Heat-bath moves of the transverse field. They keep Gauss's law, and are always accepted."""

import math

import numpy as np

from integrators.field import Field, Links, mixed_drop
from maggs._runtime import allocating_kernel, inlined
from maggs._types import Array
from maggs.lattice import after, before


def thermalise(field: Field, kT: float, rng: np.random.Generator) -> None:
    """Add a thermal transverse field, whose long waves plaquette moves would build only slowly."""
    flux, root, _ = field.links
    noise = rng.standard_normal(flux.shape) * math.sqrt(kT) / root
    noise[np.equal(flux.shape[1:], 1)] = 0
    flux += field.transverse_part(noise)


def shift_field(field: Field, kT: float, rng: np.random.Generator) -> None:
    """Resample the mean of each component, which makes the boundaries conducting."""
    for count, flux, drops in zip(field.grid.shape, field.links.flux, field.drops_of_shift, strict=True):
        if count > 1:
            stiffness = drops.sum()
            flux += rng.normal(-np.einsum("ijk,ijk->", flux, drops) / stiffness, math.sqrt(kT / stiffness))


@inlined
def _steps(index: int, count: int, stride: int) -> tuple[int, int]:
    return (before(index, count) - index) * stride, (after(index, count) - index) * stride


@inlined
def _resample(
    flat: Links, a: int, b: int, along_a: tuple[int, int], along_b: tuple[int, int], kT: float, noise: float
) -> None:
    """The plaquette spanned by the links `a` and `b` that leave one node."""
    flux, root, mixing = flat
    across, back = b + along_a[1], a + along_b[1]
    circulation = (
        mixed_drop(flux, root, mixing, a + along_a[0], a, a + along_a[1])
        + mixed_drop(flux, root, mixing, across + along_b[0], across, across + along_b[1])
        - mixed_drop(flux, root, mixing, back + along_a[0], back, back + along_a[1])
        - mixed_drop(flux, root, mixing, b + along_b[0], b, b + along_b[1])
    )
    compliance = 1 / ((1 - 2 * mixing) * (root[a] ** 2 + root[across] ** 2 + root[back] ** 2 + root[b] ** 2))
    change = noise * math.sqrt(kT * compliance) - circulation * compliance
    flux[a] += change
    flux[across] += change
    flux[back] -= change
    flux[b] -= change


@allocating_kernel
def resample_plaquettes(
    links: Links, corners: Array, size: tuple[int, ...], kT: float, rng: np.random.Generator
) -> None:
    """Resample every plaquette in the blocks of `size` nodes that start at `corners`."""
    _, nx, ny, nz = links.flux.shape
    flat, nodes = Links(links.flux.reshape(-1), links.root.reshape(-1), links.mixing), nx * ny * nz
    for block in range(len(corners)):
        for di, dj in np.ndindex(size[0], size[1]):
            i, j, k = (corners[block, 0] + di) % nx, (corners[block, 1] + dj) % ny, corners[block, 2] % nz
            along_x, along_y = _steps(i, nx, ny * nz), _steps(j, ny, nz)
            for _ in range(size[2]):
                x, along_z = (i * ny + j) * nz + k, _steps(k, nz, 1)
                y, z = x + nodes, x + 2 * nodes
                _resample(flat, x, y, along_x, along_y, kT, rng.standard_normal())
                if nz > 1:
                    _resample(flat, y, z, along_y, along_z, kT, rng.standard_normal())
                    _resample(flat, z, x, along_z, along_x, kT, rng.standard_normal())
                k = after(k, nz)
