"""What turns the lattice's interaction into Coulomb's: each charge's own terms, and a correction for near pairs."""

import math
from typing import NamedTuple

from integrators.field.green import RADIAL_TERMS, MeanPairs, mean_pair
from integrators.field.layers import OWN, POTENTIAL, SCALE, SHIFT, LayerTables, layered_pair
from integrators.field.maps import NodeMaps
from integrators.field.shells import MEAN, REST
from integrators.field.splines import (
    ROW,
    START,
    WIDEST,
    Splines,
    Window,
    differentiate,
    evaluate,
    interpolate,
    locate,
    place,
)
from integrators.panels import cubic_at, find_panel
from integrators.particles import Particle, centre, dot, plus
from maggs._runtime import LANES, inlined, kernel, load, total
from maggs._types import Array, Point
from maggs._units import COULOMB


class Model(NamedTuple):
    """A medium is uniform, has `layers`, or has `maps`. What it lacks is empty."""

    splines: Splines
    lengths: Point
    cutoff: float  # of the pair correction
    fade: float  # the width over which that goes to zero
    home_scale: float  # 1/√ε where charges are most at home. Born's energy counts from there.
    born_radii: Array
    overlaps: Array
    green: Array  # what turns overlaps into a charge's own energy on the lattice: by panel, term and two lags
    mean_pairs: MeanPairs
    layers: LayerTables
    maps: NodeMaps
    sheets: Array  # in a uniform medium, as in `Environment`
    applied_field: Point  # along periodic axes


@inlined
def along_layers_normal(model: Model, length: float) -> Point:
    axis = model.splines.layered_axis
    return length * (axis == 0), length * (axis == 1), length * (axis == 2)


@inlined
def acting_point(model: Model, particle: Particle) -> Point:
    """Where its charge lies on the lattice."""
    return plus(centre(particle), along_layers_normal(model, particle.shift), 1.0)


@inlined
def lattice_own(model: Model, point: Point, window: Window, by: int) -> float:
    """A unit charge's own energy on the lattice, or its slope `by` an axis. Without layers, it is that for ε = 1.

    The double sum over nodes separates into the weights' overlaps along each axis.
    """
    splines, rows = model.splines, window.new
    last = 2 if splines.layered_axis < 0 else splines.layered_axis
    panel, terms, axis = 0, model.green.shape[1], last
    for row in range(3):
        axis = axis + 1 if axis < 2 else 0
        piece, _, offset, rate = locate(splines, axis, point[axis])
        panel, piece, count = max(piece - 3, 0), min(piece, 3), max(terms, splines.order)
        if axis == by:
            differentiate(model.overlaps, piece, count, offset, rate, rows, row * ROW + START)
        else:
            evaluate(model.overlaps, piece, count, offset, rows, row * ROW + START)
    energy = load(model.green, 0) * 0.0
    for part in range(0, splines.order, LANES):
        for i in range(splines.order):
            line = energy * 0.0
            for term in range(terms):
                at = ((panel * terms + term) * splines.order + i) * WIDEST + part
                line = line + load(model.green, at) * rows[2, START + term]
            energy = energy + line * rows[0, START + i] * load(rows, ROW + START + part)
    return total(energy)


@inlined
def sheet_potential(model: Model, sheet: int, point: Point) -> tuple[float, float]:
    """Of a sheet with its background in a uniform periodic medium, and the slope along its axis."""
    axis = int(model.sheets[sheet, 0])
    length, strength = model.lengths[axis], 4 * math.pi * COULOMB * model.home_scale**2 * model.sheets[sheet, 2]
    distance = (point[axis] - model.sheets[sheet, 1]) % length
    return strength * (distance * (distance / length - 1) / 2 + length / 12), strength * (distance / length - 0.5)


@inlined
def shell_in_map(model: Model, shell: int, window: Window, own: float) -> tuple[float, float, Point]:
    """For a placed unit charge: Born's energy, the 1/ε that weighs its `own` one, and their difference's gradient."""
    mean, by_mean = interpolate(window, model.maps.shells[shell - 1, MEAN])
    rest, gradient = interpolate(window, model.maps.shells[shell - 1, REST])
    born = COULOMB / (2 * model.born_radii[shell])
    return born * (1 / mean - model.home_scale**2) + rest, 1 / mean, plus(gradient, by_mean, (own - born) / mean**2)


@inlined
def describe(model: Model, particle: Particle, window: Window) -> None:
    """Fill in all that follows from where a charge is."""
    point, axis = centre(particle), model.splines.layered_axis
    particle.scale, particle.own, particle.potential, factor = model.home_scale, 0.0, 0.0, 1.0
    if axis >= 0:
        layers = model.layers
        panel, _, offset, _ = find_panel(layers.shell_panels, point[axis])
        particle.own = cubic_at(layers.shells, panel, 2 * particle.shell + OWN, offset)[0]
        particle.shift = cubic_at(layers.shells, panel, 2 * particle.shell + SHIFT, offset)[0]
        point = acting_point(model, particle)
        panel, _, offset, _ = find_panel(model.splines.panels, point[axis])
        particle.panel, particle.offset = panel, offset
        particle.scale = cubic_at(layers.curves, panel, SCALE, offset)[0]
        particle.potential = cubic_at(layers.curves, panel, POTENTIAL, offset)[0]
    else:
        if len(model.maps.log_permittivity):
            place(model.splines, point, window)
            particle.scale = math.exp(-0.5 * interpolate(window, model.maps.log_permittivity)[0])
            if len(model.maps.potential):
                particle.potential = interpolate(window, model.maps.potential)[0]
        for sheet in range(len(model.sheets)):
            particle.potential += sheet_potential(model, sheet, point)[0]
        factor = particle.scale**2
        if particle.shell and len(model.maps.shells):
            particle.own, factor, _ = shell_in_map(model, particle.shell, window, 0.0)
    particle.lattice_own = factor * lattice_own(model, point, window, -1)


@kernel
def describe_all(start: int, stop: int, model: Model, particles: Array, window: Window) -> None:
    for atom in range(start, stop):
        describe(model, particles[atom], window)


@inlined
def energy_alone(particle: Particle) -> float:
    """What a described charge adds to the lattice's energy, but for its pairs and the mean applied field."""
    return particle.charge * (particle.potential + particle.charge * (particle.own - particle.lattice_own))


@inlined
def acting_separation(model: Model, one: Particle, other: Particle, vector: Point) -> Point:
    """From the `vector` to the centre of `one` from that of `other`."""
    return plus(vector, along_layers_normal(model, one.shift - other.shift), 1.0)


class PairTerms(NamedTuple):
    """The correction for two unit charges, and its slopes by what describes the first."""

    energy: float
    by_vector: Point
    by_scale: float
    by_offset: float


@inlined
def pair_correction(model: Model, one: Particle, other: Particle, vector: Point) -> PairTerms:
    """Coulomb's law less the lattice's mean interaction, for an acting separation within the cutoff."""
    square, axis = dot(vector, vector), model.splines.layered_axis
    r, scales = math.sqrt(square), one.scale * other.scale
    inverse = 1 / r
    if axis >= 0:
        along = plus(vector, along_layers_normal(model, vector[axis]), -1.0)
        rho = math.sqrt(dot(along, along))
        rest, by_rho, by_offset = layered_pair(model.layers, model.splines.panels, one, other, rho, vector[axis])
        energy, by_scale = COULOMB * scales * inverse + rest, COULOMB * other.scale * inverse
        gradient = plus((0.0, 0.0, 0.0), along, by_rho / (rho + 1e-12))
    else:
        mean, gradient = mean_pair(model.mean_pairs, vector, r)
        by_scale, by_offset = other.scale * (COULOMB * inverse - mean), 0.0
        energy, gradient = one.scale * by_scale, plus((0.0, 0.0, 0.0), gradient, -scales)
    t = min((model.cutoff - r) * (1 / model.fade), 1.0)
    fade = t * t * (3 - 2 * t)
    radial = -(fade * COULOMB * scales * inverse * inverse + energy * 6 * t * (1 - t) / model.fade) * inverse
    return PairTerms(
        fade * energy, plus(plus((0.0, 0.0, 0.0), gradient, fade), vector, radial), fade * by_scale, fade * by_offset
    )


@inlined
def radial_corrections(model: Model, squares: Array, weights: Array, count: int) -> float:
    """The weighted sum of `pair_correction` at these squared distances, where direction does not matter."""
    coefficients, cutoff, result = model.mean_pairs.radial, model.cutoff, 0.0
    for slot in range(count):  # the compiler turns this into vectors
        square = min(squares[slot], cutoff**2)
        r, mean = math.sqrt(square), 0.0
        for power in range(RADIAL_TERMS):
            mean = mean * square + coefficients[power]
        t = min((cutoff - r) * (1 / model.fade), 1.0)
        result += weights[slot] * (COULOMB / r - mean) * t * t * (3 - 2 * t)
    return result
