"""From a GROMACS topology and trajectory to a picture of the mean potential. The files come from MDAnalysisTests."""

import matplotlib.pyplot as plt
import MDAnalysis
import numpy as np
from MDAnalysisTests.datafiles import TPR_xvf, XTC_sub_sol
from options import parse_options

import maggs
from maggs.analysis import PotentialMap, SiteField

options = parse_options(__doc__)
universe = MDAnalysis.Universe(TPR_xvf, XTC_sub_sol)  # cobrotoxin in water
protein = universe.select_atoms("protein")
analysis = PotentialMap(universe.atoms, spacing=2.0 if options.quick else 0.5, smearing=2.0, center=protein).run()
results, profile = analysis.results, analysis.profile("z")
maggs.write_map(options.output / "cobrotoxin.mrc", results.potential, results.cell, label="mean potential in V")

carbonyl = protein.residues[10].atoms.select_atoms("name C", "name O")
stark = SiteField(universe.atoms - protein.residues[10].atoms, carbonyl, bonds=[(0, 1)]).run()
print(f"field along a backbone C=O bond: {100 * stark.results.projections.mean():.1f} MV/cm")

figure, (picture, curve) = plt.subplots(1, 2, figsize=(9.5, 3.9), layout="constrained")
plane, extent = results.potential[len(results.potential) // 2], (0, results.cell[1, 1], 0, results.cell[2, 2])
limit = np.abs(plane).max()
figure.colorbar(
    picture.imshow(plane.T, "RdBu", vmin=-limit, vmax=limit, origin="lower", extent=extent), label="potential (V)"
)
picture.set(xlabel="y (Å)", ylabel="z (Å)")
curve.plot(profile.position, profile.potential)
curve.fill_between(profile.position, profile.potential - profile.error, profile.potential + profile.error, alpha=0.3)
curve.set(xlabel="z (Å)", ylabel="planar mean (V)")
figure.savefig(options.output / "trajectory_potential.png")
