import json
import re
import subprocess
import sys
from pathlib import Path

import ase.io
import gridData
import MDAnalysis
import numpy as np
import pytest
from ase import Atoms
from ewald import COULOMB
from MDAnalysisTests.datafiles import (
    DCD,
    DCD_TRICLINIC,
    GRO,
    NCDF,
    PSF,
    PSF_TRICLINIC,
    TPR,
    XTC,
    Martini_membrane_gro,
    PRMncdf,
)

import maggs
from maggs.cli import main
from maggs.validation import study

WATER = [PSF_TRICLINIC, DCD_TRICLINIC]


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("ion.pqr").write_text("CRYST1 20.0 20.0 20.0 90 90 90\nATOM 1 NA NA 1 30.0 -2.0 5.0 1.0 3.0\n")


def test_the_module_runs():
    result = subprocess.run([sys.executable, "-m", "maggs", "--version"], capture_output=True, text=True, check=True)
    assert result.stdout == f"maggs {maggs.__version__}\n"


def test_validate_passes_and_draws_six_figures(capsys):
    assert main(["validate", "--sizes", "10", "20", "--json", "--plot", "figures"]) == 0
    report = json.loads(capsys.readouterr().out)
    assert report["passed"] and {run["method"] for run in report["runs"]} == {"local", "multilevel", "newton", "fft"}
    assert report["runs"][-1]["orders"]["c1_l2"] == pytest.approx(2, abs=0.01)
    assert len([path for path in Path("figures").iterdir() if path.read_bytes().startswith(b"\x89PNG")]) == 6


def test_validate_fails_on_a_wrong_energy_or_order(capsys, monkeypatch):
    arguments = ["validate", "--cases", "2", "--method", "newton", "--sizes", "20", "40"]
    assert main(arguments) == 0
    assert main([*arguments, "--tol", "0.5"]) == 1 and "FAIL: the energy is off" in capsys.readouterr().out
    monkeypatch.setitem(study.LOWEST_ORDERS, "l2", 3)
    assert main(arguments) == 1 and "D_l2 has order 2.34" in capsys.readouterr().out


def test_solve_prints_borns_energy_and_writes_maps(capsys):
    assert main(["solve", "ion.pqr", "--solute", "1", "--json", "--potential", "p.dx", "--plot", "p.png"]) == 0
    assert json.loads(capsys.readouterr().out)["solvation_energy_kJ_per_mol"] == pytest.approx(-228.611, rel=0.005)
    assert gridData.Grid("p.dx").interpolated([35], [-2], [5])[0] == pytest.approx(COULOMB / (78.54 * 5), rel=0.03)
    assert Path("p.png").stat().st_size > 10_000


@pytest.mark.parametrize("boundaries", [["--cell", "20"], ["--periodic"]])
def test_solve_in_a_periodic_cell_with_salt(boundaries, capsys):
    assert main(["solve", "ion.pqr", *boundaries, "--salt", "0.1", "--cations", "c.mrc", "--anions", "a.mrc"]) == 0
    assert "40 x 40 x 40 nodes, periodic" in capsys.readouterr().out
    assert (gridData.Grid("a.mrc").grid - gridData.Grid("c.mrc").grid).mean() * 6.02214e-4 * 20**3 == pytest.approx(
        1, rel=1e-4
    )


def test_solve_reads_what_ase_reads(capsys):
    atoms = Atoms("OH", [(0, 0, 0), (1, 0, 0)], charges=[-1.3, 0.3])
    ase.io.write("hydroxide.xyz", atoms)
    assert main(["solve", "hydroxide.xyz", "--json"]) == 0
    expected = maggs.solvation_energy(atoms, maggs.Cavity(surface="molecular"))
    assert json.loads(capsys.readouterr().out)["solvation_energy_eV"] == pytest.approx(expected)


def test_trajectory_writes_everything():
    Path("q.txt").write_text("# doubled\n" + "-1.668\n0.834\n0.834\n" * 125)
    outputs = ["--potential", "p.cube", "--profile", "z.csv", "--energies", "e.csv", "--plot", "p.png"]
    assert (
        main(
            [
                "trajectory",
                *WATER,
                DCD_TRICLINIC,
                "--start",
                "11",
                "--step",
                "2",
                "--workers",
                "2",
                "--charges",
                "q.txt",
                *outputs,
            ]
        )
        == 0
    )
    expected = maggs.analysis.PotentialMap(MDAnalysis.Universe(*WATER).atoms).run(1, None, 2)
    assert np.allclose(
        ase.io.read("p.cube", read_data=True, full_output=True)["data"], 2 * expected.results.potential, atol=1e-4
    )
    assert np.allclose(
        np.loadtxt("z.csv", delimiter=",", skiprows=1)[:, 1], 2 * expected.profile().potential, atol=1e-4
    )
    assert np.allclose(np.loadtxt("e.csv", delimiter=",", skiprows=1)[:, 2], 4 * expected.results.energies, rtol=1e-4)
    assert Path("p.png").exists()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["validate", "--method", "fft", "--cases", "2"], "cannot solve test 2"),
        (["validate", "--sizes", "9000"], "too large for memory"),
        (["solve", "missing.pqr"], "No such file"),
        (["solve", "ion.pqr", "--solvent", "-1"], "solvent must be positive"),
        (["solve", "ion.pqr", "--potential", "no/p.dx"], "cannot write no/p.dx"),
        (["solve", "ion.pqr", "--potential", "p.dx", "--field", "p.dx"], "a file of its own"),
        (["solve", GRO], "holds no charges"),
        (["trajectory", GRO, XTC], "no charges.*TPR"),
        (["trajectory", PSF, DCD], "needs a periodic box"),
        (["trajectory", PSF, XTC], "same number of atoms"),
        (["trajectory", *WATER, "--select", "protein"], "empty selection"),
        (["trajectory", *WATER, "--select", "nme"], "must be an MDAnalysis selection"),
        (["trajectory", *WATER, "--start", "50"], "some of the 10 frames"),
        (["trajectory", "missing.tpr", XTC, "--profile", "no/z.csv"], "cannot write"),
    ],
)
def test_errors_take_one_line(arguments, message, capsys):
    assert main(arguments) == 1
    lines = [line for line in capsys.readouterr().err.splitlines() if "compiling" not in line]
    assert len(lines) == 1 and re.search(message, lines[0])


def test_a_truncated_last_frame(capsys, caplog):
    Path("cut.xtc").write_bytes(Path(XTC).read_bytes()[:-5000])
    assert main(["trajectory", TPR, "cut.xtc"]) == 1
    assert "--stop 9" in capsys.readouterr().err
    Path("cut.ncdf").write_bytes(Path(NCDF).read_bytes()[:-1000])
    assert main(["trajectory", PRMncdf, "cut.ncdf"]) == 0
    assert "29 frames" in capsys.readouterr().out and "truncated" in caplog.text
    caplog.clear()
    Path("cut.dcd").write_bytes(Path(DCD_TRICLINIC).read_bytes()[:-500])
    assert main(["trajectory", PSF_TRICLINIC, "cut.dcd"]) == 0
    assert "9 frames" in capsys.readouterr().out and "truncated frame" in caplog.text


def test_wrong_usage_exits_with_two(capsys):
    with pytest.raises(SystemExit, match="2"):
        main(["validate", "--cases", "4"])
    assert len(capsys.readouterr().err.splitlines()) == 1


def test_a_slab_from_one_file_with_fine_profiles_by_group(caplog):
    slab = Atoms("NaCl", [(5, 5, 12), (5, 5, 18)], charges=[1, -1], cell=(20, 20, 30), pbc=(True, True, False))
    ase.io.write("md.xyz", [slab, slab])
    outputs = ["--profile", "z.csv", "--plot", "z.png", "--structure", "s.pdb", "--energies", "e.csv"]
    assert (
        main(
            [
                "trajectory",
                "md.xyz",
                "--bin",
                "0.1",
                "--group",
                "name Na",
                "--permittivity",
                "2",
                "--center",
                "name Na",
                "--center-axes",
                "z",
                *outputs,
            ]
        )
        == 0
    )
    table = np.loadtxt("z.csv", delimiter=",", skiprows=1)
    assert table.shape == (300, 7) and table[0, 1] - table[-1, 1] == pytest.approx(
        2 * np.pi * COULOMB * 6 / 400, rel=1e-4
    )
    assert table[:, 6].sum() * 40 == pytest.approx(1, rel=1e-3) and "--dt" in caplog.text
    assert ase.io.read("s.pdb").positions == pytest.approx(np.array([(5, 5, 15), (5, 5, 21)]))
    assert (
        main(["trajectory", "md.xyz", "--axis", "r", "--center", "name Cl", "--pbc", "none", "--profile", "r.csv"]) == 0
    )
    assert np.loadtxt("r.csv", delimiter=",", skiprows=1)[1, 1] == pytest.approx(COULOMB * (1 / 6 - 0.682689), rel=1e-3)


def test_a_plain_xyz_file_takes_its_box_charges_and_times():
    Path("md.xyz").write_text("2\nframe\nNA 0 0 0\nCL 0 0 3\n2\nframe\nNA 0 0 0\nCL 0 0 4\n")
    Path("q.csv").write_text("charge\n1\n-1\n")
    assert (
        main(
            [
                "trajectory",
                "md.xyz",
                "--charges",
                "q.csv",
                "--box",
                "60",
                "--dt",
                "0.2",
                "--spacing",
                "5",
                "--smearing",
                "0.7",
                "--energies",
                "e.csv",
            ]
        )
        == 0
    )
    _, times, energies = np.loadtxt("e.csv", delimiter=",", skiprows=1).T
    assert times.tolist() == [0, 0.2] and np.diff(energies) == pytest.approx(COULOMB / 12, rel=0.02)


def test_the_command_names_the_flags_that_a_run_seems_to_need(caplog):
    atoms = MDAnalysis.Universe(Martini_membrane_gro).atoms
    np.savetxt("q.txt", np.select([atoms.names == "NC3", atoms.names == "PO4"], [1, -1]))
    assert main(["trajectory", Martini_membrane_gro, "--charges", "q.txt", "--bin", "1"]) == 0
    assert "--permittivity" in caplog.text and "--pbc xy" in caplog.text
