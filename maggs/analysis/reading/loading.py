"""Opens a run's files, with one clear error for each way that can fail."""

import gc
import re
import sys
import warnings
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from ase import Atoms
from MDAnalysis import AtomGroup, Universe
from MDAnalysis.coordinates.core import get_reader_for
from numpy.typing import ArrayLike

from maggs._checks import finite_array, one_of, positive_array, positive_number
from maggs._files import FilePath
from maggs.analysis.reading.formats import format_of, readable_frames, topology_format_of
from maggs.analysis.reading.snapshots import Slots, SnapshotReader, topology_of
from maggs.io import (
    LAMMPS_UNITS,
    FrameFile,
    ListedFrames,
    atom_columns,
    open_frames,
    plain_suffix,
    read_data_header,
    read_pqr_models,
    read_with_ase,
    readable_path,
)
from maggs.lattice import cell_volume

_ASE_ONLY = (".db", ".json", ".cif")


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
    """An MDAnalysis universe of any files that MDAnalysis reads, and of ASE's. Their atoms and charges may vary.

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
    for path in (path for path in paths if not path.stat().st_size):
        raise ValueError(f"{path} is empty")
    options: dict[str, object] = {"to_guess": ()}
    if box is not None:
        options["box"] = _parse_box(box)
    if dt is not None:
        options["frame_interval"] = positive_number("dt", dt)
    if lammps_units is not None:
        one_of("lammps_units", lammps_units, LAMMPS_UNITS)
    topology_format = topology_format or topology_format_of(paths[0])
    if str(topology_format).upper() == "DATA":
        header = read_data_header(paths[0])
        lammps_units = lammps_units or header.units
        if columns := atom_columns(atom_style) if atom_style else header.columns:
            options["atom_style"] = columns
    own = {str(path): open_frames(path, lammps_units) or _listed(path) for path in dict.fromkeys(paths)}
    files = {name: file for name, file in own.items() if file is not None}
    options["lammps_units"] = getattr(files.get(str(paths[0])), "unit_style", lammps_units)
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="MDAnalysis")  # about attributes that no analysis here uses
            return _open(paths[0], paths[not _is_first_part(paths, files) :], files, topology_format, format, options)
    except Exception as error:  # each reader fails in its own way
        hook, sys.unraisablehook = sys.unraisablehook, lambda _: None  # and a half-made one fails again when freed
        reason = re.sub(r"The FORMATs.*", "", str(error), flags=re.DOTALL).strip()
        message = (
            f"cannot read {' with '.join(map(str, paths))}, which may be truncated or not belong together: {reason}. "
            "If a suffix misleads, give format= or topology_format= (--format, --topology-format)"
        )
        if str(topology_format).upper() == "DATA" and "atom_style" in message:
            message = f"cannot read the Atoms of {paths[0]}; give their style or columns as atom_style= (--atom-style)"
    gc.collect()
    sys.unraisablehook = hook
    raise ValueError(message)


def select(universe: Universe, name: str, selection: str) -> AtomGroup:
    try:
        group = universe.select_atoms(selection)
    except Exception as error:  # each keyword fails in its own way
        raise ValueError(f"{name} must be an MDAnalysis selection, got {selection!r}: {error}") from error
    if not len(group):
        raise ValueError(f"{name} must match at least one atom, got the empty selection {selection!r}")
    return group


def _open(
    topology: Path,
    trajectories: Sequence[Path],
    files: dict[str, FrameFile],
    topology_format: str | None,
    format: str | None,
    options: dict[str, object],
) -> Universe:
    if not trajectories and str(topology) not in files:
        get_reader_for(str(topology), format=format or topology_format)
    parts = [str(path) for path in trajectories or [topology]]
    slots = Slots([files[name] for name in parts if name in files]) if files.keys() & set(parts) else None
    if slots is not None:
        options |= {"frame_files": files, "slots": slots}
    if slots is not None and slots.vary:
        if str(topology) not in files:
            raise ValueError("the trajectory's atoms vary, so it must bring its own charges; leave out the topology")
        universe = Universe(topology_of(slots.atoms)._topology, **options)
    elif str(topology) in files:
        universe = Universe(topology_of(files[str(topology)][0])._topology, **options)
    else:
        readable = readable_path(topology)
        if readable != topology and plain_suffix(topology) in (".itp", ".top"):
            options["include_dir"] = str(topology.parent)
        universe = Universe(str(readable), topology_format=topology_format, **options)
    readers = [
        (name, SnapshotReader)
        if name in files
        else (str(readable_frames(name)), format or (topology_format if name == str(topology) else format_of(name)))
        for name in parts
    ]
    if len(readers) == 1:
        return universe.load_new(*readers[0], **options)
    return universe.load_new(readers, **options)


def _is_first_part(paths: list[Path], files: dict[str, FrameFile]) -> bool:
    """Whether the first file is one of a run's parts, and not a lone structure that lends them its charges."""
    first, second = (files.get(str(path)) for path in (paths * 2)[:2])
    if paths[0] in paths[1:] or first is None or second is None or isinstance(first, ListedFrames):
        return False
    return len(paths) > 1 and (len(first) > 1 or _has_charges(second) or not _has_charges(first))


def _has_charges(file: FrameFile) -> bool:
    return "initial_charges" in file[0].arrays


def _listed(path: Path) -> FrameFile | None:
    if plain_suffix(path) == ".pqr":
        return ListedFrames(path, [_periodic(atoms) for atoms in read_pqr_models(path)])
    return read_with_ase(path) if plain_suffix(path) in _ASE_ONLY else None


def _periodic(atoms: Atoms) -> Atoms:
    atoms.pbc = True  # as MDAnalysis takes a CRYST1 line
    return atoms


def _parse_box(box: ArrayLike) -> list[float] | list[list[float]]:
    if (vectors := finite_array("box", box)).shape in ((9,), (3, 3)):
        if not cell_volume(vectors.reshape(3, 3)):
            raise ValueError(f"box must have vectors that span a volume, got {vectors.tolist()}")
        return list(vectors.reshape(3, 3).tolist())
    numbers = np.atleast_1d(positive_array("box", box))
    if numbers.shape not in ((1,), (3,), (6,)):
        raise ValueError(
            f"box must hold one side, three, three and three angles, or three vectors, got {numbers.tolist()}"
        )
    angles = numbers[3:] if len(numbers) == 6 else np.full(3, 90.0)
    if angles.sum() >= 360 or 2 * angles.max() >= angles.sum():
        raise ValueError(f"box must have angles that span a volume, got {angles.tolist()}")
    return [*np.broadcast_to(numbers[:3], 3).tolist(), *angles.tolist()]
