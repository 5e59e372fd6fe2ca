"""What Monte Carlo off the lattice and Maxwell dynamics share: spline charges, and all that they find round them."""

import numpy as np
from numpy.typing import ArrayLike

from integrators.base import FieldDynamics
from integrators.checkpoint import Checkpoint, Header, Numbers
from integrators.field import Environment, Field, LatticeCharges, LatticePlan, Smearing
from integrators.partners import excluded_partners
from integrators.short_range import Walls, read_wall_charges, read_walls
from maggs import MaggsCalculator
from maggs._checks import warn_user
from maggs._types import Array
from maggs._units import COULOMB
from maggs.media import Radii, parse_field, parse_radii, radii_of_atoms
from maggs.particles import ExclusionRows, parse_exclusions

USUAL_RADIUS = 2.0  # Å: for an estimate of the Born energy of an ion that has no size
WATER = 78.0
NOTABLE_BORN_ENERGY = 1.5  # kT


class SplineDynamics(FieldDynamics):
    """A subclass chooses a `LatticePlan`, and lays `_lattice` with it."""

    _lattice: LatticeCharges
    _ewald: MaggsCalculator | None = None
    _watches_points = False

    def _read_surroundings(
        self,
        born_radii: Radii,
        exclusions: ExclusionRows,
        applied_field: ArrayLike | None,
        walls: Walls = None,
        wall_charges: Walls = None,
    ) -> Array:
        """Return each atom's Born radius, for `_give_shells`."""
        atoms = self.atoms
        self._walls = read_walls(walls, self._lengths, self._cell.pbc)
        self._sheets = read_wall_charges(wall_charges, self._walls)
        self._applied_field = self._axes @ parse_field(applied_field)
        self._applied_field[np.abs(self._applied_field) < 1e-12 * np.abs(self._applied_field).max()] = 0
        self._excluded = excluded_partners(parse_exclusions(exclusions), len(atoms))
        self._born_rule, self._born_radii = parse_radii("born_radii", born_radii), np.zeros(1)
        if born_radii is None:
            return np.zeros(len(atoms))
        return radii_of_atoms("born_radii", self._born_rule, atoms.numbers, atoms.arrays.get("radii"))

    def _give_shells(self, particles: Array, radii: Array) -> None:
        """Radii that are new get new rows, so that no other particle changes."""
        self._born_radii = np.append(self._born_radii, np.setdiff1d(radii, self._born_radii))
        order = np.argsort(self._born_radii)
        particles["shell"] = order[np.searchsorted(self._born_radii[order], radii)]

    def get_coulomb_energy(self) -> float:
        """The electrostatic energy of the positions alone, in eV. It takes a global solve.

        In a uniform periodic medium it is an Ewald sum. Elsewhere it is the very energy that the moves follow.
        """
        self._follow_atoms()
        lattice = self._lattice
        if not (lattice.is_plain and len(self.atoms)):
            return lattice.coulomb_energy()
        if self._ewald is None:
            self._ewald = MaggsCalculator(1e-6, lattice.model.home_scale**-2, self._exclusion_rows())
        return float(self._ewald.get_potential_energy(self.atoms))

    def __getstate__(self) -> dict[str, object]:
        return super().__getstate__() | {"_ewald": None}

    @property
    def _field(self) -> Field:
        return self._lattice.field

    @property
    def _particles(self) -> Array:
        return self._lattice.particles

    def _node_charges(self) -> Array:
        return self._lattice.node_charges()

    def _watch_points(self, kT: float) -> None:
        """Warn once if a charge without a Born radius has gone where it should have paid dearly to go."""
        if self._watches_points:
            points = self._particles[self._particles["mobile"] & (self._particles["shell"] == 0)]
            scales, radii = points["scale"], np.where(points["radius"] > 0, points["radius"], USUAL_RADIUS)
            # A metal is no home for ions, so nothing above water's permittivity counts unless they are there.
            at_home = (scales**2).min(initial=max(self._lattice.model.home_scale**2, 1 / WATER))
            missing = COULOMB * points["charge"] ** 2 / (2 * radii * kT) * (scales**2 - at_home)
            if missing.max(initial=0) > NOTABLE_BORN_ENERGY:
                self._watches_points = False
                warn_user(
                    f"an ion has gone to a permittivity of {scales[missing.argmax()] ** -2:.3g} without paying Born's "
                    f"energy of about {missing.max():.2g} kT; give born_radii, or keep ions out"
                )

    def _environment(
        self, particles: Array, clearance: float = 0.0, obstacles: Array | None = None, bounds: Array | None = None
    ) -> Environment:
        """Made when it is needed, for it holds the user's map, which a pickle may have to leave behind."""
        bounds = self._bounds(particles) if bounds is None else bounds
        lengths, pbc = self._lengths.copy(), self._cell.pbc
        lengths[~pbc] = 2 * np.diff(bounds[~pbc])[:, 0] + lengths[pbc].min()
        net_charge = float(particles["charge"].sum())
        return Environment(
            self._permittivity,
            self._cell,
            self._axes,
            lengths,
            self._walls,
            bounds,
            np.zeros((0, 4)) if obstacles is None else obstacles,
            self._sheets,
            self._applied_field,
            self._born_radii,
            net_charge if abs(net_charge) > 1e-9 else 0.0,
            clearance,
        )

    def _bounds(self, particles: Array) -> Array:
        """The walls, widened to take in the nearest image of each fixed atom."""
        bounds, fixed = self._walls.copy(), particles["position"][~particles["mobile"]]
        for axis in np.flatnonzero(np.isfinite(bounds[:, 0])):
            places, period = fixed[:, axis], self._lengths[axis]
            if self._cell.pbc[axis]:
                places = places - period * np.round((places - bounds[axis].mean()) / period)
            bounds[axis] = places.min(initial=bounds[axis, 0]), places.max(initial=bounds[axis, 1])
        return bounds

    def _exclusion_rows(self) -> Array:
        rows = np.column_stack([self._excluded.owners, self._excluded.entries, self._excluded.scales])
        return rows[rows[:, 0] < rows[:, 1]]

    def _settings(self) -> Numbers:
        nothing = np.zeros(0)
        return {
            "pbc": nothing if self._cell.pbc.all() else self._cell.pbc,
            "wall_charges": self._sheets,
            "applied_field": self._applied_field if self._applied_field.any() else nothing,
            "exclusions": np.unique(self._exclusion_rows(), axis=0),
        }

    def _atom_settings(self, particles: Array) -> Numbers:
        radii = self._born_radii[particles["shell"]]
        return {
            "charges": particles["charge"],
            "constraints": particles["mobile"],
            "born_radii": radii[: len(radii) * radii.any()],
        }

    def _header(self) -> Header:
        spacing, (order, reach), layered = self._lattice.plan
        return {"plan": {"spacing": spacing, "order": order, "reach": reach, "layered": layered}}

    @staticmethod
    def _saved_plan(saved: Checkpoint) -> LatticePlan:
        plan = saved.header["plan"]
        return LatticePlan(plan["spacing"], Smearing(plan["order"], plan["reach"]), plan["layered"])

    def _take_flux(self, saved: Checkpoint) -> None:
        if (flux := saved.arrays["flux"]).shape != self._field.links.flux.shape:
            raise ValueError(
                f"{saved.path} is damaged: its flux must fit the lattice {self.grid.shape}, got {flux.shape}"
            )
        self._field.links.flux[:] = flux
