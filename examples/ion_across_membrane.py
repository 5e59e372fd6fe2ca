"""The energy of an ion on its way through a membrane, from the Born energy and the image charges."""

import matplotlib.pyplot as plt
import numpy as np
from ase import Atoms, units
from options import parse_options

import maggs

options = parse_options(__doc__)
membrane = maggs.DielectricSlab(center=0, thickness=30, inside=2, outside=78.54)
ion = Atoms("K", charges=[1], cell=[60, 60, 80], pbc=True)
ion.calc = maggs.MaggsCalculator(permittivity=membrane, born_radii=2.0, spacing=1.0)

heights, energies = np.linspace(-30, 0, 4 if options.quick else 61), []
for height in heights:
    ion.positions[0, 2] = height
    energies.append(ion.get_potential_energy())
profile = (np.array(energies) - energies[0]) / (units.kJ / units.mol)
born = units.Hartree * units.Bohr / (2 * 2.0) * (1 / 2 - 1 / 78.54) / (units.kJ / units.mol)
print(f"barrier {profile[-1]:.1f} kJ/mol; Born's formula for an endless membrane gives {born:.1f}")

figure, axes = plt.subplots(figsize=(6, 3.4), layout="constrained")
axes.axvspan(-15, 15, color="0.92", label="membrane")
axes.plot(np.append(heights, -heights[::-1]), np.append(profile, profile[::-1]), label="maggs")
axes.axhline(born, color="k", linestyle=":", label="Born's formula")
axes.set(xlabel="z (Å)", ylabel="energy (kJ/mol)")
axes.legend(loc="lower center")
figure.savefig(options.output / "ion_across_membrane.png")
