"""Cells, charges and atoms, as each kind of file states them."""

import bz2
import struct
from pathlib import Path

import ase.io
import MDAnalysis
import numpy as np
import pytest
from ase import Atoms, units
from ase.calculators.singlepoint import SinglePointCalculator
from ewald import ewald, relative_rms
from MDAnalysis.coordinates.TRJ import TRJReader
from MDAnalysis.lib.formats.libdcd import DCDFile
from MDAnalysisTests import datafiles
from reciprocal import true_cell
from runs import CHARGES, OPENERS, PLACES, TILTED, assert_is_the_pair, frame_of, quick_run
from scipy.spatial.transform import Rotation
from systems import random_ions

from integrators import MaxwellDynamics, MonteCarlo, Reservoir
from maggs.analysis import ImplicitSolvent, PotentialMap, SiteField, load_universe, to_atoms

pytestmark = [pytest.mark.filterwarnings("ignore:::MDAnalysis"), pytest.mark.usefixtures("in_scratch_folder")]
AMBER = Path(datafiles.PRMpbc).parent


def test_charmms_cell_is_symmetric_in_a_chain_and_in_memory(water):
    water.trajectory[8]
    expected, files = true_cell(water.atoms), (datafiles.PSF_TRICLINIC, datafiles.DCD_TRICLINIC)
    assert frame_of(MDAnalysis.Universe(*files, files[1]), 18).cell == pytest.approx(expected)
    for step in (1, 2):
        stored = MDAnalysis.Universe(*files, in_memory=True, in_memory_step=step)
        assert frame_of(stored, 8 // step).cell == pytest.approx(expected, abs=1e-4)


@pytest.mark.parametrize("skew", [0.0, 0.4, 7.0, -7.0])
def test_charmms_matrix_is_known_by_the_files_version(skew):
    """MDAnalysis takes small entries for cosines, and positive ones for angles."""
    matrix = np.full((3, 3), skew) + np.diag([30, 31, 32])
    with DCDFile("a.dcd", "w") as file:
        file.write_header("* CHARMM", 2, 0, 1, 1.0, 1)
        file.write(np.eye(2, 3) * 3, matrix[np.tril_indices(3)])
    data = bytearray(Path("a.dcd").read_bytes())
    struct.pack_into("<i", data, 84, 41)
    Path("a.dcd").write_bytes(data)
    assert frame_of(MDAnalysis.Universe.empty(2).load_new("a.dcd")).cell == pytest.approx(matrix, abs=1e-5)


def test_namds_cell_is_left_alone():
    universe = MDAnalysis.Universe(datafiles.PSF_NAMD_TRICLINIC, datafiles.DCD_NAMD_TRICLINIC)
    assert frame_of(universe).cell == pytest.approx(universe.trajectory.ts.triclinic_dimensions, abs=1e-4)


@pytest.mark.parametrize("is_mended", [False, True])
def test_ambers_octahedron(is_mended, monkeypatch):
    def mended(reader, read=TRJReader._read_next_timestep):
        if (ts := read(reader)).dimensions is not None:
            ts.dimensions[3:] = 109.471219
        return ts

    if is_mended:
        monkeypatch.setattr(TRJReader, "_read_next_timestep", mended)
    results = (
        PotentialMap(MDAnalysis.Universe(AMBER / "anti.top", AMBER / "anti_md1.mdcrd.bz2").atoms, 4, 3)
        .run(stop=1)
        .results
    )
    assert np.linalg.det(results.cell) == pytest.approx(51.52**3 * 4 / 27**0.5, rel=1e-3)


def test_an_amber_restart_file_has_its_box():
    universe = MDAnalysis.Universe(datafiles.PRM_NCBOX, datafiles.TRJ_NCBOX)
    numbers = [f"{x:12.7f}" for x in universe.atoms.positions.ravel()]
    rows = ["".join(numbers[at : at + 6]) for at in range(0, len(numbers), 6)]
    box = "".join(f"{x:12.7f}" for x in (31, 32, 33, 90, 90, 90))
    for name in ("a.inpcrd", "a.rst7", "a.rst", "a.crd"):
        Path(name).write_text("\n".join(["title", f"{len(universe.atoms):5d}", *rows, box, ""]))
        assert frame_of(load_universe(datafiles.PRM_NCBOX, name)).cell == pytest.approx(np.diag([31, 32, 33]))


def test_a_file_is_known_by_its_content_where_its_suffix_has_two_meanings():
    Path("a.crd").write_bytes(bz2.decompress(Path(datafiles.TRJpbc_bz2).read_bytes()))
    Path("a.mdcrd").write_bytes(Path(datafiles.TRJ_NCBOX).read_bytes())
    assert len(load_universe(datafiles.PRMpbc, "a.crd").trajectory) == 11
    assert len(load_universe(datafiles.PRM_NCBOX, "a.mdcrd").trajectory) == 10
    assert len(load_universe(datafiles.PSF, datafiles.CRD).trajectory) == 1
    Path("a.top").write_text("[ moleculetype ]\nSALT 1\n[ atoms ]\n1 Na 1 S NA 1 0.7 23\n2 Cl 1 S CL 1 -0.7 35\n")
    ase.io.write("a.pdb", Atoms("NaCl", PLACES, cell=[20] * 3, pbc=True))
    assert_is_the_pair(frame_of(load_universe("a.top", "a.pdb")), 20 * np.eye(3))


def test_a_fit_to_the_first_frame_gets_a_warning():
    def fit(ts):
        ts.positions = ts.positions @ Rotation.from_euler("z", 0.2 * ts.frame).as_matrix()
        return ts

    universe = MDAnalysis.Universe(datafiles.TPR_xvf, datafiles.XTC_sub_sol, transformations=fit)
    with pytest.warns(RuntimeWarning, match="overlap across the faces"):
        quick_run(universe)


def test_a_wrong_cell_gets_a_warning(cobrotoxin):
    cobrotoxin.atoms.rotateby(30, (0, 0, 1))
    with pytest.warns(RuntimeWarning, match="overlap across the faces.*--box"):
        PotentialMap(cobrotoxin.atoms, 4, 3).run(stop=1)
    with pytest.warns(RuntimeWarning, match="overlap across the faces"):
        quick_run(load_universe(datafiles.PRM_NCBOX, datafiles.TRJ_NCBOX, box=24))


def changing_frames():
    frames = [random_ions(count, [(9, 1, 2), (-1, 10, 0), (2, 0, 11)], net=0) for count in (6, 10, 4)]
    for scale, atoms in zip((1, 0.5, 2), frames, strict=True):
        atoms.set_initial_charges(scale * atoms.get_initial_charges())
        atoms.symbols = np.where(atoms.get_initial_charges() > 0, "Na", "Cl")
    return frames


@pytest.mark.parametrize("names", [["a.xyz"], ["a.traj"], ["a.db"], ["a.extxyz", "b.traj"]])
def test_ases_files_with_changing_atoms_and_charges(names):
    frames, point = changing_frames(), (1.0, 2.0, 3.0)
    for name, some in zip(names, np.array_split(range(3), len(names)), strict=True):
        ase.io.write(name, [frames[number] for number in some])
    universe = load_universe(names[0], *names)
    for selection in ("all", "name Na"):
        fields = SiteField(universe.select_atoms(selection), [point]).run(n_workers=2).results.fields[:, 0]
        for atoms, field in zip(frames, fields, strict=True):
            probed = atoms[(atoms.symbols == "Na") | (selection == "all")] + Atoms("H", [point], charges=[1e-6])
            assert relative_rms(field, 1e6 * ewald(probed)[1][-1]) < 1e-4


@pytest.mark.parametrize("opener", OPENERS)
def test_extended_xyz_has_its_cell_axes_and_other_charges(opener):
    frames = [
        Atoms("NaCl", PLACES, cell=TILTED[::-1], pbc=(True, False, True), info={"time": time}) for time in (0, 500)
    ]
    for atoms in frames:
        atoms.calc = SinglePointCalculator(atoms, charges=CHARGES)
    ase.io.write("a.xyz", frames)
    assert_is_the_pair(frame := frame_of(opener("a.xyz"), 1), TILTED[::-1])
    assert frame.pbc.tolist() == [True, False, True] and frame.time == 0.5


def test_the_integrators_own_trajectories():
    ions, salt = random_ions(4, [30, 30, 30], net=0), Atoms("NaCl", charges=[1, -1])
    with MaxwellDynamics(ions, 2 * units.fs, permittivity=80, spacing=3, trajectory="md.traj", loginterval=2) as run:
        run.run(4)
    assert quick_run(load_universe("md.traj")).times == pytest.approx([0, 0.004, 0.008])
    empty = Atoms(cell=[30] * 3, pbc=True)
    with MonteCarlo(empty, 300, 80, 4, 0, moves=[Reservoir(salt, 0.3, 4)], trajectory="mc.traj", loginterval=5) as run:
        run.run(30)
    energies = [
        PotentialMap(load_universe(ase.io.write("one.xyz", atoms) or "one.xyz").atoms, 4, 3).run().results.energies[0]
        if len(atoms)
        else 0
        for atoms in ase.io.read("mc.traj", ":")
    ]
    assert quick_run(load_universe("mc.traj")).results.energies == pytest.approx(energies, rel=1e-4) and any(energies)


def test_a_box_for_a_run_without_one():
    with pytest.raises(ValueError, match="--box"):
        quick_run(load_universe(datafiles.PSF, datafiles.DCD))
    assert frame_of(load_universe(datafiles.PSF, datafiles.DCD, box=(80, 81, 82))).cell == pytest.approx(
        np.diag([80, 81, 82])
    )
    turned = 4 * TILTED[::-1]
    assert frame_of(load_universe(datafiles.PSF, datafiles.DCD, box=turned.ravel())).cell == pytest.approx(turned)
    for box in (np.ones(9), (1, 2), (9, 9, 9, 10, 10, 90), -1):
        with pytest.raises(ValueError, match="box must"):
            load_universe(datafiles.PSF, datafiles.DCD, box=box)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be"])
@pytest.mark.parametrize(
    "files",
    [
        ("PRM_NCBOX", "TRJ_NCBOX"),
        ("waterPSF", "waterDCD"),
        ("LAMMPSdata2",),
        ("PQR",),
        ("TPR", "GRO"),
        ("PRMpbc", "TRJpbc_bz2"),
    ],
)
def test_every_text_format_in_every_encoding(files, encoding):
    originals, copies = [Path(getattr(datafiles, name)) for name in files], []
    for path in originals:
        data = bz2.decompress(path.read_bytes()) if path.suffix == ".bz2" else path.read_bytes()
        copies.append(Path(path.name.removesuffix(".bz2")))
        copies[-1].write_bytes(data if b"\0" in data else data.decode().replace("\n", "\r\n").encode(encoding))
    got, expected = frame_of(load_universe(*copies)), frame_of(load_universe(*originals))
    assert all(map(np.array_equal, got, expected))


def test_virtual_hydrogens_stay_hydrogens_and_dummy_masses_are_no_atoms():
    names = ["MN1", "MN2", "N", "H1", "CA", "MCB1", "CB", "HB1", "OW", "MW", "MN"]
    universe = MDAnalysis.Universe.empty(
        11, 3, atom_resindex=[0] * 8 + [1, 1, 2], residue_segindex=[0] * 3, trajectory=True
    )
    attributes = {"names": names, "resnames": ["ALA", "SOL", "MN"], "charges": [0, 0, -1, 1] + [0] * 7}
    for name, values in (attributes | {"masses": [8.5, 8.5, 0, 0, 13.019, 7.5, 0, 0, 16, 0, 54.938]}).items():
        universe.add_TopologyAttr(name, values)
    universe.add_bonds([(2, 3)])
    universe.atoms.positions = np.outer(range(11), (0.5, 0.3, 0))
    assert list(to_atoms(universe.atoms)[0].symbols) == ["X", "X", "N", "H", "C", "X", "C", "H", "O", "X", "Mn"]
    with_dummies, without = (
        ImplicitSolvent(group, spacing=0.3, padding=3).run()
        for group in (universe.atoms[:8], universe.atoms[[2, 3, 4, 6, 7]])
    )
    assert with_dummies.results.energies == pytest.approx(without.results.energies, rel=1e-3)
