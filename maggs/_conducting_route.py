"""The calculator's way to an energy if some charges respond. It tries charges on a route for fixed ones."""

from collections.abc import Sequence

import numpy as np

from maggs._checks import tell_user
from maggs._routes import Outcome, Results, Route, UniformRoute
from maggs._types import Array
from maggs.conductors import Conductor, Equilibration, Metal
from maggs.media import Response, System
from maggs.solvers import Solution


class ConductingRoute:
    """For these `conductors`, on top of the `route` for fixed charges. It may take over what an `earlier` one keeps."""

    def __init__(
        self,
        route: Route,
        conductors: Sequence[Conductor],
        has_exclusions: bool,
        earlier: "ConductingRoute | None" = None,
    ) -> None:
        self._route = route
        self._conductors = conductors
        self._has_exclusions = has_exclusions
        self._metal: Metal | None = None  # for the last atoms
        self._kept: tuple[Metal, Equilibration] | None = None if earlier is None else earlier._kept
        potentials = [conductor.potential for conductor in conductors if conductor.potential is not None]
        if len(potentials) == 1 and potentials[0] and not route.medium.has_reservoir and earlier is None:
            tell_user(
                f"potential={potentials[0]:g} charges nothing, since no other conductor has a potential and there is "
                "no reservoir of ions; to charge a lone conductor, give its charge"
            )

    def holds_every_atom(self, numbers: Array) -> bool:
        """Whether there is no fixed charge among atoms with these atomic `numbers`."""
        return len(self._metal_of(numbers).atoms) == len(numbers)

    def evaluate(self, system: System, with_stress: bool) -> Outcome:
        metal = self._metal_of(system.numbers)
        system = system._replace(widths=metal.all_widths)
        last_trial: list[Outcome] = []

        def potentials_of(charges: Array) -> Array:
            last_trial.clear()  # which frees its field first
            last_trial.append(self._route.evaluate(system._replace(charges=charges), with_stress))
            return last_trial[0].potentials()

        self._equilibration_of(metal).settle(metal, system, potentials_of)
        return _ConductingOutcome(last_trial[0], metal)

    def _metal_of(self, numbers: Array) -> Metal:
        if self._metal is None or not np.array_equal(numbers, self._metal.numbers):
            self._metal = Metal(self._conductors, numbers, self._route.medium.has_reservoir)
        return self._metal

    def _equilibration_of(self, metal: Metal) -> Equilibration:
        if self._kept is not None and (metal is self._kept[0] or metal.responds_as(self._kept[0])):
            equilibration = self._kept[1]
        else:
            is_uniform = isinstance(self._route, UniformRoute)
            equilibration = Equilibration(self._route.medium, is_uniform, self._has_exclusions)
        self._kept = metal, equilibration
        return equilibration


class _ConductingOutcome(Outcome):
    """The outcome for the charges of least energy, with the conductors' own terms.

    Those terms do not depend on the positions, and the energy is stationary in the charges. So the forces and the
    stress are those of fixed charges.
    """

    def __init__(self, electrostatic: Outcome, metal: Metal) -> None:
        self._electrostatic = electrostatic
        self._metal = metal
        self._charges = np.asarray(electrostatic.results["charges"])[metal.atoms]

    def _find_results(self) -> Results:
        results = self._electrostatic.results
        energy = results["energy"] + float(self._metal.own_energies(self._charges).sum())
        by_atom = self.by_atom() if "potentials" in results else {}
        return results | {"energy": energy, "free_energy": energy} | by_atom

    def potentials(self) -> Array:
        return np.asarray(self.by_atom()["potentials"])

    def by_atom(self) -> Results:
        by_atom = {name: np.array(values) for name, values in self._electrostatic.by_atom().items()}
        by_atom["potentials"][self._metal.atoms] += self._metal.own_potentials(self._charges)
        by_atom["energies"][self._metal.atoms] += self._metal.own_energies(self._charges)
        return dict(by_atom)

    @property
    def response(self) -> Response:
        return self._electrostatic.response

    def lattice_solution(self) -> Solution:
        return self._electrostatic.lattice_solution()
