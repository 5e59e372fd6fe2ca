"""Checkpoint files: a NumPy .npz archive of plain arrays and one JSON header. Nothing is pickled.

The arrays are of two sorts. The *state* is what a run goes on from. The *settings* follow from the arguments that the
integrator was made with, and are saved only so that an integrator with other arguments can refuse the file. Of a
setting that is large, the file holds a *fingerprint*.

What each integrator adds, and how it reads the earlier versions, is in the file saving.py of its package.
"""

import json
import zipfile
import zlib
from dataclasses import dataclass
from typing import IO, Any, NamedTuple, NoReturn

import numpy as np
from ase import units

from integrators.field import Field, LatticePlan, Smearing, resistances_for
from integrators.space import Space
from maggs._checks import warn_user
from maggs._files import FilePath, atomic_path
from maggs._types import Array
from maggs._units import BOLTZMANN
from maggs.media import UserCell, cell_box, points_filling_a_cube, sample_links

FORMAT = "maggs checkpoint"
VERSION = 3
Header = dict[str, Any]  # whatever JSON holds
Numbers = dict[str, Array | float]

_SETTING_PREFIX = "setting_"  # of a setting's name in the archive
_SETTING_TOLERANCE = 1e-9  # relative
# For messages: the size of the unit in which users give a setting, and its name.
_USERS_UNITS = {"temperature": (BOLTZMANN, " K"), "timestep": (units.fs, " fs"), "friction": (1 / units.fs, "/fs")}
# What reading a damaged archive, or a file of another kind, may raise.
_READ_ERRORS = zipfile.BadZipFile, zlib.error, ValueError, KeyError, TypeError, EOFError, OSError, RuntimeError

# Saved fingerprints depend on these two and on `points_filling_a_cube`, so they cannot change without a new version.
_GOLDEN_FRACTION = 0.6180339887  # (√5 − 1)/2
_MEDIUM_POINTS = 2**14 - 1


class Contents(NamedTuple):
    """What goes into a checkpoint."""

    header: Header
    state: Numbers
    settings: Numbers


@dataclass(frozen=True)
class Checkpoint:
    """A checkpoint file that has been read."""

    path: FilePath  # for messages
    header: Header
    arrays: dict[str, Array]  # the state, and the settings under their prefix

    @property
    def version(self) -> int:
        return self.header["version"]

    def require(self, settings: Numbers) -> None:
        """Refuse the file unless it was saved with these settings. A setting that the file lacks counts as empty."""
        for name, value in settings.items():
            if not self.agrees(name, value):
                self.refuse(name, value)

    def setting(self, name: str) -> Array:
        """Return the saved value of a setting. It is empty if the file lacks it."""
        return self.arrays.get(_SETTING_PREFIX + name, np.zeros(0))

    def refuse(self, name: str, own_value: Array | float) -> NoReturn:
        """Raise the error for a setting that differs. Where that is a single number, give both values."""
        saved_value = self.setting(name)
        values = ""
        if saved_value.shape == np.shape(own_value) == ():
            size, unit = _USERS_UNITS.get(name, (1.0, ""))
            values = f" ({saved_value / size:.9g}{unit}, and this run has {own_value / size:.9g}{unit})"
        raise ValueError(
            f"{self.path} was saved with other {name}{values}; make the integrator with the same arguments"
        )

    def require_generator(self, rng: np.random.Generator) -> None:
        """Refuse the file if its random numbers came from another kind of generator."""
        saved_kind = self.header["rng"]["bit_generator"]
        own_kind = type(rng.bit_generator).__name__
        if saved_kind != own_kind:
            raise ValueError(f"{self.path} needs an rng of kind {saved_kind}, got {own_kind}")

    def plan(self) -> LatticePlan:
        """Read back the plan that `plan_header` saved."""
        plan = self.header["plan"]
        smearing = Smearing(plan["order"], plan["reach"])
        return LatticePlan(plan["spacing"], smearing, plan["layered"], plan.get("mends_curvature", False))

    def copy_flux_to(self, field: Field) -> None:
        """Put the saved flux on the lattice that has been laid for it."""
        flux = self.arrays["flux"]
        if flux.shape != field.links.flux.shape:
            raise ValueError(
                f"{self.path} is damaged: its flux must fit the lattice {field.grid.shape}, got {flux.shape}"
            )
        field.links.flux[:] = flux

    def agrees(self, name: str, value: Array | float) -> bool:
        """Say whether a setting has its saved value. Two empty arrays agree, whatever their shapes."""
        saved = self.setting(name)
        if saved.size == 0 and np.size(value) == 0:
            return True
        return saved.shape == np.shape(value) and np.allclose(saved, value, rtol=_SETTING_TOLERANCE, atol=0)


def plan_header(plan: LatticePlan) -> Header:
    """Return the header's entry for the plan of a lattice, so that a resumed run lays the same one."""
    entry = plan._asdict() | plan.smearing._asdict()
    del entry["smearing"]
    return {"plan": entry}


def space_of_saved_run(saved: Checkpoint, space: Space, own_fingerprint: Array, follows_links: bool) -> Space:
    """Return the space in which a saved run goes on, and refuse one that was saved with another permittivity.

    Some runs of version 1 read their map as if the cell lay at the origin. Such a run goes on so, with a warning.
    """
    if _has_medium(saved, space, own_fingerprint, follows_links):
        return space
    moved = space.at_origin()
    if not _has_medium(saved, moved, medium_fingerprint(moved), follows_links):
        saved.refuse("permittivity", own_fingerprint)
    warn_user(f"{saved.path} was saved with a map that ignored the atoms' celldisp, and goes on in that map")
    return moved


def _has_medium(saved: Checkpoint, space: Space, own_fingerprint: Array, follows_links: bool) -> bool:
    """Say whether the file was saved in this space, whose `medium_fingerprint` is `own_fingerprint`.

    Version 1 knew a medium by the resistances of its own lattice, so those are made again. `follows_links` says whether
    they followed the map along each link, or else its values at the nodes alone.
    """
    if saved.version > 1:
        return saved.agrees("permittivity", own_fingerprint)
    box = cell_box(space.cell.vectors, tuple(saved.header["grid"]))
    values = space.permittivity.at_nodes(box, space.cell)
    if follows_links:
        values = sample_links(space.permittivity, values, box, space.cell)
    resistances = resistances_for(box.grid, values)
    return saved.agrees("permittivity", fingerprint(np.sqrt(resistances)))


def fingerprint(values: Array) -> Array:
    """Return two numbers that tell large arrays apart: the mean, and a weighted mean that depends on the order too."""
    values = values.ravel()
    weights = np.arange(len(values)) * _GOLDEN_FRACTION % 1
    return np.array([values.mean(), (values * weights).mean()])


def medium_fingerprint(space: Space) -> Array:
    """Return the fingerprint of ln(1 + ε), at points that depend on no lattice."""
    points = _points_throughout(space.cell)
    values = space.permittivity.values(list(points.T), space.cell)
    return fingerprint(np.log1p(values))


def _points_throughout(cell: UserCell) -> Array:
    """Return (points, 3), in Å, that fill the cell evenly. Along an open axis they reach well beyond it."""
    fractions = points_filling_a_cube(_MEDIUM_POINTS)
    vectors = cell.vectors.copy()
    for axis in np.flatnonzero(~cell.pbc):
        # The open axis's own vector plays no part. In its place stands the normal of the other two, as long as the
        # square root of their area. The tangent spreads the points over 14 such lengths to either side.
        normal = np.cross(*np.delete(vectors, axis, 0))
        vectors[axis] = normal / np.linalg.norm(normal) ** 0.5
        fractions[:, axis] = np.tan(3 * fractions[:, axis] - 1.5)
    return cell.origin + fractions @ vectors


def write_checkpoint(path: FilePath, contents: Contents) -> None:
    """Write a checkpoint atomically, so that a failure leaves an earlier file at that path whole."""
    header, state, settings = contents
    arrays = state | {_SETTING_PREFIX + name: value for name, value in settings.items()}
    whole_header = {"format": FORMAT, "version": VERSION} | header
    text = json.dumps(whole_header, default=lambda value: value.tolist())  # for NumPy's numbers and arrays
    header_bytes = np.frombuffer(text.encode(), np.uint8)
    with atomic_path(path) as temporary, temporary.open("wb") as file:
        np.savez(file, header=header_bytes, **arrays)  # type: ignore[arg-type]


def read_checkpoint(path: FilePath) -> Checkpoint:
    """Read a checkpoint of this version or an earlier one. Any other file, or a damaged one, is a `ValueError`."""
    with open(path, "rb") as file:  # outside the `try`, so that a missing file raises its own error
        try:
            arrays = _read_arrays(file)
            header = json.loads(arrays.pop("header").tobytes())
            file_format = header["format"]
            version = header["version"]
        except _READ_ERRORS as error:
            raise ValueError(f"{path} is damaged, or is no checkpoint: {type(error).__name__}: {error}") from None
    if file_format != FORMAT or version not in range(1, VERSION + 1):
        raise ValueError(
            f"{path} must be a {FORMAT} of version {VERSION} or earlier, "
            f"got {file_format!r} of version {version}; update maggs"
        )
    return Checkpoint(path, header, arrays)


def _read_arrays(file: IO[bytes]) -> dict[str, Array]:
    """Read every array of an .npz archive, after testing all of its checksums."""
    arrays = {}
    with zipfile.ZipFile(file) as archive:
        broken = archive.testzip()
        if broken is not None:
            raise ValueError(f"{broken} fails its checksum")
        for name in archive.namelist():
            arrays[name.removesuffix(".npy")] = np.lib.format.read_array(archive.open(name), allow_pickle=False)
    return arrays
