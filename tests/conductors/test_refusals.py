"""Conductors that make no sense, or that have no answer."""

import numpy as np
import pytest
from ase import Atoms
from electrodes import capacitor, oxide

from maggs import Cavity, Conductor, ConvergenceError, MaggsCalculator


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({}, "exactly one of potential"),
        ({"potential": 0, "charge": 0}, "exactly one of potential"),
        ({"potential": np.nan}, "potential must be finite"),
        ({"charge": 0, "width": 0}, "width must be positive, got 0"),
        ({"charge": 0, "width": {"C": -1}}, "width must be positive"),
        ({"charge": 0, "hardness": {"carbon": 1}}, "hardness must map element symbols"),
        ({"charge": 0, "electronegativity": [[1, 2]]}, "electronegativity must be one number or one an atom"),
        ({"charge": 0, "indices": "C"}, "indices must be those of atoms"),
    ],
)
def test_bad_arguments_are_named(arguments, message):
    with pytest.raises(ValueError, match=message):
        Conductor(**{"indices": [0, 1]} | arguments)


@pytest.mark.parametrize(
    ("second", "message"),
    [
        ({"indices": [20, 3]}, r"atom 3 in both conductors\[0\] and conductors\[1\]"),
        ({"indices": []}, r"conductors\[1\] must hold some of the 44 atoms, got none"),
        ({"indices": np.zeros(44, bool)}, r"conductors\[1\] must hold some"),
        ({"indices": [44]}, r"conductors\[1\] must be indices of the 44 atoms"),
        ({"indices": [20, 20]}, r"conductors\[1\] must name each atom once"),
        ({"indices": [20, 21], "width": [1, 1, 1]}, r"width of conductors\[1\] must hold one number for each of its 2"),
        ({"indices": [20, -1], "hardness": {"C": 1}}, r"hardness of conductors\[1\] must be given for Na"),
        ({"indices": range(16, 32), "hardness": -19}, r"must have a minimum.*conductors\[1\].*hardness=-19"),
        ({"indices": range(16, 32), "width": 1e4}, "give the conductors a smaller width"),
    ],
)
def test_a_conductor_that_does_not_fit_the_atoms_is_named(second, message):
    atoms, low, high = capacitor()
    first = Conductor(low, potential=0)
    atoms.calc = MaggsCalculator(conductors=[first, Conductor(potential=1, **second)])
    with pytest.raises(ValueError, match=message):
        atoms.get_charges()
    atoms.calc.set(conductors=[first, Conductor(high, potential=1)])
    assert atoms.get_charges() == pytest.approx(MaggsCalculator(**atoms.calc.parameters).get_charges(atoms))


def test_a_saddle_is_no_answer_even_where_symmetry_stops_on_it():
    pair = Atoms("H2", [(0, 0, 0), (0, 0, 3)])
    limit = 14.3996 * (1 / 3 - np.sqrt(2 / np.pi) / 0.55)
    assert MaggsCalculator(conductors=Conductor([0, 1], charge=1, hardness=0.98 * limit)).get_charges(
        pair
    ) == pytest.approx(0.5, abs=1e-4)
    with pytest.raises(ValueError, match="must have a minimum"):
        MaggsCalculator(conductors=Conductor([0, 1], charge=1, hardness=1.02 * limit)).get_charges(pair)


def test_a_cloud_that_is_wider_than_its_cavity_has_no_minimum():
    pair = Atoms("Na2", [(0, 0, 0), (0, 0, 6)])
    pair.calc = MaggsCalculator(permittivity=Cavity(1.5), spacing=0.4, conductors=Conductor([0, 1], charge=0, width=2))
    with pytest.raises(ValueError, match=r"must have a minimum.*width=2 Å"):
        pair.get_charges()


def test_charges_that_do_not_converge_are_an_error():
    atoms = oxide((5, 5, 5), pbc=False)
    atoms.calc = MaggsCalculator(conductors=Conductor(slice(None), charge=0, width=8, electronegativity=atoms.numbers))
    with pytest.raises((ConvergenceError, ValueError), match=r"conductors\[0\].*width=8 Å"):
        atoms.get_charges()


def test_a_lone_potential_is_explained(caplog):
    MaggsCalculator(conductors=Conductor([0, 1], potential=1))
    assert "to charge a lone conductor, give its charge" in caplog.text
    with pytest.raises(ValueError, match=r"conductors must be a list of maggs\.Conductor"):
        MaggsCalculator(conductors=[[0, 1]])
