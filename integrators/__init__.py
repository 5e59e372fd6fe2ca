"""Monte Carlo and molecular dynamics in which particles and their Gauss-law field move together.

The electric field lives on the links of a lattice. A charge that moves changes only the links that it crosses, so
Gauss's law always holds, and no step needs a solve of the whole cell.

- `MonteCarlo` samples charged spheres and molecules. `Reservoir` and `Titration` let its ions come and go.
- `LatticeMonteCarlo` samples point charges that hop between the nodes.
- `MaxwellDynamics` is molecular dynamics in which the field propagates.
- `Pressure`, `DensityProfile`, `PairDistribution`, `MeanForce` and `Capacitance` take averages, with error bars.
- `ShortRange` holds the pair, bond and angle terms, such as `lennard_jones`, `wca`, `harmonic` and `fene`.
- `use_in_openmm` hands the electrostatics of an OpenMM system to `MaggsCalculator`.
"""

from integrators.maxwell import MaxwellDynamics, UnstableStepError
from integrators.monte_carlo import LatticeMonteCarlo, MonteCarlo, Reservoir, Titration
from integrators.observers import Capacitance, DensityProfile, MeanForce, PairDistribution, Pressure
from integrators.openmm_force import use_in_openmm
from integrators.short_range import ShortRange, fene, harmonic, lennard_jones, wca

__all__ = [
    "Capacitance",
    "DensityProfile",
    "LatticeMonteCarlo",
    "MaxwellDynamics",
    "MeanForce",
    "MonteCarlo",
    "PairDistribution",
    "Pressure",
    "Reservoir",
    "ShortRange",
    "Titration",
    "UnstableStepError",
    "fene",
    "harmonic",
    "lennard_jones",
    "use_in_openmm",
    "wca",
]
