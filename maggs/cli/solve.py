"""`maggs solve`: a structure's solvation or binding energy, and its maps."""

import argparse
import itertools
import json
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np
import scipy  # loads scipy.spatial on first use
from ase import Atoms
from tqdm import tqdm

from maggs._checks import positive_array, positive_number, tell_user
from maggs._types import Array
from maggs._units import BOLTZMANN, KJ_PER_MOL
from maggs.cli.binding_report import REFERENCE_IN_WORDS
from maggs.cli.density import OWN_OPTIONS, add_density_arguments, given_flags, solve_density
from maggs.cli.focus import focus_of, named_atoms
from maggs.cli.medium import add_medium_arguments, cavity_of, electrolyte_of, membrane_round
from maggs.cli.outputs import check_outputs, write_residues
from maggs.cli.pictures import plot_slice, plot_surface
from maggs.io import (
    FORCE_FIELDS,
    Protonation,
    check_picture_path,
    is_cube,
    read_structures,
    warn_of_overlaps,
    write_map,
)
from maggs.media import RADII_MARK, DielectricSlab, Maps, read_atoms
from maggs.solvation import REFERENCES, SAME_ATOM, bind, solvate

_PROGRESS_BAR = {"desc": "solving", "bar_format": "{desc}: {n}/{total}", "leave": False, "disable": None}


class _Quantity(NamedTuple):
    """A map that can be written."""

    label: str  # for the file's header, with a place for the unit of the potential
    values: Callable[[Maps, float], Array]  # from the maps, and that unit in V


def _ions(maps: Maps, sign: int) -> Array:
    """The concentration of all ions of one sign, in mol/L."""
    return np.sum([values for valence, values in maps.concentrations.items() if sign * valence > 0], axis=0)


_QUANTITIES = {  # by the name of the option
    "potential": _Quantity("potential in {}", lambda maps, unit: maps.potential / unit),
    "field": _Quantity("field strength in {}/angstrom", lambda maps, unit: np.linalg.norm(maps.field, axis=0) / unit),
    "permittivity": _Quantity("relative permittivity", lambda maps, _: maps.permittivity),
    "cations": _Quantity("cations in mol/L", lambda maps, _: _ions(maps, +1)),
    "anions": _Quantity("anions in mol/L", lambda maps, _: _ions(maps, -1)),
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "file", type=Path, help="a PDB, mmCIF, PQR, MOL2 or cube file, or a structure with charges that ASE reads"
    )
    parser.add_argument("partner", type=Path, nargs="?", help="a second one, in its bound pose, for a binding energy")
    parser.add_argument("--model", type=int, metavar="N", help="which of several models or frames to take, from 1")
    parser.add_argument(
        "--trust", action="store_true", help="take a PQR file's numbers, even if they look like a PDB's"
    )
    prepare = parser.add_argument_group("a PDB or mmCIF file, which goes through PDB2PQR").add_argument
    prepare("--force-field", type=str.lower, choices=FORCE_FIELDS, help="for charges and radii (default: parse)")
    prepare("--ph", type=float, metavar="PH", help="let PROPKA protonate it for this pH (default: the usual states)")
    prepare("--ligand", type=Path, action="append", default=[], metavar="MOL2", help="a molecule to add, in its place")
    add_density_arguments(parser)
    membrane = add_medium_arguments(parser, solute=None).add_argument
    membrane(
        "--pore-on", nargs="+", metavar="RESIDUE", help="pin the hole to the centre of these, named as for --focus"
    )
    membrane("--reference", choices=REFERENCES, help="where the second file is when it is free (default: in its pose)")
    lattice = parser.add_argument_group("lattice")
    lattice.add_argument(
        "--spacing",
        type=float,
        metavar="Å",
        help="between nodes (default: 0.5; less for a small molecule or a density)",
    )
    lattice.add_argument(
        "--focus",
        nargs="*",
        metavar="RESIDUE",
        help="keep that spacing only round these, such as LIG, 57 or A:57-60; with none, round the smaller partner",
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
    output("--surface-plot", type=Path, metavar="PICTURE", help="draw the potential on the molecular surface")


def run(options: argparse.Namespace) -> int:
    """Read the structure, solve, write what was asked for, and print the energies."""
    if options.solute is None:
        options.solute = 1.0 if is_cube(options.file) else 2.0
    if is_cube(options.file):
        return solve_density(options)
    if misplaced := given_flags(options, OWN_OPTIONS):
        raise ValueError(f"{misplaced[0]} applies to an electron density in a cube file, got {options.file}")
    electrolyte = electrolyte_of(options)
    if (options.cations or options.anions) and not electrolyte:
        raise ValueError("--cations and --anions need --salt or --ion, got no salt")
    files = [options.file, options.partner] if options.partner else [options.file]
    map_paths = {name: getattr(options, name) for name in _QUANTITIES if getattr(options, name)}
    check_outputs(
        [*files, *options.ligand], list(map_paths.values()), options.plot, [options.residues, options.surface_plot]
    )
    if options.surface_plot:
        check_picture_path(options.surface_plot)
    if options.reference and not options.partner:
        raise ValueError("--reference needs a second file, for a binding energy; got one")
    unit = BOLTZMANN * positive_number("--temperature", options.temperature) if options.units == "kT/e" else 1.0

    parts = _read_parts(files, options)
    atoms = parts[0] + parts[1] if options.partner else parts[0].copy()
    shift = _set_boundaries(atoms, options)
    lining = named_atoms("--pore-on", options.pore_on, parts) if options.pore_on else None
    membrane = membrane_round(options, atoms, shift, lining)
    cavity = cavity_of(options, membrane)
    reference = _reference(options, membrane, atoms[len(parts[0]) :])
    focus = focus_of(options.focus, parts)

    with tqdm(total=len(files) + len(map_paths), **_PROGRESS_BAR) as progress:
        response = solvate(atoms, cavity, electrolyte, options.spacing, options.padding, focus)
        maps = response.maps
        _tell_if_dry(maps, atoms, options)
        energies = {"solvation": response.energy}
        potentials = {"solvation": response.potentials} if options.residues else {}
        if options.surface_tension:
            energies["nonpolar"] = response.nonpolar_energy

        for name, path in map_paths.items():
            progress.update()
            progress.set_description_str(f"writing {path}")
            _write_quantity(path, _QUANTITIES[name], maps, atoms, shift, options.units, unit)
        if options.plot:
            plot_slice(options.plot, maps, shift, membrane is not None, unit, options.units)
        if options.surface_plot:
            plot_surface(options.surface_plot, maps, atoms, options.probe, unit, options.units)

        if options.partner:
            progress.update()
            progress.set_description_str("solving the partners")
            is_second = np.arange(len(atoms)) >= len(parts[0])
            binding = bind(response, is_second, bool(options.residues), reference or "pose")
            energies["binding"] = binding.energy
            if binding.potentials is not None:
                potentials["binding"] = binding.potentials

    if options.residues:
        by_atom = {name: 0.5 * atoms.get_initial_charges() * values for name, values in potentials.items()}
        write_residues(options.residues, list(zip(files, parts, strict=True)), by_atom, energies)
    _report(atoms, maps.shape, energies, reference, options.json)
    if focus is not None:
        tell_user("away from --focus the lattice is coarser, so the solvation energy may be off by several per cent")
    return 0


def _read_parts(files: list[Path], options: argparse.Namespace) -> list[Atoms]:
    """The structure in each file, with radii. Each --ligand joins the first."""
    protonation = None
    if options.force_field or options.ph is not None:
        if options.ph is not None and not 0 <= options.ph <= 14:
            raise ValueError(f"--ph must lie between 0 and 14, got {options.ph:g}")
        protonation = Protonation(options.force_field or "parse", options.ph)
    paths = [*files, *options.ligand]
    parts = read_structures(paths, options.model, options.trust, protonation)
    for path, atoms in zip(paths, parts, strict=True):
        atoms.constraints = []
        if "radii" not in atoms.arrays:
            had_radii = atoms.info.pop(RADII_MARK, False)
            reason = ", which ASE's .traj and .db files drop" if had_radii else ""
            tell_user(f"{path} holds no radii{reason}, so its atoms get van der Waals radii")
            atoms.new_array("radii", read_atoms(atoms).radii_by("radii", None))
    for first, second in itertools.combinations(parts, 2):
        distances, _ = scipy.spatial.KDTree(first.positions).query(second.positions)
        if distances.min() < SAME_ATOM:
            raise ValueError(
                f"the partners must not share atoms, got two that are {distances.min():.2g} Å apart; give each alone"
            )
    for ligand in parts[len(files) :]:
        parts[0] = parts[0] + ligand
    return parts[: len(files)]


def _reference(options: argparse.Namespace, membrane: DielectricSlab | None, ligand: Atoms) -> str | None:
    """Where the free `ligand` is, or None without a membrane. Say so if it is left in one without being asked."""
    if membrane is None or not options.partner:
        return None
    heights = np.abs(ligand.positions[:, 2] - membrane.center)
    if options.reference is None and (heights < membrane.thickness / 2 + ligand.arrays["radii"]).any():
        tell_user(
            f"{options.partner} stays in the membrane when it is free, so the binding energy lacks the cost of "
            "bringing it there; --reference water takes it from bulk water"
        )
    return options.reference or "pose"


def _set_boundaries(atoms: Atoms, options: argparse.Namespace) -> Array:
    """Apply --periodic, --open or --cell, and return how far the atoms were moved, (3,), in Å."""
    if options.cell is not None:
        return _centre_in_cell(atoms, options.cell)
    if options.periodic and atoms.cell.rank < 3:
        raise ValueError(f"--periodic needs a cell, and {options.file} has none; give one with --cell")
    if options.periodic or options.open:
        atoms.pbc = options.periodic
    if atoms.pbc.any():
        residues = atoms.arrays.get("residuenumbers", np.zeros(len(atoms)))
        warn_of_overlaps(atoms.positions, atoms.cell.complete().array, atoms.pbc, residues, "see --open and --cell")
    return np.zeros(3)


def _centre_in_cell(atoms: Atoms, given_sides: list[float]) -> Array:
    """Put the atoms in the middle of a periodic box, and return how far they were moved."""
    if len(given_sides) not in (1, 3):
        raise ValueError(f"--cell takes one side or three, got {len(given_sides)} numbers")
    sides = np.broadcast_to(positive_array("--cell", given_sides), 3)
    low = atoms.positions.min(axis=0)
    high = atoms.positions.max(axis=0)
    if (high - low > sides).any():
        size = " x ".join(f"{side:.1f}" for side in high - low)
        tell_user(f"the structure spans {size} Å, more than --cell, and wraps round it")
    shift = 0.5 * (sides - low - high)
    atoms.cell = sides
    atoms.pbc = True
    atoms.positions += shift
    return shift


def _tell_if_dry(maps: Maps, atoms: Atoms, options: argparse.Namespace) -> None:
    if atoms.pbc.all() and options.solute != options.solvent and np.allclose(maps.permittivity, options.solute):
        tell_user("the cell leaves no room for solvent; see --cell and --open")


def _write_quantity(
    path: Path, quantity: _Quantity, maps: Maps, atoms: Atoms, shift: Array, unit_name: str, unit: float
) -> None:
    """In the coordinates of the user's file, from which the atoms were moved by `shift`."""
    as_in_file = Atoms(atoms.numbers, atoms.positions - shift)
    label = quantity.label.format(unit_name)
    write_map(path, quantity.values(maps, unit), maps.cell, maps.origin - shift, atoms=as_in_file, label=label)


def _report(
    atoms: Atoms, shape: tuple[int, ...], energies: dict[str, float], reference: str | None, as_json: bool
) -> None:
    """Print the `energies`, which are in eV. In a membrane, a binding energy has a `reference`."""
    net_charge = round(float(atoms.get_initial_charges().sum()), 6) + 0.0  # never −0
    boundaries = {3: "periodic", 2: "slab", 0: "open"}[int(atoms.pbc.sum())]
    if as_json:
        result: dict[str, object] = {}
        for name, energy in energies.items():
            result[f"{name}_energy_eV"] = energy
            result[f"{name}_energy_kJ_per_mol"] = energy / KJ_PER_MOL
        result |= {"atoms": len(atoms), "net_charge": net_charge, "grid": shape, "boundaries": boundaries}
        if reference:
            result["binding_reference"] = reference
        print(json.dumps(result, indent=2))
        return
    nodes = " x ".join(map(str, shape))
    print(f"{len(atoms)} atoms, net charge {net_charge:g} e; {nodes} nodes, {boundaries} boundaries")
    for name, energy in energies.items():
        title = "of which nonpolar" if name == "nonpolar" else f"{name} energy"
        print(f"{title}: {energy / KJ_PER_MOL:.3f} kJ/mol ({energy:.5f} eV)")
    if reference:
        print(f"the free ligand is {REFERENCE_IN_WORDS[reference]}")
