"""Lets maggs do the electrostatics of an OpenMM system.

OpenMM works in nm and kJ/mol, and maggs in Å and eV. OpenMM is optional, so it is imported only when it is used.

    conversion.py     `use_in_openmm`, which moves the charges from the system's `NonbondedForce` to a calculator
    particles.py      the system's particles as ASE atoms, with their elements
    other_forces.py   finds electrostatics in the system's other forces
    callback.py       what OpenMM calls at each step
"""

from integrators.openmm_force.callback import ElectrostaticsCallback
from integrators.openmm_force.conversion import use_in_openmm

_Electrostatics = ElectrostaticsCallback  # the name in systems that earlier releases have serialised
