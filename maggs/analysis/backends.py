"""Runs the parts of an analysis in other processes, or on a dask cluster.

A part is a set of frames, and a task is the function that analyses one part. These backends hand back each part's
result as soon as it is due, so that the results need not pile up in memory.
"""

import multiprocessing
import pickle
import signal
import traceback
from collections import deque
from collections.abc import Callable, Generator, Sequence
from concurrent.futures import Future
from concurrent.futures.process import BrokenProcessPool
from contextlib import ExitStack, suppress
from multiprocessing.connection import Connection, wait
from typing import TYPE_CHECKING, TypeVar

from threadpoolctl import threadpool_limits

from maggs._runtime import get_num_threads, limited_threads
from maggs._types import Array

if TYPE_CHECKING:
    from distributed import Client

_Result = TypeVar("_Result")
Task = Callable[[Array], _Result]

_PARTS_AHEAD_PER_WORKER = 2  # how far the workers may run ahead of the part whose result is awaited
_CONNECTION_TIMEOUT = 10  # seconds
_WORKER_DIED = "a worker died, as when memory runs out; use fewer workers or a wider spacing"
_NEEDS_MAIN_GUARD = ". Where processes are spawned, a script must also keep its work under `if __name__ == '__main__':`"


def run_limited(task: Task[_Result], threads: int, part: Array) -> _Result:
    """Run the task on one part, with `threads` threads for our kernels and one for libraries such as BLAS."""
    with limited_threads(threads), threadpool_limits(1):
        return task(part)


def threads_per_worker(workers: int) -> int:
    """Share this process's threads evenly among the workers. Each gets at least one."""
    return max(1, get_num_threads() // workers)


def in_processes(task: Task[_Result], parts: Sequence[Array], workers: int) -> Generator[_Result, None, None]:
    """Yield the task's result for each part, in order, from `workers` processes on this machine.

    Each worker has a pipe of its own. So one that dies is noticed, and all can be stopped at any moment, which the
    standard pools cannot do without hanging. Closing the generator ends the workers.
    """
    pickled_task = pickle.dumps(task)
    threads = threads_per_worker(workers)
    with ExitStack() as cleanup:
        pipes = [_start_worker(threads, cleanup) for _ in range(min(workers, len(parts)))]
        for outcome in _outcomes_in_order(pipes, pickled_task, parts):
            if isinstance(outcome, Exception):
                raise outcome
            yield outcome  # type: ignore[misc]


def _start_worker(threads: int, cleanup: ExitStack) -> Connection:
    """Start a process that lasts until `cleanup` closes, and return our end of its pipe."""
    context = multiprocessing.get_context()
    our_end, worker_end = context.Pipe()
    worker = context.Process(target=_serve, args=(worker_end, our_end, threads), daemon=True)
    with worker_end:
        worker.start()
    # These run in reverse order: close the pipe, kill the worker, and wait for it to end.
    cleanup.callback(worker.join)
    cleanup.callback(worker.kill)
    cleanup.callback(our_end.close)
    return our_end


def _outcomes_in_order(
    pipes: list[Connection], pickled_task: bytes, parts: Sequence[Array]
) -> Generator[object, None, None]:
    """Hand the parts to idle workers, and yield each one's result or exception in the order of the parts."""
    idle = list(pipes)
    busy: dict[Connection, int] = {}  # the number of the part that each worker has
    finished: dict[int, object] = {}  # the outcomes that are not yet due, by the number of their part
    next_part = 0
    try:
        for pipe in pipes:
            pipe.send_bytes(pickled_task)
        for due in range(len(parts)):
            limit = min(len(parts), due + _PARTS_AHEAD_PER_WORKER * len(pipes))
            while due not in finished:
                while idle and next_part < limit:
                    pipe = idle.pop()
                    pipe.send(parts[next_part])
                    busy[pipe] = next_part
                    next_part += 1
                ready = wait(list(busy))
                for pipe in pipes:
                    if pipe in ready:
                        finished[busy.pop(pipe)] = pipe.recv()
                        idle.append(pipe)
            yield finished.pop(due)
    except (EOFError, OSError):
        message = _WORKER_DIED
        if multiprocessing.get_start_method() != "fork":
            message += _NEEDS_MAIN_GUARD
        raise BrokenProcessPool(message) from None


def _serve(pipe: Connection, parent_end: Connection, threads: int) -> None:
    """Be a worker: receive the task, and then answer each part with its result or exception until the pipe closes."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent answers Ctrl-C
    parent_end.close()  # so that the pipe ends with the parent
    with suppress(EOFError, ConnectionError):
        pickled_task = pipe.recv_bytes()
        task = None
        while True:
            part = pipe.recv()
            try:
                if task is None:
                    # Unpickling opens the trajectory anew. A file handle from a fork would be shared with the others.
                    task = pickle.loads(pickled_task)
                outcome = run_limited(task, threads, part)
            except Exception as error:
                error.add_note(f"In a worker:\n{traceback.format_exc()}")
                outcome = error
            pipe.send(outcome)


def on_cluster(
    task: Task[_Result], parts_for: Callable[[int], Sequence[Array]], client: "Client | str"
) -> Generator[_Result, None, None]:
    """Yield the task's result for each part, in order, from a dask.distributed `Client` or a scheduler's address.

    `parts_for` is given the number of the cluster's threads, and cuts the frames into parts for them.
    """
    try:
        import cloudpickle  # comes with dask, and carries classes that a script or notebook defines
        import distributed
    except ImportError:
        raise ImportError(
            "a cluster needs dask.distributed; install maggs with its extra, as in pip install '.[dask]'"
        ) from None
    with ExitStack() as cleanup:
        if isinstance(client, str):
            client = distributed.Client(client, set_as_default=False, timeout=_CONNECTION_TIMEOUT)
            cleanup.enter_context(client)
        if not isinstance(client, distributed.Client):
            raise ValueError(f"client must be a dask.distributed Client or a scheduler address, got {client!r}")
        # Sent as a task and not scattered, so that the scheduler can make it again if a worker is lost.
        pickled_task = client.submit(bytes, cloudpickle.dumps(task), pure=False)
        threads = max(1, sum(client.nthreads().values()))

        def submit(part: Array) -> Future:
            return client.submit(_run_pickled, pickled_task, part, pure=False)

        try:
            yield from _results_in_order(submit, parts_for(threads), _PARTS_AHEAD_PER_WORKER * threads)
        except distributed.KilledWorker as error:
            raise BrokenProcessPool(_WORKER_DIED) from error


def _results_in_order(
    submit: Callable[[Array], Future], parts: Sequence[Array], ahead: int
) -> Generator[_Result, None, None]:
    """Yield each part's result, with at most `ahead` later parts submitted. Closing the generator cancels those."""
    pending: deque[Future] = deque()
    try:
        for part in parts:
            pending.append(submit(part))
            if len(pending) > ahead:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
    finally:
        for future in pending:
            future.cancel()


def _run_pickled(pickled_task: bytes, part: Array) -> object:
    """Run one part on a cluster's worker.

    Dask runs one task for each core, so each uses one thread. Each also needs a trajectory reader of its own, which
    it gets by unpickling.
    """
    with limited_threads(1):
        task = pickle.loads(pickled_task)
        return task(part)
