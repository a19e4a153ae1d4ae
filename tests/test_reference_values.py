"""Optimal values of linear programs on the paper's chain, which any correct implementation gives."""

import numpy as np
import pytest

import slsbook as sls

LOCK_IN = (0.4, 0.8, 0.3, 0.6, -0.6)


@pytest.mark.parametrize(
    ("name", "dlar", "l1", "linf"),
    [
        ("paper-known", [0.1074, 0.3323, 0, 0.1309, 0.0375], 0, 0),
        ("paper-certified", [0.2162, 0.7233, 0.6689, 0.5468, 0.1680], 0.3818, 0.3612),
        ("paper", [2.6038, 3.7177, 3.9080, 3.7177, 2.6038], 1.9878, 2.0),
    ],
)
def test_first_margins(name, dlar, l1, linf):
    scenario = sls.example(name).replace(steps=1)
    for changes, expected in [
        ({}, dlar),
        ({"solver": "cvxpy"}, dlar),
        ({"algorithm": "central"}, [l1]),
        ({"algorithm": "central", "norm": "linf"}, [linf]),
    ]:
        assert sls.first_margins(scenario.replace(**changes)) == pytest.approx(expected, abs=1e-3)
    assert sls.simulate(scenario).best_margin[0] == pytest.approx(dlar, abs=1e-3)


def test_only_radius_two_with_the_causal_mask_gives_the_papers_margin():
    margins = {
        (radius, printed): sls.first_margins(
            sls.example("paper-known").replace(radius=radius), printed_mask=printed
        ).max()
        for radius in (1, 2, 3, 4)
        for printed in (False, True)
    }
    assert [key for key, margin in margins.items() if round(margin, 2) == 0.33] == [(2, False)]
    assert margins[2, True] == pytest.approx(0.2188, abs=1e-3)


def test_spectral_radius():
    radius = abs(np.linalg.eigvals(sls.example("paper").plant[0])).max()
    assert (radius, radius**2) == pytest.approx((1.0243, 1.049), abs=1e-3)


def test_the_published_run_learns_a_stabilising_design():
    run = sls.simulate(sls.example("paper"))
    assert run.mu[0] > 1 > run.mu[run.certified_from :].max()
    assert run.margin[-1] == pytest.approx(0.95, abs=1e-6)
    assert not run.solve_failed.any()
    assert all(report.holds for report in sls.check_run(run))


def test_the_small_prior_is_certified_from_the_start():
    run = sls.simulate(sls.example("paper-certified").replace(steps=12))
    assert run.certified_from == sls.check_theorem2(run).certified_from == 0


def test_lock_in():
    scenario = sls.example("paper").replace(alpha=LOCK_IN, steps=50)
    assert sls.first_margins(scenario.with_uncertainty(0)).max() == pytest.approx(0.79, abs=5e-3)
    locked, free = sls.simulate(scenario), sls.simulate(scenario.replace(adaptation="when-certified"))
    assert locked.peak_state > 1e4 and locked.mu[-1] > 1 and locked.certified_from is None
    assert free.peak_state < 1e3 and free.mu[-1] < 1 and free.certified_from is not None
    assert all(report.holds for run in (locked, free) for report in sls.check_run(run))
