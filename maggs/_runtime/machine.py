"""The cores and the memory that this process may use."""

import math
import os
from collections.abc import Sequence
from functools import cache
from pathlib import Path


def default_threads() -> int:
    for name in ("MAGGS_NUM_THREADS", "NUMBA_NUM_THREADS", "OMP_NUM_THREADS"):
        value = os.environ.get(name, "")
        if value.isdigit() and int(value) > 0:
            return int(value)
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@cache
def machine_memory() -> int:
    """Bytes of physical memory, or the container's limit where that is lower."""
    limits = [os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES") if hasattr(os, "sysconf") else 2**35]
    for path in ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes"):
        try:
            limits.append(int(Path(path).read_text()))
        except (OSError, ValueError):
            continue
    return min(limits)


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
            f"{bytes_per_node} bytes a node the limit is {limit:,} nodes in this machine's "
            f"{machine_memory() / 2**30:.1f} GiB; {advice}"
        )
