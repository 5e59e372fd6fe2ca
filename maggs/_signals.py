"""Holds Ctrl-C back for a moment, for others' code that cannot bear it."""

import signal
import threading
from collections.abc import Callable
from contextlib import ExitStack
from types import FrameType
from typing import TypeVar

Result = TypeVar("Result")

# A timer or a batch system can break in just as Ctrl-C does, if the user has given its signal a handler.
_NAMES = ("SIGINT", "SIGTERM", "SIGHUP", "SIGALRM", "SIGVTALRM", "SIGPROF", "SIGUSR1", "SIGUSR2", "SIGXCPU")
_SIGNALS = [getattr(signal, name) for name in _NAMES if hasattr(signal, name)]


def run_uninterrupted(job: Callable[[], Result]) -> Result:
    """Run a short job, and only then handle the signals that came in the meantime."""
    if threading.current_thread() is not threading.main_thread():  # Python handles signals on no other.
        return job()
    handlers = {number: handler for number in _SIGNALS if callable(handler := signal.getsignal(number))}
    held: list[tuple[int, FrameType | None]] = []
    try:
        for number in handlers:
            signal.signal(number, lambda *arguments: held.append(arguments))
        return job()
    finally:
        for number, handler in reversed(handlers.items()):  # Ctrl-C comes last, since it could break off this loop.
            signal.signal(number, handler)
        with ExitStack() as calls:  # which makes them all, even if one raises
            for number, frame in reversed(held):
                calls.callback(handlers[number], number, frame)
