"""Files that MDAnalysis would not open: their suffix means something else to it, or their end is missing."""

import io
import math
import re
import shutil
from itertools import islice
from pathlib import Path

import scipy  # loads scipy.io on first use

from maggs._checks import tell_user
from maggs._files import FilePath
from maggs.io import open_bytes, plain_suffix, readable_path, scratch_path, text_lines

_LAMMPS_DATA = (".data", ".lmp", ".lammps-data")
_OF_AMBER = (".crd", ".mdcrd", ".trj", ".inpcrd", ".restrt", ".rst", ".rst7")
_NETCDF = (b"CDF\x01", b"CDF\x02")
_HEADER = 2**16  # bytes: more than a NetCDF file's takes


def topology_format_of(path: FilePath) -> str | None:
    """MDAnalysis's name, or None where its own guess is right."""
    if plain_suffix(path) == ".top" and not next(text_lines(path)).startswith("%"):
        return "ITP" if any(line.lstrip().startswith(("[", "#include")) for line in text_lines(path)) else None
    return "DATA" if _is_lammps_data(path) else None


def format_of(path: FilePath) -> str | None:
    if plain_suffix(path) not in _OF_AMBER:
        return "DATA" if _is_lammps_data(path) and plain_suffix(path) not in (".dcd", ".xtc") else None
    if _start(path).startswith(_NETCDF):
        return "NCDF"
    title, second = [*islice(text_lines(path), 2), ""][:2]
    if plain_suffix(path) == ".crd" and title.startswith("*"):  # CHARMM's
        return None
    return "RESTRT" if re.match(r"\s*\d+\s", second) else "MDCRD"


def readable_frames(path: FilePath) -> Path:
    """The file itself, or a copy that MDAnalysis can open."""
    start = _start(path)
    if not start.startswith(_NETCDF) or _opens(path):
        return readable_path(path)
    with scipy.io.netcdf_file(io.BytesIO(start[:4] + bytes(4) + start[8:])) as empty:
        sizes = [each.itemsize() * math.prod(each.shape[1:]) for each in empty.variables.values() if each.isrec]
    shutil.copyfile(path, copy := scratch_path(Path(path).name))
    for count in range(copy.stat().st_size // sum(sizes), 0, -1):
        with copy.open("r+b") as file:
            file.write(start[:4] + count.to_bytes(4))  # the number of frames
        if _opens(copy):
            tell_user(f"{path} is truncated, and only its first {count} frame(s) are whole")
            return copy
    raise ValueError("it holds no whole frame")


def _is_lammps_data(path: FilePath) -> bool:
    return plain_suffix(path) in _LAMMPS_DATA or Path(path).name.startswith("data.")


def _start(path: FilePath) -> bytes:
    with open_bytes(path) as file:
        return file.read(_HEADER)


def _opens(path: FilePath) -> bool:
    try:
        scipy.io.netcdf_file(path, mmap=True).close()
    except (ValueError, TypeError):
        return False
    return True
