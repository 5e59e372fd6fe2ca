"""MM/PBSA of HIV protease and a peptide on one core, against AmberTools' MMPBSA.py."""

import csv
import json
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from benchmarks.measure import Entry, Report, run_process, say
from benchmarks.protease import LIGAND, amber_environment, write_complex

FRAMES = 4
FINE_SPACING = 0.25  # Å
ONE_CORE = {"OMP_NUM_THREADS": "1", "MAGGS_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
# Its defaults, but with the topology's radii, and with coordinates that are not rounded to 0.001 Å.
_INPUT = f"&general\nendframe={FRAMES}, netcdf=1,\n/\n&pb\nradiopt=0,\n/\n"
_COLUMNS = {"coulomb": "EEL", "van_der_waals": "VDWAALS", "polar": "EPB"}
_PEAK_OF_CHILD = (
    "import resource, subprocess, sys; subprocess.run(sys.argv[1:], check=True);"
    "print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"
)


def _ours(folder: Path, *options: object, copies: int = 1) -> tuple[dict[str, np.ndarray], float, float]:
    """The terms by frame in kcal/mol, the seconds of the whole process, and its peak memory in MB."""
    command = [sys.executable, "-m", "maggs", "binding", "complex.prmtop", *["run.nc"] * copies, "--json", "--quiet"]
    command += ["--receptor", f"not {LIGAND}", "--ligand", LIGAND, "--solvent", 80, "--units", "kcal/mol", *options]
    start = time.perf_counter()
    printed, _, peak = run_process([sys.executable, "-c", _PEAK_OF_CHILD, *command], folder, **ONE_CORE).rpartition("}")
    frames = json.loads(printed + "}")["frames"]
    return {name: np.array(frames[name]) for name in _COLUMNS}, time.perf_counter() - start, int(peak) / 1e3


def _theirs(folder: Path, amber: dict[str, str]) -> tuple[dict[str, np.ndarray], float]:
    (folder / "mmpbsa.in").write_text(_INPUT)
    files = "-O -i mmpbsa.in -cp complex.prmtop -rp receptor.prmtop -lp ligand.prmtop -y run.nc -eo frames.csv"
    start = time.perf_counter()
    run_process([Path(amber["AMBERHOME"], "bin/MMPBSA.py"), *files.split()], folder, **amber, **ONE_CORE)
    seconds = time.perf_counter() - start
    differences = (folder / "frames.csv").read_text().split("DELTA Energy Terms")[1].strip().splitlines()
    rows = list(csv.DictReader(differences[: FRAMES + 1]))
    return {name: np.array([float(row[column]) for row in rows]) for name, column in _COLUMNS.items()}, seconds


def run(report: Report) -> None:
    amber = amber_environment()
    if amber is None:
        say("skipped: it needs AmberTools, in AMBERHOME or on the PATH")
        return
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        write_complex(folder, FRAMES, amber)
        _ours(folder, "--stop", 1)  # compiles the kernels
        ours, our_seconds, peak = _ours(folder)
        theirs, their_seconds = _theirs(folder, amber)
        fine = _ours(folder, "--spacing", FINE_SPACING, "--no-focus")[0]["polar"]
        _, long_seconds, long_peak = _ours(folder, copies=10)

    def entry(name: str, terms: dict[str, np.ndarray], seconds: float) -> Entry:
        error = float(np.sqrt(np.mean((terms["polar"] / fine - 1) ** 2)))
        return Entry(name, seconds / FRAMES, error, f"polar term {terms['polar'].mean():.2f} kcal/mol")

    work = f"a frame of MM/PBSA, as a whole process of {FRAMES}"
    report.compare(work, entry("maggs", ours, our_seconds), entry("MMPBSA.py", theirs, their_seconds))
    say(f"the errors are against a lattice of {FINE_SPACING} Å all over, which gives {fine.mean():.2f} kcal/mol")
    for term in _COLUMNS:
        say(f"{term}: the two programs differ by at most {np.abs(ours[term] - theirs[term]).max():.4f} kcal/mol")
    say(f"{FRAMES} frames take {peak:.0f} MB; {10 * FRAMES} take {long_peak:.0f} MB, and {long_seconds:.1f} s")
