"""Cavities at the default settings: their shape, their energy in any pose, and their warnings."""

import numpy as np
import pytest
from ase import Atoms, units
from ase.build import fcc111, molecule
from ase.calculators.mixing import SumCalculator
from ase.md.verlet import VelocityVerlet
from ase.optimize import BFGS
from continuum import KJ, kirkwood_energy, map_points
from ewald import COULOMB
from MDAnalysisTests.datafiles import PQR
from scipy.spatial.transform import Rotation
from systems import Springs, numerical_forces

import maggs
from maggs import Cavity, Electrolyte, MaggsCalculator, solvation_energy

SURFACES = ["smooth", "molecular"]
WATER = molecule("H2O").positions
MOLECULES = {  # positions, charges and radii
    "methanol": (
        [(0.019, 0, 0.6556), (-0.1197, 0, -0.7372), (0.737, 0, -1.139)],
        [0.27, -0.7, 0.43],
        [1.8875, 1.535, 0.2],
    ),
    "hydroxide": ([(0, 0, 0), (0.97, 0, 0)], [-1.3, 0.3], [1.52, 1.2]),
    "water with bare hydrogens": (WATER, [-0.834, 0.417, 0.417], [1.52, 0, 0]),
}


def poses(positions, charges, count=5):
    rng = np.random.default_rng(0)
    return [
        Atoms(positions=turn.apply(positions) + rng.random(3), charges=charges) for turn in Rotation.random(count, rng)
    ]


@pytest.mark.parametrize("surface", SURFACES)
@pytest.mark.parametrize("name", MOLECULES)
def test_a_small_molecule_has_its_converged_energy_in_every_pose(name, surface):
    positions, charges, radii = MOLECULES[name]
    cavity, turned = Cavity(radii, surface=surface), poses(positions, charges)
    converged = solvation_energy(turned[0], cavity, spacing=0.07)
    assert [solvation_energy(atoms, cavity) for atoms in turned] == pytest.approx([converged] * 5, rel=0.02)


@pytest.mark.parametrize("offset", [2, 2.5, 3, 3.4])
def test_a_charge_just_under_a_sphere_has_kirkwoods_energy(offset):
    for atoms in poses([(0, 0, 0), (offset, 0, 0)], [0, 1], 3):
        energy = solvation_energy(atoms, Cavity([4, 0], surface="molecular"))
        assert energy == pytest.approx(kirkwood_energy(offset, 4, 2, 78.54), rel=0.01)


@pytest.mark.parametrize("pbc", [False, True, (True, True, False)])
@pytest.mark.parametrize(
    "extra", [{}, {"electrolyte": Electrolyte({1: 0.3, -1: 0.3})}, {"applied_field": (0, 0.01, 0.02)}]
)
def test_potentials_on_the_molecular_surface_are_the_energys_slopes(pbc, extra):
    positions, charges, radii = MOLECULES["methanol"]
    atoms = Atoms(positions=positions, charges=charges, cell=[9, 10, 11, 90, 90, 110], pbc=pbc)
    calculator = MaggsCalculator(1e-6, Cavity(radii, surface="molecular"), spacing=0.5, **extra)
    potentials, energies = calculator.get_potentials(atoms), []
    for step in (1e-3, -1e-3):
        atoms.set_initial_charges(np.add(charges, [0, 0, step]))
        energies.append(calculator.get_potential_energy(atoms))
    assert (energies[0] - energies[1]) / 2e-3 == pytest.approx(potentials[2], rel=1e-5)


@pytest.mark.slow
def test_a_protein_hardly_feels_the_spacing_or_the_kind_of_surface():
    protein = maggs.read_pqr(PQR)
    default, fine = (solvation_energy(protein, Cavity(surface="molecular"), spacing=h) for h in (None, 0.25))
    assert default == pytest.approx(fine, rel=0.002)
    assert solvation_energy(protein, Cavity()) == pytest.approx(fine, rel=0.03)
    assert solvation_energy(protein, Cavity(probe=0)) < 1.1 * fine


def test_no_solvent_enters_a_metal():
    slab = fcc111("Cu", (2, 2, 4), vacuum=5.0)
    slab.set_initial_charges([0.1] * 4 + [0] * 8 + [-0.1] * 4)
    maps = MaggsCalculator(permittivity=Cavity()).get_maps(slab)
    heights = map_points(maps)[..., 2]
    inside = (slab.positions[:, 2].min() <= heights) & (heights <= slab.positions[:, 2].max())
    assert maps.permittivity[inside].max() < 1.05 * 2


@pytest.mark.parametrize(("probe", "gap", "expected"), [(1.4, 1.5, 2), (1.4, 5, 78.54), (4, 5, 2), (0, 1.5, 78.54)])
def test_solvent_fills_a_slit_only_if_the_probe_fits(probe, gap, expected):
    walls = Atoms("XX", [(0, 0, -2 - gap / 2), (0, 0, 2 + gap / 2)], charges=[0, 0], cell=[2, 2, 0], pbc=(1, 1, 0))
    mean = MaggsCalculator(permittivity=Cavity(2.0, probe=probe), spacing=0.2).get_maps(walls).planar_mean()
    assert np.interp(0, mean.position, mean.permittivity) == pytest.approx(expected, rel=0.01)


def test_a_lone_ion_feels_no_net_force():
    calculator = MaggsCalculator(permittivity=Cavity([1.52, 1.2]))
    net = [calculator.get_forces(atoms).sum(axis=0) for atoms in poses(*MOLECULES["hydroxide"][:2], 8)]
    assert np.linalg.norm(net, axis=1).max() < 0.005


def in_water(atoms):
    bonded = np.argwhere(np.triu(atoms.get_all_distances() < 2.6, 1))
    solvent = MaggsCalculator(permittivity=Cavity(surface_tension=3e-4), exclusions=bonded)
    atoms.calc = SumCalculator([solvent, Springs(atoms, bonded, 5.0)])
    return solvent


def test_solvated_water_relaxes():
    water = Atoms("OHH", Rotation.random(rng=1).apply(WATER), charges=[-0.834, 0.417, 0.417])
    in_water(water)
    water.rattle(0.05)
    assert BFGS(water, logfile=None).run(fmax=0.01, steps=25)


@pytest.mark.filterwarnings("ignore:a charge lies where")  # rightly: the soft springs let a hydrogen near the surface
@pytest.mark.parametrize("steps", [40, pytest.param(500, marks=pytest.mark.slow)])
def test_a_peptide_conserves_energy(steps):
    peptide = maggs.read_pqr(PQR)[:43]  # Met-Arg
    peptide.set_velocities(
        np.random.default_rng(0).normal(size=(43, 3)) * np.sqrt(units.kB * 300 / peptide.get_masses())[:, None]
    )
    solvent, energies = in_water(peptide), []
    dynamics = VelocityVerlet(peptide, 0.25 * units.fs)
    dynamics.attach(lambda: energies.append((peptide.get_total_energy(), solvent.results["energy"])))
    dynamics.run(steps)
    total, electrostatic = np.ptp(energies, axis=0)
    assert total < 0.02 * electrostatic, (total, electrostatic)


def dotted_area(atoms, radii):
    """Shrake and Rupley's count of the points on each sphere that no other covers."""
    z = (2 * np.arange(20_000) + 1) / 20_000 - 1
    angle = np.arange(20_000) * np.pi * (3 - np.sqrt(5))
    dots = np.column_stack([np.sqrt(1 - z * z) * np.cos(angle), np.sqrt(1 - z * z) * np.sin(angle), z])
    shifts = (np.indices((3, 3, 3)).reshape(3, -1).T - 1) @ atoms.cell[:] if atoms.pbc.all() else np.zeros((1, 3))
    area = 0.0
    for centre, radius in zip(atoms.positions, radii, strict=True):
        free = centre + radius * dots
        for shift in shifts:
            for other, reach in zip(atoms.positions + shift, radii, strict=True):
                free = free[np.linalg.norm(free - other, axis=1) > reach - 1e-9]
        area += 4 * np.pi * radius**2 * len(free) / len(dots)
    return area


@pytest.mark.parametrize("surface", SURFACES)
@pytest.mark.parametrize("name", ["lone", "benzene", "heap", "periodic"])
def test_the_nonpolar_term_is_the_accessible_area(name, surface):
    rng = np.random.default_rng(0)
    atoms = {"lone": Atoms("C"), "benzene": molecule("C6H6")}.get(name, Atoms("C12", rng.uniform(0, 6, (12, 3))))
    radii = rng.uniform(0.1, 2.5, 12) if name == "heap" else np.full(len(atoms), 1.7)
    atoms.cell, atoms.pbc = [9, 10, 11, 80, 95, 110], name == "periodic"
    atoms.set_initial_charges(np.zeros(len(atoms)))
    energy = solvation_energy(atoms, Cavity(radii, surface=surface, surface_tension=0.003), spacing=1)
    assert energy == pytest.approx(0.003 * dotted_area(atoms, radii + 1.4), rel=1e-3)


def test_atoms_that_coincide_or_have_no_radius_add_no_area():
    atoms = Atoms("C4", [(0, 0, 0), (0, 0, 0), (0, 0, 1.5), (0, 0, 7)], charges=[0] * 4)
    energy = solvation_energy(atoms, Cavity([1.6, 1.6, 1.6, 0], surface_tension=1), spacing=1)
    assert energy == pytest.approx(2 * 2 * np.pi * 3 * (3 + 0.75))


def test_forces_in_a_crevice_with_surface_tension_match_finite_differences():
    atoms = Atoms("C3", [(0, 0, 0), (4.6, 0.2, 0.1), (2.1, 4.0, -0.3)], charges=[1, -0.6, 0.4])
    atoms.calc = MaggsCalculator(permittivity=Cavity(surface_tension=0.01), spacing=0.5)
    assert atoms.get_forces() == pytest.approx(numerical_forces(atoms), abs=1e-5)


def test_an_ion_in_a_membrane_has_borns_energy_there_and_its_images():
    membrane, ion = maggs.DielectricSlab(0, 20, 4, 78.54), Atoms("K", [(0.1, 0.2, 0)], charges=[1])
    expected = COULOMB / 6 * (1 / 4 - 1) - COULOMB / (4 * 20) * np.log(2 * 78.54 / (78.54 + 4))  # Parsegian
    for surface in SURFACES:
        assert solvation_energy(ion, Cavity(3.0, 1, membrane, surface)) == pytest.approx(expected, rel=0.005)


def test_salt_keeps_out_of_the_membrane_round_a_cavity():
    rod = Atoms("C5", [(0, 0, z) for z in range(-6, 7, 3)], charges=[1, 0, 0, 0, 1], cell=[15, 15, 0], pbc=(1, 1, 0))
    cavity, salt = Cavity(3.0, 4, maggs.DielectricSlab(0, 10)), Electrolyte({1: 0.15, -1: 0.15})
    maps = MaggsCalculator(permittivity=cavity, electrolyte=salt).get_maps(rod)
    points = map_points(maps)
    heights, far = np.abs(points[..., 2]), np.hypot(points[..., 0] - 7.5, points[..., 1] - 7.5) < 2
    assert not maps.concentrations[-1][heights < 5].any() and maps.concentrations[-1][far & (heights > 5)].min() > 0.15
    assert maps.permittivity[far & (heights < 4)] == pytest.approx(2) and maps.permittivity[0, 0][
        heights[0, 0] < 4
    ] == pytest.approx(4)


def graded_metal(x, y, z):
    depth = 3 - np.sqrt((x - 10) ** 2 + (y - 10) ** 2 + (z - 10) ** 2)
    return 78.54 + 1e4 * depth.clip(0) ** 2 / 9


@pytest.mark.parametrize(
    "solvent", [maggs.DielectricSphere((10, 10, 10), 3, inside) for inside in (2, 1e4)] + [graded_metal]
)
def test_salt_has_its_concentration_in_the_water_beside_oil_or_metal(solvent):
    atom = Atoms("Ar", [(2, 2, 2)], charges=[0], cell=[16] * 3, pbc=True)
    cavity = Cavity(solvent=solvent)
    maps = maggs.Continuum(atom, cavity, Electrolyte({1: 0.15, -1: 0.15}), spacing=1).solve().maps
    assert maps.concentrations[1][10, 2, 10] == pytest.approx(0.15) and maps.concentrations[1][10, 10, 10] == 0


@pytest.mark.parametrize("surface", SURFACES)
@pytest.mark.parametrize(
    ("radii", "spacing", "message"),
    [
        (0.0, None, r"atom 0 \(O\), like 2 more, is outside the cavity.*larger radius"),
        ([0.8, 1, 0], None, r"atom 2 \(H\) is outside the cavity"),
        ([1.6, 1.5, 0], 0.8, r"atom 2 \(H\) is less than a spacing below.*spacing=0.[12] in place of 0.8"),
    ],
)
def test_what_the_lattice_cannot_resolve_gives_one_warning(radii, spacing, message, surface):
    water = Atoms("OHH", WATER, charges=[-0.8, 0.4, 0.4])
    water.calc = MaggsCalculator(permittivity=Cavity(radii, surface=surface), spacing=spacing)
    with pytest.warns(RuntimeWarning, match=message) as caught:
        for _ in range(2):
            water.rattle(0.01)
            water.get_potential_energy()
    assert len(caught) == 1 and caught[0].filename == __file__


@pytest.mark.parametrize("part", [[0], [-1], np.array([True, False]), 1])
def test_two_far_ions_bind_as_debye_and_hueckel_say(part):
    pair, kappa = Atoms("NaCl", [(0.1, 0, 0.2), (8.1, 9, 0.2)], charges=[1, -2]), 0.0728  # 1/Å at 0.049 mol/L
    distance, cavity = pair.get_distance(0, 1), Cavity([2.0, 2.0], surface="molecular")
    bare = -2 * COULOMB / (78.54 * distance)
    assert maggs.binding_energy(pair, part, cavity) == pytest.approx(bare, rel=0.01)
    screened = bare * np.exp(-kappa * (distance - 4)) / (1 + 2 * kappa) ** 2
    salt = Electrolyte({1: 0.049, -1: 0.049}, ion_radius=0, linear=True)
    assert maggs.binding_energy(pair, part, cavity, salt) == pytest.approx(screened, rel=0.02)


@pytest.mark.parametrize("surface", SURFACES)
def test_a_binding_energy_is_the_difference_of_three_energies(surface):
    dimer = Atoms("OHHOHH", np.vstack([WATER, WATER + np.array([0.3, 2.2, -1.9])]), charges=[-0.8, 0.4, 0.4] * 2)
    cavity = Cavity({"H": 1.0}, surface=surface, surface_tension=2e-4)
    whole, first, second = (
        MaggsCalculator(permittivity=cavity, spacing=0.3).get_potential_energy(a) for a in (dimer, dimer[:3], dimer[3:])
    )
    assert maggs.binding_energy(dimer, range(3), cavity, spacing=0.3) == pytest.approx(
        whole - first - second, abs=0.01 * KJ
    )


@pytest.mark.parametrize("part", [[], [0, 1], [0, 0], [2], [True], [0.5], "Na"])
def test_a_bad_part_is_named(part):
    with pytest.raises(ValueError, match="part must"):
        maggs.binding_energy(Atoms("NaCl", [(0, 0, 0), (3, 0, 0)], charges=[1, -1]), part, Cavity())
