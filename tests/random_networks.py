"""Small random scenarios that between them use every feature of the model."""

import numpy as np

import slsbook as sls


def random_scenario(seed, *, width=None, **changes):
    random = np.random.default_rng(seed)
    nodes = int(random.integers(1, 5))
    state_nodes = random.permutation(np.repeat(np.arange(nodes), random.choice([1, 1, 2], nodes)))
    input_nodes = np.repeat(np.arange(nodes), random.choice([0, 1, 1, 2, 2], nodes))
    n, m = len(state_nodes), len(input_nodes)
    drives = np.eye(nodes, dtype=bool) | (random.random((nodes, nodes)) < 0.35)
    in_A = drives[np.ix_(state_nodes, state_nodes)]
    in_B = state_nodes[:, None] == input_nodes
    width = random.choice([0.02, 0.1, 0.3]) if width is None else width

    parameters, alpha = [], []
    for index in range(int(random.integers(1, 5))):
        # A parameter lives in one row, in one node, or all over the network.
        rows = [
            np.arange(n) == random.integers(n),
            state_nodes == random.integers(nodes),
            random.random(n) < 0.7,
        ]
        rows = rows[random.integers(3)][:, None]
        A = rows * in_A * random.uniform(-1, 1, (n, n)) * (random.random((n, n)) < 0.7)
        B = rows * in_B * random.uniform(-1, 1, (n, m)) * (random.random() < 0.4)
        low = random.uniform(-0.2, 0.1)
        high = low + width * (random.random() < 0.85)
        parameters.append(sls.Parameter(f"p{index}", (low, high), A, B))
        alpha.append(random.choice([low, high, random.uniform(low, high), random.uniform(low, high)]))
    prior = {}
    if random.random() < 0.25:
        row = random.normal(size=(1, len(alpha)))
        prior = {"prior_A": row, "prior_b": row @ alpha + width / 4}
    system = sls.UncertainSystem(
        parameters,
        A=in_A * random.uniform(-0.4, 0.4, (n, n)) + np.diag(random.uniform(0, 0.8, n)),
        B=in_B * random.uniform(0.5, 1.5, (n, m)) * random.choice([-1, 1], (n, m)),
        state_nodes=state_nodes,
        input_nodes=input_nodes,
        **prior,
    )
    return sls.Scenario(
        system,
        alpha,
        sls.SimulationSettings(
            disturbance_bound=random.uniform(0.05, 0.5, nodes),
            noise_bound=random.uniform(0, 0.05, nodes) * (random.random() < 0.5),
            disturbance=str(random.choice(["uniform", "adversarial", "zero"])),
            disturbance_norm=str(random.choice(["l1", "linf"])),
            x0=random.uniform(-5, 5, n),
            steps=8,
            seed=seed,
        ),
        sls.ControllerSettings(
            algorithm=str(random.choice(["dlar", "dlar", "central"])),
            norm=str(random.choice(["l1", "linf"])),
            horizon=int(random.integers(1, 5)),
            rho=random.uniform(0.4, 1),
            lambda_star=random.uniform(0.5, 0.95),
            adaptation=str(random.choice(["always", "when-certified"])),
            adaptation_margin=random.choice([0.05, 1.0]),
        ),
        sls.NetworkSettings(
            delay_per_hop=random.choice([0, 0.5, 1, 1, 2]), radius=int(random.integers(0, 3))
        ),
    ).replace(**changes)


def random_loop(seed, steps=12):
    """Any responses that respect the delays, changing at every step, on a plant that changes too."""
    random = np.random.default_rng(seed)
    nodes, T = int(random.integers(1, 5)), int(random.integers(1, 6))
    state_nodes = np.repeat(np.arange(nodes), random.integers(1, 3, nodes))
    input_nodes = np.repeat(np.arange(nodes), random.integers(0, 3, nodes))
    n, m = len(state_nodes), len(input_nodes)
    delays = random.integers(0, 4, (nodes, nodes)) * (1 - np.eye(nodes, dtype=int))
    age = np.arange(T)[:, None, None]
    R = random.uniform(-0.3, 0.3, (steps, T, n, n)) * (age >= delays[np.ix_(state_nodes, state_nodes)])
    M = random.uniform(-0.3, 0.3, (steps, T, m, n)) * (age >= delays[np.ix_(input_nodes, state_nodes)])
    R[:, 0] = np.eye(n)
    A, B = random.uniform(-0.4, 0.4, (steps, n, n)), random.uniform(-1, 1, (steps, n, m))
    w, v = random.uniform(-1, 1, (2, steps, n))
    owners = {"state_nodes": state_nodes, "input_nodes": input_nodes}
    return sls.closed_loop(A, B, R, M, random.normal(size=n), w, 0.1 * v, delays=delays, **owners)


def identity_error(loop):
    """How far δ is from what the residuals, ŵ and the switching errors add up to, as a share of its size."""
    errors, T, worst = loop.switching_errors, loop.R.shape[1], 0.0
    for t in range(len(loop.x) - 1):
        residual = sls.Response(loop.R[t], loop.M[t]).residual(loop.A[t], loop.B[t])
        total = loop.w[t] + loop.v[t + 1] - loop.A[t] @ loop.v[t]
        total = total - sum(residual[k] @ loop.delta[t - k] for k in range(min(T, t + 1)))
        total = total + sum(
            errors[t - h, :, h + 1].sum(axis=0) for h in range(-1, min(errors.shape[2] - 1, t + 1))
        )
        worst = max(worst, abs(total - loop.delta[t + 1]).max())
    return worst / max(abs(loop.delta).max(), abs(loop.x).max(), abs(loop.u).max(initial=0))
