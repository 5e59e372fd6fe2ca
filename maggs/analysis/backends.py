"""Backends that hand back each part as it is done, so that parts need not pile up."""

import multiprocessing
import pickle
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ProcessPoolExecutor
from contextlib import ExitStack
from typing import TYPE_CHECKING, TypeVar

from threadpoolctl import threadpool_limits

from maggs._runtime import get_num_threads, limited_threads
from maggs._types import Array

if TYPE_CHECKING:
    from distributed import Client

_Result = TypeVar("_Result")
Task = Callable[[Array], _Result]

_task: Task | None = None  # in a worker process


def run_limited(task: Task[_Result], threads: int, part: Array) -> _Result:
    with limited_threads(threads), threadpool_limits(1):
        return task(part)


def threads_per_worker(workers: int) -> int:
    return max(1, get_num_threads() // workers)


def in_processes(task: Task[_Result], parts: Sequence[Array], workers: int) -> Iterator[_Result]:
    """Unlike multiprocessing's own pool, this one reports a worker that dies, and does not wait for ever."""
    with ProcessPoolExecutor(workers, multiprocessing.get_context(), _receive, (pickle.dumps(task),)) as pool:
        threads = threads_per_worker(workers)
        yield from _in_order(lambda part: pool.submit(_run_received, threads, part), parts, 2 * workers)


def on_cluster(
    task: Task[_Result], parts: Callable[[int], Sequence[Array]], client: "Client | str"
) -> Iterator[_Result]:
    """Run on a dask.distributed `Client` or scheduler address. `parts` cuts the frames for a number of threads."""
    try:
        import cloudpickle  # comes with dask, and carries classes that a script or notebook defines
        import distributed
    except ImportError:
        raise ImportError(
            "a cluster needs dask.distributed; install maggs with its extra, as in pip install '.[dask]'"
        ) from None
    with ExitStack() as stack:
        if isinstance(client, str):
            client = stack.enter_context(distributed.Client(client, set_as_default=False, timeout=10))
        if not isinstance(client, distributed.Client):
            raise ValueError(f"client must be a dask.distributed Client or a scheduler address, got {client!r}")
        # Sent as a task and not scattered, so that the scheduler can make it again if a worker is lost.
        payload = client.submit(bytes, cloudpickle.dumps(task), pure=False)
        slots = max(1, sum(client.nthreads().values()))
        yield from _in_order(
            lambda part: client.submit(_run_pickled, payload, part, pure=False), parts(slots), 2 * slots
        )


def _in_order(submit: Callable[[Array], Future], parts: Sequence[Array], ahead: int) -> Iterator[_Result]:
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


def _receive(payload: bytes) -> None:
    global _task
    _task = pickle.loads(payload)  # which also opens the trajectory anew; a forked handle would be shared


def _run_received(threads: int, part: Array) -> object:
    assert _task is not None
    return run_limited(_task, threads, part)


def _run_pickled(payload: bytes, part: Array) -> object:
    # Dask runs one task for each core, and each task needs a reader of its own.
    with limited_threads(1):
        return pickle.loads(payload)(part)
