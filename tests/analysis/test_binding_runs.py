"""A binding energy's run is the same whole, resumed, or spread over workers."""

import csv
import json
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest
from complexes import KJ_PER_MOL, jiggled, write_gromacs, write_run

import maggs
from maggs.analysis import BindingEnergy
from maggs.analysis.binding import analysis as binding_module
from maggs.cli import main

COMMAND = ["binding", "pair.top", "run.trr", "--receptor", "resname REC", "--ligand", "resname LIG", "--quiet"]
COMMAND += ["--spacing", "0.8"]


@pytest.fixture
def make(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    atoms = write_run(write_gromacs(tmp_path / "pair.top"), tmp_path / "run.trr", jiggled(4)).atoms
    return lambda spacing=0.8, **options: BindingEnergy(atoms[:4], atoms[4:], spacing=spacing, **options)


def assert_same(results, expected):
    for kind in ("terms", "residue_terms", "means", "errors"):
        assert results[kind].keys() == expected[kind].keys()
        for name, values in expected[kind].items():
            assert results[kind][name] == pytest.approx(values, rel=1e-6, abs=1e-9)


def count_solves(monkeypatch):
    calls, solvate = [], binding_module.solvate
    monkeypatch.setattr(binding_module, "solvate", lambda *a, **k: calls.append(1) or solvate(*a, **k))
    return calls


def test_a_checkpoint_with_a_torn_line_resumes(make, monkeypatch):
    analysis = make(checkpoint="run.checkpoint")
    expected = analysis.run().results.copy()
    assert expected.means["total"] == pytest.approx(sum(expected.terms.values()).mean())
    saved = Path("run.checkpoint").read_bytes()
    Path("run.checkpoint").write_bytes(saved[:-40])
    calls = count_solves(monkeypatch)
    assert_same(analysis.run().results, expected)
    assert len(calls) == 1
    assert Path("run.checkpoint").read_bytes().count(b"\n") == 5
    assert make(checkpoint="run.checkpoint").run(step=2).results.terms["polar"] == pytest.approx(
        expected.terms["polar"][::2]
    )
    assert len(calls) == 1


def test_a_checkpoint_of_version_1_resumes(make, monkeypatch):
    shutil.copy(Path(__file__).with_name("binding_version1.checkpoint"), "run.checkpoint")
    calls = count_solves(monkeypatch)
    resumed = make(checkpoint="run.checkpoint").run(stop=3).results
    assert len(calls) == 1
    for name, values in make().run(stop=3).results.terms.items():
        assert resumed.terms[name] == pytest.approx(values, rel=1e-3)


def test_another_run_is_refused_and_the_checkpoint_stays(make, tmp_path):
    with pytest.raises(ValueError, match="too large for memory"):  # What this leaves must not block the next run.
        make(1e-3, checkpoint="run.checkpoint", focus=False).run()
    make(checkpoint="run.checkpoint").run(stop=1)
    saved = Path("run.checkpoint").read_bytes()
    for options, cause in [
        ({"spacing": 0.7}, "spacing is 0.8, and this run's is 0.7"),
        ({"radii": "parse"}, "set of radii"),
        ({"electrolyte": maggs.Electrolyte({1: 0.1, -1: 0.1})}, "other settings"),
    ]:
        with pytest.raises(ValueError, match=cause):
            make(checkpoint="run.checkpoint", **options).run()
    other = write_run("pair.top", tmp_path / "other.trr", jiggled(2, seed=1)).atoms
    with pytest.raises(ValueError, match="frame 0 has other coordinates"):
        BindingEnergy(other[:4], other[4:], spacing=0.8, checkpoint="run.checkpoint").run()
    with pytest.raises(ValueError, match="which is neither"):
        make(checkpoint="pair.top").run()
    assert Path("run.checkpoint").read_bytes() == saved


@pytest.mark.slow
def test_workers_and_a_cluster_give_the_serial_table(make):
    from dask.distributed import Client, LocalCluster

    expected = make().run().results
    assert_same(make().run(n_workers=2).results, expected)
    with LocalCluster(n_workers=2, threads_per_worker=1, dashboard_address=None) as cluster, Client(cluster) as client:
        assert_same(make(checkpoint="run.checkpoint").run(client=client).results, expected)
    assert Path("run.checkpoint").read_text().count("\n") == 5


@pytest.mark.slow
def test_a_killed_command_resumes(make, tmp_path):
    write_run("pair.top", tmp_path / "run.trr", jiggled(150))
    command = [sys.executable, "-m", "maggs", *COMMAND, "--frames"]
    checkpoint = Path("broken.csv.checkpoint")
    with subprocess.Popen([*command, "broken.csv"]) as process:
        while process.poll() is None and not (checkpoint.exists() and checkpoint.read_text().count("\n") > 5):
            time.sleep(0.01)
        process.kill()
    assert process.returncode == -signal.SIGKILL
    resumed, whole = (subprocess.run([*command, name], capture_output=True) for name in ("broken.csv", "whole.csv"))
    assert b"resuming" in resumed.stderr
    assert resumed.stdout == whole.stdout != b""
    assert Path("broken.csv").read_text() == Path("whole.csv").read_text()
    assert not checkpoint.exists()


def test_the_command_writes_what_the_analysis_finds(make, capsys):
    expected = make().run().results
    assert main([*COMMAND, "--json", "--frames", "f.csv", "--residues", "r.csv", "--plot", "r.png"]) == 0
    printed = json.loads(capsys.readouterr().out)
    assert printed["means"] == pytest.approx({k: v / KJ_PER_MOL for k, v in expected.means.items()}, rel=1e-4)
    for name, summed in (("f.csv", np.mean), ("r.csv", np.sum)):
        with open(name) as file:
            totals = [float(row["total_kJ_per_mol"]) for row in csv.DictReader(file)]
        assert summed(totals) == pytest.approx(printed["means"]["total"], abs=1e-4)
    assert Path("r.png").stat().st_size > 10_000
