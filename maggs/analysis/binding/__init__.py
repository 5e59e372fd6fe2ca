"""A binding energy along a trajectory, by MM/PBSA.

`analysis.py` goes through the frames. `terms.py` finds one frame's four terms, with the parameters of
`lennard_jones.py` and `radii.py`, and in a membrane that `membrane.py` has put in its place. `journal.py` keeps the
finished frames in a file.
"""

from maggs.analysis.binding.analysis import BindingEnergy
from maggs.analysis.binding.radii import RADIUS_SETS
