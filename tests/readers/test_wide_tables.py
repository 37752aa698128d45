"""Tables with a column for each level."""

import numpy as np
import pytest
from table_files import read_tables

from xfpca import XfpcaWarning, open_profiles
from xfpca.errors import ArgumentError, FileError


def table(path, header, rows=("2024-01-01;1;2;3", "2024-01-02;4;5;6")):
    path.write_text("\n".join([header, *rows]), "utf-8")
    return path


@pytest.mark.parametrize(
    ("header", "name", "vertical", "levels", "units"),
    [
        ("date;wtr_0;wtr_1;wtr_2", "wtr", "depth", [0, 1, 2], "m"),
        ("date;1m;2m;3m", "value", "level", [1, 2, 3], "m"),
        ("date;500;850;1000", "value", "level", [500, 850, 1000], None),
        ("A title\n;0,5;1;2", "value", "level", [0.5, 1, 2], None),
        ("date;0;5;10\nUTC;degC;degC;degC", "value", "level", [0, 5, 10], None),
        ("date;temp 0,5 m;temp 1 m;temp 2 m", "temp", "level", [0.5, 1, 2], "m"),
        ("date;CO2_50cm_avg;CO2_1m_avg;CO2_2m_avg", "CO2_avg", "level", [0.5, 1, 2], "m"),
        ("date;T (500 hPa);T (700 hPa);T (850 hPa)", "T", "pressure", [500, 700, 850], "hPa"),
        ("date;T-1m;T-2m;T-5m", "T", "level", [1, 2, 5], "m"),
        ("date;T_-5;T_-2;T_0", "T", "level", [-5, -2, 0], None),
    ],
)
def test_levels_come_from_the_names(tmp_path, header, name, vertical, levels, units):
    ds = open_profiles(table(tmp_path / "a", header))
    assert ds[name].values.tolist() == [[1, 2, 3], [4, 5, 6]]
    assert (ds[vertical].values.tolist(), ds[vertical].attrs.get("units")) == (levels, units)
    found = ds.fpca.profiles()
    assert found.row_size.values.tolist() == [3, 3]
    assert found.time.dt.day.values.tolist() == [1, 2]


def test_files_join_with_their_own_levels_stems_and_labels(tmp_path):
    a = table(tmp_path / "a", "date;station;wind;wtr_0;wtr_1;do_0;do_3", ["2024-01-01;A;7;1;2;3;4"])
    b = table(tmp_path / "b", "date;station;wind;wtr_1.0;wtr_2", ["2024-01-01;B;8;5;6"])
    ds = open_profiles([a, b])
    np.testing.assert_equal(ds.wtr.values, [[1, 2, np.nan, np.nan], [np.nan, 5, 6, np.nan]])
    assert ds.wind.values.tolist() == [7, 8]
    assert ds.file.values.tolist() == [str(a), str(b)]
    assert ds.fpca.profiles("do").row_size.sum() == 2


@pytest.mark.parametrize("header", ["date;sensor_1;sensor_2;sensor_3", "date;probe7;probe12;probe40", "date;1;2;3"])
def test_numbers_that_may_only_count_need_the_option(tmp_path, header):
    path = table(tmp_path / "a", header)
    with pytest.raises(FileError, match=r"wide=True.*wide=False"):
        open_profiles(path)
    assert list(open_profiles(path, wide=True).sizes.values()) == [2, 3]
    assert open_profiles(path, wide=False).sizes == {"row": 2}


@pytest.mark.parametrize("header", ["time;depth;temp_1;temp_2", "time;p;temp_1;temp_2", "time;depth;Ed_412;Ed_490"])
@pytest.mark.parametrize("second", ["00", "01"])
def test_long_tables_stay_long(tmp_path, header, second):
    rows = ["2024-01-01 00:00;1;2;3", f"2024-01-01 00:{second};4;5;6"]
    assert open_profiles(table(tmp_path / "a", header, rows)).sizes == {"row": 2}


def test_curves_along_elapsed_time_stay_long(tmp_path):
    assert open_profiles(table(tmp_path / "a", "subject;time (s);y1;y2", ["A;1;2;3", "A;2;5;6"])).sizes == {"row": 2}


def test_what_cannot_be_settled_is_said(tmp_path):
    path = tmp_path / "a"
    with pytest.warns(XfpcaWarning, match="wide=True"):
        open_profiles(table(path, "date;pressure;T_2m;T_10m"))
    assert open_profiles(path, wide=True).fpca.profiles("T").row_size.values.tolist() == [2, 2]
    with pytest.warns(XfpcaWarning, match="T_0_5m"):
        open_profiles(table(path, "date;T_0_5m;T_1m;T_2m"))
    for header, message in [("date;a;b;c", "no columns named"), ("date;1m;1.0m;2m", "repeat a level")]:
        with pytest.raises(FileError, match=message):
            open_profiles(table(path, header), wide=True)
    with pytest.raises(ArgumentError, match="wide="):
        open_profiles(path, wide="yes")


@pytest.mark.parametrize("names", ["row_1m,row_2m", "profile_1m,profile_2m", "1m,2m,level_1m,level_2m"])
def test_a_name_that_is_taken_loses_no_variable(tmp_path, names):
    width = len(names.split(","))
    ds = read_tables(tmp_path, f"id,{names}\n" + "".join(f"{name}{',1.5' * width}\n" for name in "abc"))
    assert len(ds.data_vars) == width // 2
