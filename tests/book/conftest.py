import os
import sys
from pathlib import Path

import pytest

sys.path.insert(0, str(Path(__file__).resolve().parents[2]))

from book._tools.browser import chromium, find_chromium
from book._tools.chapter import SITE, Chapter

SAMPLE = Path(__file__).with_name("sample.md")


def _unavailable(reason):
    (pytest.fail if os.environ.get("CI") else pytest.skip)(f"the browser test cannot run: {reason}")


@pytest.fixture(scope="module")
def browser():
    if find_chromium() is None:
        _unavailable("Chromium is not on the PATH, and CHROMIUM does not name it")
    with chromium() as browser:
        yield browser


@pytest.fixture(scope="session")
def html():
    if not (SITE / "index.html").exists():
        _unavailable("the book has not been built")
    return SITE


@pytest.fixture(scope="session")
def site(html):
    if not (html / "slsbook.pdf").exists():
        _unavailable("`make site` has not been run")
    return html


@pytest.fixture
def sample(tmp_path):
    """Makes a copy of the sample chapter, with pairs of old and new text replaced."""

    def edited(*replacements):
        text = SAMPLE.read_text(encoding="utf-8")
        for old, new in replacements:
            assert old in text
            text = text.replace(old, new)
        path = tmp_path / "01-sample.md"
        path.write_text(text, encoding="utf-8")
        return Chapter.read(path)

    return edited
