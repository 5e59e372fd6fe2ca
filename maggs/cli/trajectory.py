"""`maggs trajectory`: the mean potential of a trajectory."""

import argparse
import warnings
from collections.abc import Iterable, Mapping
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from maggs._checks import tell_user
from maggs._files import atomic_path
from maggs.cli.outputs import check_outputs
from maggs.io import LAMMPS_UNITS, draw_slice, new_figure, read_charges, save_figure, write_map, write_table

if TYPE_CHECKING:
    from MDAnalysis import Universe

    from maggs.analysis import PotentialMap, PotentialProfile, Profile

_STRUCTURES = (".pdb", ".gro", ".xyz")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("topology", type=Path, help="a topology with charges, or a trajectory that has its own")
    parser.add_argument("trajectories", type=Path, nargs="*", metavar="trajectory", help="read one after another")
    given = parser.add_argument_group("input").add_argument
    given(
        "--select",
        default="all",
        metavar="SELECTION",
        help="the charges, as MDAnalysis selects in frame 0 (default: all)",
    )
    given("--center", metavar="SELECTION", help="keep these atoms in the middle of the cell")
    given("--center-axes", metavar="AXES", help="only along these, such as z (default: those that they do not fill)")
    given("--start", type=int, metavar="N", help="the first frame, counting from 0")
    given("--stop", type=int, metavar="N", help="the frame to stop before")
    given("--step", type=int, metavar="N", help="take every N-th frame")
    given("--all-frames", action="store_true", help="also count frames that the next file repeats")
    stated = parser.add_argument_group("what the files may not say").add_argument
    stated("--charges", type=Path, metavar="FILE", help="one charge a line, for every atom or every selected atom")
    stated(
        "--box",
        type=float,
        nargs="+",
        metavar="Å",
        help="one side or three, and perhaps three angles; or three vectors",
    )
    stated("--dt", type=float, metavar="PS", help="the time between frames")
    stated("--permittivity", type=float, metavar="EPS", help="the run's, such as Martini's 15 (default: 1)")
    stated("--pbc", choices=("xyz", "xy", "xz", "yz", "none"), help="the periodic axes (default: the file's, or xyz)")
    stated("--applied-field", type=float, nargs=3, metavar=("X", "Y", "Z"), help="the run's, in V/Å")
    stated("--tip4p", type=float, metavar="Å", help="how far from the oxygen LAMMPS's implicit fourth site lies")
    stated("--lammps-units", choices=list(LAMMPS_UNITS), help="LAMMPS's unit style")
    stated("--atom-style", metavar="STYLE", help="of a LAMMPS data file: its name, or columns as in 'id type x y z q'")
    stated("--topology-format", metavar="FORMAT", help="MDAnalysis's name of the format, if the suffix misleads")
    stated("--format", metavar="FORMAT", help="the same for the trajectories")
    work = parser.add_argument_group("calculation").add_argument
    work("--spacing", type=float, default=1.0, metavar="Å", help="between nodes, at most (default: %(default)s)")
    work("--smearing", type=float, metavar="Å", help="each charge's standard deviation (default: 1, or --bin)")
    work("--workers", type=int, metavar="N", help="share the frames among N processes")
    work("--scheduler", metavar="ADDRESS", help="share them on a dask.distributed cluster")
    profile = parser.add_argument_group("profile").add_argument
    profile("--profile", type=Path, metavar="CSV", help="write it, with block error bars")
    profile(
        "--axis", choices=("x", "y", "z", "r"), default="z", help="its cell vector, or r round --center (default: z)"
    )
    profile("--bin", type=float, metavar="Å", help="its own spacing, which may be much finer than the map's")
    profile("--group", action="append", default=[], metavar="SELECTION", help="add columns for these atoms' share")
    profile("--within", type=float, metavar="Å", help="average only so near to the middle of each plane")
    profile("--beyond", type=float, metavar="Å", help="average only so far from it")
    output = parser.add_argument_group("output (maps end in .dx, .cube, .mrc or .ccp4, perhaps with .gz)").add_argument
    output("--potential", type=Path, metavar="MAP", help="write the mean potential, in V")
    output("--field", type=Path, metavar="MAP", help="write the magnitude of the mean field, in V/Å")
    output("--density", type=Path, metavar="MAP", help="write the mean charge density, in e/Å³")
    output("--resample", action="store_true", help="interpolate a skewed cell's maps onto a box along x, y and z")
    output(
        "--structure", type=Path, metavar="FILE", help="write the first frame where it lies in the map: PDB, GRO or XYZ"
    )
    output("--energies", type=Path, metavar="CSV", help="write each frame's energy")
    output("--plot", type=Path, metavar="PICTURE", help="draw a slice of the map, and the profile")
    output("--quiet", action="store_true", help="show no progress bar")


def run(options: argparse.Namespace) -> int:
    # Importing MDAnalysis takes longer than the other commands' whole run.
    from maggs.analysis import hint_at_options, load_universe

    _check_options(options)
    warnings.filterwarnings("ignore", module="MDAnalysis")  # about attributes that no analysis here uses
    stated = ("box", "dt", "lammps_units", "atom_style", "topology_format", "format")
    universe = load_universe(
        options.topology, *options.trajectories, **{name: getattr(options, name) for name in stated}
    )
    mean, layers = _analyses(universe, options)
    unset = {
        "--dt": options.energies and not options.dt,
        "--permittivity": not options.permittivity,
        "--pbc": not options.pbc,
    }
    hint_at_options(universe, [flag for flag, is_unset in unset.items() if is_unset])
    chosen = slice(options.start, options.stop, options.step)
    frames = {"frames": range(len(universe.trajectory))[chosen]} if options.all_frames else {}
    frames = frames or {"start": chosen.start, "stop": chosen.stop, "step": chosen.step}
    for analysis in (analyses := list(filter(None, (layers, mean)))):
        analysis.run(**frames, verbose=not options.quiet, n_workers=options.workers, client=options.scheduler)  # type: ignore[arg-type]
    profile = layers.results.profile if layers else mean.profile(options.axis) if mean else None
    assert profile is not None
    if options.profile:
        _write_profile(options.profile, profile, layers.results.groups if layers else {})
    if options.structure:
        with atomic_path(options.structure) as temporary:
            analyses[-1].structure().write(temporary, **({"bonds": None} if temporary.suffix == ".pdb" else {}))
        if not np.allclose(cell := analyses[-1].results.cell, np.tril(cell), atol=1e-3):
            tell_user(f"{options.structure} lies over the map, but cannot say how its cell is turned; draw no images")
    if options.plot:
        _plot(mean, profile, layers.results.groups if layers else {}, options)
    if mean is None:
        print(f"{analyses[0].n_frames} frames; {len(profile.position)} points along {options.axis}")
        print(f"mean potential from {profile.potential.min():.4f} to {profile.potential.max():.4f} V")
        return 0
    _write_maps(mean, options)
    potential, energies = mean.results.potential, mean.results.energies
    print(f"{len(energies)} frames; {' x '.join(map(str, potential.shape))} nodes")
    print(f"mean potential from {potential.min():.4f} to {potential.max():.4f} V; mean energy {energies.mean():.4f} eV")
    return 0


def _check_options(options: argparse.Namespace) -> None:
    inputs = [options.topology, *options.trajectories, *filter(None, [options.charges])]
    maps = [path for path in (options.potential, options.field, options.density) if path]
    check_outputs(inputs, maps, options.plot, [options.profile, options.energies, options.structure])
    if options.structure and options.structure.suffix not in _STRUCTURES:
        raise ValueError(f"--structure must end in {', '.join(_STRUCTURES)}, got {options.structure}")
    if options.workers is not None and options.scheduler:
        raise ValueError("give --workers or --scheduler, got both; a cluster has its own workers")
    if options.axis == "r" and not options.center:
        raise ValueError("--axis r needs --center, got none")


def _analyses(
    universe: "Universe", options: argparse.Namespace
) -> tuple["PotentialMap | None", "PotentialProfile | None"]:
    """A profile that the map does not hold gets an analysis of its own, and the map is made only if it is wanted."""
    from maggs.analysis import PotentialMap, PotentialProfile, select

    group, chosen = select(universe, "--select", options.select), partial(select, universe)
    shared = {
        "center": chosen("--center", options.center) if options.center else None,
        "center_axes": options.center_axes,
        "charges": read_charges(options.charges) if options.charges else None,
        "permittivity": 1.0 if options.permittivity is None else options.permittivity,
        "pbc": options.pbc and [axis in options.pbc for axis in "xyz"],
        "applied_field": options.applied_field,
        "tip4p": options.tip4p,
    }
    smearing, layers = 1.0 if options.smearing is None else options.smearing, None
    if options.axis == "r" or options.group or (options.bin, options.within, options.beyond) != (None, None, None):
        widths = (options.spacing, smearing) if options.bin is None else (options.bin, options.smearing)
        groups = {selection: chosen("--group", selection) for selection in options.group}
        layers = PotentialProfile(
            group, options.axis, *widths, groups=groups, within=options.within, beyond=options.beyond, **shared
        )  # type: ignore[arg-type]
        if not (options.potential or options.field or options.density or options.energies):
            return None, layers
    return PotentialMap(group, options.spacing, smearing, **shared), layers  # type: ignore[arg-type]


def _write_maps(analysis: "PotentialMap", options: argparse.Namespace) -> None:
    results = analysis.results
    for path, values, label in (
        (options.potential, results.potential, "mean potential in V"),
        (options.field, np.linalg.norm(results.field, axis=0), "strength of the mean field in V/angstrom"),
        (options.density, results.charge_density, "mean charge density in e/angstrom^3"),
    ):
        if path:
            write_map(path, values, results.cell, results.origin, label=label, resample=options.resample)
    if options.energies:
        write_table(
            options.energies, {"frame": analysis.frames, "time_ps": analysis.times, "energy_eV": results.energies}
        )


def _write_profile(path: Path, whole: "Profile", groups: Mapping[str, "Profile"]) -> None:
    columns: dict[str, Iterable[object]] = {"position_angstrom": whole.position}
    for ending, profile in {"": whole, **{f" ({name})": share for name, share in groups.items()}}.items():
        columns[f"potential_V{ending}"] = profile.potential
        columns[f"standard_error_V{ending}"] = [""] * len(whole.position) if profile.error is None else profile.error
        columns[f"charge_density_e_per_angstrom3{ending}"] = profile.charge_density
    write_table(path, columns)


def _plot(
    mean: "PotentialMap | None", whole: "Profile", groups: Mapping[str, "Profile"], options: argparse.Namespace
) -> None:
    figure, (*pictures, curve) = new_figure(2 if mean else 1, 5.2)
    if mean:
        results = mean.results
        draw_slice(pictures[0], results.potential, results.cell, results.origin, 0 if options.axis == "y" else 1)
    for name, (position, potential, error, _) in [(options.select, whole), *groups.items()]:
        curve.plot(position, potential, label=" " + name.replace("$", r"\$"))
        if error is not None:
            curve.fill_between(position, potential - error, potential + error, alpha=0.3)
    if groups:
        curve.legend()
    curve.set(xlabel=f"{options.axis} (Å)", ylabel="mean potential (V)")
    save_figure(figure, options.plot)
