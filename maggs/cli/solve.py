"""`maggs solve`: a structure's solvation energy and maps."""

import argparse
import json
import sys
from collections.abc import Callable
from pathlib import Path

import numpy as np
from ase import Atoms
from tqdm import tqdm

from maggs._checks import positive_array, positive_number
from maggs._types import Array
from maggs._units import KJ_PER_MOL
from maggs.calculator import MaggsCalculator
from maggs.cli.outputs import check_outputs
from maggs.io import draw_slice, new_figure, read_pqr, save_figure, write_map
from maggs.media import Cavity, Electrolyte, Maps


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", type=Path, help="a PQR file, or any structure with charges that ASE reads")
    parser.add_argument("--model", type=int, metavar="N", help="which of several models or frames to take, from 1")
    medium = parser.add_argument_group("medium").add_argument
    medium("--solute", type=float, default=2.0, metavar="EPS", help="permittivity inside (default: %(default)s)")
    medium("--solvent", type=float, default=78.54, metavar="EPS", help="permittivity outside (default: %(default)s)")
    medium(
        "--surface", choices=("molecular", "smooth"), default="molecular", help="the boundary (default: %(default)s)"
    )
    medium("--probe", type=float, default=1.4, metavar="Å", help="solvent radius (default: %(default)s)")
    medium("--salt", type=float, default=0.0, metavar="MOL/L", help="concentration of a 1:1 salt (default: none)")
    medium("--ion-radius", type=float, default=2.0, metavar="Å", help="radius of its ions (default: %(default)s)")
    medium("--temperature", type=float, default=298.15, metavar="K", help="of its ions (default: %(default)s)")
    medium("--linear", action="store_true", help="use the linearised Poisson-Boltzmann equation")
    lattice = parser.add_argument_group("lattice")
    lattice.add_argument(
        "--spacing", type=float, metavar="Å", help="between nodes (default: 0.5, or finer for a small molecule)"
    )
    lattice.add_argument(
        "--padding",
        type=float,
        default=10.0,
        metavar="Å",
        help="how far maps reach beyond a molecule (default: %(default)s)",
    )
    boundaries = lattice.add_mutually_exclusive_group().add_argument
    boundaries(
        "--cell", type=float, nargs="+", metavar="Å", help="a periodic cell round the structure: one or three sides"
    )
    boundaries("--periodic", action="store_true", help="repeat the file's own cell, such as a CRYST1 line")
    boundaries("--open", action="store_true", help="open boundaries, even if the file is periodic")
    output = parser.add_argument_group("output (maps end in .dx, .cube or .mrc)").add_argument
    output("--json", action="store_true", help="print the result as JSON")
    output("--potential", type=Path, metavar="MAP", help="write the potential, in V")
    output("--field", type=Path, metavar="MAP", help="write the field's magnitude, in V/Å")
    output("--permittivity", type=Path, metavar="MAP", help="write the relative permittivity")
    output("--cations", type=Path, metavar="MAP", help="write the cations' concentration, in mol/L")
    output("--anions", type=Path, metavar="MAP", help="write the anions' concentration, in mol/L")
    output("--plot", type=Path, metavar="PICTURE", help="draw the potential in the middle plane across z")


def run(options: argparse.Namespace) -> int:
    salt = positive_number("--salt", options.salt, or_zero=True)
    if (options.cations or options.anions) and not salt:
        raise ValueError("--cations and --anions need --salt, got no salt")
    paths = {name: path for name in _QUANTITIES if (path := getattr(options, name))}
    check_outputs([options.file], list(paths.values()), options.plot)
    cavity = Cavity(solute=options.solute, solvent=options.solvent, surface=options.surface, probe=options.probe)
    ions = Electrolyte({1: salt, -1: salt}, options.temperature, options.ion_radius, options.linear) if salt else None
    calculator = MaggsCalculator(
        permittivity=cavity, electrolyte=ions, spacing=options.spacing, padding=options.padding
    )
    atoms = _read_structure(options.file, options.model)
    shift = _set_boundaries(atoms, options)
    with tqdm(
        total=1 + len(paths), desc="solving", bar_format="{desc}: {n}/{total}", leave=False, disable=None
    ) as steps:
        energy, maps = calculator.get_solvation_energy(atoms), calculator.get_maps(atoms)
        atoms.positions -= shift
        for name, path in paths.items():
            steps.update()
            steps.set_description_str(f"writing {path}")
            label, values_of = _QUANTITIES[name]
            write_map(path, values_of(maps), maps.cell, maps.origin - shift, atoms=atoms, label=label)
    if options.plot:
        figure, (axes,) = new_figure(1, 5.4)
        draw_slice(axes, maps.potential, maps.cell, maps.origin - shift, 2, maps.permittivity)
        save_figure(figure, options.plot)
    _report(atoms, maps, energy, options.json)
    return 0


_QUANTITIES: dict[str, tuple[str, Callable[[Maps], Array]]] = {
    "potential": ("potential in V", lambda maps: maps.potential),
    "field": ("field strength in V/angstrom", lambda maps: np.linalg.norm(maps.field, axis=0)),
    "permittivity": ("relative permittivity", lambda maps: maps.permittivity),
    "cations": ("cations in mol/L", lambda maps: maps.concentrations[1]),
    "anions": ("anions in mol/L", lambda maps: maps.concentrations[-1]),
}


def _read_structure(path: Path, model: int | None) -> Atoms:
    if ".pqr" in (suffix.lower() for suffix in path.suffixes[-2:]):
        return read_pqr(path, model)
    import ase.io  # slow to import

    path.stat()  # a missing file gets the system's own message
    try:
        frames = ase.io.read(path, ":", do_not_split_by_at_sign=True)
    except Exception as error:  # each of ASE's readers fails in its own way
        raise ValueError(f"ASE cannot read {path}: {type(error).__name__}: {error}") from error
    if not 1 <= (model or 1) <= len(frames) or model == 0 or (model is None and len(frames) > 1):
        raise ValueError(f"{path} holds {len(frames)} structures; choose one with --model, counting from 1")
    atoms = frames[(model or 1) - 1]
    if "initial_charges" not in atoms.arrays:
        charges = atoms.calc.results.get("charges") if atoms.calc else atoms.arrays.get("charges")
        if charges is None:
            raise ValueError(f"{path} holds no charges; use a PQR file, or extended XYZ with an initial_charges column")
        atoms.set_initial_charges(charges)
    return atoms


def _set_boundaries(atoms: Atoms, options: argparse.Namespace) -> Array:
    """Apply the options, and return how far the atoms were moved."""
    if options.periodic and atoms.cell.rank < 3:
        raise ValueError(f"--periodic needs a cell, and {options.file} has none; give one with --cell")
    if options.periodic or options.open:
        atoms.pbc = options.periodic
    if options.cell is None:
        return np.zeros(3)
    if len(options.cell) not in (1, 3):
        raise ValueError(f"--cell takes one side or three, got {len(options.cell)} numbers")
    sides = np.broadcast_to(positive_array("--cell", options.cell), 3)
    if (np.ptp(atoms.positions, axis=0) > sides).any():
        size = " x ".join(f"{side:.1f}" for side in np.ptp(atoms.positions, axis=0))
        print(f"maggs: the structure spans {size} Å, more than --cell, and wraps round it", file=sys.stderr)
    shift = 0.5 * (sides - atoms.positions.min(axis=0) - atoms.positions.max(axis=0))
    atoms.cell, atoms.pbc = sides, True
    atoms.positions += shift
    return shift


def _report(atoms: Atoms, maps: Maps, energy: float, as_json: bool) -> None:
    net, shape = round(float(atoms.get_initial_charges().sum()), 6) + 0.0, maps.potential.shape
    boundaries = "periodic" if atoms.pbc.all() else "slab" if atoms.pbc.any() else "open"
    if as_json:
        result = {"solvation_energy_eV": energy, "solvation_energy_kJ_per_mol": energy / KJ_PER_MOL}
        print(
            json.dumps(
                result | {"atoms": len(atoms), "net_charge": net, "grid": shape, "boundaries": boundaries}, indent=2
            )
        )
        return
    print(f"{len(atoms)} atoms, net charge {net:g} e; {' x '.join(map(str, shape))} nodes, {boundaries} boundaries")
    print(f"solvation energy: {energy / KJ_PER_MOL:.3f} kJ/mol ({energy:.5f} eV)")
