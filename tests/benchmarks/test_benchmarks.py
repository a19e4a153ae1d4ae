"""The benchmarks compare like with like. Nothing here is timed."""

import nominal
import numpy as np
import pytest
import replay
import turns

import slsbook as sls


def test_a_replay_holds_both_stages_and_finds_equal_optima():
    result = replay.replay(sls.chain(2).with_uncertainty(0.05).replace(steps=2, horizon=2))
    assert result["programs"] == 2 * 2 * 2 and result["gap"] < 1e-6


def test_the_whole_program_is_the_one_that_nominal_h2_solves():
    plant = sls.chain(8).plant
    assert nominal.whole(*plant) == pytest.approx(nominal.by_columns(*plant), rel=1e-7)


def test_turns_step_through_the_run_that_simulate_makes_and_then_start_over():
    run, steps = sls.simulate(sls.example("chain-3-own")), turns._endless_steps("chain-3-own")
    for _ in range(2):
        np.testing.assert_array_equal([next(steps) for _ in range(run.steps)], run.u)
