"""The `maggs` command."""

import argparse
import sys
from collections.abc import Sequence
from typing import NoReturn

from maggs._version import __version__
from maggs.cli import solve, trajectory, validate
from maggs.solvers import ConvergenceError

__all__ = ["main"]


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"{self.prog}: error: {message} (see {self.prog} --help)\n")


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command, and return its exit status: 0 on success, 1 on a failure, 2 on wrong usage."""
    parser = _Parser(prog="maggs", description="Periodic electrostatics on a Gauss-law lattice.")
    parser.add_argument("--version", action="version", version=f"maggs {__version__}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for module in (solve, trajectory, validate):
        summary = module.__doc__ or ""
        command = commands.add_parser(module.__name__.rpartition(".")[2], help=summary, description=summary)
        module.add_arguments(command)
        command.set_defaults(run=module.run)
    options = parser.parse_args(arguments)
    try:
        return int(options.run(options))
    except (ValueError, OSError, ImportError, MemoryError, ConvergenceError) as error:
        print(f"maggs: error: {' '.join(str(error).split()) or type(error).__name__}", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        print("maggs: interrupted", file=sys.stderr)
        return 130
