"""The short-range part of Tosi and Fumi's potential for NaCl, which the molten-salt examples share."""

from pathlib import Path
from typing import ClassVar

import ase.io
import numpy as np
from ase import Atoms, units
from ase.calculators.calculator import Calculator

# V = A exp[B (σ − r)] − C / r⁶ − D / r⁸ in kJ/mol and Å, for Na–Na, Na–Cl and Cl–Cl.
B = 3.1546
A, SIGMA, C, D = np.array(
    [[25.4435, 2.340, 101.1719, 48.1771], [20.3548, 2.755, 674.4798, 837.0777], [15.2661, 3.170, 6985.6841, 14031.5897]]
).T


def molten_salt() -> Atoms:
    """216 ions at 1200 K, with charges and momenta."""
    return ase.io.read(Path(__file__).resolve().parents[1] / "data" / "molten_nacl.xyz")


class TosiFumi(Calculator):
    """For a cubic cell. The potential is switched off over the last 1 Å before half the cell's side."""

    implemented_properties: ClassVar[list[str]] = ["energy", "free_energy", "forces"]

    def calculate(self, atoms: Atoms, properties: list[str], system_changes: list[str]) -> None:
        super().calculate(atoms)
        side, (i, j) = atoms.cell[0, 0], np.triu_indices(len(atoms), 1)
        cutoff = min(side / 2, 7.0)
        d = atoms.positions[i] - atoms.positions[j]
        d -= side * np.round(d / side)
        r = np.sqrt(np.einsum("pa,pa->p", d, d))
        i, j, d, r = (values[r < cutoff] for values in (i, j, d, r))
        kind = (atoms.numbers[i] == 17).astype(int) + (atoms.numbers[j] == 17)
        repulsion, sixth, eighth = A[kind] * np.exp(B * (SIGMA[kind] - r)), C[kind] / r**6, D[kind] / r**8
        bare, slope = repulsion - sixth - eighth, -B * repulsion + (6 * sixth + 8 * eighth) / r
        t = np.clip(cutoff - r, 0, 1)
        switch, switch_slope = t * t * (3 - 2 * t), -6 * t * (1 - t)
        pulls = d * ((slope * switch + bare * switch_slope) / r)[:, None]
        forces = np.column_stack([np.bincount(j, p, len(atoms)) - np.bincount(i, p, len(atoms)) for p in pulls.T])
        energy = (bare * switch).sum() * units.kJ / units.mol
        self.results = {"energy": energy, "free_energy": energy, "forces": forces * units.kJ / units.mol}
