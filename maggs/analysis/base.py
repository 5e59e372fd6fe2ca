"""What the analyses share: running over frames on any backend, and merging the parts."""

from collections.abc import Iterable, Iterator
from contextlib import ExitStack, closing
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


class _Part(NamedTuple):
    sums: dict[str, Array]
    series: dict[str, Array]  # one row a frame


class FrameAnalysis(AnalysisBase):
    """An analysis whose frames add to sums of fixed size, and append to series.

    A subclass may set itself up on the first frame in `_begin`. `_prepare` starts `_sums`, `_single_frame`
    adds `_frame` to them and calls `_record`, and `_conclude` turns the merged sums into results.
    """

    _analysis_algorithm_is_parallelizable: ClassVar[bool] = True

    def __init__(self, universe: Universe, verbose: bool) -> None:
        super().__init__(universe.trajectory, verbose=verbose)
        self._universe = universe

    @classmethod
    def get_supported_backends(cls) -> tuple[str, ...]:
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
        """As `AnalysisBase.run`, with a progress bar on every backend.

        `n_workers` alone implies the multiprocessing backend. `client` is a dask.distributed `Client`, or
        the address of a scheduler, whose workers must see the trajectory at the same path. Frames that the next
        file repeats are left out, unless `frames` lists them.
        """
        if client is not None and (backend not in (None, "dask") or n_workers is not None):
            raise ValueError(
                f"client brings its own workers, got backend={backend!r} and n_workers={n_workers} as well"
            )
        workers = whole_number(
            "n_workers", getattr(backend, "n_workers", 1) if n_workers is None else n_workers, minimum=1
        )
        backend = backend or ("dask" if client is not None else "multiprocessing" if workers > 1 else "serial")
        if isinstance(backend, str) and backend not in self.get_supported_backends():
            raise ValueError(f"backend must be one of {self.get_supported_backends()}, got {backend!r}")
        self._trajectory = self._universe.trajectory  # the universe may have loaded another since
        executor = self._configure_backend(backend, workers, unsupported_backend)
        self._reading = Reading(self._universe)
        indexed, counted = self._choose_frames(start, stop, step, frames)
        self._sums: dict[str, Array] = {}
        self.results, self._total_frames = Results(), len(indexed)
        self._reading.read(indexed[:, 1].max())  # a truncated file shows now, and not after the long run
        self._read(indexed[0, 1])
        self._begin()
        if not self._warn_of_cell() and len(indexed) > 1:  # a fit of rotations leaves the first frame as it was
            self._read(indexed[-1, 1])
            self._warn_of_cell()

        def cut(count: int) -> list[Array]:
            count = count if n_parts is None else whole_number("n_parts", n_parts, minimum=1)
            return np.array_split(indexed, min(count, len(indexed)))

        verbose = self._verbose if verbose is None else verbose
        options = {"total": len(indexed), "unit": "frame", "disable": not verbose} | (progressbar_kwargs or {})
        with tqdm(**options) as bar, ExitStack() as stack:
            parts: Iterable[_Part]
            if client is not None:
                parts = on_cluster(self._run_part, lambda slots: cut(_PARTS_PER_WORKER * slots), client)
                stack.enter_context(closing(parts))
            elif isinstance(executor, BackendSerial):
                parts = (self._run_part(part, bar) for part in cut(1))
            elif backend == "multiprocessing":
                parts = in_processes(self._run_part, cut(_PARTS_PER_WORKER * workers), workers)
                stack.enter_context(closing(parts))
            else:
                parts = executor.apply(partial(run_limited, self._run_part, threads_per_worker(workers)), cut(workers))
            self._sums, series = _merge(_counted(parts, bar))
        self.frames, self.times, self.n_frames = indexed[:, 1], series.pop("times"), len(indexed)
        if self._reading.interval is not None:
            self.times = self._reading.interval * np.searchsorted(counted, self.frames)
        elif frames is None and self._reading.states_time and (repeats := (np.diff(self.times) == 0).sum()):
            tell_user(f"{repeats} frame(s) have the time of the one before, and may be repeats; all were counted")
        self.results = Results(series)
        self._conclude()
        self._sums = {}
        if len(self._trajectory) > 1:  # a lone frame would be read anew, and lose what the user did to it
            self._trajectory.rewind()
        return self

    def _begin(self) -> None:
        """Fix, from the first frame, what all workers must agree on."""

    def _periodic_axes(self) -> Array:
        frame = self._frame
        return np.full(3, cell_volume(frame.cell) > 0) if frame.pbc is None else frame.pbc

    def _warn_of_cell(self) -> bool:
        """A last net, for a cell that is not what the reader says."""
        frame, pbc = self._frame, self._periodic_axes()
        atoms = np.isfinite(frame.positions).all(axis=1) & (True if frame.present is None else frame.present)
        if not (pbc.any() and cell_volume(frame.cell)):
            return False
        advice = "undo any fit of rotations, or give the right one with load_universe(box=) (in the command, --box)"
        return warn_of_overlaps(frame.positions[atoms], frame.cell, pbc, self._universe.atoms.resindices[atoms], advice)

    def _record(self, **values: ArrayLike) -> None:
        for name, value in values.items():
            if name not in self._series:
                self._series[name] = np.empty((self._part_frames, *np.shape(value)))
            self._series[name][self._frame_index] = value

    def _choose_frames(
        self, start: int | None, stop: int | None, step: int | None, frames: Iterable[int] | None
    ) -> tuple[Array, Array]:
        """Rows of a place in the run and a frame number, and the numbers of all frames that count."""
        frames = None if frames is None else list(frames)
        self._setup_frames(self._trajectory, start, stop, step, frames)
        counted, count = self._reading.counted_frames(frames is None), len(self._trajectory)
        stride = abs(step or 1)  # after the repeats are gone, so that the frames are evenly spaced
        chosen = self._setup_computation_groups(1, start, stop, step and step // stride, frames)[0][:, 1].astype(int)
        chosen = chosen[np.isin(chosen % count, counted)][::stride] % count
        if not len(chosen):
            raise ValueError(f"start, stop, step or frames must choose some of the {count} frames, got none")
        return np.column_stack([np.arange(len(chosen)), chosen]), counted

    def _read(self, number: int) -> None:
        self._ts = self._reading.read(number)
        self._frame: Frame = self._reading.current()

    def _run_part(self, indexed: Array, bar: tqdm | None = None) -> _Part:
        self._series: dict[str, Array] = {}
        self._part_frames = len(indexed)
        self._prepare()
        for index, (place, frame) in enumerate(indexed):
            self._frame_index, self._place = index, place
            self._read(frame)
            self._record(times=self._frame.time)
            self._single_frame()
            if bar is not None:
                bar.update()
        return _Part(self._sums, self._series)


def _counted(parts: Iterable[_Part], bar: tqdm) -> Iterator[_Part]:
    done = 0
    for part in parts:
        done += len(part.series["times"])
        bar.update(done - bar.n)
        yield part


def _merge(parts: Iterator[_Part]) -> _Part:
    sums, first = next(parts)
    series = [first]
    for part in parts:
        series.append(part.series)
        sums = {name: total + part.sums[name] for name, total in sums.items()}
    return _Part(sums, {name: np.concatenate([rows[name] for rows in series]) for name in first})
