"""A slow, obvious sampler of one weak polyelectrolyte and its counter-ions. It shares no code with maggs.

Beads and ions are hard spheres in a periodic cube. Beads are joined by springs. Energies are in kT.
"""

import numpy as np
from ewald import ewald_at
from numba import njit

POINTS = 13  # of the table, from the centre to a face


def image_table(side):
    """The periodic potential of a unit charge, less 1/r."""
    points = np.indices((POINTS,) * 3).reshape(3, -1).T * side / (2 * POINTS - 2) + 1e-4
    potential = ewald_at(points, np.zeros((1, 3)), np.ones(1), side * np.eye(3))[0]
    return (potential - 1 / np.linalg.norm(points, axis=1)).reshape((POINTS,) * 3)


@njit
def _energy(atom, x, q, present, table, side, bjerrum, diameter, spring, rest):
    """Of all terms that hold this atom."""
    energy, beads = 0.5 * bjerrum * q[atom] ** 2 * table[0, 0, 0], len(x) // 2
    for other in range(len(x)):
        if other != atom and present[other]:
            a, b, c = x[atom, 0] - x[other, 0], x[atom, 1] - x[other, 1], x[atom, 2] - x[other, 2]
            a, b, c = (
                abs(a - side * np.rint(a / side)),
                abs(b - side * np.rint(b / side)),
                abs(c - side * np.rint(c / side)),
            )
            r = np.sqrt(a * a + b * b + c * c)
            if r < diameter:
                return np.inf
            per_length, images = (2 * POINTS - 2) / side * (1 - 1e-12), 0.0
            u, v, w = a * per_length, b * per_length, c * per_length
            for i in range(int(u), int(u) + 2):
                for j in range(int(v), int(v) + 2):
                    for k in range(int(w), int(w) + 2):
                        images += table[i, j, k] * (1 - abs(u - i)) * (1 - abs(v - j)) * (1 - abs(w - k))
            energy += bjerrum * q[atom] * q[other] * (1 / r + images)
            if max(atom, other) < beads and abs(atom - other) == 1:
                energy += 0.5 * spring * (r - rest) ** 2
    return energy


@njit
def sample_chain(beads, model, log_constant, sweeps, rng):
    """Rows of the squared radius of gyration and the share of charged beads. Each bead has a counter-ion of its own.

    `model` holds the table, the side, the Bjerrum length, the diameter, and the springs' constant and length.
    """
    side, rest = model[1], model[5]
    x, q, present = np.zeros((2 * beads, 3)), np.zeros(2 * beads), np.arange(2 * beads) < beads
    x[:beads, 0], q[beads:], rows = rest * np.arange(beads), 1.0, np.empty((sweeps, 2))
    for sweep in range(sweeps):
        for atom in np.flatnonzero(present):
            old, before = x[atom].copy(), _energy(atom, x, q, present, *model)
            x[atom] += rng.uniform(-1, 1, 3) * (2.0 if atom < beads else 12.0)
            if not _energy(atom, x, q, present, *model) - before < rng.exponential(1.0):
                x[atom] = old
        site = rng.integers(0, beads)
        ion, charge = beads + site, q[site]
        if charge == 0:
            x[ion] = side * rng.random(3)
        present[ion], energies = False, np.zeros(2)
        for state in range(2):
            q[site] = -state
            energies[state] = _energy(site, x, q, present, *model)
        cost = energies[1] + _energy(ion, x, q, present, *model) - energies[0] - log_constant
        accepted = (cost if charge == 0 else -cost) < rng.exponential(1.0)
        present[ion] = (charge == 0) == accepted
        q[site] = -1.0 * present[ion]
        rows[sweep] = x[:beads, 0].var() + x[:beads, 1].var() + x[:beads, 2].var(), -q[:beads].mean()
    return rows
