"""Checkpoints of version 1 in their other forms. Commit a79fc05 wrote each after 7 steps: never write them again."""

import json
from pathlib import Path

import numpy as np
import pytest
from ase import units
from ase.calculators.lj import LennardJones
from electrolytes import salt_on_a_lattice

from integrators import LatticeMonteCarlo, MaxwellDynamics, MonteCarlo
from maggs import DielectricSlab, DielectricSphere


def ramp(x, y, z):
    return 60 + 15 * np.sin(z / 2.4) + 5 * np.cos(x / 2.4)


FORMS = {  # the integrator, its permittivity, and other arguments
    "lattice-slab": (LatticeMonteCarlo, DielectricSlab(3, 6, 40, 80), {"shape": (4, 4, 4)}),
    "continuum-slab": (MonteCarlo, DielectricSlab(0.3, 6, 40, 80), {"diameters": 3.0}),
    "continuum-sphere": (MonteCarlo, DielectricSphere((1, 2, 14), 4, 40, 80), {"diameters": 3.0, "spacing": 1.5}),
    "continuum-array": (MonteCarlo, ramp(*np.indices((8, 9, 10)) * 1.5), {"diameters": 3.0}),
    "continuum-celldisp": (MonteCarlo, ramp, {"diameters": 3.0, "spacing": 1.5}),
    "continuum-walls": (MonteCarlo, 80, {"diameters": 3.0, "walls": {"z": (-2, 12.9)}}),
    "continuum-lj": (MonteCarlo, 80, {"diameters": 3.0, "potential": "lj", "epsilon": 0.01, "cutoff": 2.0}),
    "continuum-wca": (MonteCarlo, 80, {"diameters": 3.0, "potential": "wca", "epsilon": 0.01}),
    "maxwell-slab": (MaxwellDynamics, DielectricSlab(3, 6, 40, 80), {"timestep": 5 * units.fs, "spacing": 1.5}),
}


def make(name, seed):
    (kind, permittivity, options), atoms = FORMS[name], salt_on_a_lattice(2, 2.0)
    if kind is MaxwellDynamics:
        atoms.calc = LennardJones(sigma=3, epsilon=0.01, rc=7)
    if "celldisp" in name:
        atoms.set_celldisp([-3, 0, -7])
    return kind(atoms, temperature_K=600, permittivity=permittivity, rng=np.random.default_rng(seed), **options)


@pytest.mark.filterwarnings("ignore:ions (come within|can go from)")
@pytest.mark.parametrize("name", FORMS)
def test_each_form_opens_whole_and_goes_on(name):
    path, dynamics = Path(__file__).parent / "version1" / f"{name}.npz", make(name, 5)
    if "celldisp" in name:
        with pytest.warns(RuntimeWarning, match="ignored the atoms' celldisp"):
            dynamics.load_checkpoint(path)
    else:
        dynamics.load_checkpoint(path)
    saved = dict(np.load(path))
    header = json.loads(saved["header"].tobytes())
    assert dynamics.nsteps == 7 and np.array_equal(dynamics.atoms.positions, saved["cartesian"])
    if isinstance(dynamics, MonteCarlo):
        assert dynamics.step_size == saved["steps"].max()
        assert dynamics.acceptance == header["accepted"] / header["attempted"]
    if np.isscalar(FORMS[name][1]):  # in a map, Monte Carlo has a new lattice and so a new field
        assert dynamics._field.links.flux == pytest.approx(saved["flux"], abs=1e-12)
        assert dynamics.rng.bit_generator.state == header["rng"]
    assert dynamics.run(3) and dynamics.get_gauss_residual() < 1e-12
    # Monte Carlo draws its trials in another way than it did, and a map's links are now found more exactly.
    if not isinstance(dynamics, MonteCarlo):
        expected = np.load(path.with_name("after_three_steps.npz"))[name]
        assert dynamics.atoms.positions == pytest.approx(expected, abs=1e-6 if "lattice" in name else 3e-5)
