"""The Coulomb sum in a uniform medium, for periodic cells, slabs and open space."""

import math
from functools import partial
from typing import NamedTuple

import numpy as np
import scipy  # loads scipy.spatial on first use

from maggs._checks import one_of, positive_number
from maggs._runtime import run_beside
from maggs._types import Array
from maggs.lattice import cell_lengths, cell_volume, local_density, wrapped_fractions
from maggs.particles.boundaries import ClusterCell, WorkingCell, add_slab_correction, check_periodicity
from maggs.particles.exclusions import Exclusions, parse_exclusions, remove_excluded
from maggs.particles.mesh import Mesh, MeshSettings
from maggs.particles.pairs import NeighbourList, ScreenedPairs, add_bare_pairs, bare_potentials
from maggs.particles.parameters import LARGEST_STRETCH, Charges, Parameters, choose_parameters
from maggs.particles.split import prolate_split
from maggs.particles.sums import SAME_POINT, Sums, empty_sums, weighted_field_squares
from maggs.solvers import METHODS, Solution

NO_EXCLUSIONS = parse_exclusions(None)
PRECISIONS = ("auto", "double")

# The rms field on the charges, in units of `Charges.field_scale`: the first guess, and the least that
# the accuracy is taken relative to, since the forces in a perfect crystal vanish.
_EXPECTED_FIELD = 0.5
_WEAKEST_FIELD = 0.01
_SAFETY = 1.3
# So many charges have an rms field that is steady enough to plan by, with this much room for it to fall.
_STEADY_CHARGES, _STEADY_MARGIN = 150, 1.1
# Their error is measured against a sum that is this much finer, and may take this share of the accuracy. That of a
# crystal changes more as its atoms move.
_FINER, _LIQUID_SHARE, _CRYSTAL_SHARE = 8.0, 0.8, 0.55
# An open cluster is summed directly below this size, or if the mesh would be mostly empty: then the room that
# one atom takes costs as much there as this many pairs.
_DIRECT_ATOMS, _PAIRS_PER_VOID = 8000, 100
_DIRECT_PAIRS_PER_POINT = 20_000  # for potentials alone: as many as a point costs on the mesh
_SINGLE_PRECISION_ATOMS = 4000
_SINGLE_PRECISION_ERROR = 4e-7  # of the strongest field in a sum


class Electrostatics(NamedTuple):
    energy: float
    potentials: Array
    fields: Array
    virial: Array | None  # the energy's derivative by strain


class _Plan(NamedTuple):
    cell: WorkingCell | ClusterCell
    charges: Charges
    field: float  # the rms field that the accuracy is relative to
    parameters: Parameters
    mesh: Mesh
    near: NeighbourList
    tried: bool = False  # on these charges


def check_accuracy(accuracy: float) -> float:
    value = positive_number("accuracy", accuracy)
    if not 1e-10 <= value <= 0.1:
        raise ValueError(f"accuracy must lie between 1e-10 and 0.1, got {value:g}")
    return value


class CoulombSum:
    """Sums `strength` × q q' / r to a relative rms force error, and keeps its parameters while they serve."""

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
        self._strength, self._exclusions = strength, exclusions
        self._spacing = None if spacing is None else positive_number("spacing", spacing)
        self._method = "fft" if one_of("method", method, METHODS) == "auto" else method
        self._double = one_of("precision", precision, PRECISIONS) == "double" or self._method != "fft"
        self._plan: _Plan | None = None

    def lattice_solution(self) -> Solution:
        if self._plan is None or self._plan.cell.truncation:
            raise ValueError("there is no lattice solution: with pbc=False a uniform medium needs none; use get_maps()")
        return self._plan.mesh.solution(1 / (4 * math.pi * self._strength))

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
    ) -> Electrostatics:
        """The sum for all atoms; or, given a mask of uncharged `sites`, potentials and fields that hold only there."""
        check_periodicity(cell, pbc)
        plan = self._plan_for(positions, charges, cell, pbc, sites) if len(charges) else None
        if plan is not None:
            sums = self._on_mesh(plan, positions, charges, cell, pbc, virial and bool(pbc.any()), sites)
        else:
            self._plan, sums = None, empty_sums(len(charges), False)
            add_bare_pairs(positions, charges, sums)
            remove_excluded(self._exclusions, positions, charges, np.eye(3), 0, sums)
        if virial and sums.virial is None:  # open boundaries: a strain only moves the atoms
            arms = positions - positions.sum(axis=0) / max(len(positions), 1)
            sums = sums._replace(virial=-np.einsum("ia,ib->ab", charges[:, None] * sums.values[:, 1:], arms))
        if sums.coincident[0] > 0 and not may_coincide:
            self._refuse_coincidence(positions, charges, cell)
        values = sums.values
        values *= self._strength
        energy = 0.5 * float(np.einsum("i,i->", charges, values[:, 0]))
        if not math.isfinite(energy):
            raise ValueError(f"the energy overflows: the charges reach {np.abs(charges).max():g}")
        return Electrostatics(
            energy, values[:, 0], values[:, 1:], None if sums.virial is None else self._strength * sums.virial
        )

    def _refuse_coincidence(self, positions: Array, charges: Array, cell: Array) -> None:
        charged = np.flatnonzero(charges)
        if self._plan is None:
            near = scipy.spatial.KDTree(positions[charged]).query_pairs(2 * SAME_POINT)
        else:
            vectors = self._plan.cell.vectors(cell)
            lengths = cell_lengths(vectors)
            points = wrapped_fractions(positions[charged], vectors) * lengths % lengths
            near = scipy.spatial.KDTree(points, boxsize=lengths).query_pairs(4 * SAME_POINT)
        allowed = set(map(tuple, self._exclusions.pairs[self._exclusions.scales == 0].tolist()))
        pair = min({tuple(charged[list(pair)].tolist()) for pair in near} - allowed, default=())
        raise ValueError(
            f"two charges are at the same point, or at images of one: atoms {list(pair)}; "
            "move them apart, or list the pair in exclusions"
        )

    def _plan_for(self, positions: Array, charges: Array, cell: Array, pbc: Array, sites: Array | None) -> _Plan | None:
        """None where the direct sum is the cheaper."""
        if not pbc.any() and len(charges) < _DIRECT_ATOMS:
            return None
        plan = self._plan
        if plan and _alike(plan.charges, charges * charges) and plan.cell.serves(positions, cell, pbc, LARGEST_STRETCH):
            return plan
        working = WorkingCell(positions, cell, pbc, self._accuracy) if pbc.any() else ClusterCell(positions, 1.0)
        summary = _summarise(positions, charges, working.vectors(cell), sites)
        if not pbc.any() and summary.density * cell_volume(working.vectors(cell)) * _PAIRS_PER_VOID > len(charges) ** 2:
            return None
        return self._make_plan(working, positions, cell, summary, _EXPECTED_FIELD * summary.field_scale)

    def _on_mesh(
        self, plan: _Plan, positions: Array, charges: Array, cell: Array, pbc: Array, virial: bool, sites: Array | None
    ) -> Sums:
        weights, is_new = charges * charges if sites is None else sites.astype(float), not plan.tried
        while True:
            self._plan = plan._replace(tried=True)
            sums, strongest = self._run(plan, positions, charges, cell, pbc, virial, sites)
            # The accuracy is relative to the forces themselves, which are known only now.
            weight, weakest = float(weights.sum()), _WEAKEST_FIELD * plan.charges.field_scale
            field = (
                max(math.sqrt(weighted_field_squares(sums.values, weights) / weight), weakest) if weight else plan.field
            )
            noise = _SINGLE_PRECISION_ERROR * strongest / plan.charges.typical
            steady = 0.0 if plan.tried or sites is not None else _steady_field(sums.values[charges != 0, 1:], field)
            if plan.parameters.dtype is np.float32 and noise > self._accuracy * field:
                self._double = True  # excluded pairs so close that removing them costs too many digits
                field = min(field, plan.field)
            elif steady > 1.1 * plan.field or 0 < steady < field < plan.field:
                field = steady
            elif field < plan.field:
                field = plan.field / 2 ** math.ceil(math.log2(plan.field / field))
            elif is_new and sites is None and plan.charges.sources >= _STEADY_CHARGES:
                return self._checked(plan, sums, field, positions, charges, cell, pbc)
            else:
                return sums
            plan = self._make_plan(plan.cell, positions, cell, plan.charges, max(field, weakest))._replace(tried=True)
            is_new = True

    def _checked(
        self, plan: _Plan, sums: Sums, field: float, positions: Array, charges: Array, cell: Array, pbc: Array
    ) -> Sums:
        """The estimate is for charges at random places, and a crystal's errors can add up. So measure a new plan's
        error against a finer one, and tighten it if need be."""
        finer = self._make_plan(plan.cell, positions, cell, plan.charges, plan.field, _FINER)
        exact = self._run(finer, positions, charges, cell, pbc, False, None)[0].values
        del finer
        weights, caution = charges**2, 1.0
        ordered = field < _EXPECTED_FIELD * plan.charges.field_scale
        allowed = self._accuracy * field * (_CRYSTAL_SHARE if ordered else _LIQUID_SHARE)
        while caution < _FINER:
            error = math.sqrt(weighted_field_squares(sums.values - exact, weights) / weights.sum())
            if error <= allowed:
                break
            caution = min(caution * 1.5 * error / allowed, _FINER)
            plan = self._make_plan(plan.cell, positions, cell, plan.charges, plan.field, caution)
            self._plan = plan._replace(tried=True)
            sums = self._run(plan, positions, charges, cell, pbc, sums.virial is not None, None)[0]
        return sums

    def _make_plan(
        self,
        working: WorkingCell | ClusterCell,
        positions: Array,
        cell: Array,
        charges: Charges,
        field: float,
        caution: float = 1.0,
    ) -> _Plan:
        # The errors of few charges scatter more round the estimate.
        error = self._accuracy * field / caution / (_SAFETY + 2.5 / math.sqrt(charges.sources))
        single = (
            not self._double
            and charges.sources >= _SINGLE_PRECISION_ATOMS
            and error > 10 * _SINGLE_PRECISION_ERROR * charges.field_scale
            and 1e-6 < charges.typical < 1e6
        )
        dtype = np.float32 if single else np.float64
        # An open cluster has no lattice of the user's to honour.
        spacing, method = (None, "fft") if working.truncation else (self._spacing, self._method)
        parameters = choose_parameters(charges, working.vectors(cell), error, spacing, method, dtype)
        if isinstance(working, ClusterCell) and parameters.cutoff > working.margin:
            return self._make_plan(
                ClusterCell(positions, 1.2 * parameters.cutoff), positions, cell, charges, field, caution
            )
        # Freeing one large block teaches glibc to keep that much memory, so a step's arrays cost no page faults.
        np.empty(min(1000 * charges.sources, 30 * 2**20), np.uint8)
        tol = max(0.2 * error / charges.field_scale, 1e-13)
        mesh = Mesh(MeshSettings(*parameters, working.truncation), method, tol)
        return _Plan(working, charges, field, parameters, mesh, NeighbourList(parameters.cutoff, dtype))

    def _run(
        self, plan: _Plan, positions: Array, charges: Array, cell: Array, pbc: Array, virial: bool, sites: Array | None
    ) -> tuple[Sums, float]:
        """Also return the strongest field that an exclusion took away."""
        vectors, sums, split = (
            plan.cell.vectors(cell),
            empty_sums(len(charges), virial),
            prolate_split(plan.parameters.bandwidth),
        )
        plan.near.follow(positions, charges, vectors, sites)
        pairs, mesh_virial, strongest = ScreenedPairs(plan.near, split, virial), np.zeros((3, 3)), []

        def exclude() -> None:
            strongest.append(remove_excluded(self._exclusions, positions, charges, vectors, int(pbc.sum()), sums))

        permittivity = 1 / (4 * math.pi * self._strength)
        solve = partial(plan.mesh.solve, plan.near, vectors, permittivity, mesh_virial if virial else None)
        run_beside(solve, plan.mesh.work(len(charges)), [*pairs.jobs, exclude], pairs.work)
        net = float(charges.sum())
        background = -net * split.volume_integral * plan.near.cutoff**2 / cell_volume(vectors) if pbc.any() else 0.0
        plan.mesh.add_totals(plan.near.order, pairs.values, background, sums.values)
        sums.coincident[0] += pairs.on_top.sum() / 2
        if sums.virial is not None and pairs.virials is not None:
            sums.virial[:] += mesh_virial + pairs.virials.sum(axis=0) - 0.5 * net * background * np.eye(3)
        if pbc.sum() == 2:
            add_slab_correction(positions, charges, vectors, sums)
        return sums, strongest[0]


def potentials_at(points: Array, positions: Array, charges: Array, cell: Array, pbc: Array, accuracy: float) -> Array:
    """Σ q/r at points that carry no charge."""
    if not (len(points) and charges.any()):
        return np.zeros(len(points))
    if not pbc.any() and len(points) * len(charges) < _DIRECT_PAIRS_PER_POINT * (len(points) + len(charges)):
        return bare_potentials(points, positions, charges)
    everywhere, sites = np.vstack([points, positions]), np.arange(len(points) + len(charges)) < len(points)
    padded = np.append(np.zeros(len(points)), charges)
    result = CoulombSum(accuracy).evaluate(everywhere, padded, cell, pbc, sites=sites, may_coincide=True)
    return result.potentials[sites]


def _summarise(positions: Array, charges: Array, cell: Array, sites: Array | None) -> Charges:
    charged = charges != 0
    squares = charges[charged] ** 2 if charged.any() else np.ones(1)
    density = local_density(wrapped_fractions(positions[charged], cell), cell)
    typical = math.sqrt(squares.mean())
    # A site costs more than an atom, since its list serves only once.
    targets = len(charges) if sites is None else 3 * int(sites.sum()) + len(charges) // 50
    return Charges(len(squares), targets, density, typical, typical * math.sqrt(((squares / typical**2) ** 2).mean()))


def _steady_field(fields: Array, rms: float) -> float:
    """What the rms field will stay above, or zero if there is no telling. A few close pairs do not count."""
    if len(fields) < _STEADY_CHARGES:
        return 0.0
    return min(rms, 1.3 * float(np.median(cell_lengths(fields)))) / _STEADY_MARGIN


def _alike(summary: Charges, squares: Array) -> bool:
    """Whether the charges are much as they were when the parameters were chosen."""
    count, total = np.count_nonzero(squares > 0), float(squares.sum())
    return bool(0.8 < count / summary.sources < 1.25 and 0.7 < total / (summary.sources * summary.typical**2) < 1.3)
