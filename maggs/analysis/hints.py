"""Signs that a run had settings which its files do not state, and the flags of the command that give them."""

from collections.abc import Collection

import numpy as np
from MDAnalysis import Universe

from maggs._checks import tell_user
from maggs.analysis.centring import widest_gap
from maggs.analysis.reading import Reading
from maggs.lattice import cell_heights, cell_volume

_MARTINI_MASSES = (72.0, 54.0, 45.0, 36.0)
_MARTINI_NAMES = ("W", "PO4", "NC3", "BB")
_VACUUM, _DENSE = 15.0, 0.004  # Å; atoms in an Å³


def hint_at_options(universe: Universe, unset: Collection[str]) -> None:
    """Of the flags --dt, --permittivity and --pbc, name those that are `unset` and seem to be needed."""
    reading, atoms = Reading(universe), universe.atoms
    if "--dt" in unset and not reading.states_time:
        tell_user("the files state no times, so those written are a guess; give the time between frames with --dt")
    by_mass = np.isin(getattr(atoms, "masses", [0]), _MARTINI_MASSES).mean() > 0.5
    if "--permittivity" in unset and (by_mass or np.isin(getattr(atoms, "names", [""]), _MARTINI_NAMES).mean() > 0.1):
        tell_user("this looks like a Martini run; give its epsilon_r, often 15, with --permittivity")
    if "--pbc" in unset and universe.trajectory.ts.has_positions:
        frame = reading.current()
        if frame.pbc is None and cell_volume(frame.cell) and np.isfinite(frame.positions).all():
            gaps = np.array([widest_gap(column)[1] for column in (frame.positions @ np.linalg.inv(frame.cell)).T])
            is_empty = gaps * cell_heights(frame.cell) > _VACUUM
            if is_empty.sum() == 1 and len(atoms) > _DENSE * cell_volume(frame.cell) * (1 - gaps.max()):
                periodic = "".join(np.array(list("xyz"))[~is_empty])
                tell_user(f"the box holds a slab; if the run had walls or a slab correction, pass --pbc {periodic}")
