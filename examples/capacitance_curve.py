"""The differential capacitance of salt water between metal walls, by Monte Carlo beside Gouy–Chapman and Bikerman."""

import matplotlib.pyplot as plt
import numpy as np
from ase import Atoms, units
from options import parse_options

from integrators import Capacitance, MonteCarlo, Reservoir

GAP, SIDE, DIAMETER, PERMITTIVITY = 90.0, 50.0, 7.0, 78.5
MOLAR, ACTIVITY = 0.1, 0.092  # mol/L. The activity is an estimate for these spheres at that concentration.
KT, BULK = units.kB * 298.15, MOLAR * units.mol * 1e-27
FIELD_PER_CHARGE = 4 * np.pi * units.Hartree * units.Bohr / PERMITTIVITY  # V/Å for 1 e/Å²
MICROFARAD_PER_CM2 = 1602.2  # for 1 e/(V Å²)


def sampled_capacitance(voltage: float, sweeps: int) -> tuple[float, float]:
    """With its error, in e/(V Å²)."""
    sampler = MonteCarlo(
        Atoms(cell=(SIDE, SIDE, GAP), pbc=(True, True, False)),
        temperature_K=298.15,
        permittivity=PERMITTIVITY,
        rng=0,
        walls={"z": (0, GAP)},
        voltage={"z": voltage},
        moves=[Reservoir(Atoms("NaCl", charges=[1, -1]), ACTIVITY, DIAMETER)],
    )
    sampler.equilibrate(sweeps // 10)
    capacitance = Capacitance(sampler)
    sampler.run(sweeps)
    return capacitance.mean / SIDE**2, 0.0 if options.quick else capacitance.error / SIDE**2


def mean_field_curve(ion_size: float) -> tuple[np.ndarray, np.ndarray]:
    """Voltages and capacitances of two double layers in series. The ions' centres keep a radius from each wall."""
    potentials = np.linspace(1e-4, 0.4, 2000)  # at the ions' nearest plane
    excess = 4 * BULK * np.sinh(potentials / (2 * KT)) ** 2
    pressure = KT * (np.log1p(ion_size**3 * excess) / ion_size**3 if ion_size else excess)
    charges = np.sqrt(2 * pressure / FIELD_PER_CHARGE)
    voltages = 2 * potentials + FIELD_PER_CHARGE * charges * DIAMETER
    return voltages, np.gradient(charges, voltages)


options = parse_options(__doc__)
figure, axes = plt.subplots(figsize=(6, 3.6), layout="constrained")
for name, ion_size in {"Gouy–Chapman": 0.0, f"Bikerman, sites of {DIAMETER:g} Å": DIAMETER}.items():
    voltages, capacitances = mean_field_curve(ion_size)
    axes.plot(voltages, MICROFARAD_PER_CM2 * capacitances, "-" if ion_size else "--", label=name)
voltages = [0.2] if options.quick else np.arange(0, 1.01, 0.1)
sampled = MICROFARAD_PER_CM2 * np.array(
    [sampled_capacitance(volts, 40 if options.quick else 60_000) for volts in voltages]
)
for voltage, (mean, error) in zip(voltages, sampled, strict=True):
    print(f"{voltage:.1f} V: {mean:.1f} ± {error:.1f} µF/cm²")
axes.errorbar(voltages, *sampled.T, fmt="ko", markersize=4, label=f"Monte Carlo, spheres of {DIAMETER:g} Å")
axes.set(
    xlabel="voltage between the walls (V)",
    ylabel="differential capacitance (µF/cm²)",
    xlim=(-0.02, 1.02),
    ylim=(0, 110),
)
axes.set_title(f"A 1:1 salt at {MOLAR:g} mol/L")
axes.legend()
figure.savefig(options.output / "capacitance_curve.png")
