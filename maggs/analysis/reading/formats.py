"""Helps MDAnalysis with files that it would not open: their suffix means something else to it, or their end is lost."""

import io
import math
import re
import shutil
from pathlib import Path

import scipy  # loads scipy.io on first use

from maggs._checks import tell_user
from maggs._files import FilePath
from maggs.io import first_lines, open_bytes, plain_suffix, readable_path, scratch_path, text_lines

_LAMMPS_DATA_SUFFIXES = (".data", ".lmp", ".lammps-data")
_AMBER_SUFFIXES = (".crd", ".mdcrd", ".trj", ".inpcrd", ".restrt", ".rst", ".rst7")
_NETCDF_SIGNATURES = (b"CDF\x01", b"CDF\x02")
_HEADER_SIZE = 2**16  # bytes: more than a NetCDF file's header takes


def topology_format_of(path: FilePath) -> str | None:
    """MDAnalysis's name for the format of a topology, or None where its own guess is right."""
    # AMBER and GROMACS both use .top. AMBER's files start with %, and are what MDAnalysis expects.
    if plain_suffix(path) == ".top" and not next(text_lines(path)).startswith("%"):
        is_gromacs = any(line.lstrip().startswith(("[", "#include")) for line in text_lines(path))
        return "ITP" if is_gromacs else None
    return "DATA" if _is_lammps_data(path) else None


def trajectory_format_of(path: FilePath) -> str | None:
    """MDAnalysis's name for the format of a file with frames, or None where its own guess is right."""
    suffix = plain_suffix(path)
    if suffix not in _AMBER_SUFFIXES:
        return "DATA" if _is_lammps_data(path) and suffix not in (".dcd", ".xtc") else None
    if _first_bytes(path).startswith(_NETCDF_SIGNATURES):
        return "NCDF"
    title, second_line = first_lines(path, 2)
    if suffix == ".crd" and title.startswith("*"):  # CHARMM's
        return None
    states_atom_count = re.match(r"\s*\d+\s", second_line)
    return "RESTRT" if states_atom_count else "MDCRD"


def readable_frames(path: FilePath) -> Path:
    """The file itself, or a copy that MDAnalysis can open."""
    header = _first_bytes(path)
    if header.startswith(_NETCDF_SIGNATURES) and not _opens_as_netcdf(path):
        return _copy_of_whole_frames(path, header)
    return readable_path(path)


def _copy_of_whole_frames(path: FilePath, header: bytes) -> Path:
    """Copy a truncated NetCDF file, and lower the number of frames that the copy states until it opens.

    That number is in the four bytes that follow the four of the signature.
    """
    signature = header[:4]
    frame_size = _netcdf_frame_size(signature + bytes(4) + header[8:])
    copy = scratch_path(Path(path).name)
    shutil.copyfile(path, copy)
    for count in range(copy.stat().st_size // frame_size, 0, -1):
        with copy.open("r+b") as file:
            file.write(signature + count.to_bytes(4))
        if _opens_as_netcdf(copy):
            tell_user(f"{path} is truncated, and only its first {count} frame(s) are whole")
            return copy
    raise ValueError("it holds no whole frame")


def _netcdf_frame_size(header_without_frames: bytes) -> int:
    """The bytes that one frame takes, which is one record of each variable that has records."""
    size = 0
    with scipy.io.netcdf_file(io.BytesIO(header_without_frames)) as file:
        for variable in file.variables.values():
            if variable.isrec:
                size += variable.itemsize() * math.prod(variable.shape[1:])
    return size


def _is_lammps_data(path: FilePath) -> bool:
    return plain_suffix(path) in _LAMMPS_DATA_SUFFIXES or Path(path).name.startswith("data.")


def _first_bytes(path: FilePath) -> bytes:
    with open_bytes(path) as file:
        return file.read(_HEADER_SIZE)


def _opens_as_netcdf(path: FilePath) -> bool:
    try:
        scipy.io.netcdf_file(path, mmap=True).close()
    except (ValueError, TypeError):
        return False
    return True
