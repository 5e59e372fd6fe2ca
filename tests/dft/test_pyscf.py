"""The solvent in PySCF, against its IEF-PCM, closed forms and finite differences."""

import subprocess
import sys

import numpy as np
import pytest
from ase import units
from ewald import COULOMB
from molecules import KCAL, WATER, in_pcm, mole
from pyscf import cc, dft, fci, grad, gto, mcscf, mp, scf, tdscf

import maggs
from maggs.dft import use_in_pyscf

SALT = maggs.Electrolyte({+1: 0.5, -1: 0.5})
SLOW = pytest.mark.slow
OTHERS = ["CH3OH", "NH3", "CH3CN", "CH3CONH2", "C6H6", "CH3SH", "NH4+", "H3O+", "Cl-", "HCOO-"]


@pytest.mark.parametrize("name", ["H2O", "OH-", *(pytest.param(name, marks=SLOW) for name in OTHERS)])
def test_solvation_energies_are_those_of_pcm(name):
    mol = mole(name, "6-31+g*" if name.endswith("-") else "6-31g*")
    gas, ours, theirs = scf.RHF(mol).run(), use_in_pyscf(scf.RHF(mol), WATER).run(), in_pcm(scf.RHF(mol)).run()
    assert ours.converged
    assert KCAL * (ours.e_tot - gas.e_tot) == pytest.approx(KCAL * (theirs.e_tot - gas.e_tot), rel=0.02, abs=0.15)
    assert ours.cycles <= theirs.cycles + 2


def lithium(height=0.0):
    return scf.RHF(gto.M(atom=[("Li", (0.1, 0.2, height))], charge=1, basis="6-31g", verbose=0))


def test_salt_screens_an_ion_as_debye_and_huckel_say():
    salt = maggs.Electrolyte({+1: 0.1, -1: 0.1}, linear=True)
    plain, salty = (use_in_pyscf(lithium(), maggs.Cavity(2.5), ions, 0.4).run() for ions in (None, salt))
    kappa = np.sqrt(8 * np.pi * COULOMB / (78.54 * units.kB * 298.15) * 0.1 * 6.02214e-4)
    expected = -COULOMB / (2 * 78.54) * kappa / (1 + kappa * 4.5)
    assert (salty.e_tot - plain.e_tot) * units.Hartree == pytest.approx(expected, rel=0.02)
    excess = salty.solvent_response.ion_excess
    assert excess[-1] - excess[1] == pytest.approx(1, abs=2e-3)


def test_an_ion_above_water_feels_its_image():
    water_below = maggs.DielectricSlab(center=-500, thickness=1000, inside=80.0, outside=1.0)
    energy = use_in_pyscf(lithium(6.0), water_below, spacing=0.5).kernel() - lithium().kernel()
    assert energy * units.Hartree == pytest.approx(-COULOMB / 24 * 79 / 81, rel=0.02)


MEMBRANE = maggs.Cavity(solute=1.0, solvent=maggs.DielectricSlab(4.0, 8.0, width=1.0), surface_tension=2e-3)


@pytest.mark.parametrize(
    ("name", "spin", "make"),
    [
        ("H2O", 0, lambda mol: use_in_pyscf(scf.RHF(mol), WATER, SALT, 0.4).density_fit()),
        pytest.param("OH-", 0, lambda mol: use_in_pyscf(dft.RKS(mol, "pbe").density_fit(), WATER, SALT), marks=SLOW),
        pytest.param("NH2", 1, lambda mol: use_in_pyscf(dft.UKS(mol, "b3lyp"), WATER), marks=SLOW),
        pytest.param("NH2", 1, lambda mol: use_in_pyscf(scf.ROHF(mol), WATER), marks=SLOW),
        pytest.param("H3O+", 0, lambda mol: use_in_pyscf(scf.UHF(mol), MEMBRANE, SALT, 0.4), marks=SLOW),
    ],
)
def test_a_scanners_gradient_matches_finite_differences(name, spin, make):
    mol = mole(name, "6-31g", pose=1, spin=spin)
    gradients = make(mol).set(conv_tol=1e-10).nuc_grad_method()
    if hasattr(gradients, "grid_response"):
        gradients.grid_response = True
    scanner = gradients.as_scanner()
    _, gradient = scanner(mol)
    step = 2e-3 * np.random.default_rng(0).normal(size=gradient.shape)
    moved = (mol.set_geom_(mol.atom_coords() + sign * step, "Bohr", inplace=False) for sign in (1, -1))
    forward, back = map(scanner.base, moved)
    assert (forward - back) / 2 == pytest.approx(np.vdot(gradient, step), abs=2e-5 * np.linalg.norm(step))


@SLOW
def test_an_optimisation_ends_where_that_in_pcm_does():
    from pyscf.geomopt.geometric_solver import kernel

    lengths = []
    for make in (lambda field: use_in_pyscf(field, WATER), in_pcm, lambda field: field):
        converged, mol = kernel(make(scf.RHF(mole("H2CO"))), maxsteps=15)
        assert converged
        lengths.append(np.linalg.norm(np.subtract(*mol.atom_coords()[:2])))
    ours, theirs, gas = lengths
    assert ours - gas == pytest.approx(theirs - gas, rel=0.15)


def test_a_used_object_follows_its_molecule_and_leaves_the_original_alone():
    gas = lithium().run()
    before = gas.e_tot
    solvated = use_in_pyscf(gas, 2.0, spacing=0.5)
    assert solvated.mo_coeff is None and not solvated.converged
    first = use_in_pyscf(solvated, WATER, spacing=0.5).run()
    assert (first.e_tot - before) * units.Hartree == pytest.approx(-COULOMB / 4.368 * (1 - 1 / WATER), rel=0.02)
    energy = first.e_tot
    assert first.undo_solvent().mo_coeff is None
    assert first.undo_solvent().kernel() == pytest.approx(before)
    first.mol.set_geom_([("Li", (20.1, 0.2, 0))])
    assert first.kernel() == pytest.approx(energy, abs=1e-7)
    assert gas.e_tot == before


def test_what_would_run_in_the_gas_phase_is_refused():
    field = use_in_pyscf(scf.RHF(mole("H2O", "sto-3g")), WATER, spacing=0.6).run()
    calls = [field.Hessian, field.newton, field.stability, field.to_uhf, field.PCM, lambda: field.CASSCF(2, 2)]
    calls += [field.MP2, field.CCSD, lambda: field.TDA().kernel(), lambda: mcscf.CASSCF(field, 2, 2).kernel()]
    calls += [lambda method=method: method(field).kernel() for method in (mp.MP2, cc.CCSD, tdscf.TDHF)]
    calls += [
        lambda: mcscf.CASCI(field, 2, 2).kernel(),
        lambda: fci.FCI(field).kernel(),
        lambda: grad.RHF(field).kernel(),
    ]
    for call in calls:
        with pytest.raises(NotImplementedError, match="maggs's solvent"):
            call()


def test_bad_input_gets_its_remedy(monkeypatch):
    mol = mole("H2O", "sto-3g")
    for field, message in [(scf.GHF(mol), "got GHF"), (scf.RHF(mol).PCM(), "no solvent yet"), (mol, "got Mole")]:
        with pytest.raises(ValueError, match=message):
            use_in_pyscf(field, WATER)
    with pytest.raises(ValueError, match=r"electrons outside it.*larger radii"):
        use_in_pyscf(scf.RHF(mol), maggs.Cavity(0.8)).kernel()
    with pytest.raises(ValueError, match=r"Cavity\(solvent=map\)"):
        use_in_pyscf(scf.RHF(mol), maggs.DielectricSlab(0, 30), spacing=0.6).kernel()
    monkeypatch.setattr("pyscf.__version__", "2.4.0")
    with pytest.raises(ImportError, match=r"or later, got 2\.4\.0"):
        use_in_pyscf(scf.RHF(mol), WATER)
    for name, make in {"pyscf": lambda: use_in_pyscf(None, WATER), "gpaw": lambda: maggs.dft.GPAWSolvent(2)}.items():
        monkeypatch.setitem(sys.modules, name, None)
        with pytest.raises(ImportError, match=rf"pip install '.\[{name}\]'"):
            make()


def test_neither_program_is_imported_with_maggs():
    code = "import sys, maggs; maggs.dft.use_in_pyscf; sys.exit('pyscf' in sys.modules or 'gpaw' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
