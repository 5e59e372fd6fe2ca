"""Worker threads that stay awake between kernels.

On a virtual machine, a core that has gone idle often wakes on the same physical core as its waker, and the
two then run in turn. So, as in OpenMP, a waiting thread first spins for a few milliseconds, without the GIL.
"""

import os
import threading
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import cache
from queue import Empty, SimpleQueue
from typing import TypeVar

import numpy as np
from numba import config, types

from maggs._runtime.compilation import kernel
from maggs._types import Array

_Item = TypeVar("_Item")
_SPINS = 10_000 if hasattr(os, "sched_yield") and not config.DISABLE_JIT else 0
_GRACE_SPINS = 40  # time for the other thread to let go of the GIL; waiting for that would be a sleep too
_sched_yield = types.ExternalFunction("sched_yield", types.int32())


@kernel
def _spin(counter: Array, seen: int, spins: int) -> None:
    """Wait without sleeping until `counter[0]` differs from `seen`, for at most `spins` turns."""
    for _ in range(spins):
        if counter[0] != seen:
            break
        _sched_yield()  # gives way to any thread with real work
    for _ in range(_GRACE_SPINS):
        _sched_yield()


def _wait_for(queue: SimpleQueue[_Item], puts: Array) -> _Item:
    """Return the next item. `puts` (1,) counts the puts. It only ends the spin, so a lost count does no harm."""
    seen = int(puts[0])
    if _SPINS and queue.empty():
        _spin(puts, seen, _SPINS)
    return queue.get()


class _Pool:
    """A queue of jobs, and the daemon threads that take them. Threads are started when they are first needed."""

    def __init__(self) -> None:
        self._jobs: SimpleQueue = SimpleQueue()
        self._posted = np.zeros(1, np.int64)
        self._workers = 0
        if _SPINS:
            _spin(self._posted, 0, 0)  # compile it here, so that no worker holds the compiler's lock at a fork

    def run(self, jobs: Sequence[Callable[[], object]], threads: int) -> None:
        """Run the first job here, and the others on whichever thread is free. Several threads may call this at once."""
        while self._workers < threads - 1:
            self._workers += 1
            threading.Thread(target=self._serve, name="maggs", daemon=True).start()
        outcomes: SimpleQueue = SimpleQueue()
        finished = np.zeros(1, np.int64)
        for job in jobs[1:]:
            self._jobs.put((job, outcomes, finished))
        self._posted[0] += 1
        try:
            jobs[0]()
        finally:
            # On a busy machine a worker may not have woken yet; then doing its job is quicker than waiting.
            with suppress(Empty):
                while True:
                    _attempt(*self._jobs.get_nowait())
            errors = [_wait_for(outcomes, finished) for _ in jobs[1:]]
        for error in errors:
            if isinstance(error, Exception):
                raise error

    def _serve(self) -> None:
        """Be a worker, for as long as the process lives."""
        while True:
            _attempt(*_wait_for(self._jobs, self._posted))


def _attempt(job: Callable[[], object], outcomes: SimpleQueue, finished: Array) -> None:
    """Run a job, and report to its caller: the exception that it raised, or None."""
    try:
        job()
    except Exception as error:
        outcomes.put(error)
    else:
        outcomes.put(None)
    finished[0] += 1


shared_pool = cache(_Pool)
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=shared_pool.cache_clear)  # a child has no workers
