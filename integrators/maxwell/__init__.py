"""Molecular dynamics in which the field travels as waves, with an artificially slow speed of light.

The charges and their energy are those of integrators/field/. Here the flux is not minimised, but has an inertia of its
own, and follows Maxwell's equations. Time is cut up at three levels:

- A *time step* is the user's. The thermostat acts at its ends, and `atoms.calc` is asked once in it.
- A *round* moves the atoms by velocity Verlet, with new electrostatic forces. A time step has one, or more for
  light atoms.
- A *sub-step* moves the waves. A round has two or four.

Times are in ASE's unit and masses in atomic mass units, so that energies are in eV.

    dynamics.py        `MaxwellDynamics`: the time step and its rounds, and the reports
    motion.py          the state of a run, and how the charges and their field move in one round
    saving.py          that state in a checkpoint
    planning.py        chooses the lattice
    inertia.py         chooses the number of rounds
    waves.py           the state of the waves, and their sub-steps
    passes.py          the kernels of one sub-step
    thermostat.py      friction and noise on the atoms, and the damping of the waves
    constraints.py     the forces of `atoms.calc`, and ASE's constraints
    bond_lengths.py    `FixBondLengths`, compiled
"""

from integrators.maxwell.dynamics import MaxwellDynamics
from integrators.maxwell.motion import UnstableStepError
