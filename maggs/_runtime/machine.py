"""The cores and the memory that this process may use."""

import math
import os
from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import cache
from pathlib import Path

_GROUPS, _OWN = Path("/sys/fs/cgroup"), Path("/proc/self")


def default_threads() -> int:
    for name in ("MAGGS_NUM_THREADS", "NUMBA_NUM_THREADS", "OMP_NUM_THREADS"):
        value = os.environ.get(name, "")
        if value.isdigit() and int(value) > 0:
            return int(value)
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    for group in _control_groups("cpu"):
        quota = _numbers(group / "cpu.max") or _numbers(group / "cpu.cfs_quota_us", group / "cpu.cfs_period_us")
        if len(quota) == 2 and min(quota) > 0:
            cores = min(cores, math.ceil(quota[0] / quota[1]))
    return cores


def machine_memory() -> int:
    """Bytes of physical memory, or what a container, a batch job or `ulimit` allows where that is less."""
    limits = [_shared_memory()]
    with suppress(ImportError):
        import resource  # not on Windows

        for kind, column in ((resource.RLIMIT_AS, 0), (resource.RLIMIT_DATA, 5)):
            if (limit := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
                limits.append(max(limit - _taken_at_first(column), 1))
    return min(limits)


@cache
def _shared_memory() -> int:
    limits = [os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES") if hasattr(os, "sysconf") else 2**35]
    for group in _control_groups("memory"):
        limits += _numbers(group / "memory.max") + _numbers(group / "memory.limit_in_bytes")
    return min(limits)


@cache
def _taken_at_first(column: int) -> int:
    """Libraries and threads count against `ulimit` too, before any work starts."""
    return sum(_numbers(_OWN / "statm")[column : column + 1]) * os.sysconf("SC_PAGE_SIZE")


def _control_groups(controller: str) -> Iterator[Path]:
    """The folders of this process's group and of all above it, in both versions of Linux's cgroups."""
    yield from (_GROUPS, _GROUPS / controller)
    with suppress(OSError):
        for _, controllers, path in (line.split(":", 2) for line in (_OWN / "cgroup").read_text().splitlines()):
            if not controllers or controller in controllers.split(","):
                own = Path(path.lstrip("/"))
                yield from (_GROUPS / (controllers and controller) / folder for folder in (own, *own.parents))


def _numbers(*paths: Path) -> list[int]:
    """None if a file is missing, or sets no limit."""
    try:
        return [int(word) for path in paths for word in path.read_text().split()]
    except (OSError, ValueError):
        return []


def check_pairs_fit(pairs: float, advice: str) -> None:
    """Refuse neighbour lists that would not fit in memory, at four bytes an entry."""
    if 4 * pairs > machine_memory():
        raise ValueError(
            f"{pairs:.2g} pairs of atoms are too many for memory: the limit is {machine_memory() / 4:.2g}; {advice}"
        )


def check_grid_fits(shape: Sequence[float], bytes_per_node: int, advice: str) -> None:
    """Refuse a grid whose working arrays would not fit in memory."""
    limit = machine_memory() // bytes_per_node
    if math.prod(map(float, shape)) > limit:
        raise ValueError(
            f"a grid of {' x '.join(f'{n:.0f}' for n in shape)} nodes is too large for memory: at "
            f"{bytes_per_node} bytes a node the limit is {limit:,} nodes in the "
            f"{machine_memory() / 2**30:.1f} GiB that this process may use; {advice}"
        )
