"""The ASE calculator."""

from collections.abc import Sequence
from typing import Any, ClassVar

import numpy as np
from ase import Atoms
from ase.calculators.calculator import Calculator, PropertyNotImplementedError, all_changes
from ase.stress import full_3x3_to_voigt_6_stress

from maggs._checks import finite_array
from maggs._compile import Array
from maggs._units import COULOMB
from maggs.media import Cavity, Electrolyte, Maps
from maggs.media.energy import MediumResult, MediumSum
from maggs.media.medium import Medium
from maggs.media.radii import parse_radii, radii_of_atoms
from maggs.particles.boundaries import check_periodicity
from maggs.particles.cells import cell_volume
from maggs.particles.coulomb import CoulombSum
from maggs.particles.exclusions import parse_exclusions
from maggs.solvers import Solution

_WATCHED_ARRAYS = ("positions", "numbers", "initial_charges", "radii")


class MaggsCalculator(Calculator):
    """The electrostatic energy of the atoms' initial charges, in eV.

    Args:
        accuracy: the relative rms force error of the Coulomb sum, from 1e-10 to 0.1.
        permittivity: a number, a 3D array spanning the cell, a function of (x, y, z), or a `Cavity`.
        exclusions: rows (i, j) or (i, j, scale): pairs whose direct interaction is removed, or scaled.
        electrolyte: mobile ions.
        spacing: of the lattice, in Å. In a uniform medium it follows from `accuracy`; otherwise it is
            0.5, or that of the array.
        method: the minimiser, as in `maggs.minimize`.
        born_radii: in Å, as `Cavity` takes radii. With a fixed map, each charge then has its Born energy.
        padding: in Å, round a molecule with pbc=False in a varying medium.
        precision: "auto" lets large uniform systems use float32 where `accuracy` allows; "double" never does.
    """

    implemented_properties: ClassVar[list[str]] = [
        "energy",
        "free_energy",
        "energies",
        "forces",
        "stress",
        "potentials",
    ]

    def __init__(
        self,
        accuracy: float = 1e-4,
        permittivity: Any = 1.0,
        exclusions: Any = None,
        electrolyte: Electrolyte | None = None,
        spacing: float | None = None,
        method: str = "auto",
        *,
        born_radii: Any = None,
        padding: float = 10.0,
        precision: str = "auto",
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
        }
        super().__init__()

    def set(self, **changes: Any) -> dict[str, Any]:
        """Change arguments of the constructor, and drop all results. A refused change leaves everything as it was."""
        for name in changes.keys() - self._settings.keys():
            raise ValueError(f"the parameters are {', '.join(self._settings)}; got {name!r}")
        new = self._settings | changes
        medium = Medium(new["permittivity"], new["electrolyte"], new["spacing"], new["padding"])
        exclusions = parse_exclusions(new["exclusions"])
        born_radii = parse_radii("born_radii", new["born_radii"], or_zero=False)
        if born_radii is not None and medium.cavity:
            raise ValueError("born_radii go with a fixed map, got a Cavity, which gives the Born energy itself")
        strength = COULOMB / (medium.uniform_permittivity or 1.0)
        coulomb = CoulombSum(new["accuracy"], strength, exclusions, new["spacing"], new["method"], new["precision"])
        self._medium_sum = MediumSum(medium, new["accuracy"], exclusions, new["method"])
        self._medium, self._coulomb, self._born_radii = medium, coulomb, born_radii
        self._uniform = medium.uniform_permittivity is not None and not medium.species and born_radii is None
        self._wants_stress = False
        self.parameters.update(new)
        self._settings = new | {"exclusions": np.column_stack(exclusions[:2])}  # an iterator can be read only once
        self.reset()
        return changes

    def reset(self) -> None:
        super().reset()
        self._in_medium: MediumResult | None = None

    def todict(self, skip_default: bool = True) -> dict[str, Any]:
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
        if last is None:
            return list(all_changes)
        pairs = {name: (last.arrays.get(name), atoms.arrays.get(name)) for name in _WATCHED_ARRAYS}
        pairs |= {"cell": (last.cell.array, atoms.cell.array), "pbc": (last.pbc, atoms.pbc)}
        return [name for name, (old, new) in pairs.items() if not np.array_equal(old, new)]

    def calculate(
        self, atoms: Atoms | None = None, properties: Sequence[str] = ("energy",), system_changes: Sequence[str] = ()
    ) -> None:
        atoms = self._given_or_last(atoms)
        self.results: dict[str, Any] = {}
        self._in_medium = None
        positions, charges, cell = read_atoms(atoms)
        self._refuse_unsupported(properties, cell)
        if self._uniform or not len(atoms):
            # A cell filter asks for forces and then for stress: after the first time, do both at once.
            self._wants_stress |= "stress" in properties
            with_stress = self._wants_stress and cell_volume(cell) > 0
            energy, potentials, fields, virial = self._coulomb.evaluate(
                positions, charges, cell, atoms.pbc, virial=with_stress
            )
            self.results["forces"] = charges[:, None] * fields
            if virial is not None:
                self.results["stress"] = full_3x3_to_voigt_6_stress(virial) / cell_volume(cell)
        else:
            result = self._evaluate_in_medium(atoms)
            energy, potentials = result.energy, result.potentials
            if result.forces is not None:
                self.results["forces"] = result.forces
        energies = 0.5 * charges * potentials
        if len(atoms) and not self._uniform:
            energies += (energy - energies.sum()) / len(atoms)  # nonlinear ions belong to no one atom
        self.results.update(energy=energy, free_energy=energy, energies=energies, potentials=potentials)
        self.atoms = atoms.copy()

    def get_potentials(self, atoms: Atoms | None = None) -> Array:
        """The potential at each atom, in V: the energy's derivative by its charge."""
        return self.get_property("potentials", self._given_or_last(atoms))

    def get_lattice_solution(self, atoms: Atoms | None = None) -> Solution:
        """The minimiser's result, with lengths in Å, charges in e and energies in eV (with an electrolyte, in kT)."""
        self.get_potentials(atoms)
        return self._in_medium.solution if self._in_medium and not self._uniform else self._coulomb.lattice_solution()

    def get_maps(self, atoms: Atoms | None = None) -> Maps:
        """The potential, field, permittivity and ion concentrations on the lattice, in physical units."""
        return self._medium_result(atoms).maps

    def get_solvation_energy(self, atoms: Atoms | None = None) -> float:
        """The energy in a `Cavity`, less that in a uniform medium of the solute's permittivity, in eV."""
        if self._medium.cavity is None:
            came = type(self._settings["permittivity"]).__name__
            raise ValueError(f"a solvation energy needs a Cavity as the permittivity, got {came}")
        return self._medium_result(atoms).reaction_energy

    def _given_or_last(self, atoms: Atoms | None) -> Atoms:
        if atoms is None and self.atoms is None:
            raise ValueError("atoms must be given, since nothing has been calculated yet; got None")
        return self.atoms if atoms is None else atoms

    def _medium_result(self, atoms: Atoms | None) -> MediumResult:
        self.get_potentials(atoms)
        return self._in_medium or self._evaluate_in_medium(self.atoms)

    def _evaluate_in_medium(self, atoms: Atoms) -> MediumResult:
        if not len(atoms):
            raise ValueError("atoms must hold at least one atom, got none")
        cavity, stored = self._medium.cavity, atoms.arrays.get("radii")
        radii, born_radii = np.zeros(len(atoms)), None
        if cavity or self._medium.species:
            radii = radii_of_atoms("radii", cavity.radii if cavity else None, atoms.numbers, stored)
        if self._born_radii is not None:
            born_radii = radii_of_atoms("born_radii", self._born_radii, atoms.numbers, stored)
            born_radii[born_radii == 0] = np.inf  # a stored radius of zero marks an atom that has none
        positions, charges, cell = read_atoms(atoms)
        self._in_medium = self._medium_sum.evaluate(positions, charges, radii, born_radii, cell, atoms.pbc)
        return self._in_medium

    def _refuse_unsupported(self, properties: Sequence[str], cell: Array) -> None:
        cavity = self._medium.cavity
        if "stress" in properties and not self._uniform:
            raise PropertyNotImplementedError(
                "stress is available only in a uniform medium; keep the cell fixed, or difference the energy"
            )
        if "stress" in properties and cell_volume(cell) == 0:
            raise PropertyNotImplementedError("stress needs a cell with a volume; give the atoms three cell vectors")
        if "forces" in properties and cavity and cavity.surface == "molecular":
            raise PropertyNotImplementedError("the molecular surface has no forces; use Cavity(surface='smooth')")


def read_atoms(atoms: Atoms) -> tuple[Array, Array, Array]:
    """The checked positions, charges and cell."""
    if len(atoms) and "initial_charges" not in atoms.arrays:
        raise ValueError("the atoms have no charges set; call atoms.set_initial_charges(...) first")
    charges = finite_array("initial charges", atoms.get_initial_charges())
    if charges.shape != (len(atoms),):
        raise ValueError(f"initial charges must be one number an atom, got shape {charges.shape}")
    cell = finite_array("cell", atoms.cell.array)
    check_periodicity(cell, atoms.pbc)
    return finite_array("positions", atoms.positions), charges, cell


def solvation_energy(
    atoms: Atoms, cavity: Cavity, electrolyte: Electrolyte | None = None, spacing: float = 0.5, *, padding: float = 10.0
) -> float:
    """The energy of the atoms in `cavity`, less that in a uniform medium of the solute's permittivity, in eV."""
    if not isinstance(cavity, Cavity):
        raise ValueError(f"cavity must be a maggs.Cavity, got {type(cavity).__name__}")
    calculator = MaggsCalculator(permittivity=cavity, electrolyte=electrolyte, spacing=spacing, padding=padding)
    return calculator.get_solvation_energy(atoms)
