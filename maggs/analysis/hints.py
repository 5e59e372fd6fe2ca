"""Signs that a run had settings which its files do not state, and the flags of the command that give them."""

from collections.abc import Collection

import numpy as np
from MDAnalysis import AtomGroup, Universe

from maggs._checks import tell_user
from maggs.analysis.centring import widest_gap
from maggs.analysis.reading import Frame, Reading
from maggs.lattice import cell_heights, cell_volume

# A run looks like Martini's if more than a share of its atoms have the masses of its beads, or their names.
_MARTINI_MASSES = (72.0, 54.0, 45.0, 36.0)
_SHARE_WITH_MARTINI_MASS = 0.5
_MARTINI_NAMES = ("W", "PO4", "NC3", "BB")
_SHARE_WITH_MARTINI_NAME = 0.1

# A box holds a slab if it has a vacuum along just one axis, and the rest of it is dense.
_LEAST_VACUUM = 15.0  # Å
_LEAST_DENSITY = 0.004  # atoms in an Å³


def hint_at_options(universe: Universe, unset: Collection[str]) -> None:
    """Tell the user which of the flags --dt, --permittivity and --pbc are among `unset` and seem to be needed."""
    reading = Reading(universe)
    if "--dt" in unset and not reading.states_time:
        tell_user("the files state no times, so those written are a guess; give the time between frames with --dt")
    if "--permittivity" in unset and _looks_like_martini(universe.atoms):
        tell_user("this looks like a Martini run; give its epsilon_r, often 15, with --permittivity")
    if "--pbc" in unset and universe.trajectory.ts.has_positions:
        normal = _slab_normal(reading.current())
        if normal is not None:
            periodic = "xyz".replace(normal, "")
            tell_user(f"the box holds a slab; if the run had walls or a slab correction, pass --pbc {periodic}")


def _looks_like_martini(atoms: AtomGroup) -> bool:
    has_bead_mass = np.isin(getattr(atoms, "masses", [0]), _MARTINI_MASSES)
    if has_bead_mass.mean() > _SHARE_WITH_MARTINI_MASS:
        return True
    has_bead_name = np.isin(getattr(atoms, "names", [""]), _MARTINI_NAMES)
    return bool(has_bead_name.mean() > _SHARE_WITH_MARTINI_NAME)


def _slab_normal(frame: Frame) -> str | None:
    """The name of the axis across a slab in the box. None if there is no slab, or the file states its axes."""
    volume = cell_volume(frame.cell)
    if frame.pbc is not None or not volume or not np.isfinite(frame.positions).all():
        return None
    fractions = frame.positions @ np.linalg.inv(frame.cell)
    gaps = np.array([widest_gap(column)[1] for column in fractions.T])  # as fractions of each cell vector
    has_vacuum = gaps * cell_heights(frame.cell) > _LEAST_VACUUM
    is_dense = len(fractions) > _LEAST_DENSITY * volume * (1 - gaps.max())
    if has_vacuum.sum() == 1 and is_dense:
        return "xyz"[has_vacuum.argmax()]
    return None
