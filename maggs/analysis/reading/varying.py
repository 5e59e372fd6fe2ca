"""A universe whose atoms come and go, as in a grand-canonical run.

MDAnalysis needs the same atoms in every frame. So the universe has a slot for each atom that any frame needs, and the
position of an empty slot is NaN. A fixed selection holds slots, and an updating one holds only the frame's atoms.
"""

import numpy as np
from MDAnalysis import AtomGroup, Universe
from MDAnalysis.core.groups import UpdatingAtomGroup

from maggs._checks import tell_user


class VaryingUniverse(Universe):
    """A `Universe` whose updating selections leave out the empty slots."""

    def __init__(self, *arguments: object, **options: object) -> None:
        super().__init__(*arguments, **options)
        self.has_told_of_slots = False
        self._classes[AtomGroup].select_atoms = _select_atoms  # Each universe has a class of its own for its groups.


class _IsPresent:
    """The selection of the atoms that the frame has."""

    def apply(self, group: AtomGroup) -> AtomGroup:
        return group[~np.isnan(group.positions[:, 0])]


def _select_atoms(group: AtomGroup, *selections: str, updating: bool = False, **options: object) -> AtomGroup:
    """Stand in for `AtomGroup.select_atoms`."""
    if not group.universe.has_told_of_slots:
        group.universe.has_told_of_slots = True
        tell_user(
            "this run's atoms come and go. For MDAnalysis's own analyses, select with updating=True; "
            "InterRDF then still divides by one frame's counts, so see 'Atoms that come and go' in trajectories.md"
        )
    if updating:
        group = UpdatingAtomGroup(group, (_IsPresent(),), ("present",))
    return AtomGroup.select_atoms(group, *selections, updating=updating, **options)
