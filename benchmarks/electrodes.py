"""A step of a capacitor at a fixed voltage, against OpenMM and LAMMPS; and how charge equilibration grows."""

from collections.abc import Callable
from functools import partial

import numpy as np
import openmm
from ase import Atoms
from scipy.fft import next_fast_len

import maggs
from benchmarks.capacitor import VOLTAGE, WIDTH, Capacitor, water_capacitor
from benchmarks.lammps_electrodes import fastest_lammps
from benchmarks.measure import Entry, Report, ewald_trials, in_turns, relative_rms, say
from benchmarks.openmm_peer import KJ

_ERROR = 2e-4
_FRAMES = 60
Forces = Callable[[np.ndarray], np.ndarray]  # from positions (Å) to forces (eV/Å)


def run(report: Report) -> None:
    _capacitor_step(report)
    _growth()


def _capacitor_step(report: Report) -> None:
    capacitor = water_capacitor(_FRAMES)
    atoms, frames = capacitor.atoms, capacitor.frames
    # The first frame is reached from the second, as along a run.
    exact = _with_openmm(capacitor, "CG", 14.9, 0.27, 0.4, tolerance=1e-5, platform="Reference")(frames[0])

    def error_of(forces: Forces) -> float:
        for frame in frames[3:0:-1]:
            forces(frame)
        return relative_rms(forces(frames[0]), exact)

    for accuracy in _ERROR * np.array([2.0, 1.7, 1.4, 1.2, 1.0]):  # Like each peer, the loosest that meets the error.
        ours = _with_maggs(atoms, capacitor.calculator(accuracy))
        error = error_of(ours)
        if error <= _ERROR:
            break
    frozen = atoms.copy()
    frozen.set_initial_charges(capacitor.calculator(_ERROR).get_charges(atoms))
    fixed = _with_maggs(frozen, maggs.MaggsCalculator(accuracy, exclusions=capacitor.exclusions))
    peers = [_fastest_openmm(capacitor, method, error_of) for method in ("Matrix", "CG")]

    times = _step_times([ours, fixed, *(forces for forces, _ in peers)], frames, rounds=5)
    entries = [entry._replace(seconds=time) for (_, entry), time in zip(peers, times[2:], strict=True)]
    lammps = fastest_lammps(capacitor, frozen.get_initial_charges(), exact, _ERROR)
    work = f"{2 * len(capacitor.low):,} electrode atoms and {capacitor.low[0]:,} of water, a step of 2 fs"
    report.compare(
        work, Entry("maggs", times[0], error, f"accuracy {accuracy:.1e}"), *entries, *([lammps] if lammps else [])
    )
    say(f"with fixed charges on the electrodes, maggs takes {1e3 * times[1]:.1f} ms")
    if lammps is None:
        say("no `lmp` with the ELECTRODE package is on the PATH; conda-forge's lammps has it")


def _step_times(programs: list[Forces], frames: np.ndarray, rounds: int) -> list[float]:
    """Each goes through the frames and back, so that no step is a jump."""
    path = [*frames, *frames[-2:0:-1]]
    calls = [partial(lambda forces: [forces(frame) for frame in path], forces) for forces in programs]
    return [time / len(path) for time in in_turns(calls, rounds)]


def _with_maggs(atoms: Atoms, calculator: maggs.MaggsCalculator) -> Forces:
    atoms = atoms.copy()

    def forces(positions: np.ndarray) -> np.ndarray:
        atoms.positions = positions
        return calculator.get_forces(atoms)

    return forces


def _fastest_openmm(capacitor: Capacitor, method: str, error_of: Callable[[Forces], float]) -> tuple[Forces, Entry]:
    """For each cutoff the coarsest mesh that meets the error, with the loosest tolerance; then the fastest of these."""
    side, found = capacitor.atoms.cell.lengths().min(), []
    for cutoff in (6.0, 7.0, 8.0, 9.0, 10.0):
        for alpha, count in ewald_trials(side, cutoff, _ERROR, coarsest=0.5):
            make = partial(_with_openmm, capacitor, cutoff=cutoff, alpha=alpha, spacing=side / count)
            if error_of(make("CG")) <= _ERROR:  # which needs no matrix to be made
                break
        for tolerance in (1.0, 0.3, 0.1, 0.03, 0.01) if method == "CG" else (0.01,):
            forces = make(method, tolerance=tolerance)
            error = error_of(forces)
            if error <= _ERROR:
                settings = f"cutoff {cutoff:g} Å, mesh of {side / count:.2f} Å"
                settings += f", tolerance {tolerance:g} kJ/mol/e" * (method == "CG")
                found.append((forces, Entry(f"OpenMM {method[:4]}", 0.0, error, settings)))
                break
    return found[int(np.argmin(_step_times([forces for forces, _ in found], capacitor.frames[:10], rounds=3)))]


def _with_openmm(
    capacitor: Capacitor,
    method: str,
    cutoff: float,
    alpha: float,
    spacing: float,
    tolerance: float = 0.01,
    platform: str = "CPU",
) -> Forces:
    atoms = capacitor.atoms
    system, force = openmm.System(), openmm.ConstantPotentialForce()
    system.setDefaultPeriodicBoxVectors(*(atoms.cell.array / 10))
    for charge in atoms.get_initial_charges():
        system.addParticle(1.0 if charge else 0.0)  # The matrix needs electrodes without mass.
        force.addParticle(charge)
    for i, j in capacitor.exclusions.tolist():
        force.addException(i, j, 0.0)
    force.addElectrode(set(capacitor.low.tolist()), 0.0, WIDTH / 10, 0.0)
    force.addElectrode(set(capacitor.high.tolist()), VOLTAGE / KJ, WIDTH / 10, 0.0)
    force.setUseChargeConstraint(True)
    force.setConstantPotentialMethod(getattr(force, method))
    force.setCGErrorTolerance(tolerance)
    force.setCutoffDistance(cutoff / 10)
    shape = [next_fast_len(int(np.ceil(length / spacing - 1e-6)), real=True) for length in atoms.cell.lengths()]
    force.setPMEParameters(10 * alpha, *shape)
    system.addForce(force)
    properties = {"Threads": str(maggs.get_num_threads())} if platform == "CPU" else {}
    context = openmm.Context(
        system, openmm.VerletIntegrator(0.002), openmm.Platform.getPlatformByName(platform), properties
    )

    def forces(positions: np.ndarray) -> np.ndarray:
        context.setPositions(positions / 10)
        return context.getState(getForces=True).getForces(asNumpy=True)._value * (KJ / 10)

    return forces


def _growth() -> None:
    """A glass of silicon and oxygen: a new calculator's first call, and a step in which every atom moves."""
    oxide = {"width": {"O": 0.7, "Si": 1.1}, "hardness": 4.0, "electronegativity": {"O": 8.7, "Si": 4.2}}
    conductor, rng = maggs.Conductor(slice(None), charge=0, **oxide), np.random.default_rng(0)
    last = None
    for side in (10, 22, 47):
        places = 2.3 * np.indices((side,) * 3).reshape(3, -1).T + rng.normal(0, 0.25, (side**3, 3))
        atoms = Atoms(rng.choice([8, 8, 14], side**3), places, cell=[2.3 * side] * 3, pbc=True)
        amplitudes, phases = rng.normal(0, 0.1, places.shape), rng.uniform(0, 2 * np.pi, places.shape)
        frames = np.array([places + amplitudes * np.sin(0.1 * step + phases) for step in range(12)])
        (first,) = in_turns([lambda atoms=atoms: maggs.MaggsCalculator(conductors=conductor).get_forces(atoms)], 3)
        forces = _with_maggs(atoms, maggs.MaggsCalculator(conductors=conductor))
        times = np.array([first, *_step_times([forces], frames, rounds=3)])
        growth = ""
        if last is not None:
            ratios = times / last[1] * 10 * last[0] / len(atoms)
            growth = f"; {ratios[0]:.1f} and {ratios[1]:.1f} times as long for ten times the atoms"
        say(f"equilibrating {len(atoms):,} charges: first {times[0]:.2f} s, a step {1e3 * times[1]:.0f} ms{growth}")
        last = len(atoms), times
