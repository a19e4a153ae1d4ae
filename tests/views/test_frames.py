import base64
import io

import matplotlib.pyplot as plt
import numpy as np
import pytest
from bs4 import BeautifulSoup
from PIL import Image

from slsbook.views.frames import frame_slider


def draw(value):
    figure, axes = plt.subplots(figsize=(3, 2))
    axes.plot([0, value], linewidth=5)
    axes.set_ylim(0, 3)
    return figure


def parse(slider):
    return BeautifulSoup(slider._repr_html_(), "html.parser")


def test_each_value_gets_its_own_picture_and_only_the_start_is_shown():
    before = plt.get_fignums()
    page = parse(frame_slider(draw, np.array([0.1 + 0.2, 1, 2]), label="λ", alt="A line", start=-1))
    images = page.find_all("img")
    assert [image["data-value"] for image in images] == ["0.3", "1", "2"]
    assert len({image["src"] for image in images}) == 3
    assert ["display:block" in image["style"] for image in images] == [False, False, True]
    assert (page.input["value"], page.input["max"], page.output.text) == ("2", "2", "2")
    assert plt.get_fignums() == before


def test_compression_keeps_the_colours():
    source = parse(frame_slider(draw, [1, 2], label="λ", alt="A line")).img["src"]
    picture = Image.open(io.BytesIO(base64.b64decode(source.split(",")[1]))).convert("RGB")
    colours = {colour for _, colour in picture.getcolors()}
    assert {(255, 255, 255), (0x00, 0x72, 0xB2)} <= colours


def test_text_is_escaped():
    text = '"><b>a & b</b>'
    page = parse(frame_slider(draw, [1, 2], label=text, alt=text, describe=lambda value: text))
    assert page.b is None
    assert page.input["aria-label"] == page.span.text == page.output.text == text
    assert page.img["alt"] == f"{text} ({text}: {text})"


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"values": [1]}, ValueError, "at least two"),
        ({"start": 2}, ValueError, "start=2"),
        ({"alt": " "}, ValueError, "must not be empty"),
        ({"draw": lambda value: None}, TypeError, "must return a matplotlib Figure"),
    ],
)
def test_bad_input(options, error, message):
    with pytest.raises(error, match=message):
        frame_slider(**{"draw": draw, "values": [1, 2], "label": "λ", "alt": "A line", **options})
