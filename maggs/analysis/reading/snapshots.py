"""Lets MDAnalysis see a `FrameFile`, whose charges and number of atoms may change from frame to frame."""

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import ClassVar

import numpy as np
from ase import Atoms
from ase.data import chemical_symbols
from MDAnalysis import Universe
from MDAnalysis.coordinates.base import ReaderBase
from MDAnalysis.coordinates.timestep import Timestep
from MDAnalysis.lib.util import store_init_arguments

from maggs._types import Array
from maggs.io import BLANK, LABELS, TIME, FrameFile, kinds_of

SNAPSHOT = "maggs_snapshot"  # in a timestep's data


class Slots:
    """The atoms of a universe, where frames differ in theirs: of each kind, as many as any frame has.

    A frame's n-th atom of a kind takes the n-th slot of that kind.
    """

    def __init__(self, files: Sequence[FrameFile]) -> None:
        self.atoms = files[0][0]
        self._by_kind: dict[str, Array] | None = None
        if len({count for file in files for count in file.counts}) == 1 and all(
            np.array_equal(kinds_of(file[len(file) - 1]), kinds_of(self.atoms)) for file in files
        ):
            return
        most = Counter(kinds_of(self.atoms).tolist())
        for atoms in (file[frame] for file in files for frame in range(len(file))):
            kinds = kinds_of(atoms)
            for kind, count in (Counter(kinds.tolist()) - most).items():
                self.atoms.constraints = atoms.constraints = []
                self.atoms, most[kind] = self.atoms + atoms[np.flatnonzero(kinds == kind)[-count:]], most[kind] + count
        self._by_kind = {kind: np.flatnonzero(kinds_of(self.atoms) == kind) for kind in most}

    @property
    def vary(self) -> bool:
        return self._by_kind is not None

    def places(self, atoms: Atoms) -> Array:
        places, kinds = np.arange(len(atoms)), kinds_of(atoms) if self.vary else np.empty(0)
        for kind, slots in (self._by_kind or {}).items():
            own = np.flatnonzero(kinds == kind)
            places[own] = slots[: len(own)]
        return places


class SnapshotReader(ReaderBase):
    """A frame's empty slots lie at the origin. `ts.data[SNAPSHOT]` holds the frame itself."""

    units: ClassVar[dict[str, str]] = {"time": "ps", "length": "Angstrom"}

    @store_init_arguments
    def __init__(self, filename: str, frame_files: Mapping[str, FrameFile], slots: Slots, **options: object) -> None:
        super().__init__(filename, **options)
        self.format, self.file, self.slots = "ASE", frame_files[filename], slots
        self.n_atoms, self.n_frames = len(slots.atoms), len(self.file)
        self.ts = Timestep(self.n_atoms, **{"dt": 1.0} | self._ts_kwargs)
        self._read_frame(0)

    def _read_frame(self, frame: int) -> Timestep:
        ts, atoms = self.ts, self.file[frame]
        positions = np.zeros((self.n_atoms, 3))
        positions[self.slots.places(atoms)] = atoms.positions
        ts.frame, ts.positions, ts.dimensions = frame, positions, atoms.cell.cellpar()
        ts.data[SNAPSHOT] = atoms
        if TIME in atoms.info:
            ts.time = atoms.info[TIME]
        return ts

    def _read_next_timestep(self, ts: Timestep | None = None) -> Timestep:
        if self.ts.frame + 1 >= self.n_frames:
            raise EOFError
        return self._read_frame(self.ts.frame + 1)

    def _reopen(self) -> None:
        self.ts.frame = -1


def topology_of(atoms: Atoms) -> Universe:
    """A universe without frames, which has what the atoms' file says of them."""
    count, arrays, kinds = len(atoms), atoms.arrays, kinds_of(atoms)
    symbols = np.array(["", *chemical_symbols[1:]])[atoms.numbers]
    defaults = np.where(atoms.numbers > 0, symbols, kinds), "UNK", BLANK, 1, BLANK
    names, *labels = (np.broadcast_to(arrays.get(*pair), count) for pair in zip(LABELS, defaults, strict=True))
    is_new = np.append(True, np.any([label[1:] != label[:-1] for label in labels], axis=0))
    residues, chains, numbers, codes = (label[is_new] for label in labels)
    segments, homes = np.unique(np.where(chains == BLANK, "SYSTEM", chains), return_inverse=True)
    universe = Universe.empty(
        count, len(residues), len(segments), atom_resindex=np.cumsum(is_new) - 1, residue_segindex=homes
    )
    attributes = {
        "ids": arrays.get("ids", np.arange(1, count + 1)),
        "names": names,
        "types": kinds,
        "elements": symbols,
        "chainIDs": np.where(labels[1] == BLANK, "", labels[1]),
        "resnames": residues,
        "resids": numbers,
        "resnums": numbers,
        "icodes": np.where(codes == BLANK, "", codes),
        "segids": segments,
        "charges": arrays.get("initial_charges"),
        "radii": arrays.get("radii"),
        "masses": arrays.get("masses"),
    }
    for name, values in attributes.items():
        if values is not None:
            universe.add_TopologyAttr(name, values.tolist())
    return universe
