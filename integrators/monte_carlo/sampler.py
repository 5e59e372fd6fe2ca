"""Monte Carlo off the lattice, at a cost of O(1) a move."""

import math

import numpy as np
from ase import Atoms
from tqdm.auto import trange

from integrators.base import FieldDynamics, LogTarget, Seed, TrajectoryTarget
from integrators.field import OWN_TERMS, SCALE, LatticeCharges, Smearing, lattice_shape, spacing_for_map
from integrators.monte_carlo.displacements import Particles, draw_trials, move_particles
from integrators.monte_carlo.heat_bath import resample_plaquettes, shift_field, thermalise
from integrators.neighbours import fill_cells, make_cells
from integrators.short_range import Walls, allowed_positions, make_cores
from maggs._checks import positive_number, whole_number
from maggs._types import Array, PerAtom
from maggs._units import BOLTZMANN, COULOMB
from maggs.media import MapLike, cell_box, sample_nodes

_SMEARING, _FINE_SMEARING = Smearing(order=4, reach=3.2), Smearing(order=6, reach=4.2)
_STRONG_COUPLING = 5.0  # neighbours' Coulomb energy over kT, beyond which the lattice's error needs finer splines
_SPACING = 0.5  # of the distance between charges. Wide splines leave a weak trail, so they move freely.
_TARGET_ACCEPTANCE = 0.4
_BLOCK_NODES = 20
_NEAR_NODES = 6  # the side of the block that is resampled round each charge on a fine lattice


class MonteCarlo(FieldDynamics):
    """Canonical sampling of charged spheres. One step is a sweep of the atoms and of the field.

    Args:
        atoms: with initial charges, in a periodic orthorhombic cell. `atoms.calc` plays no part.
        temperature_K: the temperature.
        permittivity: a number, a 3D array spanning the cell, or a function of (x, y, z).
        diameters: in Å, one number or one an atom: the hard spheres' size, or σ.
        rng: a numpy Generator, or a seed.
        potential: "hard", "lj" (Lennard-Jones, shifted to zero at `cutoff` σ) or "wca".
        epsilon: the depth for "lj" and "wca", in eV: one number or one an atom.
        cutoff: for "lj", in units of σ.
        walls: hard walls that spheres stay between, by cell vector, such as {"z": (5, 35)}, in Å.
        spacing: of the lattice, in Å. By default it follows the density, and resolves a map.
        step_size: the largest move along each axis, in Å. It is kept below the spacing.
        trajectory, logfile, loginterval, append_trajectory: as in ASE's dynamics.
    """

    def __init__(
        self,
        atoms: Atoms,
        temperature_K: float,
        permittivity: MapLike = 1.0,
        diameters: PerAtom | None = None,
        rng: Seed = None,
        *,
        potential: str = "hard",
        epsilon: PerAtom | None = None,
        cutoff: float = 2.5,
        walls: Walls = None,
        spacing: float | None = None,
        step_size: float | None = None,
        trajectory: TrajectoryTarget = None,
        logfile: LogTarget = None,
        loginterval: int = 1,
        append_trajectory: bool = False,
    ) -> None:
        self._read_system(atoms, permittivity, rng)
        self._kT = BOLTZMANN * positive_number("temperature_K", temperature_K)
        self._cores = make_cores(self._charges, self._lengths, diameters, potential, epsilon, cutoff, walls)
        self._take_positions(self._positions)
        open_volume = np.minimum(np.diff(self._cores.walls).ravel(), self._lengths).prod()
        distance = (open_volume / max(np.count_nonzero(self._charges), 1)) ** (1 / 3)
        if spacing is None:
            spacing = min(_SPACING * distance, spacing_for_map(self._permittivity, self._lengths))
        medium = sample_nodes(
            "permittivity", self._permittivity, cell_box(self._cell, (16, 16, 16)), self._map_cell
        ).mean()
        coupling = COULOMB * (self._charges**2).max() / (medium * distance * self._kT)
        self._smearing = _FINE_SMEARING if coupling > _STRONG_COUPLING else _SMEARING
        self._build(lattice_shape(self._lengths, positive_number("spacing", spacing), self._smearing))
        self._set_steps(self._first_steps() if step_size is None else positive_number("step_size", step_size))
        self._field.links.flux[:] = self._field.minimum(self._node_charges())
        thermalise(self._field, self._kT, self.rng)
        self._field_plane = 0
        self._start(trajectory, logfile, loginterval, append_trajectory)
        self._publish()

    @property
    def step_size(self) -> float:
        """The largest move of any atom along each axis, in Å. Only `equilibrate` changes it."""
        return float(self._steps.max())

    def equilibrate(self, sweeps: int, *, progress: bool = False) -> None:
        """Sweep while tuning a step size for each kind of atom. These sweeps are not counted, observed or logged."""
        # Atoms are of a kind if their charges and sizes agree to about 20%.
        traits = np.round(4 * np.log(np.column_stack([np.abs(self._charges), self._cores.radii]) + 0.1))
        kinds = np.unique(traits, axis=0, return_inverse=True)[1].ravel()
        for sweep in trange(whole_number("sweeps", sweeps), unit="sweep", disable=not progress):
            self.step()
            tried = np.bincount(kinds, self._mobile)
            surplus = np.bincount(kinds, self._moved) / tried.clip(1) - _TARGET_ACCEPTANCE
            self._set_steps(self._steps * np.exp(np.sqrt(tried / (10 * (sweep + 1))).clip(0, 1) * surplus)[kinds])
        self._accepted = self._attempted = 0

    def _set_steps(self, steps: Array | float) -> None:
        self._steps = np.minimum(steps, np.full(len(self._charges), 0.999 * min(self.grid.spacing)))

    def _first_steps(self) -> Array:
        """The steps whose trail of transverse field costs about 1.5 kT."""
        scale = self._lattice.own_terms(self._positions)[:, SCALE].mean()
        return math.sqrt(3 * self._kT * self.grid.node_volume / COULOMB) / (scale * np.abs(self._charges)).clip(1e-12)

    def _build(self, shape: tuple[int, ...]) -> None:
        self._lattice = LatticeCharges(self._charges, self._map_cell, self._permittivity, shape, self._smearing)
        self._field = self._lattice.field
        self._reach = max(self._lattice.model.tables.cutoff, 2 * self._cores.reach * self._cores.radii.max())
        self._cells = make_cells(self._lengths, self._reach, len(self._charges))

    def _take_positions(self, positions: Array) -> None:
        self._positions = allowed_positions(self._cores, positions, self._mobile, self._lengths)

    def _node_charges(self) -> Array:
        return self._lattice.node_charges(self._positions)

    def _advance(self) -> None:
        self._move_particles()
        self._move_field()

    def _move_particles(self) -> float:
        """Return the energy that the moves added."""
        positions, lattice = self._positions, self._lattice
        # Rebuilt for each sweep, so that a sweep depends on nothing that a checkpoint lacks.
        fill_cells(self._cells, positions)
        terms = np.vstack([lattice.own_terms(positions), np.zeros(OWN_TERMS)])
        found = np.empty((2, len(positions) + 1), np.int64)
        particles = Particles(positions, self._charges, terms, self._cores, self._cells, self._reach, found)
        blocks = np.maximum(np.array(self.grid.shape) // _BLOCK_NODES, 1)
        trials = draw_trials(positions, self._mobile, self._lengths, blocks, self._steps, self._kT, self.rng)
        self._moved = np.zeros(len(positions), bool)
        added = move_particles(lattice.model, particles, self._field.links, trials, self._moved, lattice.scratch)
        self._accepted, self._attempted = self._accepted + int(self._moved.sum()), self._attempted + len(trials.atoms)
        return added

    def _move_field(self) -> None:
        """Resample all plaquettes; or, with few charges on a fine lattice, those near them and a few planes in turn."""
        (nx, ny, nz), links = self.grid.shape, self._field.links
        moving = self._positions[self._mobile & (self._charges != 0)]
        near, planes = len(moving) * _NEAR_NODES**3, nx
        if 2 * near < self.grid.size:
            corners = np.round(moving / self.grid.spacing - _NEAR_NODES / 2).astype(np.int64)
            resample_plaquettes(links, corners, (_NEAR_NODES,) * 3, self._kT, self.rng)
            planes = max(1, near // (ny * nz))
        resample_plaquettes(links, np.array([[self._field_plane, 0, 0]]), (planes, ny, nz), self._kT, self.rng)
        rounds, self._field_plane = divmod(self._field_plane + planes, nx)
        if rounds:
            shift_field(self._field, self._kT, self.rng)

    def _settings(self) -> dict[str, Array | float]:
        cores = self._cores
        potential = np.append(cores.root_depths, cores.reach)
        return {"temperature": self._kT, "diameters": 2 * cores.radii, "potential": potential, "walls": cores.walls}

    def _state(self) -> dict[str, Array | float]:
        return {"steps": self._steps, "field_plane": self._field_plane}

    def _restore(self, arrays: dict[str, Array]) -> None:
        self._steps, self._field_plane = arrays["steps"], int(arrays["field_plane"])
