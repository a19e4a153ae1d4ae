"""The whole book as one PDF, printed by Chromium from the built pages.

Jupyter Book's own routes need TeX, which lacks the sliders, or give no page numbers and no back matter.
"""

import io
import tempfile
from pathlib import Path

from playwright.sync_api import Browser, ViewportSize
from pypdf import PdfReader

from .browser import content_problems, load, offline_page
from .built import Page
from .chapter import BookError
from .volume import bound_volume

_PASSES = 5
_TEXT_AREA: ViewportSize = {"width": 628, "height": 950}  # within the margins of pdf.css
_FILL_IN = """numbers => document.querySelectorAll("a.page").forEach(
    link => link.textContent = numbers[link.getAttribute("href").slice(1)])"""


def write_pdf(browser: Browser, pages: list[Page], site: Path, out: Path) -> None:
    problems: list[str] = []
    with tempfile.TemporaryDirectory() as folder, offline_page(browser, problems) as tab:
        source = Path(folder) / "book.html"
        source.write_text(bound_volume(pages, site), encoding="utf-8")
        tab.set_default_timeout(600_000)
        load(tab, source)
        problems += content_problems(tab, _TEXT_AREA)
        if problems:
            raise BookError("\n".join(["the PDF would be faulty:", *problems]))
        # CSS cannot yet refer to a page's number, so print, read the numbers, and print again.
        numbers: dict[str, int] = {}
        for _ in range(_PASSES):
            pdf = tab.pdf(prefer_css_page_size=True, print_background=True, outline=True, tagged=True)
            printed, numbers = numbers, page_numbers(PdfReader(io.BytesIO(pdf)))
            if printed == numbers:
                out.write_bytes(pdf)
                return
            tab.evaluate(_FILL_IN, numbers)
    raise BookError(f"the PDF's page numbers still move after {_PASSES} passes")


def page_numbers(pdf: PdfReader) -> dict[str, int]:
    """The page of each element that a link leads to."""
    return {
        name.removeprefix("/"): pdf.get_destination_page_number(destination) + 1
        for name, destination in pdf.named_destinations.items()
    }
