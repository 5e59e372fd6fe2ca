import numpy as np
import pytest
from ase import Atoms
from ase.build import bulk, make_supercell
from ase.cell import Cell
from continuum import map_points
from ewald import COULOMB, ewald_at, relative_rms
from hypothesis import assume, given
from hypothesis import strategies as st

import maggs
from maggs import Cavity, Electrolyte, MaggsCalculator, solvation_energy
from maggs.lattice import divergence

CELLS = {
    "cubic": [20, 20, 20, 90, 90, 90],
    "hexagonal": [21, 21, 19, 90, 90, 120],
    "fcc": [22, 22, 22, 60, 60, 60],
    "bcc": [22, 22, 22, *[np.degrees(np.arccos(-1 / 3))] * 3],
    "triclinic": [20, 22, 24, 70, 105, 80],
}


@pytest.mark.parametrize("surface", ["smooth", "molecular"])
@pytest.mark.parametrize("name", CELLS)
def test_a_born_ion(name, surface):
    ion = Atoms("Na", [(0.13, 40.4, -0.3)], charges=[1], cell=CELLS[name], pbc=True)
    # Its images and their background add a Madelung energy in the solvent.
    madelung = 0.5 * COULOMB * ewald_at(ion.positions, ion.positions, np.ones(1), ion.cell[:])[0][0]
    expected = COULOMB / (2 * 3) * (1 / 78.54 - 1) + madelung / 78.54
    assert MaggsCalculator(permittivity=Cavity(3.0, 1, 78.54, surface)).get_potential_energy(ion) == pytest.approx(
        expected, rel=0.005
    )


def crystal(kind):
    """A cell of well-parted ions, and a rectangular supercell of it."""
    if kind == "primitive":
        atoms, matrix = bulk("NaCl", "rocksalt", a=11.3), [[-1, 1, 1], [1, -1, 1], [1, 1, -1]]
    else:
        atoms, matrix = bulk("NaCl", "wurtzite", a=8.1, c=12.2), [[1, 0, 0], [1, 2, 0], [0, 0, 1]]
    atoms.set_initial_charges(np.where(atoms.numbers == 11, 1, -1))
    atoms.rattle(0.4, seed=1)
    return atoms, make_supercell(atoms, matrix)


@pytest.mark.parametrize("salt", [None, Electrolyte({1: 0.5, -1: 0.5}, ion_radius=0.5)], ids=["water", "salt"])
@pytest.mark.parametrize("surface", ["smooth", "molecular"])
@pytest.mark.parametrize("kind", ["primitive", "hexagonal"])
def test_a_cell_agrees_with_its_rectangular_supercell(kind, surface, salt):
    small, large = (solvation_energy(a, Cavity(surface=surface), salt) / len(a) for a in crystal(kind))
    assert small == pytest.approx(large, rel=0.01)


@pytest.mark.parametrize(
    "shape",
    [maggs.DielectricSlab(2.2, 3, 5, 40, width=0.7), maggs.DielectricSphere((4, 2.3, 3), 2.8, 5, 40, width=0.7)],
)
def test_a_shape_does_not_depend_on_the_choice_of_cell(shape):
    atoms = Atoms("NaCl", [(0, 0, 7), (2, 2, 9)], charges=[1, -1], cell=[8, 8, 12, 90, 90, 120], pbc=True)
    other = atoms.copy()
    other.set_cell([[1, 0, 0], [3, 1, 0], [1, 2, 1]] @ atoms.cell[:])
    first, second = (MaggsCalculator(permittivity=shape).get_forces(a) for a in (atoms, other))
    assert relative_rms(first, second) < 0.01


@given(st.tuples(*[st.floats(4, 12)] * 3), st.tuples(*[st.floats(35, 145)] * 3), st.integers(0, 99))
def test_gauss_law_and_the_certificate_hold_in_any_cell(lengths, angles, seed):
    cosines = np.cos(np.radians(angles))
    assume(1 - (cosines**2).sum() + 2 * cosines.prod() > 0.05)
    rng, cell = np.random.default_rng(seed), Cell.fromcellpar([*lengths, *angles])
    ions = Atoms("NaCl", scaled_positions=rng.random((2, 3)), charges=[1, -1], cell=cell, pbc=True)
    grid = MaggsCalculator(permittivity=Cavity(), spacing=1.5).get_lattice_solution(ions).grid
    rho, permittivity = rng.normal(size=grid.shape), 30 ** rng.random(grid.shape)
    rho -= rho.mean()
    iterates = []
    exact = maggs.minimize(grid, rho, permittivity, tol=1e-11, callback=iterates.append)
    assert grid.volume == pytest.approx(cell.volume) and len(iterates) > 2
    assert exact.energy == pytest.approx(0.5 * grid.node_volume * (rho * exact.potential).sum(), rel=1e-9)
    for iterate in iterates:
        assert np.abs(divergence(grid, iterate.displacement) - rho).max() < 1e-11
        assert iterate.lower_bound <= exact.energy * (1 + 1e-11) and exact.energy <= iterate.energy * (1 + 1e-11)


@pytest.mark.parametrize("name", CELLS)
def test_maps_in_a_vacuum_match_an_ewald_sum(name):
    atoms = Atoms("NaCl", [(1, 2, 3), (7, 4, 9)], charges=[1, -0.5], cell=CELLS[name], pbc=True)
    maps = MaggsCalculator().get_maps(atoms)
    points = map_points(maps)[::9, ::9, ::9].reshape(-1, 3)
    apart = (atoms + Atoms(positions=points)).get_all_distances(mic=True)[:2, 2:].min(axis=0) > 4
    potential, field = ewald_at(points[apart], atoms.positions, atoms.get_initial_charges(), atoms.cell[:])
    assert relative_rms(maps.potential[::9, ::9, ::9].ravel()[apart], COULOMB * potential) < 0.01
    assert relative_rms(maps.field[:, ::9, ::9, ::9].reshape(3, -1).T[apart], COULOMB * field) < 0.02


def membrane(x, y, z):
    return np.where(abs(z) < 6, 2, 78.5)


def across_the_origin(**options):
    return Atoms("KCl", [(0, 0, -8), (0, 0, 12)], cell=[12, 12, 30], pbc=True, charges=[1, -1], **options)


def test_maps_start_at_the_cells_own_origin():
    atoms = across_the_origin(celldisp=[-6, -6, -15])
    slab, function = (MaggsCalculator(permittivity=m) for m in (maggs.DielectricSlab(0, 12, 2, 78.5), membrane))
    assert relative_rms(function.get_forces(atoms), slab.get_forces(atoms)) < 0.01
    maps = function.get_maps(atoms)
    assert np.array_equal(maps.origin, [-6, -6, -15])
    assert np.array_equal(
        MaggsCalculator(permittivity=maps.permittivity).get_maps(atoms).permittivity, maps.permittivity
    )
    atoms.set_celldisp([-6, -6, -14])
    assert function.get_maps(atoms).origin[2] == -14


def test_a_map_that_the_cell_cuts_is_warned_of():
    with pytest.warns(RuntimeWarning, match="set_celldisp"):
        MaggsCalculator(permittivity=membrane, spacing=1).get_forces(across_the_origin())
    turned = across_the_origin()
    turned.rotate(20, "x", rotate_cell=True)
    with pytest.warns(RuntimeWarning, match="does not join its own images"):
        MaggsCalculator(permittivity=maggs.DielectricSlab(0, 4, 60, 78.5), spacing=1).get_forces(turned)


@pytest.mark.parametrize("pbc", [True, (True, True, False)])
def test_a_slight_tilt_of_the_cell_leaves_a_layer_as_it_is(pbc):
    def energy(tilt):
        ion = Atoms("K", [(3, 3, 8)], charges=[1], cell=[[10, 0, tilt], [0, 10, -tilt / 3], [0, 0, 20]], pbc=pbc)
        return MaggsCalculator(permittivity=maggs.DielectricSlab(2.1, 3, 2, 80)).get_potential_energy(ion)

    assert [energy(1e-4), energy(3e-3)] == pytest.approx([energy(0)] * 2, abs=1e-3)
    with pytest.warns(RuntimeWarning, match="does not join its own images"):
        assert energy(0.1) == pytest.approx(energy(0), abs=0.01)
