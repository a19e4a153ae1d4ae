"""Close the loop between a scenario's plant and its controller."""

from concurrent.futures import Executor
from typing import Any

import numpy as np
from tqdm import tqdm

from slsbook.control.central import CentralController
from slsbook.control.controller import Controller
from slsbook.control.designer import Designer
from slsbook.control.dlar import DlarController
from slsbook.errors import InconsistentDataError, InputError, RunInterrupted
from slsbook.experiments.history import SetRecorder
from slsbook.experiments.plant import Plant
from slsbook.experiments.run import Run
from slsbook.experiments.scenario import Scenario
from slsbook.model.validate import Floats

MAX_RUN_SIZE = 500_000_000
"""The most numbers that the designs of one run may hold: 4 GB."""


def make_controller(scenario: Scenario, executor: Executor | None = None) -> Controller:
    """The scenario's controller, to step from a loop of your own. It is not told the true parameters."""
    system, bounds, settings = scenario.system, scenario.simulation.bounds, scenario.controller
    if settings.algorithm == "central":
        return CentralController(system, bounds, settings)
    return DlarController(system, bounds, settings, scenario.network, executor=executor)


def first_margins(scenario: Scenario, *, printed_mask: bool = False) -> Floats:
    """The smallest margin that each node can certify on the prior alone. Algorithm 1 has one.

    Parameters
    ----------
    scenario : Scenario
    printed_mask : bool
        Let M act one step before δ arrives, as the paper prints it. No controller can do that.

    Examples
    --------
    >>> from slsbook import example
    >>> first_margins(example("paper")).round(2)
    array([2.6 , 3.72, 3.91, 3.72, 2.6 ])
    """
    cost, prior = scenario.controller._cost(scenario.system), dict(enumerate(scenario._groups.prior))
    margins = []
    for column in scenario._columns(printed_mask):
        designer = Designer(column, scenario.controller, cost)
        margins.append(designer.first_margin(designer.view(prior)))
    return np.array(margins)


def simulate(scenario: Scenario, *, progress: bool = False, executor: Executor | None = None) -> Run:
    """Run a scenario. If the state diverges, the run stops there and its `status` says so.

    Parameters
    ----------
    scenario : Scenario
    progress : bool
        Show a progress bar.
    executor : concurrent.futures.Executor, optional
        Solves the nodes' programs of Algorithm 2 in parallel. The result is the same as without it.

    Raises
    ------
    InconsistentDataError
        If no parameter explains the data. Its `run` holds the steps before that.
    RunInterrupted
        On Ctrl-C, likewise.

    Examples
    --------
    >>> from slsbook import example
    >>> run = simulate(example("paper-certified").replace(steps=3))
    >>> run.x.shape, run.certified_from
    ((3, 5), 0)
    """
    if not isinstance(scenario, Scenario):
        raise InputError(
            f"simulate takes a Scenario, not {type(scenario).__name__}; see load_scenario and example"
        )
    settings = scenario.simulation
    columns = scenario._columns()
    if (size := settings.steps * sum(column.idle.size for column in columns)) > MAX_RUN_SIZE:
        raise InputError(
            f"the run would hold {size:,} numbers, and the limit is {MAX_RUN_SIZE:,}; lower steps"
        )
    plant, controller = Plant(scenario), make_controller(scenario, executor)
    sets = SetRecorder(controller._knowledge())
    records: list[tuple[Any, ...]] = []  # one append a step, so that Ctrl-C never leaves half of one

    def finish(status: str, message: str = "") -> Run:
        n, m, nodes = scenario.system.n, scenario.system.m, len(columns)
        widths = (n, m, n, n, n, nodes, nodes, nodes, nodes, size // settings.steps)
        x, u, w, v, delta, margin, best, limited, failed, designs = (
            np.array([record[i] for record in records], dtype=float).reshape(len(records), width)
            for i, width in enumerate(widths)
        )
        history = sets.history([record[-1] for record in records])
        return Run(
            scenario,
            x,
            u,
            w,
            v,
            delta,
            best,
            margin,
            limited > 0,
            failed > 0,
            status,
            message,
            designs,
            history,
        )

    try:
        with tqdm(range(settings.steps), disable=not progress, unit="step", leave=False) as steps:
            for t in steps:
                x, v = plant.x, plant.noise()
                if max(abs(x).max(), abs(controller.delta).max()) > settings.divergence_limit:
                    return finish("diverged", f"diverged past {settings.divergence_limit:g} at step {t}")
                u = controller.step(x + v)
                designs, *outcomes = zip(*controller._decisions())
                signals = (x, u, plant.advance(t, u), v, controller.delta, *map(np.array, outcomes))
                records.append(
                    (*signals, np.concatenate(designs, axis=None), sets.record(controller._knowledge()))
                )
    except InconsistentDataError as error:
        error.run = finish("inconsistent", str(error))
        raise
    except KeyboardInterrupt:
        interrupt = RunInterrupted(f"interrupted after {len(records)} steps")
        interrupt.run = finish("interrupted", str(interrupt))
        raise interrupt from None
    return finish("completed")
