import tracemalloc

import numpy as np
import pytest
from ewald import COULOMB, relative_rms
from reciprocal import gaussian_modes, on_nodes

from maggs.analysis import PotentialMap


def assert_matches_reciprocal_sum(group, frames, spacing=1.0, smearing=1.0):
    results, sums, energies = PotentialMap(group, spacing, smearing).run(frames=frames).results, 0, []
    for _ in group.universe.trajectory[frames]:
        cell, modes, waves, potential = gaussian_modes(group, smearing)
        density = potential * (waves**2).sum(axis=-1) / (4 * np.pi * COULOMB)
        spectra = [potential, density, *np.moveaxis(-1j * waves * potential[..., None], -1, 0)]
        values = np.array([on_nodes(spectrum, modes, results.potential.shape) for spectrum in spectra])
        values[1] += group.total_charge() / np.linalg.det(cell)
        sums += values / len(frames)
        energies.append(0.5 * np.linalg.det(cell) * (density.conj() * potential).real.sum())
    assert relative_rms(results.potential, sums[0] - sums[0].mean()) < 1e-3
    assert relative_rms(results.charge_density, sums[1]) < 1e-2 and relative_rms(results.field, sums[2:]) < 3e-3
    assert results.energies == pytest.approx(energies, rel=1e-4)


def test_real_files_match_a_reciprocal_sum(universe):
    assert_matches_reciprocal_sum(universe.atoms, [2] if len(universe.atoms) > 1000 else list(range(10)))


@pytest.mark.parametrize(("spacing", "smearing"), [(2.5, 0.8), (0.7, 2.0)])
def test_any_spacing_and_a_charged_changing_selection(water, spacing, smearing):
    assert_matches_reciprocal_sum(
        water.select_atoms("name OH2 and prop x > 0", updating=True), [0, 7], spacing, smearing
    )


@pytest.mark.parametrize("axis", [0, 2])
def test_the_profile_is_the_double_integral_of_the_charge(universe, axis):
    analysis = PotentialMap(universe.atoms).run(frames=[1])
    profile, cell, fine = analysis.profile(axis), analysis.results.cell, 40
    normal = np.linalg.inv(cell)[:, axis]
    height, count = 1 / np.linalg.norm(normal), fine * len(profile.position)
    step, depths = height / count, universe.trajectory[1].positions @ normal * height
    density = np.zeros(count)
    for depth, charge in zip(depths, universe.atoms.charges, strict=True):
        near = np.arange(int((depth - 7) / step), int((depth + 7) / step))
        density[near % count] += charge * np.exp(-0.5 * (near * step - depth) ** 2)
    density *= height / (np.sqrt(2 * np.pi) * np.linalg.det(cell))
    field = 4 * np.pi * COULOMB * step * np.cumsum(density - density.mean())
    potential = -step * np.roll(np.cumsum(field - field.mean()), 1)
    assert relative_rms(profile.potential, (potential - potential.mean())[::fine]) < 1e-3
    assert relative_rms(profile.charge_density, density[::fine]) < 1e-2
    assert np.allclose(profile.position, step * np.arange(count)[::fine]) and profile.error is None


def test_error_bars_come_from_blocks(water):
    water.transfer_to_memory()
    for ts in water.trajectory:
        ts.dimensions = [30, 30, 30, 90, 90, 90]
    blocks = [PotentialMap(water.atoms).run(first, first + 2).profile("y").potential for first in range(0, 10, 2)]
    assert np.allclose(PotentialMap(water.atoms).run().profile("y").error, np.std(blocks, axis=0, ddof=1) / np.sqrt(5))


def test_centring_undoes_a_drift_across_the_boundary(cobrotoxin):
    protein = cobrotoxin.select_atoms("protein")
    cobrotoxin.atoms.translate(cobrotoxin.dimensions[:3] / 2 - protein.unwrap(reference=None).mean(axis=0))
    expected = PotentialMap(cobrotoxin.atoms).run(stop=1).results.potential
    cobrotoxin.atoms.translate([23, -31, 140])
    cobrotoxin.atoms.wrap()
    assert relative_rms(PotentialMap(cobrotoxin.atoms, center=protein).run(stop=1).results.potential, expected) < 1e-3
    with pytest.raises(ValueError, match="fill the cell"):
        PotentialMap(cobrotoxin.atoms, center=cobrotoxin.atoms).run()


def test_memory_does_not_grow_with_the_frames(water):
    PotentialMap(water.atoms).run(stop=1)
    peaks = []
    for repeats in (1, 10):
        tracemalloc.start()
        PotentialMap(water.atoms).run(frames=list(range(10)) * repeats)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 1.05 * peaks[0]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"smearing": 0}, "smearing must be positive"),
        ({"spacing": 1e-3}, "too large for memory"),
        ({"charges": [1, 2]}, "each of the 375 atoms"),
        ({"center_axes": "z"}, "needs center"),
    ],
)
def test_bad_input_is_named(water, options, message):
    with pytest.raises(ValueError, match=message):
        PotentialMap(water.atoms, **options).run()


def test_the_order_of_a_group_and_the_reader_do_not_matter(water):
    expected = PotentialMap(water.atoms).run().results.energies
    reordered = water.atoms[::3] + water.atoms[1::3] + water.atoms[2::3]
    analyses = PotentialMap(reordered), PotentialMap(reordered, charges=reordered.charges)
    water.transfer_to_memory()
    for analysis in analyses:
        assert analysis.run().results.energies == pytest.approx(expected, rel=1e-5)
