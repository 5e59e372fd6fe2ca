"""Timing, memory and the report."""

import math
import os
import platform
import re
import subprocess
import sys
import time
import tracemalloc
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from llvmlite.binding import get_host_cpu_name
from scipy.fft import next_fast_len

import maggs
from maggs._runtime import REGISTER_BYTES

ROOT = Path(__file__).resolve().parents[1]
CPU_INFO = Path("/proc/cpuinfo")


class Entry(NamedTuple):
    name: str
    seconds: float
    error: float | None = None
    settings: str = ""


@dataclass
class Report:
    ratios: dict[str, float] = field(default_factory=dict)
    curves: dict[str, dict[str, list[tuple[float, float]]]] = field(default_factory=dict)

    def compare(self, work: str, ours: Entry, *peers: Entry) -> None:
        print(f"  {work}")
        for entry in (ours, *peers):
            ratio = "" if entry is ours else f"{entry.seconds / ours.seconds:.1f}×"
            timing = f"{entry.name:<11}{1e3 * entry.seconds:>10.1f} ms{ratio:>8}"
            error = "" if entry.error is None else f"   error {entry.error:.1e}"
            print(f"    {timing}{error}   {entry.settings}", flush=True)
        self.ratios |= {f"{work}: {peer.name}": peer.seconds / ours.seconds for peer in peers}

    def point(self, plot: str, curve: str, x: float, y: float) -> None:
        self.curves.setdefault(plot, {}).setdefault(curve, []).append((x, y))


def processor() -> str:
    """Its name, and the width of the vectors that kernels use."""
    names = re.findall(r"model name\s*: (.*)", CPU_INFO.read_text()) if CPU_INFO.exists() else []
    return (
        f"{names[0] if names else platform.processor()} ({get_host_cpu_name()}, vectors of {8 * REGISTER_BYTES} bits)"
    )


def say(text: str) -> None:
    print(f"  {text}", flush=True)


def seconds(call: Callable[[], Any]) -> float:
    start = time.perf_counter()
    call()
    return time.perf_counter() - start


def in_turns(calls: Sequence[Callable[[], Any]], rounds: int) -> list[float]:
    """Median times. The calls take turns, so that a busy spell of the machine hits all alike."""
    return np.median([[seconds(call) for call in calls] for _ in range(rounds)], axis=0).tolist()


def peak_bytes(call: Callable[[], Any]) -> int:
    """The most that a call has allocated at once."""
    tracemalloc.start()
    call()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def run_process(command: Sequence[Any], folder: Path = ROOT, **environment: str) -> str:
    result = subprocess.run(
        list(map(str, command)), cwd=folder, env=os.environ | environment, capture_output=True, text=True
    )
    if result.returncode:
        raise RuntimeError(f"{command[0]} failed:\n{result.stdout[-2000:]}{result.stderr[-2000:]}")
    return result.stdout


def run_under_mpi(module: str, *arguments: object) -> str:
    """On as many ranks as maggs has threads."""
    prefix = Path(sys.prefix)
    command = [prefix / "bin/mpiexec", "-n", maggs.get_num_threads(), sys.executable, "-m", module, *arguments]
    return run_process(command, LD_LIBRARY_PATH=str(prefix / "lib"), OMP_NUM_THREADS="1")


def ewald_trials(side: float, cutoff: float, error: float, coarsest: float) -> Iterator[tuple[float, int]]:
    """A peer's splitting for this cutoff, with ever finer meshes from α × spacing = `coarsest` (at 2e-4)."""
    # The truncation alone takes about 0.7 of the error at this splitting.
    alpha = math.sqrt(-math.log(0.9 * error * math.sqrt(cutoff / 9))) / cutoff
    count = int(side * alpha / (coarsest * (error / 2e-4) ** 0.15))
    for _ in range(12):
        count = next_fast_len(count + 1, real=True)
        yield alpha, count


def relative_rms(values: np.ndarray, reference: np.ndarray) -> float:
    return float(np.sqrt(((values - reference) ** 2).sum() / (reference**2).sum()))
