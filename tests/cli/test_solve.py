"""What people who come from APBS reach for, against closed forms."""

import csv
import gzip
import json
from pathlib import Path

import gridData
import numpy as np
import pytest
from ewald import COULOMB

import maggs
from maggs.cli import main

KJ, KT = 96.48533, 0.0256926


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("ion.pqr").write_text("ATOM 1 NA =NA A 7 0.0 0.0 0.0 1.0 3.0\n")
    Path("other.pqr").write_text("ATOM 1 CL 1E5 8 0.0 0.0 11.0 -1.0 2.0\n")


@pytest.fixture
def solve(capsys):
    def run(*arguments):
        assert main(["solve", *" ".join(arguments).split(), "--json"]) == 0
        return json.loads(capsys.readouterr().out)

    return run


def test_a_gzipped_map_in_thermal_units(solve):
    solve("ion.pqr --units kT/e --temperature 310 --potential p.dx.gz --field f.dx --plot p.png")
    assert b"potential in kT/e" in gzip.decompress(Path("p.dx.gz").read_bytes())[:80]
    expected = COULOMB / (78.54 * 6 * KT * 310 / 298.15)
    assert gridData.Grid("p.dx.gz").interpolated([6], [0], [0])[0] == pytest.approx(expected, rel=0.02)
    assert gridData.Grid("f.dx").interpolated([6], [0], [0])[0] == pytest.approx(expected / 6, rel=0.03)


def test_any_salt_screens_as_debye_and_huckel_say(solve):
    salty = solve("ion.pqr --linear --salt 0.05 --ion 2 0.05 --ion -1 0.1 --cations c.dx")["solvation_energy_eV"]
    kappa = np.sqrt(8 * np.pi * COULOMB / (78.54 * KT) * 0.2 * 6.02214e-4)
    assert salty - solve("ion.pqr")["solvation_energy_eV"] == pytest.approx(
        -COULOMB / (2 * 78.54) * kappa / (1 + 5 * kappa), rel=0.02
    )
    assert gridData.Grid("c.dx").grid[0, 0, 0] == pytest.approx(0.1, rel=0.03)


def test_the_nonpolar_term_is_the_accessible_area(solve):
    result = solve("ion.pqr --surface-tension 0.1")
    assert result["nonpolar_energy_kJ_per_mol"] == pytest.approx(0.1 * 4 * np.pi * 4.4**2, rel=1e-3)
    assert result["solvation_energy_eV"] - result["nonpolar_energy_eV"] == pytest.approx(
        solve("ion.pqr")["solvation_energy_eV"]
    )


def test_an_ion_in_a_membrane_feels_its_images(solve):
    exact = -COULOMB / (2 * 20) * np.log(2 * 78.54 / (2 + 78.54))  # the sum of its images
    inside = solve("other.pqr --membrane 20 --membrane-center 11 --spacing 1")["solvation_energy_eV"]
    assert inside == pytest.approx(exact, rel=0.01)
    periodic = [
        solve(f"other.pqr --membrane 20 --membrane-center {z} --cell 40 --spacing 1 {pore}")["solvation_energy_eV"]
        for z, pore in ((11, ""), (51, ""), (51, "--pore 6"))
    ]
    assert periodic[0] == pytest.approx(periodic[1])
    in_pore, in_water = (
        solve(f"other.pqr --spacing 1 {flags}")["solvation_energy_eV"]
        for flags in ("--membrane 20 --membrane-center 11 --pore 6", "")
    )
    assert 0.02 < in_pore - in_water < 0.1
    in_cell = solve("other.pqr --cell 40 --spacing 1")["solvation_energy_eV"]
    assert periodic[2] - in_cell == pytest.approx(in_pore - in_water, abs=0.02)


def test_binding_and_its_shares_by_residue(solve):
    result = solve("ion.pqr other.pqr --residues r.csv --spacing 0.4 --surface-tension 0.1")
    assert result["binding_energy_eV"] == pytest.approx(-COULOMB / (78.54 * 11), rel=0.02)
    with open("r.csv") as file:
        first, second, rest = rows = list(csv.DictReader(file))
    assert [first[name] for name in ("file", "chain", "residue", "number")] == ["ion.pqr", "A", "'=NA", "7"]
    assert second["residue"] == "'1E5" and float(second["charge_e"]) == -1
    for row, radius in ((first, 3), (second, 2)):
        born = -KJ * COULOMB / 2 * (1 / 2 - 1 / 78.54) * (1 / radius - 1 / 11)
        assert float(row["solvation_kJ_per_mol"]) == pytest.approx(born, rel=0.01)
        assert float(row["binding_kJ_per_mol"]) == pytest.approx(result["binding_energy_kJ_per_mol"] / 2, rel=0.05)
    assert float(rest["solvation_kJ_per_mol"]) == pytest.approx(result["nonpolar_energy_kJ_per_mol"], abs=0.05)
    assert sum(float(row["binding_kJ_per_mol"]) for row in rows) == pytest.approx(
        result["binding_energy_kJ_per_mol"], abs=1e-5
    )


def test_a_pqr_file_under_a_pdb_name(solve):
    Path("ion.pdb").write_text(Path("ion.pqr").read_text())
    assert solve("ion.pdb") == solve("ion.pqr")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("ion.pqr --ion 2 0.1", "add the counter-ion"),
        ("ion.pqr --pore 3", "need --membrane"),
        ("ion.pqr --membrane 0", "--membrane must be positive"),
        ("ion.pqr ion.pqr", "must not share atoms"),
        ("ion.pqr other.pqr --residues other.pqr", "a file of its own"),
    ],
)
def test_bad_options_are_named(arguments, message, capsys):
    assert main(["solve", *arguments.split()]) == 1 and message in capsys.readouterr().err


def test_a_model_is_chosen_in_the_file_that_has_several(solve, capsys):
    pose = Path("other.pqr").read_text()
    Path("poses.pqr").write_text(f"MODEL 1\n{pose.replace('11.0', '7.0')}ENDMDL\nMODEL 2\n{pose}ENDMDL\n")
    assert solve("ion.pqr poses.pqr --model 2 --spacing 1") == solve("ion.pqr other.pqr --spacing 1")
    assert main(["solve", "ion.pqr", "other.pqr", "--model", "2"]) == 1
    assert "at most 1" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("options", "message"), [("--cell 4", "no room for solvent"), ("--salt 150", "mmol/L"), ("--temperature 25", "°C")]
)
def test_a_likely_slip_gets_a_message(options, message, solve, caplog):
    solve("ion.pqr --spacing 1", options)
    assert message in caplog.text


@pytest.mark.parametrize(
    ("words", "expected"),
    [("", [3]), ("007", [3]), ("7", [0, 2]), ("B:7", [2]), ("7A", [1]), ("A:5-7 1E5", [0, 1, 4]), ("8", [4])],
)
def test_a_focus_names_residues_or_the_smaller_partner(words, expected, solve, monkeypatch):
    residues = ["ALA A 7", "GLY A 7A", "ALA B 7"]
    Path("site.pqr").write_text(
        "".join(f"ATOM 1 CA {name} {4.0 * x} 0.0 0.0 0.2 2.0\n" for x, name in enumerate(residues))
    )
    ligand = "ATOM 1 C 007 1 0.0 5.0 0.0 -0.5 2.0\n"
    Path("ligand.pqr").write_text(ligand + Path("other.pqr").read_text() * (4 in expected))
    asked = []

    def solvate(*arguments):
        asked.extend(np.flatnonzero(arguments[-1]))
        raise KeyboardInterrupt

    monkeypatch.setattr("maggs.cli.solve.solvate", solvate)
    assert main(["solve", "site.pqr", "ligand.pqr", "--focus", *words.split()]) == 130 and asked == expected


def test_a_focus_gives_the_screened_energy_of_two_ions(solve, capsys):
    energy = solve("ion.pqr other.pqr --spacing 0.4 --focus 7")["binding_energy_eV"]
    assert energy == pytest.approx(-COULOMB / (78.54 * 11), abs=1e-3)
    for words, message in (([], "needs residues"), (["HEM"], "got 'HEM'")):
        assert main(["solve", "ion.pqr", "--focus", *words]) == 1 and message in capsys.readouterr().err


def test_ions_have_their_own_radii_and_a_size(solve):
    salt = maggs.Electrolyte({2: 0.1, -1: 0.2}, ion_radius={2: 3.0, -1: 1.0}, ion_size=8)
    expected = maggs.solvation_energy(maggs.read_pqr("ion.pqr"), maggs.Cavity(surface="molecular"), salt, 0.5)
    result = solve("ion.pqr --spacing 0.5 --ion 2 0.1 --ion -1 0.2 --valence-radius -1 1 --ion-radius 3 --ion-size 8")
    assert result["solvation_energy_eV"] == pytest.approx(expected, rel=1e-6)
