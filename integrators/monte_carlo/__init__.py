"""The two Monte Carlo samplers, with one file for each kind of move.

`MonteCarlo` (sampler.py) moves charged spheres and molecules off the lattice. Read its files in this order:

- sweeps.py runs one sweep of every kind of move, and configuration.py gives the energy of one atom.
- displacements.py moves single atoms, within the blocks of blocks.py.
- chains.py moves the parts of molecules that molecules.py lists, and exchanges.py inserts and deletes ions. Both move
  several atoms at once, through group_moves.py.
- heat_bath.py resamples the part of the field that carries no charge.
- insertion.py measures the excess chemical potential.

The other files set a run up, in the order that setup.py gives. reactions.py, species.py and calculators.py read the
arguments, and bath.py finds the moves that a mixed bath needs. step_groups.py and planning.py choose the step sizes and
the lattice, and model_warnings.py says where the model will mislead. saving.py puts a run into a checkpoint.

`LatticeMonteCarlo` (lattice_gas.py) lets point charges hop between nodes. It needs only hops.py and heat_bath.py.
"""

from integrators.monte_carlo.lattice_gas import LatticeMonteCarlo
from integrators.monte_carlo.reactions import Reservoir, Titration
from integrators.monte_carlo.sampler import MonteCarlo
