"""The correction for a pair of near charges: their true interaction, less the one that the lattice gives them.

The lattice's interaction is taken in the mean over where the pair sits among the nodes. Over the last stretch before
the cutoff, the correction is multiplied by the smooth step t² (3 − 2t), in which t falls from 1 to 0. So neither the
energy nor the force jumps there.
"""

import math
from typing import NamedTuple

from integrators.field.green import RADIAL_TERMS, mean_pair
from integrators.field.layers import layered_pair
from integrators.field.model import Model
from integrators.particles import Particle, along_axis, dot, plus, scaled
from maggs._runtime import inlined
from maggs._types import Array, Point
from maggs._units import COULOMB

_TINY_DISTANCE = 1e-12  # Å: keeps a direction finite where one charge lies right above the other


class PairTerms(NamedTuple):
    """The correction for two unit charges, and its partial derivatives by what describes the first of them."""

    energy: float  # eV
    by_vector: Point  # eV/Å: by its acting point, at a fixed scale and offset
    by_scale: float  # eV: by its 1/√ε
    by_offset: float  # eV: by its offset along its panel. It is zero without layers.


@inlined
def pair_correction(model: Model, one: Particle, other: Particle, vector: Point) -> PairTerms:
    """Return the correction for two described particles, as if both had a unit charge.

    `vector` (Å) is their acting separation, which must be within the cutoff and not zero. Before it is faded, the
    correction is (C/r − the lattice's mean for ε = 1)/√(εε′). In layers it is C/(r √(εε′)) plus a tabulated rest, which
    holds the images and takes off the lattice's mean.
    """
    axis = model.splines.layered_axis
    r = math.sqrt(dot(vector, vector))
    inverse = 1 / r
    screening = one.scale * other.scale

    # `table_gradient` lacks the gradient of C/r, which is added below.
    if axis >= 0:
        rise = vector[axis]
        sideways = plus(vector, along_axis(axis, rise), -1.0)
        rho = math.sqrt(dot(sideways, sideways))
        rest, by_rho, by_offset = layered_pair(model.layers, model.splines.panels, one, other, rho, rise)
        energy = COULOMB * screening * inverse + rest
        by_scale = COULOMB * other.scale * inverse
        table_gradient = scaled(sideways, by_rho / (rho + _TINY_DISTANCE))
    else:
        mean, mean_gradient = mean_pair(model.mean_pairs, vector, r)
        by_scale = other.scale * (COULOMB * inverse - mean)
        by_offset = 0.0
        energy = one.scale * by_scale
        table_gradient = scaled(mean_gradient, -screening)

    t = min((model.cutoff - r) * (1 / model.fade), 1.0)
    fade = t * t * (3 - 2 * t)
    force_of_coulomb = fade * COULOMB * screening * inverse * inverse
    force_of_fading = energy * 6 * t * (1 - t) / model.fade
    by_vector = plus(scaled(table_gradient, fade), vector, -(force_of_coulomb + force_of_fading) * inverse)
    return PairTerms(fade * energy, by_vector, fade * by_scale, fade * by_offset)


@inlined
def radial_corrections(model: Model, squares: Array, weights: Array, count: int) -> float:
    """Return the sum of weight × the pair correction for ε = 1, over the first `count` squared distances (Å²).

    This is the fast path of `pair_correction`, for a model in which the direction does not matter: one that has
    `mean_pairs.radial`. Distances beyond the cutoff add nothing.
    """
    coefficients = model.mean_pairs.radial
    cutoff = model.cutoff
    result = 0.0
    for slot in range(count):  # the compiler turns this into vectors
        square = min(squares[slot], cutoff**2)
        r = math.sqrt(square)
        mean = 0.0
        for term in range(RADIAL_TERMS):
            mean = mean * square + coefficients[term]
        t = min((cutoff - r) * (1 / model.fade), 1.0)
        result += weights[slot] * (COULOMB / r - mean) * t * t * (3 - 2 * t)
    return result
