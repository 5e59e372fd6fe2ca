"""The paper's figures: two for each test."""

from collections.abc import Sequence

import numpy as np

from maggs._files import FilePath
from maggs.io import new_figure, save_figure
from maggs.solvers import Solution, minimize
from maggs.validation.cases import CASES, Case
from maggs.validation.study import Run

_NORMS = {"l2": "$L^2$ error", "max": r"$L^\infty$ error"}
_LABELS = {"D": "$D$", "E": r"$E = m_h[D]/\varepsilon$", "c1": "$c_1$", "c2": "$c_2$"}


def plot_iterations(path: FilePath, number: int, n: int, method: str, tol: float) -> None:
    """The energy and the errors of every iterate."""
    case = Case(number, n)
    errors: list[dict[str, float]] = []

    def record(iterate: Solution) -> None:
        errors.append(case.errors(iterate))

    history = minimize(
        case.grid, case.rho, case.permittivity, case.species, method, max(tol, 1e-5), callback=record
    ).history
    figure, (energy, *panels) = new_figure(3, 4.0)
    marker = "o" if len(history) < 30 else None
    energy.plot(history.iteration, history.energy, color="k", marker=marker)
    energy.set(xlabel="iteration", ylabel="energy $F_h$")
    for axes, (norm, title) in zip(panels, _NORMS.items(), strict=True):
        for name, label in _LABELS.items():
            if f"{name}_{norm}" in errors[0]:
                values = [row[f"{name}_{norm}"] for row in errors]
                axes.semilogy(history.iteration, values, "--" if name == "c2" else "-", marker=marker, label=label)
        axes.set(xlabel="iteration", ylabel=title)
        axes.legend()
    figure.suptitle(f"Test {number} ({CASES[number]}): method '{method}' on ${n}^3$ nodes")
    save_figure(figure, path)


def plot_convergence(path: FilePath, runs: Sequence[Run]) -> None:
    """The errors of one test against the spacing. Rings mark the local algorithm."""
    figure, panels = new_figure(2)
    by_size = sorted({run.n: run for run in runs}.values(), key=lambda run: run.n)
    spacings, local = np.array([2 / run.n for run in by_size]), [run for run in runs if run.method == "local"]
    for axes, (norm, title) in zip(panels, _NORMS.items(), strict=True):
        keys = {f"{name}_{norm}": label for name, label in _LABELS.items() if f"{name}_{norm}" in runs[0].errors}
        for key, label in keys.items():
            style = ".--" if key.startswith("c2") else ".-"
            (line,) = axes.loglog(spacings, [run.errors[key] for run in by_size], style, label=label)
            rings = [2 / run.n for run in local], [run.errors[key] for run in local]
            axes.plot(*rings, "o", markersize=9, fillstyle="none", color=line.get_color())
        lowest = min(by_size[-1].errors[key] for key in keys)
        axes.loglog(spacings, 0.4 * lowest * (spacings / spacings[-1]) ** 2, "k:", label="$h^2$")
        axes.set_xticks(spacings, [f"{h:.3g}" for h in spacings])
        axes.set_xticks([], minor=True)
        axes.set(xlabel="$h$", ylabel=title)
        axes.legend()
    figure.suptitle(f"Test {runs[0].case} ({CASES[runs[0].case]})" + ("; rings: the local algorithm" if local else ""))
    save_figure(figure, path)
