"""The standard figures must cope with every kind of run."""

import numpy as np
import pytest
from matplotlib import rc_context
from PIL import Image

import slsbook
from slsbook import ControllerSettings, Parameter, Scenario, SimulationSettings, UncertainSystem
from slsbook.views import save_run_figures

pytestmark = pytest.mark.filterwarnings("error")

NAMES = ["trajectories", "margins", "disturbances", "space-time", "parameters"]


def small(system, alpha, *, name="Small", algorithm="dlar", bound=0.1, steps=6, start=1.0):
    conditions = SimulationSettings(bound, steps=steps, x0=np.full(system.n, start))
    return Scenario(system, alpha, conditions, ControllerSettings(algorithm, horizon=3), name=name)


def two_states_a_node(first="a", second="b", **options):
    coupling = np.eye(4, k=1) + np.eye(4, k=-1)
    parameters = [Parameter(first, (0.2, 0.8), A=np.eye(4)), Parameter(second, (0, 0.2), A=coupling)]
    system = UncertainSystem(parameters, B=np.eye(4)[:, 1:], state_nodes=[0, 0, 1, 1])
    return small(system, [0.5, 0.1], **options)


def flat_prior():
    parameters = [Parameter("a", (0, 0.5), A=[[1]]), Parameter("b", (1, 2), B=[[1]])]
    return small(UncertainSystem(parameters, prior_A=[[0, 1]], prior_b=[1]), [0.3, 1])


KINDS = {
    "one step": lambda: slsbook.example("paper").replace(steps=1),
    "no parameters, at rest": lambda: small(UncertainSystem(A=[[0.5]], B=[[1]]), [], bound=0, start=0),
    "no inputs, diverged": lambda: small(UncertainSystem([Parameter("a", (2, 4), A=[[1]])]), [3], steps=60),
    "two states a node, central": lambda: two_states_a_node(algorithm="central"),
    "no disturbance": lambda: two_states_a_node(bound=0),
    "flat prior": flat_prior,
    "many nodes and parameters": lambda: slsbook.chain(12, shared=False).replace(
        steps=3, horizon=2, radius=1
    ),
}


@pytest.mark.parametrize("kind", KINDS)
def test_every_kind_of_run_is_drawn(kind, tmp_path):
    run = slsbook.simulate(KINDS[kind]())
    assert (run.status == "diverged") == ("diverged" in kind)
    paths = save_run_figures(run, tmp_path / "new" / "folder")
    assert [path.name for path in paths] == [f"{name}.png" for name in NAMES]
    assert sorted(paths[0].parent.iterdir()) == sorted(paths)
    assert len({Image.open(path).tobytes() for path in paths}) == len(NAMES)


def test_names_stay_plain_text(tmp_path):
    scenario = two_states_a_node("_hidden", r"$\bad{$ <b>", name="From $1 to $2\n振\0")
    with rc_context({"svg.fonttype": "none"}):
        picture = save_run_figures(slsbook.simulate(scenario), tmp_path, "svg")[-1].read_text("utf-8")
    assert picture.count("_hidden</text>") == 2  # in the legend and on an axis
    assert picture.count(r"$\bad{$ &lt;b&gt;</text>") == 2
    assert r">From $1 to $2 \u632f\x00</text>" in picture


def test_pdf(chain_run, tmp_path):
    paths = save_run_figures(chain_run, str(tmp_path), "pdf")
    assert [path.read_bytes()[:4] for path in paths] == [b"%PDF"] * len(NAMES)


def test_bad_input_is_refused_before_anything_is_written(chain_run, tmp_path):
    with pytest.raises(slsbook.InputError, match="format cannot be 'jpg'"):
        save_run_figures(chain_run, tmp_path / "out", "jpg")
    with pytest.raises(slsbook.InputError, match="needs a Run, not Scenario"):
        save_run_figures(chain_run.scenario, tmp_path / "out")
    (tmp_path / "parameters.png").mkdir()
    with pytest.raises(slsbook.InputError, match="it is a folder"):
        save_run_figures(chain_run, tmp_path)
    assert [path.name for path in tmp_path.iterdir()] == ["parameters.png"]
