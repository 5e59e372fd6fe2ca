"""The short-range terms as an ASE calculator."""

import copy
from collections.abc import Sequence
from functools import lru_cache
from typing import ClassVar

import numpy as np
from ase import Atoms
from ase.calculators.calculator import BaseCalculator, Calculator, PropertyNotImplementedError, all_changes
from ase.stress import full_3x3_to_voigt_6_stress

from integrators.short_range.sums import NO_DIRECTION, Totals, add_bonded, empty_totals, sum_pairs
from integrators.short_range.terms import NO_ATOM, Bonded, Pairs, Terms, angle_atoms, check_indices, read_terms
from maggs._checks import atom_positions, finite_array
from maggs._runtime import check_pairs_fit, run_threaded
from maggs._strays import naming_strays
from maggs._types import Array
from maggs.lattice import cell_volume, reduction
from maggs.particles import ExclusionRows, NeighbourList, Periods, SupercellWatch, periods_of

_NANOSECONDS_PER_NEIGHBOUR = 5  # an estimate, from which `run_threaded` chooses how many threads to use
# Along an open axis, the cell's length is rounded up to a power of this, so that neighbour lists outlast most moves.
_OPEN_LENGTH_RATIO = 1.5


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
        self._near: NeighbourList | None = None
        self._supercells = _supercell_watch(self._terms)

    def __getstate__(self) -> dict[str, object]:
        """A pickle or a copy makes neighbour lists of its own."""
        return vars(self) | {"_near": None}

    def set(self, **changes: object) -> dict[str, object]:
        """Refuse any change of the parameters, since the functions have been tabulated."""
        if changes:
            raise ValueError(f"a ShortRange is tabulated once, so make a new one; got changes to {', '.join(changes)}")
        return changes

    def check_state(self, atoms: Atoms, tol: float = 1e-15) -> list[str]:
        """List what has changed since the last calculation.

        The comparison is exact, and ignores `tol`. ASE's own takes as long as a small calculation.
        """
        if self.atoms is None:
            return list(all_changes)
        names = "positions", "numbers", "cell", "pbc"
        return [name for name in names if not np.array_equal(getattr(self.atoms, name)[:], getattr(atoms, name)[:])]

    def calculate(
        self, atoms: Atoms | None = None, properties: Sequence[str] = ("energy",), system_changes: Sequence[str] = ()
    ) -> None:
        """Put every property into `results`, whichever were asked for. Stress needs a cell with a volume."""
        if atoms is None:
            atoms = self.atoms
        self.results = {}
        assert atoms is not None
        check_indices(self._terms, len(atoms))
        positions = atom_positions(atoms.positions)
        volume = cell_volume(finite_array("cell", atoms.cell.array))
        self._supercells.look(atoms.numbers, positions)
        if "stress" in properties and not volume:
            raise PropertyNotImplementedError("stress needs a cell with a volume; give the atoms three cell vectors")

        totals = self._sum_terms(atoms, positions)
        energy = float(totals.energies.sum())
        results = {"energy": energy, "free_energy": energy, "energies": totals.energies, "forces": totals.forces}
        if volume:
            results["stress"] = full_3x3_to_voigt_6_stress(totals.virial / volume)
        self.atoms = atoms.copy()
        self.results = results  # last, so that after Ctrl-C they never stand beside other atoms

    def _sum_terms(self, atoms: Atoms, positions: Array) -> Totals:
        """Add up all terms. One that is infinite, or whose force has no direction, is an error."""
        periods = _periods(positions, atoms.cell.array, atoms.pbc, self._terms.cutoff)
        totals = empty_totals(len(atoms))
        if self._terms.cutoff and len(atoms):
            _, open_directions = _reduced_vectors(atoms.cell.array.tobytes(), tuple(atoms.pbc.tolist()))
            with naming_strays(positions, open_directions):
                self._add_pairs(positions, atoms.numbers, periods, totals)
        if len(self._terms.bonded):
            add_bonded(positions, self._terms, periods, totals)
        if totals.fault[0] != NO_ATOM:
            raise ValueError(_fault_message(totals.fault, atoms))
        return totals

    def _add_pairs(self, positions: Array, numbers: Array, periods: Periods, totals: Totals) -> None:
        """Bring the neighbour lists up to date, and write the pair terms into `totals`, which must still be empty."""
        # Lists that Ctrl-C has left half made must not serve again, so they are put back only at the end.
        near = self._near or NeighbourList(self._terms.cutoff, np.float64)
        self._near = None
        count = len(positions)
        estimated_pairs = count**2 * 6 * near.cutoff**3 / cell_volume(periods.cell)
        check_pairs_fit(estimated_pairs, "use a shorter cutoff")
        # The lists were made for the Coulomb sum. In place of a charge, each atom and image carries its index plus one.
        labels = np.arange(1.0, count + 1)
        near.follow(positions, labels, periods.cell, None)

        # Each batch of lists writes the energies and forces of its own atoms, but needs its own virial and fault.
        parts = [totals._replace(virial=np.zeros((3, 3)), fault=totals.fault.copy()) for _ in near.lists]

        def sum_batches(start: int, stop: int) -> None:
            for lists, part in zip(near.lists[start:stop], parts[start:stop], strict=True):
                scratch = np.empty(len(lists.neighbours) + 1, np.uint32)
                sum_pairs(lists, near.table, numbers, self._terms, periods, scratch, part)

        neighbour_count = sum(len(lists.neighbours) for lists in near.lists)
        run_threaded(sum_batches, len(parts), _NANOSECONDS_PER_NEIGHBOUR * neighbour_count)
        totals.virial[:] = sum(part.virial for part in parts)
        faults = [part.fault for part in parts]
        totals.fault[:] = max(faults, key=lambda fault: fault[0])  # Any atom's index lies above NO_ATOM.
        self._near = near


def _supercell_watch(terms: Terms) -> SupercellWatch:
    """Return what warns if the atoms are a supercell, and the terms' indices reach only its first cell."""
    bonds_and_first_arms = terms.bonded[:, 1:3]
    second_arms = angle_atoms(terms)[:, 1:]
    exclusions = np.column_stack([terms.excluded.owners, terms.excluded.entries])
    pairs = np.vstack([bonds_and_first_arms, second_arms, exclusions]).astype(int)
    return SupercellWatch("the bonds, angles and exclusions of ShortRange", pairs)


def terms_of(calculator: ShortRange) -> Terms:
    """Return the calculator's tables and indices, which Monte Carlo reads for itself."""
    return calculator._terms


def with_terms(calculator: ShortRange, terms: Terms) -> ShortRange:
    """Return a copy of the calculator with terms that were `renumbered`, for atoms in another order."""
    other = copy.copy(calculator)
    other._terms = terms
    other._supercells = _supercell_watch(terms)
    other.reset()
    return other


def weighted_parts(calculator: BaseCalculator | None, weight: float = 1.0) -> list[tuple[BaseCalculator, float]]:
    """List the calculators within ASE's sums of them, however deeply nested, each with its overall weight."""
    if calculator is None:
        return []
    mixer = getattr(calculator, "mixer", None)
    if mixer is None:
        return [(calculator, weight)]
    parts = []
    for member, member_weight in zip(mixer.calcs, mixer.weights, strict=True):
        parts += weighted_parts(member, weight * member_weight)
    return parts


@lru_cache(maxsize=1)
def _reduced_vectors(cell_bytes: bytes, periodic: tuple[bool, ...]) -> tuple[Array, Array]:
    """Return the reduced periodic vectors (n, 3) in Å, and unit vectors (3 − n, 3) at right angles to them.

    The result is kept from step to step, for it takes longer than a small system's forces. That is why the arguments
    are hashable.
    """
    cell = np.frombuffer(cell_bytes).reshape(3, 3)
    pbc = np.array(periodic)
    vectors = cell[pbc]
    if not len(vectors):
        return vectors, np.eye(3)
    if np.linalg.matrix_rank(vectors) < len(vectors):
        raise ValueError(
            f"each periodic axis needs its own cell vector, got pbc={pbc.tolist()} and cell={cell.tolist()}"
        )
    if len(vectors) > 1:
        vectors = reduction(vectors) @ vectors
    _, _, directions = np.linalg.svd(vectors)  # Its first rows span the vectors, and the rest are normal to them.
    return vectors, directions[len(vectors) :]


def _periods(positions: Array, cell: Array, pbc: Array, cutoff: float) -> Periods:
    """Return a cell of the reduced periodic vectors, and across them of others that are too long for images to meet."""
    vectors, normals = _reduced_vectors(cell.tobytes(), tuple(pbc.tolist()))
    extents = np.ptp(positions @ normals.T, axis=0) if len(positions) else np.zeros(len(normals))
    least_lengths = extents + 1.5 * cutoff + 1
    lengths = _OPEN_LENGTH_RATIO ** np.ceil(np.log(least_lengths) / np.log(_OPEN_LENGTH_RATIO))
    return periods_of(np.vstack([vectors, lengths[:, None] * normals]), len(vectors))


def _fault_message(fault: Array, atoms: Atoms) -> str:
    """Put `Totals.fault` into words."""
    indices = fault[:3].astype(int)
    *first, last = [f"{index} ({atoms.symbols[index]})" for index in indices if index != NO_ATOM]
    is_angle = indices[2] != NO_ATOM
    if fault[3] == NO_DIRECTION:
        term = "an arm of their angle" if is_angle else "their bond or pair term"
        return (
            f"atoms {', '.join(first)} and {last} must lie apart, got a length of zero for {term}, so that its "
            "force has no direction; move them apart, or look for an atom that is listed twice"
        )
    value = f"an angle of {fault[3]:.4g} radians" if is_angle else f"a distance of {fault[3]:.4g} Å"
    return (
        f"atoms {', '.join(first)} and {last} must stay where their term of ShortRange is finite, got {value}; "
        "look for a broken bond or an overlap, or shorten the time step"
    )
