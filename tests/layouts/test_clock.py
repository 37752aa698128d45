import datetime

import cftime
import numpy as np
import pandas as pd
import pytest
import xarray as xr

from xfpca.errors import ArgumentError
from xfpca.layouts import Clock

DATES = Clock.of(np.array(["2020"], "datetime64[ns]"), {})
DAYS_360 = Clock.of(xr.date_range("2020", periods=2, calendar="360_day"), {})
HOURS = Clock.of([1, 2], {"units": "hours"})


@pytest.mark.parametrize(
    "time",
    [
        "1970-01-03",
        "3 Jan 1970",
        b"1970-01-03T00:00Z",
        datetime.date(1970, 1, 3),
        datetime.datetime(1970, 1, 3),
        pd.Timestamp("1970-01-03T09:00+09:00"),
        pd.date_range("1970-01-03T09:00", periods=1, tz="Asia/Tokyo"),
        np.datetime64("1970-01-03", "D"),
        cftime.DatetimeGregorian(1970, 1, 3),
        xr.DataArray(pd.date_range("1970-01-03", periods=1)),
        xr.DataArray([24], attrs={"units": "hours since 1970-01-02"}),
    ],
)
def test_dates_in_any_form(time):
    assert DATES.numbers(time).ravel().tolist() == [2.0]


@pytest.mark.parametrize("clock", [DATES, DAYS_360, HOURS])
def test_labels_and_numbers_are_inverses(clock):
    numbers = [-200_000.25, np.nan, 18262.5]
    np.testing.assert_array_equal(clock.numbers(clock.labels(numbers)), numbers)
    assert clock.numbers([]).shape == (0,)
    assert np.isnan(clock.numbers([None, pd.NaT])).all()


def test_other_calendars():
    assert DAYS_360.numbers(["1970-02-30T12:00", "1971"]).tolist() == [59.5, 360]
    assert DAYS_360.numbers(np.datetime64("1970-03-01")) == 60


def test_plain_numbers_and_durations():
    assert HOURS.numbers([datetime.timedelta(days=1)]).tolist() == [24]
    assert HOURS.year == pytest.approx(8765.82)
    assert Clock.of([1.5], {}) == Clock("", "1")
    assert Clock("", "1").year is None
    assert Clock.of(np.array([1], "timedelta64[h]"), {}) == Clock("", "day")
    assert Clock.of([1], {"units": "months since 2000-01-01"}).year == pytest.approx(12)


def test_single_precision_offsets_are_widened_first():
    offsets = xr.DataArray(np.float32([0, 1]), attrs={"units": "seconds since 2020-01-01"})
    assert np.diff(DATES.numbers(offsets)) * 86_400 == pytest.approx(1, abs=1e-5)


@pytest.mark.parametrize(
    ("clock", "time"),
    [
        (DATES, 3.0),
        (DATES, "01/02/2020"),
        (DATES, "soon"),
        (DATES, True),
        (DATES, slice(1, 2)),
        (DATES, cftime.Datetime360Day(2020, 1, 1)),
        (DAYS_360, "2020-01-31"),
        (HOURS, "2020-01-01"),
    ],
)
def test_wrong_kind(clock, time):
    with pytest.raises(ArgumentError):
        clock.numbers(time)


def test_a_gregorian_date_is_the_same_instant_in_the_julian_calendar():
    clock, julian = Clock("julian", "day"), cftime.DatetimeJulian(2006, 5, 11, 14)
    for same in (np.datetime64("2006-05-24T14"), cftime.DatetimeGregorian(2006, 5, 24, 14), "2006-05-11T14"):
        assert clock.labels(clock.numbers([same])) == [julian]
