"""The energy of charges in a medium, as a sum of terms. Each term gives its own exact derivatives.

    E = E_Coulomb[q̃] + F[ρ; ε, ions] − F[ρ/√ε_ref; 1] + corrections,      q̃ = q Σ w/√ε_ref

F is the minimum of the lattice's energy, for charges ρ that are splines with the weights w. The lattice gets a spline's
own energy and its near neighbours wrong, but in the same way in the medium (`field`) and in the vacuum (`reference`),
so those errors cancel. The Coulomb sum (`direct`) then puts the true short range back. ε_ref is the solute's
permittivity for a cavity, and ε at the nodes for a fixed map.

All terms but the Coulomb sum make up what the medium adds: `Response.energy`. `lists` says which of them a cavity has,
and which a fixed map has. A new term is a subclass of `Term` in a file here, and a line in `lists`.
"""

from maggs.media.energy.direct import DirectCoulomb, UniformFieldEnergy
from maggs.media.energy.lists import Reaction, Solve, reaction_of
from maggs.media.energy.strain import whole_virial
from maggs.media.energy.term import Gradients, TermSum
