"""`maggs solve` on the files that users start from, and in membranes."""

import json
import sys
from pathlib import Path

import matplotlib.image
import MDAnalysis
import numpy as np
import pytest
from MDAnalysisTests import datafiles

from maggs.cli import main

PEPTIDE = Path(datafiles.PDB_full).with_name("mmcif") / "1YJP.cif"
MOL2 = """@<TRIPOS>MOLECULE
ion
1 0
SMALL
USER_CHARGES

@<TRIPOS>ATOM
1 CL 30.0 0.0 0.0 Cl 1 LIG -1.0
@<TRIPOS>BOND
"""


@pytest.fixture
def solve(tmp_path, monkeypatch, capsys, caplog):
    """Return the JSON result with the messages in it, or only the messages if the command is to fail."""
    monkeypatch.chdir(tmp_path)

    def run(arguments, fails=False):
        caplog.clear()
        status = main(["solve", *arguments.split(), "--json"])
        printed = capsys.readouterr()
        assert status == fails, printed.err
        return printed.err if fails else json.loads(printed.out) | {"messages": caplog.text}

    return run


def write_pqr(name, rows):
    lines = (f"ATOM {i} C UNK {n} {x:.3f} {y:.3f} {z:.3f} {q} {r}\n" for i, (n, x, y, z, q, r) in enumerate(rows, 1))
    Path(name).write_text("".join(lines))


def test_an_mmcif_file_is_protonated_and_takes_a_ligand(solve):
    Path("ion.mol2").write_text(MOL2)
    result = solve(f"{PEPTIDE} --force-field amber --ligand ion.mol2 --spacing 0.5")
    assert (result["atoms"], result["net_charge"]) == (107 + 1, -1)  # GNNQQNY is C33 H48 N12 O14
    assert "added 48 hydrogens\n" in result["messages"]
    assert "dropped 7 waters\n" in result["messages"]


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_the_ph_sets_the_charge_and_unknown_residues_are_named(solve):
    MDAnalysis.Universe(datafiles.PDB_full).select_atoms("chainID A and (resid 29-31 or resid 101)").write("a.pdb")
    neutral, acid = (solve(f"a.pdb --ph {ph}") for ph in (7, 0))
    assert neutral["net_charge"] == -2  # two aspartates, and both termini
    assert acid["net_charge"] >= 0
    assert "without parameters, in DMS A:101" in neutral["messages"]


def test_a_run_without_chain_letters_loses_its_water_and_has_its_break_named(solve):
    lines = [line for line in Path(datafiles.PDB_full).read_text().splitlines() if line.startswith("ATOM")]
    lines = [line[:21] + " " + line[22:] for line in lines if line[21] == "A" and int(line[22:26]) in (48, 49, 51, 52)]
    water = "ATOM    999  OW  SOL   300      10.000  10.000  10.000  1.00  0.00           O"
    Path("run.pdb").write_text("\n".join([*lines, water, ""]))
    messages = solve("run.pdb --spacing 0.5")["messages"]
    assert "a chain is broken after GLY A:49" in messages
    assert "dropped 1 waters\n" in messages
    assert "and 1 missing heavy atoms, in GLY A:52" in messages  # the second oxygen of its end


@pytest.mark.parametrize("kind", ["Cl", "CL", "cl"])
def test_an_ion_from_mol2_has_borns_energy(solve, kind):
    Path("ion.mol2").write_text(MOL2.replace("Cl", kind))
    assert solve("ion.mol2")["solvation_energy_eV"] == pytest.approx(-14.39965 / 3.5 * (1 / 2 - 1 / 78.54), rel=0.01)


def test_files_that_cannot_be_used_get_a_remedy(solve, monkeypatch):
    Path("apbs.in").write_text("read\n mol pqr ion.pqr\nend\nelec name solv\n mg-auto\nend\nquit\n")
    assert "input file of APBS" in solve("apbs.in", fails=True)
    assert "maggs binding" in solve(datafiles.PSF, fails=True)
    Path("short.mol2").write_text(MOL2.replace("1 0", "2 0"))
    assert "as many atoms as it states" in solve("short.mol2", fails=True)
    monkeypatch.setitem(sys.modules, "pdb2pqr.main", None)
    assert "pip install '.[pdb2pqr]'" in solve(str(PEPTIDE), fails=True)


def test_the_surface_is_blue_over_a_cation_and_red_over_an_anion(solve):
    write_pqr("pair.pqr", [(1, 0, 0, 4, 1, 3), (2, 0, 0, -4, -1, 3)])
    solve("pair.pqr --spacing 0.7 --surface-plot surface.png")
    picture = matplotlib.image.imread("surface.png")
    left = picture[:, : picture.shape[1] // 2]
    blueness = left[..., 2] - left[..., 0]
    blue_rows, red_rows = (np.nonzero(sign * blueness > 0.15)[0] for sign in (1, -1))
    assert min(len(blue_rows), len(red_rows)) > 5000
    assert np.quantile(blue_rows, 0.9) < np.quantile(red_rows, 0.1)  # z is up


TUBE = [(1, 6 * np.cos(a), 6 * np.sin(a), z, 0, 2.5) for z in range(-8, 9, 2) for a in np.arange(18) * np.pi / 9]
ION = [(2, 0, 0, 0, 1, 2.0)]
MEMBRANE = "--membrane 16 --pore 6 --spacing 1"


@pytest.mark.slow
def test_a_pore_stays_where_it_is_pinned_and_a_miss_is_warned_of(solve):
    helix = [(3, 22 + x, y, z, 0, 2.0) for x in (-2, 0, 2) for y in (-2, 0, 2) for z in range(-6, 7, 2)]
    write_pqr("channel.pqr", TUBE + ION)
    write_pqr("both.pqr", TUBE + ION + helix)
    alone = solve(f"channel.pqr {MEMBRANE}")
    assert "pore" not in alone["messages"]
    for pin in ("--pore-on 1", "--pore-center 0 0"):
        pinned = solve(f"both.pqr {MEMBRANE} {pin}")
        assert pinned["solvation_energy_eV"] == pytest.approx(alone["solvation_energy_eV"], rel=0.005)
    assert "misses the channel" in solve(f"both.pqr {MEMBRANE}")["messages"]


def test_a_ligand_binds_from_bulk_water(solve):
    write_pqr("tube.pqr", TUBE)
    write_pqr("ion.pqr", ION)
    result = solve(f"tube.pqr ion.pqr {MEMBRANE} --reference water")
    transfer = result["solvation_energy_eV"] - solve("ion.pqr --spacing 1")["solvation_energy_eV"]
    assert result["binding_energy_eV"] == pytest.approx(transfer, abs=2e-3)
    assert result["binding_reference"] == "water"
