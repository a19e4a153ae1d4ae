"""Add the slides, the homework and the PDF to the built book, and link them from its pages."""

import re
from html import escape
from pathlib import Path

from slsbook.views.paper import save_paper_figures

from .browser import chromium
from .built import offer_download, read_pages
from .cache import Cache
from .deck import Deck, decks
from .homework import write_student_copies
from .pdf import write_pdf
from .repository import Repository
from .slides import write_slides

PDF = "slsbook.pdf"
# A page holds this with a note in it, so that a plain `make book` has no dead link.
_DOWNLOADS = re.compile(r'(<div class="downloads[^>]*>).*?(</div>)', re.DOTALL)


def complete_site(site: Path, cache: Cache, repository: Repository | None) -> list[Path]:
    pages, classes = read_pages(site), decks()
    written = write_slides(classes, pages, cache, site / "slides")
    save_paper_figures(site / "slides")  # the book's own are too tall for a screen
    for notebook in write_student_copies(site / "homework", repository):
        offer_download(notebook)
        written.append(notebook)
    with chromium() as browser:
        write_pdf(browser, pages, site, site / PDF)
    if repository:
        repository.write_binder_files(site)
    for page in pages:
        if page.article.select_one(".downloads"):
            links, path = downloads(classes, "../" * page.path.count("/"), repository), site / page.path
            before, opening, closing, after = _DOWNLOADS.split(path.read_text(encoding="utf-8"), maxsplit=1)
            path.write_text(before + opening + links + closing + after, encoding="utf-8")
    return [*written, site / PDF]


def downloads(classes: list[Deck], top: str, repository: Repository | None) -> str:
    rows = []
    for deck in classes:
        notebook = f"homework/{deck.name}.ipynb"
        links = [f'<a href="{top}{notebook}" download>{deck.name}.ipynb</a>']
        for service, url in (repository.launch_links(notebook) if repository else {}).items():
            links.append(f'<a href="{url}">{service}</a>')
        slides = f'<a href="{top}slides/{deck.name}.html">{escape(deck.title)}</a>'
        rows.append(f"<tr><td>{slides}</td><td>{' · '.join(links)}</td></tr>")
    return (
        f'<p><a href="{top}{PDF}">Open the PDF</a>, which has the solutions at the back.</p>'
        '<table class="table"><thead><tr><th>Slides</th><th>Homework</th></tr></thead>'
        f"<tbody>{''.join(rows)}</tbody></table>"
    )
