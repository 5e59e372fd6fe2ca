"""Runs kernels on several threads.

Kernels release the GIL and share one ordinary pool. Numba's own threading layers are avoided: GNU
OpenMP aborts in a forked child, and `workqueue` fails under two calling threads.
"""

import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import partial
from itertools import pairwise
from typing import Any

from maggs._checks import whole_number
from maggs._pool import pool

# Waking a thread takes tens of microseconds, so each must get at least this much work, in ns.
_WORK_PER_THREAD = 100_000


def _default_threads() -> int:
    for name in ("MAGGS_NUM_THREADS", "NUMBA_NUM_THREADS", "OMP_NUM_THREADS"):
        value = os.environ.get(name, "")
        if value.isdigit() and int(value) > 0:
            return int(value)
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


_threads = _default_threads()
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
    """How many threads repay their cost on about `work` nanoseconds of work."""
    return max(1, min(get_num_threads(), int(work // _WORK_PER_THREAD)))


def run_threaded(
    function: Callable[..., Any], count: int, work: float, *args: Any, scratch: Any = None
) -> list[tuple[int, Any]]:
    """Cover range(count) with calls of `function(start, stop, *args)`.

    Each call gets a scratch of its own as a last argument: a copy of `scratch`, or what calling it makes.
    These come back, each with its start. Kernels write sums item by item and leave the total to the
    caller, so that no result depends on how the range is cut.
    """
    threads = max(1, min(threads_for(work), count))
    cuts = [count * part // threads for part in range(threads + 1)]
    # Made here and not in the jobs: the less Python a worker runs, the less it waits for the GIL.
    extras = [() if scratch is None else (scratch() if callable(scratch) else scratch.copy(),) for _ in range(threads)]
    jobs = [
        partial(function, start, stop, *args, *extra)
        for (start, stop), extra in zip(pairwise(cuts), extras, strict=True)
    ]
    if threads == 1:
        jobs[0]()
    else:
        pool().run(jobs)
    return [(start, *extra) for start, extra in zip(cuts, extras, strict=False) if extra]
