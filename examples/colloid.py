"""Trivalent counter-ions round a charged colloid, with and without the image charges of its low permittivity."""

import warnings

import matplotlib.pyplot as plt
from ase import Atoms
from ase.constraints import FixAtoms
from electrolytes import scattered_ions
from options import parse_options

import maggs
from integrators import DensityProfile, MonteCarlo

DIAMETER, MOL_PER_LITRE = 4.0, 1660.54

options = parse_options(__doc__)
radius, charge, sweeps = (4.0, 6, 100) if options.quick else (10.0, 24, 12_000)
if options.quick:
    warnings.filterwarnings("ignore", "the run is too short")

figure, axes = plt.subplots(figsize=(6, 3.6), layout="constrained")
for name, permittivity in {"no images": 78.5, "a colloid of ε = 2": 2.0}.items():
    ball = maggs.DielectricSphere(center=(50, 50, 50), radius=radius, inside=permittivity, outside=78.5)
    atoms = Atoms("Au", [ball.center], charges=[-charge], cell=[100] * 3, pbc=True, constraint=FixAtoms([0]))
    atoms += scattered_ions([3] * (charge // 3), atoms.cell, DIAMETER, [ball])
    sampler = MonteCarlo(atoms, 298.15, ball, DIAMETER, rng=0, obstacles=[ball])
    sampler.equilibrate(sweeps // 10)
    contact = radius + DIAMETER / 2
    profile = DensityProfile(sampler, "La", center=0, range=(contact, contact + 12), bins=30)
    sampler.run(sweeps)

    mean, error = MOL_PER_LITRE * profile.mean, MOL_PER_LITRE * profile.error
    axes.errorbar(profile.centers - radius, mean, error, label=name)
    print(f"{name}: {mean[0]:.2f} ± {error[0]:.2f} mol/L at contact")
axes.set(xlabel="distance from the surface (Å)", ylabel="concentration (mol/L)")
axes.set_title(f"La³⁺ round a colloid of −{charge} e and radius {radius:g} Å")
axes.legend()
figure.savefig(options.output / "colloid.png")
