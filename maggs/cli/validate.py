"""`maggs validate`: runs the continuum tests on a series of grids, and reports whether the solvers pass them."""

import argparse
import dataclasses
import json
from pathlib import Path
from typing import NamedTuple

from tqdm import tqdm

from maggs._checks import positive_number, whole_number
from maggs._files import check_writable
from maggs.lattice import Grid
from maggs.solvers import METHODS
from maggs.validation import CASES, Run, applies, plot_convergence, plot_iterations, run_case

_DEFAULT_METHODS = ("local", "multilevel", "newton", "fft")
# All sizes are numbers of nodes along a side.
_DEFAULT_SIZES = (10, 20, 40, 80)
_FULL_SIZE = 160
_LARGEST_LOCAL_SIZE = 40  # unless the user names both the method and the sizes
_LARGEST_LOCAL_SIZE_IN_TEST_3 = 20
_LARGEST_SIZE_FOR_ITERATIONS = 20  # of the run whose iterations are drawn


class _ValidationJob(NamedTuple):
    """One test, to be solved by one method on one grid."""

    case: int
    method: str
    size: int


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the command's options."""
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
    """Run the tests, and print a table or JSON. Return 1 if any run fails, and else 0."""
    positive_number("--tol", options.tol)
    jobs = _list_jobs(options)
    if options.plot:
        options.plot.mkdir(parents=True, exist_ok=True)
        check_writable(options.plot / "test1_convergence.png")
    runs = _run_jobs(jobs, options.tol, print_table=not options.json)
    if options.plot:
        _draw_figures(runs, options.plot, options.tol)

    failed = [result for result in runs if result.failures]
    if options.json:
        print(json.dumps({"passed": not failed, "runs": [dataclasses.asdict(result) for result in runs]}, indent=2))
    elif failed:
        print(f"\n{len(failed)} of {len(runs)} runs FAILED")
    else:
        print(f"\nAll {len(runs)} runs passed.")
    return 1 if failed else 0


def _list_jobs(options: argparse.Namespace) -> list[_ValidationJob]:
    """The jobs that the options ask for, ordered by test, then by method, and then from coarse to fine."""
    methods = (options.method,) if options.method else _DEFAULT_METHODS
    for size in options.sizes or ():
        nodes = whole_number("each of --sizes", size, minimum=4)
        Grid((nodes, nodes, nodes), 2.0)  # refuses what memory cannot hold
    jobs = []
    for case in sorted(set(options.cases or CASES)):
        if options.cases and not applies(methods[0], case):
            raise ValueError(f"method {options.method!r} cannot solve test {case} ({CASES[case]}); use --method newton")
        for method in methods:
            if applies(method, case):
                jobs += [_ValidationJob(case, method, size) for size in _sizes_for(case, method, options)]
    return jobs


def _sizes_for(case: int, method: str, options: argparse.Namespace) -> list[int]:
    """The grids on which a method solves a test, in rising order. The slow local method gets only small ones."""
    if options.sizes:
        sizes = sorted(set(options.sizes))
    elif options.full:
        sizes = [*_DEFAULT_SIZES, _FULL_SIZE]
    else:
        sizes = list(_DEFAULT_SIZES)
    if method != "local" or (options.method and options.sizes):
        return sizes
    largest = _LARGEST_LOCAL_SIZE_IN_TEST_3 if case == 3 else _LARGEST_LOCAL_SIZE
    return [size for size in sizes if size <= largest]


def _run_jobs(jobs: list[_ValidationJob], tolerance: float, print_table: bool) -> list[Run]:
    """Run the jobs in turn. Each gets its orders of convergence from the same test and method on the grid before."""
    runs: list[Run] = []
    previous = None
    for job in tqdm(jobs, unit="grid", leave=False, disable=None):
        is_same_test = previous is not None and previous.case == job.case
        is_refinement = previous is not None and is_same_test and previous.method == job.method
        coarser = runs[-1] if is_refinement else None
        result = run_case(job.case, job.size, job.method, tolerance, coarser)
        runs.append(result)
        previous = job
        if print_table:
            if not is_same_test:
                tqdm.write(_table_heading(result))
            tqdm.write(_table_row(result))
    return runs


def _draw_figures(runs: list[Run], folder: Path, tolerance: float) -> None:
    """For each test, draw the iterations of its first method on a small grid, and the convergence of all its runs."""
    for case in sorted({result.case for result in runs}):
        of_case = [result for result in runs if result.case == case]
        first = of_case[0]
        sizes = [result.n for result in of_case if result.method == first.method]
        size = max((size for size in sizes if size <= _LARGEST_SIZE_FOR_ITERATIONS), default=first.n)
        plot_iterations(folder / f"test{case}_iterations.png", case, size, first.method, tolerance)
        plot_convergence(folder / f"test{case}_convergence.png", of_case)


def _tabulated_errors(result: Run) -> list[str]:
    """The names of the errors that the table shows. Those of the second species of ions, c2, are left out."""
    return [name for name in result.errors if not name.startswith("c2")]


def _table_heading(result: Run) -> str:
    titles = f"{'method':<11}{'n':>4}{'iter.':>7}{'energy':>16}"
    for name in _tabulated_errors(result):
        titles += f"  {name:<15}"
    return f"\nTest {result.case}, {CASES[result.case]}: errors (orders)\n{titles.rstrip()}"


def _table_row(result: Run) -> str:
    row = f"{result.method:<11}{result.n:>4}{result.iterations:>7}{result.energy:>16.10g}"
    for name in _tabulated_errors(result):
        order = f"({result.orders[name]:.2f})" if name in result.orders else ""
        row += f"  {result.errors[name]:.2e} {order:<6}"
    verdict = f"FAIL: {'; '.join(result.failures)}" if result.failures else "pass"
    return f"{row}  {verdict}"
