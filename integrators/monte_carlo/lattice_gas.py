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
from maggs.media import MapLike, cell_box, sample_nodes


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

    _links_follow_the_map = False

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
        counts = Grid(shape, 1.0).shape
        whole_number("each entry of shape", min(counts), minimum=2)
        self._dimensions = len(counts)
        if not callable(permittivity) and np.ndim(permittivity):
            if np.shape(permittivity) != counts:
                raise ValueError(
                    f"permittivity must have the lattice's shape {counts}, got shape {np.shape(permittivity)}"
                )
            permittivity = np.atleast_3d(permittivity)
        particles = self._read_system(atoms, permittivity, rng)
        self._kT = BOLTZMANN * positive_number("temperature_K", temperature_K)
        self._shape = (*counts, 1)[:3]
        self._lay_lattice()
        self._take_particles(particles)
        self._field.links.flux[:] = self._field.minimum(self._node_charges())
        thermalise(self._field, self._kT, self.rng)
        self._start(trajectory, logfile, loginterval, append_trajectory)
        self._publish()

    def get_coulomb_energy(self) -> float:
        """The least lattice energy for the present sites, in eV. It includes each charge's own."""
        self._follow_atoms()
        return self._field.energy(self._field.minimum(self._node_charges()))

    @property
    def _field(self) -> Field:
        return self._own_field

    @property
    def _particles(self) -> Array:
        return self._own_particles

    def _lay_lattice(self) -> None:
        box = cell_box(self._cell.vectors, self._shape)
        resistances = resistances_for(box.grid, sample_nodes("permittivity", self._permittivity, box, self._cell))
        self._own_field = Field(box.grid, resistances, np.zeros_like(resistances))

    def _sites(self, particles: Array) -> Array:
        return np.round(particles["position"] / self.grid.spacing).astype(np.int64)

    def _nodes(self, particles: Array) -> Array:
        return np.ravel_multi_index(tuple(self._sites(particles).T), self._shape, mode="wrap")

    def _take_particles(self, particles: Array) -> None:
        nodes = self._nodes(particles)
        shared = np.flatnonzero(nodes == np.bincount(nodes).argmax())
        if len(shared) > 1:
            raise ValueError(f"each atom needs a node of its own, got the atoms {shared.tolist()} overlapping on one")
        self._own_particles = particles
        self._place_on(self._sites(particles))

    def _place_on(self, sites: Array) -> None:
        self._particles["position"][:, : self._dimensions] = (sites * self.grid.spacing)[:, : self._dimensions]

    def _node_charges(self) -> Array:
        return np.bincount(self._nodes(self._particles), self._particles["charge"], self.grid.size).reshape(self._shape)

    def _advance(self) -> None:
        sites, mobile, links = (
            self._sites(self._particles),
            np.flatnonzero(self._particles["mobile"]),
            self._field.links,
        )
        try:
            hops = hop_charges(links, sites, self._published_charges, mobile, self._dimensions, self._kT, self.rng)
        finally:
            self._place_on(sites)
        self._tally += hops, len(mobile)
        resample_planes(links, 0, self._shape[0], self._kT, self.rng)
        shift_field(self._field, self._kT, self.rng)

    def _settings(self) -> Numbers:
        return super()._settings() | {"temperature": self._kT}

    def _restore(self, saved: Checkpoint) -> None:
        if (shape := tuple(saved.header["grid"])) != self._shape:
            raise ValueError(f"the checkpoint must have the shape {self._shape}, got {shape}")
        self._lay_lattice()
        self._own_particles = self._particles.copy()
        self._particles["position"], self._field.links.flux[:] = saved.arrays["positions"], saved.arrays["flux"]
