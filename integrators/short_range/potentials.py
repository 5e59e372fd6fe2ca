"""Ready-made functions for `ShortRange`. They take Å or radians, and give eV.

Each is a small class. `ShortRange` looks for two of their attributes: `reach`, at which a pair function ends, and
`rest`, to catch an angle that was given in degrees.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from maggs._checks import finite_number, positive_number
from maggs._types import Array

Potential = Callable[[Array], ArrayLike]


@dataclass(frozen=True)
class _LennardJones:
    """The function that `lennard_jones` returns."""

    sigma: float  # Å
    epsilon: float  # eV

    def __call__(self, r: ArrayLike) -> Array:
        sixth = (self.sigma / np.asarray(r, float)) ** 6
        return 4 * self.epsilon * sixth * (sixth - 1)


@dataclass(frozen=True)
class _Repulsion(_LennardJones):
    """The function that `wca` returns."""

    @property
    def reach(self) -> float:
        """The minimum of Lennard-Jones, in Å. The function ends there, and so needs no cutoff."""
        return 2 ** (1 / 6) * self.sigma

    def __call__(self, r: ArrayLike) -> Array:
        shifted = super().__call__(r) + self.epsilon
        return np.where(np.less(r, self.reach), shifted, 0.0)


@dataclass(frozen=True)
class _Harmonic:
    """The function that `harmonic` returns."""

    k: float  # eV/Å², or eV per squared radian
    rest: float  # Å or radians

    def __call__(self, x: ArrayLike) -> Array:
        return 0.5 * self.k * (np.asarray(x, float) - self.rest) ** 2


@dataclass(frozen=True)
class _Fene:
    """The function that `fene` returns."""

    k: float  # eV/Å²
    r_max: float  # Å

    def __call__(self, r: ArrayLike) -> Array:
        with np.errstate(divide="ignore"):  # From r_max on, the logarithm is that of zero.
            extension = np.asarray(r, float) / self.r_max
            return -0.5 * self.k * self.r_max**2 * np.log1p(-np.minimum(extension**2, 1))


def lennard_jones(sigma: float, epsilon: float) -> Potential:
    """Return the Lennard-Jones potential 4ε [(σ/r)¹² − (σ/r)⁶], with σ in Å and ε in eV."""
    return _LennardJones(positive_number("sigma", sigma), positive_number("epsilon", epsilon, or_zero=True))


def wca(sigma: float, epsilon: float) -> Potential:
    """Return Weeks, Chandler and Andersen's repulsion: Lennard-Jones plus ε up to its minimum, and zero beyond."""
    return _Repulsion(positive_number("sigma", sigma), positive_number("epsilon", epsilon, or_zero=True))


def harmonic(k: float, rest: float) -> Potential:
    """Return the harmonic potential ½ k (x − rest)², for a length in Å or an angle in radians."""
    return _Harmonic(positive_number("k", k, or_zero=True), finite_number("rest", rest))


def fene(k: float, r_max: float) -> Potential:
    """Return the finitely extensible nonlinear elastic bond, −½ k r_max² ln[1 − (r/r_max)²].

    k is in eV/Å², and r_max in Å. The energy is infinite from r_max on.
    """
    return _Fene(positive_number("k", k), positive_number("r_max", r_max))
