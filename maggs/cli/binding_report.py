"""The results of `maggs binding`: as a table for the terminal, as JSON or CSV, and as a picture."""

import json
import math
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from maggs._types import Array
from maggs._units import KCAL_PER_MOL, KJ_PER_MOL
from maggs.io import new_figure, save_figure, write_table

if TYPE_CHECKING:
    from MDAnalysis import Universe

    from maggs.analysis import BindingEnergy

UNITS = {"kJ/mol": KJ_PER_MOL, "kcal/mol": KCAL_PER_MOL, "eV": 1.0}
REFERENCE_IN_WORDS = {"water": "in bulk water", "pose": "in its bound pose, in the membrane"}
_TITLES = {
    "coulomb": "Coulomb",
    "van_der_waals": "van der Waals",
    "polar": "polar",
    "nonpolar": "nonpolar",
    "total": "total",
}
_RESIDUES_IN_TABLE, _RESIDUES_IN_PICTURE = 5, 16
_DECIMALS = 6


class BindingReport:
    """For an analysis that has run on this `universe`. All energies are given in the `unit` of that name."""

    def __init__(self, analysis: "BindingEnergy", universe: "Universe", unit: str, has_membrane: bool) -> None:
        self._analysis = analysis
        self._results = results = analysis.results
        self._unit = unit
        self._has_membrane = has_membrane
        self._by_frame = self._with_total(results.terms)
        self._by_residue = self._with_total(results.residue_terms)
        residues = universe.residues[results.resindices]
        self._labels: dict[str, list[object]] = {
            "partner": ["ligand" if in_ligand else "receptor" for in_ligand in results.in_ligand],
            "segment": list(getattr(residues, "segids", [""] * len(residues))),
            "residue": list(getattr(residues, "resnames", [""] * len(residues))),
            "number": residues.resids.tolist(),
            "insertion_code": list(getattr(residues, "icodes", [""] * len(residues))),
        }

    def as_table(self) -> str:
        results, size = self._results, UNITS[self._unit]
        count = self._analysis.n_frames
        lines = [f"binding energy in {self._unit}, over {count} frame{'s' * (count > 1)}, without entropy"]
        for name, title in _TITLES.items():
            if name not in results.means:
                lines.append(f"  {title:<14}   unknown" + ", without Lennard-Jones parameters" * (name != "total"))
                continue
            error = f" ± {results.errors[name] / size:.{self._digits}f}" if count > 1 else ""
            lines.append(f"  {title:<14}{results.means[name] / size:10.{self._digits}f}{error}")
        if count > 1 and not results.are_errors_sure:
            lines.append("these frames are too few to tell their correlation, so the errors may be larger")
        if self._has_membrane:
            lines.append(f"the free ligand is {REFERENCE_IN_WORDS[results.reference]}")
        sums = self._residue_sums()
        largest = [
            f"{self._name_of(row)} {sums[row]:.{self._digits - 1}f}" for row in self._largest(_RESIDUES_IN_TABLE)
        ]
        return "\n".join([*lines, f"the largest shares: {', '.join(largest)}"])

    def as_json(self) -> str:
        results, size = self._results, UNITS[self._unit]
        whole = {
            "units": self._unit,
            "reference": results.reference,
            "means": {name: mean / size for name, mean in results.means.items()},
            "errors": {name: error / size if math.isfinite(error) else None for name, error in results.errors.items()},
            "are_errors_sure": results.are_errors_sure,
            "frames": self._frame_columns(""),
            "residues": self._residue_columns(""),
        }
        return json.dumps(whole, indent=2)

    def write_frames(self, path: Path) -> None:
        write_table(path, self._frame_columns(self._title_ending))

    def write_residues(self, path: Path) -> None:
        write_table(path, self._residue_columns(self._title_ending))

    def plot(self, path: Path) -> None:
        """Draw the terms of the residues that matter most. Coulomb's and the polar term nearly cancel, so add them."""
        sums = self._residue_sums()
        rows = sorted(self._largest(_RESIDUES_IN_PICTURE), key=lambda row: -sums[row])
        terms = self._by_residue
        parts = {"Coulomb + polar": terms["coulomb"] + terms["polar"]}
        parts |= {_TITLES[name]: terms[name] for name in ("van_der_waals", "nonpolar") if name in terms}

        figure, (axes,) = new_figure(1, 6.5)
        places = np.arange(len(rows))
        left_ends, right_ends = np.zeros((2, len(rows)))
        for title, by_residue in parts.items():
            values = by_residue[rows]
            axes.barh(places, values, left=np.where(values < 0, left_ends, right_ends), label=title)
            left_ends += values.clip(max=0)
            right_ends += values.clip(min=0)
        axes.plot(sums[rows], places, "kD", markersize=4, label="their sum")
        axes.axvline(0, color="k", linewidth=0.6)
        axes.set_yticks(places, [self._name_of(row) for row in rows], fontsize="small", parse_math=False)
        axes.set_xlabel(f"share of the binding energy ({self._unit})")
        axes.use_sticky_edges = False
        figure.legend(loc="outside upper center", ncols=4, fontsize="small", frameon=False)
        save_figure(figure, path)

    @property
    def _digits(self) -> int:
        return 4 if self._unit == "eV" else 2

    @property
    def _title_ending(self) -> str:
        return "_" + self._unit.replace("/", "_per_")

    def _with_total(self, terms: dict[str, Array]) -> dict[str, Array]:
        """In this report's unit. The total is left out if a term is."""
        scaled = {name: values / UNITS[self._unit] for name, values in terms.items()}
        return scaled | ({"total": np.sum(list(scaled.values()), axis=0)} if "total" in self._results.means else {})

    def _frame_columns(self, ending: str) -> dict[str, list[object]]:
        labels = {"frame": self._analysis.frames.tolist(), "time_ps": self._analysis.times.round(_DECIMALS).tolist()}
        return labels | _rounded(self._by_frame, ending)

    def _residue_columns(self, ending: str) -> dict[str, list[object]]:
        return self._labels | _rounded(self._by_residue, ending)

    def _residue_sums(self) -> Array:
        return np.sum([self._by_residue[name] for name in self._results.terms], axis=0)

    def _largest(self, count: int) -> list[int]:
        """The rows of the residues whose shares are largest, in either direction."""
        return np.argsort(-np.abs(self._residue_sums()), kind="stable")[:count].tolist()

    def _name_of(self, row: int) -> str:
        partner, segment, name, number, code = (column[row] for column in self._labels.values())
        has_twin = self._labels["number"].count(number) > 1 and len(set(self._labels["segment"])) > 1
        name = f"{name} " if str(name)[-1:].isdigit() else name  # as in TIP3 21
        return f"{f'{segment}:' * has_twin}{name}{number}{code}{' (ligand)' * (partner == 'ligand')}"


def _rounded(terms: dict[str, Array], ending: str) -> dict[str, list[object]]:
    return {name + ending: (values.round(_DECIMALS) + 0.0).tolist() for name, values in terms.items()}  # never −0.0
