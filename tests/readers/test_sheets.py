"""Workbooks, Parquet, and the formats that are only named."""

import bz2
import datetime as dt
import gzip
import struct
import sys
import warnings
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
import xarray as xr
from cast_samples import CASTS
from table_files import read_tables

from xfpca import XfpcaWarning, open_profiles
from xfpca.errors import FileError, LimitError, MissingExtraError
from xfpca.readers import sheet_limits, sheets, text

ROWS = [["cast", "depth", "temp"], [1, 0, 1.234], [1, 5, 2.345], [2, 0, 3.456], [2, 5, 4.567]]
FRAME = pd.DataFrame(ROWS[1:], columns=ROWS[0])


def workbook(path, **tables):
    book = openpyxl.Workbook()
    for name, rows in tables.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


def ods(path, rows):
    space = "urn:oasis:names:tc:opendocument:xmlns"
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr("META-INF/manifest.xml", "<manifest/>")
        archive.writestr(
            "content.xml",
            f'<office:document-content xmlns:office="{space}:office:1.0" xmlns:table="{space}:table:1.0">'
            f'<table:table table:name="a">{rows}</table:table></office:document-content>',
        )
    return path


def test_a_sheet_has_titles_units_dates_and_numbers_typed_as_text(tmp_path):
    rows = [[], ["Lake survey"], ["date", "time", "depth", "temp", "oxygen"], [None, None, "m", "degC", "mg/l"]]
    rows += [[dt.date(2024, 2, 1), dt.time(6, 30), depth, 1.234, "8,5"] for depth in (0, 5)]
    ds = open_profiles(workbook(tmp_path / "a.dat", a=rows))
    assert (ds.time == np.datetime64("2024-02-01T06:30")).all()
    assert (ds.temp.values.tolist(), ds.temp.units, ds.oxygen.values.tolist()) == ([1.234] * 2, "degC", [8.5] * 2)
    with pytest.raises(FileError, match=r"\(a\), line 7: 'deep'"):
        open_profiles(workbook(tmp_path / "a.dat", a=[*rows, [*rows[-1][:2], "deep", 1, 2]]))


def test_sheets_of_one_table_join_and_the_others_are_named(tmp_path):
    later = [ROWS[0], [3, 0, 1], [3, 5, 2]]
    path = workbook(tmp_path / "a.xlsx", notes=[["By boat"]], sites=[["site", "lat"], ["A", 5]], a=ROWS, b=later)
    with pytest.warns(XfpcaWarning, match=r"\['notes', 'sites'\] were left out"):
        assert open_profiles(path).fpca.profiles("temp").row_size.values.tolist() == [2, 2, 2]


def test_ods_is_read_within_the_limit(tmp_path):
    def row(cells, repeats=1):
        kinds = {False: 'value-type="float" office:value', True: 'value-type="string" office:string-value'}
        inside = "".join(f'<table:table-cell office:{kinds[isinstance(c, str)]}="{c}"/>' for c in cells)
        return f'<table:table-row table:number-rows-repeated="{repeats}">{inside}</table:table-row>'

    path = ods(tmp_path / "a", "".join(map(row, ROWS)) + row([], 2**20 - 5))
    assert open_profiles(path).temp.values.tolist() == FRAME.temp.tolist()
    with pytest.raises(LimitError):
        open_profiles(ods(path, row(ROWS[1], 10**9)))


def test_parquet_is_the_same_table_as_csv(tmp_path):
    times = pd.to_datetime(["2024-02-01 06:30"] * 2 + ["2024-07-01 06:30"] * 2).tz_localize("Europe/Oslo")
    frame = FRAME.astype({"temp": "float32"}).assign(time=times, station=["007", "007", "B", None])
    frame.to_csv(tmp_path / "a.csv", index=False)
    for saved in (frame, frame.set_index(["cast", "depth"]), frame.set_axis([7, 3, 5, 1])):
        saved.to_parquet(tmp_path / "a")
        xr.testing.assert_identical(open_profiles(tmp_path / "a"), open_profiles(tmp_path / "a.csv"))
    FRAME.assign(lists=[[1]] * 4, site=b"A", age=pd.Timedelta("1min")).to_parquet(tmp_path / "a")
    with pytest.warns(XfpcaWarning, match="lists"):
        ds = open_profiles(tmp_path / "a")
    assert (ds.site[0], ds.age[0], ds.age.units) == ("A", 60, "s")


def test_limits_and_the_missing_extra(tmp_path, monkeypatch):
    book = openpyxl.Workbook()
    book.active["A1"] = book.active["XFD1048576"] = 1
    book.save(tmp_path / "far")
    FRAME.to_parquet(tmp_path / "long")
    monkeypatch.setattr(sheets, "MAX_PARQUET_CELLS", 11)
    for name in ("far", "long"):
        with pytest.raises(LimitError, match=name):
            open_profiles(tmp_path / name)
    monkeypatch.setitem(sys.modules, "python_calamine", None)
    with pytest.raises(MissingExtraError, match=r"xfpca\[tables\]"):
        open_profiles(tmp_path / "far")
    monkeypatch.setattr(text, "MAX_UNPACKED_BYTES", 1000)
    with pytest.raises(LimitError, match="GiB"):
        open_profiles(tmp_path / "far")


def test_a_light_sensor_is_not_parquet(tmp_path):
    FRAME.rename(columns={"cast": "PAR1"}).to_csv(tmp_path / "a", index=False)
    assert "PAR1" in open_profiles(tmp_path / "a")


def test_damage_names_the_file(tmp_path):
    random, path = np.random.default_rng(0), tmp_path / "damaged"
    for whole in (workbook(path, a=ROWS).read_bytes(), FRAME.to_parquet()):
        for place in random.integers(5, len(whole), 25):
            path.write_bytes(whole[:place])
            with pytest.raises(FileError, match="damaged"):
                open_profiles(path)
            path.write_bytes(whole[:place] + random.bytes(4) + whole[place + 4 :])
            try:
                with warnings.catch_warnings(action="ignore"):
                    open_profiles(path)
            except (FileError, LimitError) as error:
                assert "damaged" in str(error)


@pytest.mark.parametrize(
    ("start", "advice"),
    [
        (b"GRIB\0\0\0\2", "cfgrib"),
        (b"IUSK01 EDZW 010000\r\r\nBUFR\0\1\0\4", "pdbufr"),
        (b"MATLAB 5.0 MAT-file", "loadmat"),
        (b"SQLite format 3\0", "rsk"),
        (b"* Sea-Bird SBE 9 Data File:\n*END*\n0A1B2C3D4E5F60\n", "raw Sea-Bird"),
        (b"25 1001\nSmith, Jo\n", "NASA Ames"),
        (b"\n<!DOCTYPE html>", "download failed"),
        (b'[{"depth": 1}]', "JSON"),
        (bz2.compress(b"a,b\n1,2"), "Unpack"),
        (gzip.compress(b"a".ljust(257, b"\0") + b"ustar\0", mtime=0), "tar"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_other_formats_are_named(tmp_path, start, advice):
    (tmp_path / "a.csv").write_bytes(start)
    with pytest.raises(FileError, match=f"it is .*{advice}"):
        open_profiles(tmp_path / "a.csv")


def test_each_use_of_a_string_counts(tmp_path, monkeypatch):
    monkeypatch.setattr(sheet_limits, "MAX_UNPACKED_BYTES", 50_000)
    with zipfile.ZipFile(tmp_path / "a", "w") as archive:
        archive.writestr("xl/workbook.xml", "<workbook/>")
        archive.writestr(
            "xl/worksheets/a.xml", "<sheetData>" + '<row><c t="s"><v>1</v></c></row>' * 99 + "</sheetData>"
        )
        archive.writestr("xl/sharedStrings.xml", f"<sst><si><t>a</t></si><si><t>{'a' * 1000}</t></si></sst>")
    cell = f'<table:table-cell office:value-type="string"><text:p>{"a" * 1000}</text:p></table:table-cell>'
    ods(tmp_path / "b", f'<table:table-row table:number-rows-repeated="99">{cell}</table:table-row>')
    for name in "ab":
        with pytest.raises(LimitError, match="characters"):
            open_profiles(tmp_path / name)


def xls(path, *records):
    """A compound file whose workbook holds the records, each a kind and a body."""
    head = sheets.XLS.ljust(48, b"\0") + struct.pack("<i16xi4x110i", 1, -2, 0, *[-1] * 109)[:464]
    links = struct.pack("<128i", -3, -2, *range(3, 10), -2, *[-1] * 118)
    entry = struct.pack("<64s52xiI388x", "Workbook".encode("utf-16-le"), 2, 4096)
    stream = b"".join(struct.pack("<2H", kind, len(body)) + body for kind, body in records)
    path.write_bytes(head + links + entry + stream.ljust(4096, b"\0"))
    return path


def test_the_extent_of_xls_is_checked_before_it_is_read(tmp_path, monkeypatch):
    monkeypatch.setattr(sheet_limits, "MAX_SHEET_CELLS", 1000)
    with pytest.raises(LimitError, match="cells"):
        open_profiles(xls(tmp_path / "a", (0x203, struct.pack("<3Hd", 99, 99, 0, 1))))


def test_each_use_of_a_string_counts_in_xls(tmp_path, monkeypatch):
    monkeypatch.setattr(sheet_limits, "MAX_UNPACKED_BYTES", 50_000)
    # A string with a run of formatting; one of 1,000 characters that turn wide in a continuation; and a short one.
    first = struct.pack("<2IHBH2s4xHB", 99, 3, 2, 8, 1, b"ab", 1000, 0) + b"a" * 600
    strings = (0xFC, first), (0x3C, b"\1" + b"a\0" * 400 + struct.pack("<HB3s", 3, 0, b"abc"))

    def uses(string, times):
        return xls(tmp_path / "a", *strings, *[(0xFD, struct.pack("<3HI", 0, 0, 0, string))] * times)

    with pytest.raises(LimitError, match="characters"):
        open_profiles(uses(1, 51))
    for string, times in (1, 50), (0, 99), (2, 99):
        sheet_limits.check_xls(uses(string, times))
    with pytest.raises(LimitError, match="shared strings"):
        open_profiles(xls(tmp_path / "a", (0xFC, struct.pack("<2I", 1, 2**31))))


def test_a_partition_is_a_column(tmp_path):
    frame = pd.concat([FRAME.assign(station=name, leg=leg) for name, leg in [("007", 1), ("A/B 2", 1), ("A/B 2", 2)]])
    frame.assign(cast=np.arange(12) // 2).to_parquet(tmp_path / "a", partition_cols=["station", "leg"], index=False)
    (tmp_path / "a" / "_SUCCESS").touch()
    for given in (tmp_path / "a", tmp_path / "a" / "**" / "*.parquet"):
        ds = open_profiles(given)
        assert (ds.station.values.tolist(), ds.leg.values.tolist()) == (frame.station.tolist(), frame.leg.tolist())
        assert ds.fpca.profiles("temp").series.values.tolist() == ["007"] * 2 + ["A/B 2"] * 4
    (tmp_path / "a" / "z.txt").write_text("notes")
    with pytest.raises(FileError, match=r"z\.txt is not Parquet"):
        open_profiles(tmp_path / "a")


def test_a_folder_of_separate_files_is_not_one_table(tmp_path):
    FRAME.to_parquet(tmp_path / "june.parquet")
    with pytest.raises(FileError, match="is a folder"):
        open_profiles(tmp_path)


def test_typed_columns_keep_every_digit(tmp_path):
    times = pd.to_datetime(["2024-02-01 06:30:00.000123"] * 4)
    frame = FRAME.assign(temp=[0.1 + 0.2, 1e-300, np.nan, 2.0], id=2**62 + 1, n=pd.array([1, None, 3, 4]), time=times)
    frame.assign(**{"end (CET)": times.tz_localize("UTC")}).to_parquet(tmp_path / "a")
    ds = open_profiles(tmp_path / "a")
    for name in ("temp", "id", "time"):
        np.testing.assert_array_equal(ds[name], frame[name])
    np.testing.assert_array_equal(ds.n, [1, np.nan, 3, 4])
    np.testing.assert_array_equal(ds.end, times)


def test_missing_applies_to_typed_columns(tmp_path):
    days = [dt.datetime(2024, 2, 1), dt.datetime(1950, 1, 1)]
    path = workbook(tmp_path / "a", a=[["cast", "date", "z"], [1, days[0], 7], [7, days[1], 2]])
    ds = open_profiles(path, missing=[7, "1950-01-01"])
    assert [ds[name].isnull().values.tolist() for name in ds] == [[False, True], [False, True], [True, False]]


def test_a_sheet_may_have_merged_cells_a_footer_and_facts(tmp_path):
    day = dt.datetime(2024, 2, 1)
    rows = [["Latitude:", 54.5], ["Longitude:", 10], ["date", "time", "depth", "temp"], [day, 930, 0, 1.5]]
    rows += [[None, None, 5, "NA"], [None, None, 10, 2], ["Mean", None, None, 1.75]]
    with pytest.warns(XfpcaWarning, match="left out|go on with"):
        ds = open_profiles(workbook(tmp_path / "a.xlsx", a=[[None, *row] for row in rows]))
    assert (ds.time == np.datetime64("2024-02-01T09:30")).all()
    np.testing.assert_array_equal([ds.temp, ds.latitude], [[1.5, np.nan, 2], [54.5] * 3])


def test_a_known_format_may_have_been_saved_as_a_workbook(tmp_path):
    content, name = CASTS["whp"]
    ds = open_profiles(workbook(tmp_path / "a.xlsx", a=[line.split(",") for line in content.splitlines()]))
    xr.testing.assert_identical(ds[name], read_tables(tmp_path, content)[name])
