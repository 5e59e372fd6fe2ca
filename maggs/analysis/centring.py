"""Finds the middle of a selection that may lie across the faces of the cell."""

import numpy as np
from MDAnalysis import AtomGroup

from maggs._checks import warn_user
from maggs._types import Array
from maggs.analysis import inputs
from maggs.analysis.reading import Frame
from maggs.analysis.whole import molecule_numbers
from maggs.lattice import cell_heights

_LEAST_ORDER = 0.2  # |⟨exp(2πi s)⟩| of atoms that have a centre along an axis
_LEAST_GAP = 3.0  # Å


class Centring:
    """The cell is cut in the widest gap between the selection's whole molecules. So the head groups of a bilayer,
    which alone have two middles, get the one between their tails."""

    def __init__(self, group: AtomGroup, axes: str | None, first: Frame) -> None:
        atoms = group.universe.atoms
        self._group, self._molecules = group, molecule_numbers(inputs.local_bonds(atoms), atoms.resindices)
        (own, hosts), heights = self._fractions(first), cell_heights(first.cell)
        assert first.pbc is not None
        has_middle = [
            not periodic or any(_has_middle(fractions[:, axis], height) for fractions in (own, hosts))
            for axis, (periodic, height) in enumerate(zip(first.pbc, heights, strict=True))
        ]
        self._axes = np.flatnonzero(np.isin(list("xyz"), list(axes)) if axes else has_middle)
        if not len(self._axes):
            raise ValueError("center must be compact along some axis, got atoms that fill the cell; set center_axes")
        for axis in self._axes[first.pbc[self._axes]]:
            if _has_two_middles(_outline(own[:, axis], hosts[:, axis], heights[axis]), heights[axis]):
                warn_user(
                    f"center lies in two layers along {'xyz'[axis]}, and is taken to span the narrower gap between "
                    "them; if it spans the other, add what lies there to the selection"
                )

    def shift(self, frame: Frame) -> Array:
        """The fractions of the cell vectors that bring the selection to the middle."""
        (own, hosts), heights, shift = self._fractions(frame), cell_heights(frame.cell), np.zeros(3)
        assert frame.pbc is not None
        for axis in self._axes:
            fractions = own[:, axis]
            if frame.pbc[axis]:
                outline = _outline(fractions, hosts[:, axis], heights[axis])
                cut, width = widest_gap(outline)
                is_clear = width * heights[axis] >= _LEAST_GAP
                fractions = (fractions - cut) % 1 + cut if is_clear else np.angle([_phase(outline)]) / (2 * np.pi)
                # Stray molecules move the widest gap, but not the point opposite the mean.
                fractions = (own[:, axis] - fractions.mean() + 0.5) % 1 - 0.5 + fractions.mean()
            shift[axis] = 0.5 - fractions.mean()
        return shift

    def _fractions(self, frame: Frame) -> tuple[Array, Array]:
        """Of the selection, and of its whole molecules."""
        if not len(own := inputs.atoms_in(frame, self._group)):
            raise ValueError(f"center must hold atoms in every frame, got none in frame {frame.number}")
        is_host = np.bincount(self._molecules[own], minlength=self._molecules.max() + 1) > 0
        # A file without residues or bonds knows no molecules.
        hosts = np.flatnonzero(is_host[self._molecules]) if len(is_host) > 1 and frame.present is None else own
        inverse = np.linalg.inv(frame.cell)
        return inputs.frame_positions(frame, own) @ inverse, inputs.frame_positions(frame, hosts) @ inverse


def widest_gap(fractions: Array) -> tuple[float, float]:
    """Its middle and its width, round a periodic axis."""
    ordered, gaps = _gaps(fractions)
    return float(ordered[gaps.argmax()] + gaps.max() / 2), float(gaps.max())


def _gaps(fractions: Array) -> tuple[Array, Array]:
    ordered = np.sort(fractions - np.floor(fractions))
    return ordered, np.diff(ordered, append=ordered[0] + 1)


def _phase(fractions: Array) -> complex:
    return complex(np.exp(2j * np.pi * fractions).mean())


def _has_middle(fractions: Array, height: float) -> bool:
    """Whether the atoms crowd to one side, or leave a gap that is neither chance nor one of a crystal's many."""
    second, widest = np.sort(np.append(_gaps(fractions)[1], 0))[-2:]
    return (
        abs(_phase(fractions)) > _LEAST_ORDER
        or bool(widest > max(_LEAST_GAP / height, 3 * second))
        or _has_two_middles(fractions, height)
    )


def _outline(own: Array, hosts: Array, height: float) -> Array:
    return hosts if len(hosts) > len(own) and _has_middle(hosts, height) else own


def _has_two_middles(fractions: Array, height: float) -> bool:
    """Two wide gaps, with many atoms on each side of them."""
    gaps = _gaps(fractions)[1]
    if len(gaps) < 20:
        return False
    third, second, widest = np.argsort(gaps)[-3:]
    is_wide = gaps[second] > max(10 / height, 0.4 * gaps[widest], 3 * gaps[third])
    return bool(is_wide and 0.2 < abs(widest - second) / len(gaps) < 0.8)
