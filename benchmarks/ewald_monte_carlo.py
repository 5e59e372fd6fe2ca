"""The peer for sampling: hard-sphere Ewald Monte Carlo with stored structure factors and linked cells."""

import itertools
import math

import numpy as np

from integrators.neighbours import atoms_near, cell_counts, fill_cells, join_cell, leave_cell, neighbour_buffer
from integrators.particles import dot, point_of, separation
from maggs._runtime.compilation import allocating_kernel, inlined, kernel

REACH = 2.3  # α × cutoff, and the largest wave number over 2α; both tails are then near 0.1%


class EwaldMonteCarlo:
    """A cubic cell. Energies are in kT, so `bjerrum` sets the coupling."""

    def __init__(
        self, positions: np.ndarray, charges: np.ndarray, side: float, bjerrum: float, diameter: float, cutoff: float
    ) -> None:
        self.positions, self._charges = positions.copy(), charges * math.sqrt(bjerrum)
        self._diameter, self._cutoff, self._rng = diameter, cutoff, np.random.default_rng(0)
        self._erfc = np.array([math.erfc(REACH * t) for t in np.arange(1026) / 1024])
        self._lengths = (float(side),) * 3
        self._counts = cell_counts(self._lengths, 0.7 * cutoff, len(charges))
        alpha = REACH / cutoff
        top = math.ceil(2 * alpha * REACH * side / (2 * np.pi))
        rows, squares = [], []  # (i, j, the last k, an offset) cover half the sphere, with the line i = j = 0 whole
        for i, j in itertools.product(range(top + 1), range(-top, top + 1)):
            if i * i + j * j <= top**2 and (i, j) >= (0, 0):
                last = math.isqrt(top**2 - i * i - j * j)
                rows.append((i, j, last, len(squares)))
                squares += [(2 * np.pi / side) ** 2 * (i * i + j * j + k * k) or np.inf for k in range(-last, last + 1)]
        self._rows, self._weights = (
            np.array(rows),
            4 * np.pi / side**3 * np.exp(-np.array(squares) / (4 * alpha**2)) / squares,
        )
        self._weights[: 2 * top + 1] /= 2
        self._structure, self._phases = np.zeros((2, len(squares))), np.zeros((2, 3, 2, 2 * top + 1))
        _fill_structure(self.positions, self._charges, side, self._rows, self._phases, self._structure)

    def sweep(self, step: float) -> float:
        """Try to move each ion once, and return the share accepted."""
        count = len(self.positions)
        moves, allowances = self._rng.uniform(-step, step, (count, 3)), self._rng.standard_exponential(count)
        cells = fill_cells(self._counts, self._lengths, self.positions, room=count // math.prod(self._counts) + 32)
        near = cells, self._lengths, self._diameter, self._cutoff, self._erfc, neighbour_buffer(count)
        waves = self._rows, self._weights, self._phases, self._structure
        return _sweep(self.positions, self._charges, near, *waves, moves, allowances) / count


@kernel
def _set_phases(point: tuple, side: float, phases: np.ndarray) -> None:
    top = phases.shape[2] // 2
    for axis, coordinate in enumerate(point):
        turn, value = complex(math.cos(2 * np.pi * coordinate / side), math.sin(2 * np.pi * coordinate / side)), 1 + 0j
        for m in range(top + 1):
            phases[axis, 0, top + m] = phases[axis, 0, top - m] = value.real
            phases[axis, 1, top + m], phases[axis, 1, top - m] = value.imag, -value.imag
            value *= turn


@kernel
def _change_of_structure(
    rows: np.ndarray, phases: np.ndarray, new_charge: float, old_charge: float, change: np.ndarray
) -> None:
    top, old, new = phases.shape[3] // 2, phases[0], phases[1]
    for row in range(len(rows)):
        i, j, last, offset = top + rows[row, 0], top + rows[row, 1], rows[row, 2], rows[row, 3]
        a = new_charge * complex(new[0, 0, i], new[0, 1, i]) * complex(new[1, 0, j], new[1, 1, j])
        b = old_charge * complex(old[0, 0, i], old[0, 1, i]) * complex(old[1, 0, j], old[1, 1, j])
        for k in range(2 * last + 1):
            m, slot = np.uint64(top - last + k), np.uint64(offset + k)
            change[0, slot] = (
                a.real * new[2, 0, m] - a.imag * new[2, 1, m] - b.real * old[2, 0, m] + b.imag * old[2, 1, m]
            )
            change[1, slot] = (
                a.real * new[2, 1, m] + a.imag * new[2, 0, m] - b.real * old[2, 1, m] - b.imag * old[2, 0, m]
            )


@allocating_kernel
def _fill_structure(
    positions: np.ndarray, charges: np.ndarray, side: float, rows: np.ndarray, phases: np.ndarray, structure: np.ndarray
) -> None:
    change = np.empty_like(structure)
    for atom, charge in enumerate(charges):
        _set_phases(point_of(positions, atom), side, phases[1])
        _change_of_structure(rows, phases, charge, 0.0, change)
        structure += change


@inlined
def _screened_potential(positions: np.ndarray, charges: np.ndarray, near: tuple, atom: int, point: tuple) -> float:
    """NaN marks an overlap."""
    (cells, lengths, diameter, cutoff, erfc, found), potential = near, 0.0
    for slot in range(atoms_near(cells, point, cutoff, found)):
        other = np.uint32(found[slot])
        if other == atom:
            continue
        vector = separation(point, point_of(positions, other), lengths)
        r = min(math.sqrt(dot(vector, vector)), cutoff)
        if r < diameter:
            return np.nan
        t = r * (1024 / cutoff)
        potential += charges[other] * (erfc[int(t)] + (t - int(t)) * (erfc[int(t) + 1] - erfc[int(t)]) - erfc[1024]) / r
    return potential


@allocating_kernel
def _sweep(
    positions: np.ndarray, charges: np.ndarray, near: tuple, rows: np.ndarray, weights: np.ndarray, phases: np.ndarray,
    structure: np.ndarray, moves: np.ndarray, allowances: np.ndarray,
) -> int:  # fmt: skip
    accepted, change, cells, side = 0, np.empty_like(structure), near[0], near[1][0]
    for atom, charge in enumerate(charges):
        old = point_of(positions, atom)
        new = (old[0] + moves[atom, 0], old[1] + moves[atom, 1], old[2] + moves[atom, 2])
        cost = charge * _screened_potential(positions, charges, near, atom, new)
        if math.isnan(cost):
            continue
        cost -= charge * _screened_potential(positions, charges, near, atom, old)
        _set_phases(old, side, phases[0])
        _set_phases(new, side, phases[1])
        _change_of_structure(rows, phases, charge, charge, change)
        for k in range(len(weights)):
            cost += weights[k] * (
                change[0, k] * (2 * structure[0, k] + change[0, k])
                + change[1, k] * (2 * structure[1, k] + change[1, k])
            )
        if cost < allowances[atom]:
            for k in range(len(weights)):
                structure[0, k] += change[0, k]
                structure[1, k] += change[1, k]
            leave_cell(cells, atom, old)
            join_cell(cells, atom, new)
            positions[atom, 0], positions[atom, 1], positions[atom, 2] = new
            accepted += 1
    return accepted
