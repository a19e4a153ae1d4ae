"""nominal_h2, column by column, against the same program written whole in cvxpy."""

import time

import cvxpy as cp
import numpy as np
from scipy import sparse

import slsbook as sls

HORIZON, RADIUS = 10, 2


def whole(A, B):
    """Only the entries inside the band are variables."""
    n = len(A)
    band = np.flatnonzero(abs(np.arange(n)[:, None] - np.arange(n)) <= RADIUS)
    place = sparse.csr_array((np.ones(len(band)), (band, np.arange(len(band)))), (n * n, len(band)))
    entries = cp.Variable((2 * HORIZON, len(band)))
    maps = [cp.reshape(place @ row, (n, n), order="C") for row in entries]
    R, M = [*maps[:HORIZON], 0], maps[HORIZON:]
    A, B = sparse.csr_array(A), sparse.csr_array(B)
    dynamics = [R[k + 1] == A @ R[k] + B @ M[k] for k in range(HORIZON)]
    return cp.Problem(cp.Minimize(cp.sum_squares(entries)), [R[0] == np.eye(n), *dynamics]).solve("CLARABEL")


def by_columns(A, B):
    response = sls.nominal_h2(A, B, HORIZON, RADIUS)
    return (response.R**2).sum() + (response.M**2).sum()


def best_time(solve, nodes, repeats):
    plant, times = sls.chain(nodes).plant, []
    for _ in range(repeats):
        start = time.process_time()
        value = solve(*plant)
        times.append(time.process_time() - start)
    return min(times), float(value)


def compare(small, large):
    (ours, value), (theirs, reference) = best_time(by_columns, small, 3), best_time(whole, small, 3)
    result = {"nodes": small, "ours": ours, "cvxpy": theirs, "gap": abs(value - reference)}
    return result | {"large_nodes": large, "large": best_time(by_columns, large, 1)[0]}
