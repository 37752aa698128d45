"""``region=`` and ``dates=``: the profiles that lie in a box of longitude and latitude, and in a span of time."""

import datetime
from collections import Counter
from collections.abc import Hashable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any, Self

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from xfpca.blocks.cutting import Elementwise, Index
from xfpca.blocks.process import own_warnings
from xfpca.errors import ArgumentError, DataError, LayoutError
from xfpca.layouts import Clock, Selection, Source, read
from xfpca.layouts.arrangement import Ragged
from xfpca.layouts.candidates import level_candidates
from xfpca.layouts.clock import ISO_DATE
from xfpca.layouts.periods import periods_of
from xfpca.layouts.positions import along_time, positions_of
from xfpca.layouts.roles import measured_variables
from xfpca.readers.subset import Kept, subset
from xfpca.readers.unread import Unread
from xfpca.stats.block import Bools, Floats

EDGE = 1e-5  # degrees; a position stored in single precision still counts as on an edge
ROW_NUMBER = "row_number_"


@dataclass(frozen=True)
class Extent:
    region: tuple[float, ...] | None = None  # west, east, south, north
    dates: tuple[Any, ...] | None = None  # first and last; None leaves an end open

    @classmethod
    def checked(cls, region: Any, dates: Any) -> Self:
        if region is not None:
            try:
                west, east, south, north = region = tuple(map(float, () if isinstance(region, str) else region))
            except (TypeError, ValueError):
                raise ArgumentError(
                    f"region= takes four numbers of degrees, (west, east, south, north), not {region!r}."
                ) from None
            if not (-90 <= south <= north <= 90 and abs(west) <= 720 and abs(east) <= 720):
                raise ArgumentError(
                    f"region={region} is not (west, east, south, north): the latitudes come last, the southern one "
                    "first, and lie from -90 to 90."
                )
        if dates is not None and (not np.iterable(dates) or isinstance(dates, str) or len(dates := tuple(dates)) != 2):
            raise ArgumentError(f"dates= takes (first, last), as in ('2023-01-01', '2023-06-30'), not {dates!r}.")
        return cls(region, dates)

    def cut(self, ds: xr.Dataset, readable: xr.Dataset, left_out: Counter[str]) -> xr.Dataset:
        """The profiles inside, with the others added to ``left_out``. ``readable`` is ``ds`` in chunks."""
        source = _any_profiles(readable)
        inside = np.ones(len(source.time), bool)
        for cause, outside in (*self._outside_region(source), *self._outside_dates(source)):
            left_out[cause] += int(np.count_nonzero(inside & outside))
            inside &= ~outside
        require_some(inside.any(), left_out)
        arrangement, ds = source.origin.arrangement, along_time(ds, source.names.get("time"))
        if isinstance(arrangement, Ragged):
            if arrangement.sizes:
                return subset(ds, {next(iter(arrangement.sizes)): Kept.where(inside)})
            return subset(ds, {dim: Kept.owned_by(runs, inside) for dim, runs in arrangement.runs.items()})
        grid = xr.Variable(tuple(arrangement.sizes), inside.reshape(tuple(arrangement.sizes.values())))
        needed = {dim: grid.any([other for other in grid.dims if other != dim]).values for dim in grid.dims}
        ds, grid = subset(ds, {dim: Kept.where(mask) for dim, mask in needed.items()}), grid.isel(needed)
        return ds if grid.values.all() else _blanked(ds, grid, arrangement.point_dims)

    def _outside_region(self, source: Source) -> Iterator[tuple[str, Bools]]:
        if self.region is None:
            return
        if (position := positions_of(source)) is None:
            raise DataError("region= needs latitudes and longitudes, and none were recognised. Select with where=.")
        (latitude, longitude), (west, east, south, north) = position.T, self.region
        width = 360 if east - west >= 360 else (east - west) % 360
        yield "without_position", np.isnan(latitude)
        yield "outside_region", (latitude < south - EDGE) | (latitude > north + EDGE)
        yield "outside_region", (longitude - west + EDGE) % 360 > width + 2 * EDGE

    def _outside_dates(self, source: Source) -> Iterator[tuple[str, Bools]]:
        if self.dates is None:
            return
        if source.clock is None:
            raise DataError("dates= needs the profiles' times, and none were recognised. Select with where=.")
        first, last = (_span(date, source.clock) for date in self.dates)
        if first[0] > last[1]:
            raise ArgumentError(f"dates={self.dates!r} ends before it begins. Give (first, last).")
        yield "without_time", np.isnan(source.time)
        yield "outside_dates", (source.time < first[0]) | (source.time > last[1])


def require_some(any_left: Any, left_out: Counter[str]) -> None:
    if not any_left:
        counts = ", ".join(f"{n:,} {cause.replace('_', ' ')}" for cause, n in left_out.items() if n)
        raise DataError(
            f"No profile is left ({counts}). Open the files without argo=, region= and dates= to see what they hold."
        )


def _span(date: Any, clock: Clock) -> Floats:
    """The first and last instants that a date stands for. As in xarray, "2023-06" is the whole of June."""
    if date is None:
        return np.array([-np.inf, np.inf])
    instant = clock.numbers([date])
    if instant.shape != (1,) or np.isnan(instant[0]):
        raise ArgumentError(f"dates= holds {date!r}, which is not one time. Use None to leave an end open.")
    parts = ISO_DATE.fullmatch(str(date).strip()) if isinstance(date, str | datetime.date | np.datetime64) else None
    if parts is None or parts[4] or not clock.calendar:
        return instant.repeat(2)
    start, stop = periods_of(instant, "D" if parts[3] else "MS" if parts[2] else "YS", clock)[0]
    return np.array([start, np.nextafter(stop, start)])


def _any_profiles(ds: xr.Dataset) -> Source:
    """The profiles of any variable on any vertical, since all have the same times and places.

    Where nothing groups the rows of a table into profiles, each row is judged by itself.
    """
    names = measured_variables(ds, Selection())
    levels = [None, *level_candidates(ds.variables), *names[1:2]]
    attempts = [Selection(name, level, series=False) for name in names[-1:] + names[:1] for level in levels]  # type: ignore[arg-type]
    if len(ds.dims) == 1:
        attempts += [Selection(attempt.variable, attempt.level, profile=ROW_NUMBER) for attempt in attempts]
    errors = []
    for attempt in attempts:
        numbered = ds.assign({ROW_NUMBER: (*ds.dims, np.arange(*ds.sizes.values()))}) if attempt.profile else ds
        try:
            with own_warnings("ignore"):  # the fit will give them
                return read(numbered, attempt)
        except (LayoutError, DataError, ArgumentError) as error:
            errors.append(str(error))
    raise LayoutError(
        "region= and dates= need profiles that are recognised without help. Open the files without them, and select "
        f"with where= in the fit. {errors[0] if errors else 'No measured variable was found.'}"
    )


def _blanked(ds: xr.Dataset, inside: xr.Variable, point_dims: frozenset[Hashable]) -> xr.Dataset:
    """An array of stations by times cannot lose single profiles, so those outside lose their values."""
    blanked = {}
    for name, variable in ds.data_vars.variables.items():
        if variable.dtype.kind in "iuf" and {*inside.dims, *point_dims} <= set(variable.dims):
            mask, dtype = inside.set_dims(variable.sizes).values, np.result_type(variable.dtype, np.float32)
            data = Unread(partial(_read_inside, variable.data, mask, dtype), dtype, list(map(range, variable.shape)))
            blanked[name] = xr.Variable(variable.dims, data, variable.attrs, variable.encoding)
    return ds.assign(blanked)


def _read_inside(array: Any, mask: Bools, dtype: Any, index: Index, then: Elementwise) -> NDArray[Any]:
    return then(np.where(mask[index], np.asarray(array[index], dtype), np.nan))
