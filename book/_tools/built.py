"""The book as Sphinx built it. The slides and the PDF are cut from it, so they have its numbers."""

import json
import re
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from urllib.parse import urljoin

from bs4 import BeautifulSoup, Tag

from .chapter import BookError

FRONT_PAGE = "book/index.html"

# As in _config.yml, an unknown macro is an error. A slide is typeset while hidden, and cannot be measured.
_MATHJAX_SETTINGS = """<script>MathJax = {
  tex: {packages: {"[-]": ["noundefined"]}},
  options: {enableMenu: false, processHtmlClass: "math"},
  chtml: {matchFontHeight: false},
};</script>"""


@dataclass(frozen=True)
class Page:
    """A page's article. `path` and every link in the article start from the top of the site."""

    path: str
    part: str
    article: Tag

    @property
    def title(self) -> str:
        return words(self.article.h1)

    @property
    def is_chapter(self) -> bool:
        return bool(self.article.select_one("h1 .section-number"))


def mathjax(static: str) -> str:
    """The scripts that typeset a page of our own, given the address of the site's _static folder."""
    scripts = (f'<script src="{static}/{name}"></script>' for name in ("formulas.js", "mathjax/tex-chtml.js"))
    return _MATHJAX_SETTINGS + "".join(scripts)


def fragment(html: str) -> BeautifulSoup:
    return BeautifulSoup(html, "html.parser")


def words(element: Tag) -> str:
    return " ".join(element.get_text().split())


def is_local(url: str) -> bool:
    return not re.match(r"[a-z]+:", url)


def move_links(element: Tag, move: Callable[[str], str]) -> None:
    """Give each link and picture within the site a new address."""
    for tag, key in (("a", "href"), ("img", "src")):
        for link in element.select(f"{tag}[{key}]"):
            if is_local(link[key]):
                link[key] = move(link[key])


def offer_download(notebook: Path) -> None:
    """For book.js: a page on disk may load a script, but may not read or download another file."""
    call = f"saveNotebook({json.dumps(notebook.name)}, {json.dumps(notebook.read_text(encoding='utf-8'))});"
    notebook.with_suffix(".ipynb.js").write_text(call, encoding="utf-8")


def read_pages(site: Path) -> list[Page]:
    """The front page, then the others in the order of the sidebar."""
    if not (site / FRONT_PAGE).is_file():
        raise BookError(f"{site} holds no book; run `make book` first")

    def read(path: str) -> BeautifulSoup:
        return fragment((site / path).read_text(encoding="utf-8"))

    parts = {FRONT_PAGE: ""}
    for caption in read(FRONT_PAGE).select("nav.bd-links p.caption"):
        for link in caption.find_next_sibling("ul").select(".toctree-l1 > a"):
            parts[urljoin(FRONT_PAGE, link["href"])] = words(caption)

    pages = [Page(path, part, read(path).article) for path, part in parts.items()]
    for page in pages:
        for control in page.article.select(".headerlink, .toctree-wrapper"):
            control.decompose()
        for enlarger in page.article.select("a.image-reference"):
            enlarger.unwrap()
        move_links(page.article, partial(urljoin, page.path))
    return pages
