"""Writes maps, which are values on the nodes of a grid, as OpenDX, Gaussian cube, MRC or CCP4 files."""

import gzip
import itertools
import shutil
from pathlib import Path
from typing import NamedTuple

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
_NODE_TOLERANCE = 1e-3  # of a spacing: a node this near to the origin of coordinates lies on it
_BYTES_PER_RESAMPLED_NODE = 16
_GZIP_LEVEL = 4
_DX_LABEL_LENGTH = 76  # VMD reads lines of 85 characters at most
_DX_VALUES_AT_ONCE = 30_000  # a multiple of the three on a line
_MRC_LABEL_LENGTH = 80


class _Volume(NamedTuple):
    """A map and its place in space. Node (i, j, k) lies at origin + (i, j, k) / shape @ cell."""

    values: Array  # (nx, ny, nz)
    cell: Array  # (3, 3), the vectors as rows, in Å
    origin: Array  # (3,), in Å

    def origin_in_nodes(self) -> Array:
        """The origin, counted in steps between nodes along each cell vector."""
        return self.origin @ np.linalg.inv(self.cell) * self.values.shape


def map_format(path: FilePath) -> str:
    """The format that a map's file name stands for: "dx", "cube", "mrc" or "ccp4"."""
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
    volume = _checked_volume(values, cell, origin)
    if not _is_along_axes(volume.cell):
        if resample:
            volume = _resampled_along_axes(volume)
        elif not _holds_skewed_cell(kind, volume):
            tell_user(f"{kind.upper()} cannot hold this cell, so {path} is resampled along x, y and z")
            volume = _resampled_along_axes(volume)
    if kind == "ccp4":
        volume = _with_node_at_zero(volume, path)
    label = _printable(label)

    with atomic_path(path) as temporary:
        if kind == "cube":
            _write_cube(temporary, volume, label, atoms)
        elif kind == "dx":
            _write_dx(temporary, volume, label)
        else:
            _write_mrc(temporary, volume, label, is_ccp4=kind == "ccp4")
        if str(path).lower().endswith(".gz"):
            _compress(temporary)


def _checked_volume(values: ArrayLike, cell: ArrayLike, origin: ArrayLike) -> _Volume:
    """Check these arguments of `write_map`, and gather them as arrays."""
    values = finite_array("values", values)
    cell = finite_array("cell", cell)
    origin = finite_array("origin", origin)
    if cell.shape == (3,):
        cell = np.diag(cell)
    if values.ndim != 3 or not values.size:
        raise ValueError(f"values must be a 3D array, got shape {values.shape}; write a field's components one by one")
    if cell.shape != (3, 3) or not cell_volume(cell):
        raise ValueError(f"cell must be three vectors that span a volume, got {cell.tolist()}")
    if origin.shape != (3,):
        raise ValueError(f"origin must hold three coordinates, got {origin.tolist()}")
    return _Volume(values, cell, origin)


def _is_along_axes(cell: Array) -> bool:
    """Whether the three vectors point along x, y and z."""
    return np.allclose(cell, np.diag(cell_lengths(cell)), atol=1e-6)


def _holds_skewed_cell(kind: str, volume: _Volume) -> bool:
    """Whether a format can place this map, whose cell is not along x, y and z.

    MRC and CCP4 know a cell by lengths and angles alone, so it must not be rotated. Programs also disagree on what
    MRC's origin means in a skewed cell.
    """
    if kind in ("dx", "cube"):
        return True
    unrotated = Cell.fromcellpar(Cell(volume.cell).cellpar())
    if not np.allclose(volume.cell, unrotated, atol=1e-5):
        return False
    return kind == "ccp4" or not volume.origin.any()


def _resampled_along_axes(volume: _Volume) -> _Volume:
    """Interpolate a periodic map onto the box along x, y and z that holds its cell, at its finest spacing."""
    values, cell, origin = volume
    corners = np.array(list(itertools.product((0, 1), repeat=3))) @ cell
    low = corners.min(axis=0)
    spacing = (cell_lengths(cell) / values.shape).min()
    shape = np.ceil(np.ptp(corners, axis=0) / spacing - 1e-9).astype(int)
    check_grid_fits(shape.tolist(), _BYTES_PER_RESAMPLED_NODE, "write the skewed cell as it is")
    to_nodes = np.linalg.inv(cell) * values.shape  # from a position in Å to the old map's indices
    box = scipy.ndimage.affine_transform(values, spacing * to_nodes.T, low @ to_nodes, tuple(shape), mode="grid-wrap")
    return _Volume(box, np.diag(shape * spacing), origin + low)


def _with_node_at_zero(volume: _Volume, path: FilePath) -> _Volume:
    """For CCP4: if the origin is no whole number of steps, interpolate the values to where it would be rounded."""
    start = volume.origin_in_nodes()
    offset = start - start.round()
    if np.abs(offset).max() <= _NODE_TOLERANCE:
        return volume
    tell_user(f"a CCP4 map has a node at the origin, so {path} is resampled; an .mrc file would not be")
    values = volume.values
    shifted = scipy.ndimage.shift(values, offset, mode="nearest").clip(values.min(), values.max())
    return volume._replace(values=shifted)


def _printable(label: str) -> str:
    """The label as one line of printable ASCII, which cannot be taken for data."""
    characters = [character if " " <= character <= "~" else " " for character in str(label)]
    return "".join(characters).strip() or "map"


def _compress(path: Path) -> None:
    """Replace a file's content by the same in gzip, under the same name."""
    with (
        atomic_path(path) as temporary,
        path.open("rb") as plain,
        temporary.open("wb") as file,
        gzip.GzipFile("", "wb", _GZIP_LEVEL, file) as compressor,
    ):
        shutil.copyfileobj(plain, compressor)


def _write_dx(path: Path, volume: _Volume, label: str) -> None:
    """Write OpenDX by hand, since GridDataFormats would square off a skewed cell and round small values to zero."""
    values, cell, origin = volume
    counts = " ".join(map(str, values.shape))
    steps = cell / np.array(values.shape)[:, None]
    header = [
        f"# {label[:_DX_LABEL_LENGTH]}",
        f"object 1 class gridpositions counts {counts}",
        _dx_vector("origin", origin),
        *(_dx_vector("delta", step) for step in steps),
        f"object 2 class gridconnections counts {counts}",
        f"object 3 class array type double rank 0 items {values.size} data follows",
    ]
    footer = [
        'attribute "dep" string "positions"',
        'object "map" class field',
        'component "positions" value 1',
        'component "connections" value 2',
        'component "data" value 3',
    ]
    flat = values.reshape(-1)
    with path.open("w") as file:
        file.write("\n".join(header) + "\n")
        for start in range(0, len(flat), _DX_VALUES_AT_ONCE):
            file.write(_dx_lines(flat[start : start + _DX_VALUES_AT_ONCE]))
        file.write("\n".join(footer) + "\n")


def _dx_vector(keyword: str, vector: Array) -> str:
    x, y, z = vector
    return f"{keyword} {x:.10g} {y:.10g} {z:.10g}"


def _dx_lines(values: Array) -> str:
    """The values as text, three to a line. They are all formatted in one call, which is faster than one by one."""
    full_lines, left_over = divmod(len(values), 3)
    template = "%.7e %.7e %.7e\n" * full_lines
    if left_over:
        template += " ".join(["%.7e"] * left_over) + "\n"
    return template % tuple(values.tolist())


def _write_cube(path: Path, volume: _Volume, label: str, atoms: Atoms | None) -> None:
    """Write a Gaussian cube file through ASE, which takes the map's cell from the atoms."""
    from ase.io.cube import write_cube  # ase.io is slow to import

    listed = Atoms(cell=volume.cell) if atoms is None else Atoms(atoms.numbers, atoms.positions, cell=volume.cell)
    with path.open("w") as file:
        write_cube(file, listed, volume.values, volume.origin, label)
        file.write("\n")


def _write_mrc(path: Path, volume: _Volume, label: str, is_ccp4: bool) -> None:
    """Write MRC or CCP4, which differ only in how they place a map.

    CCP4 does so by its start indices, and MRC by its origin. Some readers add the two, so only one is set.
    """
    import mrcfile

    largest = np.abs(volume.values).max()
    if largest > np.finfo(np.float32).max:
        raise ValueError(f"values must fit MRC's float32, got {largest:g}; write a .dx file")
    lengths_and_angles = Cell(volume.cell).cellpar()
    with mrcfile.new(path, volume.values.T.astype(np.float32), overwrite=True) as file:  # x runs fastest
        header = file.header
        header.cella = tuple(lengths_and_angles[:3])
        header.cellb = tuple(lengths_and_angles[3:])
        if is_ccp4:
            header.nxstart, header.nystart, header.nzstart = volume.origin_in_nodes().round()
        else:
            header.origin = tuple(volume.origin)
        header.label[0] = label[:_MRC_LABEL_LENGTH].encode()
