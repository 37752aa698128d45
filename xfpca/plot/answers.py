"""Draws any answer of a fit, such as that of ``reconstruct`` or ``integrate``, with its error.

The answer's dimensions choose the picture: a line for one, a section for two, and a map for latitude with longitude.
Each variable, and each value along any further dimension, gets a panel.
"""

import re
from collections.abc import Hashable, Iterator, Mapping
from itertools import product
from math import prod
from textwrap import fill
from typing import Any

import numpy as np
import xarray as xr
from matplotlib import pyplot
from matplotlib.figure import Figure

from xfpca.errors import DataError, LimitError
from xfpca.pipeline.queries.selecting import has_points
from xfpca.plot import geography, meshes, style, text
from xfpca.plot.geography import SIDES
from xfpca.plot.panels import Panel
from xfpca.results.by_variable import by_variable
from xfpca.results.schema import Subject

MOST_PANELS, MOST_VALUES = 12, 2**25
FEW = 4  # values along a dimension, which are clearer as panels than as the cells of a section
UNSATURATED = (0.01, 0.99)  # the quantiles at the ends of a colour bar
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
    """Draw a loaded answer, whose vertical is named ``level``. Draws are summarised by their mean and spread."""
    if "n_points" in result and "profile" in result["n_points"].dims and has_points(result).any():
        result = result.isel(profile=has_points(result))  # the others were left out of the fit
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
    """The name of the values. A quantity derived from measured profiles has its own, and no error."""
    return "draws" if "draws" in result else "estimate" if "estimate" in result else next(iter(result.data_vars))


def _drawn_dims(values: xr.DataArray, level: str) -> list[Hashable]:
    """The dimensions within a panel, at most two."""
    sizes = {dim: size for dim, size in values.sizes.items() if size > 1 and dim != "draw"}
    longest = sorted(sizes.keys() - {"variable"}, key=lambda dim: (-sizes[dim], dim != level, str(dim)))
    choices: list[list[Hashable]] = [list(SIDES)] * (SIDES.keys() <= sizes.keys())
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
    averaged = ["each period" if name == "time" and name in values.dims else name for name in averaged]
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
        name = operation[0] + name
    level_attrs = dict(result[level].attrs) if level in result.coords else {}
    return Subject(name, title, units, level, level_attrs, result.attrs.get("scale", "linear"))


def _panels(result: xr.Dataset, level: str, drawn: list[Hashable]) -> Iterator[tuple[str, Panel]]:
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
