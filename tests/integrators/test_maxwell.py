import numpy as np
import pytest
from ase import Atoms, units
from ase.build import bulk
from ase.calculators.mixing import SumCalculator
from ase.md.langevin import Langevin
from ewald import ewald, relative_rms
from sampling import mean_and_error, record
from systems import random_ions
from tosi_fumi import TosiFumi, molten_salt

import maggs
from integrators import MaxwellDynamics, UnstableStepError


def small_melt():
    atoms = bulk("NaCl", "rocksalt", a=6.35, cubic=True) * 2
    atoms.set_initial_charges([1, -1] * 32)
    atoms.calc = TosiFumi()
    MaxwellDynamics(atoms, 4 * units.fs, 3000, accuracy=0.1, rng=0).run(500)
    return atoms


@pytest.mark.parametrize("accuracy", [2e-2, 5e-3, 1e-3])
def test_the_starting_forces_have_the_accuracy(accuracy):
    atoms = molten_salt()
    atoms.rotate(30, (1, 0, 2), rotate_cell=True)
    forces = MaxwellDynamics(atoms, 2 * units.fs, permittivity=2, accuracy=accuracy).get_electrostatic_forces()
    assert accuracy / 10 < relative_rms(2 * forces, ewald(atoms)[1]) < accuracy


def wavy(x, y, z):
    return 6 + 3 * np.sin(2 * np.pi * z / 14)


def test_forces_in_a_map_match_the_calculator_and_the_energys_slope():
    atoms = random_ions(6, [10, 12, 14], net=1)
    dynamics = MaxwellDynamics(atoms, units.fs, permittivity=wavy, spacing=0.5)
    forces, energies = dynamics.get_electrostatic_forces(), []
    # Where ε is curved, the calculator's own energy of a point ripples. So average it over one step of the lattice.
    exact = 0
    for shift in 0.125 * np.arange(4) / 4:
        moved = atoms.copy()
        moved.translate(shift)
        calculator = maggs.MaggsCalculator(permittivity=lambda x, y, z, s=shift: wavy(x, y, z - s), spacing=0.125)
        exact += calculator.get_forces(moved) / 4
    assert relative_rms(forces, exact) < 0.005
    direction = np.random.default_rng(0).normal(size=(6, 3))
    for step in (1e-4, -2e-4):
        atoms.positions += step * direction
        energies.append(dynamics.get_total_energy())
    assert (energies[1] - energies[0]) / 2e-4 == pytest.approx((forces * direction).sum(), rel=1e-5)


@pytest.mark.parametrize(
    ("permittivity", "steps"),
    [pytest.param(1, 10_000, marks=pytest.mark.slow), (maggs.DielectricSlab(3, 5, 1, 6, width=1), 1500)],
)
def test_energy_and_gauss_law_are_conserved(permittivity, steps):
    atoms = small_melt()
    atoms.set_momenta(0.6 * atoms.get_momenta())
    dynamics = MaxwellDynamics(atoms, 2 * units.fs, permittivity=permittivity, accuracy=0.02)
    total, kinetic = np.transpose(
        record(dynamics, steps, lambda: (dynamics.get_total_energy(), atoms.get_kinetic_energy()), 50)
    )
    assert np.ptp(total) < 0.01 * np.ptp(kinetic)
    assert dynamics.get_gauss_residual() < 1e-10 and dynamics.get_thermal_field_energy() < 0.1 * kinetic.mean()


@pytest.mark.slow
@pytest.mark.parametrize(("make", "steps"), [(small_melt, 4000), (molten_salt, 20_000)])
def test_structure_and_energy_match_langevin_dynamics(make, steps):
    start, calculator, results = make(), maggs.MaggsCalculator(), []
    for with_field in (True, False):
        atoms, options = (
            start.copy(),
            {"temperature_K": 1500, "friction": 0.005 / units.fs, "rng": np.random.default_rng(1)},
        )
        atoms.calc = TosiFumi() if with_field else SumCalculator([TosiFumi(), calculator])
        dynamics = (
            MaxwellDynamics(atoms, 4 * units.fs, accuracy=0.02, **options)
            if with_field
            else Langevin(atoms, 4 * units.fs, fixcm=False, **options)
        )

        def observe(atoms=atoms):
            d = atoms.positions[atoms.numbers == 11][:, None] - atoms.positions[atoms.numbers == 17]
            r = np.linalg.norm(d - atoms.cell[0, 0] * np.round(d / atoms.cell[0, 0]), axis=2)
            counts, edges = np.histogram(r, 8, (2, 6))
            ideal = r.size / atoms.get_volume() * 4 * np.pi / 3 * np.diff(edges**3)
            return [calculator.get_potential_energy(atoms), atoms.get_temperature(), *(counts / ideal)]

        dynamics.run(400)
        results.append(mean_and_error(record(dynamics, steps, observe, 10)))
    (ours, our_error), (theirs, their_error) = results
    assert ours[0] == pytest.approx(theirs[0], rel=0.01) and ours[1] == pytest.approx(1500, rel=0.04)
    assert (np.abs(ours - theirs) < 4 * np.hypot(our_error, their_error))[2:].all() and our_error[2:].max() < 0.05


def test_unstable_steps_are_refused():
    atoms = molten_salt()
    with pytest.raises(UnstableStepError, match="timestep must be below"):
        MaxwellDynamics(atoms, 100 * units.fs)
    atoms.calc = TosiFumi()
    with pytest.raises(UnstableStepError, match=r"is unstable.*shorter timestep"):
        MaxwellDynamics(atoms, 35 * units.fs, accuracy=0.05).run(200)
    assert np.isfinite(atoms.positions).all()


def test_electrostatics_is_not_counted_twice():
    atoms = Atoms("Na", charges=[1], cell=[9, 9, 9], pbc=True, calculator=SumCalculator([maggs.MaggsCalculator()]))
    with pytest.raises(ValueError, match="count twice"):
        MaxwellDynamics(atoms, units.fs)


def test_a_long_step_does_not_drift():
    atoms = molten_salt()
    atoms.calc = TosiFumi()
    dynamics = MaxwellDynamics(atoms, 5 * units.fs)
    assert np.ptp(record(dynamics, 400, dynamics.get_total_energy, 20)) < 0.1


def test_momenta_set_later_get_their_field():
    early, late = molten_salt(), molten_salt()
    late.set_momenta(np.zeros((len(late), 3)))
    runs = [MaxwellDynamics(atoms, units.fs, accuracy=0.02) for atoms in (early, late)]
    late.set_momenta(early.get_momenta())
    assert all(dynamics.run(10) for dynamics in runs) and np.allclose(early.positions, late.positions, atol=1e-9)


@pytest.mark.parametrize("permittivity", [1, lambda x, y, z: 40 + np.cos(np.pi * z / 6)])
def test_a_long_wave_travels_at_the_speed_of_light(permittivity):
    atoms = Atoms("He", charges=[0], cell=[64, 12, 12], pbc=True)
    dynamics = MaxwellDynamics(atoms, units.fs, permittivity=permittivity, spacing=1)
    flux = dynamics._field.links.flux
    flux[1] = np.cos(2 * np.pi * np.arange(64) / 64)[:, None, None]
    dynamics.run(9)
    phase = 2 * np.pi / 64 * dynamics.speed_of_light * dynamics.get_time()
    assert flux[1, 0].mean() == pytest.approx(np.cos(phase), abs=0.01)
