"""What a trajectory file says and MDAnalysis's reader loses or mistakes, with one class for each kind of file.

Each repair first looks for its fault, so it leaves alone what a mended reader gives, and a box that the user has set.
"""

import io
import os
import re
import struct
from collections import deque
from functools import cache
from itertools import islice

import numpy as np
from ase import Atoms
from ase.cell import Cell
from MDAnalysis import Universe, units
from MDAnalysis.coordinates.base import ProtoReader
from MDAnalysis.coordinates.LAMMPS import DumpReader
from MDAnalysis.coordinates.timestep import Timestep
from MDAnalysis.lib.formats.libdcd import DCDFile
from MDAnalysis.lib.mdamath import triclinic_vectors
from MDAnalysis.lib.util import NamedStream

from maggs._types import Array
from maggs.analysis.reading.parts import Frame, TrajectoryPart
from maggs.analysis.reading.snapshots import SNAPSHOT, AtomSlots
from maggs.analysis.reading.topology import TopologyHeader, format_name
from maggs.io import (
    LAMMPS_UNITS,
    STEP,
    TIME,
    FrameFile,
    LammpsDump,
    is_xyz_of_lammps,
    open_frames,
    read_data_header,
    read_general_box,
    text_lines,
)

_AMBER_TEXT_FORMATS = ("TRJ", "MDCRD", "CRDBOX")
_AMBER_RESTART_FORMATS = ("INPCRD", "RESTRT")
_MOL2_CHARGE = 8  # the column of an atom's row

# A DCD frame has six numbers for its cell. CHARMM's are a symmetric matrix, and other programs' lengths and angles.
_DCD_MATRIX_INDICES = np.array([[0, 1, 3], [1, 2, 4], [3, 4, 5]])
_DCD_ANGLE_INDICES = [4, 3, 1]
_IMITATED_CHARMM_VERSION = 24  # the one that NAMD, VMD, OpenMM and LAMMPS write, with lengths and angles
_LEAST_STEP_IN_FS = 0.05  # LAMMPS's smaller steps are taken to be in ps: one of 0.001 is no femtosecond's thousandth


def part_for(reader: ProtoReader, universe: Universe, header: TopologyHeader) -> TrajectoryPart:
    """The part that repairs this reader's file. Frames in memory are those of the file that they came from."""
    path = reader.filename
    stated_format = getattr(reader, "format", None)
    kind = format_name(None if stated_format == "MEMORY" else stated_format, path)
    opened_files = universe.kwargs.get("frame_files", {})  # those that `load_universe` reads without MDAnalysis
    if kind and path in opened_files:
        return _SelfDescribingPart(reader, header, opened_files[path], universe.kwargs["slots"])
    if kind in ("LAMMPSDUMP", "XYZ"):
        file = open_frames(path, header.lammps_units)
        if file is not None:
            if len(set(file.counts)) > 1:
                raise ValueError(f"the atoms of {path} vary, so open it with maggs.analysis.load_universe")
            return _SelfDescribingPart(reader, header, file, None)
    if kind == "XYZ" and is_xyz_of_lammps(path):
        return _LammpsXyzPart(reader, header)
    if kind == "DATA":
        return _LammpsDataPart(reader, header)
    if kind == "MOL2":
        return _Mol2Part(reader, header)
    if kind in ("DCD", "LAMMPS"):
        return _DcdPart(reader, header)
    if kind in _AMBER_TEXT_FORMATS + _AMBER_RESTART_FORMATS:
        return _AmberPart(reader, header, is_restart=kind in _AMBER_RESTART_FORMATS)
    return TrajectoryPart(reader, header)


class _LammpsDataPart(TrajectoryPart):
    """A LAMMPS data file, whose lengths are in the run's units. Its own first line may name them."""

    def __init__(self, reader: ProtoReader, header: TopologyHeader) -> None:
        unit_style = header.lammps_units or read_data_header(reader.filename).units
        super().__init__(reader, header._replace(lammps_units=unit_style))
        self._use_lammps_lengths(reader)
        self._general_box = read_general_box(reader.filename)

    def frame(self, ts: Timestep, index: int | None) -> Frame:
        """The frame, with a general triclinic box in the pose that the file gives it."""
        frame = super().frame(ts, index)
        if self._general_box is None or ts.dimensions is None or not _has_box_of(ts, self._general_box):
            return frame
        return frame._replace(cell=self._length_scale * self._general_box)


class _Mol2Part(TrajectoryPart):
    """A MOL2 file with several molecules. Each has its own charges, and MDAnalysis keeps only the first one's."""

    def __init__(self, reader: ProtoReader, header: TopologyHeader) -> None:
        super().__init__(reader, header)
        self._charges: list[Array] = []  # of each molecule; empty if all have the same, or some have none
        for block in getattr(reader, "frames", []):
            rows = [line.split() for line in reader.parse_block(block)[0]["atom"]]
            self._charges.append(np.array([row[_MOL2_CHARGE] for row in rows if len(row) > _MOL2_CHARGE], float))
        are_whole = all(len(charges) == reader.n_atoms for charges in self._charges)
        if not are_whole or all(np.array_equal(charges, self._charges[0]) for charges in self._charges):
            self._charges = []

    def frame(self, ts: Timestep, index: int | None) -> Frame:
        frame = super().frame(ts, index)
        return frame._replace(charges=self._charges[index]) if self._charges and index is not None else frame


class _LammpsXyzPart(TrajectoryPart):
    """A plain XYZ file that LAMMPS wrote, whose lengths are in the run's units."""

    def __init__(self, reader: ProtoReader, header: TopologyHeader) -> None:
        super().__init__(reader, header)
        self._use_lammps_lengths(reader)


class _AmberPart(TrajectoryPart):
    """AMBER's text files. An mdcrd has only the box's lengths, and MDAnalysis reads no box from a restart file."""

    def __init__(self, reader: ProtoReader, header: TopologyHeader, is_restart: bool) -> None:
        super().__init__(reader, header)
        self._restart_box = None
        if is_restart and header.amber_box is not None:
            self._restart_box = _read_restart_box(reader.filename, reader.n_atoms, header.amber_box)

    def frame(self, ts: Timestep, index: int | None) -> Frame:
        """The frame with a restart file's own box, or with the topology's angles in place of right angles."""
        frame = super().frame(ts, index)
        box = self._restart_box if ts.dimensions is None else ts.dimensions.astype(float)
        if box is None:
            return frame
        topology_box = self._header.amber_box
        if self._restart_box is None and topology_box is not None and (box[3:] == 90).all():
            box[3:] = topology_box[3:]
        return frame._replace(cell=triclinic_vectors(box, dtype=np.float64))

    def ends_in_uncounted_frame(self, reader: ProtoReader) -> bool:
        """Whether an mdcrd has more lines below its title than the counted frames fill."""
        if not hasattr(reader, "lines_per_frame"):
            return False
        below_title = islice(text_lines(reader.filename), 1, None)
        line_count = sum(1 for line in below_title if line.strip())
        box_lines = 1 if reader.periodic else 0
        return bool(line_count > len(reader) * (reader.lines_per_frame + box_lines))

    def counts_cut_frame(self, reader: ProtoReader) -> bool:
        """Whether an mdcrd stops within its last number, which should have three decimals."""
        if not hasattr(reader, "lines_per_frame") or self.ends_in_uncounted_frame(reader):
            return False
        (last_line,) = deque(text_lines(reader.filename), maxlen=1)
        return not last_line.endswith("\n") and not re.search(r"\.\d{3}\s*$|^\s*$", last_line)


def _read_restart_box(path: str, atom_count: int, topology_box: Array) -> Array | None:
    """The three lengths and three angles on an AMBER restart file's last line, or None if that line is no box.

    The file has two lines of header, the positions and perhaps the velocities at two atoms a line, and then the box.
    Numbers that the box's line lacks come from `topology_box`.
    """
    lines = [line for line in text_lines(path) if line.strip()]
    position_lines = (atom_count + 1) // 2
    if len(lines) - 3 not in (position_lines, 2 * position_lines):
        return None
    stated = np.array(re.findall(r"-?\d+\.\d{1,7}", lines[-1]), float)
    return np.append(stated, topology_box[len(stated) :])


class _DcdPart(TrajectoryPart):
    """A DCD file. CHARMM stores a symmetric cell, with the atoms in its frame. LAMMPS has units of its own."""

    def __init__(self, reader: ProtoReader, header: TopologyHeader) -> None:
        super().__init__(reader, header)
        with DCDFile(reader.filename) as file:
            dcd_header = file.header
            first_cell = file.read().unitcell
            self.frame_count = len(file)
        self._path = str(reader.filename)
        self._is_charmm = _dcd_version(reader.filename) > _IMITATED_CHARMM_VERSION
        self._has_symmetric_cells = self._symmetric_cell(first_cell) is not None

        self._time_scale = 1.0  # from the reader's times to ps
        step = dcd_header["delta"]
        has_given_dt = bool(getattr(reader, "_kwargs", {}).get("dt"))
        if "Created by DCD plugin" in dcd_header["remarks"] and step == 1 and not has_given_dt:
            self._reader_has_times = False  # that step is only a placeholder
            self.states_time = False
        if "LAMMPS" in dcd_header["remarks"]:
            self._use_lammps_lengths(reader)
            self._use_lammps_times(reader, step, dcd_header["nsavc"], has_given_dt)

    def frame(self, ts: Timestep, index: int | None) -> Frame:
        """The frame with its time in ps, and with CHARMM's cell as it was stored."""
        frame = super().frame(ts, index)
        frame = frame._replace(time=frame.time * self._time_scale)
        if not self._has_symmetric_cells or ts.dimensions is None:
            return frame
        if index is None:
            return frame._replace(cell=_symmetric_form(frame.cell))
        with DCDFile(self._path) as file:
            file.seek(index)
            cell = self._symmetric_cell(file.read().unitcell)
        if cell is None:
            return frame
        # MDAnalysis sees a matrix only by a negative entry, and else takes the diagonal for the lengths. Any other
        # box is the user's.
        if _has_box_of(ts, cell) or np.allclose(ts.dimensions[:3], np.diag(cell)):
            return frame._replace(cell=cell)
        return frame

    def ends_in_uncounted_frame(self, reader: ProtoReader) -> bool:
        with DCDFile(self._path) as file:
            size_of_whole_frames = file._header_size + file._firstframesize + (len(file) - 1) * file._framesize
        return bool(os.path.getsize(self._path) > size_of_whole_frames)

    def _use_lammps_times(self, reader: ProtoReader, step: float, steps_per_frame: int, has_given_dt: bool) -> None:
        """Take the time step to be in LAMMPS's unit, unless the reader's time between frames is meant as it is."""
        unit_style = self._header.lammps_units
        interval = step * steps_per_frame
        was_read_as_charmms = np.isclose(reader.ts.dt, units.convert(interval, "AKMA", "ps"))
        if was_read_as_charmms or (unit_style and not has_given_dt):
            if not unit_style:
                unit_style = "real" if step >= _LEAST_STEP_IN_FS else "metal"
            self._time_scale = interval * LAMMPS_UNITS[unit_style].time / reader.ts.dt

    def _symmetric_cell(self, stored: Array) -> Array | None:
        """The cell, (3, 3) in Å, if a frame's six stored numbers are a symmetric matrix; otherwise None."""
        matrix = stored[_DCD_MATRIX_INDICES]
        angles = stored[_DCD_ANGLE_INDICES]
        may_be_matrix = self._is_charmm or angles.min() < -1  # neither an angle nor a cosine is below −1
        if may_be_matrix and (angles != 90).any() and np.linalg.eigvalsh(matrix).min() > 0:
            return matrix
        return None


def _dcd_version(path: str) -> int:
    """The CHARMM version in a DCD file's header, which is the last of the twenty 4-byte numbers after CORD."""
    with open(path, "rb") as file:
        start = file.read(100)
    # The file starts with a record's length. That is small, so its first byte tells the byte order.
    integer_format = "<i" if start[0] else ">i"
    (version,) = struct.unpack_from(integer_format, start, start.index(b"CORD") + 80)
    return int(version)


def _symmetric_form(cell: Array) -> Array:
    """The one symmetric cell with the same lengths and angles, which is the square root of cell @ cell.T."""
    eigenvalues, eigenvectors = np.linalg.eigh(cell @ cell.T)
    return (eigenvectors * np.sqrt(eigenvalues.clip(0))) @ eigenvectors.T


class _SelfDescribingPart(TrajectoryPart):
    """Extended XYZ, a LAMMPS dump or an ASE trajectory, whose frames state their own cell, axes and charges.

    `slots` is given if `load_universe` has opened the file with a `SnapshotReader`. It is None if the reader is one
    of MDAnalysis's, and then everything but the positions is looked up in `file`.
    """

    file: FrameFile

    def __init__(self, reader: ProtoReader, header: TopologyHeader, file: FrameFile, slots: AtomSlots | None) -> None:
        super().__init__(reader, header._replace(lammps_units=getattr(file, "unit_style", None)))
        self.file = file
        self.frame_count = len(file)
        self._slots = slots
        self._first_atoms = file[0]
        self._has_given_dt = slots is None and "dt" in getattr(reader, "_ts_kwargs", {})
        self.states_time = self._has_given_dt or TIME in self._first_atoms.info
        self._lost_corners = 0.0  # how many times the box's corner must be added to the reader's positions
        if slots is None:
            self._use_lammps_lengths(reader)
            if getattr(reader, "lammps_coordinate_convention", "").startswith("scaled"):
                self._lost_corners = _corners_lost_by_scaled_dumps()
        elif slots.vary and len(reader) != len(file):
            raise ValueError(f"{file.path} must be in memory with all its frames or none, since its atoms vary")

    def frame(self, ts: Timestep, index: int | None) -> Frame:
        """The reader's positions, with what the file's own frame states."""
        frame = super().frame(ts, index)
        is_own_frame = True
        if SNAPSHOT in ts.data:
            atoms = ts.data[SNAPSHOT]
        elif index is not None:
            atoms = self.file[index]
        else:  # the first frame stands in, though not for the charges
            atoms = self._first_atoms
            is_own_frame = False

        corner = atoms.get_celldisp().ravel()
        frame.positions[:] += self._lost_corners * corner
        frame = frame._replace(time=self._time(ts, atoms))
        if ts.dimensions is None or _has_box_of(ts, atoms.cell.array / self._length_scale):
            frame = frame._replace(cell=atoms.cell.array, pbc=atoms.pbc)
        elif atoms.cell.rank:  # a file without a cell says nothing of the axes of a box that the user gives it
            frame = frame._replace(pbc=atoms.pbc)

        if self._slots is None:  # MDAnalysis's own readers move the corner to the origin
            indices = np.arange(len(atoms))
        else:
            indices = self._slots.indices_of(atoms)
            frame = frame._replace(corner=corner)
            if self._slots.vary:
                present = np.bincount(indices, minlength=ts.n_atoms) > 0
                frame = frame._replace(present=present)
                frame.positions[~present] = 0.0  # in place of NaN, which a charge of zero would not cancel
        if is_own_frame and "initial_charges" in atoms.arrays:
            charges = np.bincount(indices, weights=atoms.get_initial_charges(), minlength=ts.n_atoms)
            frame = frame._replace(charges=charges)
        return frame

    def ends_in_uncounted_frame(self, reader: ProtoReader) -> bool:
        return self.file.is_cut

    def counts_cut_frame(self, reader: ProtoReader) -> bool:
        return self.file.is_cut and len(reader) == len(self.file) + 1

    def _time(self, ts: Timestep, atoms: Atoms) -> float:
        """In ps: by the user's time step, or the file's time, or LAMMPS's default step, or else the frame's number."""
        if self._has_given_dt:
            return float(ts.time)
        if TIME in atoms.info:
            return float(atoms.info[TIME])
        if isinstance(self.file, LammpsDump):
            return float(atoms.info[STEP] * self.file.units.timestep)
        return float(ts.frame)


@cache
def _corners_lost_by_scaled_dumps() -> float:
    """How many times too often the reader takes the box's corner off scaled coordinates: 1, or 0 once it is mended.

    MDAnalysis 2.11 takes it off although they never held it. So ask the reader itself, with an atom in the middle of
    a box whose corner is at (1, 1, 1).
    """
    plain = _read_lone_atom("x y z", "2 2 2")
    scaled = _read_lone_atom("xs ys zs", ".5 .5 .5")
    return float(plain[0] - scaled[0])


def _read_lone_atom(columns: str, values: str) -> Array:
    """The position that MDAnalysis reads from a dump of one atom, in a box from 1 to 3 along each axis."""
    head = "ITEM: TIMESTEP\n0\nITEM: NUMBER OF ATOMS\n1\nITEM: BOX BOUNDS pp pp pp\n1 3\n1 3\n1 3\n"
    dump = io.StringIO(f"{head}ITEM: ATOMS id {columns}\n1 {values}\n")
    return DumpReader(NamedStream(dump, "a.lammpsdump"), dt=1).ts.positions[0]


def _has_box_of(ts: Timestep, cell: Array) -> bool:
    """Whether the timestep's box has the lengths and angles of this cell."""
    return bool(np.allclose(ts.dimensions, Cell(cell).cellpar(), rtol=1e-5, atol=0))
