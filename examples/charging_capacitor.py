"""Molten NaCl between two electrodes. The voltage is switched on, and then reversed, and the electrodes charge."""

from dataclasses import replace

import matplotlib.pyplot as plt
import numpy as np
from ase import Atoms, units
from ase.build import bulk
from ase.calculators.mixing import SumCalculator
from ase.constraints import FixAtoms
from ase.md.langevin import Langevin
from options import parse_options

import maggs
from integrators import ShortRange, wca

TEMPERATURE, VOLTAGE, STEP = 1400, 3.0, 4 * units.fs

options = parse_options(__doc__)
salt = bulk("NaCl", "rocksalt", a=6.3, cubic=True) * (3, 3, 5)
salt.set_initial_charges(np.where(salt.symbols == "Na", 1, -1))
side, top = salt.cell[0, 0], salt.positions[:, 2].max()
sheet = np.indices((10, 10, 1)).reshape(3, -1).T * side / 10
atoms = Atoms("C200", np.vstack([np.add(sheet, (0, 0, z)) for z in (-2.8, top + 2.8)]), cell=salt.cell) + salt
atoms.pbc = (True, True, False)
atoms.set_constraint(FixAtoms(range(200)))

low, high = maggs.Conductor(range(100), potential=0), maggs.Conductor(range(100, 200), potential=0)
electrostatics = maggs.MaggsCalculator(conductors=[low, high])
atoms.calc = SumCalculator([electrostatics, ShortRange(pairs=wca(sigma=2.75, epsilon=0.15))])
dynamics = Langevin(
    atoms, STEP, temperature_K=TEMPERATURE, friction=0.002 / units.fs, fixcm=False, rng=np.random.default_rng(0)
)
steps = 10 if options.quick else 1500
dynamics.run(steps)  # which melts the crystal

voltages = np.repeat([0, VOLTAGE, VOLTAGE, -VOLTAGE, -VOLTAGE], steps)
charges = []
for voltage in voltages:
    electrostatics.set(conductors=[low, replace(high, potential=voltage)])
    dynamics.run(1)
    charges.append(electrostatics.get_charges()[100:200].sum() / side**2 * 1602.2)

print(f"{np.mean(charges[2 * steps : 3 * steps]):.1f} µC/cm² at {VOLTAGE:g} V")
times = np.arange(len(charges)) * STEP / (1000 * units.fs)
figure, (upper, lower) = plt.subplots(2, sharex=True, height_ratios=(1, 3), figsize=(6, 3.8), layout="constrained")
upper.plot(times, voltages, "k")
upper.set(ylabel="voltage (V)", title="Molten NaCl between two electrodes")
lower.plot(times, charges, linewidth=0.8)
lower.set(xlabel="time (ps)", ylabel="charge on the upper one (µC/cm²)")
figure.savefig(options.output / "charging_capacitor.png")
