"""The paper's move ζ of ions across one link (section 5.2), and the entropy Σ c log c (section 3.4).

Concentrations have the shape (species, nx, ny, nz). A link leaves the node at its tail, and enters that at its head.
"""

import math

import numpy as np

from maggs._runtime import inlined, kernel
from maggs._types import Array
from maggs.lattice import after
from maggs.solvers.problem import SMALLEST_CONCENTRATION, Problem, WarmStart

_MOST_NEWTON_STEPS = 200
_FINAL_STEP = 1e-8  # After a Newton step this small, the error that remains is its square.


def initial_concentrations(problem: Problem, start: WarmStart | None) -> Array:
    """Return uniform concentrations, or an earlier solution's profiles scaled to the new amounts."""
    concentrations = np.ones((len(problem.species), *problem.charge.shape))
    if start is not None and start.concentrations.shape == concentrations.shape:
        concentrations = np.maximum(start.concentrations, SMALLEST_CONCENTRATION)
    for ion, profile in zip(problem.species, concentrations, strict=True):
        profile /= profile.sum()
        profile *= (ion.amount or 0.0) / problem.node_volume
    return concentrations


def entropy_terms(problem: Problem, concentrations: Array, potential: Array) -> tuple[float, float]:
    """Return ∫ c log c, and the relative entropy of c against the Boltzmann distribution b of `potential`.

    The relative entropy is ∫ c log(c/b) − c + b, whose integrand is never negative. Both are summed over the species.
    """
    entropy = 0.0
    relative_entropy = 0.0
    for ion, profile in zip(problem.species, concentrations, strict=True):
        if not ion.amount:
            continue
        log_boltzmann = _log_boltzmann(ion.charge, ion.amount, potential, problem.node_volume)
        log_profile = np.log(profile)
        log_ratio = log_profile - log_boltzmann
        # This is b − c. The first form does not cancel where b is near c, and the second does not overflow where b ≫ c.
        deficit = np.where(
            log_ratio > -1, profile * np.expm1(-np.maximum(log_ratio, -1)), np.exp(log_boltzmann) - profile
        )
        entropy += float((profile * log_profile).sum())
        relative_entropy += float(np.maximum(profile * log_ratio + deficit, 0.0).sum())
    return entropy * problem.node_volume, relative_entropy * problem.node_volume


def _log_boltzmann(valence: float, amount: float, potential: Array, node_volume: float) -> Array:
    """Return log b at each node, for the concentration b ∝ exp(−valence × potential) that holds `amount` ions."""
    exponent = -valence * potential
    exponent -= exponent.max()
    exponent += math.log(amount / (node_volume * np.exp(exponent).sum()))
    return exponent


@inlined
def _logistic(t: float) -> float:
    """Return 1 / (1 + exp(−t)), without overflow."""
    small = math.exp(-abs(t))
    numerator = 1.0 if t > 0 else small
    return numerator / (1.0 + small)


@kernel
def move_ions(
    tail: float, head: float, flux: float, resistance: float, valence: float, node_volume: float
) -> tuple[float, float, float]:
    """Return the concentrations at the tail and the head of a link, and its flux, after the best transfer of ions.

    The ions that cross take their charge off the flux, so Gauss's law still holds. The unknown is the new
    t = log(head / tail), so that no step can leave the positive concentrations. The energy is least where
    t = valence × resistance × flux(t), which is

        t = drive − stiffness × (new head − head),  with  new head = (tail + head) / (1 + exp(−t)).

    Newton's method solves this inside a shrinking bracket.
    """
    total = tail + head
    drive = valence * resistance * flux
    stiffness = valence * valence * resistance * node_volume
    # At the ends of the bracket, all the ions are at the head or all at the tail.
    low = drive - stiffness * tail
    high = drive + stiffness * head
    t = min(max(math.log(head) - math.log(tail), low), high)
    last_step = 2 * (high - low)
    for _ in range(_MOST_NEWTON_STEPS):
        head_share = _logistic(t)
        imbalance = t - drive + stiffness * (total * head_share - head)
        if imbalance > 0:
            high = t
        else:
            low = t
        step = imbalance / (1.0 + stiffness * total * head_share * (1.0 - head_share))
        if abs(step) < _FINAL_STEP:
            t -= step
            break
        is_converging = low < t - step < high and abs(step) <= 0.5 * last_step
        if not is_converging:
            step = t - 0.5 * (low + high)  # Bisect instead.
        t -= step
        last_step = abs(step)

    # The smaller concentration is worked out directly, since a difference would lose its digits.
    floor = min(SMALLEST_CONCENTRATION, 0.5 * total)
    smaller = max(total * _logistic(-abs(t)), floor)
    larger = total - smaller
    new_tail, new_head = (smaller, larger) if t > 0 else (larger, smaller)
    new_flux = flux - valence * node_volume * (new_head - head)
    return new_tail, new_head, new_flux


@kernel
def sweep_ions(resistance: Array, flux: Array, concentrations: Array, valences: Array, node_volume: float) -> None:
    """Make the best transfer of each species across each link in turn, in place."""
    _, nx, ny, nz = flux.shape
    for i, j, k in np.ndindex(nx, ny, nz):
        tail = (i, j, k)
        heads = ((after(i, nx), j, k), (i, after(j, ny), k), (i, j, after(k, nz)))
        for axis, head in enumerate(heads):
            if flux.shape[axis + 1] == 1:  # This link joins a node to itself.
                continue
            link = (axis, i, j, k)
            for species, valence in enumerate(valences):
                profile = concentrations[species]
                if profile[tail] > 0:  # A species of zero amount stays absent.
                    profile[tail], profile[head], flux[link] = move_ions(
                        profile[tail], profile[head], flux[link], resistance[link], valence, node_volume
                    )
