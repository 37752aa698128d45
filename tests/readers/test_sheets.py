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


def test_the_extent_of_xls_is_checked_before_it_is_read(tmp_path, monkeypatch):
    monkeypatch.setattr(sheet_limits, "MAX_SHEET_CELLS", 1000)
    head = sheets.XLS.ljust(48, b"\0") + struct.pack("<i16xi4x110i", 1, -2, 0, *[-1] * 109)[:464]
    links = struct.pack("<128i", -3, -2, *range(3, 10), -2, *[-1] * 118)
    entry = struct.pack("<64s52xiI388x", "Workbook".encode("utf-16-le"), 2, 4096)
    (tmp_path / "a").write_bytes(head + links + entry + struct.pack("<5Hd", 0x203, 14, 99, 99, 0, 1).ljust(4096, b"\0"))
    with pytest.raises(LimitError, match="cells"):
        open_profiles(tmp_path / "a")
