"""The potential and the ions across a charged Pt(111) slab in salt water."""

import matplotlib.pyplot as plt
import numpy as np
from ase.build import fcc111
from options import parse_options

import maggs

options = parse_options(__doc__)
slab = fcc111("Pt", (2, 2, 4))  # periodic in its plane, and open along z
slab.set_initial_charges(-0.015 * np.isin(slab.get_tags(), [1, 4]))  # on the two outer layers
calculator = maggs.MaggsCalculator(
    permittivity=maggs.Cavity(),
    electrolyte=maggs.Electrolyte({+1: 0.1, -1: 0.1}),
    spacing=0.5 if options.quick else None,
    padding=30,
)
z, potential, permittivity, ions = calculator.get_maps(slab).planar_mean()
area = np.linalg.norm(np.cross(*slab.cell[:2]))
screening = np.trapezoid(ions[+1] - ions[-1], z) * area * 6.022e-4  # mol/L to ions per Å³
print(f"the slab carries {slab.get_initial_charges().sum():.3f} e, and the ions within 30 Å {screening:+.3f} e")

figure, (top, bottom) = plt.subplots(2, figsize=(6.4, 4.8), sharex=True, layout="constrained")
top.plot(z, 1000 * potential)
top.set(ylabel="potential (mV)")
bottom.plot(z, ions[+1], label="cations")
bottom.plot(z, ions[-1], label="anions")
bottom.set(xlabel="z (Å)", ylabel="concentration (mol/L)")
for axes in (top, bottom):
    axes.axvspan(*z[permittivity < 40][[0, -1]], color="0.92", label="Pt(111)")
bottom.legend()
figure.savefig(options.output / "charged_slab.png")
