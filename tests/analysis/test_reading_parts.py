"""Runs in several parts, with frames that are repeated or cut."""

import bz2
from pathlib import Path

import ase.io
import MDAnalysis
import numpy as np
import pytest
from ase import Atoms
from MDAnalysisTests import datafiles
from runs import CHARGES, OPENERS, PLACES, TILTED, dump_frame, frame_of, quick_run

from maggs.analysis import PotentialMap, load_universe

pytestmark = [pytest.mark.filterwarnings("ignore:::MDAnalysis"), pytest.mark.usefixtures("in_scratch_folder")]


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
