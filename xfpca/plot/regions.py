"""What varies from region to region, over the profiles' positions."""

from collections.abc import Mapping
from typing import Any

from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection

from xfpca.pipeline.plot_regions import Regions
from xfpca.pipeline.plot_view import View
from xfpca.plot import geography, maps, meshes, style, text
from xfpca.stats.block import Floats

OPACITY = 0.85  # the profiles and overlapping ellipses show through
PROFILES = {"color": "0.75", "zorder": 1.5}


def both(
    view: View, regions: Regions, axes: list[Axes] | None, given: Mapping[str, Any]
) -> tuple[PolyCollection, PolyCollection]:
    left, right = axes or maps.side_by_side(regions.extent)
    label = text.with_units("standard deviation", view.state.subject.units_of("scores"), meshes.BAR_LINE)
    discs = _panel(left, regions, regions.discs, regions.deviation, label, given)
    bars = {name: given[name] for name in given.keys() & {"add_colorbar"}}
    ellipses = _panel(right, regions, regions.ellipses, regions.length_scale, "length scale [km]", bars)
    count, factor = len(regions.deviation), regions.magnification
    title = f"Spread of the anomalies of mode {regions.mode}\nin {count:,} region{'s' * (count > 1)}"
    size = "to scale" if factor == 1 else f"at {factor:g} times their size"
    text.write(left.set_title, title, fontsize="medium")
    text.write(right.set_title, f"Their length scale\nellipses {size}", fontsize="medium")
    return discs, ellipses


def _panel(
    ax: Axes, regions: Regions, outlines: Floats, values: Floats, label: str, given: Mapping[str, Any]
) -> PolyCollection:
    given = dict(given)
    bar, add_colorbar = maps.bar_beside(ax, regions.extent, given), given.pop("add_colorbar", True)
    given.pop("cbar_kwargs", None)
    # From zero, so that regions that hardly differ look alike.
    low, high = given.pop("vmin", None if "norm" in given else 0), given.pop("vmax", None)
    corners, where = geography.polygons(ax, regions.extent, outlines)
    shapes = PolyCollection(list(corners), array=values, cmap=style.UNSIGNED, ec="0.15", lw=0.5, zorder=2.1, **where)
    shapes.set(**{"alpha": OPACITY} | given)
    shapes.set_clim(low, high)
    ax.add_collection(shapes, autolim=False)
    if add_colorbar:
        meshes.colour_bar(ax, shapes, values, label, bar)
    maps.dots(ax, regions.extent, regions.profiles, PROFILES)
    geography.frame(ax, regions.extent)
    return shapes
