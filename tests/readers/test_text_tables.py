import gzip
import warnings
from functools import partial

import numpy as np
import pytest
import xarray as xr
from cast_samples import CASTS
from table_files import read_tables

from xfpca.errors import ArgumentError, FileError, LimitError, XfpcaError, XfpcaWarning
from xfpca.readers import cells, rows, text

HEAD = "cast,time,depth (m),t (°C)\n"
BODY = "007,2024-01-13T12:00,5.5,-1.25\n007,2024-01-13T12:00,1500,\n7,2024-02-01T00:30,10,3.5\n"
CLEAN = HEAD + BODY
nan = np.nan


@pytest.fixture
def read(tmp_path):
    return partial(read_tables, tmp_path)


def expected():
    times = np.array(["2024-01-13T12:00", "2024-01-13T12:00", "2024-02-01T00:30"], "datetime64[us]")
    return xr.Dataset(
        {
            "cast": ("row", np.array(["007", "007", "7"], object)),
            "time": ("row", times),
            "depth": ("row", [5.5, 1500, 10], {"units": "m"}),
            "t": ("row", [-1.25, nan, 3.5], {"units": "°C"}),
        }
    )


def dated(first, second):
    return CLEAN.replace("2024-01-13T12:00", first).replace("2024-02-01T00:30", second)


SPELLINGS = {
    "clean": CLEAN,
    **{name: CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "cp1252")},
    "gzip": gzip.compress(CLEAN.encode()),
    "cr": CLEAN.replace("\n", "\r"),
    "tabs": CLEAN.replace(",", "\t"),
    "padded pipes": CLEAN.replace(",", " | "),
    "aligned": CLEAN.replace(",\n", ",NA\n").replace(",", "   "),
    "blanks": CLEAN.replace(",\n", ",NA\n").replace(",", " ").replace("T", " "),
    "declared": "sep=;\n" + CLEAN.replace(",", ";"),
    "german": CLEAN.replace(",", ";").replace(".", ",").replace("1500", "1.500"),
    "grouped": CLEAN.replace("1500", '"1,500"').replace("-1.25", "\u22121.25"),
    "titles": 'Cruise 12, leg "b\nLatitude:,45.5,,\n# a, b, c, d\n\n' + CLEAN,
    "commented header": "# " + CLEAN,
    "units row": "cast,time,depth,t\n,UTC,m,°C\n" + BODY,
    "empty rows and columns": "".join(f",{line},\n,,,,,\n" for line in CLEAN.splitlines()),
    "dashes for units": HEAD + ",,-,-\n" + BODY + "---,---,---,---\n",
    "block comment": "/* About:\nCited,as\n1,2\n*/\n" + CLEAN + "END_DATA\n",
    "remark after units": CLEAN.replace("(°C)", "[°C] (probe 2)"),
    "zone as units": dated("2024-01-13 14:00", "2024-02-01 02:30").replace("time", "time (UTC+2)"),
    "order as units": dated("13/01/24 12h00", "01/02/24 00h30").replace("time", "time (day/mon/yr)"),
    "repeated header": CLEAN.replace("\n7,", f"\n{HEAD}# next cast\n7,"),
    "day first": dated("13/01/2024 12:00", "01/02/2024 00:30"),
    "month first": dated("1/13/24 12:00 PM", "2/1/24 12:30 AM"),
    "month names": dated("13-Jan-2024 12:00", '"February 1, 2024 00:30"'),
    "zones": dated("2024-01-13 13:00 CET", "2024-01-31T19:00:00-05:30"),
}


@pytest.mark.parametrize("name", SPELLINGS)
def test_every_spelling_gives_the_clean_table(read, name):
    xr.testing.assert_identical(read(SPELLINGS[name]), expected())


@pytest.mark.parametrize("clock", [":", ""])
def test_days_and_times_of_day_are_added(read, clock):
    ds = read(CLEAN.replace("time", "date,time").replace("T", ",").replace(":", clock))
    np.testing.assert_array_equal(ds.time, expected().time)


@pytest.mark.parametrize(
    ("content", "keywords", "value"),
    [
        ("z,x\n1,01/02/2024\n", {"dayfirst": True}, np.datetime64("2024-02-01")),
        ("z,x\n1,01/02/2024\n", {"dayfirst": False}, np.datetime64("2024-01-02")),
        ("z;x\n1;1.234\n", {"decimal": ","}, 1234),
        ("z\tx\n1\t1,234\n", {"decimal": ","}, 1.234),
        ("z,x\n1,Ťažká\n".encode("cp1250"), {"encoding": "cp1250"}, "Ťažká"),
        ("z,x\n1,bad\n2,3\n3,4\n", {"missing": "bad"}, nan),
    ],
)
def test_doubt_names_the_keyword_that_settles_it(read, content, keywords, value):
    with pytest.raises(FileError, match=rf"0\.csv, line 2.*{next(iter(keywords))}="):
        read(content)
    np.testing.assert_equal(read(content, **keywords).x.values[0], value)


@pytest.mark.parametrize(
    ("content", "error", "message"),
    [
        (CLEAN.replace("1500,", "1500"), FileError, "line 3.*3 cells"),
        (CLEAN.replace("-1.25", "-1,25"), FileError, "line 2.*5 cells"),
        (CLEAN[:-8], FileError, "line 4.*cut short"),
        (CLEAN.replace("\n7,", '\n"7,'), FileError, "line 4: a quote"),
        (CLEAN.replace("3.5", "3\0.5"), FileError, "line 4"),
        (CLEAN.replace("3.5", '"3,5"'), FileError, "another decimal mark"),
        (CLEAN.replace("02-01", "02-30"), FileError, "line 4.*no date"),
        (CLEAN.replace("00:30", "00:30 CST"), FileError, "line 4.*time zone"),
        (gzip.compress(CLEAN.encode())[:-9], FileError, r"0\.csv"),
        (CLEAN + "1" * 70_000, LimitError, "line 5"),
        ("a," * 1001 + "\n" + "1," * 1001, LimitError, "columns"),
    ],
    ids=range(11),
)
def test_faults_are_located(read, content, error, message):
    with pytest.raises(error, match=message):
        read(content)


@pytest.mark.parametrize("keyword", ["encoding", "separator", "decimal", "dayfirst"])
def test_keywords_are_checked(read, keyword):
    with pytest.raises(ArgumentError, match=keyword):
        read(CLEAN, **{keyword: "yes"})


def test_codes_are_masked_and_counted(read):
    coded = CLEAN.replace("1500,", "1500,-999.0")
    with pytest.warns(XfpcaWarning, match="line 3.*taken as missing"):
        ds = read(coded)
    np.testing.assert_array_equal(ds.t, expected().t)
    assert ds.t.missing_codes_masked == 1
    np.testing.assert_array_equal(read(coded, missing=-999).t, ds.t)
    assert read(coded, missing=[]).t[1] == -999
    with pytest.warns(XfpcaWarning, match="was kept"):
        assert read("z,t\n-990,1\n-999,2\n").z[1] == -999


@pytest.mark.parametrize("footer", ["Total,,1515.5,2.25", "Source: the ship,,,", "\n3 rows", "#8,2024-03-01,1,2"])
def test_what_is_left_out_is_counted(read, footer):
    with pytest.warns(XfpcaWarning, match="1 lines were left out"):
        xr.testing.assert_identical(read(CLEAN + footer), expected())


@pytest.mark.parametrize("ids", [["NA", "SA"], ["1.1", "1.10"], ["#1", "#2"], ["1e2", "100"]])
def test_ids_keep_their_text(read, ids):
    assert read("station,z\n" + "".join(f"{each},1\n" for each in ids)).station.values.tolist() == ids


def test_a_first_row_without_numbers_is_not_the_header(read):
    ds = read("id,site,z,t\nA,north,,\nB,south,3,4\n")
    assert ds.id.values.tolist() == ["A", "B"]
    with pytest.raises(FileError, match="line 2: 'x'"):
        read("id,z,t\nA,x,y\nA,3,4\n")


def test_quoted_lines_may_span_pieces(read, monkeypatch):
    monkeypatch.setattr(text, "PIECE_CHARACTERS", 7)
    content = "z,note\n" + '1,"a, ""b""\nc"\n' * 60
    assert read(content).note.values.tolist() == ['a, "b"\nc'] * 60
    with pytest.raises(FileError, match="line 122: 'x'"):
        read(content + "x,y\n")


def test_one_file_for_each_launch(read):
    ds = read("time,z,t\n01/02/2024 10:00,1,5\n01/02/2024 10:01,2,6\n", "T;Z;TIME\n7;1;13/02/2024 10:00\n")
    profiles = ds.fpca.profiles("t")
    assert (profiles.row_size.values.tolist(), profiles.t.values.tolist()) == ([2, 1], [5, 6, 7])
    np.testing.assert_array_equal(ds.time, np.array(["2024-02-01T10", "2024-02-13T10"], "datetime64[s]"))


def test_reused_ids_are_kept_apart(read):
    with pytest.warns(XfpcaWarning, match="1 ids in 'cast'"):
        ds = read("cast,z,t\n1,1,5\n1,2,5\n2,1,6\n", "cast,z,t\n1,3,7\n")
    assert ds.fpca.profiles("t").row_size.values.tolist() == [2, 1, 1]
    assert ds.fpca.profiles("t", profile="cast_in_file").row_size.values.tolist() == [3, 1]
    floats = read("float,cast,z,t\na,1,1,5\na,2,1,6\n", "float,cast,z,t\nb,1,3,7\n")
    assert floats.cast.values.tolist() == [1, 2, 1]


def test_a_huge_gzip_is_refused_from_a_sample(read, monkeypatch):
    monkeypatch.setattr(text, "GZIP_SAMPLE_BYTES", 2**21)
    member = gzip.compress(b"a,b\n" * 2**18)
    # The damage lies far short of the limit, so that counting every byte would end in another error.
    with pytest.raises(LimitError):
        read(member * 200 + b"x" * len(member) * 8000)


def test_damage_to_one_row_spares_the_others_or_is_reported(read):
    random = np.random.default_rng(0)
    lines = [f"{n // 2},2024-01-{13 + n},{n}.5,-{n}.25" for n in range(6)]
    outcomes = set()
    for _ in range(250):
        hit = random.integers(6)
        at = random.integers(len(lines[hit]))
        row = lines[hit][:at] + random.choice(["", *',;"\n\0 .-x9#\té']) + lines[hit][at + random.choice([0, 1, 30]) :]
        with warnings.catch_warnings(record=True, action="always") as caught:
            try:
                ds = read(HEAD + "\n".join([*lines[:hit], row, *lines[hit + 1 :]]))
            except XfpcaError:
                outcomes.add("refused")
                continue
        outcomes.add("read")
        found = set(zip(ds.depth.values, ds.t.values, strict=True))
        assert found >= {(n + 0.5, -n - 0.25) for n in range(6) if n != hit}, row
        assert ds.sizes["row"] == 6 or caught or not row.strip(" ,-\n\t") or row[0] == "#", row
    assert outcomes == {"read", "refused"}


@pytest.mark.parametrize("encoding", ["cp1252", "latin-1", "utf-16", "utf-16-le", "utf-16-be"])
def test_western_letters_need_no_encoding(read, encoding):
    content = "site;z;Température (°C)\nTromsø;1;2,5\nÎle d'Yeu;1\xa0000;3\nSäärijärvi;3;4\n"
    ds = read(content.encode(encoding))
    xr.testing.assert_identical(ds, read(content))
    assert (ds.site[1], ds.z[1], ds["Température"].units) == ("Île d'Yeu", 1000, "°C")


def test_utf_16_may_begin_in_any_script(read):
    assert read("観測地点の名前,depth\nA,1\n".encode("utf-16-le"))["観測地点の名前"] == "A"


@pytest.mark.parametrize(("word", "encoding"), [("Łeba", "cp1250"), ("Диксон", "cp1251"), ("Köln", "mac_roman")])
def test_another_code_page_is_refused_in_names_and_noted_in_labels(read, word, encoding):
    with pytest.raises(FileError, match=r"line 1.*encoding="):
        read(f"z,{word}\n1,2\n".encode(encoding))
    content = f"z,site\n1.5,{word}\n".encode(encoding)
    with pytest.warns(XfpcaWarning, match=r"line 2.*encoding="):
        assert read(content).z == 1.5
    assert read(content, encoding=encoding).site == word


def test_one_label_in_two_encodings_is_refused(read):
    with pytest.raises(FileError, match=r"line 2.*save it as UTF-8"):
        read("site,z\nKöln,1\n".encode() + "Köln,2\n".encode("cp1252"))


def test_a_profile_may_be_named_in_its_first_row_only(read):
    header = "//a comment\nStation\tDate\tLat\tDepth [m]\tQV:SEADATANET\tt\tQV:SEADATANET\tchl\n"
    more = "\t\t\t10\t1\t6\t4\t\n\t\t\t20\t1\t7\t1\t\n"
    with pytest.warns(XfpcaWarning, match="line 4.*4 in all"):
        ds = read(f"{header}A\t2024-01-13\t54.5\t0\t1\t5\t1\t2\n{more}\t2024-01-14\t\t0\t1\t5\t1\t3\n{more}")
    np.testing.assert_array_equal(ds.Lat, [54.5] * 3 + [nan] * 3)
    np.testing.assert_array_equal(ds.chl, [2, nan, nan, 3, nan, nan])
    assert ds.Station.values.tolist() == ["A"] * 6
    profiles = ds.fpca.profiles("t", good_flags=1)
    assert (profiles.row_size.values.tolist(), profiles.t.values.tolist()) == ([2, 2], [5, 7, 5, 7])


@pytest.mark.parametrize("ids", [["1", "1", "", "", ""], ["1", "NA", "NA", "2", "NA"], ["", "1", "", "", "2"]])
def test_ids_that_are_merely_missing_are_not_filled_in(read, ids):
    assert read("cast,z\n" + "".join(f"{each},1\n" for each in ids)).cast.count() == 2


def test_a_date_is_not_carried_into_the_next_cast(read):
    rows = "2024-01-13,1,1\n,1,2\n,2,1\n,2,2\n2024-01-15,3,1\n,3,2\n"
    with pytest.warns(XfpcaWarning, match="go on with the profile above"):
        ds = read("date,cast,z\n" + rows)
    np.testing.assert_array_equal(ds.date, np.array(["2024-01-13", "NaT", "2024-01-15"], "M8[s]").repeat(2))


def test_a_longitude_is_no_code(read):
    with pytest.warns(XfpcaWarning, match=r"'lat'.*missing=\[-99\.9\]"):
        ds = read("lat,lon\n-99.9,-99.9\n40,10\n")
    np.testing.assert_array_equal([ds.lat, ds.lon], [[nan, 40], [-99.9, 10]])


@pytest.mark.parametrize(
    ("name", "positive"),
    [
        ("pressure_hPa", "down"),
        ("depth_m", "down"),
        ("Depth water", "down"),
        ("Depth..m.", "down"),
        ("alt_agl_m", None),
    ],
)
def test_a_level_may_have_its_unit_in_its_name(read, name, positive):
    others = "water_depth,depth_bottom,pressure_error,height_max,geopotential height_m"
    level = read(f"cast,{others},{name},t\n1,9,9,9,9,9,1,5\n1,9,9,9,9,9,2,6\n").fpca.profiles("t")[name]
    assert (level.values.tolist(), level.attrs.get("positive")) == ([1, 2], positive)


@pytest.mark.parametrize("name", ["altitude", "depth_m", "p (hPa)"])
def test_a_station_s_height_is_not_the_level(read, name):
    ds = read(f"cast,{name},range,t\n1,90,1,5\n1,,2,6\n1,90,3,6\n2,80,1,7\n")
    with pytest.raises(XfpcaError, match=r"same in all rows.*level=.*'range'"):
        ds.fpca.profiles("t")
    assert ds.fpca.profiles("t", level="range").range.values.tolist() == [1, 2, 3, 1]


def test_two_such_levels_are_not_guessed_between(read):
    with pytest.raises(XfpcaError, match="'depth', 'pressure_dbar' could be"):
        read("cast,depth,pressure_dbar,t\n1,4000,1,5\n").fpca.profiles("t")


@pytest.mark.parametrize("suffix", ["_FLAG_W", "_flag", " QC"])
def test_flags_are_found_by_their_names(read, suffix):
    ds = read(f"cast,PRS,PRS{suffix},SAL,SAL{suffix}\n,DBAR,,PSS-78,\n1,1,2,35,2\n1,2,2,36,4\n1,3,3,37,2\n1,4,2,38,6\n")
    assert ds.fpca.profiles(good_flags=(2, 6)).SAL.values.tolist() == [35, 38]
    with pytest.warns(XfpcaWarning, match="mark 2 points"):
        ds.fpca.profiles()


def test_r_may_name_its_rows_anyhow(read):
    ds = read('"cast" "z"\n"5" "a" 1\n"9" "a" 2\n"12" "b" NA\n')
    assert ds.cast.values.tolist() == ["a", "a", "b"]
    np.testing.assert_array_equal(ds.z, [1, 2, nan])


def test_names_and_units_may_both_be_comments(read):
    ds = read("#YY MM DD hh z\n#yr mo dy hr m\n2024 01 13 06 5\n")
    assert (ds.z.units, ds.time) == ("m", np.datetime64("2024-01-13T06"))


def test_labels_are_not_taken_for_numbers_with_units(read):
    assert read("plot,sample_id,z\n1A,5m,1\n1C,10m,2\n").sample_id.values.tolist() == ["5m", "10m"]


@pytest.mark.parametrize("kind", ["sea-bird", "castaway"])
def test_a_known_format_may_gain_no_break_spaces_and_a_declared_separator(read, kind):
    content, name = CASTS[kind]
    xr.testing.assert_identical(read("sep=,\n" + content.replace(" ", "\xa0"))[name], read(content)[name])


def test_a_row_with_decimal_commas_is_not_the_header(read):
    assert read("cast z t\nA 1,5 NA\nA 2,5 NA\nB 1,5 NA\nB 2 3,5\n").z.values.tolist() == [1.5, 2.5, 1.5, 2]


def test_ids_may_look_like_dates(read):
    assert read("bottle_id,z\n1-2-10,1\n40-1-24,2\n").bottle_id.values.tolist() == ["1-2-10", "40-1-24"]


@pytest.mark.parametrize("code", ["-999.900024", "9.96921e+36", "-9.990e-29", "-1.e10"])
def test_codes_of_other_programs_are_masked(read, code):
    with pytest.warns(XfpcaWarning, match="taken as missing"):
        np.testing.assert_array_equal(read(f"z,t\n1,-1.5\n2,{code}\n").t, [-1.5, nan])


def test_a_code_just_above_the_values_is_noted(read):
    with pytest.warns(XfpcaWarning, match=r"missing=\[999\]"):
        read("z,direction\n1,350\n2,999\n")


def test_rows_above_the_header_are_counted(read):
    with pytest.warns(XfpcaWarning, match="2 lines were left out"):
        assert read("1,5,6\n1,6,7\ncast,z,t\n2,5,6\n").sizes["row"] == 1


@pytest.mark.parametrize(
    "other", ["Nord\xa0Bø é", "Nord\u202fBø é", "Nord  Bø é", "No\u200brd Bø é", "Nord Bø e\u0301"]
)
def test_labels_that_look_alike_are_one(read, other):
    assert read(f"station,z\n{other},1\nNord Bø é,2\n").station.values.tolist() == ["Nord Bø é"] * 2


@pytest.mark.parametrize("cell", ["63.5-", "63.5W", "W 63,5", "63°30'W", "63 29 60 w", "-63:30"])
def test_a_longitude_may_be_written_in_other_ways(read, cell):
    np.testing.assert_allclose(read(f"lon;z\n{cell};1\n{cell};2\n;3\n12.5;4\n").lon, [-63.5, -63.5, nan, 12.5])


@pytest.mark.parametrize(
    ("name", "cell", "message", "value"),
    [
        ("lon", "(63.5)", "taken as negative", -63.5),
        ("lon", "63.5N", "is no position", "63.5N"),
        ("lon", "-63.5W", "is no position", "-63.5W"),
        ("u", "63.5 m/s", "has a unit in its cell", "63.5 m/s"),
        ("u", "(63.5)", "is in brackets", "(63.5)"),
    ],
)
def test_a_column_of_such_numbers_is_not_lost_in_silence(read, name, cell, message, value):
    with pytest.warns(XfpcaWarning, match=f"column '{name}' (was )?{message}"):
        assert read(f"{name},z,t\n{cell},1,5\n{cell},2,6\n")[name].values.tolist() == [value] * 2


@pytest.mark.parametrize("values", [("77", "88"), ("77.0", "88.00")])
def test_each_file_has_its_own_missing_code(read, values):
    body = "cast,z,t\n{0},1,{1}\n{0},2,{2}\n".format
    ds = read(*(f"{code}\n" + body(n, *values) for n, code in enumerate(["Missing value: 77", "No data: 88", ""])))
    np.testing.assert_array_equal(ds.t, [nan, 88, 77, nan, 77, 88])


def test_a_long_table_is_the_same_in_any_batches(read, monkeypatch):
    values = [f"{n}.25" if n != 150 else "n/a" for n in range(300)]
    content = "z,t\n" + "".join(f"{n},{value}\n" for n, value in enumerate(values)) + "Total,5\n"
    monkeypatch.setattr(rows, "BATCH_CELLS", 40)
    monkeypatch.setattr(cells, "CHARACTERS_AT_ONCE", 100)
    with pytest.warns(XfpcaWarning, match="first at line 302"):
        np.testing.assert_array_equal(read(content).t, np.where(np.arange(300) == 150, nan, np.arange(300) + 0.25))


def test_a_quote_that_is_left_open_swallows_no_rows(read):
    with pytest.raises(FileError, match="line 2: a quote is never closed"):
        read('z,note\n1,"calm\n2,rough\n3,"calm\n4,rough\n')
    assert read('z,note\n1,"calm\n2,rough\n3,"calm"\n').note.values.tolist() == ['"calm', "rough", "calm"]
