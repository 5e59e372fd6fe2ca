"""What all analyses share: choosing the frames, running over them on any backend, and merging the results.

The chosen frames are cut into parts, which may run in different processes. A part is an integer array of shape
(frames, 2). Each row holds a frame's place among all the chosen frames, and its number in the trajectory.
"""

import math
from collections.abc import Callable, Generator, Iterable, Iterator
from contextlib import closing
from functools import partial
from typing import TYPE_CHECKING, ClassVar, NamedTuple, Self

import numpy as np
from MDAnalysis import Universe
from MDAnalysis.analysis.backends import BackendBase, BackendSerial
from MDAnalysis.analysis.base import AnalysisBase
from MDAnalysis.analysis.results import Results
from numpy.typing import ArrayLike
from tqdm.auto import tqdm

from maggs._checks import tell_user, whole_number
from maggs._types import Array
from maggs.analysis.backends import in_processes, on_cluster, run_limited, threads_per_worker
from maggs.analysis.reading import Frame, Reading
from maggs.io import warn_of_overlaps
from maggs.lattice import cell_volume

if TYPE_CHECKING:
    from distributed import Client

_PARTS_PER_WORKER = 4  # enough to balance the load, show progress and lose little with a worker


class PartResult(NamedTuple):
    """What an analysis has found in some frames. Each analysis chooses the names, shapes and units."""

    sums: dict[str, Array]  # summed over the frames
    series: dict[str, Array]  # (frames, ...), one row a frame; "times" is always among them


# Analyses the frames with these numbers, and yields the result of one part after another. Closing it ends the workers.
PartRunner = Callable[[Array], Generator[PartResult, None, None]]


class FrameAnalysis(AnalysisBase):
    """An analysis in which each frame adds to sums of a fixed size, and appends a row to time series.

    A subclass fills in these steps, and finds the current frame in `_frame`:

    1. `_begin` may set the analysis up. It runs once, on the first frame, before any worker starts.
    2. `_prepare` starts `_sums` from zero. It runs once for each part.
    3. `_single_frame` adds a frame to `_sums`, and gives its own figures to `_record`.
    4. `_conclude` turns the merged `_sums` into `results`, which already holds the recorded series.
    """

    _analysis_algorithm_is_parallelizable: ClassVar[bool] = True
    # An analysis that saves each part as it comes keeps the parts small. A serial run then has one frame in each.
    _most_frames_in_part: ClassVar[int | None] = None

    def __init__(self, universe: Universe, verbose: bool) -> None:
        super().__init__(universe.trajectory, verbose=verbose)
        self._universe = universe

    @classmethod
    def get_supported_backends(cls) -> tuple[str, ...]:
        """The names that `run` takes as its `backend`."""
        return ("serial", "multiprocessing", "dask")

    def run(
        self,
        start: int | None = None,
        stop: int | None = None,
        step: int | None = None,
        frames: Iterable[int] | None = None,
        verbose: bool | None = None,
        n_workers: int | None = None,
        n_parts: int | None = None,
        backend: str | BackendBase | None = None,
        *,
        client: "Client | str | None" = None,
        unsupported_backend: bool = False,
        progressbar_kwargs: dict[str, object] | None = None,
    ) -> Self:
        """Analyse the frames as MDAnalysis's `AnalysisBase.run` does, with a progress bar on every backend.

        `n_workers` alone implies the multiprocessing backend. `client` is a dask.distributed `Client`, or
        the address of a scheduler, whose workers must see the trajectory at the same path. Frames that the next
        file repeats are left out, unless `frames` lists them.
        """
        backend, workers = self._choose_backend(backend, n_workers, client)
        self._trajectory = self._universe.trajectory  # the universe may have loaded another since
        executor = self._configure_backend(backend, workers, unsupported_backend)

        self._reading = Reading(self._universe)
        chosen, counted = self._choose_frames(start, stop, step, frames)
        self._sums: dict[str, Array] = {}
        self.results = Results()
        self._total_frames = len(chosen)
        self._begin_and_check(chosen)

        if verbose is None:
            verbose = self._verbose
        bar_options = {"total": len(chosen), "unit": "frame", "disable": not verbose} | (progressbar_kwargs or {})
        with tqdm(**bar_options) as bar:
            run_parts = partial(self._run_parts, n_parts, backend, executor, workers, client, bar)
            self._sums, series = self._gather(chosen, run_parts, bar)

        self.frames = chosen
        self.n_frames = len(chosen)
        self.times = series.pop("times")
        if self._reading.interval is not None:
            self.times = self._reading.interval * np.searchsorted(counted, chosen)
        elif frames is None and self._reading.states_time:
            _tell_of_repeated_times(self.times)
        self.results = Results(series)
        self._conclude()
        self._sums = {}
        if len(self._trajectory) > 1:  # a lone frame would be read anew, and lose what the user did to it
            self._trajectory.rewind()
        return self

    def _begin(self) -> None:
        """Fix, from the first frame, what all workers must agree on."""

    def _gather(self, chosen: Array, run_parts: PartRunner, bar: tqdm) -> PartResult:
        """Analyse the frames with the `chosen` numbers, and merge the parts' results."""
        with closing(run_parts(chosen)) as results:
            return _merge(_with_progress(results, bar))

    def _periodic_axes(self) -> Array:
        """Which cell vectors are periodic in the current frame, as three booleans."""
        return self._frame.periodic_axes()

    def _warn_of_cell(self) -> bool:
        """Warn if atoms overlap across the faces of the current frame's cell, and return whether they do.

        This is the last chance to notice a cell that is not what the reader says.
        """
        frame = self._frame
        pbc = self._periodic_axes()
        if not pbc.any() or not cell_volume(frame.cell):
            return False
        usable = np.isfinite(frame.positions).all(axis=1)
        if frame.present is not None:
            usable &= frame.present
        residues = self._universe.atoms.resindices[usable]
        advice = "undo any fit of rotations, or give the right one with load_universe(box=) (in the command, --box)"
        return warn_of_overlaps(frame.positions[usable], frame.cell, pbc, residues, advice)

    def _record(self, **values: ArrayLike) -> None:
        """Store each value as the current frame's row of the time series of that name."""
        for name, value in values.items():
            if name not in self._series:
                self._series[name] = np.empty((self._frames_in_part, *np.shape(value)))
            self._series[name][self._frame_index] = value

    def _choose_backend(
        self, backend: str | BackendBase | None, n_workers: int | None, client: "Client | str | None"
    ) -> tuple[str | BackendBase, int]:
        """Check these arguments of `run`, and return the backend and the number of workers that they stand for."""
        if client is not None and (backend not in (None, "dask") or n_workers is not None):
            raise ValueError(
                f"client brings its own workers, got backend={backend!r} and n_workers={n_workers} as well"
            )
        if n_workers is None:
            n_workers = getattr(backend, "n_workers", 1)
        workers = whole_number("n_workers", n_workers, minimum=1)
        if not backend:
            if client is not None:
                backend = "dask"
            elif workers > 1:
                backend = "multiprocessing"
            else:
                backend = "serial"
        if isinstance(backend, str) and backend not in self.get_supported_backends():
            raise ValueError(f"backend must be one of {self.get_supported_backends()}, got {backend!r}")
        return backend, workers

    def _choose_frames(
        self, start: int | None, stop: int | None, step: int | None, frames: Iterable[int] | None
    ) -> tuple[Array, Array]:
        """Return the numbers of the frames to analyse, and those of all frames that are not truncated or repeated."""
        if frames is not None:
            frames = list(frames)
        self._setup_frames(self._trajectory, start, stop, step, frames)
        counted = self._reading.counted_frames(drop_repeats=frames is None)
        length = len(self._trajectory)

        # MDAnalysis gets only the step's sign. Its size is applied after the repeats are gone, so that the frames
        # are evenly spaced.
        stride = abs(step or 1)
        direction = step // stride if step else step
        all_in_one_group = self._setup_computation_groups(1, start, stop, direction, frames)[0]
        asked_for = all_in_one_group[:, 1].astype(int) % length  # a negative number counts from the end
        chosen = asked_for[np.isin(asked_for, counted)][::stride]
        if not len(chosen):
            raise ValueError(f"start, stop, step or frames must choose some of the {length} frames, got none")
        return chosen, counted

    def _begin_and_check(self, chosen: Array) -> None:
        """Set the analysis up on the first chosen frame, and look for faults that would spoil a long run."""
        self._reading.read(chosen.max())  # a truncated file shows now, and not after the run
        self._read(chosen[0])
        self._begin()
        has_warned = self._warn_of_cell()
        if not has_warned and len(chosen) > 1:  # a fit of rotations leaves the first frame as it was
            self._read(chosen[-1])
            self._warn_of_cell()

    def _run_parts(
        self,
        n_parts: int | None,
        backend: str | BackendBase,
        executor: BackendBase,
        workers: int,
        client: "Client | str | None",
        bar: tqdm,
        frames: Array,
    ) -> Generator[PartResult, None, None]:
        """Analyse these frames on the backend, in the user's `n_parts` or as many as suit it."""
        if not len(frames):
            return
        most = self._most_frames_in_part
        cut = partial(_cut_into_parts, frames, n_parts, most)
        if client is not None:
            yield from on_cluster(self._run_part, lambda threads: cut(_PARTS_PER_WORKER * threads), client)
        elif isinstance(executor, BackendSerial):
            yield from (self._run_part(part, bar) for part in cut(len(frames) if most else 1))
        elif backend == "multiprocessing":
            yield from in_processes(self._run_part, cut(_PARTS_PER_WORKER * workers), workers)
        else:  # These backends answer only when all their parts are done, so give them a few at a time.
            task = partial(run_limited, self._run_part, threads_per_worker(workers))
            parts = cut(workers)
            at_once = _PARTS_PER_WORKER * workers if most else len(parts)
            for start in range(0, len(parts), at_once):
                yield from executor.apply(task, parts[start : start + at_once])

    def _run_part(self, part: Array, bar: tqdm | None = None) -> PartResult:
        """Analyse the frames of one part, starting from empty sums."""
        self._series: dict[str, Array] = {}
        self._frames_in_part = len(part)
        self._prepare()
        for index, (place, number) in enumerate(part):
            self._frame_index = index
            self._place_in_run = place
            self._read(number)
            self._record(times=self._frame.time)
            self._single_frame()
            if bar is not None:
                bar.update()
        return PartResult(self._sums, self._series)

    def _read(self, number: int) -> None:
        """Make the trajectory's frame of this number the current one."""
        self._ts = self._reading.read(number)
        self._frame: Frame = self._reading.current()


def _cut_into_parts(chosen: Array, n_parts: int | None, most_frames: int | None, default_count: int) -> list[Array]:
    """Cut the chosen frames into the user's `n_parts` consecutive parts, or else into `default_count`.

    There are more, if a part would have over `most_frames`.
    """
    count = default_count if n_parts is None else whole_number("n_parts", n_parts, minimum=1)
    if most_frames:
        count = max(count, math.ceil(len(chosen) / most_frames))
    rows = np.column_stack([np.arange(len(chosen)), chosen])
    return np.array_split(rows, min(count, len(rows)))


def _with_progress(results: Iterable[PartResult], bar: tqdm) -> Iterator[PartResult]:
    """Pass the results on, and bring the bar up to the number of frames that are done."""
    done = 0
    for result in results:
        done += len(result.series["times"])
        bar.update(done - bar.n)  # a serial run has moved the bar already, frame by frame
        yield result


def _merge(results: Iterator[PartResult]) -> PartResult:
    """Add up the parts' sums as they arrive, and join their series end to end."""
    sums, first_series = next(results)
    all_series = [first_series]
    for result in results:
        all_series.append(result.series)
        sums = {name: total + result.sums[name] for name, total in sums.items()}
    joined = {}
    for name in first_series:
        joined[name] = np.concatenate([series[name] for series in all_series])
    return PartResult(sums, joined)


def _tell_of_repeated_times(times: Array) -> None:
    repeats = (np.diff(times) == 0).sum()
    if repeats:
        tell_user(f"{repeats} frame(s) have the time of the one before, and may be repeats; all were counted")
