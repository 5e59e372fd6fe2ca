"""Files that ASE reads as they are."""

from pathlib import Path

from ase import Atoms, units

from maggs._files import FilePath
from maggs.io.frames import TIME, FrameFile, ListedFrames
from maggs.io.text import readable_path
from maggs.media import other_charges


def with_stated_charges(atoms: Atoms) -> Atoms:
    """Put charges and radii where the calculator looks for them, whichever column held them. This changes `atoms`."""
    if not atoms.get_initial_charges().any():
        found = other_charges(atoms)
        if found is not None:
            _, charges = found
            atoms.set_initial_charges(charges.astype(float))
    if "radius" in atoms.arrays and "radii" not in atoms.arrays:
        atoms.new_array("radii", atoms.arrays["radius"].astype(float))
    return atoms


class AseTrajectory(FrameFile):
    """ASE's own binary .traj file. Its frames have times if its description states the run's time step."""

    def __init__(self, path: FilePath) -> None:
        from ase.io.trajectory import Trajectory  # ase.io is slow to import

        self.path = Path(path).resolve()
        self.counts = []
        may_be_cut = False  # only the last of several frames may fail, and is then left out
        try:
            with Trajectory(self.path) as frames:
                description = frames.description or {}
                frame_count = len(frames)
                for index in range(frame_count):
                    may_be_cut = index > 0 and index == frame_count - 1
                    self.counts.append(len(frames[index]))
                may_be_cut = False
        except Exception as error:  # it fails in many ways
            if not may_be_cut:
                raise ValueError(f"ASE cannot read {path}, which may be truncated: {error}") from error
            self.is_cut = True
        time_between_frames = description.get("timestep", 0) * description.get("interval", 1)
        self._interval = time_between_frames / (1000 * units.fs)  # ps; zero if it is not stated

    def __getitem__(self, frame: int) -> Atoms:
        from ase.io.trajectory import Trajectory

        with Trajectory(self.path) as frames:
            index = frame % len(self)
            atoms = with_stated_charges(frames[index])
        if self._interval:
            atoms.info[TIME] = index * self._interval
        return atoms


def read_with_ase(path: FilePath) -> FrameFile:
    """Read all structures of a file in any of ASE's formats into memory."""
    import ase.io

    readable = readable_path(path)
    try:
        frames = ase.io.read(readable, ":", do_not_split_by_at_sign=True)
    except Exception as error:  # each of ASE's readers fails in its own way
        if isinstance(error, ase.io.formats.UnknownFileTypeError):
            raise ValueError(
                f"ASE cannot read {path}, whose format is not known; give PDB, mmCIF, PQR, MOL2 or extended XYZ"
            ) from error
        raise ValueError(f"ASE cannot read {path}: {type(error).__name__}: {error}") from error
    return ListedFrames(path, [with_stated_charges(atoms) for atoms in frames])
