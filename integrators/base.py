"""What the integrators share: ASE's habits, the reports, checkpoints and pickles."""

import copy
import pickle
from collections.abc import Iterator
from typing import IO, NoReturn, Self, TypeAlias

import numpy as np
from ase import Atoms
from ase.constraints import FixAtoms
from ase.io.trajectory import TrajectoryWriter
from ase.optimize.optimize import BaseDynamics
from tqdm.auto import tqdm

from integrators.checkpoint import Checkpoint, Header, Numbers, medium_mark, read_checkpoint, write_checkpoint
from integrators.field import Field
from integrators.particles import make_particles
from maggs._checks import finite_array, warn_user, whole_number
from maggs._files import FilePath
from maggs._types import Array
from maggs.lattice import Grid, cell_lengths, is_orthorhombic
from maggs.media import Cavity, MapLike, UserCell, parse_map, read_atoms

Seed = np.random.Generator | int | None
TrajectoryTarget: TypeAlias = FilePath | TrajectoryWriter | None
LogTarget = FilePath | IO[str] | None


class FieldDynamics(BaseDynamics):
    """A subclass moves `_particles`, whose positions run along the cell's own axes, and their `_field`."""

    _links_follow_the_map = True  # or else its values at the nodes alone

    def _read_system(
        self, atoms: Atoms, permittivity: MapLike, rng: Seed, *, has_walls: bool = False, may_be_empty: bool = False
    ) -> Array:
        """Return the particles. The atoms stay as they are."""
        if not isinstance(atoms, Atoms) or not (len(atoms) or may_be_empty):
            raise ValueError(f"atoms must be ASE Atoms with at least one atom, got {atoms!r:.60}")
        if atoms.pbc.sum() < 3 - has_walls:
            but = " along all axes but one, which then has walls" if has_walls else ""
            raise ValueError(f"{type(self).__name__} needs pbc=True{but}, got pbc={atoms.pbc.tolist()}")
        positions, charges, (cell, pbc, origin), *_ = read_atoms(atoms)
        if not is_orthorhombic(whole := atoms.cell.complete().array):
            raise ValueError(f"the integrators need an orthorhombic cell, got the skewed cell {cell.round(4).tolist()}")
        if isinstance(permittivity, Cavity):
            raise ValueError(
                "permittivity must be fixed in space, got a Cavity: a medium that moves with the atoms would add a "
                "spurious thermal attraction; use MaggsCalculator with ASE's dynamics"
            )
        if not (rng is None or isinstance(rng, np.random.Generator | int | np.integer)):
            raise ValueError(f"rng must be a numpy Generator, a seed or None, got {type(rng).__name__}")
        self.atoms, self.rng = atoms, np.random.default_rng(rng)
        self._permittivity = parse_map("permittivity", permittivity)
        self._cell, self._lengths = UserCell(cell.copy(), pbc.copy(), origin.copy()), cell_lengths(whole)
        self._axes = whole / self._lengths[:, None]
        self._is_upright = np.array_equal(self._axes, np.eye(3))
        self._medium_mark = medium_mark(self._permittivity, self._cell)
        self._published, self._published_charges = positions.copy(), charges.copy()
        self._tally = np.zeros(2, np.int64)  # of the moves that were accepted, and of all
        particles = make_particles(self._along_axes(positions), charges)
        particles["mobile"], particles["element"] = self._mobile_atoms(), atoms.numbers
        return particles

    def _start(
        self, trajectory: TrajectoryTarget, logfile: LogTarget, loginterval: int, append_trajectory: bool
    ) -> None:
        """Open the outputs. This comes last, so that refused arguments overwrite no file."""
        loginterval = whole_number("loginterval", loginterval, minimum=1)
        options = {"append_trajectory": append_trajectory, "loginterval": loginterval}
        super().__init__(self.atoms, logfile=logfile, trajectory=trajectory, **options)
        self._log_has_titles = False
        self._has_open_files = hasattr(trajectory, "write") or hasattr(logfile, "write")
        if logfile is not None:
            self.attach(self._log, loginterval)

    @property
    def grid(self) -> Grid:
        """The lattice, in Å."""
        return self._field.grid

    @property
    def acceptance(self) -> float:
        """The share of particle moves accepted since the start, or since equilibration. Zero before any."""
        return float(self._tally[0] / max(self._tally[1], 1))

    def irun(self, steps: int = 50, *, progress: bool = False) -> Iterator[bool]:
        """Yield once at the start and then after each step, whether the run is complete."""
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
        *_, complete = self.irun(steps, progress=progress)
        return complete

    def step(self) -> None:
        self._follow_atoms()
        try:
            self._advance()
        finally:
            self._publish()

    def get_coulomb_energy(self) -> float:
        """The electrostatic energy of the positions alone, in eV. It takes a global solve."""
        raise NotImplementedError

    def get_thermal_field_energy(self) -> float:
        """The field's energy above its minimum, in eV. It is no part of the Coulomb energy."""
        self._follow_atoms()
        return self._field.energy() - self._field.energy(self._field.minimum(self._node_charges()))

    def get_gauss_residual(self) -> float:
        """The most that any node's outflow differs from its charge, in e."""
        self._follow_atoms()
        return self._field.gauss_residual(self._node_charges())

    def todict(self) -> dict[str, object]:
        return {"type": type(self).__name__, "grid": list(self.grid.shape)}

    def save_checkpoint(self, path: FilePath) -> None:
        """Write all that a later `load_checkpoint` needs to go on, bit for bit, as this run would."""
        self._follow_atoms()
        counters = {"nsteps": self.nsteps, "accepted": self._tally[0], "attempted": self._tally[1]}
        header = self.todict() | counters | {"rng": self.rng.bit_generator.state} | self._header()
        state = {"positions": self._particles["position"], "cartesian": self._published, "flux": self._field.links.flux}
        settings = {"permittivity": self._medium_mark, "cell": self._cell.vectors} | self._settings()
        write_checkpoint(path, header, state | self._state(), settings)

    def load_checkpoint(self, path: FilePath) -> None:
        """Take up a saved run, whose integrator was made with the same arguments. This updates `atoms` and `rng`."""
        saved = read_checkpoint(path)
        header, resumed = saved.header, copy.copy(self)  # so that a refused file changes nothing
        if header.get("type") != type(self).__name__:
            raise ValueError(f"{path} must be a checkpoint of {type(self).__name__}, got one of {header.get('type')}")
        try:
            saved.require({"cell": self._cell.vectors} | self._settings())
            resumed._find_medium(saved)
            if header["rng"]["bit_generator"] != (own := type(self.rng.bit_generator).__name__):
                raise ValueError(f"{path} needs an rng of kind {header['rng']['bit_generator']}, got {own}")
            resumed.rng = copy.deepcopy(self.rng)
            resumed.rng.bit_generator.state = header["rng"]
            resumed._restore(saved)
            resumed._published, resumed.nsteps = saved.arrays["cartesian"], header["nsteps"]
            resumed._tally = np.array([header["accepted"], header["attempted"]])
        except KeyError as error:
            raise ValueError(f"{path} is damaged: it lacks {error}") from None
        self.rng.bit_generator.state, resumed.rng = resumed.rng.bit_generator.state, self.rng
        self.__dict__.update(vars(resumed))
        self._publish()

    def __copy__(self) -> Self:
        other = object.__new__(type(self))
        other.__dict__.update(vars(self))
        return other

    def __deepcopy__(self, memo: dict[int, object]) -> Self:
        other = memo[id(self)] = object.__new__(type(self))
        other.__dict__.update(copy.deepcopy(vars(self), memo))
        return other

    def __getstate__(self) -> dict[str, object]:
        """A pickle runs in another process, where only outputs that were given by name can follow it."""
        state = {name: value for name, value in vars(self).items() if name != "_exitstack"}
        own = [observer for observer in self.observers if getattr(observer[0], "__self__", None) is self]
        if self._has_open_files:
            own, state["logfile"], state["trajectory"], state["_orig_trajectory"] = [], None, None, None
        if len(own) < len(self.observers):
            warn_user("a pickled integrator leaves its observers and open files behind; attach them where it runs")
        try:
            pickle.dumps(self._permittivity if callable(self._permittivity) else None)
        except (pickle.PicklingError, AttributeError, TypeError):
            state["_permittivity"] = _lost_map  # the lattice holds all that a run needs of it
        return state | {"observers": own}

    @property
    def _field(self) -> Field:
        raise NotImplementedError

    @property
    def _particles(self) -> Array:
        raise NotImplementedError

    def _advance(self) -> None:
        raise NotImplementedError

    def _node_charges(self) -> Array:
        raise NotImplementedError

    def _take_particles(self, particles: Array) -> None:
        """Check a copy whose atoms the user has moved, fixed or freed, and make it `_particles`."""
        raise NotImplementedError

    def _settings(self) -> Numbers:
        """What a checkpoint must agree on. A setting that version 1 lacked is empty at its default."""
        return {"charges": self._particles["charge"], "constraints": self._particles["mobile"]}

    def _header(self) -> Header:
        return {}

    def _state(self) -> Numbers:
        return {}

    def _restore(self, saved: Checkpoint) -> None:
        """Take back the particles, the field and what `_state` gave, into new objects."""
        raise NotImplementedError

    def _log_columns(self) -> dict[str, float]:
        return {"acceptance": self.acceptance}

    def _find_medium(self, saved: Checkpoint) -> None:
        if saved.has_medium(self._medium_mark, self._permittivity, self._cell, self._links_follow_the_map):
            return
        # Some runs of version 1 read their map as if the cell lay at the origin.
        self._cell = self._cell._replace(origin=np.zeros(3))
        self._medium_mark = medium_mark(self._permittivity, self._cell)
        if not saved.has_medium(self._medium_mark, self._permittivity, self._cell, self._links_follow_the_map):
            saved.refuse("permittivity")
        warn_user(f"{saved.path} was saved with a map that ignored the atoms' celldisp, and goes on in that map")

    def _along_axes(self, vectors: Array) -> Array:
        return vectors.copy() if self._is_upright else np.einsum("ia,ba->ib", vectors, self._axes)

    def _cartesian(self, vectors: Array) -> Array:
        return vectors.copy() if self._is_upright else np.einsum("ib,ba->ia", vectors, self._axes)

    def _publish(self) -> None:
        particles = self._particles
        np.copyto(self._published, self._cartesian(particles["position"]), where=particles["mobile"][:, None])
        self.atoms.positions = self._published

    def _follow_atoms(self) -> None:
        """Give atoms that the user has moved their field."""
        atoms = self.atoms
        if not (
            np.array_equal(atoms.cell.array, self._cell.vectors)
            and np.array_equal(atoms.pbc, self._cell.pbc)
            and np.array_equal(atoms.arrays.get("initial_charges"), self._published_charges)
        ):
            raise ValueError(
                "the cell, the charges and the number of atoms must stay as they were; make a new integrator"
            )
        mobile, moved = self._mobile_atoms(), not np.array_equal(atoms.positions, self._published)
        if moved or not np.array_equal(mobile, self._particles["mobile"]):
            particles = self._particles.copy()
            particles["mobile"] = mobile
            if moved:
                particles["position"] = self._along_axes(finite_array("positions", atoms.positions))
            self._take_particles(particles)
            self._field.restore_gauss_law(self._node_charges())
            self._published = atoms.positions.copy()
            self._publish()

    def _mobile_atoms(self) -> Array:
        mobile = np.ones(len(self.atoms), bool)
        for constraint in self.atoms.constraints:
            if isinstance(constraint, FixAtoms):
                mobile[constraint.index] = False
            else:
                self._check_constraint(constraint)
        return mobile

    def _check_constraint(self, constraint: object) -> None:
        raise ValueError(f"{type(self).__name__} takes only FixAtoms as a constraint, got {type(constraint).__name__}")

    def _log(self) -> None:
        columns = {"Coulomb[eV]": self.get_coulomb_energy(), "thermal-field[eV]": self.get_thermal_field_energy()}
        columns |= self._log_columns() | {"Gauss[e]": self.get_gauss_residual()}
        titles = "" if self._log_has_titles else f"{'step':>9}" + "".join(f"{name:>19}" for name in columns) + "\n"
        self.logfile.write(
            titles + f"{self.nsteps:>9}" + "".join(f"{value:>19.8g}" for value in columns.values()) + "\n"
        )
        self._log_has_titles = True


def _lost_map(x: Array, y: Array, z: Array) -> NoReturn:
    raise RuntimeError(
        "this needs a new lattice, and so the permittivity function, which could not be pickled; "
        "define it at the top level of a module"
    )
