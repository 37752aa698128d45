"""Colours and marks that the plots share. All can be told apart with any kind of colour blindness."""

from collections.abc import Mapping
from typing import Any

from matplotlib import cbook
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

# Okabe and Ito's palette, without its yellow
BLUE, RED, GREEN, PINK, ORANGE, SKY = "#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9"
COLOURS = (BLUE, RED, GREEN, PINK, ORANGE, SKY, "black")
DASHES = ("-", "--", "-.", ":")
GREY, NO_DATA = "0.45", "0.75"
LAND, FLOOR = "#CDBFA0", "0.6"
SIGNED, UNSIGNED, CYCLIC, ERRORS = "RdBu_r", "viridis", "twilight", "YlOrBr"
Z95 = 1.96
MOST_DOTS = 20_000  # in one panel
TIGHT = {"labelspacing": 0.3, "columnspacing": 0.8, "handlelength": 1.7, "handletextpad": 0.4, "borderaxespad": 0.2}


def of_mode(place: int) -> dict[str, Any]:
    """A mode's colour and dashes follow its place in the model, so that it looks the same in every plot."""
    return {"color": COLOURS[place % len(COLOURS)], "linestyle": DASHES[place % len(DASHES)]}


def line(overrides: Mapping[str, Any], **defaults: Any) -> dict[str, Any]:
    """A line's defaults, overridden by the user's properties in either spelling: ``c`` replaces ``color``."""
    return defaults | cbook.normalize_kwargs(dict(overrides), Line2D)


def zero(ax: Axes, which: str) -> None:
    (ax.axvline if which == "x" else ax.axhline)(0, color="0.7", linewidth=0.8, zorder=1.5)


def legend(ax: Axes, **settings: Any) -> None:
    ax.legend(**{"loc": "best", "fontsize": "small", "framealpha": 0.85, "edgecolor": "none"} | settings)
