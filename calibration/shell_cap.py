"""What the integrators charge for a Born shell's cap in a lower permittivity: what the calculator's shells pay."""

import warnings

import numpy as np
from ase import Atoms, units

import maggs
from calibration.fitting import fit
from integrators import MonteCarlo
from integrators.field import shells

KELVIN = 298.15
SIDE, RADIUS, BORN_RADIUS = 24.0, 6.0, 2.0  # Å
CENTRE = np.full(3, SIDE / 2)
PLACES = CENTRE + np.outer(RADIUS + np.linspace(0.5, 2, 7), [0.6, 0.48, 0.64])  # with a cap in the sphere
SPHERES = [maggs.DielectricSphere(CENTRE, RADIUS, inside, 78.5) for inside in (2, 10, 40, 1000)]


def ion_at(place: np.ndarray) -> Atoms:
    return Atoms("Na", [place], charges=[1], cell=[SIDE] * 3, pbc=True)


def main() -> None:
    warnings.filterwarnings("ignore", ".*across a sharp interface")  # which is just what is being measured
    expected = []
    for sphere in SPHERES:
        calculator = maggs.MaggsCalculator(permittivity=sphere, born_radii=BORN_RADIUS)
        expected.append([calculator.get_potential_energy(ion_at(place)) for place in PLACES])

    def errors() -> list[float]:
        """Of the sampler's energy at each place, in kT."""
        found = []
        for sphere, energies in zip(SPHERES, expected, strict=True):
            sampler = MonteCarlo(ion_at(PLACES[0]), KELVIN, sphere, born_radii=BORN_RADIUS)
            for place, energy in zip(PLACES, energies, strict=True):
                sampler.atoms.positions = [place]
                found.append((sampler.get_coulomb_energy() - energy) / (units.kB * KELVIN))
        return found

    fit(shells, "CAP_SHARE", [0.0, 1.0], errors, "kT")


if __name__ == "__main__":
    main()
