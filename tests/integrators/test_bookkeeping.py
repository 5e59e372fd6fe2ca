"""Every kind of move pays the true change of the energy and keeps Gauss's law, in every kind of medium."""

import numpy as np
import pytest
from ase import Atoms
from ase.constraints import FixAtoms
from chains import NACL, bead_chain, salt_between

from integrators import MonteCarlo, Reservoir, ShortRange, Titration, fene, harmonic, wca
from maggs import DielectricSlab, DielectricSphere


def bump(x, y, z):
    return 50 + 20 * np.sin(2 * np.pi * x / 33) * np.cos(2 * np.pi * z / 40)


SLIT = {"walls": {"z": (2, 36)}}
BALL = DielectricSphere((16, 28, 20), 3, 2, 78)
MEDIA = {
    "uniform": (True, 60, {}),
    "charged walls in a field": (
        True,
        60,
        SLIT | {"wall_charges": {"z": (1e-3, -4e-3)}, "applied_field": (0, 0, 1e-3)},
    ),
    "slab": (True, DielectricSlab(39, 6, 2, 78), SLIT | {"wall_charges": {"z": (1e-3, 2e-3)}}),
    "open metal": ((1, 1, 0), DielectricSlab(19, 34, 78, 1e5), SLIT | {"applied_field": (0, 0, 1e-6)}),
    "soft slab with shells": (True, DielectricSlab(0.4, 5, 20, 78, width=2), {"born_radii": 2.0}),
    "sharp slab with shells": (True, DielectricSlab(0.4, 5, 30, 78), {"born_radii": {"C": 2, "Na": 1.5, "Cl": 2}}),
    "smooth map": (True, bump, {"born_radii": 2.0, "applied_field": (0, 0, 1e-3)} | SLIT),
    "open sphere": ((1, 1, 0), DielectricSphere((3, 3, -6), 5, 2, 78), SLIT | {"wall_charges": {"z": (1e-3, 0)}}),
    "images": (True, BALL, {"obstacles": [DielectricSphere(BALL.center, 4.5)], "applied_field": (0, 0, 1e-3)} | SLIT),
}


@pytest.mark.filterwarnings("ignore:the atoms and the walls have a net charge")
@pytest.mark.parametrize("medium", MEDIA)
def test_each_kind_of_move(medium):
    pbc, permittivity, options = MEDIA[medium]
    chain, bonds = bead_chain(9, 3.2, start=(2, 17, 19))
    atoms = chain + salt_between((33, 36, 40), (6, 34), 2) + Atoms("Au", [(9, 2, 37.5)], charges=[2])
    atoms.cell, atoms.pbc, atoms.constraints = (33, 36, 40), pbc, FixAtoms([len(atoms) - 1])
    angles = [(harmonic(0.05, 2.5), np.column_stack([bonds[:-1], bonds[1:, 1]]))]
    atoms.calc = ShortRange(wca(3.3, 0.02), bonds=[(fene(0.07, 5), bonds)], angles=angles, exclusions=[(0, 2, 0.5)])
    moves = [Reservoir(NACL, 0.3, 2.0), Titration(range(9), 4, 4.5, "Na", 2.0)]
    sampler = MonteCarlo(atoms, 300, permittivity, 2.0, 0, moves=moves, exclusions=[(0, 1), (3, 5, 0.3)], **options)
    sweeper = sampler._state

    def total():
        sampler._publish()
        constants = sampler._lattice._constant_for(sampler._particles)  # part of the activities
        assert sampler.get_gauss_residual() < 1e-11
        return atoms.get_potential_energy() + sampler._field.energy() + sampler._lattice.corrections()[0] - constants

    for move in (lambda rng: sweeper.displace(rng)[2], sweeper.move_chains, sweeper.exchange):
        sampler.equilibrate(10)
        before, added = total(), sum(move(sampler.rng) for _ in range(40))
        assert added != 0 and added == pytest.approx(total() - before, abs=1e-7)
    sampler.run(150)
    assert len(sampler.acceptance_by_move) == 8 and min(sampler.acceptance_by_move.values()) > 0.005
