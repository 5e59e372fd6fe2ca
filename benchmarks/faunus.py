"""The real peer for sampling: Faunus's Ewald Monte Carlo of hard spheres, run as a process.

Its splined potentials cannot hold a hard core, so they stay off.
"""

import json
import shutil
import sys
import tempfile
from pathlib import Path
from typing import NamedTuple

import numpy as np
from ase import Atoms, units

from benchmarks.measure import run_process, seconds

PROGRAM = shutil.which("faunus", path=Path(sys.executable).parent) or shutil.which("faunus")


class Settings(NamedTuple):
    cutoff: float
    step: float


_INPUT = """
atoms:
  - {{name: Na, charge: 1.0, sigma: {diameter}, mass: 1.0}}
  - {{name: Cl, charge: -1.0, sigma: {diameter}, mass: 1.0}}
molecules:
  - {{name: Na, atoms: [Na], atomic: true}}
  - {{name: Cl, atoms: [Cl], atomic: true}}
system:
  cell: !Cuboid {lengths}
  medium: {{temperature: 298.15, permittivity: !Fixed 78.5}}
  blocks:
    - {{molecule: Na, N: {pairs}, insert: !Manual {cations}}}
    - {{molecule: Cl, N: {pairs}, insert: !Manual {anions}}}
  energy:
    - !Nonbonded
      default: [!HardSphere {{mixing: Arithmetic}}]
    - !Ewald {{cutoff: {cutoff}, accuracy: 0.005}}
analysis:
  - !Energy {{file: energy.csv, frequency: !Every {interval}}}
propagate:
  seed: !Fixed 1
  criterion: Metropolis
  steps: {sweeps}
  collections:
    - !Deterministic
      moves:
        - !TranslateAtom {{molecule: Na, dp: {step}, repeat: {pairs}}}
        - !TranslateAtom {{molecule: Cl, dp: {step}, repeat: {pairs}}}
"""


def run_faunus(
    atoms: Atoms, diameter: float, settings: Settings, sweeps: int, record: bool
) -> tuple[float, np.ndarray]:
    """The seconds that the process took on one thread, and its energy after each sweep, in eV."""
    positions, charges = (atoms.get_scaled_positions() - 0.5) @ atoms.cell, atoms.get_initial_charges()
    text = _INPUT.format(
        diameter=diameter,
        lengths=atoms.cell.lengths().tolist(),
        pairs=len(atoms) // 2,
        cations=json.dumps(positions[charges > 0].tolist()),
        anions=json.dumps(positions[charges < 0].tolist()),
        interval=1 if record else 2 * sweeps + 1,
        sweeps=sweeps,
        **settings._asdict(),
    )
    with tempfile.TemporaryDirectory() as name:
        (Path(name) / "input.yaml").write_text(text)
        time = seconds(
            lambda: run_process([PROGRAM, "run", "--input", "input.yaml"], Path(name), RAYON_NUM_THREADS="1")
        )
        rows = np.genfromtxt(Path(name) / "energy.csv", delimiter=",", names=True) if record else {"total": []}
    return time, np.asarray(rows["total"])[1::2] * units.kJ / units.mol  # it writes a row after each kind of ion
