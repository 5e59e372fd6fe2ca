"""maggs as the electrostatics of an OpenMM system."""

from pathlib import Path

import numpy as np
import openmm
import pytest
from ewald import relative_rms
from openmm import app, unit

import maggs
from integrators import use_in_openmm

VILLIN = app.PDBFile(str(Path(app.__file__).parent / "data" / "test.pdb"))  # in water, as OpenMM ships it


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
