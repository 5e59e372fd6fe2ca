"""Atoms whose charges respond: electrodes, and charge equilibration.

The charges q on the conductors are those that minimise

    E(q) = E_electrostatic(q) + Σ (χ q + ½ J q²) − Σ V q,

for the electronegativity χ, the hardness J and the applied potential V of each atom, while certain sums of them stay
fixed. Nothing here knows the medium: it is asked only for the potentials of trial charges.

- `conductor.py` is what the user describes, and `metal.py` the same for given atoms, as arrays.
- `descent.py` finds the minimum. It is guided by an approximate inverse of E's second derivatives, which comes from
  `local_inverse.py`, or for atoms that stay put from `dense_inverse.py`.
- `equilibration.py` keeps those inverses from step to step, and guesses the next charges from the last ones.
"""

from maggs.conductors.conductor import Conductor, Conductors, parse_conductors
from maggs.conductors.equilibration import Equilibration
from maggs.conductors.metal import Metal

__all__ = ["Conductor"]
