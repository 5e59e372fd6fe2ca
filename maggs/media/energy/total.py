"""The sum of the terms: the energy of atoms in a varying medium, and its exact gradient.

    E = E_uniform[q̃] + F[ρ; ε, ions] − F[ρ/√ε_ref; 1],      q̃ = q Σ w / √ε_ref

F is the minimum of the lattice energy for compact spline charges ρ, with weights w. The lattice's
self-energy and its errors at short range cancel between the two F, and the Coulomb sum puts the true
short range back. ε_ref is the solute's constant for a cavity, and ε at the nodes for a fixed map.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from maggs._checks import warn_user
from maggs._types import Array
from maggs._units import COULOMB
from maggs.lattice import weights_by_strain
from maggs.media.energy.applied import Drive, uniform_field_term
from maggs.media.energy.background import choose_background, plain_background
from maggs.media.energy.boundary import boundary_term
from maggs.media.energy.charges import CompactCharges
from maggs.media.energy.curvature import Curvature
from maggs.media.energy.cuts import Cuts
from maggs.media.energy.lattice import LatticeSolver, lattice_term, surface_term
from maggs.media.energy.maps import Maps
from maggs.media.energy.resolution import unresolved_in_cavity, unresolved_in_map
from maggs.media.energy.strain import periodic_directions, virial_by_differences, whole_virial
from maggs.media.energy.term import Term
from maggs.media.energy.uniform import born_term, coulomb_term, nonpolar_term, reference_term
from maggs.media.medium import Medium, PlacedMedium
from maggs.media.radii import Radii, parse_radii
from maggs.media.system import System
from maggs.particles import CoulombSum, Exclusions
from maggs.solvers import Solution


class MediumResult(NamedTuple):
    energy: float
    reaction_energy: float  # what the medium adds to the Coulomb sum in ε_ref
    potentials: Callable[[], Array]  # on a molecular surface they take more work, so they wait to be asked for
    forces: Array | None
    virial: Array | None  # the energy's derivative by strain
    solution: Solution
    maps: Maps
    nonpolar_energy: float  # a part of the reaction energy
    reaction_potentials: Callable[[], Array]  # that energy's derivatives by the charges


class MediumSum:
    """Evaluates the energy for one configuration after another."""

    def __init__(
        self, medium: Medium, born_radii: Radii, field: Array, accuracy: float, exclusions: Exclusions, method: str
    ) -> None:
        self.medium, self._born_radii = medium, parse_radii("born_radii", born_radii, or_zero=False)
        if born_radii is not None and medium.cavity:
            raise ValueError("born_radii go with a fixed map, got a Cavity, which gives the Born energy itself")
        self._coulomb = CoulombSum(accuracy, COULOMB, exclusions, precision="double")
        self.sharp = medium.cavity is not None and medium.cavity.surface == "molecular"
        # The lattice field is mostly the charges' own, far stronger than the forces; a sharp surface has none.
        tol = max((1.0 if self.sharp else 0.01 if field.any() else 0.05) * accuracy, 1e-11)
        self._new_solver = partial(LatticeSolver, medium, method, tol, accuracy)
        self._solver, self.field = self._new_solver(), field
        self._driven: tuple[Drive, float] | None = None
        self._curvature: Curvature | None = None
        self._accuracy, self._warned = accuracy, False

    def evaluate(
        self, system: System, *, virial: bool = False, keep: bool = False, forces: bool = True
    ) -> MediumResult:
        """With `keep`, on the last lattice. The virial needs the forces."""
        if not len(system.charges):
            raise ValueError("atoms must hold at least one atom, got none")
        # The closed form needs a medium that is only stretched with the lattice, and no field that stays behind.
        closed_form = not (self.field.any() or (self.medium.arrays and not system.cell.pbc.all()))
        result = self._sum(system, keep, virial and closed_form, forces and not self.sharp)
        if closed_form or not virial:
            return result
        differences = virial_by_differences(
            lambda strain: self._sum(system.strained(strain), True, False, False).energy
        )
        return result._replace(virial=differences)

    def _sum(self, system: System, keep: bool, with_virial: bool, with_forces: bool) -> MediumResult:
        born_radii = self._born_radii_of(system)
        placed = self.medium.place(system, born_radii, keep=keep)
        medium, cavity, box = self.medium, self.medium.cavity, placed.box
        # A sharp surface has no forces to keep smooth, and charges may lie close under it.
        scaling = np.array(cavity.solute**-0.5) if cavity else placed.surroundings.scaling
        charges = CompactCharges(system.charges, placed, 2 if self.sharp else 4, scaling, born_radii)
        background = choose_background(medium, placed, float(system.charges.sum()))
        drive, without_atoms = self._drive_for(placed) if self.field.any() else (None, 0.0)
        self._warn_once(system, placed, charges, born_radii)
        slopes = (
            weights_by_strain(box.node_cell, periodic_directions(box)) if with_virial and box.periodic.any() else {}
        )

        coulomb = coulomb_term(self._coulomb, system, charges.scaled, with_virial)
        sources, scaled_sources = charges.on_nodes()
        reaction, uniform = reference_term(charges, scaled_sources, slopes)
        if drive is not None:
            sources += drive.unbalanced_charge(placed.links())
        cuts = None
        if cavity and placed.cavity and self.sharp:
            cuts = Cuts(placed, placed.cavity, cavity.solute, system, self._accuracy)
            sources += cuts.charge(np.multiply(uniform, cavity.solute, out=uniform))
        known = None if cavity else np.divide(uniform, medium.energy_unit, out=uniform)
        del uniform, scaled_sources  # the solver needs the memory
        solved = self._solver.solve(placed, sources, background, known)
        reaction += lattice_term(medium, placed, charges, solved, slopes)
        reaction += boundary_term(solved.background.elastance, solved.background.charge)
        if born_radii.any():
            reaction += born_term(charges, born_radii)
        if scaling.ndim and len(charges.points):
            if self._curvature is None or self._curvature.surroundings is not placed.surroundings:
                self._curvature = Curvature(placed.surroundings)
            reaction += self._curvature.term(charges, slopes)
        nonpolar = Term()
        if cavity and placed.cavity and cavity.surface_tension:
            nonpolar = nonpolar_term(placed.cavity, cavity.surface_tension)
            reaction += nonpolar
        if drive is not None:
            in_uniform_medium = uniform_field_term(self.field, system.positions, system.charges)
            coulomb += in_uniform_medium
            reaction += (
                drive.term(charges, system.positions, placed.links()) + Term(-without_atoms) + -in_uniform_medium
            )
        if with_forces:
            reaction += surface_term(medium, placed, solved, drive)
        if cuts is not None:
            reaction += Term(cuts.energy(drive))

        total = charges.without_scaled_charges(coulomb + reaction)
        potentials, gradients = np.asarray(total.by_charge), np.asarray(total.by_position)
        from_cuts = partial(cuts.by_charge, placed.indices, solved, drive) if cuts else None
        return MediumResult(
            float(total.energy),
            float(reaction.energy),
            partial(_potentials, potentials, from_cuts),
            -gradients if with_forces else None,
            whole_virial(box, system.positions, gradients, total.by_strain) if with_virial else None,
            solved.solution,
            Maps(medium, placed, solved, drive),
            float(nonpolar.energy),
            partial(_reaction_potentials, charges, reaction, from_cuts),
        )

    def _drive_for(self, placed: PlacedMedium) -> tuple[Drive, float]:
        """The applied field on this lattice, and the minimum F that it has there without the atoms."""
        if self._driven is None or self._driven[0].surroundings is not placed.surroundings:
            medium, (nodes, links), box = self.medium, placed.surroundings.permittivity, placed.box
            open_to_ions = placed.surroundings.open_to_ions
            drive, energy = Drive(self.field, placed, bool(medium.species)), 0.0
            if nodes.ndim or medium.species:
                # Fixed counts cannot stay without the atoms that they neutralise.
                empty = placed._replace(cavity=None, accessibility=None if medium.has_counts else open_to_ions)
                background = (
                    plain_background(box, nodes, 0.0) if medium.has_counts else choose_background(medium, empty, 0.0)
                )
                energy = self._new_solver().solve(empty, drive.unbalanced_charge(links), background).energy
            self._driven = drive, energy
        return self._driven

    def _born_radii_of(self, system: System) -> Array:
        """Zero marks an atom that has none."""
        if self._born_radii is None:
            return np.zeros(len(system.charges))
        return system.radii_by("born_radii", self._born_radii)

    def _warn_once(self, system: System, placed: PlacedMedium, charges: CompactCharges, born_radii: Array) -> None:
        if self._warned:
            return
        if self.medium.cavity and placed.cavity:
            found = unresolved_in_cavity(self.medium.cavity, placed.cavity, charges, system)
        else:
            found = unresolved_in_map(placed, system, born_radii)
        if found:
            warn_user(found.message(system))
            self._warned = True


def _reaction_potentials(charges: CompactCharges, reaction: Term, rest: Callable[[], Array] | None) -> Array:
    return _potentials(np.asarray(charges.without_scaled_charges(reaction).by_charge), rest)


def _potentials(most: Array, rest: Callable[[], Array] | None) -> Array:
    return most if rest is None else most + rest()
