"""The API page: a summary table for each section, and fields that describe several names at once."""

import re
from typing import Any

from docutils import nodes
from sphinx import addnodes
from sphinx.application import Sphinx

_BLOCK = re.compile(r"^\.\. currentmodule:: \S+\n(?=(.*?)^```)", re.MULTILINE | re.DOTALL)
_ENTRY = re.compile(r"^\.\. auto\w+:: (\w+)", re.MULTILINE)
_GROUP = re.compile(r"\w+(, \w+)+(?= : |$)")
# Sphinx reads "x, w, v" as the name v with the type "x, w,", so the names travel as one word.
_JOINER = "\N{MIDDLE DOT}"


def _add_summaries(app: Sphinx, docname: str, source: list[str]) -> None:
    def with_table(block: re.Match[str]) -> str:
        names = "".join(f"   {name}\n" for name in _ENTRY.findall(block[1]))
        return f"{block[0]}.. autosummary::\n   :nosignatures:\n\n{names}\n"

    if docname == "book/reference/api":
        source[0] = _BLOCK.sub(with_table, source[0])


def _join_groups(app: Sphinx, what: str, name: str, obj: Any, options: Any, lines: list[str]) -> None:
    section = ""
    for index, line in enumerate(lines):
        if set(line) == {"-"}:
            section = lines[index - 1]
        elif section in ("Parameters", "Attributes") and (group := _GROUP.match(line)):
            lines[index] = group[0].replace(", ", _JOINER) + line[group.end() :]


def _part_groups(app: Sphinx, doctree: nodes.document) -> None:
    for name in doctree.findall(addnodes.literal_strong):
        if _JOINER in name.astext():
            name[:] = [nodes.Text(name.astext().replace(_JOINER, ", "))]


def _is_tuple_field(app: Sphinx, what: str, name: str, member: Any, skip: bool, options: Any) -> bool | None:
    """A named tuple's docstring describes its fields. Their own says only "Alias for field number 0"."""
    return True if str(getattr(member, "__doc__", "")).startswith("Alias for field") else None


def connect(app: Sphinx) -> None:
    app.connect("source-read", _add_summaries)
    app.connect("autodoc-process-docstring", _join_groups, priority=100)  # before napoleon
    app.connect("autodoc-skip-member", _is_tuple_field)
    app.connect("doctree-read", _part_groups)
