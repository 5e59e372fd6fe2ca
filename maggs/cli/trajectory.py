"""`maggs trajectory`: the mean potential of a trajectory, as a map, a profile or both.

`maggs.analysis` is imported only inside functions, since importing MDAnalysis takes longer than the other commands'
whole run.
"""

import argparse
import warnings
from collections.abc import Iterable, Mapping
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from maggs._checks import tell_user
from maggs._files import atomic_path
from maggs.cli.frames import add_frame_arguments
from maggs.cli.outputs import check_outputs
from maggs.io import LAMMPS_UNITS, draw_slice, new_figure, read_charges, save_figure, write_map, write_table

if TYPE_CHECKING:
    from MDAnalysis import Universe

    from maggs.analysis import PotentialMap, PotentialProfile, Profile

_STRUCTURE_SUFFIXES = (".pdb", ".gro", ".xyz")
_DEFAULT_SMEARING = 1.0  # Å
_PANEL_WIDTH = 5.2  # inches


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the command's files and options, in the groups that --help shows."""
    parser.add_argument("topology", type=Path, help="a topology with charges, or a trajectory that has its own")
    parser.add_argument("trajectories", type=Path, nargs="*", metavar="trajectory", help="read one after another")
    _add_input_arguments(parser)
    _add_run_arguments(parser)
    _add_calculation_arguments(parser)
    _add_profile_arguments(parser)
    _add_output_arguments(parser)


def _add_input_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("input").add_argument
    add(
        "--select",
        default="all",
        metavar="SELECTION",
        help="the charges, as MDAnalysis selects in frame 0 (default: all)",
    )
    add("--center", metavar="SELECTION", help="keep these atoms in the middle of the cell")
    add("--center-axes", metavar="AXES", help="only along these, such as z (default: those that they do not fill)")
    add_frame_arguments(add)
    add("--all-frames", action="store_true", help="also count frames that the next file repeats")


def _add_run_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("what the files may not say").add_argument
    add("--charges", type=Path, metavar="FILE", help="one charge a line, for every atom or every selected atom")
    add(
        "--box",
        type=float,
        nargs="+",
        metavar="Å",
        help="one side or three, and perhaps three angles; or three vectors",
    )
    add("--dt", type=float, metavar="PS", help="the time between frames")
    add("--permittivity", type=float, metavar="EPS", help="the run's, such as Martini's 15 (default: 1)")
    add("--pbc", choices=("xyz", "xy", "xz", "yz", "none"), help="the periodic axes (default: the file's, or xyz)")
    add("--applied-field", type=float, nargs=3, metavar=("X", "Y", "Z"), help="the run's, in V/Å")
    add("--tip4p", type=float, metavar="Å", help="how far from the oxygen LAMMPS's implicit fourth site lies")
    add("--lammps-units", choices=list(LAMMPS_UNITS), help="LAMMPS's unit style")
    add("--atom-style", metavar="STYLE", help="of a LAMMPS data file: its name, or columns as in 'id type x y z q'")
    add("--topology-format", metavar="FORMAT", help="MDAnalysis's name of the format, if the suffix misleads")
    add("--format", metavar="FORMAT", help="the same for the trajectories")


def _add_calculation_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("calculation").add_argument
    add("--spacing", type=float, default=1.0, metavar="Å", help="between nodes, at most (default: %(default)s)")
    add("--smearing", type=float, metavar="Å", help="each charge's standard deviation (default: 1, or --bin)")
    add("--workers", type=int, metavar="N", help="share the frames among N processes")
    add("--scheduler", metavar="ADDRESS", help="share them on a dask.distributed cluster")


def _add_profile_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("profile").add_argument
    add("--profile", type=Path, metavar="CSV", help="write it, with block error bars")
    add("--axis", choices=("x", "y", "z", "r"), default="z", help="its cell vector, or r round --center (default: z)")
    add("--bin", type=float, metavar="Å", help="its own spacing, which may be much finer than the map's")
    add("--group", action="append", default=[], metavar="SELECTION", help="add columns for these atoms' share")
    add("--within", type=float, metavar="Å", help="average only so near to the middle of each plane")
    add("--beyond", type=float, metavar="Å", help="average only so far from it")


def _add_output_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("output (maps end in .dx, .cube, .mrc or .ccp4, perhaps with .gz)").add_argument
    add("--potential", type=Path, metavar="MAP", help="write the mean potential, in V")
    add("--field", type=Path, metavar="MAP", help="write the magnitude of the mean field, in V/Å")
    add("--density", type=Path, metavar="MAP", help="write the mean charge density, in e/Å³")
    add("--resample", action="store_true", help="interpolate a skewed cell's maps onto a box along x, y and z")
    add(
        "--structure", type=Path, metavar="FILE", help="write the first frame where it lies in the map: PDB, GRO or XYZ"
    )
    add("--energies", type=Path, metavar="CSV", help="write each frame's energy")
    add("--plot", type=Path, metavar="PICTURE", help="draw a slice of the map, and the profile")
    add("--quiet", action="store_true", help="show no progress bar")


def run(options: argparse.Namespace) -> int:
    """Analyse the trajectory, write the files that were asked for, and print a summary."""
    from maggs.analysis import hint_at_options

    _check_options(options)
    warnings.filterwarnings("ignore", module="MDAnalysis")  # about attributes that no analysis here uses
    universe = _load(options)
    map_analysis, profile_analysis = _set_up_analyses(universe, options)
    hint_at_options(universe, _unset_flags(options))
    analyses = [analysis for analysis in (profile_analysis, map_analysis) if analysis is not None]
    for analysis in analyses:
        _run_analysis(analysis, len(universe.trajectory), options)

    if profile_analysis is not None:
        profile = profile_analysis.results.profile
        group_profiles = profile_analysis.results.groups
    else:
        assert map_analysis is not None
        profile = map_analysis.profile(options.axis)
        group_profiles = {}
    if options.profile:
        _write_profile(options.profile, profile, group_profiles)
    if options.structure:
        _write_structure(options.structure, analyses[-1])  # the map's, if there is one
    if options.plot:
        _plot(map_analysis, profile, group_profiles, options)

    if map_analysis is None:
        _print_profile_summary(profile, analyses[0].n_frames, options.axis)
    else:
        _write_maps(map_analysis, options)
        if options.energies:
            _write_energies(options.energies, map_analysis)
        _print_map_summary(map_analysis)
    return 0


def _check_options(options: argparse.Namespace) -> None:
    """Refuse outputs that cannot be written and options that do not go together, before any work is done."""
    inputs = [options.topology, *options.trajectories]
    if options.charges:
        inputs.append(options.charges)
    maps = [path for path in (options.potential, options.field, options.density) if path]
    check_outputs(inputs, maps, options.plot, [options.profile, options.energies, options.structure])
    if options.structure and options.structure.suffix not in _STRUCTURE_SUFFIXES:
        raise ValueError(f"--structure must end in {', '.join(_STRUCTURE_SUFFIXES)}, got {options.structure}")
    if options.workers is not None and options.scheduler:
        raise ValueError("give --workers or --scheduler, got both; a cluster has its own workers")
    if options.axis == "r" and not options.center:
        raise ValueError("--axis r needs --center, got none")


def _load(options: argparse.Namespace) -> "Universe":
    from maggs.analysis import load_universe

    return load_universe(
        options.topology,
        *options.trajectories,
        box=options.box,
        dt=options.dt,
        lammps_units=options.lammps_units,
        atom_style=options.atom_style,
        topology_format=options.topology_format,
        format=options.format,
    )


def _unset_flags(options: argparse.Namespace) -> list[str]:
    """The flags that the user has left out and may need. Times matter only for the table of energies."""
    flags = []
    if options.energies and not options.dt:
        flags.append("--dt")
    if not options.permittivity:
        flags.append("--permittivity")
    if not options.pbc:
        flags.append("--pbc")
    return flags


def _set_up_analyses(
    universe: "Universe", options: argparse.Namespace
) -> tuple["PotentialMap | None", "PotentialProfile | None"]:
    """The analysis of the map and that of the profile, of which at least one is not None.

    A map holds plain profiles along its axes. Any other profile gets an analysis of its own, and the map is then made
    only if an output needs it.
    """
    from maggs.analysis import PotentialMap, PotentialProfile, select

    charged = select(universe, "--select", options.select)
    settings = _shared_settings(universe, options)
    map_smearing = _DEFAULT_SMEARING if options.smearing is None else options.smearing

    profile_analysis = None
    if _needs_own_profile(options):
        if options.bin is None:
            spacing = options.spacing
            smearing = map_smearing
        else:
            spacing = options.bin
            smearing = options.smearing  # None stands for the width of a bin
        settings_of_profile = settings | {
            "groups": {selection: select(universe, "--group", selection) for selection in options.group},
            "within": options.within,
            "beyond": options.beyond,
        }
        profile_analysis = PotentialProfile(charged, options.axis, spacing, smearing, **settings_of_profile)  # type: ignore[arg-type]
        needs_map = options.potential or options.field or options.density or options.energies
        if not needs_map:
            return None, profile_analysis
    return PotentialMap(charged, options.spacing, map_smearing, **settings), profile_analysis  # type: ignore[arg-type]


def _needs_own_profile(options: argparse.Namespace) -> bool:
    """Whether the options ask for a profile that a map does not hold."""
    has_own_shape = any(value is not None for value in (options.bin, options.within, options.beyond))
    return options.axis == "r" or bool(options.group) or has_own_shape


def _shared_settings(universe: "Universe", options: argparse.Namespace) -> dict[str, object]:
    """The keyword arguments that the map and the profile have in common."""
    from maggs.analysis import select

    return {
        "center": select(universe, "--center", options.center) if options.center else None,
        "center_axes": options.center_axes,
        "charges": read_charges(options.charges) if options.charges else None,
        "permittivity": 1.0 if options.permittivity is None else options.permittivity,
        "pbc": [axis in options.pbc for axis in "xyz"] if options.pbc else None,
        "applied_field": options.applied_field,
        "tip4p": options.tip4p,
    }


def _run_analysis(analysis: "PotentialMap | PotentialProfile", frame_count: int, options: argparse.Namespace) -> None:
    """Run over the chosen frames. With --all-frames they are listed one by one, which keeps the repeated ones."""
    run_on_backend = partial(
        analysis.run, verbose=not options.quiet, n_workers=options.workers, client=options.scheduler
    )
    if options.all_frames:
        run_on_backend(frames=range(frame_count)[options.start : options.stop : options.step])
    else:
        run_on_backend(start=options.start, stop=options.stop, step=options.step)


def _write_profile(path: Path, whole: "Profile", groups: Mapping[str, "Profile"]) -> None:
    """Write a table with three columns for all the charges, and three more for each group."""
    columns: dict[str, Iterable[object]] = {"position_angstrom": whole.position}
    columns |= _profile_columns(whole, "")
    for name, profile in groups.items():
        columns |= _profile_columns(profile, f" ({name})")
    write_table(path, columns)


def _profile_columns(profile: "Profile", title_ending: str) -> dict[str, Iterable[object]]:
    empty_cells = [""] * len(profile.position)
    return {
        f"potential_V{title_ending}": profile.potential,
        f"standard_error_V{title_ending}": empty_cells if profile.error is None else profile.error,
        f"charge_density_e_per_angstrom3{title_ending}": profile.charge_density,
    }


def _write_structure(path: Path, analysis: "PotentialMap | PotentialProfile") -> None:
    """Write the first frame where it lies in the results."""
    with atomic_path(path) as temporary:
        writer_options = {"bonds": None} if temporary.suffix == ".pdb" else {}
        analysis.structure().write(temporary, **writer_options)
    # These formats can only state a cell whose first vector is along x, and whose second is in the xy plane.
    cell = analysis.results.cell
    if not np.allclose(cell, np.tril(cell), atol=1e-3):
        tell_user(f"{path} lies over the map, but cannot say how its cell is turned; draw no images")


def _write_maps(analysis: "PotentialMap", options: argparse.Namespace) -> None:
    """Write those of the three maps that were asked for."""
    results = analysis.results
    maps = (
        (options.potential, results.potential, "mean potential in V"),
        (options.field, np.linalg.norm(results.field, axis=0), "strength of the mean field in V/angstrom"),
        (options.density, results.charge_density, "mean charge density in e/angstrom^3"),
    )
    for path, values, label in maps:
        if path:
            write_map(path, values, results.cell, results.origin, label=label, resample=options.resample)


def _write_energies(path: Path, analysis: "PotentialMap") -> None:
    write_table(path, {"frame": analysis.frames, "time_ps": analysis.times, "energy_eV": analysis.results.energies})


def _plot(
    map_analysis: "PotentialMap | None", whole: "Profile", groups: Mapping[str, "Profile"], options: argparse.Namespace
) -> None:
    """Draw the profiles with their error bands, and beside them a plane through the map if there is one."""
    figure, panels = new_figure(1 if map_analysis is None else 2, _PANEL_WIDTH)
    if map_analysis is not None:
        results = map_analysis.results
        normal = 0 if options.axis == "y" else 1  # so that the profile's axis lies in the plane
        draw_slice(panels[0], results.potential, results.cell, results.origin, normal)
    panel = panels[-1]
    for name, (position, potential, error, _) in [(options.select, whole), *groups.items()]:
        # Matplotlib would hide a label that starts with an underscore, and read dollar signs as mathematics.
        panel.plot(position, potential, label=" " + name.replace("$", r"\$"))
        if error is not None:
            panel.fill_between(position, potential - error, potential + error, alpha=0.3)
    if groups:
        panel.legend()
    panel.set(xlabel=f"{options.axis} (Å)", ylabel="mean potential (V)")
    save_figure(figure, options.plot)


def _print_profile_summary(profile: "Profile", frame_count: int, axis: str) -> None:
    print(f"{frame_count} frames; {len(profile.position)} points along {axis}")
    print(f"mean potential from {profile.potential.min():.4f} to {profile.potential.max():.4f} V")


def _print_map_summary(analysis: "PotentialMap") -> None:
    potential = analysis.results.potential
    energies = analysis.results.energies
    print(f"{len(energies)} frames; {' x '.join(map(str, potential.shape))} nodes")
    print(f"mean potential from {potential.min():.4f} to {potential.max():.4f} V; mean energy {energies.mean():.4f} eV")
