"""Worker threads that stay awake between kernels.

On a virtual machine, a core that has gone idle often wakes on the same physical core as its waker, and the
two then run in turn. So, as in OpenMP, a waiting thread first spins for a few milliseconds, without the GIL.

Ctrl-C can reach the calling thread at any line, and never reaches a worker. An interrupted call first waits for
the jobs that workers have begun, so that they write to none of the caller's arrays afterwards.
"""

import os
import threading
from collections import deque
from collections.abc import Callable, Sequence
from functools import cache
from queue import SimpleQueue

import numpy as np
from numba import config, types

from maggs._runtime.compilation import kernel
from maggs._signals import run_uninterrupted
from maggs._types import Array

Job = Callable[[], object]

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


class _Batch:
    """The jobs of one call. The caller and its helpers each take the next that nobody has begun.

    It has no lock, for an interrupted caller might never release one.
    """

    def __init__(self, jobs: Sequence[Job], helpers: int) -> None:
        self._waiting = deque(jobs)
        self._is_busy = [False] * helpers  # true while that helper may take a job, or has one
        self._reports: SimpleQueue[None] = SimpleQueue()  # Each helper puts one in when it is done.
        self._report_count = np.zeros(1, np.int64)  # It only ends a spin, so a lost count does no harm.
        self._errors: list[BaseException] = []

    def work(self) -> None:
        """Run jobs until none is left."""
        while True:
            try:
                job = self._waiting.popleft()
            except IndexError:
                return
            job()

    def help(self, helper: int) -> None:
        """Do the same on another thread, and keep an error for the caller."""
        self._is_busy[helper] = True
        try:
            self.work()
        except BaseException as error:
            self._errors.append(error)
        self._is_busy[helper] = False
        self._reports.put(None)
        self._report_count[0] += 1

    def finish(self) -> None:
        """Wait for the jobs that helpers have begun, and raise the first of their errors."""
        while any(self._is_busy):
            seen = int(self._report_count[0])
            if _SPINS and self._reports.empty():
                _spin(self._report_count, seen, _SPINS)
            self._reports.get()
        if self._errors:
            raise self._errors[0]

    def cancel(self) -> None:
        """Drop the jobs that nobody has begun, and wait for the others."""
        self._waiting.clear()
        while any(self._is_busy):
            self._reports.get()


class _Pool:
    """A queue of calls for help, and the daemon threads that answer. Threads are started when they are first needed."""

    def __init__(self) -> None:
        self._calls: SimpleQueue[tuple[_Batch, int]] = SimpleQueue()
        self._posted = np.zeros(1, np.int64)  # counts the calls, to end the workers' spin
        self._workers = 0
        if _SPINS:
            _spin(self._posted, 0, 0)  # compile it here, so that no worker holds the compiler's lock at a fork

    def run(self, jobs: Sequence[Job], threads: int) -> None:
        """Run the first job here, and the others on whichever thread is free. Several threads may call this at once."""
        helpers = threads - 1
        while self._workers < helpers:
            threading.Thread(target=self._serve, name="maggs", daemon=True).start()
            self._workers += 1
        batch = _Batch(jobs[1:], helpers)
        try:
            for helper in range(helpers):
                self._calls.put((batch, helper))
            self._posted[0] += 1
            jobs[0]()
            batch.work()  # On a busy machine a worker may not have woken yet. Doing its job is quicker than waiting.
            batch.finish()
        except BaseException:
            run_uninterrupted(batch.cancel)
            raise

    def _serve(self) -> None:
        """Be a worker, for as long as the process lives."""
        while True:
            seen = int(self._posted[0])
            if _SPINS and self._calls.empty():
                _spin(self._posted, seen, _SPINS)
            batch, helper = self._calls.get()
            batch.help(helper)


shared_pool = cache(_Pool)
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=shared_pool.cache_clear)  # a child has no workers
