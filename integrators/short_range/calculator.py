"""The short-range terms as an ASE calculator."""

import copy
from collections.abc import Sequence
from functools import lru_cache
from typing import ClassVar

import numpy as np
from ase import Atoms
from ase.calculators.calculator import BaseCalculator, Calculator, PropertyNotImplementedError, all_changes
from ase.stress import full_3x3_to_voigt_6_stress

from integrators.short_range.sums import Totals, add_bonded, sum_pairs
from integrators.short_range.terms import Bonded, Pairs, Terms, check_indices, read_terms
from maggs._checks import finite_array
from maggs._runtime import check_pairs_fit, run_threaded
from maggs._types import Array
from maggs.lattice import cell_volume, reduction
from maggs.particles import ExclusionRows, NeighbourList, Periods, SupercellWatch, periods_of


class ShortRange(Calculator):
    """Pair, bond and angle terms, for `MonteCarlo`, `MaxwellDynamics` and ASE's own dynamics.

    Functions take and return NumPy arrays: Å or radians in, and eV out. They are tabulated once.

    Args:
        pairs: a function of r for all pairs, or a mapping such as {("Na", "Cl"): function}. Pairs of elements that
            it leaves out do not interact. Each function is shifted to zero at the cutoff.
        cutoff: in Å. `wca` needs none.
        bonds: a list of (function of r, rows of (i, j)). A bond joins the nearest images.
        angles: a list of (function of the angle at j, rows of (i, j, k)).
        exclusions: rows (i, j) or (i, j, scale): pairs whose pair term is removed, or scaled. Bonds exclude nothing.
    """

    atoms: Atoms | None
    implemented_properties: ClassVar[list[str]] = ["energy", "free_energy", "energies", "forces", "stress"]

    def __init__(
        self,
        pairs: Pairs = None,
        cutoff: float | None = None,
        bonds: Bonded = (),
        angles: Bonded = (),
        exclusions: ExclusionRows = None,
    ) -> None:
        super().__init__()
        self._terms = read_terms(pairs, cutoff, bonds, angles, exclusions)
        self._near, self._supercells = NeighbourList(self._terms.cutoff, np.float64), _watch_for(self._terms)

    def __getstate__(self) -> dict[str, object]:
        return vars(self) | {"_near": NeighbourList(self._terms.cutoff, np.float64)}

    def set(self, **changes: object) -> dict[str, object]:
        if changes:
            raise ValueError(f"a ShortRange is tabulated once, so make a new one; got changes to {', '.join(changes)}")
        return changes

    def check_state(self, atoms: Atoms, tol: float = 1e-15) -> list[str]:
        # ASE's own comparison takes as long as a small calculation.
        if self.atoms is None:
            return list(all_changes)
        names = "positions", "numbers", "cell", "pbc"
        return [name for name in names if not np.array_equal(getattr(self.atoms, name)[:], getattr(atoms, name)[:])]

    def calculate(
        self, atoms: Atoms | None = None, properties: Sequence[str] = ("energy",), system_changes: Sequence[str] = ()
    ) -> None:
        atoms, self.results = self.atoms if atoms is None else atoms, {}
        assert atoms is not None
        check_indices(self._terms, len(atoms))
        positions, volume = (
            finite_array("positions", atoms.positions),
            cell_volume(finite_array("cell", atoms.cell.array)),
        )
        self._supercells.look(atoms.numbers, positions)
        if "stress" in properties and not volume:
            raise PropertyNotImplementedError("stress needs a cell with a volume; give the atoms three cell vectors")
        periods = _periods(positions, atoms.cell.array, atoms.pbc, self._terms.cutoff)
        totals = Totals(np.zeros(len(atoms)), np.zeros((len(atoms), 3)), np.zeros((3, 3)), np.full(4, -1.0))
        if self._terms.cutoff and len(atoms):
            self._add_pairs(positions, atoms.numbers, periods, totals)
        if len(self._terms.bonded):
            add_bonded(positions, self._terms, periods, totals)
        if totals.fault[0] >= 0:
            raise ValueError(_fault_message(totals.fault, atoms))
        energy = float(totals.energies.sum())
        self.results = {"energy": energy, "free_energy": energy, "energies": totals.energies, "forces": totals.forces}
        if volume:
            self.results["stress"] = full_3x3_to_voigt_6_stress(totals.virial / volume)
        self.atoms = atoms.copy()

    def _add_pairs(self, positions: Array, numbers: Array, periods: Periods, totals: Totals) -> None:
        near, count = self._near, len(positions)
        pairs = count**2 * 6 * near.cutoff**3 / cell_volume(periods.cell)
        check_pairs_fit(pairs, "use a shorter cutoff")
        near.follow(positions, np.arange(1.0, count + 1), periods.cell, None)
        parts = [totals._replace(virial=np.zeros((3, 3)), fault=totals.fault.copy()) for _ in near.lists]

        def work(start: int, stop: int) -> None:
            for lists, part in zip(near.lists[start:stop], parts[start:stop], strict=True):
                scratch = np.empty(len(lists.neighbours) + 1, np.uint32)
                sum_pairs(lists, near.table, numbers, self._terms, periods, scratch, part)

        run_threaded(work, len(parts), 5 * sum(len(lists.neighbours) for lists in near.lists))
        totals.virial[:] = sum(part.virial for part in parts)
        totals.fault[:] = max((part.fault for part in parts), key=lambda fault: fault[0])


def _watch_for(terms: Terms) -> SupercellWatch:
    bonded = terms.bonded[:, 1:]
    ends = [
        bonded[:, :2],
        bonded[bonded[:, 2] >= 0, 1:],
        np.column_stack([terms.excluded.owners, terms.excluded.entries]),
    ]
    return SupercellWatch("the bonds, angles and exclusions of ShortRange", np.vstack(ends).astype(int))


def terms_of(calculator: ShortRange) -> Terms:
    return calculator._terms


def with_terms(calculator: ShortRange, terms: Terms) -> ShortRange:
    """A copy, for atoms in another order."""
    other = copy.copy(calculator)
    other._terms, other._supercells = terms, _watch_for(terms)
    other.reset()
    return other


def weighted_parts(calculator: BaseCalculator | None, weight: float = 1.0) -> list[tuple[BaseCalculator, float]]:
    """The calculators within ASE's sums of them."""
    if (mixer := getattr(calculator, "mixer", None)) is None:
        return [] if calculator is None else [(calculator, weight)]
    return [
        part
        for own, times in zip(mixer.calcs, mixer.weights, strict=True)
        for part in weighted_parts(own, weight * times)
    ]


@lru_cache(maxsize=1)
def _reduced(cell_bytes: bytes, periodic: tuple[bool, ...]) -> tuple[Array, Array]:
    """Kept from step to step, for it takes longer than a small system's forces."""
    cell, pbc = np.frombuffer(cell_bytes).reshape(3, 3), np.array(periodic)
    vectors = cell[pbc]
    if pbc.any() and np.linalg.matrix_rank(vectors) < len(vectors):
        raise ValueError(
            f"each periodic axis needs its own cell vector, got pbc={pbc.tolist()} and cell={cell.tolist()}"
        )
    vectors = reduction(vectors) @ vectors if len(vectors) > 1 else vectors
    normals = np.linalg.svd(vectors)[2][len(vectors) :] if len(vectors) else np.eye(3)
    return vectors, normals


def _periods(positions: Array, cell: Array, pbc: Array, cutoff: float) -> Periods:
    """The reduced periodic vectors, and across them others that are too long for images to meet."""
    vectors, normals = _reduced(cell.tobytes(), tuple(pbc.tolist()))
    heights = (np.ptp(positions @ normals.T, axis=0) if len(positions) else np.zeros(len(normals))) + 1.5 * cutoff + 1
    # In coarse steps, so that the neighbour lists outlast most moves.
    return periods_of(
        np.vstack([vectors, 1.5 ** np.ceil(np.log(heights) / np.log(1.5))[:, None] * normals]), len(vectors)
    )


def _fault_message(fault: Array, atoms: Atoms) -> str:
    *first, last = [f"{index} ({atoms.symbols[index]})" for index in fault[:3].astype(int) if index >= 0]
    value = f"a distance of {fault[3]:.4g} Å" if fault[2] < 0 else f"an angle of {fault[3]:.4g} radians"
    return (
        f"atoms {', '.join(first)} and {last} must stay where their term of ShortRange is finite, got {value}; "
        "look for a broken bond or an overlap, or shorten the time step"
    )
