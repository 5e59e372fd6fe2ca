"""The differential capacitance of metal walls at a fixed voltage, from the fluctuations of their charge.

The energy depends on the voltage V as −QV + ½C₀V², where Q is the high wall's charge for the present
positions, and C₀ the empty capacitor's capacitance. So the derivative of Boltzmann's mean of Q is

    d⟨Q⟩/dV = C₀ + (⟨Q²⟩ − ⟨Q⟩²) / kT.

The first term is no fluctuation here, since the metal's own thermal noise is left out of Q (Scalfi and others, Phys.
Chem. Chem. Phys. 22, 10480).
"""

import numpy as np

from integrators.averages import Average
from integrators.observers.observer import Observer, first_moment
from integrators.spline_dynamics import Moment, SplineDynamics
from maggs._types import Array


class Capacitance(Observer):
    """The differential capacitance of a run with a `voltage`, in e/V, with the empty capacitor's part.

    Divide by the walls' area in Å², and multiply by 1602.2, for µF/cm².

    Args:
        run: a `MonteCarlo`, or a `MaxwellDynamics` with a thermostat.
        interval: the number of steps from one sample to the next.
    """

    _is_number = True

    def __init__(self, run: SplineDynamics, *, interval: int = 1) -> None:
        moment = first_moment(run)
        if moment.conditions.plates is None:
            raise ValueError("Capacitance needs metal walls, got a run without a voltage; pass voltage={'z': 0.0}")
        if not moment.kT:
            raise ValueError("Capacitance needs a temperature, got dynamics without a thermostat; pass temperature_K")
        self._empty_capacitance = moment.conditions.plates.empty_capacitance
        self._kT = moment.kT
        super().__init__(run, interval, None)

    def reset(self) -> None:
        super().reset()
        self._kT = first_moment(self._run).kT

    def _measure(self, moment: Moment) -> tuple[Array, float]:
        if moment.kT != self._kT and self.samples:
            raise ValueError("Capacitance needs one temperature, got a run whose temperature has changed; call reset()")
        self._kT = moment.kT
        charge = self._run.get_electrode_charge()
        return np.array([charge, charge**2]), 1.0

    def _filled_average(self) -> Average:
        """The average of C₀ + (Q − ⟨Q⟩)²/kT, from the sums of Q and Q² in each block."""
        average = super()._filled_average()
        mean_charge = average.mean()[0]
        charges, squares, weights = np.transpose(average.blocks)
        deviations = squares - 2 * mean_charge * charges + mean_charge**2 * weights
        capacitances = self._empty_capacitance * weights + deviations / self._kT
        return average._replace(blocks=tuple(np.column_stack([capacitances, weights])))
