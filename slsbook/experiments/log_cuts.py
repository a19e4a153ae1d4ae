"""The cuts of a whole log, and the linear programs over them."""

from collections import defaultdict
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from slsbook.control.inference import Cutter
from slsbook.errors import EmptyPolytopeError, InputError, TooManyVerticesError
from slsbook.experiments.log import Log
from slsbook.model.bounds import Bounds
from slsbook.model.parameters import Groups
from slsbook.model.polytope import Polytope
from slsbook.model.system import KNOWN
from slsbook.model.validate import Bools, Floats, Ints

_EPS = float(np.finfo(float).eps)
_ROUNDS = 4
_BATCH = 500  # rows that are cut, or that join a program, at a time


@dataclass(frozen=True, eq=False)
class GroupCuts:
    """Transition t is explained if ``A[t] @ α <= b[t] + bound``, with each row's disturbance bound."""

    prior: Polytope
    A: Floats  # (transitions, rows, parameters)
    b: Floats  # (transitions, rows)
    stated: Floats  # (rows,)

    def disturbances(self, point: Floats) -> Floats:
        return np.maximum((self.A @ point - self.b).max(axis=1), 0)

    def minimax_fit(self) -> Floats:
        """The α of: minimise η subject to A α <= b + η, with α in the prior."""
        return self._fit(self.b, np.zeros(len(self.b), dtype=np.int64), np.ones(1))

    def robust_fit(self) -> tuple[Floats, Bools]:
        """An α that few transitions contradict, and those transitions.

        It minimises the summed excess over the stated bound. Each excess is measured against how much the
        prior could move it, so that one wild value cannot drag the fit far. Later rounds discount what is
        far out already, which lets go of the sound rows that were dragged along.
        """
        reach = (abs(self.A) @ np.ptp(self.prior.bounds, axis=1) + self.stated).max(axis=1)
        reach, excess = np.maximum(reach, np.median(reach) or 1.0), np.zeros(len(self.b))
        for _ in range(_ROUNDS):
            weights = reach.min() / reach / (1 + 1e3 * excess.clip(0))
            point = self._fit(self.b + self.stated, np.arange(len(self.b)), weights)
            excess = (self.A @ point - self.b - self.stated).max(axis=1) / reach
        return point, excess >= min(1e-9, excess.max())

    def _fit(self, b: Floats, slack_of: Ints, weights: Floats) -> Floats:
        """Minimise weights · s subject to A[t] α <= b[t] + s[slack_of[t]], adding rows as they break."""
        centre, widths = self.prior.vertices.mean(axis=0), np.ptp(self.prior.bounds, axis=1)
        size, slack_of = len(centre), np.repeat(slack_of, b.shape[1])
        # The solver's tolerances are absolute, so it gets numbers whose size does not depend on the units.
        A, room = (self.A * widths).reshape(-1, size), (b - self.A @ centre).ravel()
        unit = float(self.stated.max() or np.median(abs(room)) or 1.0)
        unit = max(unit, 1e-12 * abs(A).max())
        fence = self.prior.A * widths
        lengths = np.maximum(abs(fence).max(axis=1), 1e-300)
        fence, fence_room = fence / lengths[:, None], (self.prior.b - self.prior.A @ centre) / lengths
        z, slack, taken = np.zeros(size), np.zeros(len(weights)), np.zeros(len(room), dtype=bool)
        while (excess := np.where(taken, 0, A @ z - room - slack[slack_of])).max() > 0:
            worst = np.argsort(-excess)[: _BATCH + taken.sum()]
            taken[worst[excess[worst] > 0]] = True
            count = int(taken.sum())
            pays = sparse.coo_array(
                (-np.ones(count), (np.arange(count), slack_of[taken])), (count, len(slack))
            )
            solution = _solve(
                np.concatenate([np.zeros(size), weights]),
                sparse.block_array(
                    [[sparse.coo_array(A[taken] / unit), pays], [sparse.coo_array(fence), None]]
                ),
                np.concatenate([room[taken] / unit, fence_room]),
                [(-1, 1)] * size + [(0, None)] * len(slack),
            ).x
            z, slack = solution[:size], solution[size:] * unit
        return np.clip(centre + z * widths, *self.prior.bounds.T)

    def polytope(self) -> tuple[Polytope, bool]:
        """What the cuts leave of the prior, and whether a box has had to stand in for it."""
        A, b = self.A.reshape(-1, self.prior.dimension), (self.b + self.stated).ravel()
        polytope, rows = self.prior, np.column_stack([-A, b])
        try:
            for start in range(0, len(rows), _BATCH):
                polytope = polytope._cut(rows[start : start + _BATCH])
        except TooManyVerticesError:
            A, b = np.vstack([self.prior.A, A]), np.concatenate([self.prior.b, b])
            return Polytope.box(_outer_box(A, b, polytope.bounds)), True
        return polytope, False


def cuts_by_group(groups: Groups, bounds: Bounds, log: Log) -> dict[int, GroupCuts]:
    """The cuts that the controllers would form, widened by what rounding in the log can add to a residual."""
    system, t = groups.system, log.transitions
    values, stated = np.hstack([log.x, log.u]), bounds.per_node(system.nodes)[0]
    parts = defaultdict(list)
    for node in range(system.nodes):
        cutter = Cutter(groups, bounds, node)
        model, faces = cutter.model, cutter._faces
        before, after = np.ix_(t, model.columns), np.ix_(t + 1, model.rows)
        predicted = np.einsum("fr,srt->tfs", faces, model.basis @ values[before].T)
        arithmetic = 2 * (model.terms_per_row + len(model.rows) + 4) * _EPS
        doubt = [log.rounding[at] + arithmetic * abs(values[at]) for at in (before, after)]
        allowance = (doubt[0] @ model.magnitude.T + doubt[1]) @ abs(faces).T
        radius = cutter._radius * (1 + arithmetic) - stated[node]  # what noise adds
        b = radius + allowance - values[after] @ faces.T + predicted[:, :, 0]
        for group, f in cutter._faces_of.items():
            # Rows without a parameter get one that does nothing, so that they need no code of their own.
            size = len(model.parameters.get(group, ()))
            A = -predicted[:, f, 1 : 1 + size] if size else np.zeros((len(t), len(f), 1))
            parts[group].append((A, b[:, f], np.full(len(f), stated[node])))
    return {
        group: GroupCuts(
            Polytope.box([[0, 1]]) if group == KNOWN else groups.prior[group],
            *(np.concatenate(arrays, axis) for arrays, axis in zip(zip(*listed), (1, 1, 0))),
        )
        for group, listed in parts.items()
    }


def _outer_box(A: Floats, b: Floats, box: Floats) -> Floats:
    """A box around {α in `box` : A α <= b}. Each end comes from the multipliers, so it errs outward."""
    may_cut = np.maximum(A * box[:, 0], A * box[:, 1]).sum(axis=1) > b
    A, b, ends = A[may_cut], b[may_cut], []
    for direction in np.vstack([-np.eye(len(box)), np.eye(len(box))]):
        multipliers = np.maximum(-_solve(-direction, A, b, box).ineqlin.marginals, 0)
        rest = direction - multipliers @ A
        error = 1e-13 * (multipliers @ (abs(b) + abs(A) @ abs(box).max(axis=1)))
        ends.append(multipliers @ b + (rest[:, None] * box).max(axis=1).sum() + error)
    low, high = np.maximum(-np.array(ends[: len(box)]), box[:, 0]), np.minimum(ends[len(box) :], box[:, 1])
    if (low > high).any():
        raise EmptyPolytopeError
    return np.column_stack([low, high])


def _solve(cost: Floats, A: Any, b: Floats, bounds: Any) -> Any:
    tolerances = dict.fromkeys(("primal_feasibility_tolerance", "dual_feasibility_tolerance"), 1e-9)
    result = linprog(cost, A, b, bounds=bounds, options=tolerances)
    if result.status == 2:
        raise EmptyPolytopeError("no parameter in the prior satisfies the cuts")
    if not result.success:
        raise InputError(f"the log's values span too many orders of magnitude to fit ({result.message})")
    return result
