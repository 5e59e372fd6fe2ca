"""GROMACS's topologies as its own preprocessor reads them: with their included files, macros and conditions."""

import os
import re
import shutil
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path

from maggs._files import FilePath
from maggs.io.text import text_lines

_PROGRAMS = ("gmx", "gmx_mpi", "gmx_d", "gmx_mpi_d")
_USUAL_PREFIXES = ("/usr/local/gromacs", "/usr/local", "/usr")  # where GROMACS is installed
_DEEPEST_INCLUDE = 50
_DIRECTIVE = re.compile(r"#\s*(\w*)\s*(.*)")
_SECTION = re.compile(r"\[\s*(\w+)\s*\]")
_WORD = re.compile(r"\w+")


def library_folders() -> list[Path]:
    """Where GROMACS looks for a file that is not beside the one that includes it, in its order.

    These are the folders in GMXLIB, and then the installation's own. That is known by GMXDATA, which GMXRC sets, or by
    a program on the PATH, or else it is in a usual place.
    """
    folders = [Path(folder) for folder in os.environ.get("GMXLIB", "").split(os.pathsep) if folder]
    if os.environ.get("GMXDATA"):
        folders.append(Path(os.environ["GMXDATA"], "top"))
    programs = [Path(found) for found in map(shutil.which, _PROGRAMS) if found]
    prefixes = [program.resolve().parent.parent for program in programs] + list(map(Path, _USUAL_PREFIXES))
    return folders + [prefix / "share" / "gromacs" / "top" for prefix in dict.fromkeys(prefixes)]


def topology_rows(
    path: FilePath, folders: Sequence[Path] = (), defines: Mapping[str, str] | None = None
) -> Iterator[tuple[str, list[str]]]:
    """Yield the section and the words of each row of a topology. A section's heading is a row without words.

    `folders` are searched for included files before the library, and `defines` are set from the start.
    """
    section = ""
    for line in _preprocessed(Path(path), [*folders, *library_folders()], dict(defines or {}), depth=0):
        heading = _SECTION.match(line)
        if heading:
            section = heading[1].lower()
            yield section, []
        elif section:  # GROMACS ignores any text before the first section.
            yield section, line.split()


def atomic_numbers_by_type(rows: Iterable[tuple[str, list[str]]]) -> dict[str, int]:
    """The atomic number of each atom type that states one.

    A row of [ atomtypes ] is: name, [bonded type], [atomic number], mass, charge, a letter for the kind of particle,
    and its parameters. So the letter's place tells which of the two optional columns are there.
    """
    numbers = {}
    for section, words in rows:
        if section != "atomtypes":
            continue
        letter = next((place for place in (5, 3, 4) if len(words) > place and _is_letter(words[place])), 0)
        if letter > 3 and words[letter - 3].isdigit():
            numbers[words[0]] = int(words[letter - 3])
    return numbers


def _is_letter(word: str) -> bool:
    return len(word) == 1 and word.isalpha()


def _preprocessed(path: Path, folders: list[Path], defines: dict[str, str], depth: int) -> Iterator[str]:
    """Yield the lines that count, without comments and with their macros replaced. This changes `defines`."""
    conditions: list[bool] = []  # for each open #ifdef or #ifndef, whether its present branch holds
    for line in _whole_lines(path):
        directive = _DIRECTIVE.match(line)
        if directive is None:
            if all(conditions):
                yield _WORD.sub(lambda word: defines.get(word[0]) or word[0], line)
            continue

        name, argument = directive.groups()
        macro, _, value = argument.replace("\t", " ").partition(" ")
        if name in ("ifdef", "ifndef"):
            conditions.append((macro in defines) == (name == "ifdef"))
        elif name in ("else", "endif") and not conditions:
            raise ValueError(f"{path} has an #{name} without an #ifdef")
        elif name == "else":
            conditions[-1] = not conditions[-1]
        elif name == "endif":
            conditions.pop()
        elif not all(conditions):
            continue
        elif name == "define":
            defines[macro] = value.strip()
        elif name == "undef":
            defines.pop(macro, None)
        elif name == "include" and depth < _DEEPEST_INCLUDE:
            included = _find(argument.strip('"<> '), path, folders)
            yield from _preprocessed(included, folders, defines, depth + 1)
        elif name == "include":
            raise ValueError(f"{path} includes itself")
        else:
            raise ValueError(f"{path} has the line {line[:60]!r}, at which GROMACS would stop too")
    if conditions:
        raise ValueError(f"{path} has an #ifdef without an #endif")


def _whole_lines(path: Path) -> Iterator[str]:
    """Yield the lines that are not empty, without their comments. A backslash at its end joins a line to the next."""
    begun = ""
    for line in text_lines(path):
        line = begun + line.strip()
        if line.endswith("\\"):
            begun = line[:-1] + " "
            continue
        begun = ""
        content = line.partition(";")[0].strip()
        if content:
            yield content


def _find(name: str, includer: Path, folders: list[Path]) -> Path:
    """The file that an #include names."""
    searched = [includer.parent, *folders]
    for folder in searched:
        if (folder / name).is_file():
            return folder / name
    existing = ", ".join(str(folder) for folder in searched if folder.is_dir())
    raise FileNotFoundError(
        f"{includer} includes {name}, which is in none of the folders {existing}; set GMXLIB to the folder that has it"
    )
