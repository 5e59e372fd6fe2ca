"""Molecular dynamics in which the field travels as waves."""

from integrators.maxwell.dynamics import MaxwellDynamics, UnstableStepError
