"""What Monte Carlo off the lattice and Maxwell dynamics share: spline charges, and all that they find round them."""

import numpy as np
from ase.data import chemical_symbols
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

# For the warnings about charges without a Born radius, which pay nothing to enter a low permittivity.
USUAL_RADIUS = 2.0  # Å: for an estimate of the Born energy of an ion that has no size
WATER_PERMITTIVITY = 78.0
NOTABLE_BORN_ENERGY = 1.5  # kT

_EWALD_ACCURACY = 1e-6  # of the Coulomb energy in a uniform periodic medium, as the `accuracy` of `MaggsCalculator`
_NEUTRAL_WITHIN = 1e-9  # e
_FIELD_ROUND_OFF = 1e-12  # A component of the applied field below this share of the largest counts as zero.


class SplineDynamics(FieldDynamics):
    """An integrator whose charges move freely, and are spread over the nearest nodes by B-splines.

    A subclass chooses a `LatticePlan`, and lays `_lattice` with it.

    A charge with a Born radius is a *shell*, and one without is a *point*. `_born_radii` holds each radius once, with
    zero first, and a particle's `shell` is its index there.
    """

    _lattice: LatticeCharges
    _ewald: MaggsCalculator | None = None  # made when the Coulomb energy is first asked for
    _watches_points = False  # whether `_watch_points` is still to warn

    def _read_surroundings(
        self,
        born_radii: Radii,
        exclusions: ExclusionRows,
        applied_field: ArrayLike | None,
        walls: Walls = None,
        wall_charges: Walls = None,
    ) -> Array:
        """Check and keep these arguments. Return each atom's Born radius in Å, for `_give_shells`."""
        atoms = self.atoms
        self._walls = read_walls(walls, self._lengths, self._cell.pbc)
        self._sheets = read_wall_charges(wall_charges, self._walls)
        self._applied_field = self._field_along_axes(parse_field(applied_field))
        self._excluded = excluded_partners(parse_exclusions(exclusions), len(atoms))
        self._born_rule = parse_radii("born_radii", born_radii)
        self._born_radii = np.zeros(1)
        if born_radii is None:
            return np.zeros(len(atoms))
        return radii_of_atoms("born_radii", self._born_rule, atoms.numbers, atoms.arrays.get("radii"))

    def _require_same_system(self) -> None:
        """Also refuse other elements, since the pair terms, the cores and the Born radii were chosen by element."""
        super()._require_same_system()
        elements = self._particles["element"]
        changed = np.flatnonzero(self.atoms.numbers != elements)
        if len(changed):
            atom = changed[0]
            raise ValueError(
                f"the elements must stay as they were, got {self.atoms.symbols[atom]} in place of "
                f"{chemical_symbols[elements[atom]]} for atom {atom}; make a new integrator"
            )

    def _field_along_axes(self, cartesian: Array) -> Array:
        """Return an applied field's components along the cell's axes, without the round-off of that rotation."""
        components = self._axes @ cartesian
        sizes = np.abs(components)
        components[sizes < _FIELD_ROUND_OFF * sizes.max()] = 0
        return components

    def _give_shells(self, particles: Array, radii: Array) -> None:
        """Give each particle the `shell` of its Born radius. New radii go last, so that no other particle changes."""
        new_radii = np.setdiff1d(radii, self._born_radii)
        self._born_radii = np.append(self._born_radii, new_radii)
        order = np.argsort(self._born_radii)
        ranks = np.searchsorted(self._born_radii[order], radii)
        particles["shell"] = order[ranks]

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
            self._ewald = MaggsCalculator(_EWALD_ACCURACY, permittivity, self._exclusion_rows())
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
        """Warn once if a charge without a Born radius has gone where it should have paid dearly to go.

        The energy that it did not pay is Born's, COULOMB q²/(2a) × (1/ε − 1/ε of the solvent), for its radius a.
        """
        if not self._watches_points:
            return
        particles = self._particles
        points = particles[particles["mobile"] & (particles["shell"] == 0)]
        radii = np.where(points["radius"] > 0, points["radius"], USUAL_RADIUS)
        inverse_permittivities = points["scale"] ** 2
        # A metal is no solvent for ions, so nothing above water's permittivity counts unless they are there.
        solvent_inverse = max(self._lattice.model.home_scale**2, 1 / WATER_PERMITTIVITY)
        solvent_inverse = inverse_permittivities.min(initial=solvent_inverse)
        missing = COULOMB * points["charge"] ** 2 / (2 * radii * kT) * (inverse_permittivities - solvent_inverse)
        if missing.max(initial=0) > NOTABLE_BORN_ENERGY:
            self._watches_points = False
            worst = missing.argmax()
            warn_user(
                f"an ion has gone to a permittivity of {points['scale'][worst] ** -2:.3g} without paying Born's "
                f"energy of about {missing[worst]:.2g} kT; give born_radii, or keep ions out"
            )

    def _environment(
        self, particles: Array, clearance: float = 0.0, obstacles: Array | None = None, bounds: Array | None = None
    ) -> Environment:
        """Gather all that a lattice is laid in. The arguments are the fields of `Environment`.

        It is made when it is needed and not kept, for it holds the user's map, which a pickle may have to leave behind.
        """
        if bounds is None:
            bounds = self._bounds(particles)
        if obstacles is None:
            obstacles = np.zeros((0, 4))
        # An open axis gets a period that is long enough to keep the atoms from all their images.
        is_open = ~self._cell.pbc
        lengths = self._lengths.copy()
        thickness = bounds[is_open, 1] - bounds[is_open, 0]
        lengths[is_open] = 2 * thickness + lengths[~is_open].min()
        net_charge = float(particles["charge"].sum())
        return Environment(
            self._permittivity,
            self._cell,
            self._axes,
            lengths,
            self._walls,
            bounds,
            obstacles,
            self._sheets,
            self._applied_field,
            self._born_radii,
            net_charge if abs(net_charge) > _NEUTRAL_WITHIN else 0.0,
            clearance,
        )

    def _bounds(self, particles: Array) -> Array:
        """Return (3, 2), in Å: the walls, widened to take in the nearest image of each fixed atom."""
        bounds = self._walls.copy()
        fixed_positions = particles["position"][~particles["mobile"]]
        for axis in np.flatnonzero(np.isfinite(bounds[:, 0])):
            low, high = self._walls[axis]
            heights = fixed_positions[:, axis]
            if self._cell.pbc[axis]:
                period = self._lengths[axis]
                middle = (low + high) / 2
                heights = heights - period * np.round((heights - middle) / period)
            bounds[axis] = (heights.min(initial=low), heights.max(initial=high))
        return bounds

    def _exclusion_rows(self) -> Array:
        """Return (pairs, 3): each excluded pair once, as a row (i, j, scale) with i < j."""
        rows = np.column_stack([self._excluded.owners, self._excluded.entries, self._excluded.scales])
        return rows[rows[:, 0] < rows[:, 1]]

    def _settings(self) -> Numbers:
        """Return the settings of the surroundings. Version 1 lacked them, so each is empty at its default."""
        empty = np.zeros(0)
        return {
            "pbc": empty if self._cell.pbc.all() else self._cell.pbc,
            "wall_charges": self._sheets,
            "applied_field": self._applied_field if self._applied_field.any() else empty,
            "exclusions": np.unique(self._exclusion_rows(), axis=0),
        }

    def _atom_settings(self, particles: Array) -> Numbers:
        """Return the settings that have a value for each of these particles, for a subclass to add to `_settings`."""
        radii = self._born_radii[particles["shell"]]
        return {
            "charges": particles["charge"],
            "constraints": particles["mobile"],
            "born_radii": radii if radii.any() else np.zeros(0),
        }

    def _header(self) -> Header:
        """Save the plan of the lattice, so that a resumed run lays the same one."""
        spacing, (order, reach), layered = self._lattice.plan
        return {"plan": {"spacing": spacing, "order": order, "reach": reach, "layered": layered}}

    @staticmethod
    def _saved_plan(saved: Checkpoint) -> LatticePlan:
        """Read back the plan that `_header` saved."""
        plan = saved.header["plan"]
        return LatticePlan(plan["spacing"], Smearing(plan["order"], plan["reach"]), plan["layered"])

    def _take_flux(self, saved: Checkpoint) -> None:
        """Copy a checkpoint's flux onto the lattice that has been laid for it."""
        flux = saved.arrays["flux"]
        if flux.shape != self._field.links.flux.shape:
            raise ValueError(
                f"{saved.path} is damaged: its flux must fit the lattice {self.grid.shape}, got {flux.shape}"
            )
        self._field.links.flux[:] = flux
