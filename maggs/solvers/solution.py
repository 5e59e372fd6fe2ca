"""The result of a minimisation."""

from collections.abc import Callable
from dataclasses import dataclass
from dataclasses import field as dataclass_field
from functools import cached_property

import numpy as np

from maggs._types import Array
from maggs.lattice import Grid

HISTORY = np.dtype([("iteration", int), ("energy", float), ("lower_bound", float), ("error", float)])
HistoryRow = tuple[int, float, float, float]  # one iterate, with the fields of HISTORY


@dataclass(frozen=True, eq=False)
class Solution:
    """A field that obeys Gauss's law, with bounds on the minimum energy: lower_bound ≤ minimum ≤ energy.

    `displacement[a][i]` is on the link from node i to its next neighbour along axis a. `potential` has
    zero mean unless a reservoir fixes its level. `concentrations` holds one node array a species.
    `error` is a proven bound on the relative error of the displacement, in the energy norm.
    """

    grid: Grid
    method: str
    energy: float
    lower_bound: float
    error: float
    iterations: int
    displacement: Array = dataclass_field(repr=False)
    potential: Array = dataclass_field(repr=False)
    concentrations: Array = dataclass_field(repr=False)
    # The iterates of one solve share this list, so it may also hold rows that are later than this solution.
    _records: list[HistoryRow] = dataclass_field(repr=False)
    _nodal_field: Callable[[Array], Array] = dataclass_field(repr=False)

    @cached_property
    def field(self) -> Array:
        """The electric field at the nodes, of shape (ndim, *grid.shape).

        It is m_h[D] / ε, where m_h takes the mean over the two links that meet at a node along each axis.
        """
        return self._nodal_field(self.displacement)

    @cached_property
    def history(self) -> np.recarray:
        """One record an iterate, with the fields iteration, energy, lower_bound and error."""
        records = np.array(self._records, dtype=HISTORY)
        so_far = records["iteration"] <= self.iterations
        return records[so_far].view(np.recarray)


class ConvergenceError(RuntimeError):
    """A solve did not reach its tolerance. `solution` holds the last state, which can start another.

    If it was the charges on conductors that did not converge, it is an array of those.
    """

    def __init__(self, message: str, solution: Solution) -> None:
        super().__init__(message)
        self.solution = solution

    def __reduce__(self) -> tuple[type, tuple[str, Solution]]:
        """Let pickle pass both arguments, where by default it would pass only the message."""
        return type(self), (self.args[0], self.solution)
