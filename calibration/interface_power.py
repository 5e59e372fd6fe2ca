"""How much conductance a link at a slant to a sharp interface gets back: so much that a sphere has its images."""

import itertools

import numpy as np
from ase import Atoms

import maggs
from calibration.fitting import fit
from maggs._units import COULOMB
from maggs.media.fixed_maps import interfaces

CENTRE, RADIUS = np.array([0.1, 0.2, 0.33]), 6.0  # Å
GAPS = (-1.5, -0.7, 0.7, 1.5)  # Å, from the surface outwards
CONTRASTS = ((2.0, 78.5), (78.5, 2.0))  # inside, outside


def image_energy(distance: float, inside: float, outside: float) -> float:
    """Of a unit charge at this distance from the centre, in eV, by Kirkwood's series."""
    n = np.arange(400)
    denominators = n * inside + (n + 1) * outside
    if distance < RADIUS:
        terms = (n + 1) * (inside - outside) / inside * (distance / RADIUS) ** (2 * n)
    else:
        terms = n * (outside - inside) / outside * (RADIUS / distance) ** (2 * n + 2)
    return COULOMB / (2 * RADIUS) * float((terms / denominators).sum())


def errors() -> list[float]:
    """Of that energy at the default spacing, on both sides of the surface and in six directions, in per cent."""
    directions = np.random.default_rng(0).normal(size=(6, 3))
    directions /= np.linalg.norm(directions, axis=1)[:, None]
    found = []
    for inside, outside in CONTRASTS:
        sphere = maggs.DielectricSphere(CENTRE, RADIUS, inside, outside)
        medium = maggs.Continuum(Atoms("X", [CENTRE]), sphere)
        for direction, gap in itertools.product(directions, GAPS):
            energy = medium.solve([1.0], [CENTRE + (RADIUS + gap) * direction]).energy
            found.append(100 * (energy / image_energy(RADIUS + gap, inside, outside) - 1))
    return found


if __name__ == "__main__":
    fit(interfaces, "COSINE_POWER", [2.0, 3.0, 4.0, 6.0, 8.0], errors, "%")
