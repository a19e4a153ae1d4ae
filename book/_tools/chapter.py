"""A chapter: a MyST Markdown file that is read as a notebook.

MyST-NB reads it. jupytext finds the same cells, but `where` also needs the line of each.
"""

import ast
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from myst_nb.core.read import MystMetadataParsingError, is_myst_markdown_notebook, read_myst_markdown_notebook
from myst_parser.config.main import MdParserConfig
from nbformat import NotebookNode

ROOT = Path(__file__).resolve().parents[2]
BOOK = ROOT / "book"
SITE = ROOT / "_build" / "html"
# The package's optional extras, and the module that each brings.
EXTRAS = {"control": "control", "dask": "distributed", "grids": "pypower", "tclab": "tclab"}


class BookError(Exception):
    """A fault in a chapter or a command. Its message is all that the user needs to see."""


def read_source(path: Path) -> str:
    try:
        return path.read_text(encoding="utf-8-sig")
    except UnicodeDecodeError as error:
        line = error.object[: error.start].count(b"\n") + 1
        raise BookError(f"{path.name}:{line}: this is not UTF-8; save the file in that encoding") from None


def read_notebook(text: str) -> NotebookNode:
    config = MdParserConfig(enable_extensions={"colon_fence", "dollarmath"})
    return read_myst_markdown_notebook(text, config, add_source_map=True)


def tags(cell: NotebookNode) -> list[str]:
    return cell.metadata.get("tags", [])


def figure_options(cell: NotebookNode) -> dict[str, str]:
    """The `name`, `caption` and `alt` that a cell gives its figure, as far as it gives them."""
    options = cell.metadata.get("mystnb", {})
    return {**options.get("image", {}), **options.get("figure", {})}


@dataclass(frozen=True)
class Chapter:
    path: Path
    notebook: NotebookNode

    @classmethod
    def read(cls, path: Path) -> "Chapter":
        try:
            return cls(path, read_notebook(read_source(path)))
        except MystMetadataParsingError as error:
            raise BookError(f"{path.name}: {error}") from None

    @property
    def name(self) -> str:
        return self.path.stem

    @property
    def short_settings(self) -> dict[str, Any]:
        return dict(self.notebook.metadata.get("short") or {})

    @property
    def extras(self) -> list[str]:
        extras = self.notebook.metadata.get("extras") or []
        return list(map(str, extras)) if isinstance(extras, list) else [str(extras)]

    def where(self, index: int) -> str:
        """The file and line at which a cell starts."""
        return f"{self.path.name}:{self.notebook.metadata.source_map[index]}"

    def parameters(self) -> dict[str, Any]:
        """The names and default values in the cell tagged `parameters`."""
        cells = [cell for cell in self.notebook.cells if "parameters" in tags(cell)]
        if len(cells) != 1:
            raise BookError(f"{self.path.name} needs one cell tagged `parameters`, and has {len(cells)}")
        defaults = {}
        for statement in ast.parse(cells[0].source).body:
            match statement:
                case ast.Assign(targets=[ast.Name(id=name)], value=value) if _is_literal(value):
                    defaults[name] = ast.literal_eval(value)
                case _:
                    raise BookError(
                        f"{self.path.name}: the parameters cell holds only `name = literal` lines, "
                        f"not `{ast.unparse(statement)}`"
                    )
        return defaults

    def check_settings(self, settings: dict[str, Any]) -> None:
        """Refuse a name that is not a parameter, and a value of another kind than the default."""
        defaults = self.parameters()
        if unknown := [name for name in settings if name not in defaults]:
            raise BookError(
                f"{self.name} has no parameter {', '.join(map(repr, unknown))}; it has {', '.join(defaults)}"
            )
        for name, value in settings.items():
            default = defaults[name]
            if default is not None and type(value) not in _ACCEPTED.get(type(default), (type(default),)):
                raise BookError(f"{name} of {self.name} takes a value like {default!r}, not {value!r}")


_ACCEPTED: dict[type, tuple[type, ...]] = {float: (float, int), list: (list, tuple), tuple: (list, tuple)}


def _is_literal(node: ast.expr) -> bool:
    try:
        ast.literal_eval(node)
    except ValueError:
        return False
    return True


def is_notebook(path: Path) -> bool:
    return is_myst_markdown_notebook(read_source(path))


def chapter_paths() -> list[Path]:
    return sorted(BOOK.glob("[0-9][0-9]-*.md"))


def page_paths() -> list[Path]:
    return sorted([*BOOK.glob("*.md"), *BOOK.glob("reference/*.md")])


def find_page(name: str) -> Path:
    """The page with this path or name; `03-learning`, `learning`, `03` and `3` are the same."""
    if name.endswith(".md") and Path(name).is_file():
        return Path(name).resolve()
    wanted = name.removesuffix(".md").zfill(2)
    for path in page_paths():
        if wanted in (path.stem, *(path.stem.split("-", 1) if path in chapter_paths() else ())):
            return path
    known = ", ".join(path.stem for path in chapter_paths())
    raise BookError(f"there is no chapter {name!r}; the chapters are {known}")
