"""The paper's move ζ of ions across one link (section 5.2), and the entropy Σ c log c (section 3.4)."""

import math

import numpy as np

from maggs._runtime import inlined, kernel
from maggs._types import Array
from maggs.lattice import after
from maggs.solvers.problem import SMALLEST_CONCENTRATION, Problem, Start


def initial_concentrations(problem: Problem, start: Start | None) -> Array:
    """Uniform, or an earlier solution's profiles scaled to the new amounts."""
    concentrations = np.ones((len(problem.species), *problem.charge.shape))
    if start is not None and start.concentrations.shape == concentrations.shape:
        concentrations = np.maximum(start.concentrations, SMALLEST_CONCENTRATION)
    for ion, profile in zip(problem.species, concentrations, strict=True):
        profile /= profile.sum()
        profile *= (ion.amount or 0.0) / problem.node_volume
    return concentrations


def entropy_terms(problem: Problem, concentrations: Array, potential: Array) -> tuple[float, float]:
    """∫ c log c, and the relative entropy of c against the Boltzmann distribution of `potential`."""
    entropy = excess = 0.0
    for ion, profile in zip(problem.species, concentrations, strict=True):
        if not ion.amount:
            continue
        exponent = -ion.charge * potential
        exponent -= exponent.max()
        exponent += math.log(ion.amount / (problem.node_volume * np.exp(exponent).sum()))
        logarithm = np.log(profile)
        ratio = logarithm - exponent
        # Each term is c log(c/b) − c + b ≥ 0, with b − c in a form that neither cancels nor overflows.
        deficit = np.where(ratio > -1, profile * np.expm1(-np.maximum(ratio, -1)), np.exp(exponent) - profile)
        entropy += float((profile * logarithm).sum())
        excess += float(np.maximum(profile * ratio + deficit, 0.0).sum())
    return entropy * problem.node_volume, excess * problem.node_volume


@inlined
def _logistic(t: float) -> float:
    small = math.exp(-abs(t))
    return (1.0 if t > 0 else small) / (1.0 + small)


@kernel
def move_ions(
    tail: float, head: float, flux: float, resistance: float, valence: float, node_volume: float
) -> tuple[float, float, float]:
    """The concentrations at the two ends of a link, and its flux, after the best transfer between them.

    The unknown is t = log(head / tail), so that no step can leave the positive concentrations. It
    solves t = valence × resistance × flux(t), by Newton's method inside a shrinking bracket.
    """
    total = tail + head
    drive, stiffness = valence * resistance * flux, valence * valence * resistance * node_volume
    low, high = drive - stiffness * tail, drive + stiffness * head
    t = min(max(math.log(head) - math.log(tail), low), high)
    last_step = 2 * (high - low)
    for _ in range(200):
        share = _logistic(t)
        imbalance = t - drive + stiffness * (total * share - head)
        low, high = (low, t) if imbalance > 0 else (t, high)
        step = imbalance / (1.0 + stiffness * total * share * (1.0 - share))
        if abs(step) < 1e-8:  # what remains is its square
            t -= step
            break
        if not (low < t - step < high and abs(step) <= 0.5 * last_step):
            step = t - 0.5 * (low + high)
        t, last_step = t - step, abs(step)
    smaller = max(total * _logistic(-abs(t)), min(SMALLEST_CONCENTRATION, 0.5 * total))
    new_tail, new_head = (smaller, total - smaller) if t > 0 else (total - smaller, smaller)
    return new_tail, new_head, flux - valence * node_volume * (new_head - head)


@kernel
def sweep_ions(resistance: Array, flux: Array, concentrations: Array, valences: Array, node_volume: float) -> None:
    _, nx, ny, nz = flux.shape
    for i, j, k in np.ndindex(nx, ny, nz):
        for axis, head in enumerate(((after(i, nx), j, k), (i, after(j, ny), k), (i, j, after(k, nz)))):
            if flux.shape[axis + 1] == 1:
                continue
            for species, valence in enumerate(valences):
                c = concentrations[species]
                if c[i, j, k] > 0:  # a species of zero amount stays absent
                    c[i, j, k], c[head], flux[axis, i, j, k] = move_ions(
                        c[i, j, k], c[head], flux[axis, i, j, k], resistance[axis, i, j, k], valence, node_volume
                    )
