"""Salt is kept out of a nanopore by the image charges in the membrane, which is called dielectric exclusion."""

import warnings
from itertools import pairwise

import matplotlib.pyplot as plt
import numpy as np
from ase import Atoms
from options import parse_options

import maggs
from integrators import DensityProfile, MonteCarlo, Reservoir

DIAMETER, PORE_RADIUS, MOL_PER_LITRE = 4.0, 7.0, 1660.54

options = parse_options(__doc__)
side, sweeps = (20.0, 100) if options.quick else (40.0, 16_000)
if options.quick:
    warnings.filterwarnings("ignore", "the run is too short")

figure, axes = plt.subplots(figsize=(6, 3.6), layout="constrained")
for name, permittivity in {"no images": 78.5, "a membrane of ε = 2": 2.0}.items():
    membrane = maggs.DielectricSlab(center=0, thickness=30, inside=permittivity, outside=78.5, pore_radius=PORE_RADIUS)
    atoms = Atoms(charges=[], cell=(side, side, 90), pbc=True)
    bath = Reservoir(Atoms("NaCl", charges=[1, -1]), activity=0.0824, diameters=DIAMETER)  # about 0.1 mol/L
    sampler = MonteCarlo(atoms, 298.15, membrane, rng=0, obstacles=[membrane], moves=[bath])
    sampler.equilibrate(sweeps // 100)

    # Each stretch of the pore's axis has a profile of one bin: the cylinder that the ions' centres can reach.
    ends = np.linspace(-39, 39, 14)
    cylinder = {"center": (0, 0, 0), "axis": "z", "bins": [0, PORE_RADIUS - DIAMETER / 2], "interval": 2}
    stretches = [DensityProfile(sampler, between=between, **cylinder) for between in pairwise(ends)]
    sampler.run(sweeps)

    means, errors = MOL_PER_LITRE / 2 * np.array([(stretch.mean[0], stretch.error[0]) for stretch in stretches]).T
    axes.errorbar((ends[1:] + ends[:-1]) / 2, means, errors, label=name)
    print(f"{name}: {means[len(means) // 2]:.3f} mol/L of salt in the middle of the pore")
axes.axvspan(-15, 15, color="0.9", zorder=0)
axes.set(xlabel="position along the pore's axis (Å)", ylabel="salt (mol/L)", ylim=(0, None))
axes.set_title(f"NaCl in a pore of radius {PORE_RADIUS:g} Å, through a membrane (grey)")
axes.legend()
figure.savefig(options.output / "nanopore.png")
