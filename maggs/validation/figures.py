"""The paper's figures: two for each test."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from maggs._files import FilePath
from maggs.io import new_figure, save_figure
from maggs.solvers import Solution, minimize
from maggs.validation.cases import CASES, SIDE, Case
from maggs.validation.study import Run

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_NORMS = {"l2": "$L^2$ error", "max": r"$L^\infty$ error"}
_LABELS = {"D": "$D$", "E": r"$E = m_h[D]/\varepsilon$", "c1": "$c_1$", "c2": "$c_2$"}
_TIGHTEST_PLOTTED_TOLERANCE = 1e-5


def plot_iterations(path: FilePath, number: int, n: int, method: str, tol: float) -> None:
    """Solve one test on n nodes a side, and draw the energy and the errors of every iterate."""
    case = Case(number, n)
    errors: list[dict[str, float]] = []

    def record(iterate: Solution) -> None:
        errors.append(case.errors(iterate))

    tol = max(tol, _TIGHTEST_PLOTTED_TOLERANCE)
    history = minimize(case.grid, case.rho, case.permittivity, case.species, method, tol, callback=record).history

    figure, (energy_panel, *error_panels) = new_figure(3, 4.0)
    marker = "o" if len(history) < 30 else None
    energy_panel.plot(history.iteration, history.energy, color="k", marker=marker)
    energy_panel.set(xlabel="iteration", ylabel="energy $F_h$")
    for panel, (norm, title) in zip(error_panels, _NORMS.items(), strict=True):
        for key, label in _labels_for(norm, errors[0]).items():
            values = [row[key] for row in errors]
            panel.semilogy(history.iteration, values, _line_style(key), marker=marker, label=label)
        panel.set(xlabel="iteration", ylabel=title)
        panel.legend()
    figure.suptitle(f"Test {number} ({CASES[number]}): method '{method}' on ${n}^3$ nodes")
    save_figure(figure, path)


def plot_convergence(path: FilePath, runs: Sequence[Run]) -> None:
    """Draw the errors of one test against the spacing. Rings mark the local algorithm."""
    last_of_each_size = {run.n: run for run in runs}
    by_size = [last_of_each_size[n] for n in sorted(last_of_each_size)]
    local = [run for run in runs if run.method == "local"]

    figure, panels = new_figure(2)
    for panel, norm in zip(panels, _NORMS, strict=True):
        _draw_errors_by_spacing(panel, norm, by_size, local)
    number = runs[0].case
    title = f"Test {number} ({CASES[number]})"
    if local:
        title += "; rings: the local algorithm"
    figure.suptitle(title)
    save_figure(figure, path)


def _draw_errors_by_spacing(panel: "Axes", norm: str, by_size: Sequence[Run], local: Sequence[Run]) -> None:
    """Draw lines through the runs `by_size`, rings for the `local` ones, and below them a line of second order."""
    spacings = np.array([SIDE / run.n for run in by_size])
    local_spacings = [SIDE / run.n for run in local]
    finest_errors = by_size[-1].errors
    labels = _labels_for(norm, finest_errors)
    for key, label in labels.items():
        errors = [run.errors[key] for run in by_size]
        (line,) = panel.loglog(spacings, errors, "." + _line_style(key), label=label)
        local_errors = [run.errors[key] for run in local]
        panel.plot(local_spacings, local_errors, "o", markersize=9, fillstyle="none", color=line.get_color())

    lowest = min(finest_errors[key] for key in labels)
    panel.loglog(spacings, 0.4 * lowest * (spacings / spacings[-1]) ** 2, "k:", label="$h^2$")
    panel.set_xticks(spacings, [f"{spacing:.3g}" for spacing in spacings])
    panel.set_xticks([], minor=True)
    panel.set(xlabel="$h$", ylabel=_NORMS[norm])
    panel.legend()


def _labels_for(norm: str, errors: dict[str, float]) -> dict[str, str]:
    """Return the legend's label for each key of `errors` that is in this norm."""
    return {f"{name}_{norm}": label for name, label in _LABELS.items() if f"{name}_{norm}" in errors}


def _line_style(key: str) -> str:
    """The second species is dashed, and all else is solid."""
    return "--" if key.startswith("c2") else "-"
