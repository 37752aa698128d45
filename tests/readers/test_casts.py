"""Tables under a header of facts: SHADOZ, WOUDC, Sea-Bird, WHP-Exchange, CastAway, and anyone's own."""

import csv
import gzip
import io
import re
import time
from contextlib import suppress

import numpy as np
import pytest
from cast_samples import CASTS, LACKING, LATITUDE, LEVELS, LONGITUDE, TIME, VALUES, XBTS
from table_files import read_tables

import xfpca
from xfpca.layouts import Selection, read
from xfpca.readers import text
from xfpca.readers.units import usual

each_format = pytest.mark.parametrize("kind", CASTS)


def points_of(ds, name):
    found = ds.fpca.profiles(name).compute()
    (level,) = (label for label in found[name].coords.values() if label.dims == ("obs",))
    return found, level.values, found[name].values


def assert_is_the_cast(ds, name):
    found, levels, values = points_of(ds, name)
    np.testing.assert_array_equal(levels, np.delete(LEVELS, LACKING))
    np.testing.assert_array_equal(values, np.delete(VALUES, LACKING))
    assert found.time.values == [TIME]
    places = {label.attrs.get("standard_name"): label.values for label in found.coords.values()}
    assert (places["latitude"], places["longitude"]) == ([LATITUDE], [LONGITUDE])


@each_format
def test_the_header_gives_the_time_the_place_and_the_missing_code(tmp_path, kind):
    content, name = CASTS[kind]
    assert_is_the_cast(read_tables(tmp_path, content), name)


def through_a_spreadsheet(content, separator, decimal=".", quoting=csv.QUOTE_MINIMAL):
    table, saved = list(csv.reader(io.StringIO(content))), io.StringIO()
    width = max(map(len, table))
    cells = [[re.sub(r"^ *(-?\d+)\.(\d+)$", rf"\1{decimal}\2", cell) for cell in row] for row in table]
    csv.writer(saved, delimiter=separator, quoting=quoting).writerows(row + [""] * (width - len(row)) for row in cells)
    return saved.getvalue()


@each_format
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_file_that_windows_saved_again_is_the_same(tmp_path, kind, encoding):
    content, name = CASTS[kind]
    assert_is_the_cast(read_tables(tmp_path, content.replace("\n", " \r\n").encode(encoding)), name)


@pytest.mark.parametrize("kind", ["woudc", "whp", "bottle", "castaway"])
@pytest.mark.parametrize("way", [(",",), ("\t",), (";", ","), (",", ".", csv.QUOTE_ALL)], ids=repr)
def test_a_file_that_a_spreadsheet_saved_again_is_the_same(tmp_path, kind, way):
    content, name = CASTS[kind]
    assert_is_the_cast(read_tables(tmp_path, through_a_spreadsheet(content, *way)), name)


def test_both_versions_of_shadoz_join(tmp_path):
    ds = read_tables(tmp_path, CASTS["shadoz 5"][0], CASTS["shadoz 6"][0].replace("20210314", "20210321"))
    found = ds.fpca.profiles("O3_mPa")
    assert found.row_size.values.tolist() == [12, 12]
    assert found.series.values.tolist() == ["Somewhere, Far"] * 2


def test_units_are_joined_by_their_meaning(tmp_path):
    whp = CASTS["whp"][0]
    assert read_tables(tmp_path, whp, whp.replace("DBAR,,ITS-90", "DBARS,,DEG_C")).sizes["profile"] == 2
    with pytest.raises(xfpca.FileError, match="CTDTMP has the units"):
        read_tables(tmp_path, whp, whp.replace("ITS-90", "KELVIN"))
    with pytest.raises(xfpca.FileError, match="one format at a time"):
        read_tables(tmp_path, whp, CASTS["woudc"][0])


def test_a_bad_scan_is_flagged_and_not_missing(tmp_path):
    ds = read_tables(tmp_path, CASTS["sea-bird"][0].replace(" 0.0000e+00", " -9.990e-29", 2))
    with pytest.warns(xfpca.XfpcaWarning, match="mark 2 points"):
        assert ds.fpca.profiles("t090C").row_size == 11
    assert ds.fpca.profiles("t090C", good_flags=0).row_size == 9


@pytest.mark.parametrize(
    ("north", "east"),
    [
        ("Latitude: 33.5 S", "Longitude: 20°15'W"),
        ("lat = -33,5", "Lon (deg W);20.25"),
        ("LAT,S 33 30", "LONG,W 20 15 0"),
    ],
)
def test_anyones_header_may_hold_facts(tmp_path, north, east):
    header = f"Launch time (CET): 2021-03-14 10:05\n{north}\n{east}\nMissing value: 77\ndepth,t\n"
    body = "".join(f"{z},{77 if k == LACKING else t}\n" for k, (z, t) in enumerate(zip(LEVELS, VALUES, strict=True)))
    assert_is_the_cast(read_tables(tmp_path, header + body), "t")


def damaged(content, random):
    """Cut within a line, or with a run of one line overwritten."""
    at = random.choice([k for k, letter in enumerate(content) if "\n" not in content[k - 1 : k + 1] and k > 200])
    if random.random() < 0.4:
        return content[:at]
    junk = "".join(random.choice(list("xq?@~\x00"), 3))
    return content[:at] + junk + re.sub(r"^[^\n]{0,3}", "", content[at:])


@each_format
@pytest.mark.filterwarnings("ignore::xfpca.XfpcaWarning")
def test_damage_is_named_by_file_and_line_or_changes_no_number(tmp_path, kind):
    (content, name), random, refused = CASTS[kind], np.random.default_rng(0), 0
    truth = dict(zip(LEVELS, VALUES, strict=True))
    for _ in range(40):
        broken = damaged(content, random)
        try:
            _, levels, values = points_of(read_tables(tmp_path, broken), name)
        except xfpca.FileError as error:
            assert re.search(r"0\.csv, line \d+", str(error)), broken
            refused += 1
        except xfpca.LayoutError:  # it changed a column's name, which no reader can know
            assert any(broken.count(word) < content.count(word) for word in (name, "Press", "prDM", "CTDPRS")), broken
        else:
            whole = slice(None if len(broken) >= len(content) else -1)  # a cut in the last cell leaves a number
            assert [truth.get(level) for level in levels[whole]] == values[whole].tolist(), broken
            assert len(levels) == len(LEVELS) - 1 or len(broken) < len(content), broken
    assert refused > 10


@each_format
def test_the_limit_on_size_holds(tmp_path, kind, monkeypatch):
    monkeypatch.setattr(text, "MAX_UNPACKED_BYTES", 300)
    with pytest.raises(xfpca.LimitError):
        read_tables(tmp_path, gzip.compress(CASTS[kind][0].encode()))


def test_of_two_columns_of_times_utc_wins(tmp_path):
    rows = "".join(f"2021-03-14 01:05,2021-03-14 09:05,{z},{z / 2}\n" for z in range(5))
    ds = read_tables(tmp_path, "Time (local),Time (UTC),depth,t\n" + rows)
    assert ds.fpca.profiles("t").time.values == [TIME]


@pytest.mark.parametrize(
    "content",
    [
        CASTS["sea-bird"][0].replace("flag: flag", "flag:" + " " * 60_000 + "["),
        CASTS["whp"][0].replace("NUMBER_HEADERS", " " * 60_000 + "NUMBER_HEADERS"),
        "CTD" + "\n" * 60_000,
        CASTS["castaway"][0].replace("Depth (Meter)", "(" * 60_000),
        "* #CONTENT\n",
    ],
    ids=range(5),
)
def test_odd_headers_are_read_or_refused_quickly(tmp_path, content):
    start = time.process_time()
    with suppress(xfpca.FileError):
        read_tables(tmp_path, content)
    assert time.process_time() - start < 3


@pytest.mark.parametrize("remark", ["N/S", "+N, -S", "south negative", "degrees", "d m s"])
def test_a_remark_on_signs_does_not_move_the_cast_south(tmp_path, remark):
    ds = read_tables(tmp_path, f"Latitude ({remark}): 33.5\nLongitude (degrees_west): 20\ndepth,t\n1,2\n2,3\n")
    assert (ds.latitude[0], ds.longitude[0]) == (33.5, -20)


def test_codes_that_the_header_does_not_state_can_be_kept(tmp_path):
    ds = read_tables(tmp_path, "Missing value: 77\ndepth,t\n1,2\n2,77\n3,-999\n", missing=[])
    np.testing.assert_array_equal(ds.t, [2, np.nan, -999])


@pytest.mark.parametrize("kind", ["woudc", "whp", "bottle"])
def test_the_second_of_two_files_run_together_is_not_dropped(tmp_path, kind):
    with pytest.raises(xfpca.FileError, match="a second time"):
        read_tables(tmp_path, CASTS[kind][0] * 2)


@pytest.mark.parametrize("layout", XBTS)
def test_an_xbt_is_one_profile_with_the_month_first(tmp_path, layout):
    ds = read_tables(tmp_path, XBTS[layout].replace("03/04", "03/14").encode("cp1252"))
    assert_is_the_cast(ds, "Temperature")
    assert (ds.Temperature.units, ds.Depth.positive) == ("degC", "down")
    assert read_tables(tmp_path, XBTS[layout]).time.dt.month == 3
    assert read_tables(tmp_path, XBTS[layout], dayfirst=True).time.dt.month == 4


@pytest.mark.parametrize(
    ("kind", "old", "new", "expected"),
    [
        ("sea-bird", "** Station", "** Date (UTC): 14/03/20\n** Time: 10:00\n** Station", "2021-03-14T09:05"),
        ("sea-bird", "# start_time = Mar 14 2021", "** Date: 2021-03-14\n# no_time =", "2003-01-02T01:17:12"),
        ("sea-bird", "Mar 14 2021", "Mar 14 107", "2007-03-14T09:05"),
        ("whp", "TIME =  0905", "TIME = -999", "2021-03-14"),
        ("woudc", "-10:00:00", "-06:13:37", "2021-03-14T05:18:37"),
        ("woudc", "-10:00:00", "0:00:30", "2021-03-13T23:04:30"),
    ],
)
def test_the_time_of_a_header(tmp_path, kind, old, new, expected):
    assert read_tables(tmp_path, CASTS[kind][0].replace(old, new)).time.values == [np.datetime64(expected)]


@pytest.mark.filterwarnings("ignore::xfpca.XfpcaWarning")
def test_bottles_without_a_time_of_day_keep_their_date(tmp_path):
    content = re.sub(r"20210314,\d{4}", "20210314,-999", CASTS["bottle"][0])
    assert read_tables(tmp_path, content).fpca.profiles("CTDTMP").time.values == [np.datetime64("2021-03-14")]


@pytest.mark.parametrize(("suffix", "good"), [("_FLAG_W", r"\(2, 6\)"), ("_FLAG_I", r"\(1, 2, 5\)")])
def test_the_advice_on_flags_follows_the_convention(tmp_path, suffix, good):
    ds = read_tables(tmp_path, CASTS["whp"][0].replace("_FLAG_W", suffix).replace("10.0,2,", "10.0,4,"))
    source = read(ds, Selection("CTDTMP"))
    assert re.fullmatch(good, str(source.likely_good))
    assert ds.fpca.profiles("CTDTMP", good_flags=source.likely_good).dropped_flag_not_in_good_flags == 2


@pytest.mark.parametrize(
    ("written", "units"),
    [("ITS-90", "degC"), ("IPTS-68", "degC"), ("PSS-78", "1e-3"), ("UMOL/KG", "umol kg-1"), ("METERS", "m")],
)
def test_whp_units_are_spelled_for_udunits(tmp_path, written, units):
    ds = read_tables(tmp_path, CASTS["whp"][0].replace("ITS-90", written))
    assert (ds.CTDPRS.units, ds.CTDTMP.units) == ("dbar", units)
    assert usual(written) == usual(units)  # so that a fit saved with the one accepts data with the other


def test_two_scales_of_temperature_are_not_joined(tmp_path):
    with pytest.raises(xfpca.FileError, match="CTDTMP is on IPTS-68"):
        read_tables(tmp_path, CASTS["whp"][0], CASTS["whp"][0].replace("ITS-90", "IPTS-68"))


def test_a_name_with_a_slash_can_be_saved_and_still_asked_for(tmp_path):
    ds = read_tables(tmp_path, CASTS["sea-bird"][0])
    ds.to_netcdf(tmp_path / "cast.nc")
    assert ds.fpca.profiles("c0uS/cm")["c0uS_cm"].size == len(LEVELS)


def test_the_gps_altitude_of_shadoz_is_a_height(tmp_path):
    ds = read_tables(tmp_path, CASTS["shadoz 5"][0].replace("W Dir", "GPSAlt").replace("ppmv      deg", "ppmv      km"))
    assert (ds.GPSAlt.standard_name, ds.GPSAlt.positive) == ("altitude", "up")
    assert "Press" in ds.fpca.profiles("Temp").coords


@pytest.mark.parametrize("above", ["sep=,\n", "Lake survey\n\n"])
def test_a_line_above_a_castaway_header_is_passed_over(tmp_path, above):
    assert_is_the_cast(read_tables(tmp_path, above + CASTS["castaway"][0]), "Temperature")


@pytest.mark.parametrize(
    ("old", "new"), [("Country", '"Coun\ntry"'), ("Name", '"Na\nme"'), ("STN", '"S\nTN"'), ("Time\n", '"Ti\nme"\n')]
)
def test_a_quoted_line_break_in_a_woudc_header_moves_no_fact(tmp_path, old, new):
    ds = read_tables(tmp_path, CASTS["woudc"][0].replace(old, new))
    assert_is_the_cast(ds, "Temperature")
    assert ds.station.values.tolist() == ["Somewhere"]


def test_bottles_may_have_headings_in_lower_case(tmp_path):
    stamp, names, rest = CASTS["bottle"][0].split("\n", 2)
    ds = read_tables(tmp_path, "\n".join([stamp, names.lower(), rest]))
    assert_is_the_cast(ds, "ctdtmp")
    assert ds.expedition.values.tolist() == ["99XX20210301"]


def test_a_table_with_an_expocode_under_a_title_is_not_taken_for_whp(tmp_path):
    assert read_tables(tmp_path, "CTD casts\nexpocode,depth,temp\nA,1,9.5\nA,2,8.5\n").temp.values.tolist() == [
        9.5,
        8.5,
    ]


def test_a_title_between_a_castaway_header_and_its_table_is_passed_over(tmp_path):
    content = CASTS["castaway"][0].replace("%\nPressure", "%\nLake survey,,\n,,\nPressure")
    assert_is_the_cast(read_tables(tmp_path, content), "Temperature")
