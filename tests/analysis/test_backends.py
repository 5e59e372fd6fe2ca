import os
import signal
import subprocess
import sys
from concurrent.futures.process import BrokenProcessPool
from pathlib import Path

import numpy as np
import pytest
from distributed import Client, LocalCluster
from MDAnalysis.transformations import PositionAverager

import maggs
from maggs.analysis import ImplicitSolvent, PotentialMap, PotentialProfile, SiteField

pytestmark = pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")

ANALYSES = {
    "map": lambda water: PotentialMap(water.atoms, center=water.atoms[:3]),
    "profile": lambda water: PotentialProfile(
        water.atoms, "r", center=water.atoms[:3], groups={"first": water.atoms[:9]}
    ),
    "sites": lambda water: SiteField(water.atoms[3:], water.atoms[:2], [(0, 1)]),
    "solvent": lambda water: ImplicitSolvent(water.atoms[:3], padding=3),
}


def assert_same(analysis, expected):
    assert np.array_equal(analysis.frames, expected.frames) and np.array_equal(analysis.times, expected.times)
    assert analysis.results.keys() == expected.results.keys()
    for name, value in expected.results.items():
        pairs = (
            zip(analysis.results[name], value, strict=True) if name == "profiles" else [(analysis.results[name], value)]
        )
        if name == "groups":
            pairs = zip(analysis.results.groups["first"], value["first"], strict=True)
        assert all(np.allclose(got, wanted, rtol=1e-11, atol=1e-12) for got, wanted in pairs)


@pytest.fixture(scope="module")
def cluster():
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "silence_logs": 50}
    with (
        LocalCluster(n_workers=2, threads_per_worker=2, **options) as running,
        Client(running, set_as_default=False) as client,
    ):
        yield client


@pytest.mark.parametrize("name", ANALYSES)
def test_backends_agree_with_unequal_parts(name, water, cluster, threads):
    threads(2)
    maggs.minimize(maggs.Grid((80,) * 3, 1), np.zeros((80,) * 3))  # so that the parent has run threads
    analysis, expected = ANALYSES[name](water), ANALYSES[name](water).run(start=3)
    for options in ({"backend": "serial"}, {"n_workers": 2}, {"backend": "dask", "n_workers": 2}, {"client": cluster}):
        assert_same(analysis.run(start=3, n_parts=3, **options), expected)
    assert_same(analysis.run(start=3, client=cluster.scheduler.address, verbose=True), expected)


def fatal_map(water, marker):
    class FatalMap(PotentialMap):
        """Kills the first worker that reaches frame 5."""

        def _single_frame(self):
            if self._ts.frame == 5 and not Path(marker).exists():
                Path(marker).touch()
                os._exit(1)
            self._record(threads=maggs.get_num_threads())
            super()._single_frame()

    return FatalMap(water.atoms)


def test_a_lost_worker_changes_nothing(water, cluster, tmp_path):
    analysis = fatal_map(water, tmp_path / "died").run(client=cluster)
    assert (tmp_path / "died").exists() and (analysis.results.pop("threads") == 1).all()
    assert_same(analysis, PotentialMap(water.atoms).run())


def test_a_transformation_with_a_memory_is_refused_on_a_cluster(water, cluster):
    water.trajectory.add_transformations(PositionAverager(3))
    with pytest.raises(ValueError, match="unparallelizable"):
        PotentialMap(water.atoms).run(client=cluster)


class Failing(PotentialMap):
    def _single_frame(self):
        if self._ts.frame == 5:
            self.fail()
        super()._single_frame()


def test_a_dead_worker_and_a_workers_error_reach_the_caller(water, monkeypatch):
    monkeypatch.setattr(Failing, "fail", lambda self: os._exit(9), raising=False)
    with pytest.raises(BrokenProcessPool, match="a worker died"):
        Failing(water.atoms).run(n_workers=2)
    monkeypatch.setattr(Failing, "fail", lambda self: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        Failing(water.atoms).run(n_workers=2)


START = """
import multiprocessing, os, time, MDAnalysis, maggs
from MDAnalysisTests.datafiles import PRM_NCBOX, TRJ_NCBOX
atoms = MDAnalysis.Universe(PRM_NCBOX, TRJ_NCBOX).atoms
"""


@pytest.mark.parametrize(("guard", "expected"), [("True", "if __name__"), ("__name__ == '__main__'", "frames 10")])
def test_spawned_workers_never_hang(guard, expected, tmp_path):
    (tmp_path / "job.py").write_text(
        f"{START}multiprocessing.set_start_method('spawn', force=True)\n"
        f"if {guard}: print('frames', maggs.analysis.PotentialMap(atoms).run(n_workers=2).n_frames)"
    )
    result = subprocess.run([sys.executable, tmp_path / "job.py"], capture_output=True, text=True, timeout=300)
    assert expected in (result.stdout or result.stderr).splitlines()[-1]


def test_ctrl_c_ends_the_workers_in_mid_frame():
    script = f"""{START}
import signal
signal.signal(signal.SIGINT, signal.default_int_handler)  # a shell's background jobs inherit that it is ignored
class Endless(maggs.analysis.PotentialMap):
    def _single_frame(self):
        os.write(1, b"working\\n")
        time.sleep(1000)
try:
    Endless(atoms).run(n_workers=2)
except KeyboardInterrupt:
    print("workers left:", len(multiprocessing.active_children()))
"""
    with subprocess.Popen(
        [sys.executable, "-c", script], stdout=subprocess.PIPE, text=True, start_new_session=True
    ) as job:
        assert job.stdout.readline() == "working\n"
        os.killpg(job.pid, signal.SIGINT)
        assert job.communicate(timeout=100)[0].endswith("workers left: 0\n")
