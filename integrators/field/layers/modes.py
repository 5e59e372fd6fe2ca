"""How charges interact on a lattice in layers, which is what the corrections take away.

The lattice's potential separates into waves k along the layers and modes across them. In place of the exact
G(k; z, z′), the lattice has

    Σ A(z) A(z′)/(symbol(k) + λ)  over the modes.

Here λ is a mode's eigenvalue, and its *amplitude* A(z) is the mode's potential under a charge's weights. The symbol is
the lattice's k².
"""

import numpy as np
from scipy.special import j0

from integrators.field.green import lattice_symbol
from integrators.field.layers.exact import WaveQuadrature
from integrators.field.layers.lattice import LayeredLattice
from integrators.field.layers.resolution import HIGHEST_LATTICE_WAVE
from integrators.field.layers.weights import PanelWeights
from integrators.field.least_energy import ring_modes
from integrators.field.splines import SQUARED_CUBIC_TERMS, WIDEST, Splines, broadening, mean_overlaps
from maggs._types import Array
from maggs._units import COULOMB

_DIRECTIONS = 12  # of a wave along the layers, over a quarter of a turn
_PHASES = 24  # along each side, from 0 to π, in the sum over all the lattice's waves


class LayerModes:
    """The modes of a lattice across its layers, and the energies of unit charges that follow from them.

    Attributes:
        amplitudes: (panels, 4, modes), for a charge at each knot of each panel.
    """

    def __init__(self, lattice: LayeredLattice, weights: PanelWeights, waves: WaveQuadrature) -> None:
        self._lattice = lattice
        self._panels = weights.panels
        self._waves = waves
        planes = lattice.planes
        before = planes.mixing
        after = np.roll(planes.mixing, -1)
        self._eigenvalues, modes, _ = ring_modes(before, planes.resistances - before - after, after, planes.masses)
        self.amplitudes = np.einsum("pkn,pnm->pkm", weights.values, modes[weights.planes % len(modes)])

    def mean_energies(self, distances: Array) -> Array:
        """Return the energy (eV) of two charges of unit amplitude, at these distances ρ (Å): (modes, distances).

        It is the mean over where they sit among the nodes along the layers, and over the direction between them:
        2C ∫ ⟨form²/(symbol + λ)⟩ J₀(kρ) k dk. The form factor is the Fourier transform of a charge's B-splines.
        """
        lattice = self._lattice
        is_needed = self._waves.numbers < HIGHEST_LATTICE_WAVE / lattice.width
        numbers = self._waves.numbers[is_needed]
        response = np.zeros((len(self._eigenvalues), len(numbers)))
        angles = (np.arange(_DIRECTIONS) + 0.5) * np.pi / (2 * _DIRECTIONS)
        for direction in np.column_stack([np.cos(angles), np.sin(angles)]):
            form = np.ones(len(numbers))
            symbol = np.zeros(len(numbers))
            for component, spacing in zip(direction, lattice.side_spacings, strict=True):
                phase = component * numbers * spacing
                form *= np.sinc(phase / (2 * np.pi)) ** lattice.order
                form *= 1 - broadening(lattice.order, spacing, lattice.width) * phase**2
                symbol += lattice_symbol(phase, spacing)
            response += form**2 / (symbol + self._eigenvalues[:, None]) / _DIRECTIONS
        return (response * self._waves.weights[is_needed]) @ j0(np.outer(numbers, distances))

    def own_energy_table(self, splines: Splines) -> Array:
        """Return `Model.green`, from which `lattice_own` finds a charge's energy with itself.

        It is half the potential between two of the charge's own lines of nodes across the layers, ½ Σ A² × green over
        the modes. Its shape is (panels, 7, order, WIDEST): by panel, power of the offset, and lag along each side.
        """
        order = self._lattice.order
        green = self._green_between_nodes()
        # That sum gives how the energy varies over a cell, but not its mean: for the mode with λ = 0 it diverges as the
        # logarithm of the longest wave, as the exact energy does. So the mean comes from the same waves as that one.
        first_overlaps, second_overlaps = mean_overlaps(splines)[self._lattice.sides]
        wanted_mean = self.mean_energies(np.zeros(1))[:, 0]
        green += (wanted_mean - first_overlaps @ green @ second_overlaps)[:, None, None]

        cubics = self._panels.cubics(self.amplitudes)
        table = np.zeros((len(cubics), SQUARED_CUBIC_TERMS, order, WIDEST))
        for a, b in np.ndindex(4, 4):
            table[:, a + b, :, :order] += 0.5 * np.tensordot(cubics[:, a] * cubics[:, b], green, 1)
        return table

    def _green_between_nodes(self) -> Array:
        """Return each mode's Green function between two nodes, by their lag along each side: (modes, order, order).

        It is a sum over the lattice's waves by the midpoint rule, which misses the pole at k = 0 by a constant.
        """
        spacings = self._lattice.side_spacings
        phases = (np.arange(_PHASES) + 0.5) * np.pi / _PHASES
        first_symbol, second_symbol = (lattice_symbol(phases, spacing) for spacing in spacings)
        response = 1 / (first_symbol[:, None] + second_symbol + self._eigenvalues[:, None, None])
        cosines = np.cos(np.outer(phases, np.arange(self._lattice.order))) / _PHASES
        green = cosines.T @ response @ cosines
        green *= 4 * np.pi * COULOMB / spacings.prod()
        return green
