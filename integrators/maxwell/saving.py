"""What Maxwell dynamics adds to a checkpoint, and how each version of that is read."""

import itertools
import math

import numpy as np

from integrators.checkpoint import Checkpoint, Numbers
from integrators.conditions import Conditions
from integrators.field import LatticeCharges
from integrators.maxwell.motion import Motion
from integrators.maxwell.planning import environment_of, plan_with
from maggs._types import Array


def state_to_save(motion: Motion, kT: float) -> Numbers:
    """Return the arrays that a run goes on from, beside the positions and the flux."""
    waves = motion.current_waves()
    return {
        "momenta": motion.momenta,
        "loops": waves.loops,
        "mean": waves.mean,
        "owed": waves.owed,
        "voltages": waves.voltages,  # summed anew, they would differ in the last bit
        "rounds": motion.rounds,
        "kT": kT,
        "bounds": motion.lattice.bounds,
        "earlier_forces": np.zeros(0) if motion.earlier_forces is None else motion.earlier_forces,
    }


def saved_temperatures(saved: Checkpoint) -> tuple[float, float]:
    """Return the thermostat's kT (eV) at the start of the saved run, and when it was saved.

    Before version 3, a file held only the second.
    """
    first = float(saved.setting("temperature").item())
    return first, float(saved.arrays["kT"]) if saved.version >= 3 else first


def require_temperature(saved: Checkpoint, first_kT: float, present_kT: float) -> None:
    """Refuse a file unless this run's first or present temperature is the saved run's first or last."""
    pairs = itertools.product((first_kT, present_kT), saved_temperatures(saved))
    if not any(math.isclose(own, theirs) for own, theirs in pairs):
        saved.refuse("temperature", first_kT)


def saved_motion(saved: Checkpoint, conditions: Conditions, particles: Array, timestep: float) -> Motion:
    """Return the saved state, with a copy of these `particles` at the saved positions."""
    particles = particles.copy()
    particles["position"] = saved.arrays["positions"]
    read = _from_version_1 if saved.version == 1 else _from_later_versions
    motion = read(saved, conditions, particles, timestep)
    motion.momenta = saved.arrays["momenta"]
    motion.waves.loops[:] = saved.arrays["loops"]
    motion.waves.mean[:] = saved.arrays["mean"]
    return motion


def _from_later_versions(saved: Checkpoint, conditions: Conditions, particles: Array, timestep: float) -> Motion:
    environment = environment_of(conditions, particles, saved.arrays.get("bounds"))
    lattice = LatticeCharges(environment, saved.plan(), particles, conditions.excluded)
    saved.copy_flux_to(lattice.field)
    motion = Motion(lattice, timestep, int(saved.arrays["rounds"]))
    motion.waves.owed = float(saved.arrays["owed"])
    motion.current_waves().voltages[:] = saved.arrays["voltages"]
    if saved.version >= 3 and saved.arrays["earlier_forces"].size:
        motion.earlier_forces = saved.arrays["earlier_forces"]
    return motion


def _from_version_1(saved: Checkpoint, conditions: Conditions, particles: Array, timestep: float) -> Motion:
    """Its lattice was even in any medium, its time step was one round, and its flux belongs to other splines."""
    environment = conditions.environment(particles)
    spacing = float((conditions.space.lengths / saved.header["grid"]).max())
    plan = plan_with(environment, particles, spacing, layered=False)
    lattice = LatticeCharges(environment, plan, particles, conditions.excluded)
    saved.copy_flux_to(lattice.field)
    lattice.field.restore_gauss_law(lattice.node_charges())
    return Motion(lattice, timestep, rounds=1)
