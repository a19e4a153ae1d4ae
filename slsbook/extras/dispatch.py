"""Where a setting or an argument chooses between the paper's method and an extra.

``method`` knows nothing of priced control, rivals, the printed variant or executors.
They are chosen here.
"""

import inspect
import warnings
from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from dataclasses import replace
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from slsbook.errors import InputError
from slsbook.extras.operating_point import operating_point_for
from slsbook.extras.priced.controller import PricedController
from slsbook.extras.priced.run import PricedRun
from slsbook.extras.printed.designer import PrintedDesigner, with_printed_mask
from slsbook.extras.printed.theorem import check_printed
from slsbook.extras.rivals import RIVALS, FittingNode
from slsbook.extras.workers import ExecutorLost, finished
from slsbook.method import theorems
from slsbook.method.algorithm1 import Algorithm1
from slsbook.method.algorithm2 import Algorithm2, Node
from slsbook.method.controller import Controller
from slsbook.method.measure import Measurements
from slsbook.method.proposition1 import Plants
from slsbook.method.redesign import Designer, MakeDesigner
from slsbook.model.bounds import Bounds
from slsbook.model.local import Vertices
from slsbook.model.messages import Message
from slsbook.model.network import NetworkSettings
from slsbook.model.progress import counted, shown
from slsbook.model.record import Checkable
from slsbook.model.report import Report
from slsbook.model.settings import ControllerSettings
from slsbook.model.system import UncertainSystem
from slsbook.model.validate import Floats
from slsbook.simulation.files import PathLike
from slsbook.simulation.plant import Plant
from slsbook.simulation.reported import reported_numbers
from slsbook.simulation.run import Run
from slsbook.simulation.run_file import read_run
from slsbook.simulation.scenario import Scenario
from slsbook.simulation.simulator import close_loop

_BATCHES = 32  # enough to keep the workers busy, few enough that sending them costs little


def designer_for(settings: ControllerSettings) -> MakeDesigner:
    return RIVALS.get(settings.strategy, PrintedDesigner if settings.adaptation == "printed" else Designer)


class CentralController(Algorithm1):
    """Algorithm 1, robust adaptive control without delays.

    With (R_t, M_t) the design of step t, the control law is::

        δ_t = y_t − Σ_{k=1..T−1} R_t(k + 1) δ_{t−k}
        u_t = Σ_{k=1..T} M_t(k) δ_{t+1−k}

    Parameters
    ----------
    system : UncertainSystem
    bounds : Bounds
    settings : ControllerSettings, optional
        Its `algorithm` and `rho` are not used.

    Examples
    --------
    >>> from slsbook import Bounds, Parameter, UncertainSystem
    >>> system = UncertainSystem([Parameter("a", (1.0, 1.5), A=[[1]])], B=[[1]])
    >>> controller = CentralController(system, Bounds(0.1))
    >>> controller.step([2.0]).round(6), controller.best_margin.round(6), controller.margin.round(6)
    (array([-1.1]), array([0.25]), array([0.95]))
    """

    def __init__(
        self, system: UncertainSystem, bounds: Bounds, settings: ControllerSettings | None = None
    ) -> None:
        settings = settings or ControllerSettings("central")
        super().__init__(system, bounds, settings, designer_for(settings))
        self._find_point = operating_point_for(self._groups, bounds, settings, None)


class DlarController(Algorithm2):
    """Algorithm 2, in which every node learns and designs for itself and talks to others with delays.

    With its rows of the latest design that has arrived from each node j, node i's control law is::

        δ^i_t = y^i_t − Σ_j Σ_{k=1..T−1} R^{i←j}(k + 1) δ^j_{t−k}
        u^i_t = Σ_j Σ_{k=0..T−1} M^{i←j}(k + 1) δ^j_{t−k}

    Parameters
    ----------
    system : UncertainSystem
        Each input may drive only the node that owns it; nodes that were not named are merged to that end.
    bounds : Bounds
    settings : ControllerSettings, optional
        Its `algorithm` is not used.
    network : NetworkSettings, optional
    executor : concurrent.futures.Executor, optional
        Solves the nodes' programs in parallel. The result is the same as without it. If it breaks, or its
        Dask cluster is lost or has no workers, the controller warns and goes on in this process.
    on_message : callable, optional
        Called with every :class:`Message` that one node sends to another.

    Examples
    --------
    >>> from slsbook import example
    >>> known = example("paper-known")
    >>> controller = DlarController(known.system, Bounds(0.5))
    >>> controller.step([0, 3, 3, 3, 0]).shape, controller.best_margin.round(2)
    ((2,), array([0.11, 0.33, 0.  , 0.13, 0.04]))
    """

    def __init__(
        self,
        system: UncertainSystem,
        bounds: Bounds,
        settings: ControllerSettings | None = None,
        network: NetworkSettings | None = None,
        *,
        executor: Executor | None = None,
        on_message: Callable[[Message], object] | None = None,
    ) -> None:
        settings, network = settings or ControllerSettings(), network or NetworkSettings()
        node = FittingNode if settings.strategy == "least-squares" else Node
        super().__init__(system, bounds, settings, network, on_message, designer_for(settings), node)
        self._find_point = operating_point_for(self._groups, self._bounds, settings, self._links)
        self._executor = executor

    def _design(self) -> None:
        if self._executor is None:
            return super()._design()
        jobs = [
            (node.designer, node.designer.space.vertices(node.polytopes), node.past) for node in self._nodes
        ]
        size = -(-len(jobs) // _BATCHES)
        batches, done = [jobs[i : i + size] for i in range(0, len(jobs), size)], {}
        try:
            for index, future in finished(self._executor, _redesign, [(batch,) for batch in batches]):
                done[index] = future.result()
        except ExecutorLost as loss:  # a lost job was a copy, or never began
            warnings.warn(f"{loss}; the run goes on in this process", stacklevel=3)
            self._executor = None
        designers = (
            designer for i, batch in enumerate(batches) for designer in done.get(i) or _redesign(batch)
        )
        for node, designer in zip(self._nodes, designers):
            node.designer = designer


def _redesign(jobs: Sequence[tuple[Designer, Vertices, Floats]]) -> list[Designer]:
    for designer, vertices, past in jobs:
        designer.redesign(vertices, past)
    return [designer for designer, _, _ in jobs]


def make_controller(scenario: Scenario, executor: Executor | None = None) -> Controller:
    """The scenario's controller, to step from a loop of your own. It is not told the true parameters."""
    system, bounds, settings = scenario.system, scenario.simulation.bounds, scenario.controller
    if settings.algorithm == "priced":
        return _priced(scenario)
    if settings.algorithm == "central":
        return CentralController(system, bounds, settings)
    return DlarController(system, bounds, settings, scenario.network, executor=executor)


def first_margins(scenario: Scenario, *, printed_mask: bool = False) -> Floats:
    """The smallest margin that each node can certify on the prior alone. Algorithm 1 has one.

    Under priced control they are taken at the first prices, which a search finds. Better ones may exist.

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
    if scenario.controller.algorithm == "priced":
        if printed_mask:
            raise InputError(
                "printed_mask belongs to Algorithm 2, and this scenario has algorithm = 'priced'"
            )
        return np.array([designer.least_margin() for designer in _priced(scenario).designers])
    settings, prior = scenario.controller, dict(enumerate(scenario.groups.prior))
    spaces = map(with_printed_mask, scenario.spaces) if printed_mask else scenario.spaces
    designer, cost = designer_for(replace(settings, strategy="paper")), settings.cost(scenario.system)
    each = counted(list(spaces), "first margin")
    return np.array([designer(space, settings, cost).first_margin(space.vertices(prior)) for space in each])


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
    if scenario.controller.algorithm != "priced":
        return close_loop(scenario, partial(make_controller, scenario, executor), progress)
    Plant(scenario)  # refuses what it lacks, before the search for prices
    with shown("starting", progress):
        controller = _priced(scenario)
    return close_loop(scenario.replace(horizon=controller.horizon), lambda: controller, progress, PricedRun)


def _priced(scenario: Scenario) -> PricedController:
    return PricedController(
        scenario.system, scenario.simulation.bounds, scenario.controller, scenario.network
    )


def load_run(path: PathLike) -> Run:
    """Read a run file. Nothing in it is executed or unpickled.

    Raises
    ------
    InputError
        If the file is missing, truncated, damaged or of a newer format.
    """
    return read_run(path, lambda scenario: PricedRun if scenario.controller.algorithm == "priced" else Run)


def check_run(run: Run) -> list[Report]:
    """The reports of the theorem behind the run's algorithm and, for the paper's two, of Lemma 1.

    Nothing in a run file is taken on trust. Its vertices are found anew from its inequalities, and its
    first programs are solved again, so the check takes about as long as the run did.
    """
    if isinstance(run, PricedRun):
        return [run.report(with_vertices=True)]
    record = run.as_record()
    reported = reported_numbers(run, designer_for(run.scenario.controller))
    return theorems.check_record(replace(record, premises=lambda: [*record.premises(), *reported]))


def check_theorem2(
    record: Checkable,
    *,
    margin: ArrayLike | None = None,
    adaptation_margin: float | None = None,
    disturbance_bound: float | None = None,
    vertices: Plants | None = None,
    norm: str | None = None,
    rho: float | None = None,
    regions: Sequence[Sequence[int]] | None = None,
    printed: bool = False,
) -> Report:
    given = theorems.network_record(
        record, margin, adaptation_margin, disturbance_bound, vertices, norm, rho, regions
    )
    return check_printed(given) if printed else theorems.theorem2(given, Measurements(given))


check_theorem2.__doc__ = f"""{inspect.getdoc(theorems.check_theorem2)}
printed : bool
    Check the theorem as the paper prints it, with m₁ = m₂ = m. That never certifies anything.
"""
