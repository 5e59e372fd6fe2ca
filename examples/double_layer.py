"""The double layer of a salt at charged walls, by Monte Carlo with and without images, beside Poisson–Boltzmann."""

import matplotlib.pyplot as plt
import numpy as np
from ase import Atoms, units
from options import parse_options
from scipy.integrate import solve_bvp

import maggs
from integrators import MonteCarlo, Reservoir

GAP, SIDE, RADIUS = 60.0, 120.0, 2.125
MOLAR, ACTIVITY = 0.10376, 0.0824  # of the bulk salt, in mol/L
COUNTER_IONS = 36
WALL_CHARGE = -COUNTER_IONS / (2 * SIDE**2)  # e/Å²
BULK = MOLAR * units.mol * 1e-27
BJERRUM = units.Hartree * units.Bohr / (78.5 * units.kB * 298.15)


def sampled_densities(wall_permittivity: float, edges: np.ndarray, sweeps: int) -> np.ndarray:
    """Of the cations and of the anions, by distance from a wall."""
    places = np.indices((6, 6, 1)).reshape(3, -1).T * SIDE / 6 + (0, 0, GAP / 2)
    atoms = Atoms(f"Na{COUNTER_IONS}", places, charges=[1] * COUNTER_IONS, cell=(SIDE, SIDE, GAP), pbc=(1, 1, 0))
    sampler = MonteCarlo(
        atoms,
        temperature_K=298.15,
        permittivity=maggs.DielectricSlab(center=GAP / 2, thickness=GAP, inside=78.5, outside=wall_permittivity),
        diameters=2 * RADIUS,
        rng=0,
        walls={"z": (0, GAP)},
        wall_charges={"z": (WALL_CHARGE, WALL_CHARGE)},
        moves=[Reservoir(Atoms("NaCl", charges=[1, -1]), ACTIVITY, 2 * RADIUS)],
    )
    sampler.equilibrate(sweeps // 20)
    counts = np.zeros((2, len(edges) - 1))
    for _ in sampler.irun(sweeps):
        distances = GAP / 2 - np.abs(atoms.positions[:, 2] - GAP / 2)
        counts += [np.histogram(distances[atoms.symbols == symbol], edges)[0] for symbol in ("Na", "Cl")]
    return counts / ((sweeps + 1) * 2 * SIDE**2 * np.diff(edges))


def boltzmann_densities(distances: np.ndarray) -> np.ndarray:
    """For point ions that come no nearer than their radius: y″ = 8πℓn sinh y, with y = eψ/kT."""
    solution = solve_bvp(
        lambda _, y: [y[1], 8 * np.pi * BJERRUM * BULK * np.sinh(y[0])],
        lambda wall, middle: [wall[1] + 4 * np.pi * BJERRUM * WALL_CHARGE, middle[1]],
        distances,
        np.zeros((2, len(distances))),
    )
    return BULK * np.exp(np.outer([-1, 1], solution.sol(distances)[0]))


options = parse_options(__doc__)
edges, (figure, axes) = np.linspace(RADIUS, GAP / 2, 57), plt.subplots(figsize=(6, 3.6), layout="constrained")
theory = boltzmann_densities(edges) / BULK
axes.plot(edges, theory.T, "k--", linewidth=1, label=["Poisson–Boltzmann", None])
print(f"cations at contact, over the bulk: {theory[0, :2].mean():.2f} by Poisson–Boltzmann")
for colour, (name, permittivity) in enumerate({"no images": 78.5, "walls of ε = 2": 2.0, "metal walls": 1e5}.items()):
    densities = sampled_densities(permittivity, edges, 60 if options.quick else 20_000) / BULK
    axes.plot((edges[1:] + edges[:-1]) / 2, densities.T, f"C{colour}", label=[name, None])
    print(f"{densities[0, 0]:.2f} with {name}")
axes.set(xlabel="distance from the wall (Å)", ylabel="density over the bulk's", xlim=(0, 20), yscale="log")
axes.set_title("Cations (above) and anions at a negative wall, 0.1 mol/L")
axes.legend()
figure.savefig(options.output / "double_layer.png")
