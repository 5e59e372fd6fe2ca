"""`maggs trajectory`: the mean potential of a trajectory."""

import argparse
import csv
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from maggs._files import atomic_path
from maggs.cli.outputs import check_outputs
from maggs.io import draw_slice, new_figure, save_figure, write_map

if TYPE_CHECKING:
    from maggs.analysis import PotentialMap


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("topology", type=Path, help="a topology with charges, such as TPR, PSF, PRMTOP or LAMMPS data")
    parser.add_argument("trajectories", type=Path, nargs="+", metavar="trajectory", help="read one after another")
    given = parser.add_argument_group("input").add_argument
    given("--select", default="all", metavar="SELECTION", help="the charges, in MDAnalysis's language (default: all)")
    given("--center", metavar="SELECTION", help="keep these atoms in the middle of the cell")
    given("--charges", type=Path, metavar="FILE", help="one charge a line, for every atom or every selected atom")
    given("--start", type=int, metavar="N", help="the first frame, counting from 0")
    given("--stop", type=int, metavar="N", help="the frame to stop before")
    given("--step", type=int, metavar="N", help="take every N-th frame")
    given("--topology-format", metavar="FORMAT", help="MDAnalysis's name of the format, if the suffix misleads")
    given("--format", metavar="FORMAT", help="the same for the trajectories, such as LAMMPSDUMP")
    work = parser.add_argument_group("calculation").add_argument
    work("--spacing", type=float, default=1.0, metavar="Å", help="between nodes, at most (default: %(default)s)")
    work(
        "--smearing",
        type=float,
        default=1.0,
        metavar="Å",
        help="each charge's standard deviation (default: %(default)s)",
    )
    work("--workers", type=int, metavar="N", help="share the frames among N processes")
    work("--scheduler", metavar="ADDRESS", help="share them on a dask.distributed cluster")
    output = parser.add_argument_group("output (maps end in .dx, .cube or .mrc)").add_argument
    output("--potential", type=Path, metavar="MAP", help="write the mean potential, in V")
    output("--field", type=Path, metavar="MAP", help="write the magnitude of the mean field, in V/Å")
    output("--density", type=Path, metavar="MAP", help="write the mean charge density, in e/Å³")
    output("--resample", action="store_true", help="interpolate a skewed cell's maps onto a box along x, y and z")
    output("--profile", type=Path, metavar="CSV", help="write the planar profile, with block error bars")
    output("--axis", choices=("x", "y", "z"), default="z", help="the profile's cell vector (default: %(default)s)")
    output("--energies", type=Path, metavar="CSV", help="write each frame's energy")
    output("--plot", type=Path, metavar="PICTURE", help="draw a slice of the map, and the profile")
    output("--quiet", action="store_true", help="show no progress bar")


def run(options: argparse.Namespace) -> int:
    # Importing MDAnalysis takes longer than the other commands' whole run.
    from maggs.analysis import PotentialMap, load_charges, load_universe, select

    inputs = [options.topology, *options.trajectories, *filter(None, [options.charges])]
    maps = [path for path in (options.potential, options.field, options.density) if path]
    check_outputs(inputs, maps, options.plot, [options.profile, options.energies])
    if options.workers is not None and options.scheduler:
        raise ValueError("give --workers or --scheduler, got both; a cluster has its own workers")
    universe = load_universe(options.topology, options.trajectories, options.topology_format, options.format)
    analysis = PotentialMap(
        select(universe, "--select", options.select),
        options.spacing,
        options.smearing,
        center=select(universe, "--center", options.center) if options.center else None,
        charges=load_charges(options.charges) if options.charges else None,
    )
    frames = options.start, options.stop, options.step
    analysis.run(*frames, verbose=not options.quiet, n_workers=options.workers, client=options.scheduler)
    _write_outputs(analysis, options)
    potential, energies = analysis.results.potential, analysis.results.energies
    print(f"{len(energies)} frames; {' x '.join(map(str, potential.shape))} nodes")
    print(f"mean potential from {potential.min():.4f} to {potential.max():.4f} V; mean energy {energies.mean():.4f} eV")
    return 0


def _write_outputs(analysis: "PotentialMap", options: argparse.Namespace) -> None:
    results, profile = analysis.results, analysis.profile(options.axis)
    for path, values, label in (
        (options.potential, results.potential, "mean potential in V"),
        (options.field, np.linalg.norm(results.field, axis=0), "strength of the mean field in V/angstrom"),
        (options.density, results.charge_density, "mean charge density in e/angstrom^3"),
    ):
        if path:
            write_map(path, values, results.cell, label=label, resample=options.resample)
    if options.profile:
        errors = [""] * len(profile.position) if profile.error is None else profile.error
        titles = ("position_angstrom", "potential_V", "standard_error_V", "charge_density_e_per_angstrom3")
        _write_csv(options.profile, titles, (profile.position, profile.potential, errors, profile.charge_density))
    if options.energies:
        _write_csv(
            options.energies, ("frame", "time_ps", "energy_eV"), (analysis.frames, analysis.times, results.energies)
        )
    if options.plot:
        figure, (picture, curve) = new_figure(2, 5.2)
        draw_slice(picture, results.potential, results.cell, np.zeros(3), 0 if options.axis == "y" else 1)
        curve.plot(profile.position, profile.potential)
        if profile.error is not None:
            curve.fill_between(
                profile.position, profile.potential - profile.error, profile.potential + profile.error, alpha=0.3
            )
        curve.set(xlabel=f"position along {options.axis} (Å)", ylabel="planar mean of the potential (V)")
        save_figure(figure, options.plot)


def _write_csv(path: Path, titles: Sequence[str], columns: Iterable[Iterable[object]]) -> None:
    with atomic_path(path) as temporary, temporary.open("w", newline="") as file:
        csv.writer(file, lineterminator="\n").writerows([titles, *zip(*columns, strict=True)])
