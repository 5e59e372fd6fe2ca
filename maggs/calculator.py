"""The ASE calculator."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any, ClassVar

import numpy as np
from ase import Atoms
from ase.calculators.calculator import Calculator, PropertyNotImplementedError, all_changes
from ase.calculators.singlepoint import SinglePointCalculator
from ase.outputs import Properties, all_outputs
from numpy.typing import ArrayLike

from maggs._checks import tell_user
from maggs._routes import MediumRoute, Outcome, Route, UniformRoute
from maggs._types import Array
from maggs._units import COULOMB
from maggs.lattice import cell_volume
from maggs.media import (
    Cavity,
    Electrolyte,
    Maps,
    Medium,
    MediumSum,
    Permittivity,
    Radii,
    System,
    parse_field,
    read_atoms,
)
from maggs.particles import CoulombSum, ExclusionRows, SupercellWatch, parse_exclusions
from maggs.solvers import Solution

_WATCHED_ARRAYS = ("positions", "numbers", "initial_charges", "radii")


class MaggsCalculator(Calculator):
    """The electrostatic energy of the atoms' initial charges, in eV.

    Args:
        accuracy: the relative rms force error of the Coulomb sum, from 1e-10 to 0.1.
        permittivity: a number, a 3D array spanning the cell, a function of (x, y, z), or a `Cavity`.
        exclusions: rows (i, j) or (i, j, scale): pairs whose direct interaction is removed, or scaled.
        electrolyte: mobile ions.
        spacing: of the lattice, in Å. In a uniform medium it follows from `accuracy`. A cavity gets 0.5, or
            less if a small system has shallow charges. A function gets 0.5, and an array its own.
        method: the minimiser, as in `maggs.minimize`.
        born_radii: in Å, as `Cavity` takes radii. With a fixed map, each charge is then a shell of that size.
        padding: how far the maps reach beyond the atoms along an open axis, in Å.
        precision: "auto" lets large uniform systems use float32 where `accuracy` allows; "double" never does.
        applied_field: three Cartesian components in V/Å: the mean over a periodic cell, or else the field far away.
    """

    results: dict[str, Array | float]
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
        }
        self._numbers_with_radii: Array | None = None  # of the last atoms that carried radii
        super().__init__()

    def set(self, **changes: object) -> dict[str, object]:
        """Change arguments of the constructor, and drop all results. A refused change leaves everything as it was."""
        for name in changes.keys() - self._settings.keys():
            raise ValueError(f"the parameters are {', '.join(self._settings)}; got {name!r}")
        new = self._settings.copy()
        new.update(changes)
        medium = Medium(new["permittivity"], new["electrolyte"], new["spacing"], new["padding"])
        exclusions = parse_exclusions(new["exclusions"])
        field = parse_field(new["applied_field"])
        medium_sum = MediumSum(medium, new["born_radii"], field, new["accuracy"], exclusions, new["method"])
        strength = COULOMB / (medium.uniform_permittivity or 1.0)
        coulomb = CoulombSum(new["accuracy"], strength, exclusions, new["spacing"], new["method"], new["precision"])
        uniform = UniformRoute(coulomb, medium_sum)
        is_uniform = medium.uniform_permittivity is not None and not medium.species and new["born_radii"] is None
        self._route: Route = uniform if is_uniform else MediumRoute(medium_sum, uniform)
        self._wants_stress = self._was_broken_off = self._told_of_no_charge = False
        self._supercells = SupercellWatch("exclusions", exclusions.pairs)
        self.parameters.update(new)
        self._settings = new | {"exclusions": np.column_stack(exclusions[:2])}  # an iterator can be read only once
        self.reset()
        return changes

    def reset(self) -> None:
        super().reset()
        self._outcome: Outcome | None = None

    def export_properties(self) -> Properties:
        """Those that ASE has a name for."""
        return Properties({name: value for name, value in self.results.items() if name in all_outputs})

    def todict(self, skip_default: bool = True) -> dict[str, object]:
        """The parameters, for a trajectory's header. Arrays and objects are only named."""
        plain = {
            name: value.item() if isinstance(value, np.generic) else value for name, value in self.parameters.items()
        }
        return {
            name: value if isinstance(value, int | float | str) else type(value).__name__
            for name, value in plain.items()
            if value is not None
        }

    def check_state(self, atoms: Atoms, tol: float = 1e-15) -> list[str]:
        # ASE's own comparison overlooks the radii, and takes as long as a small calculation.
        last = self.atoms
        if last is None or self._was_broken_off:
            return list(all_changes)
        pairs = {name: (last.arrays.get(name), atoms.arrays.get(name)) for name in _WATCHED_ARRAYS}
        pairs |= {"cell": (last.cell.array, atoms.cell.array), "pbc": (last.pbc, atoms.pbc)}
        pairs["celldisp"] = last.get_celldisp(), atoms.get_celldisp()
        return [name for name, (old, new) in pairs.items() if not np.array_equal(old, new)]

    def calculate(
        self, atoms: Atoms | None = None, properties: Sequence[str] = ("energy",), system_changes: Sequence[str] = ()
    ) -> None:
        atoms, by_atom = self._given_or_last(atoms), {"potentials", "energies"}
        if self._outcome and set(properties) <= by_atom and not self.check_state(atoms):
            with self._working():
                self.results |= self._outcome.by_atom()
            return
        if self._was_broken_off:
            self.set()
        self.reset()  # which frees the last lattices first
        calculator, atoms = atoms.calc, atoms.copy()
        if isinstance(calculator, SinglePointCalculator):  # a file's, which may hold its charges
            atoms.calc = calculator
        system = self._watched(read_atoms(atoms))
        for name in self._route.refusals.keys() & set(properties):
            raise PropertyNotImplementedError(self._route.refusals[name])
        has_volume = cell_volume(system.cell.vectors) > 0
        if "stress" in properties and not has_volume:
            raise PropertyNotImplementedError("stress needs a cell with a volume; give the atoms three cell vectors")
        # A cell filter asks for forces and then for stress: after the first time, do both at once.
        self._wants_stress |= "stress" in properties
        with self._working():
            self._outcome = self._route.evaluate(system, self._wants_stress and has_volume)
            self.results, self.atoms = self._outcome.results, atoms
            if by_atom & set(properties):
                self.results |= self._outcome.by_atom()

    def get_potentials(self, atoms: Atoms | None = None) -> Array:
        """The potential at each atom, in V: the energy's derivative by its charge."""
        return self.get_property("potentials", self._given_or_last(atoms))

    def get_lattice_solution(self, atoms: Atoms | None = None) -> Solution:
        """The minimiser's result, with lengths in Å, charges in e and energies in eV (with an electrolyte, in kT)."""
        outcome = self._outcome_for(atoms)
        with self._working():
            return outcome.solution()

    def get_maps(self, atoms: Atoms | None = None) -> Maps:
        """The potential, field, permittivity and ion concentrations on the lattice, in physical units."""
        outcome = self._outcome_for(atoms)
        with self._working():
            return outcome.in_medium().maps

    def get_solvation_energy(self, atoms: Atoms | None = None) -> float:
        """The energy in a `Cavity`, less that in a uniform medium of the solute's permittivity, in eV."""
        if not isinstance(self._settings["permittivity"], Cavity):
            came = type(self._settings["permittivity"]).__name__
            raise ValueError(f"a solvation energy needs a Cavity as the permittivity, got {came}")
        return self._outcome_for(atoms).in_medium().reaction_energy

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
