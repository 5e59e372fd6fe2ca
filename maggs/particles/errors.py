"""Estimates of the error that a mesh adds to the smooth part of the Coulomb sum.

A mesh cannot tell a wave from its aliases, whose wave numbers differ from its own by whole multiples of the mesh's
period 2π / spacing. These are Hockney and Eastwood's integrals over the aliases along one axis, times three.

Errors are root-mean-square fields on a charge among charges at random places, in Gaussian units and for a cutoff of
one. G(k) is the transform of the smooth part of 1/r.
"""

import math
from functools import cache
from typing import NamedTuple

import numpy as np

from maggs._types import Array
from maggs.particles.mesh import MeshWindow, aliases
from maggs.particles.prolate import prolate, transform
from maggs.particles.split import band_and_tail, polynomial_terms

# Errors are tabulated against the coarseness of the mesh: the split's band over π / spacing, which is the highest wave
# number that the mesh holds.
COARSENESS = np.geomspace(0.004, 1.25, 64)
_WAVES = (np.arange(64) + 0.5) / 64  # where the integrals sample the wave number along one axis, in units of the band


class _PlaneIntegrals(NamedTuple):
    """Integrals over the plane of wave vectors that lies across one axis at each of the `_WAVES`. Each is (waves,)."""

    kernel: Array  # of G
    square: Array  # of G²
    field_square: Array  # of k² G²


class _AliasWeights(NamedTuple):
    """What a window's aliases multiply those integrals by. Each is (coarseness, waves)."""

    missed: Array  # on k² G²: for the part of a wave that goes to its aliases
    shifted: Array  # on (period × G)²: for the field of those aliases
    beat: Array  # on G: for the force of a charge on itself, where neighbouring aliases beat


@cache
def mesh_errors(bandwidth: float, window: MeshWindow) -> tuple[Array, Array]:
    """Return two errors against `COARSENESS`: between unit charges at unit density, and of a unit charge on itself."""
    band, _ = band_and_tail(bandwidth)
    integrals = _plane_integrals(bandwidth)
    weights = _alias_weights(window)
    measure = 2 * band / len(_WAVES) / (2 * np.pi) ** 3  # dk / (2π)³, doubled for the negative wave numbers
    period = 2 * band / COARSENESS

    by_wave = weights.missed * integrals.field_square + weights.shifted * period[:, None] ** 2 * integrals.square
    pair_variance = 3 * measure * by_wave.sum(axis=1)
    self_error = math.sqrt(6) * period * measure * np.abs((weights.beat * integrals.kernel).sum(axis=1))
    return np.sqrt(pair_variance.clip(0)), self_error


@cache
def _plane_integrals(bandwidth: float) -> _PlaneIntegrals:
    """G depends on |k| alone, so its integral over the plane at k₀ is ∫ G 2πk dk, from k₀ to the band."""
    band, _ = band_and_tail(bandwidth)
    waves = band * _WAVES
    density = prolate(bandwidth, polynomial_terms(bandwidth))
    kernel = 4 * np.pi * transform(density, waves) / waves**2
    integrands = np.array([kernel, kernel**2, (waves * kernel) ** 2])
    rings = 2 * np.pi * waves * band / len(waves) * integrands
    from_each_outwards = np.cumsum(rings[:, ::-1], axis=1)[:, ::-1]
    # A plane starts in the middle of its first ring.
    return _PlaneIntegrals(*(from_each_outwards - rings / 2))


@cache
def _alias_weights(window: MeshWindow) -> _AliasWeights:
    """Work out the weights at some fractions of the mesh's period, and interpolate them to each coarseness and wave."""
    turns = np.geomspace(1e-4, 0.5, 60)
    amplitudes = aliases(window, turns)  # one row for each alias, with the wave itself in the middle
    middle = len(amplitudes) // 2
    alias_numbers = np.arange(len(amplitudes))[:, None] - middle
    total_power = (amplitudes**2).sum(axis=0)
    shares = amplitudes**2 / total_power
    own_share = shares[middle]
    alias_shares = np.where(alias_numbers != 0, shares, 0.0)

    missed = alias_shares.sum(axis=0) * (1 + own_share)
    shifted = own_share**2 * (alias_shares * alias_numbers * (alias_numbers + 2 * turns)).sum(axis=0)
    neighbour_overlap = np.abs((amplitudes[1:] * amplitudes[:-1]).sum(axis=0))
    beat = own_share * neighbour_overlap / total_power

    wanted_turns = np.outer(COARSENESS / 2, _WAVES)
    return _AliasWeights(
        missed=_interpolate_logarithms(wanted_turns, turns, missed),
        shifted=_interpolate_logarithms(wanted_turns, turns, shifted),
        beat=_interpolate_logarithms(wanted_turns, turns, beat),
    )


def _interpolate_logarithms(wanted: Array, known: Array, values: Array) -> Array:
    """Return |values| at the `wanted` places, along straight lines on a log–log plot."""
    logarithms = np.log(np.abs(values) + 1e-300)
    return np.exp(np.interp(np.log(wanted), np.log(known), logarithms))
