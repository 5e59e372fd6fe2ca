import numpy as np
import pytest
from ase import Atoms, units
from ase.calculators.calculator import PropertyNotImplementedError
from ase.calculators.lj import LennardJones
from ase.calculators.mixing import SumCalculator
from ase.md.verlet import VelocityVerlet
from ewald import ewald, relative_rms
from systems import numerical_forces, random_ions

import maggs
from maggs import Cavity, Electrolyte, MaggsCalculator

SALT = {1: 0.4, -2: 0.2}


def wavy(x, y, z):
    return 12 + 10 * np.sin(2 * np.pi * x / 11) * np.cos(2 * np.pi * z / 13)


def molecule(pbc=True):
    positions = [(0.3, 5.1, 6.2), (2.2, 6.0, 5.3), (-0.9, 7.6, 7.7)]
    return Atoms("NOC", positions, charges=[1.5, -0.8, 0.3], cell=[11, 12, 13], pbc=pbc)


MEDIA = {
    "function": ({"permittivity": wavy, "born_radii": [1.5, 2, 1.7], "exclusions": [(0, 1, 0.5)]}, True),
    "array": ({"permittivity": np.random.default_rng(0).uniform(2, 20, (12, 14, 16))}, True),
    "sphere in the open": ({"permittivity": maggs.DielectricSphere((0, 6, 6), 2.5, width=0.5), "born_radii": 2}, False),
    "array in the open": ({"permittivity": np.pad(np.full((6, 6, 6), 3.0), 3, constant_values=9)}, False),
    "cavity": ({"permittivity": Cavity()}, True),
    "cavity in the open": ({"permittivity": Cavity(solvent=10), "exclusions": [(0, 1)]}, False),
    "salt": ({"permittivity": Cavity(), "electrolyte": Electrolyte(SALT, ion_radius=1)}, True),
    "salt in the open": (
        {"permittivity": Cavity(), "electrolyte": Electrolyte({1: 0.02, -1: 0.02}, ion_radius=1)},
        False,
    ),
    "linear salt": ({"permittivity": 30, "electrolyte": Electrolyte(SALT, linear=True)}, True),
    "counts": ({"permittivity": wavy, "electrolyte": Electrolyte(counts={-1: 2, 1: 1})}, True),
    "linear counts": ({"permittivity": 20, "electrolyte": Electrolyte(counts={-1: 1}, linear=True)}, True),
}


@pytest.mark.filterwarnings("ignore:a charge lies where")  # rightly: some of these charges sit on an interface
@pytest.mark.parametrize("name", MEDIA)
def test_forces_and_potentials_match_finite_differences(name):
    options, pbc = MEDIA[name]
    atoms = molecule(pbc)
    atoms.calc = MaggsCalculator(**options, padding=5)
    assert relative_rms(atoms.get_forces(), numerical_forces(atoms)) < 1e-5
    assert atoms.get_potential_energies().sum() == pytest.approx(atoms.get_potential_energy())
    potentials, charges, energies = atoms.calc.get_potentials(), atoms.get_initial_charges(), []
    change = np.array([1, -1, 0] if "counts" in name else [1, 0, 0])
    for step in (1e-4, -1e-4):
        atoms.set_initial_charges(charges + step * change)
        energies.append(atoms.get_potential_energy())
    assert (energies[0] - energies[1]) / 2e-4 == pytest.approx(potentials @ change, rel=1e-5)


def test_a_rotated_cell_rotates_the_forces():
    atoms, turned = molecule(), molecule()
    turned.rotate(50, (1, 2, 0.5), rotate_cell=True)
    forces = [
        MaggsCalculator(permittivity=Cavity(), electrolyte=Electrolyte(SALT)).get_forces(a) @ a.cell.T
        for a in (atoms, turned)
    ]
    assert relative_rms(*forces) < 1e-5


@pytest.mark.parametrize(
    "constant", [np.full((10, 12, 14), 7.0), lambda x, y, z: 7.0, lambda x, y, z: 7 if x < 1e9 else 1]
)
def test_a_constant_map_gives_the_uniform_result(constant):
    atoms = random_ions(10, [7, 8, 9], net=1)
    energy, forces, potentials = ewald(atoms)
    atoms.calc = MaggsCalculator(1e-7, constant)
    assert 7 * atoms.get_potential_energy() == pytest.approx(energy, rel=1e-6)
    assert relative_rms(7 * atoms.get_forces(), forces) < 1e-6
    assert relative_rms(7 * atoms.calc.get_potentials(), potentials) < 1e-6
    atoms.pbc = False
    assert 7 * atoms.get_potential_energy() == pytest.approx(MaggsCalculator().get_potential_energy(atoms), rel=1e-6)


@pytest.mark.parametrize("method", ["local", "multilevel", "newton"])
@pytest.mark.parametrize("permittivity", [wavy, Cavity(solvent=20)])
def test_each_method_drives_it_from_a_warm_start(method, permittivity):
    atoms = molecule()
    atoms.calc = MaggsCalculator(permittivity=permittivity, method=method, spacing=0.8)
    assert relative_rms(atoms.get_forces(), MaggsCalculator(1e-6, permittivity, spacing=0.8).get_forces(atoms)) < 1e-4
    cold = atoms.calc.get_lattice_solution()
    atoms.rattle(1e-4)
    warm = atoms.calc.get_lattice_solution(atoms)
    assert warm.method == method and warm.iterations < cold.iterations


@pytest.mark.parametrize(
    "medium", [{"permittivity": wavy}, {"permittivity": Cavity(), "electrolyte": Electrolyte(SALT)}]
)
def test_steps_along_a_path_start_close_and_end_the_same(medium):
    atoms, calculator, iterations = molecule(), MaggsCalculator(**medium, spacing=0.5), []
    for step in range(6):
        atoms.positions += 0.01 * np.cos(0.05 * step + np.arange(9).reshape(3, 3))
        iterations.append(calculator.get_lattice_solution(atoms).iterations)
    assert iterations[-1] < iterations[1] < iterations[0]
    for _ in range(2):  # and after a jump
        assert (
            relative_rms(calculator.get_forces(atoms), MaggsCalculator(1e-7, **medium, spacing=0.5).get_forces(atoms))
            < 1e-4
        )
        atoms.positions += [0, 0.7, 0]


@pytest.mark.slow
def test_dynamics_in_a_smooth_cavity_conserves_energy():
    atoms, energies = molecule(pbc=False), []
    atoms.set_initial_charges([0.6, -0.4, 0.3])
    atoms.set_velocities(np.full((3, 3), 0.25))  # the box must follow
    atoms.calc = SumCalculator(
        [MaggsCalculator(permittivity=Cavity(), padding=4), LennardJones(sigma=2.2, epsilon=0.3, rc=20)]
    )
    dynamics = VelocityVerlet(atoms, 0.5 * units.fs)
    dynamics.attach(lambda: energies.append((atoms.get_total_energy(), atoms.calc.mixer.calcs[0].results["energy"])))
    dynamics.run(200)
    total, electrostatic = np.ptp(energies, axis=0)
    assert total < 0.02 * electrostatic


def test_a_map_keeps_ions_out_of_a_membrane():
    salt = Electrolyte(SALT, accessibility=lambda x, y, z: z > 3)
    ions = MaggsCalculator(permittivity=40, electrolyte=salt).get_maps(molecule()).concentrations[1]
    assert not ions[:, :, :7].any() and ions[11, 0, 7:].all()


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        ({"cell": [[9, 0, 0], [3, 9, 0], [0, 0, 9]]}, {"method": "local"}, "needs an orthorhombic cell"),
        ({"pbc": (1, 1, 0)}, {"electrolyte": Electrolyte(counts={-1: 2, 1: 1})}, "would leave a slab"),
        ({}, {"applied_field": 0.1}, "three components"),
        ({"pbc": False, "cell": [0, 0, 0]}, {"permittivity": np.ones((2, 2, 2))}, "cell with three vectors"),
        ({"numbers": [26, 8, 6]}, {}, "radii must be given for Fe"),
        ({}, {"permittivity": Cavity([1, 2])}, "each of the 3 atoms, got 2"),
        ({}, {"permittivity": Cavity}, r"write Cavity\(...\)"),
        ({}, {"permittivity": np.ones((4, 4))}, "3D array"),
        ({}, {"permittivity": lambda x, y, z: x - 3}, "must be positive"),
        ({}, {"electrolyte": Electrolyte(counts={1: 3})}, "must neutralise"),
        ({"pbc": False}, {"electrolyte": Electrolyte(counts={-1: 1})}, "need a periodic cell"),
        ({}, {"electrolyte": Electrolyte(SALT, ion_radius=30)}, "no room"),
        ({}, {"electrolyte": Electrolyte(SALT), "method": "multilevel"}, "use method='auto'"),
        ({}, {"born_radii": 2}, "go with a fixed map"),
        ({"pbc": False}, {"spacing": 1e-3}, "too large for memory"),
    ],
)
def test_what_does_not_work_is_refused(change, options, message):
    atoms = molecule()
    for name, value in change.items():
        setattr(atoms, name, value)
    with pytest.raises(ValueError, match=message):
        MaggsCalculator(**{"permittivity": Cavity()} | options).get_potential_energy(atoms)


def test_missing_properties_say_what_to_do():
    with pytest.raises(PropertyNotImplementedError, match="surface='smooth'"):
        MaggsCalculator(permittivity=Cavity(surface="molecular")).get_forces(molecule())
    with pytest.raises(PropertyNotImplementedError, match="keep the cell fixed"):
        MaggsCalculator(permittivity=wavy).get_stress(molecule())


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Electrolyte({1: 0.1, -1: 0.2}), "neutral reservoir"),
        (lambda: Electrolyte({1: -0.1, -1: -0.1}), "zero or positive"),
        (lambda: Electrolyte(0.15), "mapping from valence"),
        (lambda: Cavity(-1), "radii must be zero or positive"),
        (lambda: Cavity(solvent=0), "solvent must be positive"),
        (lambda: Cavity(surface="gaussian"), "surface must be one of"),
    ],
)
def test_bad_media_are_named(make, message):
    with pytest.raises(ValueError, match=message):
        make()
