"""Checks that the DFT program is there, in a version that works."""

import importlib
import re

_OLDEST = {"pyscf": (2, 10), "gpaw": (26, 7)}


def require_host(name: str) -> None:
    """Import the package `name`, or say how to get it. maggs's extra has the same name."""
    remedy = f"install maggs with its extra, as in pip install '.[{name}]'"
    try:
        version = importlib.import_module(name).__version__
    except ImportError as error:
        raise ImportError(f"this solvent needs the package {name}; {remedy}") from error
    if tuple(map(int, re.findall(r"\d+", version)[:2])) < _OLDEST[name]:
        oldest = ".".join(map(str, _OLDEST[name]))
        raise ImportError(f"this solvent needs {name} {oldest} or later, got {version}; {remedy}")
