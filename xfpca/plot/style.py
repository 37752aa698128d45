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
TIGHT = {"labelspacing": 0.3, "columnspacing": 0.8, "handlelength": 1.7, "handletextpad": 0.4, "borderaxespad": 0.2}


def of_mode(place: int) -> dict[str, Any]:
    """By its place in the model, so that a mode looks the same in every plot and selection."""
    return {"color": COLOURS[place % len(COLOURS)], "linestyle": DASHES[place % len(DASHES)]}


def line(given: Mapping[str, Any], **usual: Any) -> dict[str, Any]:
    """The user's properties over ours, in either spelling: ``c`` replaces ``color``."""
    return usual | cbook.normalize_kwargs(dict(given), Line2D)


def zero(ax: Axes, which: str) -> None:
    (ax.axvline if which == "x" else ax.axhline)(0, color="0.7", linewidth=0.8, zorder=1.5)


def legend(ax: Axes, **settings: Any) -> None:
    ax.legend(**{"loc": "best", "fontsize": "small", "framealpha": 0.85, "edgecolor": "none"} | settings)
