"""`maggs validate`: the continuum tests."""

import argparse
import dataclasses
import json
from pathlib import Path

from tqdm import tqdm

from maggs._checks import positive_number, whole_number
from maggs._files import check_writable
from maggs.lattice import Grid
from maggs.solvers import METHODS
from maggs.validation import CASES, Run, applies, plot_convergence, plot_iterations, run_case


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--cases", type=int, nargs="+", choices=CASES, help="the tests to run (default: all that the method can)")
    sizes = parser.add_mutually_exclusive_group().add_argument
    sizes("--sizes", type=int, nargs="+", metavar="N", help="nodes a side (default: 10 to 40 for local, else 10 to 80)")
    sizes("--full", action="store_true", help="take the fast methods up to the paper's 160 nodes a side")
    add("--method", choices=METHODS, help="one minimiser (default: local on small grids, then every fast one)")
    add("--tol", type=float, default=1e-8, help="the solvers' tolerance (default: %(default)s)")
    add("--json", action="store_true", help="print the figures as JSON")
    add("--plot", type=Path, metavar="DIR", help="draw the paper's figures, two for each test, into this folder")


def run(options: argparse.Namespace) -> int:
    positive_number("--tol", options.tol)
    jobs = _plan(options)
    if options.plot:
        options.plot.mkdir(parents=True, exist_ok=True)
        check_writable(options.plot / "test1_convergence.png")
    runs: list[Run] = []
    for case, method, n in tqdm(jobs, unit="grid", leave=False, disable=None):
        coarser = runs[-1] if runs and jobs[len(runs) - 1][:2] == (case, method) else None
        runs.append(run_case(case, n, method, options.tol, coarser))
        if not options.json:
            tqdm.write(_table_row(runs[-1], heading=len(runs) == 1 or runs[-2].case != case))
    for case in sorted({job[0] for job in jobs}) if options.plot else ():
        own = [result for result in runs if result.case == case]
        shown = max((r for r in own if r.method == own[0].method and r.n <= 20), key=lambda r: r.n, default=own[0])
        plot_iterations(options.plot / f"test{case}_iterations.png", case, shown.n, shown.method, options.tol)
        plot_convergence(options.plot / f"test{case}_convergence.png", own)
    failed = sum(bool(result.failures) for result in runs)
    if options.json:
        print(json.dumps({"passed": not failed, "runs": [dataclasses.asdict(result) for result in runs]}, indent=2))
    else:
        print(f"\n{failed} of {len(runs)} runs FAILED" if failed else f"\nAll {len(runs)} runs passed.")
    return 1 if failed else 0


def _plan(options: argparse.Namespace) -> list[tuple[int, str, int]]:
    methods = [options.method] if options.method else ["local", "multilevel", "newton", "fft"]
    for n in options.sizes or ():
        Grid((whole_number("each of --sizes", n, minimum=4),) * 3, 2.0)  # refuses what memory cannot hold
    jobs = []
    for case in sorted(set(options.cases or CASES)):
        if options.cases and not applies(methods[0], case):
            raise ValueError(f"method {options.method!r} cannot solve test {case} ({CASES[case]}); use --method newton")
        for method in (method for method in methods if applies(method, case)):
            sizes = sorted(set(options.sizes or [10, 20, 40, 80] + [160] * options.full))
            if method == "local" and not (options.method and options.sizes):
                sizes = [n for n in sizes if n <= (20 if case == 3 else 40)]
            jobs += [(case, method, n) for n in sizes]
    return jobs


def _table_row(result: Run, heading: bool) -> str:
    names = [name for name in result.errors if not name.startswith("c2")]
    orders = {name: f"({order:.2f})" for name, order in result.orders.items()}
    errors = "".join(f"  {result.errors[name]:.2e} {orders.get(name, ''):<6}" for name in names)
    verdict = f"FAIL: {'; '.join(result.failures)}" if result.failures else "pass"
    row = f"{result.method:<11}{result.n:>4}{result.iterations:>7}{result.energy:>16.10g}{errors}  {verdict}"
    titles = f"{'method':<11}{'n':>4}{'iter.':>7}{'energy':>16}" + "".join(f"  {name:<15}" for name in names)
    return f"\nTest {result.case}, {CASES[result.case]}: errors (orders)\n{titles.rstrip()}\n{row}" if heading else row
