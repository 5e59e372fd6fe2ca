"""Run maggs beside its peers, on the same input and the same cores."""

import argparse
import compileall
import importlib
from pathlib import Path

import maggs
from benchmarks.measure import ROOT, Report, processor
from benchmarks.plots import draw

PARTS = (
    "water",
    "protein",
    "poisson",
    "apbs",
    "focus",
    "mmpbsa",
    "dft",
    "implicit",
    "electrodes",
    "assembly",
    "media",
    "continuum",
    "multilevel",
    "growth",
    "neutral",
    "latency",
    "trajectory",
    "sampling",
    "curved",
    "dynamics",
    "drift",
)

parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
parser.add_argument("parts", nargs="*", metavar="PART", help=f"any of {', '.join(PARTS)} (default: all)")
parser.add_argument("--plot", type=Path, metavar="DIR", help="draw the figures of the parts that ran")

if __name__ == "__main__":
    options, report = parser.parse_args(), Report()
    if unknown := set(options.parts) - set(PARTS):
        parser.error(f"parts must be among {', '.join(PARTS)}, got {', '.join(unknown)}")
    print(f"maggs {maggs.__version__}, {maggs.get_num_threads()} threads of {processor()}")
    compileall.compile_dir(ROOT / "maggs", quiet=1)  # as pip does on installing, for the parts that time a process
    for part in options.parts or [part for part in PARTS if part != "curved"]:  # `sampling` ends with that one.
        module = importlib.import_module(f"benchmarks.{part}")
        print(f"\n{part}: {module.__doc__.splitlines()[0]}", flush=True)
        module.run(report)
    if options.plot:
        options.plot.mkdir(parents=True, exist_ok=True)
        draw(report, options.plot)
