"""The Sphinx extension: pages get their outputs from our cache, and the book its own MathJax.

MyST-NB renders the outputs. Left to execute too, it would need a kernel for each {eval} in every build.
"""

import copy
import shutil
from importlib.resources import files
from pathlib import Path
from typing import Any

import nbformat
from docutils import nodes
from nbformat import NotebookNode
from sphinx import addnodes
from sphinx.application import Sphinx
from sphinx.environment import BuildEnvironment
from sphinx.util import logging

from . import api
from .built import offer_download
from .cache import CACHE, Cache
from .chapter import BookError, Chapter, is_notebook, page_paths, read_notebook, tags
from .deck import with_timetables
from .execution import filled
from .folding import fold
from .labels import PAPER_NUMBERS, label_names, with_chapter_numbers
from .plain import plain_notebook
from .repository import Repository
from .structure import output_problems

_LOG = logging.getLogger(__name__)
_MATHJAX_PARTS = ("tex-chtml.js", "input/tex/extensions", "output/chtml/fonts/woff-v2")
_EXPLORER_NOTE = (
    ":::{admonition} Try it live\n:class: tip\n"
    "The explorer needs Python behind it, so this page shows only a picture. To move its controls, "
    "{doc}`run the chapter as a notebook </book/reference/rerunning>`.\n:::"
)

_executed: dict[str, NotebookNode] = {}


def read_page(text: str) -> NotebookNode:
    """MyST-NB's reader for Markdown files, some of which `_swap_in_outputs` has turned into JSON."""
    return nbformat.reads(text, 4) if text.startswith('{\n "cells"') else read_notebook(text)


def _every_page(app: Sphinx, env: BuildEnvironment, *changes: set[str]) -> list[str]:
    """Read all pages in every build: Sphinx cannot see that outputs are stale, and warns only once."""
    return sorted(env.found_docs)


def _execute(app: Sphinx, env: BuildEnvironment, docnames: list[str]) -> None:
    paths = {name: Path(env.doc2path(name)) for name in docnames}
    try:
        chapters = {name: Chapter.read(path) for name, path in paths.items() if is_notebook(path)}
        cache = Cache(CACHE, stale_ok=app.config.stale_results_ok)
        results = cache.results(list(chapters.values()), lambda message: print(message, flush=True))
    except BookError as error:
        raise SystemExit(f"error: {error}") from None
    for (name, chapter), result in zip(chapters.items(), results):
        _executed[name] = filled(chapter, result)
        for problem in output_problems(chapter, _executed[name]):
            _LOG.warning(problem)


def _swap_in_outputs(app: Sphinx, docname: str, source: list[str]) -> None:
    if docname not in _executed:
        source[0] = with_chapter_numbers(with_timetables(source[0]))
        return
    notebook = copy.deepcopy(_executed[docname])
    for index, cell in reversed(list(enumerate(notebook.cells))):
        if cell.cell_type == "markdown":
            cell.source = with_chapter_numbers(cell.source)
        if "explorer" in tags(cell):
            notebook.cells.insert(index + 1, nbformat.v4.new_markdown_cell(_EXPLORER_NOTE))
            notebook.metadata.source_map.insert(index + 1, notebook.metadata.source_map[index])
    fold(notebook)
    source[0] = nbformat.writes(notebook)


def _keep_the_papers_numbers(app: Sphinx, env: BuildEnvironment) -> list[str]:
    for kinds in env.toc_fignumbers.values():
        for numbers in kinds.values():
            skipped = 0
            for label, (*chapter, count) in numbers.items():
                skipped += label in PAPER_NUMBERS
                numbers[label] = (
                    (PAPER_NUMBERS[label],) if label in PAPER_NUMBERS else (*chapter, count - skipped)
                )
    return []


def _offer_notebook(app: Sphinx, page: str, template: str, context: dict[str, Any], doctree: Any) -> None:
    if page in _executed:
        context["ipynb_source"] = f"{page}.ipynb"


def _read_repository(app: Sphinx) -> None:
    try:
        app.env.repository = Repository.configured(Path(app.srcdir))
    except BookError as error:
        raise SystemExit(f"error: {error}") from None


def _add_buttons(app: Sphinx, page: str, template: str, context: dict[str, Any], doctree: Any) -> None:
    if app.env.repository:
        notebook = f"_sources/{page}.ipynb" if page in _executed else None
        context["header_buttons"][:0] = app.env.repository.header_buttons(notebook)


def _is_type_annotation(app: Sphinx, domain: Any, node: nodes.Element) -> bool | None:
    """Silence the unresolved names of types, which mostly belong to other packages."""
    ancestor = node
    while ancestor is not None and node.get("refdomain") == "py":
        if isinstance(ancestor, addnodes.desc_signature | nodes.field_list):
            return True
        ancestor = ancestor.parent
    return None


def _finish(app: Sphinx, error: Exception | None) -> None:
    if error is not None or app.builder.format != "html":
        return
    out = Path(app.outdir)
    _copy_mathjax(out / "_static" / "mathjax")
    # This script adds 1.5 MB to every page, to redraw icons that the theme's font already draws.
    (out / "_static" / "scripts" / "fontawesome.js").write_text("")
    names = label_names([*page_paths(), *(Path(app.env.doc2path(name)) for name in _executed)])
    for name, notebook in _executed.items():
        plain = plain_notebook(notebook, names)
        if app.env.repository:
            extras = Chapter.read(Path(app.env.doc2path(name))).extras
            plain.cells.insert(1, app.env.repository.install_cell(extras))
        nbformat.write(plain, path := out / "_sources" / f"{name}.ipynb")
        offer_download(path)


def _copy_mathjax(target: Path) -> None:
    mathjax = Path(str(files("mathjax"))) / "static" / "mathjax"
    target.mkdir(parents=True, exist_ok=True)
    shutil.copy(mathjax / "LICENSE", target)
    for part in _MATHJAX_PARTS:
        if (mathjax / "es5" / part).is_dir():
            shutil.copytree(mathjax / "es5" / part, target / part, dirs_exist_ok=True)
        else:
            shutil.copy(mathjax / "es5" / part, target / part)


def setup(app: Sphinx) -> dict[str, Any]:
    app.add_config_value("stale_results_ok", False, "env")
    app.connect("builder-inited", _read_repository)
    app.connect("env-get-outdated", _every_page)
    app.connect("env-before-read-docs", _execute)
    app.connect("source-read", _swap_in_outputs)
    app.connect("env-get-updated", _keep_the_papers_numbers, priority=900)  # after Sphinx has numbered
    api.connect(app)
    app.connect("html-page-context", _offer_notebook, priority=100)
    app.connect("html-page-context", _add_buttons, priority=900)  # after the theme has made its own
    app.connect("warn-missing-reference", _is_type_annotation)
    app.connect("build-finished", _finish)
    return {"parallel_read_safe": False}
