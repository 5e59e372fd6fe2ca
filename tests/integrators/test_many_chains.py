"""Threads within one chain, and many chains in other processes."""

import multiprocessing
import pickle
from concurrent.futures import ProcessPoolExecutor
from operator import methodcaller

import numpy as np
import pytest
from chains import NACL, bead_chain
from distributed import Client, LocalCluster
from electrolytes import salt_on_a_lattice

from integrators import MonteCarlo, Reservoir, ShortRange, Titration, harmonic
from maggs import DielectricSlab
from maggs._runtime import limited_threads


@pytest.mark.parametrize(
    "options",
    [
        {"permittivity": 78.5, "spacing": 2.0},
        {"permittivity": 78.5, "spacing": 1.2},  # only the field near the ions is resampled
        {"permittivity": DielectricSlab(-1, 2.0, 2, 78.5), "walls": {"z": (0, 92)}, "spacing": 1.5},
        {"permittivity": 78.5, "spacing": 2.0, "moves": [Reservoir(NACL, 1.0, 4.0)]},
    ],
)
def test_the_chain_does_not_depend_on_the_threads(options, monkeypatch):
    monkeypatch.setattr("maggs._runtime.threads._WORK_PER_THREAD", 1000)
    results = []
    for threads in (1, 2, 3):
        with limited_threads(threads):
            sampler = MonteCarlo(salt_on_a_lattice(10, 1.0), 298.15, diameters=4.0, rng=0, **options)
            assert sampler._state.displace(sampler.rng)[1].per_colour >= 4 and sampler.run(8)
            results.append((sampler.atoms.positions, sampler._field.links.flux))
    for positions, flux in results[1:]:
        assert np.array_equal(positions, results[0][0]) and flux == pytest.approx(results[0][1], abs=1e-12)


def titrating(ph):
    atoms, bonds = bead_chain(6, 4.5, start=(0, 0, 12))
    atoms.cell, atoms.pbc = (30, 30, 30), True
    atoms.calc = ShortRange(bonds=[(lambda r: harmonic(0.1, 4.5)(r), bonds)])
    moves, medium = [Titration(range(6), 4, ph, diameter=4)], lambda x, y, z: 70 + 5 * np.cos(np.pi * z / 15)
    return MonteCarlo(atoms, 300, medium, 4, rng=ph, moves=moves)


def after_a_run(sampler):
    sampler.run(30)
    return sampler


def assert_as_at_home(samplers):
    for ph, sampler in zip((3, 5), samplers, strict=True):
        twin = after_a_run(titrating(ph))
        assert sampler.run(5) and twin.run(5) and sampler.atoms == twin.atoms and sampler.nsteps == 35


def run_there(executor):
    """By functions that other processes can import."""
    copies = [pickle.loads(pickle.dumps(titrating(ph))) for ph in (3, 5)]
    return [executor.submit(methodcaller("get_excess_chemical_potential", NACL, 4, 2000), copy) for copy in copies]


def test_samplers_run_in_a_process_pool():
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
        there = [future.result() for future in run_there(pool)]
    assert there == [titrating(ph).get_excess_chemical_potential(NACL, 4, 2000) for ph in (3, 5)]


def test_samplers_run_on_a_dask_cluster():
    def job(sampler):
        sampler.run(30)
        return sampler

    options = {"n_workers": 2, "threads_per_worker": 1, "dashboard_address": None, "host": "127.0.0.1"}
    with LocalCluster(**options) as cluster, Client(cluster) as client:
        assert_as_at_home(client.gather(client.map(job, [titrating(ph) for ph in (3, 5)], pure=False)))


def test_a_pickle_goes_on_as_its_original_would():
    assert_as_at_home([pickle.loads(pickle.dumps(after_a_run(titrating(ph)))) for ph in (3, 5)])


def test_a_pickle_says_what_it_leaves_behind():
    sampler = titrating(4)
    sampler.attach(lambda: None)
    with pytest.warns(RuntimeWarning, match="leaves its observers"):
        assert pickle.loads(pickle.dumps(sampler)).run(2)
