"""The charge that neutralises a medium's box, and with open boundaries the correction that goes with it."""

import numpy as np

from maggs._types import Array
from maggs._units import COULOMB
from maggs.lattice import node_average
from maggs.media.energy.far_field import FarField, far_field
from maggs.media.energy.radial import Reservoir
from maggs.media.medium import Medium, PlacedMedium

_NEGLIGIBLE_CHARGE = 0.01  # e; the rounding of a force field's charges


class Background:
    """It goes where the ions can, or else into the solvent: inside a cavity it would cost energy."""

    def __init__(self, medium: Medium, placed: PlacedMedium, net: float) -> None:
        self._grid, self._unit = placed.box.grid, medium.energy_unit
        self._has_reservoir = medium.has_reservoir
        self._weights = _weights(medium, placed)
        self.far = None if placed.box.periodic else self._far_field(medium, placed, net)
        self.share = self.far.background_share if self.far else float(not medium.has_reservoir)  # of the net charge
        if medium.has_reservoir:
            self._charge = -net * self.far.background_share if self.far else 0.0
            return
        self._charge = -net - sum(ion.charge * (ion.amount or 0.0) for ion in medium.species)
        if medium.species and abs(self._charge) > _NEGLIGIBLE_CHARGE:
            raise ValueError(
                f"the electrolyte's counts must neutralise the atoms' net charge of {net:g} e, "
                f"got a total of {-self._charge:g} e; change counts, or add concentrations"
            )

    def add_to(self, node_charges: Array) -> None:
        if self._charge:
            weights = self._weights
            node_charges += (
                self._charge / self._grid.size if weights is None else weights * (self._charge / weights.sum())
            )

    def mean(self, values: Array) -> float:
        weights = self._weights
        return float(values.mean() if weights is None else np.einsum("ijk,ijk->", values, weights) / weights.sum())

    def level(self, potential: Array) -> float:
        """What the lattice's potential lacks, in V."""
        own = 0.0 if self._has_reservoir else -self.mean(potential)
        return self._unit * (own + (self.far.potential if self.far else 0.0))

    def energy_by_weight(self, potential: Array) -> Array:
        """In eV, for the lattice's potential."""
        derivative = np.zeros((1, 1, 1))
        if self._charge and self._weights is not None:
            derivative = (potential - self.mean(potential)) * (self._charge / self._weights.sum())
        return self._unit * (derivative - (self.far.energy_by_volume * self._grid.node_volume if self.far else 0.0))

    def _far_field(self, medium: Medium, placed: PlacedMedium, net: float) -> FarField:
        electrolyte = medium.electrolyte
        valences, densities = np.array([(ion.charge, ion.bulk) for ion in medium.species]).reshape(-1, 2).T
        reservoir = Reservoir(COULOMB / (medium.far_permittivity(placed) * self._unit), valences, densities)
        closed = 0.0 if self._weights is None else (1 - float(self._weights.mean())) * self._grid.volume
        size = float((placed.radii**3).sum()) ** (1 / 3) + (electrolyte.ion_radius if electrolyte else 0.0)
        return far_field(placed.box.lengths, reservoir, medium.linear, net, closed, size)


def _weights(medium: Medium, placed: PlacedMedium) -> Array | None:
    """1 in the bulk; None for everywhere alike."""
    if placed.accessibility is not None:
        return placed.accessibility
    if placed.cavity is not None:
        weights = node_average(placed.cavity.bulk_share()).mean(axis=0)
        return weights if weights.any() else None
    return None if placed.box.periodic else np.minimum(np.asarray(placed.nodes) / medium.far_permittivity(placed), 1.0)
