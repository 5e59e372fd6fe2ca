"""What Monte Carlo off the lattice and Maxwell dynamics share, whose charges are spread over the nodes by splines."""

from typing import NamedTuple, Protocol, TypeVar

import numpy as np
from ase import Atoms
from ase.calculators.calculator import BaseCalculator
from ase.data import chemical_symbols

from integrators.averages import Average
from integrators.base import FieldDynamics, RunState
from integrators.born_watch import BornWatch
from integrators.conditions import Conditions
from integrators.field import LatticeCharges
from integrators.partners import Partners
from integrators.short_range import Cores
from maggs import MaggsCalculator
from maggs._types import Array

_EWALD_ACCURACY = 1e-6  # of the Coulomb energy in a uniform periodic medium, as the `accuracy` of `MaggsCalculator`


class Moment(NamedTuple):
    """What an observer sees of a run at one step. Vectors run along the cell's own axes."""

    atoms: Atoms
    particles: Array  # (atoms,): the `PARTICLE` records
    newcomers: Array  # one record for each kind of ion that may be added
    conditions: Conditions
    kT: float  # eV
    thermal_energies: Array  # (atoms, 3), eV: p²/m along each axis. In Monte Carlo it is kT for a mobile atom.
    cores: Cores | None  # None in dynamics
    excluded_cores: Partners  # the pairs whose cores' interaction is removed or scaled

    @property
    def periods(self) -> Array:
        """(3,), in Å. That of an open axis is so long that no image is ever the nearest."""
        return np.array(self.conditions.obstacles.periods)


class SplineState(RunState, Protocol):
    """A state whose particles and field are those of its `lattice`."""

    lattice: LatticeCharges


OwnState = TypeVar("OwnState", bound=SplineState)


class SplineDynamics(FieldDynamics[OwnState]):
    """An integrator whose charges move freely, under its `_conditions`."""

    _ewald: MaggsCalculator | None = None  # made when the Coulomb energy is first asked for
    _born_watch: BornWatch | None = None  # if only the run can show whether point charges leave the solvent

    @property
    def _conditions(self) -> Conditions:
        raise NotImplementedError

    @property
    def _other_calculator(self) -> BaseCalculator | None:
        """The one whose forces the run follows, beside the electrostatic ones."""
        raise NotImplementedError

    def _moment(self) -> Moment:
        raise NotImplementedError

    @property
    def _lattice(self) -> LatticeCharges:
        return self._state.lattice

    @property
    def image_error(self) -> float | None:
        """The estimated error of the image charges of curved boundaries, in eV, or None if the run uses none.

        It is that of the largest mobile charge at contact with a boundary, alone or beside another.
        """
        images = self._conditions.images
        return None if images is None else images.error

    def get_coulomb_energy(self) -> float:
        """Return the electrostatic energy of the positions alone, in eV. It takes a global solve.

        In a uniform periodic medium it is an Ewald sum. Elsewhere it is the very energy that the moves follow.
        """
        self._follow_atoms()
        lattice = self._lattice
        if not (lattice.is_plain and len(self.atoms)):
            return lattice.coulomb_energy()
        return float(self._ewald_sum().get_potential_energy(self.atoms))

    def get_electrode_charge(self) -> float:
        """Return the charge on the high one of the metal walls, in e. The low one has the rest of a neutral cell's."""
        plates = self._conditions.plates
        if plates is None:
            raise ValueError("an electrode's charge needs metal walls, got a run without a voltage")
        self._follow_atoms()
        particles = self._particles
        heights = particles["position"][:, plates.axis] + particles["shift"]  # where a Born shell acts from
        return plates.charge_on_high_wall(heights, particles["charge"])

    def _ewald_sum(self) -> MaggsCalculator:
        """Return a calculator for the charges alone, in the uniform medium in which they are at home."""
        if self._ewald is None:
            permittivity = self._lattice.model.home_scale**-2
            self._ewald = MaggsCalculator(_EWALD_ACCURACY, permittivity, self._conditions.exclusion_rows())
        return self._ewald

    def __getstate__(self) -> dict[str, object]:
        return super().__getstate__() | {"_ewald": None}

    def _require_same_system(self) -> None:
        """Also refuse other elements and radii, by which the pair terms, the cores and the Born radii were chosen."""
        super()._require_same_system()
        elements = self._particles["element"]
        changed = np.flatnonzero(self.atoms.numbers != elements)
        if len(changed):
            atom = changed[0]
            raise ValueError(
                f"the elements must stay as they were, got {self.atoms.symbols[atom]} in place of "
                f"{chemical_symbols[elements[atom]]} for atom {atom}; make a new integrator"
            )
        self._conditions.require_same_radii(self.atoms, self._particles)

    def _watch_points(self, kT: float) -> None:
        if self._born_watch is not None:
            self._born_watch.look(self._particles, kT)


# What observers may ask of a run


def moment_of(run: SplineDynamics) -> Moment:
    """Return the run's present state."""
    run._follow_atoms()
    return run._moment()


def smooth_forces_of(run: SplineDynamics) -> Array:
    """Return all forces but those of cores, walls and obstacles: (atoms, 3) in eV/Å, along the cell's own axes.

    The electrostatic ones are those of the positions alone, without the field's noise.
    """
    atoms = run.atoms
    forces = np.zeros((len(atoms), 3))
    if not len(atoms):
        return forces
    if run._other_calculator is not None:
        forces += run._other_calculator.get_property("forces", atoms)
    if not run._particles["charge"].any():
        return run._space.along_axes(forces)
    if run._lattice.is_plain:
        return run._space.along_axes(forces + run._ewald_sum().get_forces(atoms))
    return run._space.along_axes(forces) + run._lattice.static_forces()


def smooth_virial_of(run: SplineDynamics) -> float:
    """Return Σ r·F of those forces, in eV, in a uniform periodic medium."""
    atoms = run.atoms
    if not len(atoms):
        return 0.0
    virial = run._ewald_sum().get_potential_energy(atoms) if run._particles["charge"].any() else 0.0
    if run._other_calculator is not None:
        stress = np.ravel(run._other_calculator.get_property("stress", atoms))
        diagonal = stress[:3] if len(stress) == 6 else stress[::4]  # Voigt's form, or a full tensor
        virial -= diagonal.sum() * atoms.get_volume()
    return float(virial)


def averages_of(run: SplineDynamics) -> dict[str, Average]:
    """Return the averages that the run keeps for its observers, by name. Do not change the dictionary."""
    return run._averages


def store_average(run: SplineDynamics, name: str, average: Average) -> None:
    """Put one into a new dictionary, since copies of the run share the old one."""
    run._averages = run._averages | {name: average}
