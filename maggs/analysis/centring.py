"""Finds the middle of a selection that may lie across the faces of the cell.

Each cell vector is treated alone. Along a periodic one, the atoms' fractional coordinates s lie on a circle of
length 1, so their plain mean says nothing until the circle has been cut open somewhere. A `height` is the distance
in Å between the two faces that a cell vector crosses, and turns a difference in s into a length.
"""

import numpy as np
from MDAnalysis import AtomGroup

from maggs._checks import warn_user
from maggs._types import Array
from maggs.analysis import inputs
from maggs.analysis.reading import Frame
from maggs.analysis.whole import molecule_numbers
from maggs.lattice import cell_heights

_LEAST_ORDER = 0.2  # |⟨exp(2πi s)⟩| of atoms that have a centre along an axis
_LEAST_GAP = 3.0  # Å: a narrower gap between atoms is not taken for the selection's outside
_GAP_CONTRAST = 3  # a gap stands out if it is this many times as wide as the next

# What it takes for atoms to count as two layers:
_LEAST_ATOMS_IN_LAYERS = 20
_LEAST_GAP_BETWEEN_LAYERS = 10  # Å
_LEAST_RATIO_OF_GAPS = 0.4  # of the narrower gap between the layers to the wider
_LEAST_SHARE_OF_LAYER = 0.2  # of all the atoms


class Centring:
    """Finds, for each frame, the shift that brings a selection to the middle of the cell.

    The cell is cut in the widest gap between the selection's whole molecules. So the head groups of a bilayer,
    which alone have two middles, get the one between their tails.

    Args:
        group: the selection.
        axes: the cell vectors to centre along, such as "z". None stands for those along which it has a middle.
        first: the first frame, with its `pbc` set.
    """

    def __init__(self, group: AtomGroup, axes: str | None, first: Frame) -> None:
        assert first.pbc is not None
        all_atoms = group.universe.atoms
        self._group = group
        self._molecule_of_atom = molecule_numbers(inputs.local_bonds(all_atoms), all_atoms.resindices)
        selected, molecules = self._fractions(first)
        heights = cell_heights(first.cell)

        self._axes: list[int] = []
        for axis, name in enumerate("xyz"):
            if axes:
                is_centred = name in axes
            elif first.pbc[axis]:
                height = heights[axis]
                is_centred = _has_middle(selected[:, axis], height) or _has_middle(molecules[:, axis], height)
            else:
                is_centred = True
            if is_centred:
                self._axes.append(axis)
        if not self._axes:
            raise ValueError("center must be compact along some axis, got atoms that fill the cell; set center_axes")

        for axis in self._axes:
            if first.pbc[axis]:
                _warn_of_two_layers(selected[:, axis], molecules[:, axis], heights[axis], "xyz"[axis])

    def shift(self, frame: Frame) -> Array:
        """The fractions of the three cell vectors that bring the selection to the middle."""
        assert frame.pbc is not None
        selected, molecules = self._fractions(frame)
        heights = cell_heights(frame.cell)
        shift = np.zeros(3)
        for axis in self._axes:
            if frame.pbc[axis]:
                middle = _periodic_middle(selected[:, axis], molecules[:, axis], heights[axis])
            else:
                middle = selected[:, axis].mean()
            shift[axis] = 0.5 - middle
        return shift

    def _fractions(self, frame: Frame) -> tuple[Array, Array]:
        """The fractional coordinates of the selected atoms, and of all atoms of their molecules; each (atoms, 3)."""
        selected = inputs.atoms_in(frame, self._group)
        if not len(selected):
            raise ValueError(f"center must hold atoms in every frame, got none in frame {frame.number}")
        molecule_count = self._molecule_of_atom.max() + 1
        if molecule_count > 1 and frame.present is None:
            is_selected = np.bincount(self._molecule_of_atom[selected], minlength=molecule_count) > 0
            in_molecules = np.flatnonzero(is_selected[self._molecule_of_atom])
        else:  # a file without residues or bonds knows no molecules
            in_molecules = selected
        inverse = np.linalg.inv(frame.cell)
        return inputs.frame_positions(frame, selected) @ inverse, inputs.frame_positions(frame, in_molecules) @ inverse


def widest_gap(fractions: Array) -> tuple[float, float]:
    """The middle and the width of the widest empty stretch round a periodic axis, both as fractions of it."""
    ordered, gaps = _sorted_with_gaps(fractions)
    widest = gaps.argmax()
    return float(ordered[widest] + gaps[widest] / 2), float(gaps[widest])


def _periodic_middle(selected: Array, molecules: Array, height: float) -> float:
    """The mean fractional coordinate of the selected atoms, once they are gathered in one piece."""
    outline = _outline(selected, molecules, height)
    cut, gap = widest_gap(outline)
    if gap * height >= _LEAST_GAP:
        estimate = ((selected - cut) % 1 + cut).mean()
    else:
        estimate = np.angle(_mean_phase(outline)) / (2 * np.pi)
    # Cut once more, opposite the estimate. Stray molecules move the widest gap, but not that point.
    gathered = (selected - estimate + 0.5) % 1 - 0.5 + estimate
    return gathered.mean()


def _outline(selected: Array, molecules: Array, height: float) -> Array:
    """The coordinates that show where to cut: the whole molecules' if those have a middle, else the selection's."""
    if len(molecules) > len(selected) and _has_middle(molecules, height):
        return molecules
    return selected


def _sorted_with_gaps(fractions: Array) -> tuple[Array, Array]:
    """The coordinates, wrapped into the cell and sorted, and the gap from each to the next round the circle."""
    ordered = np.sort(fractions - np.floor(fractions))
    return ordered, np.diff(ordered, append=ordered[0] + 1)


def _mean_phase(fractions: Array) -> complex:
    """⟨exp(2πi s)⟩, whose size is 1 for atoms in one plane and 0 for atoms that are spread evenly."""
    return complex(np.exp(2j * np.pi * fractions).mean())


def _has_middle(fractions: Array, height: float) -> bool:
    """Whether the atoms crowd to one side, or leave a gap that is neither chance nor one of a crystal's many."""
    if abs(_mean_phase(fractions)) > _LEAST_ORDER:
        return True
    _, gaps = _sorted_with_gaps(fractions)
    second, widest = np.sort(np.append(gaps, 0))[-2:]  # the zero is a lone atom's second gap
    if widest > max(_LEAST_GAP / height, _GAP_CONTRAST * second):
        return True
    return _has_two_layers(fractions, height)


def _has_two_layers(fractions: Array, height: float) -> bool:
    """Whether there are two wide gaps, with many atoms on each side of them. Such atoms have two middles."""
    _, gaps = _sorted_with_gaps(fractions)
    if len(gaps) < _LEAST_ATOMS_IN_LAYERS:
        return False
    third, second, widest = np.argsort(gaps)[-3:]
    least_gap = max(
        _LEAST_GAP_BETWEEN_LAYERS / height, _LEAST_RATIO_OF_GAPS * gaps[widest], _GAP_CONTRAST * gaps[third]
    )
    share = abs(widest - second) / len(gaps)  # of the atoms, between the two gaps
    return bool(gaps[second] > least_gap and _LEAST_SHARE_OF_LAYER < share < 1 - _LEAST_SHARE_OF_LAYER)


def _warn_of_two_layers(selected: Array, molecules: Array, height: float, axis_name: str) -> None:
    """Warn if even the whole molecules do not tell which of two middles is meant."""
    if _has_two_layers(_outline(selected, molecules, height), height):
        warn_user(
            f"center lies in two layers along {axis_name}, and is taken to span the narrower gap between "
            "them; if it spans the other, add what lies there to the selection"
        )
