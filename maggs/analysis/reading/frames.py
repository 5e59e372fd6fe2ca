"""A universe's frames as its files state them, and which of them count."""

import numpy as np
from ase import Atoms
from ase.cell import Cell
from MDAnalysis import Universe
from MDAnalysis.coordinates.base import ProtoReader
from MDAnalysis.coordinates.timestep import Timestep

from maggs._checks import tell_user
from maggs._types import Array
from maggs.analysis.reading.parts import Frame
from maggs.analysis.reading.repairs import part_for
from maggs.analysis.reading.stated import stated_atomic_numbers, stated_radii
from maggs.analysis.reading.topology import has_charges_of_its_file, read_topology_header, topology_charges
from maggs.io import FrameFile
from maggs.lattice import cell_volume

_READ_ERRORS = (OSError, EOFError, StopIteration, ValueError, IndexError)
_SAME_PLACE = 0.02  # Å: more than any format rounds by
_SAME_TIME = 1e-6  # relative
_SAME_CHARGE = 1e-4  # e


class Reading:
    """Reads a universe's trajectory, and gives each `Frame` with the repairs that its file needs.

    It looks at the files once, and can then go to other processes with the universe.

    Attributes:
        topology_charges: (atoms,), in e; None if the topology has none.
        interval: the time between frames in ps, if the user gave one to `load_universe`.
        states_time: whether the frames' times are known, and not just a guess.
    """

    def __init__(self, universe: Universe) -> None:
        self._universe = universe
        header = read_topology_header(universe)
        self._parts = [part_for(reader, universe, header) for reader in self._readers]
        self.topology_charges = topology_charges(universe, header)
        box = universe.kwargs.get("box")
        self._given_cell = None if box is None else Cell.new(box).array
        self.interval = universe.kwargs.get("frame_interval")
        self.states_time = self.interval is not None or all(part.states_time for part in self._parts)
        self._ignores_frame_charges = self._topology_charges_go_first()

    @property
    def _readers(self) -> list[ProtoReader]:
        """MDAnalysis's reader of each file."""
        trajectory = self._universe.trajectory
        return list(getattr(trajectory, "readers", [trajectory]))

    def atomic_numbers(self) -> Array:
        """Those that the files state, (atoms,). The others are zero."""
        return stated_atomic_numbers(self._universe, self._first_described_frame())

    def radii(self) -> Array | None:
        """Those that the files state, (atoms,) in Å, or None if they state none."""
        return stated_radii(self._universe, self._first_described_frame())

    def _first_described_frame(self) -> Atoms | None:
        """The first frame of the first file that `maggs.io` reads, if its atoms are always those of the universe."""
        files = [part.file for part in self._parts if part.file is not None]
        has_same_atoms = bool(files) and set(files[0].counts) == {len(self._universe.atoms)}
        return files[0][0] if has_same_atoms else None

    def read(self, number: int) -> Timestep:
        """Move the trajectory to a frame. If that cannot be read, the error says where to stop the run."""
        trajectory = self._universe.trajectory
        try:
            return trajectory[int(number)]
        except _READ_ERRORS as error:
            raise ValueError(
                f"frame {number} of {len(trajectory)} cannot be read, so the trajectory is truncated or damaged "
                f"({error}); end the run before it with stop={number} (in the command, --stop {number})"
            ) from error

    def current(self) -> Frame:
        """The frame that the trajectory is at. Its charges are the file's own, or else the topology's."""
        ts = self._universe.trajectory.ts
        if not ts.has_positions:
            raise ValueError(f"frame {ts.frame} holds no positions; choose those that do with start, step or frames")
        part_number, index_in_file = self._locate(ts.frame)
        frame = self._parts[part_number].frame(ts, index_in_file)
        if frame.charges is None or self._ignores_frame_charges:
            frame = frame._replace(charges=self.topology_charges)
        if self._given_cell is not None:
            has_periodic_axis = frame.pbc is not None and frame.pbc.any()
            return frame._replace(cell=self._given_cell, pbc=frame.pbc if has_periodic_axis else None)
        if 0 < cell_volume(frame.cell) <= 1:  # structures that come from no crystal carry a unit cube
            return frame._replace(cell=np.zeros((3, 3)))
        return frame

    def counted_frames(self, drop_repeats: bool) -> Array:
        """The numbers of all frames, without those that are cut short.

        With `drop_repeats`, those that the next file holds again are left out too. Each loss gets a message.
        """
        trajectory = self._universe.trajectory
        readers = self._readers
        starts = getattr(trajectory, "_start_frames", [0])
        ends = [*starts[1 : len(readers)], len(trajectory)]
        kept: list[int] = []
        for reader, part, start, end in zip(readers, self._parts, starts, ends, strict=False):
            frames = range(start, end)
            has_next_file = end < ends[-1]
            is_cut = part.ends_in_uncounted_frame(reader)
            if part.counts_cut_frame(reader) or (has_next_file and not self._is_readable(end - 1)):
                frames = frames[:-1]
                is_cut = True
            if is_cut:
                tell_user(f"{reader.filename} ends in a truncated frame, which is left out")

            repeats = self._count_repeats(frames, end, part.states_time) if drop_repeats and has_next_file else 0
            if repeats:
                frames = frames[:-repeats]
                tell_user(
                    f"the file after {reader.filename} repeats its last {repeats} frame(s), which count once; "
                    "to keep all, list them in frames= (in the command, --all-frames)"
                )
            kept += frames
        return np.array(kept, int)

    def _count_repeats(self, frames: range, following: int, states_time: bool) -> int:
        """How many of a file's last `frames` the next file holds again. That file starts at the frame `following`.

        A restart goes back to its checkpoint, and writes that frame again. So its first time lies within this file's
        span. A replica, which starts at the same time as this file, repeats nothing. Where the times do not tell,
        the last frame alone is compared with the next.
        """
        if not frames:
            return 0
        first = self._frame_at(frames[0])
        last = self._frame_at(frames[-1])
        restart = self._frame_at(following)
        tolerance = _SAME_TIME * abs(restart.time)
        if states_time and first.time + tolerance < restart.time <= last.time + tolerance:
            return self._count_frames_since(frames, restart.time - tolerance)
        return 1 if _are_same_state(last, restart) else 0

    def _count_frames_since(self, frames: range, time: float) -> int:
        """How many frames at the end of `frames` are at this time or later."""
        count = 0
        while count < len(frames) and self._frame_at(frames[-1 - count]).time >= time:
            count += 1
        return count

    def _frame_at(self, number: int) -> Frame:
        self.read(number)
        return self.current()

    def _is_readable(self, number: int) -> bool:
        try:
            self._universe.trajectory[int(number)]
        except _READ_ERRORS:
            return False
        return True

    def _locate(self, number: int) -> tuple[int, int | None]:
        """Which file a frame comes from, and its index in that file.

        The index is None for a frame in memory that could be any of the file's.
        """
        part_number = 0
        index = number
        if len(self._parts) > 1:
            part_number, index = self._universe.trajectory._get_local_frame(number)
        reader = self._readers[part_number]
        if reader.format == "MEMORY" and len(reader) != self._parts[part_number].frame_count:
            return part_number, None
        return part_number, index

    def _topology_charges_go_first(self) -> bool:
        """Whether the topology's charges go before the frames' own, against the usual rule.

        For that the frames' charges must never change. They must also be all zero, or the user must have overruled
        them by setting the topology's.
        """
        charges = self.topology_charges
        if charges is None or not charges.any():
            return False
        files = [part.file for part in self._parts if part.file is not None]
        atom_counts = {count for file in files for count in file.counts}
        if atom_counts != {len(charges)}:
            return False
        frame_charges = files[0][0].get_initial_charges()
        if np.allclose(frame_charges, charges, atol=_SAME_CHARGE):
            return False
        if not all(_starts_and_ends_with(file, frame_charges) for file in files):
            return False
        return not frame_charges.any() or not has_charges_of_its_file(self._universe)


def _starts_and_ends_with(file: FrameFile, charges: Array) -> bool:
    """Whether the file's first frame and its last both have these charges."""
    return all(np.array_equal(charges, file[index].get_initial_charges()) for index in {0, len(file) - 1})


def _are_same_state(one: Frame, other: Frame) -> bool:
    """Whether two frames have the same charges at the same places, apart from rounding and wrapping."""
    shifts = other.positions - one.positions
    if cell_volume(one.cell):
        shifts -= np.round(shifts @ np.linalg.inv(one.cell)) @ one.cell
    are_in_place = np.abs(shifts).max() < _SAME_PLACE
    return bool(are_in_place and np.array_equal(other.charges, one.charges))  # type: ignore[arg-type]
