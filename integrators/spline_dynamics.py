"""What Monte Carlo off the lattice and Maxwell dynamics share, whose charges are spread over the nodes by splines."""

from typing import Protocol, TypeVar

import numpy as np
from ase.data import chemical_symbols

from integrators.base import FieldDynamics, RunState
from integrators.conditions import Conditions
from integrators.field import LatticeCharges
from maggs import MaggsCalculator
from maggs._checks import warn_user
from maggs._types import Array
from maggs.media import born_energy

# For the warnings about charges without a Born radius, which pay nothing to enter a low permittivity.
USUAL_RADIUS = 2.0  # Å: for an estimate of the Born energy of an ion that has no size
NOTABLE_BORN_ENERGY = 1.5  # kT

_EWALD_ACCURACY = 1e-6  # of the Coulomb energy in a uniform periodic medium, as the `accuracy` of `MaggsCalculator`


class SplineState(RunState, Protocol):
    """A state whose particles and field are those of its `lattice`."""

    lattice: LatticeCharges


OwnState = TypeVar("OwnState", bound=SplineState)


class SplineDynamics(FieldDynamics[OwnState]):
    """An integrator whose charges move freely, under its `_conditions`."""

    _ewald: MaggsCalculator | None = None  # made when the Coulomb energy is first asked for
    _watched_solvent: float | None = None  # its permittivity, for as long as `_watch_points` is still to warn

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
        """Warn once if a charge without a Born radius has gone where it should have paid dearly to go."""
        if self._watched_solvent is None or kT == 0:
            return
        particles = self._particles
        points = particles[particles["mobile"] & (particles["shell"] == 0)]
        permittivities = points["scale"] ** -2
        solvent = permittivities.max(initial=self._watched_solvent)  # Wherever ions are, the others could be too.
        radii = np.where(points["radius"] > 0, points["radius"], USUAL_RADIUS)
        missing = missing_born_energy(points["charge"], radii, permittivities, solvent) / kT
        if missing.max(initial=0) > NOTABLE_BORN_ENERGY:
            self._watched_solvent = None
            worst = missing.argmax()
            warn_user(
                f"an ion has gone to a permittivity of {permittivities[worst]:.3g} without paying Born's "
                f"energy of about {missing[worst]:.2g} kT; give born_radii, or keep ions out"
            )


def missing_born_energy(
    charges: Array | float, radii: Array | float, permittivities: Array | float, solvent: float
) -> Array:
    """Return what real ions (e, Å) would pay to go from the permittivity `solvent` to other ones, in eV."""
    return charges**2 * (born_energy(radii, permittivities) - born_energy(radii, solvent))
