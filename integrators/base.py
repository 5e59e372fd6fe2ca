"""What the integrators share: ASE's habits, the reports, and checkpoints."""

import copy
from collections.abc import Iterator
from typing import IO, TypeAlias

import numpy as np
from ase import Atoms
from ase.constraints import FixAtoms
from ase.io.trajectory import TrajectoryWriter
from ase.optimize.optimize import BaseDynamics
from tqdm.auto import tqdm

from integrators.checkpoint import read_checkpoint, write_checkpoint
from integrators.field import Field
from maggs._checks import finite_array, warn_user, whole_number
from maggs._files import FilePath
from maggs._types import Array
from maggs.calculator import MaggsCalculator
from maggs.lattice import Grid, cell_lengths, is_orthorhombic
from maggs.media import Cavity, MapLike, UserCell, parse_map, read_atoms

Seed = np.random.Generator | int | None
TrajectoryTarget: TypeAlias = FilePath | TrajectoryWriter | None
LogTarget = FilePath | IO[str] | None


class FieldDynamics(BaseDynamics):
    """A subclass builds `_field` in `_build`, and moves `_positions`, which run along the cell's own axes."""

    _field: Field

    def _read_system(self, atoms: Atoms, permittivity: MapLike, rng: Seed) -> None:
        if not isinstance(atoms, Atoms) or not len(atoms):
            raise ValueError(f"atoms must be ASE Atoms with at least one atom, got {atoms!r:.60}")
        positions, charges, (cell, _, origin), *_ = read_atoms(atoms)
        if not atoms.pbc.all():
            raise ValueError(f"the integrators need pbc=True, got pbc={atoms.pbc.tolist()}; confine atoms with walls")
        if not is_orthorhombic(cell):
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
        self._charges, self._cell, self._lengths = charges.copy(), cell.copy(), cell_lengths(cell)
        self._map_cell = UserCell(self._cell, np.ones(3, bool), origin.copy())
        self._axes = cell / self._lengths[:, None]
        self._positions, self._published = self._along_axes(positions), positions.copy()
        self._mobile = _mobile_atoms(atoms)
        self._calculator = MaggsCalculator(1e-6, self._permittivity)
        self._accepted = self._attempted = 0

    def _start(
        self, trajectory: TrajectoryTarget, logfile: LogTarget, loginterval: int, append_trajectory: bool
    ) -> None:
        """Open the outputs. This comes last, so that refused arguments overwrite no file."""
        loginterval = whole_number("loginterval", loginterval, minimum=1)
        options = {"append_trajectory": append_trajectory, "loginterval": loginterval}
        super().__init__(self.atoms, logfile=logfile, trajectory=trajectory, **options)
        self._log_has_titles = False
        if logfile is not None:
            self.attach(self._log, loginterval)

    @property
    def grid(self) -> Grid:
        """The lattice, in Å."""
        return self._field.grid

    @property
    def acceptance(self) -> float:
        """The share of particle moves accepted since the start, or since equilibration. Zero before any."""
        return self._accepted / max(self._attempted, 1)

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
        self._advance()
        self._publish()

    def get_coulomb_energy(self) -> float:
        """The electrostatic energy of the positions alone, in eV. It takes a global solve."""
        self._follow_atoms()
        atoms = self.atoms.copy()
        atoms.set_celldisp(self._map_cell.origin)
        return float(self._calculator.get_potential_energy(atoms))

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
        counters = {"nsteps": self.nsteps, "accepted": self._accepted, "attempted": self._attempted}
        header = self.todict() | counters | {"rng": self.rng.bit_generator.state}
        state = {"positions": self._positions, "cartesian": self._published, "flux": self._field.links.flux}
        settings = {f"setting_{name}": value for name, value in self._all_settings().items()}
        write_checkpoint(path, header, state | self._state() | settings)

    def load_checkpoint(self, path: FilePath) -> None:
        """Take up a saved run, whose integrator was made with the same arguments. This updates `atoms` and `rng`."""
        header, arrays = read_checkpoint(path)
        if header.get("type") != type(self).__name__:
            raise ValueError(f"{path} must be a checkpoint of {type(self).__name__}, got one of {header.get('type')}")
        resumed = copy.copy(self)  # so that a refused file changes nothing
        try:
            resumed._build(tuple(header["grid"]))
            if self._map_cell.origin.any() and not resumed._has_medium(arrays["setting_permittivity"]):
                # Some files of version 1 read their map as if the cell lay at the origin.
                resumed._map_cell = self._map_cell._replace(origin=np.zeros(3))
                resumed._build(tuple(header["grid"]))
                if resumed._has_medium(arrays["setting_permittivity"]):
                    warn_user(f"{path} was saved with a map that ignored the atoms' celldisp, and goes on in that map")
            for name, value in resumed._all_settings().items():
                saved = arrays[f"setting_{name}"]
                if saved.shape != np.shape(value) or not np.allclose(saved, value, rtol=1e-9, atol=0):
                    raise ValueError(f"{path} was saved with other {name}; make the integrator with the same arguments")
            if header["rng"]["bit_generator"] != (own := type(self.rng.bit_generator).__name__):
                raise ValueError(f"{path} needs an rng of kind {header['rng']['bit_generator']}, got {own}")
            resumed._positions, resumed._published = arrays["positions"], arrays["cartesian"]
            resumed._field.links.flux[:] = arrays["flux"]
            resumed.nsteps, resumed._accepted, resumed._attempted = (
                header[key] for key in ("nsteps", "accepted", "attempted")
            )
            resumed._restore(arrays)
        except KeyError as error:
            raise ValueError(f"{path} is damaged: it lacks {error}") from None
        self.__dict__.update(resumed.__dict__)
        self.rng.bit_generator.state = header["rng"]
        self.atoms.positions = self._published

    def _build(self, shape: tuple[int, ...]) -> None:
        raise NotImplementedError

    def _advance(self) -> None:
        raise NotImplementedError

    def _node_charges(self) -> Array:
        raise NotImplementedError

    def _take_positions(self, positions: Array) -> None:
        """Check positions that the user set, and make them `_positions`."""
        raise NotImplementedError

    def _settings(self) -> dict[str, Array | float]:
        """The numbers that a checkpoint must agree on."""
        raise NotImplementedError

    def _state(self) -> dict[str, Array | float]:
        return {}

    def _restore(self, arrays: dict[str, Array]) -> None:
        """Take back what `_state` gave."""

    def _log_columns(self) -> dict[str, float]:
        return {"acceptance": self.acceptance}

    def _all_settings(self) -> dict[str, Array | float]:
        root = self._field.links.root.ravel()
        medium = np.array([root.mean(), (root * (np.arange(len(root)) * 0.6180339887 % 1)).mean()])
        system = {"charges": self._charges, "cell": self._cell, "constraints": self._mobile, "permittivity": medium}
        return system | self._settings()

    def _has_medium(self, saved: Array) -> bool:
        return bool(np.allclose(saved, self._all_settings()["permittivity"], rtol=1e-9, atol=0))

    def _along_axes(self, vectors: Array) -> Array:
        return np.einsum("ia,ba->ib", vectors, self._axes)

    def _cartesian(self, vectors: Array) -> Array:
        return np.einsum("ib,ba->ia", vectors, self._axes)

    def _publish(self) -> None:
        np.copyto(self._published, self._cartesian(self._positions), where=self._mobile[:, None])
        self.atoms.positions = self._published

    def _follow_atoms(self) -> None:
        """Give atoms that the user has moved their field."""
        atoms = self.atoms
        if not (
            np.array_equal(atoms.cell.array, self._cell)
            and np.array_equal(atoms.arrays.get("initial_charges"), self._charges)
        ):
            raise ValueError(
                "the cell, the charges and the number of atoms must stay as they were; make a new integrator"
            )
        self._mobile = _mobile_atoms(atoms)
        if not np.array_equal(atoms.positions, self._published):
            before = self._node_charges()
            self._take_positions(self._along_axes(finite_array("positions", atoms.positions)))
            self._field.links.flux[:] += self._field.minimum(self._node_charges() - before)
            self._published = atoms.positions.copy()
            self._publish()

    def _log(self) -> None:
        columns = {"Coulomb[eV]": self.get_coulomb_energy(), "thermal-field[eV]": self.get_thermal_field_energy()}
        columns |= self._log_columns() | {"Gauss[e]": self.get_gauss_residual()}
        titles = "" if self._log_has_titles else f"{'step':>9}" + "".join(f"{name:>19}" for name in columns) + "\n"
        self.logfile.write(
            titles + f"{self.nsteps:>9}" + "".join(f"{value:>19.8g}" for value in columns.values()) + "\n"
        )
        self._log_has_titles = True


def _mobile_atoms(atoms: Atoms) -> Array:
    mobile = np.ones(len(atoms), bool)
    for constraint in atoms.constraints:
        if not isinstance(constraint, FixAtoms):
            raise ValueError(f"the integrators take only FixAtoms as a constraint, got {type(constraint).__name__}")
        mobile[constraint.index] = False
    return mobile
