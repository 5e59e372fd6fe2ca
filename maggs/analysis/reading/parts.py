"""A frame as the analyses see it, and how to get one from a file whose reader needs no repair."""

import os
from typing import NamedTuple

import numpy as np
from MDAnalysis import units
from MDAnalysis.coordinates.base import ProtoReader
from MDAnalysis.coordinates.timestep import Timestep
from MDAnalysis.lib.mdamath import triclinic_vectors

from maggs._types import Array
from maggs.analysis.reading.topology import TopologyHeader
from maggs.io import LAMMPS_UNITS, FrameFile
from maggs.lattice import cell_volume


class Frame(NamedTuple):
    """One frame, for all atoms of a universe. What the file does not state is None."""

    number: int  # in the whole trajectory, from 0
    positions: Array  # (atoms, 3), in Å
    cell: Array  # (3, 3), in Å; the vectors are its rows, which are zero where there is no box
    time: float  # ps
    pbc: Array | None = None  # three booleans: which cell vectors are periodic
    charges: Array | None = None  # (atoms,), in e
    present: Array | None = None  # (atoms,): a mask of the atoms that this frame has, where their number varies
    corner: Array | None = None  # (3,), in Å: where the cell starts

    def periodic_axes(self) -> Array:
        """`pbc` if the file states it. Otherwise a frame with a box is periodic in all three, and others in none."""
        if self.pbc is not None:
            return self.pbc
        return np.full(3, cell_volume(self.cell) > 0)


class TrajectoryPart:
    """One file of a trajectory. This base takes MDAnalysis's reader at its word, and subclasses repair what it says.

    Attributes:
        states_time: whether the frames' times are known, and not just a guess.
        file: the file as `maggs.io` reads it, for the formats whose frames describe themselves.
        frame_count: how many frames the file has. It is −1 unless a repair needs to find frames in the file.
    """

    file: FrameFile | None = None
    frame_count = -1

    def __init__(self, reader: ProtoReader, header: TopologyHeader) -> None:
        self._header = header
        self._length_scale = 1.0  # from the reader's lengths to Å
        self._reader_has_times = reader.ts.data.get("dt") is not None or "time" in reader.ts.data
        self.states_time = self._reader_has_times

    def frame(self, ts: Timestep, index: int | None) -> Frame:
        """The frame that the reader's timestep holds. `index` is its place in the file, if that is known.

        Where the file has no times, the frame's number stands for its time.
        """
        positions = np.multiply(ts.positions, self._length_scale, dtype=float)
        if ts.dimensions is None:
            cell = np.zeros((3, 3))
        else:
            cell = self._length_scale * triclinic_vectors(ts.dimensions.astype(float), dtype=np.float64)
        time = ts.time if self._reader_has_times else float(ts.frame)
        return Frame(ts.frame, positions, cell, time)

    def ends_in_uncounted_frame(self, reader: ProtoReader) -> bool:
        """Whether bytes follow the last frame that the reader counts. This base can tell for XTC and TRR files."""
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

    def _use_lammps_lengths(self, reader: ProtoReader) -> None:
        """Take the file's lengths to be in LAMMPS's unit, if that is known, and undo the reader's own conversion."""
        if self._header.lammps_units:
            readers_factor = units.convert(1.0, reader.units.get("length") or "Angstrom", "Angstrom")
            self._length_scale = LAMMPS_UNITS[self._header.lammps_units].length / readers_factor
