"""The ions of a neutral reservoir, on a lattice that is open to it.

The potential is zero in the reservoir, so each node's ions follow from that node's potential alone. With u = qφ, a
species of valence q has the concentration c_bulk (1 + s), where its *surplus* s is exp(−u) − 1, or −u if the equation
is linearised. The bulk itself has no charge, and is left out: in a large cell, its rounding would swamp the surplus.
"""

from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from maggs._runtime import inlined, kernel, run_threaded
from maggs._types import Array
from maggs.solvers.ions.sites import Sites, pressure_steps, widest_room_first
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
    """`species` all have a `bulk`. `open_volumes` (rooms, *lattice) is the ions' room at each node, in float32."""

    def __init__(self, species: Sequence[Species], open_volumes: Array, linear: bool) -> None:
        self.open_volumes = open_volumes.reshape(-1, *open_volumes.shape[-4:])
        self.is_linear = linear
        self._species = species
        valences = np.array([ion.charge for ion in species])
        self._ions = _Ions(valences, np.array([ion.bulk for ion in species], float), linear)

    def add_charge(self, potential: Array, unit: float, charge: Array, screening: Array) -> float:
        """Add the ions' charge to `charge`, and write −∂charge/∂φ to `screening`, both over `unit`.

        Return their term in the functional, over `unit` too: the excess pressure times the open volume.
        """
        rows = len(potential)
        volumes = self.open_volumes.reshape(len(self.open_volumes), rows, -1)
        arrays = [array.reshape(rows, -1) for array in (potential, charge, screening)]
        ions = self._ions._replace(concentrations=self._ions.concentrations / unit)
        sums = np.zeros(rows)
        run_threaded(_add_charge, rows, 2 * len(ions.valences) * potential.size, ions, volumes, *arrays, sums)
        nodes, bulk_charge = self.bulk_charge
        charge.ravel()[nodes] += bulk_charge / unit
        return float(sums.sum() - np.einsum("n,n->", bulk_charge, potential.ravel()[nodes]) / unit)

    def surpluses(self, rooms: Array, potential: Array) -> Iterator[Array]:
        """Yield how many more ions of each species there are than in the bulk, in `rooms` at these potentials.

        `rooms` has the shape (rooms, *potential.shape). If those are shares of a volume, these are concentrations.
        """
        for index, (valence, bulk) in enumerate(zip(self._ions.valences, self._ions.concentrations, strict=True)):
            energy = valence * potential
            surplus = -energy if self.is_linear else np.expm1(-energy.clip(_LOWEST_ENERGY, _HIGHEST_ENERGY))
            yield bulk * rooms[index % len(rooms)] * surplus

    def excess_pressures(self, rooms: Array, potential: Array) -> Iterator[Array]:
        """Yield what each species adds to the pressure at the edge of its room, times that room, in kT."""
        for valence, surplus in zip(self._ions.valences, self.surpluses(rooms, potential), strict=True):
            yield surplus * (1 - 0.5 * valence * potential) if self.is_linear else surplus

    @cached_property
    def bulk_charge(self) -> tuple[Array, Array]:
        """The flat nodes where the rooms differ, so that the bulk's ions do not cancel there; and their charge."""
        volumes = self.open_volumes.reshape(len(self.open_volumes), -1)
        if len(volumes) == 1:
            return np.zeros(0, int), np.zeros(0)
        nodes = np.flatnonzero((volumes != volumes[0]).any(axis=0))
        return nodes, np.einsum("s,sn->n", self._ions.valences * self._ions.concentrations, volumes[:, nodes])


class CrowdedReservoir(Reservoir):
    """The same for ions of a finite size, whose sites have this volume. `sites.py` has their statistics."""

    def __init__(self, species: Sequence[Species], open_volumes: Array, site_volume: float) -> None:
        super().__init__(species, open_volumes, linear=False)
        self._site_volume = site_volume
        self._sites = Sites(species, self.open_volumes, site_volume)

    def add_charge(self, potential: Array, unit: float, charge: Array, screening: Array) -> float:
        screening.fill(0)
        term = 0.0
        for species, nodes, sites, logs, occupancy in self._sites.fill(potential, self._sites.bulk_log_fugacities):
            valences = self._sites.valences[species]
            mean = np.einsum("s,sn->n", valences, occupancy)
            slopes = sites / unit * (np.einsum("s,sn->n", valences**2, occupancy) - mean**2)
            charge.ravel()[nodes] += sites / unit * mean
            screening.ravel()[nodes] += np.where(slopes > _FAINTEST_SCREENING, slopes, 0.0)
            term += float(np.einsum("n,n->", sites, logs)) / unit
        return term

    def surpluses(self, rooms: Array, potential: Array) -> Iterator[Array]:
        sites = Sites(self._species, rooms, self._site_volume)
        ions = np.zeros((len(self._species), potential.size))
        for filling in sites.fill(potential, sites.bulk_log_fugacities):
            ions[np.ix_(filling.species, filling.nodes)] += filling.sites * filling.occupancy
        ions -= self._ions.concentrations[:, None] * rooms.reshape(len(rooms), -1)
        yield from ions.reshape(-1, *potential.shape)

    def excess_pressures(self, rooms: Array, potential: Array) -> Iterator[Array]:
        order = widest_room_first(rooms, len(self._species))
        log_fugacities = self._sites.bulk_log_fugacities
        steps = pressure_steps(self._species, log_fugacities, self._site_volume, order, potential.ravel())
        yield from steps.reshape(-1, *potential.shape) * rooms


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
    open_volumes: Array,
    potential: Array,
    charge: Array,
    screening: Array,
    sums: Array,
) -> None:
    """The bulk's own charge is left out, and so is its energy in the potential."""
    for row in range(start, stop):
        for node in range(potential.shape[1]):
            screening[row, node] = 0
        for species in range(len(ions.valences)):
            valence = ions.valences[species]
            concentration = ions.concentrations[species]
            room = open_volumes[species % len(open_volumes)]
            pressure_term = 0.0
            for node in range(potential.shape[1]):
                in_bulk = concentration * room[row, node]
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
