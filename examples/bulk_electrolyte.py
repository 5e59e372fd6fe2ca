"""Monte Carlo of the restricted primitive model at 1 mol/L."""

import matplotlib.pyplot as plt
import numpy as np
from ase import units
from electrolytes import salt_on_a_lattice
from options import parse_options
from structure import pair_distributions

from integrators import MonteCarlo

options = parse_options(__doc__)
atoms = salt_on_a_lattice(side=6, molar=1.0)
sampler = MonteCarlo(atoms, temperature_K=298.15, permittivity=78.5, diameters=4.25, rng=np.random.default_rng(0))
sampler.equilibrate(50 if options.quick else 300)

edges, energies, distributions = np.linspace(4.25, 16, 40), [], []
sampler.attach(lambda: energies.append(sampler.get_coulomb_energy() / (len(atoms) * units.kB * 298.15)), 10)
sampler.attach(lambda: distributions.append(pair_distributions(atoms, edges)), 5)
sampler.run(100 if options.quick else 10_000, progress=not options.quick)
print(f"U/NkT = {np.mean(energies):.4f} (Rasaiah, Card and Valleau: -0.5516); acceptance {sampler.acceptance:.2f}")

figure, axes = plt.subplots(figsize=(6, 3.4), layout="constrained")
axes.plot((edges[1:] + edges[:-1]) / 2, np.mean(distributions, axis=0).T, label=["like charges", "unlike charges"])
axes.set(xlabel="r (Å)", ylabel="g(r)", title="Restricted primitive model, 1 mol/L")
axes.legend()
figure.savefig(options.output / "bulk_electrolyte.png")
