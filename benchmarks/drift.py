"""How fast rigid water gains energy under Maxwell dynamics, without a thermostat."""

import numpy as np
from ase import Atoms, units
from ase.constraints import FixBondLengths
from scipy.spatial.transform import Rotation

from benchmarks.measure import Report, say
from integrators import MaxwellDynamics, ShortRange, lennard_jones

MOLECULES = 216
TIMESTEP = 2.0  # fs
STEPS = 10_000
KT = units.kB * 300


def run(report: Report) -> None:
    atoms, bonds = spce_water()
    MaxwellDynamics(atoms, units.fs, 300, friction=0.03 / units.fs, exclusions=bonds, rng=0).run(1000)
    dynamics = MaxwellDynamics(atoms, TIMESTEP * units.fs, exclusions=bonds)
    rows = []
    for _ in range(STEPS // 20):
        dynamics.run(20)
        nanoseconds = dynamics.nsteps * TIMESTEP * 1e-6
        rows.append((nanoseconds, dynamics.get_total_energy() / (MOLECULES * KT), atoms.get_temperature()))
    times, energies, temperatures = np.transpose(rows)
    drift, _ = np.polyfit(times, energies, 1)
    say(f"{drift:.2f} kT a molecule a ns, over {1e3 * times[-1]:.0f} ps at {temperatures.mean():.0f} K")


def spce_water() -> tuple[Atoms, list[tuple[int, int]]]:
    """Rigid molecules in random poses on a cubic lattice, and the three bonds of each."""
    angle = np.radians(109.47)
    molecule = np.array([(0, 0, 0), (1, 0, 0), (np.cos(angle), np.sin(angle), 0)])
    sites = 3.105 * np.indices((6, 6, 6)).reshape(3, -1).T
    turns = Rotation.random(MOLECULES, random_state=0)
    positions = np.vstack([turn.apply(molecule) + site for turn, site in zip(turns, sites, strict=True)])
    charges = [-0.8476, 0.4238, 0.4238] * MOLECULES
    atoms = Atoms("OHH" * MOLECULES, positions, charges=charges, cell=[18.63] * 3, pbc=True)
    bonds = [(3 * n + i, 3 * n + j) for n in range(MOLECULES) for i, j in ((0, 1), (0, 2), (1, 2))]
    atoms.constraints = FixBondLengths(bonds)
    atoms.calc = ShortRange({("O", "O"): lennard_jones(3.166, 0.006738)}, cutoff=9.0)
    return atoms, bonds
