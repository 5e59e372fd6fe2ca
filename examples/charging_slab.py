"""The charge of a gold slab against its potential in two electrolytes, with GPAW, beside Gouy and Chapman's theory."""

import matplotlib.pyplot as plt
import numpy as np
from ase import units
from ase.build import fcc111
from gpaw import GPAW, PW
from options import parse_options

import maggs
from maggs.dft import GPAWSolvent

WATER = 78.36
KT = units.kB * 298.15
MICROCOULOMB_PER_CM2 = 1e-6 * units.C / (1e8) ** 2  # in e/Å²

options = parse_options(__doc__)
slab = fcc111("Au", (1, 1, 3), vacuum=6.0)
area = 2 * slab.cell.area(2)  # Both faces are wet.
charges = np.array([-0.03, 0, 0.03] if options.quick else [-0.04, -0.02, -0.007, 0, 0.007, 0.02, 0.04])


def electrode_potential(charge, molar):
    solvent = GPAWSolvent(WATER, maggs.Electrolyte({+1: molar, -1: molar}))
    slab.calc = GPAW(mode=PW(350), xc="PBE", kpts=(6, 6, 1), charge=charge, extensions=[solvent], txt=None)
    slab.get_potential_energy()
    return solvent.electrode_potential


def diffuse_drop(surface_charge, molar):
    """Gouy and Chapman's potential across the ions' cloud, in V, for a `surface_charge` in e/Å²."""
    permittivity = WATER / (4 * np.pi * units.Hartree * units.Bohr)
    ions_per_volume = molar * units.mol / 1e27
    return 2 * KT * np.arcsinh(surface_charge / np.sqrt(8 * permittivity * KT * ions_per_volume))


potentials = {molar: np.array([electrode_potential(charge, molar) for charge in charges]) for molar in (1.0, 0.01)}
# One straight line, through the points at 1 mol/L, stands for the gap between the metal and the ions.
slope, zero_charge = np.polyfit(charges / area, potentials[1.0] - diffuse_drop(charges / area, 1.0), 1)
print(f"the potential of zero charge is {zero_charge:.2f} V against the bulk of the electrolyte")
print(f"the capacitance of the gap is {1 / slope / MICROCOULOMB_PER_CM2:.1f} µF/cm²")

figure, axes = plt.subplots(figsize=(5.5, 4), layout="constrained")
line = np.linspace(charges[0], charges[-1], 200) / area
for molar, values in potentials.items():
    (points,) = axes.plot(values, charges / area / MICROCOULOMB_PER_CM2, "o", label=f"{molar:g} mol/L")
    theory = zero_charge + slope * line + diffuse_drop(line, molar)
    axes.plot(theory, line / MICROCOULOMB_PER_CM2, color=points.get_color(), linewidth=1)
axes.set(xlabel="electrode potential (V)", ylabel="surface charge (µC/cm²)")
axes.legend(title="points: DFT\nlines: Gouy–Chapman–Stern")
figure.savefig(options.output / "charging_slab.png")
