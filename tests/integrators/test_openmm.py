"""maggs as the electrostatics of an OpenMM system."""

import contextlib
import functools
import itertools
from pathlib import Path

import numpy as np
import openmm
import pytest
from ase import Atoms
from electrodes import capacitor
from ewald import relative_rms
from openmm import app, unit

import maggs
from integrators import use_in_openmm

VILLIN = app.PDBFile(str(Path(app.__file__).parent / "data" / "test.pdb"))  # in water, as OpenMM ships it
force_field = functools.cache(app.ForceField)


def context_for(system, positions, platform="Reference", step=0.0005):
    context = openmm.Context(system, openmm.VerletIntegrator(step), openmm.Platform.getPlatformByName(platform))
    context.setPositions(positions)
    context.computeVirtualSites()
    return context


def energy_and_forces(context):
    state = context.getState(energy=True, forces=True)
    return state.getPotentialEnergy()._value, state.getForces(asNumpy=True)._value


def peptide(residues=3, **options):
    model, field = app.Modeller(VILLIN.topology, VILLIN.positions), app.ForceField("amber14-all.xml")
    model.delete(list(model.topology.residues())[residues:])
    return field.createSystem(model.topology, ignoreExternalBonds=True, **options), model


def water(model="tip4pew", **options):
    box, field = app.Modeller(app.Topology(), []), app.ForceField(f"amber14/{model}.xml")
    box.addSolvent(field, model, boxSize=openmm.Vec3(1.9, 1.9, 1.9))
    return field.createSystem(box.topology, app.PME, 0.9, ewaldErrorTolerance=1e-6, **options), box


def test_a_solvated_protein_has_the_forces_of_pme():
    field = app.ForceField("amber14-all.xml", "amber14/tip3p.xml")
    system = field.createSystem(VILLIN.topology, app.PME, 1.0, app.HBonds, ewaldErrorTolerance=1e-6)
    energy, forces = energy_and_forces(context_for(system, VILLIN.positions))
    use_in_openmm(system)
    our_energy, our_forces = energy_and_forces(context_for(system, VILLIN.positions))
    assert relative_rms(our_forces, forces) < 1e-4 and our_energy == pytest.approx(energy, rel=1e-4)


def test_virtual_sites_a_new_volume_and_a_serialised_copy():
    system, box = water()
    theirs = context_for(openmm.XmlSerializer.clone(system), box.positions)
    use_in_openmm(system, accuracy=1e-5)
    ours = context_for(openmm.XmlSerializer.deserialize(openmm.XmlSerializer.serialize(system)), box.positions)
    for side in (1.9, 1.93):
        for context in (ours, theirs):
            context.setPeriodicBoxVectors((side, 0, 0), (0.02, side, 0), (0, 0.01, side))
        (energy, forces), (exact_energy, exact) = map(energy_and_forces, (ours, theirs))
        assert relative_rms(forces, exact) < 1e-4 and energy == pytest.approx(exact_energy, abs=0.2)


def test_a_barostat_takes_the_steps_that_it_takes_with_pme():
    volumes = []
    for converted in (False, True):
        system, box = water("tip3p")
        system.addForce(barostat := openmm.MonteCarloBarostat(1, 300, 1))
        barostat.setRandomNumberSeed(1)
        if converted:
            use_in_openmm(system)
        context = context_for(system, box.positions)
        context.getIntegrator().step(20)
        volumes.append(context.getState().getPeriodicBoxVolume()._value)
    assert volumes[1] == pytest.approx(volumes[0], rel=1e-9) and abs(volumes[0] - 1.9**3) > 0.01


@pytest.mark.slow
def test_a_peptide_in_a_cavity_conserves_energy():
    system, model = peptide(constraints=app.HBonds, hydrogenMass=3 * unit.amu)
    vacuum = energy_and_forces(context_for(openmm.XmlSerializer.clone(system), model.positions))[0]
    calculator = use_in_openmm(system, permittivity=maggs.Cavity(solute=1))
    context = context_for(system, model.positions, "CPU", 0.001)
    solvated = energy_and_forces(context)[0]
    assert calculator.atoms.get_chemical_symbols() == [atom.element.symbol for atom in model.topology.atoms()]
    assert solvated - vacuum == pytest.approx(96.485 * calculator.get_solvation_energy(), rel=1e-3)
    context.applyConstraints(1e-8)
    context.setVelocitiesToTemperature(300, 1)
    rows = []
    for _ in range(25):
        context.getIntegrator().step(4)
        state = context.getState(energy=True)
        rows.append(
            [state.getPotentialEnergy()._value, state.getKineticEnergy()._value, calculator.get_solvation_energy()]
        )
    potential, kinetic, solvation = np.transpose(rows)
    assert np.ptp(potential + kinetic) < 0.04 * np.ptp(kinetic) < 96.485 * np.ptp(solvation)


def with_offsets(system, nonbonded):
    nonbonded.addGlobalParameter("lambda", 0)
    nonbonded.addParticleParameterOffset("lambda", 0, 0.1, 0, 0)


@pytest.mark.parametrize(
    ("change", "arguments", "message"),
    [
        (with_offsets, {}, "parameter offsets"),
        (lambda system, _: system.addForce(openmm.GBSAOBCForce()), {}, "got a GBSAOBCForce"),
        (lambda system, _: system.addForce(openmm.CustomGBForce()), {}, "got a CustomGBForce"),
        (lambda system, _: system.addForce(openmm.NonbondedForce()), {}, "one NonbondedForce"),
        (lambda _, nonbonded: nonbonded.setParticleParameters(1, 0, 1, 0), {}, "of which one has no charge"),
        (lambda system, _: use_in_openmm(system), {}, "changed already"),
        (lambda *_: None, {"accuracy": 5}, "accuracy"),
        (lambda *_: None, {"cutoff": 5}, "the parameters are"),
        (lambda *_: None, {"exclusions": []}, "must be the exceptions"),
        (lambda *_: None, {"permittivity": maggs.Cavity(surface="molecular")}, "surface='smooth'"),
        (lambda *_: None, {"permittivity": maggs.Cavity([1.5] * 3)}, "for each of the"),
    ],
)
def test_a_refused_system_stays_as_it_was(change, arguments, message):
    system = peptide()[0]
    change(system, next(force for force in system.getForces() if isinstance(force, openmm.NonbondedForce)))
    before = openmm.XmlSerializer.serialize(system)
    with pytest.raises(ValueError, match=message):
        use_in_openmm(system, **arguments)
    assert openmm.XmlSerializer.serialize(system) == before


def test_elements_are_known_with_the_heaviest_hydrogens_but_not_without_a_mass():
    system, model = peptide(constraints=app.HBonds, hydrogenMass=4 * unit.amu)
    frozen = openmm.XmlSerializer.clone(system)
    calculator = use_in_openmm(system, permittivity=maggs.Cavity(solute=1), spacing=0.5)
    energy_and_forces(context_for(system, model.positions))
    assert calculator.atoms.get_chemical_symbols() == [atom.element.symbol for atom in model.topology.atoms()]
    frozen.setParticleMass(4, 0)
    with pytest.raises(ValueError, match=r"radii must be one number a particle.*no element's"):
        use_in_openmm(frozen, permittivity=maggs.Cavity(solute=1))


def nonbonded_of(system):
    return next(force for force in system.getForces() if isinstance(force, openmm.NonbondedForce))


def elements_found(system, positions):
    calculator = use_in_openmm(system)
    energy, forces = energy_and_forces(context_for(system, positions))
    return calculator.atoms.get_chemical_symbols(), energy, forces


@pytest.mark.parametrize(("constraints", "mass"), [(None, 3), (app.HAngles, 1.5), (app.AllBonds, 4)])
@pytest.mark.parametrize("field", [pytest.param("charmm36.xml", marks=pytest.mark.slow), "amber14-all.xml"])
def test_the_builders_systems_keep_their_elements_and_their_energy(field, constraints, mass):
    model = app.Modeller(VILLIN.topology, VILLIN.positions)
    model.delete(residue for residue in model.topology.residues() if residue.name in ("HOH", "Cl"))
    system = force_field(field).createSystem(model.topology, constraints=constraints, hydrogenMass=mass * unit.amu)
    expected, _ = energy_and_forces(context_for(openmm.XmlSerializer.clone(system), model.positions))
    symbols, energy, _ = elements_found(system, model.positions)
    assert symbols == [atom.element.symbol for atom in model.topology.atoms()]
    assert energy == pytest.approx(expected, abs=0.01)


def test_urey_bradley_terms_are_no_bonds():
    system, nonbonded, bonds = openmm.System(), openmm.NonbondedForce(), openmm.HarmonicBondForce()
    for mass in (12.011 - 4 * 0.492, 1.5, 1.5, 1.5, 1.5):
        system.addParticle(mass), nonbonded.addParticle(0.1, 0.1, 0)
    for i, j in itertools.combinations(range(5), 2):
        bonds.addBond(i, j, 0.18 if i else 0.111, 1)
    system.addForce(nonbonded), system.addForce(bonds)
    assert elements_found(system, np.random.default_rng(0).random((5, 3)))[0] == list("CHHHH")


def ion_pair(*other_forces, periodic=False):
    system, nonbonded = openmm.System(), openmm.NonbondedForce()
    for mass, charge in ((22.99, 1), (35.45, -1)):
        system.addParticle(mass), nonbonded.addParticle(charge, 0.3, 0)
    if periodic:
        nonbonded.setNonbondedMethod(nonbonded.PME)
        system.setDefaultPeriodicBoxVectors((2.2, 0, 0), (0.4, 2.4, 0), (0, 0, 3))
    for force in (nonbonded, *other_forces):
        system.addForce(force)
    return system


PAIR = np.array([(0.1, 0.2, 0.3), (0.4, 0.2, 0.7)])


def bond(formula, name="k", value=-100.0):
    force = openmm.CustomBondForce(formula)
    force.addPerBondParameter(name), force.addGlobalParameter("on", 0), force.addBond(0, 1, [value])
    return force


def of_particles(kind, formula, name):
    force = kind(formula)
    force.addPerParticleParameter(name)
    for index in range(2):
        force.addParticle(*[index] * (kind is openmm.CustomExternalForce), [1.0])
    return force


def variable(inner):
    force = openmm.CustomCVForce("v^2")
    force.addCollectiveVariable("v", inner)
    return force


@pytest.mark.parametrize(
    ("make", "is_of_near_pairs"),
    [
        (lambda: bond("138.935456*k/r"), True),
        (lambda: bond("on*k/r + 1/r^12"), True),
        (lambda: of_particles(openmm.CustomNonbondedForce, "a1*a2/r", "a"), False),
        (lambda: of_particles(openmm.CustomNonbondedForce, "q1*q2*exp(-r)/r", "q"), False),
        (lambda: of_particles(openmm.CustomExternalForce, "-charge*z", "charge"), False),
        (lambda: variable(bond("k/r")), True),
    ],
)
def test_other_coulomb_terms_are_right_or_refused(make, is_of_near_pairs):
    expected, _ = energy_and_forces(context_for(ion_pair(make()), PAIR))
    assert elements_found(ion_pair(make()), PAIR)[1] == pytest.approx(expected, abs=1e-3)
    for medium in (80, maggs.Cavity()):
        with pytest.raises(ValueError, match="would ignore the medium"):
            use_in_openmm(ion_pair(make()), permittivity=medium)
    with contextlib.nullcontext() if is_of_near_pairs else pytest.raises(ValueError, match="would ignore the medium"):
        use_in_openmm(ion_pair(make()), permittivity=maggs.Cavity(solute=1))


def test_terms_that_are_not_coulombs_stay():
    lennard_jones = of_particles(openmm.CustomNonbondedForce, "x^12 - x^6; x = s1*s2/r", "s")
    system = ion_pair(bond("k*(r - 1)^2"), lennard_jones, of_particles(openmm.CustomExternalForce, "k*z^2", "k"))
    nonbonded_of(system).addGlobalParameter("lambda", 0)
    nonbonded_of(system).addParticleParameterOffset("lambda", 0, 0, 0, 0.1)
    before, _ = energy_and_forces(context_for(openmm.XmlSerializer.clone(system), PAIR))
    use_in_openmm(system, permittivity=2)
    assert energy_and_forces(context_for(system, PAIR))[0] - before == pytest.approx(138.935456 / 0.5 / 2, abs=1e-3)


@pytest.mark.parametrize("charge", [0.5, 0.0, None])
def test_a_later_change_of_a_charge_is_an_error_and_one_of_a_size_is_not(charge):
    use_in_openmm(system := ion_pair())
    context, nonbonded = context_for(system, PAIR), nonbonded_of(system)
    energy, _ = energy_and_forces(context)
    nonbonded.setParticleParameters(1, nonbonded.getParticleParameters(1)[0] if charge is None else charge, 0.2, 0)
    nonbonded.updateParametersInContext(context)
    if charge is None:
        assert energy_and_forces(context)[0] == energy
        system.addForce(openmm.GBSAOBCForce())
    with pytest.raises(Exception, match="GBSAOBCForce" if charge is None else "the charge of particle 1"):
        energy_and_forces(context)


@pytest.mark.parametrize("options", [{}, {"permittivity": maggs.DielectricSlab(-5, 6), "spacing": 1.0}])
def test_a_slab_is_the_calculators(options):
    use_in_openmm(system := ion_pair(periodic=True), pbc=(True, True, False), **options)
    context = context_for(openmm.XmlSerializer.clone(system), PAIR)
    context.setPeriodicBoxVectors((2.3, 0, 0), (0.4, 2.4, 0), (0, 0, 3))
    energy, forces = energy_and_forces(context)
    atoms = Atoms("NaCl", 10 * PAIR, charges=[1, -1], cell=[(23, 0, 0), (4, 24, 0), (0, 0, 0)], pbc=(1, 1, 0))
    atoms.calc = maggs.MaggsCalculator(**options)
    assert energy == pytest.approx(96.4853 * atoms.get_potential_energy(), rel=1e-5)
    assert forces == pytest.approx(964.853 * atoms.get_forces(), rel=1e-4, abs=1e-4)
    context.setPositions([(0, 0, 0.02), (1, 1, 2.97)])
    with pytest.raises(Exception, match="slab must be in one piece"):
        energy_and_forces(context)


def test_what_is_no_slab_is_refused():
    dipole = variable(of_particles(openmm.CustomExternalForce, "q*z", "q"))
    for system, pbc, message in (
        (ion_pair(), (1, 1, 0), "needs a periodic system"),
        (ion_pair(periodic=True), (1, 0, 0), "two or three periodic axes"),
        (ion_pair(periodic=True), "xy", "three of True and False"),
        (ion_pair(dipole, periodic=True), (1, 1, 0), "no correction of its own"),
    ):
        with pytest.raises(ValueError, match=message):
            use_in_openmm(system, pbc=pbc)


def test_a_system_that_an_earlier_release_serialised_opens():
    """Commit 4987d1f wrote this file. Never write it again."""
    saved = openmm.XmlSerializer.deserialize(Path(__file__).with_name("serialised_system.xml").read_text())
    cavity, salt = maggs.Cavity(solvent=maggs.DielectricSlab(12, 6)), maggs.Electrolyte({1: 0.1, -1: 0.1})
    use_in_openmm(system := ion_pair(), permittivity=cavity, electrolyte=salt, spacing=0.5)
    assert energy_and_forces(context_for(saved, PAIR))[0] == pytest.approx(
        energy_and_forces(context_for(system, PAIR))[0]
    )


def test_electrodes_follow_their_potential_in_a_context():
    atoms, low, high = capacitor(height=25.0)
    system, nonbonded = openmm.System(), openmm.NonbondedForce()
    system.setDefaultPeriodicBoxVectors(*atoms.cell.array / 10)
    for charge in atoms.get_initial_charges():
        system.addParticle(23.0 if charge else 0.0)
        nonbonded.addParticle(charge, 0.1, 0.0)
    nonbonded.createExceptionsFromBonds([(0, 1), (1, 2), (33, 34)], 0.5, 0.5)
    nonbonded.setNonbondedMethod(nonbonded.PME)
    nonbonded.setCutoffDistance(0.45)
    system.addForce(nonbonded)
    with pytest.raises(ValueError, match=r"conductors\[0\] must be indices of the 44"):
        use_in_openmm(system, conductors=[maggs.Conductor([44], charge=0)])

    calculator = use_in_openmm(system, accuracy=1e-6, conductors=[maggs.Conductor([*low, *high], charge=0)])
    context, copy = (context_for(one, atoms.positions / 10) for one in (system, openmm.XmlSerializer.clone(system)))
    assert energy_and_forces(copy)[0] == pytest.approx(energy_and_forces(context)[0], rel=1e-6)
    for voltage in (0.0, 2.0):
        plates = [maggs.Conductor(low, potential=0), maggs.Conductor(high, potential=voltage)]
        calculator.set(conductors=plates)
        atoms.calc = maggs.MaggsCalculator(1e-6, exclusions=[(33, 34)], conductors=plates)
        energy, forces = energy_and_forces(context)
        assert energy == pytest.approx(atoms.get_potential_energy() * 96.48533, rel=1e-5)
        assert relative_rms(forces, atoms.get_forces() * 964.8533) < 1e-5
        assert calculator.get_charges() == pytest.approx(atoms.get_charges(), abs=1e-6)
