"""Two periodic axes."""

import numpy as np
import pytest
from ase import Atoms
from ase.build import fcc111, make_supercell
from continuum import KT, MOLAR, debye_kappa
from ewald import COULOMB, slab_energy

from maggs import Cavity, DielectricSlab, Electrolyte, MaggsCalculator, solvation_energy

SLAB = (True, True, False)


def half_space(x, y, z):
    return np.where(z < 0, 1.0, 78.54)


def above(x, y, z):
    return np.heaviside(z, 0.5)


def sheet(charge, height=0.0, side=2.0, cell_height=5.0):
    """Charges so close together that they act as a uniform sheet."""
    atoms = Atoms("X", [(0, 0, height)], charges=[charge / 4], cell=[side / 2, side / 2, cell_height], pbc=SLAB)
    atoms.new_array("radii", np.zeros(1))
    return atoms * (2, 2, 1)


@pytest.mark.parametrize("method", ["auto", "local", "multilevel"])
@pytest.mark.parametrize("height", [0, 3, 40])
def test_a_polar_slab_is_not_short_circuited(height, method):
    slab = Atoms("NaCl", [(0, 0, 2), (0, 0, -2)], cell=[2, 2, height], pbc=SLAB, charges=[0.1, -0.1])
    slab.calc = MaggsCalculator(permittivity=DielectricSlab(0, 10, 2, 78.5), method=method)
    assert slab.get_forces()[0, 2] == pytest.approx(-2 * np.pi * COULOMB * 0.1**2 / (4 * 2), rel=1e-3)
    below, above = slab.calc.get_maps().far_potentials
    assert above - below == pytest.approx(4 * np.pi * COULOMB * 0.1 * 4 / (4 * 2), rel=1e-5)


@pytest.mark.parametrize("net", [0, 1])
@pytest.mark.parametrize("angle", [90, 120, 37])
def test_images_at_one_interface(angle, net):
    """Against Parry's sum for the charges and their images in the plane z = 0."""
    positions, q = np.array([(1, 2, 3.2), (4, 3, 5.4)]), np.array([1.0, net - 1.0])
    atoms = Atoms("NaCl", positions, charges=q, cell=[11, 12, 1, 90, 90, angle], pbc=SLAB)
    strength, plane = (78.54 - 1) / (78.54 + 1), atoms.cell[:2]

    def exact(positions):
        both = slab_energy(np.vstack([positions, positions * [1, 1, -1]]), np.append(q, q), plane)
        alone = slab_energy(positions, q, plane)
        return (alone + strength * (both - 2 * alone) / 2) / 78.54

    atoms.calc = MaggsCalculator(permittivity=half_space)
    assert atoms.get_potential_energy() == pytest.approx(exact(positions), rel=0.003)
    step = np.outer([1e-4, 0], [0, 0, 1])
    assert atoms.get_forces()[0, 2] == pytest.approx(
        (exact(positions - step) - exact(positions + step)) / 2e-4, rel=0.02
    )


@pytest.mark.parametrize("net", [0, 0.7])
def test_a_constant_map_gives_parrys_sum(net):
    atoms = Atoms("NaCl", [(1, 2, 13), (4, 3, 16)], charges=[1, net - 1], cell=[7, 8, 0, 90, 90, 100], pbc=SLAB)
    exact = slab_energy(atoms.positions, atoms.get_initial_charges(), atoms.cell[:2])
    assert 7 * MaggsCalculator(1e-7, lambda x, y, z: 7.0).get_potential_energy(atoms) == pytest.approx(exact, rel=1e-6)


@pytest.mark.parametrize("normal", range(3))
def test_maps_in_a_vacuum_show_helmholtzs_step(normal):
    pbc, cell = np.arange(3) != normal, np.where(np.arange(3) == normal, 20, 4)
    layer = Atoms("NaCl", np.outer([9, 11], ~pbc), cell=cell, pbc=pbc, charges=[1, -1])
    maps, step = MaggsCalculator().get_maps(layer), 4 * np.pi * COULOMB * 2 / 16
    position, potential, *_ = maps.planar_mean()
    assert (position[0], position[-1]) == (-1, 21)
    assert maps.far_potentials == pytest.approx((step / 2, -step / 2))
    assert potential[np.abs(position - 10) > 2] == pytest.approx(
        np.sign(10 - position)[np.abs(position - 10) > 2] * step / 2
    )
    layer.set_initial_charges([1, 0])
    assert MaggsCalculator().get_maps(layer).far_potentials == (-np.inf, -np.inf)
    with pytest.raises(ValueError, match="need a slab"):
        _ = MaggsCalculator().get_maps(Atoms("Na", charges=[1])).far_potentials


@pytest.mark.parametrize("sides", [1, 2])
@pytest.mark.parametrize(("molar", "wall"), [(0.01, 4.0), (0.1, -3.0), (1e-5, 8.0)])
def test_gouy_chapman_in_a_cell_shorter_than_the_debye_length(molar, wall, sides):
    """`wall` is the potential there, in kT/e."""
    kappa = debye_kappa(molar)
    sigma = sides * 4 * molar * MOLAR / kappa * np.sinh(wall / 2)
    medium = {"permittivity": 78.54, "electrolyte": Electrolyte({1: molar, -1: molar}, ion_radius=0)}
    if sides == 1:
        salt = Electrolyte({1: molar, -1: molar}, ion_radius=0, accessibility=above)
        medium = {"permittivity": half_space, "electrolyte": salt}
    maps = MaggsCalculator(**medium, padding=40).get_maps(sheet(4 * sigma, -2.0 if sides == 1 else 0.0))
    z, potential, _, ions = maps.planar_mean()
    exact = 4 * np.arctanh(np.tanh(wall / 4) * np.exp(-kappa * z[z > 1]))
    assert 1 / kappa > 5 and potential[z > 1] / KT == pytest.approx(exact, rel=0.02)
    assert ions[-np.sign(wall)][z > 1] == pytest.approx(molar * np.exp(np.abs(exact)), rel=0.02)
    across_vacuum = 4 * np.pi * COULOMB * sigma * 2
    assert maps.far_potentials == pytest.approx((wall * KT + across_vacuum if sides == 1 else 0, 0), rel=0.02)


def test_counter_ions_alone_thin_out_as_an_inverse_square():
    bjerrum, sigma = COULOMB / (78.54 * KT), 0.002
    ions = Electrolyte(counts={-1: 4 * sigma}, ion_radius=0, accessibility=above)
    z, _, _, found = (
        MaggsCalculator(1e-4, half_space, None, ions, padding=60).get_maps(sheet(4 * sigma, -2)).planar_mean()
    )
    exact = 1 / (2 * np.pi * bjerrum * (z + 1 / (2 * np.pi * bjerrum * sigma)) ** 2)
    assert found[-1][z > 1] * MOLAR == pytest.approx(exact[z > 1], rel=0.02)


@pytest.mark.parametrize("salt", [None, Electrolyte({1: 0.1, -1: 0.1})], ids=["water", "salt"])
def test_fcc_111_agrees_with_its_rectangular_supercell_at_any_height(salt):
    slab = fcc111("Cu", (2, 2, 2), vacuum=6.0) + Atoms("Na", [(1.0, 0.8, 11.5)])
    slab.set_initial_charges([0] * 4 + [-0.25] * 4 + [1.2])
    cavity, flat = Cavity({"Cu": 2.0, "Na": 2.0}), slab.copy()
    flat.cell[2] = 0
    energy = solvation_energy(slab, cavity, salt)
    assert solvation_energy(flat, cavity, salt) == energy
    doubled = make_supercell(slab, [[1, 0, 0], [-1, 2, 0], [0, 0, 1]])
    assert doubled.cell.orthorhombic or np.allclose(doubled.cell.angles(), 90)
    assert solvation_energy(doubled, cavity, salt) / 2 == pytest.approx(energy, rel=0.01)


def test_an_ion_crosses_a_membrane_on_lattices_that_follow_it():
    """One calculator's energies, whose lattice has a history, are those of fresh ones."""
    membrane, ion = DielectricSlab(0, 10, width=2), Atoms("K", charges=[1], cell=[10, 10, 0], pbc=SLAB)
    kept, energies = MaggsCalculator(permittivity=membrane, born_radii=2.0), []
    for height in (-45, -30, -12, 0, 12, 30, 45):
        ion.positions[0, 2] = height
        energies.append(kept.get_potential_energy(ion))
        assert MaggsCalculator(permittivity=membrane, born_radii=2.0).get_potential_energy(ion) == pytest.approx(
            energies[-1], abs=1e-4
        )
    assert energies == pytest.approx(energies[::-1], abs=1e-4)
