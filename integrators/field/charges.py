"""Spline charges on a lattice, with their field and the corrections that make them interact by Coulomb's law."""

from typing import NamedTuple

import numpy as np

from integrators.field.corrections import Model, acting_point, describe_all
from integrators.field.environment import Environment, Smearing
from integrators.field.flux import Field, fourth_order_mixing, resistances_for
from integrators.field.forces import Sources, energies_and_forces
from integrators.field.green import NO_MEAN_PAIRS, uniform_tables
from integrators.field.layers import NO_LAYERS, LayerProfile, Layers, find_profile
from integrators.field.maps import NO_MAPS, SampledMedium
from integrators.field.splines import Window, deposit, empty_window, even_splines, overlaps, place
from integrators.neighbours import cell_counts, fill_cells, neighbour_buffer
from integrators.partners import Partners
from maggs._runtime import check_grid_fits, kernel, run_threaded
from maggs._types import Array, Point
from maggs._units import COULOMB
from maggs.lattice import Grid

BYTES_PER_NODE = 500
_NO_DROPS = np.zeros((0, 0, 0, 0))


class LatticePlan(NamedTuple):
    """All that was chosen for a lattice."""

    spacing: float
    smearing: Smearing
    layered: bool  # whether it follows flat layers, or is even


def as_point(values: Array | tuple[float, ...]) -> Point:
    x, y, z = map(float, values)
    return x, y, z


def node_spacing(environment: Environment, plan: LatticePlan) -> Array:
    """Along each axis of an even lattice: at most the plan's, and such that a pair correction meets one image only."""
    spacing = min(plan.spacing, environment.lengths[environment.cell.pbc].min() / plan.smearing.fewest_nodes)
    counts = np.ceil(environment.lengths / spacing - 1e-6)
    steps = environment.lengths / counts
    if (axis := environment.open_axis) is not None:
        steps[axis] = np.delete(steps, axis).mean()
        counts[axis] = np.ptp(environment.bounds[axis]) / spacing + 40
    check_grid_fits(counts.tolist(), BYTES_PER_NODE, "use a wider spacing, a looser accuracy or a smaller cell")
    return steps


class LatticeCharges:
    """Its owner changes `particles`, and keeps them described."""

    def __init__(self, environment: Environment, plan: LatticePlan, particles: Array, excluded: Partners) -> None:
        profile = find_profile(environment) if plan.layered else None
        self.plan, self.excluded, self.bounds = plan, excluded, environment.bounds
        self._is_periodic = environment.open_axis is None
        self.uneven_axis = profile.axis if profile else -1 if environment.open_axis is None else environment.open_axis
        if profile is None:
            self.field, self.model, self._constant = _even_lattice(environment, plan)
        else:
            self.field, self.model, self._constant = _layered_lattice(environment, profile, plan)
        extras = len(environment.sheets) or environment.applied_field.any() or environment.born_radii.any()
        self.is_uniform = environment.uniform_permittivity is not None
        self.is_plain = self.is_uniform and self._is_periodic and not extras
        shifts = np.abs(self.model.layers.shells[:, :, 1::2].sum(axis=1)).max(initial=0)
        self.reach = min(self.model.cutoff + 2.2 * float(shifts), 0.5 * min(self.model.lengths))
        self.particles = self.described(particles)

    def describe(self) -> None:
        self._describe(self.particles)

    def described(self, particles: Array, positions: Array | None = None) -> Array:
        """A copy, perhaps at other positions."""
        particles = particles.copy()
        if positions is not None:
            particles["position"] = positions
        self._describe(particles)
        return particles

    def node_charges(self, positions: Array | None = None) -> Array:
        return self.spread(self._at(positions))

    def spread(self, particles: Array) -> Array:
        nodes = np.zeros(self.field.grid.shape)
        _spread(self.model, particles, nodes, empty_window())
        return nodes

    def corrections(self, positions: Array | None = None, drops: Array = _NO_DROPS) -> tuple[float, Array]:
        """Their energy and their forces. With `drops`, the forces are whole."""
        particles, lengths = self._at(positions), self.model.lengths
        count = len(particles)
        cells = fill_cells(cell_counts(lengths, self.reach, count), lengths, particles["position"])
        sources, out = Sources(particles, cells, self.reach, self.excluded), np.zeros((count, 4))
        arguments = self.model, sources, drops, out
        run_threaded(
            energies_and_forces,
            count,
            1000 * count,
            *arguments,
            scratch=lambda: (empty_window(), neighbour_buffer(count)),
        )
        return float(out[:, 0].sum()) + self._constant_for(particles), out[:, 1:]

    def coulomb_energy(self) -> float:
        """What is left of the whole energy once the field's transverse part has dropped out."""
        return self.field.energy(self.field.minimum(self.node_charges())) + self.corrections()[0]

    def _describe(self, particles: Array) -> None:
        run_threaded(describe_all, len(particles), 60 * len(particles), self.model, particles, scratch=empty_window)

    def _at(self, positions: Array | None) -> Array:
        return self.particles if positions is None else self.described(self.particles, positions)

    def _constant_for(self, particles: Array) -> float:
        """What moves nothing: Born's energy at home, the walls' own, and the splines' overlap with the background."""
        model, charges, radii = self.model, particles["charge"], self.model.born_radii[particles["shell"]]
        energy = COULOMB * (model.home_scale**2 - 1) / 2 * (charges[radii > 0] ** 2 / radii[radii > 0]).sum()
        if self._is_periodic and model.splines.layered_axis < 0:
            variance = model.splines.order * np.mean(np.square(model.splines.spacing)) / 12
            background = charges.sum() / self.field.grid.volume
            energy -= 2 * np.pi * COULOMB * variance * background * (charges * particles["scale"] ** 2).sum()
        return float(energy) + self._constant


def _layered_lattice(environment: Environment, profile: LayerProfile, plan: LatticePlan) -> tuple[Field, Model, float]:
    layers = Layers(environment, profile, plan.spacing, plan.smearing)
    model = Model(
        layers.splines,
        as_point(environment.lengths),
        layers.cutoff,
        0.5 * layers.width,
        layers.home_permittivity**-0.5,
        environment.born_radii,
        overlaps(layers.splines),
        layers.green,
        NO_MEAN_PAIRS,
        layers.tables,
        NO_MAPS,
        np.zeros((0, 3)),
        as_point(environment.applied_field * environment.cell.pbc),
    )
    return layers.field, model, layers.constant


def _even_lattice(environment: Environment, plan: LatticePlan) -> tuple[Field, Model, float]:
    spacing, (order, reach) = node_spacing(environment, plan), plan.smearing
    if (home := environment.uniform_permittivity) is not None and environment.open_axis is None:
        grid = Grid(np.round(environment.lengths / spacing), environment.lengths)
        resistances = resistances_for(grid, np.array(home))
        field, maps, sheets = Field(grid, resistances, fourth_order_mixing(resistances)), NO_MAPS, environment.sheets
        constant = _sheet_energy(environment) / home
    else:
        medium = SampledMedium(environment, spacing, order)
        field, maps, constant, home = medium.field, medium.maps, medium.constant, medium.home_permittivity
        sheets = np.zeros((0, 3))
    width, cutoff = float(np.sqrt(np.mean(spacing**2))), reach * float(spacing.max())
    splines = even_splines(order, as_point(spacing), field.grid.shape, width)
    green, pairs = uniform_tables(splines.spacing, order, width, cutoff)
    model = Model(
        splines,
        as_point(environment.lengths),
        cutoff,
        0.5 * float(spacing.max()),
        home**-0.5,
        environment.born_radii,
        overlaps(splines),
        green,
        pairs,
        NO_LAYERS,
        maps,
        sheets,
        as_point(environment.applied_field * environment.cell.pbc),
    )
    return field, model, constant


def _sheet_energy(environment: Environment) -> float:
    """Of the walls with each other and with their background, for ε = 1."""
    axes, places, densities = environment.sheets.T
    apart = (places[:, None] - places) / environment.lengths[axes.astype(int)] % 1
    coupling = (axes[:, None] == axes) * (apart * (apart - 1) / 2 + 1 / 12)
    return float(2 * np.pi * COULOMB * environment.lengths.prod() * densities @ coupling @ densities)


@kernel
def _spread(model: Model, particles: Array, nodes: Array, window: Window) -> None:
    for atom in range(len(particles)):
        if particles[atom].charge != 0:
            place(model.splines, acting_point(model, particles[atom]), window)
            deposit(window, particles[atom].charge, nodes)
