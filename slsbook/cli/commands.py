"""The commands. Each docstring is that command's line of help; matplotlib is imported late, as it is slow."""

import itertools
import os
import sys
import warnings
from argparse import Namespace
from collections import Counter
from collections.abc import Iterator
from concurrent.futures import Executor
from contextlib import contextmanager, nullcontext
from pathlib import Path
from typing import Any

import numpy as np
from tqdm import tqdm

from slsbook.errors import InconsistentDataError, InputError, RunInterrupted
from slsbook.extras import sweeps
from slsbook.extras.assessment.assessment import assess
from slsbook.extras.dispatch import check_run, load_run, simulate
from slsbook.extras.executors import dask_cluster, local_processes
from slsbook.extras.interop.export import export_run
from slsbook.extras.logs import inference as log_inference
from slsbook.extras.logs.file import read_log
from slsbook.model import validate
from slsbook.model.progress import shown
from slsbook.model.words import number_of
from slsbook.simulation.examples import EXAMPLES, SIZED_EXAMPLES, example, is_example
from slsbook.simulation.files import check_writable, printable, within
from slsbook.simulation.run import Run
from slsbook.simulation.run_file import is_run_file, save_run
from slsbook.simulation.scenario import Scenario
from slsbook.simulation.scenario_file import load_scenario, save_scenario, write_template

FAILED = 1


def new(arguments: Namespace) -> int:
    """write a commented scenario to edit"""
    write_template(arguments.file)
    print(f"Wrote {arguments.file}. Edit it, then try `slsbook check` and `slsbook run` on it.")
    return 0


def check(arguments: Namespace) -> int:
    """say what a scenario can certify, or check a run against the theorems and exit 1 on a violation"""
    if not is_run_file(arguments.file):
        with shown("checking the scenario"):
            summary = assess(_changed(arguments.file, arguments)).summary()
        print(summary)
        return 0
    if arguments.set:
        raise InputError("--set changes a scenario, and this is a run")
    with shown("checking the run"):
        stored = load_run(arguments.file)
        reports = check_run(stored)
        holds = all(report.holds for report in reports)
        # The summary repeats what the run claims, which a violation voids.
        summary = stored.summary() if holds else "The run violates its guarantees."
    print(summary, *reports, sep="\n\n")
    return 0 if holds else FAILED


def run(arguments: Namespace) -> int:
    """simulate a scenario"""
    scenario, out = _changed(arguments.scenario, arguments), arguments.out
    if out:
        _check_output(out, arguments.scenario)
    try:
        with _executor(arguments, arguments.workers) as executor:
            result = simulate(scenario, progress=True, executor=executor)
    except (InconsistentDataError, RunInterrupted) as stop:
        if stop.run.steps:
            names = (Path(f"{stop.run.status}-run-{number}.npz") for number in itertools.count(1))
            _report(stop.run, out or next(name for name in names if not name.exists()))
        raise
    _report(result, out)
    return 0


def sweep(arguments: Namespace) -> int:
    """simulate over seeds and a grid of settings; the same command resumes"""
    scenario, grid, table = _scenario(arguments.scenario), _settings(arguments), arguments.out / sweeps.TABLE
    seeds = arguments.seeds and itertools.chain(*arguments.seeds)
    options = {"seeds": seeds, "grid": grid, "workers": arguments.workers}
    try:
        with _executor(arguments) as executor:
            rows = sweeps.sweep(scenario, arguments.out, executor=executor, progress=True, **options)
    except KeyboardInterrupt:
        raise KeyboardInterrupt("interrupted; finished runs are kept, and the same command resumes") from None
    counts = ", ".join(f"{n} {status}" for status, n in Counter(row["status"] for row in rows).items())
    certified = sum(row["certified_from"] is not None for row in rows)
    print(f"{number_of(len(rows), 'run')}: {counts}; {certified} certified\nSaved {table}")
    failed = [row for row in rows if row["status"] == "failed"]
    for row in failed[:5]:
        which = ", ".join(f"{key}={row[key]}" for key in (*grid, "seed"))
        print(printable(f"failed: {which}: {row['message']}"))
    return FAILED if failed else 0


def plot(arguments: Namespace) -> int:
    """draw the standard figures of a run"""
    stored = load_run(arguments.file)
    from slsbook.views.standard import save_run_figures

    folder = arguments.out or arguments.file.with_name(f"{arguments.file.stem}-figures")
    return _saved(*save_run_figures(stored, folder, arguments.format))


def export(arguments: Namespace) -> int:
    """write a run as CSV or for MATLAB"""
    stored, out = load_run(arguments.file), arguments.out or arguments.file.with_suffix(".csv")
    if not arguments.out and out.exists():  # it may be a log of the same name
        raise InputError(f"{out} exists already; to replace it, name it with --out")
    _check_output(out, arguments.file)
    export_run(stored, out)
    return _saved(out)


def infer(arguments: Namespace) -> int:
    """bound the parameters and the disturbance from logged states and inputs"""
    scenario = _changed(arguments.scenario, arguments)
    keys = ("states", "inputs", "measured", "time", "period", "every", "sheet", "exact")
    with shown("reading the log"):
        log = read_log(arguments.log, scenario.system, **{key: getattr(arguments, key) for key in keys})
    out, save = arguments.out or Path(f"{arguments.log.stem}-inference.png"), arguments.save
    _check_output(out, arguments.scenario, arguments.log)
    if save:
        if save.suffix.lower() != ".toml":
            raise InputError(f"--save writes a scenario, so its name must end in .toml, unlike {save}")
        with within("--save: "):
            check_writable(save)
        _check_output(save, arguments.scenario, arguments.log, option="--save")
    from slsbook.views.inference import picture_path, save_inference_figure

    path = picture_path(out)
    with shown("inferring"):
        inference = log_inference.infer(scenario, log)
    print(inference)
    save_inference_figure(inference, path)
    _saved(path)
    if not inference.consistent:
        raise InputError(inference.complaint())
    if save:
        narrowed, remarks = inference.narrowed(), [f"The prior is what {arguments.log.name} leaves."]
        if arguments.period or arguments.every:  # nothing else in the file says how long a step is
            step = (
                f"{arguments.period:g} on its clock" if arguments.period else f"{arguments.every} of its rows"
            )
            remarks.append(f"One step is {step}.")
        if not np.array_equal(narrowed.alpha, scenario.alpha):
            remarks.append("The values, which only a simulation uses, are its centre and not the truth.")
        save_scenario(narrowed, save, comment="\n".join([*remarks, *inference.warnings]))
        print(f"Saved {save}.", *remarks)
    return 0


def figures(arguments: Namespace) -> int:
    """compute and draw the paper's three figures"""
    from slsbook.views.paper import save_paper_figures

    return _saved(*save_paper_figures(arguments.out, progress=True))


def _scenario(name: str) -> Scenario:
    if is_example(name) and not Path(name).is_file():
        return example(name)
    if name.replace("-", "").isalnum() and not os.path.exists(name):
        hint = validate.suggestion(name, EXAMPLES + SIZED_EXAMPLES)
        raise InputError(f"{name} is no file and no example; {hint}")
    return load_scenario(name)


def _settings(arguments: Namespace) -> dict[str, list[Any]]:
    named = [(key, [value]) for key in ("steps", "seed") if (value := vars(arguments).get(key)) is not None]
    settings: dict[str, list[Any]] = {}
    for key, values in named + arguments.set:
        if key in settings:
            raise InputError(f"{key} is set twice")
        if key in ("system", "network", "controller", "simulation"):
            raise InputError(f"{key} is a section; set one of its keys, such as horizon=6")
        settings[key] = values
    return settings


def _changed(name: str, arguments: Namespace) -> Scenario:
    settings = _settings(arguments)
    for key in (key for key, values in settings.items() if len(values) != 1):
        raise InputError(
            f"--set {key} takes one value here; write an array in brackets, or use `slsbook sweep`"
        )
    scenario = _scenario(name)
    return scenario.replace(**{key: values[0] for key, values in settings.items()}) if settings else scenario


@contextmanager
def _executor(arguments: Namespace, workers: int | None = None) -> Iterator[Executor | None]:
    """The cluster, or so many local processes, or none. A warning is one line, clear of the progress bar."""
    if arguments.scheduler is not None and arguments.workers is not None:
        raise InputError("give --workers or --scheduler, not both")
    local = nullcontext() if workers is None else local_processes(workers)
    with warnings.catch_warnings():
        warnings.showwarning = lambda message, *_, **__: tqdm.write(f"slsbook: {message}", sys.stderr)
        with local if arguments.scheduler is None else dask_cluster(arguments.scheduler) as executor:
            yield executor


def _check_output(out: Path, *sources: str | Path, option: str = "--out") -> None:
    check_writable(out)
    for source in sources:
        if out.exists() and os.path.exists(source) and out.samefile(source):
            raise InputError(f"{option} {out} would overwrite the input {source}")


def _report(result: Run, out: Path | None) -> None:
    try:
        if out:  # first, so that a closed terminal cannot lose it
            save_run(result, out)
    finally:
        with shown("summing up"):
            summary = result.summary()
        print(summary)
    if result.steps and (limits := result.limits()) and result.certified_from is not None:
        print(f"  {limits}".replace("this design", "the last design"))
    if out:
        print(f"Saved {number_of(result.steps, 'step')} to {out}")


def _saved(*paths: Path) -> int:
    print(*(f"Saved {path}" for path in paths), sep="\n")
    return 0
