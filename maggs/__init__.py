"""Electrostatics on a lattice whose displacement field always obeys Gauss's law."""

import importlib
from typing import TYPE_CHECKING

from maggs._collector import collector_paused
from maggs._version import __version__

if TYPE_CHECKING:
    from maggs._runtime import get_num_threads, set_num_threads
    from maggs.calculator import MaggsCalculator
    from maggs.conductors import Conductor
    from maggs.io import read_pqr, write_map
    from maggs.lattice import Grid
    from maggs.media import Cavity, Continuum, DielectricSlab, DielectricSphere, Electrolyte, Maps, PlanarMean, Response
    from maggs.solvation import binding_energy, solvation_energy
    from maggs.solvers import ConvergenceError, Minimizer, Solution, Species, minimize

__all__ = [
    "Cavity",
    "Conductor",
    "Continuum",
    "ConvergenceError",
    "DielectricSlab",
    "DielectricSphere",
    "Electrolyte",
    "Grid",
    "MaggsCalculator",
    "Maps",
    "Minimizer",
    "PlanarMean",
    "Response",
    "Solution",
    "Species",
    "__version__",
    "binding_energy",
    "get_num_threads",
    "minimize",
    "read_pqr",
    "set_num_threads",
    "solvation_energy",
    "write_map",
]

# Each is imported on first use, so that a job pays only for what it needs.
_HOMES = {
    "_runtime": ("get_num_threads", "set_num_threads"),
    "analysis": (),
    "calculator": ("MaggsCalculator",),
    "conductors": ("Conductor",),
    "dft": (),
    "io": ("read_pqr", "write_map"),
    "lattice": ("Grid",),
    "media": (
        "Cavity",
        "Continuum",
        "DielectricSlab",
        "DielectricSphere",
        "Electrolyte",
        "Maps",
        "PlanarMean",
        "Response",
    ),
    "particles": (),
    "solvation": ("binding_energy", "solvation_energy"),
    "solvers": ("ConvergenceError", "Minimizer", "Solution", "Species", "minimize"),
}


def _import(name: str) -> object:
    for home, names in _HOMES.items():
        if name in (home, *names):
            with collector_paused():
                module = importlib.import_module(f"maggs.{home}")
            globals()[name] = module if name == home else getattr(module, name)
            return globals()[name]
    raise AttributeError(f"module 'maggs' has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})


if not TYPE_CHECKING:  # so that a type checker still finds a misspelt name
    __getattr__ = _import
