"""The cores and the memory that this process may use."""

import math
import os
from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import cache
from pathlib import Path

import numpy as np

from maggs._types import TooLargeError

# Containers and batch jobs set their limits through Linux's control groups, which appear as folders.
_GROUPS = Path("/sys/fs/cgroup")
_OWN = Path("/proc/self")
# These columns of /proc/self/statm count the pages of the whole address space, and those of data.
_ADDRESS_SPACE_COLUMN = 0
_DATA_COLUMN = 5
_ASSUMED_MEMORY = 2**35  # bytes, where the system does not tell
_BYTES_PER_PAIR = 4
_LARGEST_KEPT_BLOCK = 30 * 2**20  # bytes; glibc learns nothing from a larger one


def default_threads() -> int:
    """Return the count that an environment variable asks for, or else the cores that this process may use."""
    for name in ("MAGGS_NUM_THREADS", "NUMBA_NUM_THREADS", "OMP_NUM_THREADS"):
        value = os.environ.get(name, "")
        if value.isdigit() and int(value) > 0:
            return int(value)

    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    for group in _control_groups("cpu"):
        # A group may use so much processor time in each period. The two versions of cgroups keep that in other files.
        limit = _numbers(group / "cpu.max") or _numbers(group / "cpu.cfs_quota_us", group / "cpu.cfs_period_us")
        if len(limit) == 2 and min(limit) > 0:
            quota, period = limit
            cores = min(cores, math.ceil(quota / period))
    return cores


def machine_memory() -> int:
    """Return the bytes of physical memory, or what a container, a batch job or `ulimit` allows where that is less."""
    limits = [_shared_memory()]
    with suppress(ImportError):
        import resource  # not on Windows

        for kind, column in ((resource.RLIMIT_AS, _ADDRESS_SPACE_COLUMN), (resource.RLIMIT_DATA, _DATA_COLUMN)):
            soft_limit, _ = resource.getrlimit(kind)
            if soft_limit != resource.RLIM_INFINITY:
                limits.append(max(soft_limit - _taken_at_first(column), 1))
    return min(limits)


@cache
def _shared_memory() -> int:
    """Return the bytes that this process shares with others: the machine's, or the least of its control groups'."""
    physical = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES") if hasattr(os, "sysconf") else _ASSUMED_MEMORY
    limits = [physical]
    for group in _control_groups("memory"):
        limits += _numbers(group / "memory.max") + _numbers(group / "memory.limit_in_bytes")
    return min(limits)


@cache
def _taken_at_first(column: int) -> int:
    """Return the bytes in use at the first call. Libraries and threads count against `ulimit` before any work."""
    columns = _numbers(_OWN / "statm")
    pages = columns[column] if column < len(columns) else 0
    return pages * os.sysconf("SC_PAGE_SIZE")


def _control_groups(controller: str) -> Iterator[Path]:
    """Yield the folders of this process's group and of all above it, in both versions of Linux's cgroups."""
    yield _GROUPS
    yield _GROUPS / controller
    with suppress(OSError):
        for line in (_OWN / "cgroup").read_text().splitlines():
            _, controllers, path = line.split(":", 2)
            if not controllers:  # Version 2 has one tree for all controllers.
                root = _GROUPS
            elif controller in controllers.split(","):
                root = _GROUPS / controller
            else:
                continue
            own = Path(path.lstrip("/"))
            for folder in (own, *own.parents):
                yield root / folder


def _numbers(*paths: Path) -> list[int]:
    """Return the whole numbers in these files. The list is empty if a file is missing, or sets no limit."""
    try:
        return [int(word) for path in paths for word in path.read_text().split()]
    except (OSError, ValueError):
        return []


def keep_freed_memory(size: int) -> None:
    """Make and free a block of `size` bytes. Then glibc keeps as much, and later arrays cost no page faults."""
    np.empty(min(size, _LARGEST_KEPT_BLOCK), np.uint8)


def check_pairs_fit(pairs: float, advice: str) -> None:
    """Refuse neighbour lists that would not fit in memory, at four bytes an entry."""
    limit = machine_memory() / _BYTES_PER_PAIR
    if pairs > limit:
        raise TooLargeError(f"{pairs:.2g} pairs of atoms are too many for memory: the limit is {limit:.2g}; {advice}")


def check_grid_fits(shape: Sequence[float], bytes_per_node: int, advice: str, for_atoms: float = 0) -> None:
    """Refuse a grid whose working arrays would not fit in memory, beside the bytes that are needed `for_atoms`."""
    counts = " x ".join(f"{count:.0f}" for count in shape)
    _check_fits(f"a grid of {counts}", math.prod(map(float, shape)), bytes_per_node, advice, for_atoms)


def check_nodes_fit(count: int, bytes_per_node: int, advice: str, for_atoms: float = 0) -> None:
    """Do the same for a lattice that is no grid."""
    _check_fits(f"a lattice of {count:,}", count, bytes_per_node, advice, for_atoms)


def _check_fits(name: str, count: float, bytes_per_node: int, advice: str, for_atoms: float) -> None:
    limit = max(int(machine_memory() - for_atoms), 0) // bytes_per_node
    if count > limit:
        of_atoms = f", of which the atoms take {for_atoms / 2**30:.1f}" if for_atoms > 0.05 * 2**30 else ""
        raise TooLargeError(
            f"{name} nodes is too large for memory: at {bytes_per_node} bytes a node the limit is {limit:,} nodes in "
            f"the {machine_memory() / 2**30:.1f} GiB that this process may use{of_atoms}; {advice}"
        )
