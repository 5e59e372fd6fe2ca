"""An even axis that goes on for ever, as its middle sees it.

Let s be the operator's eigenvalue along the other two axes. The endless rest beyond a node then takes from it the flux

    s φ ∫ dμ / (s + b),      with b = 4u² / (1 + u²), dμ = (4/π) du / (1 + u²)², and u from 0 to ∞.

A further node of width μ/b, which hangs on the last one by the conductance μ, takes s φ μ / (s + b). So the points of a
quadrature are a few such *branches*, and together they stand for the rest. They are far more exact than graded layers.
The quadrature is the midpoint rule after the substitution u = k′ sc(t), where sc is Jacobi's elliptic function. That is
the best one for all s down to 4k′² (Zolotarev; see Ingerman, Druskin and Knizhnerman, Comm. Pure Appl. Math. 53, 1039).
"""

import math

import numpy as np

from maggs._types import Array

_E_FOLDINGS = 13  # by which the quadrature's error falls
_LANDEN_STEPS = 10


def endless_modes(count: int, reach: float) -> tuple[Array, Array]:
    """The eigenvalues (modes,) of −φ″ from zero up, and the modes' values (count, modes) on the middle nodes.

    They serve for fields that die away within `reach` spacings. The first mode is a constant.
    """
    conductances, widths = _branches(1 / reach)
    branches = len(widths)
    # The nodes are those in the middle, then the first one's branches, and then the last one's. Each but the first
    # has one link to an earlier node.
    size = count + 2 * branches
    starts = np.concatenate([np.arange(count - 1), np.zeros(branches, int), np.full(branches, count - 1)])
    identity = np.eye(size)
    differences = identity[1:] - identity[starts]
    roots_of_widths = np.sqrt(np.concatenate([np.ones(count), widths, widths]))
    roots_of_conductances = np.sqrt(np.concatenate([np.ones(count - 1), conductances, conductances]))

    # The singular values of the first difference keep the digits that the smallest eigenvalues would lose.
    _, singular_values, vectors = np.linalg.svd(roots_of_conductances[:, None] * differences / roots_of_widths)
    return np.append(0.0, singular_values[::-1] ** 2), np.ascontiguousarray(vectors[::-1, :count].T)


def _branches(complement: float) -> tuple[Array, Array]:
    """Their conductances and their widths, for the complementary modulus k′."""
    quarter_period = math.log(4 / complement)  # roughly
    count = math.ceil(_E_FOLDINGS * quarter_period / math.pi**2)
    amplitudes, quarter_period = _amplitudes((np.arange(count) + 0.5) / count, complement)
    sn, cn = np.sin(amplitudes), np.cos(amplitudes)
    dn = np.hypot(cn, complement * sn)
    u = complement * sn / cn
    du = complement * dn / cn**2 * quarter_period / count
    conductances = 4 / math.pi * du / (1 + u**2) ** 2
    return conductances, conductances * (1 + u**2) / (4 * u**2)


def _amplitudes(fractions: Array, complement: float) -> tuple[Array, float]:
    """Jacobi's am(t) at these `fractions` of the quarter period K, and K. See Abramowitz and Stegun, section 16.4.

    SciPy has both, but takes as long to import them as a protein's solve does.
    """
    arithmetic, geometric = 1.0, complement
    moduli = []
    for _ in range(_LANDEN_STEPS):
        moduli.append((arithmetic - geometric) / (arithmetic + geometric))
        arithmetic, geometric = (arithmetic + geometric) / 2, math.sqrt(arithmetic * geometric)
    amplitudes = 2**_LANDEN_STEPS * fractions * math.pi / 2
    for modulus in reversed(moduli):
        amplitudes = (amplitudes + np.arcsin(modulus * np.sin(amplitudes))) / 2
    return amplitudes, math.pi / (2 * arithmetic)
