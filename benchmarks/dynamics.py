"""A Maxwell step against a calculator step."""

from ase import Atoms, units
from ase.md.verlet import VelocityVerlet

import maggs
from benchmarks.measure import Report, in_turns, relative_rms, say
from examples.tosi_fumi import molten_salt
from integrators import MaxwellDynamics


def run(report: Report) -> None:
    for repeats in (1, 4):
        _compare_dynamics(molten_salt() * repeats)


def _compare_dynamics(atoms: Atoms) -> None:
    exact, twin = maggs.MaggsCalculator(1e-6).get_forces(atoms), atoms.copy()
    maxwell = MaxwellDynamics(atoms, units.fs)
    twin.calc = maggs.MaggsCalculator(5e-3)
    errors = [relative_rms(forces, exact) for forces in (maxwell.get_electrostatic_forces(), twin.get_forces())]
    # Without cores the ions would fall together in time, so take few steps.
    ours, theirs = in_turns([maxwell.step, VelocityVerlet(twin, units.fs).step], 15)
    say(f"{len(atoms)} ions of molten salt: a Maxwell step takes {1e3 * ours:.1f} ms (error {errors[0]:.0e}), "
        f"a step with the calculator {1e3 * theirs:.1f} ms (error {errors[1]:.0e})")  # fmt: skip
