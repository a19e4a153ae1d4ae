"""The programs of ``programs.py``, tuned for speed. Nothing in here is needed to understand the method.

Few of a polytope's vertices bind at the optimum. So the linear program starts from those that bound last
time, and from last time's basis, and gains a vertex only when the solution violates it.
"""

from slsbook.control.highs.solver import HighsSolver

__all__ = ["HighsSolver"]
