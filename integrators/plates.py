"""Metal walls at a fixed voltage: a plate capacitor, whose plates carry no charge that a run must keep track of.

The two walls are the two faces of one thick layer of metal in a cell that repeats across them. The field within that
metal is zero, so a mean field of −voltage/period puts the whole voltage across the gap. Charge passes freely through
the metal from one face to the other, as it would through a battery. The metal's middle holds whatever charge makes the
cell neutral. A move thus needs nothing but the tables for flat layers.

With ψ(z) the potential in the empty capacitor at one volt, and C₀ its capacitance, Green's reciprocity theorem gives
the charge on the high wall as Q = C₀V − Σ q ψ(z). The energy includes the battery's −QV.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from integrators.space import Space
from maggs._checks import finite_number
from maggs._types import Array
from maggs._units import COULOMB
from maggs.media import SAMPLE_STEP, FixedMap, LayerProfile, SurveyGrid, UserCell, as_fixed_map, read_layers

# What users pass: for one axis, by name or number, the high wall's potential over the low wall's, in V.
Voltage = Mapping[str, float] | Mapping[int, float] | None

_METAL_CONTRAST = 1e6  # its permittivity, over the greatest in the gap
_INSIDE = 1e-6  # Å: the gap's permittivity is read this far from the walls, where a user's map may jump too
_SURVEY_POINTS = 64  # along each axis


@dataclass(frozen=True)
class Plates:
    """Heights run along the cell's own `axis`, in Å."""

    axis: int
    low: float
    high: float
    voltage: float  # V
    area: float  # Å²
    gap: LayerProfile  # the permittivity between the walls
    period: float  # of the cell that holds the gap and the metal

    @property
    def empty_capacitance(self) -> float:
        """C₀, in e/V."""
        return self.area / (4 * np.pi * COULOMB * self.gap.total_resistance)

    def charge_on_high_wall(self, heights: Array, charges: Array) -> float:
        """Return Q, in e, for `charges` (atoms,) at these `heights`."""
        within = heights.clip(self.gap.edges[0], self.gap.edges[-1])
        unit_potentials = self.gap.resistance(within) / self.gap.total_resistance
        return self.empty_capacitance * self.voltage - float((charges * unit_potentials).sum())

    def periodic_cell(self, space: Space) -> UserCell:
        """Return the cell that holds the gap and the metal."""
        vectors = space.cell.vectors.copy()
        vectors[self.axis] = self.period * space.axes[self.axis]
        return UserCell(vectors, np.ones(3, bool), space.cell.origin)

    def permittivity(self, space: Space) -> FixedMap:
        """Return the map of that cell."""
        normal = space.axes[self.axis]
        metal = _METAL_CONTRAST * self.gap.values.max()

        def with_metal(x: Array, y: Array, z: Array) -> Array:
            heights = self.low + (x * normal[0] + y * normal[1] + z * normal[2] - self.low) % self.period
            within = heights.clip(self.low + 2 * _INSIDE, self.high - 2 * _INSIDE)
            return np.where(heights < self.high, self.gap.at(within), metal)

        return as_fixed_map("permittivity", with_metal)

    def mean_field(self) -> Array:
        """Return that cell's applied field, (3,), in V/Å."""
        return -self.voltage / self.period * np.eye(3)[self.axis]

    def neutralising_sheet(self, net_charge: float) -> Array:
        """Return (1, 3): the metal's own charge as a row of axis, place and e/Å². It has no row if there is none."""
        middle = (self.high + self.low + self.period) / 2
        return np.array([(self.axis, middle, -net_charge / self.area)] if net_charge else np.zeros((0, 3)))

    def refuse_charges_in_the_metal(self, particles: Array) -> None:
        """Only fixed atoms can lie there."""
        heights = particles["position"][:, self.axis]
        is_fixed_charge = ~particles["mobile"] & (particles["charge"] != 0)
        buried = np.flatnonzero(is_fixed_charge & ((heights <= self.low) | (heights >= self.high)))
        if len(buried):
            raise ValueError(
                f"with a voltage, fixed charges must lie between the metal walls at {self.low:g} and {self.high:g} Å, "
                f"got atom {particles['source'][buried[0]]} at {heights[buried[0]]:g} Å"
            )


def read_plates(voltage: Voltage, walls: Array, space: Space, particles: Array) -> Plates | None:
    """Check the argument `voltage` against the `walls` (3, 2) and the space."""
    if voltage is None:
        return None
    if not (isinstance(voltage, Mapping) and len(voltage) == 1 and set(voltage) <= {0, 1, 2, "x", "y", "z"}):
        raise ValueError(f"voltage must map one axis to a number of volts, such as {{'z': 1.0}}, got {voltage!r}")
    ((key, volts),) = voltage.items()
    axis = "xyz".index(key) if isinstance(key, str) else key
    low, high = walls[axis].tolist()
    if np.isinf(low):
        raise ValueError(f"voltage must lie across walls, got one along {'xyz'[axis]} and no walls there")
    if not np.delete(space.cell.pbc, axis).all():
        raise ValueError(f"with a voltage, both axes along the walls must be periodic, got pbc={space.cell.pbc}")

    # The metal is so thick that no pair reaches through it, since none reaches beyond half of the shorter side.
    sides = np.delete(space.lengths, axis)
    fixed_heights = particles["position"][~particles["mobile"], axis]
    extent = fixed_heights.max(initial=high) - fixed_heights.min(initial=low)
    period = max(extent + sides.min() / 2, sides.min())
    gap = _read_gap(space, axis, low, high)
    return Plates(axis, low, high, finite_number("voltage", volts), float(sides.prod()), gap, float(period))


def _read_gap(space: Space, axis: int, low: float, high: float) -> LayerProfile:
    """Return the permittivity between the walls, which must be the same all along them."""
    fractions = (np.arange(_SURVEY_POINTS) + 0.37) / _SURVEY_POINTS  # none of them a round number
    lines = [length * fractions for length in space.lengths]
    lines[axis] = low + (high - low) * fractions
    varying = space.permittivity.varying_axes(space.cell, SurveyGrid(np.zeros(3), space.axes, lines))
    if varying - {axis}:
        raise ValueError(
            "with a voltage, permittivity must be a number or vary only from one wall to the other, got a map that "
            "varies along the walls; for other shapes, use MaggsCalculator with conductors"
        )

    def across(heights: Array) -> Array:
        return space.permittivity.values([heights * component for component in space.axes[axis]], space.cell)

    heights = np.linspace(low + _INSIDE, high - _INSIDE, int((high - low) / SAMPLE_STEP) + 2)
    return read_layers(across, heights, axis, is_open=False)
