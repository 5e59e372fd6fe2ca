"""The electrostatic energy of the integrators: charges on a lattice, their field, and corrections to Coulomb's law.

Each charge is spread over the nearest nodes of a lattice by splines. The field is a flux on the links between the
nodes, and obeys Gauss's law. A charge that moves changes the flux only under its own splines, by the current that it
carries, so no move needs a global solve. The lattice gets the interaction of distant charges right. It blurs that of
near ones, and gives each charge an energy with itself. Corrections mend both faults.

Lengths are in Å, charges and fluxes in e, energies in eV and potentials in V. Vectors run along the cell's own axes.
ε is the relative permittivity, and C is Coulomb's constant (k stands for a wave number here).

A *particle* is the record of one atom, whose fields integrators/particles.py lists. Its field `shell` is the index of
its Born radius among all that there are, and zero for a point.

How the energy is put together
------------------------------
For charges q at the points r, the energy is the sum of these terms.

    term                          what it is                                           where it is found
    ½ Φ·KΦ                        the energy of the flux Φ on the lattice              flux.py
    Σ q² (own − lattice_own)      each charge's true energy in its own field, in       one_body.py
                                  place of the one that the lattice gives it
    Σ q potential                 charged walls, and what the medium does to an        one_body.py
                                  applied field
    Σ q q′ pair_correction        for near pairs, the true interaction in place of     pairs.py
                                  the lattice's
    − Σ q q′ (1−s) C/(r √(εε′))   excluded pairs, of which only the share s stays      forces.py
    − Σ q E·r                     the mean applied field E along periodic axes         forces.py
    the images of curved bodies   if the lattice holds only the plain solvent          integrators/images/
    a constant                    all that no displacement changes                     charges.py, lattices.py

A charge is a point, or a *Born shell*: a sphere of a given radius with the charge on its surface. Its `own` energy
leaves out what it would have in a uniform medium. So a point has only that of its images, known in flat layers.
In any other map it has what its spline misses of the map's curvature. A shell's counts from its *home*, the greatest ε
that the charges can reach.

`Field.energy` gives the first term, and `LatticeCharges.corrections` the sum of all others, with the forces. Monte
Carlo needs only the change that one move makes. It takes that of the first term from `current_energy`, and adds up
the others in `energy_of` of monte_carlo/configuration.py. Each kind of move adds the work of the mean applied
field itself.

The first term also holds the energy of the flux's transverse part, which carries no charge. That part is thermal noise
in Monte Carlo and waves in Maxwell dynamics. `LatticeCharges.coulomb_energy` leaves it out.

The medium takes one of three forms, and a `Model` holds the tables for it. A uniform medium needs only the lattice's
Green function. Flat layers have their exact interaction tabulated. Any other map needs a lattice that resolves it.
But if the charges keep away from a map's boundaries, its `Images` stand in for it, and the lattice's medium is uniform.

Which file holds what
---------------------
Start with charges.py. Its `LatticeCharges` is the object that an integrator holds.

    Setting up
    environment.py     the cell, the medium, the walls and the applied field, as the user gave them
    survey.py          what the medium is like where the charges can go, so that a lattice can be chosen
    lattices.py        builds the `Field` and the `Model` for a chosen spacing
    green.py           the tables of a uniform medium
    layers/            the lattice and the tables of flat layers
    maps.py, shells.py the lattice and the tables of any other map, and of Born shells in it
    curvature.py       what a point charge's spline misses in such a map
    model.py           the `Model`: all that the kernels read and that stays the same during a run

    The lattice's energy
    splines.py         a charge's weights on the nodes
    windows.py         the nodes under one charge: spreading it on them, and reading values from them
    flux.py            the field and its energy
    least_energy.py    the field of least energy for given charges
    currents.py        how a move changes the flux, what that costs, and the field's force on a charge

    The corrections
    one_body.py        the terms that depend on one charge's position
    pairs.py           the correction for near pairs
    forces.py          their sum over all atoms, and its gradient

Where a new term goes
---------------------
Put its parameters or tables in `Model`, and fill them in in lattices.py. What the user gives reaches that file through
`Environment`, which integrators/spline_dynamics.py makes. The rest depends on the kind of term.

- A term of one charge's position: in `describe` of one_body.py, add it to `particle.potential` if it is linear in the
  charge, or to `particle.own` if it is quadratic. Every Monte Carlo move then sees it. Add its gradient in
  `_gradient_in_layers` and `_gradient_without_layers` of forces.py. `describe` sees the particle but not its index, so
  a parameter of each atom needs a field in the record. Positions are not wrapped into the cell, and a Born shell's
  charge lies at its `acting_point`, which need not be its centre.
- A term of a near pair: add it, with its slopes, in `pair_correction` of pairs.py. Add it in `radial_corrections` too,
  which is Monte Carlo's fast path for the same sum.
- A term that no displacement changes: add it in `LatticeCharges._constant_for`.

If the term acts in a uniform periodic medium, it must also turn `LatticeCharges.is_plain` off, or else the reported
Coulomb energy is an Ewald sum that lacks it. A term that is not electrostatic belongs in integrators/short_range/,
whose `ShortRange` gives dynamics its forces, and in monte_carlo/configuration.py, which adds it up for one move.
"""

from integrators.field.charges import LatticeCharges
from integrators.field.currents import add_current, current_energy, trace
from integrators.field.environment import Environment, Smearing
from integrators.field.flux import (
    FOURTH_ORDER,
    OWN,
    Field,
    Links,
    fill_drops,
    line_drop,
    plane_drops,
    resistances_for,
    steps_round,
)
from integrators.field.forces import CLOSEST, kept_apart
from integrators.field.lattices import BYTES_PER_NODE, LatticePlan, as_point, node_spacing
from integrators.field.layers import is_curved
from integrators.field.model import Model, acting_point, acting_separation
from integrators.field.one_body import describe, energy_alone
from integrators.field.pairs import pair_correction, radial_corrections
from integrators.field.splines import Splines, locate
from integrators.field.survey import MediumInReach, medium_in_reach
from integrators.field.windows import LONGEST, Window, empty_window, interpolate, place
