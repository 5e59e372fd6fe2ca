"""The atoms' charges on the lattice of a medium: as compact splines, and scaled by 1/√ε."""

from typing import NamedTuple

import numpy as np

from maggs._types import Array
from maggs.media.energy.folding import Additions, fold
from maggs.media.energy.shells import shell_directions, shell_size
from maggs.media.energy.term import Term
from maggs.media.medium import PlacedMedium
from maggs.particles import interpolate, spread


class Samples(NamedTuple):
    values: Array
    gradients: Array  # Cartesian


class CompactCharges:
    """The charges q, their splines on the nodes, and the scaled charges q̃ = q Σ w / √ε_ref.

    A spline sits on a site. Where ε_ref varies, an atom with a Born radius has a shell of sites, and any other has one.
    """

    def __init__(self, charges: Array, placed: PlacedMedium, order: int, scaling: Array, radii: Array) -> None:
        self.values, self.box, self._order = charges, placed.box, order
        self.scaling = scaling
        has_shell = (radii > 0) & (scaling.ndim > 0)
        self.points, self.shells = np.flatnonzero(~has_shell), np.flatnonzero(has_shell)
        count = shell_size(radii.max(), max(self.box.grid.spacing)) if has_shell.any() else 0
        offsets = radii[has_shell, None, None] * shell_directions(count) if count else np.empty((0, 3))
        self._atoms = np.append(self.points, np.repeat(self.shells, count))  # of the sites
        self._shares = np.where(has_shell[self._atoms], 1 / max(count, 1), 1.0)
        self._offsets = np.vstack([np.zeros((len(self.points), 3)), offsets.reshape(-1, 3)])
        indices = placed.indices[self._atoms] + np.einsum("ia,ab->ib", self._offsets, self.box.to_indices)
        self._fractions, self.site_charges = indices / self.box.grid.shape, charges[self._atoms] * self._shares

        self._folded: Additions | None = None
        self._folded_scaled: Additions | None = None
        if placed.surroundings.plateaus and scaling.ndim and len(self.points):
            folding = fold(indices[: len(self.points)], placed.surroundings)
            self._folded, self._folded_scaled = folding.in_medium, folding.scaled
        self.scales = self.sample(self.scaling)  # Σ w / √ε_ref, at each site
        if self._folded_scaled:
            self.scales = self._sample_added(self.scales, np.array(1.0), self._folded_scaled)
        self.scaled = self._by_atom(self.site_charges * self.scales.values)

    def on_nodes(self) -> tuple[Array, Array]:
        """ρ, and ρ/√ε_ref, as new arrays."""
        nodes = spread(self._fractions, self.site_charges, self.box.grid.shape, self._order).copy()
        scaled = self._added(nodes * self.scaling, self._folded_scaled)
        return self._added(nodes, self._folded), scaled

    def sample(self, values: Array) -> Samples:
        """Node values, or a constant, at each site."""
        if values.ndim == 0:
            return Samples(np.full(len(self._atoms), values), np.zeros((len(self._atoms), 3)))
        rows = interpolate(values, self._fractions, self._order)
        return Samples(rows[:, 0], np.einsum("ib,ab->ia", rows[:, 1:], self.box.to_indices / self.box.grid.shape))

    def term(self, energy: float, by_node_charge: Array, unit: float = 1.0) -> Term:
        """The term of an energy that depends on the atoms through their node charges. `unit` is in eV."""
        potentials, gradients = self._sample_added(self.sample(by_node_charge), by_node_charge, self._folded)
        return self.site_term(unit * energy, Samples(unit * potentials, unit * gradients))

    def scaled_term(self, potential: Array) -> tuple[Term, Array]:
        """The energy of the scaled node charges in their own `potential`, and that potential times 1/√ε_ref."""
        scaled = potential * self.scaling
        at_sites = self._sample_added(self.sample(scaled), potential, self._folded_scaled)
        return self.site_term(0.5 * float((self.site_charges * at_sites.values).sum()), at_sites), scaled

    def site_term(self, energy: float, potentials: Samples) -> Term:
        """From the energy's derivative by each site's charge, and the gradient of that."""
        gradients = self.site_charges[:, None] * potentials.gradients
        by_position = np.column_stack([self._by_atom(column) for column in gradients.T])
        # A strain does not stretch a shell.
        by_strain = -np.einsum("ia,ib->ab", self._offsets, gradients)
        return Term(energy, self._by_atom(self._shares * potentials.values), 0.0, by_position, by_strain)

    def without_scaled_charges(self, term: Term) -> Term:
        """The same term, with the scaled charges following the charges and the positions."""
        by_scaled = np.broadcast_to(term.by_scaled_charge, self.values.shape)[self._atoms]
        following = Samples(by_scaled * self.scales.values, by_scaled[:, None] * self.scales.gradients)
        return term + self.site_term(0.0, following) + -Term(by_scaled_charge=term.by_scaled_charge)

    def _by_atom(self, values: Array) -> Array:
        return np.bincount(self._atoms, values, len(self.values))

    def _added(self, nodes: Array, additions: Additions | None) -> Array:
        if additions:
            np.add.at(nodes.ravel(), additions.nodes, self.site_charges[additions.points] * additions.weights[:, 0])
        return nodes

    def _sample_added(self, samples: Samples, values: Array, additions: Additions | None) -> Samples:
        if additions:
            rows = additions.weights * (values.ravel()[additions.nodes, None] if values.ndim else values)
            np.add.at(samples.values, additions.points, rows[:, 0])
            np.add.at(samples.gradients, additions.points, np.einsum("ib,ab->ia", rows[:, 1:], self.box.to_indices))
        return samples
