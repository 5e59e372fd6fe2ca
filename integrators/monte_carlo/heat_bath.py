"""Heat-bath moves of the transverse field. They keep Gauss's law, and are always accepted."""

import math

import numpy as np

from integrators.field import OWN, Field, Links, line_drop, steps_round
from maggs._runtime import inlined, kernel, run_threaded
from maggs._types import Array
from maggs.lattice import after

_NUMBERS_PER_STREAM = 2**15


def normal_numbers(count: int, rng: np.random.Generator) -> Array:
    """Many are drawn on threads, in streams whose length does not depend on how many threads there are."""
    if count < 2 * _NUMBERS_PER_STREAM:
        return rng.standard_normal(count)
    numbers = np.empty(count)
    parts = np.array_split(numbers, count // (2 * _NUMBERS_PER_STREAM) * 2)
    streams = [np.random.Generator(np.random.SFC64(seed)) for seed in rng.integers(2**63, size=len(parts)).tolist()]

    def draw(start: int, stop: int) -> None:
        for stream, part in zip(streams[start:stop], parts[start:stop], strict=True):
            stream.standard_normal(out=part)

    run_threaded(draw, len(parts), 5 * count)
    return numbers


def thermalise(field: Field, kT: float, rng: np.random.Generator) -> None:
    """Add a thermal transverse field, whose long waves plaquette moves would build only slowly."""
    flux = field.links.flux
    noise = rng.standard_normal(flux.shape) * np.sqrt(kT / field.resistances)
    noise[np.equal(flux.shape[1:], 1)] = 0
    flux += field.transverse_part(noise)


def shift_field(field: Field, kT: float, rng: np.random.Generator) -> None:
    """Resample the mean of each component, which makes the boundaries conducting."""
    for count, flux, resistances in zip(field.grid.shape, field.links.flux, field.resistances, strict=True):
        if count > 1:
            stiffness = resistances.mean() * flux.size
            flux += rng.normal(-(flux * resistances).sum() / stiffness, math.sqrt(kT / stiffness))


def shift_lines(field: Field, axis: int, kT: float, rng: np.random.Generator) -> None:
    """The same for each line of links along an axis: lines through different media then need not move as one."""
    flux, resistances = field.links.flux[axis], field.resistances[axis]
    stiffness = resistances.sum(axis, keepdims=True) * (flux.shape[axis] // resistances.shape[axis])
    voltage = (flux * resistances).sum(axis, keepdims=True)
    flux += rng.standard_normal(voltage.shape) * np.sqrt(kT / stiffness) - voltage / stiffness


@inlined
def _resample(
    flat: Links,
    band: int,
    a: tuple[int, int],
    b: tuple[int, int],
    along_a: tuple[int, int, int],
    along_b: tuple[int, int, int],
    kT: float,
    noise: float,
) -> None:
    """The plaquette spanned by two links that leave one node. Each comes as its index and its row in the bands.

    The steps along it lead to the link before, to that after, and to the row after.
    """
    flux, bands = flat
    across, back = (b[0] + along_a[1], b[1] + along_a[2]), (a[0] + along_b[1], a[1] + along_b[2])
    circulation = stiffness = 0.0
    for (link, row), steps, sign in ((a, along_a, 1), (across, along_b, 1), (back, along_a, -1), (b, along_b, -1)):
        circulation += sign * line_drop(bands, band, row, flux, link, steps[:2])
        stiffness += bands[np.uint64(row + OWN * band)]
    change = noise * math.sqrt(kT / stiffness) - circulation * (1 / stiffness)
    flux[np.uint64(a[0])] += change
    flux[np.uint64(across[0])] += change
    flux[np.uint64(back[0])] -= change
    flux[np.uint64(b[0])] -= change


@inlined
def _steps(index: int, count: int, stride: int, row_stride: int) -> tuple[int, int, int]:
    back, forth = steps_round(index, count, stride)
    return back, forth, (after(index, count) - index) * row_stride


@kernel
def _resample_regions(
    start: int, stop: int, links: Links, regions: Array, noise: Array, starts: Array, kT: float
) -> None:
    (_, nx, ny, nz), (_, _, bands_x, bands_y, _) = links.flux.shape, links.bands.shape
    flat, nodes, band = Links(links.flux.reshape(-1), links.bands.reshape(-1)), nx * ny * nz, bands_x * bands_y * nz
    row_x, row_y = bands_y * nz * (bands_x > 1), nz * (bands_y > 1)
    for region in range(start, stop):
        used = starts[region]
        for di, dj in np.ndindex(regions[region, 3], regions[region, 4]):
            i, j, k = (regions[region, 0] + di) % nx, (regions[region, 1] + dj) % ny, regions[region, 2] % nz
            along_x, along_y = _steps(i, nx, ny * nz, row_x), _steps(j, ny, nz, row_y)
            for _ in range(regions[region, 5]):
                link, row, along_z = (i * ny + j) * nz + k, i * row_x + j * row_y + k, _steps(k, nz, 1, 1)
                x, y, z = (link, row), (link + nodes, row + 3 * band), (link + 2 * nodes, row + 6 * band)
                _resample(flat, band, x, y, along_x, along_y, kT, noise[np.uint64(used)])
                if nz > 1:
                    _resample(flat, band, y, z, along_y, along_z, kT, noise[np.uint64(used + 1)])
                    _resample(flat, band, z, x, along_z, along_x, kT, noise[np.uint64(used + 2)])
                k, used = after(k, nz), used + (3 if nz > 1 else 1)


def resample_plaquettes(
    links: Links, regions: Array, groups: Array, colours: int, kT: float, rng: np.random.Generator
) -> None:
    """Resample every plaquette in `regions`: rows of a first node and a size.

    `groups` says where each group of regions starts. Those of one of the `colours` may be done at once.
    """
    starts = np.append(0, np.cumsum(regions[:, 3:].prod(axis=1))) * (3 if links.flux.shape[3] > 1 else 1)
    noise, count = normal_numbers(starts[-1], rng), (len(groups) - 1) // colours

    def resample(start: int, stop: int, first: int) -> None:
        _resample_regions(groups[first + start], groups[first + stop], links, regions, noise, starts, kT)

    for colour in range(colours):
        run_threaded(resample, count, 10 * len(noise) / colours, colour * count)


def resample_planes(links: Links, first: int, count: int, kT: float, rng: np.random.Generator) -> None:
    """Every plaquette of some planes across x, in order."""
    regions = np.array([[first, 0, 0, count, *links.flux.shape[2:]]])
    resample_plaquettes(links, regions, np.arange(2), 1, kT, rng)
