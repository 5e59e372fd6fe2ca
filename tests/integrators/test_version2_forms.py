"""Checkpoints of version 2 in each of their forms.

Commit 4987d1f wrote each file after 7 steps with the seed 1, and then the positions 3 steps later.
Never write them again.
"""

import json
from contextlib import nullcontext
from pathlib import Path

import numpy as np
import pytest
from ase import Atoms, units
from ase.calculators.lj import LennardJones
from ase.constraints import FixAtoms, FixBondLengths
from chains import NACL, bead_chain, salt_between

from integrators import (
    LatticeMonteCarlo,
    MaxwellDynamics,
    MonteCarlo,
    Reservoir,
    ShortRange,
    Titration,
    fene,
    harmonic,
    wca,
)
from maggs import DielectricSlab, DielectricSphere

FOLDER = Path(__file__).parent / "version2"
CELL = (15, 16, 18)
SLAB = (True, True, False)
SLIT = {"walls": {"z": (1, 17)}}
CHARGED_SLIT = SLIT | {"wall_charges": {"z": (1e-3, -1e-3)}}
STEP = {"timestep": 2 * units.fs, "spacing": 1.5}


def ramp(x, y, z):
    return 60 + 15 * np.sin(2 * np.pi * z / 18) + 5 * np.cos(2 * np.pi * x / 15)


def salt(pbc=True):
    atoms = salt_between(CELL, (2, 16), 2)
    atoms.pbc = pbc
    return atoms


def open_salt():
    return salt(SLAB)


def shifted_salt():
    atoms = salt()
    atoms.set_celldisp([-3, 0, -7])
    return atoms


def salt_and_colloid():
    atoms = salt() + Atoms("Au", [(7.5, 8, 9)], charges=[0])
    atoms.constraints = FixAtoms([8])
    return atoms


def ions_round_a_colloid():
    places = [(7.5, 8, 9), (1, 1, 1), (2, 14, 15), (13, 2, 8)]
    atoms = Atoms("AuNa2Cl", places, charges=[-1, 1, 1, -1], cell=CELL, pbc=True, constraint=FixAtoms([0]))
    atoms.calc = ShortRange({("Au", element): wca(6.2, 0.03) for element in ("Na", "Cl")})
    return atoms


def chain_in_salt(charge=0.0):
    chain, bonds = bead_chain(5, 3.2, start=(1, 8, 9), charge=charge)
    atoms = chain + salt()
    atoms.cell, atoms.pbc = CELL, True
    angles = np.column_stack([bonds[:-1], bonds[1:, 1]])
    atoms.calc = ShortRange(wca(3.0, 0.02), bonds=[(fene(0.07, 5), bonds)], angles=[(harmonic(0.05, 2.5), angles)])
    return atoms


def charged_chain_in_salt():
    return chain_in_salt(charge=-0.2)


def soft_salt():
    atoms = salt()
    atoms.calc = LennardJones(sigma=3, epsilon=0.01, rc=7)
    return atoms


def rigid_pairs():
    atoms = soft_salt()
    atoms.positions[1::2] = atoms.positions[::2] + np.array([0, 0, 2.5])
    atoms.constraints = FixBondLengths([(0, 1), (2, 3), (4, 5), (6, 7)])
    return atoms


COLLOID = DielectricSphere((7.5, 8, 9), 3, 2, 78)
RESERVOIR = Reservoir(NACL, 0.5, 2.0)
TITRATION = Titration(range(5), 4, 4.5, "Na", 2.0)
FORMS = {  # the integrator, what makes its atoms, its permittivity, and other arguments
    "lattice": (LatticeMonteCarlo, salt, 80, {"shape": (4, 4, 4)}),
    "lattice-slab": (LatticeMonteCarlo, salt, DielectricSlab(3, 6, 40, 80), {"shape": (4, 4, 4)}),
    "uniform": (MonteCarlo, salt, 80, {}),
    "lj": (MonteCarlo, salt, 80, {"potential": "lj", "epsilon": 0.01, "cutoff": 2.0}),
    "walls": (MonteCarlo, salt, 80, CHARGED_SLIT | {"applied_field": (0, 0, 1e-3)}),
    "walls-dielectric": (MonteCarlo, open_salt, DielectricSlab(9, 16, 78, 2), CHARGED_SLIT),
    "walls-metal": (MonteCarlo, open_salt, DielectricSlab(9, 16, 78, 1e5), SLIT | {"applied_field": (0, 0, 1e-6)}),
    "map-slab-shells": (MonteCarlo, salt, DielectricSlab(0.4, 5, 30, 78, width=2), {"born_radii": 2.0}),
    "map-sphere": (MonteCarlo, salt_and_colloid, DielectricSphere((7.5, 8, 9), 1, 40, 80), {"spacing": 1.5}),
    "map-colloid": (MonteCarlo, ions_round_a_colloid, COLLOID, {"diameters": [6, 4, 4, 4]}),
    "map-array": (MonteCarlo, salt, ramp(*np.indices((10, 8, 12)) * 1.5), {"spacing": 1.5}),
    "map-celldisp-shells": (MonteCarlo, shifted_salt, ramp, {"spacing": 1.5, "born_radii": 2.0}),
    "map-open": (
        MonteCarlo,
        open_salt,
        DielectricSphere((3, 3, -3), 3, 2, 78),
        CHARGED_SLIT | {"spacing": 1.5, "applied_field": (0, 0, 1e-3)},
    ),
    "reservoir": (MonteCarlo, salt, 80, {"moves": [RESERVOIR]}),
    "reservoir-walls": (MonteCarlo, open_salt, DielectricSlab(9, 16, 78, 2), SLIT | {"moves": [RESERVOIR]}),
    "chain": (MonteCarlo, charged_chain_in_salt, 80, {"exclusions": [(0, 1), (1, 3, 0.5)]}),
    "titration": (MonteCarlo, chain_in_salt, 80, {"moves": [TITRATION, RESERVOIR]}),
    "maxwell": (MaxwellDynamics, soft_salt, 80, STEP),
    "maxwell-energy-conserving": (MaxwellDynamics, soft_salt, 80, STEP | {"temperature_K": None}),
    "maxwell-slab": (MaxwellDynamics, soft_salt, DielectricSlab(0, 4, 40, 80, width=1), STEP | {"born_radii": 2.0}),
    "maxwell-map": (MaxwellDynamics, soft_salt, ramp, STEP | {"applied_field": (0, 0, 1e-3)}),
    "maxwell-colloid": (MaxwellDynamics, ions_round_a_colloid, COLLOID, {"timestep": 2 * units.fs}),
    "maxwell-rigid": (MaxwellDynamics, rigid_pairs, 80, STEP | {"exclusions": [(0, 1), (2, 3), (4, 5), (6, 7)]}),
}


def make(name, seed):
    kind, make_atoms, permittivity, options = FORMS[name]
    defaults = {"temperature_K": 600} | ({"diameters": 2.0} if kind is MonteCarlo else {})
    return kind(make_atoms(), permittivity=permittivity, rng=np.random.default_rng(seed), **defaults | options)


@pytest.mark.filterwarnings("ignore:ions (come within|can go from)", "ignore:the atoms and the walls have a net")
@pytest.mark.parametrize("name", FORMS)
def test_each_form_opens_whole_and_goes_on(name):
    saved = dict(np.load(FOLDER / f"{name}.npz"))
    header = json.loads(saved["header"].tobytes())
    run = make(name, seed=5)
    run.load_checkpoint(FOLDER / f"{name}.npz")
    assert header["version"] == 2 and run.nsteps == 7
    assert np.array_equal(run.atoms.positions, saved["cartesian"])
    assert run.rng.bit_generator.state == header["rng"]
    assert np.array_equal(run._field.links.flux, saved["flux"])
    if isinstance(run, MonteCarlo):
        assert np.array_equal(run.atoms.get_initial_charges(), saved["charges"])
        assert run.step_size == saved["steps"].max()
        assert run.acceptance == header["accepted"] / header["attempted"]
    if isinstance(run, MaxwellDynamics):
        assert np.array_equal(run.atoms.get_momenta(), saved["momenta"])

    assert run.run(3) and run.get_gauss_residual() < 1e-11
    assert run.atoms.positions == pytest.approx(np.load(FOLDER / "after_three_steps.npz")[name], abs=1e-6)


def test_an_annealed_run_says_at_which_temperature_it_opens():
    """Version 2 kept only the last temperature."""
    run = make("maxwell", seed=5)
    with pytest.raises(ValueError, match=r"other temperature \(350 K, and this run has 600 K\)"):
        run.load_checkpoint(FOLDER / "maxwell-annealed.npz")
    run.set_temperature(350)
    run.load_checkpoint(FOLDER / "maxwell-annealed.npz")
    assert np.array_equal(run.atoms.get_momenta(), np.load(FOLDER / "maxwell-annealed.npz")["momenta"])
    assert run.run(3) and run.nsteps == 10 and run.get_gauss_residual() < 1e-11


KBR = Reservoir(Atoms("KBr", charges=[1, -1]), 0.5, 2.0)
BATHS = {  # in which version 2 made other moves than today's
    "bath-without-sodium": [Titration(range(5), 4, 6, diameter=2.0), KBR],
    "bath-of-two-salts": [RESERVOIR, KBR],
}


def in_a_bath(name, seed):
    return MonteCarlo(chain_in_salt()[:5], 600, 80, 2.0, seed, moves=BATHS[name])


@pytest.mark.parametrize("name", BATHS)
def test_runs_in_other_baths_open_whole(name):
    saved, run = np.load(FOLDER / f"{name}.npz"), in_a_bath(name, seed=5)
    with pytest.warns(RuntimeWarning, match=r"Na\(\+1\) counter-ions") if "sodium" in name else nullcontext():
        run.load_checkpoint(FOLDER / f"{name}.npz")
    assert np.array_equal(run.atoms.positions, saved["cartesian"])
    assert np.array_equal(run.atoms.get_initial_charges(), saved["charges"])
    assert np.array_equal(run._field.links.flux, saved["flux"])
    assert run.run(3) and run.get_gauss_residual() < 1e-11
