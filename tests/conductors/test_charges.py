"""The charges on conductors, against OpenMM, LAMMPS, a dense solve and closed forms."""

import numpy as np
import openmm
import pytest
from ase import Atoms, units
from electrodes import capacitor, cloud_matrix, least_charges, oxide
from ewald import COULOMB, relative_rms
from scipy.spatial.transform import Rotation

from maggs import Cavity, Conductor, DielectricSlab, Electrolyte, MaggsCalculator

KJ = units.kJ / units.mol
OXIDE = {"width": {"O": 0.7, "Si": 1.1}, "hardness": {"O": 5, "Si": 2}, "electronegativity": {"O": 8.7, "Si": 4.2}}


def by_element(atoms):
    return [np.array([values[symbol] for symbol in atoms.symbols], float) for values in OXIDE.values()]


def by_openmm(atoms, electrodes, field, exclusions):
    """`electrodes` are rows of atoms, V, width (Å) and the Thomas–Fermi l²/v (1/Å)."""
    system, force = openmm.System(), openmm.ConstantPotentialForce()
    system.setDefaultPeriodicBoxVectors(*atoms.cell.array / 10)
    for charge in atoms.get_initial_charges():
        system.addParticle(1.0)
        force.addParticle(charge)
    for i, j in exclusions:
        force.addException(i, j, 0.0)
    for members, potential, width, scale in electrodes:
        force.addElectrode(set(members), potential / KJ, width / 10, scale * 10)
    force.setExceptionsUsePeriodicBoundaryConditions(True)
    force.setCutoffDistance(0.49)
    force.setEwaldErrorTolerance(1e-6)
    force.setConstantPotentialMethod(force.CG)
    force.setCGErrorTolerance(1e-6)
    force.setUseChargeConstraint(True)
    force.setChargeConstraintTarget(atoms.get_initial_charges().sum())
    force.setExternalField(openmm.Vec3(*np.array(field) * 10 / KJ))
    system.addForce(force)
    context = openmm.Context(system, openmm.VerletIntegrator(1), openmm.Platform.getPlatformByName("Reference"))
    context.setPositions(atoms.positions / 10)
    state = context.getState(energy=True, forces=True)
    charges = np.array([charge._value if hasattr(charge, "_value") else charge for charge in force.getCharges(context)])
    return charges, state.getPotentialEnergy()._value * KJ, state.getForces(asNumpy=True)._value * KJ / 10


@pytest.mark.parametrize(("net", "field", "scale"), [(0, (0, 0, 0), 0), (0.7, (0, 0, 0.03), 0.04)])
def test_a_capacitor_matches_openmm(net, field, scale):
    atoms, low, high = capacitor(net=net, height=20.0)
    electrodes, exclusions = [(low, -0.4, 0.45, scale), (high, 1.1, 0.7, 0.0)], [(33, 34)]
    conductors = [
        Conductor(members, potential=potential, width=width, hardness=4 * np.pi * COULOMB * scale)
        for members, potential, width, scale in electrodes
    ]
    atoms.calc = MaggsCalculator(1e-6, exclusions=exclusions, applied_field=field, conductors=conductors)
    charges, energy, forces = by_openmm(atoms, electrodes, field, exclusions)
    assert relative_rms(atoms.get_charges()[:32], charges[:32]) < 2e-5
    assert atoms.get_potential_energy() == pytest.approx(energy, rel=2e-5)
    assert relative_rms(atoms.get_forces(), forces) < 2e-5


def test_the_madelung_example_of_lammps():
    """The values are those of examples/PACKAGES/electrode/madelung."""
    heights = [-2, 2, -1, 1]
    atoms = Atoms("X4", [(0, 0, z) for z in heights], charges=[0, 0, 0.5, -0.5], cell=[1, 1, 0], pbc=(1, 1, 0))
    plates = [Conductor([0], potential=0, width=0.5), Conductor([1], potential=1, width=0.5)]
    atoms.calc = MaggsCalculator(1e-7, conductors=plates)
    assert atoms.get_charges() == pytest.approx([-0.279214, 0.279214, 0.5, -0.5], abs=1e-6)
    coulomb_energy = atoms.get_potential_energy() + atoms.get_charges()[1]
    assert coulomb_energy / (units.kcal / units.mol) == pytest.approx(139.9461, abs=3e-4)


@pytest.mark.parametrize("accuracy", [1e-4, 1e-8])
@pytest.mark.parametrize("shape", ["cluster", "crystal", "skewed", "tiny"])
def test_charge_equilibration_matches_a_dense_solve(shape, accuracy):
    atoms = oxide((1, 1, 3) if shape == "tiny" else (3, 3, 4), seed=3, pbc=shape != "cluster")
    if shape == "skewed":
        atoms.set_cell(atoms.cell.array @ [[1, 0, 0], [0.4, 1, 0], [-0.3, 0.2, 1]], scale_atoms=True)
        atoms.rotate(40, (1, 2, 3), rotate_cell=True)
        atoms.positions[::3] += 2 * atoms.cell[0] - atoms.cell[2]
    total = 1.0 if shape == "cluster" else 0.0
    widths, hardness, electronegativity = by_element(atoms)
    matrix = cloud_matrix(atoms, widths) + np.diag(hardness)
    charges, energy = least_charges(matrix, electronegativity, [(range(len(atoms)), total)], np.zeros(len(atoms)))

    atoms.calc = MaggsCalculator(accuracy, conductors=Conductor(slice(None), charge=total, **OXIDE))
    assert relative_rms(atoms.get_charges(), charges) < 1.5 * accuracy
    assert atoms.get_potential_energy() == pytest.approx(energy, rel=1.5 * accuracy)
    assert atoms.get_potential_energies().sum() == pytest.approx(atoms.get_potential_energy())
    assert atoms.calc.get_potentials() == pytest.approx(matrix @ charges + electronegativity, rel=5 * accuracy)
    assert not atoms.has("initial_charges")


@pytest.mark.parametrize("pbc", [True, False])
def test_mixed_conductors_with_exclusions_in_a_dielectric(pbc):
    """Two at a potential share what the system's charge leaves them, and two more keep their own."""
    atoms = oxide((3, 3, 4), seed=1, pbc=pbc)
    atoms.set_initial_charges(np.random.default_rng(0).normal(0, 0.3, 36))
    members = [np.arange(9)[::-1], np.arange(20, 28), [10], [12, 30, 31]]
    widths = np.zeros(36)
    widths[np.concatenate(members)] = np.linspace(0.4, 0.9, 21)
    exclusions = [(0, 1, 0.5), (10, 11, 0.0), (14, 15, 0.2), (27, 31, 0.0)]
    held = [{"potential": 0.3}, {"potential": -0.5}, {"charge": 0.25}, {"charge": -1}]
    conductors = [
        Conductor(some, width=widths[some], hardness=3, **own) for some, own in zip(members, held, strict=True)
    ]
    atoms.calc = MaggsCalculator(1e-8, 2.5, exclusions, conductors=conductors)

    initial = atoms.get_initial_charges()
    linear = np.zeros(36)
    linear[members[0]], linear[members[1]] = -0.3, 0.5
    circuits = [(np.append(*members[:2]), initial[widths > 0].sum() + 0.75), (members[2], 0.25), (members[3], -1)]
    matrix = cloud_matrix(atoms, widths, exclusions) / 2.5 + np.diag(3.0 * (widths > 0))
    charges, energy = least_charges(matrix, linear, circuits, initial)
    assert atoms.get_charges() == pytest.approx(charges, abs=1e-7)
    assert atoms.get_charges().sum() == pytest.approx(initial.sum(), abs=1e-12)
    assert atoms.get_potential_energy() == pytest.approx(energy, rel=1e-7)


def test_each_molecule_may_be_a_conductor():
    atoms = oxide((4, 4, 6), pbc=False)
    molecules = np.arange(96).reshape(-1, 3)
    widths, hardness, electronegativity = by_element(atoms)
    matrix = cloud_matrix(atoms, widths) + np.diag(hardness)
    charges, _ = least_charges(matrix, electronegativity, [(some, 0) for some in molecules], np.zeros(96))
    atoms.calc = MaggsCalculator(conductors=[Conductor(some, charge=0, **OXIDE) for some in molecules])
    assert relative_rms(atoms.get_charges(), charges) < 1e-4


def test_a_slab_has_the_charges_of_a_crystal_with_endless_vacuum():
    """Across a neutral capacitor the periodic sum's only long-range term goes as 1/height, so it extrapolates."""
    atoms, low, high = capacitor(pbc=(True, True, False))
    plates = [Conductor(low, potential=0), Conductor(high, potential=2)]
    widths, linear = np.repeat([0.55, 0], [32, 12]), np.repeat([0.0, -2, 0], [16, 16, 12])
    tall = capacitor(height=45.0)[0]
    heights = tall.positions[:, 2]
    matrix = cloud_matrix(tall, widths) + 4 * np.pi * COULOMB / tall.get_volume() * np.outer(heights, heights)
    charges, energy = least_charges(matrix, linear, [(range(32), 0)], atoms.get_initial_charges())
    atoms.rotate(70, (1, -1, 2), rotate_cell=True)
    atoms.calc = MaggsCalculator(1e-6, conductors=plates)
    assert relative_rms(atoms.get_charges()[:32], charges[:32]) < 1e-5
    assert atoms.get_potential_energy() == pytest.approx(energy, rel=1e-6)


def hollow_ball(radius, count):
    """Its atoms are spread evenly over a sphere. The last is no part of it, and gives it its size in a solvent."""
    heights = 1 - (2 * np.arange(count) + 1) / count
    angles = np.arange(count) * np.pi * (3 - np.sqrt(5))
    directions = np.column_stack(
        [np.sqrt(1 - heights**2) * [np.cos(angles), np.sin(angles)][k] for k in (0, 1)] + [heights]
    )
    directions = Rotation.from_rotvec([0.2, 0.5, -0.3]).apply(directions)
    return Atoms(f"Au{count}X", np.vstack([radius * directions, np.zeros(3)]), charges=np.zeros(count + 1))


def ball_elastance(radius, width):
    """That of a sphere, 1/R, less the mean of erfc(r/W)/r over it, which the clouds' blur takes off."""
    return COULOMB * (1 / radius - np.sqrt(2) * width / (2 * np.sqrt(np.pi) * radius**2))


def test_a_ball_has_its_capacitance_in_a_vacuum():
    ball = hollow_ball(5.0, 600)
    ball.calc = MaggsCalculator(conductors=[Conductor(range(600), charge=2)])
    assert ball.calc.get_potentials(ball)[:600] == pytest.approx(2 * ball_elastance(5.0, 0.55), rel=1e-3)


@pytest.mark.parametrize("in_cavity", [False, True])
@pytest.mark.slow
def test_a_ball_has_its_capacitance_in_salt(in_cavity):
    """Debye and Hückel's ions, beyond 7 Å. At 1 mV the nonlinear ones are the same."""
    ball = hollow_ball(3.0, 200)
    ball.arrays["radii"] = np.append(np.ones(200), 5.0)
    kappa = np.sqrt(8 * np.pi * COULOMB * 0.2 * units.mol * 1e-27 / (78.54 * units.kB * 298.15))
    inner = 10 if in_cavity else 78.54
    elastance = ball_elastance(3.0, 0.55) / inner + COULOMB / 5 * (1 / 78.54 - 1 / inner)
    elastance -= COULOMB * kappa / (78.54 * (1 + 7 * kappa))
    ball.calc = MaggsCalculator(
        permittivity=Cavity(solute=inner) if in_cavity else 78.54,
        electrolyte=Electrolyte({1: 0.2, -1: 0.2}),
        conductors=[Conductor(range(200), potential=1e-3)],
    )
    assert ball.get_charges().sum() == pytest.approx(1e-3 / elastance, rel=0.01)
    assert ball.get_potential_energy() == pytest.approx(-0.5e-6 / elastance, rel=0.01)


def test_a_charged_electrode_follows_gouy_and_chapman():
    """A sheet in salt draws charge from the reservoir, to both its sides. The ions stay 2.9 Å from it."""
    sheet = Atoms("C4", [(x, y, 0) for x in (0, 1) for y in (0, 1)], cell=[2, 2, 0], pbc=(True, True, False))
    salt = Electrolyte({1: 0.05, -1: 0.05}, ion_radius=0, accessibility=lambda x, y, z: 1.0 * (np.abs(z) > 2.9))
    sheet.calc = MaggsCalculator(
        1e-4, 78.5, None, salt, 0.2, conductors=[Conductor(range(4), potential=0.2, width=0.7)]
    )
    density = sheet.get_charges().sum() / 8  # e/Å², on each side
    kT, bulk = units.kB * 298.15, 0.05 * units.mol * 1e-27
    debye_length = np.sqrt(78.5 * kT / (8 * np.pi * COULOMB * bulk))
    diffuse = 2 * kT * np.arcsinh(density / (4 * bulk * debye_length))
    stern = 4 * np.pi * COULOMB / 78.5 * density * (2.9 - 0.7 * np.sqrt(2 / np.pi))
    assert diffuse + stern == pytest.approx(0.2, rel=0.003)


def test_a_dielectric_between_the_plates_raises_their_charge():
    sheet = [(x, y, z) for z in (0, 12) for x in (0, 1) for y in (0, 1)]
    plates = Atoms("C8", sheet, cell=[2, 2, 0], pbc=(True, True, False))
    conductors = [Conductor(range(4), potential=0, width=0.7), Conductor(range(4, 8), potential=1, width=0.7)]
    plates.calc = MaggsCalculator(permittivity=DielectricSlab(6, 6, inside=10, outside=1), conductors=conductors)
    gap = 6 / 10 + 6 - 0.7 * np.sqrt(2 / np.pi)
    assert plates.get_charges()[4:].sum() == pytest.approx(4 / (4 * np.pi * COULOMB * gap), rel=1e-3)
