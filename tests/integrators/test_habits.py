"""What all three integrators do alike."""

import io
import os
from pathlib import Path

import ase.io
import numpy as np
import pytest
from ase import units
from ase.calculators.lj import LennardJones
from ase.constraints import FixAtoms, FixCom
from electrolytes import salt_on_a_lattice

import maggs
from integrators import LatticeMonteCarlo, MaxwellDynamics, MonteCarlo, checkpoint

KINDS = ["lattice", "continuum", "maxwell"]


def ions():
    atoms = salt_on_a_lattice(2, 2.0)
    atoms.set_constraint(FixAtoms([1]))
    return atoms


def make(kind, atoms=None, kelvin=600, permittivity=80, seed=0, **options):
    atoms, rng = ions() if atoms is None else atoms, np.random.default_rng(seed)
    if kind == "lattice":
        return LatticeMonteCarlo(atoms, (4, 4, 4), kelvin, permittivity, rng, **options)
    if kind == "continuum":
        return MonteCarlo(atoms, kelvin, permittivity, 3.0, rng, **options)
    atoms.calc = LennardJones(sigma=3, epsilon=0.01, rc=7)
    return MaxwellDynamics(atoms, 5 * units.fs, kelvin, permittivity, rng=rng, spacing=1.5, **options)


@pytest.mark.parametrize("kind", KINDS)
def test_ases_habits(kind, tmp_path):
    atoms, log, seen = ions(), io.StringIO(), []
    with make(kind, atoms, trajectory=tmp_path / "run.traj", logfile=log, loginterval=5) as dynamics:
        start = atoms.positions.copy()
        dynamics.attach(lambda: seen.append(dynamics.nsteps), 4)
        assert list(dynamics.irun(2)) == [False, False, True] and dynamics.run(18, progress=True)
    frames, lines = ase.io.read(tmp_path / "run.traj", ":"), log.getvalue().splitlines()
    assert seen == [0, 4, 8, 12, 16, 20] and len(frames) == 5 == len(lines) - 1
    assert np.array_equal(frames[-1].positions, atoms.positions)
    moved = np.any([frame.positions != start for frame in frames], axis=(0, 2))
    assert moved.sum() >= 6 and not moved[1]
    assert float(lines[-1].split()[1]) == pytest.approx(dynamics.get_coulomb_energy()) and 0 < dynamics.acceptance <= 1


@pytest.mark.parametrize("kind", KINDS)
def test_a_trajectory_replaces_only_a_regular_file(kind, tmp_path):
    pipe, link, target = tmp_path / "pipe", tmp_path / "link.traj", tmp_path / "target.traj"
    os.mkfifo(pipe)
    with pytest.raises(OSError, match="pipe: it exists and is not a regular file"):
        make(kind, trajectory=str(pipe))
    assert pipe.is_fifo()

    target.write_text("an earlier run")
    link.symlink_to(target)
    make(kind, trajectory=link).run(2)
    assert link.is_symlink() and len(ase.io.read(target, ":")) == 3


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("permittivity", [80, maggs.DielectricSlab(3, 6, 40, 80, width=1)])
def test_a_resumed_run_is_bit_identical(kind, permittivity, tmp_path):
    unbroken, resumed = (make(kind, permittivity=permittivity, seed=seed) for seed in (0, 1))
    if kind == "continuum":
        unbroken.equilibrate(5)
    unbroken.run(7)
    unbroken.save_checkpoint(tmp_path / "state")
    resumed.load_checkpoint(tmp_path / "state")
    for dynamics in (unbroken, resumed):
        dynamics.run(15)
    assert np.array_equal(resumed.atoms.positions, unbroken.atoms.positions)
    assert np.array_equal(resumed.atoms.get_momenta(), unbroken.atoms.get_momenta())
    assert (resumed.nsteps, resumed.acceptance) == (22, unbroken.acceptance)
    assert resumed.get_thermal_field_energy() == unbroken.get_thermal_field_energy()


@pytest.mark.parametrize("kind", KINDS)
def test_checkpoints_of_version_1_open(kind):
    """Each file was written by `make(kind)` after 7 steps, when version 1 was new. Never write them again."""
    dynamics = make(kind, seed=5)
    dynamics.load_checkpoint(Path(__file__).parent / "version1" / f"{kind}.npz")
    assert dynamics.nsteps == 7 and not np.allclose(dynamics.atoms.positions, ions().positions)
    assert dynamics.run(3) and dynamics.get_gauss_residual() < 1e-12


@pytest.mark.parametrize("kind", KINDS)
def test_wrong_checkpoints_are_refused_and_change_nothing(kind, tmp_path, monkeypatch):
    path, dynamics, twin = tmp_path / "state.npz", make(kind), make(kind)
    make(kind).save_checkpoint(path)
    whole = path.read_bytes()
    at = whole.index(dynamics.atoms.positions.tobytes())
    for damaged in (whole[:-100], whole[:at] + bytes([whole[at] ^ 1]) + whole[at + 1 :], b""):
        path.write_bytes(damaged)
        with pytest.raises(ValueError, match="damaged"):
            dynamics.load_checkpoint(path)
    other_kind = KINDS[KINDS.index(kind) - 1]
    for other, message in (
        (make(kind, kelvin=500), "other temperature"),
        (make(kind, permittivity=70), "other permittivity"),
        (make(other_kind), "a checkpoint of"),
    ):
        other.save_checkpoint(path)
        with pytest.raises(ValueError, match=message):
            dynamics.load_checkpoint(path)
    with monkeypatch.context() as future:
        future.setattr(checkpoint, "VERSION", 99)
        dynamics.save_checkpoint(path)
    with pytest.raises(ValueError, match="version 99"):
        dynamics.load_checkpoint(path)
    assert dynamics.run(5) and twin.run(5) and np.array_equal(dynamics.atoms.positions, twin.atoms.positions)


@pytest.mark.parametrize("kind", KINDS)
def test_the_field_follows_atoms_that_the_user_moves(kind):
    dynamics = make(kind)
    dynamics.atoms.positions += dynamics.atoms.cell[0] / 4
    assert dynamics.run(3) and dynamics.get_gauss_residual() < 1e-12
    dynamics.atoms.set_initial_charges(np.zeros(8))
    with pytest.raises(ValueError, match="must stay as they were"):
        dynamics.run(1)


@pytest.mark.parametrize("kind", ["continuum", "maxwell"])
def test_changed_elements_are_refused_and_lose_nothing(kind):
    dynamics, twin = make(kind), make(kind)
    atoms = dynamics.atoms
    atoms.set_masses(atoms.get_masses())  # so that only the element changes
    symbol = atoms.symbols[2]
    atoms.symbols[2] = "Cs"
    with pytest.raises(ValueError, match=f"got Cs in place of {symbol} for atom 2"):
        dynamics.run(3)
    atoms.symbols[2] = symbol
    assert dynamics.run(3) and twin.run(3) and np.array_equal(atoms.positions, twin.atoms.positions)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(
    ("change", "permittivity", "message"),
    [
        ({}, maggs.Cavity(2), "fixed in space"),
        ({"cell": [[15, 0, 0], [3, 15, 0], [0, 0, 15]]}, 80, "skewed cell"),
        ({"pbc": False}, 80, "pbc=True"),
    ],
)
def test_what_does_not_work_is_refused(kind, change, permittivity, message, tmp_path):
    atoms, earlier = ions(), tmp_path / "earlier.traj"
    earlier.write_text("kept")
    for name, value in change.items():
        setattr(atoms, name, value)
    with pytest.raises(ValueError, match=message):
        make(kind, atoms, permittivity=permittivity, trajectory=earlier)
    assert earlier.read_text() == "kept"


@pytest.mark.parametrize("kind", ["lattice", "continuum"])
def test_the_samplers_take_no_other_constraint(kind):
    atoms = ions()
    atoms.constraints = FixCom()
    with pytest.raises(ValueError, match="only FixAtoms"):
        make(kind, atoms)
