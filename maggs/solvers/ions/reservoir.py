"""The ions of a neutral reservoir, on a lattice that is open to it.

The potential is zero in the reservoir, so each node's ions follow from that node's potential alone. With u = qφ, a
species of valence q has the concentration c_bulk (1 + s), where its *surplus* s is exp(−u) − 1, or −u if the equation
is linearised. The bulk itself has no charge, and is left out: in a large cell, its rounding would swamp the surplus.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from maggs._runtime import inlined, kernel, run_threaded
from maggs._types import Array
from maggs.solvers.problem import Species

# No ion is ever at an energy beyond these, in kT, so the exponential is spared what the potential does within atoms.
_LOWEST_ENERGY, _HIGHEST_ENERGY = -120.0, 60.0
_HALVINGS = 12  # of the exponent, before Taylor's series is used
_FAINTEST_SCREENING = 1e-20  # Denormal numbers are slow.


class _Ions(NamedTuple):
    """The species, as kernels take them. The arrays have the shape (species,)."""

    valences: Array
    concentrations: Array
    is_linear: bool


class Reservoir:
    """`species` all have a `bulk`. `open_volumes` is a float32 node array: the room that the ions have at each node."""

    def __init__(self, species: Sequence[Species], open_volumes: Array, linear: bool) -> None:
        self.open_volumes = open_volumes
        self.is_linear = linear
        valences = np.array([ion.charge for ion in species])
        self._ions = _Ions(valences, np.array([ion.bulk for ion in species], float), linear)

    def add_charge(self, potential: Array, unit: float, charge: Array, screening: Array) -> float:
        """Add the ions' charge to `charge`, and write −∂charge/∂φ to `screening`, both over `unit`.

        Return their term in the functional, over `unit` too: the excess pressure times the open volume.
        """
        rows = len(potential)
        arrays = [array.reshape(rows, -1) for array in (potential, self.open_volumes, charge, screening)]
        ions = self._ions._replace(concentrations=self._ions.concentrations / unit)
        sums = np.zeros(rows)
        run_threaded(_add_charge, rows, 2 * len(ions.valences) * potential.size, ions, *arrays, sums)
        return float(sums.sum())

    def surplus(self, valence: float, potential: Array) -> Array:
        """Return s at each of these potentials."""
        energy = valence * potential
        return -energy if self.is_linear else np.expm1(-energy.clip(_LOWEST_ENERGY, _HIGHEST_ENERGY))

    def excess_pressure(self, potential: Array) -> Array:
        """Return the osmotic pressure less the reservoir's, at each of these potentials, in kT a unit of volume."""
        pressure = np.zeros(potential.shape)
        for valence, concentration in zip(self._ions.valences, self._ions.concentrations, strict=True):
            energy = valence * potential
            pressure += concentration * (
                0.5 * energy**2 if self.is_linear else self.surplus(valence, potential) + energy
            )
        return pressure


@inlined
def _exp_less_one(x: float) -> float:
    """Return exp(x) − 1 in a form that vectorises, as numba's own does not. It doubles the exponent of a small one."""
    x *= 0.5**_HALVINGS
    result = x * (1 + x * (1 / 2 + x * (1 / 6 + x * (1 / 24 + x * (1 / 120 + x * (1 / 720))))))
    for _ in range(_HALVINGS):
        result *= result + 2
    return result


@kernel
def _add_charge(
    start: int,
    stop: int,
    ions: _Ions,
    potential: Array,
    open_volumes: Array,
    charge: Array,
    screening: Array,
    sums: Array,
) -> None:
    for row in range(start, stop):
        for node in range(potential.shape[1]):
            screening[row, node] = 0
        for species in range(len(ions.valences)):
            valence = ions.valences[species]
            concentration = ions.concentrations[species]
            pressure_term = 0.0
            for node in range(potential.shape[1]):
                in_bulk = concentration * open_volumes[row, node]
                energy = valence * potential[row, node]
                if ions.is_linear:
                    surplus = -energy
                    slope = valence * valence * in_bulk
                    pressure_term += in_bulk * 0.5 * energy * energy
                else:
                    bounded = energy if energy > _LOWEST_ENERGY else _LOWEST_ENERGY
                    surplus = _exp_less_one(-bounded if bounded < _HIGHEST_ENERGY else -_HIGHEST_ENERGY)
                    slope = valence * valence * in_bulk * (1 + surplus)
                    pressure_term += in_bulk * (surplus + energy)
                charge[row, node] += valence * in_bulk * surplus
                screening[row, node] += slope if slope > _FAINTEST_SCREENING else 0.0
            sums[row] += pressure_term
