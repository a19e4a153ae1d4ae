"""The PDF that `make site` printed, read back as text and pictures."""

import re
import unicodedata

import pytest
from pypdf import PdfReader

from book._tools.built import Page, fragment, read_pages, words
from book._tools.chapter import BookError
from book._tools.pdf import write_pdf


def squeezed(text):
    """Extraction keeps ligatures, and guesses at the spaces."""
    return re.sub(r"\s", "", unicodedata.normalize("NFKC", text))


@pytest.fixture(scope="module")
def pdf(site):
    return PdfReader(site / "slsbook.pdf")


@pytest.fixture(scope="module")
def texts(pdf):
    """By page number."""
    return {number: squeezed(page.extract_text()) for number, page in enumerate(pdf.pages, 1)}


@pytest.fixture(scope="module")
def pages(site):
    return read_pages(site)


def test_the_pdf(pdf, texts, pages):
    """One test, so that one worker reads the file."""
    contents = f"{texts[2]} {texts[3]}"
    assert contents.startswith("2Contents")
    for number, text in list(texts.items())[1:]:
        assert str(number) in text[:70]  # the margins are drawn first

    def start_of(title):
        return int(re.search(re.escape(squeezed(title)) + r"(\d+)", contents)[1])

    starts = [start_of(page.title) for page in pages[1:]] + [back := start_of("Solutions")]
    assert starts == sorted(set(starts)) and texts[back].count("Solutions") == 2
    for page, start, end in zip(pages[1:], starts, starts[1:]):
        # The heading and the running header.
        assert texts[start].count(squeezed(page.title)) >= 2
        chapter = "".join(texts[number] for number in range(start, end))
        assert "SolutiontoExercise" not in chapter and "Showthecode" not in chapter

        for exercise in page.article.select(".exercise .caption-number"):
            name = squeezed(exercise.text)
            if "Exercise" in name:
                at = int(re.search(re.escape(name) + r"\(.{1,80}?\)solutiononpage(\d{3})", chapter)[1])
                origin = int(re.search(re.escape(f"Solutionto{name}") + r"\(page(\d+)\)", texts[at])[1])
                assert at >= back and start <= origin < end and name in texts[origin]

        for figure in page.article.select("figure:has(.frame-slider)"):
            name = squeezed(figure.select_one(".caption-number").text)
            stills = [
                squeezed(f"{figure.input['aria-label']}:{frame['data-value']}")
                for frame in (figure.select("img")[k] for k in (0, int(figure.input["value"]), -1))
            ]
            (number,) = [n for n in texts if all(part in texts[n] for part in [name, *stills])]
            assert len(pdf.pages[number - 1].images) >= len(set(stills))

    solutions = sum(len(page.article.select(".solution")) for page in pages)
    assert "".join(texts.values()).count("SolutiontoExercise") == solutions > 0
    assert "Solutions" in [entry.title for entry in pdf.outline if not isinstance(entry, list)]
    links = [note.get_object().get("/A", {}) for page in pdf.pages for note in page.get("/Annots", [])]
    addresses = [link["/URI"] for link in links if "/URI" in link]
    assert addresses and all(address.startswith("http") for address in addresses)


@pytest.mark.parametrize(
    ("body", "kind"),
    [
        (r'<span class="math">\(\nosuchmacro\)</span>', "raw TeX"),
        (rf'<div class="math">\[{"x + " * 60} x\]</div>', "overflow"),
        ('<img src="missing.png">', "broken image"),
    ],
)
def test_a_faulty_book_is_not_printed(browser, html, tmp_path, body, kind):
    page = Page("book/index.html", "", fragment(f"<article><h1>A book</h1>{body}</article>").article)
    with pytest.raises(BookError, match=kind):
        write_pdf(browser, [page], html, tmp_path / "book.pdf")
    assert not (tmp_path / "book.pdf").exists()
    assert words(page.article.h1) == "A book"
