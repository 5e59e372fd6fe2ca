"""The mean force on one atom."""

from integrators.observers.contacts import core_forces
from integrators.observers.observer import Observer, first_moment
from integrators.observers.selection import one_index
from integrators.spline_dynamics import Moment, SplineDynamics, smooth_forces_of
from maggs._types import Array


class MeanForce(Observer):
    """The mean force on an atom: three Cartesian components in eV/Å. Fix the atom, or that mean is zero.

    It holds the electrostatic force, the short-range terms, and the push of the spheres that touch the atom. It is
    minus the slope of the free energy by the atom's position.

    Args:
        run: a `MonteCarlo` or a `MaxwellDynamics`.
        index: of the atom.
        interval: the number of steps from one sample to the next.
    """

    def __init__(self, run: SplineDynamics, index: int, *, interval: int = 1) -> None:
        moment = first_moment(run)
        self._index = one_index("index", index, moment)
        self._refuse_if_buried(moment)
        atom = moment.particles[self._index]
        place = None if atom["mobile"] else atom["position"].round(6).tolist()  # Each place has an average of its own.
        super().__init__(run, interval, (self._index, place))

    def _measure(self, moment: Moment) -> tuple[Array, float]:
        self._refuse_if_buried(moment)
        forces = smooth_forces_of(self._run) + core_forces(moment).on_atoms(len(moment.particles))
        return moment.conditions.space.cartesian(forces[[self._index]])[0], 1.0

    def _refuse_if_buried(self, moment: Moment) -> None:
        if moment.particles["buried"][self._index]:
            raise ValueError(
                f"index must be that of an atom in the solvent, got atom {self._index}, which lies in or on a "
                "dielectric body; the force on such a body acts mostly on its surface, and not on its charge"
            )
