"""Runs kernels on several threads.

Kernels release the GIL and share one ordinary pool. Numba's own threading layers are avoided: GNU
OpenMP aborts in a forked child, and `workqueue` fails under two calling threads.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from functools import partial
from typing import TypeVar

from maggs._checks import whole_number
from maggs._runtime.machine import default_threads
from maggs._runtime.pool import shared_pool

# Waking a thread takes tens of microseconds, so each must get at least this much work, in ns.
_WORK_PER_THREAD = 100_000
# Ctrl-C is heard only between kernels, so long work is cut into parts of about this many ns.
_WORK_PER_PART = 100_000_000
_Scratch = TypeVar("_Scratch")


_threads = default_threads()
_limit: ContextVar[int | None] = ContextVar("thread_limit", default=None)


def get_num_threads() -> int:
    """The number of threads that large kernels and FFTs use."""
    return _limit.get() or _threads


def set_num_threads(count: int) -> None:
    """Set the number of threads that large kernels and FFTs use."""
    global _threads
    _threads = whole_number("count", count, minimum=1)


@contextmanager
def limited_threads(count: int) -> Iterator[None]:
    """Use `count` threads for the calling thread's work alone."""
    token = _limit.set(count)
    try:
        yield
    finally:
        _limit.reset(token)


def threads_for(work: float) -> int:
    """Return how many threads repay their cost on about `work` nanoseconds of work."""
    return max(1, min(get_num_threads(), int(work // _WORK_PER_THREAD)))


def run_beside(task: Callable[[], object], work: float, jobs: Sequence[Callable[[], object]], jobs_work: float) -> None:
    """Run a `task` that threads poorly, and `jobs` that share nothing with it or with each other.

    If the jobs are enough to keep the other threads busy, the task runs beside them on one thread. Otherwise it runs
    first, on all threads. `work` and `jobs_work` are rough times on one thread, in ns.
    """
    threads = threads_for(jobs_work)

    def alone() -> None:
        with limited_threads(1):
            task()

    if threads > 1 and work < 1.5 * jobs_work / (threads - 1):
        shared_pool().run([alone, *jobs], threads)
        return
    task()
    if threads > 1:
        shared_pool().run(jobs, threads)
    else:
        for job in jobs:
            job()


def run_threaded(
    function: Callable[..., object],
    count: int,
    work: float,
    *args: object,
    scratch: Callable[[], _Scratch] | None = None,
    in_turn: bool = False,
) -> list[tuple[int, _Scratch]]:
    """Cover range(count) with calls of `function(start, stop, *args)`, on as many threads as `work` in ns repays.

    If `scratch` is given, it is called once for each part, and what it makes is passed as a last argument. These
    scratches are returned, each with its start. Kernels write sums item by item and leave the total to the caller, so
    that no result depends on how the range is cut. With `in_turn`, the parts run in their order on this thread alone.
    """
    threads = 1 if in_turn else max(1, min(threads_for(work), count))
    parts_per_thread = math.ceil(work / (threads * _WORK_PER_PART))
    parts = max(min(threads * parts_per_thread, count), threads)
    jobs = []
    scratches = []
    for part in range(parts):
        start = count * part // parts
        stop = count * (part + 1) // parts
        if scratch is None:
            jobs.append(partial(function, start, stop, *args))
        else:
            # It is made here and not in the job: the less Python a worker runs, the less it waits for the GIL.
            own_scratch = scratch()
            scratches.append((start, own_scratch))
            jobs.append(partial(function, start, stop, *args, own_scratch))
    if threads == 1:
        for job in jobs:
            job()
    else:
        shared_pool().run(jobs, threads)
    return scratches
