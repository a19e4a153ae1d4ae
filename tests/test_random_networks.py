"""What must hold on every network."""

from itertools import pairwise

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st
from random_networks import identity_error, random_loop, random_scenario

import slsbook as sls

seeds = given(st.integers(0, 2**32))
quick = settings(max_examples=40, deadline=None, derandomize=True, database=None)


@quick
@seeds
def test_a_run_keeps_every_promise(seed):
    scenario = random_scenario(seed)
    run = sls.simulate(scenario)

    for node in range(scenario.system.nodes):
        sets = [run.parameter_set(t, node) for t in range(run.steps)]
        assert all(held.contains(scenario.alpha) for held in sets)
        for earlier, later in pairwise(sets):
            for (_, outer), (_, inner) in zip(earlier.factors, later.factors):
                assert all(outer.contains(vertex) for vertex in inner.vertices)

    assert (run.margin[1:] <= np.maximum(run.margin[:-1], scenario.controller.lambda_star) + 1e-12).all()
    assert (run.best_margin <= run.margin + 1e-7).all()
    assert (run.mu <= run.margin.max(axis=1) + 1e-9).all()
    for report in sls.check_run(run):
        assert report.holds, report
        assert report.certified_from == run.certified_from
    assert identity_error(run.loop()) < 1e-13


@quick
@seeds
def test_the_nodes_together_are_the_dense_delayed_controller(seed):
    run = sls.simulate(random_scenario(seed, steps=6))
    loop = run.loop()
    owners = {"state_nodes": loop.state_nodes, "input_nodes": loop.input_nodes}
    replay = sls.closed_loop(
        loop.A, loop.B, loop.R, loop.M, run.x[0], run.w, run.v, delays=loop.delays, **owners
    )
    for name in ("x", "u", "delta"):
        np.testing.assert_allclose(getattr(replay, name), getattr(run, name), rtol=1e-9, atol=1e-9)


@quick
@seeds
def test_the_identity_and_both_theorems_hold_for_any_responses(seed):
    loop = random_loop(seed)
    assert identity_error(loop) < 1e-13
    for norm in ("l1", "linf"):
        for report in (sls.check_theorem1(loop, norm=norm), sls.check_theorem2(loop, norm=norm)):
            assert report.holds, report
