import numpy as np
import pytest
from ase.geometry import find_mic
from ewald import relative_rms
from reciprocal import ewald_at_sites, true_cell

import maggs
from maggs.analysis import ImplicitSolvent, SiteField, to_atoms


def test_site_fields_match_an_ewald_sum(universe):
    sites, sources = (universe.atoms[[0, 1, 100, 374]], universe.atoms[1:])  # charged, and without the first site
    points = np.array([[1.0, 2, 3], [-200, 40, 7.5]])
    at_atoms = SiteField(sources, sites, bonds=[(0, 1)]).run(frames=[0, 2]).results
    at_points = SiteField(sources, points).run(frames=[2]).results
    universe.trajectory[2]
    potentials, fields = ewald_at_sites(sources, np.vstack([sites.positions, points]))
    assert relative_rms(at_atoms.fields[1], fields[:4]) < 1e-4 and relative_rms(at_points.fields[0], fields[4:]) < 1e-4
    assert relative_rms(np.append(at_atoms.potentials[1], at_points.potentials), potentials) < 1e-4
    bond = find_mic(sites.positions[1] - sites.positions[0], true_cell(sites))[0]
    assert at_atoms.projections[1, 0] == pytest.approx(fields[:2].mean(axis=0) @ bond / np.linalg.norm(bond), rel=1e-4)


@pytest.mark.parametrize("bonded", [True, False])
def test_implicit_solvent_makes_the_solute_whole(cobrotoxin, bonded):
    protein, salt, energies = cobrotoxin.select_atoms("protein"), maggs.Electrolyte({1: 0.1, -1: 0.1}), []
    for _ in cobrotoxin.trajectory[:2]:
        protein.unwrap()
        atoms = to_atoms(protein)[0]
        atoms.pbc = False
        energies.append(maggs.solvation_energy(atoms, maggs.Cavity(surface="molecular"), salt, 0.8))
        protein.translate(-protein.center_of_geometry())
        protein.wrap()  # cut into eight pieces
    if not bonded:
        cobrotoxin.del_TopologyAttr("bonds")
    results = ImplicitSolvent(protein, electrolyte=salt, spacing=0.8).run(stop=2).results
    assert results.energies == pytest.approx(energies, rel=0.02)
    heavy = results.positions[protein.masses > 2]
    nodes = np.round((heavy - results.origin) / 0.8).astype(int)
    assert np.median(results.permittivity[tuple(nodes.T)]) == pytest.approx(2) and results.permittivity[
        0, 0, 0
    ] == pytest.approx(78.54)


def test_a_tumbling_solute_keeps_its_map(cobrotoxin):
    residue = cobrotoxin.residues[3].atoms
    first = residue.unwrap()
    cobrotoxin.trajectory[1]
    residue.positions = first
    residue.rotateby(70, (1, 2, 3)).translate((5, 9, -30))
    one, both = (ImplicitSolvent(residue).run(stop=stop).results for stop in (1, 2))
    assert relative_rms(both.potential, one.potential) < 1e-3
    assert both.energies[1] == pytest.approx(one.energies[0], rel=1e-3)


def test_exclusions_follow_the_bonds_and_virtual_sites(cobrotoxin):
    protein, solvent = cobrotoxin.select_atoms("protein"), cobrotoxin.select_atoms("resname SOL")[:8]
    atoms, exclusions = to_atoms(protein + solvent, scale_14=0.5)
    neighbours = [{i, *atom.bonded_atoms.ix} for i, atom in enumerate(protein)]
    expected = {}
    for i, near in enumerate(neighbours):
        two = set().union(*(neighbours[j] for j in near))
        expected |= {(i, j): 0 if j in two else 0.5 for j in set().union(*(neighbours[j] for j in two)) if j > i}
    expected |= {(o + i, o + j): 0 for o in (len(protein), len(protein) + 4) for j in range(4) for i in range(j)}
    assert {(i, j): scale for i, j, scale in exclusions} == expected
    assert list(atoms.symbols[-4:]) == ["O", "H", "H", "X"] and atoms.pbc.all()
    assert np.allclose(atoms.get_initial_charges(), (protein + solvent).charges)


@pytest.mark.parametrize(
    ("sites", "bonds", "message"), [([1, 2], (), "points of shape"), ([(1, 2, 3)], [(0, 1)], "among the 1 sites")]
)
def test_bad_sites_are_named(water, sites, bonds, message):
    with pytest.raises(ValueError, match=message):
        SiteField(water.atoms, sites, bonds)
