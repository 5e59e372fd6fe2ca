"""The figures of the performance page."""

from pathlib import Path

from benchmarks.measure import Report
from maggs.io.pictures import new_figure, save_figure


def draw(report: Report, folder: Path) -> None:
    if report.ratios:
        figure, (axes,) = new_figure(1, 9)
        ratios = list(report.ratios.values())[::-1]
        bars = axes.barh(list(report.ratios)[::-1], [ratio - 1 for ratio in ratios], left=1, log=True)
        axes.bar_label(bars, [f"{ratio:.1f}×" for ratio in ratios], padding=3)
        axes.set(xlabel="the peer's time over that of maggs", xlim=(min(1, 0.5 * min(ratios)), 2 * max(ratios)))
        save_figure(figure, folder / "peers.png")
    if report.curves:
        figure, panels = new_figure(len(report.curves), 4.0)
        for axes, (title, curves) in zip(panels, report.curves.items(), strict=True):
            for label, points in curves.items():
                axes.loglog(*zip(*points, strict=True), "o-", label=label)
            axes.set(**dict(zip(("ylabel", "xlabel"), title.split(" against "), strict=True)))
            axes.legend()
        save_figure(figure, folder / "growth.png")
