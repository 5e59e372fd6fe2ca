"""The terms of the energy that depend on one charge's position: its own energy, and the fixed potential that it is in.

`describe` works them out and keeps them in the particle's record. A particle is *described* when that has been done
for its present position. `energy_alone` then adds them up. Their gradients are put together in forces.py.
"""

import math

from integrators.field.layers import OWN_ENERGY, POTENTIAL, SCALE, SHIFT
from integrators.field.model import Model, acting_point
from integrators.field.shells import MEAN, REST
from integrators.field.splines import FIRST_PANEL, WIDEST, differentiate, evaluate, locate
from integrators.field.windows import ROW, START, Window, interpolate, place
from integrators.panels import cubic_at, find_panel
from integrators.particles import Particle, centre, plus
from maggs._runtime import LANES, inlined, kernel, load, total
from maggs._types import Array, Point
from maggs._units import COULOMB

NO_SLOPE = -1  # in place of an axis, asks `lattice_own` for the energy itself


@inlined
def energy_alone(particle: Particle) -> float:
    """Return a described charge's one-body terms, in eV: q × potential + q² × (own − lattice_own).

    That is all that it adds to the lattice's energy, but for its pairs and the mean applied field.
    """
    return particle.charge * (particle.potential + particle.charge * (particle.own - particle.lattice_own))


@inlined
def describe(model: Model, particle: Particle, window: Window) -> None:
    """Fill in all the fields of a particle's record that follow from its position.

    These are `scale`, `potential`, `own` and `lattice_own`, and in layers also `shift`, `panel` and `offset`. The
    window is scratch space.
    """
    point = centre(particle)
    axis = model.splines.layered_axis
    particle.scale = model.home_scale
    particle.own = 0.0
    particle.potential = 0.0
    if axis >= 0:
        # In layers all is tabulated: the shell's terms by the height of the centre, the rest by the acting point's.
        layers = model.layers
        panel, _, offset, _ = find_panel(layers.shell_panels, point[axis])
        particle.own = cubic_at(layers.shells, panel, 2 * particle.shell + OWN_ENERGY, offset)[0]
        particle.shift = cubic_at(layers.shells, panel, 2 * particle.shell + SHIFT, offset)[0]

        point = acting_point(model, particle)
        panel, _, offset, _ = find_panel(model.splines.panels, point[axis])
        particle.panel = panel
        particle.offset = offset
        particle.scale = cubic_at(layers.curves, panel, SCALE, offset)[0]
        particle.potential = cubic_at(layers.curves, panel, POTENTIAL, offset)[0]
        screening = 1.0  # `model.green` holds the layers' permittivity already
    else:
        maps = model.maps
        if len(maps.log_permittivity):
            place(model.splines, point, window)
            log_permittivity = interpolate(window, maps.log_permittivity)[0]
            particle.scale = math.exp(-0.5 * log_permittivity)
            if len(maps.potential):
                particle.potential = interpolate(window, maps.potential)[0]
            if len(maps.own) and not particle.shell:
                particle.own = interpolate(window, maps.own)[0]
        for sheet in range(len(model.sheets)):
            particle.potential += sheet_potential(model, sheet, point)[0]
        screening = particle.scale**2  # 1/ε
        if particle.shell and len(maps.shells):
            particle.own, screening, _ = shell_in_map(model, particle.shell, window, 0.0)
    particle.lattice_own = screening * lattice_own(model, point, window, NO_SLOPE)


@kernel
def describe_all(start: int, stop: int, model: Model, particles: Array, window: Window) -> None:
    """Describe the particles from `start` to `stop`."""
    for atom in range(start, stop):
        describe(model, particles[atom], window)


@inlined
def lattice_own(model: Model, point: Point, window: Window, slope_axis: int) -> float:
    """Return the energy (eV) that the lattice gives a unit charge at `point` with itself, or its slope along an axis.

    `slope_axis` is that axis, or NO_SLOPE. Without layers the result is that for ε = 1. `window.new` is overwritten.

    The energy is ½ Σ w(m) G(m − n) w(n) over all pairs of nodes, with the charge's weights w and the lattice's Green
    function G. The weights are a product over the axes, so the sum separates into their overlaps along each:

        Σ green[panel, k, i, j] × first[i] × second[j] × last[k]

    Without layers, the three factors are the overlaps along x, y and z at the lags i, j and k, and there is one panel.
    In layers, the first two are the overlaps along the layers. The sum across them is in the table already, as a
    polynomial for each panel, so the last factor is a power of the offset.
    """
    splines = model.splines
    order = splines.order
    terms = model.green.shape[1]
    factors = window.new

    # Go round the axes so that the layered one comes last.
    axis = 2 if splines.layered_axis < 0 else splines.layered_axis
    panel = 0
    for row in range(3):
        axis = axis + 1 if axis < 2 else 0
        piece, _, offset, rate = locate(splines, axis, point[axis])
        panel = max(piece - FIRST_PANEL, 0)
        overlap_piece = min(piece, FIRST_PANEL)  # all panels share one
        count = max(terms, order)
        if axis == slope_axis:
            differentiate(model.overlaps, overlap_piece, count, offset, rate, factors, row * ROW + START)
        else:
            evaluate(model.overlaps, overlap_piece, count, offset, factors, row * ROW + START)

    # The lanes of a vector are the lags j.
    energy = load(model.green, 0) * 0.0
    for first_j in range(0, order, LANES):
        for i in range(order):
            line = energy * 0.0
            for k in range(terms):
                at = ((panel * terms + k) * order + i) * WIDEST + first_j
                line = line + load(model.green, at) * factors[2, START + k]
            energy = energy + line * factors[0, START + i] * load(factors, ROW + START + first_j)
    return total(energy)


@inlined
def sheet_potential(model: Model, sheet: int, point: Point) -> tuple[float, float]:
    """Return the potential (V) of a charged wall in a uniform periodic medium, and its slope along the wall's axis.

    A uniform background neutralises the wall. At a height d above a wall of the charge density σ, with the period L,
    the potential is (4πCσ/ε) (d (d/L − 1)/2 + L/12), whose mean is zero.
    """
    axis = int(model.sheets[sheet, 0])
    period = model.lengths[axis]
    strength = 4 * math.pi * COULOMB * model.home_scale**2 * model.sheets[sheet, 2]
    height = (point[axis] - model.sheets[sheet, 1]) % period
    potential = strength * (height * (height / period - 1) / 2 + period / 12)
    slope = strength * (height / period - 0.5)
    return potential, slope


@inlined
def shell_in_map(model: Model, shell: int, window: Window, own_in_vacuum: float) -> tuple[float, float, Point]:
    """Read the own energy of a placed unit charge with a Born radius a from the maps of shells.py.

    With the mean permittivity ε within the shell, return:

    - its own energy (C/2a) (1/ε − 1/ε_home) + rest, in eV, which is Born's counted from home;
    - 1/ε, by which its own energy on the lattice for ε = 1, `own_in_vacuum`, is to be multiplied;
    - the gradient of the first less that product, at a fixed `own_in_vacuum`. Only this depends on that argument.
    """
    mean, mean_gradient = interpolate(window, model.maps.shells[shell - 1, MEAN])
    rest, rest_gradient = interpolate(window, model.maps.shells[shell - 1, REST])
    born_in_vacuum = COULOMB / (2 * model.born_radii[shell])
    energy = born_in_vacuum * (1 / mean - model.home_scale**2) + rest
    by_mean = (own_in_vacuum - born_in_vacuum) / mean**2
    return energy, 1 / mean, plus(rest_gradient, mean_gradient, by_mean)
