"""A point charge's own energy where the permittivity is smooth but curved."""

import numpy as np
import pytest
from ase import Atoms
from ewald import COULOMB, relative_rms

from maggs import DielectricSlab, MaggsCalculator

SIDE, HEIGHT = 10.0, 24.0


def own_force(slab, height):
    """As a sum over waves along the layers, each from the admittances of 20,000 thin sheets on either side."""
    waves = 2 * np.pi / SIDE * np.hypot(*np.indices((129, 129)).reshape(2, -1) - 64)
    waves, counts = np.unique(waves[(waves > 0) & (waves < 40)].round(9), return_counts=True)
    thickness = 5e-4
    slopes, depths = np.tanh(waves * thickness), thickness * (np.arange(20_000)[::-1] + 0.5)

    def permittivity(z):
        return slab(0 * z, 0 * z, (z + HEIGHT / 2) % HEIGHT - HEIGHT / 2)

    def energy(z):
        total, own = 0, permittivity(np.array([z]))[0]
        for sheets in (permittivity(z + depths), permittivity(z - depths)):
            admittance = sheets[0]
            for sheet in sheets:
                admittance = sheet * (admittance + sheet * slopes) / (sheet + admittance * slopes)
            total += admittance
        excess = 1 / total - 0.5 / own
        beyond = excess[-1] * waves[-1] ** 2 / (2 * np.pi * 40)  # it falls as 1/k²
        # 3.900265 is Madelung's constant of a square lattice of charges in a plane.
        return COULOMB * (2 * np.pi * (counts @ (excess / waves) / SIDE**2 + beyond) - 3.900265 / (2 * own * SIDE))

    places = (np.arange(40_000) + 0.5) / 40_000
    weights = 1 / permittivity(height + places * HEIGHT)
    sheet = 4 * np.pi * COULOMB / SIDE**2 * np.average(places - 0.5, weights=weights) * weights[0]
    return sheet - (energy(height + 0.01) - energy(height - 0.01)) / 0.02


@pytest.mark.parametrize("height", [3.0, 5.0, 6.1])
def test_a_smooth_layer(height):
    slab = DielectricSlab(0, 6, 2, 78.5, width=2)
    atoms = Atoms("Na", [(3, 4, height)], charges=[1], cell=(SIDE, SIDE, HEIGHT), pbc=True)
    force = MaggsCalculator(permittivity=slab).get_forces(atoms)[0, 2]
    assert force == pytest.approx(own_force(slab, height), rel=0.03)


@pytest.mark.parametrize(
    "cell",
    [np.diag([9, 10, 11.0]), pytest.param(np.array([(10, 0, 0), (4, 9, 0), (-2, 3, 9.0)]), marks=pytest.mark.slow)],
)
@pytest.mark.slow
def test_the_default_spacing_is_converged(cell):
    def waves(x, y, z):
        a, b, c = 2 * np.pi * np.tensordot(np.linalg.inv(cell).T, [x, y, z], 1)
        return 30 + 12 * np.sin(a) * np.cos(b) + 8 * np.sin(c)

    atoms = Atoms("NaCl", scaled_positions=[(0.1, 0.3, 0.6), (0.66, 0.9, 0.2)], charges=[1, -1], cell=cell, pbc=True)
    default, fine = (MaggsCalculator(permittivity=waves, spacing=h).get_forces(atoms) for h in (None, 0.15))
    assert relative_rms(default, fine) < 0.03  # 0.2 if the curvature is ignored
