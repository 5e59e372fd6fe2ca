"""The terms of MM/PBSA, against OpenMM and closed forms."""

import shutil
import sys

import MDAnalysis
import numpy as np
import parmed
import parmed.tools
import pytest
from complexes import KCAL_PER_MOL, POSITIONS, jiggled, openmm_terms, write_charmm, write_gromacs, write_run
from ewald import COULOMB
from gromacs import gmx
from MDAnalysisTests import datafiles
from openmm import app

import maggs
from maggs.analysis import BindingEnergy, load_universe, to_atoms
from maggs.analysis.binding.radii import named_radii

BOUND = 0.02 * KCAL_PER_MOL


def partners(universe):
    return universe.atoms[:4], universe.atoms[4:]


def assert_matches_openmm(system, receptor, ligand, bound=BOUND, **options):
    results = BindingEnergy(receptor, ligand, spacing=0.8, radii="mbondi2", **options).run(stop=1).results
    expected = openmm_terms(system, receptor.universe.trajectory[0].positions, receptor.ix, ligand.ix)
    for name, energy in expected.items():
        assert abs(energy) > 10 * bound
        assert results.terms[name][0] == pytest.approx(energy, abs=bound)
    for name, by_frame in results.terms.items():
        assert results.residue_terms[name].sum() == pytest.approx(by_frame[0], abs=1e-9)


@pytest.mark.parametrize("rule", [1, 2, 3])
def test_a_gromacs_topology_with_each_rule_and_a_pair_of_its_own(tmp_path, rule):
    top = write_gromacs(tmp_path / "pair.top", rule)
    universe = write_run(top, tmp_path / "run.trr", jiggled(1))
    assert_matches_openmm(app.GromacsTopFile(str(top)).createSystem(), *partners(universe), 1e-5)


def test_a_psf_with_nbfix(tmp_path):
    psf, prm = write_charmm(tmp_path)
    universe = write_run(psf, tmp_path / "run.trr", jiggled(1))
    system = app.CharmmPsfFile(str(psf)).createSystem(app.CharmmParameterSet(str(prm)))
    assert_matches_openmm(system, *partners(universe), 1e-5, parameters=prm)


def test_an_amber_topology(tmp_path):
    universe = load_universe(datafiles.PRM_NCBOX, datafiles.TRJ_NCBOX)
    universe = write_run(datafiles.PRM_NCBOX, tmp_path / "run.trr", universe.atoms.positions[None])
    peptide = universe.select_atoms("not resname WAT")
    waters = universe.select_atoms("byres around 3 not resname WAT")
    assert_matches_openmm(app.AmberPrmtopFile(datafiles.PRM_NCBOX).createSystem(), peptide, waters, 1e-4)


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("gmx"), reason="GROMACS makes the topology")
@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    ("force_field", "kind"), [("amber99sb", "top"), ("oplsaa", "top"), ("amber99sb", "prmtop"), ("charmm27", "psf")]
)
def test_a_protease_and_its_peptide(tmp_path, force_field, kind):
    MDAnalysis.Universe(datafiles.PDB_full).select_atoms("protein and not altloc B").write(tmp_path / "in.pdb")
    gmx(tmp_path, f"pdb2gmx -f in.pdb -ff {force_field} -water none -missing -ignh")
    (tmp_path / "empty.mdp").touch()
    gmx(tmp_path, "grompp -f empty.mdp -c conf.gro -pp whole.top -maxwarn 5")
    topology, parameters = tmp_path / f"whole.{kind}", None
    if kind == "top":
        system = app.GromacsTopFile(str(topology)).createSystem()
    elif kind == "prmtop":
        parmed.gromacs.GromacsTopologyFile(str(tmp_path / "whole.top")).save(str(topology))
        system = app.AmberPrmtopFile(str(topology)).createSystem()
    else:
        structure, parameters = parmed.gromacs.GromacsTopologyFile(str(tmp_path / "whole.top")), tmp_path / "whole.prm"
        structure.save(str(topology))
        parmed.charmm.CharmmParameterSet.from_structure(structure).write(par=str(parameters))
        read = app.CharmmPsfFile(str(topology))
        read.improper_list.clear(), read.cmap_list.clear()
        system = read.createSystem(app.CharmmParameterSet(str(parameters)))
    universe = write_run(
        topology, tmp_path / "run.trr", MDAnalysis.Universe(tmp_path / "conf.gro").atoms.positions[None]
    )
    assert_matches_openmm(system, universe.residues[:198].atoms, universe.residues[198:].atoms, parameters=parameters)


def two_ions(distance, charges=(1, -1), place=(0, 0, 0)):
    universe = MDAnalysis.Universe.empty(2, 2, atom_resindex=[0, 1], trajectory=True)
    universe.add_TopologyAttr("charges", charges)
    universe.add_TopologyAttr("radii", [2.0, 2.5])
    universe.add_TopologyAttr("resids", [1, 2])
    universe.atoms.positions = np.array([[0, 0, 0], [0.6 * distance, 0.8 * distance, 0]]) + place
    return universe.atoms[:1], universe.atoms[1:]


def without_lennard_jones(*arguments, **options):
    with pytest.warns(RuntimeWarning, match="no Lennard-Jones parameters"):
        return BindingEnergy(*arguments, **options)


def test_distant_ions_attract_as_in_water_and_a_missing_term_is_no_zero():
    results = without_lennard_jones(*two_ions(14.0)).run().results
    assert set(results.terms) == set(results.means) == {"coulomb", "polar", "nonpolar"}
    assert results.means["coulomb"] == pytest.approx(-COULOMB / 14)
    assert results.means["coulomb"] + results.means["polar"] == pytest.approx(-COULOMB / (78.54 * 14), rel=0.03)
    assert results.means["nonpolar"] == pytest.approx(0, abs=1e-9)


def test_each_residue_loses_the_cap_that_the_other_covers():
    results = (
        without_lennard_jones(*two_ions(4.0), maggs.Cavity(surface="molecular", surface_tension=1e-3)).run().results
    )
    radii = np.array([3.4, 3.9])
    heights = radii - (16 + radii**2 - radii[::-1] ** 2) / 8
    assert results.residue_terms["nonpolar"] == pytest.approx(-1e-3 * 2 * np.pi * radii * heights, rel=0.01)
    assert results.in_ligand.tolist() == [False, True]


@pytest.mark.parametrize("reference", ["water", "pose"])
def test_an_ion_binds_in_a_membrane_from_either_reference(reference):
    """The receptor has no charge and the lipid's permittivity, so only the way into the lipid costs anything."""
    cavity = maggs.Cavity(
        solute=2.0, solvent=maggs.DielectricSlab(center=5.0, thickness=20.0, inside=2.0), surface="molecular"
    )
    analysis = without_lennard_jones(*two_ions(6.0, (0, 1), (3, 1, 5)), cavity, spacing=0.7, reference=reference)
    born = COULOMB / (2 * 2.5) * (1 / 2 - 1 / 78.54)
    images = -COULOMB / (2 * 20) * np.log(2 * 78.54 / (2 + 78.54))
    results = analysis.run().results
    assert results.reference == reference
    assert results.means["polar"] == pytest.approx((born + images) * (reference == "water"), abs=0.01 * born)


def test_a_membrane_lies_between_its_head_groups_and_not_in_the_thinner_water():
    """Lipids reach 19 Å to either side of z = 3, in a cell of 60 Å. An ion binds in their middle."""
    heights = np.concatenate([3 + side * np.linspace(19, 0.5, 14) for side in (1, -1)])
    universe = MDAnalysis.Universe.empty(30, 4, atom_resindex=[0, 1] + [2] * 14 + [3] * 14, trajectory=True)
    universe.add_TopologyAttr("charges", [0, 1] + [0] * 28)
    universe.add_TopologyAttr("radii", [2.5] * 30)
    universe.atoms.positions = [(5, 5, 3), (11, 5, 3), *((20, 20, z % 60) for z in heights)]
    universe.dimensions = [40, 40, 60, 90, 90, 90]
    atoms = universe.atoms

    def polar(center, **options):
        cavity = maggs.Cavity(solvent=maggs.DielectricSlab(center, 30.0), surface="molecular")
        return without_lennard_jones(atoms[:1], atoms[1:2], cavity, spacing=1.0, **options).run().results.means["polar"]

    assert polar(40.0, membrane_atoms=atoms[[2, 16]]) == pytest.approx(polar(3.0), rel=1e-3)


def test_a_complex_is_made_whole_and_gives_the_energy_of_its_atoms(tmp_path):
    top, box = write_gromacs(tmp_path / "pair.top"), [30, 31, 32, 90, 90, 90]
    shifted = POSITIONS - [1.5, 1.5, 1.5]
    universe = write_run(top, tmp_path / "run.trr", np.array([shifted + 10, shifted % box[:3]]), box)
    cavity = maggs.Cavity(solute=3.0, radii={"C": 1.9, "N": 1.8, "O": 1.7}, surface="molecular", surface_tension=3e-4)
    salt = maggs.Electrolyte({1: 0.2, -1: 0.2})
    terms = BindingEnergy(*partners(universe), cavity, salt, 0.5, focus=False).run().results.terms
    for name in ("coulomb", "van_der_waals", "nonpolar"):
        assert terms[name][1] == pytest.approx(terms[name][0], rel=1e-3)
    universe.trajectory[0]
    atoms, _ = to_atoms(universe.atoms)
    atoms.pbc = False
    expected = maggs.binding_energy(atoms, [4, 5], cavity, salt, 0.5)
    assert terms["coulomb"] + terms["polar"] + terms["nonpolar"] == pytest.approx([expected] * 2, abs=3e-3)


def test_mbondi2_is_that_of_parmed():
    structure = parmed.load_file(datafiles.PRM7_ala2)
    numbers = np.array([atom.atomic_number for atom in structure.atoms])
    bonds = np.array([(bond.atom1.idx, bond.atom2.idx) for bond in structure.bonds])
    parmed.tools.changeRadii(structure, "mbondi2").execute()
    assert named_radii("mbondi2", numbers, bonds, None) == pytest.approx([atom.solvent_radius for atom in structure])


def test_bad_partners_and_parameters_are_refused(tmp_path, monkeypatch):
    psf, prm = write_charmm(tmp_path)
    atoms = write_run(psf, tmp_path / "run.trr", jiggled(1)).atoms
    for receptor, ligand, message in [
        (atoms[:5], atoms[4:], "must not overlap"),
        (atoms[:4], atoms[:0], "ligand"),
        (atoms[:2], atoms[2:], "must not be bonded.*index 0 and 2"),
    ]:
        with pytest.raises(ValueError, match=message):
            BindingEnergy(receptor, ligand, parameters=prm)
    with pytest.warns(RuntimeWarning, match="not whole molecules.*indices 2 and 3"):
        BindingEnergy(atoms[:3], atoms[4:], parameters=prm)
    torn = write_run(psf, tmp_path / "torn.trr", jiggled(1) % 30).atoms
    with pytest.raises(ValueError, match="a wrapped trajectory needs its cell"):
        BindingEnergy(torn[:4], torn[4:], parameters=prm).run()
    with pytest.raises(ValueError, match="radii must be one of"):
        BindingEnergy(atoms[:4], atoms[4:], parameters=prm, radii="bondi")
    lacking = tmp_path / "lacking.prm"
    lacking.write_text("".join(line for line in prm.open() if "OX" not in line))
    with pytest.raises(ValueError, match="got none for OX"):
        BindingEnergy(atoms[:4], atoms[4:], parameters=lacking)
    monkeypatch.setitem(sys.modules, "parmed", None)
    with pytest.raises(ImportError, match=r"pip install.*parmed"):
        BindingEnergy(atoms[:4], atoms[4:], parameters=prm)
