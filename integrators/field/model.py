"""The tables that the kernels read of a lattice and its medium, and the point at which a charge acts on the lattice."""

from typing import NamedTuple

from integrators.field.green import MeanPairs
from integrators.field.layers import LayerTables
from integrators.field.maps import NodeMaps
from integrators.field.splines import Splines
from integrators.particles import Particle, along_axis, centre, plus
from maggs._runtime import inlined
from maggs._types import Array, Point


class Model(NamedTuple):
    """All that the corrections need and that stays the same during a run.

    A medium is uniform, or has `layers`, or has `maps`. The tables that it does not need are empty, so that one
    compiled kernel serves all three.

    The charges' *home* is the greatest permittivity in the region that they can reach.
    """

    splines: Splines
    lengths: Point  # Å: the periods of the cell
    cutoff: float  # Å: the range of the pair correction
    fade: float  # Å: the width, just inside the cutoff, over which the pair correction goes to zero
    home_scale: float  # 1/√ε at home. Born's energy counts from there.
    born_radii: Array  # (radii,) in Å, indexed by a particle's `shell`. The first is zero, for point charges.
    overlaps: Array  # of a charge's weights with themselves, as `splines.overlaps` gives them
    green: Array  # (panels, terms, order, WIDEST) in eV/e²: turns overlaps into an energy, as `lattice_own` tells
    mean_pairs: MeanPairs  # the lattice's interaction of two charges, where there are no layers
    layers: LayerTables
    maps: NodeMaps
    sheets: Array  # (sheets, 3): the charged walls of a uniform periodic medium, as rows of axis, place (Å) and e/Å²
    applied_field: Point  # V/Å: its mean along the periodic axes, and zero along an open one


@inlined
def acting_point(model: Model, particle: Particle) -> Point:
    """Return the point (Å) at which a described particle's charge lies on the lattice.

    That is its centre, except in layers: a Born shell that reaches into another permittivity acts from a point that is
    shifted across them.
    """
    return plus(centre(particle), along_axis(model.splines.layered_axis, particle.shift), 1.0)


@inlined
def acting_separation(model: Model, one: Particle, other: Particle, vector: Point) -> Point:
    """Turn the `vector` from the centre of `other` to that of `one` into the vector between their acting points."""
    return plus(vector, along_axis(model.splines.layered_axis, one.shift - other.shift), 1.0)
