"""Molten NaCl under ASE's velocity Verlet, with maggs for the Coulomb part. The total energy stays constant."""

import matplotlib.pyplot as plt
import numpy as np
from ase import units
from ase.calculators.mixing import SumCalculator
from ase.md.verlet import VelocityVerlet
from options import parse_options
from tosi_fumi import TosiFumi, molten_salt
from tqdm import tqdm

import maggs

options = parse_options(__doc__)
atoms, coulomb = molten_salt() * (2, 2, 3), maggs.MaggsCalculator()
print(f"{len(atoms)} ions: Coulomb energy {coulomb.get_potential_energy(atoms):.3f} eV")
print(f"Coulomb pressure {-coulomb.get_stress(atoms)[:3].mean() / units.GPa:.3f} GPa")

atoms.calc = SumCalculator([coulomb, TosiFumi()])
dynamics, rows = VelocityVerlet(atoms, 2 * units.fs), []
steps = 50 if options.quick else 500
for _ in tqdm(dynamics.irun(steps), total=steps + 1, unit="step", disable=options.quick):
    rows.append((dynamics.get_time() / (1000 * units.fs), atoms.get_potential_energy(), atoms.get_total_energy()))
time, potential, total = np.transpose(rows)
print(f"over {time[-1]:g} ps the potential energy spans {np.ptp(potential):.3f} eV, the total {np.ptp(total):.4f} eV")

figure, axes = plt.subplots(figsize=(6, 3.4), layout="constrained")
axes.plot(time, potential - potential[0], label="potential")
axes.plot(time, total - total[0], label="total")
axes.set(xlabel="time (ps)", ylabel="change of energy (eV)", title="Molten NaCl")
axes.legend()
figure.savefig(options.output / "molten_salt.png")
print(f"wrote {options.output / 'molten_salt.png'}")
