"""Maxwell dynamics of a polyelectrolyte in a slit. Metal walls draw it in by its images, and oily ones repel it."""

import matplotlib.pyplot as plt
import numpy as np
from ase import Atoms, units
from ase.constraints import FixAtoms
from options import parse_options

import maggs
from integrators import MaxwellDynamics, ShortRange, fene, wca

BEADS, SIGMA, SIDE, PERIOD, KT = 16, 3.55, 42.0, 32.0, units.kB * 298.15


def chain_in_a_slit() -> Atoms:
    """A plane of fixed beads at z = 0, and its periodic image, hold the ions out of the wall."""
    turns = 2 * np.pi * np.arange(BEADS) / (BEADS + 2)
    ring = np.column_stack([9.9 * np.cos(turns), 9.9 * np.sin(turns), np.full(BEADS, PERIOD / 2)])
    atoms = Atoms(f"C{BEADS}", ring, charges=[-1] * BEADS, cell=(SIDE, SIDE, PERIOD), pbc=True)
    atoms += Atoms(f"Na{BEADS}", ring + np.array([0, 0, 5]), charges=[1] * BEADS)
    atoms += Atoms("He144", np.indices((12, 12, 1)).reshape(3, -1).T * SIDE / 12, charges=[0] * 144)
    atoms.constraints = FixAtoms(mask=atoms.symbols == "He")
    atoms.set_masses([50] * len(atoms))
    pairs = {pair: wca(SIGMA, KT) for pair in [("C", "C"), ("C", "Na"), ("Na", "Na")]}
    pairs |= {(symbol, "He"): wca(5.0, KT) for symbol in ("C", "Na")}
    bonds = [(bead, bead + 1) for bead in range(BEADS - 1)]
    atoms.calc = ShortRange(pairs, bonds=[(fene(30 * KT / SIGMA**2, 1.5 * SIGMA), bonds)])
    return atoms


options = parse_options(__doc__)
figure, axes = plt.subplots(figsize=(6, 3.4), layout="constrained")
for name, permittivity in {"metal": 1e5, "no images": 78.5, "ε = 2": 2.0}.items():
    atoms, wall = chain_in_a_slit(), maggs.DielectricSlab(center=0, thickness=5, inside=permittivity, outside=78.5)
    dynamics = MaxwellDynamics(atoms, 15 * units.fs, 298.15, wall, accuracy=0.02, rng=0, friction=2e-4 / units.fs)
    frames = [atoms.positions[:BEADS, 2].copy() for _ in dynamics.irun(100 if options.quick else 100_000)]
    distances = PERIOD / 2 - 2.5 - np.abs(np.ravel(frames[len(frames) // 10 :]) - PERIOD / 2)
    print(f"{name}: the beads are {distances.mean():.1f} Å from the nearer wall, on average")
    axes.hist(distances, np.linspace(1.5, 13.5, 31), density=True, histtype="step", label=name)
axes.set(xlabel="distance from the wall (Å)", ylabel="density of beads (1/Å)", title="A polyelectrolyte in a slit")
axes.legend()
figure.savefig(options.output / "chain_at_a_wall.png")
