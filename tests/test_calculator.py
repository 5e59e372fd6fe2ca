import multiprocessing
import pickle
import subprocess
import sys
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import ase.io
import numpy as np
import pytest
from ase import Atoms, units
from ase.build import bulk
from ase.calculators.mixing import SumCalculator
from ase.filters import FrechetCellFilter
from ase.md.verlet import VelocityVerlet
from ase.optimize import BFGS
from ewald import ewald, relative_rms
from systems import random_ions, water
from tosi_fumi import TosiFumi, molten_salt

import maggs
from maggs import MaggsCalculator


@pytest.mark.parametrize("method", ["local", "multilevel", "newton"])
def test_the_minimisers_drive_the_calculator(method):
    atoms = random_ions(30, [9, 10, 12], net=1)
    atoms.rotate(30, (1, 1, 0), rotate_cell=True)
    atoms.calc = MaggsCalculator(1e-5, permittivity=2, method=method)
    energy, forces, _ = ewald(atoms)
    cold = atoms.calc.get_lattice_solution(atoms)
    assert relative_rms(2 * atoms.get_forces(), forces) < 1e-5
    assert 2 * atoms.get_potential_energy() == pytest.approx(energy, rel=1e-5)
    assert relative_rms(2 * atoms.get_stress(), MaggsCalculator(1e-8).get_stress(atoms)) < 1e-4
    atoms.rattle(1e-4)
    warm = atoms.calc.get_lattice_solution(atoms)
    assert warm.method == method and 0 < warm.iterations < cold.iterations


def test_the_lattice_solution_is_in_volts():
    atoms = Atoms("NaCl", [(10, 10, 10), (13, 10, 10)], charges=[1, -1], cell=[40] * 3, pbc=True)
    solution = MaggsCalculator(spacing=0.5).get_lattice_solution(atoms)
    probed = atoms + Atoms("X", [(25, 10, 10)])
    assert solution.potential[50, 20, 20] == pytest.approx(ewald(probed)[2][2], rel=5e-3)


def test_molecular_dynamics_conserves_energy(tmp_path):
    atoms, totals = molten_salt(), []
    atoms.calc = SumCalculator([MaggsCalculator(), TosiFumi()])
    with VelocityVerlet(atoms, 2 * units.fs, trajectory=str(tmp_path / "md.traj"), loginterval=20) as dynamics:
        dynamics.attach(lambda: totals.append((atoms.get_total_energy(), atoms.get_potential_energy())))
        dynamics.run(200)
    total, potential = np.ptp(totals, axis=0)
    assert total < 0.005 * potential
    assert ase.io.read(tmp_path / "md.traj").get_potential_energy() == totals[-1][1]


def test_a_cell_filter_relaxes_rock_salt():
    from ase.calculators.lj import LennardJones

    atoms = bulk("NaCl", "rocksalt", a=5.2)
    atoms.set_initial_charges([1, -1])
    atoms.calc = SumCalculator(
        [MaggsCalculator(1e-6), LennardJones(sigma=2.7, epsilon=0.1, rc=4.9, smooth=True, ro=4.5)]
    )
    start = atoms.get_volume()
    assert BFGS(FrechetCellFilter(atoms), logfile=None).run(fmax=1e-4, steps=50)
    assert atoms.get_volume() > 1.1 * start and np.abs(calculate_pressure(atoms)) < 1e-4


def calculate_pressure(atoms):
    energies = []
    for scale in (1.0001, 0.9999):
        strained = atoms.copy()
        strained.set_cell(atoms.cell * scale, scale_atoms=True)
        energies.append(atoms.calc.get_potential_energy(strained))
    return (energies[1] - energies[0]) / (6e-4 * atoms.get_volume())


@pytest.mark.filterwarnings("ignore:a charge lies where")  # rightly: some of these charges sit on an interface
@pytest.mark.parametrize(
    "permittivity", [np.float32(2), np.full((8, 8, 8), 2.0), maggs.Cavity(1.5), maggs.DielectricSlab(1, 2)]
)
def test_it_pickles_and_goes_into_a_trajectory(permittivity, tmp_path):
    atoms = random_ions(4, [6, 6, 6])
    atoms.calc = MaggsCalculator(permittivity=permittivity, exclusions=np.array([[0, 1]]))
    forces = atoms.get_forces()
    ase.io.write(tmp_path / "one.traj", atoms)
    assert np.array_equal(ase.io.read(tmp_path / "one.traj").get_forces(), forces)
    copy = pickle.loads(pickle.dumps(atoms))
    for either in (atoms, copy):
        either.rattle(0.01)
    assert np.array_equal(copy.get_forces(), atoms.get_forces())


def test_changes_drop_stale_results():
    atoms = random_ions(4, [6, 6, 6])
    atoms.calc = MaggsCalculator(1e-8, exclusions=iter([(0, 1)]))
    energy = atoms.get_potential_energy()
    atoms.calc.set(permittivity=4)
    assert atoms.get_potential_energy(force_consistent=True) == pytest.approx(energy / 4)
    atoms.set_initial_charges(2 * atoms.get_initial_charges())
    assert atoms.get_potential_energy() == pytest.approx(energy)
    for refused in ({"permittivity": -1}, {"cutoff": 3}):
        with pytest.raises(ValueError):
            atoms.calc.set(**refused)
    assert atoms.calc.parameters["permittivity"] == 4 and atoms.get_potential_energy() == pytest.approx(energy)


@pytest.mark.parametrize("pbc", [True, False])
def test_no_charge_has_no_energy(pbc):
    for atoms in (Atoms(cell=[5, 5, 5], pbc=pbc), Atoms("He2", charges=[0, 0], cell=[5, 5, 5], pbc=pbc)):
        atoms.calc = MaggsCalculator()
        assert atoms.get_potential_energy() == 0 and not atoms.get_forces().any() and not atoms.get_stress().any()


def energy_of_water(_):
    atoms, exclusions = water(9)
    return MaggsCalculator(exclusions=exclusions).get_potential_energy(atoms)


@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
def test_threads_and_forks_after_a_threaded_run(threads):
    threads(2)
    expected = energy_of_water(0)
    with ThreadPoolExecutor(3) as pool:
        assert list(pool.map(energy_of_water, range(3))) == [expected] * 3
    with ProcessPoolExecutor(2, multiprocessing.get_context("fork")) as pool:
        assert list(pool.map(energy_of_water, range(2), timeout=120)) == [expected] * 2


@pytest.mark.parametrize(
    ("job", "heavy"),
    [
        ("from maggs import *", {"MDAnalysis", "matplotlib"}),
        ("from maggs import minimize; maggs.lattice.curl", {"ase"}),
        ("from maggs.cli import main; main(['--help'])", {"numba", "numpy"}),
    ],
)
def test_importing_stays_light(job, heavy):
    report = f"atexit.register(lambda: print({heavy} & set(sys.modules), gc.isenabled()))"
    command = [sys.executable, "-c", f"import atexit, gc, sys, maggs; {report}; {job}"]
    assert subprocess.run(command, capture_output=True, text=True, check=True).stdout.endswith("set() True\n")


PAIR = {"symbols": "NaCl", "positions": [(0, 0, 0), (2, 0, 0)], "charges": [1, -1], "cell": [5, 5, 5], "pbc": True}


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        ({"charges": None}, {}, "no charges set"),
        ({"charges": [1, np.nan]}, {}, "charges must be finite"),
        ({"positions": [(0, 0, 0), (np.inf, 0, 0)]}, {}, r"positions must be finite.*\(1, 0\)"),
        ({"cell": [5, 5, 0]}, {}, "periodic axis needs its own cell vector"),
        ({"cell": [[5, 0, 0], [0, 5, 0], [5, 5, 0]]}, {}, "periodic axis needs its own cell vector"),
        ({"pbc": (0, 0, 1)}, {}, "one periodic axis"),
        ({"positions": [(0, 0, 0), (5, 0, 0)]}, {}, r"same point.*\[0, 1\]"),
        ({"positions": [(1, 1, 1)] * 2, "pbc": False}, {}, "same point"),
        ({}, {"permittivity": 0}, "permittivity must be positive"),
        ({}, {"permittivity": "water"}, "permittivity must hold real numbers"),
        ({}, {"accuracy": 2}, "accuracy must lie between"),
        ({}, {"method": "pme"}, "method must be one of"),
        ({}, {"exclusions": [(0, 2)]}, "index the 2 atoms"),
        ({}, {"exclusions": [(1, 1)]}, "two different atom"),
        ({}, {"exclusions": [0, 1]}, "rows of"),
        ({}, {"exclusions": [(0, 1), (1, 0, 0.5)]}, "one scale"),
        ({"cell": [900] * 3}, {"spacing": 0.05}, "too large for memory"),
        (
            {
                "symbols": "Na9000",
                "positions": np.random.default_rng(0).random((9000, 3)) * 5,
                "charges": np.ones(9000),
            },
            {"spacing": 2.5, "accuracy": 1e-9},
            "too many for memory",
        ),
        ({"cell": [[5, 0, 0], [1, 5, 0], [0, 0, 5]]}, {"method": "local"}, "orthorhombic"),
    ],
)
def test_bad_input_is_named(change, options, message):
    with pytest.raises(ValueError, match=message):
        MaggsCalculator(**options).get_potential_energy(Atoms(**PAIR | change))
