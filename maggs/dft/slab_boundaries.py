"""Turns the potential of a slab in a DFT program's cell into that of a slab in endless space, in atomic units.

Waves along the slab die away before they reach the cell's faces, so only the mean over each plane needs mending. For a
sheet of unit charge per area at the height z′, in a cell of height L, that mean at z is

    open:                          −2π |z − z′|
    between grounded faces:        the same + 2π (z + z′) − 4π z z′/L
    periodic, with a background:   the same + 2π (z − z′)²/L + π L/3

Both differences are symmetric in z and z′, so the mended energy is still half the potential times the charge.
"""

import numpy as np

from maggs._types import Array


class SlabBoundaries:
    """For a `cell` (3, 3) with `count` planes of nodes along its open `axis`. It `is_grounded`, or else periodic."""

    def __init__(self, cell: Array, axis: int, count: int, is_grounded: bool) -> None:
        area = np.linalg.norm(np.cross(*np.delete(cell, axis, axis=0)))
        height = abs(np.linalg.det(cell)) / area
        if is_grounded:
            z = np.linspace(0, height, count + 2)[1:-1]
            excess = 2 * np.pi * np.add.outer(z, z) - 4 * np.pi * np.outer(z, z) / height
        else:
            z = np.linspace(0, height, count, endpoint=False)
            excess = 2 * np.pi * np.subtract.outer(z, z) ** 2 / height + np.pi * height / 3
        self._kernel = -excess / area  # (planes, planes)
        self._along_slab = tuple(other for other in range(3) if other != axis)

    def correction(self, node_charges: Array) -> Array:
        """What to add to the program's potential of these charges. It broadcasts to their shape."""
        return np.expand_dims(self._kernel @ node_charges.sum(axis=self._along_slab), self._along_slab)
