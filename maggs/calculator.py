"""The ASE calculator."""

import copy
import dataclasses
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any, ClassVar, Self

import numpy as np
from ase import Atoms
from ase.calculators.calculator import Calculator, Parameters, PropertyNotImplementedError, all_changes
from ase.calculators.singlepoint import SinglePointCalculator
from ase.outputs import Properties, all_outputs
from numpy.typing import ArrayLike

from maggs._checks import tell_user
from maggs._conducting_route import ConductingRoute
from maggs._routes import Outcome, Results, Route, choose_route
from maggs._types import Array
from maggs.conductors import Conductors, parse_conductors
from maggs.lattice import cell_volume
from maggs.media import Cavity, Electrolyte, Focus, Maps, Permittivity, Radii, System, read_atoms, read_medium
from maggs.particles import ExclusionRows, Exclusions, SupercellWatch, parse_exclusions
from maggs.solvers import Solution

_WATCHED_ARRAYS = ("positions", "numbers", "initial_charges", "radii")
_BY_ATOM = {"potentials", "energies"}  # on a molecular surface, these wait until they are asked for
_NOT_OF_THE_MEDIUM = ("exclusions", "precision", "conductors")


class MaggsCalculator(Calculator):
    """The electrostatic energy of the atoms' initial charges, in eV. Those on `conductors` respond to the others.

    In a medium, a used calculator gives what a new one would, with one exception. It keeps its lattice while the same
    atoms move in steps of under 0.5 Å, so that the energy is smooth along a path. `reset` ends that.

    Args:
        accuracy: the relative rms force error of the Coulomb sum, from 1e-10 to 0.1.
        permittivity: a number, a 3D array spanning the cell, a function of (x, y, z), or a `Cavity`.
        exclusions: rows (i, j) or (i, j, scale): pairs whose direct interaction is removed, or scaled.
        electrolyte: mobile ions.
        spacing: of the lattice, in Å. In a uniform medium it follows from `accuracy`. A cavity gets 0.5, or
            less if a small system has atoms near its surface. A function gets 0.5, and an array its own.
        method: the minimiser, as in `maggs.minimize`.
        born_radii: in Å, as `Cavity` takes radii. With a fixed map, each charge is then a shell of that size.
        padding: how far the maps reach beyond the atoms along an open axis, in Å.
        precision: "auto" lets large uniform systems use float32 where `accuracy` allows; "double" never does.
        applied_field: three Cartesian components in V/Å: the mean over a periodic cell, or else the field far away.
        focus: in a cavity, the atoms round which the lattice has the full `spacing`, as in `Continuum`.
        conductors: a list of `Conductor`: electrodes, or atoms whose charges are equilibrated. `atoms.get_charges()`
            gives their charges.
    """

    results: Results
    parameters: Parameters
    _outcome: Outcome | None
    _route: Route
    _conducting: ConductingRoute | None
    _exclusions: Exclusions
    _supercells: SupercellWatch
    _wants_stress: bool
    _was_broken_off: bool
    _told_of_no_charge: bool
    implemented_properties: ClassVar[list[str]] = [
        "energy",
        "free_energy",
        "energies",
        "forces",
        "stress",
        "potentials",
        "dipole",
        "charges",
    ]

    def __init__(
        self,
        accuracy: float = 1e-4,
        permittivity: Permittivity = 1.0,
        exclusions: ExclusionRows = None,
        electrolyte: Electrolyte | None = None,
        spacing: float | None = None,
        method: str = "auto",
        *,
        born_radii: Radii = None,
        padding: float = 10.0,
        precision: str = "auto",
        applied_field: ArrayLike | None = None,
        focus: Focus = None,
        conductors: Conductors = None,
    ) -> None:
        self._settings: dict[str, Any] = {
            "accuracy": accuracy,
            "permittivity": permittivity,
            "exclusions": exclusions,
            "electrolyte": electrolyte,
            "spacing": spacing,
            "method": method,
            "born_radii": born_radii,
            "padding": padding,
            "precision": precision,
            "applied_field": applied_field,
            "focus": focus,
            "conductors": conductors,
        }
        self._numbers_with_radii: Array | None = None  # of the last atoms that carried radii
        super().__init__()

    def set(self, **changes: object) -> dict[str, object]:
        """Change arguments of the constructor, and drop all results. A refused change leaves everything as it was.

        A change of `conductors` alone keeps the lattice and what is known of the electrodes, so it may come every step.
        """
        unknown = [name for name in changes if name not in self._settings]
        if unknown:
            raise ValueError(f"the parameters are {', '.join(self._settings)}; got {unknown[0]!r}")
        settings: dict[str, Any] = self._settings | changes
        conductors = parse_conductors(settings["conductors"])
        settings["conductors"] = conductors or None
        if changes.keys() == {"conductors"} and conductors and self._conducting and not self._was_broken_off:
            route, exclusions, earlier = self._route, self._exclusions, self._conducting
        else:
            medium = read_medium(**{name: value for name, value in settings.items() if name not in _NOT_OF_THE_MEDIUM})
            medium = dataclasses.replace(medium, has_conductors=bool(conductors))
            exclusions = parse_exclusions(settings["exclusions"])
            route, earlier = choose_route(medium, exclusions, settings["precision"]), None
        conducting = ConductingRoute(route, conductors, len(exclusions.pairs) > 0, earlier) if conductors else None

        # Copies, so that no later call sees what the user has since done to their own arrays.
        copies = {name: _copy_of(value) for name, value in settings.items() if name != "exclusions"}
        has_exclusions = settings["exclusions"] is not None
        copies["exclusions"] = np.column_stack([exclusions.pairs, exclusions.scales]) if has_exclusions else None
        # All in one call, which Ctrl-C cannot cut in two.
        self.__dict__.update(
            _settings=copies,
            parameters=Parameters(self.parameters | copies),
            _route=route,
            _conducting=conducting,
            _exclusions=exclusions,
            _supercells=SupercellWatch("exclusions", exclusions.pairs),
            _wants_stress=False,
            _told_of_no_charge=bool(conductors),  # which need none
            _was_broken_off=True,  # until the results are gone
        )
        self._drop_results()
        self._was_broken_off = False
        return changes

    def reset(self) -> None:
        """Forget all earlier calculations and their lattices. The next one reads a function anew."""
        self._drop_results()
        self._route = choose_route(self._route.medium, self._exclusions, self._settings["precision"])
        if self._conducting is not None:
            has_exclusions = len(self._exclusions.pairs) > 0
            self._conducting = ConductingRoute(self._route, self._settings["conductors"], has_exclusions)
        self._was_broken_off = False

    def __copy__(self) -> Self:
        """Return a calculator with the same parameters, which shares no lattice and no result with this one."""
        other = object.__new__(type(self))
        other.__dict__.update(vars(self))
        other.set()
        return other

    def export_properties(self) -> Properties:
        """Those that ASE has a name for."""
        return Properties({name: value for name, value in self.results.items() if name in all_outputs})

    def todict(self, skip_default: bool = True) -> dict[str, object]:
        """The parameters, for a trajectory's header. Arrays and objects are only named."""
        return {name: _plain(value) for name, value in self.parameters.items() if value is not None}

    def check_state(self, atoms: Atoms, tol: float = 1e-15) -> list[str]:
        """The names of what has changed since the last calculation.

        ASE's own comparison overlooks the radii, and takes as long as a small calculation.
        """
        last = self.atoms
        if last is None or self._was_broken_off:
            return list(all_changes)
        old_and_new = {name: (last.arrays.get(name), atoms.arrays.get(name)) for name in _WATCHED_ARRAYS}
        old_and_new["cell"] = last.cell.array, atoms.cell.array
        old_and_new["pbc"] = last.pbc, atoms.pbc
        old_and_new["celldisp"] = last.get_celldisp(), atoms.get_celldisp()
        changes = [name for name, (old, new) in old_and_new.items() if not np.array_equal(old, new)]
        if not changes and self._route.keeper.map_has_changed():
            return ["permittivity"]
        return changes

    def calculate(
        self, atoms: Atoms | None = None, properties: Sequence[str] = ("energy",), system_changes: Sequence[str] = ()
    ) -> None:
        """Fill `results`. ASE's getters call this."""
        atoms = self._given_or_last(atoms)
        wanted = frozenset(properties)
        if self._outcome is None or not wanted <= _BY_ATOM or self.check_state(atoms):
            self._evaluate(atoms, wanted)
        assert self._outcome is not None
        if wanted & _BY_ATOM and "potentials" not in self.results:
            with self._working():
                self.results |= self._outcome.by_atom()

    def get_potentials(self, atoms: Atoms | None = None) -> Array:
        """The potential at each atom, in V: the energy's derivative by its charge.

        On a conductor it is the same for all atoms, since it includes their electronegativity and hardness.
        """
        return self.get_property("potentials", self._given_or_last(atoms))

    def get_lattice_solution(self, atoms: Atoms | None = None) -> Solution:
        """The minimiser's result, with lengths in Å, charges in e and energies in eV (with an electrolyte, in kT)."""
        outcome = self._outcome_for(atoms)
        with self._working():
            return outcome.lattice_solution()

    def get_maps(self, atoms: Atoms | None = None) -> Maps:
        """The potential, field, permittivity and ion concentrations on the lattice, in physical units."""
        outcome = self._outcome_for(atoms)
        with self._working():
            return outcome.response.maps

    def get_solvation_energy(self, atoms: Atoms | None = None) -> float:
        """The energy in a `Cavity`, less that in a uniform medium of the solute's permittivity, in eV."""
        if self._route.medium.cavity is None:
            came = type(self._settings["permittivity"]).__name__
            raise ValueError(f"a solvation energy needs a Cavity as the permittivity, got {came}")
        return self._outcome_for(atoms).response.energy

    def _evaluate(self, atoms: Atoms, wanted: frozenset[str]) -> None:
        if self._was_broken_off:
            self.reset()
        self._drop_results()  # which frees the last lattices first
        atoms = _copy_with_stored_results(atoms)
        system = self._watched(read_atoms(atoms, needs_charges=not self._has_only_conductors(atoms)))

        for name in self._route.refusals:
            if name in wanted:
                raise PropertyNotImplementedError(self._route.refusals[name])
        has_volume = cell_volume(system.cell.vectors) > 0
        if "stress" in wanted and not has_volume:
            raise PropertyNotImplementedError("stress needs a cell with a volume; give the atoms three cell vectors")
        # A cell filter asks for forces and then for stress: after the first time, do both at once if that is cheap.
        self._wants_stress |= "stress" in wanted
        is_cheap = has_volume and self._route.has_closed_form_stress(system)
        with_stress = "stress" in wanted or (self._wants_stress and is_cheap)

        with self._working():
            self._outcome = (self._conducting or self._route).evaluate(system, with_stress)
            self.results = self._outcome.results
            self.atoms = atoms

    def _has_only_conductors(self, atoms: Atoms) -> bool:
        return self._conducting is not None and self._conducting.holds_every_atom(atoms.numbers)

    def _drop_results(self) -> None:
        super().reset()
        self._outcome = None

    @contextmanager
    def _working(self) -> Iterator[None]:
        """Ctrl-C or an error may leave what is kept between steps half changed. Then all of it is made anew."""
        self._was_broken_off = True
        yield
        self._was_broken_off = False

    def _watched(self, system: System) -> System:
        """Notice what ASE's files and supercells lose on the way."""
        self._supercells.look(system.numbers, system.positions)
        if len(system.charges) and not (self._told_of_no_charge or system.charges.any()):
            self._told_of_no_charge = True
            tell_user("all initial charges are zero; if a file has others, copy them with atoms.set_initial_charges")
        if system.radii is not None:
            self._numbers_with_radii = system.numbers
        elif self._numbers_with_radii is not None and np.array_equal(self._numbers_with_radii, system.numbers):
            return system._replace(lost_radii=True)
        return system

    def _given_or_last(self, atoms: Atoms | None) -> Atoms:
        if atoms is None and self.atoms is None:
            raise ValueError("atoms must be given, since nothing has been calculated yet; got None")
        return self.atoms if atoms is None else atoms

    def _outcome_for(self, atoms: Atoms | None) -> Outcome:
        self.get_property("energy", self._given_or_last(atoms))
        assert self._outcome is not None
        return self._outcome


def _copy_of(setting: object) -> object:
    """Of a checked argument that the user could change in place. Any other is returned as it is."""
    if isinstance(setting, Mapping):
        return dict(setting)
    if isinstance(setting, np.ndarray | list):
        return copy.deepcopy(setting)
    if isinstance(setting, Cavity | Electrolyte):
        return dataclasses.replace(setting)  # which copies what it holds
    return setting


def _plain(setting: object) -> object:
    """A number or a string as it is, and else the name of its type."""
    if isinstance(setting, np.generic):
        setting = setting.item()
    return setting if isinstance(setting, int | float | str) else type(setting).__name__


def _copy_with_stored_results(atoms: Atoms) -> Atoms:
    """A file's results may hold its charges, and an error then points to them."""
    duplicate = atoms.copy()
    if isinstance(atoms.calc, SinglePointCalculator):
        duplicate.calc = atoms.calc
    return duplicate
