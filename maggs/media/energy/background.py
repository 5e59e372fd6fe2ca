"""The charge that neutralises a medium's lattice, where its ions do not."""

from typing import NamedTuple

import numpy as np

from maggs._types import Array
from maggs.lattice import node_average, scaled
from maggs.media.box import Box
from maggs.media.energy.boundary import elastance, end_weights
from maggs.media.medium import Medium, PlacedMedium

_NEGLIGIBLE_CHARGE = 0.01  # e; the rounding of a force field's charges


class Background(NamedTuple):
    """With open axes it lies on their ends, and stands for the outside. In a periodic cell it goes where the ions
    can, or else into the solvent: inside a cavity it would cost energy."""

    charge: float
    weights: Array | None  # each node's share; None for all alike
    elastance: float = 0.0  # of the outside
    weight_total: float = 0.0  # of the shares before they were scaled to one, if they move with the atoms
    floats: bool = False  # the charge is not known beforehand: ions take some, but do not reach the ends

    def added_to(self, node_charges: Array, out: Array | None = None) -> Array:
        share = 1 / node_charges.size if self.weights is None else self.weights
        return np.add(node_charges, self.charge * share if self.charge else 0.0, out=out)

    def mean(self, values: Array) -> float:
        return float(values.mean() if self.weights is None else np.einsum("ijk,ijk->", values, self.weights))

    def level(self, potential: Array, unit: float = 1.0) -> float:
        """What to add to the potential, in V, if the background takes up every change of the net charge."""
        return -unit * self.mean(potential) - self.elastance * self.charge

    def energy_by_weight(self, potential: Array) -> Array | None:
        """By each share before scaling, in the potential's units; None if the shares play no part."""
        if not (self.charge and self.weight_total):
            return None
        return (potential - self.mean(potential)) * (self.charge / self.weight_total)


def plain_background(box: Box, permittivity: Array, net: float) -> Background:
    """For a medium without ions or atoms of its own."""
    if box.periodic.all():
        return Background(-net, None)
    return Background(-net, end_weights(box, permittivity), elastance(box, permittivity))


def choose_background(medium: Medium, placed: PlacedMedium, net: float) -> Background:
    box, permittivity = placed.box, placed.surroundings.permittivity.nodes
    if medium.has_counts and not box.periodic.all():
        _check_counts_stay(medium, placed, net)
    if medium.has_reservoir:
        if box.periodic.any() or ions_at_ends(placed).any():
            return Background(0.0, None)
        return plain_background(box, permittivity, net)._replace(floats=True)
    weights = None
    if medium.has_counts and placed.accessibility is not None:
        total = net + sum(ion.charge * (ion.amount or 0.0) for ion in medium.species)
        if abs(total) > _NEGLIGIBLE_CHARGE:
            raise ValueError(
                f"the electrolyte's counts must neutralise the atoms' net charge of {net:g} e, "
                f"got a total of {total:g} e; change counts, or add concentrations"
            )
        # Only in the even part, so that it stays near the ions that it makes up for.
        even = [(axis.widths == 1).astype(float) for axis in box.network.axes]
        net, weights = total, scaled(placed.accessibility, even)
    elif placed.cavity is not None and box.periodic.all():
        weights = node_average(placed.cavity.bulk_share()).mean(axis=0)
    if weights is None or not weights.any():
        return plain_background(box, permittivity, net)
    return Background(-net, weights / weights.sum(), weight_total=float(weights.sum()))


def ions_at_ends(placed: PlacedMedium) -> Array:
    """For each axis, whether ions reach its low end and its high end. A periodic axis has none."""
    reached = np.zeros((3, 2), bool)
    if placed.accessibility is not None:
        for index in np.flatnonzero(~placed.box.periodic):
            reached[index] = np.moveaxis(placed.accessibility, index, 0)[[0, -1]].max(axis=(1, 2)) > 1e-12
    return reached


def _check_counts_stay(medium: Medium, placed: PlacedMedium, net: float) -> None:
    if not placed.box.periodic.any():
        raise ValueError("fixed counts of ions need a periodic cell or a slab, got pbc=False; give concentrations")
    bound = not (medium.has_reservoir or medium.linear) and all(ion.charge * net < 0 for ion in medium.species)
    if not bound and ions_at_ends(placed).any():
        raise ValueError(
            "fixed counts of ions would leave a slab, unless they are its own counter-ions, nonlinear and without a "
            "reservoir; give concentrations in mol/L, or close both sides with accessibility"
        )
