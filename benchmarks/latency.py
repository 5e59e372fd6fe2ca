"""Small systems, the first call after installing, and the command's start."""

import sys
import tempfile
from functools import partial
from pathlib import Path

from ase.build import bulk

import maggs
from benchmarks.measure import Report, in_turns, run_process, say, seconds

FIRST_CALL = """
import ase.build, maggs
atoms = ase.build.bulk("NaCl", "rocksalt", a=5.64, cubic=True) * 2
atoms.set_initial_charges([1, -1] * 32)
atoms.rattle(0.3)
maggs.MaggsCalculator().get_forces(atoms)
"""


def run(report: Report) -> None:
    atoms = bulk("NaCl", "rocksalt", a=5.64, cubic=True) * 2
    atoms.set_initial_charges([1, -1] * 32)
    atoms.rattle(0.3)
    atoms.calc = maggs.MaggsCalculator()

    def step() -> None:
        atoms.positions += 1e-4
        atoms.get_forces()

    say(f"forces on 64 ions, through ASE: {1e3 * in_turns([step], 1000)[0]:.2f} ms")
    with tempfile.TemporaryDirectory() as folder:
        ion = Path(folder) / "ion.pqr"
        ion.write_text("ATOM 1 NA NA 1 0.0 0.0 0.0 1.0 3.0\n")
        commands = {"the calculator": ["-c", FIRST_CALL], "maggs solve": ["-m", "maggs", "solve", ion, "--salt", "0.1"]}
        for number, (name, arguments) in enumerate(commands.items()):
            call = partial(run_process, [sys.executable, *arguments], NUMBA_CACHE_DIR=f"{folder}/{number}")
            say(
                f"a process that uses {name}: {seconds(call):.1f} s the first time, then {in_turns([call], 3)[0]:.2f} s"
            )
    say(f"maggs --help: {in_turns([partial(run_process, [sys.executable, '-m', 'maggs', '--help'])], 3)[0]:.2f} s")
