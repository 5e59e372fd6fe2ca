"""Heat-bath moves of the transverse field, the part that carries no charge.

Each move adds the same flux s to every link of a closed loop, so it keeps Gauss's law. The field's energy is then
E + V s + ½ S s², where the voltage V is the sum of the potential's drops round the loop, and S is the loop's
stiffness. So s can be drawn from its exact Boltzmann distribution, a Gaussian of mean −V/S and variance kT/S, and is
always accepted. The loops are plaquettes (squares of four links), and lines of links through the periodic cell.

Fluxes are in e, voltages in V, stiffnesses in eV/e², and kT in eV.
"""

import math

import numpy as np

from integrators.field import OWN, Field, Links, line_drop, steps_round
from maggs._runtime import inlined, kernel, run_threaded
from maggs._types import Array
from maggs.lattice import after

_NUMBERS_PER_STREAM = 2**15
# Estimates of the time that a step takes, from which `run_threaded` chooses how many threads to use.
_NANOSECONDS_PER_NUMBER = 5
_NANOSECONDS_PER_PLAQUETTE = 10

LinkIndices = tuple[int, int]  # of one link: in the flattened flux, and in the flattened bands of the energy's matrix
# What to add to those indices along one axis: for the link before, for the link after, and for the bands after.
IndexSteps = tuple[int, int, int]


def normal_numbers(count: int, rng: np.random.Generator) -> Array:
    """Draw `count` standard normal numbers.

    Many numbers are drawn on threads, in streams whose length does not depend on how many threads there are.
    """
    if count < 2 * _NUMBERS_PER_STREAM:
        return rng.standard_normal(count)
    numbers = np.empty(count)
    stream_count = count // (2 * _NUMBERS_PER_STREAM) * 2
    parts = np.array_split(numbers, stream_count)
    seeds = rng.integers(2**63, size=stream_count).tolist()
    streams = [np.random.Generator(np.random.SFC64(seed)) for seed in seeds]

    def draw(start: int, stop: int) -> None:
        for stream, part in zip(streams[start:stop], parts[start:stop], strict=True):
            stream.standard_normal(out=part)

    run_threaded(draw, stream_count, _NANOSECONDS_PER_NUMBER * count)
    return numbers


def thermalise(field: Field, kT: float, rng: np.random.Generator) -> None:
    """Add a thermal transverse field, whose long waves plaquette moves would build only slowly.

    It is the transverse part of white noise with the variance kT/r on a link of resistance r.
    """
    flux = field.links.flux
    noise = rng.standard_normal(flux.shape) * np.sqrt(kT / field.resistances)
    has_one_node = np.equal(flux.shape[1:], 1)
    noise[has_one_node] = 0  # A 2D lattice has no field along its third axis.
    flux += field.transverse_part(noise)


def shift_field(field: Field, kT: float, rng: np.random.Generator) -> None:
    """Resample the mean of each component of the field, which makes the boundaries conducting."""
    for nodes, flux, resistances in zip(field.grid.shape, field.links.flux, field.resistances, strict=True):
        if nodes > 1:
            stiffness = resistances.mean() * flux.size
            voltage = (flux * resistances).sum()
            flux += rng.normal(-voltage / stiffness, math.sqrt(kT / stiffness))


def shift_lines(field: Field, axis: int, kT: float, rng: np.random.Generator) -> None:
    """Resample the mean flux of each line of links along an axis.

    This does what `shift_field` does, but lines through different media need not move as one.
    """
    flux = field.links.flux[axis]
    resistances = field.resistances[axis]
    repeats = flux.shape[axis] // resistances.shape[axis]  # Resistances that do not vary along it are stored once.
    stiffness = resistances.sum(axis, keepdims=True) * repeats
    voltage = (flux * resistances).sum(axis, keepdims=True)
    flux += rng.standard_normal(voltage.shape) * np.sqrt(kT / stiffness) - voltage / stiffness


@inlined
def _resample_plaquette(
    flat_links: Links,
    band_size: int,
    link_a: LinkIndices,
    link_b: LinkIndices,
    along_a: IndexSteps,
    along_b: IndexSteps,
    kT: float,
    noise: float,
) -> None:
    """Resample the plaquette of two links that leave one node along the axes a and b. `noise` is standard normal.

    The loop runs forwards along `link_a` and the far link along b, and backwards along the other two.
    """
    flux, bands = flat_links
    far_b = (link_b[0] + along_a[1], link_b[1] + along_a[2])
    far_a = (link_a[0] + along_b[1], link_a[1] + along_b[2])
    loop = ((link_a, along_a, 1), (far_b, along_b, 1), (far_a, along_a, -1), (link_b, along_b, -1))
    voltage = 0.0
    stiffness = 0.0
    for (link, row), steps, sign in loop:
        voltage += sign * line_drop(bands, band_size, row, flux, link, steps[:2])
        stiffness += bands[np.uint64(row + OWN * band_size)]
    change = noise * math.sqrt(kT / stiffness) - voltage * (1 / stiffness)
    flux[np.uint64(link_a[0])] += change
    flux[np.uint64(far_b[0])] += change
    flux[np.uint64(far_a[0])] -= change
    flux[np.uint64(link_b[0])] -= change


@inlined
def _index_steps(node: int, nodes: int, flux_stride: int, band_stride: int) -> IndexSteps:
    """Return the steps from one `node` to its neighbours, along a periodic axis of so many `nodes`."""
    back, forth = steps_round(node, nodes, flux_stride)
    return back, forth, (after(node, nodes) - node) * band_stride


@kernel
def _resample_regions(
    start: int, stop: int, links: Links, regions: Array, noise: Array, noise_starts: Array, kT: float
) -> None:
    """Resample the plaquettes at each node of the regions `start` to `stop`: three a node, or one in 2D.

    Each region uses the `noise` from its entry of `noise_starts` on.
    """
    _, nx, ny, nz = links.flux.shape
    _, _, bands_x, bands_y, _ = links.bands.shape
    flat_links = Links(links.flux.reshape(-1), links.bands.reshape(-1))
    nodes = nx * ny * nz
    band_size = bands_x * bands_y * nz
    # Bands that do not vary along x or y are stored once, so a step that way stays on the same row.
    band_stride_x = bands_y * nz if bands_x > 1 else 0
    band_stride_y = nz if bands_y > 1 else 0
    plaquettes_per_node = 3 if nz > 1 else 1
    for region in range(start, stop):
        used = noise_starts[region]
        for di, dj in np.ndindex(regions[region, 3], regions[region, 4]):
            i = (regions[region, 0] + di) % nx
            j = (regions[region, 1] + dj) % ny
            k = regions[region, 2] % nz
            along_x = _index_steps(i, nx, ny * nz, band_stride_x)
            along_y = _index_steps(j, ny, nz, band_stride_y)
            for _ in range(regions[region, 5]):
                along_z = _index_steps(k, nz, 1, 1)
                node = (i * ny + j) * nz + k
                row = i * band_stride_x + j * band_stride_y + k
                # Each axis has one link a node, and three bands.
                x = (node, row)
                y = (node + nodes, row + 3 * band_size)
                z = (node + 2 * nodes, row + 6 * band_size)
                _resample_plaquette(flat_links, band_size, x, y, along_x, along_y, kT, noise[np.uint64(used)])
                if nz > 1:
                    _resample_plaquette(flat_links, band_size, y, z, along_y, along_z, kT, noise[np.uint64(used + 1)])
                    _resample_plaquette(flat_links, band_size, z, x, along_z, along_x, kT, noise[np.uint64(used + 2)])
                k = after(k, nz)
                used += plaquettes_per_node


def resample_plaquettes(
    links: Links, regions: Array, block_starts: Array, colours: int, kT: float, rng: np.random.Generator
) -> None:
    """Resample every plaquette in some boxes of nodes.

    Args:
        regions: (regions, 6): the first node and the size of each box, sorted by block.
        block_starts: (blocks + 1,): where each block's regions start.
        colours: how many colours the blocks have. Those of one colour follow each other, and may be done at once.
    """
    plaquettes_per_node = 3 if links.flux.shape[3] > 1 else 1
    region_nodes = regions[:, 3:].prod(axis=1)
    noise_starts = np.append(0, np.cumsum(region_nodes)) * plaquettes_per_node
    noise = normal_numbers(noise_starts[-1], rng)
    blocks_per_colour = (len(block_starts) - 1) // colours
    work = _NANOSECONDS_PER_PLAQUETTE * len(noise) / colours

    def resample_blocks(start: int, stop: int, first_block: int) -> None:
        first_region = block_starts[first_block + start]
        stop_region = block_starts[first_block + stop]
        _resample_regions(first_region, stop_region, links, regions, noise, noise_starts, kT)

    for colour in range(colours):
        run_threaded(resample_blocks, blocks_per_colour, work, colour * blocks_per_colour)


def resample_planes(links: Links, first: int, count: int, kT: float, rng: np.random.Generator) -> None:
    """Resample every plaquette of `count` planes of nodes across x, in order, from the plane `first` on."""
    _, _, ny, nz = links.flux.shape
    slab = np.array([[first, 0, 0, count, ny, nz]])
    resample_plaquettes(links, slab, block_starts=np.arange(2), colours=1, kT=kT, rng=rng)
