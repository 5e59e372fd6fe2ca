"""Checkpoint files: a NumPy .npz archive of plain arrays and one JSON header. Nothing is pickled.

The arrays are of two sorts. The *state* is what a run goes on from. The *settings* follow from the arguments that the
integrator was made with, and are saved only so that an integrator with other arguments can refuse the file. Of a
setting that is large, the file holds a *fingerprint*.
"""

import json
import zipfile
import zlib
from dataclasses import dataclass
from typing import IO, Any, NoReturn

import numpy as np

from integrators.field import resistances_for
from maggs._files import FilePath, atomic_path
from maggs._types import Array
from maggs.media import FixedMap, UserCell, cell_box, points_filling_a_cube, sample_links

FORMAT = "maggs checkpoint"
VERSION = 2
Header = dict[str, Any]  # whatever JSON holds
Numbers = dict[str, Array | float]

_SETTING_PREFIX = "setting_"  # of a setting's name in the archive
_SETTING_TOLERANCE = 1e-9  # relative
# What reading a damaged archive, or a file of another kind, may raise.
_READ_ERRORS = zipfile.BadZipFile, zlib.error, ValueError, KeyError, TypeError, EOFError, OSError, RuntimeError

# Saved fingerprints depend on these two and on `points_filling_a_cube`, so they cannot change without a new version.
_GOLDEN_FRACTION = 0.6180339887  # (√5 − 1)/2
_MEDIUM_POINTS = 2**14 - 1


@dataclass(frozen=True)
class Checkpoint:
    """The contents of a checkpoint file."""

    path: FilePath  # for messages
    header: Header
    arrays: dict[str, Array]  # the state, and the settings under their prefix

    @property
    def version(self) -> int:
        return self.header["version"]

    def require(self, settings: Numbers) -> None:
        """Refuse the file unless it was saved with these settings. A setting that the file lacks counts as empty."""
        for name, value in settings.items():
            if not self._agrees(name, value):
                self.refuse(name)

    def refuse(self, name: str) -> NoReturn:
        """Raise the error for a setting that differs."""
        raise ValueError(f"{self.path} was saved with other {name}; make the integrator with the same arguments")

    def has_medium(self, own_fingerprint: Array, permittivity: FixedMap, cell: UserCell, follows_links: bool) -> bool:
        """Say whether the file was saved with this permittivity, whose `medium_fingerprint` is `own_fingerprint`.

        Version 1 knew a medium by the resistances of its own lattice, so those are made again. `follows_links` says
        whether they followed the map along each link, or else its values at the nodes alone.
        """
        if self.version > 1:
            return self._agrees("permittivity", own_fingerprint)
        box = cell_box(cell.vectors, tuple(self.header["grid"]))
        values = permittivity.at_nodes(box, cell)
        if follows_links:
            values = sample_links(permittivity, values, box, cell)
        resistances = resistances_for(box.grid, values)
        return self._agrees("permittivity", fingerprint(np.sqrt(resistances)))

    def _agrees(self, name: str, value: Array | float) -> bool:
        """Say whether a setting has its saved value. Two empty arrays agree, whatever their shapes."""
        saved = self.arrays.get(_SETTING_PREFIX + name, np.zeros(0))
        if saved.size == 0 and np.size(value) == 0:
            return True
        return saved.shape == np.shape(value) and np.allclose(saved, value, rtol=_SETTING_TOLERANCE, atol=0)


def fingerprint(values: Array) -> Array:
    """Return two numbers that tell large arrays apart: the mean, and a weighted mean that depends on the order too."""
    values = values.ravel()
    weights = np.arange(len(values)) * _GOLDEN_FRACTION % 1
    return np.array([values.mean(), (values * weights).mean()])


def medium_fingerprint(permittivity: FixedMap, cell: UserCell) -> Array:
    """Return the fingerprint of ln(1 + ε), at points that depend on no lattice."""
    points = _points_throughout(cell)
    values = permittivity.values(list(points.T), cell)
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


def write_checkpoint(path: FilePath, header: Header, state: Numbers, settings: Numbers) -> None:
    """Write a checkpoint atomically, so that a failure leaves an earlier file at that path whole."""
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
