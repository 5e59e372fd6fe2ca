"""A universe's frames as its files state them, and which of them count."""

from collections.abc import Callable

import numpy as np
from ase.cell import Cell
from MDAnalysis import Universe
from MDAnalysis.coordinates.base import ProtoReader
from MDAnalysis.coordinates.timestep import Timestep

from maggs._checks import tell_user
from maggs._types import Array
from maggs.analysis.reading.repairs import Frame, has_charges_of_its_file, part_for, read_topology, topology_charges
from maggs.lattice import cell_volume

UNREADABLE = (OSError, EOFError, StopIteration, ValueError, IndexError)
_SAME_PLACE = 0.02  # Å: more than any format rounds by


class Reading:
    """It looks at the files once, and can then go to other processes with the universe."""

    def __init__(self, universe: Universe) -> None:
        self._universe, self._topology = universe, read_topology(universe)
        self._parts = [part_for(reader, universe, self._topology) for reader in self._readers]
        self.topology_charges = topology_charges(universe, self._topology)
        self._box, self.interval = _given_box(universe), universe.kwargs.get("frame_interval")
        self.states_time = self.interval is not None or all(part.states_time for part in self._parts)
        self._takes_charges = not self._has_chosen_charges()

    @property
    def _readers(self) -> list[ProtoReader]:
        return list(getattr(self._universe.trajectory, "readers", [self._universe.trajectory]))

    def current(self) -> Frame:
        """The frame that the trajectory is at. Its charges are the file's own, or else the topology's."""
        trajectory = self._universe.trajectory
        ts = trajectory.ts
        if not ts.has_positions:
            raise ValueError(f"frame {ts.frame} holds no positions; choose those that do with start, step or frames")
        number, index = trajectory._get_local_frame(ts.frame) if len(self._parts) > 1 else (0, ts.frame)
        frame = self._parts[number].frame(ts, self._index_in_file(number, index))
        if frame.charges is None or not self._takes_charges:
            frame = frame._replace(charges=self.topology_charges)
        if self._box is not None:
            has_axes = frame.pbc is not None and frame.pbc.any()
            return frame._replace(cell=self._box, pbc=frame.pbc if has_axes else None)
        # Structures that come from no crystal carry a unit cube.
        is_placeholder = 0 < cell_volume(frame.cell) <= 1
        return frame._replace(cell=np.zeros((3, 3))) if is_placeholder else frame

    def read(self, number: int) -> Timestep:
        trajectory = self._universe.trajectory
        try:
            return trajectory[int(number)]
        except UNREADABLE as error:
            raise ValueError(
                f"frame {number} of {len(trajectory)} cannot be read, so the trajectory is truncated or damaged "
                f"({error}); end the run before it with stop={number} (in the command, --stop {number})"
            ) from error

    def counted_frames(self, drop_repeats: bool) -> Array:
        """Without those that are cut short, or that the next file holds again. Each loss gets a message."""
        readers = self._readers
        kept: list[int] = []
        starts = getattr(self._universe.trajectory, "_start_frames", [0])
        ends = [*starts[1 : len(readers)], len(self._universe.trajectory)]
        for reader, part, start, end in zip(readers, self._parts, starts, ends, strict=False):
            frames, is_cut = range(start, end), part.is_cut(reader)
            if part.counts_cut_frame(reader) or (end < ends[-1] and not self._is_readable(end - 1)):
                frames, is_cut = frames[:-1], True
            if is_cut:
                tell_user(f"{reader.filename} ends in a truncated frame, which is left out")
            if drop_repeats and end < ends[-1] and (count := self._repeats(frames, end, part.states_time)):
                frames = frames[:-count]
                tell_user(
                    f"the file after {reader.filename} repeats its last {count} frame(s), which count once; "
                    "to keep all, list them in frames= (in the command, --all-frames)"
                )
            kept += frames
        return np.array(kept, int)

    def _repeats(self, frames: range, following: int, states_time: bool) -> int:
        """A restart writes its first frame again, and goes back to its checkpoint. Replicas start at the same time."""
        if not frames:
            return 0
        first, last, restart = map(self._frame, (frames[0], frames[-1], following))
        tolerance = 1e-6 * abs(restart.time)
        if states_time and first.time + tolerance < restart.time <= last.time + tolerance:
            return _count_while(frames[::-1], lambda number: self._frame(number).time >= restart.time - tolerance)
        shifts = restart.positions - last.positions
        if cell_volume(last.cell):
            shifts -= np.round(shifts @ np.linalg.inv(last.cell)) @ last.cell
        return int(np.abs(shifts).max() < _SAME_PLACE and np.array_equal(restart.charges, last.charges))  # type: ignore[arg-type]

    def _frame(self, number: int) -> Frame:
        self.read(number)
        return self.current()

    def _is_readable(self, number: int) -> bool:
        try:
            self._universe.trajectory[int(number)]
        except UNREADABLE:
            return False
        return True

    def _index_in_file(self, number: int, index: int) -> int | None:
        """None for a frame in memory that could be any of the file's."""
        reader, part = self._readers[number], self._parts[number]
        return index if reader.format != "MEMORY" or len(reader) == part.length else None

    def _has_chosen_charges(self) -> bool:
        """Whether the topology's go before the frames' own: those must never change, and be zero or be overruled."""
        files, charges = [part.file for part in self._parts if part.file is not None], self.topology_charges
        if charges is None or not charges.any() or {count for file in files for count in file.counts} != {len(charges)}:
            return False
        first = files[0][0].get_initial_charges()
        ends = (file[number].get_initial_charges() for file in files for number in {0, len(file) - 1})
        if np.allclose(first, charges, atol=1e-4) or not all(np.array_equal(first, end) for end in ends):
            return False
        return not first.any() or not has_charges_of_its_file(self._universe)


def _given_box(universe: Universe) -> Array | None:
    box = universe.kwargs.get("box")
    return None if box is None else Cell.new(box).array


def _count_while(numbers: range, holds: Callable[[int], bool]) -> int:
    return next((count for count, number in enumerate(numbers) if not holds(number)), len(numbers))
