"""Writes node values as OpenDX, Gaussian cube or MRC files."""

import gzip
import itertools
import shutil
from pathlib import Path

import numpy as np
import scipy  # loads scipy.ndimage on first use
from ase import Atoms
from ase.cell import Cell
from numpy.typing import ArrayLike

from maggs._checks import finite_array, tell_user
from maggs._files import FilePath, atomic_path
from maggs._runtime import check_grid_fits
from maggs._types import Array
from maggs.lattice import cell_lengths, cell_volume

_FORMATS = {".dx": "dx", ".cube": "cube", ".cub": "cube", ".mrc": "mrc", ".ccp4": "ccp4", ".map": "ccp4"}


def map_format(path: FilePath) -> str:
    suffix = Path(str(path).lower().removesuffix(".gz")).suffix
    if suffix not in _FORMATS:
        raise ValueError(f"a map's file name must end in {', '.join(_FORMATS)}, perhaps with .gz, got {str(path)!r}")
    return _FORMATS[suffix]


def write_map(
    path: FilePath,
    values: ArrayLike,
    cell: ArrayLike,
    origin: ArrayLike = (0.0, 0.0, 0.0),
    *,
    atoms: Atoms | None = None,
    label: str = "written by maggs",
    resample: bool = False,
) -> None:
    """Write a map, in the format that the suffix names: .dx, .cube, .mrc or .ccp4, each perhaps with .gz.

    Args:
        path: the file. It is replaced only once it is complete.
        values: node (i, j, k) lies at origin + (i, j, k) / shape @ cell. They are written in their own unit.
        cell: three vectors as rows, or three lengths, in Å.
        origin: in Å.
        atoms: listed in a cube file.
        label: a line for the file's header, such as the quantity and its unit.
        resample: interpolate the periodic map onto a box along x, y and z, for programs that read no skewed grid.
    """
    kind = map_format(path)
    data, vectors, corner = (finite_array("values", values), finite_array("cell", cell), finite_array("origin", origin))
    vectors = np.diag(vectors) if vectors.shape == (3,) else vectors
    if data.ndim != 3 or not data.size:
        raise ValueError(f"values must be a 3D array, got shape {data.shape}; write a field's components one by one")
    if vectors.shape != (3, 3) or not cell_volume(vectors):
        raise ValueError(f"cell must be three vectors that span a volume, got {vectors.tolist()}")
    if corner.shape != (3,):
        raise ValueError(f"origin must hold three coordinates, got {corner.tolist()}")
    is_upright = np.allclose(vectors, np.diag(cell_lengths(vectors)), atol=1e-6)
    # MRC knows a cell by lengths and angles alone, and programs disagree on a skewed cell's origin.
    standard = np.allclose(vectors, Cell.fromcellpar(Cell(vectors).cellpar()), atol=1e-5)
    unfit = {"mrc": not standard or corner.any(), "ccp4": not standard}.get(kind, False)
    if not is_upright and (resample or unfit):
        if not resample:
            tell_user(f"{kind.upper()} cannot hold this cell, so {path} is resampled along x, y and z")
        data, vectors, corner = _resampled(data, vectors, corner)
    if kind == "ccp4" and np.abs(offset := (start := _start(corner, vectors, data)) - start.round()).max() > 1e-3:
        tell_user(f"a CCP4 map has a node at the origin, so {path} is resampled; an .mrc file would not be")
        data = scipy.ndimage.shift(data, offset, mode="nearest").clip(data.min(), data.max())
    # One line of printable ASCII, which cannot be taken for data.
    label = "".join(c if " " <= c <= "~" else " " for c in str(label)).strip() or "map"
    with atomic_path(path) as temporary:
        if kind == "cube":
            _write_cube(temporary, data, vectors, corner, label, atoms)
        elif kind == "dx":
            _write_dx(temporary, data, vectors, corner, label)
        else:
            _write_mrc(temporary, data, vectors, corner, label, kind == "ccp4")
        if str(path).lower().endswith(".gz"):
            _compress(temporary)


def _compress(path: Path) -> None:
    with (
        atomic_path(path) as packed,
        path.open("rb") as plain,
        packed.open("wb") as file,
        gzip.GzipFile("", "wb", 4, file) as packer,
    ):
        shutil.copyfileobj(plain, packer)


def _start(origin: Array, cell: Array, data: Array) -> Array:
    """The origin, in steps between nodes."""
    return origin @ np.linalg.inv(cell) * data.shape


def _resampled(data: Array, cell: Array, origin: Array) -> tuple[Array, Array, Array]:
    corners = np.array(list(itertools.product((0, 1), repeat=3))) @ cell
    step, low = (cell_lengths(cell) / data.shape).min(), corners.min(axis=0)
    shape = np.ceil(np.ptp(corners, axis=0) / step - 1e-9).astype(int)
    check_grid_fits(shape.tolist(), 16, "write the skewed cell as it is")
    to_nodes = np.linalg.inv(cell) * data.shape
    box = scipy.ndimage.affine_transform(data, step * to_nodes.T, low @ to_nodes, tuple(shape), mode="grid-wrap")
    return box, np.diag(shape * step), origin + low


def _write_dx(path: Path, data: Array, cell: Array, origin: Array, label: str) -> None:
    # GridDataFormats would square off a skewed cell and round small values to zero.
    counts = " ".join(map(str, data.shape))
    deltas = [f"delta {x:.10g} {y:.10g} {z:.10g}" for x, y, z in cell / np.array(data.shape)[:, None]]
    header = [
        f"# {label[:76]}",  # VMD reads lines of 85 characters at most
        f"object 1 class gridpositions counts {counts}",
        "origin {:.10g} {:.10g} {:.10g}".format(*origin),
        *deltas,
        f"object 2 class gridconnections counts {counts}",
        f"object 3 class array type double rank 0 items {data.size} data follows",
    ]
    footer = [
        'attribute "dep" string "positions"',
        'object "map" class field',
        *(f'component "{name}" value {n}' for n, name in enumerate(("positions", "connections", "data"), 1)),
    ]
    with path.open("w") as file:
        file.write("\n".join(header) + "\n")
        for start in range(0, data.size, 30_000):
            some = data.reshape(-1)[start : start + 30_000].tolist()
            lines, left = divmod(len(some), 3)
            file.write(("%.7e %.7e %.7e\n" * lines + " ".join(["%.7e"] * left) + "\n" * bool(left)) % tuple(some))
        file.write("\n".join(footer) + "\n")


def _write_cube(path: Path, data: Array, cell: Array, origin: Array, label: str, atoms: Atoms | None) -> None:
    from ase.io.cube import write_cube  # ase.io is slow to import

    listed = Atoms(cell=cell) if atoms is None else Atoms(atoms.numbers, atoms.positions, cell=cell)
    with path.open("w") as file:
        write_cube(file, listed, data, origin, label)
        file.write("\n")


def _write_mrc(path: Path, data: Array, cell: Array, origin: Array, label: str, by_indices: bool) -> None:
    """CCP4 places a map by its start indices, and MRC by its origin. Some readers add the two, so only one is set."""
    import mrcfile

    if np.abs(data).max() > np.finfo(np.float32).max:
        raise ValueError(f"values must fit MRC's float32, got {np.abs(data).max():g}; write a .dx file")
    lengths_and_angles = Cell(cell).cellpar()
    with mrcfile.new(path, data.T.astype(np.float32), overwrite=True) as file:  # x runs fastest
        file.header.cella, file.header.cellb = tuple(lengths_and_angles[:3]), tuple(lengths_and_angles[3:])
        if by_indices:
            file.header.nxstart, file.header.nystart, file.header.nzstart = _start(origin, cell, data).round()
        else:
            file.header.origin = tuple(origin)
        file.header.label[0] = label[:80].encode()
