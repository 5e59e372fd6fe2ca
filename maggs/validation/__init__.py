"""The three continuum tests of Li, Yin and Zhou (arXiv:2409.15796, section 6)."""

from maggs.validation.cases import CASES
from maggs.validation.figures import plot_convergence, plot_iterations
from maggs.validation.study import Run, applies, run_case
