"""How every numba kernel of the package is compiled and cached."""

from collections.abc import Callable
from contextlib import AbstractContextManager, suppress
from functools import cache
from typing import TypeVar

import numba
from numba.core import event

from maggs._checks import tell_user
from maggs._collector import collector_paused
from maggs._runtime.cache import PACKAGES, KernelCache, package_of

Function = TypeVar("Function", bound=Callable[..., object])

# Reordered sums vectorise; NaN and infinity keep their meaning.
_FAST_MATH = {"reassoc", "contract", "arcp", "nsz", "afn"}


def _compile(function: Function, **options: object) -> Function:
    """Wrap a function so that it compiles on its first call, releases the GIL and is cached on disk if possible."""
    options.update(nogil=True, fastmath=_FAST_MATH, error_model="numpy", no_cfunc_wrapper=True)
    compiled = numba.njit(**options)(function)
    if not hasattr(compiled, "compile"):  # With NUMBA_DISABLE_JIT it is the plain function.
        return compiled
    with suppress(RuntimeError, OSError):  # Neither the package's folder nor the user's cache can be written.
        compiled._cache = KernelCache(function, allocates=options.get("_nrt") is not False)
    compiled.compile = collector_paused()(compiled.compile)
    return compiled


def kernel(function: Function) -> Function:
    """Compile a function that allocates nothing.

    It runs without reference counts, whose atomic updates would make threads wait for each other
    at every array view.
    """
    return _compile(function, _nrt=False)


def inlined(function: Function) -> Function:
    """Compile a helper that only kernels call."""
    return _compile(function, _nrt=False, forceinline=True, no_cpython_wrapper=True)


def subroutine(function: Function) -> Function:
    """Compile a larger helper that only kernels call."""
    return _compile(function, _nrt=False, no_cpython_wrapper=True)


def template(function: Function) -> Function:
    """Mark a helper that takes another as an argument. It is pasted into each kernel, which can then be cached."""
    return numba.njit(inline="always")(function)


def allocating_kernel(function: Function) -> Function:
    """Compile a function that makes arrays of its own."""
    return _compile(function)


def can_be_cached(function: Callable[..., object]) -> bool:
    """Return whether there is a folder in which the kernels of this function's package can be stored."""
    try:
        KernelCache(function, allocates=False)
    except (RuntimeError, OSError):
        return False
    return True


class _CompilationListener(event.Listener):
    """Hears from numba whenever a function starts to compile, and calls `action` if it is one of ours."""

    def __init__(self, action: Callable[[], None]) -> None:
        self._action = action

    def on_start(self, started: event.Event) -> None:
        module = started.data["dispatcher"].py_func.__module__ or ""
        if package_of(module) in PACKAGES:
            self._action()

    def on_end(self, ended: event.Event) -> None:
        pass


def when_compiling(action: Callable[[], None]) -> AbstractContextManager[object]:
    """Within this block, call `action` before each kernel that is not in the cache is compiled."""
    return event.install_listener("numba:compile", _CompilationListener(action))


@cache
def _announce_compilation() -> None:
    """Tell the user why they wait. The cache makes this happen once in a process."""
    tell_user("compiling kernels for this machine; this happens once, and later runs reuse them")


event.register("numba:compile", _CompilationListener(_announce_compilation))
