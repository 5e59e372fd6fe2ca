"""A cavity on the composite lattice, with and without a focus: against closed forms and the plain lattice."""

import os
import pickle
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from ase import Atoms, units
from continuum import KT, debye_kappa, kirkwood_energy, map_points, potential_outside_sphere
from ewald import COULOMB, relative_rms
from MDAnalysisTests.datafiles import PQR

import maggs
from maggs._runtime import machine
from maggs.media.discrete import CompositeMedium

SALT = maggs.Electrolyte({1: 0.15, -1: 0.15})
KCAL = units.kcal / units.mol
LARGEST_PLAIN = "maggs.media.planning.lattice._MOST_PLAIN_NODES"


def is_composite(response):
    return isinstance(response._medium, CompositeMedium)


def peptide(count=120):
    """The first atoms of adenylate kinase, in a pose that owes nothing to the axes."""
    atoms = maggs.read_pqr(PQR)[:count]
    atoms.euler_rotate(20, 50, 110)
    return atoms


def chain():
    """Two rows of atoms, 24 Å long, with crevices between them."""
    rng = np.random.default_rng(0)
    positions = [(2.1 * i, 3.6 * row, 0) for i in range(12) for row in range(2)] + rng.normal(0, 0.3, (24, 3))
    atoms = Atoms("C24", positions, charges=rng.normal(0.05, 0.4, 24))
    atoms.euler_rotate(30, 40, 50)
    return atoms


@pytest.mark.parametrize(("surface", "molar"), [("molecular", 0.0), ("smooth", 0.05)])
def test_a_large_sphere_gets_it_by_default_and_matches_kirkwood(surface, molar):
    centre, offset = np.array([103.3, -40.2, 7.1]), np.array([[9.0, -6.0, 5.0]])
    salt = maggs.Electrolyte({1: molar, -1: molar}, linear=True) if molar else None
    response = maggs.Continuum(Atoms("X", [centre]), maggs.Cavity(16, surface=surface), salt).solve(
        [1], centre + offset
    )
    assert is_composite(response)
    kappa = debye_kappa(molar)
    if not molar:
        assert response.energy == pytest.approx(kirkwood_energy(np.linalg.norm(offset), 16, 2, 78.54), rel=2e-3)
    else:
        assert response.ion_excess == pytest.approx({1: -0.5, -1: 0.5}, abs=1e-6)

    points = map_points(response.maps)[::7, ::7, ::7] - centre
    outside = np.linalg.norm(points, axis=-1) > 18
    exact = potential_outside_sphere(points[outside], offset, [1], 16, 2, 78.54, kappa, 18)
    assert relative_rms(response.maps.potential[::7, ::7, ::7][outside], exact) < (0.03 if molar else 0.01)

    far = np.outer([22, 40, 90, 170], [0.6, 0.0, -0.8])
    direct = COULOMB / (2 * np.linalg.norm(far - offset, axis=1))
    exact = potential_outside_sphere(far, offset, [1], 16, 2, 78.54, kappa, 18)
    assert response.potential_at(centre + far) == pytest.approx(exact - direct, rel=1e-3)


@pytest.mark.parametrize("surface", ["molecular", "smooth"])
def test_all_results_are_those_of_the_plain_lattice(surface, monkeypatch):
    atoms = peptide()
    atoms.arrays["radii"] = atoms.arrays["radii"].clip(1.2)
    cavity = maggs.Cavity(surface=surface, surface_tension=2e-4)
    points = atoms.positions[:30] + np.random.default_rng(0).normal(0, 5, (30, 3))
    responses = []
    for largest in (0, 10**9):
        monkeypatch.setattr(LARGEST_PLAIN, largest)
        responses.append(maggs.Continuum(atoms, cavity, SALT, 0.6).solve())
    ours, plain = responses
    assert is_composite(ours) and not is_composite(plain)
    assert ours.energy == pytest.approx(plain.energy, rel=2e-4)
    assert relative_rms(ours.potentials, plain.potentials) < 5e-4
    assert relative_rms(ours.potential_at(points), plain.potential_at(points)) < 3e-3
    assert ours.ion_excess == pytest.approx(plain.ion_excess, abs=0.01)
    for name in ("potential", "field", "permittivity"):
        assert relative_rms(getattr(ours.maps, name), getattr(plain.maps, name)) < 1e-3
    assert relative_rms(ours.maps.concentrations[-1], plain.maps.concentrations[-1]) < 5e-3
    if surface == "smooth":
        assert relative_rms(ours.atom_gradients, plain.atom_gradients) < 5e-4


@pytest.mark.parametrize(("focus", "spacing"), [(range(24), 0.7), ([0], 0.5), ([3], 0.3)])
def test_forces_and_potentials_match_finite_differences_on_both_sides_of_a_join(focus, spacing):
    atoms, rng = chain(), np.random.default_rng(1)
    atoms.calc = maggs.MaggsCalculator(1e-5, maggs.Cavity(), electrolyte=SALT, spacing=spacing, focus=focus)
    forces, potentials = atoms.get_forces(), atoms.calc.get_potentials()
    start, charges, step = atoms.get_positions(), atoms.get_initial_charges(), 1e-3
    moves, changes = rng.normal(size=(24, 3)), rng.normal(size=24)

    def slope(moves, changes):
        energies = []
        for sign in (1, -1):
            atoms.positions = start + sign * step * moves
            atoms.set_initial_charges(charges + sign * step * changes)
            energies.append(atoms.get_potential_energy())
        return (energies[0] - energies[1]) / (2 * step)

    assert slope(moves, 0) == pytest.approx(-(forces * moves).sum(), abs=2e-4 * np.linalg.norm(forces))
    assert slope(0, changes) == pytest.approx(potentials @ changes, abs=1e-4 * np.linalg.norm(potentials))


def test_the_energy_hardly_jumps_as_the_tiles_follow_the_atoms(monkeypatch):
    """The plain lattice has the same finest nodes, so the difference between the two is the joins' whole error."""
    atoms, cavity = chain(), maggs.Cavity()
    calculator = maggs.MaggsCalculator(permittivity=cavity, spacing=0.8)
    differences, lattices = [], set()
    for _ in range(10):
        atoms.positions += (0.3, 0.25, -0.2)
        monkeypatch.setattr(LARGEST_PLAIN, 10**9)
        plain = maggs.solvation_energy(atoms, cavity, spacing=0.8)
        monkeypatch.setattr(LARGEST_PLAIN, 0)
        differences.append(calculator.get_solvation_energy(atoms) - plain)
        lattices.add(calculator._outcome.response._medium.nodes.lattice.levels[0].indices.tobytes())
    assert len(lattices) > 2 and np.abs(np.diff(differences)).max() < 0.04 * KT


@pytest.mark.parametrize("surface", ["molecular", pytest.param("smooth", marks=pytest.mark.slow)])
def test_a_focus_keeps_the_binding_energy_with_fewer_nodes(surface, monkeypatch):
    monkeypatch.setattr(LARGEST_PLAIN, 0)
    atoms, cavity = peptide(400), maggs.Cavity(surface=surface)
    side_chain = np.flatnonzero(atoms.arrays["residuenumbers"] == 13)[4:-2]  # of a lysine
    atoms.positions[side_chain] += 0.4
    fine, focused = (maggs.binding_energy(atoms, side_chain, cavity, SALT, focus=focus) for focus in (None, side_chain))
    assert abs(fine) > 2 * KCAL and focused == pytest.approx(fine, abs=0.1 * KCAL)
    fine_tiles, focused_tiles = (
        len(maggs.Continuum(atoms, cavity, focus=focus)._medium.nodes.lattice.levels[0]) for focus in (None, side_chain)
    )
    assert 3 * focused_tiles < fine_tiles


def test_an_ion_has_the_same_energy_anywhere_in_its_tile_and_feels_a_far_one():
    energies = []
    for shift in (0.0, 0.5, 1.5, 3.0):
        pair = Atoms("C2", [(0, 0, 0), np.full(3, 30 + shift)], charges=[0, 2])
        medium = maggs.Continuum(pair, maggs.Cavity(2.0), spacing=0.5)
        energies.append(medium.solve().energy)
    assert is_composite(medium.solve()) and np.ptp(energies) < 0.02 * KT
    cross_term = 0.5 * (medium.solve([1, 1]).energy - medium.solve([1, -1]).energy)
    distance = pair.get_distance(0, 1)
    assert cross_term + COULOMB / (2 * distance) == pytest.approx(COULOMB / (78.54 * distance), rel=0.03)


def test_a_focus_keeps_a_far_pairs_screened_energy():
    pair = Atoms("NaCl", [(0.1, 0.2, 0.3), (14, -9, 11)], charges=[1, -1])
    energy = maggs.binding_energy(pair, [0], maggs.Cavity(2.5, surface="molecular"), spacing=0.3, focus=[0])
    assert energy == pytest.approx(-COULOMB / (78.54 * pair.get_distance(0, 1)), abs=0.02 * KCAL)


def test_charges_beyond_the_tiles_and_the_lattice_solution_take_the_plain_lattice():
    atoms, cavity = Atoms("Na", charges=[1]), maggs.Cavity(3.0)
    focused, plain = (maggs.Continuum(atoms, cavity, spacing=0.8, focus=focus) for focus in ([0], None))
    charges, points = [1, 0.005], [(0, 0, 0), (0, 30, 0)]
    assert focused.solve(charges, points).energy == pytest.approx(plain.solve(charges, points).energy, rel=1e-7)
    copied = pickle.loads(pickle.dumps(focused))
    assert is_composite(copied.solve()) and copied.solve().energy == pytest.approx(plain.solve().energy, rel=1e-3)
    assert copied.solve([0.0]).energy == 0 and copied.solve([], np.empty((0, 3))).energy == 0

    ours, expected = (
        maggs.MaggsCalculator(permittivity=cavity, spacing=0.8, focus=focus).get_lattice_solution(atoms)
        for focus in ([0], None)
    )
    assert ours.displacement == pytest.approx(expected.displacement, abs=1e-6)


@pytest.mark.parametrize(
    ("focus", "message"),
    [
        ([], "focus must hold some of the 24 atoms, got none"),
        ([24], "focus must be indices of the 24 atoms"),
        ([True, False], "or a mask of that length"),
        ([1, 1], "focus must name each atom once"),
        ([0.5], "focus must be indices of atoms"),
        ([[0], [1, 2]], "focus must be indices of atoms"),
        ("LIG", "focus must be indices of atoms.*got 'LIG'"),
    ],
)
def test_a_wrong_focus_is_refused(focus, message):
    with pytest.raises(ValueError, match=message):
        maggs.Continuum(chain(), maggs.Cavity(), focus=focus)


def test_a_focus_that_cannot_be_had_says_so_and_changes_nothing():
    ion = Atoms("Na", charges=[1], cell=[9] * 3, pbc=True)
    with pytest.warns(RuntimeWarning, match="focus needs a Cavity in a uniform solvent"):
        energy = maggs.solvation_energy(ion, maggs.Cavity(), spacing=0.5, focus=[0])
    assert energy == maggs.solvation_energy(ion, maggs.Cavity(), spacing=0.5)
    with pytest.warns(RuntimeWarning, match="focus needs a Cavity"):
        maggs.MaggsCalculator(focus=[0])
    with pytest.warns(RuntimeWarning, match="three times the solute's"):
        assert maggs.solvation_energy(chain(), maggs.Cavity(solvent=2), spacing=0.6, focus=[0]) == pytest.approx(
            0, abs=1e-8
        )
    with pytest.warns(RuntimeWarning, match="point 1 lies too far out"):
        maggs.Continuum(Atoms("X"), maggs.Cavity(3), spacing=0.6, focus=[0]).solve([1, 0], [(0, 0, 0), (0, 25, 0)])


def test_too_many_tiles_are_refused_with_advice(monkeypatch):
    monkeypatch.setattr(machine, "_shared_memory", lambda: 10**9)
    with pytest.raises(ValueError, match=r"a lattice of [\d,]+ nodes is too large for memory.*a focus"):
        maggs.Continuum(Atoms("X"), maggs.Cavity(72.0))


@pytest.mark.slow
def test_a_first_run_leaves_the_solvers_kernels_to_a_second_process(tmp_path):
    code = """if True:
        import ase, maggs
        from maggs.solvers.composite.multigrid import _relax
        print(maggs.solvation_energy(ase.Atoms("Na", charges=[1]), maggs.Cavity(3.0), focus=[0]))
        print(len(_relax.stats.cache_hits), len(_relax.stats.cache_misses))
    """
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path), "MAGGS_NUM_THREADS": "2"}
    root = Path(__file__).resolve().parents[2]
    done = subprocess.run([sys.executable, "-c", code], env=environment, cwd=root, capture_output=True, text=True)
    energy, hits, misses = done.stdout.split()
    assert float(energy) == pytest.approx(kirkwood_energy(0, 3, 2, 78.54), rel=0.005) and (hits, misses) == ("1", "0")
    assert done.stderr.count("this happens once") == 1
