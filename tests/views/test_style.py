import matplotlib as mpl
import pytest
from matplotlib.colors import to_hex
from matplotlib.figure import Figure
from PIL import Image

from slsbook.views.style import save_figure, styled, use_style


def first_colour():
    return to_hex(Figure().subplots().plot([0, 1])[0].get_color())


def test_styled_applies_inside_and_restores_even_after_an_error():
    with mpl.rc_context({"font.size": 7}):
        before = first_colour()
        decorated = styled()(first_colour)
        assert decorated() == decorated() == "#0072b2" != before
        with pytest.raises(RuntimeError), styled():
            raise RuntimeError
        assert (first_colour(), mpl.rcParams["font.size"]) == (before, 7)


def test_use_style_lasts():
    with mpl.rc_context():
        use_style()
        assert first_colour() == "#0072b2"


def test_colours_named_by_number_keep_the_style_when_saved(tmp_path):
    with styled():
        figure = Figure(figsize=(2, 1))
        figure.subplots().plot([0, 1], color="C1", linewidth=5)
    path = save_figure(figure, tmp_path / "new" / "line")
    picture = Image.open(path).convert("RGB")
    assert (path.name, picture.size) == ("line.png", (400, 200))
    assert (0xD5, 0x5E, 0x00) in {colour for _, colour in picture.getcolors(10**5)}
