"""Periodic electrostatics on a lattice whose displacement field always obeys Gauss's law."""

import importlib
from types import ModuleType

from maggs._runtime import get_num_threads, set_num_threads
from maggs._version import __version__
from maggs.calculator import MaggsCalculator
from maggs.io import read_pqr, write_map
from maggs.lattice import Grid
from maggs.media import Cavity, DielectricSlab, DielectricSphere, Electrolyte, Maps, PlanarMean
from maggs.solvation import binding_energy, solvation_energy
from maggs.solvers import ConvergenceError, Minimizer, Solution, Species, minimize

__all__ = [
    "Cavity",
    "ConvergenceError",
    "DielectricSlab",
    "DielectricSphere",
    "Electrolyte",
    "Grid",
    "MaggsCalculator",
    "Maps",
    "Minimizer",
    "PlanarMean",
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


def __getattr__(name: str) -> ModuleType:
    if name == "analysis":  # on first use, because importing MDAnalysis is slow
        return importlib.import_module("maggs.analysis")
    raise AttributeError(f"module 'maggs' has no attribute {name!r}")
