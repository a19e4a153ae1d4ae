"""The argument that Theorems 1 and 2 share: the conditions give a recursion, and Lemma 1 gives the bounds."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from slsbook.model.column import is_contraction
from slsbook.model.response import block_norm_sum
from slsbook.model.validate import Floats
from slsbook.theory.evidence import Evidence, covered_steps
from slsbook.theory.lemma1 import describe_bound, lemma1_bound, recent_maximum, rounded_up
from slsbook.theory.measure import Measurements
from slsbook.theory.report import Condition, Report, compare


def loop_conditions(e: Evidence, measured: Measurements) -> list[Condition]:
    """That the record is one of this plant under this controller, with disturbances as promised."""
    conditions = [
        compare("plant", "x⁺ = A x + B u + w", measured.plant_error, 0, scale=measured.plant_scale),
        compare(
            "controller",
            "δ and u follow R and M",
            measured.controller_error,
            0,
            scale=measured.controller_scale,
        ),
        compare("identity", "R(1) = I", measured.not_identity, 0, scale=1),
    ]
    if e.disturbance_bound is not None:
        conditions.append(compare("disturbance", "‖ŵ_t‖ ≤ η̂", measured.w_hat, e.disturbance_bound))
    return conditions


def recursion(
    e: Evidence, measured: Measurements, margin: Floats, eta: float, covered: object = True
) -> Condition:
    """‖δ_{t+1}‖ <= λ_t max_k ‖δ_{t+1−k}‖ + η at the covered steps t."""
    z = e.size(e.delta)
    allowed = np.where(np.asarray(covered), margin * recent_maximum(z, e.horizon) + eta, np.inf)
    limit, scale = np.append(np.inf, allowed[:-1]), recent_maximum(measured.signal_scale, 2)
    return compare("recursion", "‖δ_t‖ ≤ λ max ‖δ_{t−k}‖ + η", z, limit, scale=scale, role="conclusion")


def argue(title: str, e: Evidence, measured: Measurements, own_conditions: list[Condition]) -> Report:
    one_node = e.decay is None
    axes = ("step",) if one_node else ("step", "node")
    limited = np.ones(measured.margin.shape, dtype=bool) if e.limited is None else e.limited
    conditions = [*loop_conditions(e, measured), *own_conditions, *e.bounds, *e.premises()]
    if e.margin is not None:
        statement = "Σ_k ‖Δ_k‖ ≤ λ" if one_node else "Σ_j ‖Δ_k^j‖ ≤ c ρ^(k−1)"
        conditions.append(
            compare("margin", statement, measured.margin, e.margin, scale=measured.margin_scale, axes=axes)
        )
    if e.adaptation_margin is not None and limited.any():
        statement = (
            "‖Σ_k (R_{t−1} − R_t)(k+1) δ_{t−k}‖ ≤ m" if one_node else "Σ_j ‖e^j_{s,h}‖ (max d + 1) ≤ m"
        )
        limit, scale = np.where(limited, e.adaptation_margin, np.inf), measured.adaptation_scale
        conditions.append(
            compare("adaptation", statement, measured.adaptation, limit, scale=scale, axes=axes)
        )

    margins = (measured.margin if e.margin is None else e.margin).max(axis=1)
    m = measured.adaptation.max() if e.adaptation_margin is None else e.adaptation_margin
    eta = float((measured.w_hat.max() if e.disturbance_bound is None else e.disturbance_bound) + e.nodes * m)
    promises = {"λ": e.margin, "m": e.adaptation_margin, "η̂": e.disturbance_bound}
    unpromised = [symbol for symbol, promise in promises.items() if promise is None]
    notes = (
        [f"Measured on this record, so valid for it alone: {', '.join(unpromised)}."] if unpromised else []
    )
    margin = float(margins[e.start or 0 :].max())
    if e.start is None:
        notes.append(
            "The design was still changing without the limit that the theorem needs, so no bound applies."
        )
        return Report(title, tuple(conditions), margin, eta, notes=tuple(notes))

    z, scale = e.size(e.delta), np.maximum.accumulate(measured.signal_scale)
    gamma = z.copy()  # before the start, δ is simply what it was
    first = recent_maximum(z, e.horizon)[e.start]
    gamma[e.start :] = lemma1_bound(np.arange(len(z) - e.start), first, margin, eta, e.horizon)
    bounds = [gamma, _through(measured.gain_R, gamma) + e.size(e.v), _through(measured.gain_M, gamma)]
    for bound in bounds:
        bound[: e.start] = np.inf
    u_size = block_norm_sum(e.u[..., None], e.node_of[e.x.shape[1] :], e.norm)
    conditions += [
        recursion(e, measured, margins, eta, covered_steps(limited, measured.slowest)),
        compare("delta bound", "‖δ_t‖ ≤ γ_t", z, bounds[0], scale=scale, role="conclusion"),
        compare(
            "state bound",
            "‖x_t‖ ≤ Σ_k ‖R(k)‖ γ + ‖v_t‖",
            e.size(e.x),
            bounds[1],
            scale=scale,
            role="conclusion",
        ),
        compare("input bound", "‖u_t‖ ≤ Σ_k ‖M(k)‖ γ", u_size, bounds[2], scale=scale, role="conclusion"),
    ]
    sound = all(condition.holds or condition.role == "remark" for condition in conditions)
    if sound:
        x_most, u_most = (rounded_up(bound[e.start :].max()) for bound in bounds[1:])
        notes += [describe_bound("‖δ_t‖", e.start, margin, eta, gamma)]
        notes += [f"On the same steps ‖x_t‖ ≤ {x_most} and ‖u_t‖ ≤ {u_most}."]
    certified_from = e.start if sound and is_contraction(margin) else None
    proven = (e.start, bounds[0], bounds[1], bounds[2], certified_from)
    return Report(title, tuple(conditions), margin, eta, *proven, tuple(notes))


def _through(gains: Floats, gamma: Floats) -> Floats:
    """Σ_k gains_t(k) γ_{t+1−k}."""
    T = gains.shape[1]
    window = sliding_window_view(np.concatenate([np.zeros(T - 1), gamma]), T)[:, ::-1]
    with np.errstate(over="ignore"):
        return (gains * np.where(gains > 0, window, 0)).sum(axis=1)
