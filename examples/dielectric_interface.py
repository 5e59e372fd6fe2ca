"""Monte Carlo of ions between hard walls. A wall of low permittivity repels them by their images."""

import matplotlib.pyplot as plt
import numpy as np
from electrolytes import salt_on_a_lattice
from options import parse_options

import maggs
from integrators import MonteCarlo

options = parse_options(__doc__)
figure, axes = plt.subplots(figsize=(6, 3.4), layout="constrained")
for wall_permittivity in (78.5, 2.0):
    atoms = salt_on_a_lattice(side=4, molar=0.5)
    gap = atoms.cell[2, 2]
    atoms.cell[2, 2] += 10
    wall = maggs.DielectricSlab(center=gap + 5, thickness=10, inside=wall_permittivity, outside=78.5)
    sampler = MonteCarlo(atoms, 298.15, wall, diameters=4.25, rng=0, walls={"z": (0, gap)}, spacing=1.5)
    sampler.equilibrate(10 if options.quick else 500)
    heights = np.concatenate([atoms.positions[:, 2].copy() for _ in sampler.irun(30 if options.quick else 20_000)])
    density, edges = np.histogram(np.minimum(heights, gap - heights), 20, (4.25 / 2, gap / 2))
    print(f"wall of ε = {wall_permittivity}: {density[0] / density.mean():.2f} of the mean density at contact")
    axes.stairs(density / density.mean(), edges, baseline=None, label=f"wall of ε = {wall_permittivity:g}")
axes.set(xlabel="distance from the wall (Å)", ylabel="density of ions over its mean")
axes.legend()
figure.savefig(options.output / "dielectric_interface.png")
