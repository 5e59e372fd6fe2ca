"""What a run changes of the user's own objects, kept so that a step that is broken off can be taken back."""

import numpy as np
from ase import Atoms

_WRITTEN_IN_PLACE = ("positions", "momenta")  # A run replaces the atoms' other arrays, and never writes into them.


class Snapshot:
    """The user's atoms and random numbers, as they are now."""

    def __init__(self, atoms: Atoms, rng: np.random.Generator) -> None:
        self._atoms = atoms
        self._arrays = dict(atoms.arrays)
        self._contents = {name: atoms.arrays[name].copy() for name in _WRITTEN_IN_PLACE if name in atoms.arrays}
        self._info = dict(atoms.info)
        self._rng = rng
        self.random_state = rng.bit_generator.state

    def put_back(self) -> None:
        """Make the same objects hold the same values again."""
        atoms = self._atoms
        atoms.arrays.update(self._arrays)
        for name in atoms.arrays.keys() - self._arrays.keys():
            del atoms.arrays[name]
        for name, values in self._contents.items():
            atoms.arrays[name][:] = values
        atoms.info.clear()
        atoms.info.update(self._info)
        self._rng.bit_generator.state = self.random_state
