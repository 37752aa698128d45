"""Draws any answer of a fit, such as that of ``reconstruct`` or ``integrate``, with its error.

The answer's dimensions choose the picture: a line for one, a section for two, and a map for latitude with longitude.
Each variable, and each value along any further dimension, gets a panel.
"""

import re
from collections.abc import Hashable, Iterator, Mapping
from dataclasses import dataclass
from functools import partial
from itertools import product
from math import prod
from textwrap import fill
from typing import Any

import numpy as np
import xarray as xr
from matplotlib import pyplot
from matplotlib.axes import Axes
from matplotlib.collections import QuadMesh
from matplotlib.figure import Figure, FigureBase

from xfpca.errors import DataError, LimitError
from xfpca.layouts import Clock
from xfpca.layouts.grids import axis_of
from xfpca.plot import geography, maps, meshes, sections, style, text
from xfpca.plot.axes import cell_edges, level_axis, on_time_axis, time_axis, whole_ticks
from xfpca.plot.geography import SIDES, Extent
from xfpca.plot.map_grid import Map
from xfpca.plot.view import evenly
from xfpca.results.by_variable import by_variable
from xfpca.results.schema import Subject
from xfpca.stats.block import Floats

MOST_PANELS, MOST_VALUES = 12, 2**25
FEW = 4  # values along a dimension, which are clearer as panels than as the cells of a section
UNSATURATED = (0.01, 0.99)  # the quantiles at the ends of a colour bar
MOST_MARKS = 60  # points of a line that are each marked
SECTION_SIZE, LINE_SIZE, PROFILE_SIZE = (8.0, 6.0), (7.0, 3.2), (3.6, 4.8)  # inches
NOT_LEVELS = {"time", "profile", "distance", "variable", "draw", *SIDES}
OPERATION = re.compile(r"(?:integral|mean|derivative|anomaly|climatology) of ")


def level_of(result: xr.Dataset) -> str:
    """The name of an answer's vertical, or "" if it has none."""
    names = [name for name in result.coords if name not in NOT_LEVELS and "long_name" in result[name].attrs]
    marked = [name for name in names if "positive" in result[name].attrs]
    return str(next(iter(marked + [name for name in names if name in result.dims]), ""))


def loaded(result: xr.Dataset, level: str) -> xr.Dataset:
    """Compute an answer, unless it is too large to draw."""
    values = result[_main(result)]
    if not 0 < values.size <= MOST_VALUES:
        raise LimitError(f"The answer has {values.size:,} values, and a picture takes 1 to {MOST_VALUES:,}.")
    _drawn_dims(values, level)
    return result.compute()


def figure(result: xr.Dataset, level: str, overrides: Mapping[str, Any]) -> Figure:
    """``result`` is loaded, and ``level`` names its vertical."""
    title = _title(result, level)
    if "draws" in result:
        result = result.assign(estimate=result["draws"].mean("draw", keep_attrs=True))
        result["standard_error"] = result["draws"].std("draw")
    result = result.rename({_main(result): "estimate"}) if "estimate" not in result else result
    if result["estimate"].isnull().all():
        raise DataError("The answer has no values to draw. Ask for levels and places that the profiles reach.")
    drawn = _drawn_dims(result["estimate"], level)
    panels = list(_panels(result, level, drawn))
    width, height = panels[0][1].size()
    columns = min(len(panels), int(np.ceil(np.sqrt(len(panels) * height / width))))
    rows = -(-len(panels) // columns)
    canvas = pyplot.figure(**{"figsize": (columns * width, rows * height + 0.4), "layout": "constrained", **overrides})
    for (caption, panel), place in zip(panels, canvas.subfigures(rows, columns, squeeze=False).flat, strict=False):
        panel.draw(place)
        if caption:
            text.write(place.suptitle, caption, fontsize="medium")
    letters = int(9 * canvas.get_figwidth())
    text.write(canvas.suptitle, "\n".join(fill(line, letters) for line in title), fontsize="medium")
    return canvas


def _main(result: xr.Dataset) -> Hashable:
    return "draws" if "draws" in result else "estimate" if "estimate" in result else next(iter(result.data_vars))


def _drawn_dims(values: xr.DataArray, level: str) -> list[Hashable]:
    """The dimensions within a panel, at most two."""
    sizes = {dim: size for dim, size in values.sizes.items() if size > 1 and dim != "draw"}
    longest = sorted(sizes.keys() - {"variable"}, key=lambda dim: (-sizes[dim], dim != level, str(dim)))
    choices = [list(SIDES)] * (SIDES.keys() <= sizes.keys())
    choices += [longest[:1] + [dim for dim in longest[1:2] if sizes[dim] > FEW], longest[:2]]
    for drawn in choices:
        if prod(size for dim, size in sizes.items() if dim not in drawn) <= MOST_PANELS:
            return list(drawn)
    counts = ", ".join(f"{size:,} along {dim!r}" for dim, size in sizes.items())
    raise LimitError(
        f"The answer has {counts}, which would take more than {MOST_PANELS} panels. "
        "Ask for fewer with level= or time=, or average with over=."
    )


def _title(result: xr.Dataset, level: str) -> list[str]:
    """What the answer is, and then what all its panels share, such as the time."""
    values = result[_main(result)]
    name = text.CELSIUS.sub("°C", str(_attrs(result).get("long_name", values.name)))
    averaged = re.findall(r"(\w+): mean", values.attrs.get("cell_methods", ""))
    shared = [_named(result, key, level) for key in ("series", level, *SIDES, "time") if _is_single(result, key)]
    shared += [f"mean over {' and '.join(averaged)}"] * bool(averaged)
    return [name, ", ".join(shared)] if shared else [name]


def _is_single(result: xr.Dataset, name: str) -> bool:
    return name in result.coords and result[name].size == 1


def _named(result: xr.Dataset, name: Hashable, level: str) -> str:
    """The one value of a coordinate, in words."""
    value = result[name].values.flat[0]
    if name in SIDES:
        ends = result.coords.get(f"{name}_bounds", result[name]).values.flat
        return " to ".join(geography.degrees(end, sides=SIDES[str(name)]) for end in ends)
    if name == "time" and "time_bounds" in result.coords:
        return " to ".join(text.of_label(end).removesuffix(" 00:00") for end in result["time_bounds"].values.flat)
    if name == level:
        return text.of_level(_subject(result, level), value)
    is_plain = name == "variable" or (name == "time" and result[name].dtype.kind in "MO")
    return text.of_label(value).removesuffix(" 00:00") if is_plain else f"{name} {text.of_label(value)}"


def _attrs(result: xr.Dataset) -> dict[Any, Any]:
    """The attributes of the estimate. Where one variable of several is selected, they are that variable's own."""
    main = result[[_main(result)]]
    (values,) = (by_variable(main) if _is_single(result, "variable") else main).data_vars.values()
    return values.attrs


def _subject(result: xr.Dataset, level: str) -> Subject:
    """The names and units of an answer for one variable."""
    title, units = (str(_attrs(result).get(key, "")) for key in ("long_name", "units"))
    name = str(
        result["variable"].values.flat[0] if "variable" in result.coords else result.attrs.get("variable", title)
    )
    title = title.removeprefix("reconstructed ").removeprefix("draws of ")
    if operation := OPERATION.match(title):
        name = operation[0] + name + (f", times {result.attrs['factor']:g}" if "factor" in result.attrs else "")
    level_attrs = dict(result[level].attrs) if level in result.coords else {}
    return Subject(name, title, units, level, level_attrs, result.attrs.get("scale", "linear"))


def _panels(result: xr.Dataset, level: str, drawn: list[Hashable]) -> Iterator[tuple[str, "Panel"]]:
    """Each panel with its caption. The panels of one variable share their colours."""
    count = result.sizes.get("variable", 1)
    for variable in (result.isel(variable=k, missing_dims="ignore") for k in range(count)):
        subject, values = _subject(variable, level), variable["estimate"]
        low, high = np.nanquantile(values.values, UNSATURATED) if values.notnull().any() else (0, 1)
        colours = {"cmap": style.UNSIGNED, "vmin": low, "vmax": high}
        if str(values.attrs.get("long_name")).startswith("anomaly of"):
            colours = meshes.centred(meshes.largest(np.abs(values.values)))
        errors = meshes.OF_ERRORS | {"vmax": meshes.largest(variable.get("standard_error", values).values) or 1.0}
        label, others = text.of_values(subject, line=meshes.BAR_LINE), [dim for dim in values.dims if dim not in drawn]
        for index in product(*(range(values.sizes[dim]) for dim in others)):
            part = variable.isel(dict(zip(others, index, strict=True)))
            varying = ["variable"] * (count > 1) + [dim for dim in others if values.sizes[dim] > 1]
            words = [
                _named(part, dim, level) if dim in part.coords else f"{dim} {index[others.index(dim)]}"
                for dim in varying
            ]
            yield ", ".join(words), Panel(part, subject, label, colours, errors)


@dataclass(frozen=True, eq=False)
class Ruler:
    """Where the values along one dimension lie on an axis."""

    kind: str  # "level", "time", "latitude", "longitude", "distance" or "index"
    positions: Floats
    label: str = ""
    clock: Clock | None = None

    @classmethod
    def of(cls, result: xr.Dataset, dim: Hashable, subject: Subject) -> "Ruler":
        def has(name: str) -> bool:
            return name in result.coords and result[name].dims == (dim,) and bool(result[name].notnull().any())

        if dim == subject.level:
            return cls("level", result[dim].values.astype(float))
        if dim in SIDES:
            return cls(str(dim), np.unwrap(result[dim].values, period=360))
        for name in ("distance", "track_distance"):
            if has(name) and result[name].max() > 0:
                return cls("distance", result[name].values, "distance along the track [km]")
        # A section through time would average different series together.
        if has("time") and not (has("series") and result["estimate"].ndim > 1 and _has_several_series(result)):
            clock = Clock.of(result["time"].values, result["time"].attrs)
            times = clock.numbers(result["time_bounds" if "time_bounds" in result.coords else "time"].values)
            return cls("time", times.reshape(len(times), -1).mean(axis=1), clock=clock)
        return cls("index", np.arange(result.sizes[dim], dtype=float), str(dim))

    def on_axis(self, positions: Floats) -> Any:
        return on_time_axis(self.clock, positions) if self.clock else positions

    def cells(self, values: Floats, subject: Subject) -> tuple[Any, Floats]:
        """The edges of the cells, and the values, whose first axis is this one, in those cells."""
        positions, first = np.unique(self.positions, return_index=True)
        if self.kind in ("time", "index"):
            known = np.isfinite(self.positions)
            edges, means = sections.columns(self.positions[known], values[known])
            return self.on_axis(edges), means
        known = np.isfinite(positions)
        return cell_edges(positions[known], subject.scale if self.kind == "level" else "linear"), values[first[known]]

    def mark(self, ax: Axes, which: str, subject: Subject) -> None:
        axis = ax.xaxis if which == "x" else ax.yaxis
        if self.kind == "level":
            level_axis(ax, subject, np.sort(self.positions), which)
        elif self.clock:
            time_axis(axis, self.clock)
        elif self.kind in SIDES:
            axis.set_major_formatter(partial(geography.degrees, sides=SIDES[self.kind]).__call__)
        else:
            text.write(axis.set_label_text, self.label)
        if self.kind == "index":
            whole_ticks(axis)


def _has_several_series(result: xr.Dataset) -> bool:
    return "series" in result.coords and len(set(map(str, result["series"].values.flat))) > 1


@dataclass(frozen=True, eq=False)
class Panel:
    """An answer for one variable, on at most two dimensions."""

    result: xr.Dataset
    subject: Subject
    label: str
    colours: dict[str, Any]  # the defaults for the estimate's mesh
    error_colours: dict[str, Any]

    def size(self) -> tuple[float, float]:
        dims = self.result["estimate"].dims
        if (degrees := self._positions()) is not None:
            return maps.size_of(Extent.around(degrees), len(self._layers({})))
        return SECTION_SIZE if len(dims) == 2 else PROFILE_SIZE if dims == (self.subject.level,) else LINE_SIZE

    def draw(self, place: FigureBase) -> None:
        if (degrees := self._positions()) is not None:
            self._map(place, degrees)
        elif self.result["estimate"].ndim == 2:
            self.section(self.section_axes(place), {})
        else:
            self._line(place.add_subplot())

    def _layers(self, overrides: Mapping[str, Any]) -> list[tuple[xr.DataArray, str, dict, Mapping[str, Any]]]:
        """The values, label, default colours and user's keywords of the estimate, and of its error if it has one."""
        layers = [(self.result["estimate"], self.label, self.colours, overrides)]
        if "standard_error" in self.result:
            label = text.with_units("standard error", self.subject.units, meshes.BAR_LINE)
            layers.append(
                (self.result["standard_error"], label, self.error_colours, meshes.for_second_panel(overrides))
            )
        return layers

    def _positions(self) -> Floats | None:
        """The (latitude, longitude) of a grid's corners or of scattered profiles, or None if this is no map."""
        values = self.result["estimate"]
        if set(values.dims) == set(SIDES):
            north, east = (self._edges(name)[0] for name in SIDES)
            return np.column_stack([np.linspace(north[0], north[-1]), np.linspace(east[0], east[-1])])
        axes = [axis_of(values, name, values.dims) for name in SIDES]
        is_record = "series" in values.coords and not _has_several_series(self.result)
        if values.dims != ("profile",) or is_record or axes[0] is None or axes[1] is None:
            return None
        degrees = np.column_stack([axes[0].values, axes[1].values]).astype(float)
        placed = degrees[np.isfinite(degrees).all(axis=1)]
        return placed if len(np.unique(placed, axis=0)) > 1 else None

    def _edges(self, name: str, values: Floats | None = None) -> tuple[Floats, Floats]:
        ruler = Ruler.of(self.result, name, self.subject)
        edges, values = ruler.cells(ruler.positions if values is None else values, self.subject)
        return np.clip(edges, -90, 90) if name == "latitude" else edges, values

    def _map(self, place: FigureBase, degrees: Floats) -> None:
        layers = self._layers({})
        for k, (values, label, colours, _) in enumerate(layers):
            if values.ndim == 2:
                rows, cells = self._edges("latitude", values.transpose(*SIDES).values)
                columns, cells = self._edges("longitude", cells.T)
                extent = Extent(rows[0], rows[-1], columns[0], columns[-1])
                ax = geography.new_axes(place, extent, 1, len(layers), k + 1)
                maps.field(ax, Map(extent, rows, columns, cells.T, cells.T), cells.T, label, colours, {})
            else:
                extent = Extent.around(degrees)
                ax = geography.new_axes(place, extent, 1, len(layers), k + 1)
                north, east = (np.asarray(axis_of(values, name, values.dims), float) for name in SIDES)
                shown = np.flatnonzero(np.isfinite(north + east + values.values))
                shown = shown[evenly(len(shown), style.MOST_DOTS)]
                x, where = geography.placed(ax, extent, extent.unwrapped(east[shown]))
                dots = ax.scatter(x, north[shown], 12, values.values[shown], linewidths=0, **colours, **where)
                meshes.colour_bar(ax, dots, values.values, label, maps.bar_beside(ax, extent, {}))
                geography.frame(ax, extent)

    def _rulers(self) -> list[tuple[Hashable, Ruler]]:
        """The dimensions of a section, x first. The level and the latitude stand upright, and otherwise the time."""
        order = ["distance", "longitude", "index", "time", "latitude", "level"]
        rulers = [(dim, Ruler.of(self.result, dim, self.subject)) for dim in self.result["estimate"].dims]
        return sorted(rulers, key=lambda pair: order.index(pair[1].kind))

    def section_axes(self, place: FigureBase) -> list[Axes]:
        """The error stands under the estimate or, where time runs upward, beside it."""
        count, is_beside = len(self._layers({})), self._rulers()[1][1].kind == "time"
        shape = (1, count) if is_beside else (count, 1)
        return list(place.subplots(*shape, sharex=not is_beside, sharey=is_beside, squeeze=False).flat)

    def section(self, axes: list[Axes], overrides: Mapping[str, Any]) -> list[QuadMesh]:
        (x_dim, across), (y_dim, upright) = self._rulers()
        drawn = []
        for ax, (values, *styling) in zip(axes, self._layers(overrides), strict=True):
            x, cells = across.cells(values.transpose(x_dim, y_dim).values, self.subject)
            y, cells = upright.cells(cells.T, self.subject)
            drawn.append(meshes.coloured(ax, x, y, cells, *styling))  # type: ignore[arg-type]
            across.mark(ax, "x", self.subject)
            upright.mark(ax, "y", self.subject)
        if len(axes) > 1 and axes[0].get_shared_x_axes().joined(*axes):
            axes[0].set_xlabel("")
        if len(axes) > 1 and axes[0].get_shared_y_axes().joined(*axes):
            axes[1].set_ylabel("")
        return drawn

    def _line(self, ax: Axes) -> None:
        result = self.result if self.result["estimate"].ndim else self.result.expand_dims("answer")
        (dim,) = result["estimate"].dims
        ruler = Ruler.of(result, dim, self.subject)
        order = np.argsort(ruler.positions, kind="stable")[: np.isfinite(ruler.positions).sum()]
        order = order[evenly(len(order), style.MOST_DOTS)]
        result, along = result.isel({dim: order}), ruler.on_axis(ruler.positions[order])
        is_upright, is_joined = ruler.kind == "level", dim not in ("profile", "answer")

        def plot(values: xr.DataArray, **properties: Any) -> None:
            points = values.transpose(dim, ...).values
            ax.plot(*((points, along) if is_upright else (along, points)), color=style.BLUE, **properties)

        if "draws" in result:
            plot(result["draws"].isel(draw=slice(MOST_MARKS)), linewidth=0.5, alpha=0.3)
        marker = "o" if len(order) <= MOST_MARKS else "" if is_joined else "."
        plot(result["estimate"], marker=marker, markersize=4, linestyle="-" if is_joined else "none")
        if "standard_error" in result:
            half = style.Z95 * result["standard_error"]
            low, high = result.get("lower", result["estimate"] - half), result.get("upper", result["estimate"] + half)
            band: Any = ax.fill_betweenx if is_upright else ax.fill_between if is_joined else ax.vlines
            band(along, low.values, high.values, color=style.BLUE, alpha=0.25, lw=1 - is_joined, label="95% interval")
            style.legend(ax)
        ruler.mark(ax, "y" if is_upright else "x", self.subject)
        text.write(ax.set_xlabel if is_upright else ax.set_ylabel, self.label)
        if dim == "answer":
            ax.set(xlabel="", xticks=[])
