"""Rerun a chapter with other values, and save its notebook and figures."""

import ast
import base64
from pathlib import Path
from typing import Any

import nbformat
from nbformat import NotebookNode

from .chapter import BookError, Chapter, figure_options, page_paths, tags
from .execution import FAILED_CLAIM, execute, filled
from .labels import label_names
from .plain import plain_notebook
from .structure import is_slider


def parse_settings(assignments: list[str]) -> dict[str, Any]:
    """Read `name=value` words. A value is a Python literal, or else a string."""
    settings = {}
    for assignment in assignments:
        name, equals, text = assignment.partition("=")
        if not (name and equals and text):
            raise BookError(f"{assignment!r} is not of the form name=value (a value holds no spaces)")
        if name in settings:
            raise BookError(f"{name} is set twice")
        try:
            settings[name] = ast.literal_eval({"true": "True", "false": "False"}.get(text, text))
        except (ValueError, SyntaxError):
            settings[name] = text
    return settings


def rerun(chapter: Chapter, settings: dict[str, Any], out: Path) -> list[Path]:
    """Return the files written: the notebook, then the figures."""
    chapter.check_settings(settings)
    out.mkdir(parents=True, exist_ok=True)
    notebook = filled(chapter, execute(chapter, settings))
    figures = _save_figures(notebook, out)
    if settings:
        after = next(index for index, cell in enumerate(notebook.cells) if "parameters" in tags(cell)) + 1
        source = "\n".join(
            ["# This run's values", *(f"{name} = {value!r}" for name, value in settings.items())]
        )
        notebook.cells.insert(
            after, nbformat.v4.new_code_cell(source, metadata={"tags": ["injected-parameters"]})
        )
    path = out / f"{chapter.name}.ipynb"
    nbformat.write(plain_notebook(notebook, label_names([*page_paths(), chapter.path])), path)
    return [path, *figures]


def failed_claims(notebook: NotebookNode) -> list[str]:
    outputs = [output for cell in notebook.cells if "claims" in tags(cell) for output in cell.outputs]
    lines = [line for output in outputs for line in output.get("text", "").splitlines()]
    return [line for line in lines if line.startswith(FAILED_CLAIM)]


def _save_figures(notebook: NotebookNode, out: Path) -> list[Path]:
    paths = []
    for index, cell in enumerate(notebook.cells):
        for count, output in enumerate(output for output in cell.get("outputs", []) if "data" in output):
            name = figure_options(cell).get("name", f"cell-{index}") + (f"-{count + 1}" if count else "")
            if "image/png" in output.data:
                paths.append(out / f"{name}.png")
                paths[-1].write_bytes(base64.b64decode(output.data["image/png"]))
            elif is_slider(output):
                paths.append(out / f"{name}.html")
                head = f'<!doctype html><meta charset="utf-8"><title>{name}</title>'
                paths[-1].write_text(head + output.data["text/html"], encoding="utf-8")
    return paths
