"""The titration curve of a weak polyacid in salt water. Each pH is a sampler of its own, run in another process."""

from concurrent.futures import ProcessPoolExecutor
from functools import partial

import matplotlib.pyplot as plt
import numpy as np
from ase import Atoms, units
from options import parse_options

from integrators import MonteCarlo, Reservoir, ShortRange, Titration, fene, wca

BEADS, PKA, SIGMA, KT = 30, 4.5, 3.55, units.kB * 298.15


def polyacid(ph: float, activity: float) -> MonteCarlo:
    """Kremer and Grest's chain, with a site on every bead."""
    positions = np.outer(np.arange(BEADS), [0.97 * SIGMA, 0, 0])
    atoms = Atoms(f"C{BEADS}", positions, charges=np.zeros(BEADS), cell=[130] * 3, pbc=True)
    bonds = [(bead, bead + 1) for bead in range(BEADS - 1)]
    atoms.calc = ShortRange(pairs=wca(SIGMA, KT), bonds=[(fene(30 * KT / SIGMA**2, 1.5 * SIGMA), bonds)])
    moves = [Titration(range(BEADS), PKA, ph, "Na"), Reservoir(Atoms("NaCl", charges=[1, -1]), activity)]
    return MonteCarlo(atoms, temperature_K=298.15, permittivity=78.5, rng=round(10 * ph), moves=moves)


def measure(sampler: MonteCarlo, sweeps: int) -> np.ndarray:
    """The share of charged beads, and the radius of gyration."""
    sampler.equilibrate(sweeps // 5)
    chains = (sampler.atoms[:BEADS] for _ in sampler.irun(sweeps))
    share, square = np.mean([(-c.get_initial_charges().mean(), c.positions.var(axis=0).sum()) for c in chains], axis=0)
    return np.array([share, np.sqrt(square)])


if __name__ == "__main__":
    options = parse_options(__doc__)
    phs, fine = np.linspace(2.5, 9, 3 if options.quick else 14), np.linspace(2.5, 9, 200)
    figure, (left, right) = plt.subplots(1, 2, figsize=(7.5, 3.4), layout="constrained")
    left.plot(fine, 1 / (1 + 10 ** (PKA - fine)), "k--", linewidth=1, label="lone sites")
    for activity in (0.01, 0.1):
        samplers = [polyacid(ph, activity) for ph in phs]
        with ProcessPoolExecutor() as pool:  # or a dask.distributed client's get_executor()
            shares, radii = np.transpose(
                list(pool.map(partial(measure, sweeps=50 if options.quick else 4000), samplers))
            )
        print(f"in {activity} mol/L of salt, half the sites are charged at pH {np.interp(0.5, shares, phs):.2f}")
        left.plot(phs, shares, "o-", label=f"{activity} mol/L of salt")
        right.plot(phs, radii, "o-")
    left.set(xlabel="pH", ylabel="share of charged sites")
    right.set(xlabel="pH", ylabel="radius of gyration (Å)")
    left.legend()
    figure.savefig(options.output / "titration_curve.png")
