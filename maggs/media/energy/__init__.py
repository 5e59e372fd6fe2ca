"""The energy of atoms in a medium, as a sum of terms."""

from maggs.media.energy.applied import uniform_field_term
from maggs.media.energy.maps import Maps, PlanarMean
from maggs.media.energy.total import MediumResult, MediumSum
