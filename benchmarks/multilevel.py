"""The multilevel method against the paper's local sweeps, on test 2 with 64³ nodes."""

from functools import partial

import maggs
from benchmarks.measure import Entry, Report, in_turns
from maggs.validation.cases import Case


def run(report: Report) -> None:
    case = Case(2, 64)
    methods = ("multilevel", "local")
    calls = [
        partial(
            maggs.minimize, case.grid, case.rho, case.permittivity, method=method, tol=1e-6, sweeps_per_shift=sweeps
        )
        for method, sweeps in zip(methods, (1, 10), strict=True)
    ]
    solutions = [call() for call in calls]
    times = in_turns(calls[:1], 9) + in_turns(calls[1:], 1)
    entries = [Entry(s.method, t, s.error, f"{s.iterations} iterations") for s, t in zip(solutions, times, strict=True)]
    report.compare("test 2, 64³", *entries)
