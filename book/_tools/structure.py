"""The conventions of book/reference/contributing.md, as checks that return what is wrong."""

import ast
import re
import sys

from nbformat import NotebookNode

from .chapter import EXTRAS, BookError, Chapter, figure_options, tags

EXERCISES = 3
# What a downloaded notebook can count on: slsbook, what it installs, and the kernel itself.
_IMPORTABLE = sys.stdlib_module_names | {
    *("slsbook", "cdd", "cvxpy", "highspy", "ipywidgets", "matplotlib", "mpl_toolkits"),
    *("numpy", "PIL", "scipy", "tomli_w", "tqdm", "IPython"),
}


def source_problems(chapter: Chapter) -> list[str]:
    problems = _import_problems(chapter) + _extra_problems(chapter)
    try:
        chapter.check_settings(chapter.short_settings)
    except BookError as error:
        problems.append(str(error))
    if "short" not in chapter.notebook.metadata:
        problems.append(f"{chapter.path.name}: the front matter has no `short` settings")
    if chapter.notebook.metadata.get("teaching", True):
        problems += _exercise_problems(chapter)
    return problems


def output_problems(chapter: Chapter, executed: NotebookNode) -> list[str]:
    return [
        f"{chapter.where(index)}: {problem}"
        for index, cell in enumerate(executed.cells)
        if cell.cell_type == "code" and not {"explorer", "remove-cell", "remove-output"} & set(tags(cell))
        for problem in _cell_problems(cell)
    ]


def is_slider(output: NotebookNode) -> bool:
    return 'class="frame-slider"' in output.get("data", {}).get("text/html", "")


def _cell_problems(cell: NotebookNode) -> list[str]:
    shown = [output for output in cell.outputs if "data" in output]
    kinds = {kind for output in shown for kind in output.data}
    options = figure_options(cell)
    problems = []
    if any("jupyter.widget" in kind for kind in kinds):
        problems.append("a widget would be dead on the page: tag its cell `explorer`")
    required = ["name", "caption"] if any(map(is_slider, shown)) else []
    if any(kind.startswith("image/") for kind in kinds):
        required = ["name", "caption", "alt"]
    if missing := [key for key in required if not options.get(key, "").strip()]:
        problems.append(f"the figure has no {' and no '.join(missing)}")
    if "caption" in options and len(shown) != 1:
        problems.append(
            f"a figure cell shows one thing, not {len(shown)}: draw one figure and end with plt.show()"
        )
    elif "caption" in options and kinds == {"text/plain"}:
        problems.append("the cell has a caption but shows only text: was use_style() called?")
    return problems


def _prose(chapter: Chapter) -> str:
    return "\n".join(cell.source for cell in chapter.notebook.cells if cell.cell_type == "markdown")


def _extra_problems(chapter: Chapter) -> list[str]:
    problems = []
    for extra in chapter.extras:
        if extra not in EXTRAS:
            problems.append(f"slsbook has no extra {extra!r}; it has {', '.join(EXTRAS)}")
        elif (command := f'pip install ".[{extra}]"') not in _prose(chapter):
            problems.append(f"it needs the extra {extra!r}, so tell the reader to run `{command}`")
    return [f"{chapter.path.name}: {problem}" for problem in problems]


def _import_problems(chapter: Chapter) -> list[str]:
    importable = _IMPORTABLE | {EXTRAS[extra] for extra in chapter.extras if extra in EXTRAS}
    problems = []
    for index, cell in enumerate(chapter.notebook.cells):
        if cell.cell_type != "code":
            continue
        try:
            nodes = list(ast.walk(ast.parse(cell.source)))
        except SyntaxError as error:
            problems.append(f"{chapter.where(index)}: the cell is not plain Python: {error.msg}")
            continue
        modules = [alias.name for node in nodes if isinstance(node, ast.Import) for alias in node.names]
        modules += [node.module or "." for node in nodes if isinstance(node, ast.ImportFrom)]
        problems += [
            f"{chapter.where(index)}: {module} is not installed with slsbook"
            for module in modules
            if module.split(".")[0] not in importable
        ]
    return problems


def _exercise_problems(chapter: Chapter) -> list[str]:
    prose = _prose(chapter)
    directive = r"^[`:]{{3,}}\{{{}(?:-start)?\}} *(.*)\n((?::[\w-]+:.*\n)*)"
    exercises = re.findall(directive.format("exercise"), prose, re.MULTILINE)
    solutions = dict(re.findall(directive.format("solution"), prose, re.MULTILINE))
    problems = []
    if len(exercises) < EXERCISES:
        problems.append(f"it has {len(exercises)} exercises, not {EXERCISES}")
    for title, options in exercises:
        label = re.search(r":label: *(\S+)", options)
        if label is None:
            problems.append(f"the exercise {title!r} has no label")
        elif label[1] not in solutions:
            problems.append(f"{label[1]} has no solution")
        elif "dropdown" not in solutions[label[1]]:
            problems.append(f"the solution to {label[1]} is not folded: give it `:class: dropdown`")
    return [f"{chapter.path.name}: {problem}" for problem in problems]
