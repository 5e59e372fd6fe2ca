"""What a released program may rely on. Additions pass; add their lines at a release, and never remove one."""

import inspect
import pkgutil
from pathlib import Path

import MDAnalysis
import numpy as np
import pytest
from ase import Atoms
from MDAnalysisTests.datafiles import DCD_TRICLINIC, PSF_TRICLINIC

import integrators
import maggs
from maggs import cli


def lines(name):
    return Path(__file__).with_name(name).read_text().splitlines()[1:]


def assert_takes(function, released):
    """Every call that the released arguments allowed still binds, each value to the argument of the same name."""
    signature = inspect.signature(function)
    if "self" in signature.parameters:
        signature = signature.replace(parameters=list(signature.parameters.values())[1:])
    arguments = released.split(", ") if released else []
    names = [argument.rstrip("=") for argument in arguments if argument != "*"]
    positional = names[: arguments.index("*")] if "*" in arguments else names
    assert signature.bind_partial(*positional).arguments == {name: name for name in positional}
    assert signature.bind(**{name: name for name in names}).arguments == {name: name for name in names}
    signature.bind(**{name: name for name in names if name in arguments})  # those without a default suffice


@pytest.mark.parametrize("line", lines("calls.txt"), ids=lambda line: line.partition("(")[0])
def test_names_keep_their_arguments(line):
    name, is_call, arguments = line.removesuffix(")").partition("(")
    found = pkgutil.resolve_name(name)
    if is_call:
        assert_takes(found, arguments)


@pytest.mark.parametrize(
    "changed",
    [
        lambda b, a=0, *, c=0: None,
        lambda a, *, b=0, c=0: None,
        lambda a, b, *, c=0: None,
        lambda a, new=0, b=0, *, c=0: None,
        lambda a, b=0, *, renamed=0: None,
        lambda a, b=0, *, c=0, required: None,
    ],
)
def test_a_break_is_noticed_and_an_addition_is_not(changed):
    assert_takes(lambda a, b=0, new=0, *, c=0, newer=0: None, "a, b=, *, c=")
    with pytest.raises((AssertionError, TypeError)):
        assert_takes(changed, "a, b=, *, c=")


@pytest.mark.parametrize("line", lines("flags.txt"))
def test_commands_keep_their_flags(line, monkeypatch, capsys):
    command, flag, *values = line.split()
    monkeypatch.setattr(getattr(cli, command), "run", lambda options: 0)
    files = {"solve": ["a.pqr"], "trajectory": ["a.tpr", "b.xtc", "c.xtc"], "validate": []}[command]
    assert cli.main([command, *files, flag, *values]) == 0
    with pytest.raises(SystemExit, match="0"):
        cli.main([command, "--help"])
    assert flag in capsys.readouterr().out.split()


def test_solve_keeps_its_second_file(monkeypatch):
    monkeypatch.setattr(cli.solve, "run", lambda options: int(options.partner.name != "b.pqr"))
    assert cli.main(["solve", "a.pqr", "b.pqr"]) == 0


def test_open_ended_arguments_stay():
    inspect.signature(maggs.analysis.load_universe).bind("a.tpr", "b.xtc", "c.xtc")
    inspect.signature(integrators.use_in_openmm).bind("system", accuracy=1e-4, permittivity=2)
    inspect.signature(maggs.MaggsCalculator().set).bind(accuracy=1e-4)


def ions():
    return Atoms("NaCl", [(0, 0, 0), (4, 4, 4)], charges=[1, -1], cell=[8] * 3, pbc=True)


def water():
    return MDAnalysis.Universe(PSF_TRICLINIC, DCD_TRICLINIC).atoms[:3]


SAMPLER = "atoms nsteps grid acceptance"
MEMBERS = {
    "shape lengths spacing ndim size volume node_volume": lambda: maggs.Grid((2, 2), 1),
    "displacement potential field concentrations energy lower_bound error iterations history method grid": (
        lambda: maggs.minimize(maggs.Grid((2, 2), 1), np.eye(2) - 0.5)
    ),
    "potential field permittivity concentrations origin cell": lambda: maggs.MaggsCalculator().get_maps(ions()),
    "potential field charge_density cell energies": lambda: maggs.analysis.PotentialMap(water()).run(stop=1).results,
    "potentials fields projections": lambda: maggs.analysis.SiteField(water(), [(9, 9, 9)]).run(stop=1).results,
    "energies potential permittivity origin cell positions": (
        lambda: maggs.analysis.ImplicitSolvent(water(), maggs.Cavity(2.0, surface="molecular")).run(stop=1).results
    ),
    SAMPLER: lambda: integrators.LatticeMonteCarlo(ions(), (2, 2, 2), 300),
    f"{SAMPLER} step_size": lambda: integrators.MonteCarlo(ions(), 300, diameters=2),
    f"{SAMPLER} acceptance_by_move rng": lambda: integrators.MonteCarlo(ions(), 300, diameters=2),
    f"{SAMPLER} dt rng": lambda: integrators.MaxwellDynamics(ions(), 0.1, spacing=1),
    "far_potentials": lambda: maggs.MaggsCalculator().get_maps(Atoms("Na", charges=[1], cell=[2, 2, 0], pbc=(1, 1, 0))),
    "origin": lambda: maggs.analysis.PotentialMap(water()).run(stop=1).results,
    "profile groups origin cell": lambda: maggs.analysis.PotentialProfile(water()).run(stop=1).results,
    "binding_energies": (
        lambda: maggs.analysis.ImplicitSolvent(water(), maggs.Cavity(2.0), spacing=1, part=[0]).run(stop=1).results
    ),
    f"{SAMPLER} substeps speed_of_light": lambda: integrators.MaxwellDynamics(ions(), 0.1, spacing=1),
}


@pytest.mark.filterwarnings("ignore:DCDReader currently")
@pytest.mark.parametrize("members", MEMBERS)
def test_results_keep_their_members(members):
    result = MEMBERS[members]()
    assert [name for name in members.split() if not hasattr(result, name)] == []


def test_errors_keep_their_kinds():
    assert issubclass(maggs.ConvergenceError, RuntimeError)
    assert issubclass(integrators.UnstableStepError, ValueError)
    assert issubclass(integrators.UnstableStepError, RuntimeError)
