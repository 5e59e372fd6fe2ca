"""Averages over a run of Monte Carlo or of dynamics, with error bars.

observer.py is what all of them share: attaching to a run, `mean`, `error` and restarts. The errors come from
integrators/averages.py. profiles.py counts atoms and pairs. pressure.py and mean_force.py add up forces, among them
those of the cores, which contacts.py finds. capacitance.py follows the charge on metal walls.
"""

from integrators.observers.capacitance import Capacitance
from integrators.observers.mean_force import MeanForce
from integrators.observers.pressure import Pressure
from integrators.observers.profiles import DensityProfile, PairDistribution
