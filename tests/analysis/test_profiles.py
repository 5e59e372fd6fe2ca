"""Open axes, the run's own electrostatics, and profiles over planes, discs and spheres."""

import shutil

import MDAnalysis
import numpy as np
import pytest
from ase import Atoms
from ase.cell import Cell
from ewald import COULOMB, relative_rms
from gromacs import membrane_run, potential_by_gmx, water_slab_run
from MDAnalysisTests import datafiles
from scipy.special import erf

import maggs
from maggs.analysis import ImplicitSolvent, PotentialMap, PotentialProfile, SiteField

SKEWED = Cell.fromcellpar([18, 20, 26, 84, 97, 70]).array


def universe_of(positions, charges, cell, residues=None):
    residues = np.arange(len(charges)) if residues is None else residues
    count = max(residues) + 1
    universe = MDAnalysis.Universe.empty(len(charges), count, atom_resindex=residues, residue_segindex=[0] * count)
    universe.add_TopologyAttr("charges", charges)
    universe.add_TopologyAttr("names", ["C"] * len(charges))
    box = None if cell is None else Cell.new(cell).cellpar()
    return universe.load_new(np.reshape(positions, (-1, len(charges), 3)), dimensions=box)


def scattered(cell=SKEWED, net=0.0, low=0.2, high=0.8):
    rng = np.random.default_rng(0)
    charges = rng.normal(size=12)
    return universe_of(rng.uniform(low, high, (12, 3)) @ cell, charges - charges.mean() + net / 12, cell)


def nodes_of(results):
    return (
        results.origin
        + np.moveaxis(np.indices(results.potential.shape), 0, -1) / results.potential.shape @ results.cell
    )


def exact_at(points, group, cell, pbc, smearing):
    """The calculator's point charges, less what smearing takes from the nearest images."""
    atoms = Atoms(
        positions=np.vstack([points, group.positions]),
        charges=[0] * len(points) + list(group.charges),
        cell=cell,
        pbc=pbc,
    )
    potentials = maggs.MaggsCalculator(1e-7).get_potentials(atoms)[: len(points)]
    for image in np.ndindex(3, 3, 3):
        if not ((np.array(image) != 1) & ~atoms.pbc).any():
            r = np.linalg.norm(points[:, None] - group.positions - (np.array(image) - 1) @ cell, axis=2)
            potentials -= COULOMB * (1 - erf(r / (2**0.5 * smearing))) / r @ group.charges
    return potentials


@pytest.mark.parametrize("pbc", [(True, True, False), (False, True, True), False])
@pytest.mark.parametrize(("net", "low"), [(0, 0.2), (2, -0.4)])
def test_maps_with_open_axes_match_the_calculator(pbc, net, low):
    group = scattered(net=net, low=low, high=low + 0.6).atoms
    results = PotentialMap(group, 2.0, 1.2, pbc=pbc).run().results
    points = nodes_of(results).reshape(-1, 3)
    exact = exact_at(points, group, SKEWED, pbc, 1.2)
    assert relative_rms(results.potential.ravel(), exact - exact.mean() * np.any(pbc)) < 1e-3
    slopes = [
        (exact_at(points[::9] - step, group, SKEWED, pbc, 1.2) - exact_at(points[::9] + step, group, SKEWED, pbc, 1.2))
        / 2e-3
        for step in 1e-3 * np.eye(3)
    ]
    assert relative_rms(results.field.reshape(3, -1)[:, ::9], np.array(slopes)) < 3e-3
    # Two Gaussians interact as a point does with one that is √2 wider.
    wider = 1.2 * 2**0.5
    at_atoms = exact_at(group.positions + 0.02, group, SKEWED, pbc, wider) + exact_at(
        group.positions - 0.02, group, SKEWED, pbc, wider
    )
    assert results.energies[0] == pytest.approx(0.25 * group.charges @ at_atoms, rel=1e-3)
    assert results.charge_density.sum() * np.linalg.det(SKEWED) / len(points) == pytest.approx(net, abs=0.05)


def test_a_cluster_needs_no_box():
    group = universe_of([(50, 0, 0), (53, 0, 0)], [1, 1], None).atoms
    results = PotentialMap(group, 2.0, 1.5, pbc=False).run().results
    assert results.potential[0, 0, 0] == pytest.approx(
        COULOMB * (1 / np.linalg.norm(group.positions - results.origin, axis=1)).sum(), rel=1e-3
    )


def sheets(heights, charges, box=(20, 20, 30)):
    return universe_of([(5, 5, z) for z in np.ravel(heights)], charges, box).atoms


@pytest.mark.parametrize("heights", [(12, 18), (-3, 3), (41, 47)])
def test_a_slabs_drop_is_gausss(heights):
    for profile in (
        PotentialMap(sheets(heights, [1, -1]), pbc=(True, True, False)).run().profile(),
        PotentialProfile(sheets(heights, [1, -1]), pbc=(True, True, False)).run().results.profile,
    ):
        assert profile.potential[1] - profile.potential[-1] == pytest.approx(4 * np.pi * COULOMB * 6 / 400, rel=1e-4)
        assert profile.position[profile.charge_density.argmax()] == pytest.approx(heights[0])


def test_a_slab_that_the_box_has_cut_is_joined():
    heights = np.array([(-3, -0.3, 0.3, 3), (-3.2, -0.5, 0.1, 2.8), (-2.8, -0.1, 0.5, 3.2)])
    whole = PotentialProfile(sheets(heights, [1, 0, 0, -1]), pbc=(True, True, False)).run().results.profile
    with pytest.warns(RuntimeWarning, match="joined there"):
        cut = PotentialProfile(sheets(heights % 30, [1, 0, 0, -1]), pbc=(True, True, False)).run().results.profile
    assert cut.potential == pytest.approx(whole.potential, abs=1e-4)


def test_an_atom_that_flies_off_is_refused():
    with pytest.raises(ValueError, match=r"open axis z.*frame 1"):
        PotentialMap(sheets([(12, 18), (12, 90)], [1, -1]), 3, 2, pbc=(True, True, False)).run()


@pytest.mark.parametrize("pbc", [True, (True, True, False), False])
def test_sites_and_maps_take_the_permittivity_and_the_field(pbc):
    group, field = scattered().atoms, np.array([0.01, -0.02, 0.03])
    options = {"permittivity": 15, "pbc": pbc, "applied_field": field}
    atoms = Atoms(positions=group.positions, charges=group.charges, cell=SKEWED, pbc=pbc)
    calculator, sites = (
        maggs.MaggsCalculator(1e-7, 15, applied_field=field),
        SiteField(group, group, **options).run().results,
    )
    assert relative_rms(sites.fields[0] * group.charges[:, None], calculator.get_forces(atoms)) < 1e-4
    assert relative_rms(sites.potentials[0], calculator.get_potentials(atoms)) < 1e-4
    plain, driven = PotentialMap(group, 3, 2, pbc=pbc).run(), PotentialMap(group, 3, 2, **options).run()
    assert np.ptp(driven.results.potential - plain.results.potential / 15 + nodes_of(plain.results) @ field) < 1e-9
    assert driven.results.field == pytest.approx(plain.results.field / 15 + field[:, None, None, None])
    assert driven.results.energies == pytest.approx(
        plain.results.energies / 15 - group.charges @ group.positions @ field
    )
    slopes = np.diff(driven.profile(1).potential - plain.profile(1).potential / 15)
    assert slopes == pytest.approx(-field @ SKEWED[1] / (len(slopes) + 1), rel=1e-5)


def test_an_implicit_fourth_site_acts_as_an_explicit_one(cobrotoxin):
    water = cobrotoxin.select_atoms("resname SOL")
    three = water.select_atoms("not name MW")
    implicit = universe_of(
        three.wrap(), np.tile([-1.04, 0.52, 0.52], len(three) // 3), three.dimensions, np.arange(len(three)) // 3
    ).atoms
    expected = PotentialMap(water, 2, tip4p=0).run(stop=1).results.potential
    assert relative_rms(PotentialMap(implicit, 2, tip4p=0.15).run().results.potential, expected) < 0.03  # XTC rounds
    with pytest.warns(RuntimeWarning, match=r"TIP4P \(0.15\).*--tip4p"):
        assert relative_rms(PotentialMap(implicit, 2).run().results.potential, expected) > 0.2
    with pytest.raises(ValueError, match="tip4p needs waters"):
        PotentialMap(water, tip4p=0.15).run()


@pytest.mark.parametrize(("spacing", "smearing"), [(1, 0.3), (4, 1), (0.05, None)])
def test_a_profiles_density_is_that_of_its_gaussians(spacing, smearing):
    universe, width = MDAnalysis.Universe(datafiles.PRM_NCBOX, datafiles.TRJ_NCBOX), smearing or spacing
    (a, b, c), group = universe.dimensions[:3], universe.atoms
    profiles = [PotentialProfile(group, "z", spacing, smearing).run(stop=1).results.profile]
    profiles += [PotentialMap(group, spacing, smearing).run(stop=1).profile()] if smearing else []
    for profile in profiles:
        offsets = (profile.position[:, None] - group.positions[:, 2] + c / 2) % c - c / 2
        exact = np.exp(-0.5 * (offsets / width) ** 2) @ group.charges / (np.sqrt(2 * np.pi) * width * a * b)
        assert relative_rms(profile.charge_density, exact) < 1e-3


@pytest.mark.parametrize("options", [{}, {"axis": "r"}, {"within": 9}, {"pbc": (True, True, False)}])
def test_groups_add_up_and_are_their_own_profiles(cobrotoxin, options):
    protein = cobrotoxin.select_atoms("protein")
    groups, options = (
        {"protein": protein, "rest": cobrotoxin.atoms - protein},
        options | {"center": protein, "spacing": 1},
    )
    results = PotentialProfile(cobrotoxin.atoms, groups=groups, **options).run().results
    assert (
        relative_rms(results.groups["protein"].potential + results.groups["rest"].potential, results.profile.potential)
        < 1e-4
    )
    assert results.groups["protein"].error == pytest.approx(
        PotentialProfile(protein, **options).run().results.profile.error
    )


@pytest.mark.parametrize("pbc", [True, (True, False, True)])
@pytest.mark.parametrize(("beyond", "within"), [(None, 6), (3, 7), (5, None)])
def test_parts_of_the_plane_match_a_quadrature(pbc, beyond, within):
    group = scattered().atoms
    profile = PotentialProfile(group, "y", 2.5, 1.5, within=within, beyond=beyond, pbc=pbc).run().results.profile
    whole = PotentialProfile(group, "y", 2.5, 1.5, pbc=pbc).run().results.profile.potential
    across = np.linalg.qr(SKEWED[[0, 2]].T)[0].T
    middles = [np.array([0.5, step / len(whole), 0.5]) @ SKEWED for step in range(len(whole))]

    def excess(radius):
        """The integral over a disc, above the plane's mean."""
        (roots, weights), angles = np.polynomial.legendre.leggauss(12), np.arange(24) * np.pi / 12
        radii = radius * (roots + 1) / 2
        disc = (radii[:, None, None] * np.column_stack([np.cos(angles), np.sin(angles)]) @ across).reshape(-1, 3)
        plane = np.indices((16, 16)).reshape(2, -1).T / 16 @ SKEWED[[0, 2]]
        values = np.array(
            [
                exact_at(
                    np.vstack([disc + middle, plane + middle - (SKEWED[0] + SKEWED[2]) / 2]), group, SKEWED, pbc, 1.5
                )
                for middle in middles
            ]
        )
        return (
            (values[:, : len(disc)] - values[:, len(disc) :].mean(axis=1, keepdims=True))
            @ np.repeat(weights * radii, 24)
            * radius
            * np.pi
            / 24
        )

    area = np.linalg.norm(np.cross(SKEWED[0], SKEWED[2]))
    inner, outer = (excess(radius) if radius else 0 for radius in (beyond, within))
    expected = (outer - inner) / ((np.pi * within**2 if within else area) - np.pi * (beyond or 0) ** 2)
    assert relative_rms(profile.potential - whole, expected) < 2e-3


@pytest.mark.parametrize("pbc", [True, (True, True, False), False])
def test_spheres_match_a_quadrature(pbc):
    group = scattered(net=2, low=0.1, high=0.9).atoms
    profile = PotentialProfile(group, "r", 1.0, 1.5, center=group[0], pbc=pbc).run().results.profile
    (up, weights), angles = np.polynomial.legendre.leggauss(16), np.arange(32) * np.pi / 16
    sphere = np.array([((1 - z * z) ** 0.5 * np.cos(a), (1 - z * z) ** 0.5 * np.sin(a), z) for z in up for a in angles])
    points = group.positions[0] + np.maximum(profile.position, 0.01)[:, None, None] * sphere
    inside = points.reshape(-1, 3) - np.floor(points.reshape(-1, 3) @ np.linalg.inv(SKEWED)) * pbc @ SKEWED
    exact = exact_at(inside, group, SKEWED, pbc, 1.5).reshape(len(points), -1) @ np.repeat(weights / 64, 32)
    assert relative_rms(profile.potential, exact - exact[-1] * np.any(pbc)) < 1e-3
    alone = PotentialProfile(group[:1], "r", 0.5, 1.0, center=group[0], pbc=pbc).run().results.profile
    gaussian = group.charges[0] * np.exp(-0.5 * alone.position**2) / (2 * np.pi) ** 1.5
    assert relative_rms(alone.charge_density, gaussian) < 1e-3


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"axis": "r"}, "needs center"),
        ({"axis": 3}, "axis must be"),
        ({"within": 30}, "half the cell's width"),
        ({"within": 3, "beyond": 4}, "beyond must be less"),
        ({"within": 3, "pbc": False}, "planes that are periodic"),
        ({"pbc": (True, False, False)}, "one periodic axis"),
        ({"pbc": "xy"}, "pbc must be True"),
        ({"permittivity": 0}, "permittivity must be positive"),
        ({"groups": ["all"]}, "groups must map"),
        ({"spacing": 1e-9}, "too large for memory"),
    ],
)
def test_bad_profiles_are_named(options, message):
    with pytest.raises(ValueError, match=message):
        PotentialProfile(scattered().atoms, **options).run()


@pytest.mark.parametrize("height", [58, 70, 81, 120])
@pytest.mark.parametrize("drift", [0, 33])
def test_head_groups_are_centred_on_their_bilayer(height, drift):
    universe = MDAnalysis.Universe(datafiles.Martini_membrane_gro)
    charges, heads = (
        np.select([universe.atoms.names == "NC3", universe.atoms.names == "PO4"], [1, -1]),
        universe.select_atoms("name PO4"),
    )
    depths = heads.positions[:, 2] - heads.positions[:, 2].mean()
    universe.dimensions = [*universe.dimensions[:2], height, 90, 90, 90]
    universe.atoms.translate((0, 0, drift)).wrap()
    placed = PotentialProfile(universe.atoms, center=heads, charges=charges, permittivity=15).run().structure()
    assert placed[heads.ix].positions[:, 2] % height == pytest.approx(height / 2 + depths, abs=1e-3)


def test_two_layers_without_molecules_get_a_warning():
    heights = np.repeat([10, 45], 20) + np.linspace(0, 2, 40)
    group = universe_of(
        np.column_stack([np.arange(40) % 20 * 2, np.arange(40) * 7 % 40, heights]), [1, -1] * 20, (40, 40, 80)
    ).atoms
    with pytest.warns(RuntimeWarning, match="two layers along z"):
        PotentialProfile(group, center=group).run()


def test_the_structure_lies_over_the_centred_map(cobrotoxin):
    protein = cobrotoxin.select_atoms("protein")
    cobrotoxin.atoms.translate([23, -31, 14]).wrap()
    centred = PotentialMap(cobrotoxin.atoms, 2, center=protein).run(stop=1)
    placed = centred.structure()
    assert relative_rms(PotentialMap(placed, 2).run().results.potential, centred.results.potential) < 1e-3
    assert placed[protein.ix].center_of_geometry() == pytest.approx(cobrotoxin.dimensions[:3] / 2, abs=1e-3)
    assert placed.bonds.bonds().max() < 2.2


@pytest.mark.parametrize("bonded", [True, False])
@pytest.mark.parametrize("shift", [0, 50, 93])
def test_a_long_complex_stays_together(bonded, shift):
    """Two chains end to end, an ion at the far tip, and another that is loose."""
    x, chains = np.r_[np.arange(21) * 2.0, 43 + np.arange(20) * 2.0, 84, -7], np.repeat([0, 1, 2, 3], [21, 20, 1, 1])
    positions = np.column_stack([x, 0 * x + 15, 0 * x + 15])
    universe = universe_of((positions + np.array([shift, 0, 0])) % 106, [0] * 40 + [-1, 1, 0], (106, 30, 30), chains)
    if bonded:
        universe.add_bonds([(i, i + 1) for i in range(42) if chains[i] == chains[i + 1]])
    whole = ImplicitSolvent(universe.atoms, spacing=1, padding=3).run().results.positions
    assert whole - whole[0] == pytest.approx(positions - positions[0], abs=1e-4)


def test_each_frame_has_its_binding_energy():
    universe = universe_of([[(5, 5, 5), (5, 5, 5 + gap - 20)] for gap in (3.0, 8.0)], [1, -1], (20, 20, 20))
    cavity = maggs.Cavity(2.0, surface="molecular")
    results = ImplicitSolvent(universe.atoms, cavity, spacing=0.25, part=universe.atoms[1:], padding=3).run().results
    contact = maggs.binding_energy(Atoms("C2", [(0, 0, 0), (0, 0, 3)], charges=[1, -1]), [1], cavity, spacing=0.25)
    assert results.binding_energies == pytest.approx([contact, -COULOMB / (78.54 * 8)], rel=0.02)
    with pytest.raises(ValueError, match="part must lie within"):
        ImplicitSolvent(universe.atoms[:1], part=universe.atoms[1:])


@pytest.mark.skipif(not shutil.which("gmx"), reason="needs GROMACS")
@pytest.mark.parametrize(
    ("make", "pbc"), [(membrane_run, True), (membrane_run, (True, True, False)), (water_slab_run, (True, True, False))]
)
def test_profiles_match_gmx_potential(make, pbc, tmp_path):
    files = make(tmp_path)
    heights, expected = potential_by_gmx(*files, slices=4000)
    profile = PotentialProfile(MDAnalysis.Universe(*files).atoms, spacing=0.05, pbc=pbc).run().results.profile
    if pbc is True:  # gmx potential has no periodic boundaries
        expected = expected - expected[-1] * heights / heights[-1]
    got = np.interp(heights, profile.position, profile.potential - profile.potential[0])
    assert np.abs(got - expected).max() < 0.02 * np.ptp(expected)
