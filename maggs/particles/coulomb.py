"""The Coulomb sum in a uniform medium, for periodic cells, slabs and open space.

This file decides how to sum: pair by pair, or by Ewald's method (`ewald.py`) with which parameters. The accuracy is
relative to the forces, which are known only after a sum. So a first plan rests on a guess of the rms field, and is made
again if that guess proves wrong. A plan then serves until the cell or the charges change much.
"""

import math
from typing import NamedTuple

import numpy as np
import scipy  # loads scipy.spatial on first use

from maggs._checks import one_of, positive_number
from maggs._runtime import keep_freed_memory
from maggs._strays import naming_strays
from maggs._types import Array, FloatType
from maggs.lattice import cell_lengths, cell_volume, wrapped_fractions
from maggs.particles.boundaries import ClusterCell, WorkingCell, check_periodicity
from maggs.particles.ewald import EwaldPlan, PointCharges, ewald_sum, reduced_permittivity
from maggs.particles.exclusions import Exclusions, parse_exclusions, remove_excluded
from maggs.particles.gaussians import GaussianClouds
from maggs.particles.mesh import Mesh, MeshSettings
from maggs.particles.pairs import NeighbourList, add_bare_pairs, bare_potentials
from maggs.particles.parameters import LARGEST_STRETCH, ChargeStatistics, charge_statistics, choose_parameters
from maggs.particles.sums import SAME_POINT, FieldSums, empty_sums, weighted_field_squares
from maggs.solvers import METHODS, Solution

NO_EXCLUSIONS = parse_exclusions(None)
PRECISIONS = ("auto", "double")

# The rms field on the charges, in units of `ChargeStatistics.field_scale`: the first guess, and the least that
# the accuracy is taken relative to, since the forces in a perfect crystal vanish.
_EXPECTED_FIELD = 0.5
_WEAKEST_FIELD = 0.01
# A plan for N charges aims below the accuracy by the factor _SAFETY + _SCATTER / √N, since the errors of few charges
# scatter more round the estimate.
_SAFETY = 1.3
_SCATTER = 2.5

# So many charges have an rms field that is steady enough to plan by, with this much room for it to fall.
_STEADY_CHARGES = 150
_STEADY_MARGIN = 1.1
_MOST_RMS_PER_MEDIAN = 1.3  # An rms field beyond this many times the median is put down to a few close pairs.
_WORTH_LOOSENING = 1.1  # A steady field that is this many times the planned one gets a cheaper plan.
# The error of so many charges is measured against a sum that is this much finer.
_FINER = 8.0
# It may take this share of the accuracy. That of a crystal changes more as its atoms move.
_LIQUID_SHARE = 0.8
_CRYSTAL_SHARE = 0.55
_EXTRA_TIGHTENING = 1.5  # A plan that fails that test is tightened by this many times the factor that it missed by.

# An open cluster is summed directly below this size, or if the mesh would be mostly empty: then the room that
# one atom takes costs as much there as this many pairs.
_DIRECT_ATOMS = 8000
_PAIRS_PER_VOID = 100
_DIRECT_PAIRS_PER_POINT = 20_000  # for potentials alone: as many as a point costs on the mesh
_MOST_AT_ONCE = 500_000  # points, and charges

_SINGLE_PRECISION_ATOMS = 4000
_SINGLE_PRECISION_ERROR = 4e-7  # of the strongest field in a sum


class Electrostatics(NamedTuple):
    """The result of a sum. The units are for a `strength` in eV Å / e², such as Coulomb's constant."""

    energy: float  # eV
    potentials: Array  # (atoms,) in V
    fields: Array  # (atoms, 3) in V/Å
    virial: Array | None  # (3, 3) in eV: the energy's derivative by strain, if it was asked for


def check_accuracy(accuracy: float) -> float:
    """Return a user's relative accuracy as a float, if a sum can aim at it."""
    value = positive_number("accuracy", accuracy)
    if not 1e-10 <= value <= 0.1:
        raise ValueError(f"accuracy must lie between 1e-10 and 0.1, got {value:g}")
    return value


class CoulombSum:
    """Sums `strength` × q q' / r to a relative rms force error, and keeps its parameters while they serve.

    Args:
        accuracy: the rms force error over the rms force.
        strength: Coulomb's constant over the permittivity, or 1 for Gaussian units.
        exclusions: the pairs whose direct interaction is removed or scaled.
        spacing: the mesh's spacing in Å. By default, the cheapest is chosen.
        method: the solver of `maggs.minimize` that finds the mesh's potential. "auto" is "fft".
        precision: "double" for float64 throughout, or "auto" for float32 where that is accurate enough.
    """

    def __init__(
        self,
        accuracy: float,
        strength: float = 1.0,
        exclusions: Exclusions = NO_EXCLUSIONS,
        spacing: float | None = None,
        method: str = "auto",
        precision: str = "auto",
    ) -> None:
        self._accuracy = check_accuracy(accuracy)
        self._strength = strength
        self._exclusions = exclusions
        self._spacing = None if spacing is None else positive_number("spacing", spacing)
        one_of("method", method, METHODS)
        one_of("precision", precision, PRECISIONS)
        self._method = "fft" if method == "auto" else method
        self._needs_double = precision == "double" or self._method != "fft"
        self._plan: EwaldPlan | None = None
        self._clouds: GaussianClouds | None = None

    def lattice_solution(self) -> Solution:
        """Return the lattice solver's result for the filtered charges of the last sum."""
        if self._plan is None or self._plan.cell.truncation:
            raise ValueError("there is no lattice solution: with pbc=False a uniform medium needs none; use get_maps()")
        return self._plan.mesh.solution(reduced_permittivity(self._strength))

    def evaluate(
        self,
        positions: Array,
        charges: Array,
        cell: Array,
        pbc: Array,
        *,
        virial: bool = False,
        sites: Array | None = None,
        may_coincide: bool = False,
        widths: Array | None = None,
    ) -> Electrostatics:
        """Return the energy, and the potential and the field at each atom.

        Args:
            positions: (atoms, 3) in Å.
            charges: (atoms,) in e.
            cell: (3, 3) in Å, with the vectors as rows.
            pbc: (3,), which of the vectors repeat.
            virial: whether to find the energy's derivative by strain too.
            sites: (atoms,), a mask of uncharged atoms. If it is given, the potentials and fields hold only there.
            may_coincide: whether to leave out the 1/r of charges at the same point, and not to refuse them.
            widths: (atoms,) in Å, if some charges are Gaussian clouds and not points; see `gaussians.py`.
        """
        check_periodicity(cell, pbc)
        atoms = PointCharges(positions, charges, cell, pbc, sites, self._clouds_of(widths))
        plan = self._plan_for(atoms)
        if plan is None:
            self._plan = None
            sums = self._sum_directly(positions, charges, atoms.clouds)
        else:
            sums = self._sum_to_accuracy(plan, atoms, with_virial=virial and bool(pbc.any()))
        if virial and sums.virial is None:
            sums = sums._replace(virial=_open_virial(positions, charges, sums.values[:, 1:]))
        if sums.coincident[0] > 0 and not may_coincide:
            raise ValueError(
                f"two charges are at the same point, or at images of one: atoms {self._coincident_pair(atoms)}; "
                "move them apart, or list the pair in exclusions"
            )

        values = sums.values
        values *= self._strength
        potentials = values[:, 0]
        energy = 0.5 * float(np.einsum("i,i->", charges, potentials))
        if not math.isfinite(energy):
            raise ValueError(f"the energy overflows: the charges reach {np.abs(charges).max():g}")
        scaled_virial = None if sums.virial is None else self._strength * sums.virial
        return Electrostatics(energy, potentials, values[:, 1:], scaled_virial)

    def _clouds_of(self, widths: Array | None) -> GaussianClouds | None:
        """Return the last sum's, which have their table of pairs, if the widths are the same."""
        if widths is None:
            self._clouds = None
        elif self._clouds is None or not np.array_equal(widths, self._clouds.widths):
            self._clouds = GaussianClouds(widths, self._accuracy, self._exclusions)
        return self._clouds

    def _sum_directly(self, positions: Array, charges: Array, clouds: GaussianClouds | None) -> FieldSums:
        """Return the exact sum over all pairs, for open boundaries."""
        sums = empty_sums(len(charges), with_virial=False)
        add_bare_pairs(positions, charges, sums)
        remove_excluded(self._exclusions, positions, charges, cell=np.eye(3), periodic=0, sums=sums)
        if clouds is not None:
            clouds.follow(positions, cell=np.eye(3), periodic=0)
            clouds.add_to(sums, positions, charges, cell=np.eye(3), periodic=0)
        return sums

    def _coincident_pair(self, atoms: PointCharges) -> list[int]:
        """Return the first two charges at the same point that are not wholly excluded, or nothing if none is found."""
        charged = np.flatnonzero(atoms.charges)
        positions = atoms.positions[charged]
        if self._plan is None:
            close = scipy.spatial.KDTree(positions).query_pairs(2 * SAME_POINT)
        else:
            # The tree knows only rectangular boxes, so a skewed cell is straightened.
            vectors = self._plan.cell.vectors(atoms.cell)
            lengths = cell_lengths(vectors)
            points = (wrapped_fractions(positions, vectors) * lengths) % lengths
            close = scipy.spatial.KDTree(points, boxsize=lengths).query_pairs(4 * SAME_POINT)
        close_atoms = {(int(charged[first]), int(charged[second])) for first, second in close}
        wholly_excluded = self._exclusions.pairs[self._exclusions.scales == 0]
        allowed = set(map(tuple, wholly_excluded.tolist()))
        return list(min(close_atoms - allowed, default=()))

    def _plan_for(self, atoms: PointCharges) -> EwaldPlan | None:
        """Return the last plan if it still serves, or else a new one. Return None if the direct sum is cheaper."""
        positions, charges, cell, pbc, sites, _ = atoms
        count = len(charges)
        pairs = count * np.count_nonzero(charges)  # of an atom and a charge
        is_open = not pbc.any()
        if count == 0 or (is_open and pairs < _DIRECT_ATOMS**2):
            return None
        plan = self._plan
        if (
            plan is not None
            and _are_much_as_before(charges, plan.charges)
            and plan.cell.serves(positions, cell, pbc, LARGEST_STRETCH)
        ):
            return plan

        working = ClusterCell(positions, margin=1.0) if is_open else WorkingCell(positions, cell, pbc, self._accuracy)
        vectors = working.vectors(cell)
        statistics = charge_statistics(positions, charges, vectors, sites)
        if is_open:
            room_in_atoms = statistics.density * cell_volume(vectors)
            if room_in_atoms * _PAIRS_PER_VOID > pairs:
                return None
        return self._make_plan(atoms, working, statistics, _EXPECTED_FIELD * statistics.field_scale)

    def _sum_to_accuracy(self, plan: EwaldPlan, atoms: PointCharges, with_virial: bool) -> FieldSums:
        """Sum by this plan, and by new ones for as long as the result shows that the last was ill chosen."""
        is_new = not plan.tried
        # The forces count for the accuracy, so fields are weighed by q². Sites have no charge, and count alike.
        weights = atoms.charges * atoms.charges if atoms.sites is None else atoms.sites.astype(float)
        weakest_field = _WEAKEST_FIELD * plan.charges.field_scale
        while True:
            self._plan = plan._replace(tried=True)
            sums, largest_excluded = ewald_sum(plan, atoms, self._exclusions, self._strength, with_virial)
            field = plan.field
            total_weight = float(weights.sum())
            if total_weight:
                field = max(_rms_field(sums.values, weights, total_weight), weakest_field)

            if self._loses_digits(plan, field, largest_excluded):
                self._needs_double = True
                better_field: float | None = min(field, plan.field)
            else:
                better_field = _field_to_plan_for(plan, atoms, sums, field)
            if better_field is None:
                break
            plan = self._make_plan(atoms, plan.cell, plan.charges, max(better_field, weakest_field))
            plan = plan._replace(tried=True)
            is_new = True

        if is_new and atoms.sites is None and plan.charges.sources >= _STEADY_CHARGES:
            return self._tighten_until_accurate(plan, atoms, sums, field)
        return sums

    def _loses_digits(self, plan: EwaldPlan, field: float, largest_excluded: float) -> bool:
        """Return whether excluded pairs are so close that taking them off again costs float32 too many digits."""
        round_off = _SINGLE_PRECISION_ERROR * largest_excluded / plan.charges.typical
        return plan.parameters.dtype is np.float32 and round_off > self._accuracy * field

    def _tighten_until_accurate(self, plan: EwaldPlan, atoms: PointCharges, sums: FieldSums, field: float) -> FieldSums:
        """Measure the error of a new plan's `sums` against a finer plan, and tighten the plan if need be.

        The estimate that chose it is for charges at random places, but a crystal's errors can add up.
        """
        reference = self._finer_values(plan, atoms)
        weights = atoms.charges**2
        with_virial = sums.virial is not None
        is_ordered = field < _EXPECTED_FIELD * plan.charges.field_scale
        allowed = self._accuracy * field * (_CRYSTAL_SHARE if is_ordered else _LIQUID_SHARE)
        tightening = 1.0
        while tightening < _FINER:
            error = _rms_field(sums.values - reference, weights, weights.sum())
            if error <= allowed:
                break
            tightening = min(tightening * _EXTRA_TIGHTENING * error / allowed, _FINER)
            plan = self._make_plan(atoms, plan.cell, plan.charges, plan.field, tightening)
            self._plan = plan._replace(tried=True)
            sums, _ = ewald_sum(plan, atoms, self._exclusions, self._strength, with_virial)
        return sums

    def _finer_values(self, plan: EwaldPlan, atoms: PointCharges) -> Array:
        """Return the potentials and fields (atoms, 4) from a finer plan, whose mesh and lists are then freed."""
        finer = self._make_plan(atoms, plan.cell, plan.charges, plan.field, _FINER)
        sums, _ = ewald_sum(finer, atoms, self._exclusions, self._strength, with_virial=False)
        return sums.values

    def _make_plan(
        self,
        atoms: PointCharges,
        working: WorkingCell | ClusterCell,
        charges: ChargeStatistics,
        field: float,
        tightening: float = 1.0,
    ) -> EwaldPlan:
        """Return the cheapest plan whose error is the accuracy times the rms `field`, over `tightening`."""
        safety = _SAFETY + _SCATTER / math.sqrt(charges.sources)
        error = self._accuracy * field / tightening / safety
        dtype = self._precision_for(charges, error)
        spacing = self._spacing
        method = self._method
        if working.truncation:
            # An open cluster has no lattice of the user's to honour.
            spacing = None
            method = "fft"
        vectors = working.vectors(atoms.cell)
        open_vectors = vectors[int(atoms.pbc.sum()) :]
        with naming_strays(atoms.positions, open_vectors / cell_lengths(open_vectors)[:, None]):
            parameters = choose_parameters(charges, vectors, error, spacing, method, dtype)
        if isinstance(working, ClusterCell) and parameters.cutoff > working.margin:
            # The mesh blurs Coulomb's law over one cutoff, so the box needs a wider margin.
            wider = ClusterCell(atoms.positions, margin=1.2 * parameters.cutoff)
            return self._make_plan(atoms, wider, charges, field, tightening)

        keep_freed_memory(1000 * charges.sources)
        solver_tolerance = max(0.2 * error / charges.field_scale, 1e-13)
        mesh = Mesh(MeshSettings(*parameters, truncation=working.truncation), method, solver_tolerance)
        return EwaldPlan(working, charges, field, parameters, mesh, NeighbourList(parameters.cutoff, dtype))

    def _precision_for(self, charges: ChargeStatistics, error: float) -> FloatType:
        """Return float32 for many charges of a moderate size, if its round-off lies well below the `error` allowed."""
        if self._needs_double or charges.sources < _SINGLE_PRECISION_ATOMS:
            return np.float64
        is_precise_enough = error > 10 * _SINGLE_PRECISION_ERROR * charges.field_scale
        is_in_range = 1e-6 < charges.typical < 1e6
        return np.float32 if is_precise_enough and is_in_range else np.float64


def potentials_at(points: Array, positions: Array, charges: Array, cell: Array, pbc: Array, accuracy: float) -> Array:
    """Return Σ q/r in e/Å at `points` (points, 3) that carry no charge."""
    if len(points) == 0 or not charges.any():
        return np.zeros(len(points))
    count = len(points) + len(charges)
    if not pbc.any() and len(points) * len(charges) < _DIRECT_PAIRS_PER_POINT * count:
        return bare_potentials(points, positions, charges)

    # The lists of neighbours take some kB a point, so very many points or charges go in batches.
    potentials = np.zeros(len(points))
    for sources in _batches(len(charges)):
        for targets in _batches(len(points)):
            potentials[targets] += _at_sites(points[targets], positions[sources], charges[sources], cell, pbc, accuracy)
    return potentials


def _batches(count: int) -> list[slice]:
    return [slice(start, start + _MOST_AT_ONCE) for start in range(0, count, _MOST_AT_ONCE)]


def _at_sites(points: Array, positions: Array, charges: Array, cell: Array, pbc: Array, accuracy: float) -> Array:
    """The points join the atoms, as sites without charge."""
    all_positions = np.vstack([points, positions])
    all_charges = np.append(np.zeros(len(points)), charges)
    sites = np.arange(len(all_charges)) < len(points)
    result = CoulombSum(accuracy).evaluate(all_positions, all_charges, cell, pbc, sites=sites, may_coincide=True)
    return result.potentials[sites]


def _open_virial(positions: Array, charges: Array, fields: Array) -> Array:
    """Return −Σ force ⊗ position, which is the virial with open boundaries, where a strain only moves the atoms."""
    centre = positions.sum(axis=0) / max(len(positions), 1)
    forces = charges[:, None] * fields
    return -np.einsum("ia,ib->ab", forces, positions - centre)


def _rms_field(values: Array, weights: Array, total_weight: float) -> float:
    """Return the weighted root mean square of the field in `values` (atoms, 4)."""
    return math.sqrt(weighted_field_squares(values, weights) / total_weight)


def _field_to_plan_for(plan: EwaldPlan, atoms: PointCharges, sums: FieldSums, field: float) -> float | None:
    """Return the rms field to make a new plan for, now that it has proved to be `field`, or None if this plan will do.

    A first guess that is too high or much too low gives way to the steady field. Otherwise a plan only ever gets
    tighter, and by powers of two.
    """
    if not plan.tried and atoms.sites is None:
        steady = _steady_field(sums.values[atoms.charges != 0, 1:], field)
        guess_was_low = steady > _WORTH_LOOSENING * plan.field
        guess_was_high = 0 < steady < field < plan.field
        if guess_was_low or guess_was_high:
            return steady
    if field < plan.field:
        halvings = math.ceil(math.log2(plan.field / field))
        return plan.field / 2**halvings
    return None


def _steady_field(fields: Array, rms: float) -> float:
    """Return what the `rms` of these fields (charges, 3) will stay above, or zero if there are too few to tell."""
    if len(fields) < _STEADY_CHARGES:
        return 0.0
    median = float(np.median(cell_lengths(fields)))
    return min(rms, _MOST_RMS_PER_MEDIAN * median) / _STEADY_MARGIN


def _are_much_as_before(charges: Array, before: ChargeStatistics) -> bool:
    """Return whether the number of charges and their Σ q² are much as they were when the parameters were chosen."""
    squares = charges * charges
    count_ratio = np.count_nonzero(squares > 0) / before.sources
    square_ratio = float(squares.sum()) / (before.sources * before.typical**2)
    return bool(0.8 < count_ratio < 1.25 and 0.7 < square_ratio < 1.3)
