"""The programs of ``programs.py``, tuned for speed. Nothing in here is needed to understand the method.

At one vertex, and with the signs of its entries fixed, a norm is a single linear row. Few of those rows
bind at the optimum. So the linear program starts from the rows that bound last time, with last time's basis,
and gains a row only when the solution violates it. It ends when no vertex at all is violated.
"""

from slsbook.control.highs.interior import InteriorSolver
from slsbook.control.highs.solver import HighsSolver
from slsbook.control.programs import Structure


def fast_solver(structure: Structure) -> HighsSolver | InteriorSolver:
    worst = structure.column.worst_residual
    ties_all_lags = worst.summed and any(tie.joint for tie in worst.ties)
    return InteriorSolver(structure) if ties_all_lags else HighsSolver(structure)
