"""Run files: NumPy archives that load without pickle, format 1."""

import io
import zipfile
import zlib
from typing import Any

import numpy as np

from slsbook.errors import InputError
from slsbook.experiments.files import PathLike, atomic_write, read_bytes
from slsbook.experiments.history import SetHistory
from slsbook.experiments.run import STATUSES, Run
from slsbook.experiments.scenario_file import check_format, parse_scenario, scenario_text
from slsbook.model import validate

FORMAT = 1
_ARRAYS = ("x", "u", "w", "v", "delta", "best_margin", "margin", "limited", "solve_failed")


def save_run(run: Run, path: PathLike) -> None:
    """Write a run with its whole scenario. A failed write leaves an existing file as it was."""
    arrays: dict[str, Any] = {key: getattr(run, key) for key in (*_ARRAYS, "mu", "status", "message")}
    arrays |= {f"set_{key}": getattr(run._sets, key) for key in ("slots", "index", "sizes", "numbers")}
    scenario = np.frombuffer(scenario_text(run.scenario).encode(), dtype=np.uint8)
    with atomic_write(path) as file:
        np.savez_compressed(file, format=FORMAT, scenario=scenario, designs=run._designs, **arrays)


def load_run(path: PathLike) -> Run:
    """Read a run file. Nothing in it is executed or unpickled.

    Raises
    ------
    InputError
        If the file is missing, truncated, damaged or of a newer format.
    """
    data = read_bytes(path)
    if not data.startswith(b"PK"):
        raise InputError(f"{path} is {'not a run file' if data else 'empty'}; `slsbook run --out` writes one")
    try:
        with np.load(io.BytesIO(data), allow_pickle=False) as archive:
            arrays = {key: np.asarray(archive[key]) for key in archive.files}
    except (
        zipfile.BadZipFile,
        zlib.error,
        EOFError,
        OSError,
        ValueError,
        RuntimeError,
        MemoryError,
    ) as error:
        raise InputError(f"{path} is truncated or damaged ({error})") from None
    try:
        return _run(arrays)
    except KeyError as error:
        raise InputError(f"{path} is not a whole run file: it has no {error}") from None
    except (InputError, UnicodeDecodeError) as error:
        raise InputError(f"{path}: {error}") from None


def _run(arrays: dict[str, Any]) -> Run:
    check_format(arrays["format"].tolist(), FORMAT)
    scenario = parse_scenario(arrays["scenario"].tobytes().decode())
    columns, n, m = scenario._columns(), scenario.system.n, scenario.system.m
    steps = len(validate.array("x", arrays["x"], (None, n)))
    signals = []
    for key, width in zip(_ARRAYS, (n, m, n, n, n, *[len(columns)] * 4)):
        flags = key in ("limited", "solve_failed")
        if flags and arrays[key].dtype != bool:
            raise InputError(f"{key} must hold true and false only")
        values = validate.array(key, arrays[key].view(np.uint8) if flags else arrays[key], (steps, width))
        signals.append(values > 0 if flags else values)
    designs = validate.array(
        "designs", arrays["designs"], (steps, sum(column.idle.size for column in columns))
    )
    status = validate.choice("status", arrays["status"].tolist(), STATUSES)
    sets = _sets(arrays, steps, len(columns), [len(group) for group in scenario._groups.parameters])
    return Run(scenario, *signals, status, str(arrays["message"]), designs, sets)  # type: ignore[call-arg, arg-type]


def _sets(arrays: dict[str, Any], steps: int, nodes: int, dimensions: list[int]) -> SetHistory:
    numbers = validate.array("set_numbers", arrays["set_numbers"], (None,))
    sizes = validate.indices("set_sizes", arrays["set_sizes"], len(numbers) + 1, (None, 3))
    slots = validate.indices("set_slots", arrays["set_slots"], max(nodes, len(dimensions)), (None, 2))
    index = validate.indices("set_index", arrays["set_index"], len(sizes), (steps, len(slots)))
    sets = SetHistory(slots, index, sizes, numbers)
    if (
        (slots >= [nodes, len(dimensions)]).any()
        or (np.diff(slots[:, 0]) < 0).any()
        or not sizes.all()
        or sets.lengths.sum() != len(numbers)
        or (sizes[index, 0] != np.array(dimensions, dtype=int)[slots[:, 1]]).any()
    ):
        raise InputError("the stored polytopes do not fit the scenario")
    return sets
