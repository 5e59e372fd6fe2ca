"""The user's electrostatic arguments to Monte Carlo off the lattice and to Maxwell dynamics, as one checked value."""

import dataclasses
from collections.abc import Mapping
from typing import Self

import numpy as np
from ase import Atoms
from numpy.typing import ArrayLike

from integrators.checkpoint import Checkpoint, Numbers
from integrators.field import Environment
from integrators.images import Images, read_images
from integrators.obstacles import Obstacles, Shapes, read_obstacles
from integrators.partners import Partners, excluded_partners
from integrators.plates import Plates, Voltage, read_plates
from integrators.short_range import Walls, read_wall_charges, read_walls
from integrators.space import Space
from maggs._types import Array
from maggs.media import Radii, as_fixed_map, parse_field, parse_radii, radii_of_atoms
from maggs.particles import ExclusionRows, parse_exclusions

_NEUTRAL_WITHIN = 1e-9  # e
_LARGEST_ION = 5.0  # Å: such a Born radius is allowed in any cell
_FIELD_ROUND_OFF = 1e-12  # A component of the applied field below this share of the largest counts as zero.


@dataclasses.dataclass(frozen=True)
class Conditions:
    """All that sets the electrostatic energy of given charges. Vectors run along the cell's own axes.

    A charge with a Born radius is a *shell*, and one without is a *point*.
    """

    space: Space
    walls: Array  # (3, 2), Å: the low and the high wall along each axis, or ∓∞
    obstacles: Obstacles
    sheets: Array  # (sheets, 3): the charged walls, as rows of axis, place (Å) and e/Å²
    applied_field: Array  # (3,), V/Å
    excluded: Partners  # the pairs whose Coulomb term is removed or scaled
    born_rule: Radii  # the argument `born_radii`
    born_radii: Array  # (radii,), Å: each once, with zero first. A particle's `shell` is its index here.
    plates: Plates | None = None  # if a pair of the walls is metal
    images: Images | None = None  # of curved boundaries, if they stand in for the map

    @property
    def has_hard_surfaces(self) -> bool:
        """Whether there are any walls or obstacles."""
        return len(self.obstacles.rows) > 0 or bool(np.isfinite(self.walls).any())

    def of_saved_run(self, saved: Checkpoint, space: Space) -> Self:
        """Return the conditions in which a saved run goes on: in its `space`, and with its own images or with none."""
        return dataclasses.replace(self, space=space, images=read_images(saved.arrays))

    def state_to_save(self) -> Numbers:
        """Return what spares a resumed run the work of setting up."""
        return {} if self.images is None else self.images.arrays_to_save()

    def radii_of(self, atoms: Atoms) -> Array:
        """Return the Born radius that the user's rule gives each atom: (atoms,) in Å."""
        if self.born_rule is None:
            return np.zeros(len(atoms))
        return radii_of_atoms("born_radii", self.born_rule, atoms.numbers, atoms.arrays.get("radii"))

    def with_shells(self, particles: Array, radii: Array) -> Self:
        """Set each particle's `shell` for its Born radius, and return conditions that list all those radii.

        New radii go last, so that no other particle changes.
        """
        largest = max(self.space.lengths[self.space.cell.pbc].min() / 2, _LARGEST_ION)
        if radii.max(initial=0) > largest:
            source = particles["source"][radii.argmax()]
            name = f"atom {source}" if source >= 0 else "a new ion"
            raise ValueError(
                f"born_radii must be in Å, and at most {largest:g} for a shell to fit into the cell, "
                f"got {radii.max():g} for {name}"
            )
        born_radii = np.append(self.born_radii, np.setdiff1d(radii, self.born_radii))
        order = np.argsort(born_radii)
        ranks = np.searchsorted(born_radii[order], radii)
        particles["shell"] = order[ranks]
        return dataclasses.replace(self, born_radii=born_radii)

    def require_same_radii(self, atoms: Atoms, particles: Array) -> None:
        """Refuse atoms whose `arrays["radii"]` have changed, where a mapping left their Born radii to that array."""
        if not isinstance(self.born_rule, Mapping):
            return
        permanent = particles[particles["species"] < 0]  # They come first.
        stored = atoms.arrays.get("radii")
        stored = None if stored is None else stored[: len(permanent)]
        radii = radii_of_atoms("born_radii", self.born_rule, permanent["element"], stored)
        old_radii = self.born_radii[permanent["shell"]]
        changed = np.flatnonzero(radii != old_radii)
        if len(changed):
            atom = changed[0]
            raise ValueError(
                f"the Born radii must stay as they were, got {radii[atom]:g} Å in place of {old_radii[atom]:g} Å for "
                f"atom {atom}; make a new integrator"
            )

    def environment(
        self, particles: Array, clearance: float = 0.0, cores: Array | None = None, bounds: Array | None = None
    ) -> Environment:
        """Gather all that a lattice is laid in. The arguments are the fields of `Environment`.

        It is made when it is needed and not kept, for it holds the user's map, which a pickle may have to leave behind.
        """
        space = self.space
        if bounds is None:
            bounds = self.bounds(particles)
        if cores is None:
            cores = np.zeros((0, 4))
        permittivity, applied_field = space.permittivity, self.applied_field
        if self.images is not None:
            permittivity, applied_field = as_fixed_map("permittivity", self.images.solvent), self.images.plain_field
        # An open axis gets a period that is long enough to keep the atoms from all their images.
        is_open = ~space.cell.pbc
        lengths = space.lengths.copy()
        thickness = bounds[is_open, 1] - bounds[is_open, 0]
        lengths[is_open] = 2 * thickness + lengths[~is_open].min()
        net_charge = float(particles["charge"].sum())
        environment = Environment(
            permittivity,
            space.cell,
            space.axes,
            lengths,
            self.walls,
            bounds,
            cores,
            self.obstacles,
            self.sheets,
            applied_field,
            self.born_radii,
            net_charge if abs(net_charge) > _NEUTRAL_WITHIN else 0.0,
            clearance,
            self.images,
        )
        if self.plates is None:
            return environment
        self.plates.refuse_charges_in_the_metal(particles)
        lengths[self.plates.axis] = self.plates.period
        return dataclasses.replace(
            environment,
            permittivity=self.plates.permittivity(space),
            cell=self.plates.periodic_cell(space),
            lengths=lengths,
            sheets=self.plates.neutralising_sheet(environment.net_charge),
            applied_field=self.plates.mean_field(),
            plates=self.plates,
        )

    def bounds(self, particles: Array) -> Array:
        """Return (3, 2), in Å: the walls, widened to take in the nearest image of each fixed atom.

        Metal walls are not widened, since no charge lies behind them.
        """
        bounds = self.walls.copy()
        fixed_positions = particles["position"][~particles["mobile"]]
        for axis in np.flatnonzero(np.isfinite(bounds[:, 0])):
            if self.plates is not None and axis == self.plates.axis:
                continue
            low, high = self.walls[axis]
            heights = fixed_positions[:, axis]
            if self.space.cell.pbc[axis]:
                period = self.space.lengths[axis]
                middle = (low + high) / 2
                heights = heights - period * np.round((heights - middle) / period)
            bounds[axis] = (heights.min(initial=low), heights.max(initial=high))
        return bounds

    def exclusion_rows(self) -> Array:
        """Return (pairs, 3): each excluded pair once, as a row (i, j, scale) with i < j."""
        rows = np.column_stack([self.excluded.owners, self.excluded.entries, self.excluded.scales])
        return rows[rows[:, 0] < rows[:, 1]]

    def settings(self, particles: Array) -> Numbers:
        """Return what a checkpoint of these particles must agree on. What version 1 lacked is empty by default."""
        empty = np.zeros(0)
        pbc = self.space.cell.pbc
        radii = self.born_radii[particles["shell"]]
        return {
            "charges": particles["charge"],
            "constraints": particles["mobile"],
            "born_radii": radii if radii.any() else empty,
            "pbc": empty if pbc.all() else pbc,
            "wall_charges": self.sheets,
            "voltage": empty if self.plates is None else np.array([self.plates.axis, self.plates.voltage]),
            "obstacles": self.obstacles.rows,
            "applied_field": self.applied_field if self.applied_field.any() else empty,
            "exclusions": np.unique(self.exclusion_rows(), axis=0),
        }


def read_conditions(
    space: Space,
    atoms: Atoms,
    particles: Array,
    born_radii: Radii,
    exclusions: ExclusionRows,
    applied_field: ArrayLike | None,
    walls: Walls,
    wall_charges: Walls,
    obstacles: Shapes,
    voltage: Voltage,
) -> Conditions:
    """Check these arguments of an integrator, and give the `particles` their shells."""
    wall_places = read_walls(walls, space.lengths, space.cell.pbc)
    plates = read_plates(voltage, wall_places, space, particles)
    repeats = space.cell.pbc.copy()
    if plates is not None:
        repeats[plates.axis] = False  # Nothing reaches through a metal wall.
    conditions = Conditions(
        space=space,
        walls=wall_places,
        obstacles=read_obstacles(obstacles, space.axes, space.lengths, repeats),
        sheets=read_wall_charges(wall_charges, wall_places),
        applied_field=_field_along_axes(parse_field(applied_field), space),
        excluded=excluded_partners(parse_exclusions(exclusions), len(atoms)),
        born_rule=parse_radii("born_radii", born_radii),
        born_radii=np.zeros(1),
        plates=plates,
    )
    if plates is not None and (len(conditions.sheets) or conditions.applied_field.any()):
        other = "wall_charges" if len(conditions.sheets) else "applied_field"
        raise ValueError(
            f"metal walls set their own charge and field, so {other} must be left out, got it with voltage"
        )
    return conditions.with_shells(particles, conditions.radii_of(atoms))


def _field_along_axes(cartesian: Array, space: Space) -> Array:
    """Return an applied field's components along the cell's axes, without the round-off of that rotation."""
    components = space.axes @ cartesian
    sizes = np.abs(components)
    components[sizes < _FIELD_ROUND_OFF * sizes.max()] = 0
    return components
