"""Backends that hand back each part as it is done, so that parts need not pile up."""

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
_LOST = "a worker died, as when memory runs out; use fewer workers or a wider spacing"
_UNGUARDED = ". Where processes are spawned, a script must also keep its work under `if __name__ == '__main__':`"


def run_limited(task: Task[_Result], threads: int, part: Array) -> _Result:
    with limited_threads(threads), threadpool_limits(1):
        return task(part)


def threads_per_worker(workers: int) -> int:
    return max(1, get_num_threads() // workers)


def in_processes(task: Task[_Result], parts: Sequence[Array], workers: int) -> Generator[_Result, None, None]:
    """Each worker has a pipe of its own. So one that dies is noticed, and all can be stopped at any moment, which
    the standard pools cannot do without hanging."""
    context, payload = multiprocessing.get_context(), pickle.dumps(task)
    with ExitStack() as stack:
        pipes = []
        for _ in range(min(workers, len(parts))):
            ours, theirs = context.Pipe()
            worker = context.Process(target=_serve, args=(theirs, ours, threads_per_worker(workers)), daemon=True)
            with theirs:
                worker.start()
            for ending in (worker.join, worker.kill, ours.close):
                stack.callback(ending)
            pipes.append(ours)
        for outcome in _outcomes(pipes, payload, parts):
            if isinstance(outcome, Exception):
                raise outcome
            yield outcome  # type: ignore[misc]


def _outcomes(pipes: list[Connection], payload: bytes, parts: Sequence[Array]) -> Generator[object, None, None]:
    """In the order of the parts, of which few may run ahead."""
    idle, sent = list(pipes), 0
    busy: dict[Connection, int] = {}
    done: dict[int, object] = {}
    try:
        for pipe in pipes:
            pipe.send_bytes(payload)
        for wanted in range(len(parts)):
            while wanted not in done:
                while idle and sent < min(len(parts), wanted + 2 * len(pipes)):
                    idle[-1].send(parts[sent])
                    busy[idle.pop()], sent = sent, sent + 1
                ready = wait(list(busy))
                for pipe in (pipe for pipe in pipes if pipe in ready):
                    done[busy.pop(pipe)] = pipe.recv()
                    idle.append(pipe)
            yield done.pop(wanted)
    except (EOFError, OSError):
        raise BrokenProcessPool(_LOST + _UNGUARDED * (multiprocessing.get_start_method() != "fork")) from None


def _serve(pipe: Connection, other_end: Connection, threads: int) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent answers Ctrl-C
    other_end.close()  # so that the pipe ends with the parent
    with suppress(EOFError, ConnectionError):
        payload, task = pipe.recv_bytes(), None
        while True:
            part = pipe.recv()
            try:
                task = task or pickle.loads(payload)  # which opens the trajectory anew; a forked handle is shared
                outcome = run_limited(task, threads, part)
            except Exception as error:
                error.add_note(f"In a worker:\n{traceback.format_exc()}")
                outcome = error
            pipe.send(outcome)


def on_cluster(
    task: Task[_Result], parts: Callable[[int], Sequence[Array]], client: "Client | str"
) -> Generator[_Result, None, None]:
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
        try:
            yield from _in_order(
                lambda part: client.submit(_run_pickled, payload, part, pure=False), parts(slots), 2 * slots
            )
        except distributed.KilledWorker as error:
            raise BrokenProcessPool(_LOST) from error


def _in_order(submit: Callable[[Array], Future], parts: Sequence[Array], ahead: int) -> Generator[_Result, None, None]:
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


def _run_pickled(payload: bytes, part: Array) -> object:
    # Dask runs one task for each core, and each task needs a reader of its own.
    with limited_threads(1):
        return pickle.loads(payload)(part)
