"""Molten NaCl by Maxwell dynamics, beside ASE's Langevin dynamics with the calculator."""

import matplotlib.pyplot as plt
import numpy as np
from ase import units
from ase.calculators.mixing import SumCalculator
from ase.md.langevin import Langevin
from options import parse_options
from structure import pair_distributions
from tosi_fumi import TosiFumi, molten_salt

import maggs
from integrators import MaxwellDynamics

options = parse_options(__doc__)
thermostat = {
    "timestep": 4 * units.fs,
    "temperature_K": 1200,
    "friction": 0.002 / units.fs,
    "rng": np.random.default_rng(0),
}
local, summed, coulomb = molten_salt(), molten_salt(), maggs.MaggsCalculator()
local.calc, summed.calc = TosiFumi(), SumCalculator([TosiFumi(), coulomb])
runs = {
    "Maxwell dynamics": (MaxwellDynamics(local, **thermostat), "C0-"),
    "calculator": (Langevin(summed, fixcm=False, **thermostat), "k:"),
}

edges = np.linspace(2, 9, 71)
figure, axes = plt.subplots(figsize=(6, 3.4), layout="constrained")
for name, (dynamics, style) in runs.items():
    energies, distributions = [], []
    for _ in range(2 if options.quick else 400):
        dynamics.run(10)
        energies.append(coulomb.get_potential_energy(dynamics.atoms))
        distributions.append(pair_distributions(dynamics.atoms, edges))
    print(f"{name}: mean Coulomb energy {np.mean(energies):.1f} eV")
    axes.plot((edges[1:] + edges[:-1]) / 2, np.mean(distributions, axis=0).T, style, label=[name, None])
axes.set(xlabel="r (Å)", ylabel="g(r) of unlike and like ions", title="Molten NaCl at 1200 K")
axes.legend()
figure.savefig(options.output / "maxwell_molten_salt.png")
