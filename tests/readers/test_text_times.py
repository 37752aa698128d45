"""Times that a table keeps in several columns, above its header, or as plain numbers."""

from functools import partial

import numpy as np
import pytest
from table_files import read_tables

from xfpca.errors import FileError, XfpcaWarning


@pytest.fixture
def read(tmp_path):
    return partial(read_tables, tmp_path)


def two_casts(names, first, second):
    return f"{names},depth,t\n" + "".join(f"{time},{z},5\n" for time in (first, second) for z in (1, 2, 3))


@pytest.mark.parametrize(
    ("names", "first", "second"),
    [
        ("Year,Month,Day,Hour,Minute", "2024,1,13,0,30", "2024,2,1,12,0"),
        ("YY,MM,DD,hh,mm,ss", "24,01,13,00,30,00", "24,02,01,12,00,00"),
        ("day,month,year,hour,t_max,min", "13.0,1.0,2024.0,0.5,9,7", "1.0,2.0,2024.0,12,9,7"),
        ("dd,Jahr,Monat,Tag,Uhrzeit", "270,2024,1,13,0:30", "90,2024,2,1,12:00"),
        ("year,month,day,hour (CET),minute,time (s)", "2024,1,13,1,30,0", "2024,2,1,13,0,0"),
        ("year,doy,time", "2024,13,00:30", "2024,32,12:00"),
        ("date,hour,minute", "2024-01-13,0,30", "2024-02-01,12,0"),
        ("date,hour", "2024-01-13,0030", "2024-02-01,1200"),
        ("DATE,TIME,BTL_DATE", "20240113,30,20240113", "20240201,1200,20240201"),
        ("sample_date,sample_time", "20240113,00:30", "20240201,12:00"),
        ("date,time", "20240113.0,00:30", "20240201.0,12:00"),
        ("Date,Heure", "13/01/2024,0h30", "01/02/2024,12h00"),
        ("mon/day/yr,hh:mm", "01/13/2024,00:30", "02/01/2024,12:00"),
        ("date,time", "2024-01-13,0030Z", "2024-02-01,12Z"),
        ("date,time", "2024-01-13,1899-12-30 00:30:00", "2024-02-01,1899-12-30 12:00:00"),
        ("tag,dd,year,month,day,hour", "7,20,2024,Jan,13,0.5", "7,10,2024,February,1,12"),
        ("year,day,hour,minute", "2024,13.02,0.5,30", "2024,32.5,12,0"),
        ("date,HR (%),time", "2024-01-13,20,00:30", "2024-02-01,15,12:00"),
        ("date (CET),time (CET)", "2024-01-13,01:30", "2024-02-01,13:00"),
        ("date (CET),hour,minute", "2024-01-13,1,30", "2024-02-01,13,0"),
        ("date,time (-02:00)", "2024-01-12,2230", "2024-02-01,1000"),
        ("date,stamp", "2024-01-12,2024-01-13 00:30", "2024-02-01,2024-02-01 12:00"),
        ("Date,Time (local),Time (UTC)", "2024-01-13,01:30,00:30", "2024-02-01,13:00,12:00"),
        ("date_local,time_local,date_utc,time_utc", "20240112,2330,20240113,0030", "20240201,1100,20240201,1200"),
    ],
)
def test_the_parts_of_a_time_are_joined(read, names, first, second):
    profiles = read(two_casts(names, first, second)).fpca.profiles("t")
    np.testing.assert_array_equal(profiles.time, np.array(["2024-01-13T00:30", "2024-02-01T12:00"], "M8[s]"))


def test_parts_stay_and_a_missing_one_makes_a_missing_time(read):
    ds = read("year,month,day,z\n58,12,31,1\n58,,1,2\n")
    np.testing.assert_array_equal(ds.time, np.array(["1958-12-31", "NaT"], "M8[s]"))
    assert ds.day.values.tolist() == [31, 1]
    assert read("date,z\n12/31/58,1\n").date == np.datetime64("1958-12-31")


def test_each_date_takes_its_own_time_of_day(read):
    ds = read("start_date,start_time,end_date,end_time,z\n2024-01-13,23:00,2024-01-14,01:00,1\n")
    assert (ds.start_time, ds.end_time) == (np.datetime64("2024-01-13T23"), np.datetime64("2024-01-14T01"))


@pytest.mark.parametrize(("last", "message"), [("2,30,0", "2023-02 has no day 30"), ("2,3,99", "is no hour")])
def test_impossible_parts_are_located(read, last, message):
    with pytest.raises(FileError, match=f"line 4.*{message}"):
        read("year,month,day,hour\n2023,1,1,0\n2023,1,2,0\n" + f"2023,{last}\n" + "2023,3,3,0\n" * 4)


@pytest.mark.parametrize(
    ("names", "start", "levels"),
    [("date,hours", "2024-01-13", [0, 6, 12, 48]), ("year,day", "2023", [0, 7, 90]), ("year,day", "2023", [1, 9, 366])],
)
def test_a_level_may_be_named_like_a_part(read, names, start, levels):
    with pytest.warns(XfpcaWarning, match="not read as part of the time"):
        ds = read(f"cast,{names},t\n" + "".join(f"{cast},{start},{z},5\n" for cast in (1, 2) for z in levels))
    level = names.split(",")[1]
    assert ds.fpca.profiles("t", level=level)[level].values.tolist() == levels * 2
    assert "time" not in ds


def test_months_since_a_start_are_no_dates(read):
    assert list(read("year,month\n2023,0\n2023,3\n2023,6\n2023,12\n2023,18\n")) == ["year", "month"]


@pytest.mark.parametrize(
    ("name", "clocks", "message", "times"),
    [
        ("time", ("12:00", ""), "line 5: 3 rows have a day but no time", ["2024-01-13T12", "NaT"]),
        ("time", ("1", "2"), "taken as an hour", ["2024-01-13T01", "2024-01-13T02"]),
        ("time (CST)", ("01:00", "02:00"), "left as written", ["2024-01-13T01", "2024-01-13T02"]),
    ],
)
def test_doubt_about_a_time_of_day_is_noted(read, name, clocks, message, times):
    with pytest.warns(XfpcaWarning, match=message):
        ds = read(two_casts(f"date,{name}", *(f"2024-01-13,{clock}" for clock in clocks)))
    np.testing.assert_array_equal(ds.time[::3], np.array(times, "M8[s]"))


def test_a_bare_day_is_in_no_zone(read):
    assert read("date (CET),z\n2024-01-13,1\n").date == np.datetime64("2024-01-13")


def test_elapsed_seconds_are_not_a_time_of_day(read):
    rows = "".join(f"2024-01-13,{second},1\n" for second in (0, 100, 200))
    assert read("date,time (s),z\n" + rows).time.values.tolist() == [0, 100, 200]
    with pytest.warns(XfpcaWarning, match="not read as a time of day"):
        assert read("date,time,z\n" + rows).time.values.tolist() == [0, 100, 200]


@pytest.mark.parametrize(
    "content", ["year,month,z\n2024,1,5\n", "year,maand,day\n2024,3,5\n", "Datum,z\n13. Mai 2024,5\n"]
)
def test_a_time_is_not_lost_in_silence(read, content):
    with pytest.warns(XfpcaWarning, match="make no time|left as text"):
        read(content)


def test_the_time_of_a_launch_may_stand_above_its_header(read):
    files = [f"CTD,v1\nDATE = 2024011{n}\nTIME = 2205\npres,t\nDBAR,ITS-90\n2,19\n4,18\nEND_DATA\n" for n in (3, 4)]
    with pytest.warns(XfpcaWarning, match="above its header"):
        times = read(*files).fpca.profiles("t").time
    np.testing.assert_array_equal(times, np.array(["2024-01-13T22:05", "2024-01-14T22:05"], "M8[s]"))


def test_a_date_above_the_header_does_not_merge_profiles(read):
    files = [f"Date: 2024-05-1{n}\n" + two_casts("time", n, n + 1) for n in (1, 3)]
    assert read(*files).fpca.profiles("t").time.values.tolist() == [1, 2, 3, 4]


@pytest.mark.parametrize("name", ["time", "time (days)", "time (hours since 2024-01-01)"])
def test_plain_times_tell_the_profiles_of_joined_tables_apart(read, name):
    found = read(two_casts(name, 1, 2), two_casts(name, 3, 4)).fpca.profiles("t")
    assert found.row_size.values.tolist() == [3] * 4
    with pytest.warns(XfpcaWarning, match="each file was taken as a series"):
        ds = read(two_casts(name, 1, 2), two_casts(name, 2, 3))
    assert ds.fpca.profiles("t").row_size.values.tolist() == [3] * 4


@pytest.mark.filterwarnings("ignore:.*each file was taken as a series")
@pytest.mark.parametrize("name", ["time", "time (s)"])
@pytest.mark.parametrize("rows_in_a_tick", [1, 3])
def test_elapsed_times_leave_each_file_one_launch(read, name, rows_in_a_tick):
    launch = f"{name},z,t\n" + "".join(f"{z // rows_in_a_tick},{z},5\n" for z in range(300))
    assert read(launch, launch).fpca.profiles("t").row_size.values.tolist() == [300, 300]


@pytest.mark.parametrize(
    ("names", "first", "second", "hours"),
    [
        ("time", "0930", "1100", [9.5, 11]),
        ("time", "093000", "110000", [9.5, 11]),
        ("day,time", "13,0930", "14,0930", [13 * 24 + 9.5, 14 * 24 + 9.5]),
        ("time", "0975", "1100", [975, 1100]),
    ],
)
def test_a_time_with_no_date_is_never_a_year(read, names, first, second, hours):
    with pytest.warns(XfpcaWarning, match="has no date.*column 'date'"):
        assert read(two_casts(names, first, second)).fpca.profiles("t").time.values.tolist() == hours


@pytest.mark.parametrize(
    ("names", "first", "second"),
    [("date", "45304.0208333", "45323.5"), ("Sample date,time", "45304,00:30", "45323,12:00")],
)
def test_a_spreadsheet_s_day_numbers_are_dates(read, names, first, second):
    with pytest.warns(XfpcaWarning, match="spreadsheet's day number, and was read as a date"):
        times = read(two_casts(names, first, second)).fpca.profiles("t").time
    np.testing.assert_array_equal(times, np.array(["2024-01-13T00:30", "2024-02-01T12:00"], "M8[s]"))


@pytest.mark.parametrize(("name", "number"), [("time", 45304), ("date", 90113)])
def test_numbers_that_may_be_something_else_stay_numbers(read, name, number):
    with pytest.warns(XfpcaWarning, match="was left as a number"):
        assert read(f"{name},z\n{number},1\n")[name] == number
    assert read(f"{name} (s),julian_date,z\n{number},45304,1\n").julian_date == 45304
