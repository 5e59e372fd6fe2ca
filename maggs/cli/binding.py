"""`maggs binding`: a binding energy along a trajectory, by MM/PBSA.

`maggs.analysis` is imported only inside functions, since importing MDAnalysis is slow.
"""

import argparse
from pathlib import Path
from typing import TYPE_CHECKING

from maggs._checks import tell_user
from maggs.cli.binding_report import UNITS, BindingReport
from maggs.cli.frames import add_frame_arguments
from maggs.cli.medium import add_medium_arguments, cavity_of, electrolyte_of, membrane_of
from maggs.cli.outputs import check_outputs
from maggs.io import read_charges
from maggs.solvation import REFERENCES

if TYPE_CHECKING:
    from MDAnalysis import Universe

    from maggs.analysis import BindingEnergy

_SURFACE_TENSION = 0.022677  # kJ/(mol Å²), which is 5.42 cal/(mol Å²)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("topology", type=Path, help="such as a PRMTOP, a GROMACS TOP or TPR, or a PSF")
    parser.add_argument("trajectories", type=Path, nargs="*", metavar="trajectory", help="read one after another")
    add = parser.add_argument_group("input").add_argument
    add("--receptor", required=True, metavar="SELECTION", help="as MDAnalysis selects, such as protein")
    add("--ligand", required=True, metavar="SELECTION", help="such as 'resname LIG'")
    add("--parameters", type=Path, nargs="+", metavar="FILE", help="Lennard-Jones: CHARMM's files, or a TPR's .top")
    add("--radii", type=str.lower, metavar="SET", help="mbondi2, parse or rmin (default: the topology's, or mbondi2)")
    add("--charges", type=Path, metavar="FILE", help="one charge a line, for every atom, in place of the topology's")
    add_frame_arguments(add)
    add("--topology-format", metavar="FORMAT", help="MDAnalysis's name of the format, if the suffix misleads")
    add("--format", metavar="FORMAT", help="the same for the trajectories")

    add = add_medium_arguments(parser, solute=1.0, surface_tension=_SURFACE_TENSION).add_argument
    add("--membrane-on", metavar="SELECTION", help="keep its middle on these atoms, such as the lipids")
    add("--pore-on", metavar="SELECTION", help="keep the hole on the centre of these atoms (default: the receptor)")
    add("--reference", choices=REFERENCES, default="water", help="where the free ligand is (default: %(default)s)")

    add = parser.add_argument_group("calculation").add_argument
    add("--spacing", type=float, metavar="Å", help="between the lattice's nodes (default: 0.5)")
    add("--no-focus", action="store_true", help="keep that spacing all over, and not only round the smaller partner")
    add("--workers", type=int, metavar="N", help="processes on this machine")
    add("--scheduler", metavar="ADDRESS", help="that of a Dask cluster")
    add("--checkpoint", type=Path, metavar="FILE", help="keep the finished frames here, and resume from it")

    add = parser.add_argument_group("output").add_argument
    add("--units", choices=list(UNITS), default="kJ/mol", help="(default: %(default)s)")
    add("--json", action="store_true", help="print all results as JSON")
    add("--frames", type=Path, metavar="CSV", help="write the terms of each frame")
    add("--residues", type=Path, metavar="CSV", help="write the mean terms of each residue")
    add("--plot", type=Path, metavar="PICTURE", help="draw the residues that matter most")
    add("--quiet", action="store_true", help="show no progress bar")


def run(options: argparse.Namespace) -> int:
    """Go through the frames, print the table, and write what was asked for."""
    outputs = [path for path in (options.frames, options.residues, options.plot) if path]
    # A run that writes files can be resumed without having asked for it. Its checkpoint goes once they are written.
    checkpoint = options.checkpoint or (Path(f"{outputs[0]}.checkpoint") if outputs else None)
    inputs = [options.topology, *options.trajectories, *(options.parameters or ()), *filter(None, [options.charges])]
    check_outputs(inputs, [], options.plot, [options.frames, options.residues, checkpoint])
    if options.workers is not None and options.scheduler:
        raise ValueError("give --workers or --scheduler, got both; a cluster has its own workers")

    from maggs.analysis import load_universe

    universe = load_universe(
        options.topology, *options.trajectories, topology_format=options.topology_format, format=options.format
    )
    analysis = _analysis(universe, options, checkpoint)
    if checkpoint is not None and checkpoint.exists():
        tell_user(f"resuming from {checkpoint}")
    analysis.run(
        options.start,
        options.stop,
        options.step,
        verbose=not options.quiet,
        n_workers=options.workers,
        client=options.scheduler,
    )

    report = BindingReport(analysis, universe, options.units, has_membrane=options.membrane is not None)
    print(report.as_json() if options.json else report.as_table(), flush=True)
    if options.frames:
        report.write_frames(options.frames)
    if options.residues:
        report.write_residues(options.residues)
    if options.plot:
        report.plot(options.plot)
    if checkpoint is not None and options.checkpoint is None:
        checkpoint.unlink()
    return 0


def _analysis(universe: "Universe", options: argparse.Namespace, checkpoint: Path | None) -> "BindingEnergy":
    from maggs.analysis import BindingEnergy, select

    receptor = select(universe, "--receptor", options.receptor)
    if options.membrane_on and (options.membrane is None or options.membrane_center is not None):
        raise ValueError("--membrane-on needs --membrane, and no --membrane-center")
    pore_atoms = select(universe, "--pore-on", options.pore_on) if options.pore_on else None
    if options.pore is not None and options.pore_center is None and pore_atoms is None:
        pore_atoms = receptor
    return BindingEnergy(
        receptor,
        select(universe, "--ligand", options.ligand),
        cavity_of(options, membrane_of(options)),
        electrolyte_of(options),
        options.spacing,
        radii=options.radii,
        parameters=options.parameters,
        focus=not options.no_focus,
        reference=options.reference,
        membrane_atoms=select(universe, "--membrane-on", options.membrane_on) if options.membrane_on else None,
        pore_atoms=pore_atoms,
        charges=read_charges(options.charges) if options.charges else None,
        checkpoint=checkpoint,
    )
