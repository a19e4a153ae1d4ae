"""A primal-dual interior-point method (Mehrotra's) for bounds on sums of norms.

A bound Σ_blocks max_lines Σ_entries |f| <= t, at each vertex, stands for the linear rows

    ±f <= a,     Σ_entries a <= b,     Σ_blocks b <= t.

A general solver carries the thousands of helpers a and b through every Newton step. Here they are eliminated
in closed form, as resistors in series and in parallel are, which leaves one small dense system in x.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import linalg

from slsbook.model.validate import Bools, Floats

_MAX_ITERATIONS = 150
_TOLERANCE = 1e-9
_ACCEPTABLE = 1e-7  # if rounding stops the progress first


@dataclass(frozen=True)
class NormBound:
    """f[block, line, entry, vertex] = (offset[block] + gain @ x[the block's window]) @ points[vertex]."""

    offset: Floats  # (blocks, lines, entries, slots)
    gain: Floats  # (lines, entries, slots, window)
    stride: int  # from one block's window of x to the next one's
    points: Floats  # (vertices, slots)
    limit: float | None  # t; None stands for the last entry of x, which is minimised


class _Rows:
    """The rows of one bound, with their slacks and multipliers in the order +f, −f, lines, sums."""

    def __init__(self, bound: NormBound, size: int) -> None:
        self.bound, self.size = bound, size
        blocks, lines, entries, _ = bound.offset.shape
        self._windows = np.arange(blocks)[:, None] * bound.stride + np.arange(bound.gain.shape[-1])
        self._gain = bound.gain.reshape(-1, bound.gain.shape[-1])
        self._objective = float(bound.limit is None)
        self.a = abs(bound.offset @ bound.points.T) + 1 / (blocks * entries)
        self.b = self.a.sum(axis=2).max(axis=1) + 1 / blocks
        self._shapes = [self.a.shape, self.a.shape, (blocks, lines, len(bound.points)), (len(bound.points),)]
        self._ends = np.cumsum([np.prod(shape) for shape in self._shapes])
        shares = [2 * lines, 2 * lines, lines, 1]  # these multipliers balance every a and b
        self.first_multipliers = np.repeat(1 / np.array(shares), np.diff(self._ends, prepend=0)) / len(
            bound.points
        )

    def _parts(self, flat: Floats) -> list[Floats]:
        return [part.reshape(shape) for part, shape in zip(np.split(flat, self._ends[:-1]), self._shapes)]

    def _affine(self, x: Floats) -> Floats:
        return (x[self._windows] @ self._gain.T).reshape(self.bound.offset.shape)

    def _at_vertices(self, affine: Floats) -> Floats:
        return (affine.reshape(-1, affine.shape[-1]) @ self.bound.points.T).reshape(self.a.shape)

    @staticmethod
    def _left_sides(f: Floats, a: Floats, b: Floats, t: float) -> Floats:
        return np.concatenate([f - a, -f - a, a.sum(axis=2) - b[:, None], b.sum(axis=0) - t], axis=None)

    def excess(self, x: Floats) -> Floats:
        t = x[-1] if self.bound.limit is None else self.bound.limit
        return self._left_sides(self._at_vertices(self.bound.offset + self._affine(x)), self.a, self.b, t)

    def _gradient(self, on_entries: Floats, on_sums: Floats) -> Floats:
        by_slot = on_entries.reshape(-1, len(on_sums)) @ self.bound.points
        by_window = by_slot.reshape(len(self._windows), -1) @ self._gain
        gradient = np.bincount(self._windows.ravel(), by_window.ravel(), self.size).astype(float)
        gradient[-1] -= self._objective * on_sums.sum()
        return gradient

    def force(self, multipliers: Floats) -> Floats:
        plus, minus, _, sums = self._parts(multipliers)
        return self._gradient(plus - minus, sums)

    def add_curvature(self, weights: Floats, hessian: Floats) -> None:
        """Fix the rows' weights (multiplier over slack) for this step, and add what is left once a and b are gone."""
        self._plus, self._minus, on_lines, on_sums = self._parts(weights)
        self._give = 1 / (self._plus + self._minus)
        self._sign = (self._plus - self._minus) * self._give
        self._entry = 4 * self._plus * self._minus * self._give
        self._line = 1 / (1 / on_lines + self._give.sum(axis=2))
        self._block = self._line.sum(axis=1)
        self._sum = 1 / (1 / on_sums + (1 / self._block).sum(axis=0))

        points, gain = self.bound.points, self.bound.gain
        lines, entries, slots, width = gain.shape
        outer = (points[:, :, None] * points[:, None]).reshape(len(points), -1)
        top = np.zeros((len(points), self.size))
        top[:, -1] = -self._objective
        for block, start in enumerate(self._windows[:, 0]):
            window = slice(start, start + width)
            curvature = (self._entry[block] @ outer).reshape(lines, entries, slots, slots)
            hessian[window, window] += self._gain.T @ (curvature @ gain).reshape(-1, width)
            signed = (self._sign[block][:, :, None] * points.T).reshape(lines, -1, len(points))
            slopes = signed.transpose(0, 2, 1) @ gain.reshape(lines, -1, width)
            mean = np.einsum("lv,lvw->vw", self._line[block] / self._block[block], slopes)
            slopes -= mean  # centred before it is squared, which would cancel every digit
            slopes *= np.sqrt(self._line[block])[..., None]
            spread = slopes.reshape(-1, width)
            hessian[window, window] += spread.T @ spread
            top[:, window] += mean
        top *= np.sqrt(self._sum)[:, None]
        hessian += top.T @ top

    def aim(self, shifts: Floats) -> None:
        """The step will minimise the objective plus Σ weight × (change of the row + shift)² / 2."""
        plus, minus, self._line_shift, self._sum_shift = self._parts(shifts)
        self._lift = (self._plus * plus + self._minus * minus) * self._give
        self._tilt = (plus - minus) / 2

    def respond(self, dx: Floats | None) -> Floats:
        """Settle a and b for a step in x, and give the force that the rows then exert on x."""
        self._df: Any = 0.0 if dx is None else self._at_vertices(self._affine(dx))
        self._dt = 0.0 if dx is None else self._objective * dx[-1]
        self._rise = self._sign * self._df + self._lift
        lines = self._rise.sum(axis=2) + self._line_shift
        self._mean = (self._line * lines).sum(axis=1) / self._block
        self._y_sums = self._sum * (self._mean.sum(axis=0) + self._sum_shift - self._dt)
        self._y_lines = self._line * (lines - (self._mean - self._y_sums / self._block)[:, None])
        self._y_entries = self._sign * self._y_lines[:, :, None] + self._entry * (self._df + self._tilt)
        return self._gradient(self._y_entries, self._y_sums)

    def step(self) -> tuple[Floats, Floats]:
        """For the last response: the change of each row's left side, and each row's new multiplier."""
        both = self._y_lines[:, :, None]
        self.da, self.db = self._rise - both * self._give, self._mean - self._y_sums / self._block
        parts = [(both + self._y_entries) / 2, (both - self._y_entries) / 2, self._y_lines, self._y_sums]
        return self._left_sides(self._df, self.da, self.db, self._dt), np.concatenate(parts, axis=None)


def minimise(bounds: list[NormBound], free: Bools) -> Floats | None:
    """Minimise the last entry of x. Entries that are not `free` stay zero. Gives None if it does not converge."""
    groups = [_Rows(bound, len(free)) for bound in bounds]
    x, objective = np.zeros(len(free)), np.arange(len(free)) == len(free) - 1
    x[-1] = 1 + max(rows.b.sum(axis=0).max() for rows in groups if rows.bound.limit is None)
    splits = np.cumsum([len(rows.first_multipliers) for rows in groups])[:-1]
    y = np.concatenate([rows.first_multipliers for rows in groups])
    excess = np.concatenate([rows.excess(x) for rows in groups])
    slack = np.where(excess < -1e-6, -excess, 1.0)
    best, least_error = None, _ACCEPTABLE

    def newton(shifts: Floats, refine: bool) -> tuple[Floats, Floats, Floats]:
        for rows, part in zip(groups, np.split(shifts, splits)):
            rows.aim(part)
        dx, force = np.zeros(len(x)), objective + sum(rows.respond(None) for rows in groups)
        for _ in range(1 + refine):
            dx[free] -= linalg.cho_solve(factor, force[free], check_finite=False)
            force = objective + sum(rows.respond(dx) for rows in groups)
        change, multipliers = map(np.concatenate, zip(*(rows.step() for rows in groups)))
        return dx, -infeasibility - change, multipliers - y

    for _ in range(_MAX_ITERATIONS):
        infeasibility, gap = np.concatenate([rows.excess(x) for rows in groups]) + slack, slack @ y
        force = objective + sum(rows.force(part) for rows, part in zip(groups, np.split(y, splits)))
        error = max(gap / (1 + abs(x[-1])), abs(infeasibility).max(), abs(force[free]).max() / 10)
        if error < least_error:
            best, least_error = x.copy(), error
        if not error > _TOLERANCE or (best is not None and error > 10 * least_error):
            break

        hessian = np.zeros((len(x), len(x)))
        for rows, weights in zip(groups, np.split(y / slack, splits)):
            rows.add_curvature(weights, hessian)
        hessian = hessian[free][:, free]
        np.fill_diagonal(hessian, hessian.diagonal() * (1 + 1e-14) + 1e-12)
        try:
            factor = linalg.cho_factor(hessian, check_finite=False)
        except linalg.LinAlgError:
            break
        _, ds, dy = newton(infeasibility, refine=False)
        centring = ((slack + _reach(slack, ds) * ds) @ (y + _reach(y, dy) * dy) / gap) ** 3
        dx, ds, dy = newton(infeasibility + (centring * gap / len(y) - ds * dy) / y, refine=error < 1e-4)
        primal, dual = 0.995 * _reach(slack, ds), 0.995 * _reach(y, dy)
        x, slack, y = x + primal * dx, slack + primal * ds, y + dual * dy
        for rows in groups:
            rows.a, rows.b = rows.a + primal * rows.da, rows.b + primal * rows.db
    return best


def _reach(values: Floats, change: Floats) -> float:
    """The longest step, up to 1, that keeps positive values positive."""
    return -1 / min(float((change / values).min()), -1)
