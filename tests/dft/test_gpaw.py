"""The solvent in GPAW, against its own model, finite differences, and Gouy and Chapman."""

import numpy as np
import pytest
from ase import units
from ase.build import fcc111, molecule
from ase.optimize import BFGS
from ewald import COULOMB

import maggs
from maggs.dft import GPAWSolvent

gpaw = pytest.importorskip("gpaw")
pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::RuntimeWarning:gpaw")]

WATER = 78.36
KT = units.kB * 298.15
TIGHT = {"energy": 1e-7, "density": 1e-6}
MODES = {"fd": {"mode": "fd", "h": 0.22}, "pw": {"mode": {"name": "pw", "ecut": 300}}}


def salt(molar):
    return maggs.Electrolyte({+1: molar, -1: molar})


def water(vacuum=3.5):
    atoms = molecule("H2O")
    atoms.euler_rotate(20, 30, 40)
    atoms.center(vacuum)
    return atoms


def slab(vacuum=6.0):
    """Its height is a whole number of grid steps, so that a taller cell has the same nodes at the atoms."""
    atoms = fcc111("Al", (1, 1, 3))
    atoms.cell[2] = (0, 0, 4.8 + 2 * vacuum)
    atoms.center(axis=2)
    return atoms


def energy(atoms, *extensions, **options):
    if atoms.pbc.any():
        options = {"kpts": (4, 4, 1), "occupations": {"name": "fermi-dirac", "width": 0.2}} | options
    atoms.calc = gpaw.GPAW(xc="PBE", txt=None, extensions=list(extensions), **options)
    return atoms.get_potential_energy()


def test_water_is_solvated_as_in_gpaws_own_model():
    """Both at their defaults; and the electrostatic parts alone, on GPAW's cavity."""
    from benchmarks.gpaw_water import own_solvent

    atoms = water(4.5)

    def own_cavity(x, y, z):
        squares = [(x - a) ** 2 + (y - b) ** 2 + (z - c) ** 2 for a, b, c in atoms.positions]
        wall = sum(0.18 * (r**2 / np.maximum(s, 0.01)) ** 6 for r, s in zip((1.52, 1.09, 1.09), squares, strict=True))
        return 1 + (WATER - 1) * np.exp(-wall / KT)

    options = {"mode": "fd", "h": 0.2, "symmetry": "off"}
    gas = energy(atoms, **options)
    for ours, theirs in [(WATER, own_solvent()), (own_cavity, own_solvent(with_surface_term=False))]:
        expected = energy(atoms, theirs, **options) - gas
        assert energy(atoms, GPAWSolvent(ours), **options) - gas == pytest.approx(expected, rel=0.1)


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize(("make", "charge"), [(water, 0), (slab, 0.05)])
def test_forces_match_finite_differences(make, charge, mode):
    atoms = make()
    atoms.rattle(0.05, seed=1)
    solvent = GPAWSolvent(maggs.Cavity(solute=1.0, surface_tension=3e-3), salt(1.0), 0.35)
    energy(atoms, solvent, charge=charge, symmetry={"point_group": False}, convergence=TIGHT, **MODES[mode])
    forces, start = atoms.get_forces(), atoms.get_positions()
    step = np.random.default_rng(0).normal(size=forces.shape)
    step *= 0.005 / np.linalg.norm(step)
    energies = []
    for sign in (1, -1):
        atoms.positions = start + sign * step
        energies.append(atoms.get_potential_energy(force_consistent=True))
    assert (energies[1] - energies[0]) / 2 == pytest.approx(np.vdot(forces, step), abs=2e-3 * 0.005)


def test_an_optimisation_converges():
    atoms = water(3.0)
    energy(atoms, GPAWSolvent(WATER), symmetry="off", mode={"name": "pw", "ecut": 600})
    assert BFGS(atoms).run(fmax=0.03, steps=12)


@pytest.mark.parametrize("mode", MODES)
def test_ions_balance_a_charged_slab_whose_potential_ignores_the_cell(mode):
    potentials = []
    for vacuum in (5.6, 8.8):
        solvent = GPAWSolvent(WATER, salt(0.01))  # Its Debye length is 30 Å.
        atoms = slab(vacuum)
        energy(atoms, solvent, charge=-0.02, **MODES[mode] | ({"h": 0.2} if mode == "fd" else {}))
        excess = solvent.response.ion_excess
        assert excess[+1] - excess[-1] == pytest.approx(0.02, rel=1e-3)
        assert solvent.electrode_potential == pytest.approx(-atoms.calc.get_fermi_level())
        potentials.append(solvent.electrode_potential)
    assert potentials[0] == pytest.approx(potentials[1], abs=0.02)


def test_the_diffuse_layer_follows_gouy_and_chapman_and_the_energy_its_fermi_level():
    """At one charge, the salt's concentration changes only the drop across the diffuse layer."""
    area = slab().cell.area(2)

    def run(charge, molar):
        atoms, solvent = slab(), GPAWSolvent(WATER, salt(molar))
        energy(atoms, solvent, charge=charge, convergence=TIGHT, **MODES["pw"])
        return solvent.electrode_potential, atoms.get_potential_energy(force_consistent=True)

    def diffuse_drop(charge, molar):
        scale = np.sqrt(8 * WATER / (4 * np.pi * COULOMB) * KT * molar * 6.02214e-4)
        return 2 * KT * np.arcsinh(charge / (2 * area) / scale)

    results = {charge: run(charge, 0.01) for charge in (0.004, 0.03)}
    for charge, (potential, _) in results.items():
        expected = diffuse_drop(charge, 0.01) - diffuse_drop(charge, 0.3)
        assert potential - run(charge, 0.3)[0] == pytest.approx(expected, rel=0.03)
    (low, low_energy), (high, high_energy) = results[0.03], run(0.034, 0.01)
    assert (high_energy - low_energy) / 0.004 == pytest.approx((low + high) / 2, abs=0.01)


def test_a_band_structure_and_a_saved_slab_keep_the_solvent(tmp_path):
    atoms, solvent = slab(), GPAWSolvent(WATER, salt(1.0))
    expected = energy(atoms, solvent, charge=0.02, **MODES["pw"])
    potential, lowest = solvent.electrode_potential, atoms.calc.get_eigenvalues()[0]
    assert atoms.calc.fixed_density(txt=None).get_eigenvalues()[0] == pytest.approx(lowest, abs=1e-3)
    assert solvent.electrode_potential == pytest.approx(potential)
    atoms.calc.write(tmp_path / "slab.gpw")
    again = GPAWSolvent(WATER, salt(1.0))
    saved = gpaw.GPAW(tmp_path / "slab.gpw", object_hooks={"extensions": lambda _: [again]}, txt=None)
    assert saved.get_atoms().get_potential_energy() == pytest.approx(expected)
    assert saved.fixed_density(txt=None).get_eigenvalues()[0] == pytest.approx(lowest, abs=1e-3)


def test_bad_input_gets_its_remedy():
    with pytest.raises(ValueError, match="needs ions to balance it"):
        energy(slab(), GPAWSolvent(WATER), charge=0.1, **MODES["pw"])
    with pytest.raises(ValueError, match="larger radii"):
        energy(water(), GPAWSolvent(maggs.Cavity(0.8)), **MODES["pw"])
    with pytest.raises(ValueError, match="leave out poissonsolver"):
        energy(slab(), GPAWSolvent(WATER), poissonsolver={"dipolelayer": "xy"}, **MODES["pw"])
    with pytest.raises(ValueError, match="point_group"):
        energy(slab(), GPAWSolvent(maggs.Cavity(solvent=maggs.DielectricSlab(0, 10))), **MODES["pw"])
