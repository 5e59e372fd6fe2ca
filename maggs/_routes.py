"""The calculator's two ways to an energy: the Coulomb sum alone, or the sum of a medium's terms."""

from collections.abc import Callable, Collection
from typing import NamedTuple, Protocol

from ase.calculators.calculator import PropertyNotImplementedError
from ase.stress import full_3x3_to_voigt_6_stress

from maggs._types import Array
from maggs.lattice import cell_volume
from maggs.media import MediumResult, MediumSum, System
from maggs.particles import CoulombSum
from maggs.solvers import Solution


class Outcome(NamedTuple):
    results: dict[str, Array | float]  # by ASE's names
    solution: Callable[[], Solution]
    in_medium: Callable[[], MediumResult]


class Route(Protocol):
    def evaluate(self, system: System, properties: Collection[str]) -> Outcome: ...


class UniformRoute:
    """The medium's lattice is solved only if maps are asked for."""

    def __init__(self, coulomb: CoulombSum, medium_sum: MediumSum) -> None:
        self._coulomb, self._medium_sum = coulomb, medium_sum
        self._wants_stress = False

    def evaluate(self, system: System, properties: Collection[str]) -> Outcome:
        charges, volume = system.charges, cell_volume(system.cell)
        if "stress" in properties and volume == 0:
            raise PropertyNotImplementedError("stress needs a cell with a volume; give the atoms three cell vectors")
        # A cell filter asks for forces and then for stress: after the first time, do both at once.
        self._wants_stress |= "stress" in properties
        energy, potentials, fields, virial = self._coulomb.evaluate(
            system.positions, charges, system.cell, system.pbc, virial=self._wants_stress and volume > 0
        )
        results = _results(energy, 0.5 * charges * potentials, potentials, charges[:, None] * fields)
        if virial is not None:
            results["stress"] = full_3x3_to_voigt_6_stress(virial) / volume
        return Outcome(results, self._coulomb.lattice_solution, _Later(self._medium_sum, system))


class MediumRoute:
    def __init__(self, medium_sum: MediumSum, without_atoms: UniformRoute) -> None:
        self._medium_sum, self._without_atoms = medium_sum, without_atoms

    def evaluate(self, system: System, properties: Collection[str]) -> Outcome:
        if "stress" in properties:
            raise PropertyNotImplementedError(
                "stress is available only in a uniform medium; keep the cell fixed, or difference the energy"
            )
        if "forces" in properties and self._medium_sum.sharp:
            raise PropertyNotImplementedError("the molecular surface has no forces; use Cavity(surface='smooth')")
        if not len(system.charges):
            return self._without_atoms.evaluate(system, properties)
        later = _Later(self._medium_sum, system)
        result = later()
        energies = 0.5 * system.charges * result.potentials
        energies += (result.energy - energies.sum()) / len(energies)  # nonlinear ions belong to no one atom
        return Outcome(_results(result.energy, energies, result.potentials, result.forces), later.solution, later)


class _Later:
    """A medium's result, found when it is first asked for. Unlike a closure, it can be pickled."""

    def __init__(self, medium_sum: MediumSum, system: System) -> None:
        self._medium_sum, self._system = medium_sum, system
        self._result: MediumResult | None = None

    def __call__(self) -> MediumResult:
        self._result = self._result or self._medium_sum.evaluate(self._system)
        return self._result

    def solution(self) -> Solution:
        return self().solution


def _results(energy: float, energies: Array, potentials: Array, forces: Array | None) -> dict[str, Array | float]:
    results: dict[str, Array | float] = {"energy": energy, "free_energy": energy, "energies": energies}
    return results | {"potentials": potentials} | ({} if forces is None else {"forces": forces})
