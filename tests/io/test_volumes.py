import gzip

import gridData
import mrcfile
import numpy as np
import pytest
from ase import Atoms
from ase.cell import Cell
from ase.io.cube import read_cube

from maggs import write_map
from maggs.io import volumes

VALUES = np.random.default_rng(0).normal(size=(4, 5, 7)) * 1e-9
SKEWED = Cell.fromcellpar([8, 9, 10, 60, 70, 85]).array


def read(path):
    """Values, the steps between nodes, and the origin, as other libraries see them."""
    if path.suffix == ".cube":
        with path.open() as file:
            cube = read_cube(file)
        return cube["data"], cube["spacing"], cube["origin"]
    grid = gridData.Grid(str(path))
    return grid.grid, np.diag(grid.delta), grid.origin


@pytest.mark.parametrize("suffix", [".dx", ".cube", ".mrc"])
def test_maps_read_back(suffix, tmp_path):
    path = tmp_path / f"map{suffix}"
    write_map(path, VALUES, [2, 5, 14], (-3, 1.5, 8), atoms=Atoms("H"), label="V\nobject 9 1 2 3 Å")
    values, steps, origin = read(path)
    assert np.allclose(values, VALUES, rtol=1e-6, atol=0)
    assert np.allclose(steps, np.diag([0.5, 1, 2]), atol=1e-6) and np.allclose(origin, (-3, 1.5, 8), atol=1e-6)
    assert [entry.name for entry in tmp_path.iterdir()] == [path.name]


def test_skewed_cells_are_written_as_they_are(tmp_path):
    for suffix in (".dx", ".cube", ".mrc"):
        write_map(tmp_path / f"map{suffix}", VALUES, SKEWED)
    steps = SKEWED / np.array(VALUES.shape)[:, None]
    assert np.allclose(read(tmp_path / "map.cube")[1], steps, atol=1e-6)
    deltas = [line.split()[1:] for line in (tmp_path / "map.dx").read_text().splitlines() if line.startswith("delta")]
    assert np.allclose(np.array(deltas, float), steps)
    with mrcfile.open(tmp_path / "map.mrc") as file:
        assert np.allclose([*file.header.cella.item(), *file.header.cellb.item()], [8, 9, 10, 60, 70, 85])
        assert np.allclose(file.data.T, VALUES, rtol=1e-6, atol=0)


@pytest.mark.parametrize(("suffix", "resample"), [(".dx", True), (".mrc", False)])
def test_resampling_keeps_values_at_their_places(suffix, resample, tmp_path, caplog):
    corner, waves = np.array([1.0, -2, 3]), 2 * np.pi * np.array([1, -1, 2])
    write_map(
        tmp_path / f"map{suffix}",
        np.cos(np.tensordot(waves / 20, np.indices((20,) * 3), 1)),
        SKEWED,
        corner,
        resample=resample,
    )
    values, steps, origin = read(tmp_path / f"map{suffix}")
    points = np.moveaxis(np.indices(values.shape), 0, -1) @ steps + origin
    assert np.allclose(values, np.cos((points - corner) @ np.linalg.inv(SKEWED) @ waves), atol=2e-3)
    assert ("resampled" in caplog.text) != resample


def test_a_failed_write_keeps_the_old_file(tmp_path, monkeypatch):
    def fail(path, *_):
        path.write_text("half")
        raise OSError("disk full")

    (tmp_path / "map.dx").write_text("old")
    monkeypatch.setattr(volumes, "_write_dx", fail)
    with pytest.raises(OSError, match="disk full"):
        write_map(tmp_path / "map.dx", VALUES, SKEWED)
    assert [entry.read_text() for entry in tmp_path.iterdir()] == ["old"]


@pytest.mark.parametrize(
    ("name", "values", "cell", "message"),
    [
        ("a.txt", VALUES, SKEWED, "must end in"),
        ("a.dx", VALUES[0], SKEWED, "3D array"),
        ("a.dx", VALUES, [1, 1, 0], "span a volume"),
    ],
)
def test_bad_maps_are_named(name, values, cell, message, tmp_path):
    with pytest.raises(ValueError, match=message):
        write_map(tmp_path / name, values, cell)


@pytest.mark.parametrize("name", ["map.dx", "map.cube", "map.mrc", "map.ccp4"])
def test_maps_are_gzipped(name, tmp_path):
    write_map(tmp_path / f"{name}.gz", VALUES, [2, 5, 14], (-3, 2, 8))
    (tmp_path / name).write_bytes(gzip.decompress((tmp_path / f"{name}.gz").read_bytes()))
    values, _, origin = read(tmp_path / name)
    assert np.allclose(values, VALUES, rtol=1e-6, atol=0) and np.allclose(origin, (-3, 2, 8), atol=1e-6)
    assert len(list(tmp_path.iterdir())) == 2


@pytest.mark.parametrize("origin", [(-12, -3, 7), (-12.2, -2.9, 7.1)])
def test_a_ccp4_map_is_placed_by_its_start_indices(origin, tmp_path, caplog):
    def values_from(corner):
        return np.cos((corner + np.moveaxis(np.indices((20, 20, 20)), 0, -1) / 2) @ (0.3, 0.4, 0.5))

    write_map(tmp_path / "a.ccp4", values_from(np.array(origin)), [10] * 3, origin)
    with mrcfile.open(tmp_path / "a.ccp4") as file:
        assert [int(file.header[f"n{x}start"]) for x in "xyz"] == [-24, -6, 14] and not any(file.header.origin.item())
        assert np.abs(file.data.T - values_from(np.array([-12, -3, 7])))[3:-3, 3:-3, 3:-3].max() < 2e-3
    assert ("resampled" in caplog.text) == (origin[0] != -12)
