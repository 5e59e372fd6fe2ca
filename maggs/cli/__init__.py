"""The `maggs` command.

Each subcommand is a module of this package with two functions: `add_arguments(parser)`, and `run(options)`, which
returns the exit status. Only the one that runs is imported, so that the command starts quickly.
"""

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
    "solve": "Find the solvation or binding energy, and the potential, of a structure.",
    "binding": "Find a binding energy along an MD trajectory by MM/PBSA, by term and by residue.",
    "trajectory": "Average the electrostatic potential over an MD trajectory.",
    "validate": "Run the three continuum tests of Li, Yin and Zhou, and check the solvers against them.",
}
_FAILURE = 1
_WRONG_USAGE = 2
_INTERRUPTED = 130  # as a shell reports Ctrl-C


def __getattr__(command: str) -> ModuleType:
    """Let `maggs.cli.solve` and the other subcommands be imported on first use."""
    if command not in _COMMANDS:
        raise AttributeError(f"module 'maggs.cli' has no attribute {command!r}")
    return _import_command(command)


def _import_command(command: str) -> ModuleType:
    with collector_paused():
        return importlib.import_module(f"maggs.cli.{command}")


class _Parser(argparse.ArgumentParser):
    """Reports wrong usage in one line, without the list of all options."""

    def error(self, message: str) -> NoReturn:
        self.exit(_WRONG_USAGE, f"{self.prog}: error: {message} (see {self.prog} --help)\n")


def launch() -> int:
    """Call `main` as the program itself. This changes settings that only suit a process which runs once and ends."""
    # On a virtual machine, the first touch of huge pages can take longer than the whole job.
    os.environ.setdefault("NUMPY_MADVISE_HUGEPAGE", "0")
    warnings.formatwarning = lambda message, *_: f"maggs: warning: {message}\n"  # type: ignore[assignment]
    status = main()
    gc.freeze()  # spares a last search for cycles among all that was imported
    return status


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command, and return its exit status: 0 on success, 1 on a failure, 2 on wrong usage."""
    if arguments is None:
        arguments = sys.argv[1:]
    options = _build_parser(arguments).parse_args(arguments)
    try:
        return int(options.run(options))
    except (ValueError, OSError, ImportError, MemoryError, BrokenExecutor, maggs.ConvergenceError) as error:
        one_line = " ".join(str(error).split())
        print(f"maggs: error: {one_line or type(error).__name__}", file=sys.stderr)
        return _FAILURE
    except KeyboardInterrupt:
        print("maggs: interrupted", file=sys.stderr)
        return _INTERRUPTED


def _build_parser(arguments: Sequence[str]) -> _Parser:
    """A parser that lists every subcommand, but knows the options only of the one that the arguments name."""
    parser = _Parser(prog="maggs", description="Periodic electrostatics on a Gauss-law lattice.")
    parser.add_argument("--version", action="version", version=f"maggs {maggs.__version__}")
    subparsers = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    chosen = next((word for word in arguments if not word.startswith("-")), None)
    for name, summary in _COMMANDS.items():
        subparser = subparsers.add_parser(name, help=summary, description=summary)
        if name == chosen:
            command = _import_command(name)
            command.add_arguments(subparser)
            subparser.set_defaults(run=command.run)
    return parser
