"""The `maggs` command."""

import argparse
import gc
import importlib
import os
import sys
import warnings
from collections.abc import Sequence
from concurrent.futures import BrokenExecutor
from types import ModuleType
from typing import NoReturn

import maggs
from maggs._collector import collector_paused

__all__ = ["main"]

_COMMANDS = {
    "solve": "Find the solvation or binding energy, and the potential, of a structure with charges.",
    "trajectory": "Average the electrostatic potential over an MD trajectory.",
    "validate": "Run the three continuum tests of Li, Yin and Zhou, and check the solvers against them.",
}


def __getattr__(command: str) -> ModuleType:
    """Only the command that runs is imported."""
    if command not in _COMMANDS:
        raise AttributeError(f"module 'maggs.cli' has no attribute {command!r}")
    with collector_paused():
        return importlib.import_module(f"maggs.cli.{command}")


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"{self.prog}: error: {message} (see {self.prog} --help)\n")


def launch() -> int:
    """`main`, in a process of its own, which runs once and ends."""
    # On a virtual machine, the first touch of huge pages can take longer than the whole job.
    os.environ.setdefault("NUMPY_MADVISE_HUGEPAGE", "0")
    warnings.formatwarning = lambda message, *_: f"maggs: warning: {message}\n"  # type: ignore[assignment]
    status = main()
    gc.freeze()  # spares a last search for cycles among all that was imported
    return status


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command, and return its exit status: 0 on success, 1 on a failure, 2 on wrong usage."""
    parser = _Parser(prog="maggs", description="Periodic electrostatics on a Gauss-law lattice.")
    parser.add_argument("--version", action="version", version=f"maggs {maggs.__version__}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    words = [word for word in (sys.argv[1:] if arguments is None else arguments) if not word.startswith("-")]
    for name, summary in _COMMANDS.items():
        command = commands.add_parser(name, help=summary, description=summary)
        if [name] == words[:1]:
            __getattr__(name).add_arguments(command)
            command.set_defaults(run=__getattr__(name).run)
    options = parser.parse_args(arguments)
    try:
        return int(options.run(options))
    except (ValueError, OSError, ImportError, MemoryError, BrokenExecutor, maggs.ConvergenceError) as error:
        print(f"maggs: error: {' '.join(str(error).split()) or type(error).__name__}", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        print("maggs: interrupted", file=sys.stderr)
        return 130
