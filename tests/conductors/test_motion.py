"""Conductors along a path: derivatives, conserved energy, a changed potential, and what is kept between steps."""

import copy
import pickle
from dataclasses import replace

import numpy as np
import pytest
from ase import Atoms, units
from ase.calculators.lj import LennardJones
from ase.calculators.mixing import SumCalculator
from ase.cell import Cell
from ase.constraints import FixAtoms
from ase.md.verlet import VelocityVerlet
from electrodes import capacitor, oxide
from ewald import relative_rms
from systems import numerical_forces, numerical_stress

from maggs import Cavity, Conductor, Electrolyte, MaggsCalculator
from maggs.particles import CoulombSum

SKEWED = Cell.fromcellpar([9.2, 9.3, 10.1, 80, 105, 80])[:]
CELLS = {"crystal": True, "slab": (True, True, False), "cluster": False}
BUMPS = 6 + 2 * np.sin(2 * np.pi * np.indices((14, 15, 16)) / np.reshape((14, 15, 16), (3, 1, 1, 1))).sum(axis=0) / 3
MEDIA = {
    "vacuum": {"exclusions": [(0, 1, 0.5), (2, 4)], "applied_field": (0.02, -0.03, 0.05)},
    "salt": {"permittivity": Cavity(), "electrolyte": Electrolyte({1: 0.4, -2: 0.2}, ion_radius=1), "spacing": 0.6},
    "array": {"permittivity": BUMPS, "born_radii": 1.5},
    "counter-ions": {"permittivity": Cavity(), "electrolyte": Electrolyte(counts={-1: 1}), "spacing": 0.6},
}
QUICK = {("vacuum", cell) for cell in CELLS} | {("salt", "slab"), ("array", "crystal")}
CASES = [
    pytest.param(medium, cell, marks=[] if (medium, cell) in QUICK else [pytest.mark.slow])
    for medium in MEDIA
    for cell in CELLS
    if (medium, cell) != ("counter-ions", "cluster")
]


@pytest.mark.parametrize(("medium", "cell"), CASES)
def test_forces_and_stress_match_finite_differences(medium, cell):
    positions = [(0.3, 5.1, 6.2), (1.5, 5.6, 5.5), (-0.6, 6.6, 7.2), (0.5, 3.4, 5.4), (-1.0, 5.4, 8.3)]
    atoms = Atoms("NOCCS", positions, charges=[0.2, 0, 0, 0, 0.8], cell=SKEWED, pbc=CELLS[cell])
    conductors = [
        Conductor([0, 1], potential=0.3, width=[0.6, 0.8], hardness=2, electronegativity={"N": 0, "O": 1}),
        Conductor([2], potential=-0.2),
        Conductor([3], charge=-0.1, width=0.7),
    ]
    atoms.calc = MaggsCalculator(1e-8, conductors=conductors, **MEDIA[medium])
    forces, stress = atoms.get_forces(), atoms.get_stress()
    assert relative_rms(forces[[1, 4]], numerical_forces(atoms, [1, 4])) < 1e-5
    assert relative_rms(stress, numerical_stress(atoms)) < 1e-4


def test_the_molecular_surface_levels_the_potential():
    atoms = Atoms("OHH", [(0, 0, 0), (0.76, 0.59, 0), (-0.76, 0.59, 0)])
    water = Conductor(range(3), charge=0, width=0.6, hardness=4, electronegativity={"O": 8.7, "H": 4.5})
    dry = MaggsCalculator(conductors=water).get_charges(atoms)
    atoms.calc = MaggsCalculator(permittivity=Cavity(solute=1, surface="molecular"), spacing=0.3, conductors=water)
    assert np.ptp(atoms.calc.get_potentials(atoms)) < 1e-3
    assert atoms.get_charges()[0] < 1.05 * dry[0] < 0  # the solvent polarises it
    assert atoms.get_charges()[1] == pytest.approx(atoms.get_charges()[2], abs=1e-3)


@pytest.fixture
def sums(monkeypatch):
    """Gains an entry for each Coulomb sum."""
    made, evaluate = [], CoulombSum.evaluate
    monkeypatch.setattr(CoulombSum, "evaluate", lambda *args, **kw: made.append(1) or evaluate(*args, **kw))
    return made


@pytest.mark.parametrize("plates_move", [False, True])
def test_dynamics_at_a_fixed_voltage_conserves_its_energy(plates_move, sums):
    atoms, low, high = capacitor(pbc=(True, True, False))
    if not plates_move:
        atoms.set_constraint(FixAtoms(range(32)))
    plates = MaggsCalculator(conductors=[Conductor(low, potential=0), Conductor(high, potential=2)])
    atoms.calc = SumCalculator([plates, LennardJones(sigma=2.2, epsilon=0.05, rc=4.5, smooth=True)])
    dynamics = VelocityVerlet(atoms, 0.5 * units.fs)
    energies = np.array([(atoms.get_total_energy(), atoms.get_kinetic_energy()) for _ in dynamics.irun(120)])
    assert np.ptp(energies[:, 0]) < 1e-3 * np.ptp(energies[:, 1])
    assert len(sums) < (4 if plates_move else 2.2) * 120


@pytest.mark.parametrize("pbc", [True, (True, True, False), False])
def test_electrodes_that_stay_put_need_one_step(pbc, sums):
    atoms, low, high = capacitor(side=8, ions=60, pbc=pbc)
    conductors = [Conductor(low[:-5], potential=0), Conductor(low[-5:], charge=0.2), Conductor(high, potential=1)]
    atoms.calc = MaggsCalculator(1e-4, 3.0, conductors=conductors)
    rng = np.random.default_rng(0)
    for _ in range(5):
        atoms.positions[128:] += rng.normal(0, 0.01, (60, 3))
        sums.clear()
        charges = atoms.get_charges()
    assert len(sums) == 2
    assert (
        relative_rms(charges[:128], MaggsCalculator(1e-8, 3.0, conductors=conductors).get_charges(atoms)[:128]) < 2e-4
    )


def test_the_trials_hardly_grow_with_the_system(sums):
    counts = []
    for side in (6, 16):
        qeq = Conductor(slice(None), charge=0, width=0.8, hardness=4, electronegativity={"O": 8.7, "Si": 4.2})
        MaggsCalculator(conductors=qeq).get_charges(oxide((side,) * 3))
        counts.append(len(sums) - sum(counts))
    assert counts[1] <= counts[0] + 4 <= 16


def test_a_used_calculator_agrees_with_a_new_one(sums):
    atoms, low, high = capacitor()
    plates = [Conductor(low, potential=0), Conductor(high, potential=1)]
    used = MaggsCalculator(1e-7, conductors=plates)

    def check(system):
        sums.clear()
        charges, trials = used.get_charges(system), len(sums)
        new = MaggsCalculator(1e-7, conductors=plates)
        assert charges == pytest.approx(new.get_charges(system), abs=1e-7)
        assert used.get_potential_energy(system) == pytest.approx(new.get_potential_energy(system), rel=1e-6)
        return trials

    trials = []
    for voltage in (1, -2, 0.5, 3):
        plates[1] = replace(plates[1], potential=voltage)
        used.set(conductors=plates)
        trials.append(check(atoms))
    assert trials[-1] <= 4 < trials[0]  # It has kept what it knew of the electrodes.

    atoms.set_initial_charges(atoms.get_initial_charges() + 0.01)
    check(atoms)
    atoms.set_cell(1.1 * atoms.cell.array, scale_atoms=True)
    check(atoms)
    atoms.pbc = False
    check(atoms)
    plates[0] = Conductor(low[:9], charge=0.5, width=0.8)
    used.set(conductors=plates)
    check(atoms)
    check(capacitor(ions=5, seed=2)[0])
    for other in (copy.copy(used), copy.deepcopy(used), pickle.loads(pickle.dumps(used))):
        assert other.get_charges(atoms) == pytest.approx(used.get_charges(atoms), abs=1e-7)
    used.set(conductors=None)
    assert used.get_potential_energy(atoms) == MaggsCalculator(1e-7).get_potential_energy(atoms)


@pytest.mark.parametrize("ion_size", [None, 7])
def test_a_sweep_of_the_potential_passes_through_zero(ion_size):
    metal = Atoms("Au2", [(0, 0, 0), (1.4, 1.4, 2)], cell=[2.9, 2.9, 0], pbc=(True, True, False))
    metal.calc = MaggsCalculator(1e-4, Cavity(solute=6), None, Electrolyte({1: 0.1, -1: 0.1}, ion_size=ion_size), 0.5)
    charges = []
    for volts in (0, -0.1, 0, 1e-9, 1e-17, 0.1):
        metal.calc.set(conductors=Conductor([0, 1], potential=volts))
        charges.append(metal.get_charges().sum())
    assert charges[-1] > 0.005
    assert charges == pytest.approx(np.array([0, -1, 0, 0, 0, 1]) * charges[-1], rel=1e-4, abs=1e-9)
