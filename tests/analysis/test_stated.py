"""What a run's files state wins over what is guessed, and frames keep their place in a medium."""

import bz2
import os
from pathlib import Path

import ase.io
import MDAnalysis
import numpy as np
import pytest
from ase import Atoms
from MDAnalysis.analysis.rdf import InterRDF
from MDAnalysisTests import datafiles
from openmm import app
from runs import OPENERS, frame_of

import maggs
from maggs.analysis import ImplicitSolvent, PotentialProfile, SiteField, load_universe, to_atoms

pytestmark = pytest.mark.filterwarnings("ignore:::MDAnalysis")


@pytest.fixture(autouse=True)
def in_a_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("GMXLIB", raising=False)
    monkeypatch.delenv("GMXDATA", raising=False)


def write(name, text):
    Path(name).parent.mkdir(parents=True, exist_ok=True)
    Path(name).write_text(text)
    return name


def gro(count):
    rows = "".join(f"    1LIG      X{n + 1:5d}{1 + 0.12 * n:8.3f}   1.000   1.000\n" for n in range(count))
    return write("a.gro", f"x\n{count}\n{rows}3 3 3\n")


def molecule(name, atoms, bonds=""):
    rows = "".join(f"{n} {row[0]} 1 {name} {row[1]} {n} {row[2]} {row[3]}\n" for n, row in enumerate(atoms, 1))
    return f"[ moleculetype ]\n{name} 3\n[ atoms ]\n{rows}[ bonds ]\n{bonds}"


def symbols(universe):
    return to_atoms(universe.atoms)[0].get_chemical_symbols()


@pytest.mark.parametrize("opener", OPENERS)
def test_an_amber_topology_has_its_own_radii(opener):
    with (bz2.open if datafiles.PRM.endswith("bz2") else open)(datafiles.PRM, "rt") as file:
        write("a.prmtop", file.read())
    expected = np.array(app.AmberPrmtopFile("a.prmtop")._prmtop._raw_data["RADII"], float)
    atoms = opener(datafiles.PRM, datafiles.TRJ).atoms[20:60]
    assert to_atoms(atoms)[0].arrays["radii"] == pytest.approx(expected[20:60])
    given, default = (maggs.Cavity(radii, surface="molecular") for radii in (expected[20:60], None))
    energies = [ImplicitSolvent(atoms, cavity, spacing=0.6).run(stop=1).results.energies for cavity in (given, default)]
    assert energies[1] == pytest.approx(energies[0])


@pytest.mark.parametrize("opener", OPENERS)
def test_each_molecule_of_a_gromacs_topology_gets_its_elements(opener):
    """The first has them in its table of types, in three layouts. The second has only masses, and misleading types."""
    types = (
        "[ atomtypes ]\nCA CA 17 30.0 0 A 0.3 0.1\nNA 16 30.0 0 A 0.3 0.1\nOS OS 12.011 0 A 0.3 0.1\nna 14.01 0 A 0 0\n"
    )
    first = molecule("ONE", [("CA", "C1", 0.1, 30.0), ("NA", "N1", -0.1, 30.0), ("OS", "X1", 0, "")], "1 2 1\n")
    second = molecule("TWO", [("na", "N2", -0.4, 14.007), ("hg", "H2", 0.4, 1.008)], "1 2 1\n")
    universe = opener(write("a.itp", types + first + second), gro(5))
    assert symbols(universe) == ["Cl", "S", "C", "N", "H"]


def test_heavy_hydrogens_do_not_turn_oxygen_into_nitrogen():
    atoms = [("t", "O1", -0.4, 14.007), ("t", "H1", 0.4, 3.0), ("t", "N1", -0.3, 12.015), ("t", "H2", 0.3, 3.0)]
    assert symbols(load_universe(write("a.itp", molecule("LIG", atoms, "1 2\n3 4\n")), gro(4))) == list("OHNH")


def ion(charge):
    return molecule("K", [("K", "K", charge, 39.098)])


def test_includes_are_found_in_the_order_of_gromacs(monkeypatch):
    topology = write("run/topol.top", '#include "toy.ff/forcefield.itp"\n[ system ]\nx\n[ molecules ]\nk 1\n')
    with pytest.raises(ValueError, match=r"includes toy\.ff/forcefield\.itp.*set GMXLIB"):
        load_universe(topology, gro(1))
    os.chmod(write("prefix/bin/gmx", ""), 0o755)
    monkeypatch.setenv("PATH", os.path.abspath("prefix/bin"))
    monkeypatch.setenv("GMXDATA", "data")
    monkeypatch.setenv("GMXLIB", os.pathsep.join(["first", "second"]))
    for charge, folder in enumerate(["prefix/share/gromacs/top", "data/top", "second", "first", "run"]):
        write(f"{folder}/toy.ff/forcefield.itp", "#include <ions.itp>\n")
        write(f"{folder}/toy.ff/ions.itp", ion(charge + 1))
        assert load_universe(topology, "a.gro").atoms.charges.tolist() == [charge + 1]


def test_macros_and_conditions_are_those_of_gromacs():
    head = "text before any section\n#define Q 0.25\n#define OFF\n#undef OFF\n"
    choice = "#ifdef OFF\n#ifdef Q\n#error no\n#else\n#error no\n#endif\n"
    choice += "# else\n#undef Q\n#define Q \\\n -0.5 ; wins\n#endif\n"
    Path("ion.itp").write_text(ion("Q"), encoding="utf-16")
    assert load_universe(write("a.itp", head + choice + '#include "ion.itp"'), gro(1)).atoms.charges.tolist() == [-0.5]
    for text, message in (("#ifdef A\n", "without an #endif"), ('#include "a.itp"\n', "includes itself")):
        with pytest.raises(ValueError, match=message):
            load_universe(write("a.itp", ion(1) + text), "a.gro")


@pytest.mark.parametrize(("unit", "size"), [("real", 1), ("nano", 10)])
def test_a_general_triclinic_box_keeps_its_pose(unit, size):
    cell, places = np.array([(0, 5, 5.5), (5, 0, 5), (6, 5, -1)]), np.array([(1, 1, 1), (4, 3, 5.0)])
    box = "".join(f"{x} {y} {z} {name}vec\n" for (x, y, z), name in zip(cell / size, "abc", strict=True))
    rows = "".join(f"{n} {n} {3 - 2 * n} {x} {y} {z}\n" for n, (x, y, z) in enumerate(places / size, 1))
    text = f"units = {unit}\n\n2 atoms\n2 atom types\n\n{box}-1 0 2 abc origin\n\nAtoms # charge\n\n{rows}"
    atoms = load_universe(write("a.data", text)).atoms
    expected = maggs.MaggsCalculator(1e-6).get_potentials(Atoms("X2", places, charges=[1, -1], cell=cell, pbc=True))
    assert SiteField(atoms, atoms).run().results.potentials[0] == pytest.approx(expected, abs=1e-4)


def test_a_dump_gives_radii_and_elements_to_a_topology_without_them():
    head = "ITEM:TIMESTEP\n0\nITEM: NUMBER OF ATOMS\n1\nITEM: BOX BOUNDS pp pp pp\n0 30\n0 30\n0 30\n"
    dump = write("a.dump", head + "ITEM: ATOMS id element diameter x y z\n1 Rb 5.0 1 1 1\n")
    atoms, _ = to_atoms(load_universe(write("a.itp", molecule("ION", [("t", "X", 1, 20.0)])), dump).atoms)
    assert str(atoms.symbols) == "Rb" and atoms.arrays["radii"].tolist() == [2.5]
    with pytest.raises(ValueError, match="expected ITEM: NUMBER OF ATOMS"):
        load_universe(write("b.dump", "ITEM: TIMESTEP\n0\nITEM: ATOMS id x y z\n1 0 0 0\n"))


def test_autodocks_types_name_the_elements():
    rows = [("CA", "A"), ("NA", "NA"), ("CL", "C"), ("X1", "Cl")]
    lines = [
        f"ATOM  {n:5d} {name:<4} LIG A   1    {n:8.3f}   0.000   0.000  1.00  0.00     0.100 {kind:<2}\n"
        for n, (name, kind) in enumerate(rows, 1)
    ]
    universe = load_universe(write("a.pdbqt", "".join(lines)))
    universe.add_TopologyAttr("bonds", [(0, 1)])
    assert symbols(universe) == ["C", "N", "C", "Cl"]


@pytest.mark.parametrize("opener", OPENERS)
def test_each_molecule_of_a_mol2_file_has_its_own_charges(opener):
    block = (
        "@<TRIPOS>MOLECULE\nx\n2 1\nSMALL\nUSER_CHARGES\n@<TRIPOS>ATOM\n1 H 0 0 0 H 1 LIG {0}\n2 F 1 0 0 F 1 LIG -{0}\n"
        "@<TRIPOS>BOND\n1 1 2 1\n"
    )
    universe = opener(write("a.mol2", block.format(0.25) + block.format(0.5)))
    assert [frame_of(universe, number).charges[0] for number in (0, 1)] == [0.25, 0.5]


def rod(direction, centre):
    places = np.outer(np.linspace(-6, 6, 5), direction) + np.outer([0, 1, 0, 0, 1], (0.3, 0.3, 0)) + centre
    return Atoms("C5", places, charges=[1, 0, 0, 0, -1], cell=(60, 60, 80), pbc=True)


@pytest.mark.parametrize("solvent", [maggs.DielectricSlab(2, 10), maggs.DielectricSphere((30, 30, 0), 6)])
def test_frames_keep_their_depth_and_their_tilt(solvent):
    frames = [rod((0, 0, 1), (30, 30, 2)), rod((0.6, 0, 0.8), (33, 28, 3)), rod((0, 0.6, 0.8), (30, 30, 7))]
    cavity = maggs.Cavity(2.5, solvent=solvent, surface="molecular")
    expected = [maggs.solvation_energy(Atoms(frame, pbc=False), cavity, spacing=1.0) for frame in frames]
    for frame in frames:
        frame.wrap()  # which cuts the rod
    ase.io.write("rod.xyz", frames)
    results = ImplicitSolvent(load_universe("rod.xyz").atoms, cavity, spacing=1.0).run().results
    assert results.energies == pytest.approx(expected, rel=0.02) and np.ptp(expected) > 0.1


def test_frames_in_a_membrane_are_fitted_about_its_normal():
    frames = [rod((0.6, 0, 0.8), (30, 30, 40)), rod((0.6, 0, 0.8), (20, 35, 40))]
    frames[1].rotate(70, "z", center="COP")
    ase.io.write("rod.xyz", frames)
    cavity = maggs.Cavity(2.5, solvent=maggs.DielectricSlab(40, 10), surface="molecular")
    analysis = ImplicitSolvent(load_universe("rod.xyz").atoms, cavity, spacing=1.0)
    first = analysis.run(stop=1).results.potential
    assert analysis.run().results.potential == pytest.approx(first, abs=1e-3)


def test_absent_atoms_count_for_nothing(caplog):
    rng, counts = np.random.default_rng(0), [3, 0, 7, 5]
    frames = [
        Atoms("NaCl" * n, 20 * rng.random((2 * n, 3)), charges=[1, -1] * n, cell=[20] * 3, pbc=True) for n in counts
    ]
    ase.io.write("run.traj", frames)
    universe = load_universe("run.traj")
    distances = [frame.get_all_distances(mic=True)[::2, 1::2].ravel() for frame in frames if len(frame)]
    exact, _ = np.histogram(np.concatenate(distances), 5, (0, 10))
    for selector in (universe, universe.atoms, universe.copy()):
        sodium, chloride = (selector.select_atoms(f"name {name}", updating=True) for name in ("Na", "Cl"))
        assert [len(sodium) for _ in sodium.universe.trajectory] == counts
        assert InterRDF(sodium, chloride, 5, (0, 10), norm="none").run().results.count.tolist() == exact.tolist()
    assert "select with updating=True" in caplog.text and isinstance(universe, MDAnalysis.Universe)

    slots = [universe.select_atoms(f"name {name}") for name in ("Na", "Cl")]
    assert InterRDF(*slots, 5, (0, 10), norm="none").run().results.count.tolist() == exact.tolist()
    density = PotentialProfile(universe.atoms, groups={"Na": slots[0]}).run().results.groups["Na"].charge_density
    assert density.mean() * 20**3 == pytest.approx(np.mean(counts))
