import gzip
import io
import re
import zipfile

import numpy as np
import pytest
import xarray as xr

from xfpca.errors import FileError, LimitError, XfpcaError, XfpcaWarning
from xfpca.layouts import Selection
from xfpca.layouts import read as read_layout
from xfpca.readers import open_profiles, text

SAMPLE = """\
#ZZM00000001 1999 12 31 12 1104    3 ncdc-gts           451234  -751234
21     0 100150B   40    52B  810    30   270    31
10   307  85000  1460A -123A-8888 -9999     5   120
30 10359  -9999 21000 -8888 -9999 -9999   360  1005
#ZZM00000001 2000 02 29 99 2315    0 ncdc-gts           451234  -751234
#ZZM00000001 2000 03 01 99 0699    1 ncdc-gts ncdc-gts -988888 -9988888
22 -9999    705 33120B   -4B    1   400 -9999 -9999
#ZZM00000001 1905 03 02 99 9999    1          chuan101   -1234  1751234
01 -9999  -9999   -12 -9999 -9999 -9999    90    20
"""
FIELDS = {
    "pressure": (9, 15, 100),
    "geopotential_height": (16, 21, 1),
    "temperature": (22, 27, 10),
    "relative_humidity": (28, 33, 10),
    "dew_point_depression": (34, 39, 10),
    "wind_direction": (40, 45, 1),
    "wind_speed": (46, 51, 10),
}


def zipped(**members):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        for name, content in members.items():
            archive.writestr(zipfile.ZipInfo(name), content, zipfile.ZIP_DEFLATED)
    return buffer.getvalue()


@pytest.fixture
def read(tmp_path):
    def read(content):
        path = tmp_path / "station.nc"  # the name must not matter
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return open_profiles(path)

    return read


def assert_matches_line_by_line(ds, content):
    lines = [line for line in content.splitlines() if line.strip()]
    assert ds.row_size.values.tolist() == [int(line[32:36]) for line in lines if line[0] == "#"]
    for name, (start, stop, divisor) in FIELDS.items():
        numbers = [int(line[start:stop]) for line in lines if line[0] != "#"]
        np.testing.assert_array_equal(ds[name], [np.nan if n in (-9999, -8888) else n / divisor for n in numbers])


def test_the_wind_has_components_that_point_where_it_blows(read):
    ds = read(SAMPLE)
    known = ds.wind_direction.notnull() & (ds.wind_speed > 0)
    assert known.any()
    np.testing.assert_allclose(np.hypot(ds.eastward_wind, ds.northward_wind)[known], ds.wind_speed[known])
    origin = np.degrees(np.arctan2(-ds.eastward_wind, -ds.northward_wind))
    np.testing.assert_allclose((origin - ds.wind_direction + 1)[known] % 360, 1, atol=1e-9)
    assert ds.eastward_wind[ds.wind_speed.isnull()].isnull().all()


def test_columns_come_in_their_stated_units(read):
    ds = read(SAMPLE)
    assert_matches_line_by_line(ds, SAMPLE)
    np.testing.assert_array_equal(ds.temperature, [5.2, -12.3, np.nan, -0.4, np.nan])
    np.testing.assert_array_equal(ds.pressure, [1001.5, 850, np.nan, 7.05, np.nan])
    np.testing.assert_array_equal(ds.elapsed_time, [0, 187, 6239, np.nan, np.nan])
    np.testing.assert_array_equal(ds.latitude, [45.1234, 45.1234, np.nan, -0.1234])
    np.testing.assert_array_equal(ds.longitude, [-75.1234, -75.1234, np.nan, 175.1234])
    assert (ds.temperature.units, ds.pressure.units) == ("degC", "hPa")
    assert ds.temperature_check.values.tolist() == [2, 1, 0, 2, 0]
    assert ds.level_type.values.tolist() == [2, 1, 3, 2, 0]
    assert ds.temperature.attrs["removed_by_quality_assurance"] == 1


def test_the_metadata_name_every_role(read):
    source = read_layout(read(SAMPLE), Selection("temperature"))
    assert [source.names[role] for role in ("level", "time", "series")] == ["pressure", "time", "station"]


def test_time_is_the_nominal_hour_or_else_the_release(read):
    expected = np.array(["1999-12-31T12", "2000-02-29T23:15", "2000-03-01T06", "NaT"], "datetime64[s]")
    np.testing.assert_array_equal(read(SAMPLE).time, expected)


@pytest.mark.parametrize(
    "content",
    [
        pytest.param(gzip.compress(SAMPLE.encode()), id="gzip"),
        pytest.param(zipped(data=SAMPLE, **{"__MACOSX/._data": "litter", "folder/": ""}), id="zip"),
        pytest.param(SAMPLE.replace("\n", " \r\n"), id="windows"),
        pytest.param(SAMPLE.replace("\n", "\r"), id="carriage returns"),
        pytest.param("\n" + SAMPLE.replace("\n", "\n  \n"), id="blank lines"),
        pytest.param(SAMPLE.rstrip(), id="no last newline"),
        pytest.param(SAMPLE.encode("utf-8-sig"), id="byte-order mark"),
        pytest.param(SAMPLE.encode("utf-16"), id="utf-16"),
    ],
)
def test_the_way_it_was_saved_does_not_matter(read, content):
    xr.testing.assert_identical(read(content), read(SAMPLE))


@pytest.mark.parametrize("size", [1, 52, 72, 200])
def test_pieces_may_end_anywhere(read, monkeypatch, size):
    whole = read(SAMPLE)
    monkeypatch.setattr(text, "PIECE_CHARACTERS", size)
    xr.testing.assert_identical(read(SAMPLE), whole)
    with pytest.raises(FileError, match="line 7:"):
        read(SAMPLE.replace("33120", "33x20"))


def test_stations_join_from_files_or_from_one_archive(read, tmp_path):
    other = SAMPLE.replace("ZZM00000001", "ZZM00000002")
    (tmp_path / "a.txt").write_text(SAMPLE)
    (tmp_path / "b.txt").write_bytes(gzip.compress(other.encode()))
    ds = open_profiles(tmp_path / "*.txt")
    assert ds.station.values.tolist() == ["ZZM00000001"] * 4 + ["ZZM00000002"] * 4
    xr.testing.assert_identical(read(zipped(a=SAMPLE, b=other)), ds)
    with pytest.raises(FileError, match=r"\(notes\) does not begin"):
        read(zipped(a=SAMPLE, notes="hello"))


def test_soundings_in_two_files_are_counted(read):
    with pytest.warns(XfpcaWarning, match=r"3 soundings are in more than one file.*\(recent\)"):
        read(zipped(whole=SAMPLE, recent=SAMPLE))


def test_derived_parameters_are_not_taken_for_damage(read):
    with pytest.raises(FileError, match="derived parameters"):
        read("#ZZM00000001 1999 12 31 12 1104    3 " + "-99999" * 20 + "\n")


def test_it_round_trips_through_netcdf(read, tmp_path):
    read(SAMPLE).to_netcdf(tmp_path / "saved.nc")
    with open_profiles(tmp_path / "saved.nc") as saved:
        xr.testing.assert_equal(saved.load(), read(SAMPLE))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (SAMPLE[:-3], "line 9: an IGRA2 level has 51 characters"),
        (SAMPLE[:-52], "line 8: the header promises 1 levels, but 0 follow"),
        (SAMPLE.replace("   3 ncdc", "   2 ncdc"), "line 1: the header promises 2 levels, but 3 follow"),
        (SAMPLE.replace(" -123A", " 1-23A"), "line 3: columns 23-27 should hold the temperature"),
        (SAMPLE.replace(" -123A", " 1 23A"), "line 3: columns 23-27 should hold the temperature"),
        (SAMPLE.replace("-123A", "-1234"), "line 3: column 28 should hold a flag"),
        (SAMPLE.replace("2000 02 29", "1900 02 29"), "line 5: columns 14-23 should hold a date"),
        (SAMPLE.replace("31 12 1104", "31 24 1104"), "line 1: columns 25-26 should hold an hour"),
        (SAMPLE.replace("2315", "2375"), "line 5: columns 28-31 should hold a time"),
        (gzip.compress(SAMPLE.encode() * 500)[:-20], r"from line \d+ on, cannot be unpacked"),
        (zipped(data=SAMPLE)[:-30], "cannot be unpacked"),
    ],
    ids=range(11),
)
def test_damage_is_reported_with_its_place(read, content, message):
    with pytest.raises(FileError, match=rf"station\.nc.*{message}"):
        read(content)


@pytest.mark.parametrize("tail", ["2" * 300 + "\n", "2" * 3_000_000], ids=["ended", "endless"])
def test_an_overlong_line_is_refused(read, tail):
    with pytest.raises(LimitError, match=r"line 10: .* 256 characters"):
        read(SAMPLE + tail)


@pytest.mark.parametrize("pack", [bytes, gzip.compress, lambda content: zipped(data=content)])
def test_too_much_text_is_refused_before_it_is_parsed(read, monkeypatch, pack):
    monkeypatch.setattr(text, "MAX_UNPACKED_BYTES", 10_000)
    assert read(pack(SAMPLE.encode() * 10)).sizes["profile"] == 40
    with pytest.raises(LimitError, match="GiB of text"):
        read(pack(SAMPLE.encode() + b"not a level\n" * 1000))


def mutations(content, count, alphabet):
    random = np.random.default_rng(0)
    for _ in range(count):
        at = random.integers(len(content))
        inserted = bytes(random.choice(list(alphabet), random.integers(2)).tolist())
        removed = random.choice([0, 1, 1, 1, 52, len(content)])
        yield content[:at] + inserted + content[at + removed :]


def test_mutated_text_is_read_right_or_refused(read):
    accepted = 0
    for content in mutations(SAMPLE.encode(), 600, b"0123456789 -#AB\n\r\t.+\x00\xff"):
        try:
            ds = read(content)
        except XfpcaError as error:
            assert re.search(r"station\.nc(, line \d+:| does not begin| is empty)", str(error))
        else:
            accepted += 1
            assert_matches_line_by_line(ds, content.decode("latin-1"))
    assert 20 < accepted < 500


@pytest.mark.parametrize("packed", [gzip.compress(SAMPLE.encode(), mtime=0), zipped(data=SAMPLE)], ids=["gzip", "zip"])
def test_a_mutated_archive_is_read_right_or_refused(read, packed):
    whole = read(SAMPLE)
    for content in mutations(packed, 300, range(256)):
        try:
            ds = read(content)
        except XfpcaError as error:
            assert "station.nc" in str(error)
        else:
            xr.testing.assert_identical(ds, whole)


def test_a_real_station(shared):
    ds = open_profiles(shared / "data/balloon/USM00072403-data-beg2016.txt.zip")
    assert ds.sizes["profile"] == 662
    assert (ds.temperature.notnull() & ds.pressure.notnull()).sum() == 69_097
