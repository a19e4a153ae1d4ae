import numpy as np
import pytest
from matplotlib.colors import SymLogNorm
from matplotlib.figure import Figure

import slsbook
from slsbook import ControllerSettings, Parameter, Scenario, SimulationSettings, UncertainSystem, views

PLOTS = [getattr(views, name) for name in views.__all__ if name.startswith("plot_")]


def data(ax):
    return np.column_stack([line.get_ydata() for line in ax.lines])


def uncontrolled(a, x0, steps, **options):
    system = UncertainSystem(A=a * np.eye(len(x0)), **options)
    conditions = SimulationSettings(0, steps=steps, x0=x0)
    return slsbook.simulate(Scenario(system, [], conditions, ControllerSettings(horizon=1)))


@pytest.mark.parametrize("plot", PLOTS)
def test_draws_on_the_given_axes_and_refuses_what_is_no_run(plot, chain_run):
    ax = Figure().subplots()
    assert plot(chain_run, ax=ax) is ax
    assert ax.has_data()
    with pytest.raises(slsbook.InputError, match="needs a Run"):
        plot("run.npz")


def test_a_node_keeps_its_number_and_colour(chain_run):
    states, inputs = (views.plot_trajectories(chain_run, signal, count_from=1) for signal in "xu")
    assert np.array_equal(data(states), chain_run.x) and np.array_equal(data(inputs), chain_run.u)
    assert [line.get_label() for line in inputs.lines] == ["$u^{1}$", "$u^{5}$"]
    assert inputs.lines[1].get_color() == states.lines[4].get_color() != states.lines[1].get_color()


def test_many_curves_become_a_band_that_hides_no_extreme():
    ax = views.plot_trajectories(uncontrolled(0.5, [0, 0, 0, 1, 1, 1, 1, 9, -7], 3))
    band = ax.collections[0].get_paths()[0].vertices[:, 1]
    assert (band.min(), band.max()) == (-7, 9)
    assert data(ax).ravel().tolist() == [1, 0.5, 0.25]


def test_only_growth_turns_the_scale_logarithmic():
    growing, decaying = uncontrolled(3, [1], 20), uncontrolled(0.1, [1e6], 20)
    assert views.plot_trajectories(growing).get_yscale() == "symlog"
    assert isinstance(views.plot_space_time(growing).images[0].norm, SymLogNorm)
    assert views.plot_trajectories(decaying).get_yscale() == "linear"


def test_only_a_certified_run_is_called_certified():
    scenario = slsbook.example("paper-known").replace(steps=3)
    for adaptation, verdict in [("always", "certified from step 0"), ("printed", "not certified")]:
        run = slsbook.simulate(scenario.replace(adaptation=adaptation))
        ax = views.plot_margins(run)
        assert [text.get_text() for text in ax.texts] == [verdict]
        assert len(ax.patches) == (adaptation == "always")
        drawn = np.column_stack([line.get_ydata() for line in ax.lines[:6]])
        assert np.array_equal(drawn, np.column_stack([run.margin, run.mu]))


def test_an_exact_design_puts_delta_on_the_disturbance():
    system = UncertainSystem(A=[[0.0]], B=[[1]])
    run = slsbook.simulate(
        Scenario(system, [], SimulationSettings(1, steps=6), ControllerSettings(horizon=2))
    )
    w, delta = (dict(line.get_xydata()) for line in views.plot_disturbances(run, 0).lines)
    assert list(w) == [1, 2, 3, 4, 5]
    assert w == pytest.approx({t: delta[t] for t in w})


def test_the_heat_map_takes_each_nodes_largest_entry_and_loses_no_peak():
    run = uncontrolled(0.5, [1, -4, 2], 300, state_nodes=[0, 0, 1])
    cells = views.plot_space_time(run).images[0].get_array()
    assert cells.shape == (2, 250) and cells[:, 0].tolist() == [4, 2]


def test_the_heat_map_of_inputs_is_blank_where_a_node_has_none(chain_run):
    cells = views.plot_space_time(chain_run, "u").images[0].get_array()
    assert cells.mask.all(axis=1).tolist() == [False, True, True, True, False]


def test_projections_run_from_the_dark_prior_to_the_light_last_set(chain_run):
    patches = views.plot_projection(chain_run, 3, 4, node=2, until=6).patches
    for patch, t in [(patches[0], 0), (patches[-1], 6)]:
        assert np.array_equal(patch.get_xy()[:-1], chain_run.parameter_set(t, 2).projection(3, 4))
    lightness = [np.dot(patch.get_facecolor()[:3], [0.2, 0.7, 0.1]) for patch in patches]
    assert len(patches) > 2 and (np.diff(lightness) > 0).all()


def test_a_long_run_still_shows_its_last_set():
    system = UncertainSystem([Parameter("a", (0, 0.6), A=[[1]]), Parameter("b", (0.5, 1), B=[[1]])])
    scenario = Scenario(system, [0.3, 0.8], SimulationSettings(1, steps=70), ControllerSettings(horizon=1))
    run = slsbook.simulate(scenario)
    last = views.plot_projection(run).patches[-1].get_xy()[:-1]
    assert np.array_equal(last, run.parameter_set(-1).projection(0, 1))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"second": 0}, "two different"),
        ({"first": 5}, "first"),
        ({"node": 5}, "node"),
        ({"until": 8}, "until"),
    ],
)
def test_a_bad_projection_names_its_cause(chain_run, options, message):
    with pytest.raises(slsbook.InputError, match=message):
        views.plot_projection(chain_run, **options)


def test_uncertainty_is_that_of_the_best_informed_node(chain_run):
    boxes = np.array([[chain_run.parameter_bounds(t, node) for node in range(5)] for t in range(8)])
    widths = np.ptp(boxes, axis=3).min(axis=1)
    assert data(views.plot_uncertainty(chain_run)) == pytest.approx(100 * widths / widths[0])
