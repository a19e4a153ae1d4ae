"""Build one page by itself, check it, and photograph it in tiles that are small enough to read."""

import io
import os
import shutil
import subprocess
import sys
from pathlib import Path
from typing import Any

import yaml
from PIL import Image
from playwright.sync_api import Browser

from .browser import DESKTOP, PHONE, chromium, load, offline_page, page_problems, unfold
from .chapter import BOOK, ROOT, BookError, Chapter, is_notebook, page_paths, read_source
from .kernel import without_colour
from .labels import label_names
from .lint import lint_problems
from .structure import source_problems

VIEWS = ("desktop-light", "desktop-dark", "phone-light", "phone-dark")
_TILE_HEIGHT = 1500
_PHONE_COLUMNS = 4
_GUTTER = 16


def preview(path: Path, out: Path, views: list[str], stale_ok: bool = False) -> list[str]:
    """Return what is wrong with the page. References to the book's other pages are not faults."""
    out = out.resolve()
    page, problems = build_page(path, out, stale_ok)
    if is_notebook(path):
        chapter = Chapter.read(path)
        problems += lint_problems(chapter) + (source_problems(chapter) if path.stem[:2].isdigit() else [])
    for view in VIEWS:
        for old in out.glob(f"{view}-[0-9][0-9].png"):
            old.unlink()
    with chromium() as browser:
        problems += page_problems(browser, page)
        for view in views:
            count = _photograph(browser, page, view, out)
            print(f"{out / view}-01.png to -{count:02}.png")
    print(page)
    return problems


def build_page(path: Path, out: Path, stale_ok: bool = False, **settings: Any) -> tuple[Path, list[str]]:
    """Return the page's HTML file and Sphinx's warnings. `settings` replace those of _config.yml."""
    project = out / "preview-project"
    shutil.rmtree(project, ignore_errors=True)
    shutil.copytree(BOOK / "_static", project / "book" / "_static")
    (project / "book" / "reference").mkdir()
    name = f"book/reference/{path.stem}" if path.parent.name == "reference" else f"book/{path.stem}"
    (project / "book" / "index.md").write_text("# Preview\n")
    shutil.copy(BOOK / "references.bib", project / "book")
    shutil.copy(BOOK / "reference" / "bibliography.md", project / "book" / "reference")
    shutil.copy(path, project / f"{name}.md")

    pages = [
        {"file": page}
        for page in dict.fromkeys([name, "book/reference/bibliography"])
        if page != "book/index"
    ]
    toc = {"format": "jb-book", "root": "book/index", "options": {"numbered": 1}, "chapters": pages}
    config = yaml.safe_load(read_source(ROOT / "_config.yml")) | settings
    config["sphinx"]["config"]["stale_results_ok"] = stale_ok
    (project / "_toc.yml").write_text(yaml.safe_dump(toc))
    (project / "_config.yml").write_text(yaml.safe_dump(config))

    build = subprocess.run(
        [sys.executable, "-c", "from jupyter_book.cli.main import main; main()", "build", "-q", str(project)],
        capture_output=True,
        text=True,
        env={**os.environ, "PYTHONPATH": str(ROOT)},
    )
    if build.returncode:
        raise BookError(without_colour(build.stderr).strip().removeprefix("error: ") or build.stdout)
    for line in build.stdout.splitlines():
        if ": executed in" in line:
            print(line)
    log = without_colour(build.stderr).replace(f"{project}/", "")
    warnings = [line for line in log.splitlines() if line.strip()]
    return project / "_build" / "html" / f"{name}.html", _without_other_pages(warnings, path)


def _without_other_pages(warnings: list[str], path: Path) -> list[str]:
    elsewhere = set()
    for other in page_paths():
        # Another page may be half written.
        try:
            elsewhere |= set(label_names([other])) if other != path else set()
        except BookError:
            continue

    def leads_elsewhere(warning: str) -> bool:
        words = {word.strip("'\".:#").rsplit("/", 1)[-1].removesuffix(".md") for word in warning.split()[1:]}
        unresolved = any(sign in warning for sign in ("not found", "undefined label", "unknown document"))
        to_the_api = " py:" in warning and path.parent.name != "reference"
        return unresolved and (to_the_api or bool(words & elsewhere))

    return [warning for warning in warnings if not leads_elsewhere(warning)]


def _photograph(browser: Browser, path: Path, view: str, out: Path) -> int:
    device, scheme = view.split("-")
    with offline_page(browser, []) as page:
        page.set_viewport_size(PHONE if device == "phone" else DESKTOP)
        page.emulate_media(color_scheme="dark" if scheme == "dark" else "light")
        load(page, path)
        # Solutions are part of what must be read; folded code is not.
        unfold(page)
        page.evaluate("document.querySelectorAll('.cell details').forEach(code => code.open = false)")
        width, height = page.evaluate("[innerWidth, document.documentElement.scrollHeight]")
        tiles = []
        for top in range(0, height, _TILE_HEIGHT):
            shot = page.screenshot(
                full_page=True,
                animations="disabled",
                clip={"x": 0, "y": top, "width": width, "height": min(_TILE_HEIGHT, height - top)},
            )
            tiles.append(Image.open(io.BytesIO(shot)))

    columns = _PHONE_COLUMNS if device == "phone" else 1
    groups = [tiles[start : start + columns] for start in range(0, len(tiles), columns)]
    for number, group in enumerate(groups, 1):
        sheet = Image.new("RGB", (len(group) * (width + _GUTTER) - _GUTTER, group[0].height), "grey")
        for column, tile in enumerate(group):
            sheet.paste(tile, (column * (width + _GUTTER), 0))
        sheet.save(out / f"{view}-{number:02}.png", compress_level=1)
    return len(groups)
