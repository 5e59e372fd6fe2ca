"""An applied field in a medium.

The potential is split as φ₀ + u. φ₀ is known beforehand and has the field's mean, with the drop d on each link. The
solver finds u, for the atoms' charges and the charge s = −(outflow of g d) that φ₀ leaves unbalanced on links of
conductance g. At a fixed field the energy is

    F[ρ + s] + Σ ρ φ₀ − ½ Σ g d²,

less the same for the medium without atoms. Ions answer to u alone, so φ₀ may drop only where they cannot go.
"""

import numpy as np

from maggs._types import Array
from maggs._units import COULOMB
from maggs.lattice import Step, outflow, scaled
from maggs.media.energy.background import ions_at_ends
from maggs.media.energy.charges import CompactCharges
from maggs.media.energy.strain import periodic_directions
from maggs.media.energy.term import Term
from maggs.media.medium import PlacedMedium


class Drive:
    """φ₀ on one lattice, in V."""

    def __init__(self, field: Array, placed: PlacedMedium, has_ions: bool) -> None:
        self.surroundings, self._field, self._box = placed.surroundings, field, placed.box
        self._voltages = np.where(self._box.periodic, self._box.node_cell @ field * self._box.grid.shape, 0.0)
        directions = periodic_directions(self._box)
        self.along_periodic_axes = field @ directions.T @ directions
        self.end_fluxes = np.zeros((3, 2))  # in e, along each open axis at its low and its high end
        self._profiles: list[Array] = [np.zeros(n) for n in self._box.grid.shape]
        reached = ions_at_ends(placed)
        for index, step in enumerate(self._box.node_cell):
            if abs(drop := float(step @ field)) <= 1e-9 * np.linalg.norm(step) * np.linalg.norm(field):
                continue
            if not self._box.periodic[index]:
                self._drive_open_axis(index, drop, has_ions, reached[index])
            elif has_ions:
                self._profiles[index][self._closed_layer(index) + 1 :] = -self._voltages[index]
            else:
                self._profiles[index] = -drop * np.arange(self._box.grid.shape[index])

    def drops(self, step: Step) -> Array:
        """d on a family of links."""
        parts = []
        for profile, voltage, periodic, along in zip(
            self._profiles, self._voltages, self._box.periodic, step, strict=True
        ):
            turns, reached = np.divmod(np.arange(len(profile)) + along, len(profile))
            parts.append((profile - profile[reached] + turns * voltage) * (periodic | (turns == 0)))
        return np.asarray(sum(np.ix_(*parts)))

    def on_nodes(self) -> Array:
        """φ₀ + E·r, with E along the periodic axes and r from the origin of the coordinates: this repeats."""
        pairs = zip(self._profiles, self._voltages, strict=True)
        parts = [profile + voltage * np.arange(len(profile)) / len(profile) for profile, voltage in pairs]
        return np.asarray(sum(np.ix_(*parts)))

    def unbalanced_charge(self, permittivity: Array) -> Array:
        """s, for these link permittivities."""
        steps = self._box.network.steps
        flux = np.stack(
            [self._conductances(permittivity, family) * self.drops(step) for family, step in enumerate(steps)]
        )
        charge = -outflow(flux, steps)
        for index in np.flatnonzero(self.end_fluxes.any(axis=1)).tolist():
            links = np.moveaxis(self._conductances(self.surroundings.permittivity.links, index), index, 0)
            for end, link, entering in zip((0, -1), (0, -2), self.end_fluxes[index] * [1, -1], strict=True):
                np.moveaxis(charge, index, 0)[end] += entering * links[link] / links[link].sum()
        return charge

    def term(self, charges: CompactCharges, positions: Array, permittivity: Array) -> Term:
        """Σ ρ φ₀, and what a cavity changes in −½ Σ g d²."""
        change, stored = permittivity - self.surroundings.permittivity.links, 0.0
        for family, step in enumerate(self._box.network.steps if change.any() else ()):
            stored += 0.5 * float((self._conductances(change, family) * self.drops(step) ** 2).sum())
        repeating = charges.term(-stored, self.on_nodes())
        repeating += Term(float(np.sum(charges.values * repeating.by_charge)))
        return repeating + uniform_field_term(self.along_periodic_axes, positions, charges.values)

    def _conductances(self, permittivity: Array, family: int) -> Array:
        """g, in e/V."""
        network = self._box.network
        links = permittivity[family] if permittivity.ndim else np.full(network.shape, permittivity)
        return scaled(links, network.stretch(network.steps[family]), network.weights[family] / (4 * np.pi * COULOMB))

    def _drive_open_axis(self, index: int, drop: float, has_ions: bool, reached: Array) -> None:
        """The flux is the same through every layer. The field is the applied one on the side that screens it less."""
        if reached.all():
            raise self._no_equilibrium(index, "close one side")
        axis, links = self._box.network.axes[index], self._conductances(self.surroundings.permittivity.links, index)
        layers = np.moveaxis(links, index, 0)[:-1].sum(axis=(1, 2))
        per_step = layers[[0, -1]] * axis.lengths[[0, -2]]
        flux = drop * per_step[~reached].min()
        self.end_fluxes[index] = flux * ~reached
        if not has_ions:
            profile = -np.append(0.0, np.cumsum(flux / layers))
            # Continued back from the two ends, it is zero on average at the origin of the coordinates.
            steps = axis.positions[[0, -1]] + self._box.first[index] + self._box.anchor @ self._box.to_indices[:, index]
            self._profiles[index] = profile - (profile[[0, -1]] + flux / per_step * steps).mean()

    def _closed_layer(self, index: int) -> int:
        """The middle of the one run of layers across a periodic axis that no ion can enter."""
        open_to_ions = self.surroundings.open_to_ions
        closed = (
            np.zeros(1, bool) if open_to_ions is None else np.moveaxis(open_to_ions, index, 0).max(axis=(1, 2)) <= 1e-12
        )
        starts, ends = (np.flatnonzero(closed & ~np.roll(closed, shift)) for shift in (1, -1))
        if len(starts) != 1:
            raise self._no_equilibrium(index, "close exactly one layer across it")
        return int(starts[0] + (ends[0] - starts[0]) % len(closed) // 2) % len(closed)

    def _no_equilibrium(self, index: int, remedy: str) -> ValueError:
        direction = self._box.node_cell[index] / self._box.grid.spacing[index]
        return ValueError(
            f"applied_field must not drive a current through the electrolyte, got {self._field.tolist()} V/Å, with a "
            f"part along {(direction.round(3) + 0.0).tolist()}; {remedy} with Electrolyte(accessibility=...)"
        )


def uniform_field_term(field: Array, positions: Array, charges: Array) -> Term:
    """−Σ q E·r, for positions as they are given, unwrapped."""
    potentials, dipole = -np.einsum("ia,a->i", positions, field), np.einsum("i,ia->a", charges, positions)
    virial = -0.5 * (np.outer(dipole, field) + np.outer(field, dipole))
    return Term(-float(dipole @ field), potentials, 0.0, -np.outer(charges, field), virial)
