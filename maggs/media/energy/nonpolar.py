"""The nonpolar energy of a cavity."""

from maggs.media.discrete import CavityLinks
from maggs.media.energy.term import Gradients, Term


class NonpolarEnergy(Term):
    """γA: the surface tension times the solvent-accessible area. It does not depend on the charges."""

    def __init__(self, cavity: CavityLinks) -> None:
        self._tension = cavity.description.surface_tension
        areas, self._area_gradient = cavity.area
        self.energy = self._tension * float(areas.sum())

    def gradients(self, with_strain: bool) -> Gradients:
        by_atom, by_strain = self._area_gradient
        return Gradients(by_atom=self._tension * by_atom, by_strain=self._tension * by_strain)
