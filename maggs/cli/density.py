"""`maggs solve` for a cube file: the solvation energy and the reaction potential of a frozen electron density."""

import argparse
import json
from dataclasses import replace
from pathlib import Path

import numpy as np
from ase import units
from ase.data import atomic_numbers

from maggs._checks import finite_number, positive_number
from maggs._types import Array
from maggs._units import BOLTZMANN, KJ_PER_MOL
from maggs.cli.medium import cavity_of, electrolyte_of, membrane_round
from maggs.cli.outputs import check_outputs
from maggs.dft import default_radii, solvate_density
from maggs.io import Cube, read_cube, write_map

# The options that only a structure with point charges has a use for.
_FOR_STRUCTURES = (
    *("partner", "model", "force_field", "ph", "ligand", "pore_on", "reference", "focus", "cell"),
    *("potential", "field", "permittivity", "cations", "anions", "residues", "plot", "surface_plot"),
)
OWN_OPTIONS = ("charge", "valence", "radius", "reaction_potential")


def add_density_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("an electron density in a cube file, in electrons/bohr³").add_argument
    add("--charge", type=float, metavar="E", help="the net charge (default: 0)")
    add("--valence", nargs=2, action="append", metavar=("ELEMENT", "N"), help="its electrons, in a valence density")
    add("--radius", nargs=2, action="append", metavar=("ELEMENT", "Å"), help="(default: 1.2 times van der Waals's)")
    add("--reaction-potential", type=Path, metavar="MAP", help="write the solvent's potential, on the density's grid")


def given_flags(options: argparse.Namespace, names: tuple[str, ...]) -> list[str]:
    """Those of these options that the user gave, as they are typed."""
    given = [name for name in names if getattr(options, name) is not None]
    given = [name for name in given if name == "focus" or getattr(options, name) != []]
    return ["a second file" if name == "partner" else "--" + name.replace("_", "-") for name in given]


def solve_density(options: argparse.Namespace) -> int:
    """Read the cube, solve, write the reaction potential if asked, and print the energy."""
    if misplaced := given_flags(options, _FOR_STRUCTURES):
        raise ValueError(f"{misplaced[0]} does not apply to a density, got {options.file}; see --reaction-potential")
    output = options.reaction_potential
    check_outputs([options.file], [output] if output else [], None, [])
    electrolyte = electrolyte_of(options)
    net_charge = finite_number("--charge", options.charge or 0.0)
    cube = read_cube(options.file)
    atoms = cube.atoms
    atoms.pbc = options.periodic
    radii = _by_element("--radius", options.radius, atoms.numbers, default_radii(atoms.numbers))
    atoms.new_array("radii", radii)
    membrane = membrane_round(options, atoms, shift=np.zeros(3), lining=None)
    cavity = replace(cavity_of(options, membrane), radii=radii)

    # Some programs write the electrons' charge, which is negative.
    density = cube.values * np.sign(cube.values.sum()) / units.Bohr**3
    cores = _core_charges(cube, options.valence)
    result = solvate_density(
        atoms, density, cube.steps, cube.origin, cores, net_charge, cavity, electrolyte, options.spacing
    )
    if output:
        unit = BOLTZMANN * positive_number("--temperature", options.temperature) if options.units == "kT/e" else 1.0
        label = f"reaction potential in {options.units}"
        write_map(output, result.reaction_potential / unit, atoms.cell.array, cube.origin, atoms=atoms, label=label)

    energy = result.response.energy
    if options.json:
        energies = {"solvation_energy_eV": energy, "solvation_energy_kJ_per_mol": energy / KJ_PER_MOL}
        counts = {"atoms": len(atoms), "net_charge": net_charge, "electrons": result.electrons}
        print(json.dumps(energies | counts | {"self_consistent": False}, indent=2))
    else:
        print(f"{len(atoms)} atoms, {result.electrons:.3f} electrons on the grid, net charge {net_charge:g} e")
        print(f"solvation energy of the frozen density: {energy / KJ_PER_MOL:.3f} kJ/mol ({energy:.5f} eV)")
    return 0


def _core_charges(cube: Cube, valences: list[list[str]] | None) -> Array:
    """(atoms,), in e: from --valence, or else from the file, or else the atomic numbers."""
    stated = np.where(cube.stated_charges > 0, cube.stated_charges, cube.atoms.numbers)
    return _by_element("--valence", valences, cube.atoms.numbers, stated)


def _by_element(flag: str, pairs: list[list[str]] | None, numbers: Array, defaults: Array) -> Array:
    """A value for each atom, from an option that pairs elements with numbers."""
    values = defaults.astype(float)
    for symbol, word in pairs or ():
        if atomic_numbers.get(symbol) not in numbers:
            raise ValueError(f"{flag} must name an element of the file, got {symbol!r}")
        try:
            number = float(word)
        except ValueError:
            raise ValueError(f"{flag} {symbol} must be followed by a number, got {word!r}") from None
        values[numbers == atomic_numbers[symbol]] = positive_number(flag, number)
    return values
