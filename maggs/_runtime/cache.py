"""Makes a cached kernel stale when anything that was compiled into it changes.

Numba looks only at the kernel's own file, but it compiles in the helpers and constants of other files too.
"""

import hashlib
import sys
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from types import ModuleType

import numpy as np

PACKAGES = ("maggs", "integrators")


def watch_helpers(compiled: Callable[..., object]) -> None:
    index = getattr(getattr(compiled, "_cache", None), "_cache_file", None)
    if index is not None:  # with NUMBA_DISABLE_JIT there is none
        index._source_stamp = index._source_stamp, _fingerprint(compiled.__module__)


@cache
def _fingerprint(name: str) -> str:
    """A hash of a module's source, of its constants, and of each of our modules that it takes a name from."""
    module, digest, sources = sys.modules[name], hashlib.sha256(), set()
    with suppress(OSError):  # a frozen application has no source, and no edits either
        digest.update(Path(getattr(module, "__file__", None) or "").read_bytes())
    for key, value in sorted(vars(module).items()):
        if key.isupper() and _is_constant(value):
            digest.update(f"{key}={value!r}".encode())
        sources.add(value.__name__ if isinstance(value, ModuleType) else str(getattr(value, "__module__", "")))
    for source in sorted(sources - {name}):
        if source.partition(".")[0] in (*PACKAGES, name.partition(".")[0]):
            digest.update(_fingerprint(source).encode())
    return digest.hexdigest()


def _is_constant(value: object) -> bool:
    if isinstance(value, tuple):
        return all(map(_is_constant, value))
    return isinstance(value, int | float | str | np.generic | np.ndarray)
