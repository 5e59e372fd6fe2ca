"""Forces, potentials and stress against finite differences, for each medium in each kind of cell and boundary."""

import numpy as np
import pytest
from ase import Atoms, units
from ase.build import bulk
from ase.calculators.lj import LennardJones
from ase.calculators.mixing import SumCalculator
from ase.cell import Cell
from ase.filters import FrechetCellFilter
from ase.md.nptberendsen import NPTBerendsen
from ase.optimize import BFGS
from ewald import relative_rms
from scipy.spatial.transform import Rotation
from systems import numerical_stress

from maggs import Cavity, Electrolyte, MaggsCalculator

TURN = Rotation.from_rotvec([0.3, -0.5, 0.4]).as_matrix()
CELLS = {
    "rectangular": (np.diag([10.1, 11.2, 12.3]), True),
    "hexagonal": (Cell.fromcellpar([10.2, 10.2, 11.1, 90, 90, 120])[:], True),
    "triclinic": (Cell.fromcellpar([10.2, 11.3, 12.1, 70, 105, 80])[:] @ TURN, True),
    "unreduced": (np.array([[10.2, 0, 0], [23, 10.4, 0], [-9, 12, 10.7]]), True),
    "slab": (np.diag([10.1, 11.2, 12.3]), (True, True, False)),
    "tilted slab": (Cell.fromcellpar([10.2, 12.1, 11.3, 80, 115, 95])[:] @ TURN, (True, False, True)),
    "open": (np.diag([10.1, 11.2, 12.3]), False),
}
SALT = {1: 0.4, -2: 0.2}
RADII = {1: 0.7, -2: 1.4}
X, Y, Z = 2 * np.pi * np.indices((14, 15, 16)) / np.reshape((14, 15, 16), (3, 1, 1, 1))
BUMPS = 20 + 8 * np.sin(X + Y) * np.cos(Z) + 5 * np.sin(Z)
MEDIA = {
    "cavity": {"permittivity": Cavity(), "exclusions": [(0, 1)]},
    "array": {"permittivity": BUMPS, "born_radii": 1.5},
    "salt": {"permittivity": Cavity(), "electrolyte": Electrolyte(SALT, ion_radius=1)},
    "linear salt": {"permittivity": 30, "electrolyte": Electrolyte(SALT, ion_radius=1, linear=True)},
    "counter-ions": {"permittivity": Cavity(), "electrolyte": Electrolyte(counts={-1: 1}, ion_radius=1)},
    "nonpolar": {"permittivity": Cavity(surface_tension=0.05)},
    "cavity in an array": {"permittivity": Cavity(solvent=BUMPS), "electrolyte": Electrolyte(SALT, ion_radius=1)},
    "field": {"applied_field": (0.1, -0.2, 0.3)},
    "cavity in a field": {"permittivity": Cavity(solvent=10), "applied_field": (0.02, -0.03, 0.04)},
    "array in a field": {"permittivity": BUMPS, "applied_field": (0.02, -0.03, 0.04)},
    "two radii": {"permittivity": Cavity(), "electrolyte": Electrolyte(SALT, ion_radius=RADII)},
    "linear, two radii": {"permittivity": 30, "electrolyte": Electrolyte(SALT, ion_radius=RADII, linear=True)},
    "large ions": {"permittivity": Cavity(), "electrolyte": Electrolyte(SALT, ion_radius=RADII, ion_size=7)},
    "large counted ions": {"permittivity": 30, "electrolyte": Electrolyte(counts={-1: 1}, ion_radius=1, ion_size=7)},
}
# The quick run takes each medium in a third of the cells.
PAIRS = [
    pytest.param(
        cell, medium, marks=[pytest.mark.slow] if (i + j) % 3 or (cell == "open" and "array" in medium) else []
    )
    for i, cell in enumerate(CELLS)
    for j, medium in enumerate(MEDIA)
    if not (cell == "open" and "count" in medium)
]


@pytest.mark.parametrize(("cell", "medium"), PAIRS)
def test_derivatives_match_finite_differences(cell, medium):
    vectors, pbc = CELLS[cell]
    positions = [(0.3, 5.1, 6.2), (2.2, 6.0, 5.3), (-0.9, 7.6, 7.7)]
    atoms = Atoms("NOC", positions, charges=[1.5, -0.8, 0.3], cell=vectors, pbc=pbc, celldisp=(-1.3, 0.4, 2.1))
    spacing = None if medium.startswith("array") else 0.6
    atoms.calc = MaggsCalculator(1e-6 if medium == "field" else 1e-4, **MEDIA[medium], spacing=spacing, padding=4)
    stress, forces, potentials = atoms.get_stress(), atoms.get_forces(), atoms.calc.get_potentials()

    def slope(moves, changes):
        energies = []
        for step in (1e-4, -1e-4):
            moved = atoms.copy()
            moved.positions += step * moves
            moved.set_initial_charges(atoms.get_initial_charges() + step * changes)
            energies.append(atoms.calc.get_potential_energy(moved))
        return (energies[0] - energies[1]) / 2e-4

    for moves in np.random.default_rng(0).normal(size=(2, 3, 3)):
        assert slope(moves, 0) == pytest.approx(-(forces * moves).sum(), abs=1e-5 * np.linalg.norm(forces))
    assert slope(0, np.array([1, 0, 0])) == pytest.approx(potentials[0], rel=1e-5)
    assert relative_rms(stress, numerical_stress(atoms, 3e-5)) < 1e-3


def crystal(**medium):
    """Close-packed layers of alternating charge, squeezed."""
    atoms = bulk("Ar", "hcp", a=3.3, c=5.4)
    atoms.set_initial_charges([0.3, -0.3])
    atoms.calc = SumCalculator([MaggsCalculator(**medium), LennardJones(sigma=3.3, epsilon=0.1, rc=8, smooth=True)])
    return atoms


@pytest.mark.parametrize(
    "medium",
    [
        {"permittivity": Cavity(1.2, probe=0)},
        {"permittivity": 3 + 0.3 * np.cos(X + Y + Z)},
        {"permittivity": Cavity(1.2, probe=0), "electrolyte": Electrolyte(SALT, ion_radius=0)},
    ],
    ids=["cavity", "array", "salt"],
)
def test_a_cell_filter_relaxes_a_primitive_cell(medium):
    atoms = crystal(**medium)
    start, pressed = atoms.get_volume(), np.abs(atoms.get_stress()).max()
    assert BFGS(FrechetCellFilter(atoms), logfile=None).run(fmax=0.01, steps=60)
    assert atoms.get_volume() > 1.1 * start and np.abs(numerical_stress(atoms)).max() < 0.01 * pressed


@pytest.mark.slow
def test_a_barostat_finds_the_same_volume():
    relaxed, driven = (crystal(permittivity=Cavity(1.2, probe=0)) for _ in range(2))
    BFGS(FrechetCellFilter(relaxed, hydrostatic_strain=True), logfile=None).run(fmax=0.01, steps=60)
    driven.set_velocities([(1e-4, 0, 0), (-1e-4, 0, 0)])
    NPTBerendsen(driven, units.fs, temperature_K=1, pressure_au=0, taup=10 * units.fs, compressibility_au=2).run(80)
    assert driven.get_volume() == pytest.approx(relaxed.get_volume(), rel=0.01)
