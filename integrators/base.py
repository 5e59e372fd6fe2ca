"""What the integrators share: steps that are made whole or not at all, the user's atoms, reports and checkpoints."""

import copy
from collections.abc import Callable
from functools import partial
from typing import Generic, Protocol, Self, TypeVar

import numpy as np
from ase import Atoms
from ase.constraints import FixAtoms

from integrators.averages import Average, averages_to_save, saved_averages
from integrators.checkpoint import (
    Checkpoint,
    Contents,
    medium_fingerprint,
    read_checkpoint,
    space_of_saved_run,
    write_checkpoint,
)
from integrators.field import Field
from integrators.observed import ObservedRun
from integrators.particles import make_particles
from integrators.snapshots import Snapshot
from integrators.space import Space
from maggs._checks import atom_positions
from maggs._files import FilePath
from maggs._signals import run_uninterrupted
from maggs._types import Array
from maggs.lattice import Grid
from maggs.media import MapLike, read_atoms

Seed = np.random.Generator | int | None


class RunState(Protocol):
    """The particles and their field, with all else that a step changes in place."""

    @property
    def particles(self) -> Array:
        """A `PARTICLE` record for each atom."""

    @property
    def field(self) -> Field:
        """The lattice with its flux, which obeys Gauss's law for `node_charges`."""

    def node_charges(self) -> Array:
        """Return the particles' charge on each node, in e, in the shape of the lattice."""

    def branch(self) -> Self:
        """Return a copy that can go its own way. It shares all that no step changes."""

    def backup(self) -> Self:
        """Return a copy to fall back on. It may share what a step spoils, if `mend` can make that again."""

    def mend(self) -> None:
        """Make a backup fit for use. On any other state this does nothing."""


OwnState = TypeVar("OwnState", bound=RunState)


class FieldDynamics(ObservedRun, Generic[OwnState]):
    """The base of the integrators, which move particles and their field together.

    The atoms exist twice. The user has `atoms`, with Cartesian positions. A subclass moves the particles of its
    `_state`, whose positions run along the cell's own axes. Two methods keep the two in step:

    - `_publish` writes the particles' positions into `atoms` after each step, and remembers them in `_published`.
    - `_follow_atoms` runs before each step and each report. Where `atoms` differs from what was published, the user
      has changed it, and the particles and their field follow.

    Every change goes through `_all_or_nothing`. If it is broken off, a copy from before replaces the state whole. For
    that to work, a subclass keeps in `_state` all that it changes in place. Its other attributes it may only replace.

    A subclass's constructor calls `_read_system` first, and `_open_outputs` once it has accepted all of its arguments.
    """

    _state: OwnState
    _way_back: tuple[dict[str, object], Snapshot] | None = None  # while `_all_or_nothing` is at work
    # Whether a link takes its permittivity from the map along its length, or else from the map's values at the nodes.
    _links_follow_the_map = True

    def _read_system(
        self, atoms: Atoms, permittivity: MapLike, rng: Seed, *, has_walls: bool = False, may_be_empty: bool = False
    ) -> Array:
        """Check and keep the arguments that all integrators take, and return the particles. The atoms stay as they are.

        An integrator that `has_walls` allows one open axis.
        """
        self._check_atoms(atoms, has_walls, may_be_empty)
        system = read_atoms(atoms)
        self._space = Space(atoms, permittivity)
        if not (rng is None or isinstance(rng, np.random.Generator | int | np.integer)):
            raise ValueError(f"rng must be a numpy Generator, a seed or None, got {type(rng).__name__}")

        self.atoms = atoms
        self._averages: dict[str, Average] = {}  # of the observers, by name
        self.rng = np.random.default_rng(rng)
        self._medium_fingerprint = medium_fingerprint(self._space)
        self._published = system.positions.copy()

        particles = make_particles(self._space.along_axes(system.positions), system.charges)
        particles["mobile"] = self._mobile_atoms()
        particles["element"] = atoms.numbers
        return particles

    def _check_atoms(self, atoms: Atoms, has_walls: bool, may_be_empty: bool) -> None:
        """Refuse what is no `Atoms`, is empty, or has too many open axes."""
        if not isinstance(atoms, Atoms) or not (len(atoms) or may_be_empty):
            raise ValueError(f"atoms must be ASE Atoms with at least one atom, got {atoms!r:.60}")
        fewest_periodic_axes = 2 if has_walls else 3
        if atoms.pbc.sum() < fewest_periodic_axes:
            exception = " along all axes but one, which then has walls" if has_walls else ""
            raise ValueError(f"{type(self).__name__} needs pbc=True{exception}, got pbc={atoms.pbc.tolist()}")

    @property
    def _field(self) -> Field:
        return self._state.field

    @property
    def _particles(self) -> Array:
        return self._state.particles

    # Steps

    def step(self) -> None:
        """Make one step, which is neither counted nor observed. If it is interrupted or fails, it is taken back."""
        self._follow_atoms()
        self._all_or_nothing(self._advance)

    def _all_or_nothing(self, change: Callable[[], None]) -> None:
        """Make a change to the run. On Ctrl-C or an error, put back the run, its atoms and its random numbers."""
        if self._way_back is not None:  # It is part of a larger change, which has its own way back.
            change()
            return
        attributes = vars(self) | {"_state": self._state.backup(), "_way_back": None}
        snapshot = Snapshot(self.atoms, self.rng)

        def go_back() -> None:
            self.__dict__.update(attributes)
            snapshot.put_back()

        try:
            self._way_back = (attributes, snapshot)
            change()
            self._way_back = None
        except BaseException:
            run_uninterrupted(go_back)  # Ctrl-C may come twice.
            raise

    def _at_last_whole_step(self) -> Self:
        """Return this run, with the atoms followed. From within a step, return a copy of it as it was before.

        That is for a signal handler, such as one that saves a checkpoint when a batch system ends the job.
        """
        if self._way_back is None:
            self._follow_atoms()
            return self
        attributes, snapshot = self._way_back
        earlier = object.__new__(type(self))
        earlier.__dict__.update(attributes)
        earlier._state = earlier._state.branch()
        earlier._state.mend()
        earlier.rng = copy.deepcopy(self.rng)
        earlier.rng.bit_generator.state = snapshot.random_state
        return earlier

    def __copy__(self) -> Self:
        """Return a run with a field of its own. It shares the atoms and `rng`, as a second user of them would."""
        other = super().__copy__()
        other._state = self._state.branch()
        return other

    # Reports

    @property
    def grid(self) -> Grid:
        """The lattice, in Å."""
        return self._field.grid

    @property
    def acceptance(self) -> float:
        """The share of particle moves accepted since the start, or since equilibration. Zero before any."""
        accepted, tried = self._tally()
        return accepted / max(tried, 1)

    def get_coulomb_energy(self) -> float:
        """Return the electrostatic energy of the positions alone, in eV. It takes a global solve."""
        raise NotImplementedError

    def get_thermal_field_energy(self) -> float:
        """Return the field's energy above its minimum, in eV. It is no part of the Coulomb energy."""
        self._follow_atoms()
        field = self._field
        return field.energy() - field.energy(field.minimum(self._state.node_charges()))

    def get_gauss_residual(self) -> float:
        """Return the most that any node's outflow differs from its charge, in e."""
        self._follow_atoms()
        return self._field.gauss_residual(self._state.node_charges())

    def todict(self) -> dict[str, object]:
        """Describe the integrator, for the header of a trajectory or a checkpoint."""
        return {"type": type(self).__name__, "grid": list(self.grid.shape)}

    def _log_columns(self) -> dict[str, float]:
        columns = {"Coulomb[eV]": self.get_coulomb_energy(), "thermal-field[eV]": self.get_thermal_field_energy()}
        return columns | self._own_log_columns() | {"Gauss[e]": self.get_gauss_residual()}

    # Checkpoints

    def save_checkpoint(self, path: FilePath) -> None:
        """Write all that a later `load_checkpoint` needs to go on, bit for bit, as this run would."""
        self._at_last_whole_step()._write_checkpoint(path)

    def _write_checkpoint(self, path: FilePath) -> None:
        own = self._own_contents()
        accepted, tried = self._tally()
        counters = {"nsteps": self.nsteps, "accepted": accepted, "attempted": tried}
        header = self.todict() | counters | {"rng": self.rng.bit_generator.state}
        state = {"positions": self._particles["position"], "cartesian": self._published, "flux": self._field.links.flux}
        settings = {"permittivity": self._medium_fingerprint, "cell": self._space.cell.vectors}
        header["averages"], averages = averages_to_save(self._averages)
        write_checkpoint(path, Contents(header | own.header, state | averages | own.state, settings | own.settings))

    def load_checkpoint(self, path: FilePath) -> None:
        """Take up a saved run, whose integrator was made with the same arguments. This updates `atoms` and `rng`."""
        saved = read_checkpoint(path)
        saved_type = saved.header.get("type")
        if saved_type != type(self).__name__:
            raise ValueError(f"{path} must be a checkpoint of {type(self).__name__}, got one of {saved_type}")
        try:
            saved.require({"cell": self._space.cell.vectors})
            self._require_settings(saved)
            space = space_of_saved_run(saved, self._space, self._medium_fingerprint, self._links_follow_the_map)
            saved.require_generator(self.rng)
            self._all_or_nothing(partial(self._resume, saved, space))
        except KeyError as error:
            raise ValueError(f"{path} is damaged: it lacks {error}") from None

    def _resume(self, saved: Checkpoint, space: Space) -> None:
        """Take the state of a checkpoint whose settings agree."""
        if space is not self._space:
            self._space = space
            self._medium_fingerprint = medium_fingerprint(space)
        self.rng.bit_generator.state = saved.header["rng"]  # The generator may be the user's, so it stays the same.
        self.nsteps = saved.header["nsteps"]
        self._owed = []
        self._averages = saved_averages(saved.header.get("averages", {}), saved.arrays)
        self._published = saved.arrays["cartesian"]
        self._restore(saved)
        self._publish()

    # Keeping the particles and the user's atoms in step

    def _publish(self) -> None:
        """Write the positions of the mobile particles into `atoms`. Fixed atoms keep theirs to the last digit."""
        particles = self._particles
        positions = self._space.cartesian(particles["position"])
        fixed = np.flatnonzero(~particles["mobile"])
        positions[fixed] = self._published[particles["source"][fixed]]
        self._rearrange_atoms()
        self._published = positions
        self.atoms.positions = positions

    def _follow_atoms(self) -> None:
        """Take up atoms that the user has moved, fixed or freed, and give them their field."""
        self._state.mend()
        self._require_same_system()
        mobile = self._mobile_atoms()
        have_moved = not np.array_equal(self.atoms.positions, self._published)
        if not have_moved and np.array_equal(mobile, self._particles["mobile"]):
            return
        particles = self._particles.copy()
        particles["mobile"] = mobile
        if have_moved:
            particles["position"] = self._space.along_axes(atom_positions(self.atoms.positions))
        self._all_or_nothing(partial(self._move_to, particles))

    def _move_to(self, particles: Array) -> None:
        self._take_particles(particles)
        self._field.restore_gauss_law(self._state.node_charges())
        self._published = self.atoms.positions.copy()
        self._publish()

    def _require_same_system(self) -> None:
        """Refuse the changes to `atoms` that an integrator cannot follow."""
        same_charges = np.array_equal(self.atoms.arrays.get("initial_charges"), self._particles["charge"])
        if not (same_charges and self._space.is_that_of(self.atoms)):
            raise ValueError(
                "the cell with its celldisp, the charges and the number of atoms must stay as they were; "
                "make a new integrator"
            )

    def _mobile_atoms(self) -> Array:
        """Return a mask of the atoms that no `FixAtoms` holds, and check the other constraints."""
        mobile = np.ones(len(self.atoms), bool)
        for constraint in self.atoms.constraints:
            if isinstance(constraint, FixAtoms):
                mobile[constraint.index] = False
            else:
                self._check_constraint(constraint)
        return mobile

    # What a subclass must give

    def _advance(self) -> None:
        """Move the particles and their field by one step, and publish them."""
        raise NotImplementedError

    def _take_particles(self, particles: Array) -> None:
        """Check a copy whose atoms the user has moved, fixed or freed, and put it into the state."""
        raise NotImplementedError

    def _own_contents(self) -> Contents:
        """Return what a checkpoint needs beside the counters, the positions, the flux, the cell and the medium."""
        raise NotImplementedError

    def _restore(self, saved: Checkpoint) -> None:
        """Replace the state by that of a checkpoint."""
        raise NotImplementedError

    # What a subclass may change

    def _tally(self) -> tuple[int, int]:
        """Return how many moves of single particles were accepted, and how many were tried."""
        return 0, 0

    def _require_settings(self, saved: Checkpoint) -> None:
        """Refuse a checkpoint that was saved with other arguments."""
        saved.require(self._own_contents().settings)

    def _rearrange_atoms(self) -> None:
        """Give `atoms` the number and the order of the particles, if a step can change those."""

    def _own_log_columns(self) -> dict[str, float]:
        """Return the subclass's own columns of the log, by title."""
        return {"acceptance": self.acceptance}

    def _check_constraint(self, constraint: object) -> None:
        """Refuse a constraint that the integrator cannot keep. This is asked of all but `FixAtoms`."""
        raise ValueError(f"{type(self).__name__} takes only FixAtoms as a constraint, got {type(constraint).__name__}")
