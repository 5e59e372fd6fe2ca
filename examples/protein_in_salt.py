"""The potential of adenylate kinase in 0.15 M salt. The structure comes from the package MDAnalysisTests."""

import matplotlib.pyplot as plt
import numpy as np
from ase import units
from MDAnalysisTests.datafiles import PQR
from options import parse_options

import maggs

options = parse_options(__doc__)
atoms = maggs.read_pqr(PQR)
calculator = maggs.MaggsCalculator(
    permittivity=maggs.Cavity(surface="molecular"),
    electrolyte=maggs.Electrolyte({+1: 0.15, -1: 0.15}),
    spacing=0.7 if options.quick else None,
)
print(f"solvation energy {calculator.get_solvation_energy(atoms) / (units.kJ / units.mol):.0f} kJ/mol")
maps = calculator.get_maps(atoms)
maggs.write_map(options.output / "protein.mrc", maps.potential, maps.cell, maps.origin, label="potential in V")

middle = len(maps.potential) // 2
y, z = (maps.origin[a] + np.linspace(0, maps.cell[a, a], maps.potential.shape[a], endpoint=False) for a in (1, 2))
panels = {
    "potential (kT/e)": (maps.potential / (units.kB * 298.15), {"cmap": "RdBu", "vmin": -2, "vmax": 2}),
    "cations (mol/L)": (maps.concentrations[+1], {"cmap": "YlGnBu", "vmin": 0, "vmax": 0.6}),
}
figure, row = plt.subplots(1, 2, figsize=(9.5, 3.9), layout="constrained")
for axes, (label, (values, style)) in zip(row, panels.items(), strict=True):
    solvent = np.ma.masked_where(maps.permittivity[middle] < 5, values[middle])
    figure.colorbar(axes.pcolormesh(y, z, solvent.T, **style), label=label)
    axes.set(xlabel="y (Å)", ylabel="z (Å)", aspect="equal", facecolor="0.6")
figure.savefig(options.output / "protein_in_salt.png")
