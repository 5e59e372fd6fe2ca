"""What ASE's files and supercells lose, what Ctrl-C leaves half done, and the limits of the process."""

import io
import os
import subprocess
import sys
from unittest import mock

import ase.io
import numpy as np
import pytest
from ase import Atoms
from ase.build import molecule
from ewald import COULOMB
from systems import random_ions

import maggs
from integrators import ShortRange, harmonic
from maggs._runtime import machine

PAIRS = [(0, 1), (0, 2), (1, 2)]


def ice():
    return molecule("H2O", charges=[-0.834, 0.417, 0.417], cell=[3.1] * 3, pbc=True)


@pytest.mark.parametrize("permittivity", [1, maggs.Cavity(surface="molecular")])
def test_get_properties(permittivity):
    atoms = molecule("H2O", charges=[-0.834, 0.417, 0.417])
    atoms.calc = maggs.MaggsCalculator(permittivity=permittivity, padding=3)
    found = atoms.get_properties(["energy", "energies"])
    assert found["energies"].sum() == pytest.approx(found["energy"]) == atoms.get_potential_energy()


@pytest.mark.parametrize("column", ["charge", "q"])
def test_charges_in_another_column_are_named(column, caplog):
    text = f"2\nProperties=species:S:1:pos:R:3:initial_charges:R:1:{column}:R:1\nNa 0 0 0 0 0.8\nCl 0 0 2.5 0 -0.8\n"
    atoms = ase.io.read(io.StringIO(text), format="extxyz")
    with pytest.raises(ValueError, match=r"call atoms.set_initial_charges\(atoms") as caught:
        maggs.MaggsCalculator().get_potential_energy(atoms)
    assert maggs.MaggsCalculator().get_potential_energy(Atoms("Na", charges=[0])) == 0 and "are zero" in caplog.text
    exec(str(caught.value).partition("call ")[2], {"atoms": atoms})
    assert maggs.MaggsCalculator().get_potential_energy(atoms) == pytest.approx(-COULOMB * 0.64 / 2.5)


def test_lost_radii_get_a_warning(tmp_path):
    (tmp_path / "a.pqr").write_text("ATOM 1 K K 1 0.0 0.0 0.0 1.0 2.0\n")
    atoms, calculator = (
        maggs.read_pqr(tmp_path / "a.pqr"),
        maggs.MaggsCalculator(permittivity=maggs.Cavity(), padding=3),
    )
    energy = calculator.get_potential_energy(atoms)
    for name in ("a.traj", "a.db"):
        ase.io.write(tmp_path / name, atoms)
        with pytest.warns(RuntimeWarning, match="lost their arrays"):
            calculator.get_potential_energy(ase.io.read(tmp_path / name))
        calculator.reset()
    with pytest.warns(RuntimeWarning, match="lost their arrays"):
        maggs.solvation_energy(ase.io.read(tmp_path / "a.traj"), maggs.Cavity())
    (other := Atoms("K", charges=[1])).new_array("radius", atoms.arrays["radii"])
    with pytest.warns(RuntimeWarning, match="call it 'radius'"):
        maggs.solvation_energy(other, maggs.Cavity(), padding=3)
    assert maggs.solvation_energy(ase.io.read(tmp_path / "a.traj"), maggs.Cavity(2.0, 2.0), padding=3) == pytest.approx(
        energy
    )


@pytest.mark.parametrize(
    "make",
    [lambda rows: maggs.MaggsCalculator(exclusions=rows), lambda rows: ShortRange(bonds=[(harmonic(1, 1), rows)])],
)
def test_rows_for_one_cell_of_a_supercell_get_a_warning(make):
    reused, rattled = make(PAIRS), ice() * 2
    energy = reused.get_potential_energy(ice())
    rattled.rattle(0.01)
    for calculator, atoms in ((reused, rattled), (make(PAIRS), ice() * 2)):
        with pytest.warns(RuntimeWarning, match="8 copies of the first 3"):
            calculator.get_potential_energy(atoms)
    repeated = np.add.outer(3 * np.arange(8), PAIRS).reshape(-1, 2)
    assert make(repeated).get_potential_energy(ice() * 2) == pytest.approx(8 * energy, rel=1e-3)


@pytest.mark.parametrize(
    "options", [{}, {"permittivity": maggs.DielectricSlab(0, 3, 10, 20, width=1), "spacing": 0.7, "born_radii": 1.5}]
)
def test_ctrl_c_at_any_line_leaves_nothing_stale(options):
    """One interrupt in each run, after more and more lines of the library."""
    start = random_ions(40, [11, 12, 13], net=0)
    moved = start.copy()
    moved.set_cell(0.94 * start.cell, scale_atoms=True)
    expected, lines = maggs.MaggsCalculator(**options).get_forces(moved), 0

    def run(limit):
        def trace(frame, event, _):
            nonlocal lines
            lines += 1
            if lines == limit:
                raise KeyboardInterrupt
            return trace if frame.f_globals["__name__"].startswith("maggs") else None

        calculator = maggs.MaggsCalculator(**options)
        calculator.get_forces(start)
        try:
            sys.settrace(trace)
            calculator.get_forces(moved)
        except KeyboardInterrupt:
            pass
        finally:
            sys.settrace(None)
        return calculator.get_forces(moved)

    with maggs._runtime.limited_threads(1):
        run(-1)
        for limit in np.linspace(1, lines, 12 if options else 60).astype(int):
            lines = 0
            assert np.abs(run(limit) - expected).max() < 1e-3 * np.abs(expected).max()


def run_python(code, **environment):
    return subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, env=os.environ | environment)


def test_it_runs_without_the_compiler():
    code = """
import maggs, numpy as np
from ase import Atoms
from ase.build import bulk
from integrators import ShortRange, wca
salt = bulk("NaCl", "rocksalt", a=5.64)
salt.set_initial_charges([1, -1])
ion = Atoms("K", charges=[1])
print(maggs.MaggsCalculator().get_potential_energy(salt), ShortRange(wca(2.82, 1)).get_potential_energy(salt))
print(maggs.solvation_energy(ion, maggs.Cavity(3, 1, 80, "molecular"), spacing=1.5, padding=2))
"""
    result = run_python(code, NUMBA_DISABLE_JIT="1")
    expected = [-1.747565 * COULOMB / 2.82, 6, -COULOMB / 6 * (1 - 1 / 80)]
    assert [float(word) for word in result.stdout.split()] == pytest.approx(expected, rel=0.02), result.stderr


@pytest.mark.parametrize(
    ("own", "files"),
    [
        (
            "0::/job/step\n",
            {
                "job/cpu.max": "250000 100000",
                "job/memory.max": "1000000",
                "job/step/cpu.max": "max 100000",
                "job/step/memory.max": "max",
            },
        ),
        (
            "3:cpu,cpuacct:/job\n2:memory:/job\n",
            {
                "cpu/job/cpu.cfs_quota_us": "300000",
                "cpu/job/cpu.cfs_period_us": "100000",
                "cpu/cpu.cfs_quota_us": "-1",
                "cpu/cpu.cfs_period_us": "100000",
                "memory/job/memory.limit_in_bytes": "1000000",
            },
        ),
    ],
)
def test_quotas_of_a_control_group_count(own, files, tmp_path, monkeypatch):
    for name, text in (files | {"cgroup": own}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    with mock.patch.multiple(machine, _GROUPS=tmp_path, _OWN=tmp_path), mock.patch.dict(os.environ, clear=True):
        monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(64), raising=False)
        assert machine.default_threads() == 3 and machine._shared_memory.__wrapped__() == 10**6


def test_ulimit_refuses_at_once():
    code = """
import resource
resource.setrlimit(resource.RLIMIT_AS, (6 * 2**30, 6 * 2**30))
import ase, maggs
maggs.solvation_energy(ase.Atoms("K", charges=[1], cell=[162] * 3, pbc=True), maggs.Cavity(), spacing=0.5)
"""
    assert "too large for memory" in run_python(code, OPENBLAS_NUM_THREADS="1").stderr.splitlines()[-1]
