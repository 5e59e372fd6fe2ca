"""Checkpoint files: a NumPy .npz archive of plain arrays and one JSON header. Nothing is pickled."""

import json
import zipfile
import zlib
from dataclasses import dataclass
from typing import Any, NoReturn

import numpy as np

from integrators.field import resistances_for
from maggs._files import FilePath, atomic_path
from maggs._types import Array
from maggs.media import FixedMap, UserCell, cell_box, map_values, sample_links, sample_nodes

FORMAT = "maggs checkpoint"
VERSION = 2
Header = dict[str, Any]  # whatever JSON holds
Numbers = dict[str, Array | float]
_STRIDES = 1.2207440846057595 ** -np.arange(1.0, 4)  # their multiples fill a cube evenly, and no two share a coordinate


@dataclass(frozen=True)
class Checkpoint:
    path: FilePath
    header: Header
    arrays: dict[str, Array]

    @property
    def version(self) -> int:
        return self.header["version"]

    def require(self, settings: Numbers) -> None:
        """A setting that the file lacks counts as empty."""
        for name, value in settings.items():
            if not self._agrees(name, value):
                self.refuse(name)

    def refuse(self, name: str) -> NoReturn:
        raise ValueError(f"{self.path} was saved with other {name}; make the integrator with the same arguments")

    def has_medium(self, own_mark: Array, permittivity: FixedMap, cell: UserCell, follows_links: bool) -> bool:
        if self.version > 1:
            return self._agrees("permittivity", own_mark)
        # Version 1 marked the medium by the resistances of its own lattice.
        box = cell_box(cell.vectors, tuple(self.header["grid"]))
        nodes = sample_nodes("permittivity", permittivity, box, cell)
        values = sample_links(permittivity, nodes, box, cell) if follows_links else nodes
        return self._agrees("permittivity", mark(np.sqrt(resistances_for(box.grid, values))))

    def _agrees(self, name: str, value: Array | float) -> bool:
        saved = self.arrays.get(f"setting_{name}", np.zeros(0))
        if not (saved.size or np.size(value)):
            return True
        return saved.shape == np.shape(value) and np.allclose(saved, value, rtol=1e-9, atol=0)


def mark(values: Array) -> Array:
    """Two numbers that tell large arrays apart."""
    values = values.ravel()
    return np.array([values.mean(), (values * (np.arange(len(values)) * 0.6180339887 % 1)).mean()])


def medium_mark(permittivity: FixedMap, cell: UserCell) -> Array:
    """From points that depend on no lattice. Along an open axis they reach well beyond the cell."""
    fractions, vectors = np.outer(np.arange(1, 2**14), _STRIDES) % 1, cell.vectors.copy()
    for axis in np.flatnonzero(~cell.pbc):
        normal = np.cross(*np.delete(vectors, axis, 0))
        vectors[axis], fractions[:, axis] = normal / np.linalg.norm(normal) ** 0.5, np.tan(3 * fractions[:, axis] - 1.5)
    return mark(np.log1p(map_values("permittivity", permittivity, list((cell.origin + fractions @ vectors).T), cell)))


def write_checkpoint(path: FilePath, header: Header, state: Numbers, settings: Numbers) -> None:
    arrays = state | {f"setting_{name}": value for name, value in settings.items()}
    text = json.dumps({"format": FORMAT, "version": VERSION} | header, default=lambda value: value.tolist())
    with atomic_path(path) as temporary, temporary.open("wb") as file:
        np.savez(file, header=np.frombuffer(text.encode(), np.uint8), **arrays)  # type: ignore[arg-type]


def read_checkpoint(path: FilePath) -> Checkpoint:
    with open(path, "rb") as file:
        try:
            with zipfile.ZipFile(file) as archive:
                if (broken := archive.testzip()) is not None:
                    raise ValueError(f"{broken} fails its checksum")
                arrays = {
                    name.removesuffix(".npy"): np.lib.format.read_array(archive.open(name), allow_pickle=False)
                    for name in archive.namelist()
                }
            header = json.loads(arrays.pop("header").tobytes())
            kind, version = header["format"], header["version"]
        except (
            zipfile.BadZipFile,
            zlib.error,
            ValueError,
            KeyError,
            TypeError,
            EOFError,
            OSError,
            RuntimeError,
        ) as error:
            raise ValueError(f"{path} is damaged, or is no checkpoint: {type(error).__name__}: {error}") from None
    if kind != FORMAT or version not in range(1, VERSION + 1):
        raise ValueError(
            f"{path} must be a {FORMAT} of version {VERSION} or earlier, "
            f"got {kind!r} of version {version}; update maggs"
        )
    return Checkpoint(path, header, arrays)
