"""Solve a designer's programs by adding only the vertices that the solution violates."""

from dataclasses import dataclass

import numpy as np

from slsbook.control.highs.lp import TOLERANCE, LinearProgram
from slsbook.control.highs.oracle import Oracle
from slsbook.control.highs.pieces import BUDGET, COST, MARGIN, break_up
from slsbook.control.highs.rows import Rows, Template, spans
from slsbook.control.programs import Situation, Solution, Structure
from slsbook.model.validate import Bools, Floats, Ints

_PATIENCE = 2  # solves for which a vertex that no longer binds stays in the program


@dataclass(frozen=True)
class _Memory:
    """What one stage keeps of its last solve. It is plain data, so a designer can move between processes."""

    solution: Solution
    ceiling: float | None
    pieces: Ints
    points: Floats
    idle_for: Ints
    proof: Bools | None  # the vertices whose multipliers prove it optimal; None if the adaptation limit helps
    basic_columns: Bools
    basic_rows: Bools


class HighsSolver:
    """Minimises the margin or, given a `ceiling` on the margin, the cost. Gives None if the solver fails."""

    def __init__(self, structure: Structure) -> None:
        self.structure = structure
        column, limit = structure.column, structure.limit
        live = np.concatenate([column.free.ravel(), limit.entries.ravel()])
        self._column_of = np.where(live, np.cumsum(live) - 1, -1)
        parts = break_up(structure)
        self._oracle = Oracle(parts, len(live), column.worst_residual.sizes)
        self._template = Template(parts, self._column_of, self._oracle.slots)
        self._bound_of = self._template.bound_of[self._template.constraint_of]  # of each piece
        self._memory: dict[int, _Memory] = {}

    def solve(self, situation: Situation, ceiling: float | None = None) -> Solution | None:
        stage = MARGIN if ceiling is None else COST
        points = self._oracle.points(situation.vertices)
        enforced = np.array([True, situation.limited, stage == COST])
        if (memory := self._memory.pop(stage, None)) is not None:
            nearest = self._nearest(memory, points)
            if self._still_optimal(memory, nearest, situation, ceiling, points):
                self._memory[stage] = memory
                return memory.solution
            if solution := self._solve(situation, ceiling, points, enforced, (memory, nearest)):
                return solution
        return self._solve(situation, ceiling, points, enforced, None)

    def _nearest(self, memory: _Memory, points: Floats) -> Ints:
        """For each remembered vertex, the nearest of today's."""
        gaps = points[self._oracle.table_of[memory.pieces]] - memory.points[:, None]
        return np.einsum("ijk,ijk->ij", gaps, gaps).argmin(axis=1)

    def _still_optimal(
        self, memory: _Memory, nearest: Ints, situation: Situation, ceiling: float | None, points: Floats
    ) -> bool:
        """The last lower bound stands if the vertices that proved it are still there. The last solution
        still meets its margin on the smaller set, so only the adaptation limit can rule it out."""
        if memory.proof is None or memory.ceiling != ceiling:
            return False
        if (points[self._oracle.table_of[memory.pieces], nearest] != memory.points)[memory.proof].any():
            return False
        limit, design = self.structure.limit, memory.solution.design
        echoes = limit.echoes(design, situation.earlier, situation.past)
        worst = self._oracle.piece_values(np.concatenate([design.ravel(), echoes.ravel()]), points).max(
            axis=1
        )
        value = memory.solution.value
        bounds = np.array([value if ceiling is None else ceiling, limit.budget, np.inf])
        return not self._violated(worst, bounds, np.array([True, situation.limited, False])).any()

    def _violated(self, worst: Floats, bounds: Floats, enforced: Bools) -> Bools:
        kind = self._template.bound_of
        excess = self._oracle.constraint_values(worst) - bounds[kind]
        return enforced[kind] & (excess > TOLERANCE * (1 + abs(bounds[kind])))

    def _solve(
        self,
        situation: Situation,
        ceiling: float | None,
        points: Floats,
        enforced: Bools,
        warm: tuple[_Memory, Ints] | None,
    ) -> Solution | None:
        template, oracle, stage = self._template, self._oracle, MARGIN if ceiling is None else COST
        live = self._column_of >= 0
        unchanged = np.zeros(len(live))
        unchanged[: situation.earlier[0].size] = situation.earlier[0].ravel()
        standing = oracle.affine(unchanged)

        pieces = vertices = idle_for = np.empty(0, dtype=np.int64)
        if warm:
            memory, nearest = warm
            keep = np.flatnonzero((memory.idle_for <= _PATIENCE) & enforced[self._bound_of[memory.pieces]])
            pieces, vertices, idle_for = memory.pieces[keep], nearest[keep], memory.idle_for[keep]
        echo_rows = self._echo_rows(situation)
        vertex_rows = template.at(pieces, points[oracle.table_of[pieces], vertices], standing, template.width)
        rows = Rows._make(map(np.concatenate, zip(echo_rows, template.fixed, vertex_rows)))
        first_row = len(rows.upper) - len(vertex_rows.upper)
        lower = np.zeros(template.width + template.helper_count[pieces].sum())
        upper = np.full(len(lower), np.inf)
        lower[: template.first_bound] = -np.inf
        lower[template.first_bound + BUDGET] = upper[template.first_bound + BUDGET] = (
            self.structure.limit.budget
        )
        if ceiling is not None:
            lower[template.first_bound + MARGIN] = upper[template.first_bound + MARGIN] = ceiling
        program = LinearProgram(template.first_bound + stage, lower, upper, rows, len(echo_rows.upper))
        if warm:
            program.start_from(
                _kept(memory.basic_columns, template.width, template.helper_count[memory.pieces], keep),
                _kept(memory.basic_rows, first_row, template.row_count[memory.pieces], keep),
            )

        present = np.zeros((len(self._bound_of), points.shape[1]), dtype=bool)
        present[pieces, vertices] = True
        while True:
            if (x := program.solve()) is None:
                return None
            unknowns = unchanged.copy()
            unknowns[live] += x[: template.first_bound]
            values = oracle.piece_values(unknowns, points)
            worst, culprit = values.max(axis=1), values.argmax(axis=1)
            violated = self._violated(worst, x[template.first_bound : template.first_piece], enforced)
            assumed = x[template.first_piece :][: len(worst)]
            new = np.flatnonzero(violated[template.constraint_of] & (worst > assumed + TOLERANCE / 10))
            new = new[~present[new, culprit[new]]]
            if not len(new):
                break
            present[new, culprit[new]] = True
            rows = template.at(new, points[oracle.table_of[new], culprit[new]], standing, program.width)
            program.add(int(template.helper_count[new].sum()), rows)
            pieces, vertices = np.concatenate([pieces, new]), np.concatenate([vertices, culprit[new]])
            idle_for = np.concatenate([idle_for, np.zeros_like(new)])

        design = unknowns[: situation.earlier[0].size].reshape(situation.earlier[0].shape)
        solution = Solution(design, float(x[template.first_bound + stage]))
        owner = np.repeat(np.arange(len(pieces)), template.row_count[pieces])
        proof = np.bincount(owner, program.duals()[first_row:] != 0, len(pieces)) > 0
        binding = proof | (values[pieces, vertices] >= assumed[pieces] - 1e-7)
        self._memory[stage] = _Memory(
            solution,
            ceiling,
            pieces,
            points[oracle.table_of[pieces], vertices],
            np.where(binding, 0, idle_for + 1),
            None if (self._bound_of[pieces[proof]] == BUDGET).any() else proof,
            *program.basis(),
        )
        return solution

    def _echo_rows(self, situation: Situation) -> Rows:
        """ξ − Σ_k (change of design)(k) δ = the echo of no change, for each echo and entry."""
        limit, free = self.structure.limit, self.structure.column.free
        echo, entry = np.nonzero(limit.entries)
        past = situation.past * situation.limited
        designs = (
            self._column_of[: free.size].reshape(free.shape).transpose(1, 0, 2).reshape(free.shape[1], -1)
        )
        columns = np.column_stack([self._column_of[free.size :][limit.entries.ravel()], designs[entry]])
        values = np.column_stack(
            [np.ones(len(echo)), -limit.weights(past).reshape(len(limit.ages), -1)[echo]]
        )
        used = (columns >= 0) & (values != 0)
        offsets = limit.echoes(situation.earlier[0], situation.earlier, past)[echo, entry]
        return Rows(used.sum(axis=1), columns[used], values[used], offsets)


def _kept(flags: Bools, fixed: int, sizes: Ints, keep: Ints) -> Bools:
    """The first `fixed` flags, and of the spans that follow them those in `keep`."""
    return np.concatenate(
        [flags[:fixed], flags[spans((fixed + np.cumsum(sizes) - sizes)[keep], sizes[keep])[0]]]
    )
