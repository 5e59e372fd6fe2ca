"""What the scripts share: trying values of a constant, and the proteins that two of them fit to."""

from collections.abc import Callable, Sequence
from types import ModuleType
from unittest import mock

import numpy as np
from ase import Atoms

import maggs
from benchmarks.proteins import PROTEINS


def fitted_proteins() -> list[Atoms]:
    """Two of them are among the examples of Debian's package `apbs`."""
    return [maggs.read_pqr(PROTEINS[name]) for name in ("adenylate kinase", "fasciculin 2", "carbonic anhydrase")]


def fit(
    module: ModuleType, name: str, trials: Sequence[float], errors: Callable[[], Sequence[float]], unit: str
) -> None:
    """Find the `errors` with a module's constant set to each of the `trials`, and print the value that is best.

    Between the trials, each error is interpolated linearly.
    """
    table = []
    for value in trials:
        with mock.patch.object(module, name, value):
            table.append(errors())
        print(f"{name} = {value:g}: rms error {_rms(table[-1]):.3g} {unit}", flush=True)
    values = np.linspace(trials[0], trials[-1], 1001)
    interpolated = np.array([np.interp(values, trials, one_case) for one_case in np.transpose(table)])
    rms = _rms(interpolated)
    in_use = getattr(module, name)
    print(f"best: {values[rms.argmin()]:.2f}, with {rms.min():.3g} {unit}")
    print(f"in use: {in_use:g}, with {np.interp(in_use, values, rms):.3g} {unit}")


def _rms(errors: Sequence[float] | np.ndarray) -> np.ndarray:
    return np.sqrt(np.mean(np.square(errors), axis=0))
