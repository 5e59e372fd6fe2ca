"""Breaks a call off at a chosen line of our own code, as Ctrl-C would."""

import sys


def interrupted(call, line):
    """Run `call`, and raise at its `line`-th line in maggs. Return how many lines it ran if it never got there."""
    lines = 0

    def trace(frame, event, _):
        nonlocal lines
        if not frame.f_globals.get("__name__", "").startswith(("maggs", "integrators")):
            return None
        lines += 1
        if lines == line:
            raise KeyboardInterrupt
        return trace

    try:
        sys.settrace(trace)
        call()
    except KeyboardInterrupt:
        return None
    finally:
        sys.settrace(None)
    return lines


def random_lines(call, count, rng):
    """Run `call` once, and choose so many of its lines."""
    return rng.integers(1, interrupted(call, -1) + 1, count).tolist()
