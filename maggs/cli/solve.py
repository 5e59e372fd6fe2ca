"""`maggs solve`: a structure's solvation or binding energy, and its maps."""

import argparse
import json
from collections.abc import Callable
from pathlib import Path

import numpy as np
import scipy  # loads scipy.spatial on first use
from ase import Atoms
from tqdm import tqdm

from maggs._checks import positive_array, positive_number, tell_user
from maggs._types import Array
from maggs._units import BOLTZMANN, KJ_PER_MOL
from maggs.cli.medium import add_medium_arguments, cavity_of, electrolyte_of
from maggs.cli.outputs import check_outputs, write_residues
from maggs.io import draw_slice, new_figure, read_structures, save_figure, warn_of_overlaps, write_map
from maggs.media import RADII_MARK, Maps, read_atoms
from maggs.solvation import Solvent


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", type=Path, help="a PQR file, or any structure with charges that ASE reads")
    parser.add_argument("partner", type=Path, nargs="?", help="a second one, in its bound pose, for a binding energy")
    parser.add_argument("--model", type=int, metavar="N", help="which of several models or frames to take, from 1")
    parser.add_argument(
        "--trust", action="store_true", help="take a PQR file's numbers, even if they look like a PDB's"
    )
    add_medium_arguments(parser)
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
    output = parser.add_argument_group("output (maps end in .dx, .cube, .mrc or .ccp4, perhaps with .gz)").add_argument
    output("--json", action="store_true", help="print the result as JSON")
    output("--units", choices=("V", "kT/e"), default="V", help="of the potential and the field (default: %(default)s)")
    output("--potential", type=Path, metavar="MAP", help="write the potential")
    output("--field", type=Path, metavar="MAP", help="write the field's magnitude, per Å")
    output("--permittivity", type=Path, metavar="MAP", help="write the relative permittivity")
    output("--cations", type=Path, metavar="MAP", help="write the cations' concentration, in mol/L")
    output("--anions", type=Path, metavar="MAP", help="write the anions' concentration, in mol/L")
    output("--residues", type=Path, metavar="CSV", help="write each residue's share of the energies")
    output(
        "--plot",
        type=Path,
        metavar="PICTURE",
        help="draw the potential in the middle plane across z, or across a membrane",
    )


def run(options: argparse.Namespace) -> int:
    ions = electrolyte_of(options)
    if (options.cations or options.anions) and not ions:
        raise ValueError("--cations and --anions need --salt or --ion, got no salt")
    files = list(filter(None, (options.file, options.partner)))
    paths = {name: path for name in _QUANTITIES if (path := getattr(options, name))}
    check_outputs(files, list(paths.values()), options.plot, [options.residues])
    unit = BOLTZMANN * positive_number("--temperature", options.temperature) if options.units == "kT/e" else 1.0
    parts = _read_parts(files, options)
    atoms = parts[0] + parts[1] if options.partner else parts[0].copy()
    shift = _set_boundaries(atoms, options)
    solvent, system = (
        Solvent(cavity_of(options, atoms, shift), ions, options.spacing, options.padding),
        read_atoms(atoms),
    )
    bar = {"desc": "solving", "bar_format": "{desc}: {n}/{total}", "leave": False, "disable": None}
    with tqdm(total=len(files) + len(paths), **bar) as steps:
        solvated = solvent.solvate(system)
        maps, energies = solvated.maps, {"solvation": solvated.reaction_energy}
        if atoms.pbc.all() and options.solute != options.solvent and np.allclose(maps.permittivity, options.solute):
            tell_user("the cell leaves no room for solvent; see --cell and --open")
        if options.surface_tension:
            energies["nonpolar"] = solvated.nonpolar_energy
        shares = {"solvation": 0.5 * system.charges * solvated.reaction_potentials()} if options.residues else {}
        listed, shape = Atoms(atoms.numbers, atoms.positions - shift), maps.potential.shape
        for name, path in paths.items():
            steps.update()
            steps.set_description_str(f"writing {path}")
            label, values_of = _QUANTITIES[name]
            write_map(
                path,
                values_of(maps, unit),
                maps.cell,
                maps.origin - shift,
                atoms=listed,
                label=label.format(options.units),
            )
        if options.plot:
            figure, (axes,) = new_figure(1, 5.4)
            normal = 1 if options.membrane else 2
            draw_slice(
                axes, maps.potential / unit, maps.cell, maps.origin - shift, normal, maps.permittivity, options.units
            )
            save_figure(figure, options.plot)
        if options.partner:
            steps.update()
            steps.set_description_str("solving the partners")
            is_first = np.arange(len(atoms)) < len(parts[0])
            energies["binding"], by_atom = solvent.bind(system, solvated, is_first, bool(options.residues))
            shares |= {} if by_atom is None else {"binding": by_atom}
    if options.residues:
        write_residues(options.residues, list(zip(files, parts, strict=True)), shares, energies)
    _report(atoms, shape, energies, options.json)
    return 0


def _ions(maps: Maps, sign: int) -> Array:
    return np.sum([values for valence, values in maps.concentrations.items() if sign * valence > 0], axis=0)


# With the unit of the potential, in V.
_QUANTITIES: dict[str, tuple[str, Callable[[Maps, float], Array]]] = {
    "potential": ("potential in {}", lambda maps, unit: maps.potential / unit),
    "field": ("field strength in {}/angstrom", lambda maps, unit: np.linalg.norm(maps.field, axis=0) / unit),
    "permittivity": ("relative permittivity", lambda maps, _: maps.permittivity),
    "cations": ("cations in mol/L", lambda maps, _: _ions(maps, +1)),
    "anions": ("anions in mol/L", lambda maps, _: _ions(maps, -1)),
}


def _read_parts(files: list[Path], options: argparse.Namespace) -> list[Atoms]:
    parts = read_structures(files, options.model, options.trust)
    for path, atoms in zip(files, parts, strict=True):
        atoms.constraints = []
        if "radii" not in atoms.arrays:
            lost = ", which ASE's .traj and .db files drop" * bool(atoms.info.pop(RADII_MARK, False))
            tell_user(f"{path} holds no radii{lost}, so its atoms get van der Waals radii")
            atoms.new_array("radii", read_atoms(atoms).radii_by("radii", None))
    if len(parts) > 1 and (least := scipy.spatial.KDTree(parts[0].positions).query(parts[1].positions)[0].min()) < 0.5:
        raise ValueError(f"the partners must not share atoms, got two that are {least:.2g} Å apart; give each alone")
    return parts


def _set_boundaries(atoms: Atoms, options: argparse.Namespace) -> Array:
    """Apply the options, and return how far the atoms were moved."""
    if options.periodic and atoms.cell.rank < 3:
        raise ValueError(f"--periodic needs a cell, and {options.file} has none; give one with --cell")
    if options.periodic or options.open:
        atoms.pbc = options.periodic
    if options.cell is None:
        if atoms.pbc.any():
            residues = atoms.arrays.get("residuenumbers", np.zeros(len(atoms)))
            warn_of_overlaps(atoms.positions, atoms.cell.complete().array, atoms.pbc, residues, "see --open and --cell")
        return np.zeros(3)
    if len(options.cell) not in (1, 3):
        raise ValueError(f"--cell takes one side or three, got {len(options.cell)} numbers")
    sides = np.broadcast_to(positive_array("--cell", options.cell), 3)
    if (np.ptp(atoms.positions, axis=0) > sides).any():
        size = " x ".join(f"{side:.1f}" for side in np.ptp(atoms.positions, axis=0))
        tell_user(f"the structure spans {size} Å, more than --cell, and wraps round it")
    shift = 0.5 * (sides - atoms.positions.min(axis=0) - atoms.positions.max(axis=0))
    atoms.cell, atoms.pbc = sides, True
    atoms.positions += shift
    return shift


def _report(atoms: Atoms, shape: tuple[int, ...], energies: dict[str, float], as_json: bool) -> None:
    net = round(float(atoms.get_initial_charges().sum()), 6) + 0.0
    boundaries = "periodic" if atoms.pbc.all() else "slab" if atoms.pbc.any() else "open"
    if as_json:
        units = {"eV": 1.0, "kJ_per_mol": KJ_PER_MOL}
        result = {f"{name}_energy_{unit}": energies[name] / size for name in energies for unit, size in units.items()}
        facts = {"atoms": len(atoms), "net_charge": net, "grid": shape, "boundaries": boundaries}
        print(json.dumps(result | facts, indent=2))
        return
    print(f"{len(atoms)} atoms, net charge {net:g} e; {' x '.join(map(str, shape))} nodes, {boundaries} boundaries")
    for name, energy in energies.items():
        title = "of which nonpolar" if name == "nonpolar" else f"{name} energy"
        print(f"{title}: {energy / KJ_PER_MOL:.3f} kJ/mol ({energy:.5f} eV)")
