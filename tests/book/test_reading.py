"""What the build does to a page for its reader: folding, names of links, and pictures of explorers."""

from pathlib import Path

import pytest
from nbformat.v4 import new_code_cell, new_markdown_cell, new_notebook, new_output

from book._tools.chapter import Chapter, chapter_paths, tags
from book._tools.execution import execute
from book._tools.folding import fold, hidden_name_problems
from book._tools.labels import label_names, with_chapter_numbers


def code(source, *cell_tags, prints=""):
    outputs = [new_output("stream", text=prints)] if prints else []
    return new_code_cell(source, metadata={"tags": list(cell_tags)}, outputs=outputs)


def notebook(*cells):
    return new_notebook(cells=list(cells), metadata={"source_map": list(range(len(cells)))})


def test_the_set_up_and_each_run_of_folded_cells_get_one_toggle():
    page = notebook(
        code("seed = 0", "parameters"),
        code("import slsbook\n\nuse_style()\nplant = 1"),
        new_markdown_cell("Text"),
        code("helper = 2", "hide-cell", prints="noise"),
        code("draw()", "hide-input", prints="figure"),
        code("assert helper", "claims"),
    )
    fold(page)
    shown = [c for c in page.cells if c.cell_type == "code" and "remove-cell" not in tags(c)]
    assert [(tags(c), c.source, [o.text for o in c.outputs]) for c in shown] == [
        (["hide-input"], "seed = 0\n\nimport slsbook\n\nuse_style()", []),
        ([], "plant = 1", []),
        (["hide-input"], "helper = 2\n\ndraw()\n\nassert helper", []),
        (["remove-input"], "draw()", ["figure"]),
    ]
    assert len(page.metadata.source_map) == len(page.cells)


@pytest.mark.parametrize(
    ("visible", "found"),
    [
        ("print(decay)", True),
        ("def f():\n    return [decay for _ in 'ab']", True),
        ("decay = 2 * decay", True),
        ("decay += 1", True),
        ("decay = 1\nprint(decay)", False),
        ("def f(decay):\n    return decay", False),
        ("for decay in 'ab':\n    print(decay)", False),
        ("print(np, seed)", False),
    ],
)
def test_a_name_from_folded_code_is_found(visible, found):
    cells = code("seed = 0", "parameters"), code("import numpy as np\ndecay = 1", "hide-input"), code(visible)
    problems = hidden_name_problems(Chapter(Path("page.md"), notebook(*cells)))
    assert problems == ["page.md:2: folded code sets decay"] * found


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("as in\n{doc}`02-sls`.", "as in\n{doc}`chapter 2 <02-sls>`."),
        ("So. {doc}`../10-departures` shows", "So. {doc}`Chapter 10 <../10-departures>` shows"),
        ("a\n````md\nas in {doc}`02-sls`\n````", None),
        ("| a | {doc}`02-sls` |", None),
        ("see {doc}`this <02-sls>` and {doc}`reference/api`", None),
    ],
)
def test_a_link_in_a_sentence_gives_the_chapters_number(text, expected):
    assert with_chapter_numbers(text) == (expected or text)


def test_the_papers_results_keep_their_numbers_and_ours_leave_no_gap():
    names = label_names(chapter_paths())
    assert (names["thm-theorem2"], names["alg-algorithm2-dlar"]) == ("Theorem 2", "Algorithm 2")
    assert names["lem-switching-identity"] == "Lemma 7.1"


def test_the_build_shows_a_picture_of_an_explorer(sample):
    cell = "from slsbook.views.explorers import lemma1_explorer\n\nlemma1_explorer()"
    outputs = execute(sample(("ipywidgets.FloatSlider(rate)", cell)))["outputs"].values()
    pages = [output.get("data", {}).get("text/html", "") for shown in outputs for output in shown]
    (still,) = [page for page in pages if "explorer-still" in page]
    assert "data:image/png" in still and "<input" not in still
