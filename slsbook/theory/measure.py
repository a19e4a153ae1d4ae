"""Measure, in one pass over the columns, every quantity that Theorems 1 and 2 speak of."""

import numpy as np

from slsbook.model.column import envelope_margin
from slsbook.model.response import block_norm_sum
from slsbook.model.validate import Floats
from slsbook.theory.evidence import Evidence, Trace


def margins(evidence: Evidence, trace: Trace, plant: Floats | None = None) -> Floats:
    """One column's margin at each step."""
    norms = block_norm_sum(trace.residuals(plant), trace.row_node, evidence.norm)
    return norms.sum(axis=1) if evidence.decay is None else envelope_margin(norms, evidence.decay)


def _largest(values: Floats) -> Floats:
    return abs(values).reshape(len(values), -1).max(axis=1, initial=0)


class Measurements:
    """Each ``*_scale`` is the size of the numbers that were added up, which sets their rounding error."""

    def __init__(self, evidence: Evidence) -> None:
        e, (steps, n) = evidence, evidence.x.shape
        per_node = np.zeros((7, steps, e.nodes))
        self.margin, self.margin_scale, self.adaptation, self.adaptation_scale = per_node[:4]
        self.not_identity, self.outside_region, self.too_early = per_node[4:]
        self.gain_R, self.gain_M = np.zeros((2, steps, e.horizon))  # the norms of the design in effect
        self.slowest: list[int] = []
        output, output_scale = np.zeros((2, steps, len(e.node_of)))

        for i, trace in enumerate(e.traces()):
            self._measure_column(e, i, trace)
            applied = trace.in_effect()
            output[:, trace.entries] += trace.convolve(applied, e.delta, 1)
            output_scale[:, trace.entries] += trace.convolve(abs(applied), abs(e.delta), 1)
            for gain, rows in ((self.gain_R, slice(trace.states)), (self.gain_M, slice(trace.states, None))):
                np.maximum(
                    gain, block_norm_sum(applied[:, :, rows], trace.entry_node[rows], e.norm), out=gain
                )

        self.controller_error = _largest(output - np.hstack([e.x + e.v, e.u]))
        self.controller_scale = _largest(output_scale) + _largest(e.x)
        signals = np.hstack([e.x, e.u])
        noise = np.hstack([e.v, np.zeros(e.u.shape)])
        self.plant_error, self.plant_scale, self.w_hat = np.zeros((3, steps))
        for t, plant in enumerate(e.plants[:-1], start=1):
            self.plant_error[t] = abs(e.x[t] - plant @ signals[t - 1] - e.w[t - 1]).max()
            self.plant_scale[t] = (abs(plant) @ abs(signals[t - 1]) + abs(e.w[t - 1])).max()
            self.w_hat[t] = e.size(e.v[t] - plant @ noise[t - 1] + e.w[t - 1])
        self.signal_scale = n * np.maximum(self.plant_scale, self.controller_scale)

    def _measure_column(self, e: Evidence, i: int, trace: Trace) -> None:
        designs, reach = trace.designs, 1 + abs(trace.plant).sum(axis=2).max()
        self.slowest.append(trace.slowest)
        self.margin[:, i] = margins(e, trace)
        self.margin_scale[:, i] = _largest(designs) * reach * (1 if e.decay is None else 1 / e.decay.min())
        errors = block_norm_sum(trace.switching_errors(e.delta)[..., None], trace.row_node, e.norm)
        self.adaptation[:, i] = errors.max(axis=1) * (trace.slowest + 1)
        change, size = abs(trace.change()), abs(e.delta)
        products = sum(trace.convolve(change, size, shift) for shift in range(1, trace.slowest + 2))
        self.adaptation_scale[:, i] = reach * np.sum(products, axis=1)
        identity = trace.entries[: trace.states, None] == trace.own
        self.not_identity[:, i] = _largest(designs[:, 0, : trace.states] - identity)
        self.outside_region[:, i] = _largest(designs[:, :, ~trace.in_region])
        self.too_early[:, i] = _largest(designs[:, np.arange(e.horizon)[:, None] < trace.delays])
