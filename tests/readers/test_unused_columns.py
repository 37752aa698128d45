"""A column that is not used neither blocks a table nor floods the screen."""

from functools import partial

import numpy as np
import pytest
from table_files import read_tables

from xfpca.errors import FileError, LayoutError, XfpcaWarning


@pytest.fixture
def read(tmp_path):
    return partial(read_tables, tmp_path)


def table(name, cells, cast=1):
    rows = (f"{cast};2024-01-1{cast} 06:00;{z};5;{cell}\n" for z, cell in enumerate(cells))
    return f"cast;time;depth;t;{name}\n" + "".join(rows)


@pytest.mark.parametrize("files", [1, 2])
@pytest.mark.parametrize(
    ("name", "cells", "keyword"),
    [
        ("x", ["12A", "1", "2"], "profile"),
        ("x (uM)", ["<0.05", "1.5", "2"], "variable"),
        ("x", ["1.234", "1", "2"], "level"),
        ("x", ["01/02/2024"] * 3, "time"),
    ],
)
def test_an_error_waits_until_its_column_is_used(read, files, name, cells, keyword):
    with pytest.warns(XfpcaWarning, match="left as text"):
        ds = read(*(table(name, cells, cast + 1) for cast in range(files)))
    assert ds.x.values.tolist() == cells * files
    assert ds.fpca.profiles("t").row_size.values.tolist() == [3] * files
    keywords = {"variable": "t", keyword: "x"}
    with pytest.raises(FileError, match=rf"0\.csv, line 2: '{cells[0]}' in column 'x'"):
        ds.fpca.profiles(keywords.pop("variable"), **keywords)


@pytest.mark.filterwarnings("ignore:A column was left as text")
@pytest.mark.parametrize(("name", "variable"), [("pressure", "t"), ("s", None)])
def test_a_role_does_not_fall_to_another_column(read, name, variable):
    with pytest.raises(LayoutError, match=f"Any of .*'{name}'"):
        read(table(name, ["1", "2", "x"])).fpca.profiles(variable)


@pytest.mark.parametrize("names", ["date,printed", "start_date,end_date"])
def test_the_likeliest_time_is_needed(read, names):
    with pytest.raises(FileError, match="dayfirst="):
        read(f"{names},z,t,s\n01/02/2024,2024-05-06,1,2,3\n")


def test_one_warning_for_all_columns_and_another_for_the_one_used(read):
    names = ",".join(f"v{n}" for n in range(50))
    with pytest.warns(XfpcaWarning, match="'v0'.*and 37 more") as caught:
        ds = read(f"cast,z,t,{names}\n1,1,5{',-999' * 50}\n1,2,6{',3' * 50}\n")
    assert len(caught) == 1
    ds.fpca.profiles("t")
    with pytest.warns(XfpcaWarning, match="'v7' was taken as missing"):
        ds.fpca.profiles("v7")


@pytest.mark.parametrize(("cell", "cause"), [("(1.5)", "brackets"), ("1.5-", "sign"), ("\uff11.\uff15", "full-width")])
def test_a_value_is_not_advised_away(read, cell, cause):
    with pytest.raises(FileError, match=f"line 3.*{cause}") as caught:
        read(f"z,t\n1,2.5\n2,{cell}\n3,4\n")
    assert "missing=" not in str(caught.value)


def test_numbers_are_exact(read):
    values = np.random.default_rng(0).normal(size=500) * np.logspace(-200, 200, 500)
    np.testing.assert_array_equal(read("z,t\n" + "".join(f"1,{value!r}\n" for value in values.tolist())).t, values)
