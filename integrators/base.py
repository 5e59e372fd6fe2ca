"""What the integrators share: ASE's habits, the reports, checkpoints and pickles."""

import copy
import os
import pickle
from collections.abc import Iterator
from typing import IO, NoReturn, Self, TypeAlias

import numpy as np
from ase import Atoms
from ase.constraints import FixAtoms
from ase.io.trajectory import TrajectoryWriter
from ase.optimize.optimize import BaseDynamics
from tqdm.auto import tqdm

from integrators.checkpoint import Checkpoint, Header, Numbers, medium_fingerprint, read_checkpoint, write_checkpoint
from integrators.field import Field
from integrators.particles import make_particles
from maggs._checks import finite_array, warn_user, whole_number
from maggs._files import FilePath, replaceable_file
from maggs._types import Array
from maggs.lattice import Grid, cell_lengths, is_orthorhombic
from maggs.media import Cavity, MapLike, UserCell, as_fixed_map, read_atoms

Seed = np.random.Generator | int | None
TrajectoryTarget: TypeAlias = FilePath | TrajectoryWriter | None
LogTarget = FilePath | IO[str] | None


class FieldDynamics(BaseDynamics):
    """The base of the integrators, which move particles and their field together.

    The atoms exist twice. The user has `atoms`, with Cartesian positions. A subclass moves `_particles`, whose
    positions run along the cell's own axes, and their `_field`. Two methods keep the two in step:

    - `_publish` writes the particles' positions into `atoms` after each step, and remembers them in `_published`.
    - `_follow_atoms` runs before each step and each report. Where `atoms` differs from what was published, the user
      has changed it, and the particles and their field follow.

    A subclass's constructor calls `_read_system` first, and `_start` once it has accepted all of its arguments.
    """

    # Whether a link takes its permittivity from the map along its length, or else from the map's values at the nodes.
    _links_follow_the_map = True

    def _read_system(
        self, atoms: Atoms, permittivity: MapLike, rng: Seed, *, has_walls: bool = False, may_be_empty: bool = False
    ) -> Array:
        """Check and keep the arguments that all integrators take, and return the particles. The atoms stay as they are.

        An integrator that `has_walls` allows one open axis.
        """
        self._check_atoms(atoms, has_walls, may_be_empty)
        positions, charges, (vectors, pbc, origin), *_ = read_atoms(atoms)
        complete_vectors = atoms.cell.complete().array  # An open axis may lack a vector of its own.
        if not is_orthorhombic(complete_vectors):
            raise ValueError(
                f"the integrators need an orthorhombic cell, got the skewed cell {vectors.round(4).tolist()}"
            )
        if isinstance(permittivity, Cavity):
            raise ValueError(
                "permittivity must be fixed in space, got a Cavity: a medium that moves with the atoms would add a "
                "spurious thermal attraction; use MaggsCalculator with ASE's dynamics"
            )
        if not (rng is None or isinstance(rng, np.random.Generator | int | np.integer)):
            raise ValueError(f"rng must be a numpy Generator, a seed or None, got {type(rng).__name__}")

        self.atoms = atoms
        self.rng = np.random.default_rng(rng)
        self._permittivity = as_fixed_map("permittivity", permittivity)
        self._cell = UserCell(vectors.copy(), pbc.copy(), origin.copy())
        self._lengths = cell_lengths(complete_vectors)  # (3,), Å
        self._axes = complete_vectors / self._lengths[:, None]  # (3, 3): the cell's unit vectors, as Cartesian rows
        self._is_upright = np.array_equal(self._axes, np.eye(3))
        self._medium_fingerprint = medium_fingerprint(self._permittivity, self._cell)
        self._published = positions.copy()
        self._published_charges = charges.copy()
        self._tally = np.zeros(2, np.int64)  # how many moves were accepted, and how many were tried

        particles = make_particles(self._along_axes(positions), charges)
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

    def _start(
        self, trajectory: TrajectoryTarget, logfile: LogTarget, loginterval: int, append_trajectory: bool
    ) -> None:
        """Let ASE's constructor open the outputs. This comes last, so that refused arguments overwrite no file."""
        loginterval = whole_number("loginterval", loginterval, minimum=1)
        if isinstance(trajectory, str | os.PathLike) and not append_trajectory:
            # ASE unlinks whatever has this name, even a device or a link.
            target = replaceable_file(trajectory)
            if os.path.islink(trajectory):
                trajectory = target
        options = {"append_trajectory": append_trajectory, "loginterval": loginterval}
        super().__init__(self.atoms, logfile=logfile, trajectory=trajectory, **options)
        self._log_has_titles = False
        self._has_open_files = hasattr(trajectory, "write") or hasattr(logfile, "write")
        if logfile is not None:
            self.attach(self._log, loginterval)

    # Runs and reports

    @property
    def grid(self) -> Grid:
        """The lattice, in Å."""
        return self._field.grid

    @property
    def acceptance(self) -> float:
        """The share of particle moves accepted since the start, or since equilibration. Zero before any."""
        accepted, tried = self._tally.tolist()
        return accepted / max(tried, 1)

    def irun(self, steps: int = 50, *, progress: bool = False) -> Iterator[bool]:
        """Run as a generator, which yields whether the run is complete: once at the start, and then after each step."""
        self.max_steps = self.nsteps + whole_number("steps", steps)
        self._follow_atoms()
        if self.nsteps == 0:
            self.call_observers()
        yield self.nsteps == self.max_steps
        with tqdm(total=steps, unit="step", disable=not progress) as bar:
            while self.nsteps < self.max_steps:
                self.step()
                self.nsteps += 1
                self.call_observers()
                bar.update()
                yield self.nsteps == self.max_steps

    def run(self, steps: int = 50, *, progress: bool = False) -> bool:
        """Make so many more steps, with a bar if `progress` is true. Return whether the run is complete."""
        *_, complete = self.irun(steps, progress=progress)
        return complete

    def step(self) -> None:
        """Make one step, which is neither counted nor observed. `atoms` is updated even if the step is interrupted."""
        self._follow_atoms()
        try:
            self._advance()
        finally:
            self._publish()

    def get_coulomb_energy(self) -> float:
        """Return the electrostatic energy of the positions alone, in eV. It takes a global solve."""
        raise NotImplementedError

    def get_thermal_field_energy(self) -> float:
        """Return the field's energy above its minimum, in eV. It is no part of the Coulomb energy."""
        self._follow_atoms()
        field = self._field
        return field.energy() - field.energy(field.minimum(self._node_charges()))

    def get_gauss_residual(self) -> float:
        """Return the most that any node's outflow differs from its charge, in e."""
        self._follow_atoms()
        return self._field.gauss_residual(self._node_charges())

    def todict(self) -> dict[str, object]:
        """Describe the integrator, for the header of a trajectory or a checkpoint."""
        return {"type": type(self).__name__, "grid": list(self.grid.shape)}

    def _log(self) -> None:
        """Write one line of the log, and before the first one the titles of the columns."""
        columns = {"Coulomb[eV]": self.get_coulomb_energy(), "thermal-field[eV]": self.get_thermal_field_energy()}
        columns |= self._log_columns()
        columns["Gauss[e]"] = self.get_gauss_residual()
        text = ""
        if not self._log_has_titles:
            titles = "".join(f"{name:>19}" for name in columns)
            text += f"{'step':>9}{titles}\n"
        values = "".join(f"{value:>19.8g}" for value in columns.values())
        text += f"{self.nsteps:>9}{values}\n"
        self.logfile.write(text)
        self._log_has_titles = True

    # Checkpoints

    def save_checkpoint(self, path: FilePath) -> None:
        """Write all that a later `load_checkpoint` needs to go on, bit for bit, as this run would."""
        self._follow_atoms()
        accepted, tried = self._tally
        counters = {"nsteps": self.nsteps, "accepted": accepted, "attempted": tried}
        header = self.todict() | counters | {"rng": self.rng.bit_generator.state} | self._header()
        state = {"positions": self._particles["position"], "cartesian": self._published, "flux": self._field.links.flux}
        settings = {"permittivity": self._medium_fingerprint, "cell": self._cell.vectors} | self._settings()
        write_checkpoint(path, header, state | self._state(), settings)

    def load_checkpoint(self, path: FilePath) -> None:
        """Take up a saved run, whose integrator was made with the same arguments. This updates `atoms` and `rng`."""
        saved = read_checkpoint(path)
        saved_type = saved.header.get("type")
        if saved_type != type(self).__name__:
            raise ValueError(f"{path} must be a checkpoint of {type(self).__name__}, got one of {saved_type}")
        resumed = copy.copy(self)  # The file goes into a copy first, so that a refused one changes nothing.
        try:
            resumed._resume(saved)
        except KeyError as error:
            raise ValueError(f"{path} is damaged: it lacks {error}") from None
        # The generator may be the user's own, so it stays the same object, and takes the new state.
        self.rng.bit_generator.state = resumed.rng.bit_generator.state
        resumed.rng = self.rng
        self.__dict__.update(vars(resumed))
        self._publish()

    def _resume(self, saved: Checkpoint) -> None:
        """Check a checkpoint's settings, and take its state. This runs on a shallow copy of the integrator."""
        header = saved.header
        saved.require({"cell": self._cell.vectors} | self._settings())
        self._require_medium(saved)

        saved_generator = header["rng"]["bit_generator"]
        own_generator = type(self.rng.bit_generator).__name__
        if saved_generator != own_generator:
            raise ValueError(f"{saved.path} needs an rng of kind {saved_generator}, got {own_generator}")
        self.rng = copy.deepcopy(self.rng)
        self.rng.bit_generator.state = header["rng"]

        self._restore(saved)
        self._published = saved.arrays["cartesian"]
        self.nsteps = header["nsteps"]
        self._tally = np.array([header["accepted"], header["attempted"]])

    def _require_medium(self, saved: Checkpoint) -> None:
        """Refuse a checkpoint that was saved with another permittivity.

        Some runs of version 1 read their map as if the cell lay at the origin. Such a run goes on so, with a warning.
        """
        if self._has_medium_of(saved):
            return
        self._cell = self._cell._replace(origin=np.zeros(3))
        self._medium_fingerprint = medium_fingerprint(self._permittivity, self._cell)
        if not self._has_medium_of(saved):
            saved.refuse("permittivity")
        warn_user(f"{saved.path} was saved with a map that ignored the atoms' celldisp, and goes on in that map")

    def _has_medium_of(self, saved: Checkpoint) -> bool:
        return saved.has_medium(self._medium_fingerprint, self._permittivity, self._cell, self._links_follow_the_map)

    # Copies and pickles. Without methods of their own, copies would go through `__getstate__`, and lose what it drops.

    def __copy__(self) -> Self:
        other = object.__new__(type(self))
        other.__dict__.update(vars(self))
        return other

    def __deepcopy__(self, memo: dict[int, object]) -> Self:
        other = object.__new__(type(self))
        memo[id(self)] = other
        other.__dict__.update(copy.deepcopy(vars(self), memo))
        return other

    def __getstate__(self) -> dict[str, object]:
        """A pickle runs in another process, where only outputs that were given by name can follow it."""
        state = {name: value for name, value in vars(self).items() if name != "_exitstack"}
        if self._has_open_files:
            kept_observers = []
            state |= {"logfile": None, "trajectory": None, "_orig_trajectory": None}
        else:
            # The log and the trajectory are written by this integrator's own methods.
            kept_observers = [observer for observer in self.observers if getattr(observer[0], "__self__", None) is self]
        if len(kept_observers) < len(self.observers):
            warn_user("a pickled integrator leaves its observers and open files behind; attach them where it runs")
        state["observers"] = kept_observers
        if self._permittivity.is_function and not _can_be_pickled(self._permittivity):
            state["_permittivity"] = as_fixed_map("permittivity", _lost_map)  # The lattice holds what a run needs.
        return state

    # Keeping the particles and the user's atoms in step

    def _along_axes(self, vectors: Array) -> Array:
        """Return a new array (n, 3) of Cartesian vectors' components along the cell's own axes."""
        return vectors.copy() if self._is_upright else np.einsum("ia,ba->ib", vectors, self._axes)

    def _cartesian(self, vectors: Array) -> Array:
        """Return a new array (n, 3) of Cartesian vectors, from their components along the cell's own axes."""
        return vectors.copy() if self._is_upright else np.einsum("ib,ba->ia", vectors, self._axes)

    def _publish(self) -> None:
        """Write the positions of the mobile particles into `atoms`. Fixed atoms keep theirs to the last digit."""
        particles = self._particles
        positions = self._cartesian(particles["position"])
        np.copyto(self._published, positions, where=particles["mobile"][:, None])
        self.atoms.positions = self._published

    def _follow_atoms(self) -> None:
        """Take up atoms that the user has moved, fixed or freed, and give them their field."""
        atoms = self.atoms
        self._require_same_system()
        mobile = self._mobile_atoms()
        have_moved = not np.array_equal(atoms.positions, self._published)
        if not have_moved and np.array_equal(mobile, self._particles["mobile"]):
            return
        particles = self._particles.copy()
        particles["mobile"] = mobile
        if have_moved:
            particles["position"] = self._along_axes(finite_array("positions", atoms.positions))
        self._take_particles(particles)
        self._field.restore_gauss_law(self._node_charges())
        self._published = atoms.positions.copy()
        self._publish()

    def _require_same_system(self) -> None:
        """Refuse the changes to `atoms` that an integrator cannot follow."""
        atoms = self.atoms
        same_cell = np.array_equal(atoms.cell.array, self._cell.vectors) and np.array_equal(atoms.pbc, self._cell.pbc)
        same_charges = np.array_equal(atoms.arrays.get("initial_charges"), self._published_charges)
        if not (same_cell and same_charges):
            raise ValueError(
                "the cell, the charges and the number of atoms must stay as they were; make a new integrator"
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

    @property
    def _field(self) -> Field:
        """The lattice with its flux, which obeys Gauss's law for `_node_charges`."""
        raise NotImplementedError

    @property
    def _particles(self) -> Array:
        """A `PARTICLE` record for each atom."""
        raise NotImplementedError

    def _advance(self) -> None:
        """Move the particles and their field by one step."""
        raise NotImplementedError

    def _node_charges(self) -> Array:
        """Return the particles' charge on each node, in e, in the shape of the lattice."""
        raise NotImplementedError

    def _take_particles(self, particles: Array) -> None:
        """Check a copy whose atoms the user has moved, fixed or freed, and make it `_particles`."""
        raise NotImplementedError

    def _restore(self, saved: Checkpoint) -> None:
        """Take back the particles, the field and what `_state` gave.

        They must go into new objects, since the old ones are shared with the integrator that this one is a copy of.
        """
        raise NotImplementedError

    # What a subclass may change

    def _settings(self) -> Numbers:
        """Return what a checkpoint must agree on. A setting that version 1 lacked is empty at its default."""
        return {"charges": self._particles["charge"], "constraints": self._particles["mobile"]}

    def _header(self) -> Header:
        """Return further entries for a checkpoint's header."""
        return {}

    def _state(self) -> Numbers:
        """Return the arrays that a checkpoint needs beside the positions and the flux."""
        return {}

    def _log_columns(self) -> dict[str, float]:
        """Return the subclass's own columns of the log, by title."""
        return {"acceptance": self.acceptance}

    def _check_constraint(self, constraint: object) -> None:
        """Refuse a constraint that the integrator cannot keep. This is asked of all but `FixAtoms`."""
        raise ValueError(f"{type(self).__name__} takes only FixAtoms as a constraint, got {type(constraint).__name__}")


def _can_be_pickled(value: object) -> bool:
    try:
        pickle.dumps(value)
    except (pickle.PicklingError, AttributeError, TypeError):
        return False
    return True


def _lost_map(x: Array, y: Array, z: Array) -> NoReturn:
    """Stand in for a permittivity function that a pickle had to leave behind."""
    raise RuntimeError(
        "this needs a new lattice, and so the permittivity function, which could not be pickled; "
        "define it at the top level of a module"
    )
