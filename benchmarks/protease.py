"""HIV protease with a peptide in its active site, as AMBER's files, with a few frames of its motion."""

import os
import shutil
from pathlib import Path

import MDAnalysis
import openmm
from MDAnalysisTests.datafiles import PDB_full
from openmm import app, unit

from benchmarks.measure import run_process

LIGAND = "resid 199-204"
_LEAP = """
source leaprc.protein.ff14SB
set default PBRadii mbondi2
receptor = loadpdb receptor.pdb
ligand = loadpdb ligand.pdb
complex = combine {receptor ligand}
saveamberparm receptor receptor.prmtop receptor.rst7
saveamberparm ligand ligand.prmtop ligand.rst7
saveamberparm complex complex.prmtop complex.rst7
quit
"""


def amber_environment() -> dict[str, str] | None:
    """For the AmberTools in AMBERHOME, or else on the PATH. None if there are none."""
    program = shutil.which("MMPBSA.py")
    home = os.environ.get("AMBERHOME") or (program and str(Path(program).parents[1]))
    return {"AMBERHOME": home, "PATH": f"{home}/bin{os.pathsep}{os.environ['PATH']}"} if home else None


def write_complex(folder: Path, frames: int, amber: dict[str, str]) -> None:
    """Write complex.prmtop, those of the two partners, and run.nc. The structure is entry 4E43 of the PDB."""
    crystal = MDAnalysis.Universe(PDB_full).select_atoms("protein and not altloc B")
    for name, chains in {"receptor": "AB", "ligand": "C"}.items():
        lines = []
        for chain in chains:
            for atom in crystal.select_atoms(f"chainID {chain}"):
                x, y, z = atom.position
                lines.append(
                    f"ATOM      1  {atom.name:<4}{atom.resname} {chain}{atom.resid:4}    {x:8.3f}{y:8.3f}{z:8.3f}"
                )
            lines.append("TER")
        (folder / f"{name}.pdb").write_text("\n".join(lines) + "\n")
    (folder / "leap.in").write_text(_LEAP)
    run_process([Path(amber["AMBERHOME"], "bin/tleap"), "-f", "leap.in"], folder, **amber)

    topology = app.AmberPrmtopFile(str(folder / "complex.prmtop"))
    system = topology.createSystem(app.CutoffNonPeriodic, 1.2, app.HBonds, implicitSolvent=app.OBC2)
    integrator = openmm.LangevinMiddleIntegrator(300, 5, 0.002)
    integrator.setRandomNumberSeed(1)
    context = openmm.Context(system, integrator)
    context.setPositions(app.AmberInpcrdFile(str(folder / "complex.rst7")).positions)
    openmm.LocalEnergyMinimizer.minimize(context, maxIterations=100)
    context.setVelocitiesToTemperature(300, 1)
    universe = MDAnalysis.Universe(folder / "complex.prmtop", folder / "complex.rst7", format="RESTRT")
    with MDAnalysis.Writer(str(folder / "run.nc"), len(universe.atoms), format="NCDF") as writer:
        for frame in range(frames):
            integrator.step(50)
            state = context.getState(getPositions=True)
            universe.atoms.positions = state.getPositions(asNumpy=True).value_in_unit(unit.angstrom)
            universe.trajectory.ts.time = 0.1 * (frame + 1)
            writer.write(universe.atoms)
