"""The calculator's two ways to an energy: the Coulomb sum alone, or the sum of a medium's terms."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple, Protocol

import numpy as np
from ase.stress import full_3x3_to_voigt_6_stress

from maggs._types import Array
from maggs.lattice import cell_volume
from maggs.media import MediumResult, MediumSum, System, uniform_field_term
from maggs.particles import CoulombSum
from maggs.solvers import Solution


class Outcome(NamedTuple):
    results: dict[str, Array | float]  # by ASE's names
    solution: Callable[[], Solution]
    in_medium: Callable[[], MediumResult]
    by_atom: Callable[[], dict[str, Array]] = dict  # "potentials" and "energies", if `results` lacks them


class Route(Protocol):
    refusals: dict[str, str]  # why it cannot give a property

    def evaluate(self, system: System, with_stress: bool) -> Outcome: ...


class UniformRoute:
    """The medium's lattice is solved only if maps are asked for."""

    def __init__(self, coulomb: CoulombSum, medium_sum: MediumSum) -> None:
        self._coulomb, self._medium_sum = coulomb, medium_sum
        self.refusals: dict[str, str] = {}

    def evaluate(self, system: System, with_stress: bool) -> Outcome:
        positions, charges, (vectors, pbc, _), field = *system[:3], self._medium_sum.field
        energy, potentials, fields, virial = self._coulomb.evaluate(
            positions, charges, vectors, pbc, virial=with_stress
        )
        energies, forces = 0.5 * charges * potentials, np.empty_like(positions)
        np.multiply(fields.T, charges, out=forces.T, order="C")  # along the atoms: rows of three are slow
        if field.any():
            applied = uniform_field_term(field, positions, charges)
            energy, energies = energy + applied.energy, energies + charges * applied.by_charge
            potentials, forces = potentials + applied.by_charge, forces - applied.by_position
            virial = None if virial is None else virial + applied.by_strain
        results = _results(system, energy, forces, virial) | {"energies": energies, "potentials": potentials}
        return Outcome(results, self._coulomb.lattice_solution, _Later(self._medium_sum, system, False))


class MediumRoute:
    def __init__(self, medium_sum: MediumSum, without_atoms: UniformRoute) -> None:
        self._medium_sum, self._without_atoms = medium_sum, without_atoms
        self.refusals: dict[str, str] = {}
        if any(map(callable, medium_sum.medium.fixed_maps.values())):
            self.refusals["stress"] = (
                "a map that is a function of (x, y, z) does not deform with the cell, so there is no stress; "
                "keep the cell fixed, or give the map as an array"
            )
        for name in ("forces", "stress") if medium_sum.sharp else ():
            self.refusals[name] = f"the molecular surface has no {name}; use Cavity(surface='smooth')"

    def evaluate(self, system: System, with_stress: bool) -> Outcome:
        if not len(system.charges):
            return self._without_atoms.evaluate(system, with_stress)
        later = _Later(self._medium_sum, system, with_stress)
        result = later()
        results = _results(system, result.energy, result.forces, result.virial)
        by_atom = partial(_by_atom, system, result, self._medium_sum.field)
        if self._medium_sum.sharp:
            return Outcome(results, later.solution, later, by_atom)
        return Outcome(results | by_atom(), later.solution, later)


def _by_atom(system: System, result: MediumResult, field: Array) -> dict[str, Array]:
    potentials = result.potentials()
    energies = 0.5 * system.charges * (potentials - system.positions @ field)
    energies += (result.energy - energies.sum()) / len(energies)  # nonlinear ions belong to no one atom
    return {"energies": energies, "potentials": potentials}


class _Later:
    """A medium's result, found when it is first asked for. Unlike a closure, it can be pickled."""

    def __init__(self, medium_sum: MediumSum, system: System, with_virial: bool) -> None:
        self._evaluate = partial(medium_sum.evaluate, system, virial=with_virial)
        self._result: MediumResult | None = None

    def __call__(self) -> MediumResult:
        self._result = self._result or self._evaluate()
        return self._result

    def solution(self) -> Solution:
        return self().solution


def _results(system: System, energy: float, forces: Array | None, virial: Array | None) -> dict[str, Array | float]:
    results: dict[str, Array | float] = {"energy": energy, "free_energy": energy, "charges": system.charges.copy()}
    results["dipole"] = np.array([np.einsum("i,i->", system.charges, column) for column in system.positions.T])
    if forces is not None:
        results["forces"] = forces
    if virial is not None:
        results["stress"] = full_3x3_to_voigt_6_stress(virial) / cell_volume(system.cell.vectors)
    return results
