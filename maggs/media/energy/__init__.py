"""The energy of atoms in a medium, as a sum of terms."""

from maggs.media.energy.total import MediumResult, MediumSum
