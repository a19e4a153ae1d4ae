"""The look of every figure: colour-blind-safe, with type large enough for a lecture slide."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import matplotlib.style
from matplotlib.figure import Figure

__all__ = ["save_figure", "styled", "use_style"]

_STYLE = Path(__file__).with_name("slsbook.mplstyle")


def use_style() -> None:
    """Apply the style to every later figure; in a notebook, also show figures at double resolution."""
    ipython = sys.modules.get("IPython")
    if ipython is not None and hasattr(ipython.get_ipython(), "kernel"):
        import matplotlib.pyplot as plt
        from matplotlib_inline.backend_inline import set_matplotlib_formats

        # Loading the notebook's backend resets the figure formats, so load it first.
        plt.close(plt.figure())
        set_matplotlib_formats("retina")
    matplotlib.style.use(_STYLE)


@contextmanager
def styled() -> Iterator[None]:
    """Apply the style inside a ``with`` block or a decorated function, and restore the settings after.

    Examples
    --------
    >>> @styled()
    ... def plot_decay():
    ...     return Figure().subplots().plot([1.0, 0.5, 0.25])[0]
    >>> plot_decay().get_linewidth()
    2.0
    """
    with matplotlib.style.context(_STYLE):
        yield


def save_figure(figure: Figure, path: str | Path) -> Path:
    """Write a figure at the style's resolution, and return the path.

    Parameters
    ----------
    figure : Figure
        What to save.
    path : str or Path
        Its suffix chooses the format, and is ``.png`` if absent. Missing folders are created.
    """
    path = Path(path)
    if not path.suffix:
        path = path.with_suffix(".png")
    path.parent.mkdir(parents=True, exist_ok=True)
    with styled():
        figure.savefig(path)
    return path
