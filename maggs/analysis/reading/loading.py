"""Opens a run's files as an MDAnalysis universe, with one clear error for each way that can fail.

Files whose frames describe themselves are read by `maggs.io`, as a `FrameFile`, and all others by MDAnalysis. What
the user states of the run goes into the universe's `kwargs`, where a `Reading` finds it.
"""

import gc
import re
import sys
import warnings
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from MDAnalysis import AtomGroup, Universe
from MDAnalysis.coordinates.base import ProtoReader
from MDAnalysis.coordinates.core import get_reader_for
from numpy.typing import ArrayLike

from maggs._checks import finite_array, one_of, positive_array, positive_number
from maggs._files import FilePath
from maggs.analysis.reading.formats import readable_frames, topology_format_of, trajectory_format_of
from maggs.analysis.reading.parsers import GeneralBoxReader, GromacsParser
from maggs.analysis.reading.snapshots import AtomSlots, SnapshotReader, topology_of
from maggs.analysis.reading.varying import VaryingUniverse
from maggs.io import (
    LAMMPS_UNITS,
    FrameFile,
    ListedFrames,
    atom_columns,
    open_frames,
    plain_suffix,
    read_data_header,
    read_general_box,
    read_pqr_models,
    read_with_ase,
    readable_path,
)
from maggs.lattice import cell_volume

_SUFFIXES_FOR_ASE = (".db", ".json", ".cif")  # of the formats that only ASE reads

_FrameFiles = dict[str, FrameFile]  # by their paths
_Options = dict[str, object]  # keyword arguments for MDAnalysis's `Universe`


def load_universe(
    topology: FilePath,
    *trajectories: FilePath,
    box: ArrayLike | None = None,
    dt: float | None = None,
    lammps_units: str | None = None,
    atom_style: str | None = None,
    topology_format: str | None = None,
    format: str | None = None,
) -> Universe:
    """Open any files that MDAnalysis reads, and ASE's, as an MDAnalysis universe. Their atoms and charges may vary.

    Args:
        topology: a file with the atoms. Its frames count too if it is alone, or a part like the `trajectories`.
        trajectories: read one after another.
        box: for maggs's analyses, in place of the files': one side or three in Å, and perhaps three angles in degrees;
            or the three vectors.
        dt: the time between frames in ps, in place of the files'.
        lammps_units: LAMMPS's unit style, such as "nano", for files that do not state it.
        atom_style: of a LAMMPS data file that does not state it: its name, or columns such as "id type x y z q".
        topology_format, format: MDAnalysis's names of the formats, where the suffixes mislead.
    """
    paths = [Path(path) for path in (topology, *trajectories)]
    for path in paths:
        if not path.stat().st_size:
            raise ValueError(f"{path} is empty")
    options: _Options = {"to_guess": ()}
    if box is not None:
        options["box"] = _parse_box(box)
    if dt is not None:
        options["frame_interval"] = positive_number("dt", dt)
    if lammps_units is not None:
        one_of("lammps_units", lammps_units, LAMMPS_UNITS)

    topology_format = topology_format or topology_format_of(paths[0])
    if _is_lammps_data(topology_format):
        header = read_data_header(paths[0])
        lammps_units = lammps_units or header.units
        columns = atom_columns(atom_style) if atom_style else header.columns
        if columns:
            options["atom_style"] = columns
    files = _open_frame_files(paths, lammps_units)
    options["lammps_units"] = getattr(files.get(str(paths[0])), "unit_style", lammps_units)
    return _open_or_explain(paths, files, topology_format, format, options)


def select(universe: Universe, name: str, selection: str) -> AtomGroup:
    """The atoms that a selection matches. If it is malformed or matches none, the error calls it `name`."""
    try:
        group = AtomGroup.select_atoms(universe.atoms, selection)  # without the advice of a `VaryingUniverse`
    except Exception as error:  # each keyword fails in its own way
        raise ValueError(f"{name} must be an MDAnalysis selection, got {selection!r}: {error}") from error
    if not len(group):
        raise ValueError(f"{name} must match at least one atom, got the empty selection {selection!r}")
    return group


def _is_lammps_data(topology_format: str | None) -> bool:
    return str(topology_format).upper() == "DATA"


def _has_general_box(path: FilePath, format: str | None) -> bool:
    return _is_lammps_data(format) and read_general_box(path) is not None


def _open_frame_files(paths: list[Path], lammps_units: str | None) -> _FrameFiles:
    """Open those of the files that `maggs.io` reads in place of MDAnalysis."""
    files = {}
    for path in dict.fromkeys(paths):  # each only once
        file = open_frames(path, lammps_units) or _read_all_frames(path)
        if file is not None:
            files[str(path)] = file
    return files


def _read_all_frames(path: Path) -> FrameFile | None:
    """Read a PQR file, or a file that only ASE knows, into memory. None for any other file."""
    suffix = plain_suffix(path)
    if suffix == ".pqr":
        models = read_pqr_models(path)
        for atoms in models:
            atoms.pbc = True  # as MDAnalysis takes a CRYST1 line
        return ListedFrames(path, models)
    if suffix in _SUFFIXES_FOR_ASE:
        return read_with_ase(path)
    return None


def _open_or_explain(
    paths: list[Path], files: _FrameFiles, topology_format: str | None, format: str | None, options: _Options
) -> Universe:
    """Open the universe, and turn whatever MDAnalysis raises into one `ValueError`."""
    usual_hook = sys.unraisablehook
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="MDAnalysis")  # about attributes that no analysis here uses
            trajectories = paths if _is_first_part(paths, files) else paths[1:]
            return _open(paths[0], trajectories, files, topology_format, format, options)
    except Exception as error:  # each reader fails in its own way
        message = _failure_message(error, paths, topology_format)
        # A half-made reader fails again when it is freed, along with the error. Keep that quiet.
        sys.unraisablehook = lambda _: None
    gc.collect()
    sys.unraisablehook = usual_hook
    raise ValueError(message)


def _failure_message(error: Exception, paths: list[Path], topology_format: str | None) -> str:
    """Say why the files cannot be opened and what may help, without MDAnalysis's long list of formats."""
    reason = re.sub(r"The FORMATs.*", "", str(error), flags=re.DOTALL).strip()
    cause = error.__context__ or error
    if isinstance(cause, FileNotFoundError):  # one that a topology includes
        return str(cause)
    message = (
        f"cannot read {' with '.join(map(str, paths))}, which may be truncated or not belong together: {reason}. "
        "If a suffix misleads, give format= or topology_format= (--format, --topology-format)"
    )
    if _is_lammps_data(topology_format) and "atom_style" in message:
        return f"cannot read the Atoms of {paths[0]}; give their style or columns as atom_style= (--atom-style)"
    return message


def _open(
    topology: Path,
    trajectories: Sequence[Path],
    files: _FrameFiles,
    topology_format: str | None,
    format: str | None,
    options: _Options,
) -> Universe:
    """Make the universe and load its frames. Without `trajectories`, those are the topology's own."""
    if not trajectories and str(topology) not in files:
        get_reader_for(str(topology), format=format or topology_format)  # fails if this format holds no frames
    names = [str(path) for path in trajectories or [topology]]
    frame_files = [files[name] for name in names if name in files]
    slots = None
    if frame_files:
        slots = AtomSlots(frame_files)
        options |= {"frame_files": files, "slots": slots}
    universe = _open_topology(topology, files, slots, topology_format, options)

    sources: list[tuple[str, str | type[ProtoReader] | None]] = []  # each file, with its format or its reader
    for name in names:
        if name in files:
            sources.append((name, SnapshotReader))
            continue
        own_format = format or (topology_format if name == str(topology) else trajectory_format_of(name))
        reader = GeneralBoxReader if _has_general_box(name, own_format) else own_format
        sources.append((str(readable_frames(name)), reader))
    if len(sources) == 1:
        return universe.load_new(*sources[0], **options)
    return universe.load_new(sources, **options)


def _open_topology(
    path: Path, files: _FrameFiles, slots: AtomSlots | None, topology_format: str | None, options: _Options
) -> Universe:
    """A universe with the run's atoms: the slots if those vary from frame to frame, and else the file's."""
    if slots is not None and slots.vary:
        if str(path) not in files:
            raise ValueError("the trajectory's atoms vary, so it must bring its own charges; leave out the topology")
        return VaryingUniverse(topology_of(slots.atoms)._topology, **options)
    if str(path) in files:
        first_frame = files[str(path)][0]
        return Universe(topology_of(first_frame)._topology, **options)
    # The file is read again for what MDAnalysis drops, perhaps from another working directory.
    if str(topology_format or plain_suffix(path)).upper() in ("ITP", ".ITP"):
        return Universe(str(path.absolute()), topology_format=GromacsParser, **options)
    reader = GeneralBoxReader if _has_general_box(path, topology_format) else None  # of the file's own frame
    return Universe(str(readable_path(path).absolute()), topology_format=topology_format, format=reader, **options)


def _is_first_part(paths: list[Path], files: _FrameFiles) -> bool:
    """Whether the first file is one of a run's parts, and not a lone structure that lends them its charges."""
    if len(paths) == 1 or paths[0] in paths[1:]:
        return False
    first = files.get(str(paths[0]))
    second = files.get(str(paths[1]))
    if first is None or second is None or isinstance(first, ListedFrames):
        return False
    return len(first) > 1 or _has_charges(second) or not _has_charges(first)


def _has_charges(file: FrameFile) -> bool:
    return "initial_charges" in file[0].arrays


def _parse_box(box: ArrayLike) -> list[float] | list[list[float]]:
    """Check the user's box, and return it as three vectors, or as three lengths and three angles."""
    given = finite_array("box", box)
    if given.shape in ((9,), (3, 3)):
        vectors = given.reshape(3, 3)
        if not cell_volume(vectors):
            raise ValueError(f"box must have vectors that span a volume, got {given.tolist()}")
        return list(vectors.tolist())
    numbers = np.atleast_1d(positive_array("box", box))
    if numbers.shape not in ((1,), (3,), (6,)):
        raise ValueError(
            f"box must hold one side, three, three and three angles, or three vectors, got {numbers.tolist()}"
        )
    lengths = np.broadcast_to(numbers[:3], 3)
    angles = numbers[3:] if len(numbers) == 6 else np.full(3, 90.0)
    if angles.sum() >= 360 or 2 * angles.max() >= angles.sum():
        raise ValueError(f"box must have angles that span a volume, got {angles.tolist()}")
    return [*lengths.tolist(), *angles.tolist()]
