"""The ``slsbook`` command: argument parsing and printing only."""

import argparse
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import NoReturn

from slsbook.errors import InconsistentDataError, InputError, RunInterrupted
from slsbook.experiments.audit import check_run
from slsbook.experiments.examples import EXAMPLES, SIZED_EXAMPLES, example, is_example
from slsbook.experiments.files import check_writable
from slsbook.experiments.run import Run
from slsbook.experiments.run_file import load_run, save_run
from slsbook.experiments.scenario import Scenario
from slsbook.experiments.scenario_file import load_scenario
from slsbook.experiments.simulate import simulate
from slsbook.model import validate

VIOLATED, BAD_INPUT, INTERRUPTED = 1, 2, 130


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message} (see `{self.prog} --help`)")


def main(argv: Sequence[str] | None = None) -> int:
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")  # not every console has Greek letters
    try:
        arguments = _parser().parse_args(argv)
        return int(arguments.command(arguments))
    except InputError as error:
        print(f"slsbook: {error}", file=sys.stderr)
        return BAD_INPUT
    except KeyboardInterrupt as interrupt:
        print(f"slsbook: {str(interrupt) or 'interrupted'}", file=sys.stderr)
        return INTERRUPTED


def _parser() -> argparse.ArgumentParser:
    parser = _Parser(prog="slsbook", description="Robust adaptive control by System Level Synthesis.")
    commands = parser.add_subparsers(required=True, metavar="COMMAND")
    examples = ", ".join(EXAMPLES + SIZED_EXAMPLES)

    run = commands.add_parser("run", help="simulate a scenario")
    run.add_argument("scenario", metavar="SCENARIO", help=f"a TOML file, or an example such as {examples}")
    run.add_argument("--out", metavar="RUN.npz", type=Path, help="where to save the run")
    run.add_argument("--steps", metavar="N", type=int, help="in place of the scenario's")
    run.add_argument("--seed", metavar="N", type=int, help="in place of the scenario's")
    run.set_defaults(command=_run)

    check = commands.add_parser("check", help="check a run against the theorems; exit 1 on a violation")
    check.add_argument("file", metavar="RUN.npz")
    check.set_defaults(command=_check)

    figures = commands.add_parser("figures", help="compute and draw the paper's three figures")
    figures.add_argument("--out", metavar="DIR", type=Path, default=Path("figures"), help="default: figures")
    figures.set_defaults(command=_figures)
    return parser


def _scenario(name: str) -> Scenario:
    if is_example(name) and not Path(name).is_file():
        return example(name)
    if not Path(name).exists() and not Path(name).suffix:
        raise InputError(
            f"{name} is no file and no example; {validate.suggestion(name, EXAMPLES + SIZED_EXAMPLES)}"
        )
    return load_scenario(name)


def _run(arguments: argparse.Namespace) -> int:
    changes = {key: value for key in ("steps", "seed") if (value := getattr(arguments, key)) is not None}
    scenario, out = _scenario(arguments.scenario).replace(**changes), arguments.out
    if out:
        check_writable(out)
        if out.exists() and Path(arguments.scenario).exists() and out.samefile(arguments.scenario):
            raise InputError(f"--out {out} would overwrite the scenario")
    try:
        run = simulate(scenario, progress=True)
    except (InconsistentDataError, RunInterrupted) as stop:
        if stop.run.steps:
            _report(stop.run, out or _unused_name(f"{stop.run.status}-run"))
        raise
    _report(run, out)
    return 0


def _unused_name(stem: str) -> Path:
    names = (Path(f"{stem}-{number}.npz") for number in range(1, sys.maxsize))
    return next(name for name in names if not name.exists())


def _report(run: Run, out: Path | None) -> None:
    print(run.summary())
    if out:
        save_run(run, out)
        print(f"Saved {run.steps} steps to {out}")


def _check(arguments: argparse.Namespace) -> int:
    run = load_run(arguments.file)
    reports = check_run(run)
    print(run.summary(), *reports, sep="\n\n")
    return 0 if all(report.holds for report in reports) else VIOLATED


def _figures(arguments: argparse.Namespace) -> int:
    from slsbook.views.paper import save_paper_figures  # matplotlib is slow to import

    for path in save_paper_figures(arguments.out, progress=True):
        print(f"Saved {path}")
    return 0
