"""``xfpca info``: what is recognised in files of profiles, and their dates, levels and region."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import Any

import click
import numpy as np
import xarray as xr

from xfpca.cli import flags, terminal
from xfpca.cli.wording import with_flags
from xfpca.errors import LayoutError, XfpcaError
from xfpca.layouts import Clock, Selection, read
from xfpca.layouts.broadcasts import collapse
from xfpca.layouts.description import is_unrecognised
from xfpca.layouts.positions import positions_of
from xfpca.layouts.roles import measured_variables
from xfpca.layouts.values import with_strings
from xfpca.model.survey import survey
from xfpca.pipeline.queries.selecting import fitted_positions, has_points
from xfpca.readers import open_profiles
from xfpca.results.edits import state_of
from xfpca.results.storage import is_fit
from xfpca.stats.block import Floats
from xfpca.stats.sphere import extent

MOST_VARIABLES = 5  # that are tried for one with usable points


@click.command(short_help="Show what is recognised in files, or a fit's summary.")
@click.argument("files", metavar="FILE...", nargs=-1, required=True)
@flags.of_files
def info(files: Sequence[str], **typed: Any) -> None:
    """Show the layout, variables, level, time and series that are recognised, and the dates, levels and region.

    Several files are taken together, as 'xfpca fit' takes them, and the flags that the answer names are that command's.
    Of a saved fit, the summary is shown. The exit status is 1 if no layout is recognised.
    """
    with open_profiles(files, **flags.keywords(typed)) as ds:
        description = ds.fpca.summary() + "\n" if is_fit(ds) else repr(ds.fpca)
        terminal.say(with_flags(description))
        if is_unrecognised(description):
            raise LayoutError(
                "No layout was recognised. Mend the problem shown, or give 'xfpca fit' the flag it names."
            )
        with suppress(XfpcaError):  # 'xfpca fit' explains it, and has the flags that mend it
            for title, text in _of_fit(ds) if is_fit(ds) else _of_data(ds):
                terminal.say(f"{title + ':':<11}{text}")


def _of_fit(fit: xr.Dataset) -> Iterator[tuple[str, str]]:
    state, used = state_of(fit), has_points(fit)
    yield from _dates(np.atleast_1d(fit["model_time"].values)[used], state.subject.clock)
    if (degrees := fitted_positions(fit, state)) is not None:
        yield from _region(degrees[used])


def _of_data(ds: xr.Dataset) -> Iterator[tuple[str, str]]:
    """Describe one variable that has usable points, with a standard name if possible. The levels take one pass."""
    names = measured_variables(collapse(with_strings(ds)), Selection())
    for name in sorted(names, key=lambda name: "standard_name" not in ds[name].attrs)[:MOST_VARIABLES]:
        try:
            source = read(ds, Selection(str(name)))
        except XfpcaError:
            continue
        if (points := source.blocks.total(survey)).points:
            yield from _dates(source.time, source.clock)
            span = "{:g} to {:g} {}".format(*points.levels, source.level_attrs.get("units", "")).strip()
            yield "levels", f"{span}, in {points.points:,} points of {source.name}"
            if (degrees := positions_of(source)) is not None:
                yield from _region(degrees)
            return


def _dates(times: Floats, clock: Clock | None) -> Iterator[tuple[str, str]]:
    if clock and np.isfinite(times).any():
        ends = clock.labels([np.nanmin(times), np.nanmax(times)])
        first, last = (str(end).replace("T", " ")[:16] if clock.calendar else f"{end:g}" for end in ends)
        yield "dates", f"{first} to {last}" + f" {clock.units}" * (not clock.calendar and clock.units != "1")


def _region(degrees: Floats) -> Iterator[tuple[str, str]]:
    if len(placed := degrees[np.isfinite(degrees).all(axis=1)]):
        south, north, west, east = extent(placed)
        yield "region", f"longitude {west:.2f} to {east:.2f}, latitude {south:.2f} to {north:.2f}"
