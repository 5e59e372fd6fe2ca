"""`maggs solve` on an electron density, against PCM for the same frozen density, and Born's formula."""

import json
from pathlib import Path

import numpy as np
import pytest
from ase import Atoms, units
from ase.io.cube import read_cube_data
from ewald import COULOMB
from molecules import in_pcm, mole
from pyscf import scf
from pyscf.tools import cubegen

import maggs
from maggs.cli import main


@pytest.fixture
def solve(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)

    def run(arguments, fails=False):
        status = main(["solve", *arguments.split(), "--json"])
        printed = capsys.readouterr()
        assert status == fails, printed.err
        return printed.err if fails else json.loads(printed.out)

    return run


@pytest.mark.parametrize(
    ("name", "pose"),
    [("H2O", 0), *(pytest.param(n, p, marks=pytest.mark.slow) for n in ("H2CO", "HCOO-") for p in (0, 1, 2))],
)
def test_an_all_electron_density_is_solvated_as_in_pcm(solve, caplog, name, pose):
    gas = scf.RHF(mole(name, pose=pose)).run()
    cubegen.density(gas.mol, "density.cube", gas.make_rdm1(), resolution=0.15, margin=4.5)
    expected, _ = in_pcm(gas).with_solvent.kernel(gas.make_rdm1())
    result = solve(f"density.cube --charge {gas.mol.charge}")
    assert result["solvation_energy_eV"] == pytest.approx(expected * units.Hartree, rel=0.03)
    assert "not self-consistent" in caplog.text and not result["self_consistent"]


def write_valence_ion(path, step=0.2, sign=1):
    """A fluoride with eight electrons in a Gaussian, in a box that is neither cubic nor centred."""
    shape, origin = np.round(np.array([5.2, 5.6, 6.0]) / step).astype(int), np.array([-2.53, -2.9, -3.1])
    squares = ((origin + step * np.moveaxis(np.indices(shape), 0, -1)) ** 2).sum(axis=-1)
    density = sign * 8 * np.exp(-squares / 0.5**2) / (np.pi * 0.5**2) ** 1.5 * units.Bohr**3
    maggs.write_map(path, density, np.diag(step * shape), origin, atoms=Atoms("F"))
    return squares


@pytest.mark.parametrize("sign", [1, -1])
def test_a_valence_density_has_borns_energy_and_potential(solve, sign):
    squares = write_valence_ion("ion.cube.gz", sign=sign)
    result = solve("ion.cube.gz --charge -1 --valence F 7 --radius F 2.4 --spacing 0.4 --reaction-potential v.cube")
    potential = COULOMB / 2.4 * (1 - 1 / 78.54)
    assert result["solvation_energy_eV"] == pytest.approx(-potential / 2, rel=0.01)
    assert read_cube_data("v.cube")[0][squares < 1] == pytest.approx(potential, rel=0.01)


def test_a_density_that_would_be_misread_is_refused(solve):
    write_valence_ion("ion.cube")
    assert "must hold 9 electrons" in solve("ion.cube", fails=True)
    assert "--valence O 6" in solve("ion.cube --charge -1", fails=True)
    assert "needs ions" in solve("ion.cube --charge -1 --valence F 7 --periodic", fails=True)
    assert "larger radii" in solve("ion.cube --charge -1 --valence F 7 --radius F 0.7", fails=True)
    assert "--residues does not apply" in solve("ion.cube --residues r.csv", fails=True)
    write_valence_ion("units.cube", sign=units.Bohr**-3)
    assert "electrons/Å³" in solve("units.cube --charge -1 --valence F 7", fails=True)
    Path("cut.cube").write_text("".join(Path("ion.cube").read_text().splitlines(True)[:-3]))
    assert "one for each node" in solve("cut.cube", fails=True)
    gas = scf.RHF(mole("H2O", "sto-3g")).run()
    cubegen.density(gas.mol, "coarse.cube", gas.make_rdm1(), resolution=0.5)
    assert "finer grid" in solve("coarse.cube", fails=True)
