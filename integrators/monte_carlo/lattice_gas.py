"""The lattice Coulomb gas of Maggs and Rossetto (Phys. Rev. Lett. 88, 196402)."""

from collections.abc import Sequence

import numpy as np
from ase import Atoms

from integrators.base import FieldDynamics, LogTarget, Seed, TrajectoryTarget
from integrators.checkpoint import Checkpoint, Numbers
from integrators.field import Field, resistances_for
from integrators.monte_carlo.heat_bath import resample_planes, shift_field, thermalise
from integrators.monte_carlo.hops import hop_charges
from maggs._checks import positive_number, whole_number
from maggs._types import Array
from maggs._units import BOLTZMANN
from maggs.lattice import Grid
from maggs.media import MapLike, cell_box


class LatticeMonteCarlo(FieldDynamics):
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
        self._dimensions = len(counts)
        self._shape = counts if self._dimensions == 3 else (*counts, 1)
        particles = self._read_system(atoms, _map_in_3d(permittivity, counts), rng)
        self._kT = BOLTZMANN * positive_number("temperature_K", temperature_K)
        self._lay_lattice()
        self._take_particles(particles)
        self._field.links.flux[:] = self._field.minimum(self._node_charges())
        thermalise(self._field, self._kT, self.rng)
        self._start(trajectory, logfile, loginterval, append_trajectory)
        self._publish()

    def get_coulomb_energy(self) -> float:
        """Return the least lattice energy for the present sites, in eV. It includes each charge's own."""
        self._follow_atoms()
        least_flux = self._field.minimum(self._node_charges())
        return self._field.energy(least_flux)

    @property
    def _field(self) -> Field:
        return self._own_field

    @property
    def _particles(self) -> Array:
        return self._own_particles

    def _lay_lattice(self) -> None:
        """Make a field of zero flux, whose energy is the plain ½ Σ r Φ², with no mixing of neighbouring links."""
        box = cell_box(self._cell.vectors, self._shape)
        node_permittivity = self._permittivity.at_nodes(box, self._cell)
        resistances = resistances_for(box.grid, node_permittivity)
        self._own_field = Field(box.grid, resistances, np.zeros_like(resistances))

    def _sites(self, particles: Array) -> Array:
        """Return (atoms, 3): the indices of the node nearest to each atom, not wrapped into the lattice."""
        return np.round(particles["position"] / self.grid.spacing).astype(np.int64)

    def _nodes(self, particles: Array) -> Array:
        """Return (atoms,): the index of each atom's node in the flattened lattice."""
        return np.ravel_multi_index(tuple(self._sites(particles).T), self._shape, mode="wrap")

    def _take_particles(self, particles: Array) -> None:
        """Put each atom on its nearest node, and refuse two on one."""
        nodes = self._nodes(particles)
        fullest_node = np.bincount(nodes).argmax()
        shared = np.flatnonzero(nodes == fullest_node)
        if len(shared) > 1:
            raise ValueError(f"each atom needs a node of its own, got the atoms {shared.tolist()} overlapping on one")
        self._own_particles = particles
        self._place_on(self._sites(particles))

    def _place_on(self, sites: Array) -> None:
        """Move the atoms to these sites. In 2D they keep their third coordinate."""
        positions = sites * self.grid.spacing
        self._particles["position"][:, : self._dimensions] = positions[:, : self._dimensions]

    def _node_charges(self) -> Array:
        nodes = self._nodes(self._particles)
        charges = np.bincount(nodes, weights=self._particles["charge"], minlength=self.grid.size)
        return charges.reshape(self._shape)

    def _advance(self) -> None:
        """Make one sweep: the hops, then every plaquette, then the mean field."""
        sites = self._sites(self._particles)
        mobile = np.flatnonzero(self._particles["mobile"])
        links = self._field.links
        try:
            accepted = hop_charges(links, sites, self._published_charges, mobile, self._dimensions, self._kT, self.rng)
        finally:  # also after Ctrl-C, since the field has changed
            self._place_on(sites)
        self._tally += (accepted, len(mobile))
        resample_planes(links, 0, self._shape[0], self._kT, self.rng)
        shift_field(self._field, self._kT, self.rng)

    def _settings(self) -> Numbers:
        return super()._settings() | {"temperature": self._kT}

    def _restore(self, saved: Checkpoint) -> None:
        shape = tuple(saved.header["grid"])
        if shape != self._shape:
            raise ValueError(f"the checkpoint must have the shape {self._shape}, got {shape}")
        self._lay_lattice()
        self._own_particles = self._particles.copy()
        self._particles["position"] = saved.arrays["positions"]
        self._field.links.flux[:] = saved.arrays["flux"]


def _map_in_3d(permittivity: MapLike, counts: tuple[int, ...]) -> MapLike:
    """Check that an array has a value for each node, and give a 2D one its third axis. Other maps stay as they are."""
    if callable(permittivity) or not np.ndim(permittivity):
        return permittivity
    if np.shape(permittivity) != counts:
        raise ValueError(f"permittivity must have the lattice's shape {counts}, got shape {np.shape(permittivity)}")
    return np.atleast_3d(permittivity)
