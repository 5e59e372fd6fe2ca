"""What a file says and MDAnalysis's reader loses or mistakes.

Each repair first looks for its fault, so it leaves alone what a mended reader gives, and a box that the user has set.
"""

import io
import os
import re
import struct
import warnings
from collections import deque
from functools import cache
from itertools import islice
from typing import NamedTuple

import numpy as np
from ase import Atoms
from ase.cell import Cell
from MDAnalysis import Universe, units
from MDAnalysis.coordinates.base import ProtoReader
from MDAnalysis.coordinates.LAMMPS import DumpReader
from MDAnalysis.coordinates.timestep import Timestep
from MDAnalysis.lib.formats.libdcd import DCDFile
from MDAnalysis.lib.mdamath import triclinic_vectors
from MDAnalysis.lib.util import NamedStream, guess_format

from maggs._checks import one_of, warn_user
from maggs._types import Array
from maggs.analysis.reading.snapshots import SNAPSHOT, Slots
from maggs.io import (
    LAMMPS_UNITS,
    STEP,
    TIME,
    FrameFile,
    LammpsDump,
    is_number,
    is_xyz_of_lammps,
    open_frames,
    read_data_header,
    text_lines,
)

_SYMMETRIC = np.array([[0, 1, 3], [1, 2, 4], [3, 4, 5]])  # CHARMM's six numbers
_AS_MDANALYSIS = [0, 2, 5, 4, 3, 1]  # and the order in which they would be lengths and angles
_IMITATED_CHARMM = 24  # the version that NAMD, VMD, OpenMM and LAMMPS write, with lengths and angles
_AMBER_TEXT, _AMBER_RESTART = {"TRJ", "MDCRD", "CRDBOX"}, {"INPCRD", "RESTRT"}


class Frame(NamedTuple):
    """In Å, e and ps, for all atoms of a universe. What the file does not state is None."""

    number: int
    positions: Array
    cell: Array  # rows, which are zero where there is no box
    time: float
    pbc: Array | None = None
    charges: Array | None = None
    present: Array | None = None  # a mask, where the number of atoms varies
    corner: Array | None = None  # of the cell


class Topology(NamedTuple):
    """What a topology file says beyond its atoms."""

    lammps_units: str | None = None
    lammps_columns: str | None = None
    amber_box: Array | None = None  # six numbers


def read_topology(universe: Universe) -> Topology:
    path, found = universe.filename, Topology(universe.kwargs.get("lammps_units"))
    kind = _kind(universe.kwargs.get("topology_format"), path)
    if kind == "DATA":
        stated, columns = read_data_header(path)
        found = Topology(found.lammps_units or stated, columns)
    elif kind == "LAMMPSDUMP" and (lines := list(islice(text_lines(path), 2)))[0].startswith("ITEM: UNITS"):
        found = Topology(lines[1].strip())
    elif kind in ("TOP", "PRMTOP", "PARM7"):
        found = found._replace(amber_box=_amber_box(path))
    if found.lammps_units and one_of("lammps_units", found.lammps_units, LAMMPS_UNITS) == "lj":
        warn_user("LAMMPS's reduced units have no size, so its lengths are taken as Å and its charges as e")
    return found


def topology_charges(universe: Universe, topology: Topology) -> Array | None:
    """MDAnalysis guesses a LAMMPS atom style by the number of columns, and converts no charge."""
    charges = getattr(universe.atoms, "charges", None)
    columns = (topology.lammps_columns or "").split()
    if columns and "atom_style" not in universe.kwargs and columns[3] != "charge":
        guessed = getattr(Universe(universe.filename, format="DATA", to_guess=()).atoms, "charges", None)
        if np.array_equal(charges, guessed):  # type: ignore[arg-type]  # so the user has set none
            stated = Universe(universe.filename, format="DATA", atom_style=topology.lammps_columns, to_guess=())
            charges = getattr(stated.atoms, "charges", None)
    unit = LAMMPS_UNITS[topology.lammps_units or "real"].charge
    # Charges that are in e already would be absurd in that unit.
    return charges if charges is None or np.abs(charges).max() * unit > 1e5 else charges.astype(float) * unit


def has_charges_of_its_file(universe: Universe) -> bool:
    """Whether the user has left the topology's charges as they were read."""
    options, charges = universe.kwargs, universe.atoms.charges
    if _kind(options.get("topology_format"), universe.filename) is None:
        stated = [file[0].get_initial_charges() for file in options.get("frame_files", {}).values()]
    else:
        given = {name: options[name] for name in ("topology_format", "atom_style", "include_dir") if name in options}
        with warnings.catch_warnings(action="ignore"):  # the user has seen them
            stated = [getattr(Universe(universe.filename, to_guess=(), **given).atoms, "charges", ())]
    return any(len(own) == len(charges) and np.allclose(own, charges, rtol=1e-6, atol=0) for own in stated)


class Part:
    """One file of a trajectory. This base takes the reader at its word."""

    file: FrameFile | None = None
    length = -1  # the file's frames, where a repair needs them

    def __init__(self, reader: ProtoReader, topology: Topology) -> None:
        self._topology, self._scale = topology, 1.0
        self.states_time = self._has_clock = reader.ts.data.get("dt") is not None or "time" in reader.ts.data

    def frame(self, ts: Timestep, index: int | None) -> Frame:
        """`index` is the frame's place in the file, if that is known."""
        box = None if ts.dimensions is None else ts.dimensions.astype(float)
        cell = np.zeros((3, 3)) if box is None else self._scale * triclinic_vectors(box, dtype=np.float64)
        time = ts.time if self._has_clock else float(ts.frame)
        return Frame(ts.frame, np.multiply(ts.positions, self._scale, dtype=float), cell, time)

    def is_cut(self, reader: ProtoReader) -> bool:
        """Whether bytes follow the last frame that the reader counts."""
        if not hasattr(reader, "_xdr"):
            return False
        try:
            reader[len(reader) - 1]
        except (OSError, EOFError, StopIteration):
            return False  # that frame is counted, and fails aloud
        return bool(reader._xdr._bytes_tell() < os.path.getsize(reader.filename))

    def counts_cut_frame(self, reader: ProtoReader) -> bool:
        """Whether the reader takes a last frame that is cut short for a whole one."""
        return False

    def _take_lammps_lengths(self, reader: ProtoReader) -> None:
        if self._topology.lammps_units:
            converted = units.convert(1.0, reader.units.get("length") or "Angstrom", "Angstrom")
            self._scale = LAMMPS_UNITS[self._topology.lammps_units].length / converted


class _LammpsData(Part):
    def __init__(self, reader: ProtoReader, topology: Topology) -> None:
        stated = topology.lammps_units or read_data_header(reader.filename).units
        super().__init__(reader, topology._replace(lammps_units=stated))
        self._take_lammps_lengths(reader)


class _LammpsXyz(Part):
    def __init__(self, reader: ProtoReader, topology: Topology) -> None:
        super().__init__(reader, topology)
        self._take_lammps_lengths(reader)


class _Amber(Part):
    """An mdcrd has only the box's lengths, and MDAnalysis reads no box from a restart file."""

    def __init__(self, reader: ProtoReader, topology: Topology, is_restart: bool) -> None:
        super().__init__(reader, topology)
        self._own_box = None
        if is_restart and topology.amber_box is not None:
            lines = [line for line in text_lines(reader.filename) if line.strip()]
            if len(lines) - 3 in ((reader.n_atoms + 1) // 2 * sets for sets in (1, 2)):
                stated = np.array(re.findall(r"-?\d+\.\d{1,7}", lines[-1]), float)
                self._own_box = np.append(stated, topology.amber_box[len(stated) :])

    def frame(self, ts: Timestep, index: int | None) -> Frame:
        frame, stated = super().frame(ts, index), self._topology.amber_box
        box = self._own_box if ts.dimensions is None else ts.dimensions.astype(float)
        if box is not None and stated is not None and (box[3:] == 90).all() and self._own_box is None:
            box[3:] = stated[3:]
        return frame if box is None else frame._replace(cell=triclinic_vectors(box, dtype=np.float64))

    def is_cut(self, reader: ProtoReader) -> bool:
        if not hasattr(reader, "lines_per_frame"):
            return False
        lines = sum(bool(line.strip()) for line in islice(text_lines(reader.filename), 1, None))
        return bool(lines > len(reader) * (reader.lines_per_frame + reader.periodic))

    def counts_cut_frame(self, reader: ProtoReader) -> bool:
        if not hasattr(reader, "lines_per_frame") or self.is_cut(reader):
            return False
        last = deque(text_lines(reader.filename), 1)[0]
        return not last.endswith("\n") and not re.search(r"\.\d{3}\s*$|^\s*$", last)


class _Dcd(Part):
    """CHARMM stores a symmetric cell, with the atoms in its frame. LAMMPS counts time in units of its own."""

    def __init__(self, reader: ProtoReader, topology: Topology) -> None:
        super().__init__(reader, topology)
        with DCDFile(reader.filename) as file:
            header, first, self.length = file.header, file.read().unitcell, len(file)
        self._path, self._is_charmm = str(reader.filename), _dcd_version(reader.filename) > _IMITATED_CHARMM
        self._first_matrix, self._time_scale = self._matrix(first), 1.0
        given = getattr(reader, "_kwargs", {})
        if "Created by DCD plugin" in header["remarks"] and header["delta"] == 1 and not given.get("dt"):
            self.states_time = self._has_clock = False
        if "LAMMPS" in header["remarks"]:
            self._take_lammps_lengths(reader)
            # A step of 0.001 is no femtosecond's thousandth.
            style = topology.lammps_units or ("real" if header["delta"] >= 0.05 else "metal")
            interval = header["delta"] * header["nsavc"]
            if np.isclose(reader.ts.dt, units.convert(interval, "AKMA", "ps")) or (
                topology.lammps_units and not given.get("dt")
            ):
                self._time_scale = interval * LAMMPS_UNITS[style].time / reader.ts.dt

    def frame(self, ts: Timestep, index: int | None) -> Frame:
        frame = super().frame(ts, index)
        frame = frame._replace(time=frame.time * self._time_scale)
        if self._first_matrix is None or ts.dimensions is None:
            return frame
        if index is None:  # the one symmetric cell with these lengths and angles
            values, vectors = np.linalg.eigh(frame.cell @ frame.cell.T)
            return frame._replace(cell=vectors * np.sqrt(values.clip(0)) @ vectors.T)
        with DCDFile(self._path) as file:
            file.seek(index)
            stored = file.read().unitcell
        matrix = self._matrix(stored)
        # MDAnalysis sees a matrix only by a negative entry, and else takes the diagonal for the lengths.
        if matrix is not None and (_has_shape(ts, matrix) or np.allclose(ts.dimensions[:3], np.diag(matrix))):
            return frame._replace(cell=matrix)
        return frame

    def is_cut(self, reader: ProtoReader) -> bool:
        with DCDFile(self._path) as file:
            whole = file._header_size + file._firstframesize + (len(file) - 1) * file._framesize
        return bool(os.path.getsize(self._path) > whole)

    def _matrix(self, stored: Array) -> Array | None:
        matrix, angles = stored[_SYMMETRIC], stored[_AS_MDANALYSIS][3:]
        is_matrix = self._is_charmm or angles.min() < -1
        return matrix if is_matrix and (angles != 90).any() and np.linalg.eigvalsh(matrix).min() > 0 else None


class _Described(Part):
    """Extended XYZ, a LAMMPS dump or an ASE trajectory, whose frames state their own cell, axes and charges."""

    file: FrameFile

    def __init__(self, reader: ProtoReader, topology: Topology, file: FrameFile, slots: Slots | None) -> None:
        self.file, self.length, self._slots, self._first = file, len(file), slots, file[0]
        super().__init__(reader, topology._replace(lammps_units=getattr(file, "unit_style", None)))
        self._has_own_clock = slots is None and "dt" in getattr(reader, "_ts_kwargs", {})
        self.states_time = self._has_own_clock or TIME in self._first.info
        self._shift = 0.0
        if slots is None:
            self._take_lammps_lengths(reader)
            if getattr(reader, "lammps_coordinate_convention", "").startswith("scaled"):
                self._shift = _corners_lost_by_scaled_dumps()
        if slots and slots.vary and len(reader) != len(file):
            raise ValueError(f"{file.path} must be in memory with all its frames or none, since its atoms vary")

    def frame(self, ts: Timestep, index: int | None) -> Frame:
        frame = super().frame(ts, index)
        atoms = ts.data[SNAPSHOT] if SNAPSHOT in ts.data else self._first if index is None else self.file[index]
        frame.positions[:] += self._shift * atoms.get_celldisp().ravel()
        is_as_stated = ts.dimensions is None or _has_shape(ts, atoms.cell.array / self._scale)
        frame = frame._replace(cell=atoms.cell.array if is_as_stated else frame.cell, time=self._time(ts, atoms))
        # A file without a cell says nothing of the axes of a box that the user gives it.
        frame = frame._replace(pbc=atoms.pbc if is_as_stated or atoms.cell.rank else None)
        if self._slots:  # MDAnalysis's own readers move the corner to the origin
            frame = frame._replace(corner=atoms.get_celldisp().ravel())
        places = self._slots.places(atoms) if self._slots else np.arange(len(atoms))
        if self._slots and self._slots.vary:
            frame = frame._replace(present=np.bincount(places, minlength=ts.n_atoms) > 0)
        if "initial_charges" in atoms.arrays and (index is not None or SNAPSHOT in ts.data):
            frame = frame._replace(charges=np.bincount(places, atoms.get_initial_charges(), ts.n_atoms))
        return frame

    def is_cut(self, reader: ProtoReader) -> bool:
        return self.file.is_cut

    def counts_cut_frame(self, reader: ProtoReader) -> bool:
        return self.file.is_cut and len(reader) == len(self.file) + 1

    def _time(self, ts: Timestep, atoms: Atoms) -> float:
        if self._has_own_clock:
            return float(ts.time)
        if isinstance(self.file, LammpsDump) and TIME not in atoms.info:
            return float(atoms.info[STEP] * self.file.units.timestep)
        return float(atoms.info.get(TIME, ts.frame))


def part_for(reader: ProtoReader, universe: Universe, topology: Topology) -> Part:
    """Frames in memory are those of the file that they came from."""
    path, stated = reader.filename, getattr(reader, "format", None)
    kind = _kind(None if stated == "MEMORY" else stated, path)
    if (file := universe.kwargs.get("frame_files", {}).get(path if kind else None)) is not None:
        return _Described(reader, topology, file, universe.kwargs["slots"])
    if kind in ("LAMMPSDUMP", "XYZ") and (file := open_frames(path, topology.lammps_units)) is not None:
        if len(set(file.counts)) > 1:
            raise ValueError(f"the atoms of {path} vary, so open it with maggs.analysis.load_universe")
        return _Described(reader, topology, file, None)
    if kind == "XYZ" and is_xyz_of_lammps(path):
        return _LammpsXyz(reader, topology)
    if kind in ("DCD", "LAMMPS"):
        return _Dcd(reader, topology)
    if kind in _AMBER_TEXT | _AMBER_RESTART:
        return _Amber(reader, topology, kind in _AMBER_RESTART)
    return (_LammpsData if kind == "DATA" else Part)(reader, topology)


def _kind(stated: object, path: object) -> str | None:
    """MDAnalysis's name of the format. None for what is no file."""
    if not isinstance(path, str | os.PathLike) or isinstance(path, NamedStream) or not os.path.isfile(path):
        return None
    stated = stated[0] if isinstance(stated, list) else stated
    return stated.upper() if isinstance(stated, str) else str(guess_format(str(path)) or "?")


def _has_shape(ts: Timestep, cell: Array) -> bool:
    return bool(np.allclose(ts.dimensions, Cell(cell).cellpar(), rtol=1e-5, atol=0))


def _amber_box(path: str) -> Array | None:
    """A topology holds one angle: all three of an octahedron's, a dodecahedron's two of 60°, or else β."""
    lines = text_lines(path)
    if not any(line.startswith("%FLAG BOX_DIMENSIONS") for line in lines):
        return None
    words = next(line for line in lines if not line.startswith("%")).split()
    if len(words) != 4 or not all(map(is_number, words)):
        return None
    angle, *lengths = map(float, words)
    if abs(angle - 109.4712) < 0.01:
        return np.array([*lengths, *[np.degrees(np.arccos(-1 / 3))] * 3])
    return np.array([*lengths, *((60, 90, 60) if abs(angle - 60) < 0.01 else (90, angle, 90))], float)


def _dcd_version(path: str) -> int:
    """The last of the twenty numbers after CORD. A record's length stands before them, in either byte order."""
    with open(path, "rb") as file:
        start = file.read(100)
    return int(struct.unpack_from("<i" if start[0] else ">i", start, start.index(b"CORD") + 80)[0])


@cache
def _corners_lost_by_scaled_dumps() -> float:
    """MDAnalysis 2.11 takes the box's corner off scaled coordinates, which never held it. So ask the reader itself."""
    head = "ITEM: TIMESTEP\n0\nITEM: NUMBER OF ATOMS\n1\nITEM: BOX BOUNDS pp pp pp\n" + "1 3\n" * 3
    plain, scaled = (
        DumpReader(NamedStream(io.StringIO(f"{head}ITEM: ATOMS id {columns}\n"), "a.lammpsdump"), dt=1).ts.positions
        for columns in ("x y z\n1 2 2 2", "xs ys zs\n1 .5 .5 .5")
    )
    return float((plain - scaled)[0, 0])
