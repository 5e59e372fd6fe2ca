"""The short-range part of Tosi and Fumi's potential for NaCl, which the molten-salt examples share."""

from functools import partial
from pathlib import Path

import ase.io
import numpy as np
from ase import Atoms, units

from integrators import ShortRange

# V = A exp[B (σ − r)] − C / r⁶ − D / r⁸ in kJ/mol and Å, for Na–Na, Na–Cl and Cl–Cl.
B, CUTOFF = 3.1546, 7.0
A, SIGMA, C, D = np.array(
    [[25.4435, 2.340, 101.1719, 48.1771], [20.3548, 2.755, 674.4798, 837.0777], [15.2661, 3.170, 6985.6841, 14031.5897]]
).T


def molten_salt() -> Atoms:
    """216 ions at 1200 K, with charges and momenta."""
    return ase.io.read(Path(__file__).resolve().parents[1] / "data" / "molten_nacl.xyz")


def pair_energy(kind: int, r: np.ndarray) -> np.ndarray:
    """Switched off over the last 1 Å before the cutoff."""
    t = np.clip(CUTOFF - r, 0, 1)
    bare = A[kind] * np.exp(B * (SIGMA[kind] - r)) - C[kind] / r**6 - D[kind] / r**8
    return bare * t * t * (3 - 2 * t) * units.kJ / units.mol


class TosiFumi(ShortRange):
    def __init__(self) -> None:
        pairs = ("Na", "Na"), ("Na", "Cl"), ("Cl", "Cl")
        super().__init__({pair: partial(pair_energy, kind) for kind, pair in enumerate(pairs)}, CUTOFF)
