"""Inputs past a limit, calculators that are broken off or copied, the pool of threads and the kernels' cache."""

import copy
import os
import pickle
import subprocess
import sys
import threading
import tracemalloc
from functools import partial
from pathlib import Path

import numpy as np
import pytest
from ase import Atoms
from ewald import COULOMB, relative_rms
from interrupts import interrupted, random_lines
from systems import random_ions

import maggs
from integrators import MonteCarlo, ShortRange, fene, harmonic, wca
from maggs._runtime import limited_threads, machine, run_threaded

ROOT = Path(__file__).resolve().parents[1]
SLAB, MEMBRANE = (True, True, False), maggs.DielectricSlab(-5, 4)


def salt(side, pbc=True):
    sites = np.indices((side,) * 3).reshape(3, -1).T
    signs = 1 - 2 * (sites.sum(axis=1) % 2)
    places = 3 * (sites + np.random.default_rng(0).uniform(0.4, 0.6, sites.shape))
    return Atoms(np.where(signs > 0, 11, 17), places, charges=signs, cell=[3 * side] * 3, pbc=pbc)


@pytest.fixture
def refused_at_once(monkeypatch):
    """Checks that a call raises this message on a machine of 2 GB, and takes little memory on the way."""
    monkeypatch.setattr(machine, "_shared_memory", lambda: 2 * 10**9)

    def check(call, message):
        tracemalloc.start()
        try:
            with pytest.raises(ValueError, match=message):
                call()
            assert tracemalloc.get_traced_memory()[1] < 10**8
        finally:
            tracemalloc.stop()

    return check


@pytest.mark.parametrize(
    ("side", "pbc", "distance", "calculator"),
    [
        (4, True, 1e11, maggs.MaggsCalculator),
        (4, True, 1e20, partial(ShortRange, wca(3, 0.1))),
        (4, SLAB, 1e8, maggs.MaggsCalculator),
        (24, False, 1e8, partial(ShortRange, wca(3, 0.1))),
        (4, False, 1e4, partial(maggs.MaggsCalculator, permittivity=maggs.Cavity())),
        (4, SLAB, 1e5, partial(maggs.MaggsCalculator, permittivity=MEMBRANE)),
        (4, False, 1e8, partial(maggs.MaggsCalculator, permittivity=MEMBRANE)),
    ],
)
def test_an_atom_that_has_flown_away_is_named(side, pbc, distance, calculator, refused_at_once):
    atoms = salt(side, pbc)
    atoms.positions[3, 2] += distance
    refused_at_once(partial(calculator().get_potential_energy, atoms), "atom 3 ")


def test_far_images_are_right_or_refused_in_a_tiny_cell():
    atoms = salt(2)
    atoms.set_cell([1 / 16] * 3, scale_atoms=True)
    expected = maggs.MaggsCalculator().get_potential_energy(atoms)
    atoms.positions[3, 0] += 2**20
    assert maggs.MaggsCalculator().get_potential_energy(atoms) == pytest.approx(expected, rel=1e-6)
    atoms.positions[3, 0] += 2**28
    with pytest.raises(ValueError, match=r"atom 3 .* cells away"):
        maggs.MaggsCalculator().get_potential_energy(atoms)


@pytest.mark.parametrize("pbc", [True, SLAB, False])
@pytest.mark.parametrize(
    "options", [{"permittivity": maggs.Cavity(170)}, {"permittivity": MEMBRANE, "born_radii": 170}]
)
def test_radii_in_picometres_are_named(pbc, options, refused_at_once):
    refused_at_once(partial(maggs.MaggsCalculator(**options).get_potential_energy, salt(2, pbc)), "atom 0.*Å|Å.*atom 0")


@pytest.mark.parametrize("unit", [0.1, 1e-10])
def test_radii_in_nanometres_or_metres_are_named(unit):
    water = Atoms("HOH", [(0.8, 0.6, 0), (0, 0, 0), (-0.8, 0.6, 0)], charges=[0.4, -0.8, 0.4])
    water.calc = maggs.MaggsCalculator(permittivity=maggs.Cavity(unit * np.array([1.2, 1.5, 1.2])))
    with pytest.raises(ValueError, match=r"radii must be in Å, .* for atom 1"):
        water.get_potential_energy()


@pytest.mark.parametrize("distance", [1e-4, 1.1e-5])
def test_a_drude_pair_outside_the_cell_feels_the_force_on_a_pair_at_one_point(distance):
    ions = np.indices((4, 4, 4)).reshape(3, -1).T * 4.1 + np.random.default_rng(0).random((64, 3))

    def force(distance):
        pair = 2.53 + np.outer([0, distance], [0.6, 0.48, 0.64])
        atoms = Atoms("H66", [*ions, *pair], charges=[0.5, -0.5] * 32 + [1.7, -1.7], cell=[16.4] * 3, pbc=True)
        atoms.positions -= 9.6
        atoms.calc = maggs.MaggsCalculator(1e-6, exclusions=[(64, 65)])
        return atoms.get_forces()[65]

    np.testing.assert_allclose(force(distance), force(0), atol=2e-3)


def test_a_sampler_refuses_such_radii_too(refused_at_once):
    refused_at_once(partial(MonteCarlo, salt(2), 300, MEMBRANE, 2, born_radii=170), "must be in Å.*170 for atom 0")


def test_a_colloid_may_be_that_large():
    energy = maggs.solvation_energy(Atoms("X", charges=[1]), maggs.Cavity(170, 1, 80, "molecular"), spacing=15)
    assert energy == pytest.approx(-COULOMB / 340 * (1 - 1 / 80), rel=0.02)


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        ({"bonds": [(harmonic(1, 2), [(0, 1)])]}, r"atoms 0 \(C\) and 1 \(N\) must lie apart"),
        ({"angles": [(harmonic(1, 2), [(2, 1, 0)])]}, "length of zero for an arm"),
        ({"pairs": lambda r: (1 - r / 2) ** 2, "cutoff": 2}, r"atoms 0 \(C\) and 1 \(N\) must lie apart"),
    ],
)
def test_a_force_without_a_direction_is_refused(terms, message):
    atoms = Atoms("CNO", [(1, 1, 1), (1, 1, 1), (4, 1, 1)], cell=[20] * 3, pbc=True)
    with pytest.raises(ValueError, match=message):
        ShortRange(**terms).get_forces(atoms)


@pytest.mark.parametrize("spring", [harmonic(30, 0), fene(30, 1.5)])
def test_a_spring_at_rest_may_have_no_length(spring):
    assert not ShortRange(bonds=[(spring, [(0, 1)])]).get_forces(Atoms("C2")).any()


@pytest.mark.parametrize("pbc", [True, SLAB, False])
def test_neutral_atoms_feel_a_few_charges_and_may_gain_some(pbc):
    atoms, calculator = salt(8, pbc), maggs.MaggsCalculator(1e-6)
    charges = atoms.get_initial_charges()
    for count in (0, 9, 10):  # The last step keeps the plan of the sum.
        atoms.set_initial_charges(np.where(np.arange(512) < count, charges, 0))
        potentials = calculator.get_potentials(atoms)
    assert calculator.get_potential_energy() == pytest.approx(calculator.get_potential_energy(atoms[:10]), rel=1e-5)
    for probe in (10, 300, 511):
        with_probe = atoms[[*range(10), probe]]
        with_probe.arrays["initial_charges"][-1] = 1e-9
        assert potentials[probe] == pytest.approx(maggs.MaggsCalculator(1e-7).get_potentials(with_probe)[-1], abs=1e-4)


def test_a_few_charges_list_only_each_other():
    atoms, calculator = salt(24), maggs.MaggsCalculator()
    atoms.arrays["initial_charges"][2:] = 0
    calculator.get_forces(atoms)
    entries = sum(len(lists.neighbours) for lists in calculator._route.coulomb._plan.near.lists)
    assert entries < 20 * len(atoms)


@pytest.mark.parametrize("points", [None, [(4, 0, 0)]])
def test_ions_that_touch_a_charge_get_a_warning(points):
    ion = Atoms("Al", charges=[3])
    ion.arrays["radii"] = np.array([0.7])

    def energy(spacing=None, **options):
        electrolyte = maggs.Electrolyte({1: 0.1, -1: 0.1}, **{"ion_radius": 0} | options)
        return maggs.Continuum(ion, 78.5, electrolyte, spacing, padding=5).solve([3], points).energy

    with pytest.warns(RuntimeWarning, match="within two spacings of the electrolyte's ions"):
        energy()
    energy(linear=True)
    if points is None:  # where it does not warn, it is right
        assert energy(ion_radius=0.6) == pytest.approx(energy(0.25, ion_radius=0.6), rel=0.02)


CALCULATORS = {
    "short range": partial(ShortRange, wca(3, 0.1), bonds=[(harmonic(1, 3), [(0, 1)])]),
    "uniform": maggs.MaggsCalculator,
    "cavity in salt": partial(
        maggs.MaggsCalculator,
        permittivity=maggs.Cavity(2.5),
        electrolyte=maggs.Electrolyte({1: 0.1, -1: 0.1}),
        spacing=1,
    ),
}


def start_and_moves():
    start = random_ions(12, [13, 14, 15], net=0)
    moved = [start.copy() for _ in range(2)]
    moved[0].rattle(0.02)
    moved[1].rattle(0.5)
    return start, moved


@pytest.mark.parametrize("name", CALCULATORS)
def test_a_calculator_broken_off_on_several_threads_is_right_for_the_old_atoms_and_the_new(name, monkeypatch):
    monkeypatch.setattr("maggs._runtime.threads._WORK_PER_THREAD", 1000)
    rng, calculator = np.random.default_rng(0), CALCULATORS[name]()
    start, moves = start_and_moves()
    with limited_threads(2):
        for moved in moves:
            expected = [CALCULATORS[name]().get_forces(atoms) for atoms in (start, moved)]
            calculator.get_forces(start)
            for line in random_lines(partial(calculator.get_forces, moved), 12, rng):
                calculator.get_forces(start)
                interrupted(partial(calculator.get_forces, moved), line)
                which = line % 2
                assert relative_rms(calculator.get_forces((start, moved)[which]), expected[which]) < 1e-3


@pytest.mark.parametrize("name", CALCULATORS)
@pytest.mark.parametrize("duplicate", [copy.copy, copy.deepcopy, lambda thing: pickle.loads(pickle.dumps(thing))])
def test_a_used_calculator_and_its_copy_are_both_right(name, duplicate):
    start, (near, far) = start_and_moves()
    calculator = CALCULATORS[name]()
    calculator.get_forces(start)
    other = duplicate(calculator)
    for each, atoms in ((other, near), (calculator, start), (calculator, far), (other, near), (other, start)):
        assert relative_rms(each.get_forces(atoms), CALCULATORS[name]().get_forces(atoms)) < 1e-3
    if name != "short range":
        other.set(accuracy=1e-3)
        assert calculator.parameters["accuracy"] == 1e-4


def test_changing_a_calculator_happens_whole_or_not_at_all():
    atoms, calculator = Atoms("NaCl", [(0, 0, 0), (0, 0, 2)], charges=[1, -1]), maggs.MaggsCalculator()
    for line in range(1, interrupted(partial(calculator.set, permittivity=2), -1), 3):
        calculator.set(permittivity=1)
        calculator.get_potential_energy(atoms)
        interrupted(partial(calculator.set, permittivity=2), line)
        expected = -COULOMB / 2 / calculator.parameters["permittivity"]
        assert calculator.get_potential_energy(atoms) == pytest.approx(expected)


def test_a_continuum_broken_off_is_right_afterwards():
    atoms = Atoms("NaCl", [(0, 0, 0), (0, 0, 4)], charges=[1, -1])
    medium = maggs.Continuum(atoms, maggs.Cavity(2.5), maggs.Electrolyte({1: 0.1, -1: 0.1}), spacing=1)
    expected = medium.solve().energy
    for line in random_lines(partial(medium.solve, [2, 1]), 15, np.random.default_rng(0)):
        interrupted(partial(medium.solve, [2, 1]), line)
        assert medium.solve().energy == pytest.approx(expected, rel=1e-4)


def test_no_worker_is_still_at_work_when_an_interrupted_call_ends():
    has_begun, finished = threading.Event(), []

    def part(start, stop):
        if start == 0:
            has_begun.wait(60)
            raise KeyboardInterrupt
        has_begun.set()
        threading.Event().wait(0.05)
        finished.append(start)

    with limited_threads(2), pytest.raises(KeyboardInterrupt):
        run_threaded(part, 1000, 1e11)  # a hundred seconds, in a thousand parts
    assert 1 <= len(finished) < 100


def test_a_cache_in_any_state_costs_one_message(tmp_path):
    kernels = "".join(f"@kernel\ndef {name}(x):\n    return x + {n}\n" for n, name in enumerate("abcdefg"))
    (tmp_path / "toy.py").write_text("from maggs._runtime import kernel\n" + kernels)
    cache = tmp_path / "cache"

    def run(before=""):
        kernels = "[getattr(toy, name) for name in 'abcdefg']"
        code = (
            f"import toy; {before}; print([k(1) for k in {kernels}], sum(len(k.stats.cache_hits) for k in {kernels}))"
        )
        environment = os.environ | {
            "PYTHONPATH": os.pathsep.join([str(tmp_path), str(ROOT)]),
            "NUMBA_CACHE_DIR": str(cache),
        }
        result = subprocess.run(
            [sys.executable, "-B", "-W", "error", "-c", code], env=environment, capture_output=True, text=True
        )
        assert result.stdout.startswith("[1, 2, 3, 4, 5, 6, 7]"), result.stderr
        return int(result.stdout.split()[-1]), len(result.stderr.splitlines())

    def file(name, suffix):
        return next(cache.rglob(f"toy.{name}-*{suffix}"))

    full_disk = (
        "import resource as r, signal as s; s.signal(s.SIGXFSZ, s.SIG_IGN); r.setrlimit(r.RLIMIT_FSIZE, (99, 99))"
    )
    assert run(full_disk) == (0, 1)
    assert run("pass") == (0, 0)
    file("a", "nbi").write_bytes(b"")
    file("b", "nbc").write_bytes(file("b", "nbc").read_bytes()[:500])
    code = bytearray(file("c", "nbc").read_bytes())
    code[len(code) // 2] ^= 1
    file("c", "nbc").write_bytes(code)
    file("d", "nbc").write_bytes(file("g", "nbc").read_bytes())
    file("e", "nbi").write_bytes(b"\x80garbage" * 20)
    index = file("f", "nbi")
    index.unlink()
    index.mkdir()
    assert run("pass") == (1, 1)
    index.rmdir()
    assert run("pass") == (6, 0)


def test_the_memory_counts_the_atoms_and_the_advice_fits(monkeypatch):
    """The atoms take 27 MB of the 60, and without them the lattice would fit."""
    monkeypatch.setattr("maggs._runtime.machine._shared_memory", lambda: 60 * 10**6)
    crowd = Atoms("H", cell=[1.5] * 3, pbc=True).repeat(30)
    maggs.Continuum(crowd[:1], 2.0, spacing=1.0)
    with pytest.raises(ValueError, match=r"too large for memory.*a spacing of 1.2 Å would fit"):
        maggs.Continuum(crowd, 2.0, spacing=1.0)
    assert maggs.Continuum(crowd, 2.0, spacing=1.2).spacing == 1.2


@pytest.mark.parametrize(("memory", "advice"), [(10**10, "use spacing=0.2"), (10**8, "fits in memory only")])
def test_a_finer_spacing_is_advised_only_if_it_fits(monkeypatch, memory, advice):
    monkeypatch.setattr("maggs._runtime.machine._shared_memory", lambda: memory)
    ion = Atoms("H", charges=[1], cell=[24] * 3, pbc=True)
    with pytest.warns(RuntimeWarning, match=advice):
        maggs.solvation_energy(ion, maggs.Cavity(radii=0.9), spacing=1.0)
