"""`Continuum`: a medium that is prepared once, and then gives its response to any charges."""

from __future__ import annotations  # keeps the signatures short in help()

from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from ase import Atoms
from numpy.typing import ArrayLike

from maggs._checks import warn_user
from maggs._types import Array
from maggs.media.charges import SplineCharges, unresolved_charges
from maggs.media.discrete import CompositeMedium, DiscreteMedium, History, SolvedField, Surroundings
from maggs.media.electrolyte import Electrolyte
from maggs.media.energy import reaction_of
from maggs.media.medium import Focus, Permittivity, Structure, read_medium, structure_of, without_fixed_maps
from maggs.media.planning import choose_lattice, without_tiles
from maggs.media.points import checked_charges, checked_points
from maggs.media.radii import Radii
from maggs.media.response import Response
from maggs.media.system import read_charges, read_geometry
from maggs.solvers import Solution


class Memory(NamedTuple):
    """All that a `Continuum` remembers of its solves. Neither part changes a result by more than the accuracy."""

    history: History = History()  # to start the next solve from
    has_warned: bool = False  # of a charge that the lattice cannot resolve


class Continuum:
    """A dielectric medium and its ions round given atoms, ready to be asked about any charges.

    The lattice, the surfaces and the solver's hierarchy are made once. They follow from the atoms' positions, radii and
    cell as they are now: later edits to the atoms change nothing.

    Args:
        atoms: they shape the medium. They need initial charges only if `solve` is to be called without any.
        permittivity: a `Cavity`, or a fixed map: a number, a 3D array spanning the cell, or a function of (x, y, z).
        electrolyte: mobile ions.
        spacing: of the lattice, in Å. A cavity gets 0.5, or less if a small system has atoms near its surface. A
            function gets 0.5, and an array its own.
        padding: how far the maps reach beyond the atoms along an open axis, in Å. In a fixed map the lattice has its
            full spacing that far out, so charges may lie anywhere within it.
        focus: the atoms of a ligand or a site, as indices or a mask. The lattice then has the full `spacing` only
            within 5 Å of them, and about 1 Å in the rest of the cavity.
        born_radii, applied_field, accuracy, method: as in `MaggsCalculator`.

    Example:
        >>> medium = Continuum(Atoms("Na"), Cavity(radii=3.0, solute=1.0))
        >>> round(medium.solve([1.0]).energy, 2)  # Born's energy, in eV
        -2.37
    """

    _memory: Memory
    _warns_once = False  # or else at each solve whose charges call for it
    _own_charges: Array | None = None  # the atoms' initial ones
    _why_no_charges = "the atoms have none"

    def __init__(
        self,
        atoms: Atoms,
        permittivity: Permittivity,
        electrolyte: Electrolyte | None = None,
        spacing: float | None = None,
        *,
        padding: float = 10.0,
        born_radii: Radii = None,
        applied_field: ArrayLike | None = None,
        accuracy: float = 1e-4,
        method: str = "auto",
        focus: Focus = None,
    ) -> None:
        medium = read_medium(
            permittivity,
            electrolyte,
            spacing,
            padding=padding,
            born_radii=born_radii,
            applied_field=applied_field,
            accuracy=accuracy,
            method=method,
            focus=focus,
        )
        structure = structure_of(read_geometry(atoms), medium)
        # A cavity holds all charges that it can resolve, and needs no room for others.
        lattice = choose_lattice(medium, structure, room=0.0 if medium.cavity else medium.padding)
        self._prepare(Surroundings(medium, lattice), structure, Memory())
        try:
            self._own_charges = read_charges(atoms).copy()
        except ValueError as lack:
            self._why_no_charges = str(lack)

    @property
    def spacing(self) -> float:
        """The lattice spacing that was given or chosen, in Å. To fill a cell, nodes may lie a little closer."""
        return float(self._medium.surroundings.lattice.spacing.max())

    def solve(self, charges: ArrayLike | None = None, points: ArrayLike | None = None) -> Response:
        """The medium's response. The solve starts from the last one, so similar charges take less time.

        Args:
            charges: in e, one for each point. The default is the atoms' initial charges.
            points: where they lie, (n, 3), in Å, on or off the atoms. The default is on the atoms.
        """
        spline_charges = self._read(charges, points)
        if isinstance(self._medium, CompositeMedium) and spline_charges.sites.is_far.any():
            if self._medium.nodes.solute_depth:
                warn_user(
                    f"point {spline_charges.sites.is_far.argmax()} lies too far out in the solvent for a focus, so "
                    "this solve is fine all over, and its energy does not compare with the others'; see potential_at"
                )
            return self._on_plain_lattice.solve(spline_charges.values, points)  # The tiles are only round the atoms.
        places = spline_charges.sites.indices
        background = self._medium.background_for(float(spline_charges.values.sum()))
        history, has_warned = self._memory

        def solve_field(node_charges: Array, known: Array | None) -> SolvedField:
            nonlocal history
            if self._medium.unbalanced_charge is not None:
                node_charges += self._medium.unbalanced_charge
            if known is not None:
                known /= self._medium.description.energy_unit
            field = self._solver.solve(
                node_charges, background, self._medium.accessibility, history.guess(places, known)
            )
            history = history.after(places, field.solution, known)
            return field

        warning = None if has_warned and self._warns_once else unresolved_charges(spline_charges)
        if warning is not None:
            warn_user(warning)
            has_warned = True
        response = Response(reaction_of(spline_charges, solve_field), has_warned)
        self._memory = Memory(history, has_warned)  # the only change, and the last step: a failed solve leaves none
        return response

    def _prepare(self, surroundings: Surroundings, structure: Structure, memory: Memory) -> None:
        kind = CompositeMedium if surroundings.lattice.tiles else DiscreteMedium
        self._medium = kind(surroundings, structure)
        self._solver = self._medium.make_solver()
        self._memory = memory._replace(history=memory.history.on(self._medium.nodes))

    @cached_property
    def _on_plain_lattice(self) -> Continuum:
        """For charges beyond a composite lattice's tiles. It has a memory of its own."""
        twin = _without_tiles(self._medium, has_warned=False)
        twin._warns_once = self._warns_once
        return twin

    def _read(self, charges: ArrayLike | None, points: ArrayLike | None) -> SplineCharges:
        """Check the arguments of `solve`."""
        if charges is None:
            if self._own_charges is None:
                raise ValueError(f"charges must be given, got None, and {self._why_no_charges}")
            charges = self._own_charges
        if points is None:
            values = checked_charges(charges, len(self._medium.structure.positions), "atoms")
            return SplineCharges(self._medium, values, None)
        points = checked_points(points, self._medium.box)
        return SplineCharges(self._medium, checked_charges(charges, len(points), "points"), points)


def continuum_in(surroundings: Surroundings, structure: Structure, memory: Memory) -> Continuum:
    """A continuum on a lattice that the caller has chosen, and whose fixed maps may have served other atoms before.

    It is one of a series for the same atoms, so it does not repeat a warning that the `memory` has had.
    """
    continuum = Continuum.__new__(Continuum)
    continuum._warns_once = True
    continuum._prepare(surroundings, structure, memory)
    return continuum


def memory_of(continuum: Continuum) -> Memory:
    """What a continuum for the atoms' next step can take over."""
    return continuum._memory


def response_of_part(whole: Response, part: Array) -> Response:
    """The response to some of the atoms alone, with their charges, on the lattice of the `whole`. `part` is a mask."""
    charges = whole._reaction.charges
    memory = Memory(History(charges.medium.nodes, whole._reaction.field.solution), whole._has_warned)
    continuum = continuum_in(charges.medium.surroundings, charges.medium.structure.only(part), memory)
    return continuum.solve(np.compress(part, charges.values))


def response_in_bulk(whole: Response, part: Array) -> Response:
    """The same, but far from any membrane: in the plain solvent, on nodes that lie where those of the `whole` do."""
    charges = whole._reaction.charges
    lattice, medium = charges.medium.surroundings.lattice, charges.medium.description
    if medium.permittivity.number is not None and medium.accessibility is None:
        return response_of_part(whole, part)
    in_bulk = replace(without_fixed_maps(medium), spacing=float(lattice.spacing[0]), focus=None)
    structure = charges.medium.structure.only(part)
    surroundings = Surroundings(in_bulk, choose_lattice(in_bulk, structure))
    continuum = continuum_in(surroundings, structure, Memory(has_warned=whole._has_warned))
    return continuum.solve(np.compress(part, charges.values))


def plain_solution(response: Response) -> Solution:
    """The minimiser's result for charges on the atoms. Its arrays are copies, since the response still reads its own.

    It has the form that users know, so what was solved on a composite lattice is solved again on the plain one.
    """
    charges, own = response._reaction.charges, response._reaction.field.solution
    if not isinstance(own, Solution):
        return plain_solution(_without_tiles(charges.medium, has_warned=True).solve(charges.values))
    arrays = {name: getattr(own, name).copy() for name in ("potential", "displacement", "concentrations")}
    return replace(own, **arrays)


def _without_tiles(medium: DiscreteMedium, has_warned: bool) -> Continuum:
    surroundings = Surroundings(medium.description, without_tiles(medium.surroundings.lattice))
    return continuum_in(surroundings, medium.structure, Memory(has_warned=has_warned))
