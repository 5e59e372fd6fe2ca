"""Lets a sharp surface feel the charges' true potential, where the lattice gives it only a rough one.

A link with the flux Φ that leaves the solute at x carries the polarisation charge σ = Φ (1/ε_out − 1/ε_in) there.
The lattice's reaction energy is ½ Σ σ φ, with φ the charges' vacuum potential on the lattice, interpolated along the
link. With Coulomb's law for φ, it is the energy by induced charges (Rocchia and others, J. Comput. Chem. 23, 128).
The two err in opposite directions, so a blend is better than either:

    E = min over Φ of  ½ Σ r Φ² + (blend / 2) Σ σ (φ_Coulomb − φ_lattice)(x)

The second sum is that of a battery in each cut link. It is minimised with the rest, so derivatives stay exact.
"""

import numpy as np

from maggs._types import Array
from maggs._units import COULOMB
from maggs.media.cavity import PlacedCavity
from maggs.media.energy.applied import Drive
from maggs.media.energy.lattice import Solved
from maggs.media.energy.uniform import vacuum_potential
from maggs.media.medium import PlacedMedium
from maggs.media.system import System
from maggs.particles import interpolate, potentials_at

_BLEND = 0.7  # on proteins, the lattice's error is a little over twice that by induced charges


class Cuts:
    """The links that a molecular surface cuts, and their batteries."""

    def __init__(
        self, placed: PlacedMedium, cavity: PlacedCavity, solute: float, system: System, accuracy: float
    ) -> None:
        self._box, self._system, self._accuracy = placed.box, system, accuracy
        self._links = family, *first = np.unravel_index(np.flatnonzero(cavity.senses), cavity.senses.shape)
        senses, steps = cavity.senses[self._links], np.array(self._box.network.steps)[family].T
        self._first, self._second = (
            np.ravel_multi_index(tuple(first + shift), self._box.grid.shape, mode="wrap")
            for shift in (0 * steps, steps)
        )
        share = cavity.solvent_share[self._links].astype(float)
        self._along = np.where(senses > 0, 1 - share, share)
        self._points = np.column_stack(self._box.points(first + self._along * steps))
        solvent = np.broadcast_to(placed.surroundings.permittivity.links, cavity.senses.shape)[self._links]
        self._coupling = 0.5 * _BLEND * senses * (1 / solvent - 1 / solute)
        # The even part of the lattice holds them all, so none is stretched.
        inverse = 1 / solute + share * (1 / solvent - 1 / solute)
        self._conductances = self._box.network.weights[family] / (4 * np.pi * COULOMB * inverse)
        self._voltages = np.zeros(len(senses))

    def charge(self, lattice_potential: Array) -> Array:
        """Set the batteries from the charges' vacuum potential. Return the node charges that stand in for them."""
        ends = lattice_potential.ravel()[self._first], lattice_potential.ravel()[self._second]
        exact = self._coulomb(self._points, self._system.positions, self._system.charges)
        self._voltages = self._coupling * (exact - (1 - self._along) * ends[0] - self._along * ends[1])
        return self._on_nodes(self._conductances * self._voltages, -self._conductances * self._voltages)

    def energy(self, drive: Drive | None) -> float:
        """What the minimum for the stand-in charges lacks."""
        return float((self._conductances * self._voltages * (self._driven(drive) - 0.5 * self._voltages)).sum())

    def by_charge(self, indices: Array, solved: Solved, drive: Drive | None) -> Array:
        """What the batteries add to the potential of the atoms at these places among the nodes."""
        potential = solved.solution.potential.ravel()
        drops = solved.unit * (potential[self._first] - potential[self._second]) + self._driven(drive)
        induced = self._coupling * self._conductances * (drops - self._voltages)
        on_lattice = vacuum_potential(self._box, self._on_nodes((1 - self._along) * induced, self._along * induced))
        exact = self._coulomb(self._system.positions, self._points, induced)
        return exact - interpolate(on_lattice, indices / self._box.grid.shape, 2)[:, 0]

    def _driven(self, drive: Drive | None) -> Array | float:
        if drive is None:
            return 0.0
        return np.stack([drive.drops(step) for step in self._box.network.steps])[self._links]

    def _coulomb(self, points: Array, positions: Array, charges: Array) -> Array:
        vectors, pbc, _ = self._system.cell
        return COULOMB * potentials_at(points, positions, charges, vectors, pbc, self._accuracy)

    def _on_nodes(self, at_first: Array, at_second: Array) -> Array:
        nodes = np.bincount(np.append(self._first, self._second), np.append(at_first, at_second), self._box.grid.size)
        return nodes.reshape(self._box.grid.shape).astype(float, copy=False)
