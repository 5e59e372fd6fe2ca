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
from maggs.io import BLANK, TIME, FrameFile, kinds_of, residue_labels

SNAPSHOT = "maggs_snapshot"  # the key under which a timestep's data holds its frame as ASE atoms


class AtomSlots:
    """The fixed atoms of a universe, for frames that may differ in theirs.

    There are as many slots for each kind of atom as any frame needs. A frame's n-th atom of a kind takes the n-th
    slot of that kind, and the others stay empty.

    Attributes:
        atoms: one for each slot, from the first frame that needs it.
    """

    def __init__(self, files: Sequence[FrameFile]) -> None:
        self.atoms = files[0][0]
        self._slots_by_kind: dict[str, Array] | None = None
        if _keep_their_atoms(files, self.atoms):
            return
        slot_counts = Counter(kinds_of(self.atoms).tolist())
        for file in files:
            for index in range(len(file)):
                self._make_room_for(file[index], slot_counts)
        kinds = kinds_of(self.atoms)
        self._slots_by_kind = {kind: np.flatnonzero(kinds == kind) for kind in slot_counts}

    @property
    def vary(self) -> bool:
        """Whether the frames differ in their atoms."""
        return self._slots_by_kind is not None

    def indices_of(self, atoms: Atoms) -> Array:
        """The slot of each atom of a frame, which is its index in the universe."""
        indices = np.arange(len(atoms))
        if self._slots_by_kind is not None:
            kinds = kinds_of(atoms)
            for kind, slots in self._slots_by_kind.items():
                of_kind = np.flatnonzero(kinds == kind)
                indices[of_kind] = slots[: len(of_kind)]
        return indices

    def _make_room_for(self, atoms: Atoms, slot_counts: Counter[str]) -> None:
        """Append a slot for each atom of this frame that has none yet, and add them to `slot_counts`."""
        kinds = kinds_of(atoms)
        missing = Counter(kinds.tolist()) - slot_counts
        for kind, count in missing.items():
            self.atoms.constraints = []
            atoms.constraints = []
            last_of_kind = np.flatnonzero(kinds == kind)[-count:]
            self.atoms = self.atoms + atoms[last_of_kind]
            slot_counts[kind] += count


def _keep_their_atoms(files: Sequence[FrameFile], first: Atoms) -> bool:
    """Whether all frames have equally many atoms, and each file ends with the same kinds as the `first` frame has."""
    atom_counts = {count for file in files for count in file.counts}
    if len(atom_counts) != 1:
        return False
    kinds = kinds_of(first)
    return all(np.array_equal(kinds_of(file[len(file) - 1]), kinds) for file in files)


class SnapshotReader(ReaderBase):
    """An MDAnalysis reader of the file `frame_files[filename]`.

    A frame's empty slots have the position NaN. `ts.data[SNAPSHOT]` holds the frame itself, as ASE atoms.
    """

    units: ClassVar[dict[str, str]] = {"time": "ps", "length": "Angstrom"}

    @store_init_arguments
    def __init__(
        self, filename: str, frame_files: Mapping[str, FrameFile], slots: AtomSlots, **options: object
    ) -> None:
        super().__init__(filename, **options)
        self.format = "ASE"
        self.file = frame_files[filename]
        self.slots = slots
        self.n_atoms = len(slots.atoms)
        self.n_frames = len(self.file)
        timestep_options = {"dt": 1.0} | self._ts_kwargs
        self.ts = Timestep(self.n_atoms, **timestep_options)
        self._read_frame(0)

    def _read_frame(self, frame: int) -> Timestep:
        atoms = self.file[frame]
        positions = np.full((self.n_atoms, 3), np.nan)
        positions[self.slots.indices_of(atoms)] = atoms.positions
        ts = self.ts
        ts.frame = frame
        ts.positions = positions
        ts.dimensions = atoms.cell.cellpar()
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
    """A universe without frames, which has what the atoms' file says of them. Each chain becomes a segment."""
    count = len(atoms)
    arrays = atoms.arrays
    kinds = kinds_of(atoms)
    elements = np.array(["", *chemical_symbols[1:]])[atoms.numbers]
    default_names = np.where(atoms.numbers > 0, elements, kinds)

    labels = residue_labels(atoms, default_name="UNK", default_number=1)
    starts_residue = labels.starts_residue()
    residue_names, chains, residue_numbers, insertion_codes = (label[starts_residue] for label in labels)
    segments, segment_of_residue = np.unique(np.where(chains == BLANK, "SYSTEM", chains), return_inverse=True)
    residue_of_atom = np.cumsum(starts_residue) - 1
    universe = Universe.empty(
        count, len(residue_names), len(segments), atom_resindex=residue_of_atom, residue_segindex=segment_of_residue
    )
    attributes = {
        "ids": arrays.get("ids", np.arange(1, count + 1)),
        "names": np.broadcast_to(arrays.get("atomtypes", default_names), count),
        "types": kinds,
        "elements": elements,
        "chainIDs": np.where(labels.chains == BLANK, "", labels.chains),
        "resnames": residue_names,
        "resids": residue_numbers,
        "resnums": residue_numbers,
        "icodes": np.where(insertion_codes == BLANK, "", insertion_codes),
        "segids": segments,
        "charges": arrays.get("initial_charges"),
        "radii": arrays.get("radii"),
        "masses": arrays.get("masses"),
    }
    for name, values in attributes.items():
        if values is not None:
            universe.add_TopologyAttr(name, values.tolist())
    return universe
