"""Lets a second core compile too. Numba compiles one kernel at a time in a process, so that takes another process.

A *rehearsal* is a function without arguments that does a tiny job, and so leaves that job's kernels in the cache.
"""

import os
import subprocess
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

from maggs._runtime.compilation import can_be_cached, when_compiling
from maggs._runtime.threads import get_num_threads

_PATIENCE = 60  # s, for a rehearsal to end


@contextmanager
def rehearsing_beside(rehearsal: Callable[[], None]) -> Iterator[None]:
    """If this block has to compile anything, what follows it probably will too. So then rehearse that meanwhile.

    A rehearsal that fails costs nothing but its time: the kernels are then compiled when they are needed.
    """
    processes: list[subprocess.Popen[bytes]] = []

    def start() -> None:
        is_of_use = get_num_threads() > 1 and can_be_cached(rehearsal)
        if is_of_use and not processes and sys.executable and not getattr(sys, "frozen", False):
            with suppress(OSError):
                processes.append(_run_elsewhere(rehearsal))

    try:
        with when_compiling(start):
            yield
        for process in processes:
            with suppress(subprocess.TimeoutExpired):
                process.wait(_PATIENCE)
    finally:
        for process in processes:
            process.kill()
            process.wait()


def _run_elsewhere(function: Callable[[], None]) -> subprocess.Popen[bytes]:
    code = f"import gc; gc.disable(); from {function.__module__} import {function.__name__} as run; run()"
    same_packages = os.pathsep.join(map(os.path.abspath, sys.path))
    environment = os.environ | {"PYTHONPATH": same_packages, "MAGGS_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
    silent = subprocess.DEVNULL
    return subprocess.Popen(
        [sys.executable, "-P", "-c", code], env=environment, stdin=silent, stdout=silent, stderr=silent
    )
