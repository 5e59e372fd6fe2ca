"""The images as polynomials in blocks of the solvent, and the kernels that read them during a run.

Neighbouring blocks' polynomials differ by their errors. That does no harm to Monte Carlo. Dynamics needs a smooth
energy, so there they are blended over a thin zone round each face.
"""

import itertools
import math
from typing import NamedTuple

import numpy as np

from integrators.particles import Particle, centre, plus, point_of, scaled, separation
from maggs._runtime import inlined, kernel, subroutine
from maggs._types import Array, Point

NO_BLOCK = -1
OWN, POTENTIAL = range(2)  # of `ImageTables.one_body`

# The powers of x, y and z in each term of a polynomial, by rising degree up to four. The modes use those up to three.
POWERS = np.array(sorted((powers for powers in itertools.product(range(5), repeat=3) if sum(powers) <= 4), key=sum))
TERMS = len(POWERS)
MODE_TERMS = 20
_TERM_OF = {tuple(powers): term for term, powers in enumerate(POWERS.tolist())}
# (TERMS, 3): the term that has one power less along each axis, or zero if there is none.
_LOWER = np.array([[_TERM_OF.get(tuple(powers - step), 0) for step in np.eye(3, dtype=int)] for powers in POWERS])
_LEADING_AXIS = POWERS.argmax(axis=1)


class ImageTables(NamedTuple):
    """All that a run reads. Lengths are in Å. Without images there are no blocks."""

    cells: Array  # (nx, ny, nz), int32: the block that serves each cell, or NO_BLOCK
    frame: Array  # (4, 3): the middle of the box of cells, a cell's sides, the periods, and 1 along axes that wrap
    blend: float  # the share of a cell, on each side of a face, over which blocks are blended
    boxes: Array  # (blocks, 2, 3): the centre and one over the half sides, by which x, y and z run from −1 to 1
    one_body: Array  # (blocks, 2, TERMS): the coefficients of the OWN energy (eV/e²) and of the POTENTIAL (V)
    starts: Array  # (blocks + 1,): where each block's coefficients start in `modes`
    modes: Array  # float32, in √eV/e: for each block (MODE_TERMS, its modes). A distant block has only the first few.
    signs: Array  # (modes,)


_MIDDLE, _CELL_SIDES, _PERIODS, _WRAPS = range(4)  # the rows of `frame`
NO_IMAGES = ImageTables(
    cells=np.zeros((0, 0, 0), np.int32),
    frame=np.zeros((4, 3)),
    blend=0.0,
    boxes=np.zeros((0, 2, 3)),
    one_body=np.zeros((0, 2, TERMS)),
    starts=np.zeros(1, np.int64),
    modes=np.zeros(0, np.float32),
    signs=np.zeros(0),
)


class ImageWork(NamedTuple):
    """The amplitudes of a configuration, and the work arrays that change them. One thread at a time may use it."""

    amplitudes: Array  # (modes,), √eV
    trial: Array  # (modes,): the same, with the changes of the move that is being tried
    values: Array  # (modes,): the modes at one point
    terms: Array  # (TERMS,): the powers of x, y and z there
    blocks: Array  # (8,): the blocks that are blended there
    weights: Array  # (8, 4): the weight of each, and that weight's gradient in 1/Å


def make_image_work(tables: ImageTables) -> ImageWork:
    """Return work arrays, whose amplitudes are zero."""
    amplitudes, trial, values = np.zeros((3, len(tables.signs)))
    return ImageWork(amplitudes, trial, values, np.zeros(TERMS), np.zeros(8, np.int64), np.zeros((8, 4)))


_NO_WORK = make_image_work(NO_IMAGES)


def amplitudes_of(tables: ImageTables, particles: Array) -> ImageWork:
    """Return work arrays that hold the amplitudes of these particles."""
    return _sum_images(tables, particles)[0] if len(tables.boxes) else _NO_WORK


def image_energy_and_forces(tables: ImageTables, particles: Array) -> tuple[float, Array]:
    """Return the images' energy in eV, and their forces (atoms, 3) in eV/Å. A buried charge gets no force."""
    work, energy = _sum_images(tables, particles)
    forces = np.zeros((len(particles), 3))
    _image_forces(tables, work, particles, forces)
    return energy, forces


def _sum_images(tables: ImageTables, particles: Array) -> tuple[ImageWork, float]:
    work = make_image_work(tables)
    energy, stray = _add_all(tables, work, particles)
    if stray >= 0:
        raise ValueError(
            f"atom {particles['source'][stray]} is inside a dielectric body, which ions were expected to stay out of; "
            "start it in the solvent, or give images=False"
        )
    return work, energy


# Finding a point among the blocks


@inlined
def _two_cells(tables: ImageTables, axis: int, coordinate: float) -> tuple[int, int, float, float]:
    """Along one axis, return a coordinate's cell, the one beyond the nearer face, and that one's weight and slope."""
    frame = tables.frame
    count = tables.cells.shape[axis]
    from_middle = coordinate - frame[_MIDDLE, axis]
    from_middle -= frame[_PERIODS, axis] * np.rint(from_middle / frame[_PERIODS, axis])
    place = from_middle / frame[_CELL_SIDES, axis] + count / 2
    cell = min(max(math.floor(place), 0), count - 1)
    direction = 1 if place - cell > 0.5 else -1
    from_face = 0.5 - abs(place - cell - 0.5)
    other = cell + direction
    if not 0 <= from_face < tables.blend or not (frame[_WRAPS, axis] or 0 <= other < count):
        return cell, cell, 0.0, 0.0
    # The weight is the smooth step t² (3 − 2t), where t runs from 0 to 1 across the whole zone.
    t = 0.5 - 0.5 * from_face / tables.blend
    slope = 6 * t * (1 - t) * direction / (2 * tables.blend * frame[_CELL_SIDES, axis])
    return cell, other % count, t * t * (3 - 2 * t), slope


@subroutine
def _list_blocks(tables: ImageTables, work: ImageWork, point: Point) -> int:
    """List the blocks that serve a point, with their weights. Return how many, or zero if it lies beyond the tables."""
    along_x = _two_cells(tables, 0, point[0])
    along_y = _two_cells(tables, 1, point[1])
    along_z = _two_cells(tables, 2, point[2])
    count = 0
    for i in range(2 if along_x[2] > 0 else 1):
        cell_x, x, by_x = _one_of_two(along_x, i)
        for j in range(2 if along_y[2] > 0 else 1):
            cell_y, y, by_y = _one_of_two(along_y, j)
            for k in range(2 if along_z[2] > 0 else 1):
                cell_z, z, by_z = _one_of_two(along_z, k)
                block = tables.cells[cell_x, cell_y, cell_z]
                if block == NO_BLOCK:
                    return 0
                slot = 0
                while slot < count and work.blocks[slot] != block:
                    slot += 1
                if slot == count:
                    work.blocks[slot] = block
                    work.weights[slot, :] = 0.0
                    count += 1
                for column, part in enumerate((x * y * z, by_x * y * z, x * by_y * z, x * y * by_z)):
                    work.weights[slot, column] += part
    return count


@inlined
def _one_of_two(two_cells: tuple[int, int, float, float], is_other: int) -> tuple[int, float, float]:
    """Return the index, the weight and its slope, for the first of `_two_cells` or the other."""
    cell, other, weight, slope = two_cells
    return (other, weight, slope) if is_other else (cell, 1 - weight, -slope)


# The polynomials


@inlined
def _fill_terms(tables: ImageTables, block: int, point: Point, terms: Array) -> None:
    """Write the powers of a point's coordinates within a block."""
    box = tables.boxes[block]
    offset = separation(point, point_of(box, 0), point_of(tables.frame, _PERIODS))
    terms[0] = 1.0
    for term in range(1, TERMS):
        axis = _LEADING_AXIS[term]
        terms[term] = terms[_LOWER[term, axis]] * offset[axis] * box[1, axis]


@inlined
def _mode_count(tables: ImageTables, block: int) -> int:
    return (tables.starts[block + 1] - tables.starts[block]) // MODE_TERMS


@subroutine
def _read_point(tables: ImageTables, work: ImageWork, point: Point) -> tuple[int, float, float]:
    """Write the modes at a point into `work.values`. Return how many there are, its own energy and the potential.

    Beyond the tables the own energy is ∞.
    """
    block_count = _list_blocks(tables, work, point)
    values = work.values
    terms = work.terms
    mode_count = 0
    own = 0.0 if block_count else np.inf
    potential = 0.0
    for slot in range(block_count):
        block = work.blocks[slot]
        _fill_terms(tables, block, point, terms)
        for term in range(TERMS):
            terms[term] *= work.weights[slot, 0]
            own += terms[term] * tables.one_body[block, OWN, term]
            potential += terms[term] * tables.one_body[block, POTENTIAL, term]

        count = _mode_count(tables, block)
        values[mode_count:count] = 0.0
        mode_count = max(mode_count, count)
        for term in range(0, MODE_TERMS, 4):  # Four at a time spare most of the writing.
            a, b, c, d = terms[term], terms[term + 1], terms[term + 2], terms[term + 3]
            first = tables.modes[tables.starts[block] + term * count :]
            second = first[count:]
            third = second[count:]
            fourth = third[count:]
            for mode in range(count):
                values[mode] += a * first[mode] + b * second[mode] + c * third[mode] + d * fourth[mode]
    return mode_count, own, potential


# Moves


@inlined
def begin_trial(work: ImageWork) -> None:
    """Start a move from the amplitudes as they are."""
    for mode in range(len(work.trial)):
        work.trial[mode] = work.amplitudes[mode]


@inlined
def keep_trial(work: ImageWork) -> None:
    """Accept the move."""
    for mode in range(len(work.trial)):
        work.amplitudes[mode] = work.trial[mode]


@inlined
def add_to_images(tables: ImageTables, work: ImageWork, particle: Particle, sign: float) -> float:
    """Put a particle into the trial's amplitudes, or for the `sign` −1 take it out. Return what that costs, in eV."""
    if not len(tables.boxes) or particle.charge == 0 or particle.buried:
        return 0.0
    return _add_charge(tables, work, centre(particle), particle.charge, sign)


@subroutine
def _add_charge(tables: ImageTables, work: ImageWork, point: Point, charge: float, sign: float) -> float:
    count, own, potential = _read_point(tables, work, point)
    own_share = charge if sign < 0 else 0.0  # A charge that leaves is among the amplitudes, but is no pair with itself.
    for mode in range(count):
        value = work.values[mode]
        potential += tables.signs[mode] * value * (work.trial[mode] - own_share * value)
        work.trial[mode] += sign * charge * value
    return sign * charge * (potential + charge * own)


@kernel
def _add_all(tables: ImageTables, work: ImageWork, particles: Array) -> tuple[float, int]:
    """Add the particles to the amplitudes one by one. Return their energy, and the first beyond the tables or −1."""
    energy = 0.0
    for atom in range(len(particles)):
        energy += add_to_images(tables, work, particles[atom], 1.0)
        if energy == np.inf:
            return energy, atom
    keep_trial(work)
    return energy, -1


# Forces


@kernel
def _image_forces(tables: ImageTables, work: ImageWork, particles: Array, forces: Array) -> None:
    """Write the force on each charge, for the amplitudes of all."""
    of_others = work.trial
    for atom in range(len(particles)):
        particle = particles[atom]
        if particle.charge == 0 or particle.buried:
            continue
        count, _, _ = _read_point(tables, work, centre(particle))
        for mode in range(count):
            of_others[mode] = tables.signs[mode] * (work.amplitudes[mode] - particle.charge * work.values[mode])

        gradient = (0.0, 0.0, 0.0)
        for slot in range(_list_blocks(tables, work, centre(particle))):
            value, slope = _in_one_block(tables, work.blocks[slot], particle, of_others, work.terms)
            gradient = plus(gradient, slope, work.weights[slot, 0])
            gradient = plus(gradient, point_of(work.weights[:, 1:], slot), value)
        forces[atom, 0], forces[atom, 1], forces[atom, 2] = scaled(gradient, -particle.charge)


@inlined
def _in_one_block(
    tables: ImageTables, block: int, particle: Particle, of_others: Array, terms: Array
) -> tuple[float, Point]:
    """Return a particle's energy over its charge, in V, and the gradient of that, by one block's polynomials.

    `of_others` (modes,) are the amplitudes of all other charges, times the signs.
    """
    _fill_terms(tables, block, centre(particle), terms)
    count = _mode_count(tables, block)
    value = by_x = by_y = by_z = 0.0
    for term in range(TERMS):
        coefficient = tables.one_body[block, POTENTIAL, term] + particle.charge * tables.one_body[block, OWN, term]
        if term < MODE_TERMS:
            of_modes = tables.modes[tables.starts[block] + term * count :]
            for mode in range(count):
                coefficient += of_modes[mode] * of_others[mode]
        value += coefficient * terms[term]
        by_x += coefficient * POWERS[term, 0] * terms[_LOWER[term, 0]]
        by_y += coefficient * POWERS[term, 1] * terms[_LOWER[term, 1]]
        by_z += coefficient * POWERS[term, 2] * terms[_LOWER[term, 2]]
    rates = tables.boxes[block, 1]
    return value, (by_x * rates[0], by_y * rates[1], by_z * rates[2])
