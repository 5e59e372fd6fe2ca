"""The lattice Coulomb gas of Maggs and Rossetto (Phys. Rev. Lett. 88, 196402)."""

import dataclasses
from collections.abc import Sequence
from typing import Self

import numpy as np
from ase import Atoms

from integrators.base import FieldDynamics, Seed
from integrators.checkpoint import Checkpoint, Contents, Numbers
from integrators.field import Field, resistances_for
from integrators.monte_carlo.heat_bath import resample_planes, shift_field, thermalise
from integrators.monte_carlo.hops import hop_charges
from integrators.observed import LogTarget, TrajectoryTarget
from maggs._checks import positive_number, whole_number
from maggs._signals import run_uninterrupted
from maggs._types import Array
from maggs._units import BOLTZMANN
from maggs.lattice import Grid
from maggs.media import MapLike, cell_box


@dataclasses.dataclass
class LatticeGas:
    """The state of the Markov chain: point charges on the nodes, and their field."""

    particles: Array  # (atoms,) `PARTICLE` records
    field: Field
    dimensions: int  # 2 or 3. In 2D the lattice has one node along its third axis.
    accepted: int = 0  # hops
    tried: int = 0

    def branch(self) -> Self:
        """Return a copy that can go its own way."""
        return dataclasses.replace(self, particles=self.particles.copy(), field=self.field.branch())

    def backup(self) -> Self:
        return self.branch()

    def mend(self) -> None:
        """A backup shares nothing, so there is nothing to mend."""

    def sites(self) -> Array:
        """Return (atoms, 3): the indices of the node nearest to each atom, not wrapped into the lattice."""
        return np.round(self.particles["position"] / self.field.grid.spacing).astype(np.int64)

    def nodes(self) -> Array:
        """Return (atoms,): the index of each atom's node in the flattened lattice."""
        shape = self.field.grid.shape
        return np.ravel_multi_index(tuple((self.sites() % shape).T), shape)

    def node_charges(self) -> Array:
        grid = self.field.grid
        return np.bincount(self.nodes(), weights=self.particles["charge"], minlength=grid.size).reshape(grid.shape)

    def move_to_nodes(self) -> None:
        """Put each atom on its nearest node, and refuse two on one."""
        nodes = self.nodes()
        fullest_node = np.bincount(nodes).argmax()
        shared = np.flatnonzero(nodes == fullest_node)
        if len(shared) > 1:
            raise ValueError(f"each atom needs a node of its own, got the atoms {shared.tolist()} overlapping on one")
        self._place_on(self.sites())

    def sweep(self, kT: float, rng: np.random.Generator) -> None:
        """Try the hops, and then resample every plaquette and the mean field."""
        sites = self.sites()
        charges = self.particles["charge"].copy()
        mobile = np.flatnonzero(self.particles["mobile"])
        links = self.field.links

        def hop() -> None:
            self.accepted += hop_charges(links, sites, charges, mobile, self.dimensions, kT, rng)

        run_uninterrupted(hop)  # Numba crashes if Ctrl-C comes while it unpacks a random generator.
        self.tried += len(mobile)
        self._place_on(sites)
        resample_planes(links, 0, self.field.grid.shape[0], kT, rng)
        shift_field(self.field, kT, rng)

    def _place_on(self, sites: Array) -> None:
        """Move the atoms to these sites. In 2D they keep their third coordinate."""
        positions = sites * self.field.grid.spacing
        self.particles["position"][:, : self.dimensions] = positions[:, : self.dimensions]


class LatticeMonteCarlo(FieldDynamics[LatticeGas]):
    """Charges that hop between the nodes of a lattice, at most one on each.

    One step is a sweep: a hop is tried as often as there are mobile atoms, then every plaquette and the
    mean field are resampled. The energy is the lattice's own, as `maggs.minimize` gives it.

    Args:
        atoms: with initial charges, in a periodic orthorhombic cell. Each goes to its nearest node.
        shape: the node counts along the cell vectors. With two, charges are rods along the third vector.
        temperature_K: the temperature.
        permittivity: a number, node values of that shape, or a function of (x, y, z).
        rng: a numpy Generator, or a seed.
        trajectory, logfile, loginterval, append_trajectory: as in ASE's dynamics.
    """

    _links_follow_the_map = False  # A link takes its permittivity from its two nodes.

    def __init__(
        self,
        atoms: Atoms,
        shape: Sequence[int],
        temperature_K: float,
        permittivity: MapLike = 1.0,
        rng: Seed = None,
        *,
        trajectory: TrajectoryTarget = None,
        logfile: LogTarget = None,
        loginterval: int = 1,
        append_trajectory: bool = False,
    ) -> None:
        counts = Grid(shape, 1.0).shape  # The grid checks the argument.
        whole_number("each entry of shape", min(counts), minimum=2)
        self._shape = counts if len(counts) == 3 else (*counts, 1)
        particles = self._read_system(atoms, _map_in_3d(permittivity, counts), rng)
        self._kT = BOLTZMANN * positive_number("temperature_K", temperature_K)
        self._state = LatticeGas(particles, self._empty_field(), dimensions=len(counts))
        self._state.move_to_nodes()
        self._field.links.flux[:] = self._field.minimum(self._state.node_charges())
        thermalise(self._field, self._kT, self.rng)
        self._open_outputs(trajectory, logfile, loginterval, append_trajectory)
        self._publish()

    def get_coulomb_energy(self) -> float:
        """Return the least lattice energy for the present sites, in eV. It includes each charge's own."""
        self._follow_atoms()
        least_flux = self._field.minimum(self._state.node_charges())
        return self._field.energy(least_flux)

    def _empty_field(self) -> Field:
        """Return a field of zero flux, whose energy is the plain ½ Σ r Φ², with no mixing of neighbouring links."""
        cell = self._space.cell
        box = cell_box(cell.vectors, self._shape)
        resistances = resistances_for(box.grid, self._space.permittivity.at_nodes(box, cell))
        return Field(box.grid, resistances, np.zeros_like(resistances))

    def _advance(self) -> None:
        self._state.sweep(self._kT, self.rng)
        self._publish()

    def _take_particles(self, particles: Array) -> None:
        self._state.particles = particles
        self._state.move_to_nodes()

    def _tally(self) -> tuple[int, int]:
        return self._state.accepted, self._state.tried

    def _own_contents(self) -> Contents:
        particles = self._particles
        settings: Numbers = {
            "charges": particles["charge"],
            "constraints": particles["mobile"],
            "temperature": self._kT,
        }
        return Contents({}, {}, settings)

    def _restore(self, saved: Checkpoint) -> None:
        header = saved.header
        shape = tuple(header["grid"])
        if shape != self._shape:
            raise ValueError(f"the checkpoint must have the shape {self._shape}, got {shape}")
        particles = self._particles.copy()
        particles["position"] = saved.arrays["positions"]
        field = self._empty_field()
        saved.copy_flux_to(field)
        self._state = LatticeGas(particles, field, self._state.dimensions, header["accepted"], header["attempted"])


def _map_in_3d(permittivity: MapLike, counts: tuple[int, ...]) -> MapLike:
    """Check that an array has a value for each node, and give a 2D one its third axis. Other maps stay as they are."""
    if callable(permittivity) or not np.ndim(permittivity):
        return permittivity
    if np.shape(permittivity) != counts:
        raise ValueError(f"permittivity must have the lattice's shape {counts}, got shape {np.shape(permittivity)}")
    return np.atleast_3d(permittivity)
