"""The options of `maggs solve` and `maggs binding` that describe the solvent."""

import argparse
from dataclasses import replace

import numpy as np
from ase import Atoms

from maggs._checks import finite_number, positive_number, tell_user
from maggs._types import Array
from maggs._units import KJ_PER_MOL
from maggs.media import Cavity, DielectricSlab, Electrolyte, missed_channel

_MOST_MOLAR, _LEAST_KELVIN = 20.0, 150.0  # beyond these, the user has probably meant another unit
_MEMBRANE_PERMITTIVITY = 2.0
_FAR_FROM_MEMBRANE = 5.0  # Å


def add_medium_arguments(
    parser: argparse.ArgumentParser, solute: float | None, surface_tension: float = 0.0
) -> argparse._ArgumentGroup:
    """With these defaults. Return the membrane's group of options, to which a command adds its own."""
    medium = parser.add_argument_group("medium").add_argument
    usual = solute or "2, or 1 for a density"
    medium("--solute", type=float, default=solute, metavar="EPS", help=f"permittivity inside (default: {usual})")
    medium("--solvent", type=float, default=78.54, metavar="EPS", help="permittivity outside (default: %(default)s)")
    medium(
        "--surface", choices=("molecular", "smooth"), default="molecular", help="the boundary (default: %(default)s)"
    )
    medium("--probe", type=float, default=1.4, metavar="Å", help="solvent radius (default: %(default)s)")
    medium(
        "--surface-tension",
        type=float,
        default=surface_tension,
        metavar="GAMMA",
        help="the nonpolar term, in kJ/mol for each Å² of accessible area, such as 0.021 (default: %(default)s)",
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
    ions(
        "--valence-radius",
        type=float,
        nargs=2,
        action="append",
        default=[],
        metavar=("CHARGE", "Å"),
        help="another radius for the ions of one charge: --valence-radius 2 3.0",
    )
    ions(
        "--ion-size", type=float, metavar="Å", help="edge of the site that an ion takes, after Bikerman (default: none)"
    )
    ions("--temperature", type=float, default=298.15, metavar="K", help="also for kT/e (default: %(default)s)")
    ions("--linear", action="store_true", help="use the linearised Poisson-Boltzmann equation")
    group = parser.add_argument_group("membrane (a layer across z, closed to ions)")
    membrane = group.add_argument
    membrane("--membrane", type=float, metavar="Å", help="its thickness (default: none)")
    membrane("--membrane-center", type=float, metavar="Z", help="its middle, in the file's coordinates (default: 0)")
    membrane("--membrane-permittivity", type=float, metavar="EPS", help="(default: 2)")
    membrane("--pore", type=float, metavar="Å", help="radius of a hole full of solvent, about the structure's middle")
    membrane(
        "--pore-center", type=float, nargs=2, metavar=("X", "Y"), help="pin the hole here, in the file's coordinates"
    )
    return group


def electrolyte_of(options: argparse.Namespace) -> Electrolyte | None:
    """The ions of --salt and of every --ion together, or None if there are none."""
    salt = positive_number("--salt", options.salt, or_zero=True)
    concentrations = {1.0: salt, -1.0: salt}
    for given_valence, given_molar in options.ion:
        valence = finite_number("--ion", given_valence)
        molar = positive_number("the concentration of --ion", given_molar, or_zero=True)
        concentrations[valence] = concentrations.get(valence, 0.0) + molar

    net_charge = sum(valence * molar for valence, molar in concentrations.items())
    if abs(net_charge) > 1e-9 * sum(concentrations.values()):
        raise ValueError(
            f"--ion must make a neutral salt, got a net charge of {net_charge:g} mol/L; add the counter-ion"
        )
    highest = max(concentrations.values())
    if highest > _MOST_MOLAR:
        tell_user(f"--salt and --ion are in mol/L, and {highest:g} is more than water holds; was it mmol/L?")
    if 0 < options.temperature < _LEAST_KELVIN:
        tell_user(f"--temperature is in K, and {options.temperature:g} is very cold; was it °C?")

    present = {valence: molar for valence, molar in concentrations.items() if molar}
    radii = dict.fromkeys(present, options.ion_radius)
    for valence, radius in options.valence_radius:
        if valence not in present:
            raise ValueError(f"--valence-radius must name the charge of an ion of --salt or --ion, got {valence:g}")
        radii[valence] = positive_number("--valence-radius", radius, or_zero=True)
    if not present:
        if options.ion_size:
            raise ValueError("--ion-size needs --salt or --ion, got no salt")
        return None
    return Electrolyte(present, options.temperature, radii, options.linear, ion_size=options.ion_size)


def cavity_of(options: argparse.Namespace, membrane: DielectricSlab | None) -> Cavity:
    tension = finite_number("--surface-tension", options.surface_tension) * KJ_PER_MOL
    solvent = membrane or float(options.solvent)
    return Cavity(None, options.solute, solvent, options.surface, options.probe, surface_tension=tension)


def membrane_of(options: argparse.Namespace) -> DielectricSlab | None:
    """In the file's coordinates. Without --pore-center, any pore is yet to be put in its place."""
    if options.pore is None and (options.pore_center or options.pore_on):
        raise ValueError("--pore-center and --pore-on need --pore, got none")
    if options.pore_center and options.pore_on:
        raise ValueError("give --pore-center or --pore-on, got both")
    if options.membrane is None:
        if (options.membrane_center, options.membrane_permittivity, options.pore) != (None, None, None):
            raise ValueError("--membrane-center, --membrane-permittivity and --pore need --membrane, got none")
        return None
    inside = _MEMBRANE_PERMITTIVITY
    if options.membrane_permittivity is not None:
        inside = positive_number("--membrane-permittivity", options.membrane_permittivity)
    return DielectricSlab(
        center=finite_number("--membrane-center", options.membrane_center or 0.0),
        thickness=positive_number("--membrane", options.membrane),
        inside=inside,
        outside=positive_number("--solvent", options.solvent),
        pore_radius=0.0 if options.pore is None else positive_number("--pore", options.pore),
        pore_center=options.pore_center or (0.0, 0.0),
    )


def membrane_round(
    options: argparse.Namespace, atoms: Atoms, shift: Array, lining: Array | None
) -> DielectricSlab | None:
    """For one structure, which has been moved by `shift` (3,), in Å, from where its file has it.

    `lining` is a mask of the atoms that --pore-on names. Say if the membrane or its pore seems misplaced.
    """
    membrane = membrane_of(options)
    if membrane is None:
        return None
    positions = atoms.positions - shift
    half_thickness = membrane.thickness / 2
    heights = np.abs(positions[:, 2] - membrane.center)
    if options.membrane_center is None and heights.min() > half_thickness + _FAR_FROM_MEMBRANE:
        tell_user("the membrane lies at z = 0, far from the structure; move it with --membrane-center")
    if options.pore is not None and options.pore_center is None:
        if lining is None:  # Take the atoms in the membrane, or else the nearest ones.
            lining = heights <= max(half_thickness, heights.min())
        membrane = replace(membrane, pore_center=tuple(positions[lining, :2].mean(axis=0)))

    missed = missed_channel(membrane, positions, atoms.arrays["radii"], options.probe)
    if missed is not None:
        fault, (x, y) = missed
        tell_user(f"{fault}; see --pore for its radius, and --pore-center {x:z.1f} {y:z.1f} for its place")
    x, y = membrane.pore_center + shift[:2]
    return replace(membrane, center=membrane.center + shift[2], pore_center=(x, y))
