"""What Monte Carlo off the lattice and Maxwell dynamics share, whose charges are spread over the nodes by splines."""

from typing import Protocol, TypeVar

import numpy as np
from ase.data import chemical_symbols

from integrators.base import FieldDynamics, RunState
from integrators.born_watch import BornWatch
from integrators.conditions import Conditions
from integrators.field import LatticeCharges
from maggs import MaggsCalculator

_EWALD_ACCURACY = 1e-6  # of the Coulomb energy in a uniform periodic medium, as the `accuracy` of `MaggsCalculator`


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
    def _lattice(self) -> LatticeCharges:
        return self._state.lattice

    def get_coulomb_energy(self) -> float:
        """Return the electrostatic energy of the positions alone, in eV. It takes a global solve.

        In a uniform periodic medium it is an Ewald sum. Elsewhere it is the very energy that the moves follow.
        """
        self._follow_atoms()
        lattice = self._lattice
        if not (lattice.is_plain and len(self.atoms)):
            return lattice.coulomb_energy()
        if self._ewald is None:
            permittivity = lattice.model.home_scale**-2
            self._ewald = MaggsCalculator(_EWALD_ACCURACY, permittivity, self._conditions.exclusion_rows())
        return float(self._ewald.get_potential_energy(self.atoms))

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
