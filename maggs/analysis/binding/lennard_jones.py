"""The Lennard-Jones parameters in AMBER's, GROMACS's and CHARMM's files, as tables by pair of atom types."""

import itertools
import os
from collections.abc import Collection, Sequence
from pathlib import Path
from types import ModuleType
from typing import NamedTuple

import numpy as np
from ase import units
from MDAnalysis import AtomGroup

from maggs._checks import tell_user
from maggs._files import FilePath
from maggs._types import Array
from maggs._units import KCAL_PER_MOL, KJ_PER_MOL
from maggs.io import first_lines, is_number, plain_suffix, readable_path, topology_rows

ParameterFiles = FilePath | Sequence[FilePath] | None

_GROMACS_SUFFIXES = (".top", ".itp")
_CHARMM_SUFFIXES = (".prm", ".par", ".str", ".rtf", ".inp")
_WELL_PER_SIGMA = 2 ** (1 / 6)  # where the potential has its minimum


class LennardJones(NamedTuple):
    """Two atoms of the types a and b have the energy repulsion[a, b] / r¹² − dispersion[a, b] / r⁶."""

    types: Array  # (atoms,): each one's row in the tables
    repulsion: Array  # (types, types), eV Å¹²
    dispersion: Array  # (types, types), eV Å⁶

    def half_well_distances(self) -> Array:
        """R_min/2 of each atom with its like, (atoms,), in Å. It is zero for an atom without the term."""
        repulsion, dispersion = self.repulsion.diagonal(), self.dispersion.diagonal()
        sixth_powers = np.divide(2 * repulsion, dispersion, out=np.zeros(len(repulsion)), where=dispersion > 0)
        return 0.5 * sixth_powers[self.types] ** (1 / 6)


def read_lennard_jones(group: AtomGroup, parameters: ParameterFiles) -> LennardJones | None:
    """For a group's atoms, from the files `parameters`, or else from their own topology. None if that has none."""
    if parameters is None:
        topology = group.universe.filename
        if not (isinstance(topology, str | os.PathLike) and Path(topology).is_file()):
            return None
        if _is_amber(topology):
            return _from_amber(group, topology)
        return _from_gromacs(group, [topology], may_lack=True) if plain_suffix(topology) in _GROMACS_SUFFIXES else None

    paths = [parameters] if isinstance(parameters, str | os.PathLike) else list(parameters)
    if len(paths) == 1 and _is_amber(paths[0]):
        return _from_amber(group, paths[0])
    suffixes = {plain_suffix(path) for path in paths}
    if suffixes and suffixes <= set(_GROMACS_SUFFIXES):
        return _from_gromacs(group, paths, may_lack=False)
    if suffixes and suffixes <= set(_CHARMM_SUFFIXES):
        return _from_charmm(group, paths)
    raise ValueError(
        f"parameters must be an AMBER topology, GROMACS's {' or '.join(_GROMACS_SUFFIXES)}, or CHARMM's "
        f"{', '.join(_CHARMM_SUFFIXES)} files, got {[str(path) for path in paths]}"
    )


def _is_amber(path: FilePath) -> bool:
    """By its content, since AMBER's topologies may end in .top too."""
    if plain_suffix(path) not in (".prmtop", ".parm7", ".parm", ".prm", ".top"):
        return False
    return any(line.startswith(("%VERSION", "%FLAG")) for line in first_lines(path, 5))


def _parmed() -> ModuleType:
    try:
        import parmed
    except ImportError:
        raise ImportError(
            "AMBER's and CHARMM's parameters need ParmEd; install maggs with its extra, as in pip install '.[parmed]'"
        ) from None
    return parmed


def _from_amber(group: AtomGroup, path: FilePath) -> LennardJones:
    """The file has the tables themselves, with any pair overrides in them."""
    parmed = _parmed()
    try:
        sections = parmed.amber.AmberFormat(str(readable_path(path))).parm_data
        types = np.array(sections["ATOM_TYPE_INDEX"]) - 1
        places = np.array(sections["NONBONDED_PARM_INDEX"]).reshape(sections["POINTERS"][1], -1)
        tables = [np.array(sections[f"LENNARD_JONES_{name}COEF"]) for name in "AB"]
    except Exception as error:  # ParmEd's reader fails in many ways
        raise ValueError(f"cannot read the Lennard-Jones tables of {path}: {type(error).__name__}: {error}") from error
    if len(types) != len(group.universe.atoms):
        raise ValueError(f"{path} must describe the run's {len(group.universe.atoms)} atoms, got {len(types)}")
    if any(sections.get("LENNARD_JONES_CCOEF", ())) or any(sections.get("HBOND_ACOEF", ())):
        tell_user(f"{path} has 12-6-4 or 12-10 terms, which van_der_waals leaves out")
    # A negative place points into the table of 12-10 terms.
    repulsion, dispersion = (np.where(places > 0, table[places.clip(1) - 1], 0.0) * KCAL_PER_MOL for table in tables)
    return LennardJones(types[group.ix], repulsion, dispersion)


def _from_gromacs(group: AtomGroup, paths: Sequence[FilePath], may_lack: bool) -> LennardJones | None:
    """Each type has two numbers, V and W. They are C₆ and C₁₂ under combination rule 1, and else σ and ε."""
    rule = None
    own: dict[str, tuple[float, float]] = {}
    overrides: dict[tuple[str, str], tuple[float, float]] = {}
    options = group.universe.kwargs  # MDAnalysis's parser takes each of its keywords for a macro
    folders = [Path(options["include_dir"])] if "include_dir" in options else []
    defines = {name: "" for name, value in options.items() if value is not None and value is not False}
    for path in paths:
        for section, words in topology_rows(path, folders, defines):
            if words and section in ("defaults", "atomtypes", "nonbond_params"):
                numbers = words[:2] if section == "defaults" else words[-2:]
                if len(numbers) < 2 or not all(map(is_number, numbers)):
                    raise ValueError(f"a row of [ {section} ] in {path} must hold numbers, got {' '.join(words)!r}")
                first, second = map(float, numbers)
                if section == "atomtypes":
                    own[words[0]] = first, second
                elif section == "nonbond_params":
                    overrides[words[0], words[1]] = first, second
                elif first == 1 and second in (1, 2, 3):
                    rule = second
                else:
                    raise ValueError(f"[ defaults ] in {path} must choose Lennard-Jones, got {' '.join(words)!r}")
    if may_lack and not own:
        return None
    if rule is None:
        raise ValueError(f"{paths[0]} must have a section [ defaults ], for its combination rule; give the whole .top")

    names, types = _type_names(group, own.keys(), paths)
    v, w = np.array([own[name] for name in names]).T
    pair_v = 0.5 * np.add.outer(v, v) if rule == 2 else np.sqrt(np.abs(np.outer(v, v)))
    pair_w = np.sqrt(np.outer(w, w))
    _override(names, overrides, pair_v, pair_w)
    if rule == 1:
        return LennardJones(types, pair_w * KJ_PER_MOL * units.nm**12, pair_v * KJ_PER_MOL * units.nm**6)
    return _from_wells(types, _WELL_PER_SIGMA * pair_v * units.nm, pair_w * KJ_PER_MOL)


def _from_charmm(group: AtomGroup, paths: Sequence[FilePath]) -> LennardJones:
    """Each type has the depth of its well, and R_min/2. NBFIX gives a pair its own depth and R_min."""
    parmed = _parmed()
    # ParmEd goes by the suffix, and needs the types of the .rtf and .prm files before a stream file uses them.
    readable = [str(readable_path(path)) for path in sorted(paths, key=lambda path: plain_suffix(path) != ".rtf")]
    try:
        found = parmed.charmm.CharmmParameterSet(*readable)
    except Exception as error:  # ParmEd's reader fails in many ways
        raise ValueError(f"cannot read CHARMM's parameters in {list(map(str, paths))}: {error}") from error
    # Some PSF files number their types, as the MASS lines do.
    by_label = {str(label): kind for label, kind in (found.atom_types_int | found.atom_types_str).items()}
    known = {label: kind for label, kind in by_label.items() if kind.rmin is not None}
    labels, types = _type_names(group, known.keys(), paths, upper_case=True)
    kinds = [known[label] for label in labels]

    halves, depths = np.abs([(kind.rmin, kind.epsilon) for kind in kinds]).T
    is_geometric = found.combining_rule == "geometric"
    wells = 2 * np.sqrt(np.outer(halves, halves)) if is_geometric else np.add.outer(halves, halves)
    pair_depths = np.sqrt(np.outer(depths, depths))
    _override([kind.name for kind in kinds], found.nbfix_types, pair_depths, wells)
    return _from_wells(types, wells, np.abs(pair_depths) * KCAL_PER_MOL)


def _type_names(
    group: AtomGroup, known: Collection[str], paths: Sequence[FilePath], upper_case: bool = False
) -> tuple[list[str], Array]:
    """The names of the types that occur, and each atom's place among them. All must be `known`."""
    given = np.array(group.types, str)
    names, types = np.unique(np.char.upper(given) if upper_case else given, return_inverse=True)
    missing = [name for name in names.tolist() if name not in known]
    if missing:
        raise ValueError(
            f"{', '.join(map(str, paths))} must have Lennard-Jones parameters for every atom type, got none for "
            f"{', '.join(missing[:8])}{' and more' * (len(missing) > 8)}; give all the files of the force field"
        )
    return names.tolist(), types


def _override(names: list[str], overrides: dict[tuple[str, str], tuple[float, float]], *tables: Array) -> None:
    """Write the two values of each pair that has its own into the two `tables` (types, types)."""
    for (a, first), (b, second) in itertools.product(enumerate(names), repeat=2):
        values = overrides.get((first, second)) or overrides.get((second, first))
        if values is not None:
            tables[0][a, b], tables[1][a, b] = values


def _from_wells(types: Array, distances: Array, depths: Array) -> LennardJones:
    """For wells of these `depths` (eV) at these `distances` (Å): depth × ((distance/r)¹² − 2 (distance/r)⁶)."""
    return LennardJones(types, depths * distances**12, 2 * depths * distances**6)
