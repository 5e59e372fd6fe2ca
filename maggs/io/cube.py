"""Reads a Gaussian cube file, with the nuclear charges that ASE's reader drops."""

from itertools import chain, islice
from typing import NamedTuple

import numpy as np
from ase import Atoms, units

from maggs._checks import finite_array
from maggs._files import FilePath
from maggs._runtime import check_grid_fits
from maggs._types import Array
from maggs.io.text import plain_suffix, text_lines

_BYTES_PER_VALUE = 120  # with the points and the potential that are made from it


class Cube(NamedTuple):
    """A cube file's content. Lengths are in Å, and the values are as written."""

    atoms: Atoms  # with the grid's box as their cell
    stated_charges: Array  # (atoms,): the second column, which some programs leave at zero
    values: Array  # (x, y, z)
    steps: Array  # (3, 3): from node to node
    origin: Array  # (3,): the first node


def is_cube(path: FilePath) -> bool:
    return plain_suffix(path) in (".cube", ".cub")


def read_cube(path: FilePath) -> Cube:
    """The file must have atoms, and one value at each node."""
    lines = islice(text_lines(path), 2, None)  # after two comments
    try:
        atom_count, *origin = map(float, next(lines).split()[:4])
        axes = np.array([next(lines).split() for _ in range(3)], float).reshape(3, 4)
        rows = np.array([next(lines).split() for _ in range(int(abs(atom_count)))], float).reshape(-1, 5)
        unit = units.Bohr if axes[0, 0] > 0 else 1.0  # A negative count of nodes means Å.
        shape = tuple(int(abs(count)) for count in axes[:, 0])
        steps = finite_array("its steps", axes[:, 1:] * unit)
        first_node = finite_array("its origin", origin).reshape(3) * unit
        positions = finite_array("its positions", rows[:, 2:] * unit)
        atoms = Atoms(rows[:, 0].astype(int), positions, cell=steps * np.array(shape)[:, None])
    except (ValueError, StopIteration, OverflowError) as error:
        raise ValueError(f"{path} must start with a cube file's header, got {str(error) or 'its end'}") from None
    if atom_count <= 0:
        raise ValueError(f"{path} must hold atoms and their density, got {'orbitals' if atom_count else 'no atoms'}")
    if atoms.cell.volume == 0 or not np.isin(atoms.numbers, range(119)).all():
        raise ValueError(f"{path} must have a grid with a volume, and atomic numbers up to 118")

    check_grid_fits(shape, _BYTES_PER_VALUE, "write the density on a smaller grid")
    try:
        values = np.fromiter(chain.from_iterable(line.split() for line in lines), float)
    except ValueError as error:
        raise ValueError(f"{path} must hold only numbers after its header: {error}") from None
    if len(values) != np.prod(shape):
        raise ValueError(f"{path} must hold {np.prod(shape)} values, one for each node, got {len(values)}")
    return Cube(atoms, rows[:, 1], finite_array(f"the values in {path}", values).reshape(shape), steps, first_node)
