"""Makes the tables: solves the panels' system, finds the modes, and fits polynomials to them in each block."""

import math

import numpy as np
from tqdm.auto import tqdm

from integrators.images.blocks import SAMPLES
from integrators.images.errors import estimate_error
from integrators.images.green import tabulate_green
from integrators.images.modes import Modes, find_modes, spread_probes, tail_sums
from integrators.images.panels import PanelSystem
from integrators.images.problem import ImageProblem
from integrators.images.sources import FixedPotential
from integrators.images.tables import MODE_TERMS, OWN, POTENTIAL, POWERS, TERMS, ImageTables
from maggs._types import Array

_BLOCK_MAY_LACK = 0.15  # what a block's modes may leave out of R(r, r′), in tolerances
_RIDGE = 1e-7  # It damps the high powers in a block that has few samples.
_BLOCKS_AT_ONCE = 32
_SECONDS_BEFORE_A_BAR = 1.0


def tabulate(problem: ImageProblem) -> tuple[ImageTables, float]:
    """Return the tables, and an estimate of their error for the largest charges at a boundary, in eV."""
    block_count = len(problem.blocks.centres)
    stage = block_count // 6  # Each of the three other stages takes about as long as so many blocks.
    bar = tqdm(total=block_count + 3 * stage, desc="image charges", unit="block", delay=_SECONDS_BEFORE_A_BAR)
    with bar:
        probes = spread_probes(problem, problem.probe_spacing)
        green = tabulate_green(problem.periods, problem.open_span)
        system = PanelSystem(problem.surface, green, probes)
        fixed = FixedPotential(system, problem.sources, problem.periods, problem.strength)
        bar.update(stage)
        modes = find_modes(problem, system, probes)
        bar.update(stage)

        one_body = np.zeros((block_count, 2, TERMS))
        coefficients: list[Array] = []
        for some in np.array_split(np.arange(block_count), math.ceil(block_count / _BLOCKS_AT_ONCE)):
            one_body[some], of_modes = _fit_blocks(problem, system, modes, fixed, some)
            coefficients += of_modes
            bar.update(len(some))
        tables = _pack(problem, one_body, coefficients, modes.signs[: modes.kept])

        error = estimate_error(problem, tables, system, PanelSystem(problem.coarse_surface, green, probes))
        bar.update(stage)
    return tables, error


def _fit_blocks(
    problem: ImageProblem, system: PanelSystem, modes: Modes, fixed: FixedPotential, some: Array
) -> tuple[Array, list[Array]]:
    """Return `one_body` for the blocks with the indices `some`, and the coefficients (MODE_TERMS, modes) of each."""
    blocks = problem.blocks
    is_used = ~np.isnan(blocks.distances[some])
    points = blocks.points(some)[is_used]
    couplings = system.couplings(points)
    values = np.zeros((len(some), SAMPLES, len(modes.signs)))
    values[is_used] = modes.values(couplings)
    squares = values**2
    of_one_body = np.zeros((len(some), SAMPLES, 2))
    of_one_body[..., OWN] = 0.5 * squares @ modes.signs
    of_one_body[is_used, POTENTIAL] = fixed.at(points, couplings)

    terms = (blocks.samples[some, :, None] ** POWERS).prod(axis=-1) * is_used[..., None]
    one_body = _fit(terms, of_one_body).swapaxes(1, 2)
    coefficients = _fit(terms[..., :MODE_TERMS], values[..., : modes.kept]).astype(np.float32)

    # By Cauchy and Schwarz, the modes from k on add no more than this to any pair with one charge in the block.
    bounds = np.sqrt(tail_sums(squares[..., : modes.kept]) * modes.tails)
    needed = np.count_nonzero(bounds > _BLOCK_MAY_LACK * problem.tolerance, axis=1)
    return one_body, [fitted[:, :count].ravel() for fitted, count in zip(coefficients, needed, strict=True)]


def _fit(terms: Array, values: Array) -> Array:
    """Return the least-squares coefficients (blocks, terms, functions) for values (blocks, samples, functions)."""
    degrees = POWERS[: terms.shape[-1]].sum(axis=1)
    transposed = terms.swapaxes(1, 2)
    normal_matrix = transposed @ terms + np.diag(_RIDGE * 10.0**degrees)
    return np.linalg.solve(normal_matrix, transposed) @ values


def _pack(problem: ImageProblem, one_body: Array, coefficients: list[Array], signs: Array) -> ImageTables:
    blocks = problem.blocks
    region = blocks.region
    frame = [region.corner + region.sides / 2, region.sides / blocks.cells.shape, problem.periods, region.pbc]
    return ImageTables(
        cells=np.ascontiguousarray(blocks.cells),
        frame=np.array(frame, float),
        blend=problem.blend,
        boxes=np.stack([blocks.centres, 1 / blocks.half_sides], axis=1),
        one_body=one_body,
        starts=np.cumsum([0, *map(len, coefficients)]),
        modes=np.concatenate(coefficients),
        signs=signs.copy(),
    )
