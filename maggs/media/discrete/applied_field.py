"""An applied field in a medium.

The potential is split as φ₀ + u. φ₀ is known beforehand and has the field's mean, with the drop d on each link. The
solver finds u, for the charges ρ and the charge s = −(outflow of g d) that φ₀ leaves unbalanced on links of
conductance g. At a fixed field the energy is

    F[ρ + s] + Σ ρ φ₀ − ½ Σ g d²,

less the same for the medium without atoms. Ions answer to u alone, so φ₀ may drop only where they cannot go.
"""

from typing import NamedTuple

import numpy as np

from maggs._types import Array
from maggs._units import COULOMB
from maggs.lattice import Step, outflow, scaled
from maggs.media.box import Box

CLOSED = 1e-12  # an accessibility that lets no ion in


class IonRegion(NamedTuple):
    """Where an electrolyte's ions can go, were there no atoms."""

    accessibility: Array | None  # at the nodes; None for everywhere
    at_ends: Array  # (3, 2): whether they reach each axis's low end and its high end; never on a periodic axis


class AppliedField:
    """φ₀ on one lattice, in V. It is a sum of three profiles, each of which varies along one axis.

    Args:
        field: Cartesian, (3,), in V/Å: the mean along periodic axes, and else the field far away.
        box: the lattice.
        permittivity: of the links without any cavity, or one number.
        ions: None if there are none.
    """

    def __init__(self, field: Array, box: Box, permittivity: Array, ions: IonRegion | None = None) -> None:
        self._field = field
        self._box = box
        self._permittivity = permittivity
        self.along_periodic_axes = field @ box.periodic_directions.T @ box.periodic_directions  # (3,), V/Å
        self.end_fluxes = np.zeros((3, 2))  # e: along each open axis, at its low end and at its high end
        self._voltages = np.where(box.periodic, box.node_cell @ field * box.grid.shape, 0.0)  # over each period
        self._profiles = [self._profile(axis, ions) for axis in range(3)]

    def drops(self, step: Step) -> Array:
        """d on a family of links, in V. The seam between the two ends of an open axis has none."""
        parts = []
        for axis, profile in enumerate(self._profiles):
            periods, reached = np.divmod(np.arange(len(profile)) + step[axis], len(profile))
            drops = profile - profile[reached] + periods * self._voltages[axis]
            parts.append(drops if self._box.periodic[axis] else np.where(periods == 0, drops, 0.0))
        return _sum_on_nodes(parts)

    def repeating_potential(self) -> Array:
        """φ₀ + E·r on the nodes, with E along the periodic axes and r from the origin of the coordinates."""
        parts = []
        for profile, voltage in zip(self._profiles, self._voltages, strict=True):
            parts.append(profile + voltage * np.arange(len(profile)) / len(profile))
        return _sum_on_nodes(parts)

    def unbalanced_charge(self, permittivity: Array) -> Array:
        """s on the nodes, in e, for these link permittivities."""
        steps = self._box.network.steps
        flux = [self._conductances(permittivity, family) * self.drops(step) for family, step in enumerate(steps)]
        return self.charge_at_ends() - outflow(np.stack(flux), steps)

    def charge_at_ends(self) -> Array:
        """The part of s that stands for the flux which enters and leaves through the ends of the open axes."""
        charge = np.zeros(self._box.grid.shape)
        for axis in np.flatnonzero(self.end_fluxes.any(axis=1)).tolist():
            layers = np.moveaxis(charge, axis, 0)
            conductances = np.moveaxis(self._conductances(self._permittivity, axis), axis, 0)
            lowest, highest = conductances[0], conductances[-2]  # the very last link is the seam
            layers[0] += self.end_fluxes[axis, 0] * lowest / lowest.sum()
            layers[-1] -= self.end_fluxes[axis, 1] * highest / highest.sum()
        return charge

    def stored_energy(self, permittivity: Array) -> float:
        """½ Σ g d², in eV, for these link permittivities or for a change of them."""
        energy = 0.0
        for family, step in enumerate(self._box.network.steps):
            energy += 0.5 * float((self._conductances(permittivity, family) * self.drops(step) ** 2).sum())
        return energy

    def _conductances(self, permittivity: Array, family: int) -> Array:
        """g, in e/V."""
        network = self._box.network
        links = permittivity[family] if permittivity.ndim else np.full(network.shape, permittivity)
        return scaled(links, network.stretch(network.steps[family]), network.weights[family] / (4 * np.pi * COULOMB))

    def _profile(self, axis: int, ions: IonRegion | None) -> Array:
        """φ₀ along one axis, (nodes,)."""
        count = self._box.grid.shape[axis]
        step = self._box.node_cell[axis]
        drop = float(step @ self._field)  # over one step of the even part
        if abs(drop) <= 1e-9 * np.linalg.norm(step) * np.linalg.norm(self._field):
            return np.zeros(count)
        if not self._box.periodic[axis]:
            return self._open_profile(axis, drop, ions)
        if ions is None:
            return -drop * np.arange(count)
        return np.where(np.arange(count) > self._closed_layer(axis, ions), -self._voltages[axis], 0.0)

    def _open_profile(self, axis: int, drop: float, ions: IonRegion | None) -> Array:
        """This also sets the axis's `end_fluxes`.

        The flux is the same through every layer. Among the ends that no ions reach, the one of lower ε has the applied
        field. At an end with ions, their charge takes up the flux.
        """
        has_ions = np.zeros(2, bool) if ions is None else ions.at_ends[axis]
        if has_ions.all():
            raise self._no_equilibrium(axis, "close one side")
        nodes = self._box.network.axes[axis]
        conductances = np.moveaxis(self._conductances(self._permittivity, axis), axis, 0)
        of_layers = conductances[:-1].sum(axis=(1, 2))
        of_a_step_at_ends = of_layers[[0, -1]] * nodes.lengths[[0, -2]]
        flux = drop * of_a_step_at_ends[~has_ions].min()
        self.end_fluxes[axis] = np.where(has_ions, 0.0, flux)
        if ions is not None:  # wherever they are, they answer to u alone; so the end fluxes drive all of the field
            return np.zeros(len(nodes.widths))

        profile = -np.append(0.0, np.cumsum(flux / of_layers))
        # Continued back from the two ends, the potential is zero on average at the origin of the coordinates.
        anchor_in_steps = self._box.anchor @ self._box.to_indices[:, axis]
        steps_to_ends = nodes.positions[[0, -1]] + self._box.first[axis] + anchor_in_steps
        at_origin = profile[[0, -1]] + flux / of_a_step_at_ends * steps_to_ends
        return profile - at_origin.mean()

    def _closed_layer(self, axis: int, ions: IonRegion) -> int:
        """The middle of the one run of layers across a periodic axis that no ion can enter."""
        closed = np.zeros(self._box.grid.shape[axis], bool)
        if ions.accessibility is not None:
            closed = np.moveaxis(ions.accessibility, axis, 0).max(axis=(1, 2)) <= CLOSED
        starts = np.flatnonzero(closed & ~np.roll(closed, 1))
        ends = np.flatnonzero(closed & ~np.roll(closed, -1))
        if len(starts) != 1:
            raise self._no_equilibrium(axis, "close exactly one layer across it")
        thickness = (ends[0] - starts[0]) % len(closed)
        return int(starts[0] + thickness // 2) % len(closed)

    def _no_equilibrium(self, axis: int, remedy: str) -> ValueError:
        direction = self._box.node_cell[axis] / self._box.grid.spacing[axis]
        return ValueError(
            f"applied_field must not drive a current through the electrolyte, got {self._field.tolist()} V/Å, with a "
            f"part along {(direction.round(3) + 0.0).tolist()}; {remedy} with Electrolyte(accessibility=...)"
        )


def _sum_on_nodes(profiles: list[Array]) -> Array:
    """f(i) + g(j) + h(k), of the lattice's shape."""
    return np.asarray(sum(np.ix_(*profiles)))
