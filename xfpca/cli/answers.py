"""The commands that ask a saved fit for profiles: ``xfpca reconstruct``, ``xfpca integrate`` and ``xfpca sample``."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import click
import xarray as xr

from xfpca.cli import flags
from xfpca.cli.request import Request, open_request
from xfpca.cli.slices import lazily
from xfpca.errors import ArgumentError
from xfpca.pipeline.queries.where import Where, track_of
from xfpca.results import profiles
from xfpca.results.by_variable import by_variable
from xfpca.results.checks import require
from xfpca.results.edits import state_of


@click.command(short_help="Write complete profiles, with errors, from a saved fit.")
@click.argument("file", metavar="FIT")
@click.argument("more", metavar="", nargs=-1)
@flags.of_levels
@flags.of_part
@click.option("--derivative", metavar="0|1", type=int, default=0, help="With 1, the gradient per unit of the level.")
@flags.of_request
def reconstruct(file: str, more: Sequence[str], derivative: int, **typed: Any) -> None:
    """Write complete profiles with their standard errors, at any levels, times and places.

    A LIST holds values and ranges, between commas or in repeats of the flag. A range is START..STOP..STEP, and
    includes STOP if a step lands on it. Between dates, the step is a duration such as 6h, or a frequency such as MS.

    With --data, each profile's own points add its fine structure, and --time, --series, --latitude and
    --longitude name variables.

    With --time, --covariates gives the fit's covariates there: a file, or one value as NAME=VALUE.

    Of a fit of several variables, -v selects those to write. With --data, all are written, and -v says which
    to read, as NAME or FITTED=NAME_IN_FILE.

    \b
    xfpca reconstruct fit.nc --data new/*.nc -o complete.nc
    xfpca reconstruct fit.nc --time 2020-03-01..2020-03-08T12:00..6h --level 0..30..5 -o week.csv
    xfpca reconstruct fit.nc --region 50 100 -30 10 --period MS -o monthly.zarr
    xfpca reconstruct fit.nc --track cruise.csv --plot section.png
    """
    with open_request(file, more, typed) as request:
        keywords = request.keywords | {"derivative": derivative}
        if "time" in keywords and not keywords.keys() & {"ds", "latitude", "longitude", "over", "period"}:
            request.write(_answer(request, lambda fit: _chunked_in_time(fit, keywords)))
        else:
            request.write(_answer(request, lambda fit: fit.fpca.reconstruct(**keywords)))


@click.command(short_help="Write integrals or means over a layer, with errors, from a saved fit.")
@click.argument("file", metavar="FIT")
@click.argument("more", metavar="", nargs=-1)
@click.option("--between", metavar="LOW HIGH", type=float, nargs=2, required=True, help="The ends of the layer.")
@click.option("--mean", is_flag=True, help="Divide by the layer's thickness.")
@click.option("--factor", metavar="NUMBER", type=float, help="Multiply by this, as by rho cp for a heat content.")
@click.option("--units", metavar="TEXT", help="The units after --factor, such as 'J m-2'.")
@click.option("--name", metavar="TEXT", help="What the result is after --factor, such as 'heat content'.")
@flags.of_part
@flags.of_request
def integrate(
    file: str,
    more: Sequence[str],
    between: tuple[float, float],
    mean: bool,
    factor: float | None,
    units: str | None,
    name: str | None,
    **typed: Any,
) -> None:
    """Write the integral of each profile over a layer. Its error counts the covariance between the levels.

    The flags that say where and when are those of 'xfpca reconstruct'.

    \b
    xfpca integrate fit.nc --between 10 700 --mean -o layer.csv
    xfpca integrate fit.nc --between 10 700 --region 50 78 5 25 --over area --period MS --plot basin.png
    """
    if (factor, units, name) != (None, None, None) and (units is None or not 0 < (factor or 0) < math.inf):
        raise click.UsageError("Give --factor, above 0, and --units together, as in --factor 4.1e6 --units 'J m-2'.")
    with open_request(file, more, typed) as request:
        keywords = {key: value for key, value in request.keywords.items() if key != "level"}  # a track may have levels
        result = _answer(request, lambda fit: fit.fpca.integrate(between, mean=mean, **keywords))
        request.write(result if factor is None else _scaled(result, factor, str(units), name))


@click.command(short_help="Write plausible true profiles, drawn jointly from a saved fit.")
@click.argument("file", metavar="FIT")
@click.argument("more", metavar="", nargs=-1)
@flags.of_draws
@flags.of_levels
@flags.of_request
def sample(file: str, more: Sequence[str], n: int | None, seed: int | None, **typed: Any) -> None:
    """Write draws of the true profiles. The spread of anything that is computed from them is its error.

    The flags that say where and when are those of 'xfpca reconstruct'.

    \b
    xfpca sample fit.nc -n 50 --time 2020-03-01 -o draws.nc --plot draws.png
    """
    with open_request(file, more, typed) as request:
        count, keywords = 100 if n is None else n, request.keywords | {"seed": seed or 0}
        draws = _answer(request, lambda fit: fit.fpca.sample(count, **keywords).to_dataset(name="draws"))
        subject = state_of(request.fit).subject
        request.write(draws.assign_attrs(variable=subject.name, scale=subject.scale))


def _answer(request: Request, ask: Callable[[xr.Dataset], xr.Dataset]) -> xr.Dataset:
    """Stable columns need temperature and salinity together, so -v then selects from the answer, not from the fit."""
    if not request.keywords.get("stable") or request.fit is request.whole:
        return ask(request.fit)
    result = ask(request.whole).sel(variable=request.fit["variable"].values)
    if not result["variable"].ndim:  # give it the variable's own names and units
        for array, named in zip(result.data_vars.values(), by_variable(result).data_vars.values(), strict=True):
            array.attrs = {key: value for key, value in named.attrs.items() if key != "ancillary_variables"}
    return result


def _scaled(result: xr.Dataset, factor: float, units: str, name: str | None) -> xr.Dataset:
    """The integral times a factor. It is then another quantity, so it loses its standard name."""
    if result.sizes.get("variable", 1) > 1:
        raise ArgumentError("--factor applies to one variable. Select it with -v.")
    scaled = result.isel(variable=0, missing_dims="ignore").drop_vars(["variable", "units"], errors="ignore")
    for key in scaled.keys() - {"thickness", "n_points"}:
        attrs, long_name = scaled[key].attrs, f"{scaled[key].attrs['long_name']}, times {factor:g}"
        kept = {"cell_methods": attrs["cell_methods"]} if "cell_methods" in attrs else {}
        attrs = kept | {"long_name": f"{name}: {long_name}" if name else long_name, "units": units}
        scaled[key] = scaled[key].dims, factor * scaled[key].data, attrs
    return scaled.assign_attrs(factor=factor, variable=name or result.attrs["variable"])


def _chunked_in_time(fit: xr.Dataset, keywords: dict[str, Any]) -> xr.Dataset:
    """A lazy reconstruction of one series at many times. The library would load it, so each chunk is its own call."""
    require(fit, "model_evidence")
    fit.variables["model_evidence"].load()
    state, times = state_of(fit), keywords["time"]

    def at(rows: slice) -> xr.Dataset:
        return fit.fpca.reconstruct(**keywords | {"time": times[rows]}).transpose("time", ...)

    first = at(slice(1))
    chunk = max(profiles.CHUNK_NUMBERS // max(first["estimate"].size, fit.sizes["model_packed"]), 1)
    timed = first[[name for name in first.data_vars if "time" in first[name].dims]]
    curves = lazily(at, "time", len(times), chunk, timed)
    curves = curves.transpose(..., "time", state.subject.level, missing_dims="ignore")
    where = Where(time=times, series=keywords.get("series"))
    track = track_of(fit, state, where).coords if state.solver.coordinates else {}
    return first.drop_dims("time").assign_coords(track | {"time": ("time", times, first["time"].attrs)}).assign(curves)
