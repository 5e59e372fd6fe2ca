"""The Langevin thermostat on the atoms, and the damping of the waves that goes with it.

A thermostat's kicks radiate waves, whose forces are noise. So the waves are damped, and the energy that this takes goes
back to the atoms. Momenta are (atoms, 3) and masses (atoms, 1), in ASE's units.
"""

import math

import numpy as np

from maggs._types import Array

_DAMPING = 10.0  # the rate at which the waves are damped, over the friction
_MOST_DAMPING = 0.15  # in one round. Beyond that, the drag is the larger noise.


def langevin_momenta(
    momenta: Array, masses: Array, kT: float, friction: float, time: float, rng: np.random.Generator
) -> Array:
    """Return the momenta after friction and noise alone have acted for some `time`.

    They become c p + √((1 − c²) m kT) ξ, with c = exp(−friction × time) and normal random numbers ξ.
    """
    kept = math.exp(-friction * time)
    noise = np.sqrt((1 - kept**2) * kT * masses) * rng.standard_normal(momenta.shape)
    return kept * momenta + noise


def wave_damping(friction: float, time: float) -> float:
    """Return the damping for `Waves.advance`, in a round that takes this `time`."""
    return min(_DAMPING * friction * time, _MOST_DAMPING)


def warmed_momenta(momenta: Array, masses: Array, energy: float, friction: float, time: float) -> Array:
    """Scale the momenta so that the atoms get back the `energy` (eV) that damping took from the waves over some `time`.

    Then the damping neither cools nor slows them.
    """
    kinetic_energy = 0.5 * (momenta**2 / masses).sum()
    # Never faster than friction takes it, for the waves may hold more than the atoms do.
    relative_gain = min(energy / max(kinetic_energy, 1e-300), friction * time)
    return momenta * math.sqrt(1 + relative_gain)
