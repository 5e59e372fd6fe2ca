"""Gives a PDB or mmCIF structure its hydrogens, charges and radii through PDB2PQR, and says what that changed.

Gemmi reads the file, since PDB2PQR's own reader fails on an mmCIF file that lacks some of the PDB's headers.
"""

import itertools
import logging
import string
import tempfile
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from ase import Atoms

from maggs._checks import tell_user
from maggs._files import FilePath
from maggs.io.frames import NoSuchModelError
from maggs.io.pqr import read_pqr
from maggs.io.text import read_lines

if TYPE_CHECKING:
    import gemmi
    from pdb2pqr.structures import Atom

FORCE_FIELDS = ("parse", "amber", "charmm", "tyl06", "peoepb", "swanson")
_WATERS_OF_RUNS = ("SOL", "TIP", "TIP3", "TIP4", "SPC", "T3P", "T4P")
_LONGEST_PEPTIDE_BOND = 2.5  # Å
_MOST_NAMES = 8  # in one message
_LEAST_KNOWN_SHARE = 0.5  # of the atoms, that must have parameters
_USUAL_CHARGES = {"ASP": -1, "GLU": -1, "LYS": 1, "ARG": 1, "HIS": 0, "TYR": 0, "CYS": 0}


class Protonation(NamedTuple):
    """What PDB2PQR is asked for."""

    force_field: str = "parse"
    pH: float | None = None  # for PROPKA. Without one, each residue has its usual state at pH 7.


def protonated_structure(path: FilePath, is_cif: bool, model: int | None, protonation: Protonation) -> Atoms:
    """Return the structure as `read_pqr` would, and tell the user what was added, dropped or left without parameters.

    `model` counts from 1.
    """
    try:
        import gemmi
        from pdb2pqr.main import run_pdb2pqr
    except ImportError:
        raise ImportError(
            f"{path} has no charges, and to add them needs PDB2PQR; install maggs with its extra, as in "
            "pip install '.[pdb2pqr]'"
        ) from None
    text = "\n".join(
        line.strip() if line.lstrip().startswith(("ATOM", "HETATM")) else line for line in read_lines(path)
    )
    text = text.replace("\0", " ")  # Gemmi would take a NUL for the end of a line.
    try:
        structure = gemmi.read_structure_string(text, format=gemmi.CoorFormat.Mmcif if is_cif else gemmi.CoorFormat.Pdb)
    except (RuntimeError, ValueError, IndexError) as error:
        raise ValueError(f"cannot read {path} as {'mmCIF' if is_cif else 'PDB'}: {error}") from None
    _keep_one_model(path, structure, model)
    dropped = _drop_waters_and_alternatives(structure)

    with tempfile.TemporaryDirectory() as folder, _collected_log() as complaints:
        source, result = Path(folder, "structure.pdb"), Path(folder, "structure.pqr")
        arguments = [
            f"--ff={protonation.force_field.upper()}",
            "--keep-chain",
            "--whitespace",
            str(source),
            str(result),
        ]
        if protonation.pH is not None:
            arguments += ["--titration-state-method=propka", f"--with-ph={protonation.pH}"]
        try:
            structure.write_pdb(str(source), gemmi.PdbWriteOptions(minimal=True))
            unknown, _, molecule = run_pdb2pqr(arguments)
        except Exception as error:  # PDB2PQR fails in many ways, and logs the reason
            reason = error.__cause__ or error
            raise ValueError(
                f"PDB2PQR cannot prepare {path}: {' '.join(str(reason).split()) or type(reason).__name__}. It knows "
                "amino acids and nucleotides: give a small molecule as MOL2, model any missing parts, or give PQR"
            ) from error
        _require_most_known(path, molecule.atoms, unknown, protonation.force_field)
        atoms = read_pqr(result, trust=True)

    states = "the usual protonation states" if protonation.pH is None else f"PROPKA's states at pH {protonation.pH:g}"
    tell_user(f"{path} has its charges and radii from PDB2PQR, with {protonation.force_field.upper()} and {states}")
    for line in _changes(structure, dropped, molecule.atoms, unknown, complaints):
        tell_user(line)
    if structure.cell.is_crystal():
        atoms.cell = structure.cell.parameters
    return atoms


def equalised_charges(mol2_lines: list[str]) -> list[float]:
    """Return the charges (e) that PDB2PQR gives the atoms of one MOL2 molecule, by equalising electronegativities."""
    try:
        from pdb2pqr.ligand.mol2 import Mol2Molecule
    except ImportError:
        raise ValueError(
            "PDB2PQR could estimate them; install maggs with its extra, as in pip install '.[pdb2pqr]'"
        ) from None
    molecule = Mol2Molecule()
    with _collected_log():
        try:
            molecule.read(iter(mol2_lines))
            molecule.assign_charges()
        except Exception as error:  # PDB2PQR fails in many ways
            raise ValueError(f"PDB2PQR cannot estimate them: {type(error).__name__}: {error}") from error
    return [atom.charge for atom in molecule.atoms.values()]


def _keep_one_model(path: FilePath, structure: "gemmi.Structure", model: int | None) -> None:
    count = len(structure)
    if not (count and structure[0].count_atom_sites()):
        raise ValueError(f"{path} must hold atoms, got none")
    if (model is None and count > 1) or not 1 <= (1 if model is None else model) <= count:
        raise NoSuchModelError(f"{path} holds {count} models; choose one with --model, counting from 1", count)
    for index in reversed(range(count)):
        if index != (model or 1) - 1:
            del structure[index]


def _drop_waters_and_alternatives(structure: "gemmi.Structure") -> list[str]:
    """Also make it fit a PDB file's columns. Return what was dropped, in words."""
    waters = 0
    for chain in structure[0]:
        for index in reversed(range(len(chain))):
            if chain[index].is_water() or chain[index].name in _WATERS_OF_RUNS:
                del chain[index]
                waters += 1
    if any(site.atom.element.name == "D" for site in structure[0].all()):
        structure.remove_hydrogens()  # PDB2PQR knows no deuterium, and puts hydrogens back.
    _name_blank_chains(structure[0])
    count = structure[0].count_atom_sites()
    structure.remove_alternative_conformations()
    alternatives = count - structure[0].count_atom_sites()
    structure.remove_empty_chains()
    structure.setup_entities()
    with suppress(RuntimeError):  # Too many chains for one letter each are refused when the file is written.
        structure.shorten_chain_names()
    structure.shorten_ccd_codes()
    return [f"{waters} waters"] * bool(waters) + [f"{alternatives} atoms in a second location"] * bool(alternatives)


def _name_blank_chains(model: "gemmi.Model") -> None:
    """PDB2PQR would name them itself, and then its residues could not be told in the file."""
    unused = (letter for letter in string.ascii_uppercase if model.find_chain(letter) is None)
    for chain in model:
        if not chain.name.strip():
            chain.name = next(unused, chain.name)


def _chain_breaks(model: "gemmi.Model") -> Iterator[str]:
    """Yield each residue after which its chain goes on without a peptide bond."""
    for chain in model:
        for residue, following in itertools.pairwise(chain):
            carbon, nitrogen = residue.find_atom("C", "*"), following.find_atom("N", "*")
            if carbon and nitrogen and carbon.pos.dist(nitrogen.pos) > _LONGEST_PEPTIDE_BOND:
                yield f"{residue.name} {chain.name}:{residue.seqid}"


@contextmanager
def _collected_log() -> Iterator[list[str]]:
    """Keep PDB2PQR's and PROPKA's many lines off the terminal, and collect their warnings."""
    messages: list[str] = []

    class Collector(logging.Handler):
        def emit(self, record: logging.LogRecord) -> None:
            messages.append(" ".join(record.getMessage().split()))

    handler = Collector(logging.WARNING)
    names = [name for name in logging.root.manager.loggerDict if name.upper().startswith("PDB2PQR")]
    loggers = [logging.getLogger(name) for name in {"propka", *(name.split(".")[0] for name in names)}]
    were_passed_on = [logger.propagate for logger in loggers]
    try:
        for logger in loggers:
            logger.addHandler(handler)
            logger.propagate = False
        yield messages
    finally:
        for logger, was_passed_on in zip(loggers, were_passed_on, strict=True):
            logger.removeHandler(handler)
            logger.propagate = was_passed_on


def _require_most_known(path: FilePath, atoms: list["Atom"], unknown: list["Atom"], force_field: str) -> None:
    if len(unknown) > (1 - _LEAST_KNOWN_SHARE) * len(atoms):
        names = _listed(dict.fromkeys(atom.res_name for atom in unknown))
        raise ValueError(
            f"{force_field.upper()} has no parameters for {len(unknown)} of the {len(atoms)} atoms of {path}, in "
            f"{names}; for DNA try --force-field amber, and give a small molecule as MOL2"
        )


def _changes(
    read: "gemmi.Structure", dropped: list[str], atoms: list["Atom"], unknown: list["Atom"], complaints: list[str]
) -> Iterator[str]:
    """Yield a line for each kind of change, from the structure that was `read` to PDB2PQR's `atoms`."""
    # PDB2PQR marks the atoms of a side chain that it flipped as added. So count the heavy atoms of each residue.
    names = {(atom.chain_id.strip(), atom.res_seq, atom.ins_code.strip()): _residue_of(atom) for atom in atoms}
    now = Counter(_residue_of(atom) for atom in atoms if not atom.is_hydrogen)
    before = Counter(
        names.get((site.chain.name.strip(), site.residue.seqid.num, site.residue.seqid.icode.strip()), "")
        for site in read[0].all()
        if not _is_hydrogen(site)
    )
    heavy = now - before
    given_hydrogens = sum(map(_is_hydrogen, read[0].all()))
    hydrogens = sum(atom.is_hydrogen for atom in atoms) - given_hydrogens
    added = [f"{hydrogens} hydrogens"] * (hydrogens > 0)
    added += [f"{heavy.total()} missing heavy atoms, in {_listed(heavy)}"] * bool(heavy)
    if added:
        yield f"added {' and '.join(added)}"

    extra = (before - now).total()
    dropped = dropped + [f"{extra} heavy atoms that their residues do not have"] * (extra > 0)
    if dropped:
        yield f"dropped {', '.join(dropped)}"
    if unknown:
        residues = _listed(dict.fromkeys(map(_residue_of, unknown)))
        yield f"left out {len(unknown)} atoms without parameters, in {residues}; give a ligand as MOL2"
    if breaks := list(_chain_breaks(read[0])):
        yield (
            f"a chain is broken after {_listed(breaks)}, and such ends get no charge; model the missing residues, or "
            "give separate chains their own letters"
        )

    unusual = []
    for atom in atoms:
        residue = atom.residue
        if atom.name == "CA" and residue.name in _USUAL_CHARGES and not (residue.is_n_term or residue.is_c_term):
            charge = round(residue.charge)
            if charge != _USUAL_CHARGES[residue.name]:
                unusual.append(f"{_residue_of(atom)} ({charge:+d})")
    if unusual:
        yield f"these residues have an unusual charge: {_listed(unusual)}"
    # Its other warnings are of headers, or of the atoms that the lines above have counted.
    serious = [line for line in dict.fromkeys(complaints) if "missing too many" in line or "non-integer" in line]
    yield from (f"PDB2PQR warns: {line}" for line in serious[:_MOST_NAMES])


def _is_hydrogen(site: "gemmi.CRA") -> bool:
    """Without a column of elements, Gemmi takes a name such as HG1 for mercury. PDB2PQR goes by the first letter."""
    return site.atom.is_hydrogen() or (site.atom.name.startswith("H") and len(site.residue) > 1)


def _residue_of(atom: "Atom") -> str:
    chain = f"{atom.chain_id}:" if atom.chain_id.strip() else ""
    return f"{atom.res_name} {chain}{atom.res_seq}{atom.ins_code.strip()}"


def _listed(names: Iterable[str]) -> str:
    names = list(names)
    rest = f" and {len(names) - _MOST_NAMES} more" if len(names) > _MOST_NAMES else ""
    return ", ".join(names[:_MOST_NAMES]) + rest
