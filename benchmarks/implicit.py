"""A step of villin in salt water, in OpenMM: Poisson–Boltzmann by maggs, against the generalised Born model GBn2."""

from functools import partial
from pathlib import Path

import numpy as np
import openmm
from openmm import app, unit

import maggs
from benchmarks.measure import Entry, Report, in_turns, say
from integrators import use_in_openmm

_SALT = 0.15  # mol/L
_KAPPA = 1.27  # 1/nm, for that salt in water
_KT = 2.494  # kJ/mol, at 300 K
_TIMED_STEPS = 20
_WATCHED_STEPS, _STEPS_PER_SAMPLE = 1000, 10


def run(report: Report) -> None:
    ours, peer = simulation(with_maggs=True), simulation(with_maggs=False)
    times = np.array(in_turns([partial(run.step, _TIMED_STEPS) for run in (ours, peer)], 9)) / _TIMED_STEPS
    report.compare(
        "a step of villin",
        Entry("maggs", times[0], None, "spacing 0.5 Å"),
        Entry("GBn2", times[1], None, f"on OpenMM's platform {peer.context.getPlatform().getName()}"),
    )
    say(f"maggs takes {times[0] / times[1]:.1f} times as long")
    for name, run in (("maggs", ours), ("GBn2", peer)):
        drift, scatter = energy_errors(run)
        say(f"{name}: the total energy drifts by {drift:.2f} kT a ps, and scatters by {scatter:.2f} kT")


def simulation(with_maggs: bool) -> app.Simulation:
    """Of the 582 atoms at constant energy, in steps of 2 fs, a little way into the run."""
    villin = app.PDBFile(str(Path(app.__file__).parent / "data" / "test.pdb"))
    model = app.Modeller(villin.topology, villin.positions)
    model.delete(residue for residue in model.topology.residues() if residue.name in ("HOH", "Cl"))
    if with_maggs:
        system = app.ForceField("amber14-all.xml").createSystem(model.topology, constraints=app.HBonds)
        salt = maggs.Electrolyte({+1: _SALT, -1: _SALT})
        use_in_openmm(system, permittivity=maggs.Cavity(solute=1), electrolyte=salt, spacing=0.5)
    else:
        force_field = app.ForceField("amber14-all.xml", "implicit/gbn2.xml")
        system = force_field.createSystem(
            model.topology, constraints=app.HBonds, implicitSolventKappa=_KAPPA / unit.nanometer, sasaMethod=None
        )
    run = app.Simulation(model.topology, system, openmm.VerletIntegrator(2 * unit.femtoseconds))
    run.context.setPositions(model.positions)
    run.context.setVelocitiesToTemperature(300, 1)
    run.step(_TIMED_STEPS)
    return run


def energy_errors(run: app.Simulation) -> tuple[float, float]:
    """The slope of a line through the total energy in kT/ps, and the rms distance from it in kT."""
    energies = []
    for _ in range(_WATCHED_STEPS // _STEPS_PER_SAMPLE):
        run.step(_STEPS_PER_SAMPLE)
        state = run.context.getState(getEnergy=True)
        energies.append((state.getPotentialEnergy() + state.getKineticEnergy()).value_in_unit(unit.kilojoule_per_mole))
    times = 0.002 * _STEPS_PER_SAMPLE * np.arange(len(energies))
    line = np.polyfit(times, np.divide(energies, _KT), 1)
    return float(line[0]), float(np.std(np.divide(energies, _KT) - np.polyval(line, times)))
