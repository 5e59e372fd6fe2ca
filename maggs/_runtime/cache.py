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
    """Add our fingerprint of a kernel's module to the stamp by which numba judges whether its cache is fresh."""
    numba_cache = getattr(compiled, "_cache", None)
    index = getattr(numba_cache, "_cache_file", None)
    if index is not None:  # With NUMBA_DISABLE_JIT there is none.
        index._source_stamp = (index._source_stamp, _fingerprint(compiled.__module__))


@cache
def _fingerprint(name: str) -> str:
    """Return a hash of a module's source, of its constants, and of each of our modules that it takes a name from."""
    module = sys.modules[name]
    digest = hashlib.sha256()
    with suppress(OSError):  # A frozen application has no source, and no edits either.
        path = getattr(module, "__file__", None) or ""
        digest.update(Path(path).read_bytes())

    origins = set()
    for key, value in sorted(vars(module).items()):
        if key.isupper() and _is_constant(value):
            digest.update(f"{key}={value!r}".encode())
        origins.add(_defining_module(value))

    our_packages = (*PACKAGES, package_of(name))
    for origin in sorted(origins - {name}):
        if package_of(origin) in our_packages:
            digest.update(_fingerprint(origin).encode())
    return digest.hexdigest()


def package_of(module_name: str) -> str:
    """Return the top-level package of a dotted name."""
    return module_name.partition(".")[0]


def _defining_module(value: object) -> str:
    """Return the name of the module that defines `value`, or that it is. A plain number has none."""
    if isinstance(value, ModuleType):
        return value.__name__
    return str(getattr(value, "__module__", ""))


def _is_constant(value: object) -> bool:
    """Return whether numba would compile this global value into a kernel."""
    if isinstance(value, tuple):
        return all(map(_is_constant, value))
    return isinstance(value, int | float | str | np.generic | np.ndarray)
