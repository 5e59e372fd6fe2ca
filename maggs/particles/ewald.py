"""One Ewald sum with parameters that are already chosen, in Gaussian units.

It adds the near pairs, the mesh's smooth part and the neutralising background, takes off the excluded pairs, and
corrects a slab. `coulomb.py` decides which parameters to use.
"""

import math
from functools import partial
from typing import NamedTuple

import numpy as np

from maggs._runtime import run_beside
from maggs._types import Array
from maggs.lattice import cell_volume
from maggs.particles.boundaries import ClusterCell, WorkingCell, add_slab_correction
from maggs.particles.exclusions import Exclusions, remove_excluded
from maggs.particles.gaussians import GaussianClouds
from maggs.particles.mesh import Mesh
from maggs.particles.pairs import NeighbourList, ScreenedPairs
from maggs.particles.parameters import ChargeStatistics, EwaldParameters
from maggs.particles.split import prolate_split
from maggs.particles.sums import FieldSums, empty_sums


class PointCharges(NamedTuple):
    """The atoms of one sum, and the user's cell."""

    positions: Array  # (atoms, 3) in Å
    charges: Array  # (atoms,) in e
    cell: Array  # (3, 3) in Å, with the vectors as rows
    pbc: Array  # (3,): which of the vectors repeat
    sites: Array | None  # (atoms,): a mask of the uncharged atoms that alone need results, or None for all atoms
    clouds: GaussianClouds | None  # what turns some of the points into Gaussians


class EwaldPlan(NamedTuple):
    """The parameters of a sum, what they were chosen for, and the mesh and lists that are kept from step to step."""

    cell: WorkingCell | ClusterCell
    charges: ChargeStatistics
    field: float  # e/Å²: the rms field that the accuracy is relative to
    parameters: EwaldParameters
    mesh: Mesh
    near: NeighbourList
    tried: bool = False  # whether these charges have been summed, so that `field` is more than a first guess


def reduced_permittivity(strength: float) -> float:
    """Return the ε that gives the energy `strength` × q q′ / r in the paper's units, where it is q q′ / (4π ε r)."""
    return 1 / (4 * math.pi * strength)


def _exactly_addable(lengths: Array) -> Array:
    """Round to multiples of 2⁻⁴¹ Å, whose sums have no round-off below 4,000 Å.

    An excluded pair then has the very same distance among its periodic images as where it is taken off again. For a
    Drude pair that is 1e-5 Å apart, a change in the last digit would leave a force of 40 eV/Å.
    """
    return np.round(lengths * 2.0**41) * 2.0**-41


def ewald_sum(
    plan: EwaldPlan, atoms: PointCharges, exclusions: Exclusions, strength: float, with_virial: bool
) -> tuple[FieldSums, float]:
    """Return the sums, and the largest force |q q′| / r² of an excluded pair, which limits their precision.

    The sums are not multiplied by `strength`. It only sets the units of the mesh's lattice solution.
    """
    positions, charges, cell, pbc, sites, clouds = atoms
    vectors = plan.cell.vectors(cell)
    periodic_axes = int(pbc.sum())
    split = prolate_split(plan.parameters.bandwidth)
    sums = empty_sums(len(charges), with_virial)
    if len(exclusions.pairs) and plan.parameters.dtype is np.float64:
        positions = _exactly_addable(positions)
        vectors = _exactly_addable(vectors)
    plan.near.follow(positions, charges, vectors, sites)
    if clouds is not None:
        clouds.follow(positions, vectors, periodic_axes)

    # The mesh, the pairs and the exclusions each write to arrays of their own, so they may run at the same time.
    mesh_virial = np.zeros((3, 3)) if with_virial else None
    solve_mesh = partial(plan.mesh.solve, plan.near, vectors, reduced_permittivity(strength), mesh_virial)
    pairs = ScreenedPairs(plan.near, split, with_virial)
    largest_excluded = 0.0

    def exclude() -> None:
        nonlocal largest_excluded
        largest_excluded = remove_excluded(exclusions, positions, charges, vectors, periodic_axes, sums)
        if clouds is not None:
            clouds.add_to(sums, positions, charges, vectors, periodic_axes)

    run_beside(solve_mesh, plan.mesh.work(len(charges)), [*pairs.jobs, exclude], pairs.work)

    # A periodic cell has a uniform background that cancels its net charge. The mesh has the smooth part of the
    # background's potential, and this is the near part.
    net = float(charges.sum())
    background = 0.0
    if periodic_axes:
        background = -net * split.volume_integral * plan.near.cutoff**2 / cell_volume(vectors)

    plan.mesh.add_totals(plan.near.order, pairs.values, background, sums.values)
    sums.coincident[0] += pairs.coincident.sum() / 2
    if sums.virial is not None and pairs.virials is not None:
        background_virial = -0.5 * net * background * np.eye(3)
        sums.virial[:] += mesh_virial + pairs.virials.sum(axis=0) + background_virial
    if periodic_axes == 2:
        add_slab_correction(positions, charges, vectors, sums)
    return sums, largest_excluded
