"""Turns a drawing function into the bytes of a PNG, PDF or SVG image.

`drawing.py` calls `render` once for each figure.

Most of a figure's time goes into its layout, for which matplotlib measures every text and works out
every tick many times over. `_SharingCanvas`, `_remember_ticks` and `_lay_out` spare those repeats.
They change no byte of the image, which tests/plots/test_drawing.py checks against a plain
`savefig`. That must stay so, and any of them may be removed at no cost but time. The size of the
cache of renderers trades memory for speed.

The renderers and matplotlib's settings are shared within a process, so two threads must not call
`render` at once.
"""

import io
from collections.abc import Callable
from functools import lru_cache
from typing import Any

import matplotlib
from matplotlib.axis import Axis
from matplotlib.backends.backend_agg import FigureCanvasAgg, RendererAgg
from matplotlib.figure import Figure

from coagsurvey.plots.style import SETTINGS

# A survey's figures come in about a dozen sizes, and a renderer holds up to 6 MB of pixels.
_renderer_of_size = lru_cache(maxsize=8)(RendererAgg)


class _SharingCanvas(FigureCanvasAgg):
    """A canvas that shares its renderer with all others of its size.

    matplotlib keeps the measured texts and the parsed formulas with the renderer, and the figures
    of one kind have most of their texts in common.
    """

    def get_renderer(self) -> RendererAgg:
        width, height = self.get_width_height(physical=True)
        return _renderer_of_size(width, height, self.figure.dpi)


def _remember_ticks(axis: Axis) -> None:
    """Have a finished axis work out its ticks anew only when its range or its room has changed.

    This wraps a private method of matplotlib. If a version lacks that, the axis is left as it is.
    """
    update_ticks = getattr(axis, "_update_ticks", None)
    if update_ticks is None:
        return

    @lru_cache(maxsize=1)
    def ticks_for(*_cache_key: float) -> Any:
        return update_ticks()

    def remembered_ticks() -> Any:
        low, high = axis.get_view_interval()
        return ticks_for(low, high, axis.get_tick_space())

    vars(axis)["_update_ticks"] = remembered_ticks


def _lay_out(figure: Figure) -> None:
    """Fix the layout for an image of pixels, which spares `savefig` a trial drawing of it all."""
    figure.set_dpi(SETTINGS["savefig.dpi"])
    engine = figure.get_layout_engine()
    assert engine
    engine.execute(figure)
    figure.set_layout_engine(None)


def render(draw: Callable[[Figure], None], image_format: str) -> bytes:
    """Return the image of what `draw` puts on an empty figure, in the project's style."""
    image = io.BytesIO()
    with matplotlib.rc_context(SETTINGS):
        figure = Figure(layout="constrained")
        _SharingCanvas(figure)  # which attaches itself to the figure
        draw(figure)
        for axes in figure.axes:
            _remember_ticks(axes.xaxis)
            _remember_ticks(axes.yaxis)
        if image_format == "png":
            _lay_out(figure)
        figure.savefig(image, format=image_format)
    return image.getvalue()
