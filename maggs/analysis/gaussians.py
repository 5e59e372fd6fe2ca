"""What the means over planes and spheres share: how far a Gaussian charge reaches, and its binning on a line."""

import math

from maggs._runtime import kernel
from maggs._types import Array

BINS_PER_SIGMA = 32  # charges are shared between two bins, which then costs 1e-4 of the density
TAIL = 6.0  # standard deviations, beyond which a Gaussian or its Fourier transform counts as zero


@kernel
def add_to_bins(places: Array, charges: Array, bins: Array) -> None:
    """Share each charge linearly between the two bins beside its place, round a ring of bins.

    `places` and `charges` have shape (atoms,). A place is measured in bins, and bin n stands at the place n.
    """
    for atom in range(len(places)):
        below = math.floor(places[atom])
        upper_share = charges[atom] * (places[atom] - below)
        lower_bin = below % len(bins)
        upper_bin = lower_bin + 1 if lower_bin + 1 < len(bins) else 0
        bins[lower_bin] += charges[atom] - upper_share
        bins[upper_bin] += upper_share
