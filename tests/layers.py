"""Point charges in flat layers, periodic along x and y: a slow, obvious sum over waves."""

import numpy as np
from ewald import COULOMB
from scipy.special import erfc


def _green(k, heights, edges, values, periodic):
    """G(k; z, z′) among the heights, from the exact conductances of each uniform stretch between them."""
    points = np.union1d(edges, heights)
    widths, inside = np.diff(points), np.asarray(values)[np.searchsorted(edges, points[:-1], "right") - 1]
    count = len(widths) + (not periodic)
    matrix = np.zeros((len(k), count, count))
    for a, (width, value) in enumerate(zip(widths, inside, strict=True)):
        b, own, mutual = (a + 1) % count, value * k / np.tanh(k * width), value * k / np.sinh((k * width).clip(0, 500))
        matrix[:, a, a] += own
        matrix[:, b, b] += own
        matrix[:, a, b] -= mutual
        matrix[:, b, a] -= mutual
    if not periodic:
        matrix[:, 0, 0] += inside[0] * k
        matrix[:, -1, -1] += inside[-1] * k
    rows = np.searchsorted(points, heights)
    return np.linalg.inv(matrix)[:, rows[:, None], rows]


def layered_energy(positions, charges, sides, edges, values, periodic=True, sheets=()):
    """For charges that all lie in one layer, and sheets of (height, e/Å²). ε is `values` between the `edges`.

    Those span one period, which then has a uniform background, or else the outer layers go on for ever and the
    whole is neutral.
    """
    (x, y, z), q, area = np.transpose(positions), np.array(charges, float), sides[0] * sides[1]
    own = values[np.searchsorted(edges, z[0]) - 1]
    gap = np.abs(z[:, None] - np.array(edges)).min()
    alpha = 7 / min(sides)
    top = max(12 * alpha, 6 / gap)
    kx, ky = np.meshgrid(*(2 * np.pi / side * np.arange(-(n := int(top * side / 6)), n + 1) for side in sides))
    kx, ky = (part[(kx**2 + ky**2 > 0) & (kx**2 + ky**2 < top**2)] for part in (kx, ky))
    k, dz = np.hypot(kx, ky)[:, None, None], np.abs(z[:, None] - z)
    unique, back = np.unique(k.round(12), return_inverse=True)
    # The images, wave by wave; and the direct part by Ewald's sum in two dimensions.
    images = _green(unique, z, edges, values, periodic)[back.ravel()] - np.exp(-k * dz) / (2 * own * k)
    direct = sum(np.exp((s * k * dz).clip(max=500)) * erfc(k / (2 * alpha) + s * alpha * dz) for s in (1, -1))
    phases = q * np.exp(1j * (np.outer(kx, x) + np.outer(ky, y)))
    energy = 2 * np.pi / area * np.einsum("ki,kij,kj->", phases, images + direct / (4 * own * k), phases.conj()).real
    dx, dy = ((p[:, None] - p + side / 2) % side - side / 2 for p, side in zip((x, y), sides, strict=True))
    r = np.sqrt(dx**2 + dy**2 + dz**2) + np.diag(np.full(len(q), np.inf))
    flat = 2 * np.pi / area * (dz * erfc(alpha * dz) - np.exp(-((alpha * dz) ** 2)) / (alpha * np.sqrt(np.pi)))
    energy += (0.5 * q @ (erfc(alpha * r) / r + flat) @ q - alpha / np.sqrt(np.pi) * q @ q) / own

    # What is uniform along the layers: ∫ D²/2ε, with D from Gauss's law.
    heights, amounts = np.append(z, [s[0] for s in sheets]), np.append(q / area, [s[1] for s in sheets])
    cuts = np.union1d(np.linspace(edges[0], edges[-1], 20001), [*edges, *heights])
    middles = (cuts[1:] + cuts[:-1]) / 2
    resistance = np.diff(cuts) / np.asarray(values)[np.searchsorted(edges, middles) - 1]
    flux = (middles[:, None] > heights) @ amounts
    if periodic:
        flux -= amounts.sum() * (middles - edges[0]) / (edges[-1] - edges[0])
        flux -= flux @ resistance / resistance.sum()
    return COULOMB * (energy + 2 * np.pi * area * flux**2 @ resistance)
