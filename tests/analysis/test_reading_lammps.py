"""LAMMPS's unit styles, atom styles and dumps."""

import gzip
from pathlib import Path

import ase.io
import MDAnalysis
import numpy as np
import pytest
from ase import Atoms
from ewald import ewald, relative_rms
from MDAnalysis.coordinates.LAMMPS import DATAReader, DumpReader
from MDAnalysisTests import datafiles
from runs import CHARGES, OPENERS, PLACES, SIZES, TILTED, assert_is_the_pair, data_file, dump_frame, frame_of, quick_run

from maggs.analysis import PotentialMap, SiteField, load_universe, to_atoms
from maggs.analysis.reading import repairs

pytestmark = [pytest.mark.filterwarnings("ignore:::MDAnalysis"), pytest.mark.usefixtures("in_scratch_folder")]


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
