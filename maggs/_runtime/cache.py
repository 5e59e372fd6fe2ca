"""Keeps compiled kernels on disk, in numba's cache with three changes.

- Numba judges whether a kernel is stale by the kernel's own file, but it compiles in the helpers and constants of other
  files too. Here a change to any of those counts.
- Numba trusts what it reads, and fails if it cannot write. Here a cache in any bad state costs only a compilation.
- Numba imports all that its compiler needs before it loads a kernel, which takes longer than a protein's solve.
  Here that waits until something must be compiled.
"""

import hashlib
import pickle
import sys
from collections.abc import Callable, Hashable
from contextlib import suppress
from functools import cache
from pathlib import Path
from types import ModuleType

import numpy as np
from numba.core.base import BaseContext
from numba.core.caching import FunctionCache, IndexDataCacheFile
from numba.core.compiler import CompileResult
from numba.core.runtime import rtsys
from numba.core.serialize import dumps

from maggs._checks import tell_user
from maggs._signals import run_uninterrupted

PACKAGES = ("maggs", "integrators")


class KernelCache(FunctionCache):
    """The cache of one kernel. It takes the place of the one that `numba.njit(cache=True)` would make."""

    _has_warned = False  # of any kernel's cache, in this process

    def __init__(self, function: Callable[..., object], allocates: bool) -> None:
        super().__init__(function)
        self._allocates = allocates
        stamp = (self._impl.locator.get_source_stamp(), _fingerprint(function.__module__), function.__qualname__)
        self._cache_file = _CheckedFiles(self.cache_path, self._impl.filename_base, stamp)

    def load_overload(self, signature: Hashable, context: BaseContext) -> CompileResult | None:
        """Return the stored kernel for these types of argument, or None if it must be compiled."""

        def load() -> CompileResult | None:
            if self._allocates:
                rtsys.initialize(context)  # numba's memory manager
            return self._load_overload(signature, context)

        try:
            # LLVM calls back into Python as it loads, and would swallow a Ctrl-C or turn it into another error.
            return run_uninterrupted(load)
        except Exception as error:  # A damaged pickle can raise anything.
            self._warn("is damaged, so kernels are compiled again", error)
        with suppress(OSError):
            self.flush()  # An empty index, so that the new kernel can be stored.
        return None

    def save_overload(self, signature: Hashable, compiled: CompileResult) -> None:
        """Store a kernel if that is possible."""
        try:
            super().save_overload(signature, compiled)
        except Exception as error:  # Besides writing, this reads the index.
            self._warn("cannot be written, so each run will compile anew; set NUMBA_CACHE_DIR to another", error)

    def _warn(self, trouble: str, error: Exception) -> None:
        if not KernelCache._has_warned:
            KernelCache._has_warned = True
            tell_user(f"the kernel cache {self.cache_path} {trouble} ({type(error).__name__}: {error})")


class _CheckedFiles(IndexDataCacheFile):
    """Numba's index and data files, where each kernel carries a checksum and says what it was compiled for.

    Machine code with one wrong bit would crash, or give wrong numbers. And numba writes the index before the kernel, so
    after a kill, or when two processes compile at once, the index can point to the file of another kernel.
    """

    def save(self, key: Hashable, kernel: object) -> None:
        content = dumps((self._source_stamp, key, kernel))
        super().save(key, (hashlib.sha256(content).digest(), content))

    def load(self, key: Hashable) -> object:
        entry = super().load(key)
        if entry is None:
            return None
        checksum, content = entry
        if hashlib.sha256(content).digest() != checksum:
            raise ValueError("a kernel fails its checksum")
        stamp, own_key, kernel = pickle.loads(content)
        is_the_one = stamp == self._source_stamp and own_key == key
        return kernel if is_the_one else None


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
