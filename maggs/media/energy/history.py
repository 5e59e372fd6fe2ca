"""Guesses the next potential from the last few, as the atoms' own path continues."""

import math

import numpy as np

from maggs._types import Array
from maggs.lattice import add_scaled

_KEPT = 4


class History:
    """In a fixed map, most of a step's change is each charge's own field, and that is known beforehand. Only the rest,
    which is small and smooth, is extrapolated."""

    def __init__(self) -> None:
        self._places: list[Array] = []  # the latest first
        self._rests: list[Array] = []

    def guess(self, places: Array, known: Array | None) -> Array | None:
        """For atoms at these places among the nodes, and the `known` part of their potential."""
        if not self._places or self._places[0].shape != places.shape:
            return None
        # A polynomial through the last n steps continues with alternating binomial weights.
        options = [[(-1) ** k * math.comb(n, k + 1) for k in range(n)] for n in range(1, len(self._places) + 1)]
        shape = np.array(self._rests[0].shape)
        back = (np.array(self._places) - places + shape / 2) % shape - shape / 2
        misses = [np.abs(np.einsum("n,nia->ia", weights, back[: len(weights)])).max() for weights in options]
        good = max(1.5 * min(misses), 1e-3 * misses[0]) if min(misses) < 0.5 * misses[0] else -1.0
        weights = [options[0], *(option for option, miss in zip(options, misses, strict=True) if miss <= good)][-1]
        guess = np.zeros(shape) if known is None else known.copy()
        for weight, rest in zip(weights, self._rests, strict=False):
            add_scaled(guess, weight, rest)
        return guess

    def add(self, places: Array, potential: Array, known: Array | None) -> None:
        """This overwrites `known`."""
        if self._places and (self._places[0].shape, self._rests[0].shape) != (places.shape, potential.shape):
            self.clear()
        self._places = [places, *self._places[: _KEPT - 1]]
        self._rests = [
            potential if known is None else np.subtract(potential, known, out=known),
            *self._rests[: _KEPT - 1],
        ]

    def clear(self) -> None:
        self._places, self._rests = [], []
