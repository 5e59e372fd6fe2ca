"""The pressure of the particles, which in an implicit solvent is the osmotic pressure.

In the bulk it is given by the virial theorem. Coulomb's energy U goes as 1/length, so its virial is U itself:

    3PV = Σ (3kT for each mobile atom) + U + Σ r·F over the other terms.

Between walls it is the mean outward force on the two, for each unit of area. An atom whose centre can go from a to
b pushes on them with the mean force kT/(b − a) + F (z − (a + b)/2)/(b − a), where F is all other force on it along z.
That follows from integrating Boltzmann's factor by parts, and is far less noisy than a count of the atoms at contact.
Charged walls also feel the field of all other charges.
"""

import numpy as np
from ase.constraints import FixAtoms

from integrators.observers.contacts import core_forces
from integrators.observers.observer import Observer, first_moment
from integrators.spline_dynamics import Moment, SplineDynamics, smooth_forces_of, smooth_virial_of
from maggs._units import COULOMB


class Pressure(Observer):
    """The osmotic pressure in eV/Å³: in the bulk, or on the two walls of a slit. The permittivity must be uniform.

    Args:
        run: a `MonteCarlo` or a `MaxwellDynamics`.
        interval: the number of steps from one sample to the next.
    """

    _is_number = True

    def __init__(self, run: SplineDynamics, *, interval: int = 1) -> None:
        moment = first_moment(run)
        _check_system(moment)
        super().__init__(run, interval, None)

    def _measure(self, moment: Moment) -> tuple[float, float]:
        _check_system(moment)  # The user may have added a constraint.
        with_walls = np.flatnonzero(np.isfinite(moment.conditions.walls[:, 0]))
        return self._on_walls(moment, int(with_walls[0])) if len(with_walls) else self._in_bulk(moment), 1.0

    def _in_bulk(self, moment: Moment) -> float:
        contacts = core_forces(moment)
        virial = smooth_virial_of(self._run) + (contacts.vectors * contacts.forces).sum()
        return float(moment.thermal_energies.sum() + virial) / (3 * moment.conditions.space.lengths.prod())

    def _on_walls(self, moment: Moment, axis: int) -> float:
        particles = moment.particles
        forces = smooth_forces_of(self._run) + core_forces(moment).on_atoms(len(particles))
        low, high = moment.conditions.walls[axis]
        from_middle = particles["position"][:, axis] - (low + high) / 2
        rooms = high - low - 2 * particles["radius"]
        pushes = moment.thermal_energies[:, axis] + from_middle * forces[:, axis]
        area = np.delete(moment.conditions.space.lengths, axis).prod()
        return float((pushes / rooms).sum() / area + _electric_pressure(moment, axis, area))


def _electric_pressure(moment: Moment, axis: int, area: float) -> float:
    """Return the mean outward pressure (eV/Å³) that the field puts on the two walls' own charges.

    A plane of the charge density σ has the mean field (2πCσ/ε) (sign h − 2h/period) at the height h above it.
    """
    conditions = moment.conditions
    period = moment.periods[axis]
    middle = conditions.walls[axis].mean()
    _, places, densities = conditions.sheets.T
    heights = moment.particles["position"][:, axis]
    heights = np.append(heights - period * np.round((heights - middle) / period), places)
    sources = np.append(moment.particles["charge"] / area, densities)

    above_sources = places[:, None] - heights
    strength = 2 * np.pi * COULOMB / (conditions.space.permittivity.constant_value or 1.0)
    fields = strength * (np.sign(above_sources) - 2 * above_sources / period) @ sources + conditions.applied_field[axis]
    return float((np.sign(places - middle) * densities * fields).sum() / 2)


def _check_system(moment: Moment) -> None:
    """Refuse a system in which these formulas would miss a part of the pressure."""
    conditions = moment.conditions
    constraints = [type(one).__name__ for one in moment.atoms.constraints if not isinstance(one, FixAtoms)]
    has_walls = np.isfinite(conditions.walls).any()
    troubles = {
        "a permittivity that varies": conditions.space.permittivity.constant_value is None,
        "metal walls": conditions.plates is not None,
        "obstacles": len(conditions.obstacles.rows) > 0,
        "walls across several axes": np.isfinite(conditions.walls[:, 0]).sum() > 1,
        "fixed atoms, which may belong to either wall": has_walls and not moment.particles["mobile"].all(),
        f"the constraint {', '.join(constraints)}": bool(constraints),
    }
    for trouble, is_present in troubles.items():
        if is_present:
            raise ValueError(f"Pressure needs a uniform solvent, in the bulk or between two plain walls; got {trouble}")
