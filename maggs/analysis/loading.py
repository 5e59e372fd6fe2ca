"""Opens the files that the command is given, with one clear error for each way that can fail."""

import gc
import sys
import warnings
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from MDAnalysis import AtomGroup, Universe

from maggs._types import Array
from maggs.io import read_lines


def load_universe(
    topology: Path, trajectories: Sequence[Path], topology_format: str | None, format: str | None
) -> Universe:
    for path in (topology, *trajectories):
        if not path.stat().st_size:
            raise ValueError(f"{path} is empty")
    # MDAnalysis warns about attributes that no analysis here uses.
    warnings.filterwarnings("ignore", module="MDAnalysis")
    names = [str(path) for path in trajectories]
    try:
        return Universe(str(topology), *names, topology_format=topology_format, format=format, to_guess=())
    except Exception as error:  # each reader fails in its own way
        hook, sys.unraisablehook = sys.unraisablehook, lambda _: None  # and a half-made one fails again when freed
        message = (
            f"cannot read {topology} with {', '.join(names)}, which may be truncated or not belong together: {error}"
        )
    gc.collect()
    sys.unraisablehook = hook
    raise ValueError(message)


def select(universe: Universe, name: str, selection: str) -> AtomGroup:
    try:
        group = universe.select_atoms(selection)
    except Exception as error:  # so does each keyword
        raise ValueError(f"{name} must be an MDAnalysis selection, got {selection!r}: {error}") from error
    if not len(group):
        raise ValueError(f"{name} must match at least one atom, got the empty selection {selection!r}")
    return group


def load_charges(path: Path) -> Array:
    """One number a line. Blank lines, and comments after #, are skipped."""
    charges = []
    for number, line in enumerate(read_lines(path), 1):
        if text := line.partition("#")[0].strip():
            try:
                charges.append(float(text))
            except ValueError:
                raise ValueError(
                    f"{path}, line {number}: expected one charge, such as -0.834, got {line[:60]!r}"
                ) from None
    return np.array(charges)
