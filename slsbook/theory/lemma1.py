"""Lemma 1: a sequence that is at most λ times its recent maximum, plus η."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import ArrayLike

from slsbook.errors import InputError
from slsbook.model import validate
from slsbook.model.column import is_contraction
from slsbook.model.validate import Floats
from slsbook.theory.evidence import Checkable
from slsbook.theory.report import Condition, Report, compare


def lemma1_bound(t: ArrayLike, z0: float, margin: float, eta: float, horizon: int) -> Floats:
    """The bound of Lemma 1 on z_t.

    It is λ^(t/T) z_0 + η (1 + λ + ... + λ^(t−1)) for λ < 1, and has λ^t in place of λ^(t/T) otherwise.

    Parameters
    ----------
    t : int or array of int
    z0, margin, eta : float
        z_0, λ and η, all nonnegative.
    horizon : int
        T.

    Examples
    --------
    >>> lemma1_bound([0, 1, 2], z0=4, margin=0.5, eta=1, horizon=1)
    array([4. , 3. , 2.5])
    >>> lemma1_bound([0, 1, 2], z0=4, margin=1, eta=1, horizon=3)
    array([4., 5., 6.])
    """
    steps, T = validate.array("t", t, low=0), validate.integer("horizon", horizon, 1)
    z0, margin, eta = (validate.number(*pair, 0) for pair in (("z0", z0), ("margin", margin), ("eta", eta)))
    with np.errstate(over="ignore"):
        decay = margin ** (steps / T if margin < 1 else steps)
        if margin in (0, 1):
            series = steps if margin else np.minimum(steps, 1)
        else:
            series = np.expm1(steps * np.log(margin)) / (margin - 1)  # accurate next to λ = 1 too
        return np.zeros(steps.shape) + (z0 and z0 * decay) + (eta and eta * series)


def recent_maximum(z: Floats, horizon: int) -> Floats:
    """max(z_t, ..., z_{t−T+1}) for each t, with nothing before step 0."""
    return sliding_window_view(np.concatenate([np.zeros(horizon - 1), z]), horizon).max(axis=1)


def check_lemma1(
    z: ArrayLike | Checkable,
    margin: float | None = None,
    eta: float | None = None,
    horizon: int | None = None,
) -> Report:
    """Check that ``z_t <= λ max(z_{t−1}, ..., z_{t−T}) + η``, and that the bound which follows holds.

    Parameters
    ----------
    z : (steps,) array or Run
        For a run the sequence is ‖δ_t‖, and the other arguments default to those of its theorem.
    margin, eta : float
        λ and η.
    horizon : int
        T.

    Examples
    --------
    >>> check_lemma1([4, 3, 3, 2.5], margin=0.5, eta=1, horizon=2).holds
    True
    >>> check_lemma1([4, 3, 3.5], margin=0.5, eta=1, horizon=2)["recursion"].step
    2
    """
    start: int | None = 0
    bounds: tuple[Condition, ...] = ()
    if isinstance(z, Checkable):
        evidence = z._evidence()
        bounds = evidence.bounds
        start, promised_margin, promised_eta = evidence.promise()
        start = 0 if None not in (margin, eta) else start
        margin, eta = promised_margin if margin is None else margin, promised_eta if eta is None else eta
        z, horizon = evidence.size(evidence.delta), horizon or evidence.horizon
    if margin is None or eta is None or horizon is None:
        raise InputError("check_lemma1 needs margin, eta and horizon for a plain sequence")
    sequence = validate.array("z", z, (None,))
    validate.integer("the length of z", len(sequence), 1)
    if start is None:
        return Report(
            "Lemma 1", (), margin, eta, notes=("The run promises no recursion, so no bound applies.",)
        )

    recent = recent_maximum(sequence, validate.integer("horizon", horizon, 1))
    bound, allowed = np.full((2, len(sequence)), np.inf)
    bound[start:] = lemma1_bound(
        np.arange(len(sequence) - start), max(recent[start], 0), margin, eta, horizon
    )
    allowed[start + 1 :] = margin * recent[start:-1] + eta
    scale = np.maximum.accumulate(abs(sequence))
    conditions = (
        *bounds,
        compare("nonnegative", "z_t ≥ 0", -sequence, 0),
        compare("recursion", "z_t ≤ λ max z_{t−k} + η", sequence, allowed, scale=scale),
        compare("bound", "z_t ≤ γ_t", sequence, bound, scale=scale, role="conclusion"),
    )
    sound = all(condition.holds for condition in conditions)
    notes = (describe_bound("z_t", start, margin, eta, bound),) if sound else ()
    certified_from = start if sound and is_contraction(margin) else None
    return Report(
        "Lemma 1", conditions, margin, eta, start, bound, certified_from=certified_from, notes=notes
    )


def describe_bound(symbol: str, start: int, margin: float, eta: float, bound: Floats) -> str:
    most = rounded_up(bound[start:].max())
    text = f"From step {start}, with λ = {rounded_up(margin)} and η = {rounded_up(eta)}: {symbol} ≤ {most}"
    if is_contraction(margin):
        return f"{text} on these steps; the bound tends to η/(1 − λ) ≤ {rounded_up(eta / (1 - margin))}."
    return f"{text} on these steps. λ is not below 1, so this says nothing about stability."


def rounded_up(value: float) -> str:
    """Four digits, never below the value: a printed bound must be true as it is printed."""
    text = f"{value:.4g}"
    if float(text) >= value * (1 - 1e-12):
        return text
    return f"{float(text) + 10 ** (np.floor(np.log10(value)) - 3):.4g}"
