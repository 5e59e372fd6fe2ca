"""A used calculator gives what a new one would, except that it keeps its lattice along a path of small steps."""

import numpy as np
import pytest
from ase import Atoms
from ase.build import molecule
from ewald import COULOMB, relative_rms
from hypothesis import given, settings
from hypothesis import strategies as st

from maggs import Cavity, DielectricSlab, Electrolyte, MaggsCalculator

pytestmark = pytest.mark.filterwarnings("ignore:a charge lies where")


class Waves:
    """A user's function that can be changed in place."""

    level = 20.0

    def __call__(self, x, y, z):
        return self.level + 8 * np.exp(-((z - 3) ** 2) / 4)


class Session:
    """Atoms and settings that a user changes, and the calculator that has seen all of it."""

    def __init__(self):
        self.atoms = Atoms("NO", [(2, 2, 2), (3.1, 2.4, 2.9)], charges=[0.6, -0.9], cell=[5.9, 6.1, 6.4], pbc=True)
        self.atoms.new_array("radii", np.array([1.6, 1.5]))
        self.function, self.array = Waves(), np.repeat([30.0, 20, 10, 20], 3).reshape(1, 1, -1)
        self.settings = {"permittivity": Cavity(), "padding": 2}
        self.calculator = MaggsCalculator(**self.settings)

    def set(self, **changes):
        self.calculator.set(**changes)
        self.settings |= {name: np.copy(value) if value is self.array else value for name, value in changes.items()}

    def change(self, kind, rng):
        """Return True if the rule lets the lattice stay, False if it must be new, and None if it is as it was."""
        atoms = self.atoms
        match kind:
            case "step":
                atoms.positions += rng.uniform(-0.2, 0.2, atoms.positions.shape)
                return True
            case "strain":
                atoms.set_cell(atoms.cell * rng.uniform(0.97, 1.03), scale_atoms=True)
                return True
            case "charges":
                atoms.set_initial_charges(rng.normal(size=len(atoms)) * (rng.random(len(atoms)) < 0.7))
                return None
            case "reused buffer":
                self.array *= 1.5
                return None
            case "function":
                self.function.level += 5
                return False if self.settings["permittivity"] is self.function else None
            case "jump":
                atoms.positions[0] += rng.uniform(0.6, 1.5, 3)
            case "cell":
                atoms.set_cell(atoms.cell * (0.85 if atoms.cell[0, 0] > 6 else 1.15), scale_atoms=True)
            case "radii":
                atoms.arrays["radii"] = rng.uniform(1.2, 3, len(atoms))
            case "atoms":
                self.atoms = atoms[:-1] if len(atoms) > 2 else atoms + atoms[:1]
                self.atoms.positions[-1] += rng.uniform(0.6, 1.5, 3)
            case "boundaries":
                atoms.pbc = (True, True, not atoms.pbc[2])
            case "salt":
                self.set(
                    electrolyte=None if self.settings.get("electrolyte") else Electrolyte({1: 1, -1: 1}, ion_radius=0)
                )
            case "medium":
                media = Cavity(), self.function, self.array, DielectricSlab(0, 2, 10, 30, width=1)
                self.set(permittivity=media[rng.integers(4)])
            case "refused call":
                with pytest.raises(ValueError, match="same point"):
                    self.calculator.get_forces(Atoms("HH", charges=[1, 1], cell=atoms.cell, pbc=atoms.pbc))
            case "reset":
                self.calculator.reset()
        # Radii shape nothing in a fixed map without ions.
        return None if kind == "radii" and not self.has_surface() else False

    def has_surface(self):
        return isinstance(self.settings["permittivity"], Cavity) or self.settings.get("electrolyte")


KINDS = ["step", "strain", "charges", "reused buffer", "function", "jump", "cell", "radii", "atoms", "boundaries"]
KINDS += ["salt", "medium", "refused call", "reset"]


@settings(max_examples=20)
@given(st.lists(st.sampled_from(KINDS), min_size=3, max_size=8), st.integers(0, 999))
def test_a_used_calculator_agrees_with_a_new_one(kinds, seed):
    session, rng, on_a_path = Session(), np.random.default_rng(seed), False
    for kind in ["medium", *kinds]:
        may_stay = session.change(kind, rng)
        on_a_path = on_a_path if may_stay is None else may_stay
        used, new = session.calculator, MaggsCalculator(**session.settings)
        own, fresh = (calculator.get_maps(session.atoms) for calculator in (used, new))
        if own.potential.shape != fresh.potential.shape or not np.allclose(own.cell, fresh.cell):
            assert on_a_path
            assert used.get_potential_energy() == pytest.approx(new.get_potential_energy(), rel=0.03, abs=0.01)
            continue
        # Along a path, the far ends of an open axis may still lie elsewhere.
        assert used.get_potential_energy() == pytest.approx(new.get_potential_energy(), rel=1e-4, abs=1e-5)
        assert used.get_forces() == pytest.approx(new.get_forces(), rel=1e-3, abs=1e-4)


def water(shift=0.0):
    atoms = molecule("H2O", charges=[-0.834, 0.417, 0.417])
    atoms.new_array("radii", np.array([1.7683, 0.2245, 0.2245]))
    atoms.positions += shift
    return atoms


def spacing_of(calculator, atoms):
    return calculator.get_lattice_solution(atoms).grid.spacing[0]


def test_the_lattice_stays_along_a_path_until_it_is_stale():
    """A hydrogen sinks into a wide atom, so that a new calculator takes ever wider spacings."""
    cavity = Cavity([3.0, 0], surface="molecular")
    atoms, used = Atoms("XH", [(0, 0, 0), (2.45, 0, 0)], charges=[0, 1]), MaggsCalculator(permittivity=cavity)
    own, fresh = [], []
    for atoms.positions[1, 0] in (2.45, 2.3, 2.2, 1.9, 1.8):
        own.append(spacing_of(used, atoms))
        fresh.append(spacing_of(MaggsCalculator(permittivity=cavity), atoms))
    assert fresh == pytest.approx([0.15, 0.2, 0.25, 0.3, 0.3])
    assert own == pytest.approx([0.15, 0.15, 0.15, 0.3, 0.3])


def test_nodes_stay_under_a_small_strain_or_a_wrap_and_not_after_a_jump():
    ion = Atoms("K", [(1, 1, 0.1)], charges=[1], cell=[8, 8, 8], pbc=True)
    ion.calc = MaggsCalculator(permittivity=Cavity(3.0))

    def nodes():
        return ion.calc.get_lattice_solution(ion).grid.shape[0]

    assert nodes() == 16
    ion.set_cell([8.3] * 3, scale_atoms=True)
    ion.positions[0, 2] -= 0.3
    ion.wrap()
    assert nodes() == 16
    ion.positions[0, 0] += 0.6
    assert nodes() == 17
    for side, expected in ((8.6, 17), (8.8, 18)):
        ion.set_cell([side] * 3, scale_atoms=True)
        assert nodes() == expected


def test_a_dimer_that_is_pulled_apart_gets_a_lattice_that_it_can_afford():
    used = MaggsCalculator(permittivity=Cavity(surface="molecular"))
    assert spacing_of(used, water() + water((3, 0, 0))) < 0.3
    assert spacing_of(used, water() + water(20.0)) == 0.5


def test_a_changed_function_takes_effect_at_once():
    atoms, function = Session().atoms, Waves()
    used = MaggsCalculator(permittivity=function)
    before = used.get_forces(atoms)
    function.level = 40.0
    assert relative_rms(used.get_forces(atoms), MaggsCalculator(permittivity=function).get_forces(atoms)) < 1e-4
    assert relative_rms(used.get_forces(atoms), before) > 0.3


def test_a_change_too_small_to_notice_takes_effect_after_reset():
    atoms, speck = Session().atoms, 20.0
    used = MaggsCalculator(
        permittivity=lambda x, y, z: np.where(np.hypot(x, y) + np.abs(z - atoms.cell[2, 2] / 13) < 1e-6, speck, 20.0)
    )
    assert used.get_maps(atoms).permittivity[0, 0, 1] == 20
    speck = 21.0
    used.reset()
    assert used.get_maps(atoms).permittivity[0, 0, 1] == 21


def test_the_calculator_has_its_own_copy_of_every_argument():
    atoms, array, radii, field = Session().atoms, Session().array, {"N": 1.0, "O": 1.2}, [0, 0, 0.1]
    used = MaggsCalculator(permittivity=array, born_radii=radii, applied_field=field)
    energy = used.get_potential_energy(atoms)
    array *= 2
    radii["N"], field[2] = 2.0, 0.5
    used.set(padding=5)
    assert used.get_potential_energy(atoms) == energy


def test_a_function_that_changes_far_from_the_atoms_takes_effect_too():
    ion, beyond = Atoms("Na", charges=[1]), 2.0
    used = MaggsCalculator(permittivity=lambda x, y, z: np.where(z > 17, beyond, 2.0), spacing=1, padding=4)
    assert used.get_potential_energy(ion) == pytest.approx(0, abs=1e-8)
    beyond = 80.0
    assert used.get_potential_energy(ion) == pytest.approx(-COULOMB / (4 * 2 * 17) * 78 / 82, rel=0.01)


def test_the_lattice_solution_is_the_users_to_change():
    used, new = (MaggsCalculator(permittivity=Cavity(surface="molecular"), spacing=0.5) for _ in range(2))
    used.get_lattice_solution(water()).potential[...] *= 2
    assert np.array_equal(used.get_potentials(), new.get_potentials(water()))


def test_other_atoms_get_a_warning_of_their_own():
    used = MaggsCalculator(permittivity=Cavity(0.0), spacing=1)
    for element in ("Na", "K"):
        with pytest.warns(RuntimeWarning, match=rf"atom 0 \({element}\) is outside the cavity"):
            used.get_potential_energy(Atoms(element, charges=[1]))


def test_later_edits_to_a_cavitys_radii_do_not_reach_a_calculator():
    cavity = Cavity({"Na": 2.0})
    edited, untouched = (MaggsCalculator(permittivity=one) for one in (cavity, Cavity({"Na": 2.0})))
    cavity.radii["Na"] = 3.0
    ion = Atoms("Na", charges=[1])
    assert edited.get_potential_energy(ion) == pytest.approx(untouched.get_potential_energy(ion))
