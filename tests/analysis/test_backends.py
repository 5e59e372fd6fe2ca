import os
from pathlib import Path

import numpy as np
import pytest
from distributed import Client, LocalCluster
from MDAnalysis.transformations import PositionAverager

import maggs
from maggs.analysis import ImplicitSolvent, PotentialMap, SiteField

pytestmark = pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")

ANALYSES = {
    "map": lambda water: PotentialMap(water.atoms, center=water.atoms[:3]),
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
