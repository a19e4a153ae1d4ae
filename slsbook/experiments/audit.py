"""Hold a run to what its controller promised."""

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from slsbook.model.local import residual_bound
from slsbook.model.response import block_norm_sum
from slsbook.theory import vertices
from slsbook.theory.evidence import Evidence
from slsbook.theory.lemma1 import check_lemma1
from slsbook.theory.report import Condition, Report, compare
from slsbook.theory.theorems import check_theorem1, check_theorem2

if TYPE_CHECKING:
    from slsbook.experiments.run import Run


def check_run(run: "Run") -> list[Report]:
    """The reports of the theorem behind the run's algorithm, and of Lemma 1."""
    check = check_theorem1 if run.scenario.controller.algorithm == "central" else check_theorem2
    return [check(run), check_lemma1(run)]


def evidence(run: "Run") -> Evidence:
    scenario, first = run.scenario, run._columns[0]
    system, norm = scenario.system, scenario.controller.norm
    node_of = np.zeros_like(system._owner) if first.central else system._owner

    # One entry a state, or one a node if the bounds are in the l1 norm, which no other norm exceeds.
    radii = [residual_bound(scenario._groups, scenario.simulation.bounds, j) for j in range(system.nodes)]
    blocks = np.repeat([0 if first.central else j for j in range(system.nodes)], [len(r) for r in radii])
    return Evidence(
        run._traces,
        [system._stacked(scenario.alpha)] * run.steps,
        *(run.x, run.u, run.delta, run.w, run.v),
        node_of=node_of,
        horizon=first.horizon,
        norm=norm,
        decay=None if first.central else first.decay,
        margin=run.margin,
        adaptation_margin=scenario.controller.adaptation_margin,
        disturbance_bound=float(block_norm_sum(np.concatenate(radii)[:, None], blocks, norm)),
        limited=run.limited,
        start=run._start,
        bounds=(within_bounds(run),),
        premises=lambda: [_truth_is_kept(run), _vertex_test(run)],
    )


def within_bounds(run: "Run") -> Condition:
    system, bounds = run.scenario.system, run.scenario.simulation.bounds
    gather = np.add if bounds.norm == "l1" else np.maximum
    by_node = np.zeros((system.nodes, run.steps, 2))
    gather.at(by_node, system.state_nodes, abs(np.stack([run.w.T, run.v.T], axis=2)))
    sizes = by_node.transpose(1, 0, 2)
    return compare(
        "bounds", "w and v keep their bounds", sizes, np.column_stack(bounds.per_node(system.nodes))
    )


def _truth_is_kept(run: "Run") -> Condition:
    sets, groups = run._sets, run.scenario._groups
    outside = np.zeros(run.margin.shape)
    for slot, (node, group) in enumerate(sets.slots.tolist()):
        truth = run.scenario.alpha[groups.parameters[group]]
        stored, step_to_stored = np.unique(sets.index[:, slot], return_inverse=True)
        lost = np.array([not sets.polytope(index).contains(truth) for index in stored])
        outside[:, node] += lost[step_to_stored]
    condition = compare("parameters", "the true α is in every polytope", outside, 0)
    return replace(condition, slack=np.inf if condition.holds else -np.inf)


def _vertex_test(run: "Run") -> Condition:
    def corners(t: int, node: int) -> dict[int, np.ndarray]:
        held = run.scenario._groups.prior
        learned = run._sets.at(t, node)
        return {g: learned.get(g, held[g]).vertices for g in run._columns[node].model.parameters}

    worst = np.zeros(run.margin.shape)
    for node, (column, designs) in enumerate(zip(run._columns, run._column_designs)):
        worst[:, node] = [column.margin(design, corners(t, node)) for t, design in enumerate(designs)]
    test = compare("vertices", vertices.STATEMENT, worst, run.margin, scale=1)
    if test.holds or test.step is None or test.node is None:
        return test
    column, design = run._columns[test.node], run._column_designs[test.node][test.step]
    vertex = vertices.worst_vertex(column, design, corners(test.step, test.node))
    names, parameters = run.scenario.system.names, column.model.parameters
    return replace(
        test, vertex={names[s]: z for g in vertex for s, z in zip(parameters[g], vertex[g].tolist())}
    )


def summary(run: "Run") -> str:
    scenario = run.scenario
    title = "".join(c if c.isprintable() else " " for c in scenario.name)
    algorithm = 1 if scenario.controller.algorithm == "central" else 2
    lines = [f"{title}: {run.steps} steps of Algorithm {algorithm}, seed {scenario.simulation.seed}"]
    if (strategy := scenario.controller.strategy) != "paper":
        lines.append(f"strategy:    {strategy}, which is not the paper's")
    if run.message:
        lines.append(f"stopped:     {run.message}")
    if run.steps:
        first, last = run.margin[[0, -1]].max(axis=1)
        best = f" (best possible {run.best_margin[-1].max():.4g})" * (strategy in ("paper", "handover"))
        lines += [
            f"margin:      {first:.4g} at step 0, {last:.4g} at the end{best}",
            f"true margin: μ = {run.mu[0]:.4g} at step 0, {run.mu[-1]:.4g} at the end",
            f"stability:   {_certificate(run)}",
            f"peak state:  {run.peak_state:.4g}",
        ]
    if run.solve_failed.any():
        lines.append(
            f"solver:      no usable answer {run.solve_failed.sum()} times; earlier designs were kept"
        )
    return "\n  ".join(lines)


def _certificate(run: "Run") -> str:
    if run.certified_from is not None:
        return f"certified from step {run.certified_from}"
    if run.status == "inconsistent" or not within_bounds(run).holds:
        return "not certified: the data break the stated bounds"
    settings = run.scenario.controller
    if settings.strategy in ("least-squares", "chasing"):
        return "not certified: this strategy never limits its changes of design"
    if settings.strategy == "paper" and settings.adaptation == "printed":
        return "not certified: the printed adaptation conditions carry no guarantee"
    if run.margin[-1].max() >= 1 - 1e-9:
        where = f" of node {run.margin[-1].argmax()}" if run.margin.shape[1] > 1 else ""
        return f"not certified: the margin{where} is not below 1"
    return "not certified: unlimited changes of design had not died out when the run ended"
