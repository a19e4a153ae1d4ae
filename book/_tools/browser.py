"""Open a built page from disk in headless Chromium, and say what is wrong with it."""

import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from urllib.parse import urlparse
from urllib.request import url2pathname

from playwright.sync_api import Browser, Locator, Page, Route, ViewportSize, expect, sync_playwright

from .chapter import BookError
from .sockets import socket_folder

MAX_PAGE_BYTES = 5_000_000
DESKTOP: ViewportSize = {"width": 1280, "height": 1000}
PHONE: ViewportSize = {"width": 375, "height": 800}
PROJECTOR: ViewportSize = {"width": 1280, "height": 720}

_INSPECT = Path(__file__).with_name("inspect.js")
_UNFOLD = """() => {
    document.querySelectorAll('main details').forEach(details => details.open = true);
    document.querySelectorAll('.toggle-hidden').forEach(part => part.classList.remove('toggle-hidden'));
}"""
_PRINTED = """() => {
    dispatchEvent(new Event("beforeprint"));
    const shown = (selector) => [...document.querySelectorAll(selector)].filter(
        (part) => part.checkVisibility() && part.offsetHeight);
    const faults = [
        ...shown(".solution > :not(.admonition-title)").map((part) => `printed solution: ${part.innerText}`),
        ...shown("button, input, select, summary").map((part) => `printed control: ${part.outerHTML}`),
    ];
    dispatchEvent(new Event("afterprint"));
    return faults.map((fault) => fault.slice(0, 120));
}"""
_SPILLS = """() => {
    const slide = Reveal.getCurrentSlide(), room = slide.querySelector(".body").getBoundingClientRect();
    return [...slide.querySelectorAll(".body :is(img, label, p, li, table, mjx-math)")].some((part) => {
        const box = part.getBoundingClientRect();
        const text = part.closest(".text")?.getBoundingClientRect() ?? room;
        const spill = Math.max(room.top - box.top, box.bottom - room.bottom, box.right - text.right);
        return part.checkVisibility() && spill > 1;
    });
}"""
_SETTLE = """async () => {
    await window.MathJax?.startup?.promise;
    await document.fonts.ready;
    await Promise.all([...document.images].map(image => image.decode().catch(() => {})));
}"""


def find_chromium() -> str | None:
    """The program named by CHROMIUM, or else one on the PATH."""
    names = (
        [os.environ["CHROMIUM"]]
        if "CHROMIUM" in os.environ
        else ["chromium", "chromium-browser", "google-chrome"]
    )
    return next(filter(None, map(shutil.which, names)), None)


@contextmanager
def chromium() -> Iterator[Browser]:
    if (program := find_chromium()) is None:
        raise BookError("Chromium was not found: install it, or set CHROMIUM to its path")
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(
            executable_path=program,
            args=["--disable-gpu", "--disable-quic"],
            env={**os.environ, "TMPDIR": socket_folder()},
        )
        yield browser
        browser.close()


@contextmanager
def offline_page(browser: Browser, problems: list[str]) -> Iterator[Page]:
    """A tab whose remote requests are stopped before they leave, and added to `problems`."""

    def refuse(route: Route) -> None:
        problems.append(f"remote request: {route.request.url}")
        route.abort()

    with browser.new_context(viewport=DESKTOP, offline=True, reduced_motion="reduce") as context:
        context.route(lambda url: not url.startswith(("file:", "data:", "blob:")), refuse)
        page = context.new_page()
        page.on("pageerror", lambda error: problems.append(f"console error: {error.message}"))
        page.on(
            "console",
            lambda message: (
                problems.append(f"console error: {message.text} {message.location['url']}")
                if message.type == "error"
                else None
            ),
        )
        yield page


def load(page: Page, path: Path) -> None:
    page.goto(path.resolve().as_uri())
    page.evaluate(_SETTLE)


def unfold(page: Page) -> None:
    page.evaluate(_UNFOLD)
    page.evaluate(_SETTLE)


def page_problems(browser: Browser, path: Path) -> list[str]:
    problems: list[str] = []
    requested: set[str] = set()
    with offline_page(browser, problems) as page:
        page.on("request", lambda request: requested.add(request.url))
        load(page, path)
        page.emulate_media(media="print")
        problems += page.evaluate(_PRINTED)
        page.emulate_media(media="screen")
        unfold(page)
        for slider in page.locator(".frame-slider").all():
            problems += _slider_problems(slider)
        problems += content_problems(page, PHONE)
    loaded = {Path(url2pathname(urlparse(url).path)) for url in requested if url.startswith("file:")}
    size = sum(file.stat().st_size for file in loaded if file.is_file())
    if size > MAX_PAGE_BYTES:
        problems.append(f"too heavy: the page loads {size / 1e6:.1f} MB")
    return problems


def content_problems(page: Page, size: ViewportSize) -> list[str]:
    """Raw TeX, broken pictures, dead widgets, and whatever is too wide for a screen of this size."""
    page.set_viewport_size(size)
    page.evaluate(_SETTLE)
    return page.evaluate(_INSPECT.read_text(encoding="utf-8"))


def each_slide(page: Page) -> Iterator[Locator]:
    """Turn the pages of a loaded deck as a clicker would, and stop at each slide once all of it shows."""
    page.wait_for_function("Reveal.isReady()")
    for slide in page.locator(".slides > section").all():
        for _ in slide.locator(".fragment").all():
            page.keyboard.press("PageDown")
        expect(slide).to_contain_class("present")
        yield slide
        page.evaluate("document.activeElement.blur()")
        page.keyboard.press("PageDown")


def deck_problems(browser: Browser, path: Path) -> list[str]:
    problems: list[str] = []
    with offline_page(browser, problems) as page:
        load(page, path)
        problems += content_problems(page, PROJECTOR)
        for number, slide in enumerate(each_slide(page), 1):
            if page.evaluate(_SPILLS):
                problems.append(f"overflow: slide {number} does not hold its contents")
            for slider in slide.locator(".frame-slider").all():
                problems += _slider_problems(slider)
    return problems


def _slider_problems(slider: Locator) -> list[str]:
    """Walk through the frames with the keyboard, as a reader without a mouse would."""
    control = slider.locator("input[type=range]")
    name = control.get_attribute("aria-label")
    pictures = set()
    for key in ["Home"] + ["ArrowRight"] * int(control.get_attribute("max") or 0):
        control.press(key)
        shown = slider.evaluate(
            "root => [...root.querySelectorAll('img')].filter(i => i.checkVisibility()).map(i => i.src)"
        )
        if len(shown) != 1:
            return [f"stuck slider: {name} shows {len(shown)} pictures at once"]
        pictures.update(shown)
        # Two pictures prove that it works; the rest would only cost time.
        if len(pictures) > 1:
            return []
    return [f"stuck slider: {name} never changes its picture"]
