import numpy as np
import pytest
from ase import Atoms, units
from continuum import debye_kappa, radial_salt_energy
from ewald import COULOMB
from MDAnalysisTests.datafiles import PQR
from scipy import spatial

import maggs
from maggs import Cavity, Electrolyte, MaggsCalculator, solvation_energy
from maggs.media.box import cell_box
from maggs.media.surfaces.molecular import cut_links

KJ = units.kJ / units.mol
SURFACES = ["smooth", "molecular"]


@pytest.mark.parametrize("surface", SURFACES)
@pytest.mark.parametrize("position", [(0, 0, 0), (0.25, 0.25, 0.25), (0.25, 0, 0), (100.11, -7.37, 0.2)])
def test_born_ion_anywhere_in_its_cell(surface, position):
    energy = solvation_energy(Atoms("Na", [position], charges=[1]), Cavity([3.0], 1, 78.54, surface))
    assert energy / KJ == pytest.approx(-228.611, rel=0.005)


@pytest.mark.parametrize("surface", SURFACES)
@pytest.mark.parametrize("molar", [0.05, 0.15, 1.0])
def test_salt_adds_the_debye_hueckel_energy(surface, molar):
    ion, cavity, kappa = Atoms("Na", charges=[1]), Cavity(3.0, 1, 78.54, surface), debye_kappa(molar)
    added = solvation_energy(ion, cavity, Electrolyte({1: molar, -1: molar}, linear=True)) - solvation_energy(
        ion, cavity
    )
    assert added == pytest.approx(-COULOMB * kappa / (2 * 78.54 * (1 + 5 * kappa)), rel=0.01)


@pytest.mark.parametrize("molar", [0, 0.001, 0.15])
def test_the_potential_is_zero_at_infinity(molar):
    ion, kappa = Atoms("Na", [(3, 1, 2)], charges=[1]), debye_kappa(molar)
    salt = Electrolyte({1: molar, -1: molar}, linear=True)
    maps = MaggsCalculator(permittivity=Cavity(3.0), electrolyte=salt, padding=20).get_maps(ion)
    node = tuple(np.round(((9, 1, 2) - maps.origin) / 0.5).astype(int))
    potential = COULOMB * np.exp(-kappa) / (78.54 * (1 + 5 * kappa) * 6)
    assert maps.potential[node] == pytest.approx(potential, rel=0.02)
    assert maps.field[:, *node] == pytest.approx([potential * (kappa + 1 / 6), 0, 0], rel=0.03, abs=1e-6)
    assert maps.permittivity[node] == pytest.approx(78.54) and maps.permittivity.min() == pytest.approx(2)
    if molar:
        excess = maps.concentrations[-1][node] - maps.concentrations[1][node]
        assert excess == pytest.approx(2 * molar * potential / (units.kB * 298.15), rel=0.1)


@pytest.mark.parametrize("medium", ["smooth", "molecular", "map"])
def test_kirkwoods_series(medium):
    atoms, n = Atoms("XH", [(0.1, 0.2, 0), (3.1, 0.2, 0)], charges=[0, 1]), np.arange(60)
    expected = COULOMB / (2 * 2 * 6) * ((n + 1) * (2 - 80) / (2 * n + 80 * (n + 1)) * 0.5 ** (2 * n)).sum()
    if medium == "map":  # a map leaves out the Born energy, but here the whole reaction field is the boundary's
        energy = MaggsCalculator(permittivity=maggs.DielectricSphere((0.1, 0.2, 0), 6, 2, 80)).get_potential_energy(
            atoms
        )
    else:
        energy = solvation_energy(atoms, Cavity([6, 0], 2, 80, medium))
    assert energy == pytest.approx(expected, rel=0.01 if medium != "map" else 0.02)


# Coordinates, charges and radii, and the energies in kJ/mol, of the example "solv" of APBS 3.4.1.
SMALL_MOLECULES = {
    "methanol": (
        [(0.019, 0, 0.6556, 0.27, 1.8875), (-0.1197, 0, -0.7372, -0.7, 1.535), (0.737, 0, -1.139, 0.43, 0.2)],
        -36.25,
    ),
    "methoxide": ([(0, 0, 0.5274, -0.02, 1.8875), (0, 0, -0.7831, -0.98, 1.535)], -390.4),
}


@pytest.mark.parametrize("name", SMALL_MOLECULES)
def test_small_molecules_match_apbs(name):
    rows, expected = np.array(SMALL_MOLECULES[name][0]), SMALL_MOLECULES[name][1]
    atoms = Atoms(positions=rows[:, :3], charges=rows[:, 3])
    water, vacuum = (
        solvation_energy(atoms, Cavity(rows[:, 4], 2, outside, "molecular", 0), spacing=0.25) for outside in (78, 1)
    )
    assert (water - vacuum) / KJ == pytest.approx(expected, rel=0.04)


def test_adenylate_kinase_matches_apbs():
    energy = solvation_energy(maggs.read_pqr(PQR), Cavity(surface="molecular")) / KJ
    assert energy == pytest.approx(-4892, rel=0.04)  # APBS 3.4.1 at 0.45 Å
    assert energy == pytest.approx(-4822, rel=0.04)  # and at 0.32 Å


@pytest.mark.parametrize("probe", [0, 1.4])
def test_the_molecular_surface_matches_a_rolled_probe(probe):
    rng = np.random.default_rng(3)
    centres, radii = rng.uniform(-2.5, 2.5, (7, 3)), rng.uniform(1.2, 2, 7)
    box = cell_box(16 * np.eye(3), (40, 40, 40))
    fractions = cut_links(box, centres % 16, radii, probe).solute_fractions  # the molecule lies across a corner
    directions = rng.normal(size=(7, 40_000, 3))
    places = (
        centres[:, None] + directions * ((radii + probe)[:, None] / np.linalg.norm(directions, axis=2))[..., None]
    ).reshape(-1, 3)
    places = places[(spatial.distance.cdist(places, centres) > radii + probe - 1e-9).all(axis=1)]
    links = np.argwhere((fractions[0] > 0) | (np.roll(fractions[0], 2, 1) > 0))[::5]
    points = ((links[:, None] + np.outer((np.arange(20) + 0.5) / 20, [1, 0, 0])) * 0.4 + 8) % 16 - 8
    blocked = (np.linalg.norm(points[:, :, None] - centres, axis=3) < radii + probe).any(axis=2)
    expected = (blocked & (spatial.KDTree(places).query(points, distance_upper_bound=probe + 0.1)[0] > probe)).mean(
        axis=1
    )
    assert np.abs(fractions[0][tuple(links.T)] - expected).mean() < 0.01
    assert fractions[0][tuple(links.T)].sum() == pytest.approx(expected.sum(), rel=0.01)


def test_radii_come_from_the_atoms_or_the_elements():
    atoms = Atoms("OH", [(0, 0, 0), (1, 0, 0)], charges=[-1.2, 0.2])
    atoms.calc = MaggsCalculator(permittivity=Cavity(), padding=4)
    assert atoms.calc.get_solvation_energy(atoms) == solvation_energy(atoms, Cavity([1.52, 1.2]), padding=4)
    atoms.new_array("radii", np.array([2.0, 1.2]))
    expected = solvation_energy(Atoms(atoms.numbers, atoms.positions, charges=[-1.2, 0.2]), Cavity({"O": 2}), padding=4)
    assert atoms.calc.get_solvation_energy(atoms) == pytest.approx(expected, rel=1e-3)


def test_counter_ions_keep_their_count_and_their_distance():
    atoms = Atoms("Na", [(8, 8, 8)], charges=[-12], cell=[16] * 3, pbc=True)
    maps = MaggsCalculator(permittivity=Cavity(3.0), electrolyte=Electrolyte(counts={1: 12})).get_maps(atoms)
    ions = maps.concentrations[1]
    assert ions.mean() * units.mol * 1e-27 * 16**3 == pytest.approx(12)
    assert not ions[16, 16, 7:26].any() and ions[16, 16, 27] > 3 * ions[0, 0, 0] > 0


def slab_image_force(distance, thickness, lengths, host, slab):
    """The force along z on a unit charge at `distance` from a periodically repeated slab, summed over plane waves."""
    k = 2 * np.pi * np.hypot(*np.meshgrid(*(np.arange(-40, 41) / length for length in lengths[:2])))
    k, gap, area = k[k > 0], lengths[2] - thickness, lengths[0] * lengths[1]
    # Modes even and odd about the middle of the gap reflect apart from each other.
    even, odd = (slab * np.tanh(k * thickness / 2) ** power / host for power in (1, -1))
    even, odd = ((1 - ratio) / (1 + ratio) * np.exp(-k * gap) for ratio in (even, odd))
    u = distance - gap / 2
    waves = -(2 * np.pi / (area * host)) * ((even / (1 - even) + odd / (1 + odd)) * np.sinh(2 * k * u)).sum()
    # The planar mean: a sheet and its background, against the same in the uniform host.
    z = (np.arange(200_000) + 0.5) / 200_000 * lengths[2]
    inverse = 1 / np.where(z < gap, host, slab)

    def energy(at):
        displacement = (z > at) - z / lengths[2]
        displacement -= (displacement * inverse).sum() / inverse.sum()
        return 2 * np.pi / area * (displacement**2 * inverse).mean() * lengths[2]

    return COULOMB * (waves - (energy(distance + 0.06) - energy(distance - 0.06)) / 0.12)


@pytest.mark.parametrize(("host", "slab"), [(80, 2), (2, 80)])
@pytest.mark.parametrize("face", [0.0, 0.17])
def test_image_force_at_a_planar_interface(host, slab, face):
    atoms = Atoms("Na", [(3.3, 4.1, face + 4.0)], charges=[1], cell=[20, 20, 40], pbc=True)
    atoms.calc = MaggsCalculator(permittivity=maggs.DielectricSlab(face - 8, 16, slab, host))
    assert atoms.get_forces()[0, 2] == pytest.approx(slab_image_force(4.0, 16, (20, 20, 40), host, slab), rel=0.02)


def test_born_radii_give_the_born_energy():
    ion = Atoms("Na", charges=[2])
    energy = MaggsCalculator(permittivity=lambda x, y, z: 20.0, born_radii=1.5, padding=3).get_potential_energy(ion)
    assert energy == pytest.approx(COULOMB * 4 / 3 * (1 / 20 - 1))


@pytest.mark.parametrize(("charge", "radius", "molar"), [(20, 6, 0.15), (20, 6, 0.01), (-10, 6, 1e-3), (3, 3, 0.01)])
def test_counter_ions_condense_on_a_strong_charge(charge, radius, molar):
    ion, cavity = Atoms("X", charges=[charge]), Cavity(radius, surface="molecular")
    added = solvation_energy(ion, cavity, Electrolyte({1: molar, -1: molar})) - solvation_energy(ion, cavity)
    assert added == pytest.approx(radial_salt_energy(charge, radius + 2, molar), rel=0.03)


def test_twenty_charges_in_very_little_salt():
    ion, cavity = Atoms("X", charges=[20]), Cavity(6, surface="molecular")
    added = solvation_energy(ion, cavity, Electrolyte({1: 1e-4, -1: 1e-4})) - solvation_energy(ion, cavity)
    assert added == pytest.approx(radial_salt_energy(20, 8, 1e-4), rel=0.02)


def test_a_cavity_too_small_for_the_lattice():
    with pytest.warns(RuntimeWarning, match="outside the cavity"):
        assert abs(solvation_energy(Atoms("X", [(0.2, 0.2, 0.2)], charges=[1]), Cavity(0), spacing=1)) < 10


def test_an_excluded_pair_may_coincide_in_a_cavity():
    split = Atoms("NaXCl", [(0, 0, 0), (0, 0, 0), (3, 0, 0)], charges=[2, -1, -1])
    merged = Atoms("NaCl", [(0, 0, 0), (3, 0, 0)], charges=[1, -1])
    energy = MaggsCalculator(permittivity=Cavity([2, 0, 2]), exclusions=[(0, 1)]).get_potential_energy(split)
    assert energy == pytest.approx(MaggsCalculator(permittivity=Cavity(2)).get_potential_energy(merged), rel=1e-4)


def test_a_profile_gets_a_fine_lattice_across_it():
    ion, profile = Atoms("Na", [(3, 3, 7)], charges=[1], cell=[10, 10, 20], pbc=True), np.repeat([80.0, 2.0], 20)
    thin, full = (MaggsCalculator(permittivity=np.tile(profile, (n, n, 1))).get_forces(ion) for n in (1, 20))
    assert np.allclose(thin, full, atol=1e-8)


def test_a_charge_on_a_sharp_interface_is_warned_of(recwarn):
    ion = Atoms("Na", [(5, 5, 5.8)], charges=[1], cell=[12, 12, 20], pbc=True)
    MaggsCalculator(permittivity=maggs.DielectricSlab(10, 8, width=2), born_radii=2).get_potential_energy(ion)
    assert not recwarn.list
    for width, born_radii in ((0, None), (0, 0.5)):
        with pytest.warns(RuntimeWarning, match="depends on the spacing"):
            MaggsCalculator(permittivity=maggs.DielectricSlab(10, 8, width=width), born_radii=born_radii).get_forces(
                ion
            )


@pytest.mark.parametrize("surface", SURFACES)
@pytest.mark.parametrize(("radius", "molar"), [(1.0, 0.15), (2.0, 0.15), (2.0, 1e-3)])
def test_salt_leaves_a_small_ion_its_lattice(surface, radius, molar):
    ion, cavity = Atoms("Na", [(0.13, 0.21, -0.07)], charges=[1]), Cavity(radius, surface=surface)
    salt, kappa = Electrolyte({1: molar, -1: molar}, linear=True), debye_kappa(molar)
    added = solvation_energy(ion, cavity, salt) - solvation_energy(ion, cavity)
    assert added == pytest.approx(-COULOMB * kappa / (2 * 78.54 * (1 + (radius + 2) * kappa)), rel=0.01)
