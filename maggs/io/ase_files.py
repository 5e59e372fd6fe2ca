"""Files that ASE reads as they are."""

from pathlib import Path

from ase import Atoms, units

from maggs._files import FilePath
from maggs.io.frames import TIME, FrameFile, ListedFrames
from maggs.io.text import readable_path
from maggs.media import other_charges


def with_stated_charges(atoms: Atoms) -> Atoms:
    """Charges and radii go where the calculator looks for them, whichever column held them."""
    if not atoms.get_initial_charges().any() and (other := other_charges(atoms)):
        atoms.set_initial_charges(other[1].astype(float))
    if "radius" in atoms.arrays and "radii" not in atoms.arrays:
        atoms.new_array("radii", atoms.arrays["radius"].astype(float))
    return atoms


class AseTrajectory(FrameFile):
    def __init__(self, path: FilePath) -> None:
        from ase.io.trajectory import Trajectory  # ase.io is slow to import

        self.path, self.counts = Path(path).resolve(), []
        try:
            with Trajectory(self.path) as frames:
                description, last = frames.description or {}, len(frames) - 1
                for frame in range(last + 1):
                    self.is_cut = frame == last > 0
                    self.counts.append(len(frames[frame]))
                self.is_cut = False
        except Exception as error:  # it fails in many ways
            if not self.is_cut:
                raise ValueError(f"ASE cannot read {path}, which may be truncated: {error}") from error
        self._interval = description.get("timestep", 0) * description.get("interval", 1) / (1000 * units.fs)

    def __getitem__(self, frame: int) -> Atoms:
        from ase.io.trajectory import Trajectory

        with Trajectory(self.path) as frames:
            atoms = with_stated_charges(frames[frame % len(self)])
        if self._interval:
            atoms.info[TIME] = frame % len(self) * self._interval
        return atoms


def read_with_ase(path: FilePath) -> FrameFile:
    import ase.io

    readable = readable_path(path)
    try:
        frames = ase.io.read(readable, ":", do_not_split_by_at_sign=True)
    except Exception as error:  # each of ASE's readers fails in its own way
        raise ValueError(f"ASE cannot read {path}: {type(error).__name__}: {error}") from error
    return ListedFrames(path, [with_stated_charges(atoms) for atoms in frames])
