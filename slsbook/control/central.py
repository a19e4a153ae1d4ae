"""Algorithm 1: one controller that sees everything at once."""

import numpy as np
from numpy.typing import ArrayLike

from slsbook.control.controller import Controller
from slsbook.control.designer import Designer
from slsbook.control.inference import Estimator
from slsbook.control.rivals import make_designer
from slsbook.control.settings import ControllerSettings
from slsbook.model import validate
from slsbook.model.bounds import Bounds
from slsbook.model.column import Column
from slsbook.model.polytope import Polytope
from slsbook.model.system import UncertainSystem
from slsbook.model.validate import Floats


class CentralController(Controller):
    """Algorithm 1, robust adaptive control without delays.

    Parameters
    ----------
    system : UncertainSystem
    bounds : Bounds
    settings : ControllerSettings, optional
        Its `algorithm` and `rho` are not used.

    Examples
    --------
    >>> from slsbook import Bounds, Parameter, UncertainSystem
    >>> system = UncertainSystem([Parameter("a", (1.0, 1.5), A=[[1]])], B=[[1]])
    >>> controller = CentralController(system, Bounds(0.1))
    >>> controller.step([2.0]).round(6), controller.best_margin.round(6), controller.margin.round(6)
    (array([-1.1]), array([0.25]), array([0.95]))
    """

    def __init__(
        self, system: UncertainSystem, bounds: Bounds, settings: ControllerSettings | None = None
    ) -> None:
        settings = settings or ControllerSettings("central")
        self._estimator = Estimator(system, bounds)
        super().__init__(self._estimator._groups)
        column = Column(self._groups, settings.horizon, settings.norm)
        self._designer = make_designer(column, settings, settings._cost(system))
        self._past = np.zeros((settings.horizon, system.n))  # δ_{t−1}, δ_{t−2}, ...
        self._last: tuple[Floats, Floats] | None = None

    def step(self, y: ArrayLike) -> Floats:
        n = self._groups.system.n
        y = validate.array("y", y, (n,))

        if self._last is not None:
            with self._learning():
                self._estimator.update(*self._last, y)  # P_t = P_{t−1} ∩ C_t
        vertices = self._designer.view(self._estimator._polytopes)
        design = self._designer.redesign(vertices, self._past).design  # the margin first, then the cost
        R, M = design[:, :n], design[:, n:]
        delta = y - np.einsum("kij,kj->i", R[1:], self._past[:-1])
        self._past = np.vstack([delta, self._past[:-1]])
        u = np.einsum("kij,kj->i", M, self._past)

        self._last, self.delta = (y, u.copy()), delta
        return u

    def _designers(self) -> list[Designer]:
        return [self._designer]

    def _knowledge(self) -> list[dict[int, Polytope]]:
        return [self._estimator._polytopes]
