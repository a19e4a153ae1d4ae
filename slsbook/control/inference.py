"""Learning by ruling out: each transition cuts away the parameters that cannot explain it."""

from collections.abc import Iterable
from contextlib import suppress
from itertools import product
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from slsbook.errors import EmptyPolytopeError, InconsistentDataError, InputError, TooManyVerticesError
from slsbook.model import validate
from slsbook.model.bounds import Bounds
from slsbook.model.local import LocalModel, residual_bound
from slsbook.model.parameters import Groups, ParameterSet
from slsbook.model.polytope import Polytope
from slsbook.model.system import KNOWN, UncertainSystem
from slsbook.model.validate import Floats

_EPS = float(np.finfo(float).eps)
_MAX_L1_STATES = 10  # an l1 ball in d dimensions has 2^d faces


class Cut(NamedTuple):
    """What one node's transition says about one group: ``rows @ (α, 1) >= 0``."""

    node: int
    group: int
    rows: Floats


class Cutter:
    """Turns the transitions of one node into cuts."""

    def __init__(self, groups: Groups, bounds: Bounds, node: int) -> None:
        self.node = node
        self.model = LocalModel(groups, groups.system._states_of[node])
        size, radius = len(self.model.rows), residual_bound(groups, bounds, node)
        # The residual lies in a ball with flat faces: faces @ residual <= radius.
        if bounds.norm == "linf":
            self._faces, self._radius = np.vstack([np.eye(size), -np.eye(size)]), np.tile(radius, 2)
            face_group = np.tile(self.model.row_group, 2)
        elif size <= _MAX_L1_STATES:
            self._faces, self._radius = np.array(list(product((1.0, -1.0), repeat=size))), radius
            face_group = np.full(2**size, self.model.row_group[0])
        else:
            raise InputError(
                f"node {node} has {size} states; disturbance_norm = 'l1' allows at most {_MAX_L1_STATES}"
            )
        self._faces_of = {g: np.flatnonzero(face_group == g) for g in sorted(set(face_group.tolist()))}

    def cuts(self, before: Floats, after: Floats) -> list[Cut]:
        """`before` holds the states and inputs named by ``model.columns``, `after` the node's next state."""
        model = self.model
        predicted = self._faces @ (model.basis @ before).T  # (faces, slots)
        # The data were rounded when they were made and are rounded again here. Widening by both errors keeps
        # the true α inside, even if w is on its bound or the state is huge.
        size = self._radius + abs(self._faces) @ (model.magnitude @ abs(before) + abs(after))
        rounding = 2 * (model.terms_per_row + len(after) + 4) * _EPS * size
        room = self._radius + rounding - self._faces @ after + predicted[:, 0]
        return [
            Cut(
                self.node,
                g,
                np.column_stack([predicted[f, 1 : 1 + len(model.parameters.get(g, ()))], room[f]]),
            )
            for g, f in self._faces_of.items()
        ]


def apply_cuts(
    polytopes: dict[int, Polytope], cuts: Iterable[Cut], step: int, node: int | None = None
) -> None:
    """Shrink the polytopes in place. If nothing is left, blame `node`, or else the node that made the cut."""
    for cut in cuts:
        try:
            if cut.group != KNOWN:
                with suppress(TooManyVerticesError):  # skipping a cut leaves a larger set, which is safe
                    polytopes[cut.group] = polytopes[cut.group]._cut(cut.rows)
            elif (cut.rows < 0).any():
                raise EmptyPolytopeError
        except EmptyPolytopeError:
            raise InconsistentDataError(step, cut.node if node is None else node) from None


class Estimator:
    """Set-membership inference with all the data in one place, as in Algorithm 1.

    Parameters
    ----------
    system : UncertainSystem
    bounds : Bounds

    Examples
    --------
    >>> from slsbook import Bounds, Parameter, UncertainSystem
    >>> estimator = Estimator(UncertainSystem([Parameter("a", (0, 2), A=[[1]])], B=[[1]]), Bounds(0.5))
    >>> estimator.update(y=[2.0], u=[0.0], y_next=[2.5]).bounds.round(9).tolist()
    [[1.0, 1.5]]
    """

    def __init__(self, system: UncertainSystem, bounds: Bounds) -> None:
        self._groups = Groups(system, bounds.norm)
        self._cutters = [Cutter(self._groups, bounds, node) for node in range(system.nodes)]
        self._polytopes = dict(enumerate(self._groups.prior))
        self._transitions = 0

    @property
    def parameter_set(self) -> ParameterSet:
        """The parameters that explain every transition so far."""
        return ParameterSet(self._groups, self._polytopes)

    def update(self, y: ArrayLike, u: ArrayLike, y_next: ArrayLike) -> ParameterSet:
        """Learn from one transition: the measured state, the input, and the next measured state.

        Raises
        ------
        InconsistentDataError
            If no parameter is left. The set then stays as it was.
        """
        n, m = self._groups.system.n, self._groups.system.m
        before = np.concatenate([validate.array("y", y, (n,)), validate.array("u", u, (m,))])
        after = validate.array("y_next", y_next, (n,))
        polytopes = dict(self._polytopes)
        for cutter in self._cutters:
            cuts = cutter.cuts(before[cutter.model.columns], after[cutter.model.rows])
            apply_cuts(polytopes, cuts, step=self._transitions + 1)
        self._polytopes = polytopes
        self._transitions += 1
        return self.parameter_set
