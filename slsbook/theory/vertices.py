"""Proposition 1: a margin that holds at the vertices holds on the whole polytope."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from slsbook.errors import InputError
from slsbook.model import validate
from slsbook.model.column import Column, is_contraction
from slsbook.model.local import Vertices
from slsbook.model.response import Response
from slsbook.model.validate import Floats
from slsbook.theory.evidence import Evidence
from slsbook.theory.measure import margins
from slsbook.theory.report import Report, compare

Plants = Sequence[tuple[ArrayLike, ArrayLike]]
STATEMENT = "the margin holds at every vertex"


def check_vertices(R: ArrayLike, M: ArrayLike, vertices: Plants, margin: float, norm: str = "l1") -> Report:
    """Check that Σ_k ‖Δ_k‖ <= λ for a fixed response at every vertex of a polytope of plants.

    With λ below 1, the response then stabilises any plant that moves about inside the polytope.

    Parameters
    ----------
    R, M : (T, n, n) and (T, m, n) array
    vertices : sequence of (A, B)
    margin : float
    norm : {"l1", "linf"}

    Examples
    --------
    >>> plants = [([[1.0]], [[1.0]]), ([[2.0]], [[1.0]])]
    >>> check_vertices([[[1]]], [[[-1.5]]], plants, margin=0.5).certified
    True
    >>> check_vertices([[[1]]], [[[-1.2]]], plants, margin=0.5)["vertices"].vertex
    1
    """
    response = Response(np.asarray(R), np.asarray(M))
    margin, n = validate.number("margin", margin, 0), response.R.shape[1]
    values = [response.margin(A, B, norm) for A, B in _some(vertices)]
    conditions = (
        compare("identity", "R(1) = I", abs(response.R[0] - np.eye(n)).max(), 0, scale=1),
        compare("vertices", STATEMENT, values, margin, scale=abs(response.R).max(), axes=("vertex",)),
    )
    certified = is_contraction(margin) and all(condition.holds for condition in conditions)
    notes = (f"The largest margin at a vertex is {max(values):.4g}.",)
    return Report("Proposition 1", conditions, margin, certified_from=0 if certified else None, notes=notes)


def _some(vertices: Plants) -> Plants:
    if not len(vertices):
        raise InputError("vertices is empty, and an empty list would pass any test")
    return vertices


def with_listed_vertices(evidence: Evidence, vertices: Plants) -> Evidence:
    """Add the vertex test for a list of dense plants. If no margin was promised, theirs is the promise."""
    n, m = evidence.x.shape[1], evidence.u.shape[1]
    plants = [
        np.hstack([validate.array("A", A, (n, n)), validate.array("B", B, (n, m))])
        for A, B in _some(vertices)
    ]
    values = np.array(
        [
            [margins(evidence, trace, plant[trace.rows][:, trace.entries][None]) for plant in plants]
            for trace in evidence.traces()
        ]
    ).transpose(2, 0, 1)
    if evidence.margin is None:
        return replace(evidence, margin=values.max(axis=2))
    test = compare(
        "vertices", STATEMENT, values, evidence.margin[..., None], scale=1, axes=("step", "node", "vertex")
    )
    return replace(evidence, premises=lambda: [*evidence.premises(), test])


def worst_vertex(column: Column, design: Floats, vertices: Vertices) -> dict[int, Floats]:
    """A vertex of the product at which the margin is largest, found one group at a time."""
    chosen = dict(vertices)
    for group, corners in vertices.items():
        values = [column.margin(design, chosen | {group: corner[None]}) for corner in corners]
        chosen[group] = corners[[int(np.argmax(values))]]
    return {group: corners[0] for group, corners in chosen.items()}
