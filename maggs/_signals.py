"""Holds Ctrl-C back for a moment, for others' code that cannot bear it."""

import signal
import threading
from collections.abc import Callable
from types import FrameType

# A timer or a batch system can break in just as Ctrl-C does, if the user has given its signal a handler.
_NAMES = ("SIGINT", "SIGTERM", "SIGHUP", "SIGALRM", "SIGVTALRM", "SIGPROF", "SIGUSR1", "SIGUSR2", "SIGXCPU")
_SIGNALS = [getattr(signal, name) for name in _NAMES if hasattr(signal, name)]


def run_uninterrupted(job: Callable[[], object]) -> None:
    """Run a short job, and only then handle the signals that came in the meantime."""
    if threading.current_thread() is not threading.main_thread():  # Python handles signals on no other.
        job()
        return
    handlers = {number: handler for number in _SIGNALS if callable(handler := signal.getsignal(number))}
    held: list[tuple[int, FrameType | None]] = []
    try:
        for number in handlers:
            signal.signal(number, lambda *arguments: held.append(arguments))
        job()
    finally:
        for number, handler in reversed(handlers.items()):  # Ctrl-C comes last, since it could break off this loop.
            signal.signal(number, handler)
        for number, frame in held:
            handlers[number](number, frame)
