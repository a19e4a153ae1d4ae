"""Computed values in prose: {eval}`expression` or {eval}`expression:format`.

MyST-NB's own role needs a live kernel for every build, takes no format and cannot stand inside maths.
Ours is evaluated once, with the cells, and replaced in the text before that is parsed.
"""

import ast
import re
from collections.abc import Callable

from nbformat import NotebookNode

_ROLE = re.compile(r"\{eval\}`([^`]+)`")


def with_values(text: str, value_of: Callable[[str], str]) -> str:
    return _ROLE.sub(lambda match: value_of(match[1].replace("\n", " ").strip()), text)


def replace_fields(cell: NotebookNode, value_of: Callable[[str], str]) -> None:
    """Replace each role in a cell's prose, caption and alt text."""
    if cell.cell_type == "markdown":
        cell.source = with_values(cell.source, value_of)
    options = cell.metadata.get("mystnb", {})
    for group, key in (("figure", "caption"), ("image", "alt")):
        if key in options.get(group, {}):
            options[group][key] = with_values(options[group][key], value_of)


def fields(cell: NotebookNode) -> list[str]:
    """What stands between the backticks of each role in a cell."""
    options = cell.metadata.get("mystnb", {})
    texts = [options.get("figure", {}).get("caption", ""), options.get("image", {}).get("alt", "")]
    if cell.cell_type == "markdown":
        texts.append(cell.source)
    return [field.replace("\n", " ").strip() for text in texts for field in _ROLE.findall(text)]


def as_code(field: str) -> str:
    """Python that gives a field's text. A float without a format keeps three digits."""
    try:
        ast.parse(field, mode="eval")
    except SyntaxError:
        expression, colon, spec = field.rpartition(":")
        if colon:
            return f"format(({expression}), {spec!r})"
    return f"(lambda value: format(value, '.3g' if isinstance(value, float) else ''))(({field}))"
