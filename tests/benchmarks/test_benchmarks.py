"""The benchmarks compare like with like. Nothing here is timed."""

import nominal
import pytest
import replay

import slsbook as sls


def test_a_replay_holds_both_stages_and_finds_equal_optima():
    result = replay.replay(sls.chain(2).with_uncertainty(0.05).replace(steps=2, horizon=2))
    assert result["programs"] == 2 * 2 * 2 and result["gap"] < 1e-6


def test_the_whole_program_is_the_one_that_nominal_h2_solves():
    plant = sls.chain(8).plant
    assert nominal.whole(*plant) == pytest.approx(nominal.by_columns(*plant), rel=1e-7)
