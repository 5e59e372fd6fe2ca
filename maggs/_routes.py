"""The calculator's ways to the energy of fixed charges: the Coulomb sum alone, or that and a `Continuum`'s response."""

import itertools
from abc import ABC, abstractmethod
from functools import cached_property

import numpy as np
from ase.stress import full_3x3_to_voigt_6_stress

from maggs._kept_lattice import LatticeKeeper
from maggs._types import Array
from maggs._units import COULOMB
from maggs.lattice import cell_volume
from maggs.media import (
    Medium,
    Response,
    System,
    TotalEnergy,
    UniformFieldEnergy,
    direct_coulomb_sum,
    plain_solution,
    structure_of,
    warn_of_lost_focus,
)
from maggs.particles import CoulombSum, Exclusions
from maggs.solvers import Solution

Results = dict[str, Array | float]  # by ASE's names
_STRAIN_STEP = 1e-5


class Outcome(ABC):
    """What one calculation gave. Whatever costs more than `results` is found when it is asked for."""

    @cached_property
    def results(self) -> Results:
        return self._find_results()

    @abstractmethod
    def _find_results(self) -> Results: ...

    @abstractmethod
    def potentials(self) -> Array:
        """The energy's derivative by each charge, (atoms,), in V. This needs no forces."""

    @property
    @abstractmethod
    def response(self) -> Response:
        """The medium's, with its maps."""

    @abstractmethod
    def lattice_solution(self) -> Solution:
        """The minimiser's own result."""

    def by_atom(self) -> Results:
        """The properties "potentials" and "energies"."""
        return {name: self.results[name] for name in ("potentials", "energies")}


class UniformRoute:
    """For a uniform medium without ions or Born radii."""

    def __init__(self, medium: Medium, exclusions: Exclusions, precision: str) -> None:
        self.medium = medium
        self.refusals: dict[str, str] = {}  # for each property that it cannot give, the reason
        strength = COULOMB / (medium.uniform_permittivity or 1.0)
        self.coulomb = CoulombSum(medium.accuracy, strength, exclusions, medium.spacing, medium.method, precision)
        self.keeper = LatticeKeeper(medium)  # only for maps

    def has_closed_form_stress(self, system: System) -> bool:
        return True

    def evaluate(self, system: System, with_stress: bool) -> Outcome:
        return _UniformOutcome(self, system, with_stress)


class MediumRoute:
    """For any other medium."""

    def __init__(self, medium: Medium, exclusions: Exclusions, precision: str) -> None:
        self.medium = medium
        self.refusals: dict[str, str] = {}
        if medium.has_function:
            self.refusals["stress"] = (
                "a map that is a function of (x, y, z) does not deform with the cell, so there is no stress; "
                "keep the cell fixed, or give the map as an array"
            )
        if medium.has_molecular_surface:
            for name in ("forces", "stress"):
                self.refusals[name] = f"the molecular surface has no {name}; use Cavity(surface='smooth')"
        self.coulomb = direct_coulomb_sum(medium.accuracy, exclusions)
        self.keeper = LatticeKeeper(medium)
        self._without_atoms = UniformRoute(medium, exclusions, precision)

    def has_closed_form_stress(self, system: System) -> bool:
        """That needs a medium which is only stretched with the lattice, and no field that stays behind."""
        medium = self.medium
        return not (medium.applied_field.any() or (medium.has_array and not system.cell.pbc.all()))

    def evaluate(self, system: System, with_stress: bool) -> Outcome:
        if not len(system.charges):
            return self._without_atoms.evaluate(system, with_stress)
        return _MediumOutcome(self, system, with_stress)


Route = UniformRoute | MediumRoute


def choose_route(medium: Medium, exclusions: Exclusions, precision: str) -> Route:
    is_uniform = medium.uniform_permittivity is not None and not medium.species and medium.born_radii is None
    if is_uniform and medium.focus is not None:
        warn_of_lost_focus()
    return UniformRoute(medium, exclusions, precision) if is_uniform else MediumRoute(medium, exclusions, precision)


class _UniformOutcome(Outcome):
    def __init__(self, route: UniformRoute, system: System, with_stress: bool) -> None:
        self._route = route
        self._system = system
        cell = system.cell
        self._sum = route.coulomb.evaluate(
            system.positions, system.charges, cell.vectors, cell.pbc, virial=with_stress, widths=system.widths
        )
        self._in_field = None
        if route.medium.applied_field.any():
            self._in_field = UniformFieldEnergy(route.medium.applied_field, system.positions, system.charges)

    def potentials(self) -> Array:
        return self._sum.potentials if self._in_field is None else self._sum.potentials + self._in_field.potentials()

    def _find_results(self) -> Results:
        system, in_field = self._system, self._in_field
        positions, charges = system.positions, system.charges
        energy, direct_potentials, fields, virial = self._sum
        energies = 0.5 * charges * direct_potentials
        forces = np.empty_like(positions)
        np.multiply(fields.T, charges, out=forces.T, order="C")  # along the atoms: rows of three are slow

        if in_field is not None:
            gradients = in_field.gradients(with_strain=virial is not None)
            energy += in_field.energy
            energies += charges * in_field.potentials()
            forces -= gradients.by_point
            if virial is not None:
                virial = virial + gradients.by_strain
        return _results(system, energy, forces, virial) | {"energies": energies, "potentials": self.potentials()}

    @cached_property
    def response(self) -> Response:
        if not len(self._system.charges):
            raise ValueError("atoms must hold at least one atom, got none")
        return _respond(self._route, self._system)

    def lattice_solution(self) -> Solution:
        return self._route.coulomb.lattice_solution()


class _MediumOutcome(Outcome):
    def __init__(self, route: MediumRoute, system: System, with_stress: bool) -> None:
        self._route = route
        self._system = system
        self._medium = route.medium
        self._response = _respond(route, system)
        has_closed_form = route.has_closed_form_stress(system)
        self._total = TotalEnergy(self._response, route.coulomb, with_strain=with_stress and has_closed_form)
        self._needs_differences = with_stress and not has_closed_form

    def potentials(self) -> Array:
        return self._total.potentials()

    def _find_results(self) -> Results:
        system = self._system
        if self._medium.has_molecular_surface:  # it has no forces, and its potentials take a solve more
            return _results(system, self._total.energy, None, None)
        forces, virial = self._total.forces_and_virial()
        if self._needs_differences:
            virial = _virial_by_differences(self._route, system.charges)
        return _results(system, self._total.energy, forces, virial) | self.by_atom()

    @property
    def response(self) -> Response:
        return self._response

    def lattice_solution(self) -> Solution:
        return plain_solution(self._response)

    def by_atom(self) -> Results:
        system = self._system
        potentials = self._total.potentials()
        # A charge has half of its energy with the others, and all of its energy in the applied field.
        energies = 0.5 * system.charges * (potentials - system.positions @ self._medium.applied_field)
        energies += (self._total.energy - energies.sum()) / len(energies)  # nonlinear ions belong to no one atom
        return {"energies": energies, "potentials": potentials}


def _respond(route: Route, system: System) -> Response:
    continuum = route.keeper.continuum_for(structure_of(system, route.medium))
    return continuum.solve(system.charges)


def _virial_by_differences(route: MediumRoute, charges: Array) -> Array:
    """The derivative of the last structure's energy by strain, (3, 3), in eV, from twelve more solves."""

    def energy(strain: Array) -> float:
        return TotalEnergy(route.keeper.strained(strain).solve(charges), route.coulomb).energy

    virial = np.zeros((3, 3))
    for a, b in itertools.combinations_with_replacement(range(3), 2):
        strain = np.zeros((3, 3))
        strain[a, b] += 0.5 * _STRAIN_STEP
        strain[b, a] += 0.5 * _STRAIN_STEP
        virial[a, b] = virial[b, a] = (energy(strain) - energy(-strain)) / (2 * _STRAIN_STEP)
    return virial


def _results(system: System, energy: float, forces: Array | None, virial: Array | None) -> Results:
    dipole = np.array([np.einsum("i,i->", system.charges, coordinate) for coordinate in system.positions.T])
    results: Results = {"energy": energy, "free_energy": energy, "charges": system.charges.copy(), "dipole": dipole}
    if forces is not None:
        results["forces"] = forces
    if virial is not None:
        results["stress"] = full_3x3_to_voigt_6_stress(virial) / cell_volume(system.cell.vectors)
    return results
