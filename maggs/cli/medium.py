"""The options of `maggs solve` that describe the solvent."""

import argparse
from collections import Counter
from dataclasses import dataclass

import numpy as np
from ase import Atoms
from ase.cell import Cell

from maggs._checks import finite_number, positive_number, tell_user
from maggs._types import Array
from maggs._units import KJ_PER_MOL
from maggs.media import Cavity, DielectricSlab, Electrolyte, MapLike

_MOST_MOLAR, _LEAST_KELVIN = 20.0, 150.0


def add_medium_arguments(parser: argparse.ArgumentParser) -> None:
    medium = parser.add_argument_group("medium").add_argument
    medium("--solute", type=float, default=2.0, metavar="EPS", help="permittivity inside (default: %(default)s)")
    medium("--solvent", type=float, default=78.54, metavar="EPS", help="permittivity outside (default: %(default)s)")
    medium(
        "--surface", choices=("molecular", "smooth"), default="molecular", help="the boundary (default: %(default)s)"
    )
    medium("--probe", type=float, default=1.4, metavar="Å", help="solvent radius (default: %(default)s)")
    medium(
        "--surface-tension",
        type=float,
        default=0.0,
        metavar="GAMMA",
        help="the nonpolar term, in kJ/mol for each Å² of accessible area, such as 0.021 (default: none)",
    )
    ions = parser.add_argument_group("ions").add_argument
    ions("--salt", type=float, default=0.0, metavar="MOL/L", help="concentration of a 1:1 salt (default: none)")
    ions(
        "--ion",
        type=float,
        nargs=2,
        action="append",
        default=[],
        metavar=("CHARGE", "MOL/L"),
        help="one ion of any other salt: --ion 2 0.01 --ion -1 0.02 is MgCl2",
    )
    ions("--ion-radius", type=float, default=2.0, metavar="Å", help="radius of all ions (default: %(default)s)")
    ions("--temperature", type=float, default=298.15, metavar="K", help="also for kT/e (default: %(default)s)")
    ions("--linear", action="store_true", help="use the linearised Poisson-Boltzmann equation")
    membrane = parser.add_argument_group("membrane (a layer across z, closed to ions)").add_argument
    membrane("--membrane", type=float, metavar="Å", help="its thickness (default: none)")
    membrane("--membrane-center", type=float, metavar="Z", help="its middle, in the file's coordinates (default: 0)")
    membrane("--membrane-permittivity", type=float, metavar="EPS", help="(default: 2)")
    membrane("--pore", type=float, metavar="Å", help="radius of a hole full of solvent, about the structure's middle")


def electrolyte_of(options: argparse.Namespace) -> Electrolyte | None:
    salt = positive_number("--salt", options.salt, or_zero=True)
    ions = Counter({1.0: salt, -1.0: salt})
    for valence, molar in options.ion:
        ions[finite_number("--ion", valence)] += positive_number("the concentration of --ion", molar, or_zero=True)  # type: ignore[assignment]
    net = sum(valence * molar for valence, molar in ions.items())
    if abs(net) > 1e-9 * sum(ions.values()):
        raise ValueError(f"--ion must make a neutral salt, got a net charge of {net:g} mol/L; add the counter-ion")
    if max(ions.values()) > _MOST_MOLAR:
        tell_user(f"--salt and --ion are in mol/L, and {max(ions.values()):g} is more than water holds; was it mmol/L?")
    if 0 < options.temperature < _LEAST_KELVIN:
        tell_user(f"--temperature is in K, and {options.temperature:g} is very cold; was it °C?")
    return Electrolyte(+ions, options.temperature, options.ion_radius, options.linear) if +ions else None


def cavity_of(options: argparse.Namespace, atoms: Atoms, shift: Array) -> Cavity:
    """For atoms that are `shift` from where their file has them."""
    tension = finite_number("--surface-tension", options.surface_tension) * KJ_PER_MOL
    solvent = _solvent(options, atoms, shift)
    return Cavity(None, options.solute, solvent, options.surface, options.probe, surface_tension=tension)


@dataclass(frozen=True)
class _Pierced:
    membrane: DielectricSlab
    middle: Array
    radius: float
    periods: Array  # the cell's vectors, and zero for open axes

    def __call__(self, x: Array, y: Array, z: Array) -> Array:
        offsets = np.stack(np.broadcast_arrays(x, y, z), axis=-1) - (*self.middle[:2], self.membrane.center)
        if self.periods.any():
            offsets -= np.round(offsets @ np.linalg.inv(Cell(self.periods).complete())) @ self.periods
        x, y, z = np.moveaxis(offsets, -1, 0)
        return np.where(
            np.hypot(x, y) < self.radius, self.membrane.outside, self.membrane(x, y, z + self.membrane.center)
        )


def _solvent(options: argparse.Namespace, atoms: Atoms, shift: Array) -> MapLike:
    centre, inside, pore = options.membrane_center, options.membrane_permittivity, options.pore
    if options.membrane is None:
        if (centre, inside, pore) != (None, None, None):
            raise ValueError("--membrane-center, --membrane-permittivity and --pore need --membrane, got none")
        return float(options.solvent)
    membrane = DielectricSlab(
        finite_number("--membrane-center", centre or 0.0) + shift[2],
        positive_number("--membrane", options.membrane),
        2.0 if inside is None else positive_number("--membrane-permittivity", inside),
        positive_number("--solvent", options.solvent),
    )
    heights = np.abs(atoms.positions[:, 2] - membrane.center)
    if centre is None and heights.min() > membrane.thickness / 2 + 5:
        tell_user("the membrane lies at z = 0, far from the structure; move it with --membrane-center")
    if pore is None:
        return membrane
    spanning = atoms.positions[heights <= max(membrane.thickness / 2, heights.min())]
    return _Pierced(
        membrane, spanning.mean(axis=0), positive_number("--pore", pore), atoms.cell.array * atoms.pbc[:, None]
    )
