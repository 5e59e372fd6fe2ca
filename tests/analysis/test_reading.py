"""Cells, units, charges and frames, as each kind of file states them."""

import bz2
import gzip
import struct
from pathlib import Path

import ase.io
import MDAnalysis
import numpy as np
import pytest
from ase import Atoms, units
from ase.calculators.singlepoint import SinglePointCalculator
from ewald import ewald, relative_rms
from MDAnalysis.coordinates.LAMMPS import DATAReader, DumpReader
from MDAnalysis.coordinates.TRJ import TRJReader
from MDAnalysis.lib.formats.libdcd import DCDFile
from MDAnalysisTests import datafiles
from reciprocal import true_cell
from scipy.spatial.transform import Rotation
from systems import random_ions

from integrators import MaxwellDynamics, MonteCarlo, Reservoir
from maggs.analysis import ImplicitSolvent, PotentialMap, SiteField, load_universe, to_atoms
from maggs.analysis.reading import Reading, repairs

pytestmark = pytest.mark.filterwarnings("ignore:::MDAnalysis")
AMBER = Path(datafiles.PRMpbc).parent
OPENERS = [load_universe, MDAnalysis.Universe]


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def frame_of(universe, number=0):
    reading = Reading(universe)
    reading.read(number)
    return reading.current()


def quick_run(universe, **options):
    return PotentialMap(universe.atoms, 4, 3, **options).run()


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


SIZES = {
    "real": (1, 1),
    "nano": (10, 1),
    "si": (1e10, 1 / 1.602176634e-19),
    "cgs": (1e8, 1 / 4.80320471e-10),
    "electron": (0.529177, 1),
}
PLACES, CHARGES, TILTED = (
    np.array([(1.0, 2, 3), (6, 4, 9)]),
    [0.7, -0.7],
    np.array([(20.0, 0, 0), (-3, 21, 0), (2, 4, 22)]),
)
STYLES = {
    "full": "{n} 1 {n} {q} {r}",
    "charge": "{n} {n} {q} {r} 0 0 0",
    "dipole": "{n} {n} {q} {r} 1 0 0",
    "sphere": "{n} {n} 1 0.9 {r}",
}


def data_file(style="full", unit="real", comment=True):
    length, charge = SIZES[unit]
    rows = [
        STYLES[style].format(n=n, q=CHARGES[n - 1] / charge, r=" ".join(map(str, PLACES[n - 1] / length)))
        for n in (2, 1)
    ]
    box = "".join(f"0 {20 / length} {a}lo {a}hi\n" for a in "xyz")
    title = f"LAMMPS data file via write_data, timestep = 0, units = {unit}" if comment else "title"
    Path("a.data").write_text(
        f"{title}\n\n2 atoms\n2 atom types\n\n{box}\nAtoms{f' # {style}' * comment}\n\n" + "\n".join(rows) + "\n"
    )
    return "a.data"


def dump_frame(columns="x y z", unit="real", step=0, head="", boundary="pp pp pp", charges=CHARGES):
    (length, charge), corner = SIZES[unit], np.array([-10, -7, 5])
    places = PLACES @ np.linalg.inv(TILTED) if "s" in columns else (PLACES + corner) / length
    bounds = np.array([(-13, 12, -3), (-7, 18, 2), (5, 27, 4)]) / length
    rows = [
        f"{n + 1} {n + 1} {charges[n] / charge} {' '.join(map(str, places[n]))}\n"
        for n in reversed(range(len(charges)))
    ]
    return (
        f"{head}ITEM: TIMESTEP\n{step}\nITEM: NUMBER OF ATOMS\n{len(rows)}\nITEM: BOX BOUNDS xy xz yz {boundary}\n"
        + "".join(f"{low} {high} {tilt}\n" for low, high, tilt in bounds)
        + f"ITEM: ATOMS id type q {columns}\n{''.join(rows)}"
    )


def assert_is_the_pair(frame, cell):
    places = frame.positions - (0 if frame.corner is None else frame.corner)
    assert places == pytest.approx(PLACES, abs=1e-4) and frame.charges == pytest.approx(CHARGES, rel=1e-5)
    assert frame.cell == pytest.approx(cell, abs=1e-4)


@pytest.mark.parametrize("opener", OPENERS)
@pytest.mark.parametrize(
    ("style", "unit"), [*(("full", unit) for unit in SIZES), ("charge", "nano"), ("dipole", "real")]
)
def test_lammps_data_files(opener, style, unit):
    assert_is_the_pair(frame_of(opener(data_file(style, unit))), 20 * np.eye(3))


def test_what_a_data_file_does_not_say_can_be_given():
    assert_is_the_pair(frame_of(load_universe(data_file("charge", "nano", False), lammps_units="nano")), 20 * np.eye(3))
    assert_is_the_pair(
        frame_of(load_universe(data_file("dipole", comment=False), atom_style="id type q x y z")), 20 * np.eye(3)
    )
    for opener in OPENERS:  # a density is no charge
        with pytest.raises(ValueError, match="no charges"):
            quick_run(opener(data_file("sphere")))


def test_a_reader_that_converts_lengths_is_not_overruled(monkeypatch):
    monkeypatch.setitem(DATAReader.units, "length", "nm")
    assert frame_of(MDAnalysis.Universe(data_file(unit="nano"))).positions == pytest.approx(PLACES)


@pytest.mark.parametrize("opener", OPENERS)
@pytest.mark.parametrize("unit", ["real", "nano"])
@pytest.mark.parametrize("columns", ["x y z", "xs ys zs", "xu yu zu", "xsu ysu zsu"])
def test_lammps_dumps(opener, unit, columns):
    Path("a.lammpsdump").write_text(
        dump_frame(columns, unit, boundary="pp pp fm") + dump_frame(columns, unit, charges=[2, -2])
    )
    universe = opener(data_file(unit=unit), "a.lammpsdump")
    assert_is_the_pair(first := frame_of(universe), TILTED)
    assert first.pbc.tolist() == [True, True, False] and frame_of(universe, 1).charges.tolist() == [2, -2]


def test_a_mended_dump_reader_is_not_corrected_twice(monkeypatch):
    def mended(reader, read=DumpReader._read_next_timestep):
        ts = read(reader)
        if reader.lammps_coordinate_convention == "scaled":
            ts.positions += (1, 1, 1) if reader.n_atoms == 1 else (-10, -7, 5)
        return ts

    monkeypatch.setattr(DumpReader, "_read_next_timestep", mended)
    monkeypatch.setattr(repairs, "_corners_lost_by_scaled_dumps", repairs._corners_lost_by_scaled_dumps.__wrapped__)
    Path("a.lammpsdump").write_text(dump_frame("xs ys zs"))
    assert_is_the_pair(frame_of(MDAnalysis.Universe("a.lammpsdump")), TILTED)


def test_a_dump_states_its_units_time_and_atoms():
    first = dump_frame(unit="nano", head="ITEM: UNITS\nnano\nITEM: TIME\n0\n", charges=[0.7])
    Path("run.out").write_bytes(gzip.compress((first + dump_frame(unit="nano", head="ITEM: TIME\n0.002\n")).encode()))
    universe = load_universe("run.out")
    assert_is_the_pair(frame_of(universe, 1), TILTED)
    assert quick_run(universe).times == pytest.approx([0, 2]) and len(to_atoms(universe.atoms[:1])[0]) == 1
    assert frame_of(universe).present.tolist() == [True, False]


def test_charges_that_the_user_set_go_before_a_dumps_constant_ones():
    Path("a.lammpsdump").write_text(dump_frame() * 2)
    universe = MDAnalysis.Universe("a.lammpsdump")
    universe.atoms.charges = [3, -3]
    assert frame_of(universe).charges.tolist() == [3, -3]


@pytest.mark.parametrize(
    ("options", "interval"), [({}, 0.5), ({"format": "LAMMPS"}, 0.5), ({"lammps_units": "metal"}, 500), ({"dt": 7}, 7)]
)
@pytest.mark.parametrize("opener", OPENERS)
def test_a_lammps_dcd_counts_time_in_its_own_units(opener, options, interval):
    analysis = PotentialMap(opener(datafiles.LAMMPSdata2, datafiles.LAMMPSdcd2, **options).atoms, 6, 4).run(stop=2)
    assert np.diff(analysis.times) == pytest.approx([interval])


@pytest.mark.parametrize("scales", [[2], [2, 3], [1, 1, 3]])
def test_one_file_a_frame_keeps_its_charges(scales):
    names = [f"{number}.lammpsdump" for number in range(len(scales))]
    for step, (name, scale) in enumerate(zip(names, scales, strict=True)):
        Path(name).write_text(dump_frame(step=step, charges=scale * np.array(CHARGES)))
    for universe in (load_universe(*names), *(opener(data_file(), *names) for opener in OPENERS)):
        assert len(universe.trajectory) == len(scales)
        assert [frame_of(universe, n).charges[0] / CHARGES[0] for n in range(len(scales))] == pytest.approx(scales)


@pytest.mark.parametrize("suffix", [".xyz", ".traj"])
def test_the_first_part_counts_unless_it_only_lends_its_charges(suffix):
    frames = [Atoms("NaCl", scale * PLACES, charges=CHARGES, cell=TILTED, pbc=True) for scale in (1, 1.1, 1.2, 1.3)]
    ase.io.write(first := f"a{suffix}", frames[:2])
    ase.io.write(second := f"b{suffix}", frames[2:])
    assert quick_run(load_universe(first, second)).n_frames == 4
    ase.io.write(first, frames[0])
    ase.io.write(second, [Atoms("NaCl", atoms.positions, cell=TILTED, pbc=True) for atoms in frames[1:]])
    assert quick_run(load_universe(first, second)).n_frames == 3


@pytest.mark.parametrize("columns", ["x y z", "xs ys zs"])
def test_results_are_in_a_dumps_own_coordinates(columns):
    Path("a.dump").write_text(dump_frame(columns))
    universe, corner, point = load_universe("a.dump"), np.array([-10, -7, 5]), np.array([0, 1, 12.0])
    probed = Atoms("NaClH", [*(PLACES + corner), point], charges=[*CHARGES, 1e-6], cell=TILTED, pbc=True)
    assert (
        relative_rms(SiteField(universe.atoms, [point]).run().results.fields[0, 0], 1e6 * ewald(probed)[1][-1]) < 1e-4
    )
    mean = PotentialMap(universe.atoms, 1, 2).run()
    position, _, _, density = mean.profile("z")
    assert mean.results.origin == pytest.approx(corner) and position[density.argmax()] == pytest.approx(8, abs=0.5)
    assert mean.structure().positions == pytest.approx(PLACES + corner, abs=1e-4)


@pytest.mark.parametrize("opener", OPENERS)
@pytest.mark.parametrize(
    "comment", ['Timestep=0 Time=0.002 pbc="T T T" Lattice="2 0 0 0 2 0 0 0 2"', "Atoms. Timestep: 0"]
)
def test_lammps_writes_xyz_in_its_own_units(opener, comment):
    Path("a.xyz").write_text(f"2\n{comment}\n" + "".join(f"Na {x} {y} {z}\n" for x, y, z in PLACES / 10))
    frame = frame_of(opener(data_file(unit="nano"), "a.xyz"))
    assert_is_the_pair(frame, 20 * np.eye(3) * ("Lattice" in comment))
    assert frame.time == pytest.approx(2 * ("Time=" in comment))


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


def write_parts(parts, suffix=".xtc"):
    universe = MDAnalysis.Universe(datafiles.waterPSF, datafiles.waterDCD)
    for number, frames in enumerate(parts):
        with MDAnalysis.Writer(f"{number}{suffix}", len(universe.atoms)) as writer:
            for _ in universe.trajectory[frames]:
                writer.write(universe.atoms)
    return [f"{number}{suffix}" for number in range(len(parts))]


@pytest.mark.parametrize(
    ("parts", "suffix", "counted"),
    [
        ([[0, 1, 2], [2, 3], [3, 4]], ".xtc", [0, 1, 3, 5, 6]),
        ([[0, 1, 2, 3], [2, 3, 4]], ".trr", [0, 1, 4, 5, 6]),
        ([[0, 1, 2], [2, 3]], ".dcd", [0, 1, 3, 4]),
        ([[0, 1, 2], [0, 1, 2]], ".xtc", [0, 1, 2, 3, 4, 5]),
    ],
    ids=["restarts", "back to a checkpoint", "a clock that starts anew", "replicas"],
)
def test_a_repeated_frame_counts_once(parts, suffix, counted, caplog):
    analysis = PotentialMap(MDAnalysis.Universe(datafiles.waterPSF, write_parts(parts, suffix)).atoms, 4, 3)
    assert analysis.run().frames.tolist() == counted and ("repeats" in caplog.text) == (len(counted) < 6)
    assert analysis.run(step=2).frames.tolist() == counted[::2]
    assert analysis.run(frames=range(5)).n_frames == 5


def test_a_repeat_within_a_file_gets_a_message(caplog):
    quick_run(MDAnalysis.Universe(datafiles.waterPSF, write_parts([[0, 1, 1, 2]])))
    assert "1 frame(s) have the time of the one before" in caplog.text


@pytest.mark.parametrize("lost", [30, 170])
def test_a_part_that_crashed_loses_only_its_last_frame(lost, caplog):
    names = write_parts([[0, 1, 2], [4, 5]])
    Path(names[0]).write_bytes(Path(names[0]).read_bytes()[: -min(lost, Path(names[0]).stat().st_size // 3 - 9)])
    assert quick_run(load_universe(datafiles.waterPSF, *names)).n_frames == 4 and "truncated" in caplog.text


@pytest.mark.parametrize("opener", OPENERS)
@pytest.mark.parametrize("lost", [3, 20, 60, 150])
@pytest.mark.parametrize("name", ["a.lammpsdump", "a.xyz"])
def test_a_cut_text_frame_is_left_out_with_a_message(opener, lost, name, caplog):
    Path("a.lammpsdump").write_text(3 * dump_frame())
    ase.io.write("a.xyz", 3 * [Atoms("NaCl", PLACES, charges=CHARGES, cell=TILTED, pbc=True)])
    Path(name).write_text(Path(name).read_text()[:-lost])
    assert quick_run(opener(name)).n_frames == 2 and "truncated" in caplog.text


@pytest.mark.parametrize(("lost", "whole"), [(4, 9), (500, 9), (120_000, 7)])
def test_a_cut_netcdf_file_keeps_its_whole_frames(lost, whole, caplog):
    Path("a.nc").write_bytes(Path(datafiles.TRJ_NCBOX).read_bytes()[:-lost])
    cut, full = (load_universe(datafiles.PRM_NCBOX, name) for name in ("a.nc", datafiles.TRJ_NCBOX))
    assert len(cut.trajectory) == whole and "truncated" in caplog.text
    assert np.array_equal(frame_of(cut, whole - 1).positions, frame_of(full, whole - 1).positions)


@pytest.mark.parametrize("lost", [3, 5000])
def test_a_cut_mdcrd_frame_gets_a_message(lost, caplog):
    Path("a.mdcrd").write_bytes(bz2.decompress(Path(datafiles.TRJpbc_bz2).read_bytes())[:-lost])
    assert quick_run(load_universe(datafiles.PRMpbc, "a.mdcrd")).n_frames == 10 and "truncated" in caplog.text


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
